"""Channel models: what is drawn for each frame."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..arrays import Array, Samples
from ..config import Config
from ..ignored import Ignored
from ..shapes import batch_of, one_state_each
from .paths import MAX_DELAY, MAX_PATHS, SINC_REACH, ChannelState, channel_state
from .profiles import PROFILES, doppler_hz
from .state import State, checked_state
from .stream import propagate

SINUSOIDS = 16
_CAUSAL = SINC_REACH - 1  # A shorter fractional delay would need samples that have not come yet.
_LINE_OF_SIGHT_DOPPLER = 0.7  # of the largest shift, as TR 38.901 sets it
_OF_THE_RANDOM_MODEL = "paths max_delay max_doppler fractional_doppler fractional_delay unit_gain"
_UNSCALABLE = [name for name, table in PROFILES.items() if not table.scalable]


@dataclass(frozen=True)
class Channel:
    """Which paths a channel has: a `profile`, listed `gains`, or else the paper's random model.

    A channel with a fractional delay under 7 samples delays all its paths by up to 7 more, so that
    its interpolator is causal. The state that it reports includes this.

    Args:
        paths: number of equal-power Rayleigh paths, drawn anew for each frame.
        max_delay: their delays are uniform from 0 to this, in samples.
        max_doppler: their largest Doppler shift, in bins.
        fractional_doppler: draw max_doppler·cos θ (Jakes) instead of whole bins.
        fractional_delay: draw delays between samples too.
        unit_gain: scale each draw to Σ|h|² = 1.
        gains, delays, dopplers: listed paths, in the units of `ChannelState`.
        profile: "EPA", "EVA", "ETU" or "TDL-A" to "TDL-E", with fading that runs on across frames.
        sample_rate, carrier: in Hz, for a profile.
        speed_kmh: for a profile.
        delay_spread: RMS, in seconds, for a TDL profile.
    """

    paths: int = 4
    max_delay: int = 10
    max_doppler: float = 6
    fractional_doppler: bool = False
    fractional_delay: bool = False
    unit_gain: bool = False
    gains: Sequence[complex] | None = None
    delays: Sequence[float] | None = None
    dopplers: Sequence[float] | None = None
    profile: str | None = None
    sample_rate: float = 960e3
    carrier: float = 4e9
    speed_kmh: float = 120
    delay_spread: float = 300e-9

    ignores = (
        Ignored(_OF_THE_RANDOM_MODEL, "with a profile", lambda s: s.profile is not None),
        Ignored(_OF_THE_RANDOM_MODEL, "with listed paths", lambda s: s.gains is not None),
        Ignored(
            "sample_rate carrier speed_kmh delay_spread",
            "without a profile",
            lambda s: s.profile is None,
        ),
        Ignored(
            "delay_spread",
            "except by the TDL profiles",
            lambda s: str(s.profile).upper() in _UNSCALABLE,
        ),
    )

    def __post_init__(self) -> None:
        if self.profile is not None:
            if self.listed:
                raise ValueError("give either a profile or listed paths, not both")
            object.__setattr__(self, "profile", checks.choice("profile", self.profile, PROFILES))
            for name in "sample_rate", "carrier", "delay_spread":
                checks.positive(name, getattr(self, name))
            shift = doppler_hz(self.carrier, checks.number("speed_kmh", self.speed_kmh, 0))
            if shift > self.sample_rate / 2:
                raise ValueError(f"a Doppler shift of {shift:.0f} Hz aliases: raise sample_rate")
            checks.number("the last tap's delay in samples", self.tap_delays().max(), 0, MAX_DELAY)
        elif self.listed:
            self.listed_paths()
        else:
            object.__setattr__(self, "paths", checks.whole("paths", self.paths, 1, MAX_PATHS))
            longest = checks.whole("max_delay", self.max_delay, 0, MAX_DELAY - _CAUSAL)
            object.__setattr__(self, "max_delay", longest)
            checks.number("max_doppler", self.max_doppler, 0, 1 << 20)
            if not self.fractional and self.paths > self.cells:
                raise ValueError(
                    f"{self.paths} paths do not fit in {self.cells} distinct delay-Doppler cells: "
                    "raise max_delay or max_doppler"
                )

    @property
    def listed(self) -> bool:
        """Whether the user gave the paths."""
        return not (self.gains is None and self.delays is None and self.dopplers is None)

    @property
    def random(self) -> bool:
        """Whether this is the paper's model."""
        return self.profile is None and not self.listed

    @property
    def fractional(self) -> bool:
        """Whether the random model leaves the grid."""
        return self.fractional_doppler or self.fractional_delay

    @property
    def cells(self) -> int:
        """Grid cells that the random model can draw."""
        return (self.max_delay + 1) * (2 * int(self.max_doppler) + 1)

    def listed_paths(self) -> ChannelState:
        """The user's paths. Delays and Dopplers that were left out are zero."""
        if self.gains is None:
            raise ValueError("listed paths need gains as well as delays and dopplers")
        zeros = np.zeros(np.size(self.gains))
        state = channel_state(
            self.gains, *(zeros if x is None else x for x in (self.delays, self.dopplers))
        )
        earliest = state.delays[state.delays % 1 != 0].min(initial=_CAUSAL)
        return state._replace(delays=state.delays + math.ceil(_CAUSAL - earliest))

    def tap_delays(self) -> Array:
        """The profile's delays in samples."""
        table = PROFILES[str(self.profile)]
        unit = self.delay_spread if table.scalable else 1e-9
        return np.array(table.delays) * unit * self.sample_rate + _CAUSAL

    def apply(
        self,
        cfg: Config,
        samples: ArrayLike,
        ebn0_db: float = 10,
        seed: int | np.random.Generator | None = None,
        noise_var: float | None = None,
        states: Sequence[State] | State | None = None,
    ) -> tuple[Samples, list[Any]]:
        """Send frames end to end through the channel, and add noise.

        With the same number as its seed, the block `multipath_channel` gives the same samples.

        Args:
            cfg: the frame.
            samples: (frames, cfg.samples), or one frame alone.
            ebn0_db: Eb/N0 at unit symbol energy; infinity gives no noise.
            seed: a number or a NumPy generator. None gives new paths and noise at every call.
            noise_var: E|z|², instead of `ebn0_db`.
            states: each frame's paths or taps, to use instead of drawing any.

        Returns:
            The samples in the same shape, and a list with each frame's state.
        """
        checks.instance("cfg", cfg, Config)
        sent = batch_of("samples", samples, cfg.samples, "cfg.samples")
        if noise_var is None:
            noise_var = noise_var_at(ebn0_db, cfg)
        paths, noise = generators(seed)
        if states is None:
            fading = Fading(self, cfg, paths)
            states = [next(fading) for _ in sent]
        else:
            states = [checked_state(state) for state in one_state_each(states, len(sent))]
        noise_var = checks.number("noise_var", noise_var, 0)
        received, met = propagate(cfg, sent, states, noise_var, noise)
        return received.reshape(np.shape(samples)), met

    def draw(self, rng: np.random.Generator, cfg: Config | None = None) -> ChannelState:
        """One frame's paths, independent of any other frame's.

        Args:
            rng: a NumPy generator.
            cfg: the frame, in whose bins a profile's Doppler shifts are given.
        """
        if not isinstance(rng, np.random.Generator | np.random.RandomState):
            raise TypeError(f"rng must be a generator from np.random.default_rng, not {rng!r}")
        if self.random:
            return self._random_paths(rng)
        if cfg is None and self.profile is not None:
            warnings.warn(
                f"the Doppler shifts of {self.profile} are in bins of the default 64 × 32 grid: "
                "give draw your cfg",
                stacklevel=2,
            )
        return next(Fading(self, cfg or Config(), rng))

    def _random_paths(self, rng: np.random.Generator) -> ChannelState:
        gains = rng.standard_normal(2 * self.paths).view(np.complex128)
        gains /= np.linalg.norm(gains) if self.unit_gain else math.sqrt(2 * self.paths)
        cells = rng.choice(self.cells, self.paths, replace=self.paths > self.cells)
        dopplers, delays = np.divmod(cells.astype(float), self.max_delay + 1)
        dopplers -= int(self.max_doppler)
        if self.fractional_doppler:
            dopplers = self.max_doppler * np.cos(rng.uniform(-np.pi, np.pi, self.paths))
        if self.fractional_delay:
            delays = rng.uniform(0, self.max_delay, self.paths) + _CAUSAL
        return ChannelState(gains, delays, dopplers)


def noise_var_at(ebn0_db: float, cfg: Config | None) -> float:
    """E|z|² at this Eb/N0, which may be infinite. With no frame it is the SNR at unit power."""
    if ebn0_db != np.inf:
        checks.number("ebn0_db", ebn0_db, -100, 1000)
    return cfg.noise_var(ebn0_db) if cfg else 10 ** (-ebn0_db / 10)


def generators(
    seed: int | np.random.Generator | None,
) -> tuple[np.random.Generator, np.random.Generator]:
    """The sources of a channel's paths and of its noise."""
    if isinstance(seed, np.random.Generator):
        return seed, seed
    entropy = None if seed is None else checks.whole("seed", seed)
    paths, noise = map(np.random.default_rng, np.random.SeedSequence(entropy).spawn(2))
    return paths, noise


class Fading:
    """One run of a `Channel`: `next()` gives each frame's paths.

    Without a `Config`, the stream is cut into pieces that only this class knows of, and Doppler
    shifts are in cycles a sample.
    """

    def __init__(self, channel: Channel, cfg: Config | None, rng: np.random.Generator) -> None:
        if cfg is None and channel.random:
            raise ValueError(
                "the random model is drawn for each frame: give cfg, a profile or listed paths"
            )
        self.channel, self._rng, self._framed = channel, rng, cfg is not None
        self.length, self.lead, self.bins = (
            (cfg.samples, cfg.lead, cfg.symbols) if cfg else (4096, 0, 1)
        )
        if channel.profile is not None:
            self._state = self._scatterers()
        elif channel.listed:
            self._state = channel.listed_paths()

    def set_speed(self, speed_kmh: float) -> None:
        """Change a profile's speed from the next frame on, without a jump in phase."""
        self.channel = dataclasses.replace(self.channel, speed_kmh=speed_kmh)

    def __next__(self) -> ChannelState:
        channel = self.channel
        if channel.random:
            return channel.draw(self._rng)
        if channel.listed and self._framed:
            return self._state
        gains, delays, dopplers, _ = self._state  # with the phases of the frame's first sample
        if channel.profile is not None:
            dopplers = (
                dopplers
                * doppler_hz(channel.carrier, channel.speed_kmh)
                / channel.sample_rate
                * self.bins
            )
        turn = 2j * np.pi * dopplers / self.bins
        self._state = self._state._replace(gains=gains * np.exp(turn * self.length))
        if channel.profile is not None:
            gains = gains * np.exp(turn * (self.lead + delays))
        return ChannelState(gains, delays, dopplers)

    def _scatterers(self) -> ChannelState:
        """Each tap as sinusoids evenly spaced in angle, with Doppler as a share of the largest."""
        table = PROFILES[str(self.channel.profile)]
        powers = 10 ** (np.array(table.powers_db) / 10)
        counts = np.full(len(powers), SINUSOIDS)
        shares: Array = np.cos(
            np.pi * (np.arange(SINUSOIDS) + self._rng.random((len(powers), 1))) / SINUSOIDS
        ).ravel()
        if table.line_of_sight:
            counts[0] = 1
            shares = np.append(_LINE_OF_SIGHT_DOPPLER, shares[SINUSOIDS:])
        sizes = np.repeat(np.sqrt(powers / powers.sum() / counts), counts)
        gains = sizes * np.exp(2j * np.pi * self._rng.random(len(sizes)))
        return ChannelState(gains, np.repeat(self.channel.tap_delays(), counts), shares)
