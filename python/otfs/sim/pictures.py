"""Pictures of a channel and of symbols, for notebooks and scripts."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ..dsp import checks
from ..dsp.arrays import Array
from ..dsp.channel.models import Channel
from ..dsp.channel.state import State
from ..dsp.config import Config
from ..dsp.modem import demodulate, modulate
from ..dsp.shapes import frames_of

_MOST_DOTS = 20_000  # More would only hide each other.
_OUTLIERS = 0.002  # the share of symbols that may lie outside the picture


def plot_delay_doppler(
    cfg: Config, response: State | ArrayLike, ax: Axes | None = None, range_db: float = 40
) -> Axes:
    """Draw a channel's delay-Doppler response, or the magnitudes of one frame's symbols.

    Args:
        cfg: the frame.
        response: a channel state, drawn as what it makes of a single symbol at the origin, with
            negative Doppler shifts below zero. Or M·N symbols, drawn where they sit.
        ax: where to draw. By default, on a new pyplot figure.
        range_db: how far under the strongest cell the colours reach.

    Returns:
        The axes.
    """
    checks.instance("cfg", cfg, Config)
    range_db = checks.positive("range_db", range_db)
    if isinstance(response, State):  # type: ignore[arg-type, misc]
        lowest = -(cfg.N // 2)
        grid = np.roll(_impulse_response(cfg, response), -lowest, axis=0)  # type: ignore[arg-type]
    else:
        lowest = 0
        grid = _one_grid(cfg, response)
    levels = 10 * np.log10(np.abs(grid).astype(float) ** 2 + np.finfo(np.float32).tiny)
    top = levels.max(initial=-300, where=np.isfinite(levels))

    ax = ax or _new_axes()
    image = ax.imshow(
        levels,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, cfg.M - 0.5, lowest - 0.5, lowest + cfg.N - 0.5),
        vmin=top - range_db,
        vmax=top,
    )
    ax.figure.colorbar(image, ax=ax, label="power, dB")
    ax.set(xlabel="delay, samples", ylabel="Doppler, bins")
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return ax


def plot_constellation(cfg: Config, symbols: ArrayLike, ax: Axes | None = None) -> Axes:
    """Draw symbols of any shape as dots, and the points of `cfg.modulation` as crosses.

    Args:
        cfg: the frame.
        symbols: such as `Modem.receive(...).symbols`. Of very many, an even selection is drawn.
        ax: where to draw. By default, on a new pyplot figure.

    Returns:
        The axes.
    """
    checks.instance("cfg", cfg, Config)
    if hasattr(symbols, "symbols") or np.asarray(symbols).dtype.kind not in "iufc":
        raise ValueError(
            f"symbols must be an array of numbers, such as result.symbols, not {type(symbols).__name__}"
        )
    dots = np.ravel(symbols)[:: math.ceil(np.size(symbols) / _MOST_DOTS) or 1]
    points = cfg.constellation.points
    sizes = np.maximum(np.abs(dots.real), np.abs(dots.imag))[np.isfinite(dots)]
    reach = max(1.5 * points.real.max(), 1.1 * np.quantile(np.append(sizes, 0), 1 - _OUTLIERS))

    ax = ax or _new_axes()
    ax.plot(dots.real, dots.imag, ".", markersize=2, alpha=0.4, rasterized=True)
    ax.plot(points.real, points.imag, "+", color="C3")
    ax.set(xlabel="in phase", ylabel="quadrature", aspect="equal")
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
    return ax


def _impulse_response(cfg: Config, state: State) -> Array:
    """(N, M): what a channel makes, without noise, of one symbol at delay 0 and Doppler 0."""
    impulse = np.zeros(cfg.symbols, np.complex64)
    impulse[0] = 1
    samples, _ = Channel().apply(cfg, modulate(cfg, impulse), noise_var=0, states=state)
    return demodulate(cfg, samples).reshape(cfg.N, cfg.M)


def _one_grid(cfg: Config, symbols: Any) -> Array:
    """(N, M), of one frame's symbols."""
    if isinstance(symbols, list) and any(hasattr(item, "noise_var") for item in symbols):
        raise ValueError("response must be one frame's state, such as states[0], not a list")
    if np.shape(symbols) == (cfg.N, cfg.M):
        return np.asarray(symbols)
    frames = frames_of("response", symbols, cfg.symbols, "M·N")
    if frames.size != cfg.symbols:
        raise ValueError(f"response must be one frame, not of the shape {frames.shape}: pick one")
    return frames.reshape(cfg.N, cfg.M)


def _new_axes() -> Axes:
    from matplotlib import pyplot  # which chooses a backend, so only for those who need one

    return pyplot.subplots(constrained_layout=True)[1]
