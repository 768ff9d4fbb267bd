"""Li and Yu's DI-S-MMSE detector and its solvers."""

from .detector import DiSMmse
from .lmmse import Lmmse

__all__ = ["DiSMmse", "Lmmse"]
