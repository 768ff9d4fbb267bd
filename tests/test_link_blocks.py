"""The link's blocks in flowgraphs: burst tags, ports, stages, overload and meters."""

import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs, pdu
from gnuradio.otfs.blocks import tags
from gnuradio.otfs.dsp.equalizers.ep import ExpectationPropagation
from gnuradio.otfs.dsp.link.detector import capture_length
from gnuradio.otfs.sim import air

from stand_in import BurstRules
from support import flow, gaussian, source, tag, wait_for

LINK = otfs.Link()
FRAME, TAIL = LINK.frame_samples, LINK.tail_samples


def staged_transmitter():
    cfg = LINK.config
    return (
        otfs.framer(LINK),
        otfs.conv_encoder(cfg),
        otfs.interleaver(cfg),
        otfs.mapper(cfg),
        otfs.burst_modulator(LINK),
    )


def send(chain, messages):
    """The samples and tags that a transmit chain makes of these messages."""
    tb, sink = gr.top_block(), blocks.vector_sink_c()
    tb.connect(*chain, sink)
    for message in messages:
        chain[0].to_basic_block()._post(pmt.intern("in"), message)
    chain[0].finish()
    tb.run()
    return np.array(sink.data(), np.complex64), sink.tags()


def listen(samples, chain, ports=("out",), marks=()):
    """The messages on each of the last block's ports."""
    tb, stores = gr.top_block(), [blocks.message_debug() for _ in ports]
    tb.connect(source(samples, marks), *chain)
    for port, store in zip(ports, stores, strict=True):
        tb.msg_connect(chain[-1], port, store, "store")
    tb.run()
    return [[store.get_message(i) for i in range(store.num_messages())] for store in stores]


def unpack(message):
    return pmt.to_python(pmt.car(message)), pmt.to_python(pmt.cdr(message))


def offsets(marks, key):
    return [t.offset for t in marks if str(t.key) == key]


@pytest.mark.parametrize("make", [lambda: [otfs.transmitter(LINK)], staged_transmitter])
def test_frames_go_back_to_back_until_a_timed_pdu(make):
    when = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.5))
    samples, marks = send(
        make(), [tags.pdu(b"a"), tags.pdu(bytes(800)), tags.pdu(b"", tx_time=when), tags.pdu(b"b")]
    )
    second = 4 * FRAME + TAIL
    assert len(samples) == 6 * FRAME + 2 * TAIL
    assert (offsets(marks, "tx_sob"), offsets(marks, "tx_time")) == ([0, second], [second])
    assert offsets(marks, "tx_eob") == [second - 1, len(samples) - 1]
    assert [pmt.to_python(t.value) for t in marks if str(t.key) == "tx_time"] == [(7, 0.5)]
    assert [data for data, _ in air.receive(LINK, samples)[0]] == [b"a", bytes(800), b"", b"b"]


@pytest.mark.parametrize("length_tag", ["", "burst"])
def test_the_sinks_rules_hold_and_can_be_broken(length_tag):
    messages = [tags.pdu(bytes(500), tx_time=1.25), tags.pdu(b"x"), tags.pdu(b"y", tx_time=3)]
    samples, marks = send([otfs.transmitter(LINK, length_tag)], messages)
    rules = BurstRules(length_tag)
    rules.check(0, samples, marks)
    assert (rules.broken, rules.bursts, rules.open) == ([], 3 if length_tag else 2, False)
    for wrong in (
        (9 * samples, marks),
        (samples, [t for t in marks if t.offset]),
        (np.pad(samples, (0, 5)), marks),
    ):
        rules = BurstRules(length_tag)
        rules.check(0, *wrong)
        assert rules.broken


def test_malformed_messages_are_counted_and_skipped(caplog):
    bad = [
        pmt.PMT_NIL,
        pmt.intern("text"),
        tags.pdu(np.ones(3, np.float32)),
        tags.pdu(b"x", tx_time="soon"),
        tags.pdu(b"x", tx_time=float("nan")),
    ]
    tx = otfs.transmitter(LINK)
    samples, _ = send([tx], [*bad, pmt.cons(pmt.PMT_T, pmt.init_u8vector(1, [7]))])
    assert (tx.malformed, tx.sent, len(samples)) == (5, 1, FRAME + TAIL)
    assert "not a PDU of bytes" in caplog.text


def test_a_producer_that_is_too_fast_is_told(caplog):
    tx = otfs.transmitter(LINK, max_queue=3 * LINK.max_payload)
    send([tx], [tags.pdu(b"x")] * 10)
    assert (tx.sent, tx.dropped) == (3, 7)
    assert "faster than they can be sent" in caplog.text


@pytest.mark.parametrize("attempt", range(5))
def test_finite_flowgraphs_end_with_everything_delivered(attempt):
    data = np.random.default_rng(attempt).integers(0, 256, 60 * 500, np.uint8)
    tb, out = gr.top_block(), blocks.message_debug()
    cutter, packer = (
        blocks.stream_to_tagged_stream(1, 1, 500, "n"),
        pdu.tagged_stream_to_pdu(gr.types.byte_t, "n"),
    )
    tx, rx = otfs.transmitter(LINK), otfs.receiver(LINK)
    tb.connect(source(data), cutter, packer)
    tb.msg_connect(packer, "pdus", tx, "in")
    tb.connect(tx, rx)
    tb.msg_connect(rx, "out", out, "store")
    tb.run()
    assert np.array_equal(
        np.concatenate([unpack(out.get_message(i))[1] for i in range(out.num_messages())]), data
    )


@pytest.mark.parametrize("swapped", [False, True])
def test_the_stages_give_what_the_receiver_gives(swapped):
    payloads = [*air.random_payloads(LINK, 14), bytes(1000)]
    samples = air.over_the_air(LINK, payloads, air.Impairments(8))
    samples = samples.conj() if swapped else samples
    receiver = otfs.receiver(LINK, sample_rate=2e6)
    stages = (
        otfs.frame_detector(LINK, sample_rate=2e6),
        otfs.link_equalizer(LINK, workers=2),
        otfs.deframer(LINK),
    )
    whole, staged = ([unpack(m) for m in listen(samples, c)[0]] for c in ([receiver], stages))
    assert len(whole) == 15
    for (meta, data), (staged_meta, staged_data) in zip(whole, staged, strict=True):
        assert np.array_equal(data, staged_data)
        assert staged_meta.pop("rx_time") == meta.pop("rx_time")
        assert staged_meta.pop("mode") == meta.pop("mode")
        assert staged_meta == pytest.approx(meta, rel=1e-4, abs=1e-7)
    assert stages[-1].counters == receiver.counters


def test_the_stages_do_not_count_a_false_alarm():
    noise = gaussian(np.random.default_rng(0), capture_length(LINK))
    deframer = otfs.deframer(LINK)
    assert listen(noise, [otfs.link_equalizer(LINK), deframer]) == [[]]
    assert deframer.counters.detected == 0


def test_optional_ports_show_symbols_response_and_counters():
    bins = LINK.M * LINK.N * LINK.samples_per_symbol
    paths = {"gains": [0.8, 0.6], "delays": [0, 12], "dopplers": [-3 / bins, 4 / bins]}
    channel = otfs.multipath_channel(None, noise_var=LINK.noise_var(25), **paths)
    samples = air.transmit(LINK, air.random_payloads(LINK, 4))
    samples[FRAME : 2 * FRAME] = 0
    symbols, responses, stats = listen(
        samples, [channel, otfs.receiver(LINK)], ("symbols", "response", "stats")
    )
    assert len(symbols) == len(responses) == 3
    error = np.abs(unpack(symbols[0])[1].view(np.float32)) - 0.5**0.5
    assert -10 * np.log10(2 * np.mean(error**2)) == pytest.approx(25, abs=1.5)
    response = unpack(responses[0])[1].reshape(2 * LINK.max_delay + 1, LINK.N)
    rows = response.max(axis=1).argsort()[::-1][:2]
    assert (rows[1] - rows[0], response[rows[1]].argmax() - response[rows[0]].argmax()) == (6, 7)
    assert pmt.to_python(stats[-1]).items() >= {"detected": 3, "good": 3, "missed": 1}.items()


def radio_tags(offset, seconds, rate=2e6, name="usrp_source0"):
    values = {
        "rx_time": tags.time_value(int(seconds), seconds % 1),
        "rx_rate": pmt.from_double(rate),
    }
    return [tag(offset, pmt.intern(key), value, pmt.intern(name)) for key, value in values.items()]


def test_the_next_whole_frame_after_an_overflow_decodes_with_the_radios_time(caplog):
    gap = slice(FRAME + 3000, 3 * FRAME - 200)
    samples = np.delete(air.transmit(LINK, air.random_payloads(LINK, 5)), gap)
    junk = [
        tag(5, pmt.intern("rx_time"), pmt.intern("noon")),
        tag(6, pmt.intern("rx_rate"), pmt.from_double(-1)),
    ]
    marks = radio_tags(0, 100.5) + junk + radio_tags(gap.start, 100.5 + gap.stop / 2e6)
    rx = otfs.receiver(LINK)
    metas = [unpack(message)[0] for message in listen(samples, [rx], marks=marks)[0]]
    assert [meta["sequence"] for meta in metas] == [0, 3, 4]
    assert [meta["time"] for meta in metas] == pytest.approx(
        [100.5 + n * FRAME / 2e6 for n in (0, 3, 4)], abs=3e-6
    )
    assert (
        rx.counters.overflows,
        rx.counters.malformed,
        rx.counters.missed + rx.counters.failed,
    ) == (1, 2, 2)
    assert "overflowed" in caplog.text


def test_a_changed_sample_rate_is_named(caplog):
    noise = gaussian(np.random.default_rng(0), 20000)
    listen(noise, [otfs.receiver(LINK, sample_rate=2e6)], marks=radio_tags(0, 0, rate=1.92e6))
    assert "changed the sample rate from 2000000 to 1920000" in caplog.text


class Slow(ExpectationPropagation):
    def detect(self, frames, priors, last):
        time.sleep(0.002 * len(frames.noise))
        return super().detect(frames, priors, last)


@pytest.mark.parametrize(
    ("name", "realtime", "drops"),
    [("usrp_source0", None, True), ("file", None, False), ("file", True, True)],
)
def test_frames_are_dropped_for_a_radio_and_never_for_a_file(name, realtime, drops, caplog):
    rx = otfs.receiver(LINK, Slow, realtime=realtime)
    out = listen(air.transmit(LINK, [b""] * 400), [rx], marks=radio_tags(0, 0, name=name))[0]
    counters = rx.counters
    assert (counters.good + counters.dropped, counters.failed, counters.missed) == (400, 0, 0)
    assert 0 < len(out) == counters.good
    assert (counters.dropped > 0) == ("dropping frames" in caplog.text) == drops


def test_two_links_share_a_flowgraph():
    tb, runs = gr.top_block(), []
    for seed, link in enumerate([LINK, otfs.Link(M=96, N=16, modulation="16qam")]):
        tx, rx, out = otfs.transmitter(link), otfs.receiver(link), []
        tb.connect(tx, air.fast_channel(link, 20), rx)
        tb.msg_connect(
            rx, "out", otfs.pdu_callback(lambda data, _, out=out: out.append(data)), "in"
        )
        runs.append((payloads := air.random_payloads(link, 40, seed), out))
        for payload in payloads:
            tx.send(payload)
        tx.finish()
    tb.run()
    assert all(sent == out for sent, out in runs)


def test_the_error_meter_counts_what_numpy_counts():
    cfg, rng = otfs.Config(M=8, N=8), np.random.default_rng(0)
    flips = rng.random((500, cfg.info_bits)) < 0.1
    tb, meter, sink = gr.top_block(), otfs.error_meter(cfg, window=3), blocks.vector_sink_f()
    tb.connect(source(np.ones(flips.shape, np.uint8)), meter, sink)
    tb.connect(source(1 - flips.astype(np.uint8)), (meter, 1))
    tb.run()
    np.testing.assert_allclose(
        sink.data(), [flips[max(f - 2, 0) : f + 1].mean() for f in range(500)], rtol=1e-6
    )
    assert (meter.bits, meter.errors) == (flips.size, flips.sum())


def test_the_packet_meter_tells_lost_from_wrong():
    meter = otfs.packet_meter(window=2, patience=3)
    for event in "abcBd?efgG":
        take = meter.take_sent if event.islower() else meter.take_received
        take(tags.pdu(event.lower().encode()))
    tb, sink = gr.top_block(), blocks.vector_sink_f()
    tb.connect(meter, sink)
    tb.start()
    wait_for(lambda: len(sink.data()) == 7)
    tb.stop()
    tb.wait()
    assert list(sink.data()) == [1, 0.5, 0.5, 1, 1, 1, 0.5]
    assert (meter.delivered, meter.lost, meter.wrong) == (2, 5, 1)


def test_a_cut_frame_into_the_burst_modulator_is_reported(caplog):
    out, _ = flow(np.ones(LINK.config.symbols + 9, complex), otfs.burst_modulator(LINK))
    assert len(out) == FRAME + TAIL
    assert "9 of 3136 items" in caplog.text
