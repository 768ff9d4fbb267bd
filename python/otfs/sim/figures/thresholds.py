"""The SNR at which a share of the frames is lost, from few frames.

A frame keeps its bits, channel and noise pattern at every SNR, and one that arrives is taken to
arrive at any higher SNR too. So only the lost ones are sent again, and a search costs little more
than one point of a curve.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...dsp.arrays import Doubles

Lost = Callable[[float, Sequence[int]], Sequence[int]]  # of these frames, at this SNR in dB

_STEP_DB = 0.5
_RANGE_DB = -20, 45
_SCOUTS, _SCOUTS_LOST = 20, 3  # The whole run starts just under where so few of the first are lost.
_MARGIN = 2.5  # Thresholds are found from this many times the share lost, to this many times less.
_RESAMPLES = 400


def thresholds(lost: Lost, frames: int, share: float, guess_db: float) -> Doubles:
    """(frames,): the step of SNR at which each frame first arrives.

    Only those that bear on `needed(..., share)` are found. Lower ones are −inf, and higher ones inf.
    `guess_db` only saves time, and is best a little low.
    """
    snr_db = _STEP_DB * round(guess_db / _STEP_DB)
    scouts = lost(snr_db, range(min(_SCOUTS, frames)))
    while len(scouts) > _SCOUTS_LOST and snr_db < _RANGE_DB[1]:
        snr_db += 2 * _STEP_DB
        scouts = lost(snr_db, scouts)

    snr_db -= _STEP_DB
    left = lost(snr_db, range(frames))
    while len(left) < _MARGIN * share * frames and snr_db > _RANGE_DB[0]:
        snr_db -= 2 * _STEP_DB
        left = lost(snr_db, range(frames))

    found = np.full(frames, -np.inf)
    while len(left) > share * frames / _MARGIN and snr_db < _RANGE_DB[1]:
        snr_db += _STEP_DB
        found[list(left)] = snr_db
        left = lost(snr_db, left)
    found[list(left)] = np.inf
    return found


def needed(found: Doubles, share: float) -> float:
    """The SNR at which `share` of the frames with these `thresholds` are lost; inf if none was."""
    steps = np.unique(found[np.isfinite(found)])
    if not len(steps):
        return float(found.max())
    snrs = np.arange(steps[0] - _STEP_DB, steps[-1] + _STEP_DB / 2, _STEP_DB)
    losses = np.mean(found > snrs[:, None], axis=1)
    if losses[-1] > share:
        return np.inf
    after = max(int(np.argmax(losses <= share)), 1)
    around = [after, after - 1]
    return float(np.interp(share, losses[around], snrs[around]))


def lead(ours: Doubles, theirs: Doubles, share: float) -> tuple[float, float, float]:
    """How much less SNR `ours` needs, and a 95% bootstrap interval. Both met the same channels."""
    picks = np.random.default_rng(0).integers(len(ours), size=(_RESAMPLES, len(ours)))
    leads = np.array([needed(theirs[pick], share) - needed(ours[pick], share) for pick in picks])
    low, high = np.sort(leads)[[_RESAMPLES // 40, -1 - _RESAMPLES // 40]]
    return needed(theirs, share) - needed(ours, share), low, high
