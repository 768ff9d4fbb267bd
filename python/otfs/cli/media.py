"""What `tx` and `rx` share: where samples go or come from, and running the flowgraph."""

import argparse
import contextlib
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from gnuradio import gr
from tqdm import tqdm

from ..blocks.base import Block
from ..blocks.transmitter import transmitter
from ..dsp.link.link import Link
from .flags import add_settings, number

RATE = 2e6
SOAPY_LENGTH_TAG = "burst"  # gr-soapy ends a burst by its length, not by tx_eob.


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
    add("--freq", type=number, metavar="HZ", help="a radio's centre frequency")
    add("--gain", type=number, default=0, metavar="DB", help="a radio's gain [0]")
    add("--antenna", help="a radio's antenna port")
    add("--format", help="a recording's samples, such as ci16 or ci16_be [by its name]")
    add("--force", action="store_true", help="replace files that exist")
    add_settings(parser, "link, the same at both ends", Link)


@contextlib.contextmanager
def opening(what: str, fix: str) -> Iterator[None]:
    """Turns the RuntimeError of a stock block's constructor into advice."""
    try:
        yield
    except RuntimeError as error:
        raise ValueError(f"cannot open {what} ({str(error).strip()}): {fix}") from None


def radio(args: argparse.Namespace, rate: float, sending: bool) -> tuple[Any, float]:
    """The tuned radio's block, and the sample rate that it took."""
    if args.freq is None:
        raise ValueError("a radio needs --freq: give a frequency that you may use")
    with opening("the radio", "check its cable, its arguments and its driver"):
        return (_soapy if args.usrp is None else _usrp)(args, rate, sending)


def _usrp(args: argparse.Namespace, rate: float, sending: bool) -> tuple[Any, float]:
    from gnuradio import uhd

    stream = uhd.stream_args(cpu_format="fc32", channels=[0])
    block = uhd.usrp_sink(args.usrp, stream, "") if sending else uhd.usrp_source(args.usrp, stream)
    block.set_samp_rate(rate)
    block.set_center_freq(args.freq, 0)
    block.set_gain(args.gain, 0)
    if args.antenna:
        block.set_antenna(args.antenna, 0)
    return block, block.get_samp_rate()


def _soapy(args: argparse.Namespace, rate: float, sending: bool) -> tuple[Any, float]:
    from gnuradio import soapy

    block = (soapy.sink if sending else soapy.source)(args.soapy, "fc32", 1, "", "", [""], [""])
    if sending:
        block.set_length_tag_name(SOAPY_LENGTH_TAG)
    block.set_sample_rate(0, rate)
    block.set_frequency(0, args.freq)
    block.set_gain(0, args.gain)
    if args.antenna:
        block.set_antenna(0, args.antenna)
    return block, block.get_sample_rate(0)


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
