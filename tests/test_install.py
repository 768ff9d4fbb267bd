"""Installation by CMake and pip, outside the checkout, and the shape of the package."""

import ast
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from support import CACHE, ROOT, command, python, run

SYSTEM_PYTHON = os.path.realpath(sys.executable)
MAY_IMPORT = {"dsp": {"dsp"}, "blocks": {"dsp", "blocks"}, "sim": {"dsp", "blocks", "sim"}}
# GRC searches the system's folders too, so a copy installed there hides what these tests look for.
SYSTEM_WIDE = not subprocess.run(
    [SYSTEM_PYTHON, "-Ic", "import gnuradio.otfs"], capture_output=True
).returncode


def fresh_user(home):
    unset = dict.fromkeys(["PYTHONPATH", "GRC_BLOCKS_PATH", "XDG_STATE_HOME", "XDG_CONFIG_HOME"])
    return unset | {"HOME": home, "XDG_CACHE_HOME": CACHE, "cwd": home}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    package, found = ROOT / "python/otfs", set()
    for path in (package / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                target = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                found.update(target.relative_to(package).parts[:1])
            elif isinstance(node, ast.Import | ast.ImportFrom) and layer == "dsp":
                assert not {"gnuradio", "pmt"} & set(ast.unparse(node).replace(".", " ").split())
    assert found == MAY_IMPORT[layer]


def test_ber_works_without_gnu_radio_and_doctor_says_what_to_do(tmp_path):
    (tmp_path / "gnuradio").mkdir()
    (tmp_path / "gnuradio/__init__.py").touch()  # hides the real one
    (tmp_path / "gnuradio/otfs").symlink_to(ROOT / "python/otfs")
    said = command(
        "ber", "--ebn0", 4, "--frames", 40, "--workers", 1, "--json", PYTHONPATH=tmp_path
    )
    assert 0.01 < json.JSONDecoder().raw_decode(said)[0]["points"][0]["ber"] < 0.1
    assert "GNU Radio is not installed" in command("demo", status=1, PYTHONPATH=tmp_path)
    assert "--system-site-packages" in command("doctor", status=1, PYTHONPATH=tmp_path)


def test_cmake_installs_and_uninstalls(tmp_path):
    build, prefix, user = tmp_path / "build", tmp_path / "my prefix", fresh_user(tmp_path)
    run("cmake", "-S", ROOT, "-B", build, f"-DCMAKE_INSTALL_PREFIX={prefix}")
    run("make", "-C", build, "all", "install")
    assert "byte for byte" in run(prefix / "bin/gr_otfs", "demo", **user)
    assert len(list(prefix.glob("share/gnuradio/grc/blocks/*.yml"))) == len(
        list(ROOT.glob("grc/*.yml"))
    )
    run("make", "-C", build, "uninstall")
    assert [path for path in prefix.rglob("*") if path.is_file()] == []


def test_cmake_picks_a_folder_that_gnu_radios_python_searches(tmp_path):
    searched = run(SYSTEM_PYTHON, "-Ic", "import site; print(*site.getsitepackages())").split()
    for prefix in {folder.partition("/lib")[0] for folder in searched}:
        run("cmake", "-S", ROOT, "-B", tmp_path / "build", f"-DCMAKE_INSTALL_PREFIX={prefix}")
        run(
            "cmake",
            "--install",
            tmp_path / "build",
            DESTDIR=(stage := tmp_path / prefix.replace("/", "_")),
        )
        (package,) = stage.rglob("gnuradio/otfs/__init__.py")
        assert f"/{package.parents[2].relative_to(stage)}" in searched


def test_a_wheel_installs_beside_gnu_radio_and_registers_with_grc(tmp_path):
    source, site, user = tmp_path / "source", tmp_path / "site", fresh_user(tmp_path)
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "docs", "__pycache__", "*.libs")
    )
    pip = "-m", "pip", "-q", "--disable-pip-version-check"
    python(*pip, "wheel", "--no-index", "--no-deps", "--no-build-isolation", "-w", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    python(*pip, "install", "--no-index", "--dry-run", "--report", tmp_path / "plan.json", wheel)
    plan = json.loads((tmp_path / "plan.json").read_text())["install"]
    assert [item["metadata"]["name"] for item in plan] == ["gr-otfs"], (
        f"NumPy {np.__version__} must stay"
    )
    python(*pip, "install", "--no-index", "--no-deps", "--target", site, wheel)
    assert not (site / "gnuradio/__init__.py").exists()
    assert {p.relative_to(site / "gnuradio") for p in site.rglob("gnuradio/otfs/**/*.py")} == {
        p.relative_to(ROOT / "python") for p in ROOT.glob("python/otfs/**/*.py")
    }

    # Only this process sees the copy, as with a virtual environment.
    launcher = f"import sys; sys.path.insert(0, {str(site)!r}); "
    doctor = "-c", launcher + "from gnuradio.otfs.cli.main import main; sys.exit(main())", "doctor"
    if not SYSTEM_WIDE:
        assert "Fix: gr_otfs doctor --register" in python(*doctor, status=1, **user)
    assert "sustains about" in python(*doctor, "--register", **user)
    assert str(tmp_path) in run(
        SYSTEM_PYTHON, "-c", "from gnuradio import otfs; print(otfs.__file__)", **user
    )
    run("grcc", "-o", tmp_path, ROOT / "examples/grc/link_loopback.grc", **user)


def test_compiled_code_is_cached_outside_the_install(tmp_path):
    install = shutil.copytree(
        ROOT / "python/otfs",
        tmp_path / "gnuradio/otfs",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    before = set(install.rglob("*"))
    (tmp_path / "tmp").mkdir()
    places = {
        "PYTHONPATH": tmp_path,
        "XDG_CACHE_HOME": os.devnull,
        "TMPDIR": tmp_path / "tmp",
        "NUMBA_CACHE_DIR": None,
    }
    script = "-Bc", "from gnuradio import otfs; otfs.conv_encoder(otfs.Config())"
    assert "compiling" in python(*script, **places)
    assert python(*script, **places) == ""
    assert set(install.rglob("*")) == before
