"""Reads SigMF, WAV and raw recordings as streams of samples."""

import contextlib
import dataclasses
import json
import logging
import tarfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.io.wavfile

from ..dsp import checks
from ..dsp.arrays import Array
from ..dsp.link.link import Link
from .formats import DATA, META, sample_format, scale_of, sigmf_library

log = logging.getLogger("gnuradio.otfs")

_ARCHIVES = ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"
_SAMPLES_A_READ = 1 << 16


class Recording(NamedTuple):
    """An open recording.

    Attributes:
        file, size: where the samples start, and their length in bytes.
        dtype: of I and of Q.
        rate: its sample rate, if it says.
        sent_rate, link: the transmitter's sample rate and `Link` fields, if it says.
    """

    file: IO[bytes]
    size: int
    dtype: np.dtype[Any]
    rate: float | None = None
    sent_rate: float | None = None
    link: dict[str, Any] | None = None

    def pieces(self) -> Iterator[Array]:
        """The samples, with full scale at 1."""
        width, (middle, scale) = 2 * self.dtype.itemsize, scale_of(self.dtype)
        if self.size % width:
            log.warning("The recording ends in %d bytes of a partial sample.", self.size % width)
        for done in range(0, self.size // width, _SAMPLES_A_READ):
            data = self.file.read(width * min(_SAMPLES_A_READ, self.size // width - done))
            values = np.frombuffer(data, self.dtype, len(data) // width * 2)
            with np.errstate(all="ignore"):  # The receiver reports what a wrong format gives.
                samples = ((values.astype(np.float32) - middle) / scale).view(np.complex64)
            yield samples


@contextlib.contextmanager
def reading(path: Path, datatype: str | None = None) -> Iterator[Recording]:
    """Open a recording. `datatype` is for a raw file whose suffix does not give it."""
    name, meta = (
        path.name.lower(),
        Path(f"{str(path).removesuffix(DATA).removesuffix(META)}{META}"),
    )
    if not (path.is_file() or meta.is_file()):
        raise ValueError(f"there is no recording {path}")
    with contextlib.ExitStack() as stack:
        if name.endswith(_ARCHIVES) and path.is_file():
            yield _open_archive(path, stack)
        elif meta.is_file():
            yield _open_pair(meta, stack)
        elif name.endswith(DATA) and not datatype:
            raise ValueError(f"{meta} is missing: put it beside the data, or give --format")
        elif name.endswith(".wav"):
            yield _open_wav(path, stack)
        else:
            dtype = sample_format(datatype or path.suffix[1:])[1]
            yield Recording(stack.enter_context(path.open("rb")), path.stat().st_size, dtype)


def _open_pair(meta: Path, stack: contextlib.ExitStack) -> Recording:
    def open_data(name: str | None) -> tuple[IO[bytes], int]:
        data = meta.parent / name if name else meta.with_suffix(DATA)
        if not data.is_file():
            raise ValueError(f"{data} is missing: put it beside {meta.name}")
        return stack.enter_context(data.open("rb")), data.stat().st_size

    return _described(meta, meta.read_bytes(), open_data)


def _open_archive(path: Path, stack: contextlib.ExitStack) -> Recording:
    """The library's own reader would load a compressed archive whole."""
    try:
        member: Any
        if zipfile.is_zipfile(path) and not tarfile.is_tarfile(path):
            zipped = stack.enter_context(zipfile.ZipFile(path))
            sizes, member = (
                {item.filename: item.file_size for item in zipped.infolist()},
                zipped.open,
            )
        else:
            tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
            sizes, member = {item.name: item.size for item in tar if item.isfile()}, tar.extractfile
    except (tarfile.TarError, zipfile.BadZipFile, EOFError):
        raise ValueError(f"{path} is cut short, or is no SigMF archive") from None
    metas = [name for name in sizes if name.endswith(META) and not Path(name).name.startswith("._")]
    if len(metas) != 1:
        raise ValueError(f"{path} holds {len(metas)} recordings: unpack it and name one")

    def open_data(name: str | None) -> tuple[IO[bytes], int]:
        data = str(Path(metas[0]).with_name(name)) if name else metas[0].removesuffix(META) + DATA
        if data not in sizes:
            raise ValueError(f"{path} has metadata but no samples")
        return member(data), sizes[data]

    return _described(path, member(metas[0]).read(), open_data)


def _described(
    path: Path, text: bytes, open_data: Callable[[str | None], tuple[IO[bytes], int]]
) -> Recording:
    """The recording that SigMF metadata describes."""
    sigmf = sigmf_library()
    try:
        encoding = json.detect_encoding(text)  # No text that we read has letters outside ASCII.
        meta = sigmf.SigMFFile(dict(json.loads(text.decode(encoding, "surrogateescape"))))
        fields = meta.get_global_info()
        if "core:datatype" not in fields:
            raise ValueError("it has no core:datatype")
        dtype = sample_format(fields["core:datatype"])[1]
        if (channels := checks.whole("core:num_channels", fields.get("core:num_channels", 1))) != 1:
            raise ValueError(f"core:num_channels is {channels}: extract one channel")
        rate, sent_rate = (
            checks.positive(key, fields[key]) if key in fields else None
            for key in ("core:sample_rate", "otfs:sample_rate")
        )
        headers = [
            checks.whole("core:header_bytes", c.get("core:header_bytes", 0))
            for c in meta.get_captures()
        ]
        if any(header % (2 * dtype.itemsize) for header in headers[1:]):
            raise ValueError(
                "headers between its captures would put I and Q out of step: strip them"
            )
        skip, trailing = (
            sum(headers[:1]),
            checks.whole("core:trailing_bytes", fields.get("core:trailing_bytes", 0)),
        )
        link = dataclasses.asdict(Link(**fields.get("otfs:link", {})))
        dataset = fields.get("core:dataset") and str(fields["core:dataset"])
    except (
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        RecursionError,
        sigmf.error.SigMFError,
    ) as error:
        raise ValueError(f"cannot use the SigMF metadata of {path}: {error}") from None
    file, size = open_data(dataset)
    file.seek(skip)
    return Recording(file, max(size - skip - trailing, 0), dtype, rate, sent_rate, link)


def _open_wav(path: Path, stack: contextlib.ExitStack) -> Recording:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Receivers add chunks of their own.
            rate, mapped = scipy.io.wavfile.read(path, mmap=True)
    except Exception as error:  # SciPy raises several kinds on a damaged header.
        raise ValueError(
            f"{path} is cut short, or is not a WAV of 8, 16 or 32-bit samples ({error}): "
            "rewrite it with `sox IN.wav -b 16 OUT.wav`"
        ) from None
    if mapped.shape[1:] != (2,):
        raise ValueError(
            f"{path} must have two channels, I and Q, not {sum(mapped.shape[1:]) or 1}"
        )
    file = stack.enter_context(path.open("rb"))
    file.seek(mapped.offset or 0)
    return Recording(
        file, mapped.nbytes, mapped.dtype, checks.positive("the WAV's sample rate", rate)
    )
