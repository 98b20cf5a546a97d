"""A presolved problem, with the maps between its points and the statement's."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.presolve.symmetry.ordering import Ordering

ORDERING_ROW = -1
"""The number of a row that breaks symmetry, and so is none of the statement's."""


@dataclass(frozen=True, eq=False)
class Links:
    """Variables past the statement's own: the running sums of `pieces` within each of `chains`."""

    pieces: Polynomials
    chains: Ints

    def values(self, point: Floats) -> Floats:
        pieces = self.pieces(point)
        totals = pieces.cumsum()
        return totals - (totals - pieces)[self.chains.searchsorted(self.chains)]


@dataclass(frozen=True, eq=False)
class Reduction:
    """A problem, and the statement's variables as polynomials `images` in its own.

    Variables keep their numbers: one that is gone is unused and fixed. One that remains is the
    statement's, less `origin`, in `units`. `rows` gives the statement's number for each row.
    `infeasible` is set when interval arithmetic shows that there is no point. With an `ordering`,
    the problem holds an image of each point, and maybe not the point itself.
    """

    problem: Problem
    images: Polynomials
    origin: Floats
    rows: Ints
    infeasible: bool = False
    links: Links | None = None
    units: Floats | float = 1.0
    ordering: Ordering | None = None

    @staticmethod
    def of(statement: Statement, origin: Floats) -> "Reduction":
        """Multiply the statement out about an origin, and reduce nothing."""
        problem = statement.expand(origin)
        identity = Polynomials.affine(origin, np.ones(problem.n))
        empty = problem.domains.empty or bool((problem.lower > problem.upper).any())
        return Reduction(problem, identity, origin, np.arange(len(problem.rows)), empty)

    def unordered(self) -> "Reduction":
        """Drop the rows that break symmetry, which would only hinder a local solve."""
        if self.ordering is None:
            return self
        own = self.rows != ORDERING_ROW
        return replace(
            self, problem=self.problem.with_rows(own), rows=self.rows[own], ordering=None
        )

    def forward(self, point: Floats) -> Floats:
        """Map a point of the statement, or its ordered image, to the nearest in the box."""
        point = self.ordering.canonical(point) if self.ordering else point
        domains, point = self.problem.domains, (point - self.origin) / self.units
        if self.links:
            point = np.append(point, self.links.values(point))
        return np.clip(point, domains.lower, domains.upper)

    def back(self, point: Floats) -> Floats:
        """Map a point of the problem to the statement's variables."""
        return self.images(point)
