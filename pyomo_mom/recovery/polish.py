"""From a start to a local optimizer: round and improve what is discrete, then solve the rest."""

from collections.abc import Callable

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import SolverUnavailableError
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.recovery import ipopt, scipy
from pyomo_mom.recovery.rounding import descend, dive, fix
from pyomo_mom.recovery.smooth import LocalSolution, Smooth

LocalSolver = Callable[[Smooth, Floats, bool, int, Clock], LocalSolution]

ITERATIONS = 200
BLIND_ITERATIONS = 50
"""For a mere guess where there are no rows, so that any iterate is a point."""

SECONDS_PER_ITERATION, SECONDS_PER_TERM = 1e-3, 1.2e-6


def local_solver(choice: bool | str) -> LocalSolver | None:
    """The solver that the option `polish` names."""
    if choice == "ipopt" and not ipopt.available():
        raise SolverUnavailableError(
            "polish='ipopt' needs cyipopt. Install pyomo-mom[ipopt] or pyomo-mom[ipopt-wheels], "
            "or leave polish=True to use SciPy."
        )
    if not choice:
        return None
    return ipopt.solve if choice != "scipy" and ipopt.available() else scipy.solve


class Polisher:
    """Improves points of one problem. `work` estimates the seconds spent, reproducibly."""

    def __init__(self, problem: Problem, solver: LocalSolver | None, clock: Clock) -> None:
        self.problem, self.solver, self.clock = problem, solver, clock
        self.propagator = Propagator(problem)
        self.work = 0.0
        self.last: Floats | None = None
        self._discrete = problem.domains.discrete & ~problem.domains.fixed & problem.used
        self._whole: Smooth | None = None
        self._tried: set[bytes] = set()

    def rounded(self, start: Floats) -> Floats:
        """The nearest point of the domains, after moves of single discrete variables."""
        domains = self.problem.domains
        point = domains.nearest(start)
        self.work += 1e-4 + SECONDS_PER_TERM * len(self.problem.polynomials.owners)
        return descend(self.problem, domains, point) if self._discrete.any() else point

    def relaxed(self, start: Floats, near: bool = False) -> Floats:
        """A local optimizer of the problem with its discrete variables taken as continuous."""
        if self._whole is None:
            self._whole = Smooth(self.problem, self.problem.domains)
        return self._solve(self._whole, self.problem.domains, start, near)

    def polish(self, start: Floats, near: bool = True) -> Floats | None:
        """A point that is probably a local optimizer. None if rounding fails or repeats itself."""
        problem, domains = self.problem, self.problem.domains
        if not self._discrete.any():
            return self.relaxed(start, near)
        self.work += 2e-3 + 3 * SECONDS_PER_TERM * len(problem.polynomials.owners)
        narrowed = dive(self.propagator, domains, start, self.clock)
        point = self.rounded(start) if narrowed is None else narrowed.nearest(start)
        if not (problem.used & ~domains.discrete & ~domains.fixed).any():
            return descend(problem, domains, point)
        # The same discrete values from much the same start would lead to the same point.
        key = np.where(self._discrete, point, np.round(np.arcsinh(point))).tobytes()
        if narrowed is None or key in self._tried:
            return None
        self._tried.add(key)
        fixed = fix(domains, self._discrete | narrowed.fixed, point)
        return self._solve(Smooth(problem, fixed), fixed, point, near)

    def _solve(self, smooth: Smooth, domains: Domains, start: Floats, near: bool) -> Floats:
        point = np.clip(start, domains.lower, domains.upper)
        self.work += SECONDS_PER_ITERATION
        if self.solver and smooth.n and self.clock.remaining > 0:
            with np.errstate(all="ignore"):
                near = near and smooth.violation(point[smooth.free]) <= tolerances.NEAR_START
                limit = ITERATIONS if near or smooth.m else BLIND_ITERATIONS
                found = self.solver(smooth, point[smooth.free], near, limit, self.clock)
            each = SECONDS_PER_ITERATION + SECONDS_PER_TERM * smooth.size
            self.work += (found.iterations + 5) * each
            if np.isfinite(found.point).all():
                point[smooth.free] = found.point
        self.last = point
        return point
