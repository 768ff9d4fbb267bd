"""Every detector at its defaults: no curve rises or floors, unless the channel erases symbols."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.dsp.equalizers.frames import received_frames
from gnuradio.otfs.dsp.equalizers.operator import linear_system
from gnuradio.otfs.dsp.equalizers.turbo import ALGORITHMS, TurboEqualizer
from gnuradio.otfs.sim.trials import Trial

from support import kronecker_channel, received

NEAR = {"max_delay": 5, "max_doppler": 1}
CHANNELS = {
    "on the grid": NEAR | {"paths": 2},
    "eight paths": NEAR | {"paths": 8},
    "fractional Doppler": NEAR | {"fractional_doppler": True},
    "fractional delay": NEAR | {"fractional_doppler": True, "fractional_delay": True},
    "EVA": {"profile": "EVA", "speed_kmh": 500, "sample_rate": 0.96e6},
}
RATES = {
    "uncoded": {"code": None},
    "1/2": {},
    "3/4": {"puncture": "3/4"},
    "5/6": {"code": "171,133", "puncture": "5/6"},
}
# Every pair of a modulation and a rate, and of a guard and a channel.
SWEEP = [
    (modulation, rate, ("frame", "block", "zeros")[i % 3], list(CHANNELS)[i % 5])
    for i, (modulation, rate) in enumerate(
        (modulation, rate) for modulation in ("64qam", "16qam", "qpsk", "bpsk") for rate in RATES
    )
]


@pytest.mark.parametrize(("modulation", "rate", "guard", "channel"), SWEEP)
def test_no_curve_rises_or_floors(modulation, rate, guard, channel):
    cfg = otfs.Config(M=32, N=4, cp=22, modulation=modulation, guard=guard, **RATES[rate])
    runs = [received(cfg, ebn0_db, 4, **CHANNELS[channel]) for ebn0_db in range(0, 51, 10)]
    bits, symbols, states = runs[-2]
    exact = TurboEqualizer(cfg, "i-mmse", iterations=1).equalize(symbols, states)
    invertible = (exact.bits == bits).all(axis=1)
    assert invertible.any()
    for algorithm in ALGORITHMS:
        if algorithm == "spa" and (guard, channel) != ("frame", "on the grid"):
            continue
        turbo = TurboEqualizer(cfg, algorithm)
        curve = [
            np.sum((turbo.equalize(symbols, states).bits != bits)[invertible])
            for bits, symbols, states in runs
        ]
        assert curve == sorted(curve, reverse=True), algorithm
        assert curve[-1] == 0, algorithm


@pytest.mark.parametrize("ebn0_db", [30, 40])
def test_ep_is_not_sure_of_its_errors_at_high_snr(ebn0_db):
    cfg = otfs.Config(modulation="64qam", puncture="3/4")
    bits, symbols, states = received(cfg, ebn0_db, 60)
    assert np.array_equal(TurboEqualizer(cfg, "ep").equalize(symbols, states).bits, bits)


def test_mpa_does_not_oscillate_on_eva():
    cfg = otfs.Config(M=64, N=16, code=None)
    bits, symbols, states = received(cfg, 30, 12, profile="EVA", speed_kmh=500)
    assert np.array_equal(TurboEqualizer(cfg, "mpa").equalize(symbols, states).bits, bits)


@pytest.mark.parametrize("modulation", ["qpsk", "64qam"])
def test_lmmse_is_the_exact_filter_at_high_snr(modulation):
    cfg = otfs.Config(M=16, N=16, code=None, modulation=modulation)
    _, symbols, states = received(cfg, 40, 12)
    found = TurboEqualizer(cfg, "lmmse").equalize(symbols, states).symbols
    for y, state, estimates in zip(symbols, states, found, strict=True):
        h = kronecker_channel(cfg, state)
        filters = np.linalg.solve(h.conj().T @ h + state.noise_var * np.eye(len(y)), h.conj().T)
        gains = np.diag(filters @ h).real
        error_variance = np.mean(1 / gains - 1)
        assert np.mean(np.abs(estimates - filters @ y / gains) ** 2) < 0.1 * error_variance


@pytest.mark.parametrize("guard", ["frame", "zeros"])
def test_an_mrc_sweep_is_the_dense_recursion(guard):
    cfg = otfs.Config(M=12, N=4, cp=5, guard=guard, code=None)
    _, symbols, states = received(cfg, 8, 1, max_delay=5, max_doppler=1, fractional_doppler=True)
    frames = received_frames(cfg, symbols, states)[0]
    h, y = linear_system(frames, 0)
    h = h.toarray()

    def combined(x, m):
        fingers = h[:, m :: cfg.M]
        power = np.sum(np.abs(fingers) ** 2, axis=0)
        weights = 1 / (power + frames.noise[0])
        change = fingers.conj().T @ (y - h @ x) * weights / np.mean(power * weights)
        return np.fft.fft(x[m :: cfg.M] + change, norm="ortho")

    x = np.zeros(cfg.symbols, complex)
    for m in range(cfg.M):
        decided = np.sign(combined(x, m).view(float)).view(complex) / np.sqrt(2)
        x[m :: cfg.M] = np.fft.ifft(decided, norm="ortho")
    expected = np.stack([combined(x, m) for m in range(cfg.M)], axis=1).ravel()
    detection = ALGORITHMS["mrc"](cfg, sweeps=1, start_steps=0).detect(frames, None, None)
    np.testing.assert_allclose(detection.symbols[0], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "ebn0_db"), [({"code": None}, 9), ({}, 3.5), ({"pilot": "embedded"}, 5)], ids=str
)
def test_mrc_leads_lmmse(settings, ebn0_db):
    errors = {}
    for algorithm in "mrc", "lmmse":
        trial = Trial({"algorithm": algorithm, "ebn0_db": ebn0_db, "unit_gain": True} | settings)
        errors[algorithm] = trial.run(0).errors[:, -1].sum()
    assert 0 < errors["mrc"] < 0.5 * errors["lmmse"]
