"""The link under interference and with cheap oscillators."""

from functools import partial

import numpy as np
import pmt
import pytest
from gnuradio import analog, blocks, gr, otfs
from gnuradio.otfs.dsp.link.detector import FrameDetector, margin
from gnuradio.otfs.dsp.link.equalizer import LinkEqualizer
from gnuradio.otfs.dsp.link.link import PREAMBLE
from gnuradio.otfs.dsp.link.waveform import PulseShaper, known_symbols
from gnuradio.otfs.sim import air, interference
from gnuradio.otfs.sim.interference import INTERFERERS
from gnuradio.otfs.sim.scenes import Scene

from support import flow, gaussian

LINK = otfs.Link()
FRAMES = 4
TONE = INTERFERERS["a tone at +20 dBc"]
HANDLED = [name for name in INTERFERERS if "sweeps" not in name]


@pytest.fixture(scope="module")
def payloads():
    return air.random_payloads(LINK, FRAMES)


@pytest.fixture(scope="module")
def burst(payloads):
    return air.transmit(LINK, payloads)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def captures(scene, burst, rng, draws=1, link=LINK):
    return [
        c for _ in range(draws) for c in FrameDetector(link).push(scene.apply(link, burst, rng))
    ]


def good(found, link=LINK):
    return sum(bool(frame and frame.body) for frame in LinkEqualizer(link).receive(found))


def heard(samples, **options):
    return [data for data, _ in air.receive(LINK, samples, **options)[0]]


@pytest.mark.parametrize("name", HANDLED)
def test_frames_survive(name, burst, rng):
    assert good(captures(Scene(interferer=INTERFERERS[name]), burst, rng, 2)) == 2 * FRAMES


@pytest.mark.parametrize("name", INTERFERERS)
def test_interference_alone_gives_no_packet(name, rng):
    detector = FrameDetector(LINK)
    found = detector.push(0.1 * gaussian(rng, 200_000) + INTERFERERS[name](200_000, 2, rng))
    assert len(found) <= 1
    assert good(found) == 0
    assert detector.heard.interference_db > 10


@pytest.mark.parametrize("multipath", ["none", "flat", "four paths", "four Jakes taps", "ETU"])
def test_the_signals_own_peaks_and_fades_stay(multipath, burst, rng):
    found = captures(Scene(30, multipath), burst, rng, 10)
    assert len(found) == 10 * FRAMES
    assert not any(capture.removed for capture in found)


def test_what_was_removed_is_measured(burst, rng):
    three = captures(Scene(30, "none", INTERFERERS["three tones at +10 dBc"]), burst, rng)
    assert [capture.removed.tones for capture in three] == [3] * FRAMES
    assert three[1].removed.db == pytest.approx(10 * np.log10(30), abs=0.3)

    samples = Scene(30, "none").apply(LINK, burst, rng, pause=0)
    samples[3000:3400] += 10 * gaussian(rng, 400)
    hit, *others = FrameDetector(LINK).push(samples)
    assert hit.removed.blanked == pytest.approx(400 / LINK.frame_samples, rel=0.05)
    middle = 3200 / 2 - PREAMBLE - 6 + margin(LINK)  # A pulse peaks six symbols after its start.
    erased = np.flatnonzero(hit.erased > 0.5)
    assert (len(erased), erased.mean()) == pytest.approx((200, middle), abs=2)
    assert all(capture.erased is None for capture in others)


def test_a_weak_tone_that_starts_amid_a_long_burst_is_found(rng):
    samples = Scene(30, "none").apply(LINK, air.transmit(LINK, air.random_payloads(LINK, 24)), rng)
    start = 5 * LINK.frame_samples
    samples[start:] += LINK.amplitude * interference.tones(
        len(samples) - start, 2, rng, -16, 1, 0.2
    )
    tones = [capture.removed.tones for capture in FrameDetector(LINK).push(samples)]
    assert (tones[:4], tones[-6:]) == ([0] * 4, [1] * 6)


def test_cuts_do_not_matter_under_interference(burst, rng):
    scene = Scene(interferer=INTERFERERS["a tone, 2% of the band and bursts at once"], dc_db=0)
    samples, detector = scene.apply(LINK, burst, rng), FrameDetector(LINK)
    cut = [c for piece in np.array_split(samples, 47) for c in detector.push(piece)]
    whole = FrameDetector(LINK).push(samples)
    assert len(whole) == FRAMES
    assert all(np.array_equal(a.symbols, b.symbols) for a, b in zip(cut, whole, strict=True))


def test_the_receiver_and_its_stages_say_what_they_removed(payloads, burst, rng):
    both = partial(interference.together, sources=(TONE, interference.bursts(30, 100)))
    samples = Scene(interferer=both).apply(LINK, burst, rng)
    packets, receiver = air.receive(LINK, samples)
    assert [data for data, _ in packets] == payloads
    assert all(meta["tones"] == 1 and 0.02 < meta["blanked"] < 0.09 for _, meta in packets)
    assert all(20 < meta["interference_db"] < 24 for _, meta in packets)
    assert heard(samples, remove_interference=False) == []

    tb, staged = gr.top_block(), []
    stages = otfs.frame_detector(LINK), otfs.link_equalizer(LINK), otfs.deframer(LINK)
    tb.connect(blocks.vector_source_c(samples), *stages)
    tb.msg_connect(stages[-1], "out", otfs.pdu_callback(lambda *both: staged.append(both)), "in")
    tb.run()
    assert receiver.counters.interfered == stages[-1].counters.interfered == FRAMES
    for (data, meta), (same_data, same) in zip(packets, staged, strict=True):
        assert data == same_data
        assert same == pytest.approx(meta, abs=1e-3)


@pytest.mark.parametrize("esn0_db", [15, 40])
def test_an_agcs_overshoot_costs_no_packet(esn0_db, payloads, rng):
    lone = [air.transmit(LINK, [payload]) for payload in payloads]
    samples = np.concatenate([Scene(esn0_db, "none").apply(LINK, x, rng, 10000) for x in lone])
    agc = analog.agc2_cc(1e-1, 1e-2, 1.0, 1.0)
    agc.set_max_gain(65536)
    assert heard(flow(samples, agc)[0]) == payloads


@pytest.mark.parametrize("name", [HANDLED[0], HANDLED[2], HANDLED[4]])
def test_the_block_cleans_a_stream_to_its_last_sample(name, payloads, burst, rng):
    wanted = Scene().apply(LINK, burst, rng, pause=100)
    added = LINK.amplitude * INTERFERERS[name](len(wanted), 2, rng)
    block = otfs.interference_canceller(LINK)
    cleaned, tags = flow((wanted + added).astype(np.complex64), block)
    assert len(cleaned) == len(wanted)
    assert np.mean(np.abs(cleaned - wanted) ** 2) < 0.1 * LINK.amplitude**2
    assert heard(cleaned, remove_interference=False) == payloads
    assert all(pmt.to_python(tag.value)["interference_db"] > 8 for tag in tags)
    assert len(tags) >= block.counters.looks - 1 >= 3


@pytest.mark.parametrize("multipath", ["none", "ETU", "flat"])
def test_the_block_takes_no_frame_between_pauses_for_a_burst(multipath, burst, rng):
    lone = burst[: LINK.frame_samples]
    pauses = rng.integers(200, 9000, 8)
    samples = np.concatenate([Scene(20, multipath).apply(LINK, lone, rng, n) for n in pauses])
    tag = gr.tag_utils.python_to_tag((20000, pmt.intern("mark"), pmt.PMT_T))
    tb, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_c(samples + np.complex64(0.1), tags=[tag])
    tb.connect(source, otfs.interference_canceller(LINK), sink)
    tb.run()
    assert np.mean(np.abs(sink.data() - samples) ** 2) < 1e-3 * np.mean(np.abs(samples) ** 2)
    assert [tag.offset for tag in sink.tags() if str(tag.key) == "mark"] == [20000]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_largest_offset_with_its_clock_error_and_a_dc_spike(sign, burst, rng):
    scene = Scene(offset=sign * LINK.max_offset, clock=sign * 50e-6, dc_db=0)
    found = captures(scene, burst, rng, 3)
    assert good(found) == 3 * FRAMES
    assert all(abs(capture.offset - scene.offset) < LINK.max_doppler for capture in found)


def test_the_front_ends_own_error_is_under_40_db(rng):
    """Against the symbols that were sent, with only a delay and a steadily turning gain allowed for."""
    known = known_symbols(LINK)
    sent = np.where(known == 0, gaussian(rng, len(known)), known).astype(np.complex64)
    burst = PulseShaper(LINK).shape(sent, True)
    scene = Scene(70, "none", offset=0.125, clock=50e-6, dc_db=0)
    (capture,) = FrameDetector(LINK).push(scene.apply(LINK, burst, rng, 5000))
    assert capture.clock == pytest.approx(50e-6, rel=0.1)
    n = np.arange(LINK.M * LINK.N)
    near = np.stack([sent[PREAMBLE + n + d] for d in range(-6, 7)], axis=1)
    turning = sent[PREAMBLE + n, None] * (n[:, None] / len(n)) ** np.arange(1, 5)
    model = np.hstack([near, turning])
    _, error, *_ = np.linalg.lstsq(model, capture.symbols[margin(LINK) + n], rcond=None)
    assert 10 * np.log10(error[0] / len(n)) < -40


def test_frames_are_found_below_the_noise(burst, rng):
    found = captures(Scene(-1.5, offset=0.1), burst, rng, 15)
    assert len(found) == 15 * FRAMES
    assert all(abs(capture.offset - 0.1) < 0.005 for capture in found)


@pytest.mark.parametrize("share", [-0.95, 0.05, 0.15, 0.3, 0.95])
def test_drift_is_followed_up_to_the_stated_limit(share, burst, rng):
    scene = Scene(12, "none", drift=share * LINK.max_drift)
    assert good(captures(scene, burst, rng, 2)) == 2 * FRAMES


@pytest.mark.parametrize("share", [-0.3, 0.1])
def test_a_pdu_of_several_frames_arrives_while_the_frequency_drifts(share, rng):
    data = rng.bytes(5 * LINK.max_payload)
    scene = Scene(15, "none", drift=share * LINK.max_drift)
    ((received, meta),), _ = air.receive(LINK, scene.apply(LINK, air.transmit(LINK, [data]), rng))
    assert received == data
    assert meta["frequency_drift"] == pytest.approx(scene.drift, rel=0.3)


def test_a_fitted_link_follows_a_satellite(rng):
    """437 MHz overhead drifts by 190 Hz a second, which is too much for the usual frame at 2400 baud."""
    drift = 190 / 2400**2
    link = otfs.Link.fit(437e6, speed_kmh=0, delay_spread=0, sample_rate=4800, drift=190, ppm=0.5)
    assert LINK.max_drift < drift < link.max_drift
    lone = air.transmit(link, air.random_payloads(link, 1))
    assert good(captures(Scene(15, "none", drift=drift), lone, rng, 8, link), link) == 8


@pytest.mark.parametrize(
    ("radios", "cause"),
    [
        ({"ppm": 60}, "raise the sample rate to 2352000"),
        ({"ppm": 200}, "clock"),
        ({"drift": 1e9}, "drift"),
        ({"ppm": -1}, "ppm"),
    ],
)
def test_fit_names_the_limit_that_the_oscillators_pass(radios, cause):
    with pytest.raises(ValueError, match=cause):
        otfs.Link.fit(2.45e9, 0, 0, 2e6, **radios)
