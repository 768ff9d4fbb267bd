"""Whether GRC finds this installation, and the links that make it. GRC has a Python of its own."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from .. import _libraries

_PACKAGE = Path(__file__).parents[1]
_NEEDED_BY_BLOCKS = "numba", "scipy"
_COPY_MARK = b"# A copy made by gr_otfs doctor --register, which may replace it.\n"

# Run by GRC's Python. It prints the fields of `_Places`.
_ASK_GRC = """
import site
from gnuradio import gr
from gnuradio.grc.core.platform import Platform
platform = Platform(version=gr.version(), prefs=gr.prefs(),
                    version_parts=(gr.major_version(), gr.api_version(), gr.minor_version()))
platform.build_library()
print(site.getusersitepackages(), platform.config.hier_block_lib_dir, sep="\\n")
print(*(name for name in platform.blocks if name.startswith("otfs_")), ".")
"""


class Fault(Exception):
    """A failed check: what is wrong, and the fix."""


class _Places(NamedTuple):
    """The user's folders of packages and of blocks, and those of our blocks that GRC knows."""

    packages: Path
    blocks: Path
    known: list[str]


def python() -> list[str]:
    """The command that `grcc` and GRC start."""
    if not (grcc := shutil.which("grcc")):
        raise Fault("grcc is not on the PATH", "sudo apt install gnuradio, or activate radioconda")
    with open(grcc, errors="replace") as script:
        line = script.readline()
    if line.startswith("#!") and "python" in line:
        return line.removeprefix("#!").split()
    return [
        sys.executable
    ]  # Conda's launchers, and all on Windows, start the active environment's.


def run_in_python(code: str, *flags: str) -> subprocess.CompletedProcess[str]:
    """Run `code` as GRC would, away from the current folder."""
    command = [*python(), *flags, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, cwd="/", timeout=120)


def check() -> str:
    """Raise a `Fault` unless GRC lists every block, and its Python can load them."""
    fix = "gr_otfs doctor --register, or ./run install in the checkout"
    ours = {file.name.removesuffix(".block.yml") for file in _definitions()}
    if missing := ours.difference(_ask().known):
        raise Fault(f"it does not find {len(missing)} of the {len(ours)} blocks", fix)
    answer = run_in_python("from gnuradio import otfs; otfs.receiver")
    if answer.returncode:
        problem = answer.stderr.strip().splitlines()[-1]
        raise Fault(f"its Python, {' '.join(python())}, cannot load the blocks ({problem})", fix)
    return f"finds all {len(ours)} blocks"


def register() -> str:
    """Link the block definitions into the user's own folders, and what GRC's Python lacks too."""
    places = _ask()
    package = places.packages / "gnuradio/otfs"
    links = {places.blocks / file.name: file for file in _definitions()}
    if _location_in_grc("gnuradio.otfs") != _PACKAGE.resolve():
        links[package] = _PACKAGE
    if not _libraries.folder_beside(_PACKAGE.resolve()).is_dir():
        for name in _NEEDED_BY_BLOCKS:
            if not _location_in_grc(name) and (here := importlib.util.find_spec(name)):
                links[_libraries.folder_beside(package)] = Path(str(here.origin)).parents[1]
    changes = {link: to.resolve() for link, to in links.items() if link.resolve() != to.resolve()}
    for link in changes:
        if link.exists() and not link.is_symlink() and not _is_our_copy(link):
            raise Fault(f"{link} is in the way", "move or delete it")
    for link, target in changes.items():
        _link(link, target)
    return f"linked into {places.blocks}" + (f" and {package.parent}" if package in links else "")


def _definitions() -> list[Path]:
    """Our GRC files, in the package or beside it in a checkout."""
    checkout = _PACKAGE.resolve().parents[1]
    return sorted(_PACKAGE.glob("grc/*.block.yml")) or sorted(checkout.glob("grc/*.block.yml"))


def _ask() -> _Places:
    answer = run_in_python(_ASK_GRC)
    if answer.returncode:
        raise Fault(
            f"GRC does not start: {answer.stderr.strip().splitlines()[-1:]}", "reinstall GNU Radio"
        )
    packages, blocks, names = answer.stdout.splitlines()[-3:]
    return _Places(Path(packages), Path(blocks), names.split())


def _location_in_grc(package: str) -> Path | None:
    """The folder from which GRC's Python would import a package, with no variable set to help it."""
    code = f"import importlib.util as u; print(u.find_spec({package!r}).origin)"
    answer = run_in_python(code, "-E")
    return None if answer.returncode else Path(answer.stdout.strip()).parent.resolve()


def _link(link: Path, target: Path) -> None:
    link.parent.mkdir(parents=True, exist_ok=True)
    link.unlink(missing_ok=True)
    try:
        link.symlink_to(target, target.is_dir())
    except OSError:  # Windows lets only administrators make links.
        if target.is_dir():
            raise Fault(
                f"cannot make the link {link}", f"install gr-otfs with {python()[-1]} -m pip"
            ) from None
        link.write_bytes(_COPY_MARK + target.read_bytes())


def _is_our_copy(path: Path) -> bool:
    return path.is_file() and path.read_bytes().startswith(_COPY_MARK)
