"""The bytes of air format 2: packing, senders and reassembly, with seeded fuzzing."""

import collections
import itertools
import random
import tracemalloc

import pytest
from gnuradio import otfs
from gnuradio.otfs.dsp.link import packing, reassembly
from gnuradio.otfs.dsp.link.counters import SenderCounters
from gnuradio.otfs.dsp.link.packets import Joiner
from gnuradio.otfs.dsp.link.packing import Contents, Packer, Piece
from gnuradio.otfs.dsp.link.sealing import unseal
from gnuradio.otfs.dsp.link.senders import Place
from hypothesis import given, settings
from hypothesis import strategies as st

LINK = otfs.Link(M=64, N=16, pilot_rows=24)
MODES = [otfs.Mode(LINK, name) for name in ("qpsk-1/3", "qpsk-1/2", "16qam-3/4")]
SEEDED = settings(max_examples=150, deadline=None, derandomize=True)


@pytest.fixture(autouse=True)
def _seeded_senders(monkeypatch):
    monkeypatch.setattr(packing.secrets, "randbelow", random.Random(0).randrange)


def frames_of(pdus, mode=MODES[1], packer=None):
    """Each frame's body, and the indices of the PDUs that it touches. `mode` may be a list."""
    packer = packer or Packer()
    touched = collections.defaultdict(set)
    for index, data in enumerate(pdus):
        own_mode = mode[index] if isinstance(mode, list) else mode
        shares = packer.room(own_mode) >= min(len(data), 7)
        first = packer.waiting - shares
        packer.add(data, own_mode)
        for frame in range(first, packer.waiting):
            touched[frame].add(index)
    return [(unseal(packer.pop()), touched[frame]) for frame in range(packer.waiting)]


def heard(joiner, frames):
    return [pdu for body, _ in frames for pdu in joiner.take(body, 2)]


@pytest.mark.parametrize(("length", "least"), [(20, 0.55), (373, 0.7), (375, 0.7), (1500, 0.7)])
def test_payload_bits_a_symbol(length, least):
    link = otfs.Link()
    frames = frames_of([bytes(length)] * 400, otfs.Mode(link, "qpsk-1/2"))
    assert 8 * length * 400 / (len(frames) * link.frame_symbols) >= least


@SEEDED
@given(st.lists(st.binary(max_size=250), min_size=1, max_size=12), st.data())
def test_a_lost_frame_costs_only_the_pdus_that_it_touches(pdus, data):
    def each(values, count):
        return data.draw(st.lists(st.sampled_from(values), min_size=count, max_size=count))

    packer = Packer(7)
    frames = frames_of(pdus, each(MODES[:1] * 3 + MODES, len(pdus)), packer)
    assert packer.sent == len(pdus)
    fates = each("gggfm", len(frames))  # good, failed or missed
    joiner = Joiner(LINK)
    came = set()
    lost = set()
    out = []
    for (body, touched), fate in zip(frames, fates, strict=True):
        (came if fate == "g" else lost).update(touched)
        if fate != "m":
            out += joiner.take(body if fate == "g" else None, 2)
    joiner.abandon()
    assert out == [(index, pdus[index], 7) for index in sorted(came - lost)]
    counters = joiner.counters
    assert (counters.good, counters.failed) == (fates.count("g"), fates.count("f"))
    assert counters.missed == "".join(fates).strip("fm").count("m")
    assert (counters.incomplete, counters.malformed) == (len(came & lost), 0)


def test_colliding_alternating_and_restarting_senders_in_100000_pdus():
    rng = random.Random(1)
    joiner = Joiner(LINK)
    expected = {name: SenderCounters() for name in (1, 2, 3)}
    survivors = []
    truth = collections.Counter()

    def air_time(name):
        """A sender's frames for ever, each with its fate. Runs stop anywhere, even within a PDU."""
        while True:
            pdus = [rng.randbytes(rng.choice([12, 12, 12, 20, 20, 200])) for _ in range(300)]
            frames = frames_of(pdus, packer=Packer(name))
            stop = rng.randrange(len(frames) // 2, len(frames))
            # Nobody can count what is lost at the very ends of a run.
            fates = ["g", *rng.choices("gefm", [80, 5, 10, 5], k=stop - 2), "g"]
            came = set()
            lost = set()
            for (_, touched), fate in itertools.zip_longest(frames, fates, fillvalue="m"):
                (came if fate in "ge" else lost).update(touched)
            yield from zip(frames, fates, strict=False)
            survivors.extend((name, index, pdus[index]) for index in came - lost)
            truth.update(fates)
            truth.update(incomplete=len(came & lost), sent=max(came) + 1)
            good = fates.count("g") + fates.count("e")
            expected[name].frames += good
            expected[name].lost_frames += stop - good
            expected[name].pdus += len(came - lost)
            expected[name].lost_pdus += max(came) + 1 - len(came - lost)
            if truth["sent"] >= 100_000:
                yield (frames_of([b"bye"], packer=Packer(name))[0], "g")
                survivors.append((name, 0, b"bye"))
                expected[name].frames += 1
                expected[name].pdus += 1
                expected[name].restarts += 1
                return
            expected[name].restarts += 1

    senders = [air_time(name) for name in expected]
    out = []
    sample = 0
    while senders:
        sender = rng.choice(senders)
        if (turn := next(sender, None)) is None:
            senders.remove(sender)
            continue
        (body, _), fate = turn
        sample += LINK.frame_samples
        if fate != "m":  # A collision leaves a failed frame, or none.
            out += joiner.take(None if fate == "f" else body, 2, Place(sample, 0))
        if fate == "e":  # an echo
            out += joiner.take(body, 2, Place(sample + 300, 0))

    assert sorted((pdu.sender, pdu.sequence, pdu.data) for pdu in out) == sorted(survivors)
    assert joiner.senders == expected
    counters = joiner.counters
    assert (counters.failed, counters.missed) == (truth["f"], truth["m"])
    assert (counters.repeated, counters.malformed) == (truth["e"], 0)
    assert counters.incomplete == truth["incomplete"]


def test_a_pdu_is_not_joined_from_two_senders_whose_headers_agree(monkeypatch):
    monkeypatch.setattr(packing.secrets, "randbelow", lambda _: 5)
    one, other = (frames_of([fill * 100]) for fill in (b"a", b"b"))
    joiner = Joiner(LINK)
    assert heard(joiner, [one[0], other[1]]) == []
    assert joiner.counters.malformed == 1


def test_numbers_wrap_around(monkeypatch):
    monkeypatch.setattr(packing.secrets, "randbelow", lambda limit: limit - 2)
    packer = Packer()
    packer._next_sequence = 2**24 - 2
    pdus = [bytes([i]) * 100 for i in range(4)]
    joiner = Joiner(LINK)
    out = heard(joiner, frames_of(pdus, packer=packer))
    assert [pdu[:2] for pdu in out] == list(zip([2**24 - 2, 2**24 - 1, 0, 1], pdus, strict=True))
    assert joiner.senders == {2**24 - 2: SenderCounters(joiner.counters.good, 0, 4)}


def test_a_recording_played_in_a_loop_is_delivered_each_time():
    joiner = Joiner(LINK)
    frames = 3 * frames_of([bytes(100)], packer=Packer(9))
    out = [
        joiner.take(body, 2, Place(i * LINK.frame_samples, 0)) for i, (body, _) in enumerate(frames)
    ]
    assert sum(map(len, out)) == 3
    assert (joiner.senders[9].restarts, joiner.counters.missed) == (2, 0)


def test_a_frame_longer_than_a_piece_can_be():
    link = otfs.Link(M=1024, N=64)
    pdus = [random.Random(length).randbytes(length) for length in (16383, 16384, 3, 90_000)]
    frames = frames_of(pdus, otfs.Mode(link, "64qam-5/6"))
    assert len(frames) == 4
    assert [pdu.data for pdu in heard(Joiner(link), frames)] == pdus


_NUMBERS = st.sampled_from([0, 1, 2, 3, 2**23, 2**24 - 1])
_PIECES = st.builds(Piece, st.booleans(), st.booleans(), st.binary(max_size=12))
_BODIES = st.one_of(
    st.binary(max_size=40),
    st.builds(
        lambda *parts: Contents(*parts[:4]).pack()[: parts[4]],
        *(_NUMBERS, _NUMBERS, _NUMBERS),
        st.lists(_PIECES, max_size=4),
        st.none() | st.integers(0, 40),
    ),
)


@SEEDED
@given(st.lists(_BODIES, max_size=12))
def test_any_frame_is_taken_or_refused_and_harms_no_other_sender(bodies):
    joiner = Joiner(LINK)
    pdu = bytes(range(256)) * 4
    own = frames_of([pdu], packer=Packer(0xABCDEF))
    out = []
    refused = 0
    for body, frame in itertools.zip_longest(bodies, own):
        try:
            strange = [] if body is None else joiner.take(body, 2)
            assert all(whole.data in body for whole in strange)
        except ValueError:
            refused += 1
        out += heard(joiner, [frame] if frame else [])
    assert out == [(0, pdu, 0xABCDEF)]
    assert joiner.counters.malformed >= refused
    assert min(vars(joiner.counters).values()) >= 0


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        (b"", "holds no PDU"),
        (b"\xc0\x05abcd", "longer than the rest"),
        (b"\xc0\x01a\x40\x01b", "lacks its start or its end"),
        (b"\x80\x01a\xc0\x01b", "lacks its start or its end"),
    ],
)
def test_a_frame_that_contradicts_itself_is_refused_by_name(rest, cause):
    with pytest.raises(ValueError, match=cause):
        Joiner(LINK).take(bytes(9) + rest, 2)


@pytest.mark.parametrize(("senders", "frames_each"), [(3000, 1), (20, 150), (1, 3000)])
def test_memory_is_bounded_under_pdus_that_never_end(monkeypatch, senders, frames_each):
    monkeypatch.setattr(reassembly, "MAX_HELD", 500_000)
    monkeypatch.setattr(reassembly, "MAX_PDU", 200_000)
    joiner = Joiner(LINK)
    tracemalloc.start()
    try:
        for frame, sender in itertools.product(range(frames_each), range(senders)):
            body = Contents(sender, frame, 0, [Piece(frame == 0, False, bytes(1000))]).pack()
            assert joiner.take(body, 2) == []
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1_000_000  # of the 3,000,000 bytes that came
    assert len(joiner.senders) <= reassembly.MAX_SENDERS
    joiner.abandon()
    assert joiner.counters.incomplete + joiner.counters.malformed == senders
