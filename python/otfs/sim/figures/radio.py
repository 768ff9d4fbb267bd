"""Figures of the radio link. They need GNU Radio."""

import dataclasses
from functools import partial

import numpy as np
import scipy.signal

from ...blocks.bridges import ArraySource
from ...dsp import modem
from ...dsp.chain import Modem
from ...dsp.channel.models import Channel
from ...dsp.channel.paths import SINC_REACH, ChannelState, channel_state
from ...dsp.coding.decoder import decoder
from ...dsp.coding.interleaver import reorder
from ...dsp.link.link import Link
from ...dsp.link.packets import unseal
from .. import air, stock_ofdm
from ..air import Impairments
from ..plots import EBN0, panels
from ..trials import LinkTrial
from .study import Claim, Drawing, Study, crossing, curve_through, in_db

_ROAD = {"profile": "EVA", "carrier": 5.9e9, "sample_rate": 2e6}
_UP, _DOWN = 10, 7  # At 7/10 of the sample rate, OFDM takes as long for a packet as the link does.
_GROUP = 100  # packets in one job


def _delivered(seed: int, esn0_db: float, speed_kmh: float, number: int) -> tuple[int, int, int]:
    """Packets of one batch: sent, delivered by the link, and delivered by coded OFDM."""
    ebn0_db = esn0_db - Link().esn0_db(0)
    trial = LinkTrial({"ebn0_db": ebn0_db, "seed": seed, "speed_kmh": speed_kmh} | _ROAD)
    link, cfg, bits = trial.link, trial.cfg, trial.packets(number)
    coded = np.packbits(reorder(modem.encode(cfg, bits), cfg.permutation), axis=1)
    halves = stock_ofdm.transmit(
        coded.reshape(2 * len(bits), -1)
    )  # A whole one overflows its buffers.
    bursts = scipy.signal.resample_poly(
        halves.reshape(len(bits), -1) * link.amplitude, _UP, _DOWN, axis=1
    )
    spare = link.frame_samples + link.tail_samples - bursts.shape[1]
    heard, _ = trial.over_the_air(number, np.pad(bursts, [(0, 0), (0, spare)]).astype(np.complex64))

    decode, good = decoder(cfg, False, unseal), 0
    for burst in np.pad(scipy.signal.resample_poly(heard, _DOWN, _UP, axis=1), [(0, 0), (0, 4000)]):
        packets = stock_ofdm.receive(ArraySource([burst]), before_crc=True)
        data = b"".join(packet[: coded.shape[1] // 2] for packet in packets)
        hard = np.unpackbits(
            np.frombuffer(data.ljust(coded.shape[1]), np.uint8), count=cfg.coded_bits
        )
        good += unseal(decode(3 - 6 * hard[None].astype(np.float32)).bits[0]) is not None
    return len(bits), int(np.sum(trial.run(number).errors[:, -1] == 0)), good


def speed(study: Study) -> Drawing:
    """Packets delivered against speed, beside GNU Radio's OFDM."""
    figure, (axes,) = panels(
        "EVA channel at 5.9 GHz, with the same code and payload rate", height=3.8
    )
    speeds, claims = [0, 20, 40, 60, 90, 120, 300, 500], []
    for esn0_db, style in (40, "-"), (20, "--"):  # `ofdm_rx` needs the first to work at rest.
        shares = []
        for kmh in speeds:
            cases = [(study.seed, esn0_db, kmh, number) for number in range(study.count(2))]
            sent, *delivered = np.sum(study.each(_delivered, cases), axis=0)
            shares.append(100 * np.array(delivered) / sent)
            if kmh in (0, 120, 500):
                measured = "OTFS {:.0f}%, OFDM {:.0f}%".format(*shares[-1])
                claims.append(Claim(f"delivered at {kmh} km/h, Es/N0 {esn0_db} dB", "", measured))
        ours, theirs = np.transpose(shares)
        axes.plot(speeds, ours, "C0o" + style, label=f"gr-otfs, Es/N0 {esn0_db} dB")
        axes.plot(speeds, theirs, "C1s" + style, label=f"ofdm_tx and ofdm_rx, Es/N0 {esn0_db} dB")
    axes.set(xlabel="speed, km/h", ylabel="packets delivered, %", ylim=(-3, 103))
    return figure, claims


def _loss_when_known(seed: int, ebn0_db: float, multipath: bool) -> float:
    """Packet loss of the link's code with channel and timing given: four such paths, or one."""
    link, rng = Link(), np.random.default_rng(seed)
    cfg = dataclasses.replace(link.config, cp=link.max_delay + 2 * SINC_REACH)
    bits = rng.integers(0, 2, (_GROUP, cfg.info_bits), np.uint8)
    states = [
        ChannelState(
            np.exp(2j * np.pi * rng.random(4)) / 2,
            rng.uniform(0, link.max_delay, 4) + SINC_REACH,
            rng.uniform(-1, 1, 4) * link.max_doppler * cfg.symbols,
        )
        if multipath
        else channel_state(1, 0, 0)
        for _ in bits
    ]
    right = {frame.tobytes() for frame in bits}
    told = Modem(cfg, "ep", 10, check=lambda decided: decided.tobytes() in right)
    samples, states = Channel().apply(cfg, told.transmit(bits), ebn0_db, rng, states=states)
    return float(np.mean((told.receive(samples, states).bits != bits).any(axis=1)))


def packet_loss(study: Study) -> Drawing:
    """Packet loss under GNU Radio's own impairments, beside the same code with the channel known."""
    figure, (axes,) = panels("Four paths, frequency and clock offset, DC and level, all at once")
    link = Link()

    def seeds(quick: int) -> range:
        return range(1000 * study.seed, 1000 * study.seed + study.count(quick))

    def loss(harm: Impairments, quick: int, link: Link = link) -> float:
        return float(
            np.mean(
                study.each(air.packet_loss, [(link, harm, _GROUP, seed) for seed in seeds(quick)])
            )
        )

    def known(multipath: bool, ebn0_db: float) -> float:
        return float(
            np.mean(study.each(_loss_when_known, [(seed, ebn0_db, multipath) for seed in seeds(6)]))
        )

    def unknown(ebn0_db: float) -> float:
        return loss(Impairments(link.esn0_db(ebn0_db), packets=2), 4)

    level = 0.01
    curves = {
        "otfs.receiver, all overhead counted": curve_through(level, unknown, 5),
        "the same code, channel and timing known": curve_through(level, partial(known, True), 3.5),
        "the same code in plain noise": curve_through(level, partial(known, False), 2.5),
    }
    for label, (x, rates) in curves.items():
        axes.semilogy(x, np.ma.masked_equal(rates, 0), "o-", label=label)
    axes.set(xlabel=EBN0, ylabel="packet loss")
    ours, ideal, plain = (crossing(x, rates, level) for x, rates in curves.values())
    claims = [
        Claim("Eb/N0 for 1% loss", "", in_db(ours)),
        Claim("over the same code with channel and timing known", "≤ 2.5 dB", in_db(ours - ideal)),
        Claim("over the same code in plain noise", "", in_db(ours - plain)),
    ]
    for what, harm in {
        "four paths and all offsets": Impairments(),
        "and phase noise of 5° RMS": Impairments(phase_noise=np.radians(5)),
        "and IQ imbalance of 1 dB, 5°": Impairments(iq_imbalance=(1, 5)),
        "and 12 bits clipped 4 dB over RMS": Impairments(clip_db=4),
        "`selective_fading_model`, four Rayleigh taps": Impairments(fading="rayleigh"),
        "`selective_fading_model`, EVA": Impairments(fading="EVA"),
    }.items():
        stated = "≥ 99%" if harm == Impairments() else ""
        claims.append(
            Claim(f"delivered at Es/N0 10 dB: {what}", stated, f"{1 - loss(harm, 2):.1%}")
        )
    for esn0_db in 10, 12:
        share = 1 - loss(Impairments(esn0_db), 2, Link(modulation="16qam"))
        claims.append(
            Claim(
                f"delivered at Es/N0 {esn0_db} dB: 16-QAM, four paths and all offsets",
                "",
                f"{share:.1%}",
            )
        )
    return figure, claims
