"""Fits the taps in rounds. Each learns the prior from the last, solves, and measures the noise."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices, Samples, Split
from ...jit import inline, kernel
from ..base import LEAST_EVIDENCE
from .basis import Basis, Part, new_spectrum, per_block, synthesize
from .observation import Observation, margin, misfit, observe, weigh
from .parts import occupied, widened
from .prior import (
    delay_profile,
    excess_of,
    floor_of,
    freedom_of,
    learn_prior,
    significant,
    without_twins,
)
from .solver import Work, adopt, descend, find_gradient, find_residual, new_work
from .survey import survey

_LEAST_NOISE = 1e-5  # of the power: about the error of the straight lines between knots
_LEAST_UNSPENT = 0.6  # Counting degrees of freedom is too rough to correct the noise by more.
_FREEDOM_UPDATES = 2  # The freedom depends on the share of the symbols that it leaves unspent.
_NOISE_UPDATES = 3  # The weights depend on the noise that they measure.
_ENOUGH = 0.02  # A step that gains less for each symbol moves the error by a few % of the noise.
_ENOUGH_WHEN_QUIET = 0.007  # With little noise the steps are many, and each gains less.
_SURVEY_STEPS = 2  # The first round's weights are too poor to deserve more.
_PILOT_STEPS = 8
_SYMBOL_STEPS = 3  # A whole frame of symbols is nearly white, so steps converge much faster.
_PILOT_ROUNDS = 6  # 40 dB takes five
_SYMBOL_ROUNDS = 3
_SETTLED = 0.35  # A round that lowers the noise less leaves it within 1 dB of where it ends,
_SETTLED_WHEN_QUIET = 0.75  # but under this noise weak taps surface slowly:
_QUIET = 0.004


class Fit(NamedTuple):
    """Where a fit stands.

    Attributes:
        part, powers: where the spectrum is not zero, and its taps' powers (columns,).
        noise, error: the variance of the noise and of the estimate.
        freedom: how many complex values were in effect chosen.
    """

    part: Part
    powers: Floats
    noise: float
    error: float
    freedom: float


class Result(NamedTuple):
    """A finished fit.

    Attributes:
        gains, delays, first: as in `TapState`.
        noise, error, evidence: as in `ChannelEstimate`.
        spectrum, powers, freedom: for a later fit to start from.
    """

    gains: Samples
    delays: Indices
    first: int
    noise: float
    error: float
    evidence: float
    spectrum: Split
    powers: Floats
    freedom: float


@kernel
def from_pilots(
    basis: Basis, received: Samples, known: Samples, unknown: Floats, extra_noise: Floats
) -> Result:
    """Fit to the symbols around the pilots. The arguments are as in `observe`."""
    seen = observe(basis, received, known, unknown, extra_noise)
    work = new_work(basis, seen, new_spectrum(basis))
    part, powers, prior, evidence = survey(basis, seen, work)
    # All power counts as noise at first. A fit that trusts the symbols too early never recovers.
    fit = _solve(basis, seen, work, part, powers, prior, 1.0, np.int64(_SURVEY_STEPS))
    for _ in range(_PILOT_ROUNDS if evidence > LEAST_EVIDENCE else 0):
        last = fit
        fit = _next_round(basis, seen, work, last, np.int64(_PILOT_STEPS))
        if _settled(fit, last):
            break
    return _result(basis, fit, work, evidence)


@kernel
def from_symbols(
    basis: Basis,
    received: Samples,
    mean: Samples,
    variance: Floats,
    extra_noise: Floats,
    spectrum: Split,
    powers: Floats,
    first: int,
    noise: float,
    freedom: float,
) -> Result:
    """Fit to the whole frame, which has no aliases, starting from the fields of an earlier result."""
    seen = observe(basis, received, mean, variance, extra_noise)
    work = new_work(basis, seen, spectrum.copy())
    part = occupied(first + margin(basis), per_block(basis), powers, 0, len(basis.lines))
    find_residual(basis, part, seen, work)
    # Soft symbols that lean on the received ones hide noise, by up to twice their own variance.
    hidden = 2 * variance.mean() * powers.sum()
    fit = Fit(part, powers, noise, 0.0, freedom)
    for _ in range(_SYMBOL_ROUNDS):
        last = fit
        fit = _next_round(basis, seen, work, last, np.int64(_SYMBOL_STEPS))
        noise = min(max(last.noise, fit.noise), fit.noise + hidden)
        fit = Fit(fit.part, fit.powers, noise, fit.error, fit.freedom)
        if _settled(fit, last):
            break
    return _result(basis, fit, work, np.inf)


@inline
def _settled(fit: Fit, last: Fit) -> bool:
    return fit.noise > last.noise * (_SETTLED if fit.noise > _QUIET else _SETTLED_WHEN_QUIET)


@kernel
def _next_round(basis: Basis, seen: Observation, work: Work, last: Fit, max_steps: int) -> Fit:
    """Learn the prior from the last fit and what it left, and solve again."""
    part = last.part
    if part.first_column == part.end_column:
        return last
    energies = weigh(basis, part, seen, last.powers, last.noise, work.weights)
    ratio, count = misfit(basis, part, work.residual, work.weights, 0.0)
    unspent = max(1 - last.freedom / count, _LEAST_UNSPENT)
    floor = floor_of(basis, energies, ratio / unspent**2)
    wide = widened(basis, part, last.powers)
    find_gradient(basis, wide, seen, work)
    excess = excess_of(basis, wide, work.spectrum, work.gradient, energies, floor, unspent)
    matched = delay_profile(basis, excess, part.first_bin, part.end_bin)
    bins = part.end_bin - part.first_bin
    alone = without_twins(basis, matched, last.powers) if bins == basis.band else matched
    powers = significant(basis, matched, alone, floor, bins)

    part = occupied(part.origin, part.segments, powers, part.first_bin, part.end_bin)
    prior = learn_prior(part, excess, powers, np.bool_(True))
    adopt(basis, wide, prior, energies, work)
    find_residual(basis, part, seen, work)
    return _solve(basis, seen, work, part, powers, prior, last.noise, max_steps)


@kernel
def _solve(
    basis: Basis,
    seen: Observation,
    work: Work,
    part: Part,
    powers: Floats,
    prior: Floats,
    noise: float,
    max_steps: int,
) -> Fit:
    """Descend from the spectrum and the residual in `work`, and measure the noise in what is left."""
    energies = weigh(basis, part, seen, powers, noise, work.weights)
    _, count = misfit(basis, part, work.residual, work.weights, 0.0)
    descend(
        basis,
        part,
        seen,
        prior,
        energies,
        work,
        (_ENOUGH if noise > _QUIET else _ENOUGH_WHEN_QUIET) * count,
        max_steps,
    )
    unspent = 1.0
    for _ in range(_FREEDOM_UPDATES):
        freedom, error = freedom_of(basis, part, prior, energies, unspent)
        unspent = max(1 - freedom / count, _LEAST_UNSPENT)
    found = noise
    for _ in range(_NOISE_UPDATES):
        ratio, _ = misfit(basis, part, work.residual, work.weights, found - noise)
        found = max(found * ratio / unspent, _LEAST_NOISE)
    return Fit(part, powers, found, error, freedom)


@kernel
def _result(basis: Basis, fit: Fit, work: Work, evidence: float) -> Result:
    """Carry the taps that have power across the whole frame."""
    part = occupied(
        fit.part.origin, per_block(basis), fit.powers, fit.part.first_bin, fit.part.end_bin
    )
    synthesize(basis, part, work.spectrum, work.knots)
    columns = np.flatnonzero(fit.powers)[::-1]
    gains = np.empty((len(columns), basis.blocks * per_block(basis) + 1), np.complex64)
    delays = np.empty(len(columns), np.int64)
    for tap, column in enumerate(columns):
        delays[tap] = basis.latest - column
        for k in range(gains.shape[1]):
            gains[tap, k] = complex(work.knots[k, 0, column], work.knots[k, 1, column])
    first = part.origin - margin(basis)
    return Result(
        gains, delays, first, fit.noise, fit.error, evidence, work.spectrum, fit.powers, fit.freedom
    )
