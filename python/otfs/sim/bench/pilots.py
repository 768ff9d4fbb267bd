"""The speed of the paper's whole receive chain, from a radio's samples to bits."""

import itertools
import statistics
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...blocks.bridges import ArraySource
from ...blocks.equalizer import turbo_equalizer
from ...blocks.estimation import channel_estimator
from ...blocks.modem import demodulator
from ...blocks.preamble import synchronizer
from ...dsp import modem
from ...dsp.arrays import Samples
from ...dsp.channel.models import Channel
from ...dsp.config import Config
from ...dsp.sync.preamble import Preamble
from .chain import siso_seconds
from .measure import Clock, Row, seconds_to_run

_FRAMES = 200
_REPEATS = 3  # of those frames in a run, so that its start does not count
_ROUNDS = 3
_AMPLITUDE = 0.1  # low enough that no burst is turned down
_OFFSET = 0.004  # cycles a sample
_CLOCKS = {"× siso_f": time.perf_counter, "× siso_f, on one core": time.process_time}
_CASES: dict[str, dict[str, Any]] = {
    "P=4": {},
    "fractional Doppler": {"fractional_doppler": True},
    "and delay": {"fractional_doppler": True, "fractional_delay": True, "max_delay": 6},
}


def on_the_air(cfg: Config, channel: Channel, ebn0_db: float, frames: int) -> Samples:
    """Bursts end to end, each over a channel of its own, and all off frequency."""
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (frames, cfg.info_bits), np.uint8)
    bursts = Preamble(cfg).bursts(modem.transmit(cfg, bits), _AMPLITUDE)
    span = Config(bursts.shape[1], 1, 0, code=None)
    states = [channel.draw(rng) for _ in bursts]
    states = [s._replace(dopplers=s.dopplers * span.symbols / cfg.symbols) for s in states]
    noise_var = _AMPLITUDE**2 * cfg.noise_var(ebn0_db)
    heard, _ = channel.apply(span, bursts, seed=rng, noise_var=noise_var, states=states)
    turns = np.exp(2j * np.pi * _OFFSET * np.arange(heard.size))
    return (heard.ravel() * turns).astype(np.complex64)


def whole_chain() -> Iterator[Row]:
    """Frames finished in the time of one `siso_f` pass, at Eb/N0 = 10 dB.

    The blocks run side by side. So beside the wall clock's figure, as the equalizers have it, stands
    that for one core: the processor's time, summed over all threads.
    """
    cfg = Config(pilot="embedded")
    for case, model in _CASES.items():
        samples = on_the_air(cfg, Channel(**model), 10, _FRAMES)
        for algorithm, (unit, clock) in itertools.product(("di-s-mmse", "ep"), _CLOCKS.items()):
            ratio = statistics.median(
                _ratio(cfg, algorithm, samples, clock) for _ in range(_ROUNDS)
            )
            target = "≥ 1.5" if algorithm == "di-s-mmse" else ""
            yield Row(f"whole chain, {algorithm}, {case}", ratio, unit, target)


def _ratio(cfg: Config, algorithm: str, samples: Samples, clock: Clock) -> float:
    equalizer = turbo_equalizer(cfg, algorithm)
    chain = synchronizer(cfg), demodulator(cfg), channel_estimator(cfg), equalizer
    ours = seconds_to_run(ArraySource([samples] * _REPEATS), *chain, clock=clock)
    return siso_seconds(clock=clock) * equalizer.frame_count / ours
