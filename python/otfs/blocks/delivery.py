"""The end of a receive chain: PDUs and counters out."""

from typing import Any

import pmt

from ..dsp import checks
from ..dsp.link.link import Link
from ..dsp.link.packets import Counters, Joiner
from .base import Block
from .tags import dictionary, pdu

OUT, STATS = pmt.intern("out"), pmt.intern("stats")


class PduSink(Block):
    """Rejoins frames into PDUs on port `out`, and gives its counters on port `stats`."""

    def __init__(self, link: Link, item: type) -> None:
        checks.instance("link", link, Link)
        super().__init__([item], [])
        self.link, self.joiner = link, Joiner(link)
        self.message_port_register_out(OUT)
        self.message_port_register_out(STATS)

    @property
    def counters(self) -> Counters:
        """Frames detected, good, failed, missed and dropped, and other faults."""
        return self.joiner.counters

    def summary(self) -> str:
        """The counters in one line, for a Function Probe."""
        return str(self.counters)

    def stop(self) -> bool:
        if self.joiner.waiting:
            self.complain("the stream stopped before the last frame of a PDU")
        return super().stop()

    def deliver(self, body: bytes | None, fields: dict[str, Any]) -> None:
        """Take what `unseal` made of a frame. A PDU gets the `fields` of its last frame."""
        incomplete = self.counters.incomplete
        try:
            if whole := self.joiner.add(body):
                self.message_port_pub(OUT, pdu(whole[1], **fields | {"sequence": whole[0]}))
        except ValueError as error:
            self.complain("a frame with a malformed header was skipped", f": {error}")
        self.complain(
            "a PDU was lost with one of its frames", times=self.counters.incomplete - incomplete
        )

    def publish_counters(self) -> None:
        """Send the counters, if anything listens."""
        if self.has_listeners(STATS):
            self.message_port_pub(STATS, dictionary(**vars(self.counters)))
