"""The link's receiver."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt

from ..dsp.arrays import Array
from ..dsp.equalizers.turbo import Algorithm
from ..dsp.estimation.base import ChannelEstimator, Pilots
from ..dsp.link.detector import FrameDetector
from ..dsp.link.diagnosis import diagnose
from ..dsp.link.equalizer import LinkEqualizer
from ..dsp.link.link import Link
from ..dsp.link.reception import Reception
from ..dsp.link.symptoms import Symptoms
from ..dsp.sync.search import Sighting
from .base import SAMPLE
from .clock import RadioClock
from .delivery import PduSink
from .metadata import frame_fields
from .pool import WorkerPool
from .tags import pdu

_SYMBOLS = pmt.intern("symbols")
_RESPONSE = pmt.intern("response")
_FEWEST_FRAMES = 4  # that a worker is offered in a call, so that its batch can grow
_BATCHES_A_WORKER = 2  # in a call, so that little of it goes on starting and on the last to finish
_FRAMES_A_PIECE = 30  # With half as many, workers spend their gain on waiting for Python's lock.
_BACKLOG = 1 << 20  # samples that may wait before frames are dropped; the buffer holds twice this
_PATIENCE = 1 << 21  # samples without a good frame before the receiver says why


class receiver(PduSink):
    """Samples from a radio to PDUs on port `out`.

    Port `stats` gives the counters. Ports `symbols` and `response` give each frame's equalized
    symbols and delay-Doppler response, as PDUs that the Qt sinks take.

    Args:
        link: the transmitter's.
        algorithm, iterations, workers, options: as in `turbo_equalizer`.
        sample_rate: in Hz, for the metadata and to notice a radio that took another rate.
        realtime: drop frames rather than hold up the source. None does so for a source whose tags
            are a radio's.
        channel_estimator: a subclass of `otfs.ChannelEstimator`; None is the usual one.
        radio_rate: the radio's own rate, if a resampler brings its samples to `sample_rate`.
        remove_interference: take tones, narrowband signals and bursts out of each frame.
    """

    def __init__(
        self,
        link: Link,
        algorithm: Algorithm = "ep",
        iterations: int = 6,
        workers: int = 1,
        sample_rate: float | None = None,
        realtime: bool | None = None,
        channel_estimator: Callable[[Pilots], ChannelEstimator] | None = None,
        radio_rate: float | None = None,
        remove_interference: bool = True,
        **options: Any,
    ) -> None:
        super().__init__(link, SAMPLE)
        self.equalizer = LinkEqualizer(link, algorithm, iterations, channel_estimator, **options)
        self.realtime = realtime
        self._remove_interference = remove_interference
        self._clock = RadioClock(self, link.samples_per_symbol, sample_rate, radio_rate)
        self._pool = WorkerPool(workers, link.frame_symbols)
        self._backlog = max(_BACKLOG, 4 * link.frame_samples)
        self.ask_for_buffers(1, self._backlog)
        self.message_port_register_out(_SYMBOLS)
        self.message_port_register_out(_RESPONSE)
        self.begin_stream()
        self._detector.warm_up()
        self.equalizer.warm_up()

    def set_iterations(self, iterations: int) -> None:
        """Set the most turbo iterations while running."""
        self.equalizer.set_iterations(iterations)

    def set_sample_rate(self, sample_rate: float | None, radio_rate: float | None = None) -> None:
        """Set both rates while running."""
        self._clock.set_rates(sample_rate, radio_rate)

    def begin_stream(self) -> None:
        super().begin_stream()
        self._detector = FrameDetector(self.link, self._remove_interference)
        self._forget_symptoms()
        self._clock.begin_stream()
        self._behind = False

    def stop(self) -> bool:
        self._pool.close()
        if self._symptoms.samples and not self.counters.good:
            self._diagnose()
        return super().stop()

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        before = copy.copy(self.counters)
        samples = self._take(inputs[0])
        if self._behind:
            self._drop(len(self._detector.search(samples)))
        else:
            sightings = map(self._detector.search, self._pieces(samples))
            for frame in filter(None, self._pool.all(self._receive, sightings)):
                self._hand_on(frame)
            self._watch(samples, decoded=self.counters.good > before.good)
        if self.counters != before:
            self.publish_counters()
        self.consume(0, len(samples))
        return 0

    def _take(self, waiting: Array) -> Array:
        """The samples for this call, with their tags read. Decides whether we are behind a radio."""
        live = self._clock.radio if self.realtime is None else self.realtime
        self._behind = live and len(waiting) > self._backlog // (2 if self._behind else 1)
        pool = self._pool
        batch = pool.largest_batch if self._behind else max(pool.batch, _FEWEST_FRAMES)
        batches = 1 if pool.workers == 1 else _BATCHES_A_WORKER * pool.workers
        samples = waiting[: batches * batch * self.link.frame_samples]
        overflows, malformed = self._clock.follow(len(samples))
        self.counters.overflows += overflows
        self.counters.malformed += malformed
        return samples

    def _pieces(self, samples: Array) -> list[Array]:
        """A call's samples in pieces, for the workers to search in turn."""
        if self._pool.workers == 1:
            return [samples]
        frames = -(-len(samples) // self.link.frame_samples)
        pieces = max(self._pool.workers, frames // _FRAMES_A_PIECE)
        return np.array_split(samples, min(pieces, max(frames, 1)))

    def _receive(self, sightings: Sequence[Sighting]) -> list[Reception | None]:
        """A worker's share: all that is done to a frame once it is found."""
        return self.equalizer.receive([self._detector.capture(found) for found in sightings])

    def _drop(self, frames: int) -> None:
        self.joiner.drop(frames)
        self.complain(
            "cannot keep up with the radio, and is dropping frames",
            ": lower the sample rate, or raise workers",
            frames,
        )

    def _hand_on(self, frame: Reception) -> None:
        if frame.body is None:
            self._symptoms.note_failure(frame)
        fields = self._clock.describe(frame.capture, frame.capture.offset)
        rate = self._clock.rate
        fields |= frame_fields(self, frame, rate and rate / self.link.samples_per_symbol)
        self.deliver(frame.body, fields, frame.mode)
        if self.has_listeners(_SYMBOLS) or self.has_listeners(_RESPONSE):
            sharp = self.equalizer.sharpened(frame)
            self.message_port_pub(_SYMBOLS, pdu(sharp.symbols, **fields))
            self.message_port_pub(_RESPONSE, pdu(sharp.response(), **fields))

    def _watch(self, samples: Array, decoded: bool) -> None:
        """Say why, when nothing has decoded for long."""
        if decoded:
            self._forget_symptoms()
            return
        self._symptoms.look_at(samples)
        if self._symptoms.samples > _PATIENCE:
            self._diagnose()

    def _diagnose(self) -> None:
        cause, advice = diagnose(self._symptoms, self.equalizer)
        self.complain(f"nothing decodes: {cause}", f": {advice}.")
        self._forget_symptoms()

    def _forget_symptoms(self) -> None:
        self._symptoms = Symptoms(self.link)
        self._detector.heard = self._symptoms.heard
