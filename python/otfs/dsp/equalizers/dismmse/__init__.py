"""Li and Yu's DI-S-MMSE detector and its solvers."""

from .detector import DiSMmse, Lmmse

__all__ = ["DiSMmse", "Lmmse"]
