"""Channel states of either form, and the codes and estimators that users plug in."""

import numpy as np
import pmt
import pytest
from gnuradio import otfs
from gnuradio.otfs.dsp import modem
from gnuradio.otfs.dsp.channel.state import tap_state
from gnuradio.otfs.dsp.equalizers.ep import ExpectationPropagation
from gnuradio.otfs.dsp.equalizers.frames import Frames, received_frames
from gnuradio.otfs.dsp.equalizers.operator import linear_system
from gnuradio.otfs.dsp.equalizers.turbo import TurboEqualizer
from gnuradio.otfs.dsp.link.equalizer import LinkEqualizer

from support import flow, gaussian, random_bits, received

SMALL = otfs.Config(M=16, N=8, cp=10)


def as_taps(cfg, state, step=1):
    """Paths of whole delay, by the channel's equation."""
    n = np.arange(0, cfg.samples + step, step)
    delays = np.unique(state.delays)
    gains = np.zeros((len(delays), len(n)), complex)
    for h, delay, k in zip(*state[:3], strict=True):
        gains[delays == delay] += h * np.exp(2j * np.pi * k * (n - delay) / cfg.symbols)
    return tap_state(gains, delays, step, state.noise_var)


@pytest.mark.parametrize("guard", ["frame", "block", "zeros"])
def test_paths_and_their_taps_are_one_matrix(guard):
    cfg = otfs.Config(M=16, N=8, cp=10, guard=guard)
    _, symbols, (state,) = received(cfg, 30, 1, fractional_doppler=True, unit_gain=True)
    frames, _ = received_frames(cfg, symbols[[0, 0]], [state, as_taps(cfg, state)])
    paths, taps = (linear_system(frames, f)[0].toarray() / frames.noise[f] ** 0.5 for f in (0, 1))
    np.testing.assert_allclose(taps, paths, atol=1e-2)


@pytest.mark.parametrize(("step", "first"), [(5, 0), (16, -7), (16, -40), (200, -3)])
def test_taps_run_straight_between_knots_and_then_hold(step, first):
    knots = gaussian(np.random.default_rng(0), 1, 6)
    state = tap_state(knots, [0], step, 1e-3)._replace(first=first)
    frames, _ = received_frames(SMALL, np.ones((1, SMALL.symbols)), [state])
    expected = np.interp(np.arange(SMALL.symbols), first + step * np.arange(6), knots[0])
    found = linear_system(frames, 0)[0].diagonal() * np.sqrt(np.mean(np.abs(knots) ** 2))
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("algorithm", ["ep", "di-s-mmse", "lmmse", "i-mmse", "mpa", "mrc"])
def test_every_detector_does_as_well_on_taps_as_on_paths(algorithm):
    bits, symbols, states = received(SMALL, 2.5, 40, unit_gain=True, max_doppler=3)
    turbo = TurboEqualizer(SMALL, algorithm)
    paths, taps = (
        np.sum(turbo.equalize(symbols, given).bits != bits)
        for given in (states, [as_taps(SMALL, state) for state in states])
    )
    assert 0 < taps < 1.2 * paths


def test_spa_refuses_taps():
    _, symbols, (state,) = received(SMALL, 10, 1)
    with pytest.raises(ValueError, match="not as taps"):
        TurboEqualizer(SMALL, "spa").equalize(symbols, [as_taps(SMALL, state)])


def test_the_equalizer_block_reads_a_tag_of_taps():
    cfg = otfs.Config()
    bits, symbols, states = received(cfg, 15, 2, unit_gain=True)
    tags = [
        otfs.taps_tag(f * cfg.symbols, *as_taps(cfg, state, step=8)[:4])
        for f, state in enumerate(states)
    ]
    assert all(pmt.to_python(tag.key) == "otfs_csi" for tag in tags)
    assert np.array_equal(flow(symbols, otfs.turbo_equalizer(cfg), tags=tags)[0], bits.ravel())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, 1], [0, 1], 1), "shape"),
        (([[1], [1]], [1, 0], 1), "must rise"),
        (([[1]], [0.5], 1), "whole number"),
        (([[np.nan]], [0], 1), "finite"),
        (([[1]], [0], 0), "step"),
    ],
)
def test_impossible_taps_name_their_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        otfs.taps_tag(0, *arguments, noise_var=0.1)


def test_a_struct_refuses_an_array_of_other_axes():
    frames, _ = received_frames(SMALL, *received(SMALL, 10, 1)[1:])
    with pytest.raises(ValueError, match=r"samples must have the shape \(frames, M·N\)"):
        Frames(frames.samples[0], frames.layout, frames.channel)


class Counting(otfs.Code):
    """Sends each bit twice. Its state is each frame's first input, with the calls made so far."""

    def __init__(self, coded_bits):
        super().__init__(coded_bits, coded_bits // 2)
        self.states = []

    def encode(self, bits):
        return np.concatenate([bits, bits], axis=-1)

    def decode(self, llrs, state=None):
        state = np.c_[llrs[:, 0], np.ones(len(llrs))] if state is None else state + np.array([0, 1])
        self.states.append(state)
        first, second = np.split(llrs, 2, axis=1)
        return first + second, np.concatenate([second, first], axis=1), state


def test_a_decoders_state_follows_its_frame_through_the_loop():
    cfg = otfs.Config(M=16, N=8, cp=10, code=Counting)
    bits, symbols, states = received(cfg, 25, 3, unit_gain=True)
    result = TurboEqualizer(cfg, "ep").equalize(
        symbols, states, lambda step: step.which < step.number
    )
    first, second, third = cfg.fec.states
    assert np.array_equal(result.bits, bits)
    assert np.array_equal(second, first[1:] + np.array([0, 1]))
    assert np.array_equal(third, first[2:] + np.array([0, 2]))


def test_the_coding_blocks_take_a_users_code():
    cfg = otfs.Config(M=16, N=8, code=Counting)
    bits = random_bits(cfg, 2)
    coded, _ = flow(bits, otfs.conv_encoder(cfg))
    assert np.array_equal(coded, modem.encode(cfg, bits).ravel())
    assert np.array_equal(flow(1.0 - 2 * coded, otfs.conv_decoder(cfg))[0], bits.ravel())


def test_a_decoder_that_gives_the_wrong_shape_is_named():
    class Short(Counting):
        def decode(self, llrs, state=None):
            return llrs[:, :3], llrs

    with pytest.raises(ValueError, match=r"Short\.decode must give"):
        TurboEqualizer(otfs.Config(code=Short)).warm_up()


def test_a_subclass_of_ep_keeps_the_links_tuning_unless_told_otherwise():
    class Mine(ExpectationPropagation):
        def __init__(self, cfg):
            super().__init__(cfg)

    def tuning(algorithm, **options):
        detector = LinkEqualizer(otfs.Link(), algorithm, **options).turbo.estimator
        return detector.cg_tolerance, detector.first_snr_db

    assert tuning(Mine) == tuning("EP") == tuning("ep") == (0.3, 8)
    assert tuning("ep", cg_tolerance=0.03, first_snr_db=16) == (0.03, 16)
