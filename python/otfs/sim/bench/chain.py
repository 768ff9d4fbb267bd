"""The speed of the paper's chain."""

import statistics
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio import blocks, channels, gr, trellis

from ...blocks.bridges import ArraySource
from ...blocks.channel import multipath_channel
from ...blocks.coding import conv_encoder, interleaver
from ...blocks.equalizer import turbo_equalizer
from ...blocks.modem import demodulator, mapper, modulator
from ...blocks.tags import csi_tag
from ...dsp import modem
from ...dsp.config import Config
from ..trials import Trial
from .measure import Clock, Row, megabytes, new_process, seconds_to_run

_SYMBOLS = 1 << 19  # Distinct symbols in a run, which repeats them.
_ROUNDS = 3
_CASES: dict[str, dict[str, Any]] = {
    "P=4": {},
    "P=4, fractional Doppler": {"fractional_doppler": True},
    "P=8": {"paths": 8},
    "P=4, 4 dB": {"ebn0_db": 4},
    "P=4, (171,133)": {"code": "171,133"},
    "P=4, 16-QAM": {"modulation": "16qam"},
}
_TARGETS = {
    ("ep", "P=4"): "≥ 8, goal 15",
    ("ep", "P=4, fractional Doppler"): "≥ 8, goal 15",
    **{("di-s-mmse", case): "≥ 1.5" for case in _CASES},
    ("di-s-mmse", "P=4"): "≥ 3, goal 8",
    ("di-s-mmse", "P=4, fractional Doppler"): "≥ 3",
}


def siso_seconds(frames: int = 60, clock: Clock = time.perf_counter) -> float:
    """One sum-product pass of `trellis.siso_f` over the default frame, for the coded bits alone."""
    steps, rng, tb = Config().symbols, np.random.default_rng(0), gr.top_block()
    siso = trellis.siso_f(
        trellis.fsm(1, 2, [5, 7]), steps, 0, 0, False, True, trellis.TRELLIS_SUM_PRODUCT
    )
    metrics = 5 * rng.exponential(size=frames * steps * 4)
    tb.connect(blocks.null_source(gr.sizeof_float), (siso, 0))
    tb.connect(blocks.vector_source_f(metrics.tolist()), (siso, 1))
    return seconds_to_run(siso, tb=tb, clock=clock) / frames


class Receiver:
    """A demodulator and an equalizer on recorded frames of one setting."""

    def __init__(self, algorithm: str, workers: int = 1, **settings: Any) -> None:
        trial = Trial({"ebn0_db": 10, "algorithm": algorithm} | settings)
        self.cfg = cfg = trial.cfg
        self._frames = max(_SYMBOLS // cfg.symbols, 16)
        _, symbols, states, _ = trial.received(0, self._frames)
        tags = [csi_tag(f * cfg.samples, *state) for f, state in enumerate(states)]
        self._source = blocks.vector_source_c(modem.modulate(cfg, symbols).ravel(), True, 1, tags)
        self._chain = demodulator(cfg), turbo_equalizer(cfg, algorithm, workers=workers)
        self._repeats = 1
        self._repeats = max(round(1 / (self.frame_seconds() * self._frames)), 1)

    def frame_seconds(self) -> float:
        """Wall-clock time for each frame, over about a second."""
        frames = self._frames * self._repeats
        self._source.rewind()
        head = blocks.head(gr.sizeof_gr_complex, frames * self.cfg.samples)
        return seconds_to_run(self._source, head, *self._chain) / frames


def equalizers() -> Iterator[Row]:
    """Frames finished in the time of one `siso_f` pass."""
    yield Row("trellis.siso_f, one pass", 1e3 * siso_seconds(), "ms")
    for algorithm in "ep", "di-s-mmse":
        for case, settings in _CASES.items():
            receiver = Receiver(algorithm, **settings)
            ratio = statistics.median(
                siso_seconds() / receiver.frame_seconds() for _ in range(_ROUNDS)
            )
            yield Row(
                f"{algorithm}, {case}", ratio, "× siso_f", _TARGETS.get((algorithm, case), "")
            )


def workers() -> Iterator[Row]:
    """Two workers against one."""
    for algorithm in "ep", "di-s-mmse":
        one, two = Receiver(algorithm), Receiver(algorithm, workers=2)
        ratio = statistics.median(one.frame_seconds() / two.frame_seconds() for _ in range(_ROUNDS))
        yield Row(f"{algorithm}, two workers", ratio, "× one", "≥ 1.6")


def transmit_and_channel() -> Iterator[Row]:
    """The transmit chain's rate, and the channel against `selective_fading_model`."""
    cfg, rng = Config(), np.random.default_rng(0)
    bits = rng.integers(0, 2, 100 * cfg.info_bits, np.uint8)
    chain = conv_encoder(cfg), interleaver(cfg), mapper(cfg), modulator(cfg)
    seconds = seconds_to_run(ArraySource([bits] * 200, np.uint8), *chain)
    yield Row("transmit chain", 20000 * cfg.samples / seconds / 1e6, "MS/s", "≥ 20")

    samples = modem.transmit(cfg, bits.reshape(100, -1)).ravel()
    delays, gains, dopplers = [0.0, 3.0, 7.0, 10.0], [0.5] * 4, [6, -4, 1, -6]
    theirs = channels.selective_fading_model(8, 6 / cfg.symbols, False, 0, 0, delays, gains, 11)
    reference = seconds_to_run(ArraySource([samples] * 2), theirs) / 2
    ours = multipath_channel(cfg, gains=gains, delays=delays, dopplers=dopplers)
    ratio = reference / seconds_to_run(ArraySource([samples] * 40), ours) * 40
    yield Row("channel, four paths and noise", ratio, "× selective_fading_model", "≥ 10")


def scaling() -> Iterator[Row]:
    """Time for each symbol and peak memory as the grid grows, each in a process of its own."""
    for algorithm in "ep", "di-s-mmse":
        results = []
        for M, N in (64, 32), (256, 64), (512, 128):
            with new_process() as process:
                results.append(process.submit(_cost, algorithm, M, N).result())
            yield Row(f"{algorithm}, {M}×{N}: peak memory", results[-1][1], "MB", "< 500")
        growth = results[-1][0] / results[0][0]
        yield Row(f"{algorithm}, 512×128: time a symbol", growth, "× 64×32", "≤ 2")


def _cost(algorithm: str, M: int, N: int) -> tuple[float, float]:
    # Unit gain, because a few large frames would not meet the same fades as many small ones.
    receiver = Receiver(algorithm, M=M, N=N, unit_gain=True)
    return min(receiver.frame_seconds() for _ in range(2)) / (M * N), megabytes(peak=True)
