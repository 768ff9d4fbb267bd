"""The rival OFDM against GNU Radio's blocks, closed forms and the textbook's dense Wiener filter."""

import json

import numpy as np
import pytest
import scipy.integrate
import scipy.special
import scipy.stats
from gnuradio import blocks, digital, fft, gr
from gnuradio.otfs.cli.main import main
from gnuradio.otfs.dsp import modem
from gnuradio.otfs.dsp.channel.profiles import PROFILES, doppler_hz
from gnuradio.otfs.dsp.link.waveform import lone_burst
from gnuradio.otfs.sim.figures.thresholds import lead, needed, thresholds
from gnuradio.otfs.sim.ofdm.waveform import Grid
from gnuradio.otfs.sim.trials import trial

from support import flow, gaussian

ROAD = {"link": True, "profile": "ETU", "carrier": 5.9e9, "sample_rate": 2e6, "speed_kmh": 500}
DOPPLER = doppler_hz(5.9e9, 500)


def rival(ebn0_db=10, **settings):
    return trial(ROAD | {"algorithm": "ofdm", "ebn0_db": ebn0_db} | settings)


def test_the_waveform_is_that_of_gnu_radios_blocks():
    grid = Grid(symbols=5, subcarriers=16, prefix=3, data_cells=67)
    data = gaussian(np.random.default_rng(0), 1, 67)
    cells = grid.fill(data, grid.pilots)
    theirs, _ = flow(
        cells,
        blocks.stream_to_vector(gr.sizeof_gr_complex, 16),
        fft.fft_vcc(16, False, []),
        digital.ofdm_cyclic_prefixer(16, 19),
    )
    np.testing.assert_allclose(grid.modulate(data)[0], theirs / 4, atol=1e-5)
    np.testing.assert_allclose(grid.demodulate(theirs[None] / 4), cells, atol=1e-5)
    assert grid.is_data.sum() == 67


@pytest.mark.parametrize("subcarriers", [24, 128])
def test_it_has_the_links_payload_time_energy_and_band(subcarriers, monkeypatch):
    ofdm = rival(subcarriers=subcarriers)
    bits = ofdm.packets(0, 1)
    sent = []
    monkeypatch.setattr(ofdm, "over_the_air", lambda _, x: (sent.append(x[0]) or x, None))
    ofdm.cells(0, bits)
    assert np.array_equal(bits, trial(ROAD | {"ebn0_db": 10}).packets(0, 1))
    ours = lone_burst(ofdm.link, bits[0])
    assert len(sent[0]) == len(ours)
    assert np.linalg.norm(sent[0]) == pytest.approx(np.linalg.norm(ours), rel=0.015)
    spectrum = np.abs(np.fft.fft(sent[0])) ** 2
    assert spectrum[np.abs(np.fft.fftfreq(len(ours), 1 / 2)) < 0.625].sum() > 0.99 * spectrum.sum()


def test_the_interference_between_subcarriers_is_jakes_closed_form():
    spread = DOPPLER * 64e-6
    kept, _ = scipy.integrate.quad(
        lambda x: 2 * (1 - x) * scipy.special.j0(2 * np.pi * spread * x), 0, 1
    )
    wiener = rival().wiener
    assert wiener.slope_power + wiener.rest_power == pytest.approx(1 - kept, rel=0.02)
    assert wiener.rest_power < 0.03 * wiener.slope_power


def test_the_estimate_is_the_textbooks_wiener_filter():
    ofdm = rival(subcarriers=32, speed_kmh=200)
    grid, noise = ofdm.grid, 0.1
    received = ofdm.cells(0, ofdm.packets(0, 1))[0].values[0]
    estimate = ofdm.wiener.estimate(received, grid.pilots, np.full(received.shape, noise))

    def covariance(first, second):
        (n, k), (m, q) = np.nonzero(first), np.nonzero(second)
        seconds = (n[:, None] - m) * grid.stride / 2e6
        cycles = (grid.bins[k][:, None] - grid.bins[q]) / grid.size
        powers = 10 ** (np.array(PROFILES["ETU"].powers_db) / 10)
        turns = np.exp(-2j * np.pi * cycles[..., None] * (ofdm.channel.tap_delays() - ofdm.start))
        in_time = scipy.special.j0(2 * np.pi * doppler_hz(5.9e9, 200) * seconds)
        return in_time * (turns @ powers) / powers.sum()

    pilot = ~grid.is_data
    some = grid.is_data & (np.random.default_rng(0).random(pilot.shape) < 0.05)
    cross = covariance(some, pilot)
    weights = cross @ np.linalg.inv(covariance(pilot, pilot) + noise * np.eye(pilot.sum()))
    expected = weights @ (received[pilot] / grid.pilots[pilot])
    assert np.mean(np.abs(estimate.gains[some] - expected) ** 2) < 1e-3
    errors = 1 - np.sum(weights * cross.conj(), axis=1).real
    assert estimate.errors[some].mean() == pytest.approx(errors.mean(), rel=0.05)


@pytest.mark.parametrize(("subcarriers", "ebn0_db"), [(32, 6), (128, 30)])
def test_the_soft_decisions_state_their_true_error(subcarriers, ebn0_db):
    """In the first case noise rules, and in the second the interference between subcarriers."""
    ofdm = rival(ebn0_db, subcarriers=subcarriers)
    bits = ofdm.packets(0, 8)
    first = ofdm.turbo.estimator.detect(ofdm.cells(0, bits)[0], None, None)
    errors = np.abs(first.symbols - modem.map_bits(ofdm.cfg, bits)) ** 2
    assert np.mean(errors / first.noise) == pytest.approx(1, abs=0.1)


def test_later_passes_cancel_the_interference():
    errors = rival(25, subcarriers=48, modulation="64qam", puncture="3/4").run(0, 6).errors
    assert errors[:, 0].all()
    assert not errors[:, -1].any()


def test_the_command_sweeps_the_spacing(capsys):
    flags = "--profile ETU --carrier 5.9G --sample-rate 2M --speed-kmh 500 --ebn0 12 --frames 5"
    words = f"ber --link --algorithm ofdm --subcarriers 32 256 {flags} --workers 1 --json"
    assert main(words.split()) == 0
    wide, narrow = json.loads(capsys.readouterr().out)["points"]
    assert (wide["fer"], narrow["fer"]) == (0, 1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (ROAD | {"subcarriers": 8}, "no time left for pilots"),
        (ROAD | {"prefix": -1}, "prefix must be at least 0"),
        ({"subcarriers": 48}, "must divide"),
        ({"pilot": "embedded"}, "--link"),
    ],
)
def test_impossible_settings_name_their_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        trial({"algorithm": "ofdm", "ebn0_db": 10} | settings).check()


@pytest.mark.parametrize("guess_db", [0, 20])
def test_the_search_finds_a_known_quantile_in_few_frames(guess_db):
    truth = np.random.default_rng(0).permutation(
        scipy.stats.norm.ppf((np.arange(4000) + 0.5) / 4000, 8, 1.5)
    )
    sent = []

    def lost(snr_db, numbers, handicap=0):
        sent.extend(numbers)
        return [number for number in numbers if truth[number] + handicap > snr_db]

    ours = thresholds(lost, 4000, 0.01, guess_db)
    assert needed(ours, 0.01) == pytest.approx(8 + 1.5 * 2.326, abs=0.1)
    assert guess_db or len(sent) < 1.6 * 4000
    theirs = thresholds(lambda *case: lost(*case, handicap=2), 4000, 0.01, guess_db)
    assert lead(ours, theirs, 0.01) == pytest.approx((2, 2, 2))


def test_a_floor_has_no_threshold():
    found = thresholds(lambda _, numbers: [n for n in numbers if n % 10 == 0], 200, 0.01, 5)
    assert needed(found, 0.01) == np.inf
