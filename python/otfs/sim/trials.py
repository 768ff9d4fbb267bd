"""One setting of the simulator: seeded batches of frames through the code that the blocks run.

A batch's random numbers depend on the seed and the batch's number alone, so every algorithm and
every Eb/N0 meets the same bits, paths and noise.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..dsp import checks, modem, plugins
from ..dsp.arrays import Array
from ..dsp.chain import Modem
from ..dsp.channel.models import Channel, Fading
from ..dsp.channel.paths import ChannelState
from ..dsp.config import Config
from ..dsp.equalizers.turbo import ALGORITHMS, Pass, TurboEqualizer
from ..dsp.ignored import Ignored
from ..dsp.link.detector import FrameDetector
from ..dsp.link.equalizer import LinkEqualizer
from ..dsp.link.link import Link
from ..dsp.link.modes import FORMAT_1, Mode
from ..dsp.link.packets import Splitter
from ..dsp.link.sealing import sealed
from ..dsp.link.waveform import lone_burst
from .estimates import squared_error
from .importance import draw_gain
from .references import REFERENCES, Ofdm, one_path

Settings = dict[str, Any]
_BATCH_SYMBOLS, _LARGEST_BATCH = 1 << 16, 20


class Batch(NamedTuple):
    """Each frame's bit errors after each iteration, (frames, iterations), and its weight.

    `channel_errors` is the squared error of the estimate that each iteration used, if there is one.
    """

    errors: Array
    weights: Array
    channel_errors: Array | None = None


def estimator_for(algorithm: Any) -> Callable[..., Any]:
    """The class that a name or "module:Class" stands for."""
    if callable(algorithm):
        return algorithm
    if plugins.is_name(algorithm):
        return plugins.load(algorithm)
    known = ALGORITHMS | REFERENCES
    return known[checks.choice("algorithm", algorithm, known)]


def build(kind: type, settings: Settings) -> Any:
    """Make a settings object from the entries that are its fields, and remove those."""
    names = [field.name for field in dataclasses.fields(kind) if field.name in settings]
    return kind(**{name: settings.pop(name) for name in names})


class Trial:
    """The paper's chain, with the channel known, or estimated if the frame has a pilot.

    Args:
        settings: `ebn0_db`, and any of `seed`, `importance`, the fields of `Config` and `Channel`,
            and the arguments of `Modem`. A `channel_estimator` of "known" gives the true channel.
    """

    def __init__(self, settings: Settings) -> None:
        rest = dict(settings)
        self.ebn0_db = checks.number("ebn0_db", rest.pop("ebn0_db"), -100, 200)
        self.seed = checks.whole("seed", rest.pop("seed", 0))
        self.channel, self.importance = build(Channel, rest), rest.pop("importance", False)
        if self.importance and (not self.channel.random or self.channel.unit_gain):
            raise ValueError(
                "importance sampling needs the random Rayleigh model: turn one of them off"
            )
        if plugins.is_name(rest.get("channel_estimator")):
            rest["channel_estimator"] = plugins.load(rest["channel_estimator"])
        self.turbo = self._make_receiver(rest)
        self.cfg = self.turbo.cfg
        self.size = min(max(_BATCH_SYMBOLS // self.cfg.symbols, 1), _LARGEST_BATCH)

    def _make_receiver(self, rest: Settings) -> TurboEqualizer:
        estimator = estimator_for(rest.pop("algorithm", "di-s-mmse"))
        self._bound = estimator is REFERENCES["mfb"]
        self.estimated = bool(rest.get("pilot"))
        if rest.get("channel_estimator") == "known":
            self.estimated = False
            del rest["channel_estimator"]
        self.estimated &= not self._bound
        self.modem = Modem(build(Config, rest), estimator, **rest)
        return self.modem.turbo

    def check(self) -> None:
        """Compile what a batch needs, and raise now what it would raise."""
        self.run(0, frames=1)

    def heard(
        self, number: int, frames: int | None = None
    ) -> tuple[Array, Array, list[ChannelState], Array]:
        """A batch's bits, received samples, channels and weights."""
        cfg, (data, paths, noise, fades) = self.cfg, self._generators(number)
        bits = data.integers(0, 2, (frames or self.size, cfg.info_bits), np.uint8)
        sent = self.modem.transmit(bits)
        noise_var = cfg.noise_var(self.ebn0_db)
        states, weights = self._draw(cfg, len(bits), noise_var, paths, fades)
        if self._bound:
            states = [one_path(state) for state in states]
        samples, states = self.channel.apply(cfg, sent, self.ebn0_db, noise, states=states)
        return bits, samples, states, weights

    def received(
        self, number: int, frames: int | None = None
    ) -> tuple[Array, Array, list[ChannelState], Array]:
        """What `heard` gives, with the samples demodulated."""
        bits, samples, states, weights = self.heard(number, frames)
        return bits, modem.demodulate(self.cfg, samples), states, weights

    def run(self, number: int, frames: int | None = None) -> Batch:
        """Simulate batch `number`, or only its first `frames`."""
        bits, samples, states, weights = self.heard(number, frames)
        errors = self._unheard(bits)
        if not self.estimated:
            self.modem.receive(samples, states, watch=lambda step: record(errors, bits, step))
            return Batch(errors, weights)
        channel_errors = np.zeros(errors.shape)

        def watch(step: Pass) -> None:
            record(errors, bits, step)
            for f, estimate in zip(step.which, step.estimates, strict=True):
                error = squared_error(self.cfg, estimate.state, states[f])
                channel_errors[f, step.number - 1 :] = error

        self.modem.receive(samples, watch=watch)
        return Batch(errors, weights, channel_errors)

    def _generators(self, number: int) -> list[np.random.Generator]:
        return [np.random.default_rng([self.seed, number, use]) for use in range(4)]

    def _unheard(self, bits: Array) -> Array:
        """The errors of frames that are never decoded, and so read as zeros."""
        return np.repeat(bits.sum(axis=1, dtype=np.int64)[:, None], self.turbo.iterations, axis=1)

    def _draw(
        self,
        grid: Config,
        count: int,
        noise_var: float,
        paths: np.random.Generator,
        fades: np.random.Generator,
    ) -> tuple[list[ChannelState], Array]:
        """Channels that are independent from frame to frame, even under a profile, and their weights."""
        states, weights = (
            [next(Fading(self.channel, grid, paths)) for _ in range(count)],
            np.ones(count),
        )
        for f, state in enumerate(states if self.importance else []):
            gain, weights[f] = draw_gain(self.cfg, self.channel.paths, noise_var, fades)
            states[f] = state._replace(gains=state.gains * gain**0.5 / np.linalg.norm(state.gains))
        return states, weights


class LinkTrial(Trial):
    """The radio link, with nothing known. Each frame is a full packet in a burst of its own.

    The settings have the fields of `Link` instead of `Config`'s, `mode`, and `frequency_offset` in
    cycles a symbol. Delays are in symbols, and Doppler shifts in bins of the link's grid.
    """

    ignores = (
        Ignored("early_stop refine", "on the link, which refines until the CRC passes"),
        Ignored(
            "modulation code puncture",
            "with a mode, which has its own",
            lambda s: s.mode not in (None, FORMAT_1),
        ),
    )

    def _make_receiver(self, rest: Settings) -> TurboEqualizer:
        self._offset = checks.number("frequency_offset", rest.pop("frequency_offset", 0), -0.5, 0.5)
        self.link = build(Link, rest)
        self.mode = Mode(self.link, rest.pop("mode", None))
        if rest.get("algorithm") in REFERENCES:
            raise ValueError(
                f"{rest['algorithm']} is a reference for a known channel, not for the link"
            )
        self.equalizer = LinkEqualizer(
            self.link, estimator_for(rest.pop("algorithm", "ep")), **rest
        )
        return self.equalizer.decoders[self.mode].turbo

    def packets(self, number: int, frames: int | None = None) -> Array:
        """A batch's information bits."""
        data = self._generators(number)[0]
        payloads = [data.bytes(self.mode.max_payload) for _ in range(frames or self.size)]
        if self.mode.format == 2:  # A transmitter's header is random, and a trial must repeat.
            return np.array([sealed(payload, self.cfg.info_bits) for payload in payloads])
        splitter = Splitter(self.link)
        return np.array([next(splitter.split(payload)) for payload in payloads])

    @property
    def noise_var(self) -> float:
        """Of a sample."""
        return self.link.noise_var(self.mode.esn0_db(self.ebn0_db))

    def paths_met(self, number: int, count: int, span: Config) -> tuple[list[ChannelState], Array]:
        """A batch's channels, in samples and in bins of `span`, and their weights."""
        link, oversampling = self.link, self.link.samples_per_symbol
        _, paths, _, fades = self._generators(number)
        esn0_db = self.mode.esn0_db(self.ebn0_db)
        states, weights = self._draw(span, count, 10 ** (-esn0_db / 10), paths, fades)
        symbols, stretch, bins = span.symbols / oversampling, 1, 1.0
        if self.channel.profile is None:
            stretch, bins = oversampling, symbols / (link.M * link.N)
        states = [
            ChannelState(gains, delays * stretch, dopplers * bins + self._offset * symbols)
            for gains, delays, dopplers, _ in states
        ]
        return states, weights

    def over_the_air(self, number: int, bursts: Array) -> tuple[Array, Array]:
        """Bursts (frames, samples) after the batch's channels and noise, and their weights."""
        link = self.link
        sent = np.pad(bursts, [(0, 0), (0, (link.max_delay + 32) * link.samples_per_symbol)])
        span = Config(sent.shape[1], 1, 0, code=None)
        states, weights = self.paths_met(number, len(sent), span)
        samples, _ = self.channel.apply(
            span, sent, seed=self._generators(number)[2], noise_var=self.noise_var, states=states
        )
        return samples, weights

    def run(self, number: int, frames: int | None = None) -> Batch:
        bits = self.packets(number, frames)
        samples, weights = self.over_the_air(
            number, np.array([lone_burst(self.link, b, self.mode) for b in bits])
        )
        errors = self._unheard(bits)
        for f, burst in enumerate(samples):
            for frame in self.equalizer.receive(FrameDetector(self.link).push(burst)[-1:]):
                if frame is None or frame.mode != self.mode:
                    continue
                for iteration, decided in enumerate(frame.decisions):
                    errors[f, iteration:] = np.count_nonzero(decided != bits[f])
        return Batch(errors, weights)


def trial(settings: Settings) -> Trial:
    """A `LinkTrial` if the setting `link` is true, else a `Trial`; or their OFDM forms."""
    from .ofdm.trials import OfdmLinkTrial, OfdmTrial  # which derive from the classes above

    rest = dict(settings)
    on_link = rest.pop("link", False)
    if estimator_for(rest.get("algorithm", "ep")) is Ofdm:
        return OfdmLinkTrial(rest) if on_link else OfdmTrial(rest)
    return LinkTrial(rest) if on_link else Trial(rest)


def run_batch(settings: Settings, number: int, frames: int) -> Batch:
    """What a worker does."""
    return trial(settings).run(number, frames)


def record(errors: Array, bits: Array, step: Pass) -> None:
    """A frame that leaves the loop keeps its errors through the later iterations."""
    wrong = np.count_nonzero(step.bits != bits[step.which], axis=1)
    errors[step.which, step.number - 1 :] = wrong[:, None]
