"""From captured frames to bits: channel estimation inside the turbo loop, until the CRC passes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..arrays import Array
from ..channel.paths import raised_cosine_pulse
from ..equalizers.ep import ExpectationPropagation
from ..equalizers.frames import Frames
from ..equalizers.operator import matched, residuals
from ..equalizers.turbo import Algorithm, Pass, TurboEqualizer
from ..modem import map_bits
from .detector import PULSE_REACH, Capture, capture_length, margin
from .estimate import Paths
from .link import PREAMBLE, Link
from .packets import unseal
from .search import windows
from .waveform import build_frames, known_symbols

_PRESENT = 80.0  # A fit that gains less log-likelihood than this found no frame.
_UNEXPLAINED = 0.5  # of the power: a frame this noisy cannot be decoded as it stands
_HOPELESS = 0.2  # With this share of bits in doubt twice running, more passes will not help.


class Reception(NamedTuple):
    """One frame as received.

    Attributes:
        paths: its capture and channel.
        bits: its information bits, and `body` what `unseal` makes of them: None if the CRC failed.
        iterations: turbo iterations used.
        symbols: the last one's estimates.
    """

    paths: Paths
    bits: Array
    body: bytes | None
    iterations: int
    symbols: Array


class LinkEqualizer:
    """Estimates and equalizes captured frames. Threads may share one.

    The arguments after `link` are those of `TurboEqualizer`.
    """

    def __init__(
        self, link: Link, algorithm: Algorithm = "ep", iterations: int = 6, **options: Any
    ) -> None:
        checks.instance("link", link, Link)
        cfg = link.config
        if algorithm in ("ep", ExpectationPropagation) and cfg.code and not cfg.puncture:
            # The CRC will tell if a rough first pass was not enough.
            options = {
                "first_snr_db": 3 * cfg.constellation.bits + 2,
                "cg_tolerance": 0.3,
            } | options
        self.link, self.turbo = (
            link,
            TurboEqualizer(cfg, algorithm, iterations, check=unseal, **options),
        )
        self._pulse = raised_cosine_pulse(link.rolloff, PULSE_REACH)
        self._known = self._as_captured(known_symbols(link)[None])[0]
        # The first fit is quick, and leaves out what the modulation should not need.
        self._weakest = 10 ** -(1.4 + 0.3 * cfg.constellation.bits)

    def receive(
        self,
        captures: Sequence[Capture],
        observe: Callable[[list[Capture], Pass], None] | None = None,
    ) -> list[Reception | None]:
        """The frame in each capture, or None for a false alarm. `observe` sees each iteration."""
        fits = list(map(self._find_paths, captures))
        found = [paths for paths in fits if paths.strength > _PRESENT]
        if not found:
            return [None] * len(fits)
        bodies: list[bytes | None] = [None] * len(found)

        def settled(step: Pass) -> Array:
            """A frame is done when its CRC passes, or when it is far too noisy ever to pass."""
            if observe:
                observe([found[f].capture for f in step.which], step)
            for f, bits in zip(step.which, step.bits, strict=True):
                bodies[f] = unseal(bits)
            hopeless = np.minimum(step.doubt, step.last_doubt) > _HOPELESS * step.bits.shape[1]
            return hopeless & (step.number > 2) | [bodies[f] is not None for f in step.which]

        def refine(step: Pass, going: Array) -> Frames:
            cfg, seen = self.link.config, step.detection
            priors = step.priors[going] if cfg.code else None
            means, _ = cfg.constellation.moments(priors, seen.symbols[going], seen.noise[going])
            return self._refit([found[f] for f in step.which[going]], means)

        result = self.turbo.run(self._frames(found), settled, refine)
        frames = map(
            Reception, found, result.bits, bodies, result.iterations.tolist(), result.symbols
        )
        return [next(frames) if paths.strength > _PRESENT else None for paths in fits]

    def sharpen(self, frame: Reception) -> Array:
        """The equalized symbols, for display.

        A good frame's paths are fitted once more to its decoded symbols, whose interference is then
        cancelled. That is where further iterations would have led.
        """
        if frame.body is None:
            return frame.symbols
        sent = map_bits(self.link.config, frame.bits[None])
        frames = self._refit([frame.paths], sent)
        return (sent + frames.to_grid(matched(frames, residuals(frames, frames.to_time(sent)))))[0]

    def warm_up(self) -> None:
        """Compile, or load from the cache, all that `receive` will call."""
        self.turbo.warm_up()
        for frame in filter(None, self.receive([Capture(self._known, 0, 0.0, 1.0)])):
            self.sharpen(frame._replace(body=b""))

    def _as_captured(self, frames: Array) -> Array:
        """Frames of `frame_symbols`, cut and padded to line up with captures."""
        wide = np.pad(frames, [(0, 0), (margin(self.link), 0)])
        return np.ascontiguousarray(wide[:, PREAMBLE : PREAMBLE + capture_length(self.link)])

    def _find_paths(self, capture: Capture) -> Paths:
        """Fit the pilots. If they explain little, see whether I and Q were swapped."""
        fits = []
        for mirrored in False, True:
            fits.append(Paths(capture.mirror() if mirrored else capture))
            fits[-1].fit(windows(self.link, False), self._known, self._pulse, self._weakest)
            if fits[0].noise < _UNEXPLAINED:
                break
        return max(fits, key=lambda paths: paths.strength)

    def _refit(self, found: list[Paths], symbols: Array) -> Frames:
        """Fit each frame's paths again, with its data `symbols` as more pilots."""
        for paths, sent in zip(
            found, self._as_captured(build_frames(self.link, symbols)), strict=True
        ):
            paths.fit(windows(self.link, True), sent, self._pulse, self._weakest / 30)
        return self._frames(found)

    def _frames(self, found: list[Paths]) -> Frames:
        """The grid of each frame, timed so that no tap is early, with the pilots taken out."""
        link, size, most = self.link, self.link.M * self.link.N, max(paths.count for paths in found)
        gains = np.array([paths.gains[:most] for paths in found])
        delays = np.array([paths.delays[:most] for paths in found])
        frequencies = np.array([paths.frequencies[:most] for paths in found])
        first = np.where(gains != 0, delays, np.inf).min(axis=1, keepdims=True)
        early = np.floor(first) - PULSE_REACH + 1
        starts = (margin(link) + link.pilot_rows + early).astype(int)
        delays = np.where(gains != 0, delays - early, 0.0)
        gains *= np.exp(1j * frequencies * (starts - windows(link, False).middle + delays))
        samples = np.array(
            [
                paths.without_pilots(link, self._known, self._pulse)[at:][:size]
                for paths, at in zip(found, starts[:, 0], strict=True)
            ]
        )
        # Errors in the fit act as more noise: two parameters a path, from half of the pilot rows.
        noise = np.array(
            [paths.noise * (1 + 4 * paths.count / (link.N * link.pilot_rows)) for paths in found]
        )
        shape = link.M, link.N, link.config.M, size, link.pilot_rows, False
        return Frames(samples, gains, delays, frequencies, noise, self._pulse, *shape).normalized()
