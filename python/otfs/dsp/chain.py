"""The paper's chain on arrays: what its blocks do, without a flowgraph."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks, modem
from .arrays import Mask, Samples
from .channel.state import State, checked_state
from .config import Config
from .equalizers.turbo import Algorithm, Equalized, Pass, TurboEqualizer
from .shapes import batch_of, frames_of, one_state_each

MAX_WORKERS = 64
_BATCH_SYMBOLS = 1 << 16  # equalized at a time, so that memory does not grow with the frames


class Modem:
    """Bits to samples, and samples back to bits. It needs no GNU Radio.

    Args:
        cfg: the frame.
        algorithm: a symbol detector's name, or a subclass of `otfs.Estimator`.
        iterations: the most turbo iterations.
        workers: threads. The result does not depend on them.
        options: the other arguments of `TurboEqualizer`, and the detector's own.

    >>> from gnuradio import otfs
    >>> modem = otfs.Modem(otfs.Config(), "ep")
    >>> bits = np.ones((3, modem.cfg.info_bits), np.uint8)
    >>> y, states = otfs.Channel().apply(modem.cfg, modem.transmit(bits), ebn0_db=20, seed=1)
    >>> np.array_equal(modem.receive(y, states).bits, bits)
    True
    """

    def __init__(
        self,
        cfg: Config,
        algorithm: Algorithm = "di-s-mmse",
        iterations: int = 5,
        workers: int = 1,
        **options: Any,
    ) -> None:
        self.turbo = TurboEqualizer(cfg, algorithm, iterations, **options)
        self.cfg = cfg
        self.workers = checks.whole("workers", workers, 1, MAX_WORKERS)

    def transmit(self, bits: ArrayLike) -> Samples:
        """Encode, interleave, map and modulate: (..., cfg.info_bits) to (..., cfg.samples)."""
        bits = frames_of("bits", bits, self.cfg.info_bits, "cfg.info_bits")
        if not modem.are_bits(bits):
            raise ValueError("bits must all be 0 or 1: unpack bytes with np.unpackbits")
        if not bits.size:
            raise ValueError("bits must hold at least one frame")
        return modem.transmit(self.cfg, bits.astype(np.uint8, copy=False))

    def receive(
        self,
        samples: ArrayLike,
        states: Sequence[State] | State | None = None,
        watch: Callable[[Pass], object] | None = None,
    ) -> Equalized:
        """Demodulate, equalize and decode.

        Args:
            samples: (frames, cfg.samples), or one frame alone.
            states: each frame's channel, as `Channel.apply` gives them. With a pilot, None has
                them estimated.
            watch: called after each turbo iteration, with the frames that were still in the loop.

        Returns:
            Each frame's `bits`, equalized `symbols` and `iterations`. For one frame alone they have no
            axis of frames. A frame that cannot be equalized gives zeros and a warning.
        """
        batch = batch_of("samples", samples, self.cfg.samples, "cfg.samples")
        if not len(batch):
            raise ValueError("samples must hold at least one frame")
        if states is not None:
            states = [checked_state(state) for state in one_state_each(states, len(batch))]
        size = min(max(_BATCH_SYMBOLS // self.cfg.symbols, 1), -(-len(batch) // self.workers))

        def equalize(first: int) -> Equalized:
            def settled(step: Pass) -> Mask:
                if watch is not None:
                    watch(step._replace(which=step.which + first))
                return self.turbo.converged(step)

            part = slice(first, first + size)
            symbols = modem.demodulate(self.cfg, batch[part])
            return self.turbo.equalize(symbols, None if states is None else states[part], settled)

        result = _joined(self._each(equalize, range(0, len(batch), size)))
        _warn_of(result.faults)
        return result if np.ndim(samples) == 2 else Equalized(*(field[0] for field in result))  # type: ignore[arg-type]

    def _each(self, job: Callable[[int], Equalized], firsts: range) -> list[Equalized]:
        if self.workers == 1:
            return [job(first) for first in firsts]
        with ThreadPoolExecutor(self.workers, "otfs") as threads:
            return list(threads.map(job, firsts))


def _joined(parts: list[Equalized]) -> Equalized:
    """The results of several batches as one."""
    whole = Equalized(*map(np.concatenate, zip(*parts, strict=True)))  # type: ignore[arg-type]
    return whole._replace(faults=[fault for part in parts for fault in part.faults])


def _warn_of(faults: list[str | None]) -> None:
    for fault in dict.fromkeys(filter(None, faults)):
        warnings.warn(
            f"{faults.count(fault)} of {len(faults)} frames give zeros, from frame "
            f"{faults.index(fault)} on: {fault}",
            stacklevel=3,
        )
