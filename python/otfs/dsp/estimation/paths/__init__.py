"""A channel as a few paths off the grid."""

from .estimator import PathFit

__all__ = ["PathFit"]
