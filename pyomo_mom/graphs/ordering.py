"""A fill-reducing elimination order, by approximate minimum fill on the quotient graph.

The graph is given by its *elements*: sets of nodes, each of which is a clique. Eliminating a node
replaces its elements by their union. The bound on degrees is that of Amestoy, Davis and Duff,
"An approximate minimum degree ordering algorithm".
"""

import heapq

import numpy as np

from pyomo_mom.base.arrays import Bools, Ints, Ragged
from pyomo_mom.base.clock import STRETCH, checkpoint
from pyomo_mom.base.jit import kernel

HUGE_ELEMENT = 5000
"""The first degrees of a larger element's nodes are bounded, as counting takes its size squared."""


def find_hubs(elements: Ragged, n: int) -> Bools:
    """Mark the nodes in so many elements that updating them would take quadratic time."""
    return np.bincount(elements.items, minlength=n) > 200 + 10 * np.sqrt(n)


def minimum_fill(elements: Ragged, n: int, patience: int = 0) -> Ints:
    """Order the nodes by approximate minimum fill, and return the step that eliminates each.

    Nodes of one step have the same neighbours. The bound on a degree is poor where elements
    overlap much, so a degree is counted exactly while its bound is below `patience`.
    """
    hubs = find_hubs(elements, n)
    elements = elements.keep(~hubs[elements.items])
    incident = elements.transposed(n)
    count = len(elements)
    spare = np.zeros(n, np.int64)
    steps = np.where(hubs, n, -1)
    start = np.concatenate([elements.starts[:-1], spare])
    size = np.concatenate([elements.lengths, spare])
    pool = np.concatenate([elements.items, spare])
    graph = incident.starts, incident.lengths.copy(), incident.items
    work = np.full((5, count + n), -1)
    done = 0
    while done < n:
        checkpoint()
        done = _first_keys(start, size, pool, *graph, work, n, done, STRETCH)
    progress = np.array([len(elements.items), count, 0, n, 0])
    while (steps < 0).any():
        checkpoint()
        pool = _eliminate(start, size, pool, *graph, work, patience, steps, progress, STRETCH)
    return steps


@kernel
def _first_keys(
    start: Ints,
    size: Ints,
    pool: Ints,
    first: Ints,
    count: Ints,
    incident: Ints,
    work: Ints,
    n: int,
    done: int,
    budget: int,
) -> int:
    """Score the nodes from `done` on by their fill, for `budget` steps. Return the next node."""
    mark, key = work[0], work[1]
    most = (1 << 62) // (n + 1)
    for i in range(done, n):
        degree = largest = total = 0
        for a in range(first[i], first[i] + count[i]):
            largest = max(largest, size[incident[a]])
            total += size[incident[a]]
        if largest > HUGE_ELEMENT:
            degree = min(total, n)
        elif count[i] > 1:
            budget -= total
            for a in range(first[i], first[i] + count[i]):
                e = incident[a]
                for b in range(start[e], start[e] + size[e]):
                    degree += mark[pool[b]] != i
                    mark[pool[b]] = i
        key[i] = min(max(degree * degree - largest * largest, 0), most) * n + i
        if budget < 0:
            return i + 1
    return n


@kernel
def _eliminate(
    start: Ints,
    size: Ints,
    pool: Ints,
    first: Ints,
    count: Ints,
    incident: Ints,
    work: Ints,
    patience: int,
    steps: Ints,
    progress: Ints,
    budget: int,
) -> Ints:
    """Eliminate nodes for about `budget` steps, from where `progress` says. Return the pool.

    Element e is `pool[start[e]:][:size[e]]`; node i is in `incident[first[i]:][:count[i]]`.
    """
    n = len(steps)
    mark, key, seen, outside, counted = work[0], work[1], work[2], work[3], work[4]
    used, new, step, left, visit = progress[0], progress[1], progress[2], progress[3], progress[4]
    most = (1 << 62) // (n + 1)
    heap = [0]
    heap.pop()
    for i in range(n):
        if steps[i] < 0:
            heapq.heappush(heap, key[i])

    while len(heap) and budget >= 0:
        top = heapq.heappop(heap)
        pivot = top % n
        if steps[pivot] >= 0 or key[pivot] != top:
            continue
        if used + n > len(pool):
            larger = np.empty(2 * len(pool), np.int64)
            for b in range(used):
                larger[b] = pool[b]
            pool = larger

        # The new element is the union of the pivot's.
        steps[pivot] = step
        left -= 1
        end = used
        for a in range(first[pivot], first[pivot] + count[pivot]):
            e = incident[a]
            for b in range(start[e], start[e] + size[e]):
                i = pool[b]
                if i != pivot and mark[i] != n + step:
                    mark[i] = n + step
                    pool[end] = i
                    end += 1
            size[e] = 0

        # How many nodes each neighbouring element has outside the new one.
        for b in range(used, end):
            i = pool[b]
            budget -= 30 + 3 * count[i]  # With the two passes below, and the push on the heap.
            for a in range(first[i], first[i] + count[i]):
                e = incident[a]
                if seen[e] != step:
                    seen[e], outside[e] = step, size[e]
                outside[e] -= 1

        # Elements inside the new one are absorbed, and nodes in no other leave with the pivot.
        start[new] = used
        for b in range(start[new], end):
            i = pool[b]
            kept = first[i]
            for a in range(first[i], first[i] + count[i]):
                if outside[incident[a]] > 0:
                    incident[kept] = incident[a]
                    kept += 1
            if kept == first[i]:
                steps[i] = step
                left -= 1
            else:
                incident[kept] = new
                count[i] = kept + 1 - first[i]
                pool[used] = i
                used += 1
        size[new] = used - start[new]

        for b in range(start[new], used):
            i = pool[b]
            degree = largest = size[new]
            for a in range(first[i], first[i] + count[i] - 1):
                degree += outside[incident[a]]
                largest = max(largest, size[incident[a]])
            if count[i] > 2 and degree < patience:
                degree, visit = size[new], visit + 1
                for a in range(first[i], first[i] + count[i] - 1):
                    budget -= size[incident[a]]
                    for c in range(start[incident[a]], start[incident[a]] + size[incident[a]]):
                        degree += mark[pool[c]] != n + step and counted[pool[c]] != visit
                        counted[pool[c]] = visit
            degree = min(degree, left)
            key[i] = min(degree * degree - largest * largest, most) * n + i
            heapq.heappush(heap, key[i])
        step += 1
        new += 1
    progress[0], progress[1], progress[2], progress[3], progress[4] = used, new, step, left, visit
    return pool
