"""Encoder, decoder and interleaver blocks."""

from collections.abc import Sequence

import numpy as np

from ..dsp import checks, modem
from ..dsp.arrays import Array, Floats
from ..dsp.coding.base import SoftOutput
from ..dsp.coding.interleaver import inverse, reorder
from ..dsp.coding.ldpc.code import MAX_SWEEPS, LdpcCode
from ..dsp.config import Config
from .base import BIT, LLR, checked_config
from .framed import FrameBlock

_ITEMS = {"bits": BIT, "llrs": LLR}
_DECODED_A_CALL = 8  # frames: long codes are slow, and `stop` must wait


class _Encoder(FrameBlock):
    def __init__(self, cfg: Config) -> None:
        self.cfg = checked_config(cfg)
        super().__init__((BIT, cfg.info_bits), (BIT, cfg.coded_bits))
        self.prepare()

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        return [modem.encode(self.cfg, self.checked_bits(frames))]


class conv_encoder(_Encoder):
    """`cfg.info_bits` bits to `cfg.coded_bits` bits: zero-terminated, then punctured."""


class ldpc_encoder(_Encoder):
    """`cfg.info_bits` bits to `cfg.coded_bits` bits: segmented, encoded and rate-matched."""

    def __init__(self, cfg: Config) -> None:
        _ldpc_code(cfg)
        super().__init__(cfg)


class _Decoder(FrameBlock):
    def __init__(self, cfg: Config) -> None:
        self.cfg = checked_config(cfg)
        coded = LLR, cfg.coded_bits
        super().__init__(coded, (BIT, cfg.info_bits), coded, (LLR, cfg.info_bits))
        self.ask_for_buffers(self._room, min(self._at_once, _DECODED_A_CALL))
        self.prepare()

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        info, extrinsic, *_ = self._decode(self.checked_numbers(frames, ~np.isnan(frames)))
        return info < 0, extrinsic, info

    def _decode(self, llrs: Floats) -> SoftOutput:
        if self.cfg.fec is None:
            return SoftOutput(llrs, np.zeros_like(llrs))
        return self.cfg.fec.decode(llrs, None)


class conv_decoder(_Decoder):
    """Coded-bit LLRs, log P(0)/P(1), to `cfg.info_bits` bits by the exact BCJR algorithm.

    Optional output 1 has the coded bits' extrinsic LLRs, and 2 the information bits' posterior LLRs.
    """


class ldpc_decoder(_Decoder):
    """Coded-bit LLRs, log P(0)/P(1), to `cfg.info_bits` bits by layered sum-product decoding.

    Optional output 1 has the coded bits' extrinsic LLRs, and 2 the information bits' posterior LLRs.

    Args:
        cfg: a frame with an LDPC code.
        sweeps: the most passes over the parity checks. A block is left as soon as they hold.
    """

    def __init__(self, cfg: Config, sweeps: int = MAX_SWEEPS) -> None:
        self._code = _ldpc_code(cfg)
        self.sweeps = checks.whole("sweeps", sweeps, 1, 1000)
        super().__init__(cfg)

    def _decode(self, llrs: Floats) -> SoftOutput:
        return self._code.decode(llrs, sweeps=self.sweeps)


def _ldpc_code(cfg: Config) -> LdpcCode:
    code = checked_config(cfg).fec
    if not isinstance(code, LdpcCode):
        raise ValueError(
            f'cfg ({cfg}) has no LDPC code: give it code="ldpc", or such as "ldpc-3/4"'
        )
    return code


class _Reorder(FrameBlock):
    def __init__(self, order: Array, items: str) -> None:
        frame = _ITEMS[checks.choice("type", items, _ITEMS)], len(order)
        super().__init__(frame, frame)
        self._order = order
        self.prepare()

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        return [reorder(frames, self._order)]


class interleaver(_Reorder):
    """Permutes each frame of coded "bits" or "llrs" as `cfg` says."""

    def __init__(self, cfg: Config, type: str = "bits") -> None:
        super().__init__(checked_config(cfg).permutation, type)


class deinterleaver(_Reorder):
    """Undoes `interleaver`, on "llrs" or "bits"."""

    def __init__(self, cfg: Config, type: str = "llrs") -> None:
        super().__init__(inverse(checked_config(cfg).permutation), type)
