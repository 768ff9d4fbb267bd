"""What `tx` and `rx` share: where samples go or come from, and running the flowgraph."""

import argparse
import contextlib
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path

from gnuradio import gr
from tqdm import tqdm

from ..blocks.base import Block
from ..blocks.transmitter import transmitter
from ..dsp import checks
from ..dsp.link.link import Link
from ..dsp.link.modes import FORMAT_1, MODES
from .flags import add_settings, number

RATE = 2e6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that both ends have."""
    medium = parser.add_mutually_exclusive_group(required=True).add_argument
    medium("--usrp", nargs="?", const="", metavar="ARGS", help="a USRP, such as serial=31A2B3C")
    medium("--soapy", metavar="ARGS", help="a SoapySDR device, such as driver=lime")
    medium(
        "--zmq", metavar="ADDRESS", help="such as tcp://127.0.0.1:5555; tx binds and rx connects"
    )
    medium(
        "--recording",
        type=Path,
        metavar="FILE",
        help=".sigmf-meta, .sigmf, .wav, .cf32, .ci16, .ci8, .cu8",
    )
    add = parser.add_argument
    add("--rate", type=number, metavar="HZ", help="the transmitter's sample rate [2M]")
    add(
        "--radio-rate",
        type=number,
        metavar="HZ",
        help="a radio's own rate, with resampling [--rate, or the nearest that it has]",
    )
    add("--freq", type=number, metavar="HZ", help="a radio's centre frequency")
    add(
        "--gain",
        type=number,
        default=0,
        metavar="DB",
        help="a radio's gain [0, about the lowest; on a B2xx or Pluto, 90 dB under full power]",
    )
    add("--antenna", help="a radio's antenna port")
    add("--format", help="a recording's samples, such as ci16 or ci16_be [by its name]")
    add("--force", action="store_true", help="replace files that exist")
    add_settings(parser, "link, the same at both ends", Link)


def add_mode(parser: argparse.ArgumentParser, default: str) -> None:
    """The flag of a command that transmits."""
    about = f"{', '.join(MODES)} or {FORMAT_1}; a receiver takes them all [{default}]"
    parser.add_argument("--mode", default=default, help=about)


@contextlib.contextmanager
def opening(what: str, fix: str) -> Iterator[None]:
    """Turns the RuntimeError of a stock block's constructor into advice."""
    try:
        yield
    except RuntimeError as error:
        raise ValueError(f"cannot open {what} ({str(error).strip()}): {fix}") from None


def check_radio_rate(args: argparse.Namespace) -> None:
    """Raise ValueError if `--radio-rate` is given and is no rate, or has no radio."""
    if args.radio_rate is not None:
        checks.number("--radio-rate", args.radio_rate, 1)
        if args.usrp is None and args.soapy is None:
            raise ValueError("--radio-rate is for --usrp and --soapy: use --rate")


@contextlib.contextmanager
def running(tb: gr.top_block, *watched: Block) -> Iterator[threading.Event]:
    """Run a flowgraph, and give an event that its end sets. Raises the error of a `watched` block."""
    ended = threading.Event()

    def wait() -> None:  # In the main thread, `tb.wait` would swallow Ctrl-C.
        tb.wait()
        ended.set()

    tb.start()
    threading.Thread(target=wait).start()
    try:
        yield ended
    finally:
        tb.stop()
        ended.wait()
    for block in watched:
        if block.error:
            raise block.error


def send_all(sender: transmitter, pdus: Iterable[bytes], ended: threading.Event, size: int) -> None:
    """Send PDUs of about `size` bytes in all, and wait until the flowgraph has finished with them."""
    with tqdm(total=size, unit="B", unit_scale=True, disable=None, leave=False) as bar:
        for pdu in pdus:
            if ended.is_set():
                return
            sender.send(pdu)
            bar.update(min(len(pdu), size - bar.n))
    sender.finish()
    ended.wait()
