"""The paper's chain with nothing known: through GNU Radio's Channel Model, and in its examples."""

import numpy as np
import pytest
from gnuradio import blocks, channels, gr, otfs
from gnuradio.otfs.sim.bench import pilots

from support import ROOT, python, source, transmit_chain
from test_examples import HEADLESS, on_the_bench, qt_meter

CFG = otfs.Config(pilot="embedded")


def across(data, start, offset, ppm, level, echo, snr_db=20, cfg=CFG, seed=1):
    """The bytes that arrive, and the unpacker. `echo` is a gain, a delay and a shift in bins."""
    gain, delay, doppler = echo
    tb, bursts, both = gr.top_block(), otfs.add_preamble(cfg), blocks.add_cc()
    tb.connect(source(data), otfs.packer(cfg), *transmit_chain(cfg), bursts, both)
    moving = blocks.rotator_cc(2 * np.pi * doppler / cfg.symbols)
    tb.connect(bursts, blocks.delay(8, delay), moving, blocks.multiply_const_cc(gain), (both, 1))
    power = 0.25**2 * cfg.energy / cfg.samples * (1 + abs(gain) ** 2)
    noise = level * (power / 10 ** (snr_db / 10)) ** 0.5
    air = channels.channel_model(noise, offset, 1 + ppm * 1e-6, [level], seed)
    receiver = otfs.synchronizer(cfg), otfs.demodulator(cfg), otfs.channel_estimator(cfg)
    unpacker, sink = otfs.unpacker(cfg), blocks.vector_sink_b()
    tb.connect(
        both, blocks.delay(8, start), air, *receiver, otfs.turbo_equalizer(cfg), unpacker, sink
    )
    tb.run()
    return np.array(sink.data(), np.uint8), unpacker


@pytest.mark.parametrize(
    ("start", "offset", "ppm", "level", "echo"),
    [
        (0, 0.01, 20, 1, (0.6, 4, 3.3)),
        (12345, -0.01, -20, 1e-5, (1j, 9, -5.5)),
        (777, 0.0003, 20, 1e4, (1.5, 1, 0.4)),
        (11194, 0.01, -20, 1, (1, 10, 4.7)),  # With the pulses' tails, it overfills the guard.
    ],
)
def test_a_file_crosses_the_channel_model_byte_for_byte(start, offset, ppm, level, echo):
    data = np.random.default_rng(0).integers(0, 256, 5000, np.uint8)  # The timing slips a sample.
    copy, unpacker = across(data, start, offset, ppm, level, echo)
    np.testing.assert_array_equal(copy, data)
    assert unpacker.complete


def test_the_headless_example_sends_itself():
    assert "bytes arrived" in python(HEADLESS / "paper_channel_model.py")


def test_the_qt_example_decodes(compiled_examples, tmp_path):
    done = "meter.good + meter.failed >= 10"
    totals = "failed", "lost_bytes"
    counts = qt_meter("paper_channel_model", done, totals, compiled_examples, tmp_path, "unpacker")
    assert list(counts) == [0, 0]


@pytest.mark.parametrize("kind", ["headless", "grc"])
def test_a_file_goes_between_stand_in_usrps(kind, compiled_examples, tmp_path):
    folder, flag = (HEADLESS, []) if kind == "headless" else (compiled_examples, ["--file"])
    sent, got = ROOT / "README.md", tmp_path / "got"
    on_the_bench(tmp_path / "cable", folder / "paper_usrp_tx.py", *flag, sent)
    on_the_bench(tmp_path / "cable", folder / "paper_usrp_rx.py", *flag, got, seconds=4)
    assert got.read_bytes() == sent.read_bytes()


def test_the_benchmark_times_frames_that_were_found(monkeypatch):
    monkeypatch.setattr(pilots, "_FRAMES", 4)
    monkeypatch.setattr(pilots, "_ROUNDS", 1)
    assert next(pilots.whole_chain()).value > 0
