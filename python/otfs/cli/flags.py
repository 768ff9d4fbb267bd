"""Command-line values, and flags made from the settings classes so that the two cannot differ."""

import argparse
import dataclasses
import inspect
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..dsp.link.link import Link

_PREFIXES = {
    "n": 1e-9,
    "u": 1e-6,
    "µ": 1e-6,
    "m": 1e-3,
    "": 1,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "G": 1e9,
}
_NUMBER = re.compile(r"([-+]?[\d_]*\.?\d*(?:[eE][-+]?\d+)?) ?([nuµmkKMG]?)(?:[Hh]z|S/s|[Ss]ps|s)?")
_WORDS = {"none": None, "true": True, "yes": True, "false": False, "no": False}
_TEXTS, _LISTS = ("code", "puncture"), ("gains", "delays", "dopplers")


def number(text: str) -> float:
    """A number as people type it. Whole ones are ints.

    >>> number("1e6"), number("1M"), number("1000000"), number("2.4 GHz"), number("0.5")
    (1000000, 1000000, 1000000, 2400000000, 0.5)
    """
    try:
        digits, prefix = _NUMBER.fullmatch(text.strip()).groups()  # type: ignore[union-attr]
        value = float(f"{float(digits) * _PREFIXES[prefix]:.15g}")
    except (AttributeError, ValueError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number: write it as 1e6, 1M or 1000000"
        ) from None
    return int(value) if value.is_integer() else value


def _reader(name: str) -> Callable[[str], Any]:
    """Reads one setting's value. The class that takes it says what is wrong with it."""

    def value(text: str) -> Any:
        if name in _LISTS:
            items = [complex(item) for item in text.split(",")]
            return [item if item.imag else item.real for item in items]
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        try:
            return text if name in _TEXTS else number(text)
        except argparse.ArgumentTypeError:
            return text

    return value


def add_settings(
    parser: argparse.ArgumentParser,
    title: str,
    owner: Any,
    taken: Iterable[str] = (),
    many: bool = False,
) -> list[str]:
    """Add a flag for each defaulted argument of `owner` not yet `taken`, and return their names."""
    group, notes, names = parser.add_argument_group(title), _argument_notes(owner), []
    for name, parameter in inspect.signature(owner).parameters.items():
        if name in taken or parameter.default is parameter.empty:
            continue
        switch = isinstance(parameter.default, bool)
        count: dict[str, Any] = {"nargs": "*" if switch else "+"} if many else {}
        group.add_argument(
            f"--{name.replace('_', '-')}",
            type=_reader(name),
            default=argparse.SUPPRESS,
            metavar="yes|no" if switch else "X,X" if name in _LISTS else "X",
            help=f"{notes.get(name, '')} [{parameter.default}]".replace("%", "%%"),
            **count,
        )
        names.append(name)
    return names


def _argument_notes(owner: Any) -> dict[str, str]:
    """What a docstring's Args section says of each argument."""
    section = (inspect.getdoc(owner) or "").partition("Args:")[2].split("\n\n")[0]
    entries = re.findall(r"^    (\w[\w, ]*): (.*(?:\n     .*)*)", section, re.MULTILINE)
    return {name: " ".join(text.split()) for names, text in entries for name in names.split(", ")}


def given_link(args: argparse.Namespace, defaults: dict[str, Any] | None = None) -> Link:
    """The link that the flags describe."""
    given = (defaults or {}) | vars(args)
    return Link(
        **{
            field.name: given[field.name]
            for field in dataclasses.fields(Link)
            if field.name in given
        }
    )


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Rows as text in aligned columns."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
