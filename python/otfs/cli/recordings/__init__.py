"""Reads SigMF, WAV, File Meta Sink and raw recordings as streams of samples."""

import contextlib
import logging
import re
from collections.abc import Iterator
from pathlib import Path

from ..formats import DATA, META, format_name, sample_format
from . import meta_sink, sigmf, wav
from .plausibility import implausible
from .recording import Recording, Span

__all__ = ["Recording", "reading"]

log = logging.getLogger("gnuradio.otfs")

# Date, time, centre frequency, sample rate, and "fc" for complex floats.
_GQRX_NAME = re.compile(r"gqrx_\d{8}_\d{6}_-?\d+_(?P<rate>[1-9]\d*)_(?P<floats>fc)?", re.IGNORECASE)


@contextlib.contextmanager
def reading(path: Path, datatype: str | None = None) -> Iterator[Recording]:
    """Open a recording. `datatype` is for a file that does not give its format."""
    with contextlib.ExitStack() as stack:
        recording = _open(path, datatype, stack)
        name = format_name(recording.dtype)
        if datatype and sample_format(datatype)[0] != name:
            log.warning("--format is ignored: %s says that it holds %s.", path, name)
        if evidence := implausible(recording):
            raise ValueError(
                f"{path} holds no plausible samples: read as {name}, {evidence}. "
                "If it is a recording, check --format, or the format that its metadata gives"
            )
        yield recording


def _open(path: Path, datatype: str | None, stack: contextlib.ExitStack) -> Recording:
    name = path.name.lower()
    meta = Path(str(path).removesuffix(DATA).removesuffix(META) + META)
    if name.endswith(sigmf.ARCHIVES) and path.is_file():
        return sigmf.open_archive(path, stack)
    if meta.is_file():
        return sigmf.open_pair(meta, stack)
    if not path.is_file():
        raise ValueError(f"there is no recording {path}")
    if name.endswith(".wav") or wav.is_wav(path):
        return wav.open_wav(path, stack)
    if header := meta_sink.header_file(path):
        return meta_sink.open_meta(header, datatype, stack)

    gqrx = _GQRX_NAME.search(name)
    if gqrx and gqrx["floats"]:
        datatype = datatype or "cf32"
    if name.endswith(DATA) and not datatype:
        raise ValueError(f"{meta} is missing: put it beside the data, or give --format")
    _, dtype = sample_format(datatype or path.suffix[1:])
    file = stack.enter_context(path.open("rb"))
    rate = float(gqrx["rate"]) if gqrx else None
    return Recording(file, [Span(0, path.stat().st_size)], dtype, rate)
