"""Seeded error rates against closed forms and an independent float64 implementation's values."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.dsp.equalizers.turbo import TurboEqualizer
from scipy.stats import norm

from support import received


def ber(cfg, data, **options):
    bits, symbols, states = data
    return np.mean(TurboEqualizer(cfg, **options).equalize(symbols, states).bits != bits)


@pytest.mark.parametrize(
    ("code", "paths", "ebn0_db", "options", "expected"),
    [
        ("5,7", 4, 2, {}, 2.8e-2),
        ("5,7", 4, 3, {}, 5.3e-3),
        ("5,7", 4, 4, {}, 8e-4),
        ("5,7", 8, 3, {}, 6.5e-3),
        ("5,7", 4, 3, {"iterations": 1}, 3.7e-2),
        (None, 4, 6, {}, 4.5e-3),
        ("5,7", 4, 2, {"algorithm": "ep", "iterations": 8}, 2.1e-2),
        ("5,7", 8, 2, {"algorithm": "ep", "iterations": 8}, 2.3e-2),
    ],
)
def test_unit_gain_reference_values(code, paths, ebn0_db, options, expected):
    cfg = otfs.Config(code=code)
    data = received(cfg, ebn0_db, 200 if paths == 4 else 100, paths=paths, unit_gain=True)
    assert ber(cfg, data, **options) == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("algorithm", ["ep", "di-s-mmse"])
@pytest.mark.parametrize(
    ("modulation", "ebn0_db"), [("bpsk", 4), ("qpsk", 4), ("16qam", 8), ("64qam", 12)]
)
def test_plain_noise_meets_the_closed_form(algorithm, modulation, ebn0_db):
    cfg = otfs.Config(cp=0, code=None, modulation=modulation)
    bits = cfg.constellation.bits
    if bits <= 2:
        expected = norm.sf(np.sqrt(2 * 10 ** (ebn0_db / 10)))
    else:
        gap = np.sqrt(3 * bits * 10 ** (ebn0_db / 10) / (2**bits - 1))
        expected = 4 / bits * (1 - 2 ** (-bits / 2)) * norm.sf(gap)
    assert ber(cfg, received(cfg, ebn0_db, 120, gains=[1]), algorithm=algorithm) == pytest.approx(
        expected, rel=0.05
    )


@pytest.mark.parametrize("algorithm", ["ep", "di-s-mmse"])
@pytest.mark.parametrize(("code", "ebn0_db"), [("5,7", 3.5), (None, 7)])
def test_early_stopping_and_the_fast_decoder_cost_little(algorithm, code, ebn0_db):
    cfg = otfs.Config(code=code)
    data = received(cfg, ebn0_db, 100, unit_gain=True)
    careful = ber(cfg, data, algorithm=algorithm, early_stop=False, exact_decoder=True)
    assert (
        0 < ber(cfg, data, algorithm=algorithm) < 1.08 * careful
    )  # 0.1 dB is 1.13 times or more here


@pytest.mark.parametrize("algorithm", ["ep", "di-s-mmse"])
@pytest.mark.parametrize("ebn0_db", [28, 40])
@pytest.mark.parametrize(
    ("settings", "model"),
    [
        ({}, {}),
        ({"code": None}, {"fractional_doppler": True}),
        ({"modulation": "64qam", "code": "171,133", "puncture": "5/6"}, {}),
        ({"modulation": "16qam", "guard": "zeros"}, {"fractional_doppler": True}),
        ({"modulation": "bpsk", "guard": "block", "cp": 26}, {"fractional_delay": True}),
        ({}, {"fractional_doppler": True, "fractional_delay": True}),
        ({}, {"profile": "TDL-C", "speed_kmh": 500, "sample_rate": 3.84e6, "carrier": 28e9}),
    ],
    ids=str,
)
def test_there_is_no_error_floor(algorithm, ebn0_db, settings, model):
    cfg = otfs.Config(**settings)
    assert ber(cfg, received(cfg, ebn0_db, 30, **model), algorithm=algorithm) == 0


@pytest.mark.parametrize("algorithm", ["ep", "di-s-mmse"])
def test_iterations_help_qam_with_fractional_delay(algorithm):
    cfg = otfs.Config(M=32, N=16, cp=26, modulation="16qam")
    data = received(cfg, 9, 60, unit_gain=True, fractional_delay=True)
    assert ber(cfg, data, algorithm=algorithm) < 0.4 * ber(
        cfg, data, algorithm=algorithm, iterations=1
    )


def test_a_catastrophic_code_still_decodes():
    cfg = otfs.Config(code="5,3")
    assert ber(cfg, received(cfg, 20, 3, unit_gain=True)) == 0
