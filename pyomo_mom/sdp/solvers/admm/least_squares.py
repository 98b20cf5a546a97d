"""The least-squares step of ADMM, by conjugate gradients on the normal equations.

An entry of a moment matrix holds one moment, so those rows of A add only to the diagonal of AᵀA.
The other rows (cuts, equations, localizing matrices) are applied as they are. Nothing is
factorized, so the memory is that of A, and new cuts cost no new analysis.
"""

import numpy as np
from scipy import sparse

from pyomo_mom.base.arrays import Floats, Ints, sums
from pyomo_mom.base.jit import fast_kernel
from pyomo_mom.sdp.solvers.admm.cost import SECONDS_PER_NONZERO

PROXIMAL = 1e-8
"""The weight of ‖y - last y‖², which makes the system definite where a moment is in no row."""

MOST_STEPS = 100


class LeastSquares:
    """Solves (AᵀA + σI)·y = rhs + σ·(last y). `work` is the estimated time that this has taken."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        lengths, n = np.diff(matrix.indptr), matrix.shape[1]
        single, rest = matrix[lengths == 1], matrix[lengths > 1]
        self._diagonal = sums(single.indices, single.data**2, n) + PROXIMAL
        self._inverse = 1 / (self._diagonal + sums(rest.indices, rest.data**2, n))
        self._rest = rest.indptr.astype(np.uint64), rest.indices.astype(np.uint32), rest.data
        self.work = 0.0

    def solve(self, rhs: Floats, y: Floats, accuracy: float) -> Floats:
        """Start from the last y, and stop once A·y is right to about `accuracy`."""
        rhs, y = rhs + PROXIMAL * y, y.copy()
        steps = _conjugate_gradients(*self._rest, self._diagonal, self._inverse, rhs, y, accuracy)
        self.work += SECONDS_PER_NONZERO * (steps + 1) * (len(self._rest[2]) + len(y))
        return y


@fast_kernel
def _conjugate_gradients(
    starts: Ints,
    columns: Ints,
    values: Floats,
    diagonal: Floats,
    inverse: Floats,
    rhs: Floats,
    y: Floats,
    accuracy: float,
) -> int:
    """Improve y in place, with Jacobi's preconditioner. Return the number of steps."""
    n = len(y)
    residual, direction, image = np.empty(n), np.zeros(n), np.empty(n)
    _apply(starts, columns, values, diagonal, y, image)
    size, last = 0.0, np.inf
    for i in range(n):
        residual[i] = rhs[i] - image[i]
        size += residual[i] * residual[i] * inverse[i]
    for step in range(MOST_STEPS):
        if size == 0 or (step > 0 and size <= accuracy * accuracy):
            return step
        for i in range(n):
            direction[i] = inverse[i] * residual[i] + size / last * direction[i]
        _apply(starts, columns, values, diagonal, direction, image)
        curvature = 0.0
        for i in range(n):
            curvature += direction[i] * image[i]
        length, last, size = size / curvature, size, 0.0
        for i in range(n):
            y[i] += length * direction[i]
            residual[i] -= length * image[i]
            size += residual[i] * residual[i] * inverse[i]
    return MOST_STEPS


@fast_kernel
def _apply(
    starts: Ints, columns: Ints, values: Floats, diagonal: Floats, x: Floats, out: Floats
) -> None:
    """Multiply by the diagonal plus BᵀB, for the rows B."""
    for i in range(len(x)):
        out[i] = diagonal[i] * x[i]
    for row in range(len(starts) - 1):
        total = 0.0
        for k in range(starts[row], starts[row + 1]):
            total += values[k] * x[columns[k]]
        for k in range(starts[row], starts[row + 1]):
            out[columns[k]] += values[k] * total
