"""Convex constraints in one form, and their tangents."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_mom.algebra.convexity.signomials import Signomials
from pyomo_mom.algebra.factored import grouped
from pyomo_mom.algebra.functions.function import Function
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, maxima, sums


@dataclass(frozen=True, eq=False)
class Tangents:
    """g(point + d) ≥ values + slopes·d - errors·|d| - deficits·d², for each side g, on the box.

    The last two terms are rounding. A side with no tangent at the point has the value -∞.
    `slack` is what was taken off the values for rounding, and `rates` are the slopes of weight·φ.
    """

    point: Floats
    values: Floats
    slopes: sparse.csr_array
    errors: sparse.csr_array
    deficits: sparse.csr_array
    slack: Floats
    rates: Floats

    def constants(self, lower: Floats, upper: Floats) -> Floats:
        """Return b such that g(x) ≥ slopes·x + b between bounds. Infinite ones give -∞."""
        reach = np.maximum(self.point - lower, upper - self.point)
        rounding = tolerances.TERM_ROUNDING * (abs(self.slopes) @ np.abs(self.point))
        loss = self.errors @ reach + self.deficits @ reach**2 + rounding
        return np.where(np.isnan(loss), -np.inf, self.values - self.slopes @ self.point - loss)


@dataclass(frozen=True, eq=False)
class Sides:
    """Functions g(x) = outer(x) + weight·φ(inner(x)): an objective, or constraints g ≤ 0.

    Attributes:
        functions: Each φ, in an array of objects. It is ignored where the weight is 0.
        weights: 1, -1 or 0.
        ranges: Enclosures of `inner` at the feasible points, with shape (sides, 2).
        norms: Marks where φ(inner) is the square root of a sum of squares.
        deficits: What rounding may leave `inner` short of its curvature, or `outer` if there is no
            φ. See `hessians.convexity`. The last column is for the constant of a norm.
        sources: 0 for the objective, 1 + r for row r, and 1 + (number of rows) + k for function k.
        signs: 1 for a row's upper side or for w ≤ f(u), and -1 for the other.
    """

    outer: Signomials
    inner: Signomials
    functions: Ints
    weights: Floats
    ranges: Floats
    norms: Bools
    deficits: sparse.csr_array
    sources: Ints
    signs: Floats

    def __len__(self) -> int:
        return len(self.sources)

    def take(self, which: Bools) -> Sides:
        """Select the sides of a mask."""
        parts: list[Any] = [getattr(self, field.name) for field in fields(self)]
        numbers = which.nonzero()[0]
        return Sides(*(part.take(which) for part in parts[:2]), *(p[numbers] for p in parts[2:]))

    @cached_property
    def groups(self) -> dict[Function, Ints]:
        """The numbers of the sides of each φ."""
        own = self.weights.nonzero()[0]
        return {f: own[places] for f, places in grouped(self.functions[own].tolist()).items()}

    @cached_property
    def linear(self) -> Bools:
        """The sides that are their own tangents."""
        curved = maxima(self.outer.owners, ~self.outer.is_of_degree(1), len(self))
        return ~curved & (self.weights == 0)

    def derivatives(self, u: Floats, k: int) -> Floats:
        """Evaluate the derivative of order k of each weight·φ."""
        values = np.zeros(len(self))
        for function, own in self.groups.items():
            values[own] = self.weights[own] * function.derivative(u[own] + 0.0, k)
        return values

    def tangents(self, point: Floats) -> Tangents:
        """Linearize convex sides at a point of the box, which need not be feasible."""
        with np.errstate(all="ignore"):
            return self._tangents(point)

    def _tangents(self, point: Floats) -> Tangents:
        count, rows = len(self), sparse.diags_array
        (values, errors), (inner, doubt) = self.outer.evaluate(point), self.inner.evaluate(point)
        slopes, slope_errors = self.outer.jacobian(point)
        gradients, gradient_errors = self.inner.jacobian(point)

        # A norm is linearized with its deficits added, which raises it by at most their roots.
        roots = sparse.csr_array(rows(1.0 * self.norms) @ self.deficits).sqrt()
        extended = np.abs(np.append(point, 1.0))
        errors += roots @ extended
        doubt += roots.power(2) @ extended**2
        gradient_errors += roots.power(2)[:, :-1] @ rows(2 * extended[:-1])

        u = inner.clip(*np.nextafter(self.ranges, self.ranges[:, ::-1]).T)  # An end may be a kink.
        heights, rates = self.derivatives(u, 0), self.derivatives(u, 1)
        apex = self.norms & ~(doubt < tolerances.UNRELIABLE * u)
        heights[apex] = rates[apex] = 0.0
        shares = np.where(self.norms & ~apex, doubt / u, 0.0) + tolerances.TERM_ROUNDING
        values = values + heights + rates * (inner - u)
        errors += np.abs(rates) * 2 * doubt + tolerances.TERM_ROUNDING * np.abs(heights)
        slopes = sparse.csr_array(slopes + rows(rates) @ gradients)
        slope_errors += rows(np.abs(rates)) @ (gradient_errors + rows(shares) @ abs(gradients))
        slope_errors = sparse.csr_array(slope_errors + roots[:, :-1])

        values -= errors
        owners = np.arange(count).repeat(np.diff(slope_errors.indptr))
        void = ~np.isfinite(values + sums(owners, slope_errors.data, count))
        void |= np.abs(rates) > tolerances.LARGEST_BOUND
        factors = np.where(self.weights == 0, 1.0, np.abs(rates)) * ~self.norms
        matrices = slopes, slope_errors, sparse.csr_array(rows(factors) @ self.deficits[:, :-1])
        for matrix in matrices:
            matrix.data[void.repeat(np.diff(matrix.indptr))] = 0.0
            matrix.eliminate_zeros()
        return Tangents(
            point, np.where(void, -np.inf, values), *matrices, errors, np.where(void, 0.0, rates)
        )
