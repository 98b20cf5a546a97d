"""What a search knows so far, in parts that each have one job and write only their own fields."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Stop
from pyomo_mom.presolve.objective_integrality import find_lattice
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.recovery.local.polish import Polisher, local_solver
from pyomo_mom.recovery.local.written import WrittenForm
from pyomo_mom.relaxation.solve import SolvedRelaxation, run_guarded, with_feasibility_margin
from pyomo_mom.search import tuning
from pyomo_mom.search.bounds import Bounds
from pyomo_mom.search.budget import HeuristicBudget
from pyomo_mom.search.domain_store import DomainStore
from pyomo_mom.search.incumbents import CheckedPoint, Incumbents
from pyomo_mom.search.reporter import PLAIN_NAMES, Reporter


class State:
    """The `incumbents`, `bounds`, domain `store`, heuristic `budget` and `reporter` of a search.

    It begins with checked `points`, and continues the history of an `earlier` state. `relaxations`
    are those solved at the root, and `complete` says that the incumbents are all the optimizers.
    """

    def __init__(
        self,
        statement: Statement,
        reduction: Reduction,
        settings: Settings,
        clock: Clock,
        points: Iterable[CheckedPoint] = (),
        earlier: "State | None" = None,
    ) -> None:
        self.statement, self.settings, self.clock = statement, settings, clock
        self.rng = np.random.default_rng(settings.seed)
        self.incumbents = Incumbents(statement, reduction, settings)
        self.incumbents.found = list(points)
        self.bounds = Bounds(statement, self.incumbents)
        past = (earlier.reporter.history, earlier.reporter.statistics) if earlier else ([], {})
        self.reporter: Reporter = Reporter(self.incumbents, self.bounds, clock, *past)
        self.relaxations: list[SolvedRelaxation] = []
        self.complete = False
        self._use(reduction, 0.0)

    def rebase(self, reduction: Reduction) -> None:
        """Go on with another reduction of the statement. The points and the bounds carry over."""
        self._use(reduction, self.budget.relaxation_work)

    def _use(self, reduction: Reduction, work: float) -> None:
        self.reduction = self.incumbents.reduction = reduction
        self.problem = reduction.problem
        solver = local_solver(False if self.settings.refine else self.settings.polish)
        self.written = WrittenForm(self.statement, plain := reduction.unordered())
        self.polisher = Polisher(plain.problem.nominal, solver, self.clock, self.written)
        self.budget: HeuristicBudget = HeuristicBudget(self.incumbents, self.polisher, work)
        self.store = DomainStore(self.statement, self.incumbents, self.bounds, self.clock)
        self.bounds.round_to(find_lattice(self.problem) if self.settings.presolve else None)
        if reduction.infeasible:
            self.bounds.update(math.inf)

    @property
    def domains(self) -> Domains:
        """Return the current domains."""
        return self.store.domains

    @property
    def closed(self) -> bool:
        """Tell whether the gap is closed."""
        return self.bounds.closed

    def declare_complete(self, complete: bool) -> None:
        """Record whether the incumbents have been shown to be all the optimizers."""
        self.complete = complete

    def guarded(self, run: Callable[[], Stop]) -> Stop:
        """Call `run` unless presolve has left no point, and turn an interruption into a `Stop`."""
        return Stop.PROVED if self.reduction.infeasible else run_guarded(run)

    def account_for(self, solved: SolvedRelaxation) -> None:
        """Add a solve's work to the budget. A separator is charged its cuts' share of the rows."""
        self.budget.add(work := solved.work)
        for separator, cuts in solved.plan.cuts.items():
            count, rows = len(cuts or ()), max(len(solved.sdp.constant), 1)
            self.reporter.count("separator", separator.name, work * count / rows, count)

    def with_margin(self, solved: SolvedRelaxation) -> SolvedRelaxation:
        """Subtract the feasibility margin from a bound, unless the incumbent meets the rows."""
        found = self.incumbents.found
        return solved if found and found[0].exact else with_feasibility_margin(solved)

    def try_start(
        self, start: Floats, near: bool = True, source: str = "other starts"
    ) -> CheckedPoint | None:
        """Run a local solve from a point of the reduced problem, and count it for `source`.

        `near` says that the start is thought to be close to an optimizer.
        """
        with self.counting(source):
            return self._polish(start, near)

    @contextmanager
    def counting(self, source: str, calls: int = 1) -> Iterator[None]:
        """Count the work of a block for a heuristic, and a better incumbent as its success.

        The work of a success is credited to the budget: twice, unless it is the first point.
        """
        cutoff, before = self.bounds.cutoff, self.polisher.work
        self.reporter.begin("local search")
        with self.clock.stage("polish"), np.errstate(all="ignore"):
            yield
        self.reporter.show(PLAIN_NAMES.get(source, "local search"))
        work, improved = self.polisher.work - before, self.incumbents.value < cutoff
        self.budget.add(credit=improved * (1 if cutoff == math.inf else 2) * work)
        if improved and cutoff < math.inf:
            self.budget.reward(source)
        if calls or work or improved:
            self.reporter.count("heuristic", source, work, improved, calls)

    def _polish(self, start: Floats, near: bool) -> CheckedPoint | None:
        """Keep the better of the start and the local solver's point."""
        incumbents, refine = self.incumbents, self.settings.refine
        point, found = self.polisher.polish(start, near), None
        if point is not None and refine:
            refined = refine(self.statement.nearest(self.reduction.back(point)))
            found = None if refined is None else incumbents.keep(incumbents.check(refined, True))
        elif point is not None:
            found = incumbents.known(self.reduction.back(point)) or incumbents.offer(point, True)
        start = self.reduction.back(self.problem.domains.nearest(start))
        if found and not incumbents.objective_at(start) < found.objective - incumbents.gap:
            return found
        raw = incumbents.check(start, False)
        if raw and (not found or raw.objective < found.objective - incumbents.gap):
            return incumbents.keep(raw)
        return found

    def tolerance(self, scale: float, rough: bool = False) -> float:
        """Compute the accuracy that a tight SDP needs for its bound to close the gap.

        Unless `rough`, it is at least the usual one, whose moments can show all the optimizers.
        """
        value = self.incumbents.value if self.incumbents.found else 0.0
        wanted = tuning.SDP_GAP * self.settings.allowed_gap(value) / max(scale, abs(value))
        most = tuning.ROUGHEST_SDP if rough else tolerances.SDP_ACCURACY
        return min(max(wanted, tolerances.SDP_FINEST_ACCURACY), most)

    def integrate(self, polynomials: Polynomials) -> Floats:
        """Apply L to polynomials in the statement's variables, by the best relaxation that can."""
        reduced = polynomials.substitute(self.reduction.images)
        values = np.full(len(polynomials), np.nan)
        for solved in sorted(self.relaxations, key=lambda solved: solved.bound)[::-1]:
            if solved.has_moments and np.isnan(values).any():
                values = np.where(np.isnan(values), solved.integrate(reduced), values)
        return values


Subsearch = Callable[[State, Floats | None], Stop]
"""Closes the gap of a subproblem's state, from a start if there is one."""


def for_subproblem(settings: Settings, **changes: Any) -> Settings:
    """Derive silent settings for one optimizer of a subproblem, which the user's model is not."""
    changes = {"safe_only": True, **changes}
    return replace(settings, max_solutions=1, log=None, refine=None, can_evaluate=None, **changes)
