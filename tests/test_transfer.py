"""`gr_otfs tx`, `rx` and `demo`, with recordings as people have them."""

import json
import signal
import socket
import tarfile
import time
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io.wavfile
import scipy.signal
import sigmf
from gnuradio import otfs
from gnuradio.otfs.cli import recordings
from gnuradio.otfs.cli.main import main

from support import in_background

CONTENT = np.random.default_rng(0).bytes(3000)


@pytest.fixture
def samples(tmp_path, monkeypatch):
    """Works in a folder with `sent` and its clean SigMF recording, whose samples it gives."""
    monkeypatch.chdir(tmp_path)
    Path("sent").write_bytes(CONTENT)
    assert main(["tx", "sent", "--recording", "air.sigmf-meta"]) == 0
    return np.fromfile("air.sigmf-data", np.complex64)


def arrives(recording, *flags):
    status = main(["rx", "--recording", str(recording), "-o", "got", "--force", *flags])
    return status == 0 and Path("got").read_bytes() == CONTENT


@pytest.mark.parametrize("mode", ["qpsk-1/5", "64qam-5/6"])
def test_a_file_arrives_in_a_mode_that_only_the_sender_is_told(samples, mode):
    assert main(["tx", "sent", "--recording", "mode.cf32", "--mode", mode]) == 0
    assert arrives("mode.cf32")
    assert (Path("mode.cf32").stat().st_size > samples.nbytes) == (mode == "qpsk-1/5")


def test_a_lost_frame_costs_one_piece_in_format_2(samples, capsys):
    link = otfs.Link()
    assert main(["tx", "sent", "--recording", "mode.cf32", "--mode", "qpsk-1/2"]) == 0
    faded = np.fromfile("mode.cf32", np.complex64)
    faded[4 * link.frame_samples : 5 * link.frame_samples] = 0
    faded.tofile("mode.cf32")
    assert not arrives("mode.cf32")
    piece = otfs.Mode(link, "qpsk-1/2").max_payload - 19
    assert f"{piece} of 3000 bytes are missing" in capsys.readouterr().err


def test_a_wrong_mode_is_refused_and_an_overridden_flag_is_named(samples, capsys):
    command = ["tx", "sent", "--recording", "mode.cf32", "--mode"]
    assert main([*command, "qpsk"]) == 1
    assert "qpsk-1/2" in capsys.readouterr().err
    assert main([*command, "qpsk-1/2", "--modulation", "16qam"]) == 0
    assert "--modulation is for format 1" in capsys.readouterr().err


def edit_metadata(**fields):
    meta = json.loads(Path("air.sigmf-meta").read_text())
    meta["global"] |= {f"core:{key}": value for key, value in fields.items()}
    Path("air.sigmf-meta").write_text(json.dumps(meta, indent=1))


@pytest.mark.parametrize(
    "name", ["a.cf32", "a.ci16", "a.ci8", "a.cu8", "a.wav", "été à 2.4.sigmf", "é b.sigmf-data"]
)
def test_what_is_written_is_read(samples, name):
    assert main(["tx", "sent", "--recording", name]) == 0
    assert arrives(name)
    if "sigmf" in name:
        theirs = sigmf.sigmffile.fromfile(name)
        theirs.validate()
        with recordings.reading(Path(name)) as ours:
            assert np.array_equal(theirs.read_samples(), np.concatenate(list(ours.pieces())))


@pytest.mark.parametrize(
    ("datatype", "dtype", "scale"),
    [
        ("cf32_be", ">f4", 1),
        ("ci16_be", ">i2", 9e3),
        ("cf64_le", "<f8", 1e-6),
        ("ci32_le", "<i4", 1e9),
    ],
)
def test_other_sample_types(samples, datatype, dtype, scale):
    (samples.view(np.float32) * scale).astype(dtype).tofile("air.sigmf-data")
    edit_metadata(datatype=datatype)
    assert arrives("air")
    assert arrives(Path("air.sigmf-data").rename("raw.bin"), "--format", datatype)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_from_windows(samples, encoding):
    text = (
        Path("air.sigmf-meta")
        .read_text()
        .replace('"global": {', '"global": {"core:author": "Zoë",')
    )
    Path("air.sigmf-meta").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert arrives("air.sigmf-meta")
    with (
        tarfile.open("air.sigmf.gz", "w:gz") as tar,
        zipfile.ZipFile("air.sigmf.zip", "w") as zipped,
    ):
        for name in "air.sigmf-data", "air.sigmf-meta":
            tar.add(name, f"air/{name}")
            zipped.write(name)
    assert arrives("air.sigmf.gz")
    assert arrives("air.sigmf.zip")


@pytest.mark.parametrize(
    ("up", "down", "typed"), [(6, 5, "2.4M"), (3, 4, "1500000"), (5, 1, "1e7")]
)
def test_another_rate_is_resampled(samples, up, down, typed):
    other = scipy.signal.resample_poly(samples, up, down).astype(np.complex64)
    other.tofile("other.cfile")
    scipy.io.wavfile.write(
        "other.wav", 2_000_000 * up // down, other.view(np.float32).reshape(-1, 2)
    )
    assert arrives("other.cfile", "--recording-rate", typed)
    assert arrives("other.wav")


def test_a_recording_tells_the_link_that_made_it(samples):
    assert (
        main(
            [
                "tx",
                "sent",
                "--recording",
                "b.sigmf",
                "--rate",
                "500k",
                "--modulation",
                "16qam",
                "--N",
                "16",
            ]
        )
        == 0
    )
    assert arrives("b.sigmf")


def test_swapped_parts_and_a_partial_last_sample(samples, caplog):
    Path("air.sigmf-data").write_bytes(
        (1j * samples.conj()).astype(np.complex64).tobytes() + b"abc"
    )
    assert arrives("air.sigmf-data")
    assert "3 bytes of a partial sample" in caplog.text
    assert "I and Q are swapped" in caplog.text


@pytest.mark.parametrize(
    ("spoil", "name", "cause"),
    [
        (lambda: None, "absent.cf32", "there is no recording"),
        (lambda: None, "sent", "give --format"),
        (lambda: Path("air.sigmf-data").unlink(), "air.sigmf-meta", "air.sigmf-data is missing"),
        (lambda: Path("air.sigmf-meta").unlink(), "air.sigmf-data", "air.sigmf-meta is missing"),
        (
            lambda: Path("air.sigmf-meta").write_text("{"),
            "air.sigmf-meta",
            "cannot use the SigMF metadata",
        ),
        (
            lambda: edit_metadata(datatype="rf32_le"),
            "air.sigmf-meta",
            "not a format of complex samples",
        ),
        (lambda: edit_metadata(num_channels=2), "air.sigmf-meta", "extract one channel"),
        (lambda: edit_metadata(sample_rate=48000), "air.sigmf-meta", "give the transmitter's rate"),
        (lambda: edit_metadata(datatype="cf32_be"), "air.sigmf-meta", "check --format"),
        (lambda: Path("a.sigmf").write_bytes(b"junk"), "a.sigmf", "no SigMF archive"),
        (lambda: Path("a.wav").write_bytes(b"RIFF"), "a.wav", "cut short"),
        (lambda: Path("a.cu8").touch(), "a.cu8", "nothing was received"),
        (
            lambda: scipy.io.wavfile.write("a.wav", 8000, np.zeros(9, np.int16)),
            "a.wav",
            "two channels",
        ),
    ],
)
def test_an_unusable_recording_names_its_cause_and_leaves_nothing(
    samples, spoil, name, cause, capsys
):
    spoil()
    before = set(Path().iterdir())
    assert not arrives(name)
    assert cause in capsys.readouterr().err
    assert set(Path().iterdir()) == before


def test_an_incomplete_file_is_not_passed_as_whole(samples, capsys):
    samples[2 * 8380 : 4 * 8380] = 0
    samples.tofile("gap.cf32")
    assert not arrives("gap.cf32", "--keep-partial")
    assert "712 of 3000 bytes are missing, at 356-1067" in capsys.readouterr().err
    assert not Path("got").exists()
    assert Path("got.partial").read_bytes() == CONTENT[:356] + bytes(712) + CONTENT[1068:]


def test_nothing_is_overwritten_unasked(samples, capsys):
    Path("sent").write_bytes(b"newer")
    assert main(["tx", "sent", "--recording", "air.sigmf-data"]) == 1
    assert main(["rx", "--recording", "air", "-o", "sent"]) == 1
    assert capsys.readouterr().err.count("add --force") == 2
    assert main(["rx", "--recording", "air"]) == 0
    assert (Path("sent").read_bytes(), Path("sent.1").read_bytes()) == (b"newer", CONTENT)


def test_a_large_recording_is_streamed(tmp_path):
    with (tmp_path / "big.ci16").open("wb") as file:
        file.truncate(1 << 28)
    tracemalloc.start()
    with recordings.reading(tmp_path / "big.ci16") as recording:
        count = sum(map(len, recording.pieces()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak < 1 << 23) == (1 << 26, True)


def test_a_file_crosses_zeromq_between_two_processes(samples):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    with in_background("-m", "gnuradio.otfs", "tx", "sent", "--zmq", address) as sender:
        assert main(["rx", "--zmq", address, "-o", "got", "--wait", "200", "--timeout", "60"]) == 0
        assert (sender.wait(60), Path("got").read_bytes()) == (0, CONTENT)


def test_ctrl_c_ends_a_transfer_cleanly_and_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with (
            in_background("-m", "gnuradio.otfs", "rx", "--zmq", address) as listener,
            silent.accept()[0],
        ):
            time.sleep(4)
            listener.send_signal(signal.SIGINT)
            assert listener.wait(60) in (1, 130)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("flags", [[], ["--paper"]], ids=str)
def test_the_demo_delivers_a_file_or_says_that_it_did_not(samples, flags, capsys):
    for content in CONTENT, b"":
        Path("file").write_bytes(content)
        assert main(["demo", "file", "-o", "copy", "--force", *flags]) == 0
        assert Path("copy").read_bytes() == content
    assert capsys.readouterr().out.count("byte for byte") == 2
    assert main(["demo", "sent", "--snr", "-3", *flags]) == 1
