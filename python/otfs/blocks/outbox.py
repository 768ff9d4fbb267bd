"""The start of a transmit chain: PDUs in, a bounded queue, and frames of bits."""

import collections
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import pmt

from ..dsp import checks
from ..dsp.arrays import Bits
from ..dsp.link.link import Link
from ..dsp.link.modes import Mode
from ..dsp.link.outgoing import Outgoing, longest_in, room_for
from .base import log
from .modes import read_mode
from .spool import SpoolBlock
from .tags import pdu, read_fields, read_pdu, read_time, time_value

MAX_QUEUE = 1 << 28  # bytes
FRAMES_A_CALL = 4  # enough to fill the output buffer
FRAMES_AHEAD = 128  # that `send` lets wait, so that a busy script does not starve the radio
POLL_SECONDS = 0.002
_LATE_SECONDS = 2.0  # A delay this long is a backlog, and no longer a burst of traffic.
_IN = pmt.intern("in")
_MODE = pmt.intern("mode")
_PACED = "otfs_paced"  # marks the PDUs of `send`


class Frame(NamedTuple):
    """A frame to send.

    Attributes:
        mode, bits: its mode and its information bits.
        when: the `tx_time` of the burst that it starts, or None.
        left: frames that its burst is sure to have from here on, this one included.
    """

    mode: Mode
    bits: Bits
    when: Any
    left: int


class _Waiting(NamedTuple):
    """A PDU in the queue.

    Attributes:
        since: when it came, or None if it may wait for any time.
        mode: its own, or None for the block's at the time that it leaves.
        room: the bytes that it counts for.
    """

    data: bytes
    when: Any
    since: float | None
    mode: Mode | None
    room: int


class PduSource(SpoolBlock):
    """Queues the PDUs of port `in`, and puts them into frames.

    Args:
        link, max_queue, max_latency, mode, sender: as in `transmitter`.
        output: the item type.
        burst_frames: None lets a burst go on while PDUs wait. Otherwise its length is settled as it
            starts: it takes waiting PDUs until it has this many frames. Format 2 takes more, so as
            to fill its frames.
    """

    def __init__(
        self,
        link: Link,
        output: type,
        max_queue: int,
        max_latency: float | None,
        mode: str | None,
        sender: int | None,
        burst_frames: int | None = None,
    ) -> None:
        checks.instance("link", link, Link)
        self.link = link
        self._max_queue = checks.whole("max_queue", max_queue, link.max_payload)
        self._burst_frames = burst_frames
        self._outgoing = Outgoing(link, sender)
        self.set_mode(mode)
        self.set_max_latency(max_latency)
        super().__init__([], output)
        self.dropped = self.malformed = 0
        self._queue: collections.deque[_Waiting] = collections.deque()
        self._bytes_in_queue = 0
        self._next_warning = _LATE_SECONDS
        self._running = False
        self.message_port_register_in(_IN)
        self.set_msg_handler(_IN, self.take)
        self.message_port_register_in(_MODE)
        self.set_msg_handler(_MODE, self.take_mode)

    @property
    def sender(self) -> int:
        """The id in frames of format 2."""
        return self._outgoing.sender

    @property
    def sent(self) -> int:
        """PDUs whose frames have all been made."""
        return self._outgoing.sent

    @property
    def queued_bytes(self) -> int:
        """What waits. Format 1 counts in whole frames."""
        return self._bytes_in_queue + self._outgoing.waiting_bytes

    def set_mode(self, mode: str | None) -> None:
        """Set the mode while running. PDUs that wait take it too, unless `send` gave them."""
        self.mode = Mode(self.link, mode)

    def take_mode(self, message: Any) -> None:
        """The handler of port `mode`."""
        self.mode = self._named_mode(message) or self.mode

    def set_max_latency(self, max_latency: float | None) -> None:
        """Set the bound on a PDU's wait while running."""
        self._max_latency = (
            None if max_latency is None else checks.positive("max_latency", max_latency)
        )

    def take(self, message: Any) -> None:
        """The handler of port `in`."""
        self._admit(message, time.monotonic())

    def rest(self, seconds: float) -> None:
        """Make no frames for a while. The wait of PDUs that come meanwhile counts from now."""
        now = time.monotonic()
        time.sleep(seconds)
        self._catch_up(now)

    def _catch_up(self, since: float) -> None:
        """Take the messages that the scheduler has not handed over yet."""
        for message in self.unhandled(_MODE):
            self.take_mode(message)
        for message in self.unhandled(_IN):
            self._admit(message, since)

    def _admit(self, message: Any, since: float) -> None:
        try:
            metadata, data = read_pdu(message)
            checks.whole("its length", len(data), 0, self.link.max_pdu)
            fields = read_fields(metadata)
            when = time_value(*read_time(fields["tx_time"])) if "tx_time" in fields else None
        except ValueError as error:
            self.malformed += 1
            self.complain("a message, or its tx_time, is malformed and was skipped", f": {error}")
            return
        mode = self._own_mode(fields)
        room = room_for(len(data), mode or self.mode)
        self._review_delay()
        if self.queued_bytes + room > self._max_queue:
            self.dropped += 1
            self.complain(
                "PDUs come faster than they can be sent, and one was dropped",
                f": {self.queued_bytes} bytes are waiting. Slow the source, or raise max_queue.",
            )
            return
        patient = when is not None or _PACED in fields
        self._bytes_in_queue += room
        self._queue.append(_Waiting(data, when, None if patient else since, mode, room))

    def send(self, data: bytes, **metadata: Any) -> None:
        """Send a PDU from a script. While the flowgraph runs, this waits for a long queue to drain."""
        mode = self._own_mode(metadata) or self.mode
        checks.whole("a PDU's length", len(data), 0, longest_in(self._max_queue, mode))
        while self._running and not self._has_room_for(room_for(len(data), mode), mode):
            time.sleep(POLL_SECONDS)
        self.enqueue(_IN, pdu(bytes(data), **metadata | {_PACED: True, "mode": str(mode)}))

    def finish(self) -> None:
        """Say from a script that no more PDUs will come, so that the flowgraph ends after the last."""
        self.enqueue(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))

    def start(self) -> bool:
        self._running = True
        return super().start()

    def stop(self) -> bool:
        self._running = False
        if self.queued_bytes:
            self.complain("stopped with PDUs still to send", f": {self.queued_bytes} bytes")
        return super().stop()

    def frame_seconds(self) -> float:
        """A frame's airtime, or 0 if that is not known."""
        return 0.0

    def seconds_ahead(self) -> float:
        """How long a PDU that leaves the queue now has yet to wait, as far as that is known."""
        return 0.0

    def next_frames(self) -> Iterator[Frame]:
        """A few frames, or none if no PDU waits."""
        self._catch_up(time.monotonic())
        for _ in range(FRAMES_A_CALL):
            if (frame := self._next_frame()) is None:
                return
            yield frame

    def _own_mode(self, metadata: dict[str, Any]) -> Mode | None:
        return self._named_mode(metadata["mode"]) if "mode" in metadata else None

    def _named_mode(self, value: Any) -> Mode | None:
        try:
            return read_mode(self.link, value)
        except ValueError as error:
            self.complain("a message names no usable mode", f", so {self.mode} is kept: {error}")
            return None

    def _next_frame(self) -> Frame | None:
        when = None
        if not self._outgoing.waiting:
            self._review_delay()
            if not self._queue:
                return None
            when = self._queue[0].when
            packed = self._next_mode().format == 2
            self._add_next()
            if self._burst_frames:
                self._top_up(FRAMES_AHEAD if packed else self._burst_frames)
        if self._burst_frames is None:
            self._top_up(2)  # The second says that the first is full, and that the burst goes on.
        left = self._outgoing.waiting
        return Frame(*self._outgoing.pop(), when, left)

    def _top_up(self, frames: int) -> None:
        """Add PDUs to the burst until it has so many frames to come. A timed PDU starts its own."""
        while self._outgoing.waiting < frames:
            self._review_delay()
            if not self._queue or self._queue[0].when is not None:
                return
            self._add_next()

    def _next_mode(self) -> Mode:
        return self._queue[0].mode or self.mode

    def _add_next(self) -> None:
        mode = self._next_mode()
        self._outgoing.add(self._pop(), mode)

    def _pop(self) -> bytes:
        waiting = self._queue.popleft()
        self._bytes_in_queue -= waiting.room
        return waiting.data

    def _review_delay(self) -> None:
        """Drop the oldest PDUs while they would go out too late. With no bound, warn of them.

        A PDU's own airtime counts, up to half the bound. So it is a long PDU that is dropped, and
        not the ping or the acknowledgement that it would have made late.
        """
        while self._queue and (since := self._queue[0].since) is not None:
            delay = time.monotonic() - since + self.seconds_ahead()
            if self._max_latency is None:
                self._warn_of(delay)
                return
            frames = self._queue[0].room / self._next_mode().max_payload
            delay += min(frames * self.frame_seconds(), self._max_latency / 2)
            if delay <= self._max_latency:
                return
            self._pop()
            self.dropped += 1
            self.complain(
                "PDUs come faster than they can be sent, and a late one was dropped",
                f": it would have taken {delay:.3g} s. Slow the source, or raise max_latency.",
            )

    def _warn_of(self, delay: float) -> None:
        """Log a backlog as it begins, and each time that it has doubled."""
        if delay < _LATE_SECONDS / 2:
            self._next_warning = _LATE_SECONDS
        elif delay > self._next_warning:
            self._next_warning = 2 * delay
            log.warning(
                "%s: PDUs come faster than they can be sent, and now wait %.1f s. "
                "Slow the source, or bound the delay with max_latency.",
                self.name(),
                delay,
            )

    def _has_room_for(self, room: int, mode: Mode) -> bool:
        unhandled = self.gateway.nmsgs(_IN)
        if self.queued_bytes + (unhandled + 1) * room > self._max_queue:
            return False
        ahead = unhandled * min(room, mode.max_payload) + self._bytes_in_queue
        frames = ahead // mode.max_payload
        if self._max_latency is None:
            return bool(frames <= FRAMES_AHEAD)
        return frames == 0 and self.seconds_ahead() <= self._max_latency
