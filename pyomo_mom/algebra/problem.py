"""The polynomial optimization problem."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import Factored, Squares, find_squares
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize the one polynomial `objective`, where `lower <= rows <= upper`, over `domains`.

    `squares`, where it is known, is the objective in another form.
    """

    objective: Polynomials
    rows: Polynomials
    lower: Floats
    upper: Floats
    domains: Domains
    squares: Squares | None = None

    @property
    def n(self) -> int:
        return len(self.domains)

    @cached_property
    def polynomials(self) -> Polynomials:
        """The objective, then the rows."""
        return Polynomials.stack(self.objective, self.rows)

    @cached_property
    def equalities(self) -> Bools:
        return self.lower == self.upper

    @cached_property
    def used(self) -> Bools:
        """The variables that occur in the objective or a row."""
        return self._occurring(self.polynomials.monomials)

    @cached_property
    def nonlinear(self) -> Bools:
        """The variables that occur in a term of degree two or more."""
        return self._occurring(self.polynomials.monomials[self.polynomials.term_degrees > 1])

    def _occurring(self, monomials: Ints) -> Bools:
        mask = np.zeros(self.n + 1, bool)
        mask[monomials] = True
        return mask[:-1]

    def with_rows(self, which: Ints) -> Problem:
        rows = self.rows.take(which)
        return replace(self, rows=rows, lower=self.lower[which], upper=self.upper[which])

    def plus_rows(self, rows: Polynomials, lower: Floats, upper: Floats) -> Problem:
        lower, upper = np.append(self.lower, lower), np.append(self.upper, upper)
        return replace(self, rows=Polynomials.stack(self.rows, rows), lower=lower, upper=upper)

    def substitute(self, images: Polynomials, domains: Domains) -> Problem:
        """The problem in new variables, of which the old ones are the given polynomials."""
        objective, rows = self.objective.substitute(images), self.rows.substitute(images)
        squares = self.squares and self.squares.substitute(images)
        return Problem(objective, rows, self.lower, self.upper, domains, squares)


@dataclass(frozen=True, eq=False)
class Statement:
    """A problem as its user wrote it. Every point is judged by this, and by nothing derived.

    The first polynomial is the objective, to be minimized, and the others are the rows.
    """

    polynomials: Factored
    lower: Floats
    upper: Floats
    domains: Domains

    def nearest(self, point: Floats) -> Floats:
        """The point moved into the domains, with its lifted variables made to agree with it."""
        point = self.domains.nearest(point)
        return (
            self.polynomials.values(point)[: len(point)]
            if len(self.polynomials.lifts.variables)
            else point
        )

    def judge(self, point: Floats) -> tuple[float, float]:
        """The objective, and the largest violation of a row relative to its largest term."""
        with np.errstate(all="ignore"):
            values, sizes = self.polynomials.evaluate(point)
            outside = np.maximum(self.lower - values[1:], values[1:] - self.upper)
            violation = (outside / np.maximum(sizes[1:], 1.0)).max(initial=0.0)
        if not np.isfinite(values).all():
            return np.inf, np.inf
        return float(values[0]), float(violation)

    def expand(self, origin: Floats) -> Problem:
        """The problem in the variables x - origin, which is whole where x is discrete."""
        expanded, images = self.polynomials.expand(origin)
        squares = find_squares(self.polynomials.outer.take(slice(1)), images)
        old = self.domains
        choices = replace(old.choices, items=old.choices.items - origin[old.choices.owners])
        domains = Domains(old.lower - origin, old.upper - origin, old.integer, choices)
        objective, rows = expanded.take(slice(1)), expanded.take(slice(1, None))
        known = squares if len(squares.bases) else None
        return Problem(objective, rows, self.lower, self.upper, domains, known)
