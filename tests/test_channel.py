import numpy as np
import pytest
import scipy.special
from gnuradio import otfs
from gnuradio.otfs.blocks.tags import read_csi
from gnuradio.otfs.dsp.channel.models import Channel, Fading
from gnuradio.otfs.dsp.channel.profiles import PROFILES
from gnuradio.otfs.dsp.channel.stream import ChannelStream

from support import flow, gaussian


def through(samples, seed=0, **model):
    """Noiseless output of a channel that knows of no frames."""
    rng, out = np.random.default_rng(seed), np.empty(len(samples), np.complex64)
    ChannelStream(Fading(Channel(**model), None, rng), 0.0, rng).process(samples, out)
    return out


@pytest.mark.parametrize("cp", [12, 2])
@pytest.mark.parametrize(
    "model",
    [
        {},
        {"fractional_doppler": True},
        {"gains": [1, 0.5j], "delays": [0, 7], "dopplers": [1.5, -2]},
    ],
)
def test_output_follows_the_sample_equation_across_frames(cp, model):
    cfg = otfs.Config(16, 8, cp)
    x = gaussian(np.random.default_rng(0), 3 * cfg.samples)
    y, tags = flow(x, otfs.multipath_channel(cfg, ebn0_db=np.inf, **model))
    assert [tag.offset for tag in tags] == [0, cfg.samples, 2 * cfg.samples]
    for tag in tags:
        at, n = tag.offset + np.arange(cfg.samples), np.arange(cfg.samples) - cp
        expected = sum(
            h
            * np.exp(2j * np.pi * k * (n - delay) / cfg.symbols)
            * np.append(x, np.zeros(16))[at - int(delay)]
            for h, delay, k in zip(*read_csi(tag)[:3], strict=True)
        )
        np.testing.assert_allclose(y[at], expected, atol=1e-5)


@pytest.mark.parametrize(("delay", "total"), [(9.3, 9.3), (0.5, 7.5)])
@pytest.mark.parametrize("frequency", [0.01, -0.23, 0.42])
def test_a_fractional_delay_delays_a_tone(delay, total, frequency):
    n = np.arange(9000)
    y = through(np.exp(2j * np.pi * frequency * n), gains=[1], delays=[delay], dopplers=[1e-3])
    np.testing.assert_allclose(
        y[20:], np.exp(2j * np.pi * (frequency + 1e-3) * (n - total))[20:], atol=0.03
    )


def test_the_random_model_is_the_papers():
    rng = np.random.default_rng(0)
    draws = [Channel().draw(rng) for _ in range(4000)]
    assert all(len(set(zip(d.delays, d.dopplers, strict=True))) == 4 for d in draws)
    assert set(np.concatenate([d.delays for d in draws])) == set(range(11))
    assert set(np.concatenate([d.dopplers for d in draws])) == set(range(-6, 7))
    total = [np.sum(np.abs(d.gains) ** 2) for d in draws]
    assert (np.mean(total), np.var(total)) == pytest.approx((1, 1 / 4), rel=0.06)  # Gamma(4, 1/4)
    jakes = np.concatenate(
        [Channel(fractional_doppler=True).draw(rng).dopplers for _ in range(2000)]
    )
    assert np.mean(jakes**2) == pytest.approx(36 / 2, rel=0.03)


def test_noise_follows_ebn0_and_its_setter():
    cfg = otfs.Config()
    channel = otfs.multipath_channel(cfg, ebn0_db=3)
    for ebn0 in 10**0.3, 10.0:
        noise, tags = flow(np.zeros(30 * cfg.samples, complex), channel)
        assert np.var(noise) == pytest.approx(2064 / 2046 / ebn0, rel=0.02)
        assert abs(np.mean(noise**2)) < 0.02 * np.var(noise)
        assert np.mean(np.abs(noise) ** 4) == pytest.approx(2 * np.var(noise) ** 2, rel=0.03)
        assert read_csi(tags[0]).noise_var == pytest.approx(2064 / 2046 / ebn0)
        channel.set_ebn0_db(10)


@pytest.mark.parametrize("framed", [True, False])
def test_output_depends_on_the_seed_and_not_on_the_cuts(framed):
    cfg, x = otfs.Config() if framed else None, gaussian(np.random.default_rng(0), 9001)
    runs = [
        flow(x, otfs.multipath_channel(cfg, profile="EVA", seed=seed), chunk=chunk)[0]
        for seed, chunk in [(1, None), (1, 37), (2, None)]
    ]
    assert len(runs[0]) == len(x)
    assert np.array_equal(runs[0], runs[1])
    assert not np.allclose(runs[0], runs[2])


@pytest.mark.parametrize("profile", PROFILES)
def test_measured_delay_spread_matches_the_standard(profile):
    expected = {"EPA": 43e-9, "EVA": 357e-9, "ETU": 991e-9}.get(profile, 300e-9)
    rate, period = 25 / expected, 600
    impulses = np.tile(np.eye(1, period)[0], 500)
    y = through(impulses, profile=profile, sample_rate=rate, carrier=rate * 3e3)
    power = np.mean(np.abs(y.reshape(-1, period)) ** 2, axis=0)
    assert power.sum() == pytest.approx(1, abs=0.12)
    spread = np.sqrt(np.cov(np.arange(period), aweights=power, ddof=0)) / rate
    assert spread == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("profile", PROFILES)
def test_measured_doppler_spectrum_matches_the_standard(profile):
    shift = 4e9 * 500 / 3.6 / 299792458 / 1e5
    lags, measured = np.arange(0, 120, 4), 0
    for seed in range(30):
        h = through(np.ones(12000), seed, profile=profile, sample_rate=1e5, speed_kmh=500)[50:]
        measured += np.array([np.vdot(h[:11000], h[lag : lag + 11000]) for lag in lags])
    direct = {"TDL-D": 10**-0.02 / 1.0756, "TDL-E": 10**-0.003 / 1.1110}.get(profile, 0)
    angle = 2 * np.pi * shift * lags
    expected = direct * np.exp(0.7j * angle) + (1 - direct) * scipy.special.j0(angle)
    np.testing.assert_allclose(measured / measured[0], expected, atol=0.06)


def test_fading_runs_on_across_frames_and_changes_of_speed():
    fading = Fading(Channel(profile="ETU", speed_kmh=300), otfs.Config(), np.random.default_rng(0))
    stream = ChannelStream(fading, 0.0, np.random.default_rng(0))
    h = np.empty((3, 2064), np.complex64)
    for row, speed in zip(h, [0, 500, 500], strict=True):
        stream.process(np.ones(2064), row)
        fading.set_speed(speed)
    assert np.abs(np.diff(h.ravel()[50:])).max() < 0.04
    assert np.std(h[1]) < 1e-5 < 0.3 < np.std(h[2])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"paths": 0}, "paths"),
        ({"paths": 200}, "distinct"),
        ({"gains": [1, 2], "delays": [0]}, "one entry for each path"),
        ({"gains": [1], "delays": [-1]}, "delays must be"),
        ({"delays": [1]}, "need gains"),
        ({"gains": [np.nan]}, "finite"),
        ({"profile": "EVB"}, "one of EPA"),
        ({"profile": "EVA", "gains": [1]}, "not both"),
        ({"profile": "EVA", "sample_rate": 100}, "aliases"),
        ({"ebn0_db": np.nan}, "ebn0_db"),
        ({"noise_var": -1}, "noise_var"),
    ],
)
def test_impossible_channels_name_their_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        otfs.multipath_channel(otfs.Config(), **settings)
