"""Branch and bound over one relaxation: its open nodes, and the bound that they leave."""

import math
from collections.abc import Callable

from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.registry import run_between_nodes
from pyomo_mom.search.parallel.coordinator import Coordinator
from pyomo_mom.search.state import State
from pyomo_mom.search.tree.branching import Pseudocosts
from pyomo_mom.search.tree.nodes import Node, Queue
from pyomo_mom.search.tree.processor import NodeProcessor, TreeStatistics


class Tree:
    """`root` is the relaxation of the whole domain whose plan every node follows."""

    def __init__(
        self, state: State, name: str, root: SolvedRelaxation, pseudocosts: Pseudocosts
    ) -> None:
        self.state, self.name, self.root = state, name, root
        self.processor = NodeProcessor(state, root.plan, pseudocosts, root.work)
        bound = root.bound if root.proof.safe else -math.inf
        self.queue = Queue([Node(bound, state.domains.lower, state.domains.upper)])
        self.statistics = TreeStatistics()
        executor = state.settings.executor
        self._workers = executor and Coordinator(executor, self.processor)
        self._reported = 0, state.clock.elapsed

    @property
    def bound(self) -> float:
        """Return the least bound of the open nodes. Pruned nodes hold no point below the cutoff."""
        return min(self.queue.bound, self.statistics.stuck, self.state.bounds.cutoff)

    @property
    def exhausted(self) -> bool:
        """Tell whether more work could not raise the bound."""
        return self.queue.bound >= self.state.bounds.cutoff or self.statistics.stuck == -math.inf

    def run(self, work: float, pause: Callable[[], bool] = bool) -> None:
        """Process nodes for this much work or until `pause`, and pass their bound on."""
        state, limit = self.state, self.statistics.work + work
        try:
            while self.statistics.work < limit and not (self.exhausted or state.closed or pause()):
                amount = min(tuning.SLICE, limit - self.statistics.work)
                runner = self._workers if self._workers and len(self.queue) > 1 else self.processor
                runner.process(self.queue, amount, self.statistics)
                state.bounds.update(self.bound)
                run_between_nodes(state)
                if state.settings.progress:
                    counts = f"{self.statistics.nodes:,} nodes, {len(self.queue):,} open"
                    state.settings.progress(f"{counts}: {state.reporter.figures()}")
                if self.statistics.nodes > 2 * self._reported[0] + tuning.REPORTED_NODES:
                    self._report()
        finally:
            state.bounds.update(self.bound)
            self._report()

    def _report(self) -> None:
        nodes, started = self._reported
        if self.statistics.nodes > nodes:
            name = f"splitting at {self.name}"
            self.state.reporter.record(
                name, self.bound, started, self.root, self.statistics.nodes - nodes
            )
        self._reported = self.statistics.nodes, self.state.clock.elapsed
