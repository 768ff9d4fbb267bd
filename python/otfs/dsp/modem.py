"""The transmit chain and the demodulator, on arrays whose last axis is one frame."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .arrays import Array, Bits, Samples
from .coding.interleaver import reorder
from .config import Config
from .shapes import frames_of
from .transform import to_grid, to_time


def encode(cfg: Config, bits: ArrayLike) -> Bits:
    """(..., info_bits) to (..., coded_bits)."""
    checks.instance("cfg", cfg, Config)
    bits = frames_of("bits", bits, cfg.info_bits, "cfg.info_bits")
    if not are_bits(bits):
        warnings.warn(
            "bits has values other than 0 and 1, of which only the lowest bit is sent", stacklevel=2
        )
    return bits if cfg.fec is None else cfg.fec.encode(bits)


def are_bits(values: Array) -> bool:
    """Whether all are 0 or 1."""
    if values.dtype == np.uint8:  # one pass, for the blocks
        return bool(values.max(initial=0) <= 1)
    return bool(((values == 0) | (values == 1)).all())


def map_bits(cfg: Config, bits: ArrayLike) -> Samples:
    """Encode, interleave and map: (..., info_bits) to (..., M·N) symbols."""
    coded = encode(cfg, bits)
    return cfg.with_pilot(cfg.constellation.map(reorder(coded, cfg.permutation)))


def modulate(cfg: Config, symbols: ArrayLike) -> Array:
    """(..., M·N) symbols to (..., cfg.samples) samples, guards included.

    Symbol m + M·n is at delay m and Doppler n. The transform is a unitary inverse DFT along Doppler.

    >>> modulate(Config(M=2, N=4, cp=1), [2, 0, 0, 0, 0, 0, 0, 0]).real.tolist()
    [0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0]
    """
    checks.instance("cfg", cfg, Config)
    symbols = frames_of("symbols", symbols, cfg.symbols, "M·N")
    spans = to_time(symbols, cfg.N).reshape(-1, cfg.span)
    tail = spans[:, cfg.span - cfg.cp :]
    parts = (spans, np.zeros_like(tail)) if cfg.guard == "zeros" else (tail, spans)
    return np.concatenate(parts, axis=1).reshape(*symbols.shape[:-1], cfg.samples)


def transmit(cfg: Config, bits: ArrayLike) -> Samples:
    """The whole transmit chain: (..., info_bits) to (..., cfg.samples)."""
    return modulate(cfg, map_bits(cfg, bits))


def demodulate(cfg: Config, samples: ArrayLike) -> Array:
    """(..., cfg.samples) samples to (..., M·N) symbols.

    A prefix is dropped. What arrives during zero padding is added to the start of its block,
    which makes the channel cyclic there too.
    """
    checks.instance("cfg", cfg, Config)
    samples = frames_of("samples", samples, cfg.samples, "cfg.samples")
    guarded = samples.reshape(-1, cfg.span + cfg.cp)
    spans = guarded[:, cfg.lead : cfg.lead + cfg.span]
    if cfg.guard == "zeros":
        spans = spans.copy()
        spans[:, : cfg.cp] += guarded[:, cfg.span :]
    return to_grid(spans.reshape(*samples.shape[:-1], cfg.symbols), cfg.N)
