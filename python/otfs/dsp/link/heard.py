"""What a detector has met in its stream, for saying why nothing decodes."""

import math
from dataclasses import dataclass

from ..sync.interference import Removals
from ..sync.levels import SILENCE


@dataclass
class Heard(Removals):
    """Running totals. Each frame is a look, and so is each stretch of a few frames' time with none.

    Attributes:
        samples, energy: of the input that has been searched.
        frames: how many were sighted, and `far_off` how many of them beyond the link's offset.
        offset: the last one's, in cycles a symbol.
        near_misses: strong frames whose pilots repeat like the link's, but hold other symbols.
        other_M: the spacing in symbols of pilots that gave no frame, or 0 if none were seen.
    """

    samples: int = 0
    energy: float = 0.0
    frames: int = 0
    far_off: int = 0
    offset: float = 0.0
    near_misses: int = 0
    other_M: int = 0

    @property
    def level_db(self) -> float:
        """The input's mean power in dB from full scale, DC and interference included."""
        return 10 * math.log10(self.energy / max(self.samples, 1) + SILENCE)
