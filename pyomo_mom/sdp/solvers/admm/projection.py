"""Projection onto the cone of an SDP. Vectors are lower triangles, times √2 off the diagonal."""

import math

import numpy as np
from scipy.linalg import lapack

from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.jit import fast_kernel
from pyomo_mom.base.machine import run_split, split
from pyomo_mom.sdp.problem import Sdp
from pyomo_mom.sdp.solvers.admm.cost import of_projections
from pyomo_mom.sdp.solvers.builtin.cones import eigen
from pyomo_mom.sdp.solvers.builtin.lapack import V

LARGE = 40
"""From this size on, a block gains from single precision and from finding only some eigenvalues."""

PARTIAL_RANK, TRACKED_RANK, TRACKED_SIZE = 1 / 4, 1 / 7, 120
"""Below the first share of its size, only a block's positive eigenpairs are computed. Below the
second, and from this size on, they are tracked from one iteration to the next instead."""

SPARE_VECTORS = 6
"""A tracked subspace also holds this many eigenvectors of negative eigenvalues, which may rise."""

ROOT_TWO = math.sqrt(2)


class Projector:
    """Keeps the positive part of each block. `work` is the estimated time that this has taken."""

    def __init__(self, sdp: Sdp, threads: int) -> None:
        self._sizes, self._starts = sdp.sizes, sdp.starts
        self._large = {
            b: _LargeBlock(int(sdp.sizes[b])) for b in np.flatnonzero(sdp.sizes >= LARGE)
        }
        costs = of_projections(sdp.sizes)
        self._ranges, self._small_work = split(costs, threads), costs[sdp.sizes < LARGE].sum()
        self._calls = 0

    @property
    def work(self) -> float:
        return float(self._calls * self._small_work + sum(b.work for b in self._large.values()))

    def __call__(self, v: Floats, double: bool = True, tracked: bool = False) -> Floats:
        """Project v. Large blocks may use single precision, and their last eigenvectors."""
        s, self._calls = np.zeros(len(v)), self._calls + 1
        run_split(self._project, self._ranges, v, s, np.float64 if double else np.float32, tracked)
        return s

    def _project(
        self, first: int, last: int, v: Floats, s: Floats, real: type, tracked: bool
    ) -> None:
        _project_small(first, last, self._sizes, self._starts, v, s)
        for b, block in self._large.items():
            if first <= b < last:
                entries = slice(self._starts[b], self._starts[b + 1])
                block.project(v[entries], s[entries], real, tracked)


class _LargeBlock:
    """A block with the rank and the leading eigenvectors of its last projection."""

    def __init__(self, size: int) -> None:
        self.size, self.rank, self.work = size, size, 0.0
        self._basis: Floats | None = None

    def project(self, v: Floats, s: Floats, real: type, tracked: bool) -> None:
        matrix: Floats = np.empty((self.size, self.size), real)
        _unpack(v, matrix)
        if tracked and self._basis is not None:
            values, vectors = _rayleigh_ritz(matrix, self._basis.astype(real))
            self.work += 4e-10 * self.size**2 * (len(values) + 20)
        else:
            values, vectors = self._decomposed(matrix)
        self.rank = rank = int((values > 0).sum())
        kept = min(rank + SPARE_VECTORS, len(values))
        tracks = self.size >= TRACKED_SIZE and rank < kept <= TRACKED_RANK * self.size
        self._basis = vectors[:, -kept:] if tracks else None
        factor = vectors[:, len(values) - rank :] * np.sqrt(values[len(values) - rank :])
        _pack(factor @ factor.T, s)

    def _decomposed(self, matrix: Floats) -> tuple[Floats, Floats]:
        """Find at least the positive eigenvalues, in increasing order, and their vectors."""
        size, whole = self.size, float(of_projections(np.array(self.size)))
        some, every = lapack.get_lapack_funcs(("syevr", "syevd"), (matrix,))
        if self.rank < PARTIAL_RANK * size:
            self.work += whole / 2
            least = size - self.rank - 2 * SPARE_VECTORS
            if size < TRACKED_SIZE:
                values, vectors, count, _, failed = some(matrix.T, range="V", vl=0.0, vu=1e30)
            else:
                values, vectors, count, _, failed = some(matrix.T, range="I", il=least, iu=size)
            if not failed and (size < TRACKED_SIZE or values[0] <= 0):
                return values[:count], vectors[:, :count]
        self.work += whole
        return every(matrix.T, overwrite_a=True)[:2]


def _rayleigh_ritz(matrix: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """Improve approximate leading eigenvectors by one step of block steepest ascent."""
    image = matrix @ basis
    residual = image - basis @ (basis.T @ image)
    for _ in range(2):  # Once is not enough where the residual is only rounding.
        residual = np.linalg.qr(residual - basis @ (basis.T @ residual))[0]
    space = np.hstack([basis, residual])
    values, vectors = np.linalg.eigh(space.T @ np.hstack([image, matrix @ residual]))
    return values, space @ vectors


@fast_kernel
def _unpack(v: Floats, matrix: Floats) -> None:
    at = 0
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = v[at + j] / ROOT_TWO
        matrix[i, i] = v[at + i]
        at += i + 1


@fast_kernel
def _pack(matrix: Floats, v: Floats) -> None:
    at = 0
    for i in range(len(matrix)):
        for j in range(i):
            v[at + j] = matrix[i, j] * ROOT_TWO
        v[at + i] = matrix[i, i]
        at += i + 1


@fast_kernel
def _project_small(first: int, last: int, sizes: Ints, starts: Ints, v: Floats, s: Floats) -> None:
    """Project the blocks below the size `LARGE` into s, which is zero."""
    room, values = np.empty(LARGE * LARGE), np.empty(LARGE)
    for b in range(first, last):
        size, at = sizes[b], starts[b]
        if size == 1:
            s[at] = max(v[at], 0.0)
        elif size < LARGE:
            matrix = room[: size * size].reshape(size, size)
            _unpack(v[at:], matrix)
            if not eigen(room, size, np.int64(V), values):
                continue
            for k in range(size):
                if values[k] > 0:
                    entry, vector = at, matrix[k]
                    for i in range(size):
                        weight = values[k] * vector[i]
                        for j in range(i):
                            s[entry + j] += ROOT_TWO * weight * vector[j]
                        s[entry + i] += weight * vector[i]
                        entry += i + 1
