"""A function of discrete variables is discrete: this lists the values that it can take."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.function_constraints import FunctionConstraints
from pyomo_mom.algebra.functions.function import Function
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.algebra.roundoff import is_exact
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ragged, sums
from pyomo_mom.base.clock import checkpoint

MOST_POINTS, MOST_VALUES = 100_000, 2_000
"""The combinations of values that one definition may have, and the values of its variable."""


@dataclass(frozen=True, eq=False)
class FiniteValues:
    """Domains that are all finite. Each true value is within `blur` of a listed one."""

    domains: Domains
    blur: Floats


def finite_values(problem: Problem, domains: Domains) -> FiniteValues | None:
    """List the values of the continuous variables, if functions and equalities define them all."""
    order = _definitions(problem, domains)
    if order is None:
        return None
    listed, blur = dict[int, Floats](), np.zeros(problem.n)
    lower, upper = domains.lower.copy(), domains.upper.copy()
    for v, argument, function in order:
        checkpoint()
        own = argument.supports.items
        sizes = [len(listed[i]) if i in listed else domains.sizes[i] for i in own.tolist()]
        if np.prod(sizes, dtype=float) > MOST_POINTS:
            return None
        axes = [listed[i] if i in listed else domains.values(i[None]).items for i in own]
        low, high = _enclose(argument, axes, blur, np.maximum(-lower, upper))
        if function:
            low, high = _defined_image(function, low, high)
        possible = (high >= lower[v]) & (low <= upper[v])
        low, high = np.maximum(low[possible], lower[v]), np.minimum(high[possible], upper[v])
        values = listed[v] = np.unique((low + high) / 2)
        blur[v] = (high - low).max(initial=0.0)
        if not 0 < len(values) <= MOST_VALUES or not np.isfinite(values + blur[v]).all():
            return None
        lower[v], upper[v] = values[0], values[-1]
    owners = np.concatenate(
        [domains.choices.owners, *(np.full(len(x), v) for v, x in listed.items())]
    )
    choices = Ragged.grouped(
        owners, np.concatenate([domains.choices.items, *listed.values()]), len(lower)
    )
    return FiniteValues(replace(domains, lower=lower, upper=upper, choices=choices), blur)


def graph(functions: FunctionConstraints, k: int, x: Floats, w: Floats, blur: Floats) -> Bools:
    """Tell which values w can be function k's result at the values x of its argument's variable."""
    argument = functions.arguments.take(slice(k, k + 1))
    axes = [x.ravel()] * len(argument.supports.items)
    ends = _enclose(argument, axes, blur, np.zeros(len(blur)))
    low, high = (end.reshape(x.shape) for end in _defined_image(functions.functions[k], *ends))
    error = blur[functions.results[k]]
    return (w + error >= low) & (w - error <= high)


def _defined_image(function: Function, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Enclose f over each range. Both ends are NaN where f is defined nowhere in it."""
    low, high = np.maximum(low, function.domain[0]), np.minimum(high, function.domain[1])
    pole = (low == high) & np.isinf(function.value(low)) & (not function.defined_at_poles)
    pole &= np.isin(low, [0.0, *function.domain])  # Elsewhere it has only overflowed.
    least, most = np.where((low > high) | pole, np.nan, function.image(low, high))
    return least, most


def _definitions(
    problem: Problem, domains: Domains
) -> list[tuple[int, Polynomials, Function | None]] | None:
    """Order the variables with no list of values, each with the f(p), or the p, that it equals."""
    functions, rows = problem.functions, problem.rows
    known = np.isfinite(domains.sizes) | ~problem.used
    arguments = functions.arguments.supports
    if (~known).sum() > len(functions) + problem.equalities.sum():
        return None
    rounds = []
    while not known.all():
        waiting = sums(arguments.owners, ~known[arguments.items], len(functions))
        ready = np.flatnonzero((waiting == 0) & ~known[functions.results])
        open_terms = np.append(~known, False)[rows.monomials].sum(axis=1) > 0
        alone = (sums(rows.owners, open_terms, len(rows)) == 1) & problem.equalities
        terms = np.flatnonzero(open_terms & alone[rows.owners] & (rows.term_degrees == 1))
        terms = terms[rows.radii[terms] <= tolerances.RELIABLE * np.abs(rows.coefficients[terms])]
        found = np.append(functions.results[ready], rows.monomials[terms, -1])
        if not len(found) or domains.discrete[found].any():
            return None
        known[found] = True
        rounds.append((ready, terms))
    order: dict[int, tuple[int, Polynomials, Function | None]] = {}
    for ready, terms in rounds:
        for k in ready.tolist():
            w = int(functions.results[k])
            order[w] = w, functions.arguments.take(slice(k, k + 1)), functions.functions[k]
        for t in terms:
            v = int(rows.monomials[t, -1])
            order.setdefault(v, (v, _solved_for(problem, int(t)), None))
    return list(order.values())


def _solved_for(problem: Problem, term: int) -> Polynomials:
    """Solve an equality for the variable of one of its linear terms."""
    rows = problem.rows
    r, slope = rows.owners[term : term + 1], rows.coefficients[term]
    row = rows.take(r)
    rest = row.keep(np.arange(len(row.owners)) != term - rows.starts[r])
    value = (Polynomials.constants(problem.lower[r]) - rest).scaled(1 / slope)
    doubt = 2 * rows.radii[term] / abs(slope) + tolerances.ROUNDING * (abs(slope) != 1)
    return value.with_errors(value.absolute.scaled(doubt)) if doubt else value


def _enclose(
    p: Polynomials, axes: list[Floats], blur: Floats, reach: Floats
) -> tuple[Floats, Floats]:
    """Enclose one polynomial at each point of a grid. Exact arithmetic is not widened."""
    own, numbers = p.supports.items, np.zeros(len(blur), np.int64)
    numbers[own] = np.arange(len(own))
    points = np.array(np.meshgrid(*axes, 0.0)).reshape(len(axes) + 1, -1)[:-1].T
    absent, p = p.cancelled_size(reach), p.with_radii(p.radii, np.zeros(1)).renumbered(numbers)
    values, sizes = p.at_points(points)
    widest = np.abs(points) + blur[own]
    errors = p.at_points(widest)[1] - sizes + p.error_bounds.at_points(widest)[1] + absent
    short = is_exact(points).all() if p.degrees[0] <= 1 else not (points % 1).any()
    whole = short and is_exact(p.coefficients).all() and sizes.max() < 2.0**30
    errors += 0.0 if whole and not blur[own].any() else tolerances.TERM_ROUNDING * sizes
    return (values - errors)[:, 0], (values + errors)[:, 0]
