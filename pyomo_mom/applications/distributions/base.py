"""What every distribution offers, and independent ones taken together."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.series import Basis
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, offsets
from pyomo_mom.base.clock import checkpoint
from pyomo_mom.base.errors import OptionError
from pyomo_mom.pickling.state import PlainState

Rule = tuple[Floats, Floats]
"""Points, as rows, and their weights."""

RULE_POINTS = 20_000
"""A rule that would have more points than this is made of random ones instead."""

TABLE_ENTRIES = 2_000_000
"""The values of functions at points that are held at once."""


class Distribution(PlainState, ABC):
    """A probability distribution in the box [`lower`, `upper`], with moments known to `degree`."""

    lower: Floats
    upper: Floats
    degree: float = math.inf

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def rows(self) -> Polynomials:
        """Return polynomials that are nonnegative on the support."""
        return Polynomials.constants(np.zeros(0))

    @abstractmethod
    def expect(self, basis: Basis) -> tuple[Floats, Floats]:
        """Compute the expectation of each function, and a bound on its error."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw random points, as an array (count, dimension)."""

    def rule(self, degree: int) -> Rule:
        """Make a quadrature rule with positive weights, for smooth functions of about a degree.

        This one takes random points, and adjusts their weights to the moments.
        """
        points = self.sample(np.random.default_rng(0), RULE_POINTS // 4)
        centre, spread = self.mean_and_spread()
        basis = Basis.up_to(degree, centre, 2 * spread, np.ones(self.dimension, bool))
        table, weights = basis(points), np.full(len(points), 1 / len(points))
        weights += np.linalg.lstsq(table.T, self.expect(basis)[0] - weights @ table)[0]
        return points[weights > 0], weights[weights > 0]

    def mean_and_spread(self) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation, or a positive stand-in for the latter."""
        each, plain = np.eye(self.dimension, dtype=np.int64), np.zeros(self.dimension, bool)
        ones = np.ones(self.dimension)
        mean = self.expect(Basis(each, 0 * ones, ones, plain))[0]
        variance = (
            self.expect(Basis(2 * each, mean, ones, plain))[0] if self.degree > 1 else 0 * ones
        )
        spread, size = np.sqrt(np.abs(variance)), np.abs(mean)
        return mean, np.where(
            spread > tolerances.SMALLEST_SPREAD * size, spread, size + (size == 0)
        )

    def split(self, cuts: list[int | Floats]) -> list[tuple[float, Floats, Floats, Distribution]]:
        """Cut each axis at given values, or into so many parts of equal probability.

        For each cell that has some: its probability, its box, and the distribution given that cell.
        """
        if all(isinstance(own, int) and own == 1 for own in cuts):
            return [(1.0, self.lower, self.upper, self)]
        raise OptionError(
            "`pieces` cannot cut this distribution, since the moments of its parts are not known. "
            "Use a box, a univariate scipy.stats distribution, or samples."
        )


def edges(lower: float, upper: float, inner: Floats) -> list[tuple[float, float]]:
    """Cut a range into intervals at some values."""
    inner = np.unique(inner[(inner > lower) & (inner < upper)])
    return list(pairwise([lower, *inner.tolist(), upper]))


def by_rule(
    rule: Rule, basis: Basis, error: float = tolerances.SCALING_NOISE
) -> tuple[Floats, Floats]:
    points, weights = rule
    values, sizes = np.zeros((2, len(basis.exponents)))
    batch = max(TABLE_ENTRIES // max(len(values), 1), 1)
    for at in range(0, len(points), batch):
        checkpoint()
        table, own = basis(points[at : at + batch]), weights[at : at + batch]
        values, sizes = values + own @ table, sizes + own @ np.abs(table)
    return values, error * (1 + basis.exponents.sum(axis=1)) * sizes


class Independent(Distribution):
    """The product of some distributions."""

    def __init__(self, factors: list[Distribution]) -> None:
        self.factors = factors
        self.lower = np.concatenate([factor.lower for factor in factors])
        self.upper = np.concatenate([factor.upper for factor in factors])
        self.degree = min(factor.degree for factor in factors)
        starts = offsets(np.array([factor.dimension for factor in factors]))
        self._axes = [np.arange(*ends) for ends in pairwise(starts)]

    @property
    def rows(self) -> Polynomials:
        pairs = zip(self.factors, self._axes, strict=True)
        return Polynomials.stack(*(factor.rows.renumbered(axes) for factor, axes in pairs))

    def expect(self, basis: Basis) -> tuple[Floats, Floats]:
        values, errors = np.ones(len(basis.exponents)), np.zeros(len(basis.exponents))
        for factor, axes in zip(self.factors, self._axes, strict=True):
            own, error = factor.expect(basis.take(axes))
            values, errors = values * own, errors * (np.abs(own) + error) + np.abs(values) * error
        return values, errors

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return np.hstack([factor.sample(rng, count) for factor in self.factors])

    def rule(self, degree: int) -> Rule:
        rules = [factor.rule(degree) for factor in self.factors]
        if len(rules) > 1 and math.prod(len(weights) for _, weights in rules) > RULE_POINTS:
            return super().rule(degree)
        picks = np.indices([len(weights) for _, weights in rules]).reshape(len(rules), -1)
        chosen = [(p[pick], w[pick]) for (p, w), pick in zip(rules, picks, strict=True)]
        return np.hstack([p for p, _ in chosen]), np.prod([w for _, w in chosen], axis=0)

    def split(self, cuts: list[int | Floats]) -> list[tuple[float, Floats, Floats, Distribution]]:
        cells: list[tuple[float, Floats, Floats, list[Distribution]]]
        cells = [(1.0, np.zeros(0), np.zeros(0), [])]
        for factor, axes in zip(self.factors, self._axes, strict=True):
            own = factor.split([cuts[i] for i in axes])
            cells = [
                (p * q, np.append(low, a), np.append(high, b), [*parts, part])
                for p, low, high, parts in cells
                for q, a, b, part in own
            ]
        return [(p, low, high, Independent(parts)) for p, low, high, parts in cells]
