"""Compilation by Numba: one set of options, one cache, and a notice when it will take a while."""

import functools
import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event

log = logging.getLogger("gnuradio.otfs")

# No "nnan" or "ninf": kernels must be able to see samples that are not finite.
FAST_MATH = ("reassoc", "contract", "arcp", "nsz")
_OPTIONS = {"fastmath": set(FAST_MATH), "error_model": "numpy", "nogil": True}

# A named tuple's fields on their way from Python into a kernel. Numba caches an argument's type
# only for a plain tuple of at most four arrays; finding it anew takes 70 µs.
Fields = tuple[Any, ...]


@functools.cache
def cache_root() -> Path | None:
    """The first usable folder for compiled code. It is never the install, which may be read-only."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for folder in (
        Path(numba.config.CACHE_DIR or user_cache, "gr-otfs"),
        Path(tempfile.gettempdir(), f"gr-otfs-{os.getuid()}"),
    ):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            continue
        # The cache holds code that will be run, so a folder of another user's will not do.
        if folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK):
            return folder
    return None


@functools.cache
def _fingerprint(source: Path) -> str:
    """Hash a module with those it imports: Numba alone misses a change to a callee's file."""
    text = source.read_text(encoding="utf-8")
    imports = re.findall(r"^from (\.+)([\w.]+) import", text, re.MULTILINE)
    files = [source.parents[len(up) - 1] / f"{name.replace('.', '/')}.py" for up, name in imports]
    text += "".join(_fingerprint(file) for file in files if file.exists())
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class _Locator:
    """Tells Numba where a kernel is cached: by its source's content, wherever that is installed."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._folder = Path(
            str(cache_root()), f"numba-{numba.__version__}", _fingerprint(Path(source))
        )
        self._line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Locator":
        return cls(function, source)

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._folder.name

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Cache(caching.FunctionCache):
    _impl_class = type("Impl", (caching.CompileResultCacheImpl,), {"_locator_classes": [_Locator]})


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` at its first call, keep the result on disk, and run it without the GIL."""
    compiled = numba.njit(**_OPTIONS)(function)
    if cache_root():
        compiled._cache = _Cache(function)
    return compiled


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a small helper into each kernel that calls it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


class _CompileNotice(event.Listener):
    """Says once why the program pauses. Code that comes from the cache raises no event."""

    given = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.startswith(__package__):
            self.given = True
            log.warning("gr-otfs: compiling for this computer, once. It can take a minute.")

    def on_end(self, happening: Any) -> None:
        """Nothing is said when a compilation ends."""


event.register("numba:compile", _CompileNotice())
