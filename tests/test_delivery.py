"""From frames to PDUs: never a wrong one, never one twice, and counters that are right."""

import numpy as np
import pmt
import pytest
from gnuradio import gr, otfs
from gnuradio.otfs.blocks.tags import dictionary
from gnuradio.otfs.dsp.link.packets import Joiner, Splitter, unseal
from gnuradio.otfs.dsp.link.senders import Place
from gnuradio.otfs.sim import air

from support import gaussian, source, tag

LINK = otfs.Link()
FRAME = LINK.frame_samples


def bursts(link, payloads):
    """One sender's samples for each of these PDUs, which are of one length."""
    sender = otfs.transmitter(link, length_tag="n")
    for payload in payloads:
        sender.send(payload)
    sender.finish()
    return np.split(air.collect(gr.top_block(), sender), len(payloads))


def heard(pieces, link=LINK, gap=2000):
    """The PDUs and counters from these pieces of signal, with gaps between them, at 20 dB."""
    samples = np.concatenate([np.pad(piece, (gap, 0)) for piece in [*pieces, np.zeros(1)]])
    noise = link.noise_var(20) ** 0.5 * gaussian(np.random.default_rng(0), len(samples))
    packets, listener = air.receive(link, (samples + noise).astype(np.complex64))
    return [data for data, _ in packets], listener.counters


def shifted(samples, cycles_a_sample):
    return samples * np.exp(2j * np.pi * cycles_a_sample * np.arange(len(samples)))


@pytest.mark.parametrize(
    ("late", "shift", "joined"),
    [(0, 0, True), (300, 0, False), (10**5, 0, False), (0, 0.0025, False)],
)
def test_fragments_are_joined_only_if_they_follow_on_the_air(late, shift, joined):
    """The first case is the risk that remains: to the receiver, those two are one sender."""
    (first,) = bursts(LINK, [b"a" * 700])
    (second,) = bursts(LINK, [b"b" * 700])
    spliced = np.r_[first[:FRAME], np.zeros(late), shifted(second[FRAME:], shift)]
    got, counters = heard([spliced])
    assert counters.good == 2
    assert got == [b"a" * 375 + b"b" * 325] * joined


def test_colliding_senders_give_no_pdu_that_was_not_sent():
    rng = np.random.default_rng(1)
    ours, theirs = ([rng.bytes(700) for _ in range(20)] for _ in range(2))
    periods = []
    for one, other in zip(bursts(LINK, ours), bursts(LINK, theirs), strict=True):
        late = rng.integers(len(one))
        periods.append(np.pad(one, (0, late)) + np.pad(shifted(other, 0.0025), (late, 0)))
    got, counters = heard(periods)
    assert counters.incomplete > 0
    assert set() < set(got) <= {*ours, *theirs}


@pytest.mark.parametrize("fading", ["paths", "EVA"])
def test_fading_and_offsets_do_not_split_one_senders_pdus(fading):
    payloads = [bytes([n]) * 5 * LINK.max_payload for n in range(8)]
    samples = air.over_the_air(LINK, payloads, air.Impairments(25, fading, packets=1))
    assert [data for data, _ in air.receive(LINK, samples)[0]] == payloads


@pytest.mark.parametrize("link", [LINK, otfs.Link(modulation="bpsk")], ids=str)
def test_a_frame_cut_by_an_underrun_is_delivered_once(link):
    payloads = [bytes([n]) * 100 for n in range(12)]
    cuts = np.linspace(0.4, 0.6, len(payloads)) * FRAME
    broken = [
        np.insert(burst, int(cut), np.zeros(20000))
        for burst, cut in zip(bursts(link, payloads), cuts, strict=True)
    ]
    got, counters = heard(broken, link, gap=9000)
    assert got == payloads
    assert counters.repeated > 0


def test_a_frame_that_is_sent_again_is_delivered_again():
    got, counters = heard(3 * bursts(LINK, [b"beacon"]))
    assert (got, counters.repeated, counters.missed) == ([b"beacon"] * 3, 0, 0)


@pytest.mark.parametrize("head_start", [0, 1, 5, 100, 70000])
@pytest.mark.parametrize("lost", [(), (21, 40, 42)], ids=str)
def test_missed_frames_are_counted_for_each_of_two_senders(head_start, lost):
    link = otfs.Link(M=64, N=8, pilot_rows=24)
    senders = Splitter(link), Splitter(link)
    for _ in range(head_start):
        senders[1].add(b"")
        senders[1].pop()
    joiner = Joiner(link)
    for turn in range(80):
        (bits,) = senders[turn % 2].split(bytes([turn]))
        if turn not in lost:
            assert joiner.add(unseal(bits), Place(2 * turn * link.frame_samples, 0.0))
    assert joiner.counters.missed == len(lost)


def test_a_restart_is_no_loss():
    payloads = [bytes([n]) for n in range(6)]
    got, counters = heard(bursts(LINK, payloads) + bursts(LINK, payloads[::-1])[2:])
    assert (len(got), counters.missed) == (10, 0)


def test_the_deframer_passes_over_a_false_alarm():
    first, second = Splitter(LINK).split(bytes(500))
    marks = [
        tag(f * len(first), pmt.intern("otfs_frame"), dictionary(false_alarm=f == 1))
        for f in range(4)
    ]
    tb, deframer, got = gr.top_block(), otfs.deframer(LINK), []
    tb.connect(source(np.array([first, 0 * first, second, 0 * first]), marks), deframer)
    tb.msg_connect(deframer, "out", otfs.pdu_callback(lambda *pdu: got.append(pdu)), "in")
    tb.run()
    assert got == [(bytes(500), {"sequence": 0, "mode": "format-1"})]
    assert (deframer.counters.detected, deframer.counters.failed) == (3, 1)
