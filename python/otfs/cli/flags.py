"""Command-line values, and flags made from the settings classes so that the two cannot differ."""

import argparse
import dataclasses
import inspect
import math
import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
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
_RANGE = re.compile(r"[-+.\d][^/\\]*:[-+.\d].*")
_WORDS = {"none": None, "true": True, "yes": True, "false": False, "no": False}
_TEXTS, _LISTS = ("code", "puncture"), ("gains", "delays", "dopplers")
_LONGEST_RANGE = 10_000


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


def number_range(text: str) -> list[float]:
    """The numbers of START:STEP:STOP or START:STOP, both ends included.

    >>> number_range("0:5:20"), number_range("-1:1"), number_range("0.3:-0.1:0")
    ([0, 5, 10, 15, 20], [-1, 0, 1], [0.3, 0.2, 0.1, 0])
    """
    parts = [Decimal(str(number(part))) for part in text.split(":")]
    start, step, stop = parts[0], parts[1] if len(parts) == 3 else 1, parts[-1]
    steps = math.floor((stop - start) / step) if step else 0
    if len(parts) > 3 or not (1 <= steps < _LONGEST_RANGE or start == stop):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a range of 2 to {_LONGEST_RANGE} numbers: "
            "write START:STEP:STOP, as in 0:2:20"
        )
    return [number(str(start + n * step)) for n in range(steps + 1)]


class _Join(argparse.Action):
    """Stores the values of all of a flag's words as one list."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        setattr(namespace, self.dest, [value for word in values for value in word])


def several(read: Callable[[str], Any], commas: bool = True) -> dict[str, Any]:
    """What makes `add_argument` take several values, ranges and, with `commas`, lists such as 0,5,10."""

    def values(word: str) -> list[Any]:
        found: list[Any] = []
        for text in filter(None, word.split(",")) if commas else [word]:
            found += number_range(text) if _RANGE.fullmatch(text) else [read(text)]
        if not found:
            raise argparse.ArgumentTypeError(f"{word!r} holds no value")
        return found

    return {"type": values, "action": _Join, "nargs": "+"}


def take_negative_values(parser: argparse.ArgumentParser) -> None:
    """Before Python 3.14, argparse takes -4:2:8 and -1e3 for flags."""
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def flag(name: str) -> str:
    """A setting's flag."""
    return f"--{name.replace('_', '-')}"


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
    parameters = inspect.signature(owner).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    wanted = {name: default for name, default in defaults.items() if name not in taken}
    add_flags(parser.add_argument_group(title), owner, wanted, many)
    return list(wanted)


def add_flags(group: Any, owner: Any, defaults: dict[str, Any], many: bool) -> None:
    """Add a flag for each of these arguments of `owner`. With `many`, it takes several values."""
    notes = _argument_notes(owner)
    for name, default in defaults.items():
        switch = isinstance(default, bool)
        reading: dict[str, Any] = {"type": _reader(name)}
        if many:
            reading = several(_reader(name), commas=name not in ("code", *_LISTS))
            reading["nargs"] = "*" if switch else "+"
        shown = "required" if default is inspect.Parameter.empty else default
        group.add_argument(
            flag(name),
            default=argparse.SUPPRESS,
            metavar="yes|no" if switch else "X,X" if name in _LISTS else "X",
            help=f"{notes.get(name, '')} [{shown}]".replace("%", "%%"),
            **reading,
        )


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
