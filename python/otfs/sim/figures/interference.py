"""The link under interference and with cheap oscillators."""

import numpy as np

from ...dsp.link.link import Link
from .. import air
from ..interference import INTERFERERS
from ..plots import panels
from ..scenes import Scene
from .study import Claim, Drawing, Study

_BURST = 5  # packets that share one draw of the channel and the interferer
_BURSTS = 10  # in a job
_SCENES = {name: Scene(interferer=interferer) for name, interferer in INTERFERERS.items()} | {
    "an offset of 12.5%, 50 ppm of clock, and DC at 0 dBc": Scene(
        offset=0.125, clock=50e-6, dc_db=0
    )
}


def _delivered(name: str, remove_interference: bool, seed: int) -> float:
    """The share of the packets that arrive in a scene."""
    link = Link()
    rng = np.random.default_rng(seed)
    payloads = air.random_payloads(link, _BURST * _BURSTS, seed)
    bursts = (air.transmit(link, payloads[i : i + _BURST]) for i in range(0, len(payloads), _BURST))
    samples = np.concatenate([_SCENES[name].apply(link, burst, rng) for burst in bursts])
    packets, _ = air.receive(link, samples, remove_interference=remove_interference)
    return len(set(payloads) & {data for data, _ in packets}) / len(payloads)


def interference(study: Study) -> Drawing:
    """Packets delivered under each interferer, with its removal and without."""
    figure, (axes,) = panels("Four paths, Es/N0 20 dB", height=7)
    figure.set_figwidth(9)

    def shares(remove_interference: bool, quick: int) -> list[float]:
        seeds = range(1000 * study.seed, 1000 * study.seed + study.count(quick))
        cases = [(name, remove_interference, seed) for name in _SCENES for seed in seeds]
        return list(np.reshape(study.each(_delivered, cases), (len(_SCENES), -1)).mean(axis=1))

    removed = shares(True, 8)
    left_in = shares(False, 1)
    rows = np.arange(len(_SCENES))
    axes.barh(rows - 0.2, 100 * np.array(removed), 0.4, label="by default")
    axes.barh(rows + 0.2, 100 * np.array(left_in), 0.4, label="remove_interference=False")
    axes.set_yticks(rows, list(_SCENES))
    axes.set(xlabel="packets delivered, %", ylim=(len(rows) + 1, -0.7))
    axes.legend(loc="lower right", ncol=2)
    claims = [
        Claim(f"delivered under {name}", "", f"{share:.1%} ({other:.0%} with no removal)")
        for name, share, other in zip(_SCENES, removed, left_in, strict=True)
    ]
    return figure, claims
