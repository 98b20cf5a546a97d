"""What the moments of one relaxation say about the optimizers. None of it is a bound."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.series import Basis
from pyomo_mom.applications.distributions.base import Distribution, Rule
from pyomo_mom.applications.parametric.cells import Cell
from pyomo_mom.applications.parametric.entropy import Entropy
from pyomo_mom.applications.parametric.relaxation import parameter_frame
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.plans import Plan

FEWEST_POINTS = 64
"""In a quadrature rule. A steep estimate needs far more than a polynomial of its degree does."""


@dataclass(frozen=True, eq=False)
class _Space:
    """Polynomials in the parameters `axes`, as a `basis` and in the scaled variables.

    The columns of `change` combine them into orthonormal ones. `table` has them at the points of
    a quadrature rule with the `weights`, which is empty if only moments are known.
    """

    axes: Ints
    basis: Basis
    polynomials: Polynomials
    change: Floats
    table: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class _Fit:
    """A scaled variable's map, and its `projection` on the space's orthonormal functions."""

    space: _Space
    projection: Floats
    entropy: Entropy
    coefficients: Floats


class Estimates:
    """The optimizers' moments, and each variable's mean as a function of the parameters."""

    def __init__(
        self, reduction: Reduction, plan: Plan, built: MomentSdp, y: Floats, marginal: Distribution
    ) -> None:
        self.reduction, self.plan, self._built, self._y = reduction, plan, built, y
        self._marginal, self._k = marginal, marginal.dimension
        self._spaces: dict[tuple[int, ...], _Space] = {}
        self._fits: dict[int, _Fit] = {}

    @cached_property
    def _present(self) -> Ints:
        return self.plan.cliques.of_variable.lengths > 0

    @cached_property
    def _centre(self) -> Floats:
        """Choose a value for each variable in no clique, which may take any allowed one."""
        scaled = self.plan.scaled
        return np.where(
            self._present, scaled.frame.centre, scaled.domains.nearest(scaled.frame.centre)
        )

    @cached_property
    def _images(self) -> Polynomials:
        radius = self.plan.scaled.frame.radius * self._present
        return self.reduction.images.substitute(Polynomials.affine(self._centre, radius))

    @cached_property
    def mean_parameters(self) -> Floats:
        return self._marginal.mean_and_spread()[0]

    def mean(self, polynomial: Polynomials, about: float | None = None) -> float:
        """Estimate the mean of a polynomial, or of its squared distance from `about`.

        NaN if the relaxation lacks a moment.
        """
        scaled = polynomial.substitute(self._images)
        if about is not None:
            scaled = scaled - Polynomials.constants(np.array([about]))
            scaled = scaled * scaled
        return float(self._built.integrate(scaled, self._y)[0])

    def values(self, variable: int, points: Floats) -> Floats:
        """Evaluate the solution map of one of the statement's variables at (points, parameters)."""
        image = self.reduction.images.take(np.array([variable]))
        needed = image.supports.items
        columns = np.ones((len(points), len(needed) + 1))
        columns[:, :-1] = self.reduced(needed, points)
        places = np.where(image.monomials < 0, -1, needed.searchsorted(image.monomials))
        return np.asarray(columns[:, places].prod(axis=2) @ image.coefficients)

    def reduced(self, variables: Ints, points: Floats) -> Floats:
        """Evaluate the maps of some of the reduced problem's variables, as (points, variables)."""
        scaled, tables = self.plan.scaled, {}
        values = np.tile(self._centre[variables], (len(points), 1))
        for j, i in enumerate(variables.tolist()):
            if i < self._k:
                values[:, j] = points[:, i] - self.reduction.origin[i]
            elif self._present[i]:
                fit = self._fit(i)
                if fit.space not in tables:
                    tables[fit.space] = fit.space.basis(points[:, fit.space.axes])
                u = fit.entropy(tables[fit.space] @ fit.coefficients)
                values[:, j] += scaled.frame.radius[i] * u
        return values.clip(scaled.domains.lower[variables], scaled.domains.upper[variables])

    @cached_property
    def deviation(self) -> Floats:
        """Estimate how far each scaled variable strays from its map, as at a jump or a tie.

        Each has the sign of its correlation with the earlier variable that tells most about it.
        """
        cliques, deviation = self.plan.cliques, np.zeros(len(self._present))
        for c in range(len(cliques)):
            members = [i for i in cliques.members[c].tolist() if i >= self._k]
            for i in (i for i in members if not deviation[i]):
                spread = max(self._covariance(i, i), 0.0) ** 0.5
                known = (j for j in members if abs(deviation[j]) > tolerances.WIDE_SPREAD)
                hints = [self._covariance(i, j) / deviation[j] for j in known]
                deviation[i] = math.copysign(spread, max(hints, key=abs, default=1.0))
        return deviation

    def _covariance(self, i: int, j: int) -> float:
        """Find the covariance of two variables about their projections, or zero if unknown."""
        first, second = self._fit(i), self._fit(j)
        if first.space is not second.space:
            return 0.0
        return float(np.nan_to_num(self._moment(i, j) - first.projection @ second.projection))

    def _moment(self, i: int, j: int) -> float:
        return float(self._built.integrate(Polynomials.of([{(i, j): 1.0}]), self._y)[0])

    def _fit(self, i: int) -> _Fit:
        """Fit a variable's map in the parameters of its best clique, up to that clique's order.

        The relaxation has moments of nearly twice that degree, but it constrains those too weakly.
        """
        if i not in self._fits:
            members, k = self.plan.cliques.members, self._k
            home = max(self.plan.cliques.of_variable[i], key=lambda c: (members[c] < k).sum())
            axes = members[home][members[home] < k]
            for degree in range(self.plan.orders[home] if len(axes) else 0, -1, -1):
                space = self._space(axes, degree)
                moments = self._times(space.polynomials, Polynomials.of([{(i,): 1.0}]))
                if not np.isnan(moments).any():
                    break
            self._fits[i] = self._best_fit(i, space, np.nan_to_num(moments) @ space.change)
        return self._fits[i]

    def _best_fit(self, i: int, space: _Space, projection: Floats) -> _Fit:
        """Fit by the entropy of the variable's bounds, or of none, which is exact on lines.

        The one wins that better matches the variable's second moment. Both match the projection's
        moments on the rule, so that the rule's own error cancels.
        """
        plain = _Fit(space, projection, Entropy(-np.inf, np.inf), space.change @ projection)
        sides = np.array([self.plan.scaled.lower[i], self.plan.scaled.upper[i]])
        near = np.abs(sides) <= tolerances.WIDE_ENCLOSURE
        if not (len(space.weights) and len(space.axes) and near.any()):
            return plain
        entropy = Entropy(*np.where(near, sides, [-np.inf, np.inf]).tolist())
        table, weights, values = space.table, space.weights, space.table @ plain.coefficients
        coefficients = entropy.fit(table, weights, (weights * values) @ table)
        square = self._moment(i, i) - projection @ projection + weights @ values**2

        def miss(fit: _Fit) -> float:
            return abs(weights @ fit.entropy(table @ fit.coefficients).clip(*sides) ** 2 - square)

        return min(_Fit(space, projection, entropy, coefficients), plain, key=miss)

    def _times(self, functions: Polynomials, factor: Polynomials) -> Floats:
        """Apply L to each function times the one factor."""
        factors = factor.take(np.zeros(len(functions), np.int64))
        return self._built.integrate(functions * factors, self._y)

    def _space(self, axes: Ints, degree: int) -> _Space:
        key = degree, *axes.tolist()
        if key not in self._spaces:
            scaled = self.plan.scaled
            frame = parameter_frame(scaled.frame, self.reduction.origin, self._k)
            parts = frame.centre[axes], frame.radius[axes], scaled.domains.bounded[axes]
            functions = (basis := Basis.up_to(degree, *parts)).in_powers().renumbered(axes)
            each = (functions.take(slice(j, j + 1)) for j in range(len(functions)))
            sizes, vectors = np.linalg.eigh(
                np.nan_to_num([self._times(functions, f) for f in each])
            )
            kept = sizes > tolerances.VISIBLE_FUNCTION * sizes[-1]
            change, (points, weights) = (
                vectors[:, kept] / np.sqrt(sizes[kept]),
                self._rule(axes, degree),
            )
            self._spaces[key] = _Space(
                axes, basis, functions, change, basis(points[:, axes]), weights
            )
        return self._spaces[key]

    def _rule(self, axes: Ints, degree: int) -> Rule:
        """Return the distribution's quadrature rule, or a random one for only some of its axes."""
        marginal = self._marginal
        if len(axes) < self._k or marginal.degree < np.inf:
            points = Cell.whole(marginal).draws(0)
            return points, np.ones(len(points)) / max(len(points), 1)
        rule = marginal.rule(2 * degree)
        return rule if len(rule[1]) >= FEWEST_POINTS else marginal.rule(FEWEST_POINTS // 2)
