"""Mapper, demapper, modulator and demodulator blocks."""

from collections.abc import Sequence

import numpy as np

from ..dsp import checks, modem
from ..dsp.arrays import Array
from ..dsp.config import Config
from ..dsp.equalizers.frames import NOISE_FLOOR
from .base import BIT, LLR, SAMPLE, checked_config
from .framed import FrameBlock
from .tags import is_csi, read_csi


class mapper(FrameBlock):
    """`cfg.coded_bits` bits to M·N Gray-coded symbols of unit mean energy, with any pilot and guard."""

    def __init__(self, cfg: Config) -> None:
        self.cfg = checked_config(cfg)
        super().__init__((BIT, cfg.coded_bits), (SAMPLE, cfg.symbols))
        self.prepare()

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        return [self.cfg.with_pilot(self.cfg.constellation.map(self.checked_bits(frames)))]


class demapper(FrameBlock):
    """M·N symbols in Gaussian noise to exact LLRs, log P(0)/P(1). It does not equalize.

    A pilot and its guard are skipped.

    Args:
        cfg: the frame.
        noise_var: the noise variance. None follows the channel-state tags, and is 1 until the first.
    """

    def __init__(self, cfg: Config, noise_var: float | None = None) -> None:
        self.cfg = checked_config(cfg)
        super().__init__((SAMPLE, cfg.symbols), (LLR, cfg.coded_bits))
        self._reads_tags, self._tagged = True, 1.0
        self.set_noise_var(noise_var)
        self.prepare()

    def set_noise_var(self, noise_var: float | None) -> None:
        """Set the noise variance while running."""
        self.noise_var = None if noise_var is None else checks.number("noise_var", noise_var, 0)

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        noise = np.empty((len(frames), 1), np.float32)
        for f, tags in enumerate(self.frame_tags(len(frames))):
            for state in map(read_csi, filter(is_csi, tags)):
                if state is None or not 0 <= state.noise_var < np.inf:
                    self.complain(
                        "a malformed channel-state tag was skipped: build it with otfs.csi_tag"
                    )
                else:
                    self._tagged = state.noise_var
            noise[f] = max(self._tagged if self.noise_var is None else self.noise_var, NOISE_FLOOR)
        data = self.cfg.data_of(frames)
        return [self.cfg.constellation.demap(self.checked_numbers(data, np.isfinite(data)), noise)]


class modulator(FrameBlock):
    """M·N delay-Doppler symbols to `cfg.samples` samples. Symbol m + M·n is at delay m, Doppler n."""

    def __init__(self, cfg: Config) -> None:
        self.cfg = checked_config(cfg)
        super().__init__((SAMPLE, cfg.symbols), (SAMPLE, cfg.samples))
        self.prepare()

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        return [modem.modulate(self.cfg, frames)]


class demodulator(FrameBlock):
    """`cfg.samples` samples to M·N symbols. A tag on a frame's first sample moves to its first symbol."""

    def __init__(self, cfg: Config) -> None:
        self.cfg = checked_config(cfg)
        super().__init__((SAMPLE, cfg.samples), (SAMPLE, cfg.symbols))
        self.prepare()

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        return [modem.demodulate(self.cfg, frames)]
