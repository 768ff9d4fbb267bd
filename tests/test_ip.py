"""IP over the link. Every packet stays between network namespaces that the test makes."""

import os
import re
import sys

import numpy as np
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.cli.main import main
from gnuradio.otfs.sim.bench import ip

from support import ROOT, run

SCRIPT = ROOT / "examples/headless/ip_link.py"
STAND_IN = f"{sys.executable} {ROOT}/tests/stand_in.py 250"
MANUAL = re.findall(r"^\$ sudo (ip (?!netns exec).*)", (ROOT / "docs/ip.md").read_text(), re.M)
ANSWERED = "bytes from 10.73.0.2"
OBSTACLE = ip.obstacle()
needs_namespaces = pytest.mark.skipif(bool(OBSTACLE), reason=str(OBSTACLE))


def alone(script, folder):
    """Run shell commands as root of a private network. All that they start dies with them."""
    helpers = """
        mount -t tmpfs none /run
        USER=0
        await() { until "$@" >/dev/null 2>&1; do kill -0 $!; sleep 0.2; done; }
        reach() { await ping -c 1 -W 5 10.73.0.2; ping -c 1 -w 100 -s 1400 10.73.0.2; }
    """
    private = "--map-root-user --net --mount --pid --fork --kill-child --mount-proc"
    flags = private.split()[os.geteuid() == 0 :]
    return run("unshare", *flags, "bash", "-ec", helpers + script, cwd=folder)


@needs_namespaces
def test_the_script_answers_ping_with_no_radio_and_cleans_up(tmp_path):
    said = alone(
        f"""
        {sys.executable} {SCRIPT} &
        reach
        kill $!
        wait $!
        echo "left: [$(ip netns list)$(ip link | grep otfs)]"
        """,
        tmp_path,
    )
    assert ANSWERED in said
    assert "left: []" in said


@needs_namespaces
def test_the_flowgraph_answers_ping_after_the_manuals_commands(compiled_examples, tmp_path):
    before, after = MANUAL[:2], MANUAL[2:]
    start = f"{sys.executable} {compiled_examples}/ip_simulated.py >log 2>&1 &"
    attached = "await sh -c '[ $(grep -c Allocated log) = 2 ]'"
    assert ANSWERED in alone("\n".join([*before, start, attached, *after, "reach"]), tmp_path)


@needs_namespaces
@pytest.mark.parametrize("radio", ["--usrp", "--soapy driver=plutosdr"])
def test_the_flowgraph_reaches_the_script_over_two_radios(radio, compiled_examples, tmp_path):
    set_up = "\n".join(command for command in MANUAL if "otfs1" in command)
    said = alone(
        f"""
        {set_up}
        CABLE=back CABLE_IN=there unshare --net {STAND_IN} {SCRIPT} {radio} --host 2 >log &
        await grep Ready log
        CABLE=there CABLE_IN=back {STAND_IN} {compiled_examples}/ip_usrp.py &
        reach
        """,
        tmp_path,
    )
    assert ANSWERED in said


@needs_namespaces
def test_the_benchmark_measures_a_paced_link():
    """Only what holds on a computer of any speed: nothing is faster than the air."""
    rate = 5e5
    _, share, idle_ping, *_ = (row.value for row in ip.tcp_and_ping(4, rate))
    assert 0 < share < 100
    assert idle_ping > 2 * 1000 * otfs.Link().frame_samples / rate


def test_the_benchmark_says_when_it_cannot_make_namespaces(monkeypatch, tmp_path, capsys):
    for tool in "unshare", "nsenter", "setpriv", "ip", "ping", "iperf3":
        (tmp_path / tool).write_text("#!/bin/sh\necho Operation not permitted >&2; exit 1\n")
        (tmp_path / tool).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert main(["bench", "ip"]) == 1
    assert "namespace cannot be made here (Operation not permitted)" in capsys.readouterr().err


def test_the_pacer_gives_a_burst_its_airtime_even_after_a_pause(monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    clock = Clock()
    monkeypatch.setattr("gnuradio.otfs.blocks.pacer.time", clock)
    pacer = otfs.pacer(1e4)
    burst = np.arange(5000, dtype=np.complex64)
    tb = gr.top_block()
    source = blocks.vector_source_c(burst.tolist())
    sink = blocks.vector_sink_c()
    tb.connect(source, pacer, sink)
    tb.run()
    assert np.array_equal(sink.data(), burst)
    assert clock.now == pytest.approx(0.5)
    clock.now = 10.0
    monkeypatch.setattr(pacer, "consume", lambda *_: None)
    assert pacer.step([burst[:30]], [np.empty_like(burst)]) == 30
    assert clock.now == pytest.approx(10.003)
