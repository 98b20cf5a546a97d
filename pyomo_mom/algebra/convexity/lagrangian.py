"""Bounds a convex problem by its Lagrangian L = Σ λₖgₖ, from the tangent of L at one point.

The tangent's slope r is never exactly zero. Each variable pays for its own in one of three ways:
over its range, by the curvature of L, or not at all, where a small change of λ must cancel it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_mom.algebra.convexity.hessians import hessian_minorants
from pyomo_mom.algebra.convexity.semidefinite import diagonal_minorant
from pyomo_mom.algebra.convexity.sides import Sides, Tangents
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, sums

NEIGHBOURHOODS = (math.inf, 0.1)
"""The boxes on which curvature is sought, as shares of each variable's size."""


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """Side 0 is the objective, with the multiplier 1. The others' are nonnegative.

    `leeway` is positive for the sides of linear equalities, whose multipliers may change sign. It
    is the size of a usual one. The box from `lower` to `upper` holds the tangents' point.
    """

    sides: Sides
    tangents: Tangents
    multipliers: Floats
    leeway: Floats
    lower: Floats
    upper: Floats

    @cached_property
    def value(self) -> float:
        """L at the point, rounded down."""
        active = self.multipliers > 0
        terms = self.multipliers[active] * self.tangents.values[active]
        return math.fsum(terms) - tolerances.ROUNDING * float(np.abs(terms).sum())

    @cached_property
    def _gradient(self) -> tuple[Floats, Floats, Floats]:
        """The slopes of L, their errors, and the deficits of its Hessian."""
        tangents, weights = self.tangents, self.multipliers
        errors = weights @ (tangents.errors + tolerances.TERM_ROUNDING * abs(tangents.slopes))
        return weights @ tangents.slopes, errors, 2 * (weights @ tangents.deficits)

    @cached_property
    def _sizes(self) -> Floats:
        return np.maximum(1.0, np.abs(self.tangents.point))

    @property
    def descent(self) -> float:
        """How far the tangent of L falls within one size of the point in each variable."""
        slopes, errors, deficits = self._gradient
        return float(_losses(slopes, errors, -deficits, self._room(self._sizes)).sum())

    def safe_bound(self, allowance: float) -> float:
        """Bound L on the box, with ever more effort until no more than `allowance` is lost."""
        slopes, errors, deficits = self._gradient
        losses = _losses(slopes, errors, -deficits, self._room(math.inf))
        loss, wide = float(losses.sum()), losses > allowance / len(losses)
        for share in NEIGHBOURHOODS:
            if loss <= allowance:
                break
            room = self._room(np.where(self._bends & self._far(wide), share * self._sizes, np.inf))
            curvatures = self._curvatures(room) / 2 - deficits
            for leeway in (0.0, 1.0) if self.leeway.any() else (0.0,):
                if loss > allowance:
                    weights = np.maximum(self.multipliers, leeway * self.leeway)
                    loss = min(loss, self._corrected_loss(weights, curvatures, room, allowance))
        return self.value - loss

    def estimate(self) -> float:
        """Trust the curvature at the point, and take a slope that has cancelled to be zero."""
        slopes, errors, _ = self._gradient
        curvatures = self._curvatures(np.zeros((2, len(slopes)))).clip(0.0) / 2
        terms = self.multipliers @ abs(self.tangents.slopes)
        cancelled = np.abs(slopes) <= tolerances.CANCELLED_SLOPE * terms
        room = self._room(np.where(cancelled, tolerances.UNSAFE_REACH * self._sizes, np.inf))
        return self.value - float(_losses(slopes, errors * cancelled, curvatures, room).sum())

    def _far(self, wide: Bools) -> Bools:
        """Mark the variables that lose much over their ranges, or whose ranges have no end."""
        return wide | ~np.isfinite(self.upper - self.lower)

    def _room(self, most: Floats | float) -> Floats:
        """Measure how far each variable can go down and up, with shape (2, variables)."""
        point = self.tangents.point
        return np.minimum([point - self.lower, self.upper - point], most)

    @cached_property
    def _bends(self) -> Bools:
        """The variables on which the Hessian of L depends."""
        sides, active = self.sides, self.multipliers > 0
        outer = sides.outer.keep(active[sides.outer.owners] & ~sides.outer.is_of_degree(2))
        inner = sides.inner.keep((active & ~sides.norms)[sides.inner.owners])
        return np.bincount((outer + inner).exponents.indices, minlength=outer.n) > 0

    def _curvatures(self, room: Floats) -> Floats:
        """Find μ such that the Hessian of L is at least diag(μ) within `room` of the point."""
        sides, point, count = self.sides, self.tangents.point, len(self.sides)
        box, inner = (point - room[0], point + room[1]), sides.inner
        linearized = inner.scaled(self.tangents.rates * ~sides.norms)
        terms = (sides.outer + linearized).scaled(self.multipliers)
        terms = terms.keep(terms.coefficients != 0).placed(np.zeros(count, np.int64), 1)
        terms = replace(terms, radii=terms.radii + tolerances.ROUNDING * np.abs(terms.coefficients))
        minorants = hessian_minorants(terms, *box)
        curvatures = sums(minorants.variables, diagonal_minorant(minorants.matrix), len(point))
        if not np.isfinite(curvatures).all():
            curvatures = -self._gradient[2]

        # Each φ of an argument that is affine in one variable adds its own.
        ends = [sums(inner.owners, end, count) for end in inner.term_ranges(*box)]
        u, second = inner.evaluate(point)[0], np.zeros(count)
        for function, own in sides.groups.items():
            low, high = function.derivative_range(ends[0][own], ends[1][own], 2)
            second[own] = np.where(sides.weights[own] > 0, low, -high)
        varying = ~inner.is_of_degree(0)
        plain = (sums(inner.owners, varying, count) == 1) & (self.multipliers * second > 0)
        plain &= (sides.ranges[:, 0] <= u) & (u <= sides.ranges[:, 1]) & np.isfinite(second)
        slopes = inner.keep(plain[inner.owners] & varying & inner.is_of_degree(1))
        added = (self.multipliers * second)[slopes.owners] * (slopes.coefficients**2 / 2)
        return curvatures + sums(slopes.table[0][:, 0], added, len(point))

    def _corrected_loss(
        self, weights: Floats, curvatures: Floats, room: Floats, allowance: float
    ) -> float:
        """Bound the loss once each λₖ has moved by up to η·weightsₖ, to cancel the costly slopes.

        If `room` cuts the box, L must rise towards each cut. Being convex, it then rises beyond.
        """
        (slopes, errors, deficits), tangents = self._gradient, self.tangents
        weights = np.append(0.0, weights[1:]) * np.isfinite(tangents.values)
        sizes = weights @ (abs(tangents.slopes) + tangents.errors)
        losses = _losses(slopes, errors + tolerances.RELIABLE * sizes, curvatures, room)
        due = (losses > allowance / len(losses)) & ~(curvatures > 0) & (sizes > 0)
        eta = self._cancelling_step(weights, due) if due.any() else 0.0
        if not eta < 0.5:
            return math.inf
        slopes, errors = slopes * ~due, (errors + eta * sizes) * ~due
        loss = float(_losses(slopes, errors, curvatures, room).sum())
        cut = room < self._room(math.inf)
        rises = room * (np.array([-slopes, slopes]) - errors + curvatures * room / 2)
        if cut.any() and (deficits.any() or not (rises[cut] > loss).all()):
            return math.inf
        moved = weights > 0
        values = np.abs(tangents.values[moved]) + 2 * tangents.slack[moved]
        return loss + eta * float(weights[moved] @ values)

    def _cancelling_step(self, weights: Floats, due: Bools) -> float:
        """Bound the least η by |r| over the least singular value of the weighted gradients."""
        (slopes, errors, _), tangents = self._gradient, self.tangents
        matrix = (sparse.diags_array(weights) @ tangents.slopes)[:, due]
        norms = np.sqrt(matrix.power(2).sum(axis=0))
        if not (norms > 0).all():
            return math.inf
        matrix = matrix @ sparse.diags_array(1 / norms)
        doubt = np.linalg.norm((weights @ tangents.errors)[due] / norms)
        rounding = tolerances.TERM_ROUNDING * (abs(matrix).T @ abs(matrix).sum(axis=1)).max()
        least = diagonal_minorant(sparse.csr_array(matrix.T @ matrix)).min() - rounding
        singular = math.sqrt(max(least, 0.0)) - doubt
        residual = np.linalg.norm((np.abs(slopes) + errors)[due] / norms)
        return float(residual / singular) if singular > 0 else math.inf


def _losses(slopes: Floats, errors: Floats, curvatures: Floats, room: Floats) -> Floats:
    """Compute how far slope·d - error·|d| + curvature·d²/2 can fall below 0, for each variable."""
    rates = np.array([-slopes, slopes]) - errors
    steps = np.where(curvatures > 0, np.clip(-rates / curvatures, 0.0, room), room)
    mean_rates = rates + np.where(curvatures != 0, curvatures * steps / 2, 0.0)
    falls = np.where((mean_rates >= 0) | (steps == 0), 0.0, -mean_rates * steps)
    losses: Floats = np.where(np.isnan(falls), np.inf, falls).max(axis=0)
    return losses
