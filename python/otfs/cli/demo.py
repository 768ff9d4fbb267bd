"""Sends a file through a flowgraph with a fast multipath channel, and checks every byte."""

import argparse
import contextlib
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from gnuradio import blocks, gr

from ..blocks.bridges import ArraySink, ArraySource, pdu_callback
from ..blocks.channel import multipath_channel
from ..blocks.coding import conv_encoder, interleaver
from ..blocks.equalizer import turbo_equalizer
from ..blocks.modem import demodulator, mapper, modulator
from ..blocks.receiver import receiver
from ..blocks.transmitter import transmitter
from ..dsp.config import Config
from ..dsp.link.link import Link
from ..dsp.link.modes import Mode
from ..sim.air import fast_channel
from ..sim.files import check_output, replacing
from . import media, transfer
from .flags import number

_MODE = "qpsk-1/2"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """This command's flags."""
    add = parser.add_argument
    add("file", nargs="?", type=Path, default=Path(__file__), metavar="FILE", help="[this program]")
    add(
        "--paper",
        action="store_true",
        help="use the paper's chain, with the channel known, instead of the link",
    )
    add(
        "--snr",
        type=number,
        default=15,
        metavar="DB",
        help="Es/N0 on the link, Eb/N0 with --paper [15]",
    )
    media.add_mode(parser, _MODE)
    add("-o", "--output", type=Path, metavar="FILE", help="keep what arrives")
    add("--force", action="store_true", help="replace that file if it exists")


def run(args: argparse.Namespace) -> None:
    """Send and compare."""
    mode = Mode(Link(), args.mode)
    if args.paper and args.mode != _MODE:
        raise ValueError("--mode is for the link: leave out --paper")
    pdus = transfer.pieces(args.file, mode.max_payload, full=mode.format == 2)
    if args.output:
        check_output(args.output, args.force)
    size = args.file.stat().st_size
    print(f"Sending {args.file.name}, {size} bytes, over four paths at {args.snr} dB.", flush=True)
    with contextlib.ExitStack() as stack:
        arrived = stack.enter_context(tempfile.TemporaryFile())
        seconds = _over_chain(args, arrived) if args.paper else _over_link(args, pdus, arrived)
        arrived.truncate(size)
        arrived.seek(0)
        with args.file.open("rb") as sent:
            while block := sent.read(1 << 20):
                if block != arrived.read(len(block)):
                    raise ValueError("the file arrived with errors: raise --snr")
        if args.output:
            arrived.seek(0)
            with replacing(args.output) as draft, draft.open("wb") as kept:
                shutil.copyfileobj(arrived, kept)
    print(f"The file arrived byte for byte, in {seconds:.2f} s.")


def _over_link(args: argparse.Namespace, pdus: Any, arrived: BinaryIO) -> float:
    link = Link()
    assembly = transfer.Assembly(arrived)
    sender = transmitter(link, mode=args.mode)
    listener = receiver(link)
    sink = pdu_callback(assembly.add)
    tb = gr.top_block()
    tb.connect(sender, fast_channel(link, args.snr), listener)
    tb.msg_connect(listener, "out", sink, "in")
    started = time.monotonic()
    with media.running(tb, sender, listener, sink) as ended:
        media.send_all(sender, pdus, ended, args.file.stat().st_size)
    print(f"transmitter ({args.mode}) → channel → receiver. Frames: {listener.summary()}.")
    assembly.verify()
    return time.monotonic() - started


def _over_chain(args: argparse.Namespace, arrived: BinaryIO) -> float:
    cfg, tb = Config(), gr.top_block()
    with args.file.open("rb") as file:
        # `info_bits` bytes are eight whole frames.
        pieces = (
            block.ljust(cfg.info_bits, b"\0")
            for block in iter(lambda: file.read(cfg.info_bits), b"")
        )
        source = ArraySource(
            (np.unpackbits(np.frombuffer(piece, np.uint8)) for piece in pieces), np.uint8
        )
        sink = ArraySink(lambda piece: arrived.write(piece.tobytes()), np.uint8)
        sender = conv_encoder(cfg), interleaver(cfg), mapper(cfg), modulator(cfg)
        channel, equalizer = multipath_channel(cfg, args.snr, unit_gain=True), turbo_equalizer(cfg)
        tb.connect(
            source, *sender, channel, demodulator(cfg), equalizer, blocks.pack_k_bits_bb(8), sink
        )
        started = time.monotonic()
        with media.running(tb, source, equalizer, sink) as ended:
            ended.wait()
    print(f"encoder → modulator → channel → DI-S-MMSE equalizer. Frames: {equalizer.frame_count}.")
    return time.monotonic() - started
