"""The turbo equalizer block."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt

from ..dsp.arrays import Array
from ..dsp.config import Config
from ..dsp.equalizers.health import Health, judge
from ..dsp.equalizers.tracking import NOTHING
from ..dsp.equalizers.turbo import Algorithm, TurboEqualizer
from ..dsp.estimation.base import ChannelEstimate
from .base import BIT, SAMPLE
from .framed import FrameBlock
from .pool import WorkerPool
from .tags import dictionary, is_csi, read_estimate

_STATS = pmt.intern("stats")
_FAULT = pmt.intern("otfs_fault")
_MISSING = (
    "no channel-state tag is on the frame's first symbol. Put channel_estimator, fixed_channel "
    "or multipath_channel upstream, or tag each frame with otfs.csi_tag"
)
_MALFORMED = "the channel-state tag is malformed: build it with otfs.csi_tag"


class _Outcome(NamedTuple):
    """One frame's. Its `health` is judged only for a listener, and only without a fault."""

    bits: Array
    symbols: Array
    iterations: int
    fault: str | None
    health: Health | None


class turbo_equalizer(FrameBlock):
    """M·N tagged symbols to `cfg.info_bits` bits.

    Optional output 1 has the `cfg.data_symbols` equalized symbols. Message port `stats` gives a
    dictionary for each frame: `frame`, `iterations`, and the fields of `Health`. A frame that cannot
    be equalized gives zeros, a log line, an `otfs_fault` tag, and `fault` there.

    Args:
        cfg: the frame.
        algorithm: a symbol detector's name, or a subclass of `otfs.Estimator`.
        iterations: the most turbo iterations.
        workers: threads. The output does not depend on them.
        options: `early_stop`, `exact_decoder`, `refine`, and the detector's own.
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
        listening = self.has_listeners(_STATS)
        outcomes: list[_Outcome] = self._pool.first(
            lambda part: self._equalize(frames[part], tags[part], listening), len(frames)
        )
        for f, (_, _, iterations, fault, health) in enumerate(outcomes):
            number = self.frame_count + f
            if fault:
                self.complain(fault, f". Frame {number} gives zeros.")
                offset = self.nitems_written(0) + f * self._lengths[0]
                self.add_item_tag(0, offset, _FAULT, pmt.intern(fault))
            if listening and (fault or health):
                stats = health._asdict() if health else {"ok": False, "fault": fault}
                self.message_port_pub(
                    _STATS, dictionary(frame=number, iterations=iterations, **stats)
                )
        return [np.array([outcome[port] for outcome in outcomes]) for port in range(ports)]

    def _equalize(self, frames: Array, tags: list[list[Any]], judged: bool) -> list[_Outcome]:
        found = [self._channel_in(on_frame) for on_frame in tags]
        turbo = self.equalizer
        tracker = turbo.tracker(frames, [NOTHING if isinstance(c, str) else c for c in found])
        result = turbo.follow(tracker)
        for f, channel in enumerate(found):
            if isinstance(channel, str):
                result.faults[f] = channel
            elif channel.state.noise_var == 0 and not result.faults[f]:
                self.complain(
                    "noise_var is zero, so the noise is taken to be 60 dB under the signal"
                )
        healths = judge(turbo, tracker, result) if judged else [None] * len(frames)
        return list(
            map(_Outcome, result.bits, result.symbols, result.iterations, result.faults, healths)
        )

    def _channel_in(self, tags: list[Any]) -> ChannelEstimate | str:
        """A frame's channel, or why it has none."""
        for tag in tags:
            if is_csi(tag) and tag.offset % self._length == 0:
                return read_estimate(tag) or _MALFORMED
        return _MISSING
