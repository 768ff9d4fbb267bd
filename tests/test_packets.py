"""Headers, fragments and files in pieces, with fuzzing."""

import io
import tracemalloc
import zlib

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.cli.transfer import Assembly, pieces
from gnuradio.otfs.dsp.link.packets import Header, Joiner, Splitter, seal, unseal
from hypothesis import given, settings
from hypothesis import strategies as st

LINK = otfs.Link(M=64, N=8, pilot_rows=24)
SEEDED = settings(max_examples=150, deadline=None, derandomize=True)


def bodies(pdus):
    splitter = Splitter(LINK)
    return [
        (number, unseal(bits)) for number, pdu in enumerate(pdus) for bits in splitter.split(pdu)
    ]


@SEEDED
@given(st.lists(st.binary(max_size=4 * LINK.max_payload), min_size=1, max_size=8), st.data())
def test_exactly_the_pdus_whose_frames_all_came_are_delivered(pdus, data):
    frames = bodies(pdus)
    fates = data.draw(
        st.lists(st.sampled_from("gggfm"), min_size=len(frames), max_size=len(frames))
    )
    joiner = Joiner(LINK)
    out = [
        joiner.add(body if fate == "g" else None)
        for (_, body), fate in zip(frames, fates, strict=True)
        if fate != "m"
    ]
    damaged = {number for (number, _), fate in zip(frames, fates, strict=True) if fate != "g"}
    assert list(filter(None, out)) == [(n, pdu) for n, pdu in enumerate(pdus) if n not in damaged]
    counters = joiner.counters
    assert (counters.good, counters.failed) == (fates.count("g"), fates.count("f"))
    assert counters.missed == "".join(fates).strip("fm").count("m")


@SEEDED
@given(
    st.lists(
        st.tuples(
            *(
                st.sampled_from([0, 1, 1, 2, top])
                for top in (255, 65535, 2**32 - 1, 2**24 - 1, 65535)
            )
        )
    )
)
def test_any_header_is_taken_or_refused(headers):
    joiner, refused = Joiner(LINK), 0
    for fields in headers:
        try:
            whole = joiner.add(unseal(seal(LINK, Header(*fields), b"xy")))
            assert whole in (None, (fields[2], b"xy"[: fields[3]]))
        except ValueError:
            refused += 1
    assert joiner.counters.malformed == refused >= sum(fields[0] != 1 for fields in headers)


def test_only_what_came_of_the_newest_pdu_is_held():
    frames_each = 10
    unfinished = [
        unseal(seal(LINK, Header(1, pdu * frames_each + piece, pdu, LINK.max_pdu, piece), b""))
        for pdu in range(200)
        for piece in range(frames_each)
    ]
    joiner = Joiner(LINK)
    tracemalloc.start()
    try:
        delivered = any(joiner.add(body) for body in unfinished)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert not delivered
    assert joiner.counters.incomplete == 199
    # To keep every piece takes more than this, and room for a PDU's stated length far more.
    assert peak < len(unfinished) * LINK.max_payload


def test_every_single_bit_error_fails_the_crc():
    bits = seal(LINK, Header(1, 0, 0, 3, 0), b"abc")
    flips = np.eye(len(bits), dtype=np.uint8)[: len(bits) // 8 * 8]
    assert unseal(bits)[12:15] == b"abc"
    assert not any(unseal(bits ^ flip) for flip in flips)
    assert unseal(0 * bits) is None


def test_the_air_format_is_the_documented_one():
    """Rebuilds a frame from docs/air-format.md alone."""

    def splitmix(seed, count):
        for i in range(1, count + 1):
            z = (seed + i * 0x9E3779B97F4A7C15) % 2**64
            z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
            z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
            yield z ^ z >> 31

    body = bytes([1, 0, 0, 0, 0, 0, 0, 0, 0, 5, 0, 0]) + b"hello".ljust(375, b"\0")
    bits = np.unpackbits(
        np.frombuffer(body + zlib.crc32(body).to_bytes(4, "big"), np.uint8), count=3130
    )
    bits = bits ^ [z >> 63 for z in splitmix(1, 3130)]
    coded = np.stack(
        [np.convolve(bits, [int(b) for b in f"{g:07b}"]) % 2 for g in (0o171, 0o133)], 1
    ).ravel()
    sent = 1 - 2.0 * coded[np.argsort(np.array(list(splitmix(0, 6272)), np.uint64))]
    data = np.fft.ifft(
        (sent[::2] + 1j * sent[1::2]).reshape(32, 98) / np.sqrt(2), axis=0, norm="ortho"
    )
    known = np.exp(0.5j * np.pi * (np.array([z >> 62 for z in splitmix(2, 64 + 32 * 14)]) + 0.5))
    signs = [1 if (n + 7) % 31 in {i * i % 31 for i in range(31)} else -1 for n in range(32)]
    pilots = [
        [known[64 + 14 * n + r % 14] * signs[n] ** (r // 14) for r in range(30)] for n in range(32)
    ]
    frame = np.concatenate([known[:16], np.hstack([pilots, data]).ravel(), pilots[0], known[16:64]])

    from gnuradio.filter import firdes
    from gnuradio.otfs.sim.air import transmit

    pulse, spaced = np.array(firdes.root_raised_cosine(1, 2, 1, 0.25, 25)), np.kron(frame, [1, 0])
    expected = np.convolve(spaced, pulse / np.linalg.norm(pulse)) * 0.25 * np.sqrt(2)
    np.testing.assert_allclose(transmit(otfs.Link(), [b"hello"]), expected, atol=1e-4)


@SEEDED
@given(
    st.binary(max_size=300),
    st.randoms(use_true_random=False),
    st.lists(st.binary(max_size=40), max_size=3),
)
def test_a_file_is_whole_or_its_gaps_are_named(tmp_path_factory, content, random, noise):
    path = tmp_path_factory.getbasetemp() / "été 1.bin"
    path.write_bytes(content)
    name, *parts, _ = pieces(path, 19 + 20)
    heard = [part for part in 2 * parts if random.random() < 0.8]
    random.shuffle(heard)
    assembly = Assembly(file := io.BytesIO())
    for pdu in name, *noise, *heard:
        assembly.add(pdu)
    assert (assembly.name, assembly.strangers) == (path.name, len(noise))
    if lost := [20 * i for i, part in enumerate(parts) if part not in heard]:
        missing = sum(len(content[at : at + 20]) for at in lost)
        with pytest.raises(
            ValueError, match=f"{missing} of {len(content)} bytes are missing, at {lost[0]}-"
        ):
            assembly.verify()
    else:
        assembly.verify()
        assert file.getvalue() == content


def test_a_senders_name_cannot_leave_the_folder_and_wrong_bytes_are_caught(tmp_path):
    (tmp_path / "a").write_bytes(b"data")
    name, part, _ = pieces(tmp_path / "a", 100)
    assembly = Assembly(io.BytesIO())
    assembly.add(name[:-1] + b"../../.bash\nrc")
    assembly.add(part[:-1] + b"A")
    assert assembly.name == "bashrc"
    with pytest.raises(ValueError, match="checksum"):
        assembly.verify()
