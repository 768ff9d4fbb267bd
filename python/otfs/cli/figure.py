"""Draws figures from fresh runs, and prints each claim beside its measurement."""

import argparse
import json
import pkgutil
import time
from pathlib import Path

from ..dsp import checks
from ..sim import figures, plots
from ..sim.figures.study import Claim, Study
from ..sim.files import check_output, replacing
from ..sim.workers import hire
from .ber import add_workers
from .flags import number, table

FIGURES = {
    "ber-p4": "error_rates:ber_p4",
    "ber-p8": "error_rates:ber_p8",
    "xi": "solvers:xi",
    "patterns": "solvers:patterns",
    "gmres": "solvers:gmres_convergence",
    "sparsity": "solvers:sparsity",
    "fractional": "error_rates:fractional",
    "cost": "solvers:cost",
    "pilots": "pilots:pilots",
    "speed": "comparison:speed",
    "link": "radio:packet_loss",
    "modes": "modes:throughput",
    "interference": "interference:interference",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """This command's flags."""
    add = parser.add_argument
    add(
        "names",
        nargs="+",
        choices=[*FIGURES, "all"],
        metavar="NAME",
        help=", ".join([*FIGURES, "all"]),
    )
    length = parser.add_mutually_exclusive_group().add_argument
    length("--quick", dest="effort", action="store_const", const=1, default=1, help="the default")
    length("--full", dest="effort", action="store_const", const=6, help="six times the frames")
    length("--effort", type=number, metavar="X", help="this many times the frames")
    add("--folder", type=Path, default=Path("figures"), help="for NAME.png and NAME.json [figures]")
    add("--seed", type=number, default=0)
    add("--force", action="store_true", help="replace files that exist")
    add_workers(parser)


def run(args: argparse.Namespace) -> None:
    """Draw each figure."""
    names = FIGURES if "all" in args.names else args.names
    drawers = {name: pkgutil.resolve_name(f"{figures.__name__}.{FIGURES[name]}") for name in names}
    effort, seed = checks.positive("effort", args.effort), checks.whole("seed", args.seed)
    args.folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        for suffix in "png", "json":
            check_output(args.folder / f"{name}.{suffix}", args.force)
    with hire(args.workers, args.scheduler) as workers:
        study = Study(workers, effort, seed)
        for name, draw in drawers.items():
            print(f"{name}: {draw.__doc__}", flush=True)
            started = time.monotonic()
            figure, claims = draw(study)
            plots.save(figure, args.folder / f"{name}.png")
            record = {
                "version": 1,
                "effort": effort,
                "seed": seed,
                "claims": [c._asdict() for c in claims],
            }
            with replacing(args.folder / f"{name}.json") as draft:
                draft.write_text(json.dumps(record, indent=1) + "\n")
            print(table(Claim._fields, claims))
            print(
                f"Wrote {args.folder / name}.png after {time.monotonic() - started:.0f} s.\n",
                flush=True,
            )
