"""What the link's modes carry, and at which SNR."""

from collections.abc import Iterable

import numpy as np

from ...dsp.link.link import Link
from ...dsp.link.modes import FORMAT_1, MODES, Mode
from .. import sensitivity
from ..plots import panels
from ..scenes import Multipath, Scene
from .study import Claim, Drawing, Study, crossing, in_db

_LEVEL = 0.01  # of frames lost
_SCOUTS = 30  # frames that go first. The others join when few of these are still lost:
_FEW = 0.1
_STEP_DB = 0.5
_HIGHEST_DB = 30
_CHANNELS: dict[Multipath, str] = {"four paths": "Four paths", "ETU": "ETU at 500 km/h"}
_STATED = {
    ("qpsk-1/5", "four paths"): "≤ −1.5 dB",
    ("qpsk-1/2", "four paths"): "≤ 3.8 dB",
    ("qpsk-1/2", "ETU"): "≤ 5.3 dB",
}

Curve = tuple[list[float], list[float]]  # Es/N0 in dB, and the share of frames lost


def _curve(name: str, multipath: Multipath, frames: int, seed: int, known: bool = False) -> Curve:
    """From Shannon's limit for the mode's code, up to where the loss is under `_LEVEL`.

    A frame meets the same channel and noise at each SNR, so only those that were lost are sent again.
    """
    mode = Mode(Link(), name)
    sent = min(_SCOUTS, frames)
    lost = list(range(sent))
    x: list[float] = []
    rates: list[float] = []

    def still_lost(numbers: Iterable[int], scene: Scene) -> list[int]:
        return [n for n in numbers if sensitivity.is_lost(mode, scene, [seed, n], known)]

    for db in map(float, np.arange(np.floor(mode.shannon_db), _HIGHEST_DB, _STEP_DB)):
        lost = still_lost(lost, Scene(db, multipath))
        if len(lost) <= _FEW * sent:
            lost += still_lost(range(sent, frames), Scene(db, multipath))
            sent = frames
        x.append(db)
        rates.append(len(lost) / sent)
        if rates[-1] < _LEVEL:
            break
    return x, rates


def _needed_db(curve: Curve, frames: int) -> float:
    """A point with no loss counts as half a frame lost, which errs on the safe side."""
    x, rates = curve
    return crossing(x, [max(rate, min(0.5 / frames, _LEVEL / 2)) for rate in rates], _LEVEL)


def throughput(study: Study) -> Drawing:
    """Each mode's payload rate against SNR, beside the channel's capacity."""
    figure, row = panels(*(f"{title}, with all offsets" for title in _CHANNELS.values()))
    link = Link()
    frames = study.count(150)
    names = [*MODES, FORMAT_1]
    snr_db = np.arange(-6, _HIGHEST_DB + 1)
    claims = []
    for axes, multipath in zip(row, _CHANNELS, strict=True):
        gains = sensitivity.power_gains(link, Scene(multipath=multipath), draws=100)
        capacity = np.log2(1 + 10 ** (snr_db[:, None] / 10) * gains).mean(axis=1)
        axes.plot(snr_db, capacity, "k", label="capacity")
        cases = [(name, multipath, frames, study.seed) for name in names]
        *curves, known = study.each(_curve, [*cases, ("qpsk-1/2", *cases[0][1:], True)])
        needed = {}
        for name, (x, rates) in zip(names, curves, strict=True):
            carried = Mode(link, name).bits_per_symbol * (1 - np.array(rates))
            style = {"color": "gray", "linestyle": "--"} if name == FORMAT_1 else {}
            axes.plot([*x, _HIGHEST_DB], [*carried, carried[-1]], label=name, **style)
            needed[name] = _needed_db((x, rates), frames)
            stated = _STATED.get((name, multipath), "")
            claims.append(Claim(f"{multipath}: 1% lost in {name}", stated, in_db(needed[name])))
        gap = needed["qpsk-1/2"] - _needed_db(known, frames)
        what = f"{multipath}: qpsk-1/2 over the same with channel and timing known"
        claims.append(Claim(what, "≤ 1 dB", in_db(gap)))
        axes.set(xlabel="Es/N0, dB", ylabel="payload bits a symbol", ylim=(0, 5))
    return figure, claims
