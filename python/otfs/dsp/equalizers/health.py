"""Whether to believe a decoded frame, judged by what its decisions leave unexplained.

The turbo loop's own figures take the channel state as true. Given a wrong one, or a stream that is
off its frames, it can be sure of bits that are half wrong.
"""

from typing import NamedTuple

import numpy as np

from ..modem import map_bits
from .operator import matched, residuals
from .tracking import Tracker
from .turbo import Equalized, TurboEqualizer

_MOST_ERRORS = 0.01  # expected in a healthy frame, which bounds its chance of being wrong
_MOST_EXCESS = 2.0  # A state whose noise is understated by more does not describe the frame.


class Health(NamedTuple):
    """One frame's. With x the decided bits encoded again, y − H·x is *unexplained*.

    Attributes:
        ok: under 0.01 errors are expected, and `unexplained_db` is under 3.
        sinr_db: of the equalized symbols, with all that is unexplained counted as noise.
        expected_errors: among the bits: by the loop, or by decoding once more with the decisions'
            interference cancelled and the unexplained as the noise, whichever gives more.
        unexplained_db: its power over the noise that the channel state gives; 0 if all is well.
    """

    ok: bool
    sinr_db: float
    expected_errors: float
    unexplained_db: float


def judge(turbo: TurboEqualizer, tracker: Tracker, result: Equalized) -> list[Health | None]:
    """The health of each frame that `turbo.follow(tracker)` gave, or None for a faulty one."""
    cfg = turbo.cfg
    healths: list[Health | None] = [None] * len(result.faults)
    sound = np.flatnonzero([fault is None for fault in result.faults])
    if not len(sound):
        return healths
    frames, _ = tracker.frames(sound)
    bits = result.bits[sound]
    decided = cfg.data_of(map_bits(cfg, bits))
    left = residuals(frames, frames.to_time(decided))
    unexplained = np.square(left.view(np.float32), dtype=np.float64).sum(axis=1) / cfg.symbols
    noise = np.maximum(unexplained, frames.noise)

    symbols = decided + frames.to_grid(matched(frames, left))
    again = turbo.decode(cfg.constellation.demap(symbols, noise[:, None]), None)
    errors = again.expected_errors + np.count_nonzero(again.bits != bits, axis=1)
    errors = np.maximum(errors, result.expected_errors[sound])
    errors = np.minimum(errors, cfg.info_bits / 2)  # what guessing gives
    sinr_db = -10 * np.log10(result.noise[sound] + noise - frames.noise)
    excess = np.maximum(unexplained / frames.noise, np.finfo(np.float32).tiny)
    ok = (errors < _MOST_ERRORS) & (excess < _MOST_EXCESS)
    for f, *fields in zip(sound, ok, sinr_db, errors, 10 * np.log10(excess), strict=True):
        healths[f] = Health(*(field.item() for field in fields))
    return healths
