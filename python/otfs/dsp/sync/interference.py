"""Removes DC, tones, narrowband signals and bursts from about a frame's worth of samples."""

import math
import threading
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..arrays import Floats, Samples
from ..jit import kernel
from ..lanes import LANES, less_bits, load, power, spread, store
from .bursts import blank_bursts
from .glance import glance
from .levels import copy_numbers, energy_of
from .notch import narrowband_part
from .spectrum import Survey, is_tonal, survey
from .tones import CHUNK, subtract_dc, subtract_tones

# A broad peak, as a multiple of the spectrum's median, may be the channel's. From the first height
# on it is notched by one who can check the result, and from the second in any case.
SUSPECT, CERTAIN = 7.0, 100.0
_CHEAP_TO_BLANK = 0.08  # of the samples. If more are loud and tonal, a notch costs less.
_FAINTEST = 1e-9  # the least share of the power that is reported
_TONE_SEARCHES = 3  # Strong tones hide weak ones.
_SETTLED = 0.002  # of the samples: with no more newly blanked or freed, the estimates stand


class Removed(NamedTuple):
    """The interference that was taken out of some samples. DC does not count.

    Attributes:
        tones: how many steady tones were subtracted.
        notched: the share of the signal's band and time that was notched out.
        blanked: the share of the samples that was blanked.
        power: the share of the input's power that went.
    """

    tones: int = 0
    notched: float = 0.0
    blanked: float = 0.0
    power: float = 0.0

    def __bool__(self) -> bool:
        return any(self)

    @property
    def db(self) -> float:
        """The power that went, over the power that was left."""
        return 10 * math.log10(max(self.power, _FAINTEST) / max(1 - self.power, _FAINTEST))

    def fields(self) -> dict[str, float]:
        """As metadata. Clean air has none."""
        if not self:
            return {}
        return {
            "interference_db": self.db,
            "tones": self.tones,
            "notched": self.notched,
            "blanked": self.blanked,
        }


@dataclass
class Removals:
    """Running totals of what was removed.

    Attributes:
        looks: stretches of samples that were examined.
        with_tones, notched, blanked: the looks that had each kind removed.
        interference_db: the strongest that was removed, over what was left.
    """

    looks: int = 0
    with_tones: int = 0
    notched: int = 0
    blanked: int = 0
    interference_db: float | None = None
    _lock: ClassVar[threading.Lock] = threading.Lock()

    def add_look(self, removed: Removed) -> None:
        """Count what one look removed. Any thread may call this."""
        with self._lock:
            self.looks += 1
            self.with_tones += removed.tones > 0
            self.notched += removed.notched > 0
            self.blanked += removed.blanked > 0
            if removed and (self.interference_db is None or removed.db > self.interference_db):
                self.interference_db = removed.db


class Cleaned(NamedTuple):
    """Samples without their interference, followed by zeros up to a multiple of 64.

    Attributes:
        keep: 1 for each sample that is there, and 0 for each that was blanked or unusable.
        dc: what was subtracted.
        doubtful: whether a broad peak was left in that may be interference.
    """

    samples: Samples
    keep: Floats
    dc: complex
    removed: Removed = Removed()
    doubtful: bool = False


def without_dc(samples: Samples, expected: complex, oversampling: int) -> Cleaned:
    """Remove only DC, which has been as `expected` of late, and what is not a number."""
    usable, present = _usable(samples)
    return Cleaned(usable, present, subtract_dc(usable, present, expected, oversampling))


class Canceller:
    """Tells interference from a linearly modulated signal, and removes it. Threads may share one.

    Args:
        oversampling: samples a symbol.
        echo: the channel's delay spread at most, in samples.
        longest_burst: in samples. Anything loud for longer is taken for the signal.
    """

    def __init__(self, oversampling: int, echo: int, longest_burst: int) -> None:
        self._signal = oversampling, echo
        self._oversampling = oversampling
        self._grain = LANES * math.ceil(4 * oversampling / LANES)
        self.longest_burst = longest_burst

    def clean(
        self, samples: Samples, dc: complex = 0j, height: float = CERTAIN, suspect: bool = True
    ) -> Cleaned:
        """Remove all interference, and DC.

        Args:
            dc: what DC has been of late.
            height: from which a broad peak in the spectrum is notched.
            suspect: if false, only what a glance suggests is looked for.
        """
        plain = without_dc(samples, dc, self._oversampling)
        samples, present = plain.samples, plain.keep
        uneven, alike = (True, True) if suspect else glance(samples, *self._signal)
        keep = self._kept(samples, present) if uneven or alike else present
        if keep is present and not alike:
            return plain
        seen = None
        if keep is present:
            seen = survey(samples, *self._signal)
            if not self._is_narrowband(samples, seen, height):
                return plain._replace(doubtful=seen.height > SUSPECT)
        elif _difference(keep, present) > _CHEAP_TO_BLANK and is_tonal(samples, *self._signal):
            keep = present
        return self._take_apart(plain, keep, dc - plain.dc, height, seen)

    def has_peaks(self, samples: Samples, dc: complex) -> bool:
        """Whether the spectrum shows what may be interference, however weak."""
        samples = without_dc(samples, dc, self._oversampling).samples
        return self._is_narrowband(samples, survey(samples, *self._signal), SUSPECT)

    def warm_up(self) -> None:
        """Compile, or load from the cache, all that `clean` will call."""
        time = np.arange(1024 * self._oversampling)
        samples = np.exp(1j * time**2.0) + 10 * np.exp(1j * time) + 10 * np.exp(1e-4j * time**2)
        samples[100] = 1000
        self.clean(samples.astype(np.complex64), suspect=False)

    def _take_apart(
        self, plain: Cleaned, keep: Floats, dc: complex, height: float, known: Survey | None
    ) -> Cleaned:
        """Bursts spoil the estimate of what is narrow, which hides bursts: each is found twice.

        Args:
            keep: the first guess at the bursts, and `known` a survey of what that keeps, if any.
            dc: what is expected to be left in `plain`.
        """
        samples, present = plain.samples, plain.keep
        narrow = None
        notched = 0.0
        for _ in range(2):
            left = _weighted(samples, keep)
            model, tones, taken, seen = self._steady_part(left, keep, dc, known)
            known = None
            if narrow is not None or self._is_narrowband(left, seen, height):
                if narrow is not None:  # Holes would splatter, so the last estimate fills them.
                    left += _weighted(narrow, present - keep)
                narrow, notched = narrowband_part(left, seen.floor, self._oversampling)
                model += narrow
            left = _weighted(samples - model, present)
            assumed, keep = keep, self._kept(left, present)
            has_holes = narrow is not None and assumed is not present
            if _difference(keep, assumed) < _SETTLED and not has_holes:
                break
        left = _weighted(left, keep)
        gone = max(1 - energy_of(left) / energy_of(samples), 0.0)
        removed = Removed(tones, notched, _difference(keep, present), 0.0)
        if removed:
            removed = removed._replace(power=gone)
        doubtful = narrow is None and seen.height > SUSPECT
        return Cleaned(left, keep, plain.dc + taken, removed, doubtful)

    def _steady_part(
        self, left: Samples, keep: Floats, dc: complex, known: Survey | None
    ) -> tuple[Samples, int, complex, Survey]:
        """Move DC and tones out of `left`.

        Returns:
            Their sum, the number of tones, the DC, and a survey of the rest.
        """
        model = np.zeros_like(left)
        taken = subtract_dc(left, keep, dc, self._oversampling)
        seen = known or survey(left, *self._signal)
        tones = 0
        for _ in range(_TONE_SEARCHES):
            found = len(seen.lines) and subtract_tones(left, keep, seen.lines, seen.floor, model)
            if not found:
                break
            tones += found
            taken += subtract_dc(left, keep, dc - taken, self._oversampling)
            seen = survey(left, *self._signal)
        model += np.complex64(taken)
        return model, tones, taken, seen

    def _is_narrowband(self, samples: Samples, seen: Survey, height: float) -> bool:
        peaks = len(seen.lines) > 0 or seen.narrow or seen.height > height
        return peaks or is_tonal(samples, *self._signal)

    def _kept(self, samples: Samples, present: Floats) -> Floats:
        """`present` less the bursts: the same array if there are none."""
        keep = present.copy()
        return keep if blank_bursts(samples, self._grain, self.longest_burst, keep) else present


@kernel
def _usable(samples: Samples) -> tuple[Samples, Floats]:
    """A copy in whole chunks, and 1 where it has a signal: numbers that are not a run of zeros."""
    length = (len(samples) + CHUNK - 1) // CHUNK * CHUNK
    copy = np.empty(length, np.complex64)
    copy[len(samples) :] = 0
    present = np.ones(length, np.float32)
    damaged = copy_numbers(samples, copy)
    for n in range(0, length, LANES):
        if less_bits(spread(0.0), power(load(copy, n))) == 0:
            store(present, n, spread(0.0))
    present[len(samples) :] = 0.0
    if damaged:
        for n in range(len(samples)):
            present[n] *= copy[n] == samples[n]
            copy[n] *= present[n]
    return copy, present


@kernel
def _weighted(samples: Samples, weights: Floats) -> Samples:
    product = np.empty_like(samples)
    for n in range(0, len(samples), LANES):
        store(product, n, load(samples, n) * load(weights, n))
    return product


@kernel
def _difference(first: Floats, second: Floats) -> float:
    """The share of the samples that one mask keeps and the other does not."""
    count = 0
    for n in range(len(first)):
        count += first[n] != second[n]
    return count / len(first)
