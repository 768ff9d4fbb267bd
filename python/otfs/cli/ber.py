"""Simulates error rates; by default the paper's coded P=4 setting. A flag given several values is
swept. After Ctrl-C, the same command goes on where it stopped."""

import argparse
import hashlib
import sys
from pathlib import Path
from typing import Any

from .. import __version__
from ..dsp.channel.models import Channel
from ..dsp.config import Config
from ..dsp.equalizers.turbo import ALGORITHMS, TurboEqualizer
from ..dsp.estimation.embedded import METHODS
from ..dsp.jit import cache_root
from ..dsp.link.link import Link
from ..sim import results
from ..sim.files import check_output
from ..sim.references import REFERENCES
from ..sim.sweep import Sweep, combinations
from ..sim.workers import hire
from .flags import add_settings, number, table

_FRAMES, _FRAME_ERRORS = 10_000, 300


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """This command's flags."""
    add = parser.add_argument
    add("--ebn0", type=number, nargs="+", default=[4, 6, 8], metavar="DB", help="Eb/N0 [4 6 8]")
    add("--frames", type=number, metavar="N", help=f"the most frames at a point [{_FRAMES}]")
    add(
        "--frame-errors",
        type=number,
        metavar="N",
        help=f"stop at this many [{_FRAME_ERRORS} without --frames]",
    )
    add("--importance", action="store_true", help="draw deep fades more often, and weight them")
    add("--seed", type=number, default=0)
    add(
        "--algorithm",
        nargs="+",
        metavar="NAME",
        help=f"{', '.join(ALGORITHMS | REFERENCES)} or module:Class",
    )
    add(
        "--channel-estimator",
        nargs="+",
        metavar="NAME",
        help=f"with --pilot embedded: {', '.join(METHODS)}, known or module:Class [fit]",
    )
    add("--link", action="store_true", help="simulate the radio link, with nothing known")
    add(
        "--frequency-offset",
        type=number,
        nargs="+",
        metavar="X",
        help="on the link, in cycles a symbol",
    )
    add_workers(parser)
    add("--json", action="store_true", help="print JSON instead of a table")
    add("--output", type=Path, metavar="FILE", help="write JSON; a rerun adds to it")
    add("--csv", type=Path, metavar="FILE")
    add("--plot", type=Path, metavar="FILE", help="PNG, PDF or SVG")
    add("--force", action="store_true", help="replace files that exist")
    names = ["algorithm", "channel_estimator", "check"]
    owners: dict[str, Any] = {
        "frame": Config,
        "link": Link,
        "channel": Channel,
        "loop": TurboEqualizer,
    }
    for title, owner in (owners | ALGORITHMS | REFERENCES).items():
        names += add_settings(parser, title, owner, names, many=True)
    parser.set_defaults(settings=[*names, "frequency_offset"])


def add_workers(parser: argparse.ArgumentParser) -> None:
    """The flags for `hire`."""
    parser.add_argument("--workers", type=number, metavar="N", help="processes [one for each core]")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def run(args: argparse.Namespace) -> None:
    """Sweep, and report."""
    choices = {
        name: vars(args)[name] or [True]
        for name in args.settings
        if vars(args).get(name) is not None
    }
    choices |= {name: [True] for name in ("link", "importance") if vars(args)[name]}
    settings = combinations(choices | {"seed": [args.seed], "ebn0_db": args.ebn0})
    for path in filter(None, (args.csv, args.plot, args.output)):
        check_output(path, args.force or path == args.output)
    if args.plot and args.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"cannot draw {args.plot}: end its name in .png, .pdf or .svg")
    if args.frames is None:
        args.frames, args.frame_errors = (
            _FRAMES,
            _FRAME_ERRORS if args.frame_errors is None else args.frame_errors,
        )
    sweep = Sweep(settings, args.frames, args.frame_errors)

    journal = args.output or _journal(settings, args)
    if journal and journal.exists():
        try:
            results.resume(journal, sweep.points)
            print(f"Resuming after {sum(p.frames for p in sweep.points)} frames.", file=sys.stderr)
        except ValueError:
            if not args.force:
                raise
    with hire(args.workers, args.scheduler) as workers:
        points = sweep.run(
            workers, lambda: results.save(journal, sweep.points) if journal else None
        )
    print(results.document(points) if args.json else _table(points))
    if args.csv:
        results.save_csv(args.csv, points)
    if args.plot:
        from ..sim import plots  # Matplotlib takes a second to load.

        plots.save(plots.sweep_figure(points), args.plot)
    if journal and not args.output:
        journal.unlink(missing_ok=True)


def _journal(settings: list[dict[str, Any]], args: argparse.Namespace) -> Path | None:
    """Where an unfinished run with no --output keeps its frames."""
    key = repr([__version__, args.frames, args.frame_errors, *map(results.identity, settings)])
    root = cache_root()
    return root and root / f"ber-{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"


def _table(points: list[results.Point]) -> str:
    names, rows = results.varied(points), []
    estimated = any(point.estimate_error() for point in points)
    for point in points:
        lead = [
            *(point.settings.get(name, "") for name in names),
            point.settings["ebn0_db"],
            point.frames,
        ]
        for iteration in range(1, point.iterations + 1):
            ber, low, high, fer, fer_low, fer_high = point.rates(iteration).values()
            rates = (
                f"{ber:.2e} ({low:.1e} to {high:.1e})",
                f"{fer:.2e} ({fer_low:.1e} to {fer_high:.1e})",
            )
            row = [*(lead if iteration == 1 else [""] * len(lead)), iteration, *rates]
            if estimated:
                row.append(
                    "{nmse_db:.1f}".format(**error)
                    if (error := point.estimate_error(iteration))
                    else ""
                )
            rows.append(row)
    header = [*names, "Eb/N0", "frames", "iteration", "BER (95%)", "frame errors (95%)"]
    return table([*header, "channel NMSE, dB"] if estimated else header, rows)
