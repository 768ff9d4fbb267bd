"""SigMF recordings: a pair of files, or an archive of one pair."""

import contextlib
import dataclasses
import json
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ...dsp import checks
from ...dsp.link.link import Link
from ..formats import DATA, META, sample_format, sigmf_library
from .recording import Recording, Span

ARCHIVES = ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"

# Given `core:dataset` or None, opens the samples' file and gives its length too.
_Opener = Callable[[str | None], tuple[IO[bytes], int]]


def open_pair(meta: Path, stack: contextlib.ExitStack) -> Recording:
    """The recording that a metadata file describes."""

    def open_data(name: str | None) -> tuple[IO[bytes], int]:
        data = meta.parent / name if name else meta.with_suffix(DATA)
        if not data.is_file():
            raise ValueError(f"{data} is missing: put it beside {meta.name}")
        return stack.enter_context(data.open("rb")), data.stat().st_size

    return _described(meta, meta.read_bytes(), open_data)


def open_archive(path: Path, stack: contextlib.ExitStack) -> Recording:
    """The one recording in an archive. The library's own reader would load a compressed one whole."""
    member: Any
    try:
        if zipfile.is_zipfile(path) and not tarfile.is_tarfile(path):
            zipped = stack.enter_context(zipfile.ZipFile(path))
            sizes = {item.filename: item.file_size for item in zipped.infolist()}
            member = zipped.open
        else:
            tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
            sizes = {item.name: item.size for item in tar if item.isfile()}
            member = tar.extractfile
    except (tarfile.TarError, zipfile.BadZipFile, EOFError):
        raise ValueError(f"{path} is cut short, or is no SigMF archive") from None
    metas = [name for name in sizes if name.endswith(META) and not Path(name).name.startswith("._")]
    if len(metas) != 1:
        raise ValueError(f"{path} holds {len(metas)} recordings: unpack it and name one")
    (meta,) = metas

    def open_data(name: str | None) -> tuple[IO[bytes], int]:
        data = str(PurePosixPath(meta).with_name(name)) if name else meta.removesuffix(META) + DATA
        if data not in sizes:
            raise ValueError(f"{path} has metadata but no samples")
        return member(data), sizes[data]

    return _described(path, member(meta).read(), open_data)


def _described(path: Path, text: bytes, open_data: _Opener) -> Recording:
    sigmf = sigmf_library()
    faults = ValueError, TypeError, KeyError, AttributeError, RecursionError, sigmf.error.SigMFError
    try:
        encoding = json.detect_encoding(text)  # No text that we read has letters outside ASCII.
        meta = sigmf.SigMFFile(dict(json.loads(text.decode(encoding, "surrogateescape"))))
        fields = meta.get_global_info()
        if "core:datatype" not in fields:
            raise ValueError("it has no core:datatype")
        _, dtype = sample_format(fields["core:datatype"])
        if (channels := _count(fields, "core:num_channels", 1)) != 1:
            raise ValueError(f"core:num_channels is {channels}: extract one channel")
        rate = _rate(fields, "core:sample_rate")
        sent_rate = _rate(fields, "otfs:sample_rate")
        headers = _headers(meta.get_captures(), _count(fields, "core:offset"), 2 * dtype.itemsize)
        trailing = _count(fields, "core:trailing_bytes")
        link = dataclasses.asdict(Link(**fields.get("otfs:link", {})))
        dataset = fields.get("core:dataset") and str(fields["core:dataset"])
    except faults as error:
        raise ValueError(f"cannot use the SigMF metadata of {path}: {error}") from None
    file, length = open_data(dataset)
    return Recording(file, _between(headers, length - trailing), dtype, rate, sent_rate, link)


def _count(fields: dict[str, Any], key: str, default: int = 0) -> int:
    return checks.whole(key, fields.get(key, default))


def _rate(fields: dict[str, Any], key: str) -> float | None:
    return checks.positive(key, fields[key]) if key in fields else None


def _headers(captures: list[dict[str, Any]], first_sample: int, width: int) -> list[Span]:
    """Where the captures' headers lie. Each pushes all later samples back by its size."""
    places = sorted(
        (_count(capture, "core:sample_start"), _count(capture, "core:header_bytes"))
        for capture in captures
    )
    if places and places[0][0] < first_sample:  # Its writer counted from the start of this file.
        first_sample = 0
    headers = []
    pushed = 0
    for sample, size in places:
        if size:
            headers.append(Span((sample - first_sample) * width + pushed, size))
            pushed += size
    return headers


def _between(headers: list[Span], end: int) -> list[Span]:
    """What the headers leave of the first `end` bytes."""
    starts = [0, *(header.start + header.size for header in headers)]
    stops = [*(min(header.start, end) for header in headers), end]
    return [Span(a, b - a) for a, b in zip(starts, stops, strict=True) if b > a]
