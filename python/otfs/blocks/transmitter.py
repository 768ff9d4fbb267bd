"""The link's transmitter, whole and in stages."""

import time

import numpy as np
import pmt

from ..dsp import checks, modem
from ..dsp.arrays import Array, Samples
from ..dsp.link.link import Link
from ..dsp.link.modes import Mode, usable_modes
from ..dsp.link.waveform import build_frames, lone_burst, usable_rates
from .airtime import Airtime
from .base import BIT, DONE, SAMPLE
from .bursts import TX_TIME, Bursts, Padding
from .clock import checked_rates
from .modes import ModeGatherer, mode_tags
from .outbox import FRAMES_A_CALL, FRAMES_AHEAD, MAX_QUEUE, POLL_SECONDS, PduSource
from .spool import SpoolBlock, Tags

_MORE = pmt.intern("otfs_more")
_IDLE_SAMPLES = 1 << 14  # zeros made at a time, behind which a new PDU waits
# Shares of `max_latency` between which the radio's queue is kept. The first guards against an
# underrun, and the gap lets frames be made a few at a time, which costs less than singly.
_LOW_WATER = 0.2
_HIGH_WATER = 0.4


def _compile(link: Link) -> None:
    """Make a frame of each format, so that kernels compile before samples flow."""
    for mode in Mode(link), *usable_modes(link)[-1:]:
        lone_burst(link, np.zeros(mode.config.info_bits, BIT), mode)


class transmitter(PduSource):
    """PDUs of bytes on port `in` to bursts of samples for a radio.

    Frames go back to back while PDUs wait. A PDU with `tx_time` in its metadata starts a burst,
    and one with `mode` is sent in that mode. A message on port `mode` does as `set_mode` does.

    Args:
        link: the frame.
        length_tag: also tag each burst's length under this name. Each PDU is then its own burst,
            but with `pad_multiple`, or in format 2, those that wait share one.
        max_queue: bytes that may wait, in whole frames for format 1. PDUs beyond it are dropped aloud.
        max_latency: seconds that a PDU may wait. Later ones are dropped aloud; `send` waits instead.
        sample_rate: the link's, in Hz. With it, a flowgraph ends only when its samples have had
            time to air, and `max_latency` covers the driver's queue too.
        radio_rate: make samples at this rate, for a radio that cannot run at `sample_rate`.
        pad_before, pad_after: zeros around each burst.
        pad_multiple: add zeros until a burst's length is a multiple of this.
        idle_zeros: send zeros while no PDU waits, so that all is one burst.
        mode: one of `otfs.MODES` sends air format 2. None sends format 1.
        sender: the id in frames of format 2, under 2²⁴. None draws one.

    Attributes:
        sent, dropped, malformed: counts of messages.
        queued_bytes: what waits, for a producer that paces itself.
        ended_whole: whether the run has reached its end, with all PDUs sent and aired.
    """

    def __init__(
        self,
        link: Link,
        length_tag: str = "",
        max_queue: int = MAX_QUEUE,
        max_latency: float | None = None,
        sample_rate: float | None = None,
        radio_rate: float | None = None,
        pad_before: int = 0,
        pad_after: int = 0,
        pad_multiple: int = 1,
        idle_zeros: bool = False,
        mode: str | None = None,
        sender: int | None = None,
    ) -> None:
        if not isinstance(length_tag, str):
            raise ValueError(
                f'length_tag must be a tag\'s name, or "" for none; not {length_tag!r}'
            )
        if length_tag and idle_zeros:
            raise ValueError('idle_zeros makes one burst with no length: set length_tag to ""')
        padding = Padding(pad_before, pad_after, pad_multiple)
        burst_frames = None
        if length_tag:  # Padding each PDU to a driver's buffer would waste most of the air.
            burst_frames = FRAMES_AHEAD if padding.multiple > 1 else 1
        super().__init__(link, SAMPLE, max_queue, max_latency, mode, sender, burst_frames)
        self._idle_zeros = idle_zeros
        self._drivers_buffer = padding.multiple
        self._bursts = Bursts(link, self._emit, padding, length_tag, endless=idle_zeros)
        self._airtime = Airtime()
        self.ended_whole = self._idling = self._finishing = False
        self._flushes_asked = self._flushes_done = 0
        self.set_sample_rate(sample_rate, radio_rate)
        _compile(link)

    def set_link(self, link: Link) -> None:
        """Take a link's `amplitude` while running. A change in any other field gets a warning."""
        self.link = self._bursts.set_link(link)

    def set_sample_rate(self, sample_rate: float | None, radio_rate: float | None = None) -> None:
        """Set both rates while running, from the next burst on."""
        sample_rate, radio_rate = checked_rates(sample_rate, radio_rate)
        if sample_rate and radio_rate:
            checks.number("radio_rate", radio_rate, *usable_rates(self.link, sample_rate))
            self._bursts.ratio = radio_rate / sample_rate
        else:
            self._bursts.ratio = 1.0
        self._airtime.rate = radio_rate or sample_rate

    def flush(self) -> None:
        """Wait, in a script, until all PDUs so far have aired. That takes `sample_rate` to know."""
        self._flushes_asked += 1
        asked = self._flushes_asked
        while self._running and (self._flushes_done < asked or self._airtime.remaining()):
            time.sleep(POLL_SECONDS)

    def start(self) -> bool:
        self.ended_whole = self._finishing = False
        return super().start()

    def stop(self) -> bool:
        if seconds := self._airtime.remaining(to_be_sure=False):
            self.complain(
                "stopped before all samples had aired",
                f": the radio still held {seconds:.2g} s of them. Call finish or flush first.",
            )
        return super().stop()

    def frame_seconds(self) -> float:
        rate = self._airtime.rate
        return self.link.frame_samples * self._bursts.ratio / rate if rate else 0.0

    def seconds_ahead(self) -> float:
        return self._in_the_radio() + self._outgoing.waiting * self.frame_seconds()

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        # The scheduler would end us, and so close the sink, as soon as we had nothing to give.
        if self.finished():
            self.clear_finished()
            self._finishing = True
        count = super().step(inputs, outputs)
        self.ended_whole = self._finishing and count == 0 and not self._airtime.remaining()
        return DONE if self.ended_whole else count

    def refill(self, inputs: list[Array]) -> None:
        asked = self._flushes_asked
        if surplus := self._surplus(_LOW_WATER):
            self.rest(surplus)
        self._idling = True
        for frame in self.next_frames():
            self._idling = False
            symbols = modem.map_bits(frame.mode.config, frame.bits)
            self._bursts.frame(symbols, frame.mode, frame.when, frame.left)
            # While the radio is busy, a new burst or a last frame can wait for more PDUs.
            may_grow = frame.left == 1 or (frame.left == 2 and not self._queue)
            if self._surplus(_LOW_WATER if may_grow else _HIGH_WATER):
                break
        if not self._idling:
            return
        self._flushes_done = asked
        if self._idle_zeros and (not self._finishing or self._airtime.remaining()):
            self._bursts.idle(_IDLE_SAMPLES)
        else:
            self._bursts.end()

    def _in_the_radio(self) -> float:
        """Seconds of backlog in the driver. Zeros while idle keep it full whatever we drop."""
        return 0.0 if self._idle_zeros else self._airtime.backlog()

    def _surplus(self, share: float) -> float:
        """Seconds by which the radio's backlog passes this share of `max_latency`.

        The rest of a backlog is kept here, where PDUs can still share a frame or be dropped.
        """
        if self._max_latency is None or not (rate := self._airtime.rate):
            return 0.0
        held_back = self._drivers_buffer / rate
        return max(self._in_the_radio() - held_back - share * self._max_latency, 0.0)

    def _emit(self, samples: Samples, tags: Tags) -> None:
        self._airtime.add(len(samples), matters=not self._idling)
        self.spool(samples, tags)


class framer(PduSource):
    """PDUs on port `in` to frames of information bits: header, CRC and scrambling.

    A frame's first bit is tagged `otfs_mode` in format 2, `otfs_more` if its burst goes on, and
    `tx_time` if its PDU was. The arguments and the ports are as in `transmitter`.
    """

    def __init__(
        self,
        link: Link,
        max_queue: int = MAX_QUEUE,
        max_latency: float | None = None,
        mode: str | None = None,
        sender: int | None = None,
    ) -> None:
        super().__init__(link, BIT, max_queue, max_latency, mode, sender)

    def refill(self, inputs: list[Array]) -> None:
        for frame in self.next_frames():
            tags = mode_tags(frame.mode)
            if frame.left > 1:
                tags.append((0, _MORE, pmt.PMT_T))
            if frame.when is not None:
                tags.append((0, TX_TIME, frame.when))
            self.spool(frame.bits, tags)


class link_encoder(SpoolBlock):
    """`framer`'s frames to data symbols: encodes, interleaves and maps each in its own mode."""

    def __init__(self, link: Link) -> None:
        checks.instance("link", link, Link)
        super().__init__([BIT], SAMPLE)
        self._gatherer = ModeGatherer(self, link, lambda mode: mode.config.info_bits)
        _compile(link)

    def begin_stream(self) -> None:
        super().begin_stream()
        self._gatherer.reset()

    def stop(self) -> bool:
        self._gatherer.report()
        return super().stop()

    def refill(self, inputs: list[Array]) -> None:
        for mode, bits, tags in self._gatherer.take(inputs[0], FRAMES_A_CALL):
            symbols = modem.map_bits(mode.config, bits)
            self.spool(symbols, [(at * len(symbols) // len(bits), *tag) for at, *tag in tags])


class burst_modulator(SpoolBlock):
    """Frames of data symbols to samples: pilots, the mode's field, pulse shaping and burst tags.

    A frame ends its burst unless it is tagged `otfs_more`. The arguments are as in `transmitter`.
    """

    def __init__(
        self, link: Link, pad_before: int = 0, pad_after: int = 0, pad_multiple: int = 1
    ) -> None:
        checks.instance("link", link, Link)
        padding = Padding(pad_before, pad_after, pad_multiple)
        super().__init__([SAMPLE], SAMPLE)
        self.link = link
        self._gatherer = ModeGatherer(self, link, lambda mode: mode.config.symbols)
        self._bursts = Bursts(link, self.spool, padding)
        build_frames(link, np.zeros((1, link.config.symbols), SAMPLE))  # compiles

    def set_link(self, link: Link) -> None:
        """Take a link's `amplitude` while running. A change in any other field gets a warning."""
        self.link = self._bursts.set_link(link)

    def begin_stream(self) -> None:
        super().begin_stream()
        self._bursts.reset()
        self._gatherer.reset()

    def stop(self) -> bool:
        self._gatherer.report()
        return super().stop()

    def refill(self, inputs: list[Array]) -> None:
        for mode, symbols, tags in self._gatherer.take(inputs[0], FRAMES_A_CALL):
            marks = {str(key): value for _, key, value in tags}
            usable = self.checked_numbers(symbols, np.isfinite(symbols))
            left = 1 + (str(_MORE) in marks)
            self._bursts.frame(usable, mode, marks.get(str(TX_TIME)), left)
