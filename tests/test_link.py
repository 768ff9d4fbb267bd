"""The link against impairments made by GNU Radio's own blocks, and against damage."""

import numpy as np
import pytest
import scipy.signal
from gnuradio import otfs
from gnuradio.otfs.dsp.link.detector import FrameDetector
from gnuradio.otfs.sim import air, stock_ofdm
from gnuradio.otfs.sim.air import Impairments
from hypothesis import given, settings
from hypothesis import strategies as st

from support import flow, gaussian

LINK = otfs.Link()
FRAME = LINK.frame_samples


@pytest.fixture(scope="module")
def burst():
    payloads = air.random_payloads(LINK, 7)
    samples = air.transmit(LINK, payloads)
    samples += 0.01 * gaussian(np.random.default_rng(0), len(samples))
    samples.flags.writeable = False
    return payloads, samples


def heard(samples, link=LINK, **options):
    return [data for data, _ in air.receive(link, samples.astype(np.complex64), **options)[0]]


def test_efficiency_range_and_peaks():
    samples = air.transmit(LINK, air.random_payloads(LINK, 100))
    assert 100 * 8 * LINK.max_payload / (len(samples) / LINK.samples_per_symbol) >= 0.70
    assert LINK.max_delay >= 10
    assert LINK.max_doppler >= 0.003
    ofdm = stock_ofdm.transmit(np.random.default_rng(0).integers(0, 256, (150, 375), np.uint8))
    ours, theirs = (
        np.quantile(np.abs(x) ** 2, 1 - 1e-4) / np.mean(np.abs(x) ** 2)
        for x in (samples, scipy.signal.resample_poly(ofdm.ravel(), 2, 1))
    )
    assert 10 * np.log10(ours / theirs) < 1
    loud = otfs.Link(amplitude=0.5)
    assert 0.99 < np.abs(air.transmit(loud, air.random_payloads(loud, 20))).max() <= 1


@pytest.mark.parametrize(
    ("harm", "count", "most", "options"),
    [
        (Impairments(10), 500, 0.01, {}),
        (Impairments(10), 60, 0.02, {"algorithm": "di-s-mmse"}),
        (Impairments(6), 200, 0.02, {}),
        (Impairments(12, phase_noise=0.09, iq_imbalance=(1, 5), clip_db=4), 60, 0.02, {}),
        (Impairments(16, fading="rayleigh"), 30, 0.04, {}),
        (Impairments(16, fading="EVA"), 30, 0.04, {"workers": 2}),
    ],
    ids=str,
)
def test_packets_survive_all_impairments_at_once(harm, count, most, options):
    assert air.packet_loss(LINK, harm, count, **options) <= most


def test_reestimation_saves_packets_that_the_first_pass_loses():
    first, all_passes = (air.packet_loss(LINK, Impairments(5), 60, iterations=n) for n in (1, 6))
    assert all_passes < 0.2 * first


def test_a_noiseless_loopback_loses_none_of_10000_packets():
    from gnuradio import gr

    tb, tx, rx, out = gr.top_block(), otfs.transmitter(LINK), otfs.receiver(LINK), []
    tb.connect(tx, rx)
    tb.msg_connect(rx, "out", otfs.pdu_callback(lambda data, _: out.append(data)), "in")
    payloads = [data[: i % 376] for i, data in enumerate(air.random_payloads(LINK, 10000))]
    tb.start()
    for payload in payloads:
        tx.send(payload)
    tx.finish()
    tb.wait()
    assert out == payloads
    assert rx.summary() == "10000 detected, 10000 good, 0 failed, 0 missed, 0 dropped"


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.fixed_dictionaries(
        {
            "M": st.sampled_from([96, 128, 256]),
            "N": st.integers(8, 40),
            "pilot_rows": st.integers(24, 48),
            "modulation": st.sampled_from(["bpsk", "qpsk", "16qam", "64qam"]),
            "code": st.sampled_from([None, "5,7", "171,133"]),
            "samples_per_symbol": st.integers(2, 5),
            "rolloff": st.floats(0.2, 1),
        }
    ),
    st.lists(st.binary(max_size=900), min_size=1, max_size=3),
    st.integers(0, 50),
)
def test_any_link_carries_any_payload_with_nothing_behind_it(fields, payloads, lead):
    link = otfs.Link(**fields)
    assert heard(np.pad(air.transmit(link, payloads), (lead, 0)), link) == payloads


@pytest.mark.parametrize("chunk", [61, 4097, 50000])
def test_detection_does_not_depend_on_cuts(burst, chunk):
    samples, detector = burst[1], FrameDetector(LINK)
    cut = [
        c
        for start in range(0, len(samples), chunk)
        for c in detector.push(samples[start : start + chunk])
    ]
    whole = FrameDetector(LINK).push(samples)
    assert [c.sample for c in cut] == [c.sample for c in whole] == [i * FRAME for i in range(7)]
    assert all(np.array_equal(a.symbols, b.symbols) for a, b in zip(cut, whole, strict=True))


def test_metadata_is_true(burst):
    rng, clean = np.random.default_rng(1), air.transmit(LINK, burst[0])
    turned = np.pad(clean * np.exp(2j * np.pi * 0.01 * np.arange(len(clean))), 1000)
    samples = 0.01 * (turned + LINK.noise_var(17) ** 0.5 * gaussian(rng, len(turned)))
    packets, _ = air.receive(LINK, samples.astype(np.complex64), sample_rate=1e6)
    assert len(packets) == 7
    for number, (_, meta) in enumerate(packets):
        assert (meta["sequence"], meta["iterations"]) == (number, 1)
        assert meta["snr_db"] == pytest.approx(17, abs=1)
        assert meta["level_db"] == pytest.approx(-52, abs=0.4)
        assert meta["frequency_offset"] == pytest.approx(0.02, abs=2e-5)
        assert meta["frequency_offset_hz"] == pytest.approx(10e3, abs=10)
        assert meta["time"] == pytest.approx((1000 + number * FRAME) / 1e6, abs=5e-6)


def _damage(kind, samples):
    """Harm the middle of frame 3."""
    samples, middle = samples.copy(), slice(3 * FRAME + 1000, 4 * FRAME - 1000)
    if kind == "tone":
        samples[middle] += 30 * np.exp(0.3j * np.arange(FRAME - 2000))
    elif kind == "cut":
        samples = np.delete(samples, middle)
    elif kind == "collision":
        samples[middle] += samples[: FRAME - 2000]
    elif kind == "whole collision":
        samples[3 * FRAME + 30 : 4 * FRAME] += 1.5j * samples[: FRAME - 30]
    else:
        samples[middle] = kind
    return samples


@pytest.mark.parametrize(
    "kind", [np.nan, np.inf, 1e30, 1e11, 0, "tone", "cut", "collision", "whole collision"]
)
def test_damage_costs_only_the_frame_that_it_touches(burst, kind):
    payloads, samples = burst
    out = heard(_damage(kind, samples))
    assert (out[:3], out[-3:]) == (payloads[:3], payloads[4:])
    assert set(out) <= set(payloads)


def test_a_false_alarm_just_before_a_frame_does_not_hide_it(burst):
    payloads, samples = burst
    lone = np.pad(samples[: FRAME + 100], (90, 0))
    assert heard(lone + 0.6 * np.roll(lone.conj(), -80)) == payloads[:1]


def test_swapped_i_and_q_are_put_right_and_mentioned(burst, caplog):
    assert heard(1j * burst[1].conj()) == burst[0]
    assert "I and Q are swapped" in caplog.text


@pytest.mark.parametrize("kind", ["noise", "dc", "tone"])
def test_no_packet_comes_from_no_signal(kind, caplog):
    noise = gaussian(np.random.default_rng(0), 3_000_000)
    extra = {"noise": 0, "dc": 100, "tone": 100 * np.exp(0.2j * np.arange(len(noise)))}[kind]
    packets, receiver = air.receive(LINK, (1e-3 * (noise + extra)).astype(np.complex64))
    assert not packets
    assert receiver.counters.detected == 0
    assert ("interference: tones" if kind == "tone" else "no signal") in caplog.text


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda x: 0 * x, {}, "the input is constant"),
        (lambda x: np.nan * x, {}, "NaN"),
        (lambda x: x, {"link": otfs.Link(code="5,7")}, "fail their CRC"),
        (lambda x: x + 0.5 * gaussian(np.random.default_rng(0), len(x)), {}, "fail their CRC"),
        (
            lambda x: np.clip(9 * (x + 0.5 + 0.5j).view(np.float32), -1, 1).view(np.complex64),
            {},
            "clipping",
        ),
    ],
)
def test_the_receiver_says_why_nothing_decodes(burst, change, options, cause, caplog):
    assert heard(change(burst[1]), **options) == []
    assert cause in caplog.text


@pytest.mark.parametrize(
    ("carrier", "speed_kmh", "delay_spread", "sample_rate"),
    [(5.9e9, 500, 5e-6, 2e6), (28e9, 150, 1e-6, 2e6), (900e6, 100, 12e-6, 5e6)],
)
def test_a_fitted_link_covers_its_channel(carrier, speed_kmh, delay_spread, sample_rate):
    link = otfs.Link.fit(carrier, speed_kmh, delay_spread, sample_rate)
    shift, payloads = carrier * speed_kmh / 3.6 / 3e8 / sample_rate, air.random_payloads(link, 5)
    paths = {
        "gains": [0.7, 0.7j],
        "delays": [0, delay_spread * sample_rate],
        "dopplers": [shift, -shift],
    }
    channel = otfs.multipath_channel(None, noise_var=link.noise_var(12), **paths)
    assert heard(flow(air.transmit(link, payloads), channel)[0], link) == payloads


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: otfs.Link(M=100), "multiple of 16"),
        (lambda: otfs.Link(M=2**20), "M must be from"),
        (lambda: otfs.Link(pilot_rows=100), "pilot_rows"),
        (lambda: otfs.Link(amplitude=1), "amplitude"),
        (lambda: otfs.Link.fit(60e9, 900, 1e-6, 1e6), "raise the sample rate"),
        (lambda: otfs.receiver(LINK, algorithm="mpa"), "known channel"),
        (lambda: otfs.receiver(LINK, sample_rate=0), "sample_rate"),
        (lambda: otfs.transmitter(LINK, max_queue=10), "max_queue"),
        (lambda: otfs.transmitter(LINK).send(bytes(2**24)), "length must be"),
    ],
)
def test_impossible_links_name_their_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
