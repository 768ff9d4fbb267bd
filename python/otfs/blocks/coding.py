"""Encoder, decoder and interleaver blocks."""

from collections.abc import Sequence

import numpy as np

from ..dsp import checks, modem
from ..dsp.arrays import Array
from ..dsp.coding.interleaver import inverse, reorder
from ..dsp.config import Config
from .base import BIT, LLR, checked_config
from .framed import FrameBlock

_ITEMS = {"bits": BIT, "llrs": LLR}
_DECODED_A_CALL = 8  # frames: long codes are slow, and `stop` must wait


class conv_encoder(FrameBlock):
    """`cfg.info_bits` bits to `cfg.coded_bits` bits: zero-terminated, then punctured."""

    def __init__(self, cfg: Config) -> None:
        self.cfg = checked_config(cfg)
        super().__init__((BIT, cfg.info_bits), (BIT, cfg.coded_bits))
        self.prepare()

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        return [modem.encode(self.cfg, self.checked_bits(frames))]


class conv_decoder(FrameBlock):
    """Coded-bit LLRs, log P(0)/P(1), to `cfg.info_bits` bits by the exact BCJR algorithm.

    Optional output 1 has the coded bits' extrinsic LLRs, and 2 the information bits' posterior LLRs.
    """

    def __init__(self, cfg: Config) -> None:
        self.cfg = checked_config(cfg)
        coded = LLR, cfg.coded_bits
        super().__init__(coded, (BIT, cfg.info_bits), coded, (LLR, cfg.info_bits))
        self.ask_for_buffers(self._room, min(self._at_once, _DECODED_A_CALL))
        self.prepare()

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        llrs = self.checked_numbers(frames, ~np.isnan(frames))
        if self.cfg.fec is None:
            return llrs < 0, np.zeros_like(llrs), llrs
        info, extrinsic, *_ = self.cfg.fec.decode(llrs, None)
        return info < 0, extrinsic, info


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
