"""Takes the pilots' echo out of a capture, without drawing the taps out over the data between them."""

import numpy as np

from ..arrays import Indices, Samples, Split
from ..equalizers.frames import Layout
from ..jit import kernel
from ..lanes import LANES, load, load_split, spread, store

_RAMP = np.arange(LANES, dtype=np.float32)


@kernel
def subtract_echo(
    layout: Layout,
    known: Split,
    start: int,
    gains: Samples,
    delays: Indices,
    step: int,
    first: int,
    samples: Samples,
) -> None:
    """samples[n] −= Σ_d g_d[n]·known[start + n − d], where the rows after the data rows reach.

    Args:
        known: what was sent, with zeros for data, and room for eight lanes beyond every delay.
        gains, delays, step, first: as in `TapState`, with `step` a multiple of eight.
        samples: (M·N,).
    """
    ramp = load(_RAMP.copy(), 0)
    edge = np.empty(LANES, np.complex64)
    last = gains.shape[1] - 1
    reach = layout.M - layout.rows + delays.max() + LANES - 1
    for n in range(first + -first // LANES * LANES, len(samples), LANES):
        if (n + LANES - 1 - layout.rows) % layout.M >= reach:
            continue
        knot, past = divmod(n - first, step)
        earlier = np.uint64(min(knot, last))
        later = np.uint64(min(knot + 1, last))
        before = after = spread(0j)
        for tap in range(len(delays)):
            sent = load_split(known, start + n - delays[tap])
            before += sent * gains[tap, earlier]
            after += sent * gains[tap, later]
        echo = before + (after - before) * ((ramp + past) * np.float32(1 / step))
        if 0 <= n <= len(samples) - LANES:
            store(samples, n, load(samples, n) - echo)
        else:
            store(edge, 0, echo)
            for i in range(max(-n, 0), min(len(samples) - n, LANES)):
                samples[n + i] -= edge[i]
