"""What to try next: a stronger relaxation, a table, or stop."""

import math

from pyomo_mom.presolve.scaling import Frame, Scaled, scale
from pyomo_mom.relaxation import recipe
from pyomo_mom.relaxation.tables import Tables, all_finite
from pyomo_mom.search.attempt import Attempt
from pyomo_mom.search.ladder import Ladder, Rung
from pyomo_mom.search.outcome import Stop
from pyomo_mom.search.points import guesses
from pyomo_mom.search.root import solve_root
from pyomo_mom.search.state import State

FIRST_GUESSES = 0.01
"""Seconds of local solves before the first relaxation, after the first such solve."""

LISTING_SECONDS = 0.25
"""Once the gap is closed, the most that one more relaxation may cost to list the optimizers."""

IDLE_ORDERS = 3
"""Raises of the order in a row that gain nothing, after which the hierarchy is given up."""


class Strategy:
    def __init__(self, state: State) -> None:
        self.state = state
        self._scaled: Scaled | None = None

    def run(self) -> Stop:
        state = self.state
        state.narrow()
        state.try_starts(guesses(state), near=False, work=FIRST_GUESSES)
        state.narrow()
        if state.safe_bound >= state.ceiling:
            return Stop.PROVED
        with state.clock.stage("sparsity"):
            ladder = Ladder(state, self.scaled())
        tables = self._tables()
        idle, order, rung = 0, 0, None
        while not (state.closed and state.attempts):
            with state.clock.stage("sparsity"):
                rung = ladder.next()
            if tables and tables.cost.seconds <= max(
                1.0, 20 * rung.cost.seconds if rung else math.inf
            ):
                return self._solve_tables(tables)
            if rung is None:
                return Stop.MEMORY if ladder.too_large else Stop.STALLED
            if rung.cost.seconds > 3 * state.clock.remaining:
                return Stop.TIME
            before = state.bound
            self._climb(ladder, rung)
            gained = state.bound > before + 0.01 * state.incumbents.gap
            idle, order = 0 if gained else idle + (rung.order > order), max(order, rung.order)
            if idle >= IDLE_ORDERS and not state.closed:
                return Stop.STALLED
        self._list_optimizers()
        return Stop.PROVED

    def scaled(self, zoom: bool = False) -> Scaled:
        """The problem over the current domains."""
        state = self.state
        if zoom or self._scaled is None or self._scaled.domains is not state.domains:
            wide = ~state.problem.domains.bounded | zoom
            with state.clock.stage("presolve"):
                frame = Frame.of(state.domains, state.incumbents.best, wide)
                self._scaled = scale(state.problem, state.domains, frame)
        return self._scaled

    def _climb(self, ladder: Ladder, rung: Rung) -> Attempt:
        state = self.state
        ladder.take(rung)
        state.say(f"Next: {rung.name}, estimated at {rung.cost.seconds:.2g} s")
        attempt, atoms = solve_root(state, rung.name, recipe.replan(rung.plan, self.scaled()))
        if not state.closed:
            state.narrow()
            if atoms and len(atoms.flat) == len(rung.plan.cliques):
                ladder.raise_where(rung, ~atoms.flat)
        return attempt

    def _tables(self) -> Tables | None:
        state, settings = self.state, self.state.settings
        if settings.cliques is not None or not all_finite(state.problem, state.domains):
            return None
        with state.clock.stage("sparsity"):
            tables = Tables(state.problem, state.domains)
        fits = tables.cost.memory <= settings.memory_limit
        return tables if fits and tables.cost.seconds < state.clock.remaining else None

    def _solve_tables(self, tables: Tables) -> Stop:
        state, started = self.state, self.state.clock.elapsed
        state.say(
            f"Next: tables over up to {tables.width} variables, estimated at {tables.cost.seconds:.2g} s"
        )
        with state.clock.stage("tables"):
            found = tables.solve(state.settings.max_solutions, state.clock)
            state.prove(found.bound)
            kept = [state.incumbents.offer(point, True) for point in found.points]
        state.complete = (
            found.complete and all(kept) and len(tables.variables) == (~tables.domains.fixed).sum()
        )
        state.record("tables", found.bound, started)
        return Stop.STALLED

    def _list_optimizers(self) -> None:
        """Go on to the ranks that show all the optimizers, as long as that is cheap."""
        state = self.state
        if not state.incumbents.found or state.unbounded or state.settings.max_solutions == 1:
            return
        last = state.attempts[-1].plan
        order = int(last.orders.max(initial=1))
        for extra in range(3):
            if state.complete or len(state.incumbents.found) == state.settings.max_solutions:
                return
            state.narrow()
            scaled = self.scaled(zoom=True)
            cliques = (
                last.cliques
                if state.settings.sparsity != "auto" or state.settings.cliques
                else recipe.correlative_cliques(scaled)
            )
            plan = recipe.plan(
                scaled, cliques, order + extra, (recipe.use_sign_symmetry,), everywhere=True
            )
            if plan.cost.seconds > min(LISTING_SECONDS, state.clock.remaining):
                return
            solve_root(state, f"order {order + extra}, to list the optimizers", plan, pruned=False)
