"""The blocks that complete the paper's chain: channel tags, honest statistics, and files."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.filter import fir_filter_ccc
from gnuradio.otfs.dsp import modem
from gnuradio.otfs.dsp.packing import Packing, Piece

from support import flow, random_bits, received, source, tag, transmit_chain

CFG = otfs.Config(pilot="embedded")


def with_messages(items, chain, talker, port, tags=()):
    """A chain's output, and the messages of one of its blocks."""
    tb, sink, log = gr.top_block(), blocks.vector_sink_b(), blocks.message_debug()
    tb.connect(source(items, tags), *chain, sink)
    tb.msg_connect(talker, port, log, "store")
    tb.run()
    return np.array(sink.data()), [log.get_message(i) for i in range(log.num_messages())]


def errors_and_stats(cfg, frames, *middle):
    bits, equalizer = random_bits(cfg, frames), otfs.turbo_equalizer(cfg)
    chain = *transmit_chain(cfg), *middle, equalizer
    out, stats = with_messages(bits, chain, equalizer, "stats")
    return (out.reshape(bits.shape) != bits).sum(axis=1), list(map(pmt.to_python, stats))


@pytest.mark.parametrize("method", ["fit", "threshold"])
def test_the_blocks_estimate_and_refine_as_the_modem_does(method):
    bits, symbols, _ = received(CFG, 4, 6, fractional_doppler=True, unit_gain=True)
    marks = [otfs.csi_tag(0, 1, 9, 0, 1), tag(2048, pmt.intern("mine"), pmt.PMT_T)]
    chain = otfs.channel_estimator(CFG, method), otfs.turbo_equalizer(CFG, "ep")
    out, tags = flow(symbols, *chain, tags=marks, chunk=1500)
    expected = otfs.Modem(CFG, "ep", channel_estimator=method).receive(modem.modulate(CFG, symbols))
    assert 0 < np.mean(expected.bits != bits) < 0.1
    np.testing.assert_array_equal(out.reshape(bits.shape), expected.bits)
    assert [(t.offset, str(t.key)) for t in tags] == [(CFG.info_bits, "mine")]


def test_the_response_shows_each_path_in_its_cell():
    _, symbols, _ = received(CFG, 30, 2, gains=[0.8, 0.5j], delays=[1, 7], dopplers=[-4, 2])
    estimator = otfs.channel_estimator(CFG)
    chain = estimator, otfs.turbo_equalizer(CFG, "ep")
    _, responses = with_messages(symbols, chain, estimator, "response")
    expected = np.zeros((17, 32))
    expected[1, 16 - 4], expected[7, 16 + 2] = 0.8, 0.5
    assert len(responses) == 2
    np.testing.assert_allclose(pmt.to_python(pmt.cdr(responses[1])), expected.ravel(), atol=0.03)


def test_the_estimator_names_what_it_lacks():
    with pytest.raises(ValueError, match='set pilot="embedded"'):
        otfs.channel_estimator(otfs.Config())
    with pytest.raises(ValueError, match="does not take threshold"):
        otfs.channel_estimator(CFG, threshold=2)


def test_the_demapper_skips_the_pilot():
    bits = random_bits(CFG, 2)
    back = otfs.demapper(CFG, 0.1), otfs.deinterleaver(CFG), otfs.conv_decoder(CFG)
    np.testing.assert_array_equal(flow(bits, *transmit_chain(CFG)[:3], *back)[0], bits.ravel())


def test_a_fixed_channel_equalizes_gnu_radios_filter_and_rotator():
    cfg, shift = otfs.Config(), 2.3
    theirs = blocks.rotator_cc(2 * np.pi * shift / cfg.symbols), fir_filter_ccc(1, [0.6, 0, 0.8j])
    gains = np.array([0.6, 0.8j]) * np.exp(2j * np.pi * shift * cfg.cp / cfg.symbols)
    told = otfs.fixed_channel(cfg, gains, [0, 2], [shift] * 2, 1e-3, continuous=True)
    errors, stats = errors_and_stats(cfg, 5, *theirs, otfs.demodulator(cfg), told)
    assert not errors.any()
    assert all(s["ok"] for s in stats)


@pytest.mark.parametrize("cfg", [otfs.Config(), otfs.Config(code=None), CFG], ids=str)
def test_a_stream_off_its_frames_is_not_called_healthy(cfg):
    channel = otfs.multipath_channel(cfg, ebn0_db=25, seed=1)
    errors, stats = errors_and_stats(cfg, 4, blocks.delay(8, 5), channel, otfs.demodulator(cfg))
    assert errors.min() > 0.3 * cfg.info_bits
    assert not any(s["ok"] for s in stats)
    assert min(s["unexplained_db"] for s in stats) > 3
    if cfg.code:
        assert max(s["sinr_db"] for s in stats) < 6
        assert min(s["expected_errors"] for s in stats) > 100


def test_no_wrong_frame_is_ok_and_most_right_ones_are():
    channel = otfs.multipath_channel(CFG, ebn0_db=9, seed=2)
    middle = channel, otfs.demodulator(CFG), otfs.channel_estimator(CFG)
    errors, stats = errors_and_stats(CFG, 80, *middle)
    ok = np.array([s["ok"] for s in stats])
    assert errors.any()
    assert not errors[ok].any()
    assert ok[errors == 0].mean() > 0.6
    assert np.median([s["unexplained_db"] for s in stats]) == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize("size", [0, 1, 179, 180, 181, 360, 70_001])
def test_any_number_of_bytes_comes_back_exactly(size, caplog):
    data = np.random.default_rng(0).integers(0, 256, size, np.uint8)
    unpacker = otfs.unpacker(CFG)
    np.testing.assert_array_equal(flow(data, otfs.packer(CFG), unpacker, chunk=999)[0], data)
    assert unpacker.complete == (size > 0)
    assert not caplog.text


def test_a_file_of_zeros_is_sent_with_no_great_peak():
    samples, _ = flow(np.zeros(900, np.uint8), otfs.packer(CFG), *transmit_chain(CFG))
    assert len(samples) == 5 * CFG.samples
    assert np.abs(samples).max() < 4


def test_lost_and_damaged_frames_are_told_of(caplog):
    packing = Packing(CFG)
    frames = [packing.pack(Piece(180 * f, bytes([f]) * 180, more=True)) for f in range(5)]
    frames[1][700] ^= 1
    del frames[2]
    unpacker = otfs.unpacker(CFG)
    out, tags = flow(np.array(frames), unpacker)
    assert out.tolist() == [0] * 180 + [3] * 180 + [4] * 180
    assert [(t.offset, str(t.key), pmt.to_long(t.value)) for t in tags] == [(180, "otfs_lost", 360)]
    assert unpacker.summary() == "3 frames good, 1 failed; 360 bytes lost; more was to come"
    assert not unpacker.complete
    assert "360 before byte 540" in caplog.text
    assert "stopped before its end" in caplog.text
