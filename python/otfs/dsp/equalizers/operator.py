"""The time-domain channel matrix H of one frame, applied without being formed.

Vectors are split arrays with zero margins. Taps that stay inside a guarded span are applied as a
plain convolution; the few that the guard wraps around are a list of matrix entries. What a tap
picks up from outside its guard is unknown, so it counts as noise, as an erasure does, and each row
is weighted to make the noise white again.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..arrays import (
    Array,
    Floats,
    Indices,
    Samples,
    Split,
    copy_from_split,
    copy_to_split,
    get,
    norm2,
    put,
)
from ..channel.batch import frame_taps
from ..channel.taps import convolve, correlate
from ..jit import inline, kernel
from ..lanes import LANES, conj, load, load_split, power, spread, store, total
from .frames import Frames

NEGLIGIBLE = 1e-3  # A pulse's tail is dropped when its power is under this share of the noise.


class Operator(NamedTuple):
    """H for one frame. Indices count from the start of the padded vectors.

    Attributes:
        delays, taps: (taps,) and (taps, 2, length), weighted, and zero where they leave a span.
        wrapped, wrapped_values: (entries, 3) of tap, row and column, and those entries of H.
        weights: (length,), what each row is scaled by.
        start, stop: where the frame lies in a vector.
        M, rows: as in `Layout`.
        known_rows, tones, of_data: as in `KnownCells`.
    """

    delays: Indices
    taps: Split
    wrapped: Indices
    wrapped_values: Samples
    weights: Floats
    start: int
    stop: int
    M: int
    rows: int
    known_rows: int
    tones: Samples
    of_data: bool


@kernel
def build(frames: Frames, f: int) -> Operator:
    """The operator of frame `f`."""
    return build_without(frames, f, NEGLIGIBLE)


@kernel
def build_without(frames: Frames, f: int, negligible: float) -> Operator:
    """The same without the taps whose power is under this share of the noise."""
    layout = frames.layout
    span = layout.span
    cp = layout.cp
    size = layout.M * layout.N
    spans = size // span
    noise = frames.channel.noise[f]
    on_air = spans * (span + cp) - (0 if layout.zeros else cp)
    delays, taps, start = frame_taps(frames.channel, f, on_air, negligible * min(noise, 1.0))

    wrapped = np.empty((len(delays) * min(cp, start) * spans, 3), np.int64)
    values = np.empty(len(wrapped), np.complex64)
    count = 0
    weights = np.ones(taps.shape[2], np.float32)  # each row's noise over N0, until inverted below
    for d in range(len(delays)):
        delay = delays[d]
        tap = taps[d]
        for s in range(spans):
            first = start + s * span  # the span's place once the guards are removed
            air = start + s * (span + cp)  # and before
            edge = range(min(delay, span)) if delay > 0 else range(max(span + delay, 0), span)
            for m in edge:
                inside = m < cp if layout.zeros else delay - m <= cp
                if delay > 0 and inside:
                    wrapped[count] = d, first + m, first + (m - delay) % span
                    values[count] = get(tap, air + m + (span if layout.zeros else 0))
                    count += 1
                beyond = delay - m if delay > 0 else m - delay - span + 1
                guarded = cp if delay > 0 or layout.zeros else 0
                if beyond > guarded and layout.rows == layout.M:
                    weights[first + m] += norm2(get(tap, air + m)) / noise
                put(tap, air + m, 0j)
            if air != first:
                for m in range(span):
                    put(tap, first + m, get(tap, air + m))
        tap[:, start + size :] = 0.0
    for s in range(spans):
        for m in range(cp if layout.zeros else 0):
            weights[start + s * span + m] += 1.0  # Two noisy samples were added here.
    for n, extra in enumerate(frames.channel.extra_noise[f]):
        weights[start + n] += extra / noise

    for n in range(start, start + size):
        if weights[n] != 1.0:
            weights[n] = 1 / math.sqrt(weights[n])
            for d in range(len(delays)):
                taps[d, 0, n] *= weights[n]
                taps[d, 1, n] *= weights[n]
    for i in range(count):
        values[i] *= weights[wrapped[i, 1]]
    stop = start + size
    known = layout.known
    return Operator(
        delays,
        taps,
        wrapped[:count],
        values[:count],
        weights,
        start,
        stop,
        layout.M,
        layout.rows,
        known.rows,
        known.tones,
        known.of_data,
    )


@inline
def vector(op: Operator) -> Split:
    """A zero vector."""
    return np.zeros((2, op.taps.shape[2]), np.float32)


@kernel
def forward(op: Operator, x: Split, y: Split) -> None:
    """y = H·x, for an x that is zero outside the data rows."""
    convolve(op.delays, op.taps, x, y, op.start, op.stop)
    for i in range(len(op.wrapped)):
        row, column = op.wrapped[i, 1], op.wrapped[i, 2]
        put(y, row, get(y, row) + op.wrapped_values[i] * get(x, column))


@kernel
def adjoint(op: Operator, y: Split, x: Split) -> None:
    """x = Hᴴ·y on the data's rows and cells, and zero on the others."""
    if op.rows < op.M:  # The empty rows are the guard, so nothing wraps.
        for first in range(op.start, op.stop, op.M):
            correlate(op.delays, op.taps, y, x, first, first + op.rows)
            for n in range(first + op.rows, max(first + op.M, first + op.rows + 2 * LANES)):
                put(x, n, 0j)
        return
    correlate(op.delays, op.taps, y, x, op.start, op.stop)
    for i in range(len(op.wrapped)):
        row, column = op.wrapped[i, 1], op.wrapped[i, 2]
        put(x, column, get(x, column) + op.wrapped_values[i].conjugate() * get(y, row))
    if op.known_rows:
        clear_known_cells(op, x)


@kernel
def clear_known_cells(op: Operator, x: Split) -> None:
    """Take out of a time signal all that lies in the cells of the pilot and its guard."""
    bins, N = op.tones.shape
    lines = np.empty((bins, 2, LANES), np.float32)
    inside = np.empty(LANES, np.float32)
    for m in range(0, op.known_rows, LANES):
        for lane in range(LANES):
            inside[lane] = m + lane < op.known_rows
        for k in range(bins):
            line = spread(0j)
            for n in range(N):
                line += conj(load_split(x, op.start + m + op.M * n)) * op.tones[k, n]
            store(lines, (k, 0), conj(line))
        for n in range(N):
            at = op.start + m + op.M * n
            part = spread(0j)
            for k in range(bins):
                part += load_split(lines, (k, 0)) * op.tones[k, n]
            known = load_split(x, at) - part if op.of_data else part
            store(x, at, load_split(x, at) - known * load(inside, 0))


@inline
def energy(op: Operator, x: Split) -> Any:
    """‖x‖²."""
    a = b = spread(0.0)
    for n in range(op.start, op.stop, 2 * LANES):
        a += power(load_split(x, n))
        b += power(load_split(x, n + LANES))
    return np.float64(total(a + b))


@kernel
def residual(op: Operator, samples: Samples, mean: Samples) -> Split:
    """The weighted samples less H·mean. An empty `mean` stands for zeros."""
    y, echo = vector(op), vector(op)
    if len(mean):
        copy_to_split(mean, y, op.start)
        forward(op, y, echo)
    copy_to_split(samples, y, op.start)
    for n in range(op.start, op.stop, LANES):
        store(y, n, load_split(y, n) * load(op.weights, n) - load_split(echo, n))
    return y


@kernel
def residuals(frames: Frames, means: Samples) -> Samples:
    """y − H·mean for each frame, from and to (frames, M·N) time samples. No means are zeros."""
    if means.shape != frames.samples.shape and means.shape != (len(frames.samples), 0):
        raise ValueError("means must have the shape of frames.samples: use frames.to_time")
    out = np.empty_like(frames.samples)
    for f in range(len(out)):
        op = build(frames, f)
        copy_from_split(residual(op, frames.samples[f], means[f]), op.start, out[f])
    return out


@kernel
def cancelled(frames: Frames, sent: Samples) -> Samples:
    """The samples (frames, M·N) less the echo of `sent` (M·N,), with no row weighted."""
    out = np.empty_like(frames.samples)
    for f in range(len(out)):
        op = build(frames, f)
        y = residual(op, frames.samples[f], sent)
        for n in range(op.start, op.stop, LANES):
            store(y, n, load_split(y, n) * (1 / load(op.weights, n)))
        copy_from_split(y, op.start, out[f])
    return out


@kernel
def matched(frames: Frames, samples: Samples) -> Samples:
    """Hᴴ·samples for each frame, from and to (frames, M·N) time samples."""
    if samples.shape != frames.samples.shape:
        raise ValueError("samples must have the shape of frames.samples")
    out = np.empty_like(samples)
    for f in range(len(out)):
        op = build(frames, f)
        y, x = vector(op), vector(op)
        copy_to_split(samples[f], y, op.start)
        adjoint(op, y, x)
        copy_from_split(x, op.start, out[f])
    return out


def linear_system(frames: Frames, f: int) -> tuple[scipy.sparse.csr_matrix, Array]:
    """Frame `f` as (H, y), with y = H·frames.to_time(symbols) + white noise of variance noise[f]."""
    f = range(len(frames))[f]  # A kernel would not check the index.
    op = build(frames, f)
    size = op.stop - op.start
    taps = op.taps[:, 0, op.start : op.stop] + 1j * op.taps[:, 1, op.start : op.stop]
    tap, rows = np.nonzero(taps)
    values = np.append(taps[tap, rows], op.wrapped_values).astype(np.complex128)
    columns = np.append(rows - op.delays[tap], op.wrapped[:, 2] - op.start)
    rows = np.append(rows, op.wrapped[:, 1] - op.start)
    matrix = scipy.sparse.csr_matrix((values, (rows, columns)), shape=(size, size))
    return matrix, frames.samples[f] * op.weights[op.start : op.stop].astype(np.float64)
