"""Work on some nodes for a while. This is the unit of work, here or on an executor's worker."""

import math
from dataclasses import dataclass, replace

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import OutOfTime
from pyomo_mom.presolve.big_m import tighten_coefficients
from pyomo_mom.presolve.debug_solution import check_node
from pyomo_mom.presolve.scaling import Frame, scale
from pyomo_mom.relaxation.plans import Plan, replan
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.relaxation.solve import SolvedRelaxation, solve_relaxation
from pyomo_mom.relaxation.variable_elimination import VariableElimination, all_finite
from pyomo_mom.sdp.problem import SdpStatus
from pyomo_mom.search.state import State
from pyomo_mom.search.tree.branching import Pseudocosts, branch
from pyomo_mom.search.tree.nodes import Node, Queue
from pyomo_mom.search.tree.range_reduction import tighten
from pyomo_mom.search.tree.violations import find_violations

PROBING_SHARE = 0.5
"""Probing at a node may take this share of the work of its relaxation."""

TABLE_WORK = 10.0
"""A node is solved exactly by tables if they cost no more than this many relaxations."""

BLIND_DEPTH = 60
"""A node this deep that still has no finite bound is given up."""

LEAST_WORK = 3e-4


@dataclass
class TreeStatistics:
    """`stuck` is the least bound of the nodes that could be neither pruned nor split."""

    nodes: int = 0
    work: float = 0.0
    stuck: float = math.inf


class NodeProcessor:
    """Best bound first, with dives towards points."""

    def __init__(self, state: State, plan: Plan, gains: Pseudocosts) -> None:
        self.state, self.plan, self.gains = state, plan, gains
        self._settings = replace(state.settings, log=None)
        self._node_work = plan.cost.seconds

    def explore(self, queue: Queue, work: float, statistics: TreeStatistics) -> None:
        """Visit nodes until the work is done. However this ends, no open node is lost."""
        state, limit = self.state, statistics.work + work
        diving: list[Node] = []
        try:
            while diving or (queue.bound < state.cutoff and statistics.work < limit):
                state.clock.check()
                diving = diving or [queue.pop()]
                children = self._visit(diving[0], statistics)
                check_node(
                    state.statement,
                    state.reduction,
                    diving[0],
                    children,
                    min(state.cutoff, statistics.stuck),
                )
                queue.extend(children[1:])
                diving = children[:1]
                if diving and not self._dives_on(diving[0], queue, statistics.work - limit < work):
                    queue.extend(diving)
                    diving = []
        finally:
            queue.extend(diving)

    def _dives_on(self, child: Node, queue: Queue, has_work: bool) -> bool:
        cutoff, best = self.state.cutoff, min(queue.bound, child.bound)
        return has_work and (cutoff == math.inf or child.bound <= best + 0.3 * (cutoff - best))

    def _visit(self, node: Node, statistics: TreeStatistics) -> list[Node]:
        """The children that replace the node. There are none if it holds no better point."""
        state = self.state
        if node.bound >= state.cutoff:
            return []
        statistics.nodes += 1
        statistics.work += LEAST_WORK
        box = replace(state.domains, lower=node.lower, upper=node.upper)
        with state.clock.stage("presolve"):
            domains = state.propagator.tighten(box, state.cutoff)
            if domains:
                before = state.prober.work
                domains = state.prober.probe(domains, state.cutoff, PROBING_SHARE * self._node_work)
                statistics.work += state.prober.work - before
            floor = state.propagator.objective_floor(domains) if domains else math.inf
        bound, attempt = max(node.bound, floor), None
        if domains and bound < state.cutoff:
            if (exact := self._by_tables(domains, statistics)) is not None:
                bound = max(bound, exact)
            else:
                attempt = self._relax(domains, statistics)
                bound = max(bound, attempt.bound) if attempt.proof.safe else bound
        if node.split and math.isfinite(node.bound):
            gap = min(state.cutoff - node.bound, max(1.0, abs(node.bound)))
            self.gains.learn(node.split, min((bound - node.bound) / gap, 1.0) if gap > 0 else 1.0)
        if attempt and not attempt.has_moments:
            attempt = None
        conflicts = find_violations(attempt) if attempt and bound < state.cutoff else None
        if conflicts:
            self._seek_point(conflicts.point, statistics)
        if domains is None or bound >= state.cutoff:
            return []

        with state.clock.stage("branch"):
            smaller = tighten(attempt, domains, state.cutoff) if attempt else domains
            if smaller is None:
                return []
            node = replace(node, bound=bound, lower=smaller.lower, upper=smaller.upper, split=None)
            blind = bound == -math.inf and node.depth >= BLIND_DEPTH
            children = (
                []
                if blind
                else branch(state.problem, node, smaller, attempt, conflicts, self.gains)
            )
        if children:
            return children
        if (smaller.fixed & ~domains.fixed).any():
            return [node]
        if attempt:
            state.try_start(attempt.mean)
        statistics.stuck = min(statistics.stuck, bound)
        return []

    def _by_tables(self, domains: Domains, statistics: TreeStatistics) -> float | None:
        state = self.state
        if not all_finite(state.problem, domains):
            return None
        with state.clock.stage("tables"):
            tables = VariableElimination(state.problem, domains)
            small = tables.cost.seconds <= TABLE_WORK * self._node_work or not len(tables.variables)
            if not small or tables.cost.memory > state.settings.memory_limit:
                return None
            found = tables.solve(1, state.clock)
        statistics.work += tables.cost.seconds
        for point in found.points:
            state.incumbents.offer(point, True)
        return found.bound

    def _relax(self, domains: Domains, statistics: TreeStatistics) -> SolvedRelaxation:
        state = self.state
        with state.clock.stage("build"):
            scaled = tighten_coefficients(scale(state.problem, domains, Frame.of(domains)))
            plan = replan(self.plan, scaled)
            built = prune(plan.build())
        with state.clock.stage("sdp"):
            known = state.cutoff < math.inf
            tolerance = (
                state.tolerance(plan.scaled.scale) if known else tolerances.SDP_STALLED_ACCURACY
            )
            attempt = solve_relaxation(
                plan, built, self._settings, state.clock, tolerance, state.cutoff
            )
        if attempt.solution.status is SdpStatus.INTERRUPTED:
            raise KeyboardInterrupt
        if attempt.solution.status is SdpStatus.OUT_OF_TIME:
            raise OutOfTime
        statistics.work += attempt.work
        self._node_work += 0.1 * (attempt.work - self._node_work)
        state.work += attempt.work
        return state.weighed(attempt)

    def _seek_point(self, mean: Floats, statistics: TreeStatistics) -> None:
        """Polish the mean if there is credit for it, or if it is all but a better point already."""
        state = self.state
        with state.clock.stage("polish"):
            point = state.statement.nearest(state.reduction.back(state.domains.nearest(mean)))
            value, violation = state.statement.judge(point)
            whole = abs(state.domains.nearest(mean) - mean).max() <= tolerances.FRACTIONAL
        promising = whole and value < state.cutoff and violation <= tolerances.NEARLY_FEASIBLE
        if state.spare > (-0.2 * state.work - 0.5 if promising else 0.0):
            before = state.polisher.work
            state.try_start(mean)
            statistics.work += state.polisher.work - before
        elif promising and violation <= tolerances.INFEASIBILITY_MARGIN:
            state.incumbents.offer(mean, False)
