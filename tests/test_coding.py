import itertools

import numpy as np
import pytest
from gnuradio import fec, otfs, trellis
from gnuradio.otfs.dsp.coding.bcjr import bcjr
from gnuradio.otfs.dsp.coding.code import ConvolutionalCode
from gnuradio.otfs.dsp.coding.interleaver import inverse, reorder
from gnuradio.otfs.dsp.coding.windowed import WindowedDecoder
from gnuradio.otfs.dsp.sequences import splitmix64
from scipy.special import logsumexp

from support import flow, random_bits


def terminated(cfg, bits):
    return np.pad(bits, [(0, 0), (0, cfg.fec.memory)])


def all_codewords(code):
    words = np.array(list(itertools.product([0, 1], repeat=code.info_bits)), np.uint8)
    return words, code.encode(words)


@pytest.mark.parametrize("code", ["5,7", "171,133", "13,15,17", "561,753", "3,1"])
def test_encoder_matches_gr_trellis(code):
    cfg = otfs.Config(M=12, N=8, code=code)
    generators = [int(g, 8) for g in code.split(",")]
    bits = random_bits(cfg, 3)
    machine = trellis.fsm(1, len(generators), generators)
    symbols, _ = flow(terminated(cfg, bits), trellis.encoder_bb(machine, 0))
    expected = symbols[:, None] >> np.arange(len(generators))[::-1] & 1
    assert np.array_equal(flow(bits, otfs.conv_encoder(cfg))[0], expected.ravel())


def test_encoder_matches_gr_fec():
    cfg = otfs.Config(M=16, N=8, code="171,133")
    bits = terminated(cfg, random_bits(cfg, 2))
    theirs = fec.cc_encoder_make(bits.shape[1], 7, 2, [79, 109], 0, fec.CC_STREAMING, False)
    expected, _ = flow(bits, fec.encoder(theirs, 1, 1))
    assert np.array_equal(cfg.fec.encode(bits[:, :-6]).ravel(), expected)


@pytest.mark.parametrize(
    ("generators", "length", "puncture"),
    [
        ("5,7", 20, None),
        ("171,133", 28, None),
        ("13,15,17", 33, None),
        ("561,753", 34, None),
        ("5,7", 15, "3/4"),
    ],
)
@pytest.mark.parametrize("scale", [2, 200])
def test_bcjr_matches_enumeration(generators, length, puncture, scale):
    code = ConvolutionalCode(generators, length, puncture)
    words, codewords = all_codewords(code)
    llrs = np.random.default_rng(1).normal(0, scale, length)
    scores = -(codewords @ llrs)

    def marginals(columns):
        return np.array([logsumexp(scores[c == 0]) - logsumexp(scores[c == 1]) for c in columns.T])

    free = codewords.any(axis=0)
    info, extrinsic = bcjr(code, llrs[None])
    np.testing.assert_allclose(info[0], marginals(words), atol=1e-8)
    np.testing.assert_allclose(
        extrinsic[0, free], marginals(codewords[:, free]) - llrs[free], atol=1e-8
    )


@pytest.mark.parametrize(
    ("generators", "puncture", "distance"),
    [
        ("5,7", None, 5),
        ("5,7", "2/3", 3),
        ("5,7", "3/4", 3),
        ("5,7", "5/6", 2),
        ("171,133", None, 10),
        ("171,133", "2/3", 6),
        ("171,133", "3/4", 5),
        ("171,133", "5/6", 4),
    ],
)
def test_free_distance_and_rate_are_the_textbook_ones(generators, puncture, distance):
    code = ConvolutionalCode(generators, 240, puncture)
    words = np.zeros((2**14 - 1, code.info_bits), np.uint8)
    words[:, :14] = np.arange(1, 2**14)[:, None] >> np.arange(14) & 1
    assert code.encode(words).sum(axis=1).min() == distance
    kept, sent = map(int, (puncture or "1/2").split("/"))
    assert code.steps == 240 * kept // sent


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"code": "171,133"},
        {"code": "171,133", "puncture": "3/4"},
        {"M": 5, "N": 3, "cp": 0},
        {"M": 250},
    ],
    ids=str,
)
def test_windowed_decoder_agrees_with_the_exact_one(settings):
    cfg, rng = otfs.Config(**settings), np.random.default_rng(2)
    coded = cfg.fec.encode(random_bits(cfg, 2))
    mean = 6.0 if cfg.puncture else 3.0
    llrs = np.clip(
        mean * (1 - 2.0 * coded) + rng.normal(0, np.sqrt(2 * mean), coded.shape), -12, 12
    )
    info, exact = bcjr(cfg.fec, llrs)
    decoder = WindowedDecoder(cfg.fec, cfg.permutation)
    bits, extrinsic, doubt, *_ = decoder.decode(reorder(llrs, cfg.permutation))
    gap = np.tanh(reorder(extrinsic, inverse(cfg.permutation)) / 2) - np.tanh(exact / 2)
    assert np.abs(gap).mean() < 2e-4  # Only the edges of windows differ, where the noise is worst.
    assert np.array_equal(bits[np.abs(info) > 0.05], info[np.abs(info) > 0.05] < 0)
    np.testing.assert_allclose(
        doubt, (1 / (1 + np.exp(np.abs(info)))).sum(axis=1), rtol=0.02, atol=1e-3
    )


def test_catastrophic_codes_are_recognized():
    assert ConvolutionalCode("5,3", 64).catastrophic  # both generators have the factor 1 + D
    assert not ConvolutionalCode("5,7", 64).catastrophic


def test_random_interleaver_is_fixed_by_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert splitmix64(1234567, 3).tolist() == published
    cfg = otfs.Config(M=3, N=1, cp=0, interleaver_seed=1234567)
    assert [i for i in cfg.permutation if i < 3] == [1, 0, 2]


def test_block_interleaver_writes_rows_and_reads_columns():
    order = otfs.Config(interleaver="block").permutation
    assert np.array_equal(order, np.arange(4096).reshape(64, 64).T.ravel())


@pytest.mark.parametrize("items", ["bits", "llrs"])
def test_deinterleaver_undoes_the_interleaver(items):
    cfg = otfs.Config(M=9, N=7, interleaver="block", interleaver_rows=10)
    data = np.arange(2 * cfg.coded_bits).astype(np.uint8 if items == "bits" else np.float32)
    mixed, _ = flow(data, otfs.interleaver(cfg, items))
    assert not np.array_equal(mixed, data)
    assert np.array_equal(flow(mixed.astype(data.dtype), otfs.deinterleaver(cfg, items))[0], data)
