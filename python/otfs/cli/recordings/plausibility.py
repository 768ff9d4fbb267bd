"""Tells a file of something else, or one read in the wrong format, from a recording of any signal."""

from collections.abc import Iterator

import numpy as np

from ...dsp.arrays import Array
from .recording import Recording

_LOOKS = 32  # places examined, evenly spread
_LOOK = 4096  # samples at each

# Floats may hold a converter's raw counts, or volts. Other bytes give any exponent at all.
_LARGEST = 1e12
_SMALLEST = 1e-30
_MOST_WILD = 0.05  # Doubles read as floats have about three times this share out of range.

# Other bytes, read as integers, fill the whole range evenly. No signal does, even when clipped.
_BINS = 16
_EVEN = 0.25  # how far a bin may be from its share: four standard deviations in one look
_LEAST_SOUND = 0.25  # of a look: fewer values than this may fill the bins evenly by chance


def implausible(recording: Recording) -> str | None:
    """What is wrong with the values, if they look like samples nowhere. Silence says nothing."""
    evidence = None
    for data in _looks(recording):
        if data == data[: recording.width] * (len(data) // recording.width):
            continue
        evidence = _fault(data, recording.dtype)
        if evidence is None:
            return None
    return evidence


def _looks(recording: Recording) -> Iterator[bytes]:
    width = recording.width
    stride = max(sum(span.size for span in recording.spans) // width // _LOOKS, _LOOK)
    first = 0
    for start, size in recording.spans:
        count = size // width
        while first < count:
            recording.file.seek(start + first * width)
            yield recording.file.read(width * min(_LOOK, count - first))
            first += stride
        first -= count


def _fault(data: bytes, dtype: np.dtype) -> str | None:
    values = np.frombuffer(data, dtype)
    if _is_text(data):
        return "it is text"
    if dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            sizes = np.abs(values[values != 0])
            wild = np.count_nonzero(~((sizes > _SMALLEST) & (sizes < _LARGEST))) / len(values)
        return f"{wild:.0%} of its values are NaN, huge or tiny" if wild > _MOST_WILD else None
    if _fills_its_range(values[0::2]) or _fills_its_range(values[1::2]):
        return "its values are spread evenly over their whole range"
    return None


def _is_text(data: bytes) -> bool:
    """Lines of ASCII. A weak 8-bit signal with an offset may be all letters, but has no line ends."""
    printable = bytes(range(0x20, 0x7F)) + b"\t\r\n"
    return b"\n" in data and not data.translate(None, printable)


def _fills_its_range(values: Array) -> bool:
    limits = np.iinfo(values.dtype)
    if np.count_nonzero(values) > len(values) * _LEAST_SOUND:
        values = values[values != 0]  # A pause says nothing.
    counts, _ = np.histogram(values.astype(float), _BINS, (limits.min, limits.max + 1))
    # A short look has more chance in it, so its bins may be further off.
    slack = min(_EVEN * (_LOOK / len(values)) ** 0.5, 2 * _EVEN)
    return bool(np.all(np.abs(counts * _BINS / len(values) - 1) < slack))
