"""A proof while it is built, as a nested tree, and the checked document that it becomes."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from flint import fmpq

from pyomo_mom.certificates.builder.exact import nearest
from pyomo_mom.certificates.verifier import document as d
from pyomo_mom.certificates.verifier.limits import Budget
from pyomo_mom.certificates.verifier.regions import Goal, Region
from pyomo_mom.certificates.verifier.replay import check


@dataclass(eq=False)
class ProofTree:
    """A node with its subtrees: one for each lemma among its steps, then two for a split.

    `value` is the bound that a leaf proves for its goal, +∞ if it has no point that falls short of
    the goal, and -∞ if it proves nothing.
    """

    steps: list[d.Step] = field(default_factory=list)
    end: d.Identity | d.Split | d.Conflict | d.Table = field(default=d.Conflict(("goal",)))
    value: fmpq | float = -math.inf
    subtrees: list[ProofTree] = field(default_factory=list)

    @property
    def level(self) -> float:
        return self.value if isinstance(self.value, float) else nearest(self.value)

    def least(self) -> ProofTree:
        """Find the leaf with the lowest bound, which is the bound of the tree."""
        leaves, waiting = [], [self]
        while waiting:
            tree = waiting.pop()
            if isinstance(tree.end, d.Split):
                waiting += tree.subtrees[-2:]
            else:
                leaves.append(tree)
        level = min(leaf.level for leaf in leaves)
        return min((leaf for leaf in leaves if leaf.level == level), key=lambda leaf: leaf.value)


def whole_region(model: d.Model, bound: d.End, budget: Budget) -> Region:
    """Make the root region, whose goal is minimand ≥ `bound`, or for None infeasibility."""
    return Region.whole(model, Goal.of(model, model.minimand, bound, budget))


def checked_document(model: d.Model, bound: d.End, root: ProofTree, budget: Budget) -> d.Document:
    """Flatten a tree into a document. Raise `InvalidProof` unless it proves minimand ≥ `bound`."""
    trees, nodes = [root], []
    for tree in trees:
        numbers = iter(range(len(trees), len(trees) + len(tree.subtrees)))
        trees += tree.subtrees
        steps = [
            replace(s, node=next(numbers)) if isinstance(s, d.Lemma) else s for s in tree.steps
        ]
        end = tree.end
        if isinstance(end, d.Split):
            end = replace(end, children=(next(numbers), next(numbers)))
        nodes.append(d.Node(steps, end))
    document = d.Document(model, -bound if model.maximize and bound is not None else bound, nodes)
    check(document, budget)
    return document
