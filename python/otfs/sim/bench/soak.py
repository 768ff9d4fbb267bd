"""Long runs that watch memory and check every packet."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from ...blocks.bridges import ArraySource, pdu_callback
from ...blocks.channel import multipath_channel
from ...blocks.coding import conv_encoder, interleaver
from ...blocks.equalizer import turbo_equalizer
from ...blocks.meters import error_meter
from ...blocks.modem import demodulator, mapper, modulator
from ...blocks.receiver import receiver
from ...blocks.transmitter import transmitter
from ...dsp.config import Config
from ...dsp.link.link import Link
from ..air import fast_channel
from .measure import Row, megabytes

_LOSSY_ESN0_DB = 5  # where many frames need several iterations, and some fail


class _MemoryWatch(threading.Thread):
    """Reads the resident memory ten times a second, inside a `with` block."""

    def __enter__(self) -> "_MemoryWatch":
        self._readings, self._over = [megabytes()], threading.Event()
        self.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self._over.set()
        self.join()

    def run(self) -> None:
        while not self._over.wait(0.1):
            self._readings.append(megabytes())

    def row(self, name: str) -> Row:
        """Growth from the second tenth of the run to the last."""
        tenths = np.array_split(np.repeat(self._readings, 10), 10)
        growth = float(np.median(tenths[-1]) / np.median(tenths[1]) - 1)
        return Row(
            f"{name}: memory growth from {np.median(tenths[1]):.0f} MB", 100 * growth, "%", "≤ 5"
        )


def soak(frames: int = 1_000_000, packets: int = 100_000) -> Iterator[Row]:
    """The paper's chain, then the link."""
    yield from _chain(frames)
    yield from _link(packets)


def _chain(frames: int) -> Iterator[Row]:
    cfg, tb, rng = Config(), gr.top_block(), np.random.default_rng(0)
    source = ArraySource(
        (rng.integers(0, 2, cfg.info_bits, np.uint8) for _ in range(frames)), np.uint8
    )
    sender = conv_encoder(cfg), interleaver(cfg), mapper(cfg), modulator(cfg)
    meter = error_meter(cfg)
    tb.connect(
        source,
        *sender,
        multipath_channel(cfg),
        demodulator(cfg),
        turbo_equalizer(cfg, workers=2),
        (meter, 1),
    )
    tb.connect(source, meter, blocks.null_sink(gr.sizeof_float))
    with _MemoryWatch() as memory:
        tb.run()
    yield Row("chain: frames", meter.bits // cfg.info_bits, f"of {frames}", "all")
    yield Row("chain: BER at 10 dB", meter.errors / meter.bits, "")
    yield memory.row("chain")


def _link(packets: int) -> Iterator[Row]:
    link, tb, tally = Link(), gr.top_block(), [0, 0]

    def payload(number: int) -> bytes:
        rng = np.random.default_rng(number)
        return rng.bytes(int(1.2 * link.max_payload * rng.random()))

    def check(data: bytes, fields: dict[str, Any]) -> None:
        tally[data != payload(fields["sequence"])] += 1

    sender, listener = transmitter(link), receiver(link, workers=2)
    tb.connect(sender, fast_channel(link, _LOSSY_ESN0_DB), listener)
    tb.msg_connect(listener, "out", pdu_callback(check), "in")
    with _MemoryWatch() as memory:
        tb.start()
        for number in range(packets):
            sender.send(payload(number))
        sender.finish()
        tb.wait()
    yield Row(f"link: packets delivered at {_LOSSY_ESN0_DB} dB", tally[0], f"of {packets}")
    yield Row("link: wrong packets", tally[1], "", "0")
    yield memory.row("link")
