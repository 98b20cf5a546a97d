"""Bounds for the variables that stand for functions."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import Factored, grouped
from pyomo_mom.algebra.functions.reciprocal import Reciprocal
from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.clock import GRACE, Clock, OutOfTime
from pyomo_mom.base.errors import NonPolynomialError
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Stop
from pyomo_mom.modeling.reading.expressions import describe
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.presolve.parallel_rows import ranges_by_rows
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.search import driver

PROOF_SECONDS = 5.0
"""For showing that one denominator keeps its sign, where interval arithmetic cannot."""

BRIEF_SECONDS, BRIEF_SHARE, MOST_PROOFS, MOST_VARIABLES = 1.0, 0.05, 4, 30
"""Where such proofs only help, they get these seconds together, or this share of the time. They are
tried for so many denominators, in a model of so many variables."""


def bound_lifts(
    reading: ParsedModel, clock: Clock | None = None, poles: bool = False
) -> ParsedModel:
    """Bound the lifted variables by their functions' images, the innermost first.

    Only rows without a reciprocal that is still in doubt are used to show that a denominator keeps
    clear of zero. Unless `poles` are allowed it must: else this raises, or raises `OutOfTime` if
    the `clock` runs out first. A reciprocal with a pole is left without bounds.
    """
    clock = clock or Clock()
    brief = Clock(min(BRIEF_SECONDS, BRIEF_SHARE * clock.remaining))
    statement, factored = reading.statement, reading.statement.polynomials
    lifts, n = factored.lifts, factored.n
    if not len(lifts.variables) or (statement.domains.lower > statement.domains.upper).any():
        return reading
    expanded, images = factored.expand(np.zeros(n))
    rows, domains = expanded.take(slice(1, None)), statement.domains
    depths = factored.depths[lifts.brackets]
    quotients = np.array([function == Reciprocal() for function in lifts.functions])
    for depth in np.unique(depths):
        doubtful = np.zeros(n, bool)
        doubtful[lifts.variables[(depths >= depth) & quotients]] = True
        sound = np.bincount(rows.supports.owners, doubtful[rows.supports.items], len(rows)) == 0
        nothing = Polynomials.constants(np.zeros(1))
        known = Problem(nothing, rows, statement.lower, statement.upper, domains).with_rows(sound)
        box = Propagator(known).tighten(domains)
        if box is None:  # The model is infeasible, as the search will find.
            return reading
        due = (depths == depth).nonzero()[0]
        arguments = images.take(n + lifts.brackets[due])
        low, high = _enclose(factored, arguments, lifts.brackets[due], box)
        least, most = ranges_by_rows(arguments, known, box)
        low, high = np.fmax(low, least), np.fmin(high, most)
        unsigned = (quotients[due] & (low <= 0) & (high >= 0)).nonzero()[0]
        for k in unsigned:
            problem = replace(known, objective=arguments.take(k[None]), domains=box)
            if not poles:
                low[k], high[k] = _keep_clear(problem, clock)
                if low[k] <= 0 <= high[k]:
                    raise NonPolynomialError(
                        f"{describe(reading.lift_owners[due[k]])} has a denominator that can "
                        f"vanish, or that cannot be shown not to{reading.quoted_lift(due[k])}. "
                        "Bound its variables so that it keeps one sign, or multiply it out."
                    )
            elif len(unsigned) <= MOST_PROOFS and _may_keep_clear(problem, low[k], high[k]):
                with suppress(OutOfTime):
                    ends = _keep_clear(problem, brief)
                    low[k], high[k] = max(low[k], ends[0]), min(high[k], ends[1])
        lower, upper = domains.lower.copy(), domains.upper.copy()
        for function, own in grouped([lifts.functions[k] for k in due]).items():
            lifted = lifts.variables[due[own]]
            with np.errstate(all="ignore"):
                least, most = function.image(low[own], high[own])
            lower[lifted] = np.minimum(least, tolerances.LARGEST_BOUND)
            upper[lifted] = np.maximum(most, -tolerances.LARGEST_BOUND)
        domains = replace(domains, lower=lower, upper=upper)
    return replace(reading, statement=replace(statement, domains=domains))


def _may_keep_clear(problem: Problem, low: float, high: float) -> bool:
    """Tell whether a search could show more of a denominator than interval arithmetic has."""
    curved = problem.objective.degrees[0] > 1 or problem.objective.supports.lengths[0] > 1
    return bool(curved and low < 0 < high and problem.n <= MOST_VARIABLES)


def _enclose(
    factored: Factored, expanded: Polynomials, brackets: np.ndarray, box: Domains
) -> tuple[np.ndarray, np.ndarray]:
    """Return the narrower of the ranges of some brackets as written and as expanded."""
    low, high = factored.ranges(box.lower, box.upper)
    other_low, other_high = ranges(expanded, box.lower, box.upper)
    return np.fmax(low[brackets], other_low), np.fmin(high[brackets], other_high)


def _keep_clear(problem: Problem, clock: Clock) -> tuple[float, float]:
    """Return a half-line without zero that holds the objective's values, or else the whole line."""
    for sign in (1.0, -1.0):
        polynomials = Polynomials.stack(problem.objective.scaled(sign), problem.rows)
        plain = Factored.plain(problem.n, polynomials)
        statement = Statement(plain, problem.lower, problem.upper, problem.domains)
        seconds = min(PROOF_SECONDS, clock.remaining + GRACE)
        least = min(_safe_bound(statement, Clock(seconds)), tolerances.LARGEST_BOUND)
        if least > tolerances.INFEASIBILITY_MARGIN:
            return (least, math.inf) if sign > 0 else (-math.inf, -least)
        if seconds < PROOF_SECONDS:
            clock.check()
    return -math.inf, math.inf


def _safe_bound(statement: Statement, clock: Clock) -> float:
    """Search for a rough lower bound on the objective, and return it if it is safe."""
    margin = tolerances.INFEASIBILITY_MARGIN
    settings = Settings(rel_gap=0.5, abs_gap=margin, max_solutions=1, safe_only=True)
    try:
        clock.check()
        with clock.stage("other"), clock.enforced():
            with clock.stage("presolve"):
                reduction = presolve(statement)
            outcome = driver.search(statement, reduction, settings, clock, None)
    except OutOfTime:
        return -math.inf
    if outcome.stop is Stop.INTERRUPTED:
        raise KeyboardInterrupt
    return outcome.bound if outcome.bound_is_safe else -math.inf
