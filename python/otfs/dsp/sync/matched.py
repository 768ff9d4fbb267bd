"""The matched filter, at any timing.

It reads *phases*: split arrays (oversampling, 2, length), with sample k·oversampling + p as item k
of array p.
"""

import math

import numpy as np

from ..arrays import Floats, Samples, Split
from ..jit import kernel
from ..lanes import LANES, load_split, spread, store

FINE = 64  # steps of timing in a sample
GROUP = 4 * LANES  # symbols that are filtered together
_LEASH = 0.03  # the weight of a filter's departure from the matched one. It costs 0.01 dB.


def pulse_table(pulse: Floats, oversampling: int, rolloff: float) -> Floats:
    """Receive filters (FINE, taps) of unit energy, each row/FINE samples later than `pulse`.

    A root-raised-cosine `pulse` that is cut short interferes with its neighbours behind its own
    copy, by −40 dB at 12 symbols. These filters are fitted to give the raised cosine instead.
    """
    taps = np.arange(len(pulse) + 1) - len(pulse) // 2
    frequencies = np.linspace(0, 0.5, 4 * len(taps))
    turns = np.exp(-2j * np.pi * np.outer(frequencies, taps))
    sent = (turns[:, :-1] @ pulse).real / oversampling**0.5
    skirt = (frequencies * oversampling - 0.5) / rolloff + 0.5
    root = np.cos(np.pi / 2 * np.clip(skirt, 0, 1))
    leash = np.where(skirt > 1.25, 1.0, _LEASH)
    system = np.concatenate([sent[:, None] * turns, leash[:, None] * turns])
    delays = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(FINE) / FINE))
    wanted = np.concatenate([root[:, None] ** 2 * delays, (leash * root)[:, None] * delays])
    adjoint = system.conj().T
    table = np.linalg.solve((adjoint @ system).real, (adjoint @ wanted).real).T
    return np.ascontiguousarray(table / np.linalg.norm(table, axis=1, keepdims=True), np.float32)


@kernel
def shortened(pulses: Floats, oversampling: int) -> tuple[Floats, int]:
    """The middle half of a `pulse_table`, and the symbols cut from each end.

    It is good enough to detect and to time by.
    """
    cut = pulses.shape[1] // (4 * oversampling)
    return pulses[:, cut * oversampling : pulses.shape[1] - cut * oversampling].copy(), cut


@kernel
def split_phases(samples: Samples, phases: Split, start: int) -> None:
    """Write whole symbols' samples into `phases`, from symbol `start` on."""
    oversampling = len(phases)
    parts = samples.view(np.float32)
    count = len(samples) // oversampling
    for p in range(oversampling):
        reals = phases[p, 0, start:]
        imaginaries = phases[p, 1, start:]
        if oversampling == 2:  # A stride that is known to the compiler makes vector code.
            own = parts[2 * p :]
            for k in range(count):
                reals[k] = own[np.uint64(4 * k)]
                imaginaries[k] = own[np.uint64(4 * k + 1)]
        else:
            for k in range(count):
                reals[k] = parts[np.uint64(2 * (k * oversampling + p))]
                imaginaries[k] = parts[np.uint64(2 * (k * oversampling + p) + 1)]


@kernel
def matched_filter(
    phases: Split, pulses: Floats, timing: float, slip: float, start: int, stop: int, out: Split
) -> None:
    """Fill `out` from symbol `start` to `stop`, rounded up to a `GROUP`.

    Symbol k is the pulse that starts at sample k·oversampling + timing + slip·k, which must be
    within `phases`.
    """
    oversampling = len(phases)
    taps = pulses.shape[1]
    for k in range(start, stop, GROUP):
        shift, row = divmod(math.floor((timing + slip * (k + GROUP / 2)) * FINE + 0.5), FINE)
        ahead, p = divmod(shift, oversampling)
        at = k + ahead
        a = b = c = d = spread(0j)
        for j in range(taps):
            weight = pulses[np.uint64(row), j]
            a += load_split(phases, (p, at)) * weight
            b += load_split(phases, (p, at + LANES)) * weight
            c += load_split(phases, (p, at + 2 * LANES)) * weight
            d += load_split(phases, (p, at + 3 * LANES)) * weight
            p += 1
            if p == oversampling:
                p = 0
                at += 1
        store(out, k, a)
        store(out, k + LANES, b)
        store(out, k + 2 * LANES, c)
        store(out, k + 3 * LANES, d)
