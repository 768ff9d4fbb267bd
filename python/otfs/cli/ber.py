"""Simulates error rates; by default the paper's coded P=4 setting. A flag given several values is
swept: 0 5 10, or 0,5,10, or 0:5:10. After Ctrl-C, the same command goes on where it stopped."""

import argparse
import contextlib
import hashlib
import logging
import re
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..dsp import plugins
from ..dsp.channel.models import Channel
from ..dsp.config import Config
from ..dsp.equalizers.turbo import ALGORITHMS, TurboEqualizer
from ..dsp.estimation.embedded import METHODS
from ..dsp.jit import cache_root
from ..dsp.link.link import Link
from ..dsp.link.modes import FORMAT_1, MODES
from ..sim import results, scope, store
from ..sim.files import check_output
from ..sim.references import REFERENCES
from ..sim.sweep import Sweep, combinations
from ..sim.trials import Settings
from ..sim.workers import hire
from .flags import add_flags, add_settings, flag, number, several, table, take_negative_values

log = logging.getLogger("gnuradio.otfs")

_FRAMES, _FRAME_ERRORS = 10_000, 300
_EBN0_DB = [4, 6, 8]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """This command's flags."""
    add = parser.add_argument
    take_negative_values(parser)
    add("--ebn0", **several(number), metavar="DB", help="Eb/N0 [4 6 8]")
    add("--frames", type=number, metavar="N", help=f"the most frames at a point [{_FRAMES}]")
    add(
        "--frame-errors",
        type=number,
        metavar="N",
        help=f"stop at this many [{_FRAME_ERRORS} without --frames]",
    )
    add("--importance", action="store_true", help="draw deep fades more often, and weight them")
    add("--seed", **several(number), metavar="N", help="[0]")
    add(
        "--algorithm",
        **several(str),
        metavar="NAME",
        help=f"{', '.join(ALGORITHMS | REFERENCES)} or module:Class, whose options become flags",
    )
    add(
        "--channel-estimator",
        **several(str),
        metavar="NAME",
        help=f"with --pilot embedded: {', '.join(METHODS)}, known or module:Class [fit]",
    )
    add("--link", action="store_true", help="simulate the radio link, with nothing known")
    add(
        "--mode",
        **several(str),
        metavar="NAME",
        help=f"on the link: {', '.join(MODES)} [{FORMAT_1}]",
    )
    add(
        "--frequency-offset",
        **several(number),
        metavar="X",
        help="on the link, in cycles a symbol",
    )
    add_workers(parser)
    add("--json", action="store_true", help="print JSON instead of a table")
    add("--output", type=Path, metavar="FILE", help="write JSON; a rerun adds to it")
    add("--csv", type=Path, metavar="FILE")
    add("--plot", type=Path, metavar="FILE", help="PNG, PDF or SVG")
    add("--against", metavar="SETTING", help="the plot's x axis [the one with the most values]")
    add(
        "--force", action="store_true", help="replace files that exist; a result file loses nothing"
    )
    start = parser.add_mutually_exclusive_group().add_argument
    start("--fresh", action="store_true", help="take up no frames from an earlier run")
    start("--resume", action="store_true", help="take them up even if the code has changed")
    start("--show", type=Path, metavar="FILE", help="print or plot a result file, and run nothing")
    names = ["algorithm", "channel_estimator", "check"]
    owners: dict[str, Any] = {
        "frame": Config,
        "link": Link,
        "channel": Channel,
        "loop": TurboEqualizer,
    }
    for title, owner in (owners | ALGORITHMS | REFERENCES).items():
        names += add_settings(parser, title, owner, names, many=True)
    parser.set_defaults(settings=[*names, "mode", "frequency_offset"])


def add_users_options(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Add flags for the options of the users' detectors that the command line names."""
    scout = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    scout.add_argument("--algorithm", **several(str) | {"nargs": "*"}, default=[])
    settings = parser.get_default("settings")
    own = vars(parser.parse_args([])).keys() - set(settings) | {"help"}
    for name in filter(plugins.is_name, scout.parse_known_args(words)[0].algorithm):
        with _users_traceback():
            detector = plugins.load(name)
        new = {}
        for option, default in scope.options_of(detector).items():
            if option in own or scope.is_shared(option):
                log.warning("%s is not passed to %s: rename its option.", flag(option), name)
            elif option not in settings:
                new[option] = default
        add_flags(parser.add_argument_group(name), detector, new, many=True)
        settings += new


def add_workers(parser: argparse.ArgumentParser) -> None:
    """The flags for `hire`."""
    parser.add_argument("--workers", type=number, metavar="N", help="processes [one for each core]")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def run(args: argparse.Namespace) -> None:
    """Sweep, and report."""
    for path in filter(None, (args.csv, args.plot, args.output)):
        check_output(path, args.force or path == args.output)
    if args.plot and args.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"cannot draw {args.plot}: end its name in .png, .pdf or .svg")
    kept = {path.resolve() for path in (args.output, args.show) if path}
    if kept.intersection(path.resolve() for path in (args.csv, args.plot) if path):
        raise ValueError("--csv and --plot need other names than the result file's")
    choices = _choices(args)
    if args.show:
        if choices or args.output or args.frames or args.frame_errors:
            raise ValueError("--show runs nothing: leave out the settings, the counts and --output")
        points = drawn = store.points_in(args.show)
        against = _against(args, [point.settings for point in points])
    else:
        runs = combinations(
            choices | {"seed": args.seed or [0], "ebn0_db": args.ebn0 or _EBN0_DB}, flag
        )
        against = _against(args, runs)
        users = any(plugins.is_name(value) for one in runs for value in one.values())
        with _users_traceback() if users else contextlib.nullcontext():
            points = _simulate(runs, args)
        drawn = store.points_in(args.output) if args.output else points
    try:  # The files come first, since printing fails if a pipe is closed early.
        if args.csv:
            store.save_csv(args.csv, drawn)
        if args.plot:
            from ..sim import plots, sweep_plot  # Matplotlib takes a second to load.

            plots.save(sweep_plot.sweep_figure(drawn, against), args.plot)
    finally:
        print(store.document([point.record() for point in points]) if args.json else _table(points))


def _choices(args: argparse.Namespace) -> dict[str, list[Any]]:
    """The values of each setting that was given. A switch with no value is on."""
    given = vars(args)
    names = [name for name in args.settings if given.get(name) is not None]
    choices = {name: given[name] or [True] for name in names}
    choices |= {name: [True] for name in ("link", "importance") if given[name]}
    return choices | {k: v for k, v in (("seed", args.seed), ("ebn0_db", args.ebn0)) if v}


def _against(args: argparse.Namespace, runs: list[Settings]) -> str | None:
    """The setting that --against names."""
    if not runs:
        raise ValueError(f"{args.show} has no points")
    if args.against is None:
        return None
    name = {"ebn0": "ebn0_db"}.get(args.against, args.against.replace("-", "_"))
    if not any(name in scope.spelled_out(one) for one in runs):
        raise ValueError(f"--against {args.against} names no setting of these runs")
    return name


def _simulate(runs: list[Settings], args: argparse.Namespace) -> list[results.Point]:
    frames, frame_errors = args.frames, args.frame_errors
    if frames is None:
        frames = _FRAMES
        frame_errors = _FRAME_ERRORS if frame_errors is None else frame_errors
    sweep = Sweep(runs, frames, frame_errors)
    path = args.output or _journal(runs, frames, frame_errors)
    file = path and store.ResultFile(path, sweep.points, force=args.force or not args.output)
    if file and not args.fresh:
        if outdated := file.resume(any_code=args.resume):
            kept = f' {path} keeps the old ones under "superseded".' if args.output else ""
            log.warning(
                "The code has changed since %d of these points were stored, so they start afresh.%s "
                "--resume would go on from them instead.",
                outdated,
                kept,
            )
        if done := sum(point.frames for point in sweep.points):
            print(f"Resuming after {done} frames; --fresh would start anew.", file=sys.stderr)
    with hire(args.workers, args.scheduler) as workers:
        sweep.run(workers, file.save if file else lambda: None)
    if path and not args.output:
        path.unlink(missing_ok=True)
    return sweep.points


def _journal(runs: list[Settings], *limits: int | None) -> Path | None:
    """Where an unfinished run with no --output keeps its frames."""
    key = repr([*limits, *map(results.identity, runs)])
    root = cache_root()
    return root and root / f"ber-{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"


@contextlib.contextmanager
def _users_traceback() -> Iterator[None]:
    """The command prints only an error's message. If it came from other code than ours, show where."""
    try:
        yield
    except (ValueError, OSError, ImportError):
        text = traceback.format_exc()  # with a worker's part, if it came from there
        ours = str(Path(__file__).parents[1]), contextlib.__file__, "<frozen"
        if any(not file.startswith(ours) for file in re.findall(r'File "(.*)", line', text)):
            print(text, end="", file=sys.stderr)
        raise


def _table(points: list[results.Point]) -> str:
    differences = results.differences(points)
    names = list(dict.fromkeys(name for row in differences for name in row if name != "ebn0_db"))
    estimated = any(point.estimate_error() for point in points)
    rows = []
    for point, values, note in zip(points, differences, results.earlier_code(points), strict=True):
        lead = [*(values.get(name, "") for name in names), point.settings["ebn0_db"], point.frames]
        for iteration in range(1, point.iterations + 1):
            ber, low, high, fer, fer_low, fer_high = point.rates(iteration).values()
            row = [
                *(lead if iteration == 1 else [""] * len(lead)),
                iteration,
                f"{ber:.2e} ({low:.1e} to {high:.1e})",
                f"{fer:.2e} ({fer_low:.1e} to {fer_high:.1e})",
            ]
            if estimated:
                error = point.estimate_error(iteration)
                row.append(f"{error['nmse_db']:.1f}" if error else "")
            rows.append([*row, note if iteration == 1 else ""])
    header = [*names, "Eb/N0", "frames", "iteration", "BER (95%)", "frame errors (95%)"]
    return table([*header, *["channel NMSE, dB"] * estimated, ""], rows)
