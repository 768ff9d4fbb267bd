"""The link's receiver."""

import copy
from typing import Any

import pmt

from ..dsp.arrays import Array
from ..dsp.equalizers.turbo import Algorithm
from ..dsp.link.detector import FrameDetector
from ..dsp.link.diagnosis import Symptoms
from ..dsp.link.equalizer import LinkEqualizer, Reception
from ..dsp.link.link import Link
from .base import SAMPLE
from .clock import RadioClock
from .crew import Crew
from .delivery import PduSink
from .tags import pdu

_SYMBOLS, _RESPONSE = pmt.intern("symbols"), pmt.intern("response")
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
            name a radio.
    """

    def __init__(
        self,
        link: Link,
        algorithm: Algorithm = "ep",
        iterations: int = 6,
        workers: int = 1,
        sample_rate: float | None = None,
        realtime: bool | None = None,
        **options: Any,
    ) -> None:
        super().__init__(link, SAMPLE)
        self.equalizer = LinkEqualizer(link, algorithm, iterations, **options)
        self.realtime, self._sample_rate = realtime, sample_rate
        self._crew = Crew(workers, link.frame_symbols)
        self._backlog = max(_BACKLOG, 4 * link.frame_samples)
        self.ask_for_buffers(1, self._backlog)
        self.message_port_register_out(_SYMBOLS)
        self.message_port_register_out(_RESPONSE)
        self.begin_stream()
        self._detector.warm_up()
        self.equalizer.warm_up()

    def set_iterations(self, iterations: int) -> None:
        """Set the most turbo iterations while running."""
        self.equalizer.turbo.set_iterations(iterations)

    def begin_stream(self) -> None:
        self._detector, self._symptoms = FrameDetector(self.link), Symptoms()
        self._clock = RadioClock(self, self._sample_rate, self.link.samples_per_symbol)
        self._behind = False

    def stop(self) -> bool:
        self._crew.dismiss()
        if self._symptoms.samples and not self.counters.good:
            self._diagnose()
        return super().stop()

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        crew, before = self._crew, copy.copy(self.counters)
        live = self._clock.radio if self.realtime is None else self.realtime
        self._behind = live and len(inputs[0]) > self._backlog // (2 if self._behind else 1)
        frames = crew.workers * (crew.largest_batch if self._behind else max(crew.batch, 4))
        samples = inputs[0][: frames * self.link.frame_samples]
        overflows, malformed = self._clock.follow(len(samples))
        self.counters.overflows += overflows
        self.counters.malformed += malformed

        captures, good = self._detector.push(samples), self.counters.good
        if self._behind:
            self.joiner.drop(len(captures))
            self.complain(
                "cannot keep up with the radio, and is dropping frames",
                ": lower the sample rate, or raise workers",
                len(captures),
            )
        else:
            for frame in filter(None, crew.all(self.equalizer.receive, captures)):
                self._hand_on(frame)
        if self.counters.good > good:
            self._symptoms = Symptoms()
        elif not self._behind:
            self._symptoms.look_at(samples)
        if self._symptoms.samples > _PATIENCE:
            self._diagnose()
        if self.counters != before:
            self.publish_counters()
        self.consume(0, len(samples))
        return 0

    def _hand_on(self, frame: Reception) -> None:
        if frame.paths.capture.mirrored and frame.body:
            self.complain("I and Q are swapped in the input; the receiver swaps them back")
        self._symptoms.failed += frame.body is None
        fields = self._clock.describe(frame.paths.capture, frame.paths.offset)
        fields |= {"snr_db": frame.paths.snr_db, "iterations": frame.iterations}
        self.deliver(frame.body, fields)
        if self.has_listeners(_SYMBOLS) or self.has_listeners(_RESPONSE):
            self.message_port_pub(_SYMBOLS, pdu(self.equalizer.sharpen(frame), **fields))
            self.message_port_pub(_RESPONSE, pdu(frame.paths.response(self.link), **fields))

    def _diagnose(self) -> None:
        cause, advice = self._symptoms.diagnosis()
        self.complain(f"nothing decodes: {cause}", f": {advice}.")
        self._symptoms = Symptoms()
