"""The link under impairments. It needs GNU Radio."""

import dataclasses
from functools import partial

import numpy as np

from ...dsp.chain import Modem
from ...dsp.channel.models import Channel
from ...dsp.channel.paths import SINC_REACH, ChannelState, channel_state
from ...dsp.link.link import Link
from .. import air
from ..air import Impairments
from ..plots import EBN0, panels
from .study import Claim, Drawing, Study, crossing, curve_through, in_db

_GROUP = 100  # packets in one job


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
