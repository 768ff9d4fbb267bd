"""Frames of one mode through a `Scene`, for the receiver or for one that is told the channel."""

import dataclasses
import functools

import numpy as np

from ..dsp.arrays import Bits, Doubles, Samples
from ..dsp.channel.models import Fading
from ..dsp.channel.paths import ChannelState
from ..dsp.estimation.base import ChannelEstimate, ChannelEstimator, Received
from ..dsp.link.detector import Capture, FrameDetector, capture_length, margin
from ..dsp.link.equalizer import LinkEqualizer
from ..dsp.link.link import PREAMBLE, Link
from ..dsp.link.modes import Mode
from ..dsp.link.sealing import sealed
from ..dsp.link.waveform import lone_burst, root_raised_cosine
from .scenes import Scene, draw_channel

_PAUSE = 200  # samples around each burst
_OFFSET = 0.03  # of the symbol rate: the range of the frequency offset
_CLOCK = 40e-6  # and of the clock's
_DC_DB = -10
_PROBES = 256  # points in time and frequency at which a channel's capacity is taken


def burst_of(mode: Mode, seed: list[int]) -> tuple[Bits, Samples]:
    """A frame's bits and its samples."""
    payload = np.random.default_rng([*seed, 2]).bytes(mode.max_payload)
    bits = sealed(payload, mode.config.info_bits)
    return bits, lone_burst(mode.link, bits, mode)


def captures(link: Link, scene: Scene, burst: Samples, seed: list[int]) -> list[Capture]:
    """What the detector finds of a burst, under frequency offset, clock offset and DC."""
    offset, clock = np.random.default_rng([*seed, 1]).uniform(-1, 1, 2) * (_OFFSET, _CLOCK)
    scene = dataclasses.replace(scene, offset=offset, clock=clock, dc_db=_DC_DB)
    return FrameDetector(link).push(scene.apply(link, burst, np.random.default_rng(seed), _PAUSE))


def paths(link: Link, scene: Scene, seed: list[int]) -> ChannelState:
    """The channel that `captures` met, with delays in samples and shifts in cycles a sample."""
    rng = np.random.default_rng(seed)
    return next(Fading(draw_channel(link, scene.multipath, rng), None, rng))


def known_capture(
    link: Link, scene: Scene, burst: Samples, seed: list[int]
) -> tuple[Capture, ChannelState]:
    """The same burst in the same channel and noise, with no offsets and perfect timing."""
    oversampling = link.samples_per_symbol
    pulse = root_raised_cosine(oversampling, link.rolloff)
    filtered = np.convolve(scene.apply(link, burst, np.random.default_rng(seed), _PAUSE), pulse)
    gains, delays, dopplers, _ = paths(link, scene, seed)
    middle = int(delays.min() + delays.max()) // 2
    centre = _PAUSE + len(pulse) // 2 + (PREAMBLE - margin(link)) * oversampling  # as it is sent

    def symbols(timing: int) -> Samples:
        first = centre + timing + len(pulse) // 2
        return filtered[first::oversampling][: capture_length(link)].astype(np.complex64)

    timing = max(range(middle, middle + oversampling), key=lambda t: symbols(t).var())
    state = ChannelState(
        gains * np.exp(2j * np.pi * dopplers * centre) * link.amplitude * oversampling**0.5,
        (delays - timing) / oversampling,
        dopplers * oversampling * link.M * link.N,
        link.noise_var(scene.esn0_db),
    )
    scale = 1 / symbols(timing).std()
    state = state._replace(gains=state.gains * scale, noise_var=state.noise_var * scale**2)
    return Capture(symbols(timing) * scale, 0, 0.0, 1.0), state


class _Told(ChannelEstimator):
    state: ChannelState

    def estimate(self, received: Received) -> ChannelEstimate:
        return ChannelEstimate(self.state)


@functools.cache
def _equalizer(link: Link, known: bool) -> LinkEqualizer:
    return LinkEqualizer(link, channel_estimator=_Told if known else None)


def is_lost(mode: Mode, scene: Scene, seed: list[int], known: bool = False) -> bool:
    """Whether this seed's frame is lost. With `known`, the receiver is told channel and timing."""
    equalizer = _equalizer(mode.link, known)
    bits, burst = burst_of(mode, seed)
    if isinstance(equalizer.channel_estimator, _Told):
        capture, equalizer.channel_estimator.state = known_capture(mode.link, scene, burst, seed)
        found = [capture]
    else:
        found = captures(mode.link, scene, burst, seed)
    frames = filter(None, equalizer.receive(found))
    return not any(np.array_equal(frame.bits, bits) for frame in frames)


def power_gains(link: Link, scene: Scene, draws: int) -> Doubles:
    """|H|² at random times of a frame and frequencies of its band, over so many channels."""
    rng = np.random.default_rng(0)
    powers = []
    for draw in range(draws):
        gains, delays, dopplers, _ = paths(link, scene, [draw])
        times = rng.uniform(0, link.frame_samples, (_PROBES, 1))
        frequencies = rng.uniform(-0.5, 0.5, (_PROBES, 1)) / link.samples_per_symbol
        response = np.exp(2j * np.pi * (dopplers * times - delays * frequencies)) @ gains
        powers.append(np.abs(response) ** 2)
    return np.concatenate(powers)
