"""GNU Radio's `ofdm_tx` and `ofdm_rx`, on arrays."""

import threading
from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr

from ..blocks.bridges import ArraySource
from ..dsp.arrays import Array
from .air import collect

_LENGTH = "packet_length"
_SETTINGS = {"bps_payload": 2, "scramble_bits": True}
_POLL_SECONDS = 0.02


def transmit(packets: Array) -> Array:
    """Packets of bytes (count, length) as QPSK samples (count, samples) of unit power."""
    tb, sender = gr.top_block(), digital.ofdm_tx(**_SETTINGS)
    tagger = blocks.stream_to_tagged_stream(1, 1, packets.shape[1], _LENGTH)
    tb.connect(ArraySource([packets.ravel()], np.uint8), tagger, sender)
    samples = collect(tb, sender).reshape(len(packets), -1)
    return samples / samples.std()


def receive(source: Any, before_crc: bool = False) -> list[bytes]:
    """The packets in a source block's samples. `before_crc` gives damaged ones too, CRC included."""
    level = gr.logging().default_level()
    gr.logging().set_default_level(gr.log_levels.warn)  # It logs every damaged header.
    tb, listener, sink = (
        gr.top_block(),
        digital.ofdm_rx(**_SETTINGS),
        blocks.tsb_vector_sink_b(1, _LENGTH),
    )
    gr.logging().set_default_level(level)
    tb.connect(source, listener, blocks.null_sink(1) if before_crc else sink)
    if before_crc:
        listener.connect(listener.payload_descrambler, sink)

    # The receiver's message loop can keep `wait` from returning, so run until it falls idle.
    tb.start()
    waiter = threading.Thread(target=tb.wait)
    waiter.start()
    seen, idle = None, 0
    while waiter.is_alive() and idle < 15:
        waiter.join(_POLL_SECONDS)
        now = source.nitems_written(0), listener.payload_descrambler.nitems_written(0)
        seen, idle = now, idle + 1 if now == seen else 0
    tb.stop()
    waiter.join()
    return [bytes(packet) for packet in sink.data()]
