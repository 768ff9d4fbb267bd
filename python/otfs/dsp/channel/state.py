"""The channel state that a receiver is given: paths, or time-varying taps."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse

from .. import checks
from ..arrays import Indices, Samples
from .paths import MATRIX_FLOOR, MAX_DELAY, MAX_PATHS, ChannelState, channel_state

if TYPE_CHECKING:
    from ..config import Config


class TapState(NamedTuple):
    """One frame's channel as taps: y[n] = Σ_d g_d[n]·x[n − delays[d]] + z[n].

    n is 0 at the first sample after the frame's first prefix, and counts later guards too.

    Attributes:
        gains: (taps, knots), with g_d[first + k·step] = gains[d, k]. Taps run straight from knot to knot,
            and keep the last knot's value.
        delays: (taps,), in whole samples, rising.
        step: samples from one knot to the next.
        noise_var: E|z|².
        first: n at the first knot; 0 or less.
    """

    gains: Samples
    delays: Indices
    step: int = 1
    noise_var: float = 0.0
    first: int = 0

    def matrix(self, cfg: "Config", floor: float = MATRIX_FLOOR) -> scipy.sparse.csr_matrix:
        """H (M·N, M·N), as in `ChannelState.matrix`."""
        from .matrix import delay_doppler_matrix  # which imports this module

        return delay_doppler_matrix(self, cfg, floor)


State = ChannelState | TapState


def tap_state(gains: Any, delays: Any, step: Any = 1, noise_var: Any = 0.0) -> TapState:
    """Build a `TapState` from a user's lists, or raise ValueError."""
    try:
        gains = np.array(gains, np.complex64)
        delays = np.array(delays, np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise ValueError(f"gains and delays must be arrays of numbers: {error}") from None
    if gains.ndim != 2 or gains.shape[:1] != delays.shape or not gains.size:
        raise ValueError(
            f"gains must have the shape (taps, knots) and delays (taps,), not {gains.shape} and "
            f"{delays.shape}"
        )
    checks.whole("the number of taps", len(gains), 1, MAX_PATHS)
    if not np.isfinite(gains).all():
        raise ValueError("gains must be finite")
    whole = np.array([checks.whole("a tap's delay", d, 0, MAX_DELAY) for d in delays.tolist()])
    if (np.diff(whole) <= 0).any():
        raise ValueError(f"the taps' delays must rise, not {whole.tolist()}: sort them")
    step = checks.whole("step", step, 1, 1 << 30)
    return TapState(gains, whole, step, checks.number("noise_var", noise_var, 0))


def checked_state(state: State) -> State:
    """A state that a user built, perhaps of lists, with arrays that fit each other; or ValueError."""
    if not isinstance(state, TapState):
        return channel_state(*state)
    first = checks.whole("first", state.first, -(1 << 30), 0)
    return tap_state(state.gains, state.delays, state.step, state.noise_var)._replace(first=first)
