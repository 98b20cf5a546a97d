"""The elimination tree of an order: its fronts are the cliques of a chordal extension."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mom.base.arrays import Floats, Ints, Ragged, distinct
from pyomo_mom.base.clock import STRETCH, checkpoint
from pyomo_mom.base.jit import kernel


@dataclass(frozen=True, eq=False)
class EliminationTree:
    """Front k eliminates the nodes `pivots[k]`, and shares `borders[k]` with its parent.

    Children come before their parents, and a root has the parent -1. The reverse order of the
    fronts has the running intersection property.
    """

    pivots: Ragged
    borders: Ragged
    parents: Ints

    @cached_property
    def steps(self) -> Ints:
        """The front that eliminates each node."""
        steps = np.empty(len(self.pivots.items), np.int64)
        steps[self.pivots.items] = self.pivots.owners
        return steps

    def merged_steps(self, share: float = 0.0, free: int = 0) -> Ints:
        """Amalgamate each front with its parent where that adds few edges, and return the steps.

        Few is `free`, plus `share` of the edges of the joint pivots. With neither, the fronts
        that remain are the maximal cliques.
        """
        target = np.arange(len(self.parents))
        width = self.pivots.lengths.copy()
        _merge(self.parents, width, self.borders.lengths, share, free, 0 * width, target)
        return target[self.steps]

    def centred_steps(self) -> Ints:
        """Find steps with the same fill whose root is at the centre of the work."""
        heights, borders = self.pivots.lengths + self.borders.lengths, self.borders.lengths
        weights = subtree_sums(self.parents, heights**3.0 - borders**3.0 + 1e4)
        path = np.flatnonzero(weights > weights[self.parents < 0].sum() / 2)
        steps = self.steps.copy()
        # Each node of the path goes to the last front that holds it, in the reverse order.
        rank = len(weights) + len(path) - np.arange(len(path))
        for members in (self.pivots.take(path), self.borders.take(path)):
            np.maximum.at(steps, members.items, rank[members.owners])
        return steps


def subtree_sums(parents: Ints, values: Floats) -> Floats:
    """Sum the values over each subtree of a forest in which children come first."""
    totals = [*values.tolist(), 0.0]
    for child, parent in enumerate(parents.tolist()):
        totals[parent] += totals[child]
    return np.array(totals[:-1])


def eliminate(elements: Ragged, steps: Ints) -> EliminationTree:
    """Eliminate the nodes of the cliques `elements`, those with equal `steps` together."""
    labels = distinct(steps)
    steps = labels.searchsorted(steps)
    count, n = len(labels), len(steps)
    filled = np.flatnonzero(elements.lengths)
    earliest = np.minimum.reduceat(steps[elements.items], elements.starts[filled])
    own = Ragged.grouped(earliest, filled, count)
    starts, links = np.zeros(count + 1, np.int64), np.full((3, count), -1)
    graph = elements.starts, elements.items, own.starts, own.items, steps, np.full(n, -1)
    items, done = np.empty(2 * n, np.int64), 0
    while done < count:
        checkpoint()
        items, done = _borders(*graph, starts, links, items, done, STRETCH)
    pivots = Ragged.grouped(steps, np.arange(n), count)
    return EliminationTree(pivots, Ragged(starts, items[: starts[-1]]), links[0])


@kernel
def _borders(
    element_starts: Ints,
    nodes: Ints,
    own_starts: Ints,
    own: Ints,
    steps: Ints,
    mark: Ints,
    starts: Ints,
    links: Ints,
    pool: Ints,
    done: int,
    budget: int,
) -> tuple[Ints, int]:
    """Add the borders from front `done` on, for `budget` steps. Return the pool and the next front.

    A front's border is the later nodes of its own elements and of its children's borders.
    """
    parent, child, sibling = links[0], links[1], links[2]
    used = starts[done]
    for k in range(done, len(parent)):
        if used + len(steps) > len(pool):
            larger = np.empty(2 * len(pool), np.int64)
            for b in range(used):
                larger[b] = pool[b]
            pool = larger
        for a in range(own_starts[k], own_starts[k + 1]):
            for b in range(element_starts[own[a]], element_starts[own[a] + 1]):
                if steps[nodes[b]] > k and mark[nodes[b]] != k:
                    mark[nodes[b]] = k
                    pool[used] = nodes[b]
                    used += 1
        c = child[k]
        while c >= 0:
            for b in range(starts[c], starts[c + 1]):
                if steps[pool[b]] > k and mark[pool[b]] != k:
                    mark[pool[b]] = k
                    pool[used] = pool[b]
                    used += 1
            c = sibling[c]
        starts[k + 1] = used
        if used > starts[k]:
            up = len(parent)
            for b in range(starts[k], used):
                up = min(up, steps[pool[b]])
            parent[k], sibling[k] = up, child[up]
            child[up] = k
        budget -= 4 * (used - starts[k])
        if budget < 0:
            return pool, k + 1
    return pool, len(parent)


@kernel
def _merge(
    parents: Ints, width: Ints, border: Ints, share: float, free: int, added: Ints, target: Ints
) -> None:
    for k in range(len(parents)):
        up = parents[k]
        if up >= 0:
            extra = added[k] + added[up] + width[k] * (width[up] + border[up] - border[k])
            joint = width[k] + width[up]
            if extra <= free + share * joint * (joint / 2 + border[up]):
                target[k], width[up], added[up] = up, joint, extra
    for k in range(len(parents) - 1, -1, -1):
        target[k] = target[target[k]]
