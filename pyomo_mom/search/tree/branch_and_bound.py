"""Branch and bound over a ladder of relaxations: the open nodes, and the bound that they leave."""

import math
from collections.abc import Callable
from dataclasses import replace

from pyomo_mom.presolve.symmetry.mirror import upper_half
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.registry import run_between_nodes
from pyomo_mom.search.parallel.coordinator import Coordinator
from pyomo_mom.search.state import State
from pyomo_mom.search.tree.branching import Pseudocosts
from pyomo_mom.search.tree.ladder import Ladder, Rung
from pyomo_mom.search.tree.nodes import Node, Queue
from pyomo_mom.search.tree.processor import NodeProcessor, TreeStatistics


class Tree:
    """Begins with the plan of `root`, a relaxation of the whole domain. The `ladder` has others."""

    def __init__(
        self, state: State, name: str, root: SolvedRelaxation, pseudocosts: Pseudocosts
    ) -> None:
        self.state, self.root, self.ladder = state, root, Ladder(state, name, root)
        self._follow(self.ladder.current, pseudocosts)
        bound = root.bound if root.proof.safe else -math.inf
        self.queue = Queue([self._first_node(bound)])
        self.statistics = TreeStatistics()
        self._reported = 0, state.clock.elapsed

    def _first_node(self, bound: float) -> Node:
        state = self.state
        mirror = state.settings.presolve and not len(state.problem.rows)
        gap = state.settings.allowed_gap(state.incumbents.value if state.incumbents.found else 0.0)
        box = upper_half(state.store.scaled(), gap) if mirror else state.domains
        return Node(bound, box.lower, box.upper)

    def _follow(self, rung: Rung, pseudocosts: Pseudocosts) -> None:
        self._rung, self.processor = rung, NodeProcessor(rung.bounder, pseudocosts)
        executor = self.state.settings.executor
        self._workers = executor and Coordinator(executor, self.processor)

    @property
    def bound(self) -> float:
        """Return the least bound of the open nodes. Pruned nodes hold no point below the cutoff."""
        return min(self.queue.bound, self.statistics.stuck, self.state.bounds.cutoff)

    @property
    def exhausted(self) -> bool:
        """Tell whether more work could not raise the bound."""
        return self.queue.bound >= self.state.bounds.cutoff or self.statistics.stuck == -math.inf

    @property
    def _activity(self) -> str:
        return f"branching: {self.statistics.nodes:,} nodes, {len(self.queue):,} open"

    def run(self, work: float, pause: Callable[[], bool] = bool) -> None:
        """Process nodes for this much work or until `pause`, and pass their bound on."""
        state, limit, settled = self.state, self.statistics.work + work, self.bound
        try:
            while self.statistics.work < limit and not (self.exhausted or state.closed or pause()):
                done = self.statistics.work
                amount = min(tuning.SLICE, tuning.FIRST_SLICE + done / 4, limit - done)
                runner = self._workers if self._workers and len(self.queue) > 1 else self.processor
                state.reporter.begin(self._activity)
                runner.process(self.queue, amount, self.statistics)
                state.bounds.update(settled := self.bound)
                state.reporter.show(self._activity, often=True)
                run_between_nodes(state)
                self._hold_duel()
                if self.statistics.nodes > 2 * self._reported[0] + tuning.REPORTED_NODES:
                    self._report()
        except (KeyboardInterrupt, MemoryError):  # These can strike while nodes are in no queue.
            self.statistics.stuck = min(self.statistics.stuck, settled)
            raise
        finally:
            state.bounds.update(self.bound)
            self._report()

    def _hold_duel(self) -> None:
        """Let another relaxation try the best nodes, if one is due, and change to it if it wins."""
        state, ladder, statistics = self.state, self.ladder, self.statistics
        if self.exhausted or state.closed or self.bound == -math.inf:
            return
        if not (due := ladder.challenger(statistics.work, statistics.pace)):
            return
        nodes = self.queue.take(due[1], state.bounds.cutoff)
        try:
            nodes, work = ladder.duel(due[0], nodes, statistics.pace)
        finally:
            self.queue.extend(nodes)
        statistics.work += work
        statistics.progress *= min(1.0, tuning.PACE_MEMORY / max(statistics.progress[0], 1.0))
        if (rung := ladder.current) is self._rung:
            return
        self._report()
        state.reporter.say(f"Next: splitting on at {rung.name}, which needs less work in all")
        # Iterates, and the gains of splits, mean something only within one relaxation.
        nodes = [replace(node, split=None, warm=None) for node in self.queue.drain()]
        if rung.root.proof.safe and rung.root.bound > min(node.bound for node in nodes):
            nodes = [self._first_node(rung.root.bound)]
        self.queue.extend(nodes)
        self._follow(rung, self.processor.pseudocosts)

    def _report(self) -> None:
        nodes, started = self._reported
        if self.statistics.nodes > nodes:
            name = f"splitting at {self._rung.name}"
            root, count = self._rung.root, self.statistics.nodes - nodes
            self.state.reporter.record(name, self.bound, started, root, count, self._activity)
        self._reported = self.statistics.nodes, self.state.clock.elapsed
