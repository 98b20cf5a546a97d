"""From a start to a local optimizer: round and improve what is discrete, then solve the rest."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.clock import Clock
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.recovery.local.integer_rounding import Rounder, descend, fix
from pyomo_mom.recovery.local.nlp import Nlp
from pyomo_mom.recovery.local.portfolio import LocalSolver, local_solver, work_of
from pyomo_mom.recovery.local.tape import TooDense
from pyomo_mom.recovery.local.written import WrittenForm

__all__ = ["Local", "LocalSolver", "Polisher", "local_solver"]

ITERATIONS = 200
BLIND_ITERATIONS = 50
"""For a mere guess where there are no rows, so that any iterate is a point."""

INFINITY = 1e19
"""Ipopt takes this for infinite. Asked to reach it, Ipopt can loop without end."""

SECONDS_PER_START, SECONDS_TO_PREPARE, SECONDS_PER_TERM = 8e-4, 2e-3, 5e-7
"""To make and check a start, to differentiate a problem, and for each term in that."""

TRUSTED_SECONDS, TRUSTED_FACTOR = 1.0, 4.0
"""Measured time is ignored up to these seconds plus this multiple of the estimate. So a busy
machine does not change the course of a search, unless the estimate is far off."""

RUN_SECONDS, RUN_FACTOR = 2.0, 3.0
"""Once a run from a mere guess has reached a feasible point, another such run gets these seconds,
or this multiple of the slowest that succeeded."""


class Local(NamedTuple):
    """Where a local solve ended, with the objective and the largest violation of a row."""

    point: Floats
    objective: float
    violation: float = 0.0

    @property
    def value(self) -> float:
        """The objective if the rows seem to hold, and else infinity."""
        return self.objective if self.violation <= tolerances.LOCAL_FEASIBILITY else math.inf


@dataclass(eq=False)
class _Form:
    """The problem as it is, or else as `written`, with the record of the local solves on it."""

    written: WrittenForm | None
    work: float = 0.0
    successes: int = 0
    whole: Nlp | None = None


class Polisher:
    """Improves points of one problem. It keeps account of the seconds that this takes.

    If the problem has a `written` form, the two forms share the work by their successes.
    """

    def __init__(
        self,
        problem: Problem,
        solver: LocalSolver | None,
        clock: Clock,
        written: WrittenForm | None = None,
    ) -> None:
        self.problem, self.solver, self.clock = problem, solver, clock
        self.propagator = Propagator(problem)
        self.rounder = Rounder(self.propagator)
        self.discrete = problem.domains.discrete & ~problem.domains.fixed & problem.used
        self.continuous = ~problem.domains.discrete & ~problem.domains.fixed & problem.used
        self.last: Floats | None = None
        self.last_value = math.inf
        self._forms = [_Form(written)] if written and written.differs else []
        self._forms.append(_Form(None))
        self._written = written
        self._estimate = self._excess = self._slowest_success = 0.0
        self._measured_before = clock.local_seconds
        self._tried: set[bytes] = set()

    @property
    def work(self) -> float:
        """The seconds spent: a reproducible estimate, plus the measured time far beyond it."""
        measured = self.clock.local_seconds - self._measured_before
        estimate = self._estimate + self.rounder.work
        self._excess = max(self._excess, measured - TRUSTED_SECONDS - TRUSTED_FACTOR * estimate)
        return estimate + self._excess

    def charge(self, work: float) -> None:
        """Add the estimated seconds of a heuristic that ran elsewhere."""
        self._estimate += work

    def rounded(self, start: Floats) -> Floats:
        """Find the nearest point of the domains, and then move single discrete variables."""
        domains = self.problem.domains
        point = domains.nearest(start)
        self._estimate += 1e-4 + SECONDS_PER_TERM * len(self.problem.polynomials.owners)
        return descend(self.problem, domains, point) if self.discrete.any() else point

    def relaxed(self, start: Floats, near: bool = False) -> Floats:
        """Find a local optimizer of the problem with its discrete variables taken as continuous."""
        return self.solve_within(self.problem.domains, start, near).point

    def polish(self, start: Floats, near: bool = True) -> Floats | None:
        """Return a likely local optimizer, or None if rounding fails or repeats itself."""
        found = self.local_optimum(start, near)
        self.last_value = found.value if found else math.inf
        return found.point if found else None

    def local_optimum(self, start: Floats, near: bool, order: Ints | None = None) -> Local | None:
        """Round the discrete variables, in the `order` if given, and solve for the others."""
        domains = self.problem.domains
        if not self.discrete.any():
            return self.solve_within(domains, start, near)
        with self.clock.local_solve() as run:
            narrowed = self.rounder.round(domains, start, run, order)
        point = self.rounded(start) if narrowed is None else narrowed.nearest(start)
        if not self.continuous.any():
            self._estimate += SECONDS_PER_START
            return self._judged(self.rounded(point))
        # The same discrete values from much the same start would lead to the same point.
        key = np.where(self.discrete, point, np.round(np.arcsinh(point))).tobytes()
        if narrowed is None or key in self._tried:
            return None
        self._tried.add(key)
        return self.solve_within(fix(domains, self.discrete | narrowed.fixed, point), point, near)

    def solve_within(self, domains: Domains, start: Floats, near: bool) -> Local:
        """Run the local solver on a part of the domains, with every variable continuous.

        A root's infinite slope at zero can keep it from the last digits. It then runs again, with
        the variables fixed that have come to rest on a bound.
        """
        found = self._solve(domains, start, near)
        stalled = tolerances.LOCAL_FEASIBILITY < found.violation < tolerances.NEAR_START
        if not (stalled and self.solver and len(self.problem.functions)):
            return found
        point, ends = found.point, np.array([domains.lower, domains.upper])
        nearer = np.where(point - ends[0] < ends[1] - point, *ends)
        resting = np.abs(point - nearer) <= tolerances.RESTING * np.minimum(ends[1] - ends[0], 1.0)
        if not (resting & ~domains.fixed).any():
            return found
        again = self._solve(fix(domains, resting, nearer), point, True)
        return again if again.violation < found.violation else found

    def _solve(self, domains: Domains, start: Floats, near: bool) -> Local:
        start = self._written.factored(start) if self._written else start
        point, before = np.clip(start, domains.lower, domains.upper), self._estimate
        self._estimate += SECONDS_PER_START
        form = min(self._forms, key=lambda form: form.work / (1 + form.successes))
        written, found = form.written, None
        with np.errstate(all="ignore"):
            try:
                nlp = self._prepare(form, domains) if self.solver else None
            except TooDense:
                self._forms.remove(form)
                return self._solve(domains, start, near)
            if self.solver and nlp:
                if self._written and not (near or written):
                    point = np.clip(self._written.consistent(point), domains.lower, domains.upper)
                own = np.clip(written.reduction.back(point) if written else point, *nlp.box)
                own[nlp.free] = x = self._run(self.solver, nlp, own[nlp.free], near)
                point = written.reduced(own) if written else own
                found = Local(point, nlp.objective(x), nlp.violation(x))
            found = found or self._judged(point)
        form.work += self._estimate - before
        form.successes += found.value < math.inf
        self.last = point
        return found

    def _prepare(self, form: _Form, domains: Domains) -> Nlp:
        whole = domains is self.problem.domains
        if form.whole and whole:
            return form.whole
        if form.written:
            nlp = Nlp(form.written.statement, form.written.domains(domains), tidy=True)
        else:
            nlp = Nlp(self.problem, domains, tidy=not whole)
        self._estimate += SECONDS_TO_PREPARE + SECONDS_PER_TERM * nlp.size
        form.whole = nlp if whole else form.whole
        return nlp

    def _judged(self, point: Floats) -> Local:
        problem, values = self.problem, self.problem.polynomials(point)
        misses = np.maximum(problem.lower - values[1:], values[1:] - problem.upper)
        violation = (misses / np.maximum(np.abs(values[1:]), 1.0)).max(initial=0.0)
        return Local(point, float(values[0]), float(violation))

    def _run(self, solver: LocalSolver, nlp: Nlp, start: Floats, near: bool) -> Floats:
        """Run the solver for as long as its ration allows. If it fails, return the start."""
        start = np.clip(start, nlp.lower, nlp.upper)
        if nlp.infeasible or not nlp.n or not is_within_reach(nlp):
            return start
        good = near and nlp.is_near(start)
        limit = ITERATIONS if good or nlp.m else BLIND_ITERATIONS
        most = math.inf if good or not self._slowest_success else RUN_FACTOR * self._slowest_success
        with self.clock.local_solve(max(most, RUN_SECONDS)) as run:
            if run.remaining <= 0:
                return start
            found = solver(nlp, start, near, limit, run)
        self._estimate += work_of(nlp, found)
        if not np.isfinite(found.point).all():
            return start
        in_time = not good and run.remaining > 0
        if in_time and nlp.violation(found.point) <= tolerances.NEARLY_FEASIBLE:
            self._slowest_success = max(self._slowest_success, run.elapsed)
        return found.point


def is_within_reach(nlp: Nlp) -> bool:
    """Tell whether no bound or side asks for a value that a local solver takes for infinite."""
    lower, upper = np.append(nlp.lower, nlp.row_lower), np.append(nlp.upper, nlp.row_upper)
    return not ((lower >= INFINITY).any() or (upper <= -INFINITY).any())
