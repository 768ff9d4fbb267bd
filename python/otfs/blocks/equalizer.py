"""The turbo equalizer block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..dsp.arrays import Array
from ..dsp.channel.paths import channel_state
from ..dsp.channel.state import State
from ..dsp.config import Config
from ..dsp.equalizers.turbo import Algorithm, TurboEqualizer
from .base import BIT, SAMPLE
from .framed import FrameBlock
from .pool import WorkerPool
from .tags import dictionary, is_csi, read_csi

_STATS = pmt.intern("stats")
_FAULT = pmt.intern("otfs_fault")
_NO_CHANNEL = channel_state(0, 0, 0)
_MISSING = (
    "no channel-state tag is on the frame's first symbol. Put multipath_channel upstream, or tag "
    "each frame with otfs.csi_tag; on a radio, use otfs.receiver"
)
_MALFORMED = "the channel-state tag is malformed: build it with otfs.csi_tag"


class turbo_equalizer(FrameBlock):
    """M·N tagged symbols to `cfg.info_bits` bits.

    Optional output 1 has the equalized symbols, and message port `stats` a dictionary for each
    frame. A frame that cannot be equalized gives zeros, a log line and an `otfs_fault` tag.

    Args:
        cfg: the frame.
        algorithm: a symbol detector's name, or a subclass of `otfs.Estimator`.
        iterations: the most turbo iterations.
        workers: threads. The output does not depend on them.
        options: `early_stop`, `exact_decoder`, and the detector's own.
    """

    def __init__(
        self,
        cfg: Config,
        algorithm: Algorithm = "di-s-mmse",
        iterations: int = 5,
        workers: int = 1,
        **options: Any,
    ) -> None:
        self.equalizer = TurboEqualizer(cfg, algorithm, iterations, **options)
        self._pool = WorkerPool(workers, cfg.symbols)
        super().__init__((SAMPLE, cfg.symbols), (BIT, cfg.info_bits), (SAMPLE, cfg.data_symbols))
        self.message_port_register_out(_STATS)
        self.ask_for_buffers(self._room, 4 * self._pool.workers * self._pool.largest_batch)
        self.equalizer.warm_up()

    def set_iterations(self, iterations: int) -> None:
        """Set the most turbo iterations while running."""
        self.equalizer.set_iterations(iterations)

    def stop(self) -> bool:
        self._pool.close()
        return super().stop()

    def passes_on(self, tag: Any) -> bool:
        return not is_csi(tag)

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        tags = self.frame_tags(len(frames))
        results = self._pool.first(
            lambda part: self._equalize(frames[part], tags[part]), len(frames)
        )
        listening = self.has_listeners(_STATS)
        for f, (*_, iterations, expected_errors, noise, fault) in enumerate(results):
            number = self.frame_count + f
            if fault:
                self.complain(fault, f". Frame {number} gives zeros.")
                offset = self.nitems_written(0) + f * self._lengths[0]
                self.add_item_tag(0, offset, _FAULT, pmt.intern(fault))
            if listening:
                quality = {"sinr_db": -10 * np.log10(noise), "expected_errors": expected_errors}
                stats = {"fault": fault} if fault else quality
                self.message_port_pub(
                    _STATS, dictionary(frame=number, ok=not fault, iterations=iterations, **stats)
                )
        return [np.array([result[port] for result in results]) for port in range(ports)]

    def _equalize(self, frames: Array, tags: list[list[Any]]) -> list[tuple[Any, ...]]:
        """The fields of `Equalized`, frame by frame."""
        found = [self._state_in(on_frame) for on_frame in tags]
        result = self.equalizer.equalize(
            frames, [_NO_CHANNEL if isinstance(s, str) else s for s in found]
        )
        for f, state in enumerate(found):
            if isinstance(state, str):
                result.faults[f] = state
            elif state.noise_var == 0:
                self.complain(
                    "noise_var is zero, so the noise is taken to be 60 dB under the signal"
                )
        return list(zip(*result, strict=True))

    def _state_in(self, tags: list[Any]) -> State | str:
        """A frame's channel state, or why it has none."""
        for tag in tags:
            if is_csi(tag) and tag.offset % self._length == 0:
                return read_csi(tag) or _MALFORMED
        return _MISSING
