"""The link in rich scattering: what it delivers, what it measures, and what it says when it fails."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.sim import air, interference
from gnuradio.otfs.sim.scenes import Scene

LINK = otfs.Link()


def received(link, scene, count, **options):
    payloads = air.random_payloads(link, count)
    packets, _ = air.receive(link, air.in_scene(link, payloads, scene), **options)
    assert {data for data, _ in packets} <= set(payloads)
    return [fields for _, fields in packets]


@pytest.mark.parametrize(
    ("link", "scene", "count", "least", "options"),
    [
        (LINK, Scene(5.7, "ETU"), 200, 196, {}),
        (LINK, Scene(15, "ETU"), 20, 20, {"algorithm": "di-s-mmse"}),
        (LINK, Scene(12, "dense"), 30, 30, {}),
        (otfs.Link(modulation="64qam", puncture="3/4"), Scene(30, "ETU"), 30, 30, {}),
        (otfs.Link(M=256, N=16, pilot_rows=90), Scene(15, "four Jakes taps"), 20, 20, {}),
    ],
    ids=["ETU at the limit", "di-s-mmse", "dense", "64-QAM", "long pilots"],
)
def test_packets_arrive(link, scene, count, least, options):
    assert len(received(link, scene, count, **options)) >= least


@pytest.mark.parametrize("esn0_db", [3, 10, 20, 30])
def test_snr_is_the_true_one(esn0_db):
    frames = received(LINK, Scene(esn0_db, "ETU"), 30)
    assert np.median([fields["snr_db"] for fields in frames]) == pytest.approx(esn0_db, abs=1.5)


def test_spreads_are_those_of_the_profile():
    """ETU spreads by 0.99 µs, and Jakes' spectrum by the largest shift over √2."""
    frames = received(LINK, Scene(20, "ETU"), 30, sample_rate=2e6)
    assert np.mean([fields["delay_spread_s"] for fields in frames]) == pytest.approx(1e-6, rel=0.25)
    doppler = np.mean([fields["doppler_spread_hz"] for fields in frames])
    assert doppler == pytest.approx(2733 / 2**0.5, rel=0.1)


def sent(link=LINK):
    return air.transmit(link, air.random_payloads(link, 6))


def with_echo(symbols, doppler):
    """An equal echo, with each path shifted by half of `doppler`, in cycles a symbol."""
    samples = sent()
    turns = np.exp(0.5j * np.pi * doppler * np.arange(len(samples)))
    return ((samples / turns + np.roll(samples, 2 * symbols) * turns) / 2**0.5).astype(np.complex64)


CLEAR = Scene(30, "none")


@pytest.mark.parametrize(
    ("samples", "scene", "words"),
    [
        (lambda: sent(otfs.Link(modulation="16qam")), CLEAR, "another modulation"),
        (lambda: sent(otfs.Link(modulation="16qam")), Scene(30, "ETU"), "another modulation"),
        (lambda: sent(otfs.Link(M=64)), CLEAR, "another grid"),
        (lambda: sent(otfs.Link(M=208)), CLEAR, "a pilot every 208 symbols"),
        (lambda: sent(otfs.Link(N=16)), CLEAR, "same Link"),
        (lambda: sent(otfs.Link(samples_per_symbol=3)), CLEAR, "same Link and sample rate"),
        (lambda: with_echo(24, 0.001), CLEAR, "on paths 24 symbols apart"),
        (lambda: with_echo(70, 0.001), CLEAR, "on paths 70 symbols apart"),
        (lambda: with_echo(3, 0.024), CLEAR, "the Doppler shift or the drift is beyond"),
        (sent, Scene(30, "none", offset=0.8), "offset"),
    ],
)
def test_a_strong_signal_that_fails_has_its_cause_named(samples, scene, words, caplog):
    packets, _ = air.receive(LINK, scene.apply(LINK, samples(), np.random.default_rng(0)))
    assert not packets
    assert words in caplog.text
    assert "an SNR of" in caplog.text
    assert "Raise the SNR" not in caplog.text


def test_a_weak_signal_has_its_snr_given(caplog):
    assert not received(LINK, Scene(0, "four paths"), 6)
    assert "an SNR of 0 dB. Raise the SNR" in caplog.text


def test_a_mode_that_is_too_fast_is_named(caplog):
    payloads = air.random_payloads(LINK, 4, mode="64qam-5/6")
    assert not air.receive(LINK, air.in_scene(LINK, payloads, Scene(12), mode="64qam-5/6"))[0]
    assert "an SNR of 12 dB, in mode 64qam-5/6. Send a slower mode" in caplog.text


def test_interference_is_named(caplog):
    scene = Scene(20, "none", interference.bursts(30, 300, 0.4))
    assert not received(otfs.Link(code=None), scene, 10)
    assert "nothing decodes: interference" in caplog.text
