"""What GNU Radio's File Meta Sink writes: segments of samples, each with a header that is a PMT.

The headers lie between the segments, or else detached in FILE.hdr.
"""

import contextlib
import logging
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...dsp import checks
from ..formats import sample_format
from .recording import Recording, Span

log = logging.getLogger("gnuradio.otfs")

_DETACHED = ".hdr"
_FIXED_PART = 149  # bytes of a header before the tags that it adds
_KEYS = b"rx_rate", b"size", b"type", b"cplx", b"strt", b"bytes"
_TYPES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 5: "<f4", 6: "<f8"}  # by gr_file_types
_NO_RATE = 1  # what the block writes if it was told none


def header_file(path: Path) -> Path | None:
    """The file that holds the headers, if `path` is one that the block wrote."""
    for candidate in path, Path(f"{path}{_DETACHED}"):
        if candidate.is_file():
            with candidate.open("rb") as file:
                if _header_at(file, 0):
                    return candidate
    return None


def open_meta(headers: Path, datatype: str | None, stack: contextlib.ExitStack) -> Recording:
    """The recording that the headers in this file describe."""
    detached = headers.suffix == _DETACHED
    path = headers.with_suffix("") if detached else headers
    if not path.is_file():
        raise ValueError(f"{path} is missing: put it beside {headers.name}")
    with headers.open("rb") as file:
        first = _header_at(file, 0)
    assert first is not None
    file = stack.enter_context(path.open("rb"))
    length = path.stat().st_size
    spans = [Span(0, length)] if detached else _segments(path, file, length)
    rate = checks.positive(f"the sample rate in {headers}", first["rx_rate"])
    return Recording(file, spans, _dtype(path, first, datatype), None if rate == _NO_RATE else rate)


def _header_at(file: IO[bytes], position: int) -> dict[str, Any] | None:
    file.seek(position)
    data = file.read(_FIXED_PART)
    if len(data) < _FIXED_PART or not all(key in data for key in _KEYS):
        return None
    import pmt  # Only this kind of recording needs GNU Radio.

    try:
        header = pmt.to_python(pmt.deserialize_str(data))
        return header if header["strt"] >= _FIXED_PART else None
    except (RuntimeError, ValueError, TypeError, KeyError):
        return None


def _segments(path: Path, file: IO[bytes], length: int) -> list[Span]:
    """The samples between inline headers. A segment's size is written only once it is closed."""
    spans = []
    position = 0
    while header := _header_at(file, position):
        start = min(position + header["strt"], length)
        position = min(start + header["bytes"], length)
        spans.append(Span(start, position - start))
    if position < length and spans[-1].size == 0:
        spans[-1] = Span(position, length - position)
    elif position < length:
        log.warning("%s has no whole header at byte %d, so the rest is left out.", path, position)
    return spans


def _dtype(path: Path, header: dict[str, Any], datatype: str | None) -> np.dtype:
    """Complex integers have no type of their own in GRC, so they are recorded as vectors of two."""
    if header["type"] in _TYPES:
        dtype = np.dtype(_TYPES[header["type"]])
        if header["cplx"] or header["size"] == 2 * dtype.itemsize:
            return dtype
    if not datatype:
        raise ValueError(f"{path} holds real values: if they are I and Q in turn, give --format")
    return sample_format(datatype)[1]
