"""Air format 2 in flowgraphs: choosing modes, and receiving them with no setting."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.blocks.tags import dictionary, pdu
from gnuradio.otfs.dsp.equalizers.ep import ExpectationPropagation
from gnuradio.otfs.dsp.link import field
from gnuradio.otfs.sim import air
from gnuradio.otfs.sim.scenes import Scene

from support import flow, source, tag, wait_for

LINK = otfs.Link()
EVERY_MODE = [*otfs.MODES, "format-1"]


def post(block, port, message):
    block.enqueue(pmt.intern(port), message)


def delivered(first, *chain):
    """The PDUs, with their metadata, that leave a chain whose first block has been given its own."""
    found = []
    tb = gr.top_block()
    tb.connect(first, *chain)
    tb.msg_connect(chain[-1], "out", otfs.pdu_callback(lambda *whole: found.append(whole)), "in")
    first.finish()
    tb.run()
    return found


def modes_sent(framer):
    return [fields["mode"] for _, fields in delivered(framer, otfs.deframer(LINK))]


def samples_of(first, *chain):
    tb = gr.top_block()
    if chain:
        tb.connect(first, *chain)
    first.finish()
    return air.collect(tb, (first, *chain)[-1])


def send_in_every_mode(block):
    rng = np.random.default_rng(0)
    sent = [(rng.bytes(length), mode) for mode in EVERY_MODE * 2 for length in (30, 800, 0)]
    for data, mode in sent:
        block.send(data, mode=mode)
    return sent


def test_the_mode_is_an_argument_a_setter_and_a_key_in_the_metadata():
    framer = otfs.framer(LINK, mode="qpsk-1/2")
    framer.send(b"a")
    framer.set_mode(None)
    framer.send(b"b")
    post(framer, "in", pdu(b"c", mode="64QAM-2/3"))
    post(framer, "in", pdu(b"d"))
    framer.set_mode("qpsk-1/5")
    assert modes_sent(framer) == ["qpsk-1/2", "format-1", "64qam-2/3", "qpsk-1/5"]


@pytest.mark.parametrize(
    ("message", "mode"),
    [
        (pmt.intern("qpsk-3/4"), "qpsk-3/4"),
        (pmt.cons(pmt.intern("chooser"), pmt.intern("qpsk-3/4")), "qpsk-3/4"),
        (dictionary(other=1, mode="qpsk-3/4"), "qpsk-3/4"),
        (pmt.PMT_NIL, "format-1"),
        (pmt.intern("qpsk-7/8"), "qpsk-1/2"),
        (pmt.from_long(3), "qpsk-1/2"),
        (pdu(b"abc"), "qpsk-1/2"),
    ],
    ids=str,
)
def test_the_mode_is_a_message(message, mode, caplog):
    framer = otfs.framer(LINK, mode="qpsk-1/2")
    post(framer, "mode", message)
    post(framer, "in", pdu(b"a"))
    assert modes_sent(framer) == [mode]
    assert ("so qpsk-1/2 is kept: mode must be one of" in caplog.text) == (mode == "qpsk-1/2")


def test_metadata_whose_mode_means_something_else_is_sent_with_a_warning(caplog):
    framer = otfs.framer(LINK)
    framer.send(b"a", mode=3)
    post(framer, "in", pdu(b"b", mode="fast"))
    assert modes_sent(framer) == ["format-1"] * 2
    assert "names no usable mode" in caplog.text


@pytest.mark.parametrize("options", [{}, {"length_tag": "length"}, {"max_latency": 1000}], ids=str)
def test_waiting_pdus_of_20_bytes_fill_the_frames(options):
    transmitter = otfs.transmitter(LINK, mode="qpsk-1/2", **options)
    for _ in range(1000):
        transmitter.send(bytes(20))
    symbols = len(samples_of(transmitter)) / LINK.samples_per_symbol
    assert 1000 * 160 / symbols > 0.62
    assert (transmitter.sent, transmitter.queued_bytes) == (1000, 0)


def test_a_lone_pdu_leaves_at_once():
    tb = gr.top_block()
    transmitter = otfs.transmitter(LINK, mode="64qam-5/6")
    sink = blocks.vector_sink_c()
    tb.connect(transmitter, sink)
    tb.start()
    try:
        transmitter.send(b"ping")
        wait_for(lambda: len(sink.data()) == LINK.frame_samples + LINK.tail_samples)
    finally:
        tb.stop()
        tb.wait()
    assert [str(mark.key) for mark in sink.tags()] == ["tx_sob", "tx_eob"]


def test_the_stages_send_what_the_transmitter_does(monkeypatch):
    monkeypatch.setattr("secrets.randbelow", lambda _: 5)
    whole = otfs.transmitter(LINK)
    framer = otfs.framer(LINK)
    for first in whole, framer:
        send_in_every_mode(first)
    stages = samples_of(framer, otfs.link_encoder(LINK), otfs.burst_modulator(LINK))
    assert np.array_equal(stages, samples_of(whole))


def test_the_papers_blocks_can_encode_a_fixed_mode(monkeypatch):
    monkeypatch.setattr("secrets.randbelow", lambda _: 5)
    whole = otfs.transmitter(LINK, mode="16qam-3/4")
    framer = otfs.framer(LINK, mode="16qam-3/4")
    for first in whole, framer:
        first.send(bytes(20_000))
    cfg = otfs.Mode(LINK, "16qam-3/4").config
    chain = otfs.ldpc_encoder(cfg), otfs.interleaver(cfg), otfs.mapper(cfg)
    assert np.array_equal(samples_of(framer, *chain, otfs.burst_modulator(LINK)), samples_of(whole))


@pytest.mark.parametrize("chunk", [97, 5000])
def test_frames_of_all_lengths_survive_any_cut_of_the_stream(chunk):
    framer = otfs.framer(LINK, sender=42)
    sent = send_in_every_mode(framer)
    cutter = blocks.copy(1)
    cutter.set_max_noutput_items(chunk)
    deframer = otfs.deframer(LINK)
    found = delivered(framer, cutter, deframer)
    assert [(data, fields["mode"]) for data, fields in found] == sent
    senders = [None if mode == "format-1" else 42 for _, mode in sent]
    assert [fields.get("sender") for _, fields in found] == senders
    assert (deframer.senders[42].pdus, deframer.counters.missed) == (48, 0)


def test_an_unknown_mode_tag_and_a_partial_frame_are_mentioned(caplog):
    bits = np.zeros(LINK.config.info_bits + 5, np.uint8)
    tags = [tag(0, pmt.intern("otfs_mode"), pmt.intern("warp"))]
    assert len(flow(bits, otfs.link_encoder(LINK), tags=tags)[0]) == LINK.config.symbols
    assert "otfs_mode tag was skipped" in caplog.text
    assert "5 of 3130 items" in caplog.text


def over_four_paths(samples, esn0_db=30):
    return Scene(esn0_db, offset=0.02).apply(LINK, samples, np.random.default_rng(1))


@pytest.mark.parametrize("options", [{}, {"workers": 2}], ids=str)
def test_the_receiver_and_its_stages_take_every_mode_with_no_setting(options):
    transmitter = otfs.transmitter(LINK, sender=5)
    sent = send_in_every_mode(transmitter)
    samples = over_four_paths(samples_of(transmitter))
    found, receiver = air.receive(LINK, samples, **options)
    assert [(data, fields["mode"]) for data, fields in found] == sent
    assert receiver.senders[5].pdus == 48

    staged = []
    deframer = otfs.deframer(LINK)
    tb = gr.top_block()
    equalizer = otfs.link_equalizer(LINK, **options)
    tb.connect(source(samples), otfs.frame_detector(LINK), equalizer, deframer)
    tb.msg_connect(deframer, "out", otfs.pdu_callback(lambda *whole: staged.append(whole)), "in")
    tb.run()
    assert [(data, fields["mode"]) for data, fields in staged] == sent
    assert (deframer.counters, deframer.senders) == (receiver.counters, receiver.senders)


@pytest.mark.parametrize(
    ("link", "options"),
    [
        (otfs.Link(64, 8, 24, samples_per_symbol=3), {}),
        (otfs.Link(96, 21, 36, "16qam", None), {}),
        (otfs.Link(48, 128, 24), {}),
        (LINK, {"algorithm": "di-s-mmse"}),
    ],
    ids=str,
)
def test_other_links_and_detectors(link, options):
    transmitter = otfs.transmitter(link)
    modes = ["qpsk-1/2", "format-1", "16qam-3/4"]
    for mode in modes:
        transmitter.send(bytes(range(200)), mode=mode)
    samples = Scene(25).apply(link, samples_of(transmitter), np.random.default_rng(0))
    found, _ = air.receive(link, samples, **options)
    assert [(data, fields["mode"]) for data, fields in found] == [
        (bytes(range(200)), mode) for mode in modes
    ]


def test_a_detector_for_qpsk_alone_gets_the_modes_that_it_can_take(caplog):
    class QpskOnly(ExpectationPropagation):
        def detect(self, frames, priors, last):
            assert self.cfg.modulation == "qpsk"
            return super().detect(frames, priors, last)

    transmitter = otfs.transmitter(LINK)
    for mode in "format-1", "16qam-1/2", "qpsk-1/2":
        transmitter.send(b"x", mode=mode)
    found, receiver = air.receive(LINK, samples_of(transmitter), algorithm=QpskOnly)
    assert [fields["mode"] for _, fields in found] == ["format-1", "qpsk-1/2"]
    assert receiver.counters.failed == 1
    assert "16qam-1/2, 16qam-3/4, 64qam-2/3, 64qam-5/6 will not be received" in caplog.text


def test_senders_that_take_turns_and_collide_on_the_air():
    """Two senders' frames alternate, and one pair meets. Each PDU takes two frames exactly."""
    rng = np.random.default_rng(0)
    sent = {name: [rng.bytes(2 * 373 - 4) for _ in range(4)] for name in (1, 2)}
    samples = np.zeros(17 * LINK.frame_samples, np.complex64)
    for name, pdus in sent.items():
        transmitter = otfs.transmitter(LINK, mode="qpsk-1/2", sender=name)
        for data in pdus:
            transmitter.send(data)
        frames = samples_of(transmitter)[: -LINK.tail_samples].reshape(8, -1)
        for number, frame in enumerate(frames):
            turn = 2 * number + (name == 2 and number != 3)
            samples[turn * LINK.frame_samples :][: len(frame)] += frame
    found, receiver = air.receive(LINK, over_four_paths(samples, 15))
    for name, pdus in sent.items():
        assert [data for data, fields in found if fields["sender"] == name] == pdus[:1] + pdus[2:]
        assert vars(receiver.senders[name]) == {
            "frames": 7,
            "lost_frames": 1,
            "pdus": 3,
            "lost_pdus": 1,
            "restarts": 0,
        }


@pytest.mark.parametrize("mode", ["format-1", "qpsk-1/2"])
def test_a_frame_whose_field_misleads_is_tried_in_the_other_format(mode, monkeypatch):
    scores = np.zeros(len(otfs.MODES))
    scores[2] = 4.5 if mode == "format-1" else 2.5
    monkeypatch.setattr(field.FieldReader, "scores", lambda _, x: np.tile(scores, (len(x), 1)))
    found, receiver = air.receive(LINK, over_four_paths(air.transmit(LINK, [b"hello"], mode)))
    assert [(data, fields["mode"]) for data, fields in found] == [(b"hello", mode)]
    assert receiver.counters.detected == 1


def test_sender_ids_are_random_unless_set():
    assert len({otfs.framer(LINK).sender for _ in range(4)}) > 2


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: otfs.transmitter(LINK, mode="qpsk"), "one of qpsk-1/5"),
        (lambda: otfs.transmitter(LINK, sender=2**24), "sender must be from 0"),
        (lambda: otfs.Mode(otfs.Link(64, 8, 24), "qpsk-1/5"), "too small for mode qpsk-1/5"),
        (lambda: otfs.framer(LINK, 400, mode="qpsk-1/2").send(bytes(399)), "from 0 to 398"),
    ],
)
def test_refusals_name_the_fix(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
