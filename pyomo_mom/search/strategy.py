"""What to try next: a stronger relaxation, a table, a split of the domain, or stop.

Relaxations come in order of cost. Once they are no longer cheap, a tree gets as much work as the
next one is to cost. If that relaxation then beats the tree's bound, the tree starts again on it. If
it does not, the next one must wait longer. So whichever pays gets most of the time.
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_mom.base.clock import Clock
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.relaxation import recipe
from pyomo_mom.relaxation.tables import Tables, all_finite
from pyomo_mom.search.attempt import Attempt
from pyomo_mom.search.branching import Gains
from pyomo_mom.search.components import Component, components
from pyomo_mom.search.ladder import Ladder, Rung
from pyomo_mom.search.listing import list_optimizers
from pyomo_mom.search.outcome import Stop
from pyomo_mom.search.points import guesses
from pyomo_mom.search.root import solve_root
from pyomo_mom.search.state import State
from pyomo_mom.search.tightening import tighten
from pyomo_mom.search.tree import Tree

FIRST_GUESSES = 0.01
"""Seconds of local solves before the first relaxation, past the first such solve."""

FIRST_PROBING = 0.05

CHEAP = 0.2
"""Relaxations of up to these seconds come before any split: they can list all the optimizers."""

AFTER_CLOSING = 5.0
"""If intervals alone close the gap, a relaxation of up to these seconds still looks for other
optimizers."""

TABLE_SECONDS = 3.0
"""Tables up to this cost come first. They are exact, and nothing else is sure to be."""

GAIN = 0.05
"""The share of the gap that a stronger relaxation must close to count as better."""

TRIAL = 3.0
"""A tree gets this many times a stronger relaxation's work before it is compared with it."""


class Strategy:
    def __init__(self, state: State, listing: bool = True) -> None:
        self.state, self.listing = state, listing
        self._roots: list[tuple[str, Attempt]] = []
        self._tree: Tree | None = None
        self._patience = 1.0

    def run(self) -> Stop:
        state = self.state
        state.narrow()
        state.try_starts(guesses(state), near=False, work=FIRST_GUESSES)
        state.narrow(FIRST_PROBING)
        if state.safe_bound >= state.ceiling:
            return Stop.PROVED
        stop = self._close()
        if state.closed and self.listing:
            list_optimizers(state)
        return stop

    def _close(self) -> Stop:
        state = self.state
        with state.clock.stage("sparsity"):
            ladder = Ladder(state, state.scaled())
        tables, whole = self._tables(), True
        while not state.closed or not (state.attempts or state.tabulated):
            with state.clock.stage("sparsity"):
                rung = ladder.next()
            seconds = rung.cost.seconds if rung else math.inf
            late = seconds > state.clock.remaining * (
                0.6 if self._roots and state.settings.branch else 2
            )
            if state.closed and (late or seconds > AFTER_CLOSING):
                break
            if tables and tables.cost.seconds <= max(TABLE_SECONDS, 10 * seconds):
                self._solve_tables(tables)
                tables = None
                continue
            if self._roots and seconds > CHEAP:
                if (
                    whole
                    and (parts := components(state.problem))
                    and state.settings.cliques is None
                ):
                    return self._solve_apart(parts)
                whole = False
                self._split(math.inf if late else self._patience * seconds)
            if state.closed and state.attempts:
                break
            if rung is None or late:
                if not self._roots or not state.incumbents.found:
                    state.try_starts(
                        guesses(state), near=False, work=min(1.0, state.clock.remaining)
                    )
                return Stop.TIME if rung else Stop.MEMORY if ladder.too_large else Stop.STALLED
            if seconds <= 2 * state.clock.remaining:
                self._climb(ladder, rung)
        return Stop.PROVED

    def _climb(self, ladder: Ladder, rung: Rung) -> None:
        state, before = self.state, self.state.bound
        state.say(
            f"Next: {rung.name}, the strongest within reach, at about {rung.cost.seconds:.2g} s"
        )
        attempt, atoms = solve_root(state, rung.name, recipe.replan(rung.plan, state.scaled()))
        gained = self._beats(attempt.bound, before)
        ladder.passed(rung, gained)
        if gained or not self._roots:
            self._roots.append((rung.name, attempt))
        elif self._tree:
            self._patience *= 3
        if not state.closed:
            if attempt.has_moments:
                state.domains = tighten(attempt, state.domains, state.ceiling) or state.domains
            state.narrow(0.2 * attempt.work)
            if gained and atoms and len(atoms.flat) == len(rung.plan.cliques):
                ladder.raise_where(rung, ~atoms.flat)

    def _beats(self, bound: float, other: float) -> bool:
        value = self.state.incumbents.value
        gap = min(value - other, max(1.0, abs(other), abs(bound)))
        return bound > other + (GAIN * gap if math.isfinite(other) else 0.0)

    def _split(self, work: float) -> None:
        """Grow a tree until it has had the given work, on the relaxation that pays best."""
        state = self.state
        while state.settings.branch and not state.closed:
            tree = self._tree = self._tree or self._plant(*self._roots[0])
            rivals = [
                (TRIAL * root.work, name, root)
                for name, root in self._roots[self._roots.index((tree.name, tree.root)) + 1 :]
                if self._beats(root.bound, tree.bound)
            ]
            due = [rival for rival in rivals if tree.exhausted or rival[0] <= tree.tally.work]
            if due:
                self._tree = self._plant(*due[0][1:])
            elif tree.exhausted or tree.tally.work >= work:
                return
            else:
                tree.grow(min([work, *(rival[0] for rival in rivals)]) - tree.tally.work)

    def _plant(self, name: str, root: Attempt) -> Tree:
        self.state.say(f"Next: splitting the domain at {name}, which gains the most for its cost")
        gains = self._tree.explorer.gains if self._tree else Gains.none(self.state.problem.n)
        return Tree(self.state, name, root, gains)

    def _solve_apart(self, parts: list[Component]) -> Stop:
        """Each part gets a share of the gap and of the time that is left."""
        state, settings, started = self.state, self.state.settings, self.state.clock.elapsed
        state.say(f"Next: {len(parts):,} independent parts, each by itself")
        best = state.incumbents.best
        point = state.domains.nearest(np.zeros(state.problem.n)) if best is None else best.copy()
        size = min(abs(state.bound), abs(state.incumbents.value))
        gap = settings.allowed_gap(size if state.bound * state.incumbents.value > 0 else 0.0)
        own = replace(
            settings,
            abs_gap=0.9 * gap / len(parts),
            rel_gap=0.0,
            max_solutions=1,
            log=None,
            refine=None,
        )
        total, stop = float(state.problem.objective.constant_terms[0]), Stop.STALLED
        try:
            for k, part in enumerate(parts):
                clock = Clock(state.clock.remaining / math.sqrt(len(parts) - k))
                inner = State(part.statement, presolve(part.statement), own, clock)
                start = None if best is None else best[part.variables]
                ended = inner.guarded(start, Strategy(inner, listing=False).run)
                stop = stop if inner.closed else ended
                if inner.incumbents.found:
                    point[part.variables] = inner.incumbents.found[0].point
                if inner.safe_bound == math.inf or ended is Stop.INTERRUPTED:
                    total = math.inf if inner.safe_bound == math.inf else -math.inf
                    break
                total += min(inner.safe_bound, inner.incumbents.value)
            state.prove(total)
        finally:
            state.incumbents.offer(point, True)
        state.record(f"{len(parts):,} independent parts", total, started)
        return stop

    def _tables(self) -> Tables | None:
        state, settings = self.state, self.state.settings
        asked = settings.cliques is not None or settings.sparsity != "auto"
        if asked or not all_finite(state.problem, state.domains):
            return None
        with state.clock.stage("sparsity"):
            tables = Tables(state.problem, state.domains)
        fits = tables.cost.memory <= settings.memory_limit
        return tables if fits and tables.cost.seconds < state.clock.remaining else None

    def _solve_tables(self, tables: Tables) -> None:
        state, started = self.state, self.state.clock.elapsed
        state.say(
            f"Next: exact tables over up to {tables.width} variables, at about {tables.cost.seconds:.2g} s"
        )
        with state.clock.stage("tables"):
            found = tables.solve(state.settings.max_solutions, state.clock)
            state.prove(found.bound)
            kept = [state.incumbents.offer(point, True) for point in found.points]
        decided = len(tables.variables) == (~tables.domains.fixed).sum()
        state.complete = found.complete and all(kept) and decided
        state.tabulated = True
        state.record("tables", found.bound, started)
