"""Puts captures whose channels are taps on the grid, in one pass over each.

It gives what `Grid` gives for any state, but never draws the taps out over the data between pilots.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Indices, Samples, Split
from ..channel.batch import Channels
from ..channel.state import State, TapState
from ..equalizers.frames import NOISE_FLOOR, Frames, Layout
from ..jit import inline, kernel
from ..lanes import LANES, load, load_split, spread, store

_RAMP = np.arange(LANES, dtype=np.float32)


def suits(states: Sequence[State]) -> bool:
    """Whether all are taps with as many knots, a multiple of eight samples apart."""
    return all(
        isinstance(state, TapState)
        and state.step % LANES == 0
        and state.gains.shape[1] == states[0].gains.shape[1]
        for state in states
    )


def tap_frames(
    layout: Layout,
    known: Split,
    start: int,
    grids: Sequence[Samples],
    states: Sequence[TapState],
    pulse: Floats,
) -> Frames:
    """Frames at unit channel power, with the pilots taken out.

    Args:
        known: what was sent, with zeros for data, and room for eight lanes beyond every delay.
        start: the grid's place in it.
        grids, states: each frame's samples (M·N,), and its channel from their first on.
    """
    count = len(states)
    most_taps = max(len(state.delays) for state in states)
    samples = np.empty((count, layout.M * layout.N), np.complex64)
    knots = np.zeros((count, most_taps, states[0].gains.shape[1]), np.complex64)
    delays = np.zeros((count, most_taps), np.int64)
    noise = np.empty(count)
    for f, (gains, tap_delays, step, noise_var, first) in enumerate(states):
        delays[f, : len(gains)] = tap_delays
        power = _normalize(grids[f], gains, samples[f], knots[f])
        noise[f] = min(max(noise_var / power, NOISE_FLOOR), 1 / NOISE_FLOOR)
        where = start, layout.M, layout.rows
        _subtract_echo(known, *where, knots[f], tap_delays, step, first, samples[f])
    none = np.zeros((count, 0))
    steps = np.array([state.step for state in states])
    firsts = np.array([state.first for state in states])
    channels = Channels(none, none, none, knots, delays, steps, firsts, noise, none, pulse)  # type: ignore[arg-type]
    return Frames(samples, layout, channels)


@kernel
def _normalize(grid: Samples, gains: Samples, samples: Samples, knots: Samples) -> float:
    """Copy a grid and its taps' gains, scaled to unit channel power. Returns the power."""
    parts = gains.reshape(-1).view(np.float32)
    energy = np.float32(0)
    for n in range(len(parts)):
        energy += parts[n] * parts[n]
    power = energy / gains.shape[1]
    _scale(parts, 1 / math.sqrt(power), knots.reshape(-1).view(np.float32))
    _scale(grid.view(np.float32), 1 / math.sqrt(power), samples.view(np.float32))
    return float(power)


@inline
def _scale(values: Floats, scale: float, scaled: Floats) -> None:
    for n in range(len(values)):
        scaled[n] = values[n] * np.float32(scale)


@kernel
def _subtract_echo(
    known: Split,
    start: int,
    M: int,
    rows: int,
    gains: Samples,
    delays: Indices,
    step: int,
    first: int,
    samples: Samples,
) -> None:
    """samples[n] −= Σ_d g_d[n]·known[start + n − d], wherever the rows from `rows` on reach."""
    ramp = load(_RAMP.copy(), 0)
    edge = np.empty(LANES, np.complex64)
    last = gains.shape[1] - 1
    reach = M - rows + delays.max() + LANES - 1
    for n in range(first + -first // LANES * LANES, len(samples), LANES):
        if np.uint32(n + LANES - 1 - rows + M) % np.uint32(M) >= reach:
            continue
        knot = int(np.uint32(n - first) // np.uint32(step))
        earlier = np.uint64(min(knot, last))
        later = np.uint64(min(knot + 1, last))
        share = (ramp + (n - first - knot * step)) * np.float32(1 / step)
        echo = spread(0j)
        tap = 0
        while tap < len(delays):
            before = spread(gains[np.uint64(tap), earlier])
            gain = before + (gains[np.uint64(tap), later] - before) * share
            echo += gain * load_split(known, start + n - delays[np.uint64(tap)])
            tap += 1
        if 0 <= n <= len(samples) - LANES:
            store(samples, n, load(samples, n) - echo)
        else:
            store(edge, 0, echo)
            for i in range(max(-n, 0), min(len(samples) - n, LANES)):
                samples[n + i] -= edge[i]
