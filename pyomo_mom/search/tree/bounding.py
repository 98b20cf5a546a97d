"""Bounding a batch of nodes: propagation, probing, a relaxation, and range reduction."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.presolve.boxes import Boxes
from pyomo_mom.presolve.stationarity import Stationarity, concave
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.state import State
from pyomo_mom.search.tree.nodes import Node, WarmStart
from pyomo_mom.search.tree.range_reduction import tighten
from pyomo_mom.search.tree.relaxations.protocol import (
    BatchRelaxation,
    NodeContext,
    NodeResult,
    Reading,
)
from pyomo_mom.search.tree.relaxations.registry import NODE_RELAXATIONS
from pyomo_mom.search.tree.violations import find_violations


class Visit(NamedTuple):
    """A node with its new bound and box. It has no `domains` if it is pruned.

    `fixed_more` says that range reduction has fixed a variable since the relaxation was solved.
    """

    node: Node
    domains: Domains | None = None
    reading: Reading | None = None
    solved: SolvedRelaxation | None = None
    fixed_more: bool = False


class Bounder:
    """`batched` says whether the last nodes went to a relaxation that takes many at once.

    The minimum over any box has the `concave` variables at its ends.
    """

    def __init__(self, state: State, plan: Plan, work: float) -> None:
        self.state, self.context, self.batched = state, NodeContext(state, plan, work), False
        self._relaxations = [make(self.context) for make in NODE_RELAXATIONS]
        problem, presolve = state.problem, state.settings.presolve
        self._stationarity = Stationarity(problem) if presolve else None
        self.concave = concave(problem, problem.domains) & presolve
        kinds = len(state.problem.functions.groups)
        self.overhead = tuning.BATCH_WORK + tuning.FUNCTION_WORK * kinds

    def bound(self, nodes: list[Node]) -> tuple[list[Visit], float]:
        """Return what becomes of each node, and the work that it all took."""
        state, store = self.state, self.state.store
        boxes, before = self._propagate(nodes), store.prober.work
        with state.clock.stage("presolve"):
            seconds, threads = tuning.NODE_PROBING * self.context.mean_work, state.settings.threads
            boxes = store.prober.probe_all(boxes, state.bounds.cutoff, seconds, threads)
        alive = (~boxes.empty).nonzero()[0].tolist()
        results = self._relax(boxes.take(alive), [nodes[k].warm for k in alive])
        work = self.overhead + tuning.NODE_OVERHEAD * len(nodes) + store.prober.work - before
        visits = [Visit(Node(math.inf, node.lower, node.upper)) for node in nodes]
        with state.clock.stage("branch"):
            for k, result in zip(alive, results, strict=True):
                visits[k] = self._conclude(nodes[k], boxes[k], result)
        return visits, work + sum(result.work for result in results)

    def measure(self, nodes: list[Node]) -> tuple[list[float], float]:
        """Return the relaxation's own bounds, solved closely from cold starts, and their work."""
        boxes, bounds = self._propagate(nodes), [math.inf] * len(nodes)
        alive = (~boxes.empty).nonzero()[0].tolist()
        warm = [(own := nodes[k].warm) and WarmStart(mean=own.mean) for k in alive]
        self.context.accuracy = tuning.DUEL_ACCURACY
        try:
            results = self._relax(boxes.take(alive), warm)
        finally:
            self.context.accuracy = tuning.NODE_ACCURACY
        for k, result in zip(alive, results, strict=True):
            bounds[k] = result.bound
        return bounds, sum(result.work for result in results)

    def _propagate(self, nodes: list[Node]) -> Boxes:
        state, whole = self.state, self.state.domains
        lower, upper = np.array([(node.lower, node.upper) for node in nodes]).swapaxes(0, 1)
        boxes = Boxes(whole, np.maximum(lower, whole.lower), np.minimum(upper, whole.upper))
        with state.clock.stage("presolve"):
            boxes = self._stationarity.tighten(boxes) if self._stationarity else boxes
            return state.store.propagator.tighten_all(boxes, state.bounds.cutoff)

    def _relax(self, boxes: Boxes, warm: list[WarmStart | None]) -> list[NodeResult]:
        """Give each node to the first relaxation that accepts it. That succeeds if it prunes."""
        state, left = self.state, list(range(len(boxes)))
        results = [NodeResult(-math.inf, 0.0)] * len(boxes)
        together = total = 0
        for relaxation in self._relaxations:
            if not left:
                break
            cutoff = state.bounds.cutoff
            if isinstance(relaxation, BatchRelaxation):
                found = relaxation.solve_all(boxes.take(left), cutoff, [warm[k] for k in left])
            else:
                found = [relaxation.solve(boxes[k], cutoff, warm[k]) for k in left]
            taken = {k: result for k, result in zip(left, found, strict=True) if result}
            for k, result in taken.items():
                results[k] = result
                for point in result.points:
                    state.incumbents.offer(point, True)
            if taken:
                pruned = sum(result.bound >= state.bounds.cutoff for result in taken.values())
                work = sum(result.work for result in taken.values())
                state.reporter.count("node relaxation", relaxation.name, work, pruned, len(taken))
                together += len(taken) * isinstance(relaxation, BatchRelaxation)
                total += len(taken)
            left = [k for k in left if k not in taken]
        self.batched = 2 * together >= total if total else self.batched
        return results

    def _conclude(self, node: Node, domains: Domains, result: NodeResult) -> Visit:
        """Take the best of the bounds, and reduce the ranges by the relaxation's duals."""
        state, reading, solved = self.state, result.reading, result.solved
        bound, cutoff = max(node.bound, result.bound), state.bounds.cutoff
        if bound < cutoff and (not reading or result.bound <= node.bound):
            bound = max(bound, state.store.propagator.objective_floor(domains))
        if solved and not reading and bound < cutoff:
            smaller = tighten(solved, domains, cutoff)
            reading = Reading(solved.mean, find_violations(solved), smaller)
        smaller = reading.domains if reading else domains
        if smaller is None or bound >= cutoff:
            return Visit(Node(max(bound, cutoff), node.lower, node.upper), reading=reading)
        node = Node(bound, smaller.lower, smaller.upper, node.depth, warm=result.warm)
        return Visit(node, smaller, reading, solved, smaller.fixed.sum() > domains.fixed.sum())
