"""Every example runs. Those for a radio run against the stand-ins, and open no device."""

import ast
import re

import pytest

from support import ROOT, python

HEADLESS, STAND_IN = ROOT / "examples/headless", ROOT / "tests/stand_in.py"
HELLO = "68 65 6c 6c 6f"


def on_the_bench(cable, *script, seconds=100, **options):
    return python(STAND_IN, seconds, *script, CABLE=cable, **options)


def test_grcc_compiles_every_example(compiled_examples):
    names = {path.stem for path in ROOT.glob("examples/grc/*.grc")}
    assert {path.stem for path in compiled_examples.glob("*.py")} == names
    assert all(ast.parse(path.read_text()).body for path in compiled_examples.glob("*.py"))


def test_headless_loopbacks():
    assert 0 < float(python(HEADLESS / "paper_loopback.py").split()[-1]) < 0.01
    assert python(HEADLESS / "link_loopback.py").count("b'hello ") == 5


def test_a_users_estimator_runs_in_the_simulator():
    rake, turbo = map(float, re.findall(r"BER (\S+)", python(HEADLESS / "own_estimator.py")))
    assert turbo < rake < 0.1


@pytest.mark.parametrize("name", ["link_loopback", "link_stages", "usrp_duplex", "soapy_duplex"])
def test_grc_loopbacks_print_their_packets(name, compiled_examples, tmp_path):
    assert HELLO in on_the_bench(tmp_path / "cable", compiled_examples / f"{name}.py", seconds=3)


def test_grc_transmitter_reaches_grc_receiver(compiled_examples, tmp_path):
    on_the_bench(tmp_path / "cable", compiled_examples / "usrp_tx.py", seconds=2)
    said = on_the_bench(tmp_path / "cable", compiled_examples / "usrp_rx.py", seconds=3)
    assert HELLO in said
    assert "peak_db" in said


def test_headless_transmitter_reaches_headless_receiver(tmp_path):
    on_the_bench(tmp_path / "cable", HEADLESS / "usrp_tx.py")
    assert "b'hello 0'" in on_the_bench(tmp_path / "cable", HEADLESS / "usrp_rx.py", seconds=2)


@pytest.mark.parametrize("flags", [["--doppler"], ["--soapy", "driver=plutosdr"]], ids=str)
def test_headless_duplex(flags, tmp_path):
    said = on_the_bench(tmp_path / "cable", HEADLESS / "duplex.py", *flags)
    assert "b'hello 0'" in said
    assert "Input: " in said


def qt_meter(name, done, totals, compiled_examples, tmp_path, meter="meter"):
    """Run an example with its window until `done` holds, and give those `totals` of its meter."""
    script = f"""
import os, sys, time
from PyQt5 import Qt
app = Qt.QApplication([])
from {name} import {name}
tb = {name}()
getattr(sys.modules["{name}"], "snippets_main_after_init", id)(tb)
tb.start()
meter = tb.{meter}
while not ({done}):
    app.processEvents()
    time.sleep(0.01)
tb.stop()
tb.wait()
print("totals", *(getattr(meter, total) for total in {totals}), flush=True)
os._exit(0)
"""
    said = python(
        "-c", script, cwd=compiled_examples, QT_QPA_PLATFORM="offscreen", XDG_CONFIG_HOME=tmp_path
    )
    assert "Traceback" not in said
    return map(int, re.search(r"totals (.*)", said)[1].split())


def test_the_showcase_delivers_the_packets_that_it_sent(compiled_examples, tmp_path):
    done = "meter.delivered + meter.lost + meter.wrong >= 20"
    totals = "delivered", "lost", "wrong"
    delivered, lost, wrong = qt_meter("showcase", done, totals, compiled_examples, tmp_path)
    assert wrong == 0
    assert lost < delivered  # The channel is not seeded, and one fade may take several packets.


def test_the_papers_chain_in_qt_gives_the_bits_that_it_sent(compiled_examples, tmp_path):
    done = "meter.bits >= 50 * 2046"
    bits, errors = qt_meter("paper_loopback", done, ("bits", "errors"), compiled_examples, tmp_path)
    assert errors < 0.02 * bits  # 7e-4 on average. Bits out of step would give a half.


@pytest.mark.parametrize(
    ("sender", "listener", "forced"),
    [
        ("--usrp --gain 60 --mode 16qam-1/2", "--usrp --gain 40", {"RATE": 1.92e6}),
        ("--soapy= --gain 40 --mode qpsk-1/3", "--soapy= --gain 30", {}),
        (
            "--soapy driver=hackrf --gain 35 --rate 2.4M",
            "--soapy driver=rtlsdr --gain 35 --rate 2.4M --radio-rate 2.048M",
            {},
        ),
    ],
    ids=["usrp", "lime", "hackrf"],
)
def test_the_command_moves_a_file_between_radios(sender, listener, forced, tmp_path):
    (sent := tmp_path / "sent").write_bytes(bytes(range(256)) * 60)
    cable = tmp_path / "cable"
    said = on_the_bench(cable, "gr_otfs", "tx", sent, "--freq", "915M", *sender.split(), **forced)
    assert "Sent 15360 bytes" in said
    flags = "-o", tmp_path / "got", "--freq", "915M", *listener.split()
    on_the_bench(cable, "gr_otfs", "rx", *flags, **forced)
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()


def test_the_command_explains_its_default_gain_and_shows_the_level(tmp_path):
    flags = "-o", tmp_path / "got", "--usrp", "--freq", "915M", "--rate", "200k", "--wait", "4"
    said = on_the_bench(tmp_path / "cable", "gr_otfs", "rx", *flags, status=1)
    assert "The gain is 0 dB" in said
    assert "No packet yet. Input floor -70 dBFS" in said
