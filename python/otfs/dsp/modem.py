"""The transmit chain and the demodulator, on arrays whose last axis is one frame."""

import numpy as np

from .arrays import Array, Bits, Samples
from .coding.interleaver import reorder
from .config import Config
from .transform import to_grid, to_time


def encode(cfg: Config, bits: Bits) -> Bits:
    """(..., info_bits) to (..., coded_bits)."""
    return bits if cfg.fec is None else cfg.fec.encode(bits)


def map_bits(cfg: Config, bits: Bits) -> Samples:
    """Encode, interleave and map: (..., info_bits) to (..., M·N) symbols."""
    return cfg.constellation.map(reorder(encode(cfg, bits), cfg.permutation))


def modulate(cfg: Config, symbols: Array) -> Array:
    """(..., M·N) symbols to (..., cfg.samples) samples, guards included."""
    spans = to_time(symbols, cfg.N).reshape(*symbols.shape[:-1], -1, cfg.span)
    tail = spans[..., cfg.span - cfg.cp :]
    parts = (spans, np.zeros_like(tail)) if cfg.guard == "zeros" else (tail, spans)
    return np.concatenate(parts, axis=-1).reshape(*symbols.shape[:-1], -1)


def transmit(cfg: Config, bits: Bits) -> Samples:
    """The whole transmit chain: (..., info_bits) to (..., cfg.samples)."""
    return modulate(cfg, map_bits(cfg, bits))


def demodulate(cfg: Config, samples: Array) -> Array:
    """(..., cfg.samples) samples to (..., M·N) symbols.

    A prefix is dropped. What arrives during zero padding is added to the start of its block,
    which makes the channel cyclic there too.
    """
    guarded = samples.reshape(*samples.shape[:-1], -1, cfg.span + cfg.cp)
    spans = guarded[..., cfg.lead : cfg.lead + cfg.span]
    if cfg.guard == "zeros":
        spans = spans.copy()
        spans[..., : cfg.cp] += guarded[..., cfg.span :]
    return to_grid(spans.reshape(*samples.shape[:-1], -1), cfg.N)
