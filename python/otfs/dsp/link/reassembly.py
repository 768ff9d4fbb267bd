"""Good frames of air format 2 to PDUs, with each sender followed on its own."""

import collections
from dataclasses import dataclass, field
from typing import NamedTuple

from .counters import Counters, SenderCounters, Undecoded
from .link import CRC_BYTES
from .packing import MAX_PDU, NUMBERS, Contents, Piece
from .sealing import without_crc

# Beyond these, the senders that have been silent longest are forgotten, or lose their PDU.
MAX_SENDERS = 256
MAX_HELD = 4 * (MAX_PDU + CRC_BYTES)  # bytes of unfinished PDUs

# A longer jump in the frame numbers is a restart. So is one that the sequence numbers cannot match.
_LONGEST_GAP = 1 << 18  # frames: 18 minutes at the default link and 2 MS/s
_SURE_GAP = 1 << 10  # One restart in 16,000 jumps by less.


class Pdu(NamedTuple):
    """A whole PDU. Format 1 names no sender."""

    sequence: int
    data: bytes
    sender: int | None = None


@dataclass
class _Sender:
    """Where a sender has got to.

    Attributes:
        frame: the number of its last good frame.
        sequence: the number of its first PDU that has not ended.
        begun: whether some of that PDU has come.
        held: all of that PDU so far, or None if some is lost.
        undecoded: `Undecoded.count` at its last good frame.
    """

    frame: int
    sequence: int
    begun: bool = False
    held: bytearray | None = None
    undecoded: int = 0
    counters: SenderCounters = field(default_factory=SenderCounters)


class Reassembler:
    """Rejoins each sender's PDUs in bounded memory, and counts what is lost in `counters`."""

    def __init__(self, counters: Counters, undecoded: Undecoded) -> None:
        self._counters = counters
        self._undecoded = undecoded
        self._senders: collections.OrderedDict[int, _Sender] = collections.OrderedDict()
        self._held_bytes = 0

    @property
    def senders(self) -> dict[int, SenderCounters]:
        """The counters of each sender, the last one heard last."""
        return {name: sender.counters for name, sender in list(self._senders.items())}

    @property
    def waiting(self) -> bool:
        """Whether a PDU has begun and not ended."""
        return any(sender.held is not None for sender in self._senders.values())

    def abandon(self) -> None:
        """Give up all PDUs in progress."""
        for sender in self._senders.values():
            self._give_up(sender)

    def add(self, contents: Contents) -> list[Pdu]:
        """Take a good frame, and return the PDUs that it completes."""
        sender = self._follow(contents)
        whole = []
        for piece in contents.pieces:
            data = self._join(sender, piece)
            if data is not None:
                whole.append(Pdu(sender.sequence, data, contents.sender))
            if piece.ends:
                sender.counters.lost_pdus += data is None
                sender.sequence = (sender.sequence + 1) % NUMBERS
            sender.begun = not piece.ends
        sender.counters.frames += 1
        sender.counters.pdus += len(whole)
        self._stay_in_bounds()
        return whole

    def _follow(self, contents: Contents) -> _Sender:
        """Bring a frame's sender up to the frame's start, and count what was lost on the way."""
        sender = self._senders.pop(contents.sender, None)
        if sender is None:
            sender = _Sender(contents.frame, contents.sequence)
        else:
            self._count_gap(sender, contents)
        sender.frame = contents.frame
        sender.sequence = contents.sequence
        sender.undecoded = self._undecoded.count
        self._senders[contents.sender] = sender
        return sender

    def _count_gap(self, sender: _Sender, contents: Contents) -> None:
        frames = (contents.frame - sender.frame - 1) % NUMBERS
        pdus = (contents.sequence - sender.sequence) % NUMBERS
        if frames == pdus == 0:
            return
        self._give_up(sender)
        if _is_restart(frames, pdus, contents):
            sender.counters.restarts += 1
            sender.counters.lost_pdus += sender.begun
            sender.begun = False
            return
        sender.begun &= pdus == 0
        sender.counters.lost_frames += frames
        sender.counters.lost_pdus += pdus
        self._counters.missed += frames - self._undecoded.claim(frames, sender.undecoded)

    def _join(self, sender: _Sender, piece: Piece) -> bytes | None:
        """Add a piece to its PDU, and return that if it is now whole."""
        if piece.starts:
            self._give_up(sender)
            if piece.ends:
                return bytes(piece.data)
            sender.held = bytearray()
        if sender.held is None:
            self._counters.incomplete += not sender.begun  # If it had, it is counted already.
            return None
        sender.held += piece.data
        self._held_bytes += len(piece.data)
        too_long = len(sender.held) > MAX_PDU + CRC_BYTES
        if not (piece.ends or too_long):
            return None
        joined = self._release(sender)
        data = None if too_long else without_crc(joined)
        self._counters.malformed += data is None
        return data

    def _release(self, sender: _Sender) -> bytes:
        held = bytes(sender.held or b"")
        self._held_bytes -= len(held)
        sender.held = None
        return held

    def _give_up(self, sender: _Sender) -> None:
        if sender.held is not None:
            self._counters.incomplete += 1
            self._release(sender)

    def _stay_in_bounds(self) -> None:
        if len(self._senders) > MAX_SENDERS:
            self._give_up(self._senders.popitem(last=False)[1])
        for sender in self._senders.values():
            if self._held_bytes <= MAX_HELD:
                break
            self._give_up(sender)


def _is_restart(frames: int, pdus: int, contents: Contents) -> bool:
    """Whether jumps of so many frames and PDUs are more likely a new start than a loss."""
    begins = contents.sequence == 0 and contents.pieces[0].starts
    went_back = pdus > NUMBERS // 2
    return frames == 0 or frames > _LONGEST_GAP or went_back or (begins and frames > _SURE_GAP)
