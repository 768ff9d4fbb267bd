"""Sample formats, by their SigMF names."""

import re
from typing import Any

import numpy as np

META, DATA = ".sigmf-meta", ".sigmf-data"
_ALIASES = {
    "fc32": "cf32",
    "cfile": "cf32",
    "cs16": "ci16",
    "sc16": "ci16",
    "cs8": "ci8",
    "sc8": "ci8",
}


def sigmf_library() -> Any:
    """The sigmf package, which Debian lacks and the other formats do not need."""
    try:
        import sigmf
    except ImportError as error:
        raise ValueError(
            f"SigMF needs its library ({error}): ./run install, or pip install sigmf"
        ) from None
    return sigmf


def scale_of(dtype: np.dtype) -> tuple[np.float32, np.float32]:
    """The value of zero, and of full scale above it."""
    scale = 1 if dtype.kind == "f" else 2 ** (8 * dtype.itemsize - 1)
    return np.float32(scale * (dtype.kind == "u")), np.float32(scale)


def sample_format(name: Any) -> tuple[str, np.dtype]:
    """A sample format's SigMF name, and the type of its parts."""
    base, _, order = str(name).strip().lower().partition("_")
    base = _ALIASES.get(base, base)
    if not re.fullmatch("c(f32|f64|[iu](8|16|32))", base) or order not in ("", "le", "be"):
        raise ValueError(
            f"{name!r} is not a format of complex samples, such as cf32, ci16, ci8, cu8 or ci16_be: "
            "for a raw file, give --format"
        )
    dtype = np.dtype(f"{'>' if order == 'be' else '<'}{base[1]}{int(base[2:]) // 8}")
    return format_name(dtype), dtype


def format_name(dtype: np.dtype) -> str:
    """The SigMF name of samples whose parts have this type."""
    order = {"<": "_le", ">": "_be", "|": ""}[dtype.str[0]]
    return f"c{dtype.kind}{8 * dtype.itemsize}{order}"
