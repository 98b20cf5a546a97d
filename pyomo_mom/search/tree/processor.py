"""Processing nodes: propagate, relax, seek a point, reduce ranges, branch. Workers run this too."""

import math
from dataclasses import dataclass, replace

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.presolve.debug_solution import check_node
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, When
from pyomo_mom.search.heuristics.registry import run_heuristics
from pyomo_mom.search.state import State
from pyomo_mom.search.tree.branching import Pseudocosts, branch
from pyomo_mom.search.tree.nodes import Node, Queue, WarmStart
from pyomo_mom.search.tree.range_reduction import tighten
from pyomo_mom.search.tree.relaxations.protocol import NodeContext, NodeResult
from pyomo_mom.search.tree.relaxations.registry import NODE_RELAXATIONS
from pyomo_mom.search.tree.violations import find_violations


@dataclass
class TreeStatistics:
    """`stuck` is the least bound of the nodes that could be neither pruned nor split."""

    nodes: int = 0
    work: float = 0.0
    stuck: float = math.inf


class NodeProcessor:
    """Selects nodes by best bound, with dives in search of points."""

    def __init__(self, state: State, plan: Plan, pseudocosts: Pseudocosts) -> None:
        self.state, self.plan, self.pseudocosts = state, plan, pseudocosts
        self._context = NodeContext(state, plan, plan.cost.seconds)
        self._relaxations = [make(self._context) for make in NODE_RELAXATIONS]

    def process(self, queue: Queue, work: float, statistics: TreeStatistics) -> None:
        """Visit nodes until the work is done. However this ends, no open node is lost."""
        state, limit = self.state, statistics.work + work
        diving: list[Node] = []
        try:
            while diving or (queue.bound < state.bounds.cutoff and statistics.work < limit):
                state.clock.check()
                diving = diving or [queue.pop()]
                children = self._visit(diving[0], statistics)
                cutoff = min(state.bounds.cutoff, statistics.stuck)
                check_node(state.statement, state.reduction, diving[0], children, cutoff)
                queue.extend(children[1:])
                diving = children[:1]
                if diving and not self._dives_on(diving[0], queue, statistics.work - limit < work):
                    queue.extend(diving)
                    diving = []
        finally:
            queue.extend(diving)

    def _dives_on(self, child: Node, queue: Queue, has_work: bool) -> bool:
        cutoff, best = self.state.bounds.cutoff, min(queue.bound, child.bound)
        near = cutoff == math.inf or child.bound <= best + tuning.DIVING_GAP * (cutoff - best)
        return has_work and near

    def _visit(self, node: Node, statistics: TreeStatistics) -> list[Node]:
        """Process one node, and return the children that replace it: none if it is pruned."""
        state, bounds, store = self.state, self.state.bounds, self.state.store
        if node.bound >= bounds.cutoff:
            return []
        statistics.nodes += 1
        statistics.work += tuning.NODE_OVERHEAD
        box = replace(store.domains, lower=node.lower, upper=node.upper)
        with state.clock.stage("presolve"):
            if domains := store.propagator.tighten(box, bounds.cutoff):
                before, work = store.prober.work, tuning.NODE_PROBING * self._context.mean_work
                domains = store.prober.probe(domains, bounds.cutoff, work)
                statistics.work += store.prober.work - before
            floor = store.propagator.objective_floor(domains) if domains else math.inf
        bound, solved, warm = max(node.bound, floor), None, node.warm
        if domains and bound < bounds.cutoff:
            result = self._relax(domains, warm)
            bound, solved, warm = max(bound, result.bound), result.solved, result.warm
            statistics.work += result.work
        if node.split and math.isfinite(node.bound):
            gap = min(bounds.cutoff - node.bound, max(1.0, abs(node.bound)))
            gain = min((bound - node.bound) / gap, 1.0) if gap > 0 else 1.0
            self.pseudocosts.learn(node.split, gain)
        if violations := find_violations(solved) if solved and bound < bounds.cutoff else None:
            before = state.polisher.work
            run_heuristics(state, Call(When.NODE_SOLVED, points=(violations.point,), solved=solved))
            statistics.work += state.polisher.work - before
        if domains is None or bound >= bounds.cutoff:
            return []

        with state.clock.stage("branch"):
            smaller = tighten(solved, domains, bounds.cutoff) if solved else domains
            if smaller is None:
                return []
            node = Node(bound, smaller.lower, smaller.upper, node.depth, warm=warm)
            if bound > -math.inf or node.depth < tuning.DEEPEST_UNBOUNDED:
                pair = branch(state.problem, node, smaller, solved, violations, self.pseudocosts)
                if pair:
                    return pair
        if (smaller.fixed & ~domains.fixed).any():
            return [node]
        if solved:
            state.try_start(solved.mean, source="node mean")
        statistics.stuck = min(statistics.stuck, bound)
        return []

    def _relax(self, domains: Domains, warm: WarmStart | None) -> NodeResult:
        """Solve the first relaxation that accepts the node. It succeeds if it prunes the node."""
        state = self.state
        for relaxation in self._relaxations:
            if result := relaxation.solve(domains, state.bounds.cutoff, warm):
                for point in result.points:
                    state.incumbents.offer(point, True)
                pruned = result.bound >= state.bounds.cutoff
                state.reporter.count("node relaxation", relaxation.name, result.work, pruned)
                return result
        return NodeResult(-math.inf, 0.0)
