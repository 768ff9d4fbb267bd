"""Finds what a channel has beyond a link's limits, in what its estimate leaves of the pilots."""

import numpy as np

from ..arrays import Doubles, Indices, Samples
from .link import PREAMBLE, Link
from .waveform import known_symbols

_LATEST_BLOCKS = 4  # An echo is sought up to this many blocks late, and one early.
_DEVIATIONS = 7.5  # of a mean over the pilots: noise passes this in under one frame of 10,000


def leftover_pilots(link: Link, left: Samples) -> tuple[Indices, Doubles]:
    """Match the pilots to a grid (M·N,) that should be rid of them.

    Each pilot is matched by itself, so Doppler hardly matters. A path that the estimate has at an
    alias of its Doppler shift leaves only a phase that runs across the pilot, so that is matched too.

    Returns:
        Delays, and the power at each over that of noise; zero where it may well be noise.
    """
    rows = link.pilot_rows
    blocks = left.reshape(link.N, link.M)
    whitened = (blocks / np.sqrt(np.mean(np.abs(blocks) ** 2, axis=0) + 1e-20)).ravel()
    grid = known_symbols(link)[PREAMBLE + rows :][: link.M * link.N].reshape(link.N, link.M)
    pilots = grid[:, -rows:].conj()
    ramp = np.arange(rows) - (rows - 1) / 2
    shapes = np.stack([np.ones(rows) / rows**0.5, ramp / np.linalg.norm(ramp)], axis=1)

    delays = np.arange(-link.M, _LATEST_BLOCKS * link.M)
    places = (link.M * np.arange(1, link.N + 1)[:, None] + np.arange(-rows, 0)).astype(np.int32)
    powers = np.empty(len(delays))
    for n, delay in enumerate(delays):
        matched = (whitened.take(places + delay, mode="wrap") * pilots) @ shapes
        powers[n] = np.mean(np.abs(matched) ** 2, axis=0).max()
    return delays, np.where(powers > 1 + _DEVIATIONS / link.N**0.5, powers, 0)
