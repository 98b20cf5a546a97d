"""The relaxations of the whole domain that a search has solved, and what follows from each."""

import math

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.presolve.scaling import Frame, ScaledProblem
from pyomo_mom.relaxation.plans import replan
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.root.schedule import Candidate, Schedule
from pyomo_mom.search.root.solve import solve_root
from pyomo_mom.search.state import State
from pyomo_mom.search.tree.range_reduction import tighten
from pyomo_mom.search.unbounded.variable_bounds import enclose


class RootRelaxations:
    """`roots` are the named relaxations that a tree could use. Each beat the bound before it."""

    def __init__(self, state: State) -> None:
        self.state, self._enclosures = state, 0
        self.forget()

    def forget(self) -> None:
        """Drop the relaxations, which a reformulation of the problem has outdated."""
        self.roots: list[tuple[str, SolvedRelaxation]] = []
        self._last: tuple[Candidate, SolvedRelaxation] | None = None

    def badly_scaled(self) -> Candidate | None:
        """Return the last candidate if most variables have changed scale since it was solved."""
        state, last = self.state, self._last
        if not last or last[0].cost.seconds > tuning.REPEAT_SHARE * state.clock.remaining:
            return None
        old, new = last[1].plan.scaled, state.store.scaled()
        live = new.used & state.problem.nonlinear
        ratios = np.abs(np.log(new.frame.radius[live] / old.frame.radius[live]))
        moved = ratios > math.log(tuning.RESCALING)
        return last[0] if len(moved) and 2 * moved.sum() >= len(moved) else None

    def solve(self, schedule: Schedule, candidate: Candidate) -> bool:
        """Solve a candidate, and tighten the domains by it. Tell whether it joined the `roots`."""
        state, name, before = self.state, candidate.name, self.state.bounds.best
        seconds = candidate.cost.seconds
        state.reporter.say(f"Next: {name}, the strongest within reach, at about {seconds:.2g} s")
        solved, atoms = solve_root(state, name, replan(candidate.plan, self._scaled(candidate)))
        scale, cliques = solved.plan.scaled.scale, solved.plan.cliques
        noise = tolerances.SDP_STALLED_ACCURACY * scale * max(1, len(cliques))
        gap = state.incumbents.value - solved.bound
        if not state.incumbents.found and math.isfinite(solved.bound):
            gap = max(1.0, abs(solved.bound))
        if not state.closed and gap <= noise:
            state.store.propagate()  # The gap is too small at this scale for the solver to see.
            zoomed = state.store.scaled(zoom=True)
            if zoomed.scale < scale / tuning.RESCALING:
                solve_root(
                    state, f"{name}, scaled by the best point", replan(candidate.plan, zoomed)
                )
        self._last, improved = (candidate, solved), self.beats(solved.bound, before)
        schedule.mark_solved(candidate, improved)
        if joins := improved or not self.roots:
            self.roots.append((name, solved))
        if not state.closed:
            self._tighten_domains(solved)
            if improved and atoms:
                schedule.raise_near(candidate, cliques.members.take(~atoms.flat).items)
        return joins

    def _scaled(self, candidate: Candidate) -> ScaledProblem:
        """Scale by the ranges. A bare plan is too long to solve twice, and so zooms in at once.

        A row over n variables gives ranges that grow with n, and in those the solver loses digits.
        """
        store = self.state.store
        scaled = store.scaled()
        if candidate.plan.bare and (best := self.state.incumbents.best) is not None:
            frame = Frame.of(store.domains, best, np.ones(scaled.n, bool))
            if 2 * (frame.radius < scaled.frame.radius).sum() > scaled.used.sum():
                return store.scaled(zoom=True)
        return scaled

    def beats(self, bound: float, other: float) -> bool:
        """Tell whether a bound closes a worthwhile share of the gap that the other leaves."""
        gap = min(self.state.incumbents.value - other, max(1.0, abs(other), abs(bound)))
        return bound > other + (tuning.PROGRESS * gap if math.isfinite(other) else 0.0)

    def _tighten_domains(self, solved: SolvedRelaxation) -> None:
        """Reduce the ranges by the duals and by probing, and seek bounds for free variables."""
        state, store = self.state, self.state.store
        if solved.has_moments:
            smaller = tighten(solved, store.domains, state.bounds.ceiling)
            store.restrict("duals", smaller or store.domains)
        store.propagate(tuning.ROOT_PROBING * max(min(solved.work, state.clock.remaining), 0.0))
        if not store.bounded and solved.bound > -math.inf and self._enclosures < tuning.ENCLOSURES:
            self._enclosures += 1
            enclose(state, solved)
