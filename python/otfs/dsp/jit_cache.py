"""Where compiled kernels are kept, and how a change to their source is noticed.

Numba's own cache looks at the date of a kernel's file alone, so it misses a change to a callee in
another file, and it writes into the install. This one names a folder by the content of the source.
"""

import ast
import functools
import hashlib
import logging
import os
import site
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numba

log = logging.getLogger("gnuradio.otfs")

_OUR_PACKAGE = "gnuradio.otfs"
_LIBRARY_FOLDERS = (
    sysconfig.get_path("stdlib"),
    *site.getsitepackages(),
    site.getusersitepackages(),
    str(Path(numba.__file__).parents[1]),  # our private folder, where the system has no Numba
)


@functools.cache
def cache_root() -> Path | None:
    """The first usable folder for compiled code. It is never the install, which may be read-only."""
    # Windows has no user ids, and gives each user a temporary folder of their own.
    user = os.getuid() if hasattr(os, "getuid") else None
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for folder in (
        Path(numba.config.CACHE_DIR or user_cache, "gr-otfs"),
        Path(tempfile.gettempdir(), "gr-otfs" if user is None else f"gr-otfs-{user}"),
    ):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            continue
        # The cache holds code that will be run, so a folder of another user's will not do.
        if user in (None, folder.stat().st_uid) and os.access(folder, os.W_OK):
            return folder
    return None


class _Source(NamedTuple):
    """A file's hash, and its imports: the files of relative ones, the names of absolute ones."""

    digest: bytes
    files: list[Path]
    names: list[str]


def _imports(node: ast.AST, late: bool) -> Iterator[tuple[int, str]]:
    """The level and the name of all that may be a module in the imports; with `late`, in functions too."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import):
            yield from ((0, alias.name) for alias in child.names)
        elif isinstance(child, ast.ImportFrom):
            module = child.module or ""
            yield child.level, module
            yield from ((child.level, f"{module}.{alias.name}") for alias in child.names)
        elif not isinstance(child, ast.expr if late else ast.FunctionDef | ast.expr):
            yield from _imports(child, late)


@functools.cache
def _read(path: Path, changed_ns: int, late_imports: bool) -> _Source:
    """Parse a file. Its time is in the key, so that a module that is reloaded is read again."""
    content = path.read_bytes()
    source = _Source(hashlib.sha256(content).digest(), [], [])
    if b"\0" in content:  # an extension module
        return source
    for level, name in _imports(ast.parse(content), late_imports):
        if level == 0:
            source.names.append(name)
        else:
            stem = path.parents[level - 1].joinpath(*name.split("."))
            candidates = Path(f"{stem}.py"), stem / "__init__.py"
            source.files.extend(file for file in candidates if file.is_file())
    return source


def _file_to_follow(name: str, package: str) -> Path | None:
    """The source of an absolute import, unless it is a library other than ours and `package`."""
    file = getattr(sys.modules.get(name), "__file__", None)
    if not file or not file.endswith(".py"):
        return None
    wanted = f"{name}.".startswith((f"{_OUR_PACKAGE}.", f"{package}."))
    return Path(file) if wanted or not file.startswith(_LIBRARY_FOLDERS) else None


def fingerprint(path: Path, module: str, late_imports: bool = False) -> str:
    """A hash of a module's source, and of all that it imports, directly or not.

    Imports inside functions count only with `late_imports`. A kernel can use none of them.
    """
    package = _OUR_PACKAGE if module.startswith(_OUR_PACKAGE) else module.partition(".")[0]
    digest = hashlib.sha256()
    files = [path]
    for file in files:  # The list grows as imports are found.
        source = _read(file, file.stat().st_mtime_ns, late_imports)
        digest.update(source.digest)
        absolute = [_file_to_follow(name, package) for name in source.names]
        for imported in *source.files, *absolute:
            if imported and imported not in files:
                files.append(imported)
    return digest.hexdigest()[:16]


class _Locator:
    """Tells Numba where a kernel is cached: by its source's content, wherever that is installed."""

    def __init__(self, folder: Path, line: int) -> None:
        self._folder = folder
        self._line = line

    def from_function(self, function: Callable[..., Any], source: str) -> "_Locator":
        return self

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._folder.name

    def get_disambiguator(self) -> str:
        return str(self._line)


class _ForgivingCache:
    """Numba's cache of one kernel. Any fault in it costs a compilation, and nothing more."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        from numba.core import caching

        locator = _Locator(folder, function.__code__.co_firstlineno)
        files = type("Files", (caching.CompileResultCacheImpl,), {"_locator_classes": [locator]})
        self._cache = type("Cache", (caching.FunctionCache,), {"_impl_class": files})(function)
        if self._cache.cache_path != str(folder):
            raise LookupError("Numba chose a folder of its own")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *key: Any) -> Any:
        try:
            return self._cache.load_overload(*key)
        except Exception:  # A damaged file. Saving replaces it.
            return None

    def save_overload(self, *key_and_code: Any) -> None:
        try:
            try:
                self._cache.save_overload(*key_and_code)
            except Exception:  # Saving reads the index first, which may be the damaged file.
                self._cache.flush()
                self._cache.save_overload(*key_and_code)
        except Exception as error:
            _say_uncached(getattr(error, "strerror", None) or type(error).__name__)


@functools.cache
def _say_uncached(reason: str) -> None:
    log.warning("gr-otfs: compiled code cannot be kept, so each run compiles anew: %s", reason)


def keep_on_disk(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Give a Numba function the cache, as far as its source and this Numba allow."""
    root = cache_root()
    path = Path(function.__code__.co_filename)
    if root is None or not os.path.isfile(path):  # A notebook's cell has no file to hash.
        return
    # Numba's key leaves out whether indices are checked.
    flavour = f"numba-{numba.__version__}{'-checked' if numba.config.BOUNDSCHECK else ''}"
    try:
        folder = root / flavour / fingerprint(path.absolute(), function.__module__ or "")
    except (OSError, SyntaxError, ValueError):  # The file is not plain Python, or has gone.
        return
    try:
        dispatcher._cache = _ForgivingCache(function, folder)
    except Exception:  # These parts of Numba are private, and any release may change them.
        _say_uncached(f"Numba {numba.__version__} has changed its cache")
