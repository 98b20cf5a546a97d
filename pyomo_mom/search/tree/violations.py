"""Violation scores: each variable's share in why a relaxation's mean is not a solution."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.function_constraints import FunctionConstraints
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, maxima, sums
from pyomo_mom.presolve.scaling import Frame
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search import tuning


@dataclass(frozen=True, eq=False)
class Violations:
    """Branching scores, and the first moments with integers rounded where a row forces the way."""

    nonlinear: Floats
    discrete: Floats
    point: Floats


class Moments(NamedTuple):
    """A relaxation's solution, on one box or on several side by side.

    `every` has objectives, inequalities and equalities in the scaled variables, and `kinds` has
    0, 1 or 2 for each. `terms` is L of their terms, and `second` L of the variables' squares. The
    `mean` is in the problem's units.
    """

    every: Polynomials
    kinds: Ints
    terms: Floats
    mean: Floats
    second: Floats


def find_violations(solved: SolvedRelaxation) -> Violations:
    """Read a solved relaxation's moments, and `score` them."""
    scaled = solved.plan.scaled
    inequalities = scaled.inequalities
    if len(scaled.matrices):
        forms = scaled.matrices.least_forms(scaled.frame.coordinates(solved.mean))
        inequalities = Polynomials.stack(inequalities, forms)
    every = Polynomials.stack(scaled.objective, inequalities, scaled.equalities)
    squares = mono.of_variables(np.arange(scaled.n)).repeat(2, axis=1)
    moments = solved.moments(mono.stack(squares, every.monomials))
    second, terms = moments[: scaled.n], every.coefficients * moments[scaled.n :]
    kinds = np.arange(3).repeat([1, len(inequalities), len(scaled.equalities)])
    read = Moments(every, kinds, terms, solved.mean, second)
    return score(read, scaled.frame, scaled.domains, scaled.functions.essential)


def score(
    read: Moments, frame: Frame, domains: Domains, functions: FunctionConstraints
) -> Violations:
    """Score the variables by the nonlinear terms and by the integrality that the mean violates."""
    n, point = len(domains), read.mean
    if len(functions):
        point = _on_graphs(functions, domains, point)
    nonlinear = _nonlinear(read, frame.coordinates(point))
    if len(functions):
        nonlinear = sums(functions.sources(n), nonlinear, n)
    if not (domains.discrete & ~domains.fixed).any():
        return Violations(nonlinear, np.zeros(n), read.mean)
    return Violations(nonlinear, *_discrete(read, frame, domains))


def _on_graphs(functions: FunctionConstraints, domains: Domains, point: Floats) -> Floats:
    """Give each function's result its true value at the point, so that its error shows in rows."""
    values, point = functions.derivatives(functions.arguments(point), 0), point.copy()
    point[functions.results] = np.where(np.isfinite(values), values, point[functions.results])
    return np.clip(point, domains.lower, domains.upper)


def _nonlinear(read: Moments, mean: Floats) -> Floats:
    """Share each row's violation at the mean among its terms, and theirs among their variables.

    A term's share is |L(term) - term(mean)|, and a variable's is its standard deviation.
    """
    every, kinds, terms, _, second = read
    values = every.term_values(mean)
    wrong = values - terms
    totals = sums(every.owners, values, len(every))
    excess = sums(every.owners, wrong, len(every))
    misses = np.maximum(np.choose(kinds, [excess, -totals, np.abs(totals)]), 0.0)
    wrong = np.abs(wrong)
    weights = misses / (sums(every.owners, wrong, len(every)) + 1e-12) + tuning.SATISFIED_ROW_WEIGHT
    shares = wrong * weights[every.owners]
    deviations = np.sqrt(np.clip(second - mean**2, 0.0, 1.0))
    spread = np.append(deviations + tuning.LEAST_SPREAD, 0.0)[every.monomials]
    spread *= (shares / (spread.sum(axis=1) + 1e-300))[:, None]
    return sums(every.monomials.ravel() + 1, spread.ravel(), len(mean) + 1)[1:]


def _discrete(read: Moments, frame: Frame, domains: Domains) -> tuple[Floats, Floats]:
    """Hold all but the linear discrete terms at their moments, and see what cannot be rounded.

    An interior-point method leaves every undecided variable fractional, needed or not. What counts
    is one that can go neither down nor up, or a row that the forced ones together break.
    """
    (every, kinds, terms, mean, _), n = read, len(domains)
    mean = np.clip(mean, domains.lower, domains.upper)
    below, above = domains.neighbours(mean)
    step = np.where(domains.discrete & ~domains.fixed, above - below, 1.0)
    part = (mean - below) / step
    variables = every.monomials[:, -1]
    free = (every.term_degrees == 1) & domains.discrete[variables] & (kinds[every.owners] > 0)
    free &= every.coefficients != 0
    # Each row is value + Σ slope·(t - part) ≥ 0, for t in [0, 1]. An equality is two rows.
    values = sums(every.owners, terms, len(every))
    owners, variables = every.owners[free], variables[free]
    slopes = every.coefficients[free] * step[variables] / frame.radius[variables]
    twice = kinds[owners] == 2
    values, owners = np.append(values, -values), np.append(owners, owners[twice] + len(every))
    variables, slopes = np.append(variables, variables[twice]), np.append(slopes, -slopes[twice])

    def room(low: Floats, high: Floats) -> Floats:
        best = np.where(slopes > 0, high[variables], low[variables]) - part[variables]
        return (values + sums(owners, slopes * best, len(values)))[owners] / np.abs(slopes)

    lack = 1 - room(np.zeros(n), np.ones(n))
    not_down, not_up = (maxima(variables, lack * (sign * slopes > 0), n) for sign in (1, -1))
    up = not_down > np.maximum(not_up, tolerances.FRACTIONAL)
    down = not_up > np.maximum(not_down, tolerances.FRACTIONAL)
    broken = room(1.0 * up, 1.0 - down) < -tolerances.FRACTIONAL
    against = np.where(slopes > 0, (not_up * down)[variables], (not_down * up)[variables])
    involved = broken & (against > 0)
    least = -maxima(owners[involved], -against[involved], len(values), -np.inf)
    scores = maxima(variables[involved], least[owners[involved]] ** 2 / against[involved], n)
    point = np.where(up, above, np.where(down, below, mean))
    return scores + np.maximum(np.minimum(not_down, not_up) - tolerances.FRACTIONAL, 0.0), point
