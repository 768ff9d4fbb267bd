"""How a settings class or a detector says which settings have no effect."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Ignored(NamedTuple):
    """An entry of a class's `ignores`. The simulator warns of these settings, and does not sweep them.

    Attributes:
        names: the settings, with spaces between.
        where: ends the sentence "It is ignored ...". It may name the {algorithm}.
        when: is given all of a run's settings as attributes, defaults included.
    """

    names: str
    where: str
    when: Callable[[Any], Any] = lambda settings: True
