"""./run on a system like Ubuntu 24.04, whose apt has no Numba."""

import importlib.util
import os
import shutil
import sys
import sysconfig
import zipfile
from pathlib import Path

import numba
import numpy as np
import pytest
from gnuradio import gr

from support import CACHE, ROOT, run

PACKAGES = Path("/usr/lib/python3/dist-packages")
APT_CACHE = 'printf "$2:\\n  Installed: (none)\\n  Candidate: (none)\\n"'

pytestmark = pytest.mark.skipif(
    PACKAGES not in Path(gr.__file__).parents, reason="needs Debian's or Ubuntu's GNU Radio"
)


def script(path, text):
    path.write_text(text)
    path.chmod(0o755)


def system_without_numba(usr):
    """A copy of the system's Python with links to all its other packages, its grcc, and an apt."""
    stdlib = Path(sysconfig.get_path("stdlib"))
    packages = usr / "lib/python3/dist-packages"
    packages.mkdir(parents=True)
    (usr / "lib" / stdlib.name).symlink_to(stdlib)
    for package in PACKAGES.iterdir():
        if not package.name.startswith("numba"):
            (packages / package.name).symlink_to(package)
    (usr / "bin").mkdir()
    python = shutil.copy(sys.executable, usr / "bin/python3")
    grcc = Path(shutil.which("grcc")).read_text().partition("\n")[2]
    script(usr / "bin/grcc", f"#!{python}\n{grcc}")
    script(usr / "bin/apt-cache", f"#!/bin/sh\n{APT_CACHE}\n")
    script(usr / "bin/apt-get", '#!/bin/sh\ncase "$*" in *numba*) exit 100 ;; esac\n')
    script(usr / "bin/sudo", '#!/bin/sh\nexec "$@"\n')
    return python


def wheel(folder, name, version, needs="", holds=()):
    """A wheel of the modules that it `holds`, as they are installed here."""
    info = f"{name}-{version}.dist-info"
    metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as archive:
        archive.writestr(f"{info}/METADATA", metadata + (needs and f"Requires-Dist: {needs}\n"))
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        archive.writestr(f"{info}/RECORD", "")
        for module in holds:
            source = Path(importlib.util.find_spec(module).origin).parent
            for path in source.rglob("*"):
                inside = path.relative_to(source.parent)
                if path.is_file() and not {"tests", "__pycache__"} & set(inside.parts):
                    archive.write(path, inside)


def test_numba_comes_from_pip_and_grc_finds_it(tmp_path):
    usr, wheels, checkout = tmp_path / "usr", tmp_path / "wheels", tmp_path / "checkout"
    python = system_without_numba(usr)
    shutil.copytree(ROOT, checkout, ignore=shutil.ignore_patterns(".*", "build", "docs", "*.libs"))
    wheels.mkdir()
    wheel(wheels, "numba", numba.__version__, "numpy", ["numba", "llvmlite"])
    wheel(wheels, "sigmf", "1.2", holds=["sigmf", "defusedxml"])
    wheel(wheels, "numba", "99", "numpy>=99")  # Left to itself, pip would take these two.
    wheel(wheels, "numpy", "99")
    user = dict.fromkeys(["PYTHONPATH", "GRC_BLOCKS_PATH", "XDG_STATE_HOME", "PIP_CONSTRAINT"]) | {
        "PATH": f"{usr / 'bin'}:{os.environ['PATH']}",
        "HOME": tmp_path,
        "PREFIX": usr / "local",
        "XDG_CACHE_HOME": CACHE,
        "PIP_CONFIG_FILE": os.devnull,
        "PIP_NO_INDEX": 1,
        "PIP_FIND_LINKS": wheels,
        "cwd": tmp_path,
    }
    said = run(checkout / "run", "install", **user)
    assert "installing with pip" in said
    assert "ok    GRC" in said
    assert f"numpy {np.__version__}," in said
    assert not list(usr.glob("local/**/otfs.libs/*/numpy*"))
    assert "No module named 'numba'" in run(python, "-c", "import numba", status=1, **user)

    said = run(checkout / "run", "demo", **user)
    assert "byte for byte" in said
    assert "installing" not in said
    shutil.rmtree(checkout / "python")
    run("grcc", "-o", tmp_path, ROOT / "examples/grc/link_loopback.grc", **user)
    run(checkout / "run", "uninstall", **user)
    assert [path for path in (usr / "local").rglob("*") if path.is_file()] == []
