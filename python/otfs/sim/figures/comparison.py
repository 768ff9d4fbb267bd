"""The link against OFDM: a competent one, and GNU Radio's stock receiver. It needs GNU Radio."""

import copy
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.signal

from ...blocks.bridges import ArraySource
from ...dsp import modem
from ...dsp.arrays import Doubles
from ...dsp.coding.decoder import decoder
from ...dsp.coding.interleaver import reorder
from ...dsp.link.link import Link
from ...dsp.link.packets import unseal
from .. import stock_ofdm
from ..plots import panels
from ..trials import LinkTrial, Settings, trial
from .study import Claim, Drawing, Study
from .thresholds import lead, needed, thresholds

_ROAD = {"profile": "EVA", "carrier": 5.9e9, "sample_rate": 2e6}
_SPEEDS = 0, 30, 120, 300, 500  # km/h
_CODES: dict[str, Settings] = {"convolutional": {}, "LDPC": {"mode": "qpsk-1/2"}}
_STYLES = {"linestyle": "--", "markerfacecolor": "white"}, {"linestyle": "-"}
_SUBCARRIERS = 20, 28, 48, 96  # 50 to 10 kHz apart
_LOSS = 0.01
_FIRST_ESN0_DB = 3  # where a search starts
_AUDITION = 4  # The spacings are tried on this many times fewer frames, at as many times the loss.
_GROUP = 100  # frames in one job
_STOCK_ESN0_DB = 40  # `ofdm_rx` needs this much to work at rest.
_UP, _DOWN = 10, 7  # At 7/10 of the sample rate, it takes as long for a packet as the link does.


class _Duel(NamedTuple):
    """The Es/N0 that each side needs, OFDM's best number of subcarriers, and `lead`'s answer."""

    otfs_db: float
    ofdm_db: float
    subcarriers: int
    lead_db: tuple[float, float, float]

    def __str__(self) -> str:
        return (
            f"OTFS {self.otfs_db:.1f} dB, OFDM {self.ofdm_db:.1f} dB with {self.subcarriers} "
            "subcarriers: a lead of {:.1f} dB ({:.1f} to {:.1f})".format(*self.lead_db)
        )


def speed(study: Study) -> Drawing:
    """The SNR that the link and a competent OFDM need against speed, and what `ofdm_rx` delivers."""
    figure, (left, right) = panels(
        "The same code, payload rate, bandwidth and energy",
        f"GNU Radio's stock OFDM receiver, at {_STOCK_ESN0_DB} dB",
        height=3.9,
    )
    claims = []
    for (name, code), style in zip(_CODES.items(), _STYLES, strict=True):
        duels = [_duel(study, _ROAD | code | {"speed_kmh": kmh}) for kmh in _SPEEDS]
        left.plot(_SPEEDS, [d.ofdm_db for d in duels], "C1s", label=f"CP-OFDM, {name}", **style)
        left.plot(_SPEEDS, [d.otfs_db for d in duels], "C0o", label=f"gr-otfs, {name}", **style)
        for kmh, duel in zip(_SPEEDS, duels, strict=True):
            claims.append(Claim(f"1% loss, {name}, EVA at {kmh} km/h", "", str(duel)))
        duel = _duel(study, _ROAD | code | {"profile": "ETU", "speed_kmh": 500})
        claims.append(Claim(f"1% loss, {name}, ETU at 500 km/h", "", str(duel)))
    left.set(xlabel="speed, km/h (EVA channel, 5.9 GHz)", ylabel="Es/N0 for 1% loss, dB")
    left.legend(fontsize=8, title="OFDM is told timing and channel statistics", title_fontsize=8)

    shares = []
    for kmh in _SPEEDS:
        cases = [(study.seed, kmh, number) for number in range(study.count(1))]
        shares.append(100 * np.mean(study.each(_stock_delivered, cases)))
        claims.append(Claim(f"delivered by `ofdm_rx` at {kmh} km/h", "", f"{shares[-1]:.0f}%"))
    right.plot(_SPEEDS, shares, "C7^-", label="ofdm_tx and ofdm_rx, convolutional")
    right.set(xlabel="speed, km/h", ylabel="packets delivered, %", ylim=(-3, 103))
    return figure, claims


def _duel(study: Study, settings: Settings) -> _Duel:
    """Both sides on the same channels, OFDM with the best of its spacings."""
    frames = study.count(200)
    ours = _thresholds(study, settings, frames, _LOSS)

    def rival(subcarriers: int, fewer: int) -> Doubles:
        ofdm = settings | {"algorithm": "ofdm", "subcarriers": subcarriers}
        return _thresholds(study, ofdm, -(-frames // fewer), _LOSS * fewer)

    best = min(_SUBCARRIERS, key=lambda count: needed(rival(count, _AUDITION), _LOSS * _AUDITION))
    theirs = rival(best, 1)
    return _Duel(needed(ours, _LOSS), needed(theirs, _LOSS), best, lead(ours, theirs, _LOSS))


def _thresholds(study: Study, settings: Settings, frames: int, share: float) -> Doubles:
    key = tuple((settings | {"seed": study.seed}).items())

    def lost(esn0_db: float, numbers: Sequence[int]) -> list[int]:
        groups = [(key, esn0_db, numbers[i : i + _GROUP]) for i in range(0, len(numbers), _GROUP)]
        return [number for group in study.each(_lost, groups) for number in group]

    return thresholds(lost, frames, share, _FIRST_ESN0_DB)


@functools.lru_cache(maxsize=4)
def _ready_trial(settings: tuple[tuple[str, Any], ...]) -> Any:
    """Making OFDM's estimator takes as long as ten frames, so a worker keeps it."""
    made = trial(dict(settings) | {"link": True, "ebn0_db": 20})
    made.check()
    return made


def _lost(
    settings: tuple[tuple[str, Any], ...], esn0_db: float, numbers: Sequence[int]
) -> list[int]:
    """Which of these batches lose their first frame."""
    own = copy.copy(_ready_trial(settings))
    own.ebn0_db = esn0_db - own.mode.esn0_db(0)
    return [number for number in numbers if own.run(number, 1).errors[0, -1]]


def _stock_delivered(seed: int, speed_kmh: float, number: int) -> float:
    """The share of a batch that `ofdm_rx` delivers, when we decode its hard decisions."""
    ebn0_db = _STOCK_ESN0_DB - Link().esn0_db(0)
    road = LinkTrial({"ebn0_db": ebn0_db, "seed": seed, "speed_kmh": speed_kmh} | _ROAD)
    link, cfg = road.link, road.cfg
    bits = road.packets(number)
    coded = np.packbits(reorder(modem.encode(cfg, bits), cfg.permutation), axis=1)
    halves = coded.reshape(2 * len(bits), -1)  # A whole packet overflows its buffers.
    sent = stock_ofdm.transmit(halves).reshape(len(bits), -1) * link.amplitude
    bursts = scipy.signal.resample_poly(sent, _UP, _DOWN, axis=1)
    spare = link.frame_samples + link.tail_samples - bursts.shape[1]
    heard, _ = road.over_the_air(number, np.pad(bursts, [(0, 0), (0, spare)]).astype(np.complex64))

    decode = decoder(cfg, False, unseal)
    good = 0
    for burst in np.pad(scipy.signal.resample_poly(heard, _DOWN, _UP, axis=1), [(0, 0), (0, 4000)]):
        packets = stock_ofdm.receive(ArraySource([burst]), before_crc=True)
        data = b"".join(packet[: halves.shape[1]] for packet in packets).ljust(coded.shape[1])
        hard = np.unpackbits(np.frombuffer(data, np.uint8), count=cfg.coded_bits)
        good += unseal(decode(3 - 6 * hard[None].astype(np.float32)).bits[0]) is not None
    return good / len(bits)
