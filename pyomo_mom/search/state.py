"""What a search knows so far: the points, the bound, and the domains that are left."""

import logging
import math
from collections.abc import Callable, Iterable

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.machine import serial_blas
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Record, Stop
from pyomo_mom.presolve.big_m import tighten_coefficients
from pyomo_mom.presolve.debug_solution import check_bound, check_cut
from pyomo_mom.presolve.objective_integrality import find_lattice
from pyomo_mom.presolve.probing import Prober
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.presolve.quotient import with_ideal
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.presolve.root_bounds import bound_by_leading_terms
from pyomo_mom.presolve.scaling import Frame, ScaledProblem, scale
from pyomo_mom.recovery.crossover import cross
from pyomo_mom.recovery.local.polish import Polisher, local_solver
from pyomo_mom.relaxation.solve import SolvedRelaxation, with_feasibility_margin
from pyomo_mom.search.incumbents import CheckedPoint, Incumbents

logger = logging.getLogger(__name__)

POLISH_SHARE, SEARCHING_SHARE = 0.12, 0.6
"""Of the other work, what local solves may add: with a point in hand, and without."""

CROSSED_VARIABLES = 20
"""With fewer, two points seldom differ in independent places."""


class State:
    """`domains` hold every point whose objective is at most `ceiling`. Bounds are about those."""

    def __init__(
        self, statement: Statement, reduction: Reduction, settings: Settings, clock: Clock
    ) -> None:
        self.statement, self.settings, self.clock = statement, settings, clock
        self.rng = np.random.default_rng(settings.seed)
        self.incumbents = Incumbents(statement, reduction, settings)
        self.ceiling, self.safe_bound = math.inf, -math.inf
        self.estimates: list[float] = []
        self.history: list[Record] = []
        self.attempts: list[SolvedRelaxation] = []
        self.complete = self.unbounded = False
        self.work = 0.0  # Estimated seconds in relaxations.
        self.rebase(reduction)

    def rebase(self, reduction: Reduction) -> None:
        """Go on with this reduction of the statement. The points and the bound carry over."""
        self.reduction = self.incumbents.reduction = reduction
        self.problem, self.domains = reduction.problem, reduction.problem.domains
        solver = local_solver(False if self.settings.refine else self.settings.polish)
        self.polisher = Polisher(self.problem.nominal, solver, self.clock)
        self.propagator = Propagator(self.problem)
        self._refund = 0.0
        self.prober = Prober(self.propagator)
        self.lattice = find_lattice(self.problem) if self.settings.presolve else None
        self._scaled: ScaledProblem | None = None
        self._relaxed: Problem | None = None
        if reduction.infeasible:
            self.prove(math.inf)

    def guarded(self, start: Floats | None, run: Callable[[], Stop]) -> Stop:
        """Try a start in the statement's variables, and run. What is found outlives any stop."""
        try:
            with serial_blas(), np.errstate(all="ignore"):
                if self.reduction.infeasible:
                    return Stop.PROVED
                if start is not None:
                    # One that needs the tolerance may lie outside the reduced problem.
                    given = self.incumbents.check(start, False)
                    if given and self.incumbents.is_certain(given):
                        self.incumbents.keep(given)
                    self.try_start(self.reduction.forward(start), near=given is not None)
                return run()
        except OutOfTime:
            return Stop.TIME
        except MemoryError:
            return Stop.MEMORY
        except KeyboardInterrupt:
            return Stop.INTERRUPTED

    @property
    def cutoff(self) -> float:
        """A part of the domain whose bound reaches this can be dropped."""
        value = self.incumbents.value
        cutoff = value - 0.95 * self.incumbents.gap
        return min(cutoff, self.lattice.below(value)) if self.lattice else cutoff

    @property
    def spare(self) -> float:
        """The seconds that local solves may still take, in proportion to the other work."""
        share = POLISH_SHARE if self.incumbents.found else SEARCHING_SHARE
        return share * self.work + self._refund - self.polisher.work

    def scaled(self, zoom: bool = False) -> ScaledProblem:
        """The problem over the current domains. With `zoom`, wide ranges do not set the scale."""
        if zoom or self._scaled is None or self._scaled.domains is not self.domains:
            wide = ~self.problem.domains.bounded | zoom
            with self.clock.stage("presolve"):
                if self._relaxed is None:
                    given = self.settings.cliques is not None or not self.settings.presolve
                    self._relaxed = self.problem if given else with_ideal(self.problem)
                frame = Frame.of(self.domains, self.incumbents.best, wide)
                self._scaled = tighten_coefficients(scale(self._relaxed, self.domains, frame))
        return self._scaled

    @property
    def bound(self) -> float:
        """The safe bound if it closes the gap. Else an estimate that no point contradicts, too."""
        value, gap = self.incumbents.value, self.incumbents.gap
        bound = self.safe_bound
        if not value - bound <= gap:
            bound = max([bound, *(e for e in self.estimates if e <= value + gap)])
        return min(bound, value)

    @property
    def closed(self) -> bool:
        value = self.incumbents.value
        return self.unbounded or self.bound == math.inf or value - self.bound <= self.incumbents.gap

    @property
    def contradicted(self) -> bool:
        """Whether the safe bound rules out the best point, which is then not exact."""
        value = self.incumbents.value
        return self.safe_bound > value and self.safe_bound >= value + self.incumbents.gap

    def weighed(self, attempt: SolvedRelaxation) -> SolvedRelaxation:
        """Hedge the bound, unless the best point shows that the rows can hold exactly."""
        found = self.incumbents.found
        exact = found and found[0].exact
        return attempt if exact else with_feasibility_margin(attempt)

    def prove(self, bound: float, safe: bool = True) -> None:
        """Take a bound that holds on the current domains."""
        if safe:
            bound = self.lattice.at_least(bound) if self.lattice else bound
            self.safe_bound = max(self.safe_bound, min(bound, self.ceiling))
            check_bound("the search", self.statement, self.safe_bound)
        else:
            self.estimates.append(min(bound, self.ceiling))

    def narrow(self, probing: float = 0.0) -> None:
        """Cut the domains by the best point's value and by seconds of probing, and take a bound."""
        with self.clock.stage("presolve"):
            self.ceiling = min(self.ceiling, self.incumbents.value + self.incumbents.gap)
            if not self.restrict(
                "propagation", self.propagator.tighten(self.domains, self.ceiling)
            ):
                return
            domains = bound_by_leading_terms(self.problem, self.domains, self.ceiling)
            if domains is not self.domains:
                domains = domains and self.propagator.tighten(domains, self.ceiling)
                if not self.restrict("leading terms", domains):
                    return
            if probing:
                domains = self.prober.probe(self.domains, self.ceiling, probing, rounds=10)
                if not self.restrict("probing", domains):
                    return
            self.prove(self.propagator.objective_floor(self.domains))

    def restrict(self, step: str, domains: Domains | None) -> bool:
        """Take domains that hold every point up to the ceiling. Tell whether any is left."""
        after = [] if domains is None else [domains]
        check_cut(step, self.statement, self.reduction, self.domains, after, self.ceiling)
        if domains is None:
            self.prove(math.inf)
        else:
            self.domains = domains
        return domains is not None

    def try_start(self, start: Floats, near: bool = True) -> CheckedPoint | None:
        """Polish a point of the reduced problem. Success earns its work back, and more."""
        cutoff, before = self.cutoff, self.polisher.work
        found = self._polish(start, near)
        if self.incumbents.value < cutoff:
            self._refund += (1 if cutoff == math.inf else 2) * (self.polisher.work - before)
        return found

    def _polish(self, start: Floats, near: bool) -> CheckedPoint | None:
        """Keep the better of the start and the local solver's point."""
        incumbents, settings = self.incumbents, self.settings
        with self.clock.stage("polish"), np.errstate(all="ignore"):
            point = self.polisher.polish(start, near)
            if point is not None and settings.refine:
                refined = settings.refine(self.statement.nearest(self.reduction.back(point)))
                found = (
                    None if refined is None else incumbents.keep(incumbents.check(refined, True))
                )
            else:
                found = None if point is None else incumbents.offer(point, True)
            raw = incumbents.check(self.reduction.back(self.problem.domains.nearest(start)), False)
            if raw and (not found or raw.objective < found.objective - incumbents.gap):
                return incumbents.keep(raw)
            return found

    def try_starts(
        self, starts: Iterable[Floats], near: bool = True, work: float = math.inf
    ) -> None:
        """Try at least one, and more until the gap closes or the work is spent."""
        limit = self.polisher.work + work
        for start in starts:
            best, found = self.incumbents.best, self.try_start(start, near)
            large = self.problem.n >= CROSSED_VARIABLES and self.settings.polish
            if found and best is not None and large and not self.closed:
                with self.clock.stage("polish"):
                    mixed = cross(self.problem, best, self.reduction.forward(found.point))
                if mixed is not None:
                    self.try_start(mixed)
            if self.closed or self.polisher.work > limit or self.clock.remaining <= 0:
                break

    def tolerance(self, scale: float) -> float:
        """The accuracy that an SDP needs for its bound to close the gap, if it is tight."""
        value = self.incumbents.value if self.incumbents.found else 0.0
        wanted = 0.05 * self.settings.allowed_gap(value) / max(scale, abs(value))
        return min(max(wanted, tolerances.SDP_FINEST_ACCURACY), tolerances.SDP_ACCURACY)

    def integrate(self, polynomials: Polynomials) -> Floats:
        """L of polynomials in the statement's variables, by the best relaxation that has them."""
        reduced = polynomials.substitute(self.reduction.images)
        values = np.full(len(polynomials), np.nan)
        for attempt in sorted(self.attempts, key=lambda attempt: attempt.bound)[::-1]:
            if attempt.has_moments and np.isnan(values).any():
                values = np.where(np.isnan(values), attempt.integrate(reduced), values)
        return values

    def say(self, line: str) -> None:
        logger.debug("%s", line)
        if self.settings.log:
            self.settings.log(line)

    def figures(self) -> str:
        sign, value = self.settings.sign, self.incumbents.value
        best = f"{sign * value:.10g}" if self.incumbents.found else "none"
        gap = value - self.bound if self.bound < math.inf else 0.0
        return f"bound {sign * self.bound:.10g}, incumbent {best}, gap {gap:.3g}"

    def record(
        self,
        method: str,
        bound: float,
        started: float,
        attempt: SolvedRelaxation | None = None,
        nodes: int = 0,
    ) -> None:
        """Add a line to the history and to the log."""
        sign, now = self.settings.sign, self.clock.elapsed
        shape: tuple[int, int, int, int, str, str, int] = (0, 0, 0, 0, "", "", 0)
        if attempt:
            sdp, plan, solution = attempt.built.sdp, attempt.plan, attempt.solution
            sizes = (
                int(plan.orders.max(initial=1)),
                len(plan.cliques),
                int(sdp.sizes.max(initial=0)),
            )
            status = ("", 0) if nodes else (str(solution.status), solution.iterations)
            shape = (*sizes, sdp.n_variables, solution.solver, *status)
        objective = sign * self.incumbents.value if self.incumbents.found else None
        bound = sign * min(bound, self.ceiling)
        self.history.append(Record(method, *shape, nodes, bound, objective, now - started, now))
        self.say(f"{method}{f', {nodes} nodes' * (nodes > 0)}: {self.figures()}  [{now:.2f} s]")
