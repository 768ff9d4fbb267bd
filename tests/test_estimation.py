"""The link's channel estimator, against the true taps of channels that are built here."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.dsp.channel.paths import ChannelState
from gnuradio.otfs.dsp.channel.profiles import PROFILES
from gnuradio.otfs.dsp.estimation import measures
from gnuradio.otfs.dsp.estimation.base import LEAST_EVIDENCE, Received
from gnuradio.otfs.dsp.estimation.taps import TapFit, basis, observation
from gnuradio.otfs.dsp.link.grid import Grid

from support import gaussian

LINK = otfs.Link()
REACH = 20  # of the true taps, in symbols


def raised_cosine(t, rolloff=0.25):
    t = t + 1e-6
    return np.sinc(t) * np.cos(np.pi * rolloff * t) / (1 - (2 * rolloff * t) ** 2)


def scatterers(kind, link, rng):
    """Delays (paths,), and gains and Doppler shifts (paths, rays), centred as a detector leaves them."""
    fastest = link.max_doppler
    delays = rng.uniform(0, link.max_delay, 4)
    powers = np.ones(4)
    shifts = rng.uniform(-fastest, fastest, (4, 1))
    if kind in ("opposed", "weak and opposed"):
        delays = delays[:2]
        powers = np.array([1.0, 1 if kind == "opposed" else 0.01])
        shifts = np.array([[fastest], [-fastest]])
    if kind == "ETU":
        delays = np.array(PROFILES["ETU"].delays) * 1e-3
        powers = 10 ** (np.array(PROFILES["ETU"].powers_db) / 10)
        shifts = 0.9 * fastest * np.cos(np.pi * (np.arange(16) + rng.random((9, 1))) / 16)
    powers /= powers.sum()
    gains = np.sqrt(powers[:, None] / shifts.shape[1]) * np.exp(
        2j * np.pi * rng.random(shifts.shape)
    )
    return delays - powers @ delays, gains, shifts - powers @ shifts.mean(axis=1)


class Frame:
    """Random symbols between a link's pilots, through a channel, at unit power."""

    def __init__(self, kind, esn0_db, seed, link=LINK):
        rng = np.random.default_rng(seed)
        self.pilots = Grid(link).pilots
        known = self.pilots.known
        self.sent = np.where(known == 0, gaussian(rng, len(known)), known).astype(np.complex64)
        self.delays, gains, self.shifts = scatterers(kind, link, rng)
        self.powers = np.abs(gains) ** 2
        time = np.arange(len(known))
        fading = np.einsum("pr,prt->pt", gains, np.exp(2j * np.pi * self.shifts[..., None] * time))
        self.reach = max(REACH, self.pilots.first)
        lags = np.arange(-self.reach, self.reach + 1)
        taps = raised_cosine(lags[:, None] - self.delays) @ fading
        noise = 10 ** (-esn0_db / 10)
        symbols = sum(tap * np.roll(self.sent, lag) for tap, lag in zip(taps, lags, strict=True))
        symbols += noise**0.5 * gaussian(rng, len(known))
        power = np.mean(np.abs(symbols) ** 2)
        self.received = Received((symbols / power**0.5).astype(np.complex64))
        self.taps = taps / power**0.5
        self.noise = noise / power
        self.estimator = TapFit(self.pilots)

    def error(self, estimate):
        """The estimate's error between the first pilot and the last, over the noise."""
        state = estimate.state
        time = np.arange(self.pilots.first + self.pilots.rows, self.pilots.M * self.pilots.N)
        knots = state.first + state.step * np.arange(state.gains.shape[1])
        errors = self.taps[:, time].copy()
        for delay, gains in zip(state.delays, state.gains, strict=True):
            errors[self.reach + delay] -= np.interp(time, knots, gains)
        return np.sum(np.mean(np.abs(errors) ** 2, axis=1)) / self.noise

    def refined(self, estimate):
        certain = np.zeros(len(self.sent), np.float32)
        return self.estimator.refine(self.received, self.sent, certain, estimate)


@pytest.mark.parametrize(
    ("kind", "esn0_db", "from_pilots", "from_data"),
    [
        ("four paths", -1, 0.12, 0.05),
        ("four paths", 15, 0.4, 0.1),
        ("opposed", 15, 0.4, 0.1),
        ("ETU", 5, 0.4, 0.1),
        ("ETU", 15, 0.9, 0.15),
        ("ETU", 30, 2.5, 0.25),
        ("ETU", 40, 10, 1),
    ],
)
def test_the_error_follows_the_noise_down(kind, esn0_db, from_pilots, from_data):
    errors = []
    for seed in range(4):
        frame = Frame(kind, esn0_db, seed)
        first = frame.estimator.estimate(frame.received)
        second = frame.refined(first)
        errors.append(
            [frame.error(first), frame.error(second), second.state.noise_var / frame.noise]
        )
    pilots, data, noise = np.mean(errors, axis=0)
    assert pilots < from_pilots
    assert data < from_data
    assert 0.9 < noise < 1.4


def test_soft_symbols_move_a_weak_path_from_its_alias():
    frame = Frame("weak and opposed", 30, 0)
    assert frame.error(frame.refined(frame.estimator.estimate(frame.received))) < 0.3


@pytest.mark.parametrize("settings", [{"M": 64, "pilot_rows": 24}, {"M": 256, "pilot_rows": 90}])
def test_other_grids(settings):
    frame = Frame("four paths", 15, 1, otfs.Link(N=16, **settings))
    first = frame.estimator.estimate(frame.received)
    assert frame.error(first) < 2
    assert frame.error(frame.refined(first)) < 0.3


def test_erased_symbols_do_not_count():
    frame = Frame("four paths", 15, 2)
    erased = (np.arange(len(frame.sent)) % 700 < 60).astype(np.float32)
    symbols = frame.received.symbols * (1 - erased)
    told = frame.estimator.estimate(Received(symbols, erased))
    untold = frame.estimator.estimate(Received(symbols))
    assert frame.error(told) < 0.5 < frame.error(untold)


def test_noise_and_silence_are_no_evidence():
    pilots = Grid(LINK).pilots
    estimator = TapFit(pilots)
    noises = gaussian(np.random.default_rng(0), 200, len(pilots.known)).astype(np.complex64)
    noises[0] = 0
    assert (
        max(estimator.estimate(Received(noise)).evidence for noise in noises) < LEAST_EVIDENCE / 2
    )


@pytest.mark.parametrize("segments", [3, 8])
def test_the_operators_are_adjoint(segments):
    rng = np.random.default_rng(0)
    frame = Frame("four paths", 15, 0)
    tables = basis.Basis.of(frame.pilots)
    nothing = np.zeros(0, np.float32)
    seen = observation.observe(tables, frame.sent, frame.sent, np.abs(frame.sent), nothing)
    part = basis.Part(140, segments, 5, 21, 10, 100)
    spectrum, back, knots = (
        basis.new_spectrum(tables),
        basis.new_spectrum(tables),
        basis.new_knots(tables),
    )
    spectrum[10:100, :, 5:21] = rng.standard_normal((90, 2, 16))
    values = rng.standard_normal(seen.mean.shape).astype(np.float32)
    echo = np.zeros_like(values)
    basis.synthesize(tables, part, spectrum, knots)
    observation.convolve(tables, part, knots, seen.mean, echo)
    observation.correlate(tables, part, values, seen.mean, knots)
    basis.analyze(tables, part, knots, back)
    assert np.sum(spectrum * back) == pytest.approx(np.sum(echo * values), rel=1e-3)


@pytest.mark.parametrize("kind", ["four paths", "opposed"])
def test_spreads_of_taps_are_those_of_the_paths(kind):
    frame = Frame(kind, 25, 3)
    bins = LINK.M * LINK.N
    paths = ChannelState(frame.powers.ravel() ** 0.5, frame.delays, frame.shifts.ravel() * bins, 0)
    true = measures.spreads(paths, bins)
    assert true.delay_spread == pytest.approx(np.std(frame.delays))
    assert true.doppler_spread == pytest.approx(np.std(frame.shifts))
    found = measures.spreads(frame.estimator.estimate(frame.received).state, bins)
    assert found.doppler == pytest.approx(0, abs=0.05 * LINK.max_doppler)
    assert found.doppler_spread == pytest.approx(true.doppler_spread, rel=0.1)
    assert found.delay_spread == pytest.approx(true.delay_spread, abs=0.4)


def test_the_pilots_are_taken_out_alike_from_taps_of_any_step():
    """Knots a multiple of eight apart have a quicker way than the operator's."""
    frame = Frame("four paths", 15, 0)
    coarse = frame.estimator.estimate(frame.received)
    gains, step = coarse.state.gains, coarse.state.step
    times = np.arange((gains.shape[1] - 1) * step)
    lines = [np.interp(times, step * np.arange(gains.shape[1]), tap) for tap in gains]
    fine = coarse._replace(state=coarse.state._replace(gains=np.array(lines), step=1))
    quick, usual = (Grid(LINK).frames([frame.received], [each]) for each in (coarse, fine))
    scale = np.linalg.norm(quick.samples) / np.linalg.norm(
        usual.samples
    )  # Knots weigh differently.
    assert scale == pytest.approx(1, abs=0.01)
    assert np.abs(quick.samples - scale * usual.samples).max() < 1e-4
    assert quick.noise == pytest.approx(scale**2 * usual.noise, rel=1e-4)
