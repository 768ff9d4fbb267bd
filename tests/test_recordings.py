"""Recordings as other programs write them give the same samples, and the same file, as a clean one."""

import dataclasses
import gc
import json
import re
import struct
from pathlib import Path

import numpy as np
import pmt
import pytest
import scipy.io.wavfile
import scipy.signal
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.cli import recordings
from gnuradio.otfs.cli.main import main

from support import ROOT, gaussian, source, tag

CONTENT = np.random.default_rng(0).bytes(1000)
RATE = 2_400_000  # not the transmitter's, so that a rate that is not read loses the file
GQRX = f"gqrx_20240131_235959_433920000_{RATE}_fc.raw"


@pytest.fixture(scope="module")
def counts(tmp_path_factory):
    """A transfer as a receiver at `RATE` records it: (samples, 2) of int16."""
    folder = tmp_path_factory.mktemp("sent")
    (folder / "sent").write_bytes(CONTENT)
    assert main(["tx", str(folder / "sent"), "--recording", str(folder / "air.cf32")]) == 0
    samples = scipy.signal.resample_poly(np.fromfile(folder / "air.cf32", np.complex64), 6, 5)
    return np.rint(samples.astype(np.complex64).view(np.float32) * 9e3).astype("<i2").reshape(-1, 2)


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def as_samples(counts):
    return (counts / np.float32(1 << 15)).astype(np.float32).view(np.complex64).ravel()


def read(name, datatype=None):
    with recordings.reading(Path(name), datatype) as recording:
        return np.concatenate(list(recording.pieces())), recording.rate


def assert_clean(name, counts, datatype=None):
    samples, rate = read(name, datatype)
    assert rate == RATE
    assert np.array_equal(samples, as_samples(counts))
    flags = ["--format", datatype] if datatype else []
    assert main(["rx", "--recording", name, "-o", "got", "--force", *flags]) == 0
    assert Path("got").read_bytes() == CONTENT


def chunk(name, content, size=None):
    header = struct.pack("<4sI", name, len(content) if size is None else size)
    return header + content + bytes(len(content) % 2)


FORMAT = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, RATE, 4 * RATE, 4, 16))
NOTES = chunk(b"auxi", b"an odd length")


def rf64(data, size, tail=b""):
    ds64 = chunk(b"ds64", struct.pack("<QQQI", size and size + 72, size, size // 4, 0))
    return b"RF64\xff\xff\xff\xffWAVE" + ds64 + FORMAT + chunk(b"data", data, 0xFFFFFFFF) + tail


def riff(data, size, tail=b"", fmt=FORMAT):
    return b"RIFF\0\0\0\0WAVE" + fmt + NOTES + chunk(b"data", data, size) + tail


def extensible(data):
    pcm = bytes.fromhex("0100000000001000800000aa00389b71")
    fields = struct.pack("<HHIIHHHHI", 0xFFFE, 2, RATE, 4 * RATE, 4, 16, 22, 16, 3) + pcm
    return riff(data, len(data), fmt=chunk(b"fmt ", fields))


CLOSED = {
    "RF64": lambda data: rf64(data, len(data)),
    "RF64 with notes last": lambda data: rf64(data, len(data), NOTES),
    "notes last": lambda data: riff(data, len(data), NOTES + NOTES),
    "extensible": extensible,
}
UNCLOSED = {
    "RF64 of size 0": lambda data: rf64(data, 0),
    "size 0": lambda data: riff(data, 0),
    "size of the first write": lambda data: riff(data, 4096),
    "size of a pipe": lambda data: riff(data, 0xFFFFFFFF),
}


@pytest.mark.parametrize("kind", CLOSED | UNCLOSED)
def test_wav(counts, kind, caplog):
    Path("a.wav").write_bytes((CLOSED | UNCLOSED)[kind](counts.tobytes()))
    assert_clean("a.wav", counts)
    assert ("never closed" in caplog.text) == (kind in UNCLOSED)


@pytest.mark.parametrize(
    ("dtype", "middle", "scale"),
    [("u1", 128, 128), ("i2", 0, 2**15), ("i4", 0, 2**31), ("f4", 0, 1), ("f8", 0, 1)],
)
def test_scipys_wav_under_any_name(dtype, middle, scale):
    parts = np.array([[0.5, -0.25], [-1, 0.125]])
    scipy.io.wavfile.write("a.iq", RATE, (parts * scale + middle).astype(dtype))
    assert read("a.iq")[0].tolist() == [0.5 - 0.25j, -1 + 0.125j]


def record_with_headers(items, detached, kind=blocks.GR_FILE_FLOAT, size=8, closed=True):
    """Through GNU Radio's block, with a radio's tags and segments of an odd length."""
    tags = [
        tag(0, pmt.intern("rx_freq"), pmt.from_double(433e6)),
        tag(0, pmt.intern("rx_rate"), pmt.from_double(RATE)),
        tag(7001, pmt.intern("note"), pmt.intern("longer headers from here on")),
    ]
    is_complex = np.iscomplexobj(items)
    sink = blocks.file_meta_sink(
        size, "a.dat", 1, 1, kind, is_complex, 4999, pmt.make_dict(), detached
    )
    sink.set_unbuffered(True)
    if is_complex:
        first = source(items, tags)
    else:
        first = blocks.vector_source_s(items.ravel().tolist(), False, size // 2, tags)
    tb = gr.top_block()
    tb.connect(first, sink)
    tb.run()
    left_by_a_crash = {path: path.read_bytes() for path in Path().glob("a.dat*")}
    del tb, sink
    gc.collect()
    for path, content in {} if closed else left_by_a_crash.items():
        assert detached or path.read_bytes() != content
        path.write_bytes(content)


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("name", ["a.dat", "a.dat.hdr", "inline"])
def test_file_meta_sink(counts, name, closed):
    record_with_headers(as_samples(counts), name != "inline", closed=closed)
    assert_clean("a.dat" if name == "inline" else name, counts)


def test_file_meta_sink_of_shorts(counts):
    record_with_headers(counts, False, blocks.GR_FILE_SHORT, size=4)
    assert_clean("a.dat", counts)
    record_with_headers(counts, False, blocks.GR_FILE_SHORT, size=2)
    assert_clean("a.dat", counts, "ci16")
    with pytest.raises(ValueError, match="holds real values"):
        read("a.dat")


def test_a_damaged_header_is_not_passed_in_silence(counts, caplog):
    record_with_headers(as_samples(counts), False)
    head, _, tail = Path("a.dat").read_bytes().rpartition(b"strt")
    Path("a.dat").write_bytes(head + b"????" + tail)
    samples, _ = read("a.dat")
    assert 0 < len(samples) < len(counts)
    assert np.array_equal(samples, as_samples(counts)[: len(samples)])
    assert "the rest is left out" in caplog.text


@pytest.mark.parametrize(("offset", "origin"), [(0, 0), (10**6, 10**6), (10**6, 0)])
def test_sigmf_with_a_header_in_every_capture(counts, offset, origin):
    sizes = {0: 16, 500: 7, 9000: 0, 9001: 64, 20000: 3}
    pieces = np.split(counts, list(sizes)[1:])
    parts = [b"\x7f" * n + piece.tobytes() for n, piece in zip(sizes.values(), pieces, strict=True)]
    Path("a.bin").write_bytes(b"".join(parts) + b"footer")
    fields = {"datatype": "ci16_le", "sample_rate": RATE, "dataset": "a.bin", "trailing_bytes": 6}
    meta = {
        "global": {f"core:{key}": value for key, value in (fields | {"offset": offset}).items()},
        "captures": [
            {"core:sample_start": origin + start, "core:header_bytes": size}
            for start, size in sizes.items()
        ],
        "annotations": [],
    }
    Path("a.sigmf-meta").write_text(json.dumps(meta))
    assert_clean("a.sigmf-meta", counts)


@pytest.mark.parametrize("name", [GQRX, f"pass 2 {GQRX}", GQRX.replace(".raw", ".sigmf-data")])
def test_gqrx_names_the_rate_and_the_format(counts, name):
    as_samples(counts).tofile(name)
    assert_clean(name, counts)


def test_a_format_that_is_not_used_is_named(counts, caplog):
    scipy.io.wavfile.write("a.wav", RATE, counts)
    assert_clean("a.wav", counts, "cu8")
    assert "--format is ignored" in caplog.text


NOT_SAMPLES = {
    "integers.cf32": lambda counts: counts.tobytes(),
    "weak integers.cf32": lambda counts: (np.abs(counts) >> 7).tobytes(),
    "doubles.cf32": lambda counts: (counts / 9e3).tobytes(),
    "after silence.cf32": lambda counts: bytes(200_000) + counts.tobytes(),
    "floats.ci16": lambda counts: (
        gaussian(np.random.default_rng(0), 30_000).astype("<c8").tobytes()
    ),
    "with pauses.ci16": lambda counts: 9 * (np.random.default_rng(0).bytes(15_000) + bytes(4000)),
    "big-endian.ci16": lambda counts: counts.astype(">i2").tobytes(),
    "words.ci8": lambda counts: counts.tobytes(),
    "compressed.cu8": lambda counts: np.random.default_rng(0).bytes(100_000),
    "table.ci16": lambda counts: "".join(f"{i},{q}\r\n" for i, q in counts).encode(),
}


@pytest.mark.parametrize("name", NOT_SAMPLES)
def test_a_file_of_no_plausible_samples_is_named(counts, name, capsys, caplog):
    Path(name).write_bytes(NOT_SAMPLES[name](counts))
    assert main(["rx", "--recording", name]) == 1
    assert f"{name} holds no plausible samples" in capsys.readouterr().err
    assert "dBFS" not in caplog.text


@pytest.mark.parametrize("rms", [0, 0.3, 3, 50, 70, 77, 85, 100, 400])
def test_noise_is_plausible_from_silence_to_heavy_clipping(rms):
    values = np.rint(rms * np.random.default_rng(0).normal(size=20_000) + 127.5)
    np.clip(values, 0, 255).astype(np.uint8).tofile("a.cu8")
    assert len(read("a.cu8")[0]) == 10_000


@pytest.mark.parametrize("scale", [1e-9, 2**31])
def test_floats_are_plausible_at_any_scale_and_after_a_run_of_nan(scale):
    samples = (scale * gaussian(np.random.default_rng(0), 20_000)).astype(np.complex64)
    samples[:9000] = np.nan
    samples.tofile("a.cf32")
    np.testing.assert_array_equal(read("a.cf32")[0], samples)


def test_the_extensions_document_describes_what_is_written():
    Path("sent").touch()
    assert main(["tx", "sent", "--recording", "a.sigmf-meta"]) == 0
    written = json.loads(Path("a.sigmf-meta").read_text())["global"]
    page = (ROOT / "docs/otfs.sigmf-ext.md").read_text()
    (extension,) = written["core:extensions"]
    assert f"v{extension['version']}" in page.splitlines()[0]
    ours = [key.removeprefix("otfs:") for key in written if key.startswith("otfs:")]
    assert set(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)) == {*ours, *written["otfs:link"]}
    example = json.loads(page.split("```json")[1].split("```")[0])["global"]
    assert dataclasses.asdict(otfs.Link(**example["otfs:link"])) == written["otfs:link"]
