"""What differs on other systems: Windows' standard library, old NumPy, and conda's versions."""

import re
import sys
from pathlib import Path

import pytest
from gnuradio.otfs.cli import companion
from packaging.requirements import Requirement

from support import ROOT, python

# Where GNU Radio is absent, anything at all stands for its classes and constants. That is enough
# to run each module's definitions, with their annotations and defaults.
IMPORT_EVERYTHING = """
import importlib, importlib.util, pkgutil
from gnuradio import otfs

class Anything(type):
    def __getattr__(cls, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return cls
    def __call__(cls, *args, **kwargs):
        return cls

if not importlib.util.find_spec("gnuradio.gr"):
    import without_gnuradio
    without_gnuradio.install(lambda name: Anything(name, (), {}))
names = [module.name for module in pkgutil.walk_packages(otfs.__path__, "gnuradio.otfs.")]
print(len([importlib.import_module(name) for name in names]), "modules")
"""
# The libraries come first, since their builds for this system may use what is then removed.
LIKE_WINDOWS = """
import os, signal, sys
import matplotlib.figure, multiprocessing.connection, concurrent.futures.process, subprocess, tqdm
from gnuradio import otfs
import numba, scipy.signal
for name in "getuid geteuid getgid fork killpg sched_getaffinity sysconf getloadavg nice".split():
    vars(os).pop(name, None)
for name in "SIGKILL SIGHUP SIGALRM SIGPIPE SIGUSR1 pthread_sigmask setitimer".split():
    vars(signal).pop(name, None)
sys.modules.update(dict.fromkeys(["fcntl", "pwd", "grp", "resource", "termios"]))
"""
SIMULATE = """
from gnuradio.otfs.cli.main import main
sys.stdout.reconfigure(encoding="ascii")  # A pipe there has no Greek letters.
assert main("ber --algorithm mfb --code none --frames 1 --workers 1".split()) == 0
main(["ber", "--help"])
"""


def test_every_module_imports_and_the_simulator_runs_without_unix():
    said = python("-c", LIKE_WINDOWS + IMPORT_EVERYTHING + SIMULATE, PYTHONPATH=ROOT / "tests")
    files = list(ROOT.glob("python/otfs/**/*.py"))
    assert f"{len(files) - 1} modules" in said
    assert "BER (95%)" in said
    assert "--ebn0" in said


def test_no_annotation_subscripts_a_numpy_class():
    """NumPy 1.21 raises on np.dtype[...] and np.ndarray[...]; only numpy.typing may be subscripted."""
    classes = r"\bnp\.(dtype|ndarray|generic|number|\w*integer|\w*floating)\["
    files = ROOT.glob("python/otfs/**/*.py")
    assert [path.name for path in files if re.search(classes, path.read_text("utf-8"))] == []


@pytest.mark.parametrize(
    ("system", "python_version", "numpy"),
    [
        ("Ubuntu 22.04", "3.10", "1.21.5"),
        ("Debian 12", "3.11", "1.24.2"),
        ("radioconda 2023.11 to 2024.05", "3.11", "1.26.4"),
        ("Ubuntu 24.04", "3.12", "1.26.4"),
        ("radioconda 2025.03", "3.12", "2.2.3"),
        ("Debian 13", "3.13", "2.2.4"),
    ],
)
def test_pip_may_keep_each_systems_numpy(system, python_version, numpy):
    pins = map(Requirement, re.findall(r'"(numpy[<>=].*)"', (ROOT / "pyproject.toml").read_text()))
    (pin,) = (pin for pin in pins if pin.marker.evaluate({"python_version": python_version}))
    assert numpy in pin.specifier


@pytest.mark.parametrize(
    ("launcher", "expected"),
    [
        (b"#!/usr/bin/env python3\n", ["/usr/bin/env", "python3"]),
        (b"#!/bin/sh\n'''exec' python\n", [sys.executable]),
        (b"MZ\x90\x00\x03", [sys.executable]),
    ],
)
def test_grcs_python_is_found_behind_any_launcher(launcher, expected, tmp_path, monkeypatch):
    (tmp_path / "grcc").write_bytes(launcher)
    (tmp_path / "grcc").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert companion.python() == expected


def test_blocks_are_copied_where_links_are_not_allowed(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError("A required privilege is not held by the client")

    places = companion._Places(tmp_path / "site", tmp_path / "blocks", [])
    monkeypatch.setattr(companion, "_ask", lambda: places)
    monkeypatch.setattr(companion, "_location_in_grc", lambda name: ROOT.resolve() / "python/otfs")
    monkeypatch.setattr(Path, "symlink_to", refuse)
    companion.register()
    companion.register()  # as after an upgrade
    for file in ROOT.glob("grc/*.block.yml"):
        assert (places.blocks / file.name).read_bytes().endswith(file.read_bytes())
    (places.blocks / file.name).write_text("a user's own")
    with pytest.raises(companion.Fault, match="in the way"):
        companion.register()
