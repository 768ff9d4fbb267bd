"""`add_preamble` and `synchronizer`, against channels whose every path is known."""

import time

import numpy as np
import pmt
import pytest
from gnuradio import channels, otfs
from gnuradio.otfs.dsp.sync.preamble import Preamble
from gnuradio.otfs.dsp.sync.synchronizer import Synchronizer

from support import flow, gaussian, random_bits, tag, transmit_chain

CFG = otfs.Config(pilot="embedded")
PREAMBLE = Preamble(CFG)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def frames_of(cfg, count, rng):
    size = (cfg.energy / cfg.samples) ** 0.5
    return (size * gaussian(rng, count * cfg.samples)).astype(np.complex64).reshape(count, -1)


def through(paths, samples, snr_db, rng):
    """Paths are (gain, delay in samples, frequency in cycles a sample)."""
    n = np.arange(len(samples))
    echoes = sum(g * np.roll(samples, d) * np.exp(2j * np.pi * f * n) for g, d, f in paths)
    return echoes + 0.25 * 10 ** (-snr_db / 20) * gaussian(rng, len(samples))


def test_the_preamble_is_the_documented_one():
    quarters = np.rint(np.angle(PREAMBLE.samples) * 2 / np.pi - 0.5).astype(int) % 4
    assert "".join(map(str, quarters[:16])) == "1122020313013330"
    words = PREAMBLE.samples.reshape(8, 2, 16)
    signs = np.array([1, -1, -1, 1, -1, 1, 1, -1])
    assert np.array_equal(words[:, 1], words[:, 0] * signs[:, None])


def test_bursts_are_tagged_for_a_radio_and_never_clip(rng):
    frames = frames_of(CFG, 3, rng)
    frames[1, 100] = 20
    tags = [tag(CFG.samples, pmt.intern(key), pmt.PMT_T) for key in ("tx_time", "mine", "length")]
    block = otfs.add_preamble(CFG, length_tag="length")
    out, tags = flow(frames.ravel(), block, tags=tags, chunk=999)
    bursts = out.reshape(3, -1)
    sent = bursts[:, PREAMBLE.lead :][:, : CFG.samples]
    assert np.allclose(sent[0], 0.25 * frames[0])
    assert np.allclose(sent[1], 0.999 / 20 * frames[1])
    size = bursts.shape[1]
    assert sorted((t.offset - size, str(t.key)) for t in tags if t.offset // size == 1) == [
        (0, "length"),
        (0, "tx_sob"),
        (0, "tx_time"),
        (PREAMBLE.lead, "mine"),
        (size - 1, "tx_eob"),
    ]
    assert [pmt.to_long(t.value) for t in tags if str(t.key) == "length"] == [size] * 3


def test_a_finite_flowgraph_waits_for_its_bursts_to_air(rng):
    block, start = otfs.add_preamble(CFG, sample_rate=2e6), time.monotonic()
    out, _ = flow(frames_of(CFG, 2, rng).ravel(), block)
    assert len(out) == 2 * PREAMBLE.burst_samples
    assert time.monotonic() - start > 0.5


@pytest.mark.parametrize(
    ("level", "offset", "dc"),
    [(1, 0, 0), (1e-6, 0.01, 1), (1e4, -0.125, 0), (1e-3, 0.07, 30), (1, 0.4, 0)],
)
def test_level_offset_and_dc_are_removed(level, offset, dc, rng):
    frames = frames_of(CFG, 4, rng)
    sent = np.pad(PREAMBLE.bursts(frames).ravel(), (1234, 0))
    samples = level * (through([(1j, 0, offset)], sent, 35, rng) + 0.25 * dc)
    found = Synchronizer(CFG).push(samples)
    early = CFG.pilot_delay // 2
    starts = 1234 + PREAMBLE.lead + PREAMBLE.burst_samples * np.arange(4)
    assert [burst.sample for burst in found] == list(starts - early)
    for burst, frame in zip(found, frames, strict=True):
        assert np.mean(np.abs(burst.samples[early:] - frame[:-early]) ** 2) < 0.005
        assert burst.offset == pytest.approx(offset, abs=0.02 / CFG.symbols)
        assert burst.level_db == pytest.approx(20 * np.log10(level * 0.25 * frame.std()), abs=0.2)
        assert burst.snr_db == pytest.approx(35, abs=3)


@pytest.mark.parametrize(("count", "snr_db", "most"), [(2, 20, 0.01), (4, 6, 0.08), (11, 20, 0.02)])
def test_paths_come_out_within_the_pilots_guard(count, snr_db, most, rng):
    sent = np.pad(PREAMBLE.bursts(frames_of(CFG, 1, rng))[0], (300, 0))
    for _ in range(50):
        gains = gaussian(rng, count)
        gains /= np.linalg.norm(gains)
        delays = rng.permutation(CFG.pilot_delay + 1)[:count]
        frequencies = 0.01 + rng.uniform(-1, 1, count) * CFG.pilot_doppler / CFG.symbols
        samples = through(zip(gains, delays, frequencies, strict=True), sent, snr_db, rng)
        (burst,) = Synchronizer(CFG).push(samples)
        delays += 300 + PREAMBLE.lead - burst.sample
        bins = np.abs(frequencies - burst.offset) * CFG.symbols
        outside = (delays < 0) | (delays > CFG.pilot_delay) | (bins > CFG.pilot_doppler + 1)
        assert np.sum(np.abs(gains[outside]) ** 2) < most


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"M": 21, "N": 7, "cp": 3},
        {"M": 16, "N": 4, "cp": 0},
        {"guard": "zeros"},
        {"guard": "block", "modulation": "16qam"},
        {"M": 256, "N": 64, "cp": 70},
    ],
    ids=str,
)
def test_with_no_pilot_a_lone_path_needs_no_equalizer(settings):
    cfg = otfs.Config(**settings)
    bits = random_bits(cfg, 3)
    air = channels.channel_model(1e-4, 0.03, 1, [0, 0, 0.05j], 1)
    back = (
        otfs.demodulator(cfg),
        otfs.demapper(cfg),
        otfs.deinterleaver(cfg),
        otfs.conv_decoder(cfg),
    )
    radios = otfs.add_preamble(cfg), air, otfs.synchronizer(cfg)
    decoded, _ = flow(bits, *transmit_chain(cfg), *radios, *back)
    assert np.array_equal(decoded, bits.ravel())


def test_every_frame_comes_through_a_clock_error_with_its_tag(rng):
    air = channels.channel_model(0.025, -0.01, 1 + 20e-6, [1, 0, 0.5j], 1)
    block = otfs.synchronizer(CFG, sample_rate=1e6)
    out, tags = flow(frames_of(CFG, 60, rng).ravel(), otfs.add_preamble(CFG), air, block)
    assert len(out) == block.frame_count * CFG.samples == 60 * CFG.samples
    assert [t.offset for t in tags] == list(range(0, len(out), CFG.samples))
    for number, fields in enumerate(pmt.to_python(t.value) for t in tags):
        start = (PREAMBLE.lead + number * PREAMBLE.burst_samples) / (1 + 20e-6)
        assert fields["time"] == pytest.approx(start / 1e6, abs=12e-6)
        assert fields["frequency_offset_hz"] == pytest.approx(-10e3, abs=0.3e6 / CFG.symbols)


def test_cuts_do_not_matter_and_damage_costs_no_other_frame(rng):
    sent = PREAMBLE.bursts(frames_of(CFG, 12, rng)).ravel()
    samples = through([(0.8, 0, 0.01), (0.6, 7, 0.012)], sent, 15, rng)
    samples[5 * PREAMBLE.burst_samples :][:1000] = np.nan
    whole, synchronizer = Synchronizer(CFG).push(samples), Synchronizer(CFG)
    cut = [burst for piece in np.array_split(samples, 211) for burst in synchronizer.push(piece)]
    assert [burst.sample // PREAMBLE.burst_samples for burst in whole] == [*range(5), *range(6, 12)]
    assert all(np.array_equal(a.samples, b.samples) for a, b in zip(cut, whole, strict=True))


def test_swapped_i_and_q_are_put_right(rng):
    sent = through([(1, 0, 0.02)], PREAMBLE.bursts(frames_of(CFG, 1, rng))[0], 20, rng)
    (plain,), (swapped,) = (Synchronizer(CFG).push(x) for x in (sent, 1j * sent.conj()))
    assert np.allclose(swapped.samples, plain.samples, atol=1e-2)


@pytest.mark.parametrize("kind", ["noise", "dc", "tone", "silence"])
def test_no_frame_comes_from_no_preamble(kind, rng, caplog):
    noise = gaussian(rng, 1_000_000)
    extra = {"dc": 100, "tone": 10 * np.exp(0.2j * np.arange(len(noise))), "silence": -noise}
    out, _ = flow((noise + extra.get(kind, 0)).astype(np.complex64), otfs.synchronizer(CFG))
    assert len(out) == 0
    assert "no preamble" in caplog.text


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: otfs.add_preamble(otfs.Link()), "cfg"),
        (lambda: otfs.add_preamble(CFG, amplitude=2), "amplitude"),
        (lambda: otfs.synchronizer(None), "cfg"),
        (lambda: otfs.synchronizer(CFG, sample_rate=0), "sample_rate"),
    ],
)
def test_bad_arguments_are_named(make, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        make()
