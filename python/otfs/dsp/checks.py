"""Parameter checks whose errors name the parameter, the value and what would do."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high], or raise ValueError."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        span = f"at least {low:.10g}" if high == math.inf else f"from {low:.10g} to {high:.10g}"
        raise ValueError(f"{name} must be {span}, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a finite float above zero, or raise ValueError."""
    if number(name, value) <= 0:
        raise ValueError(f"{name} must be above zero, not {value!r}")
    return float(value)


def whole(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high], or raise ValueError."""
    if not number(name, value, low, high).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    return int(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return the option that `value` spells in any letter case, or raise ValueError."""
    for option in options:
        if isinstance(value, str) and value.lower() == option.lower():
            return option
    raise ValueError(f"{name} must be one of {', '.join(options)}; not {value!r}")


def instance(name: str, value: Any, kind: type) -> None:
    """Raise TypeError unless `value` is one of the module's settings objects."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be an otfs.{kind.__name__}, not {value!r}")
