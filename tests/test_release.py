"""What users wrote against release 0.1.0, or stored with it, keeps working.

Later releases may add names, flags, ports and last arguments. See release/record.py.
"""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from gnuradio import gr, otfs
from gnuradio.otfs.cli.main import main, parse
from gnuradio.otfs.dsp import modem
from gnuradio.otfs.dsp.channel.models import Channel, Fading
from gnuradio.otfs.dsp.channel.paths import channel_state
from gnuradio.otfs.dsp.channel.stream import ChannelStream
from gnuradio.otfs.dsp.equalizers.frames import received_frames
from gnuradio.otfs.dsp.equalizers.operator import linear_system, matched, residuals
from gnuradio.otfs.dsp.equalizers.turbo import ALGORITHMS, TurboEqualizer

from release import record
from release.record import STORED
from support import ROOT, run, source

RELEASED = json.loads((STORED / "interface.json").read_text())
MANUAL = (STORED / "manual.txt").read_text()
SNIPPETS = re.findall(r"^```python\n(.*?)^```", MANUAL, re.MULTILINE | re.DOTALL)


def assert_takes_the_same_calls(function, released):
    now = record.arguments(function)
    named = [name for name in now if "*" not in name]
    were_named = [name for name in released if "*" not in name]
    assert len(named) >= len(were_named)
    for old, new in zip(were_named, named, strict=False):
        assert new in (old, f"{old}=")
    assert all(new.endswith("=") for new in named[len(were_named) :])
    assert {name.count("*") for name in released} <= {name.count("*") for name in now}


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_signatures(name):
    assert_takes_the_same_calls(record.find(name), RELEASED["signatures"][name])


@pytest.mark.parametrize("name", RELEASED["algorithms"])
def test_the_options_of_algorithms(name):
    assert_takes_the_same_calls(ALGORITHMS[name], RELEASED["algorithms"][name])


@pytest.mark.parametrize("name", RELEASED["defaults"])
def test_default_settings(name):
    released = RELEASED["defaults"][name]
    settings = record.find(name)()
    assert {field: getattr(settings, field) for field in released} == released


def test_the_sizes_that_settings_give():
    cfg = otfs.Config()
    assert (cfg.info_bits, cfg.coded_bits, cfg.symbols, cfg.samples) == (2046, 4096, 2048, 2064)
    link = otfs.Link()
    sizes = link.max_payload, link.max_delay, link.frame_samples, link.config.info_bits
    assert sizes == (375, 10, 8380, 3130)
    assert link.max_doppler == pytest.approx(0.003)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags(command):
    assert set(RELEASED["flags"][command]) <= set(record.flags(command))


def test_grc_ids_parameters_and_ports():
    today = record.grc_blocks(ROOT / "grc")
    for name, released in RELEASED["grc"].items():
        block = today[name]
        kept = [key for key in block["parameters"] if key in released["parameters"]]
        assert kept == list(released["parameters"]), name
        for key, choices in released["parameters"].items():
            assert set(choices) <= set(block["parameters"][key]), (name, key)
        for side in "inputs", "outputs":
            assert block[side][: len(released[side])] == released[side], name


def test_flowgraphs_compile(tmp_path, grc_environment):
    flowgraphs = sorted(STORED.glob("examples/*.grc"))
    run("grcc", "-o", tmp_path, *flowgraphs, **grc_environment)
    assert len(list(tmp_path.glob("*.py"))) == len(flowgraphs) == 8


def stored_samples(name):
    parts = np.fromfile(STORED / f"{name}.ci16", "<i2") / np.float32(record.FULL_SCALE)
    return parts.astype(np.float32).view(np.complex64)


def heard(link, samples):
    """The PDUs in `samples`, with their metadata."""
    found = []
    tb = gr.top_block()
    rx = otfs.receiver(link, sample_rate=1e6)
    tb.connect(source(samples), rx)
    tb.msg_connect(rx, "out", otfs.pdu_callback(lambda *pdu: found.append(pdu)), "in")
    tb.run()
    return found


@pytest.mark.parametrize("name", record.LINKS)
def test_the_transmitter_sends_the_same_samples(name):
    samples = record.transmitted(otfs.Link(**record.LINKS[name]))
    np.testing.assert_allclose(samples, stored_samples(name), rtol=0, atol=1 / record.FULL_SCALE)


@pytest.mark.parametrize("name", record.LINKS)
def test_air_format_1_is_received(name):
    link = otfs.Link(**record.LINKS[name])
    found = heard(link, stored_samples(name))
    assert [data for data, _ in found] == record.pdus_for(link)
    keys = "snr_db level_db frequency_offset frequency_offset_hz iterations sequence sample time"
    assert set(keys.split()) <= set(found[0][1])


def test_a_sigmf_recording_gives_its_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["rx", "--recording", str(STORED / "transfer.sigmf-meta")]) == 0
    assert Path("note.txt").read_bytes() == record.FILE_CONTENT


def test_a_file_is_sent_as_the_same_pdus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("note.txt").write_bytes(record.FILE_CONTENT)
    assert main(["tx", "note.txt", "--recording", "air.cf32", *record.FILE_FLAGS]) == 0
    link = otfs.Link(M=64, N=8, pilot_rows=24, modulation="16qam")
    now, released = (
        [data for data, _ in heard(link, np.fromfile(path, np.complex64))]
        for path in ("air.cf32", STORED / "transfer.sigmf-data")
    )
    assert len(released) >= 3
    assert now == released


def test_a_result_file_opens_whole_and_is_resumed_on_request(tmp_path, capsys):
    path = Path(shutil.copy(STORED / "result.json", tmp_path))
    (before,) = json.loads(path.read_text())["points"]
    rerun = ["ber", *record.RESULT_FLAGS, "--workers", "1", "--output", str(path), "--resume"]

    assert main(["ber", "--show", str(path), "--json"]) == 0
    (shown,) = json.loads(capsys.readouterr().out)["points"]
    assert main([*rerun, "--frames", str(record.RESULT_FRAMES)]) == 0
    assert f"after {record.RESULT_FRAMES} frames" in capsys.readouterr().err
    (same,) = json.loads(path.read_text())["points"]
    assert set(before) <= set(same)
    for key in "settings", "frames", "frame_errors", "bit_errors", "ber", "fer", "sums":
        assert same[key] == shown[key] == before[key]

    assert main([*rerun, "--frames", str(2 * record.RESULT_FRAMES)]) == 0
    (after,) = json.loads(path.read_text())["points"]
    assert after["frames"] == 2 * record.RESULT_FRAMES
    assert after["bit_errors"] > before["bit_errors"]


def test_a_result_file_keeps_its_points_when_this_code_runs_them_again(tmp_path):
    path = Path(shutil.copy(STORED / "result.json", tmp_path))
    before = json.loads(path.read_text())["points"]
    flags = *record.RESULT_FLAGS, "--workers", "1", "--frames", "3", "--output", str(path)
    assert main(["ber", *flags]) == 0
    after = json.loads(path.read_text())
    assert (after["version"], after["superseded"], after["points"][0]["frames"]) == (1, before, 3)


@pytest.mark.parametrize("name", record.SEEDED)
def test_seeded_error_rates(name):
    # Rounding and a solver's stopping rule move these by a few percent, and another seed by more.
    rates = record.seeded_error_rates(record.SEEDED[name])
    assert rates == pytest.approx(RELEASED["seeded"][name], rel=0.08)


@pytest.mark.parametrize("number", range(len(SNIPPETS)))
def test_the_snippets_of_the_manual(number):
    exec(SNIPPETS[number], {})


def test_the_commands_of_the_manual():
    lines = re.findall(r"^(?:\$ )?gr_otfs (.*)", MANUAL, re.MULTILINE)
    assert len(lines) > 10
    assert all(parse(shlex.split(line, comments=True)).run for line in lines)


def example_output(name, capsys):
    runpy.run_path(str(STORED / "examples" / name), run_name="__main__")
    return capsys.readouterr().out


def test_the_example_of_the_link(capsys):
    assert example_output("link_loopback.py", capsys).count("hello") == 5


def test_the_example_of_the_chain(capsys):
    assert float(example_output("paper_loopback.py", capsys).split()[-1]) < 5e-3


def test_the_example_of_an_estimator(capsys):
    rake, paper = map(float, re.findall(r"BER (\S+)", example_output("own_estimator.py", capsys)))
    assert paper < rake < 0.05


def test_the_array_route():
    cfg = otfs.Config()
    bits = np.random.default_rng(0).integers(0, 2, (2, cfg.info_bits), np.uint8)
    symbols = modem.map_bits(cfg, bits)
    sent = modem.modulate(cfg, symbols).ravel()
    fading = Fading(Channel(), cfg, np.random.default_rng(1))
    stream = ChannelStream(fading, 1e-4, np.random.default_rng(2))
    samples = np.empty_like(sent)
    drawn = [state for _, state in stream.process(sent, samples)]
    states = [channel_state(s.gains, s.delays, s.dopplers, s.noise_var) for s in drawn]
    received = modem.demodulate(cfg, samples.reshape(2, -1))

    turbo = TurboEqualizer(cfg, "ep")
    result = turbo.equalize(received, states)
    assert np.array_equal(result.bits, bits)
    assert result.symbols.shape == symbols.shape
    assert len(result.iterations) == len(result.doubt) == len(result.noise) == 2

    frames, faults = received_frames(cfg, received, states)
    assert faults == result.faults == [None, None]
    assert np.array_equal(turbo.run(frames).bits, bits)
    in_time = frames.to_time(symbols)
    np.testing.assert_allclose(frames.to_grid(in_time), symbols, atol=1e-5)
    matrix, y = linear_system(frames, 1)
    left = residuals(frames, in_time)[1]
    np.testing.assert_allclose(left, y - matrix @ in_time[1], atol=1e-4)
    assert np.var(left) == pytest.approx(frames.noise[1], rel=0.1)
    np.testing.assert_allclose(matched(frames, frames.samples)[1], matrix.conj().T @ y, atol=1e-4)
