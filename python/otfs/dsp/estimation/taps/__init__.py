"""A channel estimator whose cost does not grow with the number of scatterers."""

from .estimator import TapFit

__all__ = ["TapFit"]
