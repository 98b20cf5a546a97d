"""The choice of a local solver: the built-in one, with a library's behind it, or one by name."""

import math
from collections.abc import Callable
from dataclasses import replace

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import SolverUnavailableError
from pyomo_mom.recovery.local import ipopt, scipy
from pyomo_mom.recovery.local.interior import solver as interior
from pyomo_mom.recovery.local.nlp import LocalSolution, Nlp

LocalSolver = Callable[[Nlp, Floats, bool, int, Clock], LocalSolution]
"""Takes a start, whether that is to be stayed near, the most iterations, and the time."""

SECONDS_PER_ITERATION, SECONDS_PER_COLUMN, SECONDS_PER_TERM = 7e-4, 4e-6, 2e-7
"""Of a library's solver. A column is a variable or a row."""

USUAL_ITERATIONS = 50
"""What a run of the library is expected to take. As a fallback it may take twice that."""

FALLBACK_SHARE, FALLBACK_NEAR = 0.1, 0.2
"""The library gets this share of the built-in solver's work, and as much again for each run that it
rescues. It gets as much as that solver while that has never converged, and this work more for
starts that are nearly feasible."""


def local_solver(choice: bool | str) -> LocalSolver | None:
    """Return the solver that the option `polish` names."""
    if choice == "ipopt" and not ipopt.available():
        raise SolverUnavailableError(
            "polish='ipopt' needs cyipopt. Install pyomo-mom[ipopt] or pyomo-mom[ipopt-wheels], "
            "or leave polish=True to use the built-in solver."
        )
    if not choice:
        return None
    if isinstance(choice, str):
        return ipopt.solve if choice == "ipopt" else scipy.solve
    return Portfolio(_ipopt_or_scipy)


def _ipopt_or_scipy(nlp: Nlp, start: Floats, near: bool, limit: int, clock: Clock) -> LocalSolution:
    """Look for Ipopt only when it is needed, since it is slow to import."""
    return (ipopt.solve if ipopt.available() else scipy.solve)(nlp, start, near, limit, clock)


def work_of(nlp: Nlp, found: LocalSolution) -> float:
    """Estimate the seconds of a run."""
    return _library_work(nlp, found.iterations) if found.work is None else found.work


def _library_work(nlp: Nlp, iterations: int) -> float:
    each = SECONDS_PER_ITERATION + SECONDS_PER_COLUMN * (nlp.n + nlp.m)
    return (3 + iterations) * (each + SECONDS_PER_TERM * nlp.size)


class Portfolio:
    """Runs the built-in solver, and the `library` where that fails, for as long as this pays."""

    def __init__(self, library: LocalSolver) -> None:
        self.library = library
        self._own_work = self._library_work = 0.0
        self._rescues, self._converged = 0, False

    def __call__(
        self, nlp: Nlp, start: Floats, near: bool, limit: int, clock: Clock
    ) -> LocalSolution:
        if not interior.suits(nlp):
            return self.library(nlp, start, near, limit, clock)
        own = interior.solve(nlp, start, near, limit, clock)
        self._own_work += work_of(nlp, own)
        self._converged |= own.converged
        if own.converged or clock.remaining <= 0:
            return own
        allowed = (FALLBACK_SHARE if self._converged else 1.0) * self._own_work
        if near and nlp.is_near(start):
            allowed += FALLBACK_NEAR
        if (
            self._library_work + _library_work(nlp, USUAL_ITERATIONS)
            > (1 + self._rescues) * allowed
        ):
            return own
        other = self.library(nlp, start, near, min(limit, 2 * USUAL_ITERATIONS), clock)
        self._library_work += work_of(nlp, other)
        (_, own_value), (_, other_value) = ranks = _rank(nlp, own), _rank(nlp, other)
        self._rescues += other_value + tolerances.TIE * max(1.0, abs(other_value)) < own_value
        better = other if ranks[1] <= ranks[0] else own
        return replace(better, work=work_of(nlp, own) + work_of(nlp, other))


def _rank(nlp: Nlp, found: LocalSolution) -> tuple[float, float]:
    """Order points by their violations, and feasible ones by their objectives."""
    violation = nlp.violation(found.point)
    feasible = violation <= tolerances.LOCAL_FEASIBILITY
    return (0.0, nlp.objective(found.point)) if feasible else (violation, math.inf)
