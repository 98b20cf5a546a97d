"""What to try next: a stronger relaxation, a table, a split of the domain, or stop.

Relaxations come in order of cost. Once they are no longer cheap, a tree gets as much work as the
next one is to cost. If that relaxation then beats the tree's bound, the tree starts again on it. If
it does not, the next one must wait longer. So whichever pays gets most of the time.
"""

import math

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.status import Stop
from pyomo_mom.relaxation.plans import replan
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search.root.apart import solve_apart
from pyomo_mom.search.root.components import components
from pyomo_mom.search.root.denominator import solve_with_multiplier
from pyomo_mom.search.root.enumeration import list_optimizers
from pyomo_mom.search.root.extraction import guesses
from pyomo_mom.search.root.reformulation import recentre, split_wide_rows
from pyomo_mom.search.root.schedule import Candidate, Schedule
from pyomo_mom.search.root.solve import solve_root
from pyomo_mom.search.root.tabulation import plan_tables, solve_tables
from pyomo_mom.search.root.variable_bounds import enclose
from pyomo_mom.search.state import State
from pyomo_mom.search.tree.branch_and_bound import Tree
from pyomo_mom.search.tree.branching import Pseudocosts
from pyomo_mom.search.tree.range_reduction import tighten

FIRST_GUESSES, FIRST_PROBING = 0.01, 0.05
"""Seconds of local solves past the first, and of probing, before any relaxation."""

CHEAP = 0.12
"""Relaxations of up to these seconds come before any split: they can list all the optimizers."""

AFTER_CLOSING = 5.0
"""If intervals alone close the gap, a relaxation of up to these seconds still looks for other
optimizers."""

TABLE_SECONDS = 3.0
"""Tables up to this cost come first. They are exact, and nothing else is sure to be."""

GUESSING_SHARE, LONG_STRETCH = 0.05, 40.0
"""Before a costly relaxation, local solves get a share of its seconds, or of a long stretch."""

FEWEST_NODES = 4
"""A tree is not begun for less work than this many nodes."""

MOVED = 10.0
"""A relaxation is solved again when the scales have changed by this factor."""

PACE, LONGEST_TURN = 0.8, 16.0
"""A tree's turn doubles, up to a multiple, while each doubling shrinks its gap to this share."""

GAIN = 0.05
"""The share of the gap that a stronger relaxation must close to count as better."""

TRIAL = 3.0
"""A tree gets this many times a stronger relaxation's work before it is compared with it, and
less by the share of the gap that the relaxation closed."""


class Strategy:
    def __init__(self, state: State) -> None:
        self.state = state
        state.clock.rationed = True
        self._roots: list[tuple[str, SolvedRelaxation]] = []  # Each gained on the one before.
        self._tree: Tree | None = None
        self._guesses = guesses(state)
        self._patience = 1.0
        self._enclosures = 0
        self._chained = False
        self._last: tuple[Candidate, SolvedRelaxation] | None = None

    def run(self) -> Stop:
        state = self.state
        state.narrow()
        state.try_starts(self._guesses, near=False, work=FIRST_GUESSES)
        recentre(state)
        state.narrow(FIRST_PROBING)
        if state.safe_bound >= state.ceiling:
            return Stop.PROVED
        stop = self._close()
        if state.closed:
            list_optimizers(state)
            if not state.closed:  # It met a point that refutes an estimate.
                return self._close()
        return stop

    def _close(self) -> Stop:
        state, whole = self.state, self.state.settings.cliques is not None
        with state.clock.stage("sparsity"):
            schedule = Schedule(state, state.scaled())
        tables = plan_tables(state)
        while not (state.closed and state.history):
            with state.clock.stage("sparsity"):
                candidate = schedule.next()
            seconds = candidate.cost.seconds if candidate else math.inf
            can_split = bool(self._roots) and state.settings.branch
            late = seconds > state.clock.remaining * (0.5 if can_split else 2)
            if tables and tables.cost.seconds <= max(TABLE_SECONDS, 10 * seconds):
                solve_tables(state, tables)
                tables = None
                continue
            if state.closed and (late or seconds > AFTER_CLOSING):
                break
            if self._roots and seconds > CHEAP and state.safe_bound == -math.inf:
                solve_with_multiplier(state)
                if state.closed:
                    break
            share = state.spare + GUESSING_SHARE * min(seconds, LONG_STRETCH) * (not self._tree)
            if seconds > CHEAP and share > 0 and not state.closed:
                state.try_starts(self._guesses, near=False, work=share)
                state.narrow()
                if state.closed and (state.history or seconds > AFTER_CLOSING):
                    break
            if self._has_moved():
                assert self._last
                self._climb(schedule, self._last[0])
                continue
            if self._roots and not self._chained and self._chain():
                return self._close()
            if self._roots and seconds > CHEAP:
                if not whole and state.settings.presolve and (parts := components(state.problem)):
                    return solve_apart(state, parts, lambda part: Strategy(part).run())
                whole = True
                if late or self._patience * seconds > FEWEST_NODES * self._roots[0][1].work:
                    self._split_before(math.inf if late else seconds)
                if state.closed:
                    break
            if candidate is None or seconds > 2 * state.clock.remaining:
                if not self._roots or not state.incumbents.found:
                    self._guess_at_last()
                return (
                    Stop.TIME if candidate else Stop.MEMORY if schedule.too_large else Stop.STALLED
                )
            self._climb(schedule, candidate)
        return Stop.PROVED

    def _guess_at_last(self) -> None:
        """Run local solves without their ration, since no relaxation is left to starve."""
        clock = self.state.clock
        clock.rationed = False
        try:
            self.state.try_starts(self._guesses, near=False, work=1.0)
        finally:
            clock.rationed = True

    def _has_moved(self) -> bool:
        """Whether most of the variables now have a quite different scale than at the last rung."""
        if self._last is None or self._last[0].cost.seconds > self.state.clock.remaining / 4:
            return False
        old, new = self._last[1].plan.scaled, self.state.scaled()
        live = new.used & self.state.problem.nonlinear
        ratios = np.abs(np.log(new.frame.radius[live] / old.frame.radius[live]))
        return bool(len(ratios) and 2 * (ratios > math.log(MOVED)).sum() >= len(ratios))

    def _chain(self) -> bool:
        """Once the first relaxation has failed, see whether partial sums make the next cheap."""
        self._chained = True
        if split_wide_rows(self.state):
            self._roots, self._last = [], None
        return not self._roots

    def _climb(self, schedule: Schedule, candidate: Candidate) -> None:
        state, before = self.state, self.state.bound
        seconds = candidate.cost.seconds
        state.say(f"Next: {candidate.name}, the strongest within reach, at about {seconds:.2g} s")
        attempt, atoms = solve_root(state, candidate.name, replan(candidate.plan, state.scaled()))
        if not state.closed and self._lacks_digits(attempt):
            state.narrow()
            zoomed = state.scaled(zoom=True)
            if zoomed.scale < attempt.plan.scaled.scale / 10:
                solve_root(
                    state,
                    f"{candidate.name}, scaled by the best point",
                    replan(candidate.plan, zoomed),
                )
        self._last = candidate, attempt
        gained = self._beats(attempt.bound, before)
        schedule.passed(candidate, gained)
        if gained or not self._roots:
            self._roots.append((candidate.name, attempt))
        elif self._tree:
            self._patience *= 3
        if state.closed:
            return
        if attempt.has_moments:
            smaller = tighten(attempt, state.domains, state.ceiling)
            state.restrict("duals", smaller or state.domains)
        state.narrow(0.2 * max(min(attempt.work, state.clock.remaining), 0.0))
        if not state.domains.bounded[state.problem.used].all() and attempt.bound > -math.inf:
            self._enclosures += 1
            if self._enclosures <= 2:
                enclose(state, attempt)
        if gained and atoms and len(atoms.flat) == len(candidate.plan.cliques):
            schedule.raise_where(candidate, ~atoms.flat)

    def _lacks_digits(self, attempt: SolvedRelaxation) -> bool:
        """Whether the gap is too small beside the objective's terms for the solver to see."""
        gap, plan = self.state.incumbents.value - attempt.bound, attempt.plan
        return gap <= tolerances.SDP_STALLED_ACCURACY * plan.scaled.scale * max(
            1, len(plan.cliques)
        )

    def _beats(self, bound: float, other: float) -> bool:
        gap = min(self.state.incumbents.value - other, max(1.0, abs(other), abs(bound)))
        return bound > other + (GAIN * gap if math.isfinite(other) else 0.0)

    def _left(self, bound: float, other: float) -> float:
        """The share of the other's gap that the bound leaves. It is 1 where there is no telling."""
        value = self.state.incumbents.value
        return (value - bound) / (value - other) if 0 < value - other < math.inf else 1.0

    def _split_before(self, seconds: float) -> None:
        """Give the tree its turn before a relaxation of these seconds, and more while it gains."""
        work = self._patience * seconds
        self._split(work / 2)
        while (
            self._tree and not self.state.closed and work <= LONGEST_TURN * self._patience * seconds
        ):
            before = self.state.incumbents.value - self._tree.bound
            self._split(work)
            if (
                self._tree.exhausted
                or not self.state.incumbents.value - self._tree.bound < PACE * before
            ):
                return
            work *= 2

    def _split(self, work: float) -> None:
        """Grow a tree until it has had the given work, on the relaxation that pays best."""
        state = self.state
        while state.settings.branch and not state.closed:
            tree = self._tree = self._tree or self._plant(*self._roots[0])
            rivals = [
                (TRIAL * root.work * self._left(root.bound, tree.bound), name, root)
                for name, root in self._roots[self._roots.index((tree.name, tree.root)) + 1 :]
                if self._beats(root.bound, tree.bound)
            ]
            spent = tree.statistics.work + tree.root.work
            due = [rival for rival in rivals if tree.exhausted or rival[0] <= spent]
            if due:
                self._tree = self._plant(*due[0][1:])
            elif tree.exhausted or tree.statistics.work >= work:
                return
            else:
                tree.grow(min([work, *(rival[0] for rival in rivals)]) - tree.statistics.work)

    def _plant(self, name: str, root: SolvedRelaxation) -> Tree:
        self.state.say(f"Next: splitting the domain at {name}, which gains the most for its cost")
        gains = self._tree.explorer.gains if self._tree else Pseudocosts.none(self.state.problem.n)
        return Tree(self.state, name, root, gains)
