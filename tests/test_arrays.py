"""The chain on arrays: it agrees with the blocks and with dense algebra, and refuses wrong shapes."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.dsp.channel.models import Fading
from gnuradio.otfs.dsp.channel.stream import ChannelStream
from gnuradio.otfs.dsp.equalizers.frames import received_frames
from gnuradio.otfs.dsp.equalizers.operator import linear_system, matched, residuals
from matplotlib.figure import Figure

from support import ROOT, flow, gaussian, kronecker_channel, python, random_bits, transmit_chain

CFG = otfs.Config(16, 8, 12)
MODEM = otfs.Modem(CFG, "ep")
CHANNEL = otfs.Channel(max_doppler=3)
STATE = otfs.ChannelState([0.8, 0.6j], [0, 3], [1, -2], 0.01)


def test_arrays_give_what_the_blocks_give():
    bits = random_bits(CFG, 6)
    y, states = CHANNEL.apply(CFG, MODEM.transmit(bits), ebn0_db=3, seed=5)
    channel = otfs.multipath_channel(CFG, 3, seed=5, max_doppler=3)
    np.testing.assert_array_equal(flow(bits, *transmit_chain(CFG), channel)[0], y.ravel())
    channel = otfs.multipath_channel(CFG, 3, seed=5, max_doppler=3)
    receiver = otfs.demodulator(CFG), otfs.turbo_equalizer(CFG, "ep")
    decided = MODEM.receive(y, states).bits
    assert np.array_equal(flow(bits, *transmit_chain(CFG), channel, *receiver)[0], decided.ravel())
    assert 0 < np.mean(decided != bits) < 0.2


def test_threads_and_single_frames_change_nothing():
    y, states = CHANNEL.apply(CFG, MODEM.transmit(random_bits(CFG, 5)), ebn0_db=4, seed=1)
    whole = MODEM.receive(y, states)
    shared = otfs.Modem(CFG, "ep", workers=2).receive(y, states)
    alone = MODEM.receive(y[3], states[3])
    for field in "bits", "symbols", "iterations":
        assert np.array_equal(getattr(shared, field), getattr(whole, field))
        assert np.array_equal(getattr(alone, field), getattr(whole, field)[3])


def test_the_noise_has_the_variance_that_the_states_report():
    y, states = CHANNEL.apply(CFG, np.zeros((200, CFG.samples)), ebn0_db=7, seed=1)
    assert states[0].noise_var == CFG.noise_var(7) == pytest.approx(y.var(), rel=0.03)


def test_a_frame_that_cannot_be_equalized_is_reported():
    y = MODEM.transmit(random_bits(CFG, 2))
    y[1, 50] = np.nan
    with pytest.warns(UserWarning, match="1 of 2 frames give zeros, from frame 1 on.*NaN"):
        MODEM.receive(y, [STATE, STATE])


def test_the_matrix_is_the_papers_kronecker_product():
    matrix = STATE.matrix(CFG)
    np.testing.assert_allclose(matrix.toarray(), kronecker_channel(CFG, STATE), atol=1e-5)
    assert matrix.nnz == 2 * CFG.symbols


@pytest.mark.parametrize("guard", ["frame", "block", "zeros"])
@pytest.mark.parametrize("cp", [2, 20])
@pytest.mark.parametrize("taps", [False, True])
def test_the_matrix_is_what_the_channel_does(guard, cp, taps):
    cfg = otfs.Config(24, 6, cp, guard=guard)
    rng = np.random.default_rng(0)
    state = otfs.Channel(max_delay=4, fractional_delay=True, fractional_doppler=True).draw(rng)
    if taps:
        state = otfs.TapState(gaussian(rng, 3, 12), [0, 2, 5], step=16)
    symbols = gaussian(rng, cfg.symbols)
    y, _ = CHANNEL.apply(cfg, otfs.modulate(cfg, symbols), noise_var=0, states=state)
    np.testing.assert_allclose(otfs.demodulate(cfg, y), state.matrix(cfg) @ symbols, atol=1e-4)


def test_draw_follows_the_model():
    rng = np.random.default_rng(0)
    assert otfs.Channel(gains=[1], delays=[2]).draw(rng).delays.tolist() == [2]
    road = otfs.Channel(profile="EVA", speed_kmh=500)
    state = road.draw(rng, CFG)
    assert np.ptp(state.delays) == pytest.approx(2510e-9 * road.sample_rate)
    largest = 500 / 3.6 / 299_792_458 * road.carrier / road.sample_rate * CFG.symbols
    assert np.abs(state.dopplers).max() == pytest.approx(largest, rel=0.02)
    with pytest.warns(UserWarning, match="give draw your cfg"):
        road.draw(rng)


def zeros(*shape):
    return np.zeros(shape, np.complex64)


def one_frame():
    return received_frames(CFG, zeros(1, 128), [STATE])[0]


def stream():
    rng = np.random.default_rng(0)
    return ChannelStream(Fading(CHANNEL, CFG, rng), 0.0, rng)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: otfs.modulate(CFG, zeros(256)), r"symbols .*\(256,\).*reshape\(-1, 128\)"),
        (lambda: otfs.modulate(CFG, zeros(8, 16)), "symbols .*flatten"),
        (lambda: otfs.modulate(CFG, zeros(128, 3)), "symbols .*transpose"),
        (lambda: otfs.modulate(CFG, "text"), "symbols must be an array of numbers"),
        (lambda: otfs.demodulate(CFG, zeros(280)), "samples .*cfg.samples = 140"),
        (lambda: MODEM.transmit(np.zeros(100)), "bits .*cfg.info_bits = 126"),
        (lambda: MODEM.transmit(np.full(126, 2)), "0 or 1"),
        (lambda: MODEM.receive(zeros(2, 128), [STATE] * 2), "samples .*140"),
        (lambda: MODEM.receive(zeros(2, 140), [STATE]), "states .* 2, not 1"),
        (lambda: MODEM.receive(zeros(2, 2, 140), [STATE] * 4), r"\(frames, 140\)"),
        (lambda: MODEM.receive(zeros(140), otfs.ChannelState([1], [0, 1], [0])), "each path"),
        (lambda: MODEM.receive(zeros(140)), "give states"),
        (lambda: CHANNEL.apply(CFG, zeros(280)), "samples .*end to end"),
        (lambda: CFG.constellation.map(np.zeros((2, 3))), "bits .*multiple of 2"),
        (lambda: CFG.constellation.demap(zeros(2, 8), np.ones((1, 1))), "noise must"),
        (lambda: CFG.constellation.demap(zeros(8), np.ones((1, 1))), "symbols must"),
        (lambda: CFG.fec.decode(np.zeros((1, 512))), r"llrs .*\(frames, 256\)"),
        (lambda: stream().process(zeros(2, 140), zeros(2, 140)), "one stream"),
        (lambda: stream().process(zeros(140), np.zeros(140)), "out must be a complex"),
        (lambda: received_frames(CFG, zeros(1, 256), [STATE]), "symbols must"),
        (lambda: residuals(one_frame(), zeros(1, 64)), "means must"),
        (lambda: matched(one_frame(), zeros(2, 128)), "samples must"),
        (lambda: otfs.plot_delay_doppler(CFG, [STATE]), r"states\[0\]"),
        (lambda: otfs.plot_delay_doppler(CFG, zeros(2, 128)), "one frame"),
        (lambda: otfs.plot_constellation(CFG, MODEM.receive(zeros(140), STATE)), "result.symbols"),
    ],
)
def test_a_wrong_shape_is_refused_by_name(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_frame_past_the_batch_has_no_linear_system():
    with pytest.raises(IndexError):
        linear_system(one_frame(), 1)


def test_the_response_is_drawn_where_the_paths_are():
    (image,) = otfs.plot_delay_doppler(CFG, STATE, Figure().subplots()).images
    levels = np.asarray(image.get_array())
    rows, delays = np.nonzero(levels > -40)
    dopplers = rows + image.get_extent()[2] + 0.5
    assert sorted(zip(delays, dopplers, strict=True)) == [(0, 1), (3, -2)]
    np.testing.assert_allclose(levels[rows, delays], 20 * np.log10([0.6, 0.8]), atol=1e-3)


def test_the_constellation_shows_the_symbols_and_the_alphabet():
    symbols = gaussian(np.random.default_rng(0), 2, 50)
    dots, crosses = otfs.plot_constellation(CFG, symbols, Figure().subplots()).lines
    np.testing.assert_allclose(dots.get_xydata() @ [1, 1j], symbols.ravel())
    np.testing.assert_allclose(crosses.get_xydata() @ [1, 1j], CFG.constellation.points)


def test_arrays_need_no_gnu_radio(tmp_path):
    (tmp_path / "gnuradio").mkdir()
    (tmp_path / "gnuradio/__init__.py").touch()  # hides the real one
    (tmp_path / "gnuradio/otfs").symlink_to(ROOT / "python/otfs")
    program = """
import sys
from gnuradio import otfs
cfg = otfs.Config()
modem = otfs.Modem(cfg, "ep")
y, states = otfs.Channel().apply(cfg, modem.transmit([1] * cfg.info_bits), 20, seed=1)
otfs.plot_constellation(cfg, states[0].matrix(cfg) @ otfs.demodulate(cfg, y))
print(modem.receive(y, states).bits.all(), "pmt" in sys.modules)
"""
    assert "True False" in python("-c", program, PYTHONPATH=tmp_path, MPLBACKEND="agg")
