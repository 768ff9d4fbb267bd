"""SPA against enumeration, MPA against SPA, and the Viterbi decoder against both of ours."""

import itertools

import numpy as np
import pytest
import scipy.special
from gnuradio import otfs
from gnuradio.otfs.dsp import modem
from gnuradio.otfs.dsp.channel.paths import channel_state
from gnuradio.otfs.dsp.coding.windowed import WindowedDecoder
from gnuradio.otfs.dsp.equalizers.frames import received_frames
from gnuradio.otfs.dsp.equalizers.spa import Spa
from gnuradio.otfs.dsp.equalizers.turbo import TurboEqualizer

from support import gaussian, kronecker_channel, random_bits, received


def test_spa_gives_the_exact_llrs_on_a_graph_with_one_long_loop():
    cfg, rng = otfs.Config(M=12, N=1, cp=1, modulation="bpsk", code=None), np.random.default_rng(0)
    state = channel_state([0.8, 0.6j], [0, 1], [0, 0], 1.0)
    h, words = kronecker_channel(cfg, state), np.array(list(itertools.product((0, 1), repeat=12)))
    y, priors = (
        h @ (1 - 2 * words[1234]) + gaussian(rng, 12),
        rng.normal(size=(1, 12)).astype(np.float32),
    )
    scores = -np.sum(np.abs(y - (1 - 2 * words) @ h.T) ** 2, axis=1) - words @ priors[0]
    exact = [
        np.subtract(*(scipy.special.logsumexp(scores[bit == b]) for b in (0, 1))) for bit in words.T
    ]
    frames, _ = received_frames(cfg, y[None], [state])
    np.testing.assert_allclose(
        Spa(cfg, sweeps=40).detect(frames, priors, None).llrs[0], exact - priors[0], atol=1e-3
    )


@pytest.mark.parametrize("settings", [{"code": None}, {}, {"modulation": "16qam"}], ids=str)
def test_spa_leads_mpa_and_mpa_leads_lmmse(settings):
    cfg = otfs.Config(M=32, N=16, **settings)
    bits, symbols, states = received(
        cfg,
        4 if settings == {} else 7,
        30,
        unit_gain=True,
        paths=3 if cfg.modulation == "qpsk" else 2,
    )
    spa, mpa, lmmse = (
        np.mean(TurboEqualizer(cfg, name).equalize(symbols, states).bits != bits)
        for name in ("spa", "mpa", "lmmse")
    )
    assert spa <= mpa * 1.05 < lmmse


@pytest.mark.parametrize("code", ["5,7", "6,7", "171,133"])
def test_viterbi_finds_the_most_likely_word(code):
    cfg, rng = otfs.Config(M=7, N=2, cp=0, code=code), np.random.default_rng(0)
    words = np.array(list(itertools.product((0, 1), repeat=cfg.info_bits)), np.uint8)
    signs, llrs = (
        1.0 - 2 * modem.encode(cfg, words)[:, cfg.permutation],
        0.5 * rng.normal(size=(50, cfg.coded_bits)),
    )
    llrs += signs[rng.integers(len(words), size=50)]
    decided = WindowedDecoder(cfg.fec, cfg.permutation).decide(llrs)
    assert np.mean((decided == words[np.argmax(llrs @ signs.T, axis=1)]).all(axis=1)) > 0.95


def test_viterbi_is_as_good_as_bcjr_on_long_frames():
    cfg = otfs.Config(code="171,133", puncture="3/4")
    bits, decoder = random_bits(cfg, 60), WindowedDecoder(cfg.fec, cfg.permutation)
    llrs = 1.0 - 2 * modem.encode(cfg, bits)[:, cfg.permutation]
    llrs = (llrs + 0.57 * np.random.default_rng(1).normal(size=llrs.shape)) * 2 / 0.57**2
    assert (
        0 < np.mean(decoder.decide(llrs) != bits) < 1.2 * np.mean(decoder.decode(llrs)[0] != bits)
    )
