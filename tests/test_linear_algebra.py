"""The equalizers' sparse and matrix-free pieces against dense linear algebra."""

import dataclasses

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.dsp.equalizers import operator
from gnuradio.otfs.dsp.equalizers.dismmse.candidates import candidate_shifts
from gnuradio.otfs.dsp.equalizers.dismmse.covariance import covariance, prune
from gnuradio.otfs.dsp.equalizers.dismmse.fspai import factor_matrix, fspai
from gnuradio.otfs.dsp.equalizers.dismmse.gmres import gmres
from gnuradio.otfs.dsp.equalizers.frames import received_frames
from gnuradio.otfs.dsp.equalizers.sparse import sparse_channel, strongest_cells
from gnuradio.otfs.dsp.equalizers.turbo import ALGORITHMS
from gnuradio.otfs.dsp.modem import map_bits
from gnuradio.otfs.dsp.transform import FORWARD, dft_plan

from support import gaussian, kronecker_channel, modulator_matrix, received

CFG = otfs.Config(M=12, N=6, cp=5)
SMALL = {"max_delay": 5, "max_doppler": 2, "unit_gain": True}


def one_frame(cfg=CFG, ebn0_db=8, **model):
    _, symbols, states = received(cfg, ebn0_db, 1, **SMALL | model)
    return received_frames(cfg, symbols, states)[0], symbols[0], states[0]


def dense(h):
    matrix = np.zeros((len(h.rows), len(h.rows)), complex)
    np.add.at(matrix, (h.rows, np.arange(len(h.rows))[:, None]), h.values)
    return matrix


def dense_factor(a, eps_f, zeta, noise, candidates=CFG.symbols, eps_a=0.0, eps_d=0.0):
    graph = prune(a, eps_a, eps_d)
    factor = fspai(a, graph, candidate_shifts(a, graph, candidates), eps_f, zeta, noise)
    return factor_matrix(factor, CFG.M)


def covariance_pair():
    frames, _, state = one_frame()
    variance = np.random.default_rng(1).uniform(0.1, 1, CFG.symbols).astype(np.float32)
    h = kronecker_channel(CFG, state)
    cells = strongest_cells(frames, 0, 16, dft_plan(CFG.N, FORWARD))
    a = covariance(cells, variance.reshape(CFG.N, CFG.M), state.noise_var)
    return a, h * variance @ h.conj().T + state.noise_var * np.eye(CFG.symbols), state.noise_var


@pytest.mark.parametrize("cfg", [CFG, otfs.Config(M=3, N=7, cp=5)], ids=["short", "past M"])
def test_delay_doppler_matrix_is_the_kronecker_form(cfg):
    frames, _, state = one_frame(cfg)
    np.testing.assert_allclose(
        dense(sparse_channel(frames, 0, 16)), kronecker_channel(cfg, state), atol=1e-5
    )


@pytest.mark.parametrize("guard", ["frame", "block", "zeros"])
@pytest.mark.parametrize("fractional_delay", [False, True])
def test_every_form_of_h_explains_what_the_channel_did(guard, fractional_delay):
    cfg = otfs.Config(M=27, N=5, cp=21, guard=guard)
    bits, symbols, states = received(
        cfg, 200, 2, **SMALL, fractional_doppler=True, fractional_delay=fractional_delay
    )
    frames = received_frames(cfg, symbols, states)[0]
    x, u = map_bits(cfg, bits), modulator_matrix(cfg)
    assert np.abs(operator.residuals(frames, frames.to_time(x))).max() < 1e-3
    h, y = operator.linear_system(frames, 1)
    np.testing.assert_allclose(h @ u @ x[1], y, atol=1e-3)
    np.testing.assert_allclose(operator.matched(frames, x)[1], h.conj().T @ x[1], atol=1e-5)
    np.testing.assert_allclose(
        dense(sparse_channel(frames, 1, 999)), u.conj().T @ (h @ u), atol=1e-3
    )


@pytest.mark.parametrize("guard", ["frame", "block", "zeros"])
def test_noise_and_a_short_guards_leakage_come_out_white(guard):
    cfg = otfs.Config(M=16, N=4, cp=3, guard=guard)
    bits, symbols, states = received(
        cfg, 20, 600, gains=[0.8, 0.6j], delays=[0, 6], dopplers=[1, 0.4]
    )
    frames = received_frames(cfg, symbols, states)[0]
    left = operator.residuals(frames, frames.to_time(map_bits(cfg, bits)))
    ratios = np.mean(np.abs(left) ** 2, axis=0) / frames.noise[0]
    assert 0.8 < ratios.min() <= ratios.max() < 1.2


@pytest.mark.parametrize("restart", [500, 4, 1])
def test_gmres_solves_the_system_with_minimal_residuals(restart):
    frames, _, state = one_frame(fractional_doppler=True)
    op, (h, y) = operator.build(frames, 0), operator.linear_system(frames, 0)
    a = (h @ h.conj().T).toarray() + state.noise_var * np.eye(CFG.symbols)
    b, history = operator.residual(op, frames.samples[0], frames.samples[0, :0]), np.zeros(500)
    x, steps = gmres(op, state.noise_var, b, 1e-6, restart, history)
    np.testing.assert_allclose(
        (x[0] + 1j * x[1])[op.start : op.stop], np.linalg.solve(a, y), atol=1e-4
    )
    assert steps < 500
    left, expected = y, []
    while len(expected) < 8:  # the definition: least squares over each Krylov space
        powers = np.array(
            [np.linalg.matrix_power(a, j + 1) @ left for j in range(min(restart, 8))]
        ).T
        rests = [
            left - powers[:, :j] @ np.linalg.lstsq(powers[:, :j], left, rcond=None)[0]
            for j in range(1, powers.shape[1] + 1)
        ]
        left, expected = (
            rests[-1],
            expected + [np.linalg.norm(r) / np.linalg.norm(y) for r in rests],
        )
    np.testing.assert_allclose(history[:8], expected, rtol=1e-3)


def test_fspai_reaches_the_exact_inverse_as_zeta_grows():
    a, exact, noise = covariance_pair()
    errors = []
    for zeta in 0, 2, 8, 24, CFG.symbols:
        lower = dense_factor(a, 0.0, zeta, noise)
        assert not np.triu(lower, 1).any()
        assert np.count_nonzero(lower, axis=0).max() <= zeta + 1
        np.testing.assert_allclose(np.diag(lower.conj().T @ exact @ lower), 1, atol=1e-4)
        errors.append(np.linalg.norm(lower @ lower.conj().T - np.linalg.inv(exact)))
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 1e-3 < errors[-2]


def algorithm_two(a, edges, eps_f, zeta):
    """The paper's FSPAI, a column at a time, on dense matrices."""
    lower = np.zeros_like(a)
    for k, column in enumerate(lower.T):
        rows = []
        column[k] = a[k, k].real ** -0.5
        while len(rows) < zeta:
            gains = np.abs(a @ column) ** 2 / np.diag(a).real * edges[[k, *rows]].any(axis=0)
            gains[: k + 1] = gains[rows] = 0
            if gains.max() <= eps_f:
                break
            rows.append(gains.argmax())
            q = np.linalg.solve(a[np.ix_(rows, rows)], a[rows, k])
            column[k] = (a[k, k] - a[k, rows] @ q).real ** -0.5
            column[rows] = -column[k] * q
    return lower


@pytest.mark.parametrize(
    ("eps_a", "eps_d", "eps_f", "zeta"), [(0, 0, 0.01, 1), (1e-3, 1, 1e-3, 6), (0.15, 4, 1e-4, 4)]
)
def test_fspai_is_the_papers_algorithm_two(eps_a, eps_d, eps_f, zeta):
    a, exact, noise = covariance_pair()
    scale = np.diag(exact).real ** -0.5
    edges = np.abs(exact * np.outer(scale, scale)) > eps_a + 1e-9
    connected = edges.sum(axis=1) - 1 > eps_d
    expected = algorithm_two(exact, edges & np.outer(connected, connected), eps_f, zeta)
    assert np.count_nonzero(expected, axis=0).max() == zeta + 1
    lower = dense_factor(a, eps_f, zeta, noise, eps_a=eps_a, eps_d=eps_d)
    np.testing.assert_allclose(lower, expected, atol=1e-4)


def test_a_search_of_few_shifts_is_nearly_as_good_as_one_of_all():
    a, exact, noise = covariance_pair()
    diagonal, few, every = (
        np.linalg.slogdet(lower.conj().T @ exact @ lower)[1]  # Kaporin's measure; 0 at best
        for lower in (
            dense_factor(a, 1e-3, *case) for case in [(0, noise), (4, noise, 16), (4, noise)]
        )
    )
    assert few != every
    assert few - diagonal > 0.95 * (every - diagonal)


def test_guidelines_drop_weak_edges_and_then_small_degrees():
    a, exact, _ = covariance_pair()
    scale = np.diag(exact).real ** -0.5
    degrees = (np.abs(exact * np.outer(scale, scale)) > 0.15).sum(axis=1) - 1
    limit = float(np.median(degrees))
    assert 0 < limit < degrees.max()
    left = prune(a, 0.15, limit).degrees[:, : CFG.M].ravel()
    assert np.array_equal(left, np.where(degrees > limit, degrees, 0))


@pytest.mark.parametrize(
    ("name", "options"),
    [("i-mmse", {}), ("di-s-mmse", {"zeta": 72, "eps_a": 0, "eps_d": 0, "eps_f": 0})],
)
def test_llrs_are_those_of_the_papers_formulas(name, options):
    frames, y, state = one_frame()
    priors = np.random.default_rng(4).normal(0, 3, (1, CFG.coded_bits)).astype(np.float32)
    m = np.tanh(priors[0].astype(float) / 2).view(complex) / np.sqrt(2)
    v, h = 1 - np.abs(m) ** 2, kronecker_channel(CFG, state)
    filters = h.conj().T @ np.linalg.inv(h * v @ h.conj().T + state.noise_var * np.eye(len(v)))
    xi = np.diag(filters @ h).real
    expected = (np.sqrt(8) * (filters @ (y - h @ m) + m * xi) / (1 - v * xi)).view(float)
    llrs = ALGORITHMS[name](CFG, **options).detect(frames, priors, None).llrs
    np.testing.assert_allclose(llrs[0], expected, atol=5e-3)


@pytest.mark.parametrize(("name", "options"), [("lmmse", {}), ("ep", {"cg_tolerance": 1e-8})])
def test_the_first_pass_is_lmmse(name, options):
    cfg = otfs.Config(M=32, N=16)
    frames, y, state = one_frame(cfg)
    h = kronecker_channel(cfg, state)
    filters = h.conj().T @ np.linalg.inv(h @ h.conj().T + state.noise_var * np.eye(cfg.symbols))
    xi = np.trace(filters @ h).real / cfg.symbols
    detection = ALGORITHMS[name](cfg, **options).detect(frames, None, None)
    np.testing.assert_allclose(detection.symbols[0], filters @ y / xi, atol=0.03)
    assert detection.noise[0, 0] == pytest.approx(1 / xi - 1, rel=0.05)


def test_the_adjoint_is_the_adjoint_with_empty_rows():
    frames = one_frame(otfs.Config(M=21, N=4, cp=8))[0]
    frames = dataclasses.replace(frames, layout=dataclasses.replace(frames.layout, rows=13))
    rng = np.random.default_rng(5)
    x, y = gaussian(rng, 1, 52).astype(np.complex64), gaussian(rng, 1, 84).astype(np.complex64)
    there = -operator.residuals(frames.with_samples(0 * y), frames.to_time(x))
    assert np.vdot(y, there) == pytest.approx(
        np.vdot(frames.to_grid(operator.matched(frames, y)), x), rel=1e-4
    )
