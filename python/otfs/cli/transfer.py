"""A file as PDUs of one frame each, which may arrive in any order, twice, or not at all.

Each starts with a tag, 8 bytes of the file's SHA-256, the file's size, and the piece's offset. The
piece at the offset `size` is the file's name.
"""

import bisect
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

_TAG, _DIGEST_BYTES, _COUNT_BYTES = b"F", 8, 5
_IDENTITY_BYTES = len(_TAG) + _DIGEST_BYTES + _COUNT_BYTES
_HEADER_BYTES = _IDENTITY_BYTES + _COUNT_BYTES
_GAPS_NAMED = 8


def _identity(file: BinaryIO) -> bytes:
    """The start of the header. The file is read to its end."""
    digest = hashlib.sha256()
    file.seek(0)
    while block := file.read(1 << 20):
        digest.update(block)
    return _TAG + digest.digest()[:_DIGEST_BYTES] + file.tell().to_bytes(_COUNT_BYTES, "big")


def pieces(path: Path, max_payload: int, repeat: int = 1, full: bool = False) -> Iterator[bytes]:
    """The PDUs of a file, `repeat` times over. Raises at once if it cannot be sent.

    Air format 2 packs PDUs end to end, so after a short one each would lie across two frames, and
    be lost with either. With `full` none is short, unless the whole file is.
    """
    if not path.is_file():
        raise ValueError(f"{path} is not a file" if path.exists() else f"there is no file {path}")
    if (room := max_payload - _HEADER_BYTES) < 1:
        raise ValueError(f"a file needs frames of over {_HEADER_BYTES} bytes: enlarge M or N")
    with path.open("rb") as file:
        identity, size = _identity(file), file.tell()

    def read() -> Iterator[bytes]:
        name = os.fsencode(path.name)[-room:].rjust(room if full else 0, b"/")
        name = identity + size.to_bytes(_COUNT_BYTES, "big") + name
        last = max(size - room, 0) if full else size  # A full last piece overlaps the one before.
        with path.open("rb") as file:
            for _ in range(repeat):
                yield name
                for start in range(0, size, room):
                    offset = file.seek(min(start, last))
                    yield identity + offset.to_bytes(_COUNT_BYTES, "big") + file.read(room)
        yield name

    return read()


class Assembly:
    """Writes the pieces of the first file heard into `file`.

    Attributes:
        size, name: as the sender gave them; None until they come.
        strangers: PDUs that were no part of that file.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._identity, self.strangers = file, b"", 0
        self.size: int | None = None
        self.name: str | None = None
        self._edges: list[int] = []  # where each run of received bytes starts and stops

    def add(self, pdu: bytes, _: Any = None) -> None:
        """Take one PDU."""
        identity, data = pdu[:_IDENTITY_BYTES], pdu[_HEADER_BYTES:]
        size = int.from_bytes(identity[-_COUNT_BYTES:], "big")
        offset = int.from_bytes(pdu[_IDENTITY_BYTES:_HEADER_BYTES], "big")
        sound = (
            data and identity.startswith(_TAG) and (offset == size or offset + len(data) <= size)
        )
        if not sound or identity != (self._identity or identity):
            self.strangers += 1
            return
        self._identity, self.size = identity, size
        if offset == size:
            self.name = "".join(
                filter(str.isprintable, os.fsdecode(data).rpartition("/")[2])
            ).lstrip(".")
            return
        self._file.seek(offset)
        self._file.write(data)
        first = bisect.bisect_left(self._edges, offset)
        last = bisect.bisect_right(self._edges, offset + len(data))
        self._edges[first:last] = [offset] * (1 - first % 2) + [offset + len(data)] * (1 - last % 2)

    @property
    def received(self) -> int:
        """Bytes that have come."""
        edges = self._edges.copy()
        return sum(edges[1::2]) - sum(edges[::2])

    def verify(self) -> None:
        """Raise ValueError, naming what is missing, unless the file is whole and right."""
        if self.size is None:
            raise ValueError("no part of a file was received")
        edges = [0, *self._edges, self.size]
        gaps = [f"{a}-{b - 1}" for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]
        if gaps:
            more = f" and {len(gaps) - _GAPS_NAMED} more ranges" * (len(gaps) > _GAPS_NAMED)
            raise ValueError(
                f"the file is incomplete: {self.size - self.received} of {self.size} bytes are missing, "
                f"at {', '.join(gaps[:_GAPS_NAMED])}{more}. Send it again, with --repeat 2"
            )
        if _identity(self._file) != self._identity:
            raise ValueError("the file's checksum is wrong: it changed while it was being sent")
