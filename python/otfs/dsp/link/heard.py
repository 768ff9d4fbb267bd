"""What a detector has met in its stream, for saying why nothing decodes."""

import math
import threading
from dataclasses import dataclass
from typing import ClassVar

from ..sync.interference import Removed
from ..sync.levels import SILENCE


@dataclass
class Heard:
    """Running totals.

    Attributes:
        samples, energy: of the input that has been searched.
        frames: how many were sighted, and `far_off` how many of them beyond the link's offset.
        offset: the last one's, in cycles a symbol.
        near_misses: strong frames whose pilots repeat like the link's, but hold other symbols.
        other_M: the spacing in symbols of pilots that gave no frame, or 0 if none were seen.
        looks: frames, and stretches without one, that were examined for interference.
        with_tones, notched, blanked: the looks that had each kind removed.
        interference_db: the strongest that was removed, over what was left.
    """

    samples: int = 0
    energy: float = 0.0
    frames: int = 0
    far_off: int = 0
    offset: float = 0.0
    near_misses: int = 0
    other_M: int = 0
    looks: int = 0
    with_tones: int = 0
    notched: int = 0
    blanked: int = 0
    interference_db: float | None = None
    _lock: ClassVar[threading.Lock] = threading.Lock()

    @property
    def level_db(self) -> float:
        """The input's mean power in dB from full scale, DC and interference included."""
        return 10 * math.log10(self.energy / max(self.samples, 1) + SILENCE)

    def add_look(self, removed: Removed) -> None:
        """Count what one look removed. Any thread may call this."""
        with self._lock:
            self.looks += 1
            self.with_tones += removed.tones > 0
            self.notched += removed.notched > 0
            self.blanked += removed.blanked > 0
            if removed and (self.interference_db is None or removed.db > self.interference_db):
                self.interference_db = removed.db
