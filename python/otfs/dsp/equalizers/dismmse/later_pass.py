"""The later iterations: form A, prune it, and apply FSPAI's approximate inverse."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Indices, Mask, Samples
from ...jit import inline, kernel
from ...structs import Struct
from ...transform import Dft
from ..frames import Frames
from ..sparse import strongest_cells
from .candidates import candidate_shifts
from .covariance import covariance, prune
from .fspai import fspai
from .inverse import solve, symbol_gains

BY_PATHS = -1  # an option of None, to a kernel
_LARGEST_P = 16  # Defaults that grow with the number of paths stop growing here.
_LARGEST_A = 1 << 24  # Entries that A may take with cells beyond the paths' own.
_CELLS_A_PATH = 4  # A path off the grid has most of its power in this many.
_FEWEST_CELLS, _MOST_CELLS = 16, 32  # that H_DD may keep; A's cost grows with their square
_SHIFTS_AN_ENTRY = 4  # Half of them lead above the diagonal. More gain about 0.1 dB at P=8.
_FEW_SHIFTS_AN_ENTRY = 2  # as good for a polished frame, or a coded one of few paths on the grid
_FEW_PATHS = 4

# For a frame that will be polished, L is only a start, and a finer one is not worth its time.
_ROUGH_CELLS = 12


@dataclass(frozen=True)
class Sparsity(Struct):
    """The options of `DiSMmse` that bear on A and L, and whether the frame has no code."""

    eps_a: float
    eps_d: float
    eps_f: float
    zeta: int
    candidates: int
    uncoded: bool


@inline
def _limits(options: Sparsity, paths: int, cells: int, rough: bool) -> tuple[float, int, int]:
    """ε_D, ζ and the number of candidates for one frame."""
    if rough and not cells <= paths < _ROUGH_CELLS:  # Paths on the grid keep their ζ.
        paths = min(paths, _FEW_PATHS)
    eps_d = paths / 4 if options.eps_d == BY_PATHS else options.eps_d
    zeta = options.zeta
    if zeta == BY_PATHS:
        zeta = 3 * paths if options.uncoded and cells > paths and not rough else paths
    candidates = options.candidates
    if candidates == BY_PATHS:
        easy = rough or (cells <= paths <= _FEW_PATHS and not options.uncoded)
        candidates = max(zeta, 1) * (_FEW_SHIFTS_AN_ENTRY if easy else _SHIFTS_AN_ENTRY)
    return eps_d, zeta, candidates


@kernel
def later_pass(
    frames: Frames, errors: Samples, variances: Floats, rough: Mask, plan: Dft, options: Sparsity
) -> tuple[Samples, Floats, Indices]:
    """L·Lᴴ·errors, each ξ_n, and how many columns of L have each degree.

    `errors` and the first two results are (frames, M·N) on the grid, and `variances` (frames,
    rows·N). `rough` marks the frames that will be polished, and `plan` is the
    forward DFT along Doppler.
    """
    M, N = frames.layout.M, frames.layout.N
    solved = np.empty_like(errors)
    gains = np.empty(errors.shape, np.float32)
    degrees = np.zeros((len(errors), max(options.zeta, 3 * _LARGEST_P) + 1), np.int64)
    for f in range(len(errors)):
        paths = min(np.count_nonzero(frames.channel.gains[f]), _LARGEST_P) or _LARGEST_P
        affordable = min(int(math.sqrt(_LARGEST_A / (M * N))), _MOST_CELLS)
        cells = max(paths, min(max(_CELLS_A_PATH * paths, _FEWEST_CELLS), affordable))
        h = strongest_cells(frames, f, min(cells, _ROUGH_CELLS) if rough[f] else cells, plan)
        if frames.channel.steps[f]:
            paths = min(paths, len(h.shifts))  # Of taps, each cell counts as a path.
        noise = frames.channel.noise[f] + h.lost * variances[f].sum() / (M * N)
        a = covariance(h, variances[f].reshape(N, -1), noise)
        eps_d, zeta, candidates = _limits(options, paths, len(h.shifts), rough[f])
        graph = prune(a, options.eps_a, eps_d)
        factor = fspai(a, graph, candidate_shifts(a, graph, candidates), options.eps_f, zeta, noise)
        solve(factor, h.wrap, errors[f].reshape(N, M), solved[f].reshape(N, M))
        symbol_gains(factor, h, gains[f].reshape(N, M))
        for k in range(N):
            for m in range(M):
                degrees[f, np.uint32(factor.degrees[k, m])] += 1
    return solved, gains, degrees
