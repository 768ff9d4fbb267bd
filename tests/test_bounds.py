"""A short tour of the kernels, on sizes that are no multiple of the eight lanes.

`./run bounds` runs this file with every index checked, so that a stray load or store raises
IndexError. A new kernel needs a row here only if none of these reaches it.
"""

import os

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.dsp.equalizers.turbo import ALGORITHMS
from gnuradio.otfs.dsp.jit import kernel
from gnuradio.otfs.dsp.lanes import load, total
from gnuradio.otfs.sim import air
from gnuradio.otfs.sim.interference import INTERFERERS
from gnuradio.otfs.sim.scenes import Scene
from gnuradio.otfs.sim.sweep import Sweep

from support import flow, random_bits, transmit_chain

ODD = {"M": 21, "N": 7, "cp": 3, "paths": 2, "max_delay": 3, "max_doppler": 1, "unit_gain": True}
OFF_GRID = {"M": 37, "cp": 19, "fractional_delay": True, "fractional_doppler": True}
PILOT = {"N": 11, "pilot": "embedded", "pilot_delay": 3, "pilot_doppler": 1, "refine": True}
CHAINS = [
    *({"algorithm": name} for name in ALGORITHMS),
    {"algorithm": "ep", "guard": "block", "modulation": "16qam", "code": "133,171"},
    {"algorithm": "ep", "guard": "zeros", "modulation": "64qam", "exact_decoder": True},
    {"algorithm": "ep", "modulation": "bpsk", "code": None},
    {"algorithm": "ep", "puncture": "3/4", **OFF_GRID},
    {"algorithm": "di-s-mmse", "guard": "zeros", **OFF_GRID},
    {"algorithm": "di-s-mmse", **PILOT},
    {"algorithm": "ep", "guard": "block", "channel_estimator": "threshold", **PILOT},
]
LINKS = [{}, {"M": 80, "N": 11, "pilot_rows": 27, "modulation": "16qam", "samples_per_symbol": 3}]


@pytest.mark.skipif(not os.environ.get("NUMBA_BOUNDSCHECK"), reason="only under ./run bounds")
def test_indices_are_checked():
    seven = np.zeros(7, np.float32)
    with pytest.raises(IndexError):
        kernel(lambda values: total(load(values, 0)))(seven)
    with pytest.raises(IndexError):
        kernel(lambda values: values[7])(seven)


@pytest.mark.parametrize("settings", CHAINS, ids=str)
def test_the_chain(settings):
    """Without early stopping, so that every pass is made."""
    chosen = ODD | {"ebn0_db": 20, "iterations": 3, "early_stop": False} | settings
    (point,) = Sweep([chosen], frames=3).run()
    assert point.rates()["ber"] < 0.05


@pytest.mark.parametrize("settings", LINKS, ids=str)
def test_interference(settings):
    link = otfs.Link(**settings | {"modulation": "qpsk"})
    scene = Scene(30, "none", INTERFERERS["a tone, 2% of the band and bursts at once"], clock=5e-5)
    samples = scene.apply(
        link, air.transmit(link, air.random_payloads(link, 4)), np.random.default_rng(0)
    )
    samples[len(samples) // 2] = 1000
    cleaned, _ = flow(samples, otfs.interference_canceller(link))
    assert air.receive(link, samples)[0]
    assert len(cleaned) == len(samples)


def test_the_synchronizer():
    cfg = otfs.Config(M=21, N=7, cp=3)
    frames, _ = flow(
        random_bits(cfg, 20), *transmit_chain(cfg), otfs.add_preamble(cfg), otfs.synchronizer(cfg)
    )
    assert len(frames) == 20 * cfg.samples


def test_the_decoder_block():
    cfg = otfs.Config(M=21, N=7)
    bits = random_bits(cfg, 3)
    back = otfs.demodulator(cfg), otfs.demapper(cfg), otfs.deinterleaver(cfg)
    decoded, _ = flow(bits, *transmit_chain(cfg), *back, otfs.conv_decoder(cfg))
    assert np.array_equal(decoded, bits.ravel())


@pytest.mark.parametrize("settings", LINKS, ids=str)
def test_the_link(settings):
    link = otfs.Link(**settings)
    payloads = air.random_payloads(link, 4)
    packets, listener = air.receive(link, air.over_the_air(link, payloads, air.Impairments(25)))
    assert listener.error is None
    assert [data for data, _ in packets] == payloads
