"""The `gr_otfs` command."""

import argparse
import importlib
import io
import logging
import signal
import sys

from .. import __version__

# A command's module loads only when it is called, so some work without GNU Radio.
COMMANDS = {
    "demo": "send a file across a simulated fast channel",
    "doctor": "check the installation, and how fast this computer is",
    "tx": "send a file over a radio, a ZeroMQ socket or a recording",
    "rx": "receive a file from a radio, a ZeroMQ socket or a recording",
    "ber": "simulate error rates",
    "figure": "draw the paper's results and ours from fresh runs",
    "bench": "measure speed against GNU Radio's own blocks",
}


def parse(words: list[str]) -> argparse.Namespace:
    """The arguments of one command, with its function as `run`."""
    parser = argparse.ArgumentParser("gr_otfs", description="An OTFS modem for GNU Radio.")
    parser.add_argument("--version", action="version", version=f"gr-otfs {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, allow_abbrev=False)
        if words[:1] == [name]:
            if name not in ("ber", "figure", "doctor"):
                importlib.import_module("..blocks", __package__)  # says if GNU Radio is missing
            module = importlib.import_module(f".{name}", __package__)
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.add_arguments(command)
            if name == "ber":
                module.add_users_options(command, words)
    return parser.parse_args(words)


def main(argv: list[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    logging.basicConfig(format="%(message)s")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A pipe on Windows takes no Greek letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
        return int(args.run(args) or 0)
    except (ValueError, OSError, ImportError) as error:
        print(f"gr_otfs: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("gr_otfs: interrupted", file=sys.stderr)
        return 130
