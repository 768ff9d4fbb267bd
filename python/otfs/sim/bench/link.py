"""The speed of the link's receiver."""

import socket
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio import blocks, gr, zeromq

from ...blocks.bridges import ArraySource, pdu_callback
from ...blocks.receiver import receiver
from ...blocks.transmitter import transmitter
from ...dsp.arrays import Array
from ...dsp.link.link import Link
from .. import air, stock_ofdm
from .measure import Row, cpu_seconds, new_process

_RATE = 2e6  # samples a second, so 1 M symbols
_PACKETS, _RADIO_PACKET = 600, 2000
_ESN0_DB = 15


def receivers() -> Iterator[Row]:
    """Payload bits for each CPU second against `digital.ofdm_rx`, the cost of noise, and latency."""
    link, rng = Link(), np.random.default_rng(0)
    payloads = air.random_payloads(link, _PACKETS)
    clean = stock_ofdm.transmit(np.frombuffer(b"".join(payloads), np.uint8).reshape(_PACKETS, -1))
    source = blocks.vector_source_c(np.pad(clean.ravel(), 4000))
    seconds, packets = cpu_seconds(lambda: stock_ofdm.receive(source))
    reference = 8 * sum(map(len, packets)) / seconds
    yield Row("digital.ofdm_rx, uncoded, clean", reference / 1e6, "Mbit a CPU second")

    samples = air.over_the_air(link, payloads, air.Impairments(_ESN0_DB))
    costs = {}
    for algorithm, target in ("ep", "≥ 1, goal 3"), ("di-s-mmse", ""):
        costs[algorithm], good = _cost(link, samples, algorithm)
        rate = 8 * link.max_payload * good / costs[algorithm]
        yield Row(f"receiver, {algorithm}", rate / reference, "× ofdm_rx", target)
    noise = rng.standard_normal(2 * len(samples), np.float32).view(np.complex64)
    yield Row(
        "receiver, noise alone", _cost(link, noise, "ep")[0] / costs["ep"], "× traffic's CPU", "< 1"
    )
    for name, value in zip(
        ("median", "99th percentile"),
        np.percentile(_latencies(link, samples), [50, 99]),
        strict=True,
    ):
        yield Row(f"latency at 1 M symbols/s, {name}", 1e3 * value, "ms")


def _cost(link: Link, samples: Array, algorithm: str) -> tuple[float, int]:
    """CPU seconds, and the PDUs delivered in them."""
    tb, listener, sink = gr.top_block(), receiver(link, algorithm), blocks.message_debug()
    tb.connect(ArraySource([samples]), listener)
    tb.msg_connect(listener, "out", sink, "store")
    return cpu_seconds(tb.run)[0], sink.num_messages()


def _latencies(link: Link, samples: Array) -> list[float]:
    """Seconds from each frame's last sample, on a radio's schedule, to its PDU."""
    latencies = []

    def on_schedule() -> Iterator[Array]:
        for first in range(0, len(samples), _RADIO_PACKET):
            time.sleep(max(started + (first + _RADIO_PACKET) / _RATE - time.monotonic(), 0))
            yield samples[first : first + _RADIO_PACKET]

    def note(_: bytes, fields: dict[str, Any]) -> None:
        latencies.append(
            time.monotonic() - started - (fields["sample"] + link.frame_samples) / _RATE
        )

    tb, listener = gr.top_block(), receiver(link)
    tb.connect(ArraySource(on_schedule()), listener)
    tb.msg_connect(listener, "out", pdu_callback(note), "in")
    started = time.monotonic() + 0.1
    tb.run()
    return latencies


def real_time(seconds: float = 60) -> Iterator[Row]:
    """Two processes joined by ZeroMQ on loopback, paced at 1 M symbols a second."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    link, tb = Link(), gr.top_block()
    count, listener = int(seconds * _RATE / link.frame_samples), receiver(link, realtime=True)
    tb.connect(zeromq.pull_source(gr.sizeof_gr_complex, 1, address), listener)
    tb.start()
    try:
        with new_process() as process:
            taken = process.submit(_send, address, count).result()
        time.sleep(1)
    finally:
        tb.stop()
        tb.wait()
    yield Row("ZeroMQ: symbol rate", count * link.frame_symbols / taken / 1e6, "M/s", "1")
    yield Row("ZeroMQ: frames dropped", listener.counters.dropped, f"of {count}", "0")
    yield Row("ZeroMQ: packets lost", count - listener.counters.good, f"of {count}", "0")


def _send(address: str, count: int) -> float:
    link, tb = Link(), gr.top_block()
    sender, payloads = transmitter(link), air.random_payloads(link, count)
    pace = blocks.throttle(gr.sizeof_gr_complex, _RATE)
    tb.connect(
        sender,
        air.fast_channel(link, _ESN0_DB),
        pace,
        zeromq.push_sink(gr.sizeof_gr_complex, 1, address),
    )
    started = time.monotonic()
    tb.start()
    for payload in payloads:
        sender.send(payload)
    sender.finish()
    tb.wait()
    return time.monotonic() - started
