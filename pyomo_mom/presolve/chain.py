"""Presolve: the reductions in turn. Each is exact, or adds to the polynomials' errors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import find_squares, with_data_errors
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, maxima, sums
from pyomo_mom.presolve.debug_solution import check_reduction
from pyomo_mom.presolve.functions import without_idle_functions
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.presolve.rewriting.big_m import with_least_big_m
from pyomo_mom.presolve.rewriting.denominators import with_cleared_denominators
from pyomo_mom.presolve.rewriting.factors import without_repeated_factors
from pyomo_mom.presolve.substitution import Definitions, find_definitions, linear_costs, substitute
from pyomo_mom.presolve.univariate import linear_rows, polynomial_rows

ROUNDS = 12

FAR = 100.0
"""A variable this many widths of its range from zero is shifted before anything is expanded."""


def presolve(
    statement: Statement,
    *,
    keep_cliques: bool = False,
    keep_points: bool = False,
    hint: Floats | None = None,
    rescale: bool = False,
) -> Reduction:
    """Reduce the problem. Every optimizer is kept.

    With `keep_points` so is every feasible point. With `keep_cliques`, sets of variables that
    cover the statement still cover the problem. A `hint` is a point near which digits matter most.
    With `rescale`, variables and rows of unusual sizes get other units, and denominators are
    cleared.
    """
    with np.errstate(all="ignore"):
        for step, reduction in _steps(statement, keep_cliques, keep_points, hint, rescale):
            check_reduction(step, statement, reduction)
            if reduction.infeasible:
                break
    return reduction


def _steps(
    statement: Statement, keep_cliques: bool, keep_points: bool, hint: Floats | None, rescale: bool
) -> Iterator[tuple[str, Reduction]]:
    """Yield the name and the result of each step."""
    simpler = with_least_big_m(without_repeated_factors(statement))
    state = Reduction.of(simpler, choose_origin(statement, hint))
    yield "expansion", state
    expansion = state
    if rescale:
        units = statement.units
        large = (units.typical > 1) & (state.origin != 0)  # Such a size is only an offset.
        state = _rescaled(state, np.where(units.sure & ~large, units.typical, 1.0))
        yield "rescaling", state
    for turn in range(ROUNDS):
        before = state
        yield "fixing", (state := _without_empty_rows(_fix(state)))
        for step, absorb in (("linear rows", linear_rows), ("roots", polynomial_rows)):
            found = absorb(state.problem)
            if found.domains is None:
                yield step, replace(state, infeasible=True)
                return
            yield step, (state := _blurred(_without(state, found.rows, found.domains), found.blur))
        defined = find_definitions(
            state.problem, keep_cliques=keep_cliques, keep_points=keep_points
        )
        if len(defined.rows):
            if turn == 0 and state.units is expansion.units:
                state = _with_defining_squares(simpler, state, defined)
            yield "substitution", (state := substituted(state, defined))
        elif len(state.rows) == len(before.rows) and not _has_shrunk(before, state):
            break
    yield "propagation", (state := _propagated(state))
    if rescale and not keep_cliques:
        problem = with_cleared_denominators(state.problem)
        yield "denominators", (state := replace(state, problem=problem))
    yield "functions", (state := _without_idle_functions(state, keep_points))
    if rescale:
        reach = state.problem.domains.reach
        state = _rescaled(state, np.where(reach > 0, np.minimum(reach, 1.0), 1.0))
    yield "fixing", (state := _without_empty_rows(_fix(state)))
    yield "propagation", replace(state, infeasible=_propagated(state).infeasible)


def substituted(state: Reduction, defined: Definitions) -> Reduction:
    """Eliminate the defined variables, and drop the rows that are left with no sides."""
    problem, images = substitute(state.problem, defined)
    state = replace(state, problem=problem, images=state.images.substitute(images))
    return _without(state, np.isinf(problem.lower) & np.isinf(problem.upper), problem.domains)


def _without_idle_functions(state: Reduction, keep_points: bool) -> Reduction:
    """Drop idle functions from the outside in, and then the variables for their arguments."""
    count = len(state.problem.functions)
    for _ in range(ROUNDS):
        before = len(state.problem.functions)
        problem, idle = without_idle_functions(state.problem)
        state = _without(replace(state, problem=problem), idle, problem.domains)
        if len(problem.functions) == before:
            break
    if len(problem.functions) == count:
        return state
    defined = find_definitions(state.problem, keep_cliques=True, keep_points=keep_points)
    return substituted(state, defined) if len(defined.rows) else state


def choose_origin(statement: Statement, hint: Floats | None) -> Floats:
    """Shift the variables whose ranges, or whose values at the hint, are far from zero."""
    domains, small = statement.domains, statement.units.small
    lower, upper = domains.lower, domains.upper
    with np.errstate(invalid="ignore"):
        far = np.minimum(np.abs(lower), np.abs(upper)) > FAR * (upper - lower)
    origin = np.where(far & ~domains.fixed, lower, 0.0)
    if hint is not None:
        # A listed value less an origin is exact only if the two are near each other.
        origin = np.where(
            (np.abs(hint) > FAR * small) & (domains.choices.lengths == 0), hint, origin
        )
    lifts = statement.polynomials.lifts
    origin[lifts.variables[lifts.essential]] = 0.0
    whole = domains.integer | ((np.abs(origin) > FAR) & ~(upper - lower < 1))
    return np.where(whole, np.round(origin), origin)


def _rescaled(state: Reduction, sizes: Floats) -> Reduction:
    """Scale the variables of unusual `sizes`, and then such rows, by powers of two."""

    def unit(size: Floats) -> Floats:
        least, most = tolerances.UNUSUAL_UNITS
        unusual = ((size < least) | (size > most)) & (size > 1e-290) & (size < 1e290)
        return np.where(unusual, np.exp2(np.round(np.log2(size))), 1.0)

    problem, zeros = state.problem, np.zeros(state.problem.n)
    units = np.where(problem.domains.integer | ~problem.used, 1.0, unit(sizes))
    units[problem.functions.essential.results] = 1.0
    if (units != 1).any():
        images = Polynomials.affine(zeros, units)
        problem = problem.substitute(images, problem.domains.transformed(zeros, units))
        if not np.isfinite(problem.polynomials.coefficients).all():
            return state
        state = replace(
            state,
            problem=problem,
            images=state.images.substitute(images),
            units=state.units * units,
        )
    rows = problem.rows
    reliable = np.abs(rows.coefficients) * tolerances.RELIABLE >= rows.radii
    firm = rows.absolute.keep(reliable & (rows.term_degrees > 0))
    smallest = -maxima(firm.owners, -firm.coefficients, len(firm), -np.inf)
    factors = 1 / unit(np.clip(1.0, smallest, firm.largest))  # A big M is no unit.
    if (factors == 1).all():
        return state
    lower, upper = problem.lower * factors, problem.upper * factors
    problem = replace(problem, rows=rows.scaled(factors), lower=lower, upper=upper)
    return replace(state, problem=problem, units=state.units * np.ones(problem.n))


def _has_shrunk(before: Reduction, after: Reduction) -> bool:
    old, new = before.problem.domains, after.problem.domains
    return bool((new.upper - new.lower < (old.upper - old.lower) / 2).any())


def _propagated(state: Reduction) -> Reduction:
    domains = Propagator(state.problem).tighten(state.problem.domains)
    if domains is None:
        return replace(state, infeasible=True)
    return replace(state, problem=replace(state.problem, domains=domains))


def _fix(state: Reduction) -> Reduction:
    """Replace the variables that have a single value by that value."""
    problem, domains = state.problem, state.problem.domains
    if not (domains.fixed & problem.used).any():
        return state
    values = np.where(domains.fixed, domains.lower, 0.0)
    images = Polynomials.affine(values, 1.0 * ~domains.fixed)
    reduced = problem.substitute(images, domains)
    state = replace(state, problem=reduced, images=state.images.substitute(images))
    # A row that is left with no variables is judged now, while its terms are still known.
    sizes = np.where(problem.discrete_rows, 0.0, np.maximum(problem.rows.magnitudes(values), 1.0))
    return _without_empty_rows(state, tolerances.INFEASIBILITY_MARGIN * sizes)


def _without_empty_rows(state: Reduction, margins: Floats | None = None) -> Reduction:
    """Drop the rows with no variables that hold, and those of which only rounding is left.

    Dropping a row is always safe, since every point is judged on the statement.
    """
    problem, rows = state.problem, state.problem.rows
    firm = (rows.term_degrees > 0) & (
        rows.radii < tolerances.UNRELIABLE * np.abs(rows.coefficients)
    )
    empty = sums(rows.owners, firm, len(rows)) == 0
    if state.infeasible or not empty.any():
        return state
    values = rows.constant_terms
    if margins is None:
        margins = tolerances.INFEASIBILITY_MARGIN * np.maximum(np.abs(values), 1.0)
    reach = problem.domains.reach
    reach = np.where(reach < tolerances.LARGEST_BOUND, reach, tolerances.LIKELY_REACH)
    margins = margins + rows.error_bounds(reach) + rows.absolute.keep(rows.term_degrees > 0)(reach)
    met = ~(np.maximum(problem.lower - values, values - problem.upper) > margins)
    broken = bool((~met & (rows.degrees == 0)).any())
    return replace(_without(state, empty & met, problem.domains), infeasible=broken)


def _blurred(state: Reduction, blur: Floats) -> Reduction:
    """Charge to every polynomial that each variable may lie `blur` away from its domain."""
    if not blur.any():
        return state
    problem = state.problem
    identity = Polynomials.affine(np.zeros(problem.n), np.ones(problem.n))
    images = replace(identity, errors=Polynomials.constants(blur))
    return replace(state, problem=problem.substitute(images, problem.domains))


def _without(state: Reduction, rows: Bools, domains: Domains) -> Reduction:
    if not rows.any() and domains is state.problem.domains:
        return state
    problem = state.problem.with_rows(~rows) if rows.any() else state.problem
    return replace(state, problem=replace(problem, domains=domains), rows=state.rows[~rows])


def _with_defining_squares(statement: Statement, state: Reduction, found: Definitions) -> Reduction:
    """Give the objective the squares of the row that defines its variable, if there is one.

    The objective plus any multiple of such a row, less its side, is the objective where it binds.
    """
    problem, factored = state.problem, statement.polynomials
    weights = -linear_costs(problem)[found.variables] / found.slopes
    used = (weights != 0) & ~problem.nonlinear[found.variables]
    if not used.any():
        return state
    which = 1 + state.rows[found.rows[used]]
    rows = with_data_errors(factored.outer.take(which), statement.rounded[which])
    rows = (rows - Polynomials.constants(found.sides[used])).scaled(weights[used])
    objective = factored.outer.take(slice(1)) + rows.summed(np.zeros(len(rows), np.int64), 1)
    squares = find_squares(objective, factored.expand(state.origin)[1])
    return replace(state, problem=replace(problem, squares=squares if len(squares.bases) else None))
