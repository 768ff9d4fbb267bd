"""WAV files with I and Q as two channels: RIFF, RIFX and RF64, closed or not.

SciPy reads RF64 only from version 1.14 on, and like `wave` it believes the header's size.
"""

import contextlib
import logging
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ...dsp import checks
from .recording import Recording, Span

log = logging.getLogger("gnuradio.otfs")

_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_FILE_HEADER = 12
_CHUNK_HEADER = 8
_SEE_DS64 = 0xFFFFFFFF  # a size that stands for the one in RF64's ds64 chunk

_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE  # The real format tag then lies at byte 24.
_TYPES = {
    (_PCM, 8): "u1",
    (_PCM, 16): "i2",
    (_PCM, 32): "i4",
    (_FLOAT, 32): "f4",
    (_FLOAT, 64): "f8",
}


def is_wav(path: Path) -> bool:
    """Whether a file starts as a WAV does, whatever its name."""
    with path.open("rb") as file:
        header = file.read(_FILE_HEADER)
    return header[:4] in _BYTE_ORDERS and header[8:] == b"WAVE"


def open_wav(path: Path, stack: contextlib.ExitStack) -> Recording:
    """The recording in a WAV file."""
    if not is_wav(path):
        raise ValueError(f"{path} is cut short, or is no WAV: if it is raw, rename it")
    file = stack.enter_context(path.open("rb"))
    order = _BYTE_ORDERS[file.read(4)]
    try:
        chunks = _up_to_the_samples(file, order)
        dtype, rate = _format(path, _content(file, chunks[b"fmt "]), order)
        data = chunks[b"data"]
        if data.size == _SEE_DS64 and b"ds64" in chunks:
            (size,) = struct.unpack_from("<Q", _content(file, chunks[b"ds64"]), 8)
            data = Span(data.start, size)
    except (KeyError, struct.error):
        raise ValueError(f"{path} is cut short, or its WAV header is damaged") from None

    length = path.stat().st_size
    if not _only_chunks_follow(file, order, data, length):
        log.warning("%s was never closed, or is cut short. Reading it to its end.", path)
        data = Span(data.start, length - data.start)
    return Recording(file, [data], dtype, checks.positive("the WAV's sample rate", rate))


def _chunks(file: IO[bytes], order: str, position: int) -> Iterator[tuple[bytes, Span]]:
    """The name and the content of each chunk from `position` on, while they look like chunks."""
    while True:
        file.seek(position)
        header = file.read(_CHUNK_HEADER)
        if len(header) < _CHUNK_HEADER or not all(0x20 <= byte < 0x7F for byte in header[:4]):
            return
        name, size = struct.unpack(f"{order}4sI", header)
        content = Span(position + _CHUNK_HEADER, size)
        yield name, content
        position = _padded_end(content)


def _padded_end(content: Span) -> int:
    return content.start + content.size + content.size % 2


def _up_to_the_samples(file: IO[bytes], order: str) -> dict[bytes, Span]:
    found = {}
    for name, content in _chunks(file, order, _FILE_HEADER):
        found[name] = content
        if name == b"data":
            break
    return found


def _content(file: IO[bytes], chunk: Span) -> bytes:
    file.seek(chunk.start)
    return file.read(chunk.size)


def _format(path: Path, fields: bytes, order: str) -> tuple[np.dtype, int]:
    """The type of I and of Q, and the sample rate."""
    tag, channels, rate, _, _, bits = struct.unpack_from(f"{order}HHIIHH", fields)
    if tag == _EXTENSIBLE:
        (tag,) = struct.unpack_from(f"{order}I", fields, 24)
    if channels != 2:
        raise ValueError(f"{path} must have two channels, I and Q, not {channels}")
    stored_bits = -(-bits // 8) * 8  # Twelve bits lie at the top of sixteen.
    if (tag, stored_bits) not in _TYPES:
        raise ValueError(
            f"{path} is not a WAV of plain 8, 16 or 32-bit samples: "
            "rewrite it with `sox IN.wav -b 16 OUT.wav`"
        )
    return np.dtype(order + _TYPES[tag, stored_bits]), rate


def _only_chunks_follow(file: IO[bytes], order: str, data: Span, length: int) -> bool:
    """Whether the header's size is right. A recorder that dies leaves zero, a guess or an old size."""
    if data.start + data.size > length:
        return False
    last = data
    for _, chunk in _chunks(file, order, _padded_end(data)):
        last = chunk
    return length in (last.start + last.size, _padded_end(last))
