"""Loads a user's class from its name: "module:Class" or "path/to/file.py:Class"."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

_OUR_PACKAGE = __name__.removesuffix("dsp.plugins")


def is_name(value: Any) -> bool:
    """Whether a setting's value is such a name."""
    return isinstance(value, str) and ":" in value


def is_users(kind: Any) -> bool:
    """Whether a class or a function is from outside this package."""
    return not str(getattr(kind, "__module__", "")).startswith(_OUR_PACKAGE)


def is_loaded(name: str) -> bool:
    """Whether `load` would run none of the user's code."""
    return _parts(name)[1] in sys.modules


def load(name: str) -> Callable[..., Any]:
    """The class. A module is looked for in the current folder first, then on Python's path."""
    folder, module_name, attributes = _parts(name)
    module = found = _import(name, folder, module_name)
    place = getattr(module, "__file__", None) or f"Python's own {module_name}"
    if ".py:" in name and Path(place).resolve() != Path(folder, f"{module_name}.py").resolve():
        raise ValueError(f"cannot load {name}: {place} has the same name, so rename the file")
    for attribute in attributes.split("."):
        found = getattr(found, attribute, None)  # type: ignore[assignment]
    if not callable(found):
        raise ValueError(f"cannot load {name}: {place} has no class {attributes}")
    return found


def modules_of(name: str) -> list[str]:
    """The module that is named, and the one that defines the class."""
    return [_parts(name)[1], getattr(load(name), "__module__", "")]


def _parts(name: str) -> tuple[str, str, str]:
    """The folder to search first, the module, and the class."""
    place, _, attributes = name.strip().rpartition(":")
    if place.endswith(".py"):
        return str(Path(place).absolute().parent), Path(place).stem, attributes
    return os.getcwd(), place, attributes


def _import(name: str, folder: str, module: str) -> ModuleType:
    if module in sys.modules:
        return sys.modules[module]
    if not all(part.isidentifier() for part in module.replace("-", "_").split(".")):
        raise ValueError(f"cannot load {name}: write it as module:Class or file.py:Class")
    importlib.invalidate_caches()
    sys.path.insert(0, folder)
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if not f"{module}.".startswith(f"{error.name}."):
            raise  # It was found, and imports something that is missing.
        raise ValueError(
            f"cannot load {name}: there is no module {module} in {folder} or on PYTHONPATH"
        ) from None
    finally:
        # From now on the folder serves the module's late imports, and hides no library.
        sys.path.remove(folder)
        if folder not in sys.path:
            sys.path.append(folder)
