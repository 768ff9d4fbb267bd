"""The decoder's half of the turbo loop, for any code or none."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from ..arrays import Array
from ..config import Config
from .bcjr import bcjr
from .interleaver import inverse, reorder
from .windowed import WindowedDecoder

_SURE = 30  # the largest LLR that goes back to the estimator


class Decoded(NamedTuple):
    """Each frame's information bits, extrinsic LLRs in the order sent, and expected bit errors."""

    bits: Array
    priors: Array
    doubt: Array


def decoder(
    cfg: Config, exact: bool, check: Callable[[Array], Any] | None
) -> Callable[[Array], Decoded]:
    """A function of the LLRs on the air, (frames, coded_bits).

    Args:
        cfg: the frame.
        exact: use the float64 BCJR instead of the windowed float32 one.
        check: true of one frame's bits only if they are right, as a CRC is. A frame whose Viterbi
            decisions pass it needs no BCJR, and has no priors.
    """
    if (code := cfg.fec) is None:
        return _uncoded

    def exactly(llrs: Array) -> Decoded:
        info, extrinsic = bcjr(code, reorder(llrs, inverse(cfg.permutation)))
        priors = reorder(np.clip(extrinsic, -_SURE, _SURE).astype(np.float32), cfg.permutation)
        return _uncoded(info)._replace(priors=priors)

    if exact or code.catastrophic:  # Such a code never forgets its state, as windows need it to.
        return exactly
    windowed = WindowedDecoder(code, cfg.permutation)

    def checked(llrs: Array) -> Decoded:
        assert check is not None
        result = Decoded(windowed.decide(llrs), np.zeros_like(llrs), np.zeros(len(llrs)))
        if wrong := [f for f, bits in enumerate(result.bits) if not check(bits)]:
            for whole, part in zip(result, windowed.decode(llrs[wrong]), strict=True):
                whole[wrong] = part
        return result

    return checked if check else lambda llrs: Decoded(*windowed.decode(llrs))


def _uncoded(llrs: Array) -> Decoded:
    """Without a code, the estimator's own extrinsic LLRs are its next priors."""
    llrs = np.clip(llrs, -_SURE, _SURE)
    return Decoded((llrs < 0).view(np.uint8), llrs, scipy.special.expit(-np.abs(llrs)).sum(axis=1))
