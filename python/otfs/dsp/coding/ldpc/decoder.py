"""The decoder of whole frames: undoes rate matching, decodes each block, and gives soft outputs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.special

from ...arrays import Bits, Doubles, Floats, Indices
from ...jit import Fields, inline, kernel
from ...structs import Struct, array
from .crc import CRC_BITS, crc_weights, remainder
from .layers import CHANNEL_LIMIT, MESSAGE_LIMIT, UNIT, Schedule, converge, schedule
from .layout import Layout
from .ring import aligned_empty, aligned_zeros, store_ring
from .shorts import WIDTH, Shorts, clip, gather, load, padded, store, store_scaled, store_signs

_FILLER = 2 * MESSAGE_LIMIT  # A known zero.
# The chance that a bit is wrong, by the size of its LLR.
_ERROR_CHANCE = scipy.special.expit(-np.arange(CHANNEL_LIMIT + 1) / UNIT).astype(np.float32)


class Decoding(NamedTuple):
    """What the decoder makes of a batch of frames.

    Attributes:
        bits: (frames, info_bits).
        posterior: (frames, info_bits), their LLRs in `UNIT`s.
        extrinsic: (frames, coded_bits), LLRs, in the order of the input.
        errors: (frames,), the bit errors to expect: 0 if every block is valid, else at least 1.
        sweeps: (frames,), the most that a block took.
        messages: (frames, blocks, ...), from which decoding can go on.
    """

    bits: Bits
    posterior: Shorts
    extrinsic: Floats
    errors: Doubles
    sweeps: Indices
    messages: Shorts


@dataclass(frozen=True)
class _Plan(Struct):
    """The decoder's tables. The blocks' columns lie end to end, and each LLR has a place there.

    Attributes:
        payload: information bits in a block.
        layers: the graph.
        places: each LLR's place.
        sources: each place's LLR. An erasure and a filler bit follow the frame's own.
        repeats: the LLRs of bits that are sent again, which add to those in `sources`.
        crc_weights: empty if the blocks have no CRC.
    """

    payload: int
    layers: Schedule
    places: Indices = array(np.uint32, "padded coded_bits")
    sources: Indices = array(np.uint32, "places")
    repeats: Indices = array(np.int64, "repeats")
    crc_weights: Indices = array(np.uint32, "bits of a block")


def _plan(layout: Layout, order: Indices) -> _Plan:
    graph = layout.graph
    layers = schedule(graph)
    length = padded(graph.Z)

    def place(position: Indices) -> Indices:
        column, offset = np.divmod(position, graph.Z)
        return column * length + (offset - layers.rest[column]) % graph.Z

    block_starts = np.arange(layout.blocks) * graph.columns * length
    places = (block_starts[layout.block] + place(layout.position))[order]
    erasure = padded(len(places))
    sources = np.full(layout.blocks * graph.columns * length, erasure)
    sources[block_starts[:, None] + place(layout.filler)] = erasure + 1
    sources[places] = np.arange(len(places))
    return _Plan(
        payload=layout.info_bits // layout.blocks,
        layers=layers,
        places=np.resize(places, erasure),
        sources=sources,
        repeats=np.flatnonzero(sources[places] != np.arange(len(places))),
        crc_weights=crc_weights(layout.block_bits if layout.crc_bits else 0),
    )


class LayeredDecoder:
    """Decodes frames whose LLR i is that of coded bit `order[i]`. Threads may share one."""

    def __init__(self, layout: Layout, order: Indices) -> None:
        self._coded_bits = len(order)
        self._plan = _plan(layout, order)
        # A block's messages: a column for each edge, then their sum for each column of bits.
        columns = len(self._plan.layers.edges) + layout.graph.columns
        self._shape = layout.blocks, columns * padded(layout.graph.Z)

    def __call__(
        self, llrs: Floats, sweeps: int, messages: Shorts | None = None, patient: bool = True
    ) -> Decoding:
        """Decode LLRs (frames, coded_bits), leaving each block as soon as its checks hold.

        Args:
            llrs: log P(0)/P(1). NaN counts as 0.
            sweeps: the most passes over the checks.
            messages: those of an earlier call on the same frames, to go on from.
            patient: stay with a block that has stopped improving.
        """
        if llrs.shape[1:] != (self._coded_bits,):
            raise ValueError(f"LLRs must have shape (frames, {self._coded_bits}), not {llrs.shape}")
        if messages is None:
            messages = np.empty((0, *self._shape), np.int16)
        elif messages.shape != (len(llrs), *self._shape):
            raise ValueError("the decoder's messages are not those of these frames")
        llrs = np.ascontiguousarray(llrs, np.float32)
        return Decoding(*_decode(llrs, self._plan, sweeps, patient, messages))


@inline
def _quantize(llrs: Floats, fixed: Shorts) -> None:
    limit = np.float32(CHANNEL_LIMIT)
    for i in range(len(llrs)):
        scaled = llrs[i] * np.float32(UNIT)
        scaled = scaled if scaled == scaled else np.float32(0)
        scaled = scaled if scaled < limit else limit
        scaled = scaled if scaled > -limit else -limit
        fixed[i] = np.int32(np.rint(scaled))


@inline
def _copy(source: Shorts, target: Shorts) -> None:
    for n in range(0, len(source), WIDTH):
        store(target, n, load(source, n))


@inline
def _expected_errors(llrs: Shorts) -> float:
    errors = np.float32(0)
    for i in range(len(llrs)):
        errors += _ERROR_CHANCE[np.uint32(min(abs(llrs[i]), CHANNEL_LIMIT))]
    return max(float(errors), 1.0)


@inline
def _enter(channel: Shorts, sums: Shorts, Z: int, rings: Shorts) -> None:
    """Start a block's posterior LLRs: the channel's, plus what the checks said last time."""
    length = padded(Z)
    for start in range(0, len(channel), length):
        for n in range(length - WIDTH, -1, -WIDTH):
            store_ring(rings, 2 * start + n, Z, load(channel, start + n) + load(sums, start + n))


@inline
def _leave(rings: Shorts, Z: int, llrs: Shorts, sums: Shorts) -> None:
    """Note what the checks say, and turn a block's LLRs from the channel's into posterior ones."""
    length = padded(Z)
    for start in range(0, len(llrs), length):
        for n in range(0, length, WIDTH):
            posterior = load(rings, 2 * start + n)
            store(sums, start + n, posterior - load(llrs, start + n))
            store(llrs, start + n, posterior)


@inline
def _decide(rings: Shorts, rest: Indices, Z: int, count: int, soft: Shorts, hard: Bits) -> None:
    """Write the LLRs and the values of a block's first `count` bits, and less than WIDTH of junk."""
    for column in range(len(rest)):
        start = 2 * column * padded(Z) + (Z - rest[column]) % Z
        for n in range(0, min(Z, count - column * Z), WIDTH):
            llrs = load(rings, start + n)
            store(soft, column * Z + n, llrs)
            store_signs(hard, column * Z + n, llrs)


@kernel
def _decode(llrs: Floats, plan: _Plan, most_sweeps: int, patient: bool, earlier: Shorts) -> Fields:
    """The fields of `Decoding`."""
    Z = plan.layers.Z
    payload = plan.payload
    places = plan.places
    sources = plan.sources
    frames, coded_bits = llrs.shape
    _, blocks, kept = earlier.shape
    # Results are written in order, each over the CRC and junk that the one before left behind.
    info_bits = frames * blocks * payload
    bits = np.empty(info_bits + CRC_BITS + WIDTH, np.uint8)
    posterior = np.empty(len(bits), np.int16)
    extrinsic = np.empty(frames * coded_bits + WIDTH, np.float32)
    errors = np.zeros(frames)
    sweeps = np.zeros(frames, np.int64)
    messages = aligned_empty(frames * blocks * kept).reshape(frames, blocks, kept)

    received = aligned_zeros(len(places) + 2)
    received[-1] = _FILLER
    beliefs = aligned_empty(len(sources))
    span = len(sources) // blocks
    rings = aligned_zeros(2 * span)
    scratch = aligned_empty(span)

    for f in range(frames):
        _quantize(llrs[f], received)
        for n in range(0, len(sources), WIDTH):
            store(beliefs, n, gather(received, sources, n))
        for i in plan.repeats:
            beliefs[places[i]] += received[i]
        for b in range(blocks):
            state = messages[f, b]
            sums = state[kept - span :]
            if len(earlier):
                _copy(earlier[f, b], state)
            else:
                state[:] = 0
            block = beliefs[b * span : (b + 1) * span]
            _enter(block, sums, Z, rings)
            valid, done = converge(plan.layers, rings, state, scratch, most_sweeps, patient)
            sweeps[f] = max(sweeps[f], done)
            _leave(rings, Z, block, sums)
            start = (f * blocks + b) * payload
            count = max(payload, len(plan.crc_weights))
            _decide(rings, plan.layers.rest, Z, count, posterior[start:], bits[start:])
            if not valid or remainder(bits[start:], plan.crc_weights):
                errors[f] += _expected_errors(posterior[start : start + payload])
        for n in range(0, coded_bits, WIDTH):
            news = clip(gather(beliefs, places, n) - load(received, n), MESSAGE_LIMIT)
            store_scaled(extrinsic, f * coded_bits + n, news, 1 / UNIT)
    return (
        bits[:info_bits].reshape(frames, blocks * payload),
        posterior[:info_bits].reshape(frames, blocks * payload),
        extrinsic[: llrs.size].reshape(llrs.shape),
        errors,
        sweeps,
        messages,
    )
