"""The factorable form of a problem: linear rows on its variables and on columns for its terms."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mom.algebra.convexity.monotonicity import implied_rows
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.functions.power import Root
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints
from pyomo_mom.base.clock import Clock, checkpoint
from pyomo_mom.linear.lifting.atoms import SQUARE, Curves, Products
from pyomo_mom.linear.lifting.builder import Builder, Sides
from pyomo_mom.linear.lifting.quadratics import as_cone, as_squares
from pyomo_mom.linear.lifting.quotients import Quotients, with_more_variables
from pyomo_mom.linear.lifting.sides import orient
from pyomo_mom.linear.lifting.switches import Switches
from pyomo_mom.linear.lifting.terms import Terms, as_terms, combined
from pyomo_mom.linear.solving.highs import Lp
from pyomo_mom.linear.solving.program import Program, Rows


@dataclass(frozen=True, eq=False)
class Lifted:
    """Minimize `cost·x + offset` on the `rows`, the `products` and the `curves`.

    The first `n` columns are the problem's variables. `extended` is the problem with all the
    columns and their definitions, for propagation. `binary` marks the columns that can only be 0
    or 1. If the form is `exact`, no rewriting has rounded, so an LP's duals prove safe bounds, once
    `noise` is subtracted from the objective.
    """

    n: int
    cost: Floats
    offset: float
    noise: float
    rows: Rows
    products: Products
    curves: Curves
    switches: Switches
    binary: Bools
    extended: Problem
    definitions: Polynomials
    exact: bool

    @property
    def inexact(self) -> Bools:
        """The products with no binary factor, which McCormick's rows do not describe exactly."""
        return ~self.binary[self.products.left] & ~self.binary[self.products.right]

    @cached_property
    def pairs(self) -> tuple[Ints, Ints, Ints]:
        """Each x and y, in both orders, whose product has a column, and that column."""
        (left, right), curves = (self.products.left, self.products.right), self.curves
        squared = np.array([function == SQUARE for function in curves.functions], bool)
        squares = curves.take(squared[curves.kinds] & (curves.scales < 0))
        binaries = np.intersect1d(self.binary.nonzero()[0], [left, right])
        return (
            np.concatenate([left, right, squares.arguments, binaries]),
            np.concatenate([right, left, squares.arguments, binaries]),
            np.concatenate([*[self.products.results] * 2, squares.results, binaries]),
        )

    def point(self, variables: Floats) -> Floats:
        """Extend a point by the columns that have `definitions`. Perspectives are left at 0."""
        point, definitions = np.pad(variables, (0, len(self.cost) - self.n)), self.definitions
        columns = definitions.supports.items[definitions.supports.starts[1:] - 1]
        for _ in range(self.extended.polynomials.monomials.shape[1] + 3):
            point[columns] += definitions(point)
        return point


def lift(problem: Problem, clock: Clock) -> Lifted:
    """Write a problem in factorable form, with the convexity that it can be seen to have."""
    repeated = np.isin(np.arange(len(problem.rows)), implied_rows(problem))
    quotients = Quotients(problem.with_rows(~repeated))
    atoms = quotients.perspectives.values()
    locked = [i for atom in atoms for f in (*atom.numerator, *atom.scale) for i in f]
    free = np.array(list(quotients.replaced), np.int64)
    oriented, results, arguments = orient(quotients.problem, np.array(locked, np.int64), free)
    lifter = _Lifter(oriented, clock)
    for column, atom in quotients.perspectives.items():
        lifter.builder.perspective(atom, column)
    lifter.add_functions(results, arguments)
    lifter.add_rows()
    lifted = lifter.finish(problem)
    return replace(lifted, exact=lifted.exact and not quotients.changed)


def affine_rows(polynomials: Polynomials, lower: Floats, upper: Floats, noise: Floats) -> Rows:
    """Write the rows lower ≤ p ≤ upper of affine polynomials as a matrix."""
    entries = polynomials.owners, polynomials.monomials[:, -1], polynomials.coefficients
    constants = polynomials.constant_terms
    noise = noise + tolerances.LINEAR_ROUNDING * np.abs(constants)
    return replace(Rows.of([entries], lower - constants, upper - constants), noise=noise)


def _noise(polynomials: Polynomials, domains: Domains) -> Floats:
    """Bound the errors of polynomials, beyond the share that `safe_bound` always charges."""
    if polynomials.errors is None:
        return np.zeros(len(polynomials))
    errors = polynomials.errors
    sizes = np.abs(polynomials.coefficients_at(errors))
    large = errors.keep(errors.coefficients > tolerances.LINEAR_ROUNDING / 2 * sizes)
    return np.nan_to_num(large(domains.reach), nan=np.inf, posinf=np.inf)


class _Lifter:
    """Collects the lifted rows of a problem whose needless sides are free."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.problem, self.clock, self.exact = problem, clock, True
        self.noise = _noise(problem.polynomials, problem.domains)
        own = (problem.rows.degrees == 1).nonzero()[0]
        sides = problem.lower[own], problem.upper[own], self.noise[1 + own]
        self.linear = affine_rows(problem.rows.take(own), *sides)
        self.switches = Switches.find(self.linear, problem.domains)
        self.builder = Builder(problem.domains, self.switches)
        self.rows: list[tuple[Terms, float, float, float]] = []

    def add_functions(self, results: Bools, arguments: Bools) -> None:
        """Add a curve for each function. The root of a quadratic is a row, which may be a cone."""
        functions, builder = self.problem.functions, self.builder
        affine = zip(*(part.tolist() for part in functions.affine), strict=True)
        self.exact &= not _noise(functions.arguments, self.problem.domains).any()
        for function, w, terms, (x, slope, offset), sides, inner in zip(
            functions.functions,
            functions.results.tolist(),
            as_terms(functions.arguments),
            affine,
            results.tolist(),
            arguments.tolist(),
            strict=True,
        ):
            if function.whole or not any(sides):
                continue
            if function == Root(0.5) and max(map(len, terms), default=0) == 2:
                ends = 0.0 if sides[1] else -math.inf, 0.0 if sides[0] else math.inf
                self._add_row(combined((1.0, terms), (-1.0, {(w, w): 1.0})), *ends, 0.0)
                continue
            if x < 0:
                x, slope, offset = builder.column(self._linearized(terms, tuple(inner))), 1.0, 0.0
            builder.curve(w, function, x, slope, offset, tuple(sides))

    def add_rows(self) -> None:
        """Lift the nonlinear rows."""
        problem = self.problem
        sided = np.isfinite(problem.lower) | np.isfinite(problem.upper)
        own = ((problem.rows.degrees > 1) & sided).nonzero()[0]
        for k, terms in zip(own.tolist(), as_terms(problem.rows.take(own)), strict=True):
            self._add_row(terms, problem.lower[k], problem.upper[k], self.noise[1 + k])

    def finish(self, original: Problem) -> Lifted:
        """Lift the objective, and pack everything into arrays."""
        builder, problem = self.builder, self.problem
        terms = self._linearized(as_terms(problem.objective)[0], (True, False))
        objective, cost = Polynomials.of([terms]), np.zeros(builder.width + 1)
        cost[objective.monomials[:, -1]] = objective.coefficients
        definitions = Polynomials.of(builder.definitions)
        zeros, own = np.zeros(len(definitions)), definitions.degrees == 1
        lifted = Polynomials.of(row[0] for row in self.rows)
        lower, upper, noise = np.array([row[1:] for row in self.rows]).reshape(-1, 3).T
        rows = Rows.stack(
            self.linear,
            affine_rows(lifted, lower, upper, noise),
            affine_rows(definitions.take(own), zeros[own], zeros[own], zeros[own]),
        )
        marks = np.zeros((2, builder.width), bool)
        marks[0, list(builder.binary)] = marks[1, list(builder.nonnegative)] = True
        floors = np.where(marks[1, original.n :], 0.0, -np.inf)
        extended = replace(original, domains=with_more_variables(original.domains, floors))
        extended = extended.plus_rows(definitions, zeros, zeros)
        return Lifted(
            *(original.n, cost[:-1], float(cost[-1]), float(self.noise[0]), rows),
            *builder.atoms(),
            self.switches.extended(builder.width, builder.switched),
            marks[0],
            extended.plus_rows(lifted, lower - noise, upper + noise),
            definitions,
            self.exact and self.noise[0] < math.inf,
        )

    def _add_row(self, terms: Terms, lower: float, upper: float, noise: float) -> None:
        checkpoint()
        for sign, side in ((1.0, upper), (-1.0, lower)):
            if math.isfinite(side):
                at_most_zero = combined((sign, terms), (-sign * side, {(): 1.0}))
                if cone := as_cone(self.builder, at_most_zero, self._is_nonnegative):
                    self.rows.append((cone, -math.inf, 0.0, noise))
                    lower, upper = (lower, math.inf) if sign > 0 else (-math.inf, upper)
                    self.exact = False
        if any(sides := (upper < math.inf, lower > -math.inf)):
            self.rows.append((self._linearized(terms, sides), lower, upper, noise))

    def _linearized(self, terms: Terms, sides: Sides) -> Terms:
        squares = as_squares(self.builder, terms, sides)
        self.exact &= squares is None
        return self.builder.linearized(terms if squares is None else squares, sides)

    def _is_nonnegative(self, affine: Terms) -> bool:
        """Tell whether the box, or else the linear rows, keep an affine polynomial at 0 or more."""
        domains, constant = self.problem.domains, affine.get((), 0.0)
        slopes = {factors[0]: value for factors, value in affine.items() if factors}
        least = sum(c * (domains.lower if c > 0 else domains.upper)[i] for i, c in slopes.items())
        slack = tolerances.LINEAR_CANCELLATION * sum(map(abs, affine.values()))
        if least + constant >= -slack:
            return True
        if len(slopes) < 3 or not len(self.linear):
            return False
        cost = np.zeros(len(domains))
        cost[list(slopes)] = list(slopes.values())
        return self._lp.minimize(cost, constant).value >= -slack

    @cached_property
    def _lp(self) -> Lp:
        domains, cost = self.problem.domains, np.zeros(self.problem.n)
        program = Program(
            cost, 0.0, Rows.stack(self.linear), domains.lower, domains.upper, cost > 0
        )
        return Lp(program, math.inf, self.clock)
