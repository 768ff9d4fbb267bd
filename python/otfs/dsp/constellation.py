"""Gray-coded BPSK and square QAM at unit energy: mapping, soft demapping and soft symbols.

Labels follow 3GPP: even bits choose the real level and odd bits the imaginary one, sign first.
Each axis is then a PAM of its own, so demapping costs √|S| terms an axis and is exact.
"""

import functools
from typing import Any

import numpy as np

from .arrays import Array, whole_lanes
from .jit import inline, kernel
from .lanes import LANES, clip, exp, load, log, maximum, spread, store

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6}


class Constellation:
    """One alphabet. `points[label]` is a symbol, with the first bit as the label's highest.

    >>> f"{Constellation('qpsk').map(np.array([0, 1]))[0]:.3f}"
    '0.707-0.707j'
    """

    def __init__(self, name: str) -> None:
        self.bits = BITS_PER_SYMBOL[name]
        self._axes = min(self.bits, 2)
        self._depth = self.bits // self._axes
        self.labels = np.arange(2**self.bits)[:, None] >> np.arange(self.bits)[::-1] & 1
        signs = 1.0 - 2.0 * (np.arange(2**self._depth)[:, None] >> np.arange(self._depth)[::-1] & 1)
        levels = signs[:, -1]
        for j in range(1, self._depth):
            levels = signs[:, -1 - j] * (2**j - levels)
        levels = levels / np.sqrt(self._axes * np.mean(levels**2))
        self._signs, self._levels = signs.astype(np.float32), levels.astype(np.float32)
        # (bit of the axis, its value, levels): the levels that have that value
        self._halves = np.argsort(-signs.T).astype(np.uint32, order="C").reshape(self._depth, 2, -1)
        weights = 1 << np.arange(self._depth)[::-1]
        self.points = sum(
            1j**axis * levels[self.labels[:, axis :: self._axes] @ weights]
            for axis in range(self._axes)
        ).astype(np.complex64)

    def map(self, bits: Array) -> Array:
        """Bits (..., n·bits) to symbols (..., n)."""
        if bits.shape[-1] % self.bits:
            raise ValueError(
                f"bits must have a multiple of {self.bits} on its last axis, not the shape {bits.shape}"
            )
        flat = np.ascontiguousarray(bits, np.uint8).reshape(-1, self.bits)
        return _look_up(flat, self.points).reshape(*bits.shape[:-1], -1)

    def demap(self, symbols: Array, noise: Array, priors: Array | None = None) -> Array:
        """Extrinsic LLRs (frames, n·bits) of symbols (frames, n) seen in complex Gaussian noise.

        `noise` is the variance, (frames, 1) or (frames, n). `priors` are LLRs of the same bits;
        each informs the other bits of its symbol.
        """
        self._check_shapes(symbols, noise, priors)
        seen, precision = self._seen(symbols, noise)
        if self._depth == 1:
            llrs = _demap_signs(seen, precision, self._levels[0])
            return np.ascontiguousarray(llrs[:, : symbols.shape[1] * self._axes])
        planes = self._in_planes(priors, seen)
        llrs = _demap_levels(seen, precision, planes, self._levels, self._signs, self._halves)
        return self._in_bit_order(llrs, symbols.shape[1])

    def moments(
        self, priors: Array | None, symbols: Array | None = None, noise: Array | None = None
    ) -> tuple[Array, Array]:
        """Mean and variance (frames, n) of each symbol given bit LLRs, an observation, or both."""
        if symbols is None or noise is None:
            assert priors is not None
            symbols = np.zeros((len(priors), priors.shape[1] // self.bits), np.complex64)
            noise = np.full((len(priors), 1), np.inf, np.float32)
        self._check_shapes(symbols, noise, priors)
        seen, precision = self._seen(symbols, noise)
        planes = self._in_planes(priors, seen)
        if self._depth == 1:
            mean, variance = _sign_moments(seen, precision, planes, self._levels[0])
        else:
            mean, variance = _level_moments(seen, precision, planes, self._levels, self._signs)
        count = symbols.shape[1] * self._axes
        if self._axes == 1:
            return mean[:, :count].astype(np.complex64), np.ascontiguousarray(variance[:, :count])
        mean = np.ascontiguousarray(mean[:, :count]).view(np.complex64)
        return mean, _add_pairs(variance, symbols.shape[1])

    def _check_shapes(self, symbols: Array, noise: Array, priors: Array | None) -> None:
        """The kernels would read past the end of an array that is too small."""
        if np.ndim(symbols) != 2:
            raise ValueError(f"symbols must have the shape (frames, n), not {np.shape(symbols)}")
        frames, count = symbols.shape
        if np.shape(noise) not in ((frames, 1), (frames, count)):
            raise ValueError(
                f"noise must have the shape {frames, 1} or {frames, count}, not {np.shape(noise)}"
            )
        if priors is not None and np.shape(priors) != (frames, count * self.bits):
            raise ValueError(
                f"priors must have the shape {frames, count * self.bits}, not {np.shape(priors)}"
            )

    def _seen(self, symbols: Array, noise: Array) -> tuple[Array, Array]:
        """The value on each axis, and 1/noise for each axis or once for each lane."""
        symbols = np.ascontiguousarray(symbols, np.complex64)
        seen = whole_lanes(symbols.real if self._axes == 1 else symbols.view(np.float32))
        repeats = LANES if noise.shape[1] == 1 else self._axes
        return seen, whole_lanes(_reciprocals(np.ascontiguousarray(noise, np.float32), repeats))

    def _in_planes(self, llrs: Array | None, seen: Array) -> Array:
        """LLRs in bit order to (frames, bit of the axis, axis value)."""
        if llrs is None:
            return np.zeros((len(seen), self._depth, seen.shape[1]), np.float32)
        if self._depth == 1:
            return whole_lanes(llrs[:, None])
        pairs = _as_pairs(llrs).reshape(len(llrs), -1, self._depth)
        return whole_lanes(_swap_axes(pairs).view(np.float32))

    def _in_bit_order(self, planes: Array, count: int) -> Array:
        pairs = _as_pairs(planes[..., : 2 * count])
        return _swap_axes(pairs).reshape(len(planes), -1).view(np.float32)


def _as_pairs(values: Array) -> Array:
    """The values of a symbol's two axes as one item."""
    return np.ascontiguousarray(values, np.float32).view(np.uint64)


@functools.cache
def constellation(name: str) -> Constellation:
    """The shared `Constellation` of this name."""
    return Constellation(name)


@kernel
def _look_up(bits: Array, points: Array) -> Array:
    symbols = np.empty(len(bits), np.complex64)
    for n in range(len(bits)):
        label = 0
        for j in range(bits.shape[1]):
            label = 2 * label + (bits[n, j] & 1)
        symbols[n] = points[label]
    return symbols


@kernel
def _swap_axes(items: Array) -> Array:
    """Swap the last two of three axes. With one of them short, NumPy is several times slower."""
    count, rows, columns = items.shape
    out = np.empty((count, columns, rows), items.dtype)
    for f in range(count):
        if rows < columns:
            for i in range(rows):
                for j in range(columns):
                    out[f, j, i] = items[f, i, j]
        else:
            for j in range(columns):
                for i in range(rows):
                    out[f, j, i] = items[f, i, j]
    return out


@kernel
def _reciprocals(noise: Array, repeats: int) -> Array:
    out = np.empty((len(noise), noise.shape[1] * repeats), np.float32)
    for f in range(len(noise)):
        if repeats == 2:  # the usual case, as a loop that vectorizes
            for n in range(noise.shape[1]):
                out[f, 2 * n] = out[f, 2 * n + 1] = np.float32(1) / noise[f, n]
            continue
        for n in range(out.shape[1]):
            out[f, n] = np.float32(1) / noise[f, n // repeats]
    return out


@kernel
def _add_pairs(values: Array, count: int) -> Array:
    sums = np.empty((len(values), count), np.float32)
    for f in range(len(values)):
        for n in range(count):
            sums[f, n] = values[f, 2 * n] + values[f, 2 * n + 1]
    return sums


@inline
def _precision_at(precision: Array, f: int, n: int) -> Any:
    return load(precision, (f, min(n, precision.shape[1] - LANES)))


@kernel
def _demap_signs(seen: Array, precision: Array, level: float) -> Array:
    llrs = np.empty_like(seen)
    for f in range(len(seen)):
        for n in range(0, seen.shape[1], LANES):
            store(llrs, (f, n), load(seen, (f, n)) * _precision_at(precision, f, n) * (4 * level))
    return llrs


@kernel
def _sign_moments(
    seen: Array, precision: Array, priors: Array, level: float
) -> tuple[Array, Array]:
    mean, variance = np.empty_like(seen), np.empty_like(seen)
    for f in range(len(seen)):
        for n in range(0, seen.shape[1], LANES):
            llr = load(seen, (f, n)) * _precision_at(precision, f, n) * (4 * level)
            odds = exp(clip(llr + load(priors, (f, 0, n)), 30.0))
            one = 1.0 / (odds + 1.0)
            store(mean, (f, n), level - one * (2 * level))
            store(variance, (f, n), odds * one * one * (4 * level * level))
    return mean, variance


@inline
def _score_levels(
    scores: Array,
    seen: Any,
    precision: Any,
    priors: Array,
    f: int,
    n: int,
    levels: Array,
    signs: Array,
) -> Any:
    """Fill `scores` with each level's log-probability up to a constant, and return the largest."""
    best = spread(-1e30)
    for a in range(len(levels)):
        score = (seen * 2.0 - levels[a]) * levels[a] * precision
        for j in range(signs.shape[1]):
            score += load(priors, (f, j, n)) * (np.float32(0.5) * signs[a, j])
        store(scores, (a, 0), score)
        best = maximum(score, best)
    return best


@inline
def _sum_of_odds(scores: Array, halves: Array, j: int, bit: int) -> tuple[Any, Any]:
    """The best score of the levels whose bit j is `bit`, and their Σ exp(score − best)."""
    best = spread(-1e30)
    for i in range(halves.shape[2]):
        best = maximum(load(scores, (halves[j, bit, i], 0)), best)
    mass = spread(0.0)
    for i in range(halves.shape[2]):
        mass += exp(maximum(load(scores, (halves[j, bit, i], 0)) - best, -30.0))
    return best, mass


@kernel
def _demap_levels(
    seen: Array, precision: Array, priors: Array, levels: Array, signs: Array, halves: Array
) -> Array:
    llrs, scores = np.empty_like(priors), np.empty((len(levels), LANES), np.float32)
    for f in range(len(seen)):
        for n in range(0, seen.shape[1], LANES):
            weight = _precision_at(precision, f, n)
            _score_levels(scores, load(seen, (f, n)), weight, priors, f, n, levels, signs)
            for j in range(signs.shape[1]):
                best_zero, zeros = _sum_of_odds(scores, halves, j, 0)
                best_one, ones = _sum_of_odds(scores, halves, j, 1)
                posterior = best_zero - best_one + log(zeros / ones)
                store(llrs, (f, j, n), posterior - load(priors, (f, j, n)))
    return llrs


@kernel
def _level_moments(
    seen: Array, precision: Array, priors: Array, levels: Array, signs: Array
) -> tuple[Array, Array]:
    mean, variance = np.empty_like(seen), np.empty_like(seen)
    scores = np.empty((len(levels), LANES), np.float32)
    for f in range(len(seen)):
        for n in range(0, seen.shape[1], LANES):
            weight = _precision_at(precision, f, n)
            best = _score_levels(scores, load(seen, (f, n)), weight, priors, f, n, levels, signs)
            mass, first, second = spread(0.0), spread(0.0), spread(0.0)
            for a in range(len(levels)):
                chance = exp(maximum(load(scores, (a, 0)) - best, -30.0))
                store(scores, (a, 0), chance)
                mass += chance
                first += chance * levels[a]
            first = first / mass
            for a in range(len(levels)):
                second += load(scores, (a, 0)) * (first - levels[a]) * (first - levels[a])
            store(mean, (f, n), first)
            store(variance, (f, n), second / mass)
    return mean, variance
