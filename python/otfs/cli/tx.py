"""Sends a file over the link. Receive it with `gr_otfs rx`."""

import argparse
import contextlib
import time
from pathlib import Path
from typing import Any

from gnuradio import blocks, gr, zeromq

from ..blocks.bridges import ArraySink
from ..blocks.transmitter import transmitter
from ..dsp import checks
from . import media, recorder, transfer
from .flags import given_link, number

_DRAIN_SECONDS = 0.5  # for what a radio or a socket still holds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """This command's flags."""
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument(
        "--repeat", type=number, default=1, metavar="N", help="send it N times, to fill gaps"
    )
    media.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    """Send."""
    link, rate = (
        given_link(args),
        checks.number("--rate", media.RATE if args.rate is None else args.rate, 1),
    )
    pdus = transfer.pieces(args.file, link.max_payload, checks.whole("--repeat", args.repeat, 1))
    tb, size = gr.top_block(), args.file.stat().st_size
    with contextlib.ExitStack() as stack:
        watched: list[Any] = [
            sender := transmitter(link, media.SOAPY_LENGTH_TAG if args.soapy else "")
        ]
        if args.recording:
            write = stack.enter_context(
                recorder.writing(args.recording, args.format, rate, link, args.force)
            )
            watched.append(ArraySink(write))
            chain = watched[1:]
        elif args.zmq:
            with media.opening(args.zmq, "give a free address such as tcp://127.0.0.1:5555"):
                chain = [
                    blocks.throttle(gr.sizeof_gr_complex, rate),
                    zeromq.push_sink(gr.sizeof_gr_complex, 1, args.zmq),
                ]
            print(f"Sending to whoever connects to {args.zmq}.", flush=True)
        else:
            sink, actual = media.radio(args, rate, sending=True)
            if abs(actual / rate - 1) > 1e-6:
                raise ValueError(
                    f"the radio changed the sample rate: give both ends --rate {actual:.9g}"
                )
            chain = [sink]
        tb.connect(sender, *chain)
        with media.running(tb, *watched) as ended:
            media.send_all(sender, pdus, ended, size * args.repeat)
            time.sleep(0 if args.recording else _DRAIN_SECONDS)
        if sender.queued_bytes:
            raise OSError("the flowgraph ended before all was sent: see the messages above")
    seconds = sender.sent * link.frame_samples / rate
    print(f"Sent {size} bytes in {sender.sent} packets, {seconds:.2f} s of signal.")
