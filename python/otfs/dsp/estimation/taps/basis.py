"""How a frame's taps are written: each as a Doppler spectrum, and in time as lines between knots.

Arrays have the taps on their last axis, the latest first, so that lanes run across taps and read
the sent symbols forwards. A *spectrum* is split (bins, 2, columns), and *knots* are split
(knots, 2, columns). Knot k lies k·step symbols after an origin, `per_block` of them to a block.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices, Samples, Split
from ...jit import inline, kernel
from ...lanes import LANES, conj, load_split, padded, store
from ...structs import Struct, array, nested
from ...transform import FORWARD, INVERSE, Dft, dft, dft_plan
from ..base import Pilots

_FEWEST_KNOTS = 6  # to a block: straight lines then miss the fastest path by −43 dB
_LEAST_OVERSAMPLING = 1.4  # in Doppler, so that the spectrum need not join a frame's two ends
_BAND_MARGIN = 1.1  # on the largest Doppler shift, for the bins on either side of a path
_PULSE_TAIL = 5  # symbols beyond a path, where a raised cosine has fallen under −45 dB


@dataclass(frozen=True)
class Basis(Struct):
    """The tables for one kind of frame.

    Attributes:
        turns: the phase of each bin at each of a block's knots.
        lines: each bin's line in the DFT across blocks. Bins a block rate apart share one.
        ghosts: the share of a tap's power that a matched filter shows so many symbols from it.
        to_time, to_doppler: that DFT.
        blocks: one for each pilot.
        first, rows, max_delay: as in `Pilots`.
        step: symbols from knot to knot.
        band: the most bins that one channel can fill.
        latest: the delay of column 0.
        taps: columns in use.
    """

    turns: Samples = array(np.complex64, "per_block", "bins")
    lines: Indices = array(np.int64, "bins")
    ghosts: Floats = array(np.float32, "taps")
    to_time: Dft = nested()
    to_doppler: Dft = nested()
    blocks: int = nested()
    first: int = nested()
    rows: int = nested()
    max_delay: int = nested()
    step: int = nested()
    band: int = nested()
    latest: int = nested()
    taps: int = nested()

    @classmethod
    def of(cls, pilots: Pilots) -> "Basis":
        """The basis that covers every channel within the limits of `pilots`."""
        M = pilots.M
        step = LANES
        while M % (2 * step) == 0 and M // (2 * step) >= _FEWEST_KNOTS:
            step *= 2
        length = 1 << math.ceil(math.log2(_LEAST_OVERSAMPLING * (pilots.N + 2)))
        band = min(math.ceil(2 * _BAND_MARGIN * pilots.max_doppler * M * length) + 1, length)
        # The offset that was removed may be the Doppler shift of a path at either end of the band.
        bins = np.arange(-((length + band) // 2), (length + band) // 2 + 1)
        latest = min(pilots.reach + _PULSE_TAIL, pilots.first)
        taps = 2 * latest + 1
        return cls(
            turns=np.exp(2j * np.pi * np.outer(np.arange(0, M, step), bins) / (length * M)),
            lines=bins % length,
            ghosts=_ghosts(pilots, taps),
            to_time=dft_plan(length, INVERSE),
            to_doppler=dft_plan(length, FORWARD),
            blocks=pilots.N + 1,
            first=pilots.first,
            rows=pilots.rows,
            max_delay=pilots.max_delay,
            step=step,
            band=band,
            latest=latest,
            taps=taps,
        )


def _ghosts(pilots: Pilots, lags: int) -> Floats:
    """(lags,): the pilots' squared autocorrelation, less that of random symbols."""
    rows = pilots.rows
    starts = pilots.first + pilots.M * np.arange(pilots.N + 1)
    words = pilots.known[starts[:, None] + np.arange(rows)]
    ghosts = np.zeros(lags, np.float32)
    for lag in range(1, min(lags, rows)):
        sums = np.sum(words[:, lag:] * words[:, :-lag].conj(), axis=1)
        ghosts[lag] = max(np.mean(np.abs(sums) ** 2) - (rows - lag), 0) / rows**2
    return ghosts


class Part(NamedTuple):
    """The part of a problem that is worked on.

    Attributes:
        origin: the time of the first knot.
        segments: the first so many of each block's, from knot to knot.
        first_column, end_column, first_bin, end_bin: ranges.
    """

    origin: int
    segments: int
    first_column: int
    end_column: int
    first_bin: int
    end_bin: int


@inline
def per_block(basis: Basis) -> int:
    """Knots in a block."""
    return len(basis.turns)


@inline
def block_length(basis: Basis) -> int:
    """M."""
    return per_block(basis) * basis.step


@inline
def line_count(basis: Basis) -> int:
    """Bins in one block rate. Pilots can hardly tell bins this far apart from each other."""
    return len(basis.to_time.order)


@inline
def oversampling(basis: Basis) -> float:
    """Bins in the finest Doppler difference that a frame resolves."""
    return line_count(basis) / basis.blocks


@inline
def columns(basis: Basis) -> int:
    """The length of the taps' axis, with room for lanes that start at any tap."""
    return padded(basis.taps + LANES - 1)


@inline
def new_spectrum(basis: Basis) -> Split:
    """A spectrum of zeros."""
    return np.zeros((len(basis.lines), 2, columns(basis)), np.float32)


@inline
def new_knots(basis: Basis) -> Split:
    """Room for the knots of every block, and for those of one more that end the last."""
    return np.empty(((basis.blocks + 1) * per_block(basis), 2, columns(basis)), np.float32)


@kernel
def synthesize(basis: Basis, part: Part, spectrum: Split, knots: Split) -> None:
    """The knots of `part` from its bins."""
    plan = basis.to_time
    stride = per_block(basis)
    rows = np.empty((len(plan.order), 2, LANES), np.float32)
    for column in range(part.first_column, part.end_column, LANES):
        for j in range(min(part.segments + 1, stride)):
            rows[:] = 0.0
            q = part.first_bin
            while q < part.end_bin:
                turned = load_split(spectrum, (q, column)) * basis.turns[j, np.uint64(q)]
                at = (plan.order[np.uint64(basis.lines[np.uint64(q)])], 0)
                store(rows, at, load_split(rows, at) + turned)
                q += 1
            dft(plan, rows)
            for n in range(basis.blocks + 1):
                store(knots, (n * stride + j, column), load_split(rows, (n, 0)))


@kernel
def analyze(basis: Basis, part: Part, knots: Split, spectrum: Split) -> None:
    """The adjoint of `synthesize`."""
    plan = basis.to_doppler
    stride = per_block(basis)
    rows = np.empty((len(plan.order), 2, LANES), np.float32)
    summed = np.empty((len(spectrum), 2, LANES), np.float32)
    for column in range(part.first_column, part.end_column, LANES):
        summed[part.first_bin : part.end_bin] = 0.0
        for j in range(min(part.segments + 1, stride)):
            rows[:] = 0.0
            for n in range(basis.blocks + (j == 0 and part.segments == stride)):
                store(rows, (plan.order[n], 0), load_split(knots, (n * stride + j, column)))
            dft(plan, rows)
            q = part.first_bin
            while q < part.end_bin:
                line = load_split(rows, (basis.lines[np.uint64(q)], 0))
                turned = line * conj(basis.turns[j, np.uint64(q)])
                store(summed, (q, 0), load_split(summed, (q, 0)) + turned)
                q += 1
        for q in range(part.first_bin, part.end_bin):
            store(spectrum, (q, column), load_split(summed, (q, 0)))
