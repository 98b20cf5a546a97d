"""From a start to a local optimizer: round and improve what is discrete, then solve the rest."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import SolverUnavailableError
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.recovery.local import ipopt, scipy
from pyomo_mom.recovery.local.integer_rounding import descend, dive, fix
from pyomo_mom.recovery.local.nlp import LocalSolution, Nlp

LocalSolver = Callable[[Nlp, Floats, bool, int, Clock], LocalSolution]

ITERATIONS = 200
BLIND_ITERATIONS = 50
"""For a mere guess where there are no rows, so that any iterate is a point."""

INFINITY = 1e19
"""Ipopt takes this for infinite. Asked to reach it, Ipopt can loop without end."""

SECONDS_PER_ITERATION, SECONDS_PER_TERM = 1e-3, 1.2e-6

TRUSTED_SECONDS, TRUSTED_FACTOR = 1.0, 4.0
"""Measured time is ignored up to these seconds plus this multiple of the estimate. So a busy
machine does not change the course of a search, unless the estimate is far off."""

RUN_SECONDS, RUN_FACTOR = 2.0, 3.0
"""Once a run from a mere guess has reached a feasible point, another such run gets these seconds,
or this multiple of the slowest that succeeded."""


def local_solver(choice: bool | str) -> LocalSolver | None:
    """Return the solver that the option `polish` names."""
    if choice == "ipopt" and not ipopt.available():
        raise SolverUnavailableError(
            "polish='ipopt' needs cyipopt. Install pyomo-mom[ipopt] or pyomo-mom[ipopt-wheels], "
            "or leave polish=True to use SciPy."
        )
    if not choice:
        return None
    return ipopt.solve if choice != "scipy" and ipopt.available() else scipy.solve


class Polisher:
    """Improves points of one problem. It keeps account of the seconds that this takes."""

    def __init__(self, problem: Problem, solver: LocalSolver | None, clock: Clock) -> None:
        self.problem, self.solver, self.clock = problem, solver, clock
        self.propagator = Propagator(problem)
        self._estimate = self._excess = 0.0
        self._measured_before = clock.local_seconds
        self._slowest_success = 0.0
        self.last: Floats | None = None
        self._discrete = problem.domains.discrete & ~problem.domains.fixed & problem.used
        self._whole: Nlp | None = None
        self._tried: set[bytes] = set()

    @property
    def work(self) -> float:
        """The seconds spent: a reproducible estimate, plus the measured time far beyond it."""
        measured = self.clock.local_seconds - self._measured_before
        trusted = TRUSTED_SECONDS + TRUSTED_FACTOR * self._estimate
        self._excess = max(self._excess, measured - trusted)
        return self._estimate + self._excess

    def charge(self, work: float) -> None:
        """Add the estimated seconds of a heuristic that ran elsewhere."""
        self._estimate += work

    def rounded(self, start: Floats) -> Floats:
        """Return the nearest point of the domains, after moves of single discrete variables."""
        domains = self.problem.domains
        point = domains.nearest(start)
        self._estimate += 1e-4 + SECONDS_PER_TERM * len(self.problem.polynomials.owners)
        return descend(self.problem, domains, point) if self._discrete.any() else point

    def relaxed(self, start: Floats, near: bool = False) -> Floats:
        """Solve the problem locally, with its discrete variables taken as continuous."""
        if self._whole is None:
            self._whole = Nlp(self.problem, self.problem.domains)
        return self._solve(self._whole, self.problem.domains, start, near)

    def polish(self, start: Floats, near: bool = True) -> Floats | None:
        """Round a start and solve locally from it. None if rounding fails or repeats itself."""
        problem, domains = self.problem, self.problem.domains
        if not self._discrete.any():
            return self.relaxed(start, near)
        self._estimate += 2e-3 + 3 * SECONDS_PER_TERM * len(problem.polynomials.owners)
        with self.clock.local_solve() as run:
            narrowed = dive(self.propagator, domains, start, run)
        point = self.rounded(start) if narrowed is None else narrowed.nearest(start)
        if not (problem.used & ~domains.discrete & ~domains.fixed).any():
            return descend(problem, domains, point)
        # The same discrete values from much the same start would lead to the same point.
        key = np.where(self._discrete, point, np.round(np.arcsinh(point))).tobytes()
        if narrowed is None or key in self._tried:
            return None
        self._tried.add(key)
        fixed = fix(domains, self._discrete | narrowed.fixed, point)
        return self._solve(Nlp(problem, fixed), fixed, point, near)

    def _solve(self, nlp: Nlp, domains: Domains, start: Floats, near: bool) -> Floats:
        point = np.clip(start, domains.lower, domains.upper)
        self._estimate += SECONDS_PER_ITERATION
        if self.solver and nlp.n:
            with np.errstate(all="ignore"):
                point[nlp.free] = self._run(self.solver, nlp, point[nlp.free], near)
        self.last = point
        return point

    def _run(self, solver: LocalSolver, nlp: Nlp, start: Floats, near: bool) -> Floats:
        """Run the solver for as long as its ration allows. If it fails, return the start."""
        lower, upper = (
            np.append(nlp.lower, nlp.row_lower),
            np.append(nlp.upper, nlp.row_upper),
        )
        if (lower >= INFINITY).any() or (upper <= -INFINITY).any():
            return start
        near = near and nlp.violation(start) <= tolerances.NEAR_START
        limit = ITERATIONS if near or nlp.m else BLIND_ITERATIONS
        each = SECONDS_PER_ITERATION + SECONDS_PER_TERM * nlp.size
        self._estimate += 5 * each
        most = math.inf if near or not self._slowest_success else RUN_FACTOR * self._slowest_success
        with self.clock.local_solve(max(most, RUN_SECONDS)) as run:
            if run.remaining <= 0:
                return start
            found = solver(nlp, start, near, limit, run)
        self._estimate += found.iterations * each
        if not np.isfinite(found.point).all():
            return start
        if (
            not near
            and run.remaining > 0
            and nlp.violation(found.point) <= tolerances.NEARLY_FEASIBLE
        ):
            self._slowest_success = max(self._slowest_success, run.elapsed)
        return found.point
