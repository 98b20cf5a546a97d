"""The ADMM iteration for min c·y where A·y + b = s and s is in the cone.

With the dual z and the penalty ρ, it is a map of the one vector v = s - z/ρ:

    s = Π(v),    y = argmin c·y + ρ/2·‖A·y + b - (2s - v)‖²,    v ← v + α·(A·y + b - s).

So s and z are always complementary, and both residuals are multiples of A·y + b - s. See Wen,
Goldfarb and Yin, "Alternating direction augmented Lagrangian methods for semidefinite programming".
"""

import math

import numpy as np
from scipy import sparse

from pyomo_mom.base.arrays import Floats, sums
from pyomo_mom.sdp.absorption import homes
from pyomo_mom.sdp.problem import Sdp, SdpSolution
from pyomo_mom.sdp.solvers.admm.anderson import Anderson
from pyomo_mom.sdp.solvers.admm.cost import SECONDS_FIXED, SECONDS_PER_ENTRY
from pyomo_mom.sdp.solvers.admm.least_squares import LeastSquares
from pyomo_mom.sdp.solvers.admm.projection import Projector

RELAXATION = 1.5
"""The step α. Anything below 2 converges."""

EQUALITY_WEIGHT, SCALAR_WEIGHT = 5.0, 1.5
"""The norm of an equation's and of an inequality's row, where that of a block's entries is 1."""

BALANCE = 0.3
"""The penalty is this times ‖z‖/‖s‖. Below 1 it favours the duals, on which the bound rests."""

INNER_ACCURACY = 0.03
"""The least-squares step is solved to this share of the last residual."""

SINGLE_ACCURACY = 3e-6
"""Single precision is given up once the residual is this share of the iterate."""


class Splitting:
    """The iterate, on rows that are scaled by `scales`. `residual` is A·y + b - s."""

    def __init__(self, sdp: Sdp, threads: int, start: SdpSolution | None) -> None:
        self.sdp, self.scales = sdp, _row_scales(sdp)
        self._a = sparse.csr_array(sparse.diags_array(self.scales) @ sdp.matrix)
        self._at, self._b = self._a.T, self.scales * sdp.constant
        self._project, self._least_squares = Projector(sdp, threads), LeastSquares(self._a)
        self._anderson, self.iterations, self._double = Anderson(len(self._b)), 0, False
        self.y: Floats = np.zeros(sdp.n_variables)
        z: Floats = np.zeros(len(self._b))
        entries, variables = homes(sdp, np.ones(sdp.n_variables, bool))
        inside = sdp.sizes[sdp.positions[0][entries - sdp.n_equalities]] > 1
        self._homes = entries[inside], variables[inside]
        if start:
            self.y, z = start.y, self.sharpened(start.duals) * sdp.weights / self.scales
        self.s = self._a @ self.y + self._b
        sizes = np.linalg.norm(z if z.any() else sdp.cost), np.linalg.norm(self.s)
        self.penalty = BALANCE * float(sizes[0] / sizes[1]) if min(sizes) > 0 else 1.0
        self._next = self.v = self.s - z / self.penalty
        self.residual, self._norm = np.zeros(len(z)), 0.01 * float(np.linalg.norm(self.v))

    @property
    def work(self) -> float:
        """Estimate the seconds spent so far."""
        each = SECONDS_FIXED + SECONDS_PER_ENTRY * (len(self._b) + self._a.nnz / 5)
        return self._project.work + self._least_squares.work + each * self.iterations

    @property
    def duals(self) -> Floats:
        """Return the duals in the cone, laid out as the SDP's entries."""
        return self.unscaled(self.s - self.v)

    def unscaled(self, z: Floats) -> Floats:
        """Turn a vector in the units of z/ρ into duals of the SDP."""
        return self.penalty * self.scales / self.sdp.weights * z

    def sharpened(self, duals: Floats) -> Floats:
        """Move the residual into the Gram matrices, where it costs only their least eigenvalues."""
        sdp, (entries, variables) = self.sdp, self._homes
        residual = sdp.cost - sdp.matrix.T @ (sdp.weights * duals)
        slopes = sdp.matrix.data[sdp.matrix.indptr[entries]]
        totals = sums(variables, sdp.weights[entries] * slopes**2, sdp.n_variables)
        duals = duals.copy()
        duals[entries] += residual[variables] * slopes / totals[variables]
        return duals

    def advance(self, exact: bool) -> None:
        """Do one iteration. An `exact` one is not extrapolated, and finds eigenvectors anew."""
        plain = self._anderson.plain if exact else None
        self.v = v = self._next if plain is None else plain
        self.s = s = self._project(v, self._double, not exact)
        rhs = self._at @ (2 * s - v - self._b) - self.sdp.cost / self.penalty
        self.y = self._least_squares.solve(rhs, self.y, INNER_ACCURACY * self._norm)
        self.residual = self._a @ self.y + self._b - s
        self._norm = math.sqrt(self.residual @ self.residual)
        step = RELAXATION * self.residual
        self._next = self._anderson.next(v, step, RELAXATION * self._norm)
        self.iterations += 1
        if exact:
            self._double |= bool(self._norm < SINGLE_ACCURACY * np.linalg.norm(v))

    def rebalance(self) -> None:
        """Move the penalty so that s and z/ρ keep their sizes in balance."""
        sizes = np.linalg.norm(self.s - self.v), np.linalg.norm(self.s)
        factor = float(np.clip(BALANCE * sizes[0] / sizes[1], 0.2, 5)) if min(sizes) > 0 else 1.0
        if not 2 / 3 < factor < 3 / 2 and 1e-8 < self.penalty * factor < 1e8:
            self.penalty *= factor
            self._next = self.v = self.s - (self.s - self.v) / factor
            self._anderson.reset()

    def distance(self, direction: Floats) -> float:
        """Measure how far A·direction is from the cone."""
        image = self._a @ direction
        return float(np.linalg.norm(image - self._project(image)))


def _row_scales(sdp: Sdp) -> Floats:
    """Scale each equation, and each block as a whole, by the mean norm of its rows."""
    first, rows = sdp.n_equalities, sdp.matrix
    squares = sums(
        np.arange(rows.shape[0]).repeat(np.diff(rows.indptr)), rows.data**2, rows.shape[0]
    )
    groups = np.append(np.arange(first), first + sdp.positions[0])
    count = first + len(sdp.sizes)
    totals, counts = sums(groups, squares, count), sums(groups, squares > 0, count)
    norms = np.sqrt(np.where(counts > 0, totals / np.maximum(counts, 1), 1.0))
    weights = np.append(np.full(first, EQUALITY_WEIGHT), np.where(sdp.sizes > 1, 1, SCALAR_WEIGHT))
    return np.sqrt(sdp.weights) * (weights / norms)[groups]
