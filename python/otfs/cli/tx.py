"""Sends a file over the link. Receive it with `gr_otfs rx`."""

import argparse
import contextlib
import sys
import time
from pathlib import Path
from typing import Any

from gnuradio import blocks, gr, zeromq

from ..blocks.base import Block
from ..blocks.bridges import ArraySink
from ..blocks.transmitter import transmitter
from ..dsp import checks
from ..dsp.link.link import Link
from ..dsp.link.modes import FORMAT_1, Mode
from . import media, radios, recorder, transfer
from .flags import given_link, number

_SOCKET_SECONDS = 0.5  # for what a socket still holds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """This command's flags."""
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument(
        "--repeat", type=number, default=1, metavar="N", help="send it N times, to fill gaps"
    )
    media.add_mode(parser, FORMAT_1)
    media.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    """Send. On a radio this ends only when the last sample has had time to air."""
    link = given_link(args)
    rate = checks.number("--rate", media.RATE if args.rate is None else args.rate, 1)
    media.check_radio_rate(args)
    mode = _given_mode(args, link)
    repeat = checks.whole("--repeat", args.repeat, 1)
    pdus = transfer.pieces(args.file, mode.max_payload, repeat, full=mode.format == 2)
    size = args.file.stat().st_size
    tb = gr.top_block()
    with contextlib.ExitStack() as stack:
        sender, chain = _chain(args, link, rate, stack)
        sender.set_mode(mode.name)
        tb.connect(sender, *chain)
        ours = [block for block in chain if isinstance(block, Block)]
        with media.running(tb, sender, *ours) as ended:
            media.send_all(sender, pdus, ended, size * repeat)
            if args.zmq:
                time.sleep(_SOCKET_SECONDS)
        if not sender.ended_whole:
            raise OSError("the flowgraph ended before all was sent: see the messages above")
    seconds = sender.sent * link.frame_samples / rate
    print(f"Sent {size} bytes in {sender.sent} packets, {seconds:.2f} s of signal.")


def _given_mode(args: argparse.Namespace, link: Link) -> Mode:
    """The mode that the flags name. Warns of those that it overrides."""
    mode = Mode(link, args.mode)
    for name in "modulation", "code", "puncture":
        if mode.format == 2 and getattr(link, name) != getattr(Link, name):
            print(f"--{name} is for format 1, and does nothing with --mode.", file=sys.stderr)
    return mode


def _chain(
    args: argparse.Namespace, link: Link, rate: float, stack: contextlib.ExitStack
) -> tuple[transmitter, list[Any]]:
    """The transmitter, and the blocks that take its samples."""
    if args.recording:
        writing = recorder.writing(args.recording, args.format, rate, link, args.force)
        return transmitter(link), [ArraySink(stack.enter_context(writing))]
    if args.zmq:
        with media.opening(args.zmq, "give a free address such as tcp://127.0.0.1:5555"):
            socket = zeromq.push_sink(gr.sizeof_gr_complex, 1, args.zmq)
        print(f"Sending to whoever connects to {args.zmq}.", flush=True)
        return transmitter(link), [blocks.throttle(gr.sizeof_gr_complex, rate), socket]
    radio = radios.open_radio(args, link, rate, sending=True)
    if abs(radio.rate / rate - 1) > radios.SAME_RATE:
        print(f"Resampling from {rate:.9g} to {radio.rate:.9g} Hz.", file=sys.stderr)
    sender = transmitter(link, sample_rate=rate, radio_rate=radio.rate, **radio.transmitter_options)
    return sender, [radio.block]
