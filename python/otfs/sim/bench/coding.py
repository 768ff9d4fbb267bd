"""The speed of the LDPC decoder."""

import statistics
import time
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ...dsp.coding.ldpc.code import LdpcCode
from .chain import siso_seconds
from .measure import Row

_SWEEPS = 5
_ROUNDS = 5
_CALLS = 50
_FRAMES = 8  # in a call


def ldpc() -> Iterator[Row]:
    """Five sweeps over 3130 bits at rate 1/2, with rate matching undone and soft outputs made."""
    code = LdpcCode(6260, Fraction(1, 2), bits_per_symbol=2)
    # Noise never meets the checks, so no frame leaves early.
    llrs = np.random.default_rng(0).normal(0, 2, (_FRAMES, code.coded_bits)).astype(np.float32)
    code.decode(llrs)

    def frame_seconds() -> float:
        started = time.perf_counter()
        for _ in range(_CALLS):
            code.decode(llrs, sweeps=_SWEEPS)
        return (time.perf_counter() - started) / (_CALLS * _FRAMES)

    rounds = [(siso_seconds(), frame_seconds()) for _ in range(_ROUNDS)]
    ratio = statistics.median(theirs / ours for theirs, ours in rounds)
    yield Row("LDPC, five sweeps of 3130 bits", ratio, "× siso_f", "≥ 60, goal 120")
    seconds = statistics.median(ours for _, ours in rounds)
    yield Row("LDPC, five sweeps: information rate", code.info_bits / seconds / 1e6, "Mbit/s")
