"""The parameter set, its cells, and a statement confined to one of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.algebra.series import Basis, exponents_of
from pyomo_mom.applications.distributions.base import Distribution
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.base.errors import MomError

DRAWS = 4096


@dataclass(frozen=True, eq=False)
class Cell:
    """A box of parameters, with its probability and their conditional distribution in it."""

    probability: float
    lower: Floats
    upper: Floats
    distribution: Distribution

    @staticmethod
    def whole(distribution: Distribution) -> Cell:
        return Cell(1.0, distribution.lower, distribution.upper, distribution)

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @cached_property
    def _slack(self) -> Floats:
        """Bound the rounding in the rows of the support, by which they are widened."""
        sizes = self.distribution.rows.magnitudes(np.maximum(-self.lower, self.upper))
        return tolerances.PROPAGATION_SLACK * np.maximum(sizes, 1.0)

    @cached_property
    def _rows(self) -> tuple[Basis, Floats]:
        """Return the rows of the support, as their terms and a (terms, rows) matrix."""
        rows, k = self.distribution.rows, self.dimension
        powers = exponents_of(rows.monomials, np.arange(k))
        weights = rows.coefficients[:, None] * (rows.owners[:, None] == np.arange(len(rows)))
        return Basis(powers, np.zeros(k), np.ones(k), np.zeros(k, bool)), weights

    def holds(self, points: Floats) -> Bools:
        """Test which of the (points, parameters) are in the box and the distribution's support."""
        within = (points >= self.lower) & (points <= self.upper) & np.isfinite(points)
        inside = np.asarray(within.all(axis=1))
        terms, weights = self._rows
        if weights.size:
            inside[inside] = (terms(points[inside]) @ weights >= -self._slack / 2).all(axis=1)
        return inside

    def draws(self, seed: int) -> Floats:
        """Draw random parameters. There are none if only moments are known."""
        try:
            return self.distribution.sample(np.random.default_rng(seed), DRAWS)
        except MomError:
            return np.zeros((0, self.dimension))

    def supporting(self, statement: Statement) -> Statement:
        """Confine a statement to this box, and append the rows of the support."""
        rows = self.distribution.rows
        statement = with_rows(statement, rows, -self._slack)
        return confined(statement, self.lower, self.upper)


def with_rows(statement: Statement, rows: Polynomials, lower: Floats) -> Statement:
    """Add the constraints `rows` ≥ `lower` to a statement."""
    factored = statement.polynomials
    return replace(
        statement,
        polynomials=replace(factored, outer=Polynomials.stack(factored.outer, rows)),
        lower=np.append(statement.lower, lower),
        upper=np.append(statement.upper, np.full(len(rows), np.inf)),
    )


def confined(statement: Statement, lower: Floats, upper: Floats) -> Statement:
    """Put these bounds on a statement's parameters."""
    domains, k = statement.domains, len(lower)
    low, high = np.append(lower, domains.lower[k:]), np.append(upper, domains.upper[k:])
    return replace(statement, domains=replace(domains, lower=low, upper=high))
