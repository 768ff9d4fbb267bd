"""GMRES for A = H·Hᴴ + N0·I: the paper's Algorithm 1.

A is Hermitian, so Gram-Schmidt leaves only two earlier basis vectors to remove, the Hessenberg
matrix is real and tridiagonal, and the solution can be updated at each step. The iterates are
those of GMRES, at a cost for each step that does not grow.
"""

import math

import numpy as np

from ...arrays import Doubles, Split
from ...jit import kernel
from ...lanes import LANES, load_split, power, spread, store, total
from ..operator import Operator, adjoint, energy, forward, vector


@kernel
def gmres(
    op: Operator, noise: float, b: Split, tolerance: float, restart: int, history: Doubles
) -> tuple[Split, int]:
    """Solve A·x = b from x = 0.

    Args:
        op, noise: H and N0.
        b: the right-hand side.
        tolerance: ε_g, the residual norm to reach, relative to ‖b‖.
        restart: j_m, the steps in a cycle.
        history: receives the relative residual norm after each step. Its length limits the steps.

    Returns:
        x and the number of steps.
    """
    x, back, product = vector(op), vector(op), vector(op)
    basis, earlier, direction, older = b.copy(), vector(op), vector(op), vector(op)
    first = residual = math.sqrt(energy(op, b))
    steps = 0
    while residual > tolerance * first and steps < len(history):
        basis *= np.float32(1 / residual)
        above = sine = old_sine = 0.0
        cosine = old_cosine = 1.0
        for _ in range(min(restart, len(history) - steps)):
            adjoint(op, basis, back)
            forward(op, back, product)
            gram, lanes = energy(op, back), spread(0.0)
            for n in range(op.start, op.stop, LANES):
                new = (
                    load_split(product, n)
                    - load_split(basis, n) * gram
                    - load_split(earlier, n) * above
                )
                store(earlier, n, new)
                lanes += power(new)
            diagonal, below = gram + noise, math.sqrt(total(lanes))

            # Rotate the new column (above, diagonal, below) into upper triangular form.
            far, near = old_sine * above, cosine * old_cosine * above + sine * diagonal
            pivot = cosine * diagonal - sine * old_cosine * above
            length = math.hypot(pivot, below)
            old_cosine, old_sine, cosine, sine = cosine, sine, pivot / length, below / length
            for n in range(op.start, op.stop, LANES):
                new = (
                    load_split(basis, n)
                    - load_split(direction, n) * near
                    - load_split(older, n) * far
                )
                new *= 1 / length
                store(older, n, new)
                store(x, n, load_split(x, n) + new * (cosine * residual))
                store(earlier, n, load_split(earlier, n) * (1 / max(below, 1e-30)))
            basis, earlier, direction, older = earlier, basis, older, direction
            above, residual = below, -sine * residual
            history[steps] = abs(residual) / first
            steps += 1
            if abs(residual) <= tolerance * first:
                return x, steps
        adjoint(op, x, back)
        forward(op, back, product)
        for n in range(op.start, op.stop, LANES):
            store(basis, n, load_split(b, n) - load_split(product, n) - load_split(x, n) * noise)
        residual = math.sqrt(energy(op, basis))
    return x, steps
