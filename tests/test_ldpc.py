import hashlib
from fractions import Fraction

import numba
import numpy as np
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.dsp.coding.ldpc import shorts
from gnuradio.otfs.dsp.coding.ldpc.decoder import LayeredDecoder
from gnuradio.otfs.dsp.coding.ldpc.encoder import Encoder
from gnuradio.otfs.dsp.coding.ldpc.graph import INFO_COLUMNS, LIFTING_SIZES, ROWS, Graph
from gnuradio.otfs.dsp.coding.ldpc.layers import UNIT
from gnuradio.otfs.dsp.coding.ldpc.layout import Layout, base_graph
from gnuradio.otfs.dsp.sequences import splitmix64
from gnuradio.otfs.sim.trials import Trial


def layout(coded_bits, rate, bits_per_symbol=2):
    return Layout(coded_bits, Fraction(rate), bits_per_symbol)


def whole_codeword(base, Z):
    """A layout that sends every bit of one block, in order."""
    whole = layout(200, "1/2")
    whole.graph = Graph(base, Z, ROWS[base])
    whole.info_bits = whole.block_bits = INFO_COLUMNS[base] * Z
    whole.position = np.arange(whole.graph.columns * Z)
    whole.block = np.zeros_like(whole.position)
    return whole


def decoder(code):
    return LayeredDecoder(code, np.arange(len(code.position)))


def in_noise(code, ebn0_db, frames):
    """Random bits, and the LLRs of their codewords."""
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (frames, code.info_bits), np.uint8)
    signs = 1 - 2 * Encoder(code)(bits).astype(np.float32)
    mean = 4 * 10 ** (ebn0_db / 10) * code.info_bits / signs.shape[1]
    return bits, mean * signs + np.sqrt(2 * mean) * rng.standard_normal(signs.shape, np.float32)


def lost(result, bits):
    return (result.bits != bits).any(axis=1)


def sum_product(code, llrs, sweeps):
    """Layered decoding by the tanh rule in float64, on the rows of H. Gives posterior LLRs."""
    graph = code.graph
    matrix = graph.matrix()
    layers = [
        matrix[row * graph.Z : (row + 1) * graph.Z].indices.reshape(graph.Z, -1)
        for row in range(graph.rows)
    ]
    layers.sort(key=lambda bits: ((bits[0] < 2 * graph.Z).sum(), bits.shape[1]))
    posterior = np.array([np.bincount(code.position, frame, matrix.shape[1]) for frame in llrs])
    posterior[:, code.filler] = 60
    messages = [0.0] * len(layers)
    for _ in range(sweeps):
        for row, bits in enumerate(layers):
            incoming = posterior[:, bits] - messages[row]
            soft = np.tanh(incoming / 2) + 1e-30
            others = soft.prod(axis=2, keepdims=True) / soft
            messages[row] = 2 * np.arctanh(others.clip(-1 + 1e-13, 1 - 1e-13))
            posterior[:, bits] = incoming + messages[row]
    return posterior


@pytest.mark.parametrize("base", [1, 2])
def test_every_lifting_size_meets_its_checks_and_decodes(base):
    assert len(LIFTING_SIZES) == 51
    for Z in LIFTING_SIZES:
        code = whole_codeword(base, Z)
        bits, llrs = in_noise(code, 6, 2)
        words = Encoder(code)(bits)
        assert np.array_equal(words[:, : code.info_bits], bits)
        assert not (code.graph.matrix() @ words.T % 2).any()
        result = decoder(code)(llrs, 20)
        assert np.array_equal(result.bits, bits)
        assert not result.errors.any()


# From py3gpp 0.6.0, and from NeoRadium 0.5.3 for the blocks of under 640 bits in base graph 2.
@pytest.mark.parametrize(
    ("coded_bits", "rate", "bits_per_symbol", "digest"),
    [
        (6260, "1/2", 2, "d157576e30dfe6a8"),
        (6200, "1/5", 2, "0b878541e8d20d47"),
        (6200, "3/4", 2, "53b2c26559b21d7a"),
        (12400, "1/2", 4, "c6f3cb1f6f5584ec"),
        (18606, "2/3", 6, "3ecb3a9ec2941aec"),  # two blocks of unequal length
        (18600, "5/6", 6, "b09844ed41da79a8"),
        (41002, "1/5", 2, "0a10e897ec8740a9"),  # three blocks of base graph 2
        (20000, "3/10", 2, "b58b841db4769eb3"),  # some bits sent twice
        (800, "1/10", 2, "4609b511a55a3537"),
        (200, "1/3", 1, "0f36698c4a8de0e0"),
        (1200, "1/2", 4, "c26d88bdf514d3c6"),
        (700, "3/4", 2, "ec68ec6a48b97434"),
    ],
)
def test_frames_match_outside_encoders_and_decode(coded_bits, rate, bits_per_symbol, digest):
    code = layout(coded_bits, rate, bits_per_symbol)
    bits = (splitmix64(1, code.info_bits) >> np.uint64(63)).astype(np.uint8)
    assert hashlib.sha256(Encoder(code)(bits[None]).tobytes()).hexdigest()[:16] == digest

    bits, llrs = in_noise(code, 5, 3)
    order = np.random.default_rng(0).permutation(coded_bits)
    result = LayeredDecoder(code, order)(llrs[:, order], 20)
    assert np.array_equal(result.bits, bits)
    assert np.array_equal(result.posterior < 0, bits)
    assert not result.errors.any()
    assert np.array_equal(result.extrinsic, decoder(code)(llrs, 20).extrinsic[:, order])


@pytest.mark.parametrize(
    ("info_bits", "rate", "base"),
    [
        (308, "5/6", 2),
        (309, "5/6", 1),
        (3840, "2/3", 2),
        (3841, "2/3", 1),
        (3840, "7/10", 1),
        (9000, "1/4", 2),
        (9000, "1/3", 1),
    ],
)
def test_base_graph_choice_at_the_standards_limits(info_bits, rate, base):
    assert base_graph(info_bits, Fraction(rate)) == base


# Block error rates of Sionna's tutorial "5G Channel Coding and Rate-Matching", 20 iterations.
@pytest.mark.parametrize(
    ("coded_bits", "ebn0_db", "published"),
    [(1000, 1.75, 0.0193), (4000, 1.25, 0.1002), (8000, 1.25, 0.0193)],
)
def test_no_worse_than_the_published_curve(coded_bits, ebn0_db, published):
    code = layout(coded_bits, "1/2")
    bits, llrs = in_noise(code, ebn0_db, 1000)
    assert lost(decoder(code)(llrs, 20), bits).mean() < published


@pytest.mark.parametrize(("rate", "ebn0_db"), [("1/5", -0.2), ("1/2", 0.8), ("5/6", 2.9)])
def test_within_a_tenth_of_a_decibel_of_sum_product(rate, ebn0_db):
    code = layout(3000, rate)
    bits, llrs = in_noise(code, ebn0_db, 60)
    exact = ((sum_product(code, llrs, 15)[:, : code.info_bits] < 0) != bits).sum()
    _, better = in_noise(code, ebn0_db + 0.1, 60)
    assert 0 < (decoder(code)(better, 15).bits != bits).sum() < exact


@pytest.mark.parametrize(("rate", "ebn0_db"), [("1/8", 1), ("1/2", 1.5), ("3/4", 3)])
def test_extrinsic_llrs_follow_sum_product(rate, ebn0_db):
    code = layout(2000, rate)
    _, llrs = in_noise(code, ebn0_db, 4)
    exact = sum_product(code, llrs, 2)[:, code.position] - llrs
    error = decoder(code)(llrs, 2).extrinsic - exact
    assert np.linalg.norm(error) < 0.15 * np.linalg.norm(exact)


def test_decoding_goes_on_from_its_messages():
    code = layout(18600, "2/3", 6)
    decode = decoder(code)
    bits, llrs = in_noise(code, 1, 3)
    first = decode(llrs, 2)
    assert np.array_equal(decode(llrs, 3, first.messages).extrinsic, decode(llrs, 5).extrinsic)

    _, better = in_noise(code, 3, 3)
    resumed = decode(better, 20, decode(llrs, 5).messages)
    assert np.array_equal(resumed.bits, bits)
    assert resumed.sweeps.sum() < decode(better, 20).sweeps.sum()


def test_stops_on_its_checks_and_knows_its_failures():
    code = layout(4000, "1/2")
    bits, llrs = in_noise(code, 0.75, 100)
    result = decoder(code)(llrs, 25)
    assert 10 < lost(result, bits).sum() < 90
    assert result.errors[lost(result, bits)].min() >= 1
    assert (result.sweeps[result.errors > 0] == 25).all()
    assert result.sweeps[result.errors == 0].mean() < 20
    assert result.errors.sum() == pytest.approx((result.bits != bits).sum(), rel=0.25)
    assert np.abs(result.posterior[result.errors == 0]).mean() > 10 * UNIT


def test_a_codeword_with_a_wrong_crc_is_not_trusted():
    code = layout(18600, "2/3", 6)
    careless = layout(18600, "2/3", 6)
    careless.info_bits = careless.blocks * careless.block_bits  # Random bits in place of the CRCs.
    result = decoder(code)(in_noise(careless, 8, 1)[1], 20)
    assert result.sweeps[0] < 5
    assert result.errors[0] >= 2


@pytest.mark.parametrize("rate", ["1/20", "3/10", "5/6"])
def test_extreme_llrs(rate):
    code = layout(12000, rate)
    decode = decoder(code)
    bits, llrs = in_noise(code, 30, 1)
    llrs *= np.inf
    llrs[0, 100] *= -1
    llrs[0, 200] = np.nan
    result = decode(llrs, 20)
    for _ in range(30):  # The messages grow to their limit, and must not overflow.
        result = decode(llrs, 1, result.messages)
    assert np.array_equal(result.bits, bits)
    assert np.isfinite(result.extrinsic).all()
    # Silence meets every check, as the zero codeword, but decides nothing.
    assert decode(np.zeros_like(llrs), 5).errors[0] == pytest.approx(code.info_bits / 2)


@pytest.mark.parametrize("index", [-1, 9])
def test_checked_mode_catches_lanes_out_of_bounds(monkeypatch, index):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    signs = numba.njit(lambda array, n: shorts.sign_bits(shorts.load(array, n)))
    array = np.arange(-10, 30, dtype=np.int16)
    assert signs(array, 8) == 0b11
    with pytest.raises(IndexError, match="out of bounds"):
        signs(array, index)


def test_a_hopeless_block_is_given_up_and_a_slow_one_is_not():
    code = layout(6208, "1/2")
    decode = decoder(code)
    assert decode(in_noise(code, -2, 20)[1], 50, patient=False).sweeps.mean() < 6
    bits, llrs = in_noise(code, 0.8, 200)
    patient = lost(decode(llrs, 50), bits).sum()
    assert 0 < lost(decode(llrs, 50, patient=False), bits).sum() <= patient + 3


@pytest.mark.parametrize(("algorithm", "ebn0_db"), [("ep", 2.2), ("di-s-mmse", 2.6)])
def test_the_turbo_loop_gains_from_iterating_and_beats_the_convolutional_code(algorithm, ebn0_db):
    def frames_lost(code):
        settings = {"code": code, "algorithm": algorithm, "ebn0_db": ebn0_db, "unit_gain": True}
        return np.count_nonzero(Trial(settings).run(0).errors, axis=0)

    first, *_, last = frames_lost("ldpc")
    assert last <= 2 < first
    assert frames_lost("5,7")[-1] > 15


def test_the_blocks_correct_errors_and_give_soft_outputs():
    cfg = otfs.Config(modulation="16qam", code="ldpc-3/4")
    bits = np.random.default_rng(0).integers(0, 2, (3, cfg.info_bits), np.uint8)
    flips = np.arange(3 * cfg.coded_bits) % 100 == 7
    coded = blocks.vector_sink_b()
    sinks = blocks.vector_sink_b(), blocks.vector_sink_f(), blocks.vector_sink_f()
    xor = blocks.xor_bb()
    encoder = otfs.ldpc_encoder(cfg)
    decode = otfs.ldpc_decoder(cfg)
    to_llrs = blocks.char_to_float(1, -1 / 8), blocks.add_const_ff(4)
    tb = gr.top_block()
    tb.connect(blocks.vector_source_b(bits.ravel()), encoder, xor, *to_llrs, decode)
    tb.connect(blocks.vector_source_b(flips.view(np.uint8)), (xor, 1))
    tb.connect(encoder, coded)
    for port, sink in enumerate(sinks):
        tb.connect((decode, port), sink)
    tb.run()
    decided, extrinsic, posterior = (np.array(sink.data()) for sink in sinks)
    assert np.array_equal(decided, bits.ravel())
    assert np.array_equal(posterior < 0, decided)
    assert np.array_equal(extrinsic[flips] < 0, np.array(coded.data())[flips])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: otfs.Config(code="ldpc3/4"), "ldpc-3/4"),
        (lambda: otfs.Config(code="ldpc-1/0"), "ldpc-3/4"),
        (lambda: otfs.Config(code="ldpc-1/1"), "from 1/20 to 11/12"),
        (lambda: otfs.Config(code="ldpc", puncture="2/3"), 'code="ldpc-2/3"'),
        (lambda: otfs.Config(1, 1, 0, "bpsk", "ldpc"), "enlarge M or N"),
        (lambda: otfs.ldpc_encoder(otfs.Config()), "has no LDPC code"),
        (lambda: otfs.ldpc_decoder(otfs.Config(code="ldpc"), sweeps=0), "sweeps"),
    ],
)
def test_refusals_name_the_fix(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
