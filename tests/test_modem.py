import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.dsp import modem
from gnuradio.otfs.dsp.constellation import BITS_PER_SYMBOL, constellation
from scipy.special import logsumexp, softmax

from support import flow, gaussian, modulator_matrix


@pytest.mark.parametrize(("M", "N", "cp"), [(8, 4, 3), (5, 7, 0), (1, 9, 9), (6, 1, 2)])
def test_modulator_is_the_kronecker_transform_with_a_prefix(M, N, cp):
    cfg = otfs.Config(M, N, cp)
    symbols = gaussian(np.random.default_rng(0), M * N)
    body = modulator_matrix(cfg) @ symbols
    samples, _ = flow(symbols, otfs.modulator(cfg))
    np.testing.assert_allclose(samples, np.append(body[M * N - cp :], body), atol=1e-6)
    np.testing.assert_allclose(flow(samples, otfs.demodulator(cfg))[0], symbols, atol=1e-6)


@pytest.mark.parametrize("guard", ["block", "zeros"])
def test_each_block_gets_its_guard(guard):
    cfg = otfs.Config(8, 4, 3, guard=guard)
    symbols = gaussian(np.random.default_rng(0), 32)
    body = (modulator_matrix(cfg) @ symbols).reshape(4, 8)
    expected = np.hstack([body[:, -3:], body] if guard == "block" else [body, np.zeros((4, 3))])
    np.testing.assert_allclose(modem.modulate(cfg, symbols), expected.ravel(), atol=1e-12)
    np.testing.assert_allclose(modem.demodulate(cfg, expected.ravel()), symbols, atol=1e-12)


def test_alphabets_follow_3gpp():
    b = 1 - 2.0 * constellation("64qam").labels.T
    axis = [b[i] * (4 - b[i + 2] * (2 - b[i + 4])) for i in (0, 1)]
    np.testing.assert_allclose(
        constellation("64qam").points, (axis[0] + 1j * axis[1]) / 42**0.5, 1e-6
    )
    qpsk = constellation("qpsk").map(np.array([0, 0, 0, 1, 1, 0, 1, 1]))
    np.testing.assert_allclose(qpsk * 2**0.5, [1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], 1e-6)


@pytest.mark.parametrize("name", BITS_PER_SYMBOL)
def test_alphabets_are_gray_coded_at_unit_energy(name):
    alphabet = constellation(name)
    gaps = np.abs(alphabet.points[:, None] - alphabet.points)
    first, second = np.nonzero(np.isclose(gaps, gaps[gaps > 0].min()))
    assert np.all((alphabet.labels[first] != alphabet.labels[second]).sum(axis=1) == 1)
    assert np.mean(np.abs(alphabet.points) ** 2) == pytest.approx(1)


@pytest.mark.parametrize("name", BITS_PER_SYMBOL)
@pytest.mark.parametrize("count", [3, 37])
def test_soft_demapping_matches_a_sum_over_all_points(name, count):
    alphabet, rng = constellation(name), np.random.default_rng(3)
    symbols, noise = gaussian(rng, 2, count), rng.uniform(0.05, 1, (2, count))
    priors = rng.normal(0, 2, (2, count, alphabet.bits))
    scores = (
        -(np.abs(symbols[..., None] - alphabet.points) ** 2) / noise[..., None]
        - priors @ alphabet.labels.T
    )
    posterior = [
        logsumexp(scores[..., b == 0], -1) - logsumexp(scores[..., b == 1], -1)
        for b in alphabet.labels.T
    ]
    llrs = alphabet.demap(symbols, noise, priors.reshape(2, -1))
    np.testing.assert_allclose(llrs, (np.stack(posterior, -1) - priors).reshape(2, -1), atol=1e-3)
    mean, variance = alphabet.moments(priors.reshape(2, -1), symbols, noise)
    chances = softmax(scores, axis=-1)
    np.testing.assert_allclose(mean, chances @ alphabet.points, atol=1e-3)
    np.testing.assert_allclose(
        variance, chances @ np.abs(alphabet.points) ** 2 - np.abs(mean) ** 2, atol=1e-3
    )


def test_frame_sizes_and_noise():
    assert (otfs.Config().info_bits, otfs.Config(code=None).info_bits) == (2046, 4096)
    assert otfs.Config().noise_var(10) == pytest.approx(2064 / 2046 / 10)
    assert otfs.Config(guard="block").noise_var(0) == pytest.approx(2560 / 2046)
    assert otfs.Config(guard="zeros").noise_var(0) == pytest.approx(2048 / 2046)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"M": 0}, "M must be at least 1"),
        ({"N": 2.5}, "whole number"),
        ({"cp": -1}, "cp"),
        ({"cp": 65, "guard": "block"}, "shorten"),
        ({"M": 4096, "N": 4096}, "limit"),
        ({"modulation": "8psk"}, "one of bpsk"),
        ({"code": "5,8"}, "octal"),
        ({"code": "5,0"}, "none zero"),
        ({"code": "1777,1333"}, "constraint length 10"),
        ({"M": 2, "N": 1, "cp": 0}, "too short"),
        ({"code": None, "puncture": "2/3"}, "uncoded"),
        ({"code": "5,7,7", "puncture": "2/3"}, "rate-1/2"),
        ({"code": "5,3", "puncture": "2/3"}, "catastrophic"),
    ],
)
def test_impossible_configs_name_their_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        otfs.Config(**settings)


def test_config_is_immutable():
    with pytest.raises(AttributeError):
        otfs.Config().M = 3
