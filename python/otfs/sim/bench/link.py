"""The speed of the link's receiver."""

import functools
import socket
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import blocks, gr, zeromq

from ...blocks.bridges import ArraySource, pdu_callback
from ...blocks.channel import multipath_channel
from ...blocks.receiver import receiver
from ...blocks.transmitter import transmitter
from ...dsp.arrays import Array
from ...dsp.link.link import Link
from .. import air, stock_ofdm
from ..interference import INTERFERERS
from ..scenes import Scene
from .measure import Row, cpu_seconds, new_process, quiet

_RATE = 2e6  # samples a second, so 1 M symbols
_PACKETS = 400
_FEW_PACKETS = 100
_RADIO_PACKET = 2000  # samples
_RUNS = 3  # The quickest counts, as others only ever slow one down.
_ESN0_DB = 15
_ETU = Scene(_ESN0_DB, "ETU", offset=0.02, clock=20e-6, dc_db=-10)
_DENSE = replace(_ETU, multipath="dense")
_SWEEP_DB = (-6, -2, 1, 2, 3, 4, 5, 7, 10, 30, 40)


class _Traffic:
    """Packets on the air: through a scene, or through the link figure's four paths."""

    def __init__(
        self,
        scene: Scene | None,
        link: Link | None = None,
        mode: str | None = None,
        count: int = _PACKETS,
    ) -> None:
        self.link = link or Link()
        self._payloads = air.random_payloads(self.link, count, mode=mode)
        if scene:
            self.samples = air.in_scene(self.link, self._payloads, scene, mode=mode)
        else:
            harm = air.Impairments(_ESN0_DB)
            self.samples = air.over_the_air(self.link, self._payloads, harm, mode=mode)

    def bits_a_second(self, algorithm: str = "ep") -> float:
        """Payload that is delivered in a CPU second."""
        seconds, _, delivered = _cost(self.link, self.samples, algorithm=algorithm)
        return 8 * len(self._payloads[0]) * delivered / seconds

    def samples_a_second(self) -> float:
        """In a CPU second."""
        return len(self.samples) / _cost(self.link, self.samples)[0]


def receivers() -> Iterator[Row]:
    """Payload bits for each CPU second against `digital.ofdm_rx`."""
    reference = _stock_bits_a_second()
    yield Row("digital.ofdm_rx, uncoded, clean", reference / 1e6, "Mbit a CPU second")

    def row(name: str, traffic: _Traffic, target: str, algorithm: str = "ep") -> Row:
        return Row(name, traffic.bits_a_second(algorithm) / reference, "× ofdm_rx", target)

    for mode in None, "qpsk-1/2":
        name = mode or "format 1"
        paths = _Traffic(None, mode=mode)
        etu = _Traffic(_ETU, mode=mode)
        yield row(f"{name}, four paths", paths, "≥ 2, goal 3")
        yield row(f"{name}, ETU", etu, "≥ 1, goal 2")
        yield row(f"{name}, dense scattering", _Traffic(_DENSE, mode=mode), "≥ 0.8")
        yield row(f"{name}, di-s-mmse, four paths", paths, "", "di-s-mmse")
        yield row(f"{name}, di-s-mmse, ETU", etu, "≥ 0.4", "di-s-mmse")
    qam = _Traffic(replace(_ETU, esn0_db=22), Link(modulation="16qam"))
    yield row("format 1, 16-QAM, ETU, 22 dB", qam, "≥ 1")
    fastest = _Traffic(replace(_ETU, esn0_db=25, multipath="EVA"), mode="64qam-2/3")
    yield row("64qam-2/3, EVA, 25 dB", fastest, "≥ 3")


def worst_cases() -> Iterator[Row]:
    """Samples for each CPU second, against ETU at 15 dB."""
    for mode in None, "qpsk-1/2":
        name = mode or "format 1"
        usual = _Traffic(_ETU, mode=mode).samples_a_second()
        yield Row(f"{name}, ETU", usual / 1e6, "MS a CPU second")
        scenes = {f"{db} dB": replace(_ETU, esn0_db=db) for db in _SWEEP_DB}
        harms = {kind: replace(_ETU, interferer=harm) for kind, harm in INTERFERERS.items()}
        for what, choices in ("SNR", scenes), ("interferer", harms):
            rates = {
                kind: _Traffic(scene, mode=mode, count=_FEW_PACKETS).samples_a_second()
                for kind, scene in choices.items()
            }
            worst = min(rates, key=rates.__getitem__)
            yield Row(f"{name}, worst {what}: {worst}", rates[worst] / usual, "× that", "≥ 0.4")


def scaling() -> Iterator[Row]:
    """The cost of longer pilots and of noise alone, the gain of a second worker, and latency."""
    link = Link()
    etu = _Traffic(_ETU, count=3 * _PACKETS)
    seconds, one, _ = _cost(link, etu.samples)
    _, two, _ = _cost(link, etu.samples, workers=2)
    yield Row("two workers, ETU", one / two, "× one", "≥ 1.6")

    taps = replace(_ETU, multipath="four Jakes taps")
    long_pilots = Link(M=256, N=16, pilot_rows=3 * link.pilot_rows)
    ratio = _Traffic(taps).samples_a_second() / _Traffic(taps, long_pilots).samples_a_second()
    yield Row("three times the pilot rows", ratio, "× CPU a sample", "≤ 4")

    rng = np.random.default_rng(0)
    noise = rng.standard_normal(2 * len(etu.samples), np.float32).view(np.complex64)
    yield Row("noise alone", _cost(link, noise)[0] / seconds, "× traffic's CPU", "< 1")
    median, slow = np.percentile(_latencies(link, etu.samples), [50, 99])
    yield Row("latency at 1 M symbols/s, median", 1e3 * median, "ms")
    yield Row("latency at 1 M symbols/s, 99th percentile", 1e3 * slow, "ms")


def _stock_bits_a_second() -> float:
    payloads = np.frombuffer(b"".join(air.random_payloads(Link(), _PACKETS)), np.uint8)
    clean = np.pad(stock_ofdm.transmit(payloads.reshape(_PACKETS, -1)).ravel(), 4000)
    rates = []
    for _ in range(_RUNS):
        source = blocks.vector_source_c(clean)
        seconds, packets = cpu_seconds(functools.partial(stock_ofdm.receive, source))
        rates.append(8 * sum(map(len, packets)) / seconds)
    return max(rates)


def _cost(link: Link, samples: Array, **options: Any) -> tuple[float, float, int]:
    """CPU seconds, seconds by the clock, and the PDUs delivered in them."""
    runs = []
    for _ in range(_RUNS):
        tb = gr.top_block()
        listener = receiver(link, **options)
        sink = blocks.message_debug()
        tb.connect(ArraySource([samples]), listener)
        tb.msg_connect(listener, "out", sink, "store")
        started = time.perf_counter()
        with quiet():
            seconds, _ = cpu_seconds(tb.run)
        runs.append((seconds, time.perf_counter() - started))
    cpu, clock = np.min(runs, axis=0)
    return cpu, clock, sink.num_messages()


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
    """Two processes joined by ZeroMQ on loopback, paced at 2 MS/s, over ETU at 500 km/h."""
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
    model: dict[str, Any] = {
        "profile": "ETU",
        "sample_rate": _RATE,
        "carrier": 5.9e9,
        "speed_kmh": 500,
    }
    channel = multipath_channel(None, noise_var=link.noise_var(_ESN0_DB), **model)
    tb.connect(sender, channel, pace, zeromq.push_sink(gr.sizeof_gr_complex, 1, address))
    started = time.monotonic()
    tb.start()
    for payload in payloads:
        sender.send(payload)
    sender.finish()
    tb.wait()
    return time.monotonic() - started
