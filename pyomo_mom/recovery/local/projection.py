"""Moving a nearly feasible point onto the rows as they were written, by the Gauss-Newton method.

A local solver stops at its own absolute tolerance, on a presolved and expanded problem. A few
least-norm Newton steps take its point to the rounding of the user's rows.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_mom.algebra.jacobians import Jacobians
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats

ITERATIONS, SMALL_ITERATIONS = 6, 40
"""A small model gets enough for a multiple root, where Newton's method converges only linearly."""

SMALL = 10_000
"""The most entries of a Jacobian that is treated as dense."""

HIGHEST_MULTIPLICITY = 10
"""A Newton step covers only 1/k of the way to a root of multiplicity k."""


class Projector:
    """Newton's method on the rows of one statement, and on the domains of its functions."""

    def __init__(self, statement: Statement) -> None:
        self.statement = statement

    @cached_property
    def _jacobians(self) -> Jacobians:
        return Jacobians(self.statement.polynomials)

    def jacobian(self, symbols: Floats) -> sparse.csr_array:
        """Differentiate the rows, and then the arguments that must stay in a function's domain."""
        outer, brackets = self._jacobians(symbols)
        limited = self.statement.feasibility.arguments - self.statement.polynomials.n
        return (
            sparse.vstack([outer[1:], brackets[limited]], format="csr")
            if len(limited)
            else outer[1:]
        )

    def project(self, point: Floats, enough: float = tolerances.EXACT_VIOLATION) -> Floats:
        """Return the iterate of least violation. Discrete variables keep their values."""
        statement, domains = self.statement, self.statement.domains
        small = len(point) * len(statement.lower) <= SMALL
        movable = ~domains.discrete & ~domains.fixed
        active = np.append(statement.lower == statement.upper, statement.feasibility.arguments < 0)
        best, least, idle = point, np.inf, 0
        for _ in range(SMALL_ITERATIONS if small else ITERATIONS):
            symbols = statement.polynomials.values(point)
            residuals, _ = self._residuals(symbols)
            active |= residuals != 0
            jacobian = self.jacobian(symbols)[active]
            if not (np.isfinite(residuals).all() and np.isfinite(jacobian.data).all()):
                break
            sizes = np.maximum(np.abs(point), 1e-3 * statement.units.small) * movable
            step = sizes * _least_norm(jacobian * sizes, residuals[active], small)
            moved = point + step
            moved[np.abs(moved) < 1e-6 * np.abs(point)] = 0.0  # A row x·y = 0 wants an exact zero.
            movable &= (domains.lower <= moved) & (moved <= domains.upper)
            point = statement.nearest(moved)
            violation = statement.judge(point)[1]
            idle = 0 if violation < 0.9 * least else idle + 1
            if violation < least:
                best, least = point, violation
            if least <= enough or idle > 2:
                break
        return best

    def steep_violation(self, point: Floats) -> float:
        """Measure each row's miss against its gradient, which is small where large terms cancel."""
        statement, count = self.statement, len(self.statement.lower)
        symbols = statement.polynomials.values(point)
        misses = statement.feasibility.excesses(symbols)[1]
        slopes = (abs(self.jacobian(symbols)) @ self.sizes(point))[:count]
        return float((misses / np.maximum(slopes, statement.feasibility.floors)).max(initial=0.0))

    def uncertainty(self, point: Floats) -> float:
        """Estimate the relative distance to an exact solution, by Newton on the binding rows.

        It is large at a multiple root and between nearly parallel rows. There the rows hold to
        rounding far from their solutions.
        """
        statement, symbols = self.statement, self.statement.polynomials.values(point)
        _, doubts = self._residuals(symbols)
        doubts[: len(statement.lower)] *= ~statement.feasibility.discrete
        if not doubts.any():
            return 0.0
        jacobian = sparse.csr_array(self.jacobian(symbols)[doubts > 0] * self.sizes(point))
        norms = np.sqrt((jacobian * jacobian).sum(axis=1))
        distance = float((doubts[doubts > 0] / norms).max())
        if np.prod(jacobian.shape) > SMALL or not np.isfinite([distance, *norms]).all():
            return distance
        gradients = jacobian.toarray() / norms[:, None]
        # The rank is that of equal columns, since a small one can hide how two rows differ.
        columns = np.linalg.norm(gradients, axis=0)
        balanced = gradients / np.where(columns > 0, columns, 1.0)
        rank = int((np.linalg.svd(balanced, compute_uv=False) > tolerances.PARALLEL).sum())
        least = float(np.linalg.svd(gradients, compute_uv=False)[rank - 1])
        return distance / least if least else np.inf

    def objective_uncertainty(self, point: Floats) -> float:
        """Estimate by how much the objective may differ at the nearest exact solution."""
        outer, _ = self._jacobians(self.statement.polynomials.values(point))
        slope = float((abs(outer[:1]) @ self.sizes(point))[0])
        return HIGHEST_MULTIPLICITY * slope * self.uncertainty(point)

    def sizes(self, point: Floats) -> Floats:
        """Give each variable the size by which its moves are measured. An offset adds little."""
        domains, size = self.statement.domains, np.abs(point)
        sizes = np.clip(size, self.statement.units.small, 1.0) + size / tolerances.LARGEST_TRUSTED
        return sizes * ~(domains.discrete | domains.fixed)

    def _residuals(self, symbols: Floats) -> tuple[Floats, Floats]:
        """Find the change that each row and argument needs, and how much it may truly miss."""
        statement, limited = self.statement, self.statement.feasibility.arguments
        inner, outer = statement.feasibility.roundings(symbols)
        values = np.append(statement.polynomials.outer(symbols)[1:], symbols[limited])
        least, most = statement.feasibility.domains
        lower = np.append(statement.lower, least + inner[limited])
        upper = np.append(statement.upper, most - inner[limited])
        rounding = np.append(outer[1:], inner[limited])
        misses = np.maximum(lower - values, values - upper) + rounding
        # A violated inequality aims inside, by more than its rounding.
        inside = np.append(outer[1:], 0 * inner[limited]) * (upper - lower > 4 * rounding)
        return np.clip(values, lower + inside, upper - inside) - values, np.maximum(misses, 0.0)


def _least_norm(jacobian: sparse.csr_array, residuals: Floats, dense: bool) -> Floats:
    """Solve J·step = residuals for the shortest step, after scaling each row to length one."""
    from scipy.sparse.linalg import splu

    norms = np.sqrt((jacobian * jacobian).sum(axis=1))
    live: Bools = (norms > 0) & np.isfinite(norms)
    jacobian = sparse.csr_array(jacobian)[live] / norms[live, None]
    residuals = residuals[live] / norms[live]
    if not live.any():
        return np.zeros(jacobian.shape[1])
    if dense:
        return np.linalg.lstsq(jacobian.toarray(), residuals, tolerances.PARALLEL)[0]
    rows, columns = jacobian.shape
    ridge = -tolerances.NEGLIGIBLE * sparse.eye_array(rows)
    system = sparse.block_array([[sparse.eye_array(columns), jacobian.T], [jacobian, ridge]])
    try:
        return splu(system.tocsc()).solve(np.append(np.zeros(columns), residuals))[:columns]
    except RuntimeError:  # It is singular.
        return np.zeros(columns)
