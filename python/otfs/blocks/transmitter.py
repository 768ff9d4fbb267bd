"""The link's transmitter, whole and in stages."""

import collections
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pmt

from ..dsp import checks, modem
from ..dsp.arrays import Array
from ..dsp.link.link import Link
from ..dsp.link.packets import Splitter, fragments
from ..dsp.link.waveform import PulseShaper, build_frames, lone_burst
from .base import BIT, SAMPLE
from .gather import Gatherer
from .spool import SpoolBlock, Tags
from .tags import pdu, read_fields, read_pdu, read_time, time_value

_IN, _SOB, _EOB, _TIME, _MORE = map(pmt.intern, ("in", "tx_sob", "tx_eob", "tx_time", "otfs_more"))
_MAX_QUEUE = 1 << 28  # bytes
_FRAMES_A_CALL = 4  # enough to fill the output buffer
_FRAMES_AHEAD = 128  # that `send` lets wait, so that a busy script does not starve the radio
_POLL_SECONDS = 0.002


class _Frame(NamedTuple):
    """A frame to send. `more` says that the next one follows it in the same burst."""

    bits: Array
    when: Any
    more: bool
    left_in_pdu: int  # frames, this one included


class _PduSource(SpoolBlock):
    """Queues the PDUs of port `in`, and cuts them into frames."""

    def __init__(self, link: Link, output: type, max_queue: int, join_pdus: bool = True) -> None:
        checks.instance("link", link, Link)
        self.link, self._join_pdus = link, join_pdus
        self._max_queue = checks.whole("max_queue", max_queue, link.max_payload)
        super().__init__([], output)
        self.sent = self.dropped = self.malformed = self.queued_bytes = 0
        self._queue: collections.deque[tuple[bytes, Any]] = collections.deque()
        self._frames, self._running = self._cut(Splitter(link)), False
        self.message_port_register_in(_IN)
        self.set_msg_handler(_IN, self.take)

    def take(self, message: Any) -> None:
        """The handler of port `in`."""
        try:
            fields, data = read_pdu(message)
            checks.whole("its length", len(data), 0, self.link.max_pdu)
            when = read_fields(fields).get("tx_time")
            when = when if when is None else time_value(*read_time(when))
        except ValueError as error:
            self.malformed += 1
            self.complain("a message, or its tx_time, is malformed and was skipped", f": {error}")
            return
        if self.queued_bytes + self._room_for(data) > self._max_queue:
            self.dropped += 1
            self.complain(
                "PDUs come faster than they can be sent, and one was dropped",
                f": {self.queued_bytes} bytes are waiting. Slow the source, or raise max_queue.",
            )
            return
        self.queued_bytes += self._room_for(data)
        self._queue.append((data, when))

    def send(self, data: bytes, **metadata: Any) -> None:
        """Send a PDU from a script. While the flowgraph runs, this waits for a full queue to drain."""
        checks.whole("a PDU's length", len(data), 0, min(self.link.max_pdu, self._max_queue))
        room = min(_FRAMES_AHEAD * self.link.max_payload, self._max_queue - self._room_for(data))
        while self._running and (
            self.queued_bytes > room or self.gateway.nmsgs(_IN) > _FRAMES_AHEAD
        ):
            time.sleep(_POLL_SECONDS)
        self.gateway._post(_IN, pdu(bytes(data), **metadata))

    def finish(self) -> None:
        """Say from a script that no more PDUs will come, so that the flowgraph ends after the last."""
        self.gateway._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))

    def start(self) -> bool:
        self._running = True
        return super().start()

    def stop(self) -> bool:
        self._running = False
        if self.queued_bytes:
            self.complain("stopped with PDUs still to send", f": {self.queued_bytes} bytes")
        return super().stop()

    def next_frames(self) -> list[_Frame]:
        """A few frames, or none if no PDU waits."""
        for message in self.unhandled(_IN):
            self.take(message)
        frames: list[_Frame] = []
        while self._queue and len(frames) < _FRAMES_A_CALL:
            frames.append(next(self._frames))
        return frames

    def _room_for(self, data: bytes) -> int:
        return fragments(self.link, len(data)) * self.link.max_payload

    def _cut(self, splitter: Splitter) -> Iterator[_Frame]:
        while True:
            data, when = self._queue[0]
            left = fragments(self.link, len(data))
            for bits in splitter.split(data):
                self.queued_bytes -= self.link.max_payload
                if left == 1:
                    self._queue.popleft()
                    self.sent += 1
                follows = self._join_pdus and bool(self._queue) and self._queue[0][1] is None
                yield _Frame(bits, when, left > 1 or follows, left)
                when, left = None, left - 1


class _Bursts:
    """Turns data symbols into samples with the tags of a UHD sink."""

    def __init__(self, link: Link) -> None:
        self._link, self._shaper, self.open = link, PulseShaper(link), False

    def frame(self, symbols: Array, when: Any, more: bool) -> tuple[Array, Tags]:
        """One frame's samples and tags."""
        samples = self._shaper.shape(build_frames(self._link, symbols[None])[0], not more)
        tags: Tags = [] if self.open else [(0, _SOB, pmt.PMT_T)]
        if when is not None and not self.open:
            tags.append((0, _TIME, when))
        if not more:
            tags.append((len(samples) - 1, _EOB, pmt.PMT_T))
        self.open = more
        return samples, tags


class transmitter(_PduSource):
    """PDUs of bytes on port `in` to bursts of samples for a radio.

    Frames go back to back while PDUs wait. A PDU with `tx_time` in its metadata starts a burst.

    Args:
        link: the frame.
        length_tag: also tag each burst's length under this name. Each PDU is then its own burst.
        max_queue: bytes that may wait, counted in whole frames. PDUs beyond it are dropped aloud.

    Attributes:
        sent, dropped, malformed: counts of messages.
        queued_bytes: what waits, for a producer that paces itself.
    """

    def __init__(self, link: Link, length_tag: str = "", max_queue: int = _MAX_QUEUE) -> None:
        if not isinstance(length_tag, str):
            raise ValueError(
                f'length_tag must be a tag\'s name, or "" for none; not {length_tag!r}'
            )
        super().__init__(link, SAMPLE, max_queue, join_pdus=not length_tag)
        self._length_tag, self._bursts = length_tag, _Bursts(link)
        lone_burst(link, np.zeros(link.config.info_bits, BIT))  # compiles before samples flow

    def refill(self, inputs: list[Array]) -> None:
        for frame in self.next_frames():
            starts, symbols = not self._bursts.open, modem.map_bits(self.link.config, frame.bits)
            samples, tags = self._bursts.frame(symbols, frame.when, frame.more)
            if starts and self._length_tag:
                length = frame.left_in_pdu * self.link.frame_samples + self.link.tail_samples
                tags.append((0, pmt.intern(self._length_tag), pmt.from_long(length)))
            self.spool(samples, tags)


class framer(_PduSource):
    """PDUs on port `in` to frames of `link.config.info_bits` bits: header, CRC and scrambling.

    A frame's first bit is tagged `otfs_more` if its burst goes on, and `tx_time` if its PDU was.
    """

    def __init__(self, link: Link, max_queue: int = _MAX_QUEUE) -> None:
        super().__init__(link, BIT, max_queue)

    def refill(self, inputs: list[Array]) -> None:
        for frame in self.next_frames():
            tags: Tags = [(0, _MORE, pmt.PMT_T)] if frame.more else []
            self.spool(frame.bits, tags if frame.when is None else [*tags, (0, _TIME, frame.when)])


class burst_modulator(SpoolBlock):
    """Frames of `link.config.symbols` symbols to samples: pilots, pulse shaping and burst tags.

    A frame ends its burst unless it is tagged `otfs_more`.
    """

    def __init__(self, link: Link) -> None:
        checks.instance("link", link, Link)
        super().__init__([SAMPLE], SAMPLE)
        self.link = link
        self._gatherer = Gatherer(self, SAMPLE, link.config.symbols)
        self.begin_stream()
        build_frames(link, np.zeros((1, link.config.symbols), SAMPLE))  # compiles

    def begin_stream(self) -> None:
        super().begin_stream()
        self._bursts = _Bursts(self.link)
        self._gatherer.reset()

    def stop(self) -> bool:
        self._gatherer.report()
        return super().stop()

    def refill(self, inputs: list[Array]) -> None:
        frames = self._gatherer.peek(inputs[0], _FRAMES_A_CALL)
        for symbols, tags in zip(frames, self._gatherer.tags(len(frames)), strict=True):
            marks = {str(tag.key): tag.value for tag in tags}
            usable = self.checked_numbers(symbols, np.isfinite(symbols))
            self.spool(*self._bursts.frame(usable, marks.get("tx_time"), "otfs_more" in marks))
        self._gatherer.take(len(frames))
