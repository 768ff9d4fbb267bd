"""The link in flowgraphs, impaired by GNU Radio's own blocks so that no model is shared with ours."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gnuradio import analog, blocks, channels, gr

from ..blocks.bridges import ArraySink, ArraySource, pdu_callback
from ..blocks.channel import multipath_channel
from ..blocks.receiver import receiver
from ..blocks.transmitter import transmitter
from ..dsp.arrays import Array
from ..dsp.channel.profiles import PROFILES
from ..dsp.link.link import Link
from ..dsp.link.modes import Mode
from .scenes import Scene

_REACH = 8  # samples on each side of a fractional delay
_EVA_SYMBOL_RATE = 1e6


@dataclass(frozen=True)
class Impairments:
    """What lies between two radios. Each is drawn within its range for every burst.

    Args:
        esn0_db: the mean Es/N0.
        fading: "paths" is four equal paths off the grid, over the link's whole range. "rayleigh" and
            "EVA" are `selective_fading_model` at the link's largest Doppler shift.
        frequency_offset, clock_offset: shares of the symbol rate.
        dc_db: relative to the signal.
        level_range_db: how far the level may lie under the transmitter's.
        phase_noise: its RMS in radians, with a corner at 0.1% of the sample rate.
        iq_imbalance: in dB and degrees.
        clip_db: quantize to 12 bits, with full scale this far above the RMS of I and Q.
        packets: in a burst.
    """

    esn0_db: float = 10
    fading: str = "paths"
    frequency_offset: float = 0.03
    clock_offset: float = 40e-6
    dc_db: float = -10
    level_range_db: float = 60
    phase_noise: float = 0
    iq_imbalance: tuple[float, float] | None = None
    clip_db: float | None = None
    packets: int = 10


def fast_channel(link: Link, esn0_db: float) -> multipath_channel:
    """Our own channel block, with four equal paths off the grid across the link's whole range."""
    oversampling = link.samples_per_symbol
    return multipath_channel(
        None,
        noise_var=link.noise_var(esn0_db),
        gains=[0.5, 0.5j, -0.5, 0.5],
        delays=np.array([0, 0.27, 0.61, 0.98]) * link.max_delay * oversampling,
        dopplers=np.array([0.97, -0.41, 0.23, -0.95]) * link.max_doppler / oversampling,
    )


def collect(tb: Any, last: Any) -> Array:
    """Run a flowgraph, and return the samples of its block `last`."""
    pieces: list[Array] = [np.zeros(0, np.complex64)]
    tb.connect(last, ArraySink(lambda piece: pieces.append(piece.copy())))
    tb.run()
    return np.concatenate(pieces)


def random_payloads(link: Link, count: int, seed: int = 0, mode: str | None = None) -> list[bytes]:
    """Packets that fill a frame each."""
    rng = np.random.default_rng(seed)
    length = Mode(link, mode).max_payload
    return [rng.bytes(length) for _ in range(count)]


def transmit(link: Link, payloads: Iterable[bytes], mode: str | None = None) -> Array:
    """The transmitter's samples, as one burst."""
    sender = transmitter(link, mode=mode)
    for payload in payloads:
        sender.send(payload)
    sender.finish()
    return collect(gr.top_block(), sender)


def receive(
    link: Link, samples: Array, **options: Any
) -> tuple[list[tuple[bytes, dict[str, Any]]], receiver]:
    """Each PDU's bytes and metadata, and the block that received them."""
    tb, listener = gr.top_block(), receiver(link, **options)
    packets: list[tuple[bytes, dict[str, Any]]] = []
    tb.connect(ArraySource([samples]), listener)
    tb.msg_connect(listener, "out", pdu_callback(lambda *packet: packets.append(packet)), "in")
    tb.run()
    return packets, listener


def over_the_air(
    link: Link, payloads: list[bytes], harm: Impairments, seed: int = 0, mode: str | None = None
) -> Array:
    """What a receiver gets of these packets. They go in short bursts, each over its own channel."""
    rng, firsts = np.random.default_rng(seed), range(0, len(payloads), harm.packets)
    bursts = (transmit(link, payloads[first : first + harm.packets], mode) for first in firsts)
    return np.concatenate([impair(link, np.pad(burst, 100), harm, rng) for burst in bursts])


def in_scene(
    link: Link, payloads: list[bytes], scene: Scene, seed: int = 0, mode: str | None = None
) -> Array:
    """The same, with each burst over its own draw of a scene."""
    rng = np.random.default_rng(seed)
    length = Impairments.packets
    parts = (payloads[first : first + length] for first in range(0, len(payloads), length))
    return np.concatenate([scene.apply(link, transmit(link, part, mode), rng) for part in parts])


def packet_loss(
    link: Link,
    harm: Impairments,
    count: int,
    seed: int = 0,
    mode: str | None = None,
    **options: Any,
) -> float:
    """The share of `count` packets that do not arrive."""
    payloads = random_payloads(link, count, seed, mode)
    packets, _ = receive(link, over_the_air(link, payloads, harm, seed, mode), **options)
    return len(set(payloads) - {data for data, _ in packets}) / count


def impair(link: Link, samples: Array, harm: Impairments, rng: np.random.Generator) -> Array:
    """Samples after one draw of `harm`."""
    tb, oversampling = gr.top_block(), link.samples_per_symbol
    noise = link.noise_var(harm.esn0_db) ** 0.5
    offset = rng.uniform(-1, 1) * harm.frequency_offset / oversampling
    clock = 1 + rng.uniform(-1, 1) * harm.clock_offset
    chain = [
        _fade(tb, ArraySource([samples]), link, harm.fading, rng),
        channels.channel_model(noise, offset, clock, [1], int(rng.integers(1, 2**31))),
    ]
    if harm.phase_noise:
        corner = 2 * np.pi * 1e-3
        chain.append(channels.phase_noise_gen(harm.phase_noise * (2 / corner) ** 0.5, corner))
    if harm.iq_imbalance:
        chain.append(channels.iqbal_gen(*harm.iq_imbalance, 1))
    chain.append(blocks.add_const_cc(link.amplitude * 10 ** (harm.dc_db / 20) * _turns(rng, 1)[0]))
    if harm.clip_db is not None:
        chain += [
            blocks.multiply_const_cc(2**0.5 * 10 ** (-harm.clip_db / 20) / link.amplitude),
            blocks.vector_to_stream(gr.sizeof_float, 2),
            analog.rail_ff(-1, 1),
            channels.quantizer(12),
            blocks.stream_to_vector(gr.sizeof_float, 2),
        ]
    chain.append(blocks.multiply_const_cc(10 ** (-rng.uniform(0, harm.level_range_db) / 20)))
    for before, after in itertools.pairwise(chain):
        tb.connect(before, after)
    return collect(tb, chain[-1])


def _turns(rng: np.random.Generator, count: int) -> Array:
    return np.exp(2j * np.pi * rng.random(count))


def _fade(tb: Any, source: Any, link: Link, fading: str, rng: np.random.Generator) -> Any:
    """Connect multipath to `source`, and return its last block."""
    oversampling, gains = link.samples_per_symbol, _turns(rng, 4) / 2
    delays, doppler = (
        rng.uniform(0, link.max_delay * oversampling, 4),
        link.max_doppler / oversampling,
    )
    taps = np.arange(-_REACH, link.max_delay * oversampling + _REACH)
    if fading == "paths":
        echoes = blocks.add_cc()
        for port, (gain, delay) in enumerate(zip(gains, delays, strict=True)):
            window = np.cos(np.pi / 2 * np.clip((taps - delay) / _REACH, -1, 1)) ** 2
            pulse = (gain * np.sinc(taps - delay) * window).tolist()
            tb.connect(
                source,
                channels.channel_model(0, rng.uniform(-doppler, doppler), 1, pulse),
                (echoes, port),
            )
        return echoes
    sizes = np.abs(gains)
    if fading == "EVA":
        delays = np.array(PROFILES["EVA"].delays) * 1e-9 * _EVA_SYMBOL_RATE * oversampling
        sizes = 10 ** (np.array(PROFILES["EVA"].powers_db) / 20)
    paths = (delays + _REACH).tolist(), (sizes / np.linalg.norm(sizes)).tolist()
    model = channels.selective_fading_model(
        8, doppler, False, 0, int(rng.integers(2**30)), *paths, len(taps)
    )
    tb.connect(source, model)
    return model
