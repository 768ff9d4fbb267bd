"""Measures speed as ratios to GNU Radio's own blocks in the same run. Keep the computer idle."""

import argparse
import json
import signal

from ..dsp import checks
from ..sim.bench import chain, coding, ip, link, pilots, soak

USUAL = {
    "equalizers": chain.equalizers,
    "pilots": pilots.whole_chain,
    "ldpc": coding.ldpc,
    "workers": chain.workers,
    "transmit": chain.transmit_and_channel,
    "scaling": chain.scaling,
    "link": link.receivers,
    "link-scaling": link.scaling,
}
LONG = {
    "link-worst": link.worst_cases,
    "realtime": link.real_time,
    "ip": ip.tcp_and_ping,
    "soak": soak.soak,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """This command's flags."""
    about = (
        f"{', '.join(USUAL)} [all of these]; {', '.join(LONG)} take from a minute to half an hour"
    )
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=about)
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def run(args: argparse.Namespace) -> None:
    """Run each group, and print its figures as they come."""
    groups, rows = USUAL | LONG, []
    names = [checks.choice("a group", name, groups) for name in args.groups or USUAL]
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # A flowgraph would swallow it and end early.
    for name in names:
        for row in groups[name]():  # type: ignore[operator]
            rows.append({"group": name} | row._asdict())
            if not args.json:
                value = f"{row.value:.0f}" if row.value >= 1000 else f"{row.value:.3g}"
                target = row.target and f"target {row.target}"
                print(f"{row.name:48}{value:>9} {row.unit:26}{target}".rstrip(), flush=True)
    if args.json:
        print(json.dumps({"version": 1, "rows": rows}, indent=1))
