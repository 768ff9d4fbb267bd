"""TCP and ping over the link, between two network namespaces that hold nothing else."""

import contextlib
import json
import math
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from . import ip_host
from .ip_host import MODE, Host
from .measure import Row

_RATE = 2e6
_MAX_LATENCY = 0.08  # seconds at that rate: four full packets, enough to keep TCP flowing
_PING_INTERVAL = 0.2  # seconds at that rate
_IDLE_PINGS = 5
_PATIENCE = 60  # seconds that a program may overrun
_TOOLS = {
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "setpriv": "util-linux",
    "ip": "iproute2",
    "ping": "iputils-ping",
    "iperf3": "iperf3",
}


def _unshare() -> list[str]:
    """The words that start a program in a new network namespace, with the right to set it up."""
    return ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]


def obstacle() -> str | None:
    """Why this computer cannot run the benchmark, if it cannot."""
    if sys.platform != "linux":
        return "network namespaces need Linux"
    if missing := {package for tool, package in _TOOLS.items() if not shutil.which(tool)}:
        return f"it needs the programs of {', '.join(sorted(missing))} on the PATH"
    for what, command in (
        ("a network namespace", "true"),
        ("a TUN device", "ip tuntap add mode tun"),
    ):
        trial = subprocess.run([*_unshare(), *command.split()], capture_output=True, text=True)
        if trial.returncode:
            return f"{what} cannot be made here ({trial.stderr.strip()}). Try as root"
    return None


@contextlib.contextmanager
def _started(*command: str) -> Iterator["subprocess.Popen[str]"]:
    """A program that dies with the `with` block, or with us."""
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def _wait_for(process: "subprocess.Popen[str]", words: str) -> None:
    """Read a program's output up to these words."""
    said = ""
    for line in process.stdout or ():
        if words in line:
            return
        said += line
    raise OSError(f"the IP benchmark could not start: {said.strip()}")


class _Namespace:
    """A host that runs in a namespace of its own, and the programs that join it there."""

    def __init__(self, host: Host, stack: contextlib.ExitStack) -> None:
        self.host = host
        self._stack = stack
        program = sys.executable, "-m", ip_host.__name__, json.dumps(host)
        self._process = stack.enter_context(_started(*_unshare(), *program))
        _wait_for(self._process, ip_host.READY)

    def start(self, command: str) -> "subprocess.Popen[str]":
        """Start a program there."""
        user = " --user --preserve-credentials" if os.geteuid() else ""
        enter = f"nsenter --target {self._process.pid} --net{user} setpriv --pdeathsig KILL"
        return self._stack.enter_context(_started(*enter.split(), *command.split()))

    def ping(self, count: int, interval: float) -> "subprocess.Popen[str]":
        """Start to ping the peer."""
        return self.start(f"ping -n -c {count} -i {interval:.3f} {self.host.peer.address}")


def _output(process: "subprocess.Popen[str]", seconds: float) -> str:
    try:
        return process.communicate(timeout=seconds + _PATIENCE)[0]
    except subprocess.TimeoutExpired:
        raise OSError("the link stalled under the IP benchmark: is the computer idle?") from None


def _round_trips(ping: "subprocess.Popen[str]", seconds: float) -> list[float]:
    """In ms."""
    said = _output(ping, seconds)
    if times := re.findall(r"time=([\d.]+) ms", said):
        return [float(time) for time in times]
    raise OSError(f"no ping was answered: {said.strip()}")


def _goodput(iperf: "subprocess.Popen[str]", seconds: float) -> float:
    """In bits a second, as the receiving end counted them."""
    report = json.loads(_output(iperf, seconds))
    if "error" in report:
        raise OSError(f"iperf3 failed: {report['error']}")
    return float(report["end"]["sum_received"]["bits_per_second"])


def tcp_and_ping(seconds: int = 30, sample_rate: float = _RATE) -> Iterator[Row]:
    """iperf3 in one direction with ping beside it, over EVA at 15 dB.

    At a lower `sample_rate` all runs in slow motion, and the bound on ping grows to match.
    """
    if reason := obstacle():
        raise OSError(f"the IP benchmark cannot run: {reason}")
    slowdown = _RATE / sample_rate
    interval = _PING_INTERVAL * slowdown
    pings = math.ceil(seconds / interval)
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        host = Host(1, folder, sample_rate, _MAX_LATENCY * slowdown)
        near = _Namespace(host, stack)
        far = _Namespace(host.peer, stack)
        idle = _round_trips(near.ping(_IDLE_PINGS, interval), _IDLE_PINGS * interval)
        _wait_for(far.start("iperf3 --server --one-off --forceflush"), "listening")
        iperf = near.start(
            f"iperf3 --client {far.host.address} --time {seconds} --congestion cubic --json"
        )
        loaded = _round_trips(near.ping(pings, interval), seconds)
        goodput = _goodput(iperf, seconds)
    payload_rate = 8 * MODE.max_payload * sample_rate / MODE.link.frame_samples
    yield Row("IP: TCP by iperf3", goodput / 1e3, "kbit/s")
    yield Row(f"IP: TCP against {MODE}'s payload rate", 100 * goodput / payload_rate, "%", "≥ 85")
    yield Row("IP: ping on the idle link, median", statistics.median(idle), "ms")
    yield Row("IP: ping beside TCP, median", statistics.median(loaded), "ms")
    yield Row("IP: ping beside TCP, longest", max(loaded), "ms", f"< {150 * slowdown:.0f}")
    yield Row("IP: pings lost beside TCP", pings - len(loaded), f"of {pings}")
