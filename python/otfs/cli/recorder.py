"""Writes a stream of samples as SigMF, WAV or raw."""

import contextlib
import dataclasses
import tempfile
import wave
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..dsp.arrays import Array
from ..dsp.link.link import Link
from ..sim.files import check_output, replacing
from .formats import DATA, META, sample_format, scale_of, sigmf_library

_LONGEST_WAV = (1 << 32) - 64


@contextlib.contextmanager
def writing(
    path: Path, datatype: str | None, rate: float, link: Link, force: bool
) -> Iterator[Callable[[Array], Any]]:
    """Gives a function that takes samples. The files appear only when all have been written."""
    suffix = path.suffix.lower()
    described = suffix in (META, DATA, ".sigmf")
    name, dtype = sample_format(
        "ci16" if suffix == ".wav" else datatype or ("cf32" if described else suffix[1:])
    )
    if suffix == ".wav" and datatype and sample_format(datatype)[0] != name:
        raise ValueError("a WAV is written as ci16: leave out --format")
    targets = [path.with_suffix(META), path.with_suffix(DATA)] if suffix in (META, DATA) else [path]
    for target in targets:
        check_output(target, force)
    with contextlib.ExitStack() as stack:
        drafts = [stack.enter_context(replacing(target)) for target in targets]
        data = drafts[-1]
        if suffix == ".sigmf":
            data = Path(
                stack.enter_context(tempfile.TemporaryDirectory(dir=path.parent)), f"samples{DATA}"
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
            with drafts[0].open("wb" if suffix == ".sigmf" else "w") as described_file:
                if suffix == ".sigmf":
                    meta.archive(path.name, described_file)
                else:
                    meta.dump(described_file)


def _encoded(samples: Array, dtype: np.dtype) -> bytes:
    (middle, scale), values = scale_of(dtype), samples.view(np.float32)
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
    meta = sigmf_library().SigMFFile(data_file=data, global_info=fields)
    meta.add_capture(0)
    meta.validate()
    return meta
