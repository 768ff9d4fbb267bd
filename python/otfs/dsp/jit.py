"""Compilation by Numba: one set of options, one cache, and a notice when it will take a while."""

import contextlib
import logging
from collections.abc import Callable
from typing import Any

import numba

from .jit_cache import cache_root, keep_on_disk

__all__ = ["FAST_MATH", "Fields", "cache_root", "inline", "kernel"]

log = logging.getLogger("gnuradio.otfs")

# No "nnan" or "ninf": kernels must be able to see samples that are not finite.
FAST_MATH = ("reassoc", "contract", "arcp", "nsz")
_OPTIONS = {"fastmath": set(FAST_MATH), "error_model": "numpy", "nogil": True}

# A named tuple's fields on their way from Python into a kernel. Numba caches an argument's type
# only for a plain tuple of at most four arrays; finding it anew takes 70 µs.
Fields = tuple[Any, ...]


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` at its first call, keep the result on disk, and run it without the GIL."""
    compiled = numba.njit(**_OPTIONS)(function)
    keep_on_disk(compiled, function)
    return compiled


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a small helper into each kernel that calls it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def _announce_compiling() -> None:
    """Have the first compilation say why the program pauses. Cached code raises no event."""
    from numba.core import event

    class Notice(event.Listener):
        given = False

        def on_start(self, happening: Any) -> None:
            with contextlib.suppress(AttributeError, LookupError, TypeError):
                module = happening.data["dispatcher"].py_func.__module__
                if not self.given and module.startswith(__package__):
                    self.given = True
                    log.warning("gr-otfs: compiling for this computer, once. It can take a minute.")

        def on_end(self, happening: Any) -> None:
            """Nothing is said when a compilation ends."""

    event.register("numba:compile", Notice())


with contextlib.suppress(Exception):  # A Numba without these events compiles in silence.
    _announce_compiling()
