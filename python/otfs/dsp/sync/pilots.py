"""The second stage of detection: the symbols against the pilots themselves.

The repetition shows the frequency offset only up to whole turns over its lag. The pilots match at
the right one alone, and their delay profile there confirms the frame and times it.
"""

import cmath
from typing import NamedTuple

import numpy as np

from ..arrays import Doubles, Floats, Samples, Split, put
from ..jit import inline, kernel
from ..lanes import LANES, conj, load, load_split, padded, power, spread, store, total
from .levels import SILENCE, median
from .matched import GROUP

_CHANCE = 1.0  # standard deviations of the profile that count for nothing
_GHOST = 0.4  # A path shows again a lag before and after itself, with up to a third of its power.


class Pattern(NamedTuple):
    """A frame's pilots, each of which repeats itself.

    Attributes:
        pilots: (count, length) symbols of unit size.
        period: symbols from one pilot to the next.
        lag: symbols after which a pilot repeats.
        signs: (count,) whether each repeats as itself (1) or its negative (−1).
        echo: the channel's delay spread at most, in symbols.
    """

    pilots: Samples
    period: int
    lag: int
    signs: Floats
    echo: int

    @property
    def span(self) -> int:
        """Symbols from the start of the first pilot to the end of the last."""
        return int(self.period * (len(self.pilots) - 1) + self.pilots.shape[1])

    def words(self, mirrored: bool) -> Split:
        """Each pilot's first `lag` symbols, as `match` takes them; `mirrored` if I and Q are exchanged."""
        words = np.pad(self.pilots[:, : self.lag], [(0, 0), (0, -self.lag % LANES)])
        return np.stack([words.real, -words.imag if mirrored else words.imag], axis=1).astype(
            np.float32
        )


@kernel
def match(
    symbols: Split,
    place: int,
    words: Split,
    signs: Floats,
    shape: tuple[int, int, int],
    reach: int,
    offset: float,
    drift: float,
    max_offset: float,
) -> tuple[float, float, float, float]:
    """Try each offset within ±`max_offset` that lies whole turns over the lag from `offset`.

    Args:
        place: where the first pilot starts, to within `reach`.
        shape: the pilots' period, length and lag.
        offset, drift: in cycles a symbol at the middle pilot, and the rise of that with each symbol.

    Returns:
        The best score, the next best, and the best one's offset and delay from `place`.
    """
    period, _, lag = shape
    frequencies = np.empty(len(signs))
    for n in range(len(signs)):
        frequencies[n] = offset + drift * period * (n - (len(signs) - 1) / 2)
    folded = _fold(symbols, place, signs, shape, reach, frequencies)
    best = second = best_offset = best_delay = 0.0
    for turns in range(-lag, lag):
        if -max_offset <= offset + turns / lag < max_offset:
            score, delay = _score(folded, words, lag, reach, frequencies, turns / lag)
            second = max(second, min(score, best))
            if score > best:
                best = score
                best_offset = offset + turns / lag
                best_delay = delay
    return best, second, best_offset, best_delay


@inline
def _fold(
    symbols: Split,
    place: int,
    signs: Floats,
    shape: tuple[int, int, int],
    reach: int,
    frequencies: Doubles,
) -> Split:
    """Add up each pilot's repeats. This is the same for all offsets that the first stage allows.

    Returns:
        The sums (count, 2, delays + lag), from `reach` before each pilot on, at unit power.
    """
    period, length, lag = shape
    used = padded(2 * reach + lag - 1)
    folded = np.zeros((len(signs), 2, used + GROUP), np.float32)
    step = 0j
    for n in range(len(signs)):
        if n == 0 or frequencies[n] != frequencies[0]:
            step = cmath.exp(-2j * np.pi * frequencies[n] * lag)
        turn = 1 + 0j
        for repeat in range(length // lag):
            start = place - reach + n * period + repeat * lag
            for k in range(0, used, LANES):
                value = load_split(folded, (n, k)) + load_split(symbols, start + k) * turn
                store(folded, (n, k), value)
            turn *= step * signs[n]
        energy = spread(SILENCE)
        for k in range(0, used, LANES):
            energy += power(load_split(folded, (n, k)))
        scale = np.sqrt(np.float32(used) / total(energy))
        for k in range(0, used, LANES):
            store(folded, (n, k), load_split(folded, (n, k)) * scale)
    return folded


@inline
def _score(
    folded: Split, words: Split, lag: int, reach: int, frequencies: Doubles, shift: float
) -> tuple[float, float]:
    """How well the `words` match what `_fold` gave, with `shift` added to its `frequencies`.

    Returns:
        The sum over the delays of the squared excess of the power over what chance gives, and the
        centre of the strong paths.
    """
    count = len(folded)
    turns = np.empty((2, words.shape[2]), np.float32)
    word = np.empty_like(turns)
    profile = np.zeros(2 * reach + GROUP, np.float32)
    for n in range(count):
        if n == 0 or frequencies[n] != frequencies[0]:
            _fill_tone(turns, frequencies[n] + shift)
        for r in range(0, lag, LANES):
            store(word, r, conj(load_split(words, (n, r)) * load_split(turns, r)))
        for delay in range(0, 2 * reach, GROUP):
            a = b = c = d = spread(0j)
            for r in range(lag):
                known = complex(word[0, r], word[1, r])
                a += load_split(folded, (n, delay + r)) * known
                b += load_split(folded, (n, delay + r + LANES)) * known
                c += load_split(folded, (n, delay + r + 2 * LANES)) * known
                d += load_split(folded, (n, delay + r + 3 * LANES)) * known
            at = delay
            for lanes in a, b, c, d:
                store(profile, at, load(profile, at) + power(lanes))
                at += LANES
    # What is left of a carrier matches alike at all delays, and so lifts their median.
    usual = max(median(profile[: 2 * reach]) / (count * lag), 1.0)
    chance = usual * (1 + _CHANCE / np.sqrt(count))
    score = highest = 0.0
    for delay in range(2 * reach):
        profile[delay] = max(profile[delay] / (count * lag) - chance, 0.0)
        score += profile[delay] ** 2
        highest = max(highest, profile[delay])
    moment = 0.0
    mass = SILENCE
    for delay in range(2 * reach):
        weight = max(profile[delay] - _GHOST * highest, 0.0)
        mass += weight
        moment += weight * (delay - reach)
    return score, moment / mass


@inline
def _fill_tone(turns: Split, frequency: float) -> None:
    step = cmath.exp(2j * np.pi * frequency)
    turn = 1 + 0j
    for r in range(turns.shape[1]):
        put(turns, r, turn)
        turn *= step
