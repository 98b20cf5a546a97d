"""Branch and bound over one relaxation: its open nodes, and the bound that they leave."""

import math

from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search.parallel.coordinator import Coordinator
from pyomo_mom.search.state import State
from pyomo_mom.search.tree.branching import Pseudocosts
from pyomo_mom.search.tree.nodes import Node, Queue
from pyomo_mom.search.tree.processor import NodeProcessor, TreeStatistics

SLICE = 0.25
"""Seconds of work between reports, and in one task for an executor."""


class Tree:
    """`root` is the relaxation of the whole domain whose plan every node follows."""

    def __init__(self, state: State, name: str, root: SolvedRelaxation, gains: Pseudocosts) -> None:
        self.state, self.name, self.root = state, name, root
        self.explorer = NodeProcessor(state, root.plan, gains)
        bound = root.bound if root.proof.safe else -math.inf
        self.queue = Queue([Node(bound, state.domains.lower, state.domains.upper)])
        self.statistics = TreeStatistics()
        executor = state.settings.executor
        self._workers = executor and Coordinator(executor, self.explorer)
        self._reported = 0, state.clock.elapsed

    @property
    def bound(self) -> float:
        """What was cut away holds no point below the cutoff."""
        return min(self.queue.bound, self.statistics.stuck, self.state.cutoff)

    @property
    def exhausted(self) -> bool:
        """Whether more work could not raise the bound."""
        return self.queue.bound >= self.state.cutoff or self.statistics.stuck == -math.inf

    def grow(self, work: float) -> None:
        state, limit = self.state, self.statistics.work + work
        try:
            while self.statistics.work < limit and not (self.exhausted or state.closed):
                amount = min(SLICE, limit - self.statistics.work)
                if self._workers and self._workers.can_share(self.queue):
                    self._workers.explore(self.queue, amount, self.statistics)
                else:
                    self.explorer.explore(self.queue, amount, self.statistics)
                state.prove(self.bound)
                if state.settings.progress:
                    counts = f"{self.statistics.nodes:,} nodes, {len(self.queue):,} open"
                    state.settings.progress(f"{counts}: {state.figures()}")
                if self.statistics.nodes > 2 * self._reported[0] + 100:
                    self._report()
        finally:
            state.prove(self.bound)
            self._report()

    def _report(self) -> None:
        nodes, started = self._reported
        if self.statistics.nodes > nodes:
            name = f"splitting at {self.name}"
            self.state.record(name, self.bound, started, self.root, self.statistics.nodes - nodes)
        self._reported = self.statistics.nodes, self.state.clock.elapsed
