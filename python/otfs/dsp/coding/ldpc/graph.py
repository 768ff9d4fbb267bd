"""Parity-check matrices: a base graph, lifted (TS 38.212, 5.3.2).

An edge (row, column, shift) of the base graph stands for Z checks: check i of the row takes
bit (i + shift) mod Z of the column.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ...arrays import Mask
from .tables import BASE_GRAPH_1, BASE_GRAPH_2

# Table 5.3.2-1: a size is one of these times a power of two, and that picks its set of shifts.
_SET_BASES = (2, 3, 5, 7, 9, 11, 13, 15)
_SET_OF_SIZE = {
    base << power: index
    for index, base in enumerate(_SET_BASES)
    for power in range(8)
    if base << power <= 384
}
LIFTING_SIZES = tuple(sorted(_SET_OF_SIZE))

INFO_COLUMNS = {1: 22, 2: 10}
ROWS = {1: 46, 2: 42}
CORE_ROWS = 4  # Each later row adds one parity column, which no other row takes.
PUNCTURED_COLUMNS = 2  # The first information columns are never sent.


@dataclass(frozen=True)
class Graph:
    """The first `rows` rows of base graph 1 or 2, lifted by Z."""

    base: int
    Z: int
    rows: int

    @property
    def info_columns(self) -> int:
        """Columns of information and filler bits, which come before those of parity bits."""
        return INFO_COLUMNS[self.base]

    @property
    def columns(self) -> int:
        """Columns of Z bits in a codeword."""
        return self.info_columns + self.rows

    def edges(self) -> list[list[tuple[int, int]]]:
        """For each row, its (column, shift) by rising column."""
        rows: list[list[tuple[int, int]]] = [[] for _ in range(self.rows)]
        for row, column, *shifts in BASE_GRAPH_1 if self.base == 1 else BASE_GRAPH_2:
            if row < self.rows:
                rows[row].append((column, shifts[_SET_OF_SIZE[self.Z]] % self.Z))
        return rows

    def matrix(self) -> scipy.sparse.csr_matrix:
        """H, of shape (rows·Z, columns·Z): H·c = 0 (mod 2) for each codeword c."""
        edges = [(row, *edge) for row, edges in enumerate(self.edges()) for edge in edges]
        row, column, shift = np.array(edges).T[:, :, None]
        i = np.arange(self.Z)
        checks = (row * self.Z + i).ravel()
        bits = (column * self.Z + (i + shift) % self.Z).ravel()
        return scipy.sparse.csr_matrix((np.ones(len(bits), np.int32), (checks, bits)))

    def recovers(self, erased: Mask) -> bool:
        """Whether message passing can fill in a codeword's erased bits, a mask (columns·Z,)."""
        matrix = self.matrix()
        while erased.any():
            solvable = matrix @ erased == 1
            if not solvable.any():
                return False
            erased = erased & (matrix.T @ solvable == 0)
        return True
