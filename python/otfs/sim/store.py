"""Result files. A run takes up only what the same code and settings made, and drops nothing."""

import csv
import json
import sys
from pathlib import Path
from typing import Any

from .. import __version__
from ..dsp import plugins
from ..dsp.jit_cache import fingerprint
from . import trials
from .files import replacing
from .results import RATES, Point, as_json, earlier_code, identity

FORMAT, VERSION = "gr-otfs-ber", 1
Record = dict[str, Any]


class NotResults(ValueError):
    """A file holds something else."""


def source_of(settings: trials.Settings) -> str:
    """A hash of the code that a run uses: ours, and the modules of the user's classes."""
    names = [trials.__name__]
    for value in settings.values():
        if plugins.is_name(value):
            names += plugins.modules_of(value)
    files = {name: getattr(sys.modules.get(name), "__file__", None) for name in names}
    return "-".join(
        fingerprint(Path(file), name, late_imports=True) for name, file in files.items() if file
    )


def document(records: list[Record], superseded: list[Record] | None = None) -> str:
    """The text of a result file."""
    fields = {"format": FORMAT, "version": VERSION, "gr_otfs": __version__, "points": records}
    if superseded:
        fields["superseded"] = superseded
    return json.dumps(fields, indent=1, default=as_json)


def read(path: Path) -> tuple[list[Record], list[Record]]:
    """A result file's points, and those that later runs have superseded."""
    try:
        fields = json.loads(path.read_bytes())
        if fields["format"] != FORMAT or fields["version"] > VERSION:
            raise ValueError
        current, superseded = list(fields["points"]), list(fields.get("superseded", []))
        for record in current + superseded:
            Point.of(record)
    except (ValueError, LookupError, TypeError):
        raise NotResults(f"{path} is not a result file of format version {VERSION}") from None
    return current, superseded


def points_in(path: Path) -> list[Point]:
    """A result file's points."""
    return [Point.of(record) for record in read(path)[0]]


class ResultFile:
    """The file that keeps a run's `points`, beside those of other runs.

    Args:
        path, points: the file, which need not exist, and the run's points.
        force: replace a file that holds something else.
    """

    def __init__(self, path: Path, points: list[Point], force: bool = False) -> None:
        self._path = path
        self._force = force
        self._points = {identity(point.settings): point for point in points}
        self._ours: set[tuple[str, str | None]] = set()  # the stored records that this run adds to
        for point in points:
            point.source = source_of(point.settings)
        self._read()

    def resume(self, any_code: bool = False) -> int:
        """Take up the stored frames. Returns how many points were passed over as another code's."""
        current, superseded = self._read()
        stored = {identity(record["settings"]) for record in current}
        taken = set()
        for record in current + superseded[::-1]:
            key = identity(record["settings"])
            point = self._points.get(key)
            if point is None or key in taken or len(record["iterations"]) != point.iterations:
                continue
            if any_code or record.get("source") == point.source:
                point.resume(record)
                taken.add(key)
                if record in current:
                    self._ours.add((key, record.get("source")))
        return len(stored.intersection(self._points) - taken)

    def save(self) -> None:
        """Write the run's points. The file is read again, since another run may have added to it."""
        current, superseded = self._read()
        ours = {key: point for key, point in self._points.items() if point.frames}
        others = []
        continued = set(self._ours)
        for record in current:
            key = identity(record["settings"])
            if key not in ours:
                others.append(record)
            elif (key, record.get("source")) in continued:
                continued.remove((key, record.get("source")))
            else:
                superseded.append(record)
        text = document(others + [point.record() for point in ours.values()], superseded)
        with replacing(self._path) as draft:
            draft.write_text(text + "\n")
        self._ours |= {(key, point.source) for key, point in ours.items()}

    def _read(self) -> tuple[list[Record], list[Record]]:
        try:
            return read(self._path)
        except FileNotFoundError:
            return [], []
        except NotResults as error:
            if self._force:
                return [], []
            raise ValueError(f"{error}: choose another name, or add --force") from None


def save_csv(path: Path, points: list[Point]) -> None:
    """Write one row for each point and iteration."""
    names = list(dict.fromkeys(name for point in points for name in point.settings))
    nmse = ["nmse_db"] if any(point.estimate_error() for point in points) else []
    notes = earlier_code(points)
    columns = [*names, "frames", "iteration", *RATES, *nmse, *(["note"] if any(notes) else [])]
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        rows = csv.DictWriter(file, columns)
        rows.writeheader()
        for point, note in zip(points, notes, strict=True):
            lead = point.settings | {"frames": point.frames} | ({"note": note} if note else {})
            rows.writerows(lead | rates for rates in point.record()["iterations"])
