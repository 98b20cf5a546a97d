"""The polynomial optimization problem."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import (
    Factored,
    Squares,
    find_squares,
    has_rounded_data,
    with_data_errors,
)
from pyomo_mom.algebra.feasibility import Feasibility, side_errors
from pyomo_mom.algebra.function_constraints import FunctionConstraints
from pyomo_mom.algebra.functions.identity import IdentityFunction
from pyomo_mom.algebra.matrices.cholesky import CholeskyFactors
from pyomo_mom.algebra.matrices.cones import find_cones
from pyomo_mom.algebra.matrices.inequalities import NO_MATRICES, Matrices
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.side_conditions import NO_CONDITIONS, SideConditions
from pyomo_mom.algebra.units import Units, find_units
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged

NO_FUNCTIONS = FunctionConstraints.none()


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize the one polynomial `objective`, where `lower <= rows <= upper`, over `domains`.

    `squares`, where it is known, is the objective in another form. `functions` are further
    constraints w = f(u). The `matrices` are semidefinite wherever the rows hold, which say so
    through the variables `factors`. They only serve to make relaxations stronger. The `cones` are
    semidefinite there too, and can stand in for rows of a higher degree.
    """

    objective: Polynomials
    rows: Polynomials
    lower: Floats
    upper: Floats
    domains: Domains
    squares: Squares | None = None
    functions: FunctionConstraints = NO_FUNCTIONS
    matrices: Matrices = NO_MATRICES
    factors: tuple[int, ...] = ()
    matrix_rows: tuple[int, ...] = ()  # The statement's first row of each, to name it by.
    cones: Matrices = NO_MATRICES

    @property
    def n(self) -> int:
        return len(self.domains)

    @cached_property
    def polynomials(self) -> Polynomials:
        """The objective, then the rows."""
        return Polynomials.stack(self.objective, self.rows)

    @cached_property
    def nominal(self) -> Problem:
        """The problem without the errors of its coefficients, for work that proves nothing."""
        return replace(self, objective=self.objective.nominal, rows=self.rows.nominal, squares=None)

    @cached_property
    def discrete_rows(self) -> Bools:
        """The rows in discrete variables alone, which have no tolerance."""
        supports = self.rows.supports
        continuous = ~self.domains.discrete[supports.items]
        return np.bincount(supports.owners, continuous, len(supports)) == 0

    @cached_property
    def equalities(self) -> Bools:
        return self.lower == self.upper

    @cached_property
    def used(self) -> Bools:
        """The variables that occur in the objective or a constraint."""
        return self._occurring(self.polynomials.monomials)

    @cached_property
    def nonlinear(self) -> Bools:
        """The variables that occur in a term of degree two or more, or in a function."""
        return self._occurring(self.polynomials.monomials[self.polynomials.term_degrees > 1])

    @cached_property
    def interactions(self) -> Ragged:
        """The variables that each term of the objective ties together, then each constraint."""
        terms = mono.supports(self.objective.monomials)
        return Ragged.stack(terms, self.rows.supports, self.functions.essential.supports)

    @cached_property
    def in_functions(self) -> Bools:
        """The arguments and results of essential functions, which presolve must not eliminate."""
        return self._occurring(np.zeros(0, np.int64))

    @cached_property
    def in_factors(self) -> Bools:
        """The entries of Cholesky factors, which have no moments."""
        return np.isin(np.arange(self.n), self.factors)

    @cached_property
    def factor_rows(self) -> Bools:
        """The rows that hold an entry of a Cholesky factor."""
        if not self.factors:
            return np.zeros(len(self.rows), bool)
        held = np.append(self.in_factors, False)[self.rows.monomials].any(axis=1)
        return np.bincount(self.rows.owners, held, len(self.rows)) > 0

    @cached_property
    def without_factors(self) -> Problem:
        """The relaxation in which the `factor_rows` are void. The matrices stand in for them."""
        if not (void := self.factor_rows).any():
            return self
        lower, upper = np.where(void, -np.inf, self.lower), np.where(void, np.inf, self.upper)
        rows = self.rows.take(~void).summed((~void).nonzero()[0], len(void))
        return replace(self, rows=rows, lower=lower, upper=upper)

    def _occurring(self, monomials: Ints) -> Bools:
        mask = np.zeros(self.n + 1, bool)
        mask[monomials] = mask[self.functions.essential.supports.items] = True
        return mask[:-1]

    def with_rows(self, which: Ints) -> Problem:
        rows = self.rows.take(which)
        return replace(self, rows=rows, lower=self.lower[which], upper=self.upper[which])

    def plus_rows(self, rows: Polynomials, lower: Floats, upper: Floats) -> Problem:
        lower, upper = np.append(self.lower, lower), np.append(self.upper, upper)
        return replace(self, rows=Polynomials.stack(self.rows, rows), lower=lower, upper=upper)

    def stated(self) -> Statement:
        """Restate the problem, so that a search of its own can judge points by it."""
        functions, domains = self.functions.essential, self.domains
        # A statement computes each function's result, so the bounds on that must be rows.
        results = Polynomials.of_monomials(mono.of_variables(functions.results))
        whole = self.plus_rows(
            results, domains.lower[functions.results], domains.upper[functions.results]
        )
        factored = functions.lifted(self.n, whole.polynomials)
        return Statement(factored, whole.lower, whole.upper, domains)

    def substitute(self, images: Polynomials, domains: Domains) -> Problem:
        """Restate the problem in new variables, of which the old ones are the given polynomials."""
        objective, rows = self.objective.substitute(images), self.rows.substitute(images)
        squares = self.squares and self.squares.substitute(images)
        functions = self.functions.substitute(images, domains)
        parts = domains, squares, functions, self.matrices.substitute(images)
        rest = self.factors, self.matrix_rows, self.cones.substitute(images)
        return Problem(objective, rows, self.lower, self.upper, *parts, *rest)


@dataclass(frozen=True, eq=False)
class Statement:
    """A problem as its user wrote it. Every point is judged by this, and by nothing derived.

    The first polynomial is the objective, to be minimized, and the others are the rows. The
    `cones` follow from rows that were multiplied out before they came here.
    """

    polynomials: Factored
    lower: Floats
    upper: Floats
    domains: Domains
    conditions: SideConditions = NO_CONDITIONS
    factors: CholeskyFactors | None = None
    cones: Matrices = NO_MATRICES

    def nearest(self, point: Floats) -> Floats:
        """Move a point into the domains, and make its lifts and factors agree with it."""
        point = self.factored(self.conditions.imposed(self.domains.nearest(point)))
        return (
            self.polynomials.values(point)[: len(point)]
            if len(self.polynomials.lifts.variables)
            else point
        )

    def factored(self, point: Floats) -> Floats:
        """Compute the Cholesky factors of the matrices at a point."""
        return self.factors.imposed(self.polynomials, point) if self.factors else point

    @cached_property
    def rounded(self) -> Bools:
        """The polynomials whose data may have been rounded. The objective's are taken as given.

        In a row in discrete variables, such as x² - y² ≥ 1e-6, a rounded side says nothing of the
        coefficients. In any other it may have been computed from a rounded point.
        """
        outer = self.polynomials.outer
        terms = has_rounded_data(outer.nominal.keep(outer.term_degrees > 0))[1:]
        return np.append(False, terms | ((self._side_errors > 0) & self._continuous_rows))

    @cached_property
    def _side_errors(self) -> Floats:
        return side_errors(self.polynomials.outer.take(slice(1, None)), self.lower, self.upper)

    @cached_property
    def _continuous_rows(self) -> Bools:
        return self.polynomials.holding(~self.domains.discrete)[1:]

    @cached_property
    def units(self) -> Units:
        return find_units(self.polynomials, self.lower, self.upper, self.domains)

    @cached_property
    def feasibility(self) -> Feasibility:
        return Feasibility(
            self.polynomials, self.lower, self.upper, self.domains, self.units, self.rounded[1:]
        )

    def judge(self, point: Floats) -> tuple[float, float]:
        """Return the objective and the largest violation of a row, as `Feasibility` measures it."""
        with np.errstate(all="ignore"):
            return self.feasibility.judge(point)

    def expand(self, origin: Floats) -> Problem:
        """Multiply out in the variables x - origin. The origin is whole where x is discrete."""
        expanded, images = self.polynomials.expand(origin, self.rounded)
        squares = find_squares(self.polynomials.outer.take(slice(1)), images)
        domains = self.domains.transformed(origin, np.ones(len(origin)))
        objective, rows = expanded.take(slice(1)), expanded.take(slice(1, None))
        rows = rows.with_errors(Polynomials.constants(self._side_errors * ~self.rounded[1:]))
        known = squares if len(squares.bases) else None
        lifts = self.polynomials.lifts
        kept = np.array([function != IdentityFunction() for function in lifts.functions], bool)
        arguments = images.take(len(origin) + lifts.brackets)
        functions = FunctionConstraints(lifts.functions, arguments, lifts.variables)
        assert not origin[functions.essential.results].any(), "the result of a function was shifted"
        functions = functions.take(kept & (origin[lifts.variables] == 0))
        problem = Problem(objective, rows, self.lower, self.upper, domains, known, functions)
        if self.factors is None and rows.degrees.max(initial=0) <= 2:
            return problem
        written = with_data_errors(self.polynomials.outer, self.rounded).take(slice(1, None))
        if self.factors is None:
            cones = find_cones(written, self.lower, self.upper, self._side_errors, images)
            return replace(problem, cones=Matrices.stack(cones, self.cones.substitute(images)))
        matrices = self.factors.matrices(written, self.lower, self.upper).substitute(images)
        factors, firsts = self.factors.variables.tolist(), self.factors.first_rows.tolist()
        return replace(problem, matrices=matrices, factors=(*factors,), matrix_rows=(*firsts,))
