"""Best-first branch and bound on exact regions. At every moment the tree is a whole proof.

It shares the search's branching rule, but not its nodes, whose inferences leave no exact record.
"""

import heapq
import math
from itertools import count

import numpy as np
from flint import fmpq

from pyomo_mom.certificates.builder.bound_tightening import narrow
from pyomo_mom.certificates.builder.exact import rational
from pyomo_mom.certificates.builder.proof_tree import ProofTree
from pyomo_mom.certificates.verifier.document import Split
from pyomo_mom.certificates.verifier.limits import MOST_DEPTH
from pyomo_mom.certificates.verifier.regions import Region
from pyomo_mom.certificates.verifier.replay import halves
from pyomo_mom.certify import leaf_proofs
from pyomo_mom.certify.obligations import Obligation
from pyomo_mom.certify.reciprocals import unsigned
from pyomo_mom.relaxation.plans import Plan, replan
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.tree.branching import Pseudocosts, branch
from pyomo_mom.search.tree.nodes import Node
from pyomo_mom.search.tree.nodes import Split as Branch
from pyomo_mom.search.tree.violations import find_violations

TABLE_WORK = 10.0
"""A node gets a table if that costs no more than this many relaxations."""

BLIND_DEPTH = 30
"""A node this deep that still has no finite bound is given up.

The search goes deeper, since its nodes are cheaper and it may still find points there.
"""


class ProofBrancher:
    """A tree on one plan. A lazy plan's root goes on from the `hint`, a solve of the search."""

    def __init__(
        self, task: Obligation, region: Region, plan: Plan, hint: SolvedRelaxation | None = None
    ) -> None:
        self.task, self.plan, self.root = task, plan, ProofTree()
        self.work = 0.0
        self._pseudocosts, self._ticks = Pseudocosts.none(task.problem.n), count()
        self._open: list[tuple[float, int, ProofTree, Region, Node, SolvedRelaxation | None]] = []
        domains = task.domains(region)
        node = Node(-math.inf, domains.lower, domains.upper, 0, None)
        self._visit(self.root, region.copy(), node, hint)

    def grow(self, work: float) -> bool:
        """Branch for about `work` estimated seconds. Return whether open nodes remain."""
        limit, task = self.work + work, self.task
        while self._open and self.work < limit:
            _, _, tree, region, node, attempt = heapq.heappop(self._open)
            domains = task.domains(region)
            node = Node(tree.level, domains.lower, domains.upper, node.depth, None)
            violations = find_violations(attempt) if attempt else None
            children = _by_sign(task, region, node) or branch(
                task.problem, node, domains, attempt, violations, self._pseudocosts
            )
            too_deep = node.depth >= (
                MOST_DEPTH // 2 if self._has_bound(tree, region) else BLIND_DEPTH
            )
            if len(children) != 2 or too_deep:
                self._open.clear()
                break
            children.sort(key=lambda child: child.split.side if child.split else 0)
            assert children[0].split is not None
            i = children[0].split.variable
            ends = np.array([children[0].upper[i], children[1].lower[i]]) + task.context.origin[i]
            split = Split(i, *_exact_ends(region, i, *map(rational, ends)), (0, 0))
            parts = halves(region, split)
            # A proof for the whole holds for each half, until something better is found.
            tree.subtrees = [ProofTree(end=tree.end, value=tree.value) for _ in parts]
            tree.end = split
            for subtree, part, child in zip(tree.subtrees, parts, children, strict=True):
                self._visit(subtree, part, child, attempt)
        return bool(self._open)

    def _has_bound(self, tree: ProofTree, region: Region) -> bool:
        return tree.level > -math.inf or region.goal.bound is None

    def _visit(
        self, tree: ProofTree, region: Region, node: Node, parent: SolvedRelaxation | None
    ) -> None:
        task, attempt, lazy = self.task, None, self.plan.lazy
        self.work += self.plan.cost.seconds
        # On a dense objective, intervals cost as much as the solve, and show nothing.
        steps, conflict = narrow(region, task.context.budget, not lazy, task.rows)
        if conflict:
            leaf = ProofTree(end=conflict, value=math.inf)
        else:
            leaf = tree if lazy else leaf_proofs.better(tree, leaf_proofs.by_intervals(region))
        if leaf.level < task.enough:
            if table := leaf_proofs.by_table(task, region, TABLE_WORK * self.plan.cost.seconds):
                leaf = table
            else:
                found, attempt = self._relax(region, node, parent)
                leaf = leaf_proofs.better(found, leaf)
        tree.steps, tree.end, tree.value = list(steps), leaf.end, leaf.value
        if node.split and math.isfinite(node.bound):
            gain = (tree.level - node.bound) / (task.enough - node.bound)
            self._pseudocosts.learn(node.split, min(gain, 1.0))
        if tree.level < task.enough:
            attempt = attempt if attempt and attempt.has_moments else None
            entry = tree.level, -next(self._ticks), tree, region, node, attempt
            heapq.heappush(self._open, entry)

    def _relax(
        self, region: Region, node: Node, parent: SolvedRelaxation | None
    ) -> tuple[ProofTree, SolvedRelaxation]:
        task, mean = self.task, parent.mean if parent else None
        plan = replan(self.plan, leaf_proofs.scaled_on(task, region, mean=mean))
        if not plan.lazy:
            return leaf_proofs.by_relaxation(task, region, plan, thorough=False)
        horizon = tuning.NODE_HORIZON if node.depth else tuning.ROOT_HORIZON
        return leaf_proofs.by_cutting_planes(task, region, plan, parent and parent.iterate, horizon)


def _by_sign(task: Obligation, region: Region, node: Node) -> list[Node]:
    """Split on the sign of the first reciprocal that has none yet, if there is one."""
    for _, w, _ in unsigned(region, task.rows):
        if not task.context.origin[w]:
            cut = np.arange(len(node.lower)) == w
            boxes = (
                (node.lower, np.where(cut, 0.0, node.upper)),
                (np.where(cut, 0.0, node.lower), node.upper),
            )
            return [
                Node(node.bound, *box, node.depth + 1, Branch(w, side, 1.0))
                for side, box in enumerate(boxes)
            ]
    return []


def _exact_ends(region: Region, i: int, below: fmpq, above: fmpq) -> tuple[fmpq, fmpq]:
    """Find the two adjacent values of a discrete variable that the rounded ends stand for."""
    if not region.is_discrete(i):
        return below, above
    middle = (below + above) / 2
    first = region.moved_in(i, None, middle)[1]
    second = region.moved_in(i, middle, None, strictly=True)[0]
    if first is None or second is None or not first <= middle < second:
        return middle, middle
    return first, second
