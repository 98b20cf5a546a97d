"""Correlative sparsity: the sets of variables that each get a measure of their own."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from pyomo_mom.base.arrays import Bools, Ints, Ragged, distinct, maxima, offsets, run_starts, spans
from pyomo_mom.base.clock import checkpoint
from pyomo_mom.base.jit import kernel
from pyomo_mom.graphs.elimination_tree import EliminationTree, eliminate
from pyomo_mom.graphs.ordering import minimum_fill

PATIENCE = 5000
"""Degrees up to this are counted exactly, since one more variable in a clique costs much."""

CANDIDATES = 1_000_000
"""Pairs of a set and a clique that are tested between looks at the clock."""

CAREFUL_NODES = 120
"""Up to this size, networkx's exact minimum fill is quick enough to be tried too."""


@dataclass(frozen=True, eq=False)
class Cliques:
    """Sorted sets of the n variables.

    They have *running intersection* if what each shares with the earlier ones lies in one of those.
    Then measures on the cliques that agree on the overlaps are the marginals of a joint measure.
    """

    members: Ragged
    n: int

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def of_variable(self) -> Ragged:
        return self.members.transposed(self.n)

    @cached_property
    def shared(self) -> Bools:
        """Mark the members that are in an earlier clique too."""
        first = self.of_variable.items[self.of_variable.starts[self.members.items]]
        return first < self.members.owners

    @cached_property
    def running_intersection(self) -> bool:
        overlaps = self.members.keep(self.shared)
        sets, cliques = self.containing(overlaps)
        held = np.bincount(sets[cliques < sets], minlength=len(self)) > 0
        return bool((held | (overlaps.lengths == 0)).all())

    def containing(self, sets: Ragged) -> tuple[Ints, Ints]:
        """List every pair of a nonempty set and a clique that contains it, sorted by set."""
        counts, filled = self.of_variable.lengths, sets.lengths.nonzero()[0]
        rarity = counts[sets.items] * self.n + sets.items
        rarest = np.minimum.reduceat(rarity, sets.starts[filled]) % max(self.n, 1)
        lists = [
            np.ascontiguousarray(array, np.int64)
            for ragged in (sets, self.members, self.of_variable)
            for array in (ragged.starts, ragged.items)
        ]
        candidates = offsets(counts[rarest])
        pairs, first = [np.zeros((2, 0), np.int64)], 0
        while first < len(filled):
            checkpoint()
            last = min(candidates.searchsorted(candidates[first] + CANDIDATES), len(filled))
            found = np.empty((2, candidates[last] - candidates[first]), np.int64)
            arguments = filled[first:last], rarest[first:last], *lists, found
            count = _containing(*arguments)
            pairs.append(found[:, :count].copy())
            first = last
        which, cliques = np.concatenate(pairs, axis=1)
        return which, cliques

    def homes(self, sets: Ragged, merit: Ints | None = None) -> Ints:
        """Assign each set to the containing clique of most merit (else the first), or to -1."""
        which, cliques = self.containing(sets)
        if merit is not None:
            best = (
                merit[cliques]
                == maxima(which, merit[cliques], len(sets), merit.min(initial=0))[which]
            )
            which, cliques = which[best], cliques[best]
        homes, firsts = np.full(len(sets), -1), run_starts(which)
        homes[which[firsts]] = cliques[firsts]
        return homes

    def restricted(self, variables: Bools) -> Cliques:
        """Drop the other variables, and the cliques that then lie in another."""
        kept = variables[self.members.items]
        return self if kept.all() else maximal(self.members.keep(kept), self.n)


@kernel
def _containing(
    tested: Ints,
    rarest: Ints,
    set_starts: Ints,
    set_items: Ints,
    starts: Ints,
    members: Ints,
    holder_starts: Ints,
    holders: Ints,
    found: Ints,
) -> int:
    """Test each set against the cliques of its rarest variable. Return the count of pairs found."""
    count = 0
    for k in range(len(tested)):
        first, last = set_starts[tested[k]], set_starts[tested[k] + 1]
        for h in range(holder_starts[rarest[k]], holder_starts[rarest[k] + 1]):
            begin, end = starts[holders[h]], starts[holders[h] + 1]
            inside, a = last - first <= end - begin, first
            while inside and a < last:
                low, high = begin, end
                while low < high:  # Binary search among the sorted members.
                    middle = (low + high) // 2
                    if members[middle] < set_items[a]:
                        low = middle + 1
                    else:
                        high = middle
                inside = low < end and members[low] == set_items[a]
                a += 1
            if inside:
                found[0, count], found[1, count] = tested[k], holders[h]
                count += 1
    return count


def maximal(sets: Ragged, n: int) -> Cliques:
    """Keep the sets that lie in no other, each once."""
    inner, outer = Cliques(sets, n).containing(sets)
    beaten = (sets.lengths[outer] > sets.lengths[inner]) | (outer < inner)
    kept = (sets.lengths > 0) & (np.bincount(inner[beaten], minlength=len(sets)) == 0)
    return Cliques(sets.take(kept), n)


def chordal_cliques(sets: Ragged, n: int, merge: float = 0.0, careful: bool = False) -> Cliques:
    """Find the maximal cliques of a chordal extension of the sets, with running intersection.

    A clique is merged with its parent if that adds under the share `merge` of their edges.
    """
    nodes = distinct(sets.items)
    if not len(nodes):
        return Cliques(Ragged.of([]), n)
    sets = Ragged(sets.starts, nodes.searchsorted(sets.items))
    trees = [eliminate(sets, minimum_fill(sets, len(nodes), PATIENCE))]
    if careful and len(nodes) <= CAREFUL_NODES and _adds_edges(sets, trees[0]):
        trees.append(eliminate(sets, _exact_minimum_fill(sets, len(nodes))))
    tree = min(trees, key=_weight)
    tree = eliminate(sets, tree.merged_steps())
    if merge:
        tree = eliminate(sets, tree.merged_steps(merge))
    count = len(tree.parents)
    owners = count - 1 - np.concatenate([tree.pivots.owners, tree.borders.owners])
    items = nodes[np.concatenate([tree.pivots.items, tree.borders.items])]
    return Cliques(Ragged.sets(owners, items, count), n)


def with_running_intersection(sets: Ragged, n: int) -> Cliques:
    """Order the sets to have the running intersection property, if some order has it."""
    given = Cliques(sets, n)
    if given.running_intersection:
        return given
    # Such an order exists only if maximum cardinality search finds it (Tarjan and Yannakakis).
    overlap, seen, order = np.zeros(len(sets)), np.zeros(n, bool), []
    for _ in range(len(sets)):
        order.append(k := int(overlap.argmax()))
        overlap[k] = -np.inf
        fresh = sets[k][~seen[sets[k]]]
        seen[fresh] = True
        np.add.at(overlap, given.of_variable.take(fresh).items, 1)
    ordered = Cliques(sets.take(np.array(order)), n)
    return ordered if ordered.running_intersection else given


def _weight(tree: EliminationTree) -> float:
    """Estimate the work of a relaxation of order two, up to a constant factor."""
    border = tree.borders.lengths.astype(float)
    return float(((tree.pivots.lengths + border) ** 6 - border**6).sum())


def _adds_edges(sets: Ragged, tree: EliminationTree) -> bool:
    n, width = len(tree.steps), tree.pivots.lengths
    left, right = spans(sets.starts[sets.owners], sets.lengths[sets.owners])
    edges = (len(distinct(sets.items[left] * n + sets.items[right])) - n) // 2
    return bool((width * (width - 1) // 2 + width * tree.borders.lengths).sum() > edges)


def _exact_minimum_fill(sets: Ragged, n: int) -> Ints:
    import networkx as nx
    from networkx.algorithms.approximation import treewidth_min_fill_in

    graph = nx.empty_graph(n)
    for members in {tuple(sets[k].tolist()) for k in range(len(sets))}:
        graph.add_edges_from(combinations(members, 2))
    _, bags = treewidth_min_fill_in(graph)
    steps = np.empty(n, np.int64)
    for step, bag in enumerate(nx.dfs_postorder_nodes(bags)):
        steps[list(bag)] = step
    return steps
