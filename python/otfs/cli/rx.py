"""Receives the file that `gr_otfs tx` sends. It is saved only when whole and right."""

import argparse
import contextlib
import itertools
import sys
import threading
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gnuradio import gr, zeromq
from gnuradio.filter import pfb
from tqdm import tqdm

from ..blocks.bridges import ArraySource, pdu_callback
from ..blocks.meters import level_meter
from ..blocks.receiver import receiver
from ..dsp import checks
from ..dsp.link.link import Link
from ..dsp.link.waveform import usable_rates
from ..sim.files import check_output, drafting
from . import media, radios, recordings
from .flags import given_link, number
from .transfer import Assembly

_FLUSH = 1 << 16  # zeros that push a recording's end through the resampler
_POLL_SECONDS = 0.1
_LEVEL_SECONDS = 1.0  # of input in each reading of its level


class _Input(NamedTuple):
    """The link and its sample rate, the source's rate, and the blocks that give samples."""

    link: Link
    rate: float
    source_rate: float
    chain: list[Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """This command's flags."""
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="[the sender's name for it, in this folder]",
    )
    add("--keep-partial", action="store_true", help="save an incomplete file as FILE.partial")
    add("--wait", type=number, metavar="S", help="give up if nothing comes in this time [never]")
    add(
        "--timeout",
        type=number,
        default=5,
        metavar="S",
        help="give up this long after the last packet [5]",
    )
    add("--recording-rate", type=number, metavar="HZ", help="[what the recording says, or --rate]")
    add("--algorithm", default="ep", help="ep, di-s-mmse or mrc [ep]")
    add("--workers", type=number, default=1, metavar="N", help="threads [1]")
    media.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    """Receive."""
    media.check_radio_rate(args)
    if args.output:
        check_output(args.output, args.force)
    with contextlib.ExitStack() as stack:
        draft = stack.enter_context(drafting(args.output or Path("received")))
        file = stack.enter_context(draft.open("w+b"))
        tb = gr.top_block()
        assembly = Assembly(file)
        link, rate, source_rate, chain = _source(args, stack)
        live = not (args.recording or args.zmq)
        listener = receiver(
            link,
            args.algorithm,
            workers=args.workers,
            sample_rate=rate,
            realtime=live,
            radio_rate=source_rate if len(chain) > 1 else None,
        )
        sink = pdu_callback(assembly.add)
        tb.connect(*chain, listener)
        tb.msg_connect(listener, "out", sink, "in")
        meter = level_meter(max(round(_LEVEL_SECONDS * source_rate), level_meter.PIECE))
        if live:
            tb.connect(chain[0], meter)
        with media.running(tb, listener, sink, *chain[: bool(args.recording)]) as ended:
            _listen(args, ended, listener, assembly, meter)
        report = f"Frames: {listener.summary()}."
        if assembly.strangers:
            report += f" {assembly.strangers} packets were no part of the file."
        print(report, file=sys.stderr)
        path = args.output or Path(assembly.name or "received")
        try:
            assembly.verify()
        except ValueError:
            if args.keep_partial and assembly.received:
                file.flush()
                print(f"Kept what came in {_keep(draft, Path(f'{path}.partial'), args.force)}.")
            if not listener.counters.good:
                problem = f"nothing was received at --rate {rate:.9g}"
                if args.recording:
                    problem += "; for a raw file, check --format and --recording-rate"
                raise ValueError(problem) from None
            raise
        print(f"Received {assembly.size} bytes into {_keep(draft, path, args.force)}.")


def _source(args: argparse.Namespace, stack: contextlib.ExitStack) -> _Input:
    """Open the source, and resample it if it runs at another rate than the link."""
    recording = args.recording and stack.enter_context(
        recordings.reading(args.recording, args.format)
    )
    link = given_link(args, recording and recording.link)
    rate = (recording and recording.sent_rate) or media.RATE
    rate = actual = checks.number("--rate", rate if args.rate is None else args.rate, 1)
    if recording:
        actual = (recording.rate or rate) if args.recording_rate is None else args.recording_rate
        source = ArraySource(
            itertools.chain(recording.pieces(), [np.zeros(_FLUSH * (actual != rate), np.complex64)])
        )
    elif args.zmq:
        with media.opening(args.zmq, "give an address such as tcp://127.0.0.1:5555"):
            source = zeromq.pull_source(gr.sizeof_gr_complex, 1, args.zmq)
    else:
        source, actual, _ = radios.open_radio(args, link, rate, sending=False)
    if abs(actual / rate - 1) <= radios.SAME_RATE:
        return _Input(link, rate, actual, [source])
    least, most = usable_rates(link, rate)
    if not least <= actual <= most:
        raise ValueError(
            f"samples at {actual:.9g} Hz do not suit a link sent at {rate:.9g} Hz, which needs "
            f"{least:.9g} to {most:.9g}: give the transmitter's rate with --rate"
        )
    print(f"Resampling from {actual:.9g} to {rate:.9g} Hz.", file=sys.stderr)
    return _Input(link, rate, actual, [source, pfb.arb_resampler_ccf(rate / actual)])


def _listen(
    args: argparse.Namespace,
    ended: threading.Event,
    listener: receiver,
    assembly: Assembly,
    meter: level_meter,
) -> None:
    """Wait until the file is whole, the source ends, or the user or the clock gives up."""
    deadline = time.monotonic() + (np.inf if args.wait is None else args.wait)
    good = readings = 0
    with (
        tqdm(unit="B", unit_scale=True, disable=None, leave=False) as bar,
        contextlib.suppress(KeyboardInterrupt),
    ):
        while not ended.is_set() and (args.recording or time.monotonic() < deadline):
            if assembly.received == assembly.size and (args.output or assembly.name is not None):
                return
            ended.wait(_POLL_SECONDS)
            if listener.counters.good > good:
                deadline = time.monotonic() + args.timeout
                good = listener.counters.good
            if meter.readings > readings:
                readings = meter.readings
                bar.set_postfix_str(f"input {meter.summary()}")
                if bar.disable and not good and readings.bit_count() == 1:  # Keep a log short.
                    print(f"No packet yet. Input {meter.summary()}.", file=sys.stderr)
            bar.total = assembly.size
            bar.update(assembly.received - bar.n)


def _keep(draft: Path, path: Path, force: bool) -> Path:
    """Give the draft its name, or a numbered one if that is taken."""
    names = itertools.chain([path], (Path(f"{path}.{n}") for n in itertools.count(1)))
    free = next(
        name
        for name in names
        if (not name.is_symlink() and not name.exists()) or (force and name.is_file())
    )
    draft.replace(free)
    return free
