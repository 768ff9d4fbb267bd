"""What a receiver makes of a radio's tags, and of its level."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.blocks import tags
from gnuradio.otfs.sim import air

from support import gaussian, source, tag, wait_for

LINK = otfs.Link()
FRAME = LINK.frame_samples
VALUES = {
    "rx_time": tags.time_value(100, 0.5),
    "rx_rate": pmt.from_double(2e6),
    "rx_freq": pmt.from_double(915e6),
}


def marks(offset, keys, signature=None, **values):
    values = VALUES | values
    srcid = signature and pmt.intern(signature)
    return [tag(offset, pmt.intern(key), values[key], srcid) for key in keys]


def metadata(rx, samples, stream_tags):
    tb = gr.top_block()
    found = []
    tb.connect(source(samples, stream_tags), rx)
    tb.msg_connect(rx, "out", otfs.pdu_callback(lambda _, meta: found.append(meta)), "in")
    tb.run()
    return found


@pytest.mark.parametrize(
    ("keys", "signature", "radio"),
    [
        (VALUES, "usrp_source0", True),
        (VALUES, None, True),  # gr-soapy with a Lime
        (["rx_rate", "rx_freq"], None, True),  # gr-soapy with a HackRF or a Pluto
        (VALUES, "file_meta_source", False),
        (["rx_time"], None, False),
    ],
)
def test_a_radio_is_known_by_its_tags(keys, signature, radio):
    rx = otfs.receiver(LINK)
    metadata(rx, np.zeros(1000, np.complex64), marks(0, keys, signature))
    assert rx._clock.radio == radio


def test_a_radio_with_no_clock_shows_an_overflow_by_repeating_its_tags():
    keys = "rx_rate", "rx_freq"
    retuned = marks(600, keys, rx_freq=pmt.from_double(868e6))
    rx = otfs.receiver(LINK)
    metadata(rx, np.zeros(1000, np.complex64), marks(0, keys) + marks(300, keys) + retuned)
    assert rx.counters.overflows == 1


def test_the_rate_of_a_radio_behind_a_resampler_is_no_surprise(caplog):
    rx = otfs.receiver(LINK, sample_rate=2e6, radio_rate=2.4e6)
    radio = marks(0, VALUES, rx_rate=pmt.from_double(2.4e6))
    found = metadata(rx, air.transmit(LINK, [b"a", b"b"]), radio)
    assert found[1]["time"] - found[0]["time"] == pytest.approx(FRAME / 2e6, abs=1e-6)
    assert "changed the sample rate" not in caplog.text


def test_the_sample_rate_changes_while_running():
    tb = gr.top_block()
    tx = otfs.transmitter(LINK, pad_after=1000)
    rx = otfs.receiver(LINK, sample_rate=2e6)
    found = []
    tb.connect(tx, blocks.rotator_cc(2 * np.pi * 1e-3), rx)
    tb.msg_connect(rx, "out", otfs.pdu_callback(lambda _, meta: found.append(meta)), "in")
    tb.start()
    tx.send(b"before")
    wait_for(lambda: found and rx.nitems_read(0) == FRAME + LINK.tail_samples + 1000)
    rx.set_sample_rate(1e6)
    tx.send(b"after", tx_time=0.0)
    tx.finish()
    tb.wait()
    assert [meta["frequency_offset_hz"] for meta in found] == pytest.approx([2e3, 1e3], rel=0.02)


def test_the_level_meter_shows_a_short_burst_and_the_noise_but_no_dc():
    samples = 0.2 + 1e-3 * gaussian(np.random.default_rng(0), 200_000)
    samples[50_000:54_000] += 0.1 * (-1) ** np.arange(4000)
    tb = gr.top_block()
    meter = otfs.level_meter(window=100_000)
    store = blocks.message_debug()
    tb.connect(source(samples), meter)
    tb.msg_connect(meter, "level", store, "store")
    tb.run()
    burst, quiet = (pmt.to_python(store.get_message(n)) for n in range(2))
    assert burst == pytest.approx({"floor_db": -60, "peak_db": -20}, abs=0.6)
    assert quiet == pytest.approx({"floor_db": -60, "peak_db": -60}, abs=0.6)
    assert meter.summary() == "floor -60 dBFS, peak -60 dBFS"
