"""Finds the bursts of `Preamble` in a stream, and gives each one's frame."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Samples
from ..config import Config
from .frontend import turned_back
from .interference import without_dc
from .levels import SILENCE, energy_of
from .matched import FINE
from .preamble import Preamble
from .search import Limits, PilotSearch, Sighting
from .sounding import SEGMENT, Paths, best_frequency, best_timing, fit_paths

MAX_OFFSET = 0.125  # cycles a sample. Strong bursts are found at any offset.
_TIMING_ERROR = 8  # samples by which the search may be off, beyond the echo
_LEAST_SCORE = 16.0  # in the search. Chance passes it at times, and the paths then decide.
_LEAST_ENERGY = 32.0  # of all paths, over the samples' power: three times what chance gives one


class Burst(NamedTuple):
    """A frame that was found.

    Attributes:
        samples: (cfg.samples,) at the power that they were made with, without DC and `offset`.
        sample: where in the stream they start.
        offset: of frequency, in cycles a sample. It includes the paths' common Doppler shift.
        level_db: their power as they came, without DC, in dB from full scale.
        snr_db: of the preamble.
    """

    samples: Samples
    sample: int
    offset: float
    level_db: float
    snr_db: float


class Synchronizer:
    """Takes a stream in pieces of any size, and gives each frame as soon as its burst is in.

    With a pilot, the paths come out centred in the delays and Doppler shifts that its guard covers.
    With none, the first comes out at delay 0. The strongest has phase 0 at the end of the prefix.
    """

    def __init__(self, cfg: Config) -> None:
        self.cfg = cfg
        self._preamble = preamble = Preamble(cfg)
        length = len(preamble.samples)
        self._margin = preamble.echo + _TIMING_ERROR
        self._centre = preamble.echo // 2 if cfg.pilot else 0
        self._max_doppler = cfg.pilot_doppler / cfg.symbols if cfg.pilot else 1 / length
        # The search's frequency may be that of a path at either extreme, and a little off.
        self._max_frequency = min(2 * self._max_doppler + 1 / length, 1 / (2 * SEGMENT))
        self._search = PilotSearch(
            preamble.pattern,
            oversampling=1,
            pulses=np.ones((FINE, 1), np.float32),
            before=self._margin,
            after=preamble.lead - length + cfg.samples + self._margin,
            limits=Limits(MAX_OFFSET, least_score=_LEAST_SCORE, apart=length),
        )
        self._last = -math.inf  # where the last frame started

    def push(self, samples: Samples) -> list[Burst]:
        """Take the stream's next samples."""
        bursts = []
        for sighting in self._search.push(np.ascontiguousarray(samples, np.complex64)):
            burst = self._burst(sighting)
            # Paths far apart can each lead to the same preamble.
            if burst and burst.sample > self._last + 2 * self._margin:
                self._last = burst.sample
                bursts.append(burst)
        return bursts

    def warm_up(self) -> None:
        """Compile, or load from the cache, all that `push` will call."""
        silence = np.zeros((1, self.cfg.samples), np.complex64)
        Synchronizer(self.cfg).push(self._preamble.bursts(silence)[0])

    def _burst(self, sighting: Sighting) -> Burst | None:
        """The frame after a sighting, or None if it was no preamble."""
        cfg, preamble = self.cfg, self._preamble
        known = preamble.samples
        samples = without_dc(sighting.samples, sighting.dc, 1).samples
        offset = sighting.offset
        if sighting.mirrored:
            samples = samples.conj()
            offset = -offset
        reach = 2 * self._margin
        head = turned_back(samples[: len(known) + 2 * reach], offset, 1 + 0j)
        paths = Paths(*fit_paths(head, known, reach, self._max_frequency))
        powers = np.abs(paths.gains) ** 2
        if powers.sum() * len(known) < _LEAST_ENERGY * energy_of(head) / len(head):
            return None

        energies = powers * (len(known) / paths.noise)
        start = best_timing(powers, paths.delays, reach, preamble.echo, self._centre)
        start += preamble.lead
        shift = best_frequency(energies, paths.frequencies, self._max_doppler)
        frame = samples[start : start + cfg.samples]
        energy = energy_of(frame)
        phase = self._phase(paths, int(powers.argmax()), start, offset, shift)
        gain = cmath.rect(math.sqrt(cfg.energy / energy), -phase)
        return Burst(
            turned_back(frame, offset + shift, gain),
            sighting.symbol - self._margin + start,
            offset + shift,
            10 * math.log10(energy / cfg.samples + SILENCE),
            10 * math.log10(energies.sum() / len(known)),
        )

    def _phase(self, paths: Paths, path: int, start: int, offset: float, shift: float) -> float:
        """What to take from the phase at `start`, for a path to have none at the prefix's end."""
        middle = paths.delays[path] + (len(self._preamble.samples) - 1) / 2
        own = paths.frequencies[path] * (start + self.cfg.lead - middle)
        turns = offset * start + own - shift * self.cfg.lead
        return float(cmath.phase(paths.gains[path]) + 2 * math.pi * turns)
