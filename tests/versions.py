"""Runs tests on other versions of Python and the libraries: ./run versions [STACK ...] [-- PYTEST ARGS]

GNU Radio cannot be had from pip, so a test is skipped from the moment that it touches GNU Radio.
Each stack's environment is kept under build/versions. Its Python must be on the PATH, or in pyenv.
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# Python, and the libraries that are held. The others are the newest that suit those.
STACKS = {
    "oldest": ("3.10", "numpy==1.21.5 scipy==1.8.0 numba==0.55.1 matplotlib==3.5.1 setuptools<60"),
    "ubuntu-24.04": ("3.12", "numpy==1.26.4 scipy==1.11.4 matplotlib==3.6.3"),
    "debian-13": ("3.13", "numpy==2.2.4 scipy==1.15.3 numba==0.61.2 matplotlib==3.10.1"),
    "newest": ("3.13", ""),
}
LIBRARIES = "numpy", "scipy", "numba", "matplotlib", "sigmf", "tqdm"
TOOLS = "pytest", "pytest-timeout", "hypothesis"
TESTS = "test_portability.py", "test_bounds.py", "test_lanes.py", "test_sweeps.py"
SAY_VERSIONS = f"""
import importlib.metadata as m, platform
print("Python", platform.python_version(), *(f"{{n}} {{m.version(n)}}" for n in {LIBRARIES[:-1]}))
"""


def output(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def find_python(version):
    """pyenv puts every version's name on the PATH, but only the chosen one starts."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    name = f"python{version}"
    for candidate in shutil.which(name), *sorted(pyenv.glob(f"versions/{version}.*/bin/{name}")):
        if candidate and not subprocess.run([candidate, "-V"], capture_output=True).returncode:
            return candidate
    raise FileNotFoundError(f"there is no {name}: install it, with pyenv for example")


def environment(stack):
    """The Python of an environment with the stack, and this checkout as gnuradio.otfs."""
    version, held = STACKS[stack]
    python = ROOT / "build/versions" / stack / "bin/python"
    if not python.exists():
        subprocess.run([find_python(version), "-m", "venv", python.parents[1]], check=True)
    pip = python, "-m", "pip", "-qq", "--disable-pip-version-check", "install", "--upgrade"
    wanted = *LIBRARIES, *TOOLS, *held.split()
    subprocess.run([*pip, "--only-binary", ":all:", "--no-compile", *wanted], check=True)
    site = output(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))")
    package = Path(site, "gnuradio/otfs")
    package.parent.mkdir(exist_ok=True)
    package.unlink(missing_ok=True)
    package.symlink_to(ROOT / "python/otfs")
    return python


def check(stack, pytest_args):
    """Whether the tests pass on a stack, and a line that says what was run."""
    try:
        python = environment(stack)
    except (FileNotFoundError, subprocess.CalledProcessError) as error:
        return False, f"not run: {error}"
    command = python, "-m", "pytest", "-q", "-p", "without_gnuradio", *pytest_args
    status = subprocess.run(command, cwd=ROOT, env=os.environ | {"PYTHONPATH": "tests"}).returncode
    return not status, f"{'FAILED' if status else 'passed'} on {output(python, '-c', SAY_VERSIONS)}"


def main(words):
    split = words.index("--") if "--" in words else len(words)
    parser = argparse.ArgumentParser("./run versions", description=__doc__)
    parser.add_argument("stacks", nargs="*", help=f"of {', '.join(STACKS)} [oldest newest]")
    stacks = parser.parse_args(words[:split]).stacks or ["oldest", "newest"]
    if unknown := set(stacks) - set(STACKS):
        parser.error(f"no such stack: {', '.join(unknown)}. There are {', '.join(STACKS)}")
    pytest_args = words[split + 1 :] or [f"tests/{name}" for name in TESTS]
    results = {stack: check(stack, pytest_args) for stack in stacks}
    for stack, (_, line) in results.items():
        print(f"{stack}: {line}")
    return not all(passed for passed, _ in results.values())


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
