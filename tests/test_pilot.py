"""The embedded pilot on arrays: its cells, its energy, the estimators and the detectors."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.dsp import modem
from gnuradio.otfs.dsp.channel.paths import channel_state
from gnuradio.otfs.dsp.equalizers.turbo import ALGORITHMS, TurboEqualizer
from gnuradio.otfs.sim.estimates import squared_error
from gnuradio.otfs.sim.results import Point
from gnuradio.otfs.sim.sweep import Sweep
from gnuradio.otfs.sim.trials import Trial

CFG = otfs.Config(pilot="embedded")
SMALL = {"M": 20, "N": 12, "cp": 4, "pilot": "embedded", "pilot_delay": 3, "pilot_doppler": 2}
ON_GRID = channel_state([0.7, 0.5j, -0.4, 0.3], [0, 3, 3, 10], [6, -6, 1, -2])
OFF_GRID = channel_state([0.7, 0.5j, -0.4, 0.3], [0, 3, 3, 10], [5.6, -4.3, 1.5, -2.2])


def received(cfg, state, snr_db, frames=8, bits=None):
    """Bits, demodulated symbols and the true state."""
    if bits is None:
        bits = np.random.default_rng(0).integers(0, 2, (frames, cfg.info_bits), np.uint8)
    sent, noise = modem.transmit(cfg, bits), 10 ** (-snr_db / 10)
    y, states = otfs.Channel().apply(cfg, sent, seed=1, noise_var=noise, states=[state] * len(bits))
    return bits, modem.demodulate(cfg, y), states[0]


@pytest.mark.parametrize(("guard", "bins"), [("reduced", slice(4, 29)), ("full", slice(0, 32))])
def test_the_pilot_stands_alone_in_the_textbook_guard(guard, bins):
    cfg = otfs.Config(pilot="embedded", pilot_guard=guard, pilot_power_db=20)
    expected = np.ones((32, 64))
    expected[bins, :21] = 0
    expected[16, 10] = 10
    grid = modem.map_bits(cfg, np.zeros(cfg.info_bits, np.uint8)).reshape(32, 64)
    np.testing.assert_allclose(np.abs(grid), expected, atol=1e-6)


@pytest.mark.parametrize("guard", ["frame", "block", "zeros"])
def test_eb_counts_all_that_is_sent(guard):
    cfg = otfs.Config(**SMALL | {"cp": 18, "pilot_doppler": 1}, guard=guard, code=None)
    bits = np.random.default_rng(0).integers(0, 2, (2000, cfg.info_bits), np.uint8)
    energy = np.sum(np.abs(modem.transmit(cfg, bits)) ** 2) / bits.size
    assert cfg.noise_var(0) == pytest.approx(energy, rel=2e-3)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"pilot": "comb"}, "pilot must be one of embedded"),
        ({"M": 21}, "lower pilot_delay"),
        ({"N": 12}, "lower pilot_doppler"),
        ({"pilot_power_db": -3}, "pilot_power_db"),
    ],
)
def test_a_pilot_that_does_not_fit_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        otfs.Config(**{"pilot": "embedded"} | settings)


def test_without_a_pilot_the_channel_must_be_given():
    with pytest.raises(ValueError, match='give states, or set pilot="embedded"'):
        otfs.Modem(otfs.Config()).receive(np.ones(2064))


@pytest.mark.parametrize("method", ["fit", "threshold"])
def test_paths_on_the_grid_are_found_to_the_cramer_rao_bound(method):
    _, symbols, truth = received(CFG, ON_GRID, 15, frames=40)
    estimates = TurboEqualizer(CFG, channel_estimator=method).tracker(symbols, None).estimates
    bound = 4 * truth.noise_var / 10**2.2
    errors = [squared_error(CFG, estimate.state, truth) for estimate in estimates]
    assert 0.6 * bound < np.median(errors) < 1.5 * bound
    noise = np.mean([estimate.state.noise_var for estimate in estimates])
    assert noise == pytest.approx(truth.noise_var, rel=0.1)


def test_the_error_measure_is_that_of_the_matrix():
    cfg = otfs.Config(M=20, N=12, cp=4)
    one, other = channel_state([1, 0.5], [0, 2], [1.3, 0]), channel_state([0.9j], [2], [0.4])
    difference = (one.matrix(cfg) - other.matrix(cfg)).toarray()
    expected = np.sum(np.abs(difference) ** 2) / cfg.symbols
    assert squared_error(cfg, one, other) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("guard", ["frame", "block", "zeros"])
@pytest.mark.parametrize("level", [1e-12, 1, 1e12])
def test_fractional_doppler_is_fitted_at_any_level_and_under_any_guard(guard, level):
    cfg = otfs.Config(pilot="embedded", guard=guard)
    bits, symbols, truth = received(cfg, OFF_GRID, 12)
    turbo = TurboEqualizer(cfg, "ep", iterations=2, early_stop=False, refine=True)
    tracker = turbo.tracker(symbols * np.float32(level), None)

    def error():
        states = [e.state._replace(gains=e.state.gains / level) for e in tracker.estimates]
        return np.median([squared_error(cfg, state, truth) for state in states]) / truth.noise_var

    from_pilot = error()
    np.testing.assert_array_equal(turbo.follow(tracker).bits, bits)
    assert from_pilot < 0.15
    assert error() < min(0.015, from_pilot / 4)


@pytest.mark.parametrize(
    "state",
    [
        channel_state([0.8, 0.6j], [7.5, 9.3], [2.4, -5.1]),  # fractional delays
        channel_state([0.8, 0.6j], [2, 14], [8.3, -3]),  # beyond both of the pilot's spreads
        OFF_GRID,  # The data's leak into the guard outweighs the noise.
    ],
)
def test_hard_channels_carry_qam(state):
    cfg = otfs.Config(pilot="embedded", modulation="16qam")
    bits, symbols, _ = received(cfg, state, 28)
    np.testing.assert_array_equal(TurboEqualizer(cfg, "ep").equalize(symbols).bits, bits)


def test_a_path_that_cannot_be_found_counts_as_the_estimate_s_error():
    _, symbols, _ = received(CFG, channel_state([0.4, 0.9], [0, 1], [0, 0]), 25, frames=20)
    early = modem.demodulate(CFG, np.roll(modem.modulate(CFG, symbols), -1, axis=1))
    errors = [estimate.error for estimate in TurboEqualizer(CFG).tracker(early, None).estimates]
    assert 0.05 < np.median(errors) < 0.4**2  # Some passes for noise, and some for chance.


def test_data_that_is_not_white_does_not_spoil_the_estimate():
    _, symbols, _ = received(CFG, OFF_GRID, 12, bits=np.zeros((4, CFG.info_bits), np.uint8))
    assert not TurboEqualizer(CFG, "ep", early_stop=False, refine=True).equalize(symbols).bits.any()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("guard", ["reduced", "full"])
def test_every_detector_takes_the_pilot_and_its_guard_as_known(algorithm, guard):
    cfg = otfs.Config(**SMALL, pilot_guard=guard, pilot_power_db=40)
    bits, symbols, truth = received(cfg, channel_state([0.7, 0.5j, 0.5], [0, 1, 3], [2, -1, 0]), 13)
    turbo = TurboEqualizer(cfg, algorithm)
    for states in [truth] * len(bits), None:
        result = turbo.equalize(symbols, states)
        np.testing.assert_array_equal(result.bits, bits)
        assert result.symbols.shape == (len(bits), cfg.data_symbols)


@pytest.mark.parametrize("doppler", [1, 2])  # most of the guard's rows carry data, or few
@pytest.mark.parametrize(("algorithm", "options"), [("lmmse", {}), ("ep", {"cg_tolerance": 1e-8})])
def test_the_first_pass_is_the_mmse_filter_of_the_data_cells_alone(algorithm, options, doppler):
    cfg = otfs.Config(**SMALL | {"pilot_doppler": doppler})
    _, symbols, truth = received(cfg, channel_state([0.8, 0.6j], [0, 2], [0.4, -1]), 10, frames=1)
    whole = truth.matrix(cfg).toarray()
    h = cfg.data_of(whole)
    y = symbols[0] - whole @ cfg.with_pilot(np.zeros(cfg.data_symbols))
    exact = np.linalg.solve(h.conj().T @ h + 0.1 * np.eye(cfg.data_symbols), h.conj().T @ y)
    ours = TurboEqualizer(cfg, algorithm, 1, **options).equalize(symbols, [truth]).symbols[0]
    scale = np.vdot(ours, exact) / np.vdot(ours, ours)  # Ours has the bias divided out.
    assert np.linalg.norm(scale * ours - exact) < 0.01 * np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("M", "N", "cp", "delay", "doppler", "guard"),
    [
        (256, 1, 4, 2, 0, "frame"),
        (5, 40, 1, 1, 2, "frame"),
        (13, 15, 3, 3, 1, "block"),
        (13, 15, 3, 3, 5, "zeros"),
        (16, 16, 0, 0, 0, "frame"),
        (22, 13, 22, 10, 6, "frame"),
    ],
)
@pytest.mark.parametrize("method", ["fit", "threshold"])
def test_odd_grids_work_at_the_corner_of_their_spreads(M, N, cp, delay, doppler, guard, method):
    spreads = {"pilot_delay": delay, "pilot_doppler": doppler}
    cfg = otfs.Config(M, N, cp, guard=guard, pilot="embedded", pilot_power_db=30, **spreads)
    bits, symbols, _ = received(cfg, channel_state([0.9, 0.4j], [0, delay], [0, -doppler]), 20)
    turbo = TurboEqualizer(cfg, "ep", 3, early_stop=False, channel_estimator=method, refine=True)
    np.testing.assert_array_equal(turbo.equalize(symbols).bits, bits)


def test_an_estimator_of_ones_own_plugs_in():
    class OneTap(otfs.ChannelEstimator):
        def estimate(self, received):
            known = self.pilots.known
            gain = np.vdot(known, received.symbols) / np.vdot(known, known)
            return otfs.ChannelEstimate(channel_state(gain, 0, 0, 0.01))

    bits, symbols, _ = received(CFG, channel_state(-0.5j, 0, 0), 20, frames=2)
    turbo = TurboEqualizer(CFG, "ep", channel_estimator=OneTap)
    np.testing.assert_array_equal(turbo.equalize(symbols).bits, bits)


def test_a_silent_or_broken_frame_is_a_fault_and_spares_the_others():
    bits, symbols, _ = received(CFG, ON_GRID, 15, frames=3)
    symbols[0], symbols[1, 5] = 0, np.nan
    result = TurboEqualizer(CFG, "ep").equalize(symbols)
    assert [fault is None for fault in result.faults] == [False, False, True]
    np.testing.assert_array_equal(result.bits[2], bits[2])


@pytest.mark.parametrize(("fractional", "allowed_db"), [(False, 0.5), (True, 1.0)])
def test_the_estimate_costs_less_than_its_allowance(fractional, allowed_db):
    setting = {"pilot": "embedded", "algorithm": "ep", "unit_gain": True}
    setting["fractional_doppler"] = fractional
    known = Trial(setting | {"ebn0_db": 3.5, "channel_estimator": "known"}).run(0, 60)
    estimated = Trial(setting | {"ebn0_db": 3.5 + allowed_db}).run(0, 60)
    assert 0 < estimated.errors[:, -1].sum() < known.errors[:, -1].sum()
    assert known.channel_errors is None


def test_the_simulator_reports_and_resumes_the_estimate_s_error():
    setting = {"pilot": "embedded", "algorithm": "ep", "ebn0_db": 3, "unit_gain": True}
    record = Sweep([setting], frames=10).run()[0].record()
    assert record["nmse_db"] < record["iterations"][0]["nmse_db"] - 3 < -18
    resumed = Point(setting, CFG.info_bits, 5)
    resumed.resume(record)
    assert resumed.record()["nmse_db"] == pytest.approx(record["nmse_db"])
