"""Presolve: the reductions in turn, and the one way back through them all."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import find_squares
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.presolve.substitution import Definitions, find_definitions, linear_costs, substitute
from pyomo_mom.presolve.univariate import absorb_bounds, absorb_roots

ROUNDS = 12

FAR = 100.0
"""A variable this many widths of its range from zero is shifted before anything is expanded."""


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
    statement's, less `origin`. `rows` gives the statement's number for each row. `infeasible` is
    set when interval arithmetic shows that there is no point.
    """

    problem: Problem
    images: Polynomials
    origin: Floats
    rows: Ints
    infeasible: bool = False
    links: Links | None = None

    def forward(self, point: Floats) -> Floats:
        domains, point = self.problem.domains, point - self.origin
        if self.links:
            point = np.append(point, self.links.values(point))
        return np.clip(point, domains.lower, domains.upper)

    def back(self, point: Floats) -> Floats:
        return self.images(point)


def presolve(
    statement: Statement,
    *,
    keep_cliques: bool = False,
    keep_points: bool = False,
    hint: Floats | None = None,
) -> Reduction:
    """Reduce the problem. Every optimizer is kept.

    With `keep_points` so is every feasible point. With `keep_cliques`, sets of variables that
    cover the statement still cover the problem. A `hint` is a point near which digits matter most.
    """
    origin = _origin(statement.domains, hint)
    problem = statement.expand(origin)
    identity = Polynomials.affine(origin, np.ones(problem.n))
    state = Reduction(problem, identity, origin, np.arange(len(problem.rows)))
    if (problem.domains.within(problem.domains.lower, problem.domains.upper) is None) or (
        problem.lower > problem.upper
    ).any():
        return replace(state, infeasible=True)
    for turn in range(ROUNDS):
        before = state
        state = _fix(state)
        for absorb in (absorb_bounds, absorb_roots):
            domains, absorbed = absorb(state.problem)
            if domains is None:
                return replace(state, infeasible=True)
            state = _without(state, absorbed, domains)
        found = find_definitions(state.problem, keep_cliques=keep_cliques, keep_points=keep_points)
        if len(found.rows):
            if turn == 0:
                state = _with_defining_squares(statement, state, found)
            problem, images = substitute(state.problem, found)
            state = replace(state, problem=problem, images=state.images.substitute(images))
            idle = np.isinf(problem.lower) & np.isinf(problem.upper)
            state = _without(state, idle, problem.domains)
        elif len(state.rows) == len(before.rows):
            break
    domains = Propagator(state.problem).tighten(state.problem.domains)
    if domains is None:
        return replace(state, infeasible=True)
    state = _fix(replace(state, problem=replace(state.problem, domains=domains)))
    return replace(state, infeasible=Propagator(state.problem).tighten(domains) is None)


def _origin(domains: Domains, hint: Floats | None) -> Floats:
    lower, upper = domains.lower, domains.upper
    with np.errstate(invalid="ignore"):
        far = np.minimum(np.abs(lower), np.abs(upper)) > FAR * (upper - lower)
    origin = np.where(far & ~domains.fixed, lower, 0.0)
    if hint is not None:
        origin = np.where(np.abs(hint) > FAR, hint, origin)
    return np.where(domains.discrete | (np.abs(origin) > FAR), np.round(origin), origin)


def _fix(state: Reduction) -> Reduction:
    """Replace the variables that have a single value by that value."""
    problem, domains = state.problem, state.problem.domains
    if not (domains.fixed & problem.used).any():
        return state
    images = Polynomials.affine(np.where(domains.fixed, domains.lower, 0.0), 1.0 * ~domains.fixed)
    # A row that is left with no variables is judged now, while its terms are still known.
    rows = problem.rows.substitute(images)
    empty = rows.degrees == 0
    if empty.any():
        sizes = problem.rows.magnitudes(np.where(domains.fixed, domains.lower, 0.0))
        values = rows.constant_terms
        miss = np.maximum(problem.lower - values, values - problem.upper)
        met = empty & (miss <= tolerances.INFEASIBILITY_MARGIN * np.maximum(sizes, 1.0))
        state = _without(state, met, domains)
    reduced = state.problem.substitute(images, domains)
    return replace(state, problem=reduced, images=state.images.substitute(images))


def _without(state: Reduction, rows: Bools, domains: Domains) -> Reduction:
    problem = state.problem.with_rows(~rows) if rows.any() else state.problem
    return replace(state, problem=replace(problem, domains=domains), rows=state.rows[~rows])


def _with_defining_squares(statement: Statement, state: Reduction, found: Definitions) -> Reduction:
    """Where a row defines the objective's variable, its squares are those of the objective."""
    problem, factored = state.problem, statement.polynomials
    weights = -linear_costs(problem)[found.variables] / found.slopes
    used = (weights != 0) & ~problem.nonlinear[found.variables]
    if not used.any():
        return state
    rows = factored.outer.take(1 + state.rows[found.rows[used]])
    rows = (rows - Polynomials.constants(found.sides[used])).scaled(weights[used])
    objective = factored.outer.take(slice(1)) + rows.summed(np.zeros(len(rows), np.int64), 1)
    squares = find_squares(objective, factored.expand(state.origin)[1])
    return replace(state, problem=replace(problem, squares=squares if len(squares.bases) else None))
