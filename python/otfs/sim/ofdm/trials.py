"""The simulator's trials with OFDM in place of OTFS. They meet the same channels."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...dsp import modem
from ...dsp.arrays import Array, Mask
from ...dsp.channel.batch import Channels
from ...dsp.channel.paths import sinc_pulse
from ...dsp.coding.ldpc.code import is_ldpc
from ...dsp.config import Config
from ...dsp.equalizers.frames import NOISE_FLOOR
from ...dsp.equalizers.turbo import Pass, TurboEqualizer
from ..references import Ofdm
from ..trials import Batch, LinkTrial, Settings, Trial, build, record
from .receiver import Cells, FromPilots, KnownChannel
from .waveform import Grid
from .wiener import Scattering, Wiener

_LINK_SUBCARRIERS = 64
_RAYS = 2048  # drawn from a channel model, to stand for its statistics
_MOST_DRAWS = 512
_APART = 1 << 62  # the number of a batch that no run reaches, so the rays tell of no frame


class OfdmTrial(Trial):
    """CP-OFDM with the channel known. It has the frame's M·N cells, and a prefix on each symbol."""

    def _make_receiver(self, rest: Settings) -> TurboEqualizer:
        del rest["algorithm"]
        options = build(Ofdm, rest)
        if rest.get("pilot"):
            raise ValueError("ofdm has scattered pilots on the link alone: use --link, not --pilot")
        rest["guard"] = "block"
        cfg = build(Config, rest)
        subcarriers = options.subcarriers or cfg.M
        if cfg.symbols % subcarriers:
            raise ValueError(f"subcarriers must divide M·N = {cfg.symbols}, not be {subcarriers}")
        prefix = cfg.cp if options.prefix is None else options.prefix
        cfg = dataclasses.replace(cfg, M=subcarriers, N=cfg.symbols // subcarriers, cp=prefix)
        self.grid = Grid(cfg.N, cfg.M, cfg.cp, cfg.symbols)
        return _turbo(cfg, KnownChannel, rest)

    def run(self, number: int, frames: int | None = None) -> Batch:
        cfg = self.cfg
        data, paths, noise, fades = self._generators(number)
        bits = data.integers(0, 2, (frames or self.size, cfg.info_bits), np.uint8)
        sent = self.grid.modulate(modem.map_bits(cfg, bits))
        states, weights = self._draw(cfg, len(bits), cfg.noise_var(self.ebn0_db), paths, fades)
        samples, states = self.channel.apply(cfg, sent, self.ebn0_db, noise, states=states)
        known = Channels.of(states, cfg.symbols, sinc_pulse())
        floor = NOISE_FLOOR * known.power()
        cells = Cells(self.grid, self.grid.demodulate(samples), np.fmax(known.noise, floor), known)
        return Batch(_errors(self, cells, bits, self.turbo.converged), weights)


class OfdmLinkTrial(LinkTrial):
    """CP-OFDM in place of a frame of the link: the same coded symbols, time, energy and symbol rate.

    What the data and the prefixes leave of the time goes to pilots. The receiver is told the timing,
    the frequency offset, the noise variance and the channel's statistics, but not the channel.
    """

    def _make_receiver(self, rest: Settings) -> TurboEqualizer:
        del rest["algorithm"]
        self._options = build(Ofdm, rest)
        loop = {name: rest.pop(name) for name in ("exact_decoder",) if name in rest}
        of_link = super()._make_receiver(rest)
        self._offset = 0
        return _turbo(of_link.cfg, FromPilots, loop | {"iterations": of_link.iterations})

    @functools.cached_property
    def scattering(self) -> Scattering:
        """The channel model's statistics, from draws that no frame meets."""
        span = Config(self.link.frame_samples, 1, 0, code=None)
        (one,), _ = self.paths_met(_APART, 1, span)
        draws = min(math.ceil(_RAYS / len(one.gains)), _MOST_DRAWS)
        states, weights = self.paths_met(_APART, draws, span)
        powers = np.abs([state.gains for state in states]) ** 2 * weights[:, None] / draws
        delays = np.ravel([state.delays for state in states])
        dopplers = np.ravel([state.dopplers for state in states])
        return Scattering(powers.ravel(), delays, 2 * np.pi * dopplers / span.symbols)

    @functools.cached_property
    def grid(self) -> Grid:
        """As many symbols as fit in the time of the link's frame."""
        link = self.link
        subcarriers = self._options.subcarriers or _LINK_SUBCARRIERS
        prefix = self._options.prefix
        if prefix is None:  # The period to spare takes the tails of delays between samples.
            prefix = math.ceil(np.ptp(self.scattering.delays) / link.samples_per_symbol - 1e-9) + 1
        symbols = link.frame_symbols // (subcarriers + prefix)
        if symbols * subcarriers <= self.cfg.symbols:
            raise ValueError(
                f"with {subcarriers} subcarriers and a prefix of {prefix}, the link's frame has no "
                "time left for pilots: change subcarriers, or shorten the prefix"
            )
        return Grid(
            symbols, subcarriers, prefix, self.cfg.symbols, link.samples_per_symbol, shuffled=True
        )

    @functools.cached_property
    def start(self) -> int:
        """The sample at which the receiver starts the frame: the echoes lie mid-prefix."""
        delays = self.scattering.delays
        spare = max(self.grid.lead - float(np.ptp(delays)), 0.0)
        return max(math.floor(delays.min() - spare / 2), 0)

    @functools.cached_property
    def wiener(self) -> Wiener:
        """The channel estimator."""
        return Wiener(self.grid, self.scattering, self.start)

    def cells(self, number: int, bits: Array) -> tuple[Cells, Array]:
        """What arrives of a batch's bits, and the frames' weights."""
        link, grid = self.link, self.grid
        level = link.amplitude * (link.frame_samples / grid.samples) ** 0.5
        bursts = np.zeros((len(bits), link.frame_samples + link.tail_samples), np.complex64)
        bursts[:, : grid.samples] = level * grid.modulate(modem.map_bits(self.cfg, bits))
        samples, weights = self.over_the_air(number, bursts)
        samples = np.pad(samples / level, [(0, 0), (0, self.start)])
        noise = np.full(len(bits), self.noise_var / level**2 / grid.oversampling)
        return Cells(grid, grid.demodulate(samples, self.start), noise, self.wiener), weights

    def run(self, number: int, frames: int | None = None) -> Batch:
        bits = self.packets(number, frames)
        cells, weights = self.cells(number, bits)

        def right(step: Pass) -> Mask:  # as the link's CRC tells it
            return (step.bits == bits[step.which]).all(axis=1)

        return Batch(_errors(self, cells, bits, right), weights)


def _turbo(cfg: Config, detector: Any, options: Settings) -> TurboEqualizer:
    """A hasty LDPC decoder counts on a later pass that brings much, and OFDM has none."""
    defaults: Settings = {"exact_decoder": is_ldpc(cfg.code)}
    return TurboEqualizer(cfg, detector, **defaults | options)


def _errors(trial: Trial, cells: Any, bits: Array, finished: Callable[[Pass], Mask]) -> Array:
    """Each frame's bit errors after each iteration."""
    errors = np.zeros((len(bits), trial.turbo.iterations), np.int64)

    def settled(step: Pass) -> Mask:
        record(errors, bits, step)
        return finished(step)

    trial.turbo.run(cells, settled)
    return errors
