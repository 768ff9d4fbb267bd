"""Checks GNU Radio's Python, the libraries and GRC, then runs a loopback and times it."""

import argparse
import importlib
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_PACKETS = 300
_HEADROOM = 0.7  # of the measured rate, leaving time for the radio's driver
_LIBRARIES = {
    "numpy": (1, 21),
    "scipy": (1, 8),
    "numba": (0, 55),
    "matplotlib": (3, 5),
    "tqdm": (4,),
    "sigmf": (1, 2),
}

# Run by GRC's own Python. It prints the folders of site packages and hierarchical blocks, then our blocks.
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


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """This command's flags."""
    parser.add_argument(
        "--register", action="store_true", help="make GRC find this installation, for this user"
    )


def run(args: argparse.Namespace) -> int:
    """Run every check. The status is 1 if any failed."""
    checks: dict[str, Callable[[], str]] = {"GNU Radio": _gnu_radio, "libraries": _libraries}
    checks |= {"registration": _register} if args.register else {}
    failed: list[str] = []
    for name, check in (checks | {"GRC": _grc, "loopback": _loopback}).items():
        if name == "loopback" and {"GNU Radio", "libraries"} & set(failed):
            continue
        try:
            print(f"ok    {name}: {check()}", flush=True)
        except Fault as fault:
            failed.append(name)
            print(f"FAIL  {name}: {fault.args[0]}\n      Fix: {fault.args[1]}", flush=True)
    return bool(failed)


def _grc_python() -> list[str]:
    """The command that `grcc` and GRC start."""
    if not (grcc := shutil.which("grcc")):
        raise Fault("grcc is not on the PATH", "sudo apt install gnuradio")
    with open(grcc, errors="replace") as script:
        return script.readline().removeprefix("#!").split()


def _in_grc_python(code: str) -> subprocess.CompletedProcess[str]:
    command = [*_grc_python(), "-c", code]
    return subprocess.run(command, capture_output=True, text=True, cwd="/", timeout=120)


def _gnu_radio() -> str:
    try:
        from gnuradio import gr
    except ImportError as error:
        python = " ".join(_grc_python())
        raise Fault(
            f"{sys.executable} cannot import it ({error})",
            f"GNU Radio uses {python}. Install gr-otfs there with ./run install, or with pip in an "
            f"environment made by `{python} -m venv --system-site-packages`",
        ) from None
    if not gr.version().lstrip("v").startswith("3.10"):
        raise Fault(f"this is version {gr.version()}", "install GNU Radio 3.10")
    return f"{gr.version()}, in {sys.executable}"


def _libraries() -> str:
    found = {}
    for name, least in _LIBRARIES.items():
        install = (
            "./run install, or pip install sigmf"
            if name == "sigmf"
            else f"sudo apt install python3-{name}"
        )
        try:
            found[name] = importlib.import_module(name).__version__
        except Exception as error:  # Numba fails in several ways beside a NumPy that is too new.
            fix = (
                "pip uninstall numpy, to get back the distribution's"
                if "numpy" in str(error).lower()
                else install
            )
            raise Fault(
                f"{name} does not load ({error})", install if name == "numpy" else fix
            ) from None
        if tuple(int(part) for part in found[name].split(".")[: len(least)]) < least:
            raise Fault(
                f"{name} {found[name]} is too old", f"install {'.'.join(map(str, least))} or later"
            )
    if shutil.which("grcc"):
        theirs = _in_grc_python("import numpy; print(numpy.__version__)").stdout.strip()
        if theirs and theirs.split(".")[0] != found["numpy"].split(".")[0]:
            raise Fault(
                f"NumPy is {found['numpy']} here, but GNU Radio has {theirs}",
                f"pip install numpy=={theirs}",
            )
    return ", ".join(f"{name} {version}" for name, version in found.items())


def _definitions() -> list[Path]:
    """Our GRC files, in the package or beside it in a checkout."""
    return sorted(_PACKAGE.glob("grc/*.block.yml")) or sorted(
        _PACKAGE.resolve().parents[1].glob("grc/*.block.yml")
    )


def _ask_grc() -> tuple[Path, Path, list[str]]:
    answer = _in_grc_python(_ASK_GRC)
    if answer.returncode:
        raise Fault(
            f"GRC does not start: {answer.stderr.strip().splitlines()[-1:]}",
            "sudo apt install --reinstall gnuradio",
        )
    packages, folder, names = answer.stdout.splitlines()[-3:]
    return Path(packages), Path(folder), names.split()


def _register() -> str:
    """Link the block definitions and the package into the user's own folders."""
    packages, folder, _ = _ask_grc()
    links = {folder / file.name: file for file in _definitions()} | {
        packages / "gnuradio/otfs": _PACKAGE
    }
    links = {
        link: target.resolve()
        for link, target in links.items()
        if link.resolve() != target.resolve()
    }
    for link in links:
        if link.exists() and not link.is_symlink():
            raise Fault(f"{link} is in the way", "move or delete it")
    for link, target in links.items():
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        os.symlink(target, link)
    return f"linked into {folder} and {packages / 'gnuradio'}"


def _grc() -> str:
    fix = "gr_otfs doctor --register, or ./run install in the checkout"
    ours, found = {file.name.removesuffix(".block.yml") for file in _definitions()}, _ask_grc()[2]
    if missing := ours.difference(found):
        raise Fault(f"it does not find {len(missing)} of the {len(ours)} blocks", fix)
    answer = _in_grc_python("from gnuradio import otfs; otfs.receiver")
    if answer.returncode:
        problem = answer.stderr.strip().splitlines()[-1]
        if "otfs" not in problem:
            fix = "sudo apt install python3-numba python3-scipy"
        raise Fault(
            f"its Python, {' '.join(_grc_python())}, cannot load the blocks ({problem})", fix
        )
    return f"finds all {len(ours)} blocks"


def _loopback() -> str:
    from ..dsp.link.link import Link
    from ..sim import air

    link = Link()
    payloads = air.random_payloads(link, _PACKETS)
    samples = air.over_the_air(link, payloads, air.Impairments(esn0_db=15))
    air.receive(link, samples[: 2 * link.frame_samples])  # loads the kernels
    started = time.monotonic()
    packets, listener = air.receive(link, samples)
    rate = len(samples) / (time.monotonic() - started)
    if [data for data, _ in packets] != payloads:
        raise Fault(
            f"packets were lost: {listener.summary()}",
            "delete ~/.cache/gr-otfs, and report it if it stays",
        )
    return (
        f"{_PACKETS} of {_PACKETS} packets over four paths. One core receives {rate / 1e6:.1f} MS/s, "
        f"so this computer sustains about {_HEADROOM * rate / 1e6:.1f} MS/s from a radio"
    )
