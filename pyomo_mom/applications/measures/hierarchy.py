"""Raising the order of a moment problem until atoms meet the bound, or the bound stops rising."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_mom.applications.distributions.stats import InfiniteMoment
from pyomo_mom.applications.measures.atoms import candidates
from pyomo_mom.applications.measures.fitting import CheckedAtoms
from pyomo_mom.applications.measures.moment_bounds import tighten_enclosure
from pyomo_mom.applications.measures.problem import MomentProblem
from pyomo_mom.applications.measures.relaxation import MeasureRelaxation, estimate, relax
from pyomo_mom.applications.measures.scaling import ScaledMomentProblem, scale_problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Record, Status, Stop
from pyomo_mom.relaxation.hierarchy import REASONS, Hierarchy, requested
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.relaxation.solve import (
    SolvedSdp,
    charge_far_residual,
    run_guarded,
    solve_sdp,
    tightened,
)
from pyomo_mom.sdp.bounds import lower_bound


@dataclass(frozen=True, eq=False)
class SolvedMeasures(SolvedSdp):
    """A solved SDP with the measures that it relaxes, which omit those costing over `cutoff`."""

    relaxed: MeasureRelaxation
    cutoff: float = math.inf

    @property
    def bound(self) -> float:
        return min(super().bound, self.cutoff)


def solve_order(
    scaled: ScaledMomentProblem, order: int, settings: Settings, clock: Clock
) -> SolvedMeasures | None:
    """Build and solve one relaxation. Return None if bound tightening shows it infeasible."""
    with clock.stage("build"):
        if scaled.rows is None or (box := scaled.box()) is None:
            return None
        relaxed = relax(scaled, scaled.rows, order, box)
        built = prune(relaxed.built)
        # A family's multipliers are also used for other data, which this enclosure would not suit.
        if not any(family.reused for family in scaled.problem.families):
            if (sdp := tighten_enclosure(built.sdp)) is None:
                return None
            built = replace(built, sdp=sdp)
        relaxed, grid = replace(relaxed, built=built), relaxed.symbols.grid
    clock.check()
    unbounded = np.zeros(len(grid.caps), bool)
    for part in scaled.parts:
        unbounded[part.variables * grid.stride] = ~part.scaled.domains.bounded
    with clock.stage("sdp"):
        raw = solve_sdp(built.sdp, settings, clock, tolerances.MOMENT_ACCURACY, scale=scaled.scale)
        proof = charge_far_residual(raw.proof, built, grid.lift(scaled.objective), unbounded)
        solved = SolvedMeasures(raw.sdp, raw.solution, proof, raw.scale, relaxed)
        solved = tightened(solved, settings, clock)
    if solved.has_moments and not (solved.proof.safe and solved.bound > -math.inf):
        # Measures that cost more than a cutoff need no bound, and the others may have finite mass.
        cutoff = solved.value + max(abs(solved.value), scaled.scale)
        if (box := scaled.box(cutoff)) is not None:
            proof = lower_bound(relaxed.enclosed(box), solved.solution)
            if proof.safe and math.isfinite(proof.value):
                return replace(solved, proof=proof, cutoff=cutoff)
    return solved


@dataclass(eq=False)
class HierarchyState:
    """The best bound and atoms of a minimization so far, and in the end its outcome.

    `floor` is a safe bound that needs no relaxation.
    """

    settings: Settings
    clock: Clock
    best: SolvedMeasures | None = None
    found: CheckedAtoms | None = None
    stop: Stop = Stop.ORDER
    history: list[Record] = field(default_factory=list)
    steps: list[SolvedMeasures] = field(default_factory=list)
    floor: float = -math.inf
    remark: str = ""
    refutation: str = "No measures on these supports meet the constraints."

    @property
    def bound(self) -> float:
        if self.best is None or self.floor >= self._rank(self.best):
            return self.floor
        return self.best.bound

    @property
    def safe(self) -> bool:
        return self.best is None or self.best.proof.safe or self.bound == self.floor

    def _rank(self, step: SolvedMeasures) -> float:
        """Rank a bound, so that a safe one beats an estimate that is within the gap of it."""
        return step.bound - (not step.proof.safe) * self.settings.allowed_gap(step.bound) / 2

    @property
    def status(self) -> Status:
        if self.found:
            closed = self.found.objective - self.bound <= self.settings.allowed_gap(
                self.found.objective
            )
            return Status.OPTIMAL if closed else Status.FEASIBLE
        if math.isinf(self.bound):
            return Status.INFEASIBLE if self.bound > 0 else Status.UNKNOWN
        return Status.BOUNDED

    @property
    def message(self) -> str:
        if self.status is Status.OPTIMAL:
            return "The atoms meet the constraints, and the bound shows that they are optimal."
        if self.status is Status.INFEASIBLE:
            return self.refutation
        advice = self.remark
        if self.bound == -math.inf and self.stop in (Stop.ORDER, Stop.STALLED):
            advice = (
                "No finite bound was found: the problem may be unbounded, or its supports and "
                "masses may need bounds."
            )
        return f"{advice} {REASONS[self.stop].format(limit=self.clock.limit)}".strip()

    @property
    def settled(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.INFEASIBLE)

    def raise_floor(self, bound: float) -> None:
        """Take a safe bound that needed no SDP. One of +∞ voids all that was found before."""
        self.floor = max(self.floor, bound)
        if bound == math.inf:
            self.steps, self.best, self.found = [], None, None

    def take(self, step: SolvedMeasures, started: float) -> None:
        """Record a relaxation. Atoms beyond a bound discredit it if it is not safe."""
        self.steps.append(step)
        self._choose()
        sign, symbols = self.settings.sign, step.relaxed.symbols
        figures = sign * step.bound, sign * self.found.objective if self.found else None
        cliques = sum(len(part.cliques) for part in symbols.parts)
        record = step.record(symbols.order, cliques, *figures, started, self.clock.elapsed)
        self.history.append(record)
        if self.settings.log:
            best = self.found.objective if self.found else math.inf
            self.settings.log.update(sign, self.bound, best, f"relaxation of {record.method}")

    def offer(self, found: CheckedAtoms) -> None:
        """Keep better atoms, unless they pass a safe bound, which only the tolerance allows."""
        gap = self.settings.allowed_gap(found.objective)
        if any(step.proof.safe and step.bound > found.objective + gap for step in self.steps):
            return
        if not self.found or found.objective < self.found.objective - gap / 100:
            self.found = found
            self._choose()

    def _choose(self) -> None:
        """Choose the best bound that the atoms do not contradict."""
        allowed = self.settings.allowed_gap
        if self.found:
            limit = self.found.objective + allowed(self.found.objective)
            if any(step.proof.safe and step.bound > limit for step in self.steps):
                self.found = None
        limit = self.found.objective + allowed(self.found.objective) if self.found else math.inf
        sound = [step for step in self.steps if step.bound <= limit]
        self.best = max(sound, key=self._rank, default=None)


def solve_moments(problem: MomentProblem, settings: Settings, clock: Clock) -> HierarchyState:
    state = HierarchyState(settings, clock)
    with clock.stage("presolve"):
        scaled = scale_problem(problem)
        state.floor = scaled.floor()
    hierarchy = Hierarchy(settings, clock, scaled.least_order, given=requested(settings))
    state.remark = (
        "Atoms are not sought with a marginal or an invariance, so there is only a bound."
        if problem.families
        else "No atoms were found that meet both the constraints and the bound."
    )
    try:
        state.stop = run_guarded(lambda: _raise_order(state, scaled, hierarchy))
    except InfiniteMoment:
        if not state.steps:
            raise
        state.stop, state.remark = Stop.STALLED, "A marginal has no moments of a higher degree."
    return state


def _raise_order(state: HierarchyState, scaled: ScaledMomentProblem, hierarchy: Hierarchy) -> Stop:
    settings, clock = state.settings, state.clock
    for order in hierarchy:
        hierarchy.require(estimate(scaled, order))
        started = clock.elapsed
        if (step := solve_order(scaled, order, settings, clock)) is None:
            state.raise_floor(math.inf)
            return Stop.PROVED
        state.take(step, started)
        if step.has_moments and not scaled.problem.families:
            with clock.stage("recovery"):
                for found in candidates(step.relaxed, step.solution.y, settings, clock):
                    state.offer(found)
                    if state.settled:
                        break
        if state.settled:
            return Stop.PROVED
        hierarchy.observe(state.bound, step)
    return hierarchy.stop
