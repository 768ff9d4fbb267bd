"""Finds the libraries that were fetched with pip because the system has no package of them.

GRC starts the system's Python whatever environment is active, so the package has to find them
itself. They lie beside it in `otfs.libs`, where no other program looks. NumPy is never among them.
"""

import site
import sys
from pathlib import Path


def folder_beside(package: Path) -> Path:
    """Where this version of Python has its private libraries."""
    return package.with_name("otfs.libs") / sys.implementation.cache_tag


def add_to_path() -> None:
    """Search them after the user's own libraries, but before the system's, which may be too old."""
    package = Path(__file__).parent
    system = site.getsitepackages([sys.base_prefix])
    for folder in map(folder_beside, (package, package.resolve())):
        if folder.is_dir() and str(folder) not in sys.path:
            place = next((n for n, path in enumerate(sys.path) if path in system), len(sys.path))
            sys.path.insert(place, str(folder))
