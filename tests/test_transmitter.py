"""The transmitter before a radio: padding, resampling, delay, live settings, and the end."""

import dataclasses
import threading

import numpy as np
import pytest
import scipy.signal
from gnuradio import blocks, filter, gr, otfs
from gnuradio.otfs.blocks import airtime, tags
from gnuradio.otfs.blocks.bridges import ArraySink
from gnuradio.otfs.sim import air

from stand_in import BurstRules
from support import wait_for

LINK = otfs.Link()
FRAME = LINK.frame_samples
LONE = FRAME + LINK.tail_samples


def sent(payloads, **options):
    """The samples and tags that a transmitter makes."""
    tb = gr.top_block()
    tx = otfs.transmitter(LINK, **options)
    sink = blocks.vector_sink_c()
    tb.connect(tx, sink)
    for payload in payloads:
        tx.send(payload)
    tx.finish()
    tb.run()
    assert tx.ended_whole
    return np.array(sink.data(), np.complex64), sink.tags()


def bursts_in(samples, marks, length_tag=""):
    rules = BurstRules(length_tag)
    rules.check(0, samples, marks)
    assert (rules.broken, rules.open) == ([], False)
    return rules.bursts


class Clock:
    """Stands for the `time` module, so that no test depends on the computer's speed."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        for name in "airtime", "outbox", "transmitter":
            monkeypatch.setattr(f"gnuradio.otfs.blocks.{name}.time", self)

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.mark.parametrize("length_tag", ["", "n"])
def test_padding_surrounds_the_same_samples(length_tag):
    bare, _ = sent([bytes(500)])
    options = {"pad_before": 100, "pad_after": 3000, "pad_multiple": 4096}
    samples, marks = sent([bytes(500)], length_tag=length_tag, **options)
    assert np.array_equal(samples, np.pad(bare, (100, 5 * 4096 - 100 - len(bare))))
    assert bursts_in(samples, marks, length_tag) == 1


def test_waiting_pdus_share_a_padded_burst():
    samples, marks = sent([b"x"] * 20, length_tag="n", pad_multiple=1 << 17)
    assert (len(samples), bursts_in(samples, marks, "n")) == (2 << 17, 1)


def whole_buffers():
    return blocks.stream_to_vector(8, 32768), blocks.vector_to_stream(8, 32768)


def long_filter():
    return [filter.fir_filter_ccf(1, filter.firdes.low_pass(1, 2e6, 7e5, 25e3))]


@pytest.mark.parametrize(
    ("holder", "options"),
    [
        (whole_buffers, {"pad_multiple": 32768}),
        (whole_buffers, {"idle_zeros": True}),
        (long_filter, {"pad_after": 200}),
    ],
)
def test_a_lone_packet_is_pushed_through_what_would_hold_it(holder, options):
    tb = gr.top_block()
    tx = otfs.transmitter(LINK, **options)
    rx = otfs.receiver(LINK)
    tb.connect(tx, *holder(), rx)
    tb.start()
    for count in 1, 2, 3:
        tx.send(b"alone")
        wait_for(lambda count=count: rx.counters.good == count)
    tx.finish()
    tb.wait()
    assert rx.counters.detected == 3


def test_idle_zeros_make_one_burst_that_ends_with_the_flowgraph():
    tb = gr.top_block()
    tx = otfs.transmitter(LINK, idle_zeros=True)
    sink = blocks.vector_sink_c()
    tb.connect(tx, blocks.throttle(8, 1e6), sink)
    tb.start()
    wait_for(lambda: sink.nitems_read(0) > 0)
    tx.send(b"x")
    tx.finish()
    tb.wait()
    samples = np.array(sink.data(), np.complex64)
    assert bursts_in(samples, sink.tags()) == 1
    assert not samples[:1000].any()
    assert np.array_equal(np.trim_zeros(samples), np.trim_zeros(sent([b"x"])[0]))


@pytest.mark.parametrize(("up", "down"), [(6, 5), (3, 4), (5, 1), (1000, 999)])
def test_another_radio_rate_gives_what_a_resampler_would(up, down, monkeypatch):
    monkeypatch.setattr(airtime.Airtime, "remaining", lambda *_, **__: 0)
    payloads = [bytes(1000)]
    expected = scipy.signal.resample_poly(sent(payloads)[0], up, down, window=("kaiser", 7))
    rates = {"sample_rate": 2e6, "radio_rate": 2e6 * up / down}
    samples, marks = sent(payloads, length_tag="n", **rates)
    assert bursts_in(samples, marks, "n") == 1
    assert len(samples) == pytest.approx(len(expected), abs=1)
    error = samples[: len(expected)] - expected[: len(samples)]
    assert 10 * np.log10(np.mean(np.abs(error) ** 2) / LINK.amplitude**2) < -35


def test_a_finite_flowgraph_ends_only_when_its_samples_have_aired(monkeypatch):
    clock = Clock(monkeypatch)
    tb = gr.top_block()
    tx = otfs.transmitter(LINK, sample_rate=FRAME)  # a second for each frame
    sink = blocks.vector_sink_c()
    tb.connect(tx, sink)
    tx.send(bytes(3 * LINK.max_payload))
    tx.finish()
    runner = threading.Thread(target=tb.run)
    runner.start()
    wait_for(lambda: len(sink.data()) > 3 * FRAME)
    clock.now = 2.9
    runner.join(0.6)
    assert runner.is_alive()
    clock.now = 100
    runner.join()
    assert tx.ended_whole


def test_stopping_early_says_what_the_radio_still_held(caplog):
    tb = gr.top_block()
    tx = otfs.transmitter(LINK, sample_rate=10)
    tb.connect(tx, blocks.null_sink(8))
    tx.send(b"x")
    tb.start()
    wait_for(lambda: tx.nitems_written(0) == LONE)
    tb.stop()
    tb.wait()
    assert "stopped before all samples had aired" in caplog.text
    assert not tx.ended_whole


def test_a_backlog_is_named_within_seconds(monkeypatch, caplog):
    clock = Clock(monkeypatch)
    tx = otfs.transmitter(LINK)
    for tenths in range(100):
        clock.now = tenths / 10
        tx.take(tags.pdu(b"x"))
        assert bool(caplog.text) == (clock.now > 2)
    assert [text.split("wait ")[1][:3] for text in caplog.messages] == ["2.1", "4.3", "8.7"]
    assert tx.dropped == 0


@pytest.mark.parametrize("options", [{}, {"length_tag": "n", "pad_multiple": 1 << 15}], ids=str)
def test_max_latency_bounds_the_delay_before_a_deep_queue(options, monkeypatch, caplog):
    """PDUs come at twice the link's rate, and the sink takes whatever it is given."""
    clock = Clock(monkeypatch)
    tx = otfs.transmitter(LINK, max_latency=0.1, sample_rate=2e6, **options)
    pieces = []
    monkeypatch.setattr(tx, "spool", lambda samples, _: pieces.append((clock.now, samples)))
    arrivals = np.arange(300) * FRAME / 2e6 / 2
    for arrival in arrivals:
        while clock.now < arrival and tx.queued_bytes:
            tx.refill([])
        clock.sleep(max(arrival - clock.now, 0))
        tx.take(tags.pdu(b"%f" % clock.now))
    busy_until = 0
    starts = []  # when each sample goes on the air
    for given_at, samples in pieces:
        starts.append(max(given_at, busy_until) + np.arange(len(samples)) / 2e6)
        busy_until = starts[-1][-1]
    starts = np.concatenate(starts)
    packets, _ = air.receive(LINK, np.concatenate([samples for _, samples in pieces]))
    delays = [starts[meta["sample"]] - float(data) for data, meta in packets]
    assert 0.08 < max(delays) < 0.1 + 2 * FRAME / 2e6
    assert len(packets) > 0.85 * busy_until * 2e6 / FRAME
    assert tx.dropped > 100
    assert "a late one was dropped" in caplog.text


def test_a_full_queue_drops_long_pdus_and_keeps_its_frames_full(monkeypatch):
    """Full packets come a quarter too fast, with a ping after every third."""
    clock = Clock(monkeypatch)
    tx = otfs.transmitter(LINK, mode="qpsk-1/2", max_latency=0.08, sample_rate=2e6)
    pieces = []
    monkeypatch.setattr(tx, "spool", lambda samples, _: pieces.append(samples))
    for number in range(60):
        arrival = number * 0.0135
        while clock.now < arrival and tx.queued_bytes:
            tx.refill([])
        clock.sleep(max(arrival - clock.now, 0))
        tx.take(tags.pdu(bytes(1500)))
        if number % 3 == 0:
            tx.take(tags.pdu(b"ping"))
    while tx.queued_bytes:
        tx.refill([])
    got = [data for data, _ in air.receive(LINK, np.concatenate(pieces))[0]]
    assert got.count(b"ping") == 20
    assert tx.dropped > 5
    assert sum(map(len, got)) > 0.95 * len(pieces) * tx.mode.max_payload


def test_send_waits_rather_than_loses_under_max_latency():
    tb = gr.top_block()
    tx = otfs.transmitter(LINK, max_latency=0.01, sample_rate=2e7)
    tb.connect(tx, blocks.null_sink(8))
    tb.start()
    for _ in range(60):
        tx.send(bytes(1000))
    tx.flush()
    assert (tx.sent, tx.dropped) == (60, 0)
    tb.stop()
    tb.wait()


def test_send_refuses_a_pdu_that_the_queue_could_never_hold():
    with pytest.raises(ValueError, match="length"):
        otfs.transmitter(LINK, max_queue=400).send(bytes(400))


def test_the_amplitude_changes_while_running_and_the_grid_does_not(caplog):
    tb = gr.top_block()
    tx = otfs.transmitter(LINK)
    pieces = []
    tb.connect(tx, ArraySink(lambda piece: pieces.append(piece.copy())))
    tb.start()
    tx.send(b"x")
    tx.flush()
    tx.set_link(dataclasses.replace(LINK, amplitude=0.025, N=16))
    tx.send(b"x")
    tx.finish()
    tb.wait()
    levels = np.concatenate(pieces).reshape(2, LONE).std(axis=1)
    assert levels == pytest.approx([0.25, 0.025], rel=0.02)
    assert "N cannot change while the flowgraph runs, and stays 32" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pad_before": -1}, "pad_before"),
        ({"pad_multiple": 0}, "pad_multiple"),
        ({"max_latency": 0}, "max_latency"),
        ({"radio_rate": 2e6}, "needs sample_rate"),
        ({"sample_rate": 2e6, "radio_rate": 1e6}, "radio_rate"),
        ({"idle_zeros": True, "length_tag": "n"}, "no length"),
    ],
)
def test_impossible_settings_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        otfs.transmitter(LINK, **options)
