"""The decoder's half of the turbo loop, for any code or none, with a CRC or without."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array, Bits, Floats
from ..config import Config
from .base import Decoded, Decoder, Uncoded

Check = Callable[[Bits], Any]


def decoder(cfg: Config, exact: bool, check: Check | None) -> Callable[..., Decoded]:
    """`Decoder.decode` for this frame.

    Args:
        cfg: the frame.
        exact: see `Code.decoder`.
        check: true of one frame's bits only if they are right, as a CRC is.
    """
    plain = Uncoded() if cfg.fec is None else cfg.fec.decoder(cfg.permutation, exact)
    return plain.decode if check is None else functools.partial(_checked, plain, check)


def _checked(plain: Decoder, check: Check, llrs: Floats, state: Array | None = None) -> Decoded:
    """Decode and check. A frame whose quick decisions pass needs no more, and has no priors."""
    bits = plain.decide(llrs)
    if bits is None:
        decoded = plain.decode(llrs, state)
        return decoded._replace(checked=[check(frame) for frame in decoded.bits])

    checked = [check(frame) for frame in bits]
    priors = np.zeros_like(llrs)
    expected_errors = np.zeros(len(llrs))
    failed = [f for f, verdict in enumerate(checked) if not verdict]
    if failed:
        decoded = plain.decode(llrs[failed], None if state is None else state[failed])
        bits[failed] = decoded.bits
        priors[failed] = decoded.priors
        expected_errors[failed] = decoded.expected_errors
        for f in failed:
            checked[f] = check(bits[f])
        if decoded.state is not None:
            state = np.zeros((len(llrs), *decoded.state.shape[1:]), decoded.state.dtype)
            state[failed] = decoded.state
    return Decoded(bits, priors, expected_errors, state, checked)
