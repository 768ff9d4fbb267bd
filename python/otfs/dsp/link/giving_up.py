"""When more passes over a frame would hardly ever help. Such frames would otherwise cost the most."""

import numpy as np

from ..arrays import Array, Mask
from ..coding.ldpc.code import is_ldpc
from ..equalizers.turbo import Pass
from .modes import Mode

# A convolutional code goes by the share of bits that its decoder expects to be wrong: after one pass,
_HOPELESS_BER = 0.3
# or after a later one that took less than this share off them.
_STALLED_BER = 0.03
_LEAST_PROGRESS = 0.2
_SLOW_START_BER = 0.08  # The second pass does the most, so it must at least halve this many.
_LEAST_START = 0.55

# An LDPC decoder expects many errors until just before it succeeds. So that code goes by whether the
# detector's SINR can still reach Shannon's limit.
_MOST_GAIN_DB = 2.5  # over the first pass; no frame that decoded in the end began 1.5 dB under it
_GAINS_TO_COME = 2  # Later passes add less than this many times the last one's gain.
_SINR_ERROR_DB = 0.3  # The detector may be this much better than it says.
_NEARLY_DONE_BER = 0.05  # A frame with fewer errors is kept, whatever its detector says.


def hopeless(mode: Mode, step: Pass, last_noise: Array) -> Mask:
    """Which frames to give up. `last_noise` is `step.noise` of the pass before."""
    ber = step.expected_errors / step.bits.shape[1]
    if is_ldpc(mode.config.code):
        return _under_the_limit(mode, step, last_noise) & (ber > _NEARLY_DONE_BER)
    return _errors_stay(step, ber)


def _errors_stay(step: Pass, ber: Array) -> Mask:
    if step.number == 1:
        return ber > _HOPELESS_BER
    second = step.number == 2
    many = ber > (_SLOW_START_BER if second else _STALLED_BER)
    progress = _LEAST_START if second else _LEAST_PROGRESS
    return many & (step.expected_errors > (1 - progress) * step.last_expected_errors)


def _under_the_limit(mode: Mode, step: Pass, last_noise: Array) -> Mask:
    if step.number == 1:
        best = step.noise * 10 ** (-_MOST_GAIN_DB / 10)
    else:
        best = step.noise * np.minimum(step.noise / last_noise, 1) ** _GAINS_TO_COME
        best = best * 10 ** (-_SINR_ERROR_DB / 10)
    return np.asarray(best > 10 ** (-mode.shannon_db / 10))
