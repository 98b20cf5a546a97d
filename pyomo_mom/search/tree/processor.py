"""Processing nodes: propagate, relax, seek a point, reduce ranges, branch. Workers run this too.

Nodes go through these steps in batches, so that NumPy's overhead is shared and the threads have
work. The size of a batch depends on estimates alone, and the result not on which thread did what.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.presolve.debug_solution import check_node
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, When
from pyomo_mom.search.heuristics.registry import run_heuristics
from pyomo_mom.search.tree.bounding import Bounder, Visit
from pyomo_mom.search.tree.branching import Branchings, Pseudocosts
from pyomo_mom.search.tree.nodes import Node, Queue


@dataclass
class TreeStatistics:
    """`stuck` is the least bound of the nodes that could be neither pruned nor split.

    `trials` counts the nodes of strong branching. `progress` has the number of splits, and the sum
    of the square roots of the logarithms of the factors by which they shrank the gap.
    """

    nodes: int = 0
    work: float = 0.0
    stuck: float = math.inf
    trials: int = 0
    progress: Floats = field(default_factory=lambda: np.zeros(2))

    @property
    def pace(self) -> float:
        """Estimate the logarithm of the factor by which a level of splitting shrinks the gap.

        It takes both sides of a split to make progress, so this is near their geometric mean.
        """
        count, total = self.progress
        mean = (total + tuning.PACE_WEIGHT * math.sqrt(tuning.PACE_PRIOR)) / (
            count + tuning.PACE_WEIGHT
        )
        return max(float(mean) ** 2, tuning.LEAST_PACE)


class NodeProcessor:
    """Selects nodes by best bound, with dives in search of points."""

    def __init__(self, bounder: Bounder, pseudocosts: Pseudocosts) -> None:
        self.state, self.bounder, self.pseudocosts = bounder.state, bounder, pseudocosts

    def process(self, queue: Queue, work: float, statistics: TreeStatistics) -> None:
        """Visit nodes until the work is done. However this ends, no open node is lost."""
        state, limit = self.state, statistics.work + work
        while queue.bound < state.bounds.cutoff and statistics.work < limit:
            state.clock.check()
            batch = queue.take(self._batch_size(statistics), state.bounds.cutoff)
            families = [[node] for node in batch]
            try:
                families = self._visit(batch, statistics) if batch else []
            finally:
                for children in families:
                    queue.extend(self._stored(child, len(queue)) for child in children[1:])
                for child in (children[0] for children in families if children):
                    diving = self._dives_on(child, queue)
                    queue.add(child if diving else self._stored(child, len(queue)), diving)
            cutoff = min(state.bounds.cutoff, statistics.stuck)
            for node, children in zip(batch, families, strict=True):
                check_node(state.statement, state.reduction, node, children, cutoff)

    def _batch_size(self, statistics: TreeStatistics) -> int:
        """Grow with the tree, so that the first dives get deep, up to what hides the overhead."""
        context, threads = self.bounder.context, self.state.settings.threads
        if not self.bounder.batched:
            return 1
        wanted = threads * (self.bounder.overhead / tuning.BATCH_OVERHEAD / context.mean_work + 1)
        grown = 1 + statistics.nodes // tuning.BATCH_GROWTH
        return int(min(wanted, grown, threads * tuning.LARGEST_BATCH))

    def _stored(self, node: Node, waiting: int) -> Node:
        """Drop a node's iterate, if one for each waiting node would take too much memory."""
        size = getattr(node.warm and node.warm.iterate, "nbytes", 0)
        if node.warm and size * waiting > tuning.WARM_BYTES:
            return replace(node, warm=replace(node.warm, iterate=None))
        return node

    def _dives_on(self, child: Node, queue: Queue) -> bool:
        cutoff, best = self.state.bounds.cutoff, min(queue.bound, child.bound)
        return cutoff == math.inf or child.bound <= best + tuning.DIVING_GAP * (cutoff - best)

    def _visit(self, nodes: list[Node], statistics: TreeStatistics) -> list[list[Node]]:
        """Process nodes, and return the children that replace each: none if it is pruned."""
        visits = self._bound(nodes, statistics)
        statistics.nodes += len(nodes)
        for node, visit in zip(nodes, visits, strict=True):
            if node.split and math.isfinite(node.bound):
                left = max(1 - self._gain(node, visit), tuning.LEAST_GAP_LEFT)
                statistics.progress += 1, math.sqrt(max(-math.log(left), 0.0))
        self._seek_points(visits, statistics)
        cutoff = self.state.bounds.cutoff
        families: list[list[Node]] = [[] for _ in nodes]
        open_ones = [k for k, own in enumerate(visits) if own.domains and own.node.bound < cutoff]
        if not open_ones:
            return families
        visits = [visits[k] for k in open_ones]
        with self.state.clock.stage("branch"):
            bounder, problem = self.bounder, self.state.problem
            margin = tuning.LAZY_MARGIN if bounder.context.plan.lazy else tuning.BRANCHING_MARGIN
            branchings = Branchings(problem, visits, self.pseudocosts, bounder.concave, margin)
            pairs = [branchings.best(k) for k in range(len(visits))]
        self._try_unreliable(branchings, pairs, statistics)
        for k, visit, pair in zip(open_ones, visits, pairs, strict=True):
            families[k] = self._children(visit, pair, statistics)
        return families

    def _bound(self, nodes: list[Node], statistics: TreeStatistics) -> list[Visit]:
        """Bound the nodes, and learn what their splits have gained."""
        visits, work = self.bounder.bound(nodes)
        statistics.work += work
        for node, visit in zip(nodes, visits, strict=True):
            if node.split and math.isfinite(node.bound):
                self.pseudocosts.learn(node.split, self._gain(node, visit))
        return visits

    def _gain(self, node: Node, visit: Visit) -> float:
        gap = min(self.state.bounds.cutoff - node.bound, max(1.0, abs(node.bound)))
        return min((visit.node.bound - node.bound) / gap, 1.0) if gap > 0 and visit.domains else 1.0

    def _seek_points(self, visits: list[Visit], statistics: TreeStatistics) -> None:
        """Call the heuristics on the mean that is nearest to a point, and on more if they may."""
        state, before = self.state, self.state.polisher.work
        read = [(visit, visit.reading.violations) for visit in visits if visit.reading]
        read.sort(key=lambda pair: pair[1].nonlinear.sum() + pair[1].discrete.sum())
        for rank, (visit, violations) in enumerate(read):
            if rank and state.budget.spare <= 0:
                break
            if visit.node.bound < state.bounds.cutoff:
                call = Call(When.NODE_SOLVED, points=(violations.point,), solved=visit.solved)
                run_heuristics(state, call)
        statistics.work += state.polisher.work - before

    def _try_unreliable(
        self, branchings: Branchings, pairs: list[list[Node]], statistics: TreeStatistics
    ) -> None:
        """Branch strongly where pseudocosts are not yet reliable: bound several pairs, keep one.

        See Achterberg, Koch and Martin, "Branching rules revisited".
        """
        spare = tuning.TRIAL_SHARE * statistics.nodes + tuning.FIRST_TRIALS - statistics.trials
        if not self.bounder.batched or spare < 2 * tuning.TRIAL_VARIABLES:
            return
        trials: list[tuple[int, list[Node]]] = []
        for k, pair in enumerate(pairs):
            if pair and math.isfinite(pair[0].bound) and 2 * len(trials) < spare:
                trials += [(k, branchings.split(k, i)) for i in branchings.unreliable(k)]
        if not trials:
            return
        statistics.trials += 2 * len(trials)
        visits = self._bound([child for _, pair in trials for child in pair], statistics)
        best: dict[int, float] = {}
        for j, (k, pair) in enumerate(trials):
            own = visits[2 * j : 2 * j + 2]
            gains = np.maximum(list(map(self._gain, pair, own)), tuning.LEAST_CONTINUOUS_GAIN)
            if gains.prod() > best.get(k, 0.0):
                best[k] = gains.prod()
                left = [visit.node for visit in own if visit.domains]
                pairs[k] = left or [replace(pair[0], bound=math.inf)]

    def _children(self, visit: Visit, pair: list[Node], statistics: TreeStatistics) -> list[Node]:
        """Choose what replaces a node: its pair of children, itself, or else nothing."""
        node = visit.node
        if pair and (node.bound > -math.inf or node.depth < tuning.DEEPEST_UNBOUNDED):
            return pair
        if visit.fixed_more:
            return [node]
        if visit.reading:
            state, mean = self.state, visit.reading.mean
            state.try_start(mean, source="node mean")
            for share in tuning.RETREATS:
                if (best := state.incumbents.best) is not None and node.bound < state.bounds.cutoff:
                    state.try_start(mean + share * (best - mean), source="node mean")
        statistics.stuck = min(statistics.stuck, node.bound)
        return []
