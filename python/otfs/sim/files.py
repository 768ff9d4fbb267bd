"""Output files that never replace a user's unasked, and are never left half-written."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path


def check_output(path: Path, force: bool) -> None:
    """Raise now what would go wrong with writing `path` later."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file: give a file name")
    if path.exists() and not force:
        raise ValueError(f"{path} exists: choose another name, or add --force to replace it")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise ValueError(f"cannot write in {path.parent}: create it, or choose another folder")


@contextlib.contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Gives the name of a hidden file beside `path`, and removes it afterwards."""
    draft = path.with_name(f".otfs-{os.urandom(6).hex()}{path.suffix}")
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a file to write, which takes the name `path` only if all goes well."""
    with drafting(path.resolve()) as draft:
        yield draft
        draft.replace(path.resolve())
