"""Settings that change while a flowgraph runs, as GRC's variables change them."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

from ..dsp.config import Config
from ..dsp.link.link import Link
from .base import log

_LIVE = {"amplitude"}  # All other fields fix the sizes of frames, filters and buffers.

Settings = TypeVar("Settings", Config, Link)


def while_running(settings: Settings, wanted: Mapping[str, Any]) -> Settings:
    """`settings` with those `wanted` values that can change while running. Warns of the others."""
    changed = {name: value for name, value in wanted.items() if value != getattr(settings, name)}
    for name in sorted(changed.keys() - _LIVE):
        log.warning(
            "otfs.%s: %s cannot change while the flowgraph runs, and stays %s. Start it again.",
            type(settings).__name__,
            name,
            getattr(settings, name),
        )
        del changed[name]
    return dataclasses.replace(settings, **changed) if changed else settings
