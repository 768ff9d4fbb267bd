"""The paper's chain as a flowgraph: framing, tags, messages and faults."""

import gc
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.blocks.tags import CSI_KEY
from gnuradio.otfs.dsp.coding.bcjr import bcjr
from gnuradio.otfs.dsp.modem import map_bits
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from support import flow, python, random_bits, received, sink_for, source, tag, transmit_chain

CFG = otfs.Config(M=32, N=16)


def whole_chain(cfg, channel=None, **options):
    return (
        *transmit_chain(cfg),
        otfs.multipath_channel(cfg, **channel or {"ebn0_db": 25}),
        otfs.demodulator(cfg),
        otfs.turbo_equalizer(cfg, **options),
    )


def tagged(cfg, states):
    return [otfs.csi_tag(f * cfg.symbols, *state) for f, state in enumerate(states)]


def equalize(symbols, tags, **options):
    """Bits, equalized symbols, the bits' tags and each frame's statistics."""
    tb, equalizer, log = (
        gr.top_block(),
        otfs.turbo_equalizer(CFG, **options),
        blocks.message_debug(),
    )
    bits, points = sink_for(equalizer), sink_for(equalizer, 1)
    tb.connect(source(symbols, tags), equalizer, bits)
    tb.connect((equalizer, 1), points)
    tb.msg_connect(equalizer, "stats", log, "store")
    tb.run()
    stats = [pmt.to_python(log.get_message(i)) for i in range(log.num_messages())]
    return np.reshape(bits.data(), (len(symbols), -1)), np.array(points.data()), bits.tags(), stats


@pytest.mark.parametrize("algorithm", ["di-s-mmse", "ep"])
def test_output_depends_neither_on_cuts_nor_on_workers(algorithm):
    bits = random_bits(CFG, 70)
    runs = [
        flow(
            bits,
            *whole_chain(CFG, {"ebn0_db": 5}, algorithm=algorithm, workers=workers),
            chunk=chunk,
        )[0]
        for chunk, workers in [(None, 1), (97, 1), (None, 3), (1000, 2)]
    ]
    assert 0 < np.mean(runs[0] != bits.ravel()) < 0.05
    assert all(np.array_equal(run, runs[0]) for run in runs)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.fixed_dictionaries(
        {
            "M": st.integers(4, 40),
            "N": st.integers(1, 12),
            "cp": st.integers(3, 4),
            "modulation": st.sampled_from(["bpsk", "qpsk", "16qam", "64qam"]),
            "code": st.sampled_from([None, "5,7", "171,133"]),
            "guard": st.sampled_from(["frame", "block", "zeros"]),
            "interleaver": st.sampled_from(["random", "block"]),
        }
    ),
    st.sampled_from(["ep", "di-s-mmse"]),
    st.integers(1, 5000),
)
def test_any_config_carries_its_bits(fields, algorithm, chunk):
    assume(fields["M"] * fields["N"] > 16)
    cfg = otfs.Config(**fields)
    channel = {"ebn0_db": 40, "gains": [1, 0.3j], "delays": [0, 3], "dopplers": [0.3, -0.2]}
    bits = random_bits(cfg, 3)
    assert np.array_equal(
        flow(bits, *whole_chain(cfg, channel, algorithm=algorithm), chunk=chunk)[0], bits.ravel()
    )


@pytest.mark.parametrize("algorithm", ["di-s-mmse", "ep"])
def test_frames_of_65536_symbols(algorithm):
    cfg = otfs.Config(M=512, N=128)
    bits = random_bits(cfg, 3)
    channel = {"ebn0_db": 9, "unit_gain": True}
    out, _ = flow(bits, *whole_chain(cfg, channel, algorithm=algorithm))
    assert np.mean(out != bits.ravel()) < 2e-5


def test_demapper_and_decoder_give_soft_outputs():
    bits, symbols, states = received(CFG, 4, 3, gains=[1])
    llrs, _ = flow(symbols, otfs.demapper(CFG), otfs.deinterleaver(CFG), tags=tagged(CFG, states))
    expected = np.empty((3, CFG.coded_bits))
    expected[:, CFG.permutation] = np.sqrt(8) * symbols.view(np.float32) / CFG.noise_var(4)
    np.testing.assert_allclose(llrs, expected.ravel(), rtol=1e-5)

    tb, decoder = gr.top_block(), otfs.conv_decoder(CFG)
    tb.connect(source(llrs, [tag(CFG.coded_bits, pmt.intern("mark"), pmt.PMT_T)]), decoder)
    sinks = [sink_for(decoder, port) for port in range(3)]
    for port, sink in enumerate(sinks):
        tb.connect((decoder, port), sink)
    tb.run()
    info, extrinsic = bcjr(CFG.fec, expected)
    assert np.mean(np.array(sinks[0].data()) != bits.ravel()) < 0.01
    np.testing.assert_allclose(sinks[1].data(), extrinsic.ravel(), atol=1e-3)
    np.testing.assert_allclose(sinks[2].data(), info.ravel(), atol=1e-3)
    assert [sink.tags()[0].offset for sink in sinks] == [
        CFG.info_bits,
        CFG.coded_bits,
        CFG.info_bits,
    ]


@pytest.mark.parametrize("chunk", [None, 50])
def test_a_tag_stays_on_its_frames_first_item(chunk):
    marks = [tag(f * CFG.info_bits, pmt.intern("mark"), pmt.from_long(f)) for f in range(300)]
    _, tags = flow(
        random_bits(CFG, 300), *whole_chain(CFG, algorithm="ep"), tags=marks, chunk=chunk
    )
    assert [(t.offset, pmt.to_long(t.value)) for t in tags] == [
        (f * CFG.info_bits, f) for f in range(300)
    ]


def test_equalized_symbols_and_statistics():
    bits, symbols, states = received(CFG, 15, 4, unit_gain=True)
    _, points, _, stats = equalize(symbols, tagged(CFG, states), iterations=3, early_stop=False)
    errors = np.mean(np.abs(points.reshape(4, -1) - map_bits(CFG, bits)) ** 2, axis=1)
    assert [(s["frame"], s["ok"], s["iterations"]) for s in stats] == [
        (f, True, 3) for f in range(4)
    ]
    np.testing.assert_allclose([s["sinr_db"] for s in stats], -10 * np.log10(errors), atol=0.6)
    assert [s["iterations"] for s in equalize(symbols, tagged(CFG, states))[3]] == [1] * 4


@pytest.mark.parametrize("algorithm", ["di-s-mmse", "ep"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("no tag", "no channel-state tag"),
        ("bad tag", "malformed"),
        ("zero gains", "all zero"),
        (np.nan, "NaN"),
        (np.inf, "NaN"),
        (1e30, "huge"),
    ],
)
def test_a_fault_costs_its_frame_alone_and_is_named(algorithm, fault, cause, caplog):
    bits, symbols, states = received(CFG, 25, 3)
    tags = tagged(CFG, states)
    if fault == "no tag":
        del tags[1]
    elif fault == "bad tag":
        tags[1] = tag(CFG.symbols, CSI_KEY, pmt.from_long(3))
    elif fault == "zero gains":
        tags[1] = otfs.csi_tag(CFG.symbols, [0], [0], [0], 0.1)
    else:
        symbols[1, 5] = fault
    out, _, marks, stats = equalize(symbols, tags, algorithm=algorithm)
    assert np.array_equal(out, bits * [[1], [0], [1]])
    assert [s["ok"] for s in stats] == [True, False, True]
    assert cause in stats[1]["fault"]
    assert cause in caplog.text
    assert [(t.offset, str(t.key)) for t in marks] == [(CFG.info_bits, "otfs_fault")]


@pytest.mark.parametrize("algorithm", ["di-s-mmse", "ep"])
def test_zero_noise_decodes_and_is_mentioned(algorithm, caplog):
    bits = random_bits(CFG, 20)
    assert np.array_equal(
        flow(bits, *whole_chain(CFG, {"noise_var": 0}, algorithm=algorithm))[0], bits.ravel()
    )
    assert "noise_var is zero" in caplog.text


def test_a_partial_last_frame_is_reported(caplog):
    out, _ = flow(np.ones(2 * CFG.symbols + 100, complex), otfs.modulator(CFG))
    assert len(out) == 2 * CFG.samples
    assert "100 of 512 items" in caplog.text


def test_packed_bytes_and_nan_llrs_are_reported(caplog):
    flow(np.full(CFG.info_bits, 200, np.uint8), otfs.conv_encoder(CFG))
    assert not flow(np.append(np.nan, np.ones(CFG.coded_bits - 1)), otfs.conv_decoder(CFG))[0].any()
    assert "Unpack K Bits" in caplog.text
    assert "erasures" in caplog.text


def test_an_error_in_a_users_estimator_ends_the_flowgraph(caplog):
    class Fragile(otfs.Estimator):
        def estimate(self, frames, mean, variance):
            if frames.gains.shape[1] > 1:
                raise RuntimeError("too many paths for me")
            return mean, variance

    assert len(flow(random_bits(CFG, 9), *whole_chain(CFG, algorithm=Fragile))[0]) == 0
    assert "too many paths for me" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"algorithm": "zf"}, "one of di-s-mmse"),
        ({"iterations": 0}, "iterations"),
        ({"workers": 0}, "workers"),
        ({"zeta": -1}, "zeta"),
        ({"restart": 0}, "restart"),
        ({"algorithm": "ep", "zeta": 4}, "its options: damping"),
    ],
)
def test_impossible_equalizers_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        otfs.turbo_equalizer(CFG, **options)


def test_blocks_need_no_reference_from_the_user():
    script = """
import gc
from gnuradio import blocks, gr, otfs
cfg, tb, sink = otfs.Config(), gr.top_block(), blocks.vector_sink_c()
class Wrapped(gr.hier_block2):
    def __init__(self):
        super().__init__("wrapped", gr.io_signature(1, 1, 8), gr.io_signature(1, 1, 8))
        self.connect(self, otfs.demodulator(cfg), self)
tb.connect(blocks.vector_source_c([1] * 4096), otfs.modulator(cfg), Wrapped(), sink)
gc.collect()
tb.run()
print(len(sink.data()))
"""
    assert "4096" in python("-c", script).splitlines()  # It may also say that it compiles.


def test_blocks_are_freed_with_their_flowgraph():
    block = otfs.modulator(CFG)
    flow(np.ones(CFG.symbols, complex), block)
    block = weakref.ref(block)
    gc.collect()
    assert block() is None
