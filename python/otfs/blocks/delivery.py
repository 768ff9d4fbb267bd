"""The end of a receive chain: PDUs and counters out."""

from typing import Any

import pmt

from ..dsp import checks
from ..dsp.arrays import Array
from ..dsp.link.counters import Counters, SenderCounters
from ..dsp.link.link import Link
from ..dsp.link.modes import Mode
from ..dsp.link.packets import Joiner
from ..dsp.link.reassembly import Pdu
from ..dsp.link.sealing import unseal
from ..dsp.link.senders import Place
from .base import BIT, Block
from .modes import ModeGatherer
from .tags import dictionary, pdu, read_fields, read_number

OUT = pmt.intern("out")
STATS = pmt.intern("stats")
_FRAME_TAG = "otfs_frame"
_PLACE_FIELDS = {"sample", "lost_samples", "frequency_offset", "tilt_db", "frequency_drift"}
_FRAMES_A_CALL = 16  # few enough that `stop` need not wait


def _place(fields: dict[str, Any]) -> Place | None:
    """Where a frame lay on the air, if its `fields` say."""
    if "sample" not in fields:
        return None
    sample = fields["sample"] + fields.get("lost_samples", 0)
    measured = (fields.get(key, 0.0) for key in ("frequency_offset", "tilt_db", "frequency_drift"))
    return Place(sample, *measured)


class PduSink(Block):
    """Rejoins frames into PDUs on port `out`, and gives its counters on port `stats`."""

    def __init__(self, link: Link, item: type) -> None:
        checks.instance("link", link, Link)
        super().__init__([item], [])
        self.link = link
        self.joiner = Joiner(link)
        self.message_port_register_out(OUT)
        self.message_port_register_out(STATS)

    @property
    def counters(self) -> Counters:
        """Frames detected, good, failed, missed and dropped, and other faults."""
        return self.joiner.counters

    @property
    def senders(self) -> dict[int, SenderCounters]:
        """Frames and PDUs that came and that were lost, for each sender of format 2 by its id."""
        return self.joiner.senders

    def summary(self) -> str:
        """The counters in one line, for a Function Probe."""
        return str(self.counters)

    def begin_stream(self) -> None:
        self.joiner.begin_stream()

    def stop(self) -> bool:
        if self.joiner.waiting:
            self.complain("the stream stopped before the last frame of a PDU")
        return super().stop()

    def deliver(self, body: bytes | None, fields: dict[str, Any], mode: Mode | None = None) -> None:
        """Take what `unseal` made of a frame. A PDU gets the `fields` of its last frame."""
        mode = mode or Mode(self.link)
        self.counters.interfered += "interference_db" in fields
        incomplete = self.counters.incomplete
        try:
            for whole in self.joiner.take(body, mode.format, _place(fields)):
                self._publish(whole, fields | {"mode": str(mode), "sequence": whole.sequence})
        except ValueError as error:
            self.complain("a frame with a malformed header was skipped", f": {error}")
        self.complain(
            "a PDU was lost with one of its frames", times=self.counters.incomplete - incomplete
        )

    def _publish(self, whole: Pdu, fields: dict[str, Any]) -> None:
        fields.pop("tilt_db", None)  # It serves the joiner alone.
        if whole.sender is not None:
            fields["sender"] = whole.sender
        self.message_port_pub(OUT, pdu(whole.data, **fields))

    def publish_counters(self) -> None:
        """Send the counters, if anything listens."""
        if self.has_listeners(STATS):
            self.message_port_pub(STATS, dictionary(**vars(self.counters)))


class deframer(PduSink):
    """Frames of information bits to PDUs on port `out`: checks the CRC and rejoins.

    A frame is of format 1 unless its first bit is tagged `otfs_mode`. Its `otfs_frame` tags become
    its metadata. One that they call a `false_alarm` is skipped.
    """

    def __init__(self, link: Link) -> None:
        super().__init__(link, BIT)
        self._gatherer = ModeGatherer(self, link, lambda mode: mode.config.info_bits)

    def begin_stream(self) -> None:
        super().begin_stream()
        self._gatherer.reset()

    def stop(self) -> bool:
        self._gatherer.report()
        return super().stop()

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        for mode, bits, tags in self._gatherer.take(inputs[0], _FRAMES_A_CALL):
            fields: dict[str, Any] = {}
            for _, key, value in tags:
                if str(key) == _FRAME_TAG:
                    fields |= read_fields(value)
            if pmt.is_false(fields.pop("false_alarm", pmt.PMT_F)):
                self.deliver(unseal(bits & BIT(1)), self._with_numbers(fields), mode)
                self.publish_counters()
        return 0

    def _with_numbers(self, fields: dict[str, Any]) -> dict[str, Any]:
        """`fields` with Python's numbers for the PMTs that `_place` reads."""
        for key in fields.keys() & _PLACE_FIELDS:
            try:
                read_number(fields[key])
                fields[key] = pmt.to_python(fields[key])
            except ValueError:
                del fields[key]
                self.counters.malformed += 1
                self.complain(f"an {_FRAME_TAG} tag's {key} is not a number, and was skipped")
        return fields
