"""The SNR at which the link's modes work."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.dsp.link.equalizer import LinkEqualizer
from gnuradio.otfs.sim import air, sensitivity
from gnuradio.otfs.sim.scenes import Scene
from gnuradio.otfs.sim.trials import trial

from support import flow

LINK = otfs.Link()


def frames_lost(name, scene, frames, known=False):
    mode = otfs.Mode(LINK, name)
    return sum(sensitivity.is_lost(mode, scene, [0, n], known) for n in range(frames))


@pytest.mark.parametrize(
    ("mode", "scene"),
    [("qpsk-1/5", Scene(-1.5)), ("qpsk-1/2", Scene(3.8)), ("qpsk-1/2", Scene(5.3, "ETU"))],
    ids=["qpsk-1/5", "four paths", "ETU"],
)
def test_about_one_frame_in_a_hundred_is_lost(mode, scene):
    assert frames_lost(mode, scene, 100) <= 3  # At a loss of 1%, more is seen once in 50 draws.


def test_a_receiver_that_is_told_the_channel_works_down_to_the_codes_limit():
    lost = [frames_lost("qpsk-1/2", Scene(esn0_db), 20, known=True) for esn0_db in (1, 3.5)]
    assert lost == [20, 0]


def test_the_simulator_counts_eb_by_the_modes_payload():
    def lost(mode, ebn0_db):
        own = trial({"link": True, "mode": mode, "ebn0_db": ebn0_db, "gains": [1]})
        return np.count_nonzero(own.run(0, 4).errors[:, -1])

    # At 5.5 dB the two have an Es/N0 of 4.0 and 8.9 dB, and the second needs 11.
    assert [lost("qpsk-1/2", 5.5), lost("16qam-3/4", 5.5), lost("16qam-3/4", 9.5)] == [0, 4, 0]


def test_the_fastest_mode_on_eva_at_120_kmh():
    payloads = air.random_payloads(LINK, 60, mode="64qam-5/6")
    road = {"profile": "EVA", "sample_rate": 2e6, "carrier": 5.9e9, "speed_kmh": 120}
    channel = otfs.multipath_channel(None, noise_var=LINK.noise_var(32), **road)
    samples, _ = flow(np.pad(air.transmit(LINK, payloads, "64qam-5/6"), 100), channel)
    assert len(air.receive(LINK, samples.astype(np.complex64))[0]) >= 59


def test_a_frame_far_too_weak_for_its_mode_takes_one_pass_and_still_names_it():
    mode = otfs.Mode(LINK, "64qam-2/3")
    _, burst = sensitivity.burst_of(mode, [0])
    (frame,) = LinkEqualizer(LINK).receive(sensitivity.captures(LINK, Scene(10), burst, [0]))
    assert (frame.mode, frame.body, frame.iterations) == (mode, None, 1)
