"""Checks GNU Radio's Python, the libraries and GRC, then runs a loopback and times it."""

import argparse
import importlib
import shutil
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from . import companion
from .companion import Fault

if TYPE_CHECKING:
    from ..sim.scenes import Scene

_PACKETS = 150
_ESN0_DB = 15
_HEADROOM = 0.4  # of the measured rate, for frames near the noise limit and the radio's driver
_LIBRARIES = {
    "numpy": (1, 21),
    "scipy": (1, 8),
    "numba": (0, 55),
    "matplotlib": (3, 5),
    "tqdm": (4,),
    "sigmf": (1, 2),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """This command's flags."""
    parser.add_argument(
        "--register", action="store_true", help="make GRC find this installation, for this user"
    )


def run(args: argparse.Namespace) -> int:
    """Run every check. The status is 1 if any failed."""
    checks: dict[str, Callable[[], str]] = {"GNU Radio": _gnu_radio, "libraries": _libraries}
    checks |= {"registration": companion.register} if args.register else {}
    failed: list[str] = []
    for name, check in (checks | {"GRC": companion.check, "loopback": _loopback}).items():
        if name == "loopback" and {"GNU Radio", "libraries"} & set(failed):
            continue
        try:
            print(f"ok    {name}: {check()}", flush=True)
        except Fault as fault:
            failed.append(name)
            print(f"FAIL  {name}: {fault.args[0]}\n      Fix: {fault.args[1]}", flush=True)
    return bool(failed)


def _gnu_radio() -> str:
    try:
        from gnuradio import gr
    except ImportError as error:
        python = " ".join(companion.python())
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
        install = f"./run install in the checkout, or install {name} with apt, conda or pip"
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
        theirs = companion.run_in_python("import numpy; print(numpy.__version__)").stdout.strip()
        if theirs and theirs.split(".")[0] != found["numpy"].split(".")[0]:
            raise Fault(
                f"NumPy is {found['numpy']} here, but GNU Radio has {theirs}",
                f"pip install numpy=={theirs}",
            )
    return ", ".join(f"{name} {version}" for name, version in found.items())


def _loopback() -> str:
    from ..sim.scenes import Scene

    mild = _receive_rate(Scene(_ESN0_DB, "four paths"))
    harsh = _receive_rate(Scene(_ESN0_DB, "ETU"))
    return (
        f"{2 * _PACKETS} of {2 * _PACKETS} packets. One core receives {mild / 1e6:.1f} MS/s in mild "
        f"scattering (four paths) and {harsh / 1e6:.1f} MS/s in harsh (ETU at 500 km/h), so this "
        f"computer sustains about {_HEADROOM * min(mild, harsh) / 1e6:.1f} MS/s from a radio"
    )


def _receive_rate(scene: "Scene") -> float:
    """Samples a second, with every packet delivered."""
    from ..dsp.link.link import Link
    from ..sim import air

    link = Link()
    payloads = air.random_payloads(link, _PACKETS)
    samples = air.in_scene(link, payloads, scene)
    air.receive(link, samples[: 2 * link.frame_samples])  # loads the kernels
    started = time.monotonic()
    packets, listener = air.receive(link, samples)
    rate = len(samples) / (time.monotonic() - started)
    if [data for data, _ in packets] != payloads:
        raise Fault(
            f"packets were lost: {listener.summary()}",
            "delete ~/.cache/gr-otfs, and report it if it stays",
        )
    return rate
