"""The turbo equalizer block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..dsp.arrays import Array
from ..dsp.channel.paths import ChannelState, channel_state
from ..dsp.config import Config
from ..dsp.equalizers.turbo import Algorithm, Equalized, TurboEqualizer
from .base import BIT, SAMPLE
from .crew import Crew
from .framed import FrameBlock
from .tags import dictionary, is_csi, read_csi

_STATS, _FAULT = pmt.intern("stats"), pmt.intern("otfs_fault")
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
        algorithm: an estimator's name, or a subclass of `otfs.Estimator`.
        iterations: the most turbo iterations.
        workers: threads. The output does not depend on them.
        options: `early_stop`, `exact_decoder`, and the estimator's own.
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
        self._crew = Crew(workers, cfg.symbols)
        super().__init__((SAMPLE, cfg.symbols), (BIT, cfg.info_bits), (SAMPLE, cfg.symbols))
        self.message_port_register_out(_STATS)
        self.ask_for_buffers(self._room, max(self._at_once, 2 * self._crew.workers))
        self.equalizer.warm_up()

    def set_iterations(self, iterations: int) -> None:
        """Set the most turbo iterations while running."""
        self.equalizer.set_iterations(iterations)

    def stop(self) -> bool:
        self._crew.dismiss()
        return super().stop()

    def passes_on(self, tag: Any) -> bool:
        return not is_csi(tag)

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        tags = self.frame_tags(min(len(frames), self._crew.allowance))
        batches = self._crew.share(lambda part: self._equalize(frames[part], tags[part]), len(tags))
        first = 0
        for result, states in batches:
            self._report(first, result, states)
            first += len(states)
        return [np.concatenate([result[port] for result, _ in batches]) for port in range(ports)]

    def _equalize(
        self, frames: Array, tags: list[list[Any]]
    ) -> tuple[Equalized, list[ChannelState]]:
        found = [
            next((t for t in on if t.offset % self._length == 0 and is_csi(t)), None) for on in tags
        ]
        read = [tag and read_csi(tag) for tag in found]
        states = [state or _NO_CHANNEL for state in read]
        result = self.equalizer.equalize(frames, states)
        for f, state in enumerate(read):
            if state is None:
                result.faults[f] = _MALFORMED if found[f] else _MISSING
        return result, states

    def _report(self, first: int, result: Equalized, states: list[ChannelState]) -> None:
        listening = self.has_listeners(_STATS)
        for f, (fault, state) in enumerate(zip(result.faults, states, strict=True)):
            number = self.frame_count + first + f
            if fault:
                self.complain(fault, f". Frame {number} gives zeros.")
                offset = self.nitems_written(0) + (first + f) * self._lengths[0]
                self.add_item_tag(0, offset, _FAULT, pmt.intern(fault))
            elif state.noise_var == 0:
                self.complain(
                    "noise_var is zero, so the noise is taken to be 60 dB under the signal"
                )
            if listening:
                stats: dict[str, Any] = {
                    "frame": number,
                    "ok": not fault,
                    "iterations": result.iterations[f],
                }
                if fault:
                    stats["fault"] = fault
                else:
                    stats |= {
                        "sinr_db": -10 * np.log10(result.noise[f]),
                        "expected_errors": result.doubt[f],
                    }
                self.message_port_pub(_STATS, dictionary(**stats))
