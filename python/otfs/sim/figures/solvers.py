"""The paper's figures on ξ, GMRES, FSPAI and cost."""

import itertools
import time
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ...dsp.arrays import Array
from ...dsp.channel.paths import channel_state
from ...dsp.config import Config
from ...dsp.equalizers.dismmse.candidates import candidate_shifts
from ...dsp.equalizers.dismmse.covariance import covariance, prune
from ...dsp.equalizers.dismmse.first_pass import probe
from ...dsp.equalizers.dismmse.fspai import factor_matrix, fspai
from ...dsp.equalizers.dismmse.gmres import gmres
from ...dsp.equalizers.frames import Frames, received_frames
from ...dsp.equalizers.operator import build, linear_system, residual
from ...dsp.equalizers.sparse import sparse_channel, strongest_cells
from ...dsp.equalizers.turbo import Pass
from ...dsp.transform import FORWARD, dft_plan
from ..plots import EBN0, panels
from ..trials import Trial
from .study import Claim, Drawing, Study, crossing

_STEPS, _TOLERANCE, _XI_SYMBOLS = 48, 1e-3, 48


def _frames(seed: int, count: int, **settings: Any) -> Frames:
    trial = Trial({"seed": seed} | settings)
    _, symbols, states, _ = trial.received(0, count)
    return received_frames(trial.cfg, symbols, states)[0]


def _first_system(frames: Frames, f: int) -> tuple[Any, Any]:
    """H in the time domain, and A = H·Hᴴ + N0·I."""
    h = linear_system(frames, f)[0]
    return h, (h @ h.conj().T + frames.noise[f] * scipy.sparse.identity(h.shape[0])).tocsc()


def _xi_variance(seed: int, count: int, paths: int, ebn0_db: float) -> float:
    frames, variances = _frames(seed, count, paths=paths, ebn0_db=ebn0_db, code=None), []
    size = frames.M * frames.N
    chosen = np.random.default_rng(seed).choice(size, (_XI_SYMBOLS, 1), replace=False)
    signals = frames.to_time((np.arange(size) == chosen).astype(complex)).T
    for f in range(count):
        h, a = _first_system(frames, f)
        columns = h @ signals
        variances.append(
            np.sum(columns.conj() * scipy.sparse.linalg.splu(a).solve(columns), axis=0).real.var(
                ddof=1
            )
        )
    return float(np.mean(variances))


def xi(study: Study) -> Drawing:
    """The variance of ξ over the symbols of a frame."""
    figure, (axes,) = panels("Variance of ξ at the first iteration")
    levels, largest = range(-10, 41, 5), 0.0
    for paths in 4, 8, 16:
        values = study.each(_xi_variance, [(study.seed, study.count(25), paths, x) for x in levels])
        axes.semilogy(levels, values, "o-", label=f"P={paths}")
        largest = max(largest, *values)
    axes.set(xlabel=EBN0, ylabel="variance")
    return figure, [Claim("largest variance of ξ", "under 1e-5", f"{largest:.1e}")]


def patterns(study: Study) -> Drawing:
    """Where H_DD, A and the inverse have entries, in the paper's 4 × 3 example."""
    cfg, size = Config(M=4, N=3, cp=2, code=None), 12
    state = channel_state([0.7, 0.5j, -0.5], [0, 1, 2], [-1, 1, 1], 0.1)
    frames = received_frames(cfg, np.ones((1, size), np.complex64), [state])[0]
    h = sparse_channel(frames, 0, 3)
    columns = np.arange(size)[:, None]
    dense = np.zeros((size, size), complex)
    dense[h.rows, columns] = h.values
    by_path = np.zeros((size, size))
    by_path[h.rows, columns] = [1, 2, 3]
    a = dense @ dense.conj().T + 0.1 * np.eye(size)

    variance = np.where(np.arange(size) % 5 == 0, 0.5, 1e-5).astype(np.float32)  # most are decoded
    later = dense * variance @ dense.conj().T + 0.1 * np.eye(size)
    scale = np.diag(later).real ** -0.5
    pruned = np.abs(later * np.outer(scale, scale)) > _TOLERANCE
    cells = strongest_cells(frames, 0, 3, dft_plan(cfg.N, FORWARD))
    planes = covariance(cells, variance.reshape(cfg.N, cfg.M), 0.1)
    graph = prune(planes, _TOLERANCE, 3 / 4)
    factor = fspai(planes, graph, candidate_shifts(planes, graph, size), _TOLERANCE, 3, 0.1)
    lower = factor_matrix(factor, cfg.M) != 0
    images = {
        "H_DD, by path": by_path,
        "A at iteration 1": np.abs(a) > 1e-6,
        "its inverse": np.abs(np.linalg.inv(a)) > 1e-6,
        "A pruned, 3 symbols in doubt": pruned,
        "its factor L": lower,
    }
    figure, row = panels(*images)
    figure.set_size_inches(14, 3.1)
    for axes, image in zip(row, images.values(), strict=True):
        axes.grid(False)
        axes.pcolormesh(np.ma.masked_equal(image * 1.0, 0)[::-1], cmap="tab10", vmin=0.5, vmax=10.5)
        axes.set(aspect=1, xticks=range(size), yticks=range(size), xticklabels=[], yticklabels=[])
        axes.tick_params(length=0)
    degrees = [
        np.count_nonzero(images[name]) // size - 1 for name in ("A at iteration 1", "its inverse")
    ]
    return figure, [Claim("degree of A, and of its inverse", "6, 11", "{}, {}".format(*degrees))]


def _residual_norms(seed: int, count: int, ebn0_db: float, restart: int) -> Array:
    """Mean relative residuals from step 0 on: for y, for h_n, and Chebyshev's bound."""
    frames, norms = (
        _frames(seed, count, paths=8, ebn0_db=ebn0_db),
        np.zeros((count, 3, _STEPS + 1)),
    )
    norms[..., 0] = 1
    for f, noise in enumerate(frames.noise):
        op = build(frames, f)
        y = residual(op, frames.samples[f], frames.samples[f, :0])
        column = -residual(op, 0 * frames.samples[f], probe(frames, everywhere=False))
        for side, history in zip((y, column), norms[f], strict=False):
            gmres(op, noise, side, 1e-6, restart, history[1:])
        if restart == _STEPS:
            a = _first_system(frames, f)[1]
            low, high = (
                scipy.sparse.linalg.eigsh(a, 1, sigma=near, tol=1e-2, v0=np.ones(a.shape[0]))[0][0]
                for near in (0, None)
            )
            norms[f, 2] = 1 / np.cosh(
                np.arange(_STEPS + 1) * np.arccosh((high + low) / (high - low))
            )
    return norms.mean(axis=0)


def gmres_convergence(study: Study) -> Drawing:
    """Full GMRES with its Chebyshev bound, and restarted GMRES."""
    figure, (left, right) = panels("Full GMRES, coded, P=8", "Restarted GMRES, coded, P=8, 10 dB")
    stated = {(6, _STEPS): "15", (10, _STEPS): "22", (10, 8): "3", (10, 4): "8"}
    results = study.each(_residual_norms, [(study.seed, study.count(50), *case) for case in stated])
    claims = []
    for i, ((ebn0_db, restart), value) in enumerate(stated.items()):
        full = restart == _STEPS
        curves = results[i] if full else results[i][:2, ::restart]
        axes, label = (left, f"{ebn0_db} dB") if full else (right, f"j_m={restart}")
        for norms, name, style in zip(
            curves, ("A·f = y", "A·f = h_n", "bound"), ("-", "--", ":"), strict=False
        ):
            axes.semilogy(
                norms,
                style,
                color=f"C{i % 2}",
                marker="" if full else "o",
                label=f"{name}, {label}",
            )
        unit = "steps" if full else "restart cycles"
        axes.set(
            xlabel=unit,
            ylabel="mean relative residual norm",
            ylim=(1e-5, 1.5),
            xlim=(0, 40 if full else 10),
        )
        needed = crossing(range(len(curves[0])), curves[0], _TOLERANCE)
        claims.append(Claim(f"{unit} to 1e-3, {label}", value, f"{needed:.1f}"))
    return figure, claims


def _degree_counts(seed: int, count: int, settings: dict[str, Any]) -> Array:
    """Columns of L by iteration (from the second) and degree."""
    trial, counts = Trial({"seed": seed, "paths": 8} | settings), []

    def note(step: Pass) -> Array:
        if step.number > 1:
            counts.append(step.detection.memory["degrees"].sum(axis=0))
        return np.zeros(len(step.which), bool)

    trial.turbo.equalize(*trial.received(0, count)[1:3], note)
    return np.array(counts)


def draw_sparsity_by_iteration(
    study: Study, axes: Any, degrees: list[int], quick: int, **model: Any
) -> dict[tuple[str | None, int], Array]:
    """Draw F(D) against the iteration. Returns F by code and Eb/N0, as (iteration − 2, D)."""
    shares = {}
    for color, (code, ebn0_db) in enumerate(itertools.product(("5,7", None), (6, 10))):
        settings = {"code": code, "ebn0_db": ebn0_db} | model
        counts = sum(
            study.each(
                _degree_counts,
                [(1000 * study.seed + i, 8, settings) for i in range(study.count(quick))],
            )
        )
        shares[code, ebn0_db] = share = np.cumsum(counts, axis=1) / np.sum(
            counts, axis=1, keepdims=True
        )
        for degree in degrees:
            label = f"{'coded' if code else 'uncoded'}, {ebn0_db} dB, D={degree}"
            axes.plot(
                range(2, 6),
                share[:, degree],
                "o--" if degree else "o-",
                color=f"C{color}",
                label=label,
            )
    axes.set(
        xlabel="iteration",
        ylabel="share of columns with degree ≤ D",
        xticks=range(2, 6),
        ylim=(0, 1.03),
    )
    return shares


def sparsity(study: Study) -> Drawing:
    """The sparsity level of L by degree and by iteration."""
    figure, (left, right) = panels(
        "Sparsity of L at iteration 2, P=8", "Sparsity of L by iteration, P=8"
    )
    shares = draw_sparsity_by_iteration(study, right, [0, 4], quick=40)
    for (code, ebn0_db), share in shares.items():
        left.plot(share[0, :9], "o-", label=f"{'coded' if code else 'uncoded'}, {ebn0_db} dB")
    left.set(xlabel="degree D", ylabel=right.get_ylabel(), ylim=(0, 1.03))
    return figure, [
        Claim("coded, 6 dB, iteration 2: diagonal columns", "48%", f"{shares['5,7', 6][0, 0]:.0%}"),
        Claim(
            "coded, 10 dB, iteration 2: diagonal columns",
            "nearly all",
            f"{shares['5,7', 10][0, 0]:.0%}",
        ),
        Claim(
            "uncoded, 10 dB, iteration 3: diagonal columns",
            "over 96%",
            f"{shares[None, 10][1, 0]:.0%}",
        ),
    ]


def _milliseconds(study: Study, **settings: Any) -> float:
    """Processor time for a coded frame, all five iterations, at 6 dB and unit gain."""
    trial = Trial(
        {"ebn0_db": 6, "unit_gain": True, "early_stop": False, "seed": study.seed} | settings
    )
    trial.check()
    seconds, frames = 0.0, 0
    for number in range(study.count(2)):
        _, symbols, states, _ = trial.received(number)
        started = time.thread_time()
        trial.turbo.equalize(symbols, states)
        seconds, frames = seconds + time.thread_time() - started, frames + len(states)
    return 1e3 * seconds / frames


def cost(study: Study) -> Drawing:
    """Measured cost against MN and P."""
    figure, (left, right) = panels("Cost against the grid, P=4", "Cost against the paths, 64 × 32")
    grids, claims = [(32, 16), (64, 32), (128, 64), (256, 128), (512, 128)], []
    sizes = [M * N for M, N in grids]
    for algorithm, paths in (
        ("di-s-mmse", (2, 4, 8, 12, 16)),
        ("ep", (2, 4, 8, 12, 16)),
        ("mpa", (2, 4, 8, 16)),
        ("spa", (2, 3, 4, 5)),
    ):
        right.semilogy(
            paths,
            [_milliseconds(study, algorithm=algorithm, paths=P) for P in paths],
            "o-",
            label=algorithm,
        )
        if algorithm in ("di-s-mmse", "ep"):
            times = [_milliseconds(study, algorithm=algorithm, M=M, N=N) for M, N in grids]
            left.loglog(sizes, times, "o-", label=algorithm)
            slope = np.polyfit(np.log(sizes), np.log(times), 1)[0]
            claims.append(Claim(f"{algorithm}: exponent of MN in the cost", "1", f"{slope:.2f}"))
    left.loglog(sizes, np.array(sizes) * times[1] / sizes[1] / 2, "k:", label="slope 1")
    left.set(xlabel="symbols in a frame, MN", ylabel="ms for five iterations")
    right.set(xlabel="paths, P", ylabel=left.get_ylabel())
    return figure, claims
