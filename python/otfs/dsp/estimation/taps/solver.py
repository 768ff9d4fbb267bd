"""The most probable spectrum C of the taps, which minimizes Σ w·|y − A·C|² + Σ |C|²/V.

A is `synthesize` and then `convolve`, and V the prior. Known symbols are nearly white, so Aᴴ·W·A is
nearly diagonal, and with that as their preconditioner conjugate gradients need few steps.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Split
from ...jit import inline, kernel
from ...lanes import LANES, load, load_split, maximum, power, spread, store, total
from .basis import Basis, Part, analyze, new_knots, new_spectrum, oversampling, synthesize
from .observation import Observation, convolve, correlate, window

_LEAST_PRIOR = 1e-20  # stands for none where a prior divides


class Work(NamedTuple):
    """The arrays of a fit.

    Attributes:
        spectrum: C.
        residual, weights: y − A·C and w, by time.
        gradient: Aᴴ·W·(y − A·C), as `find_gradient` last left it.
        direction: of the last step.
        knots, scratch: room for knots, and for values by time.
    """

    spectrum: Split
    residual: Split
    weights: Floats
    gradient: Split
    direction: Split
    knots: Split
    scratch: Split


@inline
def new_work(basis: Basis, seen: Observation, spectrum: Split) -> Work:
    """Arrays whose residual is that of a spectrum of zeros."""
    return Work(
        spectrum,
        seen.received.copy(),
        np.empty_like(seen.variance),
        new_spectrum(basis),
        new_spectrum(basis),
        new_knots(basis),
        np.empty_like(seen.received),
    )


@kernel
def find_residual(basis: Basis, part: Part, seen: Observation, work: Work) -> None:
    """Bring the residual up to date with the spectrum."""
    synthesize(basis, part, work.spectrum, work.knots)
    convolve(basis, part, work.knots, seen.mean, work.scratch)
    for block in range(basis.blocks):
        for t in window(basis, part, block):
            store(work.residual, t, load_split(seen.received, t) - load_split(work.scratch, t))


@kernel
def find_gradient(basis: Basis, part: Part, seen: Observation, work: Work) -> None:
    """Match the weighted residual to each tap and bin of `part`."""
    for block in range(basis.blocks):
        for t in window(basis, part, block):
            store(work.scratch, t, load_split(work.residual, t) * load(work.weights, t))
    correlate(basis, part, work.scratch, seen.mean, work.knots)
    analyze(basis, part, work.knots, work.gradient)


@kernel
def adopt(basis: Basis, part: Part, prior: Floats, energies: Floats, work: Work) -> None:
    """Move the spectrum to where a new prior would put it, if Aᴴ·W·A were just its diagonal."""
    for column in range(part.first_column, part.end_column, LANES):
        diagonal = load(energies, column) * oversampling(basis)
        for q in range(part.first_bin, part.end_bin):
            at = (q, column)
            variance = load(prior, at)
            evidence = load_split(work.spectrum, at) * diagonal + load_split(work.gradient, at)
            store(work.spectrum, at, evidence * (variance / (variance * diagonal + 1.0)))


@kernel
def descend(
    basis: Basis,
    part: Part,
    seen: Observation,
    prior: Floats,
    energies: Floats,
    work: Work,
    enough: float,
    max_steps: int,
) -> None:
    """Take steps of conjugate gradients until one gains less than `enough`."""
    direction = work.direction
    last_slope = np.inf
    for _ in range(max_steps):
        find_gradient(basis, part, seen, work)
        slope = _precondition(basis, part, prior, energies, work)
        if not slope > 0:
            return
        curvature = _turn(part, prior, work.gradient, slope / last_slope, direction)
        synthesize(basis, part, direction, work.knots)
        convolve(basis, part, work.knots, seen.mean, work.scratch)
        lanes = spread(0.0)
        for block in range(basis.blocks):
            for t in window(basis, part, block):
                lanes += power(load_split(work.scratch, t)) * load(work.weights, t)
        size = slope / (curvature + total(lanes))
        _advance(basis, part, direction, size, work)
        if size * slope < enough:
            return
        last_slope = slope


@inline
def _precondition(basis: Basis, part: Part, prior: Floats, energies: Floats, work: Work) -> float:
    """Add the prior's pull to the gradient, and precondition it in place. Returns the slope along it."""
    slope = spread(0.0)
    for column in range(part.first_column, part.end_column, LANES):
        diagonal = load(energies, column) * oversampling(basis)
        for q in range(part.first_bin, part.end_bin):
            at = (q, column)
            variance = load(prior, at)
            pull = load_split(work.gradient, at) * variance - load_split(work.spectrum, at)
            stiffness = variance * diagonal + 1.0
            store(work.gradient, at, pull * (1 / stiffness))
            slope += power(pull) / (stiffness * maximum(variance, _LEAST_PRIOR))
    return np.float64(total(slope))  # type: ignore[return-value]


@inline
def _turn(part: Part, prior: Floats, downhill: Split, keep: float, direction: Split) -> float:
    """direction = downhill + keep·direction. Returns the prior's curvature along it."""
    curvature = spread(0.0)
    for column in range(part.first_column, part.end_column, LANES):
        for q in range(part.first_bin, part.end_bin):
            at = (q, column)
            turned = load_split(downhill, at) + load_split(direction, at) * keep
            store(direction, at, turned)
            curvature += power(turned) / maximum(load(prior, at), _LEAST_PRIOR)
    return np.float64(total(curvature))  # type: ignore[return-value]


@inline
def _advance(basis: Basis, part: Part, direction: Split, size: float, work: Work) -> None:
    """Move the spectrum, and the residual by the direction's echo in `work.scratch`."""
    for column in range(part.first_column, part.end_column, LANES):
        for q in range(part.first_bin, part.end_bin):
            at = (q, column)
            moved = load_split(work.spectrum, at) + load_split(direction, at) * size
            store(work.spectrum, at, moved)
    for block in range(basis.blocks):
        for t in window(basis, part, block):
            left = load_split(work.residual, t) - load_split(work.scratch, t) * size
            store(work.residual, t, left)
