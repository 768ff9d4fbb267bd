"""Channel estimators for the embedded impulse pilot of the paper's chain."""

import inspect
from collections.abc import Callable
from typing import Any

from ... import checks
from ...config import Config
from ..base import ChannelEstimator
from .echoes import ImpulsePilots, pilots_of
from .threshold import Threshold
from .tones import ToneFit

__all__ = ["METHODS", "ImpulsePilots", "Method", "Threshold", "ToneFit", "make_estimator"]

METHODS: dict[str, Callable[..., ChannelEstimator]] = {"fit": ToneFit, "threshold": Threshold}
Method = str | Callable[..., ChannelEstimator]


def make_estimator(cfg: Config, method: Method, **options: Any) -> ChannelEstimator:
    """The estimator that a name from `METHODS` or a class stands for."""
    if cfg.pilot is None:
        raise ValueError(
            'a frame without a pilot cannot show its channel: set pilot="embedded" in the Config, '
            "or give the channel's state"
        )
    if not callable(method):
        method = METHODS[checks.choice("the channel estimator", method, METHODS)]
    if strangers := set(options) - set(inspect.signature(method).parameters):
        raise ValueError(
            f"this channel estimator does not take {', '.join(sorted(strangers))}: leave it out, or "
            'choose method="threshold"'
        )
    return method(pilots_of(cfg), **options)
