"""Variables that a row defines, and that can be replaced by their definition at no cost."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.algebra.roundoff import is_exact
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, maxima, sums


@dataclass(frozen=True, eq=False)
class Definitions:
    """`variables[k]`, with the coefficient `slopes[k]`, makes `rows[k]` equal `sides[k]`.

    No definition holds the variable of another. `radii` are the errors of the slopes.
    """

    variables: Ints
    rows: Ints
    slopes: Floats
    sides: Floats
    radii: Floats


def linear_costs(problem: Problem) -> Floats:
    objective = problem.objective
    linear = objective.term_degrees == 1
    return sums(objective.monomials[linear, -1], objective.coefficients[linear], problem.n)


def find_definitions(problem: Problem, *, keep_cliques: bool, keep_points: bool) -> Definitions:
    """Find the continuous variables that a row defines, which are of three kinds.

    - One that is linear, and in one row only: a slack, or the objective's variable. Unless
      `keep_points`, the row may be an inequality against which the objective presses it.
    - One of the two variables of a linear equality, unless `keep_cliques`.
    - A free, linear one in a short equality and one more row, unless `keep_cliques`.
    """
    rows, domains = problem.rows, problem.domains
    terms = (rows.term_degrees == 1).nonzero()[0]
    v, r, a = rows.monomials[terms, -1], rows.owners[terms], rows.coefficients[terms]
    occurrences = np.bincount(rows.supports.items, minlength=problem.n)[v]
    linear, equality = ~problem.nonlinear[v], problem.equalities[r]
    cost = linear_costs(problem)[v]
    sides = np.where(cost * a > 0, problem.lower[r], problem.upper[r])

    chosen = alone = linear & (occurrences == 1) & equality
    if not keep_points:
        pressed = linear & (occurrences == 1) & (cost != 0) & np.isfinite(sides)
        # The variable's own bound must never be what stops it.
        stop = np.where(cost > 0, domains.lower[v], domains.upper[v])
        low, high = _rest_ranges(problem, terms, pressed & np.isfinite(stop))
        with np.errstate(invalid="ignore"):
            ends = (sides - np.where(cost * a > 0, high, low)) / a
            free = np.isinf(stop) | (np.sign(cost) * (ends - stop) >= 0)
        one_sided = np.isinf(problem.lower[r]) | np.isinf(problem.upper[r])
        chosen = alone = alone | (pressed & free & one_sided)
    if not keep_cliques:
        stable = equality & (np.abs(a) >= tolerances.PIVOT_RATIO * rows.largest[r])
        pair = (rows.degrees[r] == 1) & (rows.supports.lengths[r] == 2)
        unbounded = np.isinf(domains.lower[v]) & np.isinf(domains.upper[v])
        passing = linear & unbounded & (occurrences == 2) & (rows.supports.lengths[r] <= 4)
        chosen = alone | (stable & (pair | passing))
    chosen = (
        chosen
        & ~(domains.discrete | problem.in_functions)[v]
        & ~problem.factor_rows[r]
        & _keeps_digits(problem, terms, sides)
    ).nonzero()[0]

    # Of candidates that clash, the one of highest rank wins.
    noise = np.random.default_rng(0).random(len(chosen))
    merit = 4 * alone[chosen] + 2 * (cost[chosen] != 0) + linear[chosen] + noise
    chosen = chosen[np.argsort(-merit)]
    for owner in (r, v):
        chosen = chosen[np.sort(np.unique(owner[chosen], return_index=True)[1])]
    rank = np.full(problem.n, -1)
    rank[v[chosen]] = np.arange(len(chosen))
    members = rows.supports.take(r[chosen])
    other = rank[members.items]
    clash = (other >= 0) & (other != members.owners)
    chosen = np.delete(chosen, np.maximum(other, members.owners)[clash])
    radii = rows.radii[terms[chosen]]
    return Definitions(v[chosen].astype(np.int64), r[chosen], a[chosen], sides[chosen], radii)


def largest_pivot(problem: Problem, wanted: Bools) -> Definitions | None:
    """Choose the term that varies most within its row, of the `wanted` linear equalities.

    A row that cancellation has reduced to little more than its errors has no pivot.
    """
    rows, domains = problem.rows, problem.domains
    terms = ((rows.term_degrees == 1) & wanted[rows.owners]).nonzero()[0]
    v, r, a = rows.monomials[terms, -1], rows.owners[terms], rows.coefficients[terms]
    sizes = np.abs(a) * np.minimum(domains.upper - domains.lower, tolerances.LIKELY_REACH)[v]
    able = _keeps_digits(problem, terms, problem.lower[r]) & (sizes > 0)
    able &= (sizes == maxima(r, sizes, len(rows))[r]) & ~domains.discrete[v]
    able &= np.abs(a) >= tolerances.PIVOT_RATIO * rows.largest[r]
    if not len(k := able.nonzero()[0][:1]):
        return None
    return Definitions(v[k].astype(np.int64), r[k], a[k], problem.lower[r[k]], rows.radii[terms[k]])


def _keeps_digits(problem: Problem, terms: Ints, sides: Floats) -> Bools:
    """Tell which linear terms can be solved for without losing their variable in rounding.

    In x² + 1e-6·y = 1e12 with y in [0, 10], the whole range of y is below the side's last digit.
    """
    rows, domains = problem.rows, problem.domains
    v, r, a = rows.monomials[terms, -1], rows.owners[terms], np.abs(rows.coefficients[terms])
    least = np.abs(np.clip(0.0, domains.lower, domains.upper))
    errors = tolerances.ROUNDING * (np.abs(sides) + rows.magnitudes(least)[r])
    errors += rows.error_bounds(least)[r]
    width = (domains.upper - domains.lower)[v]
    firm = rows.radii[terms] <= tolerances.RELIABLE * a
    return firm & ~(errors > tolerances.RELIABLE * a * width)


def _rest_ranges(problem: Problem, terms: Ints, wanted: Ints) -> tuple[Floats, Floats]:
    """Return the range of a term's row without that term, for one wanted term per row."""
    rows = problem.rows
    picked = maxima(rows.owners[terms[wanted]], terms[wanted], len(rows), -1)
    rest = rows.keep(np.arange(len(rows.owners)) != picked[rows.owners])
    low, high = ranges(rest, problem.domains.lower, problem.domains.upper)
    owners = rows.owners[terms]
    known = picked[owners] == terms
    return np.where(known, low[owners], -np.inf), np.where(known, high[owners], np.inf)


def substitute(problem: Problem, definitions: Definitions) -> tuple[Problem, Polynomials]:
    """Eliminate the defined variables, and express every old variable in the remaining ones.

    Each defining row now holds its variable's bounds. The variable stays, unused and fixed at 0.
    """
    variables, rows, slopes = definitions.variables, definitions.rows, definitions.slopes
    n, old, domains = problem.n, problem.rows, problem.domains
    defined = np.full(len(old), -2)
    defined[rows] = variables
    rests = old.keep((old.monomials[:, -1] != defined[old.owners]) | (old.term_degrees != 1))
    values = (Polynomials.constants(definitions.sides) - rests.take(rows)).scaled(1 / slopes)
    if definitions.radii.any():
        doubt = definitions.radii / (np.abs(slopes) - definitions.radii)
        values = values.with_errors(values.absolute.keep(doubt[values.owners] > 0).scaled(doubt))
    stays = np.ones(n)
    stays[variables] = 0.0
    images = Polynomials.affine(np.zeros(n), stays) + values.summed(variables, n)

    bounds = np.array([domains.lower, domains.upper])[:, variables]
    bounds = np.where(slopes > 0, bounds[::-1], bounds)
    ends = definitions.sides - slopes * bounds
    exact = is_exact(ends) & is_exact(slopes) & is_exact(bounds) & is_exact(definitions.sides)
    exact = (exact & (np.abs(slopes * bounds) < 2.0**30)) | (bounds == 0)
    errors = ~exact * tolerances.ROUNDING * (np.abs(definitions.sides) + np.abs(slopes * bounds))
    errors = np.where(np.isfinite(ends), errors + definitions.radii * np.abs(bounds), 0.0)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[rows], upper[rows] = ends[0] - errors[0], ends[1] + errors[1]
    low, high = np.where(stays, [domains.lower, domains.upper], 0.0)
    reduced = replace(problem, rows=rests, lower=lower, upper=upper)
    return reduced.substitute(images, replace(domains, lower=low, upper=high)), images
