"""Recordings of complex samples, read and written as streams: SigMF, WAV and raw."""

import contextlib
import dataclasses
import json
import logging
import re
import tarfile
import tempfile
import warnings
import wave
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.io.wavfile

from .. import __version__
from ..dsp import checks
from ..dsp.arrays import Array
from ..dsp.link.link import Link
from ..sim.files import check_output, replacing

log = logging.getLogger("gnuradio.otfs")

_META, _DATA, _ARCHIVES = (
    ".sigmf-meta",
    ".sigmf-data",
    (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"),
)
_ALIASES = {
    "fc32": "cf32",
    "cfile": "cf32",
    "cs16": "ci16",
    "sc16": "ci16",
    "cs8": "ci8",
    "sc8": "ci8",
}
_SAMPLES_A_READ = 1 << 16
_LONGEST_WAV = (1 << 32) - 64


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
        width, (middle, scale) = 2 * self.dtype.itemsize, _span(self.dtype)
        if self.size % width:
            log.warning("The recording ends in %d bytes of a partial sample.", self.size % width)
        for done in range(0, self.size // width, _SAMPLES_A_READ):
            data = self.file.read(width * min(_SAMPLES_A_READ, self.size // width - done))
            values = np.frombuffer(data, self.dtype, len(data) // width * 2)
            with np.errstate(all="ignore"):  # The receiver reports what a wrong format gives.
                samples = ((values.astype(np.float32) - middle) / scale).view(np.complex64)
            yield samples


def _library() -> Any:
    """The sigmf package, which Debian lacks and the other formats do not need."""
    try:
        import sigmf
    except ImportError as error:
        raise ValueError(
            f"SigMF needs its library ({error}): ./run install, or pip install sigmf"
        ) from None
    return sigmf


def _span(dtype: np.dtype[Any]) -> tuple[np.float32, np.float32]:
    """The value of zero, and of full scale above it."""
    scale = 1 if dtype.kind == "f" else 2 ** (8 * dtype.itemsize - 1)
    return np.float32(scale * (dtype.kind == "u")), np.float32(scale)


def _datatype(name: Any) -> tuple[str, np.dtype[Any]]:
    """A sample format's SigMF name, and the type of its parts."""
    base, _, order = str(name).strip().lower().partition("_")
    base = _ALIASES.get(base, base)
    if not re.fullmatch("c(f32|f64|[iu](8|16|32))", base) or order not in ("", "le", "be"):
        raise ValueError(
            f"{name!r} is not a format of complex samples, such as cf32, ci16, ci8, cu8 or ci16_be: "
            "for a raw file, give --format"
        )
    full = base if base.endswith("8") else f"{base}_{order or 'le'}"
    return full, np.dtype(f"{'>' if order == 'be' else '<'}{base[1]}{int(base[2:]) // 8}")


@contextlib.contextmanager
def reading(path: Path, datatype: str | None = None) -> Iterator[Recording]:
    """Open a recording. `datatype` is for a raw file whose suffix does not give it."""
    name, meta = (
        path.name.lower(),
        Path(f"{str(path).removesuffix(_DATA).removesuffix(_META)}{_META}"),
    )
    if not (path.is_file() or meta.is_file()):
        raise ValueError(f"there is no recording {path}")
    with contextlib.ExitStack() as stack:
        if name.endswith(_ARCHIVES) and path.is_file():
            yield _open_archive(path, stack)
        elif meta.is_file():
            yield _open_pair(meta, stack)
        elif name.endswith(_DATA) and not datatype:
            raise ValueError(f"{meta} is missing: put it beside the data, or give --format")
        elif name.endswith(".wav"):
            yield _open_wav(path, stack)
        else:
            dtype = _datatype(datatype or path.suffix[1:])[1]
            yield Recording(stack.enter_context(path.open("rb")), path.stat().st_size, dtype)


def _open_pair(meta: Path, stack: contextlib.ExitStack) -> Recording:
    def open_data(name: str | None) -> tuple[IO[bytes], int]:
        data = meta.parent / name if name else meta.with_suffix(_DATA)
        if not data.is_file():
            raise ValueError(f"{data} is missing: put it beside {meta.name}")
        return stack.enter_context(data.open("rb")), data.stat().st_size

    return _described(meta, meta.read_bytes(), open_data)


def _open_archive(path: Path, stack: contextlib.ExitStack) -> Recording:
    """The library's own reader would load a compressed archive whole."""
    try:
        member: Callable[[str], Any]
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
    metas = [
        name for name in sizes if name.endswith(_META) and not Path(name).name.startswith("._")
    ]
    if len(metas) != 1:
        raise ValueError(f"{path} holds {len(metas)} recordings: unpack it and name one")

    def open_data(name: str | None) -> tuple[IO[bytes], int]:
        data = str(Path(metas[0]).with_name(name)) if name else metas[0].removesuffix(_META) + _DATA
        if data not in sizes:
            raise ValueError(f"{path} has metadata but no samples")
        return member(data), sizes[data]

    return _described(path, member(metas[0]).read(), open_data)


def _described(
    path: Path, text: bytes, open_data: Callable[[str | None], tuple[IO[bytes], int]]
) -> Recording:
    """The recording that SigMF metadata describes."""
    sigmf = _library()
    try:
        encoding = json.detect_encoding(text)  # No text that we read has letters outside ASCII.
        meta = sigmf.SigMFFile(dict(json.loads(text.decode(encoding, "surrogateescape"))))
        fields = meta.get_global_info()
        if "core:datatype" not in fields:
            raise ValueError("it has no core:datatype")
        dtype = _datatype(fields["core:datatype"])[1]
        if (channels := fields.get("core:num_channels", 1)) != 1:
            raise ValueError(f"core:num_channels is {channels!r}: extract one channel")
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


@contextlib.contextmanager
def writing(
    path: Path, datatype: str | None, rate: float, link: Link, force: bool
) -> Iterator[Callable[[Array], Any]]:
    """Gives a function that takes samples. The files appear only when all have been written."""
    suffix = path.suffix.lower()
    described = suffix in (_META, _DATA, ".sigmf")
    name, dtype = _datatype(
        "ci16" if suffix == ".wav" else datatype or ("cf32" if described else suffix[1:])
    )
    if suffix == ".wav" and datatype and _datatype(datatype)[0] != name:
        raise ValueError("a WAV is written as ci16: leave out --format")
    targets = (
        [path.with_suffix(_META), path.with_suffix(_DATA)] if suffix in (_META, _DATA) else [path]
    )
    for target in targets:
        check_output(target, force)
    with contextlib.ExitStack() as stack:
        drafts = [stack.enter_context(replacing(target)) for target in targets]
        data = drafts[-1]
        if suffix == ".sigmf":
            data = Path(
                stack.enter_context(tempfile.TemporaryDirectory(dir=path.parent)), f"samples{_DATA}"
            )
        with data.open("wb") as file, contextlib.ExitStack() as inner:
            write: Callable[[bytes], Any] = file.write
            if suffix == ".wav":
                wav = inner.enter_context(wave.open(file, "wb"))
                wav.setparams((2, 2, round(rate), 0, "NONE", ""))
                write = wav.writeframesraw

            def take(samples: Array) -> None:
                if suffix == ".wav" and file.tell() + 4 * len(samples) > _LONGEST_WAV:
                    raise ValueError("a WAV holds 4 GB at most: write SigMF instead")
                write(_encoded(samples, dtype))

            yield take
        if described:
            meta = _metadata(data, name, rate, link)
            with drafts[0].open("wb" if suffix == ".sigmf" else "w") as file:
                if suffix == ".sigmf":
                    meta.archive(path.name, file)
                else:
                    meta.dump(file)


def _encoded(samples: Array, dtype: np.dtype[Any]) -> bytes:
    (middle, scale), values = _span(dtype), samples.view(np.float32)
    if dtype.kind != "f":
        values = (
            np.clip(np.rint(values * float(scale)).astype(float), -scale, float(scale) - 1) + middle
        )
    return values.astype(dtype).tobytes()


def _metadata(data: Path, datatype: str, rate: float, link: Link) -> Any:
    fields = {
        "core:datatype": datatype,
        "core:sample_rate": rate,
        "core:recorder": f"gr-otfs {__version__}",
        "core:extensions": [{"name": "otfs", "version": "1.0.0", "optional": True}],
        "otfs:sample_rate": rate,
        "otfs:link": dataclasses.asdict(link),
    }
    meta = _library().SigMFFile(data_file=data, global_info=fields)
    meta.add_capture(0)
    meta.validate()
    return meta
