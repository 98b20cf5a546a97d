"""Which thread eliminates which fronts.

Each thread first takes whole subtrees of the elimination tree. The *top* that is left comes after
them, one front at a time, and a large one is shared by rows and by columns.
"""

import heapq
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pyomo_mom.base.arrays import Floats, Ints, Ragged, offsets
from pyomo_mom.base.machine import SPLIT_SECONDS
from pyomo_mom.graphs.elimination_tree import subtree_sums
from pyomo_mom.sdp.solvers.builtin.pattern import Pattern

SHARED_FLOPS, SHARED_GAIN = 2e7, 0.7
"""A front with more work than this is shared, and each further thread adds this much speed."""

Ranges = list[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class FrontSchedule:
    """`parts` lists the fronts of each thread's subtrees, and last those of the top.

    The rows of front k from `cuts[k]` on are in the top, which its thread must not write to.
    A row of `tasks` is a front, whether to factorize its pivots, a range of its rows to divide by
    them, and a range whose columns to update. The ranges of tasks in a phase run at once.
    """

    parts: Ragged
    cuts: Ints
    tasks: Ints
    phases: list[Ranges]


def plan(pattern: Pattern, threads: int) -> FrontSchedule:
    widths, heights, count = pattern.widths, pattern.rows.lengths, len(pattern.signs)
    owners, n_parts = _owners(pattern, threads)
    parts = Ragged.grouped(owners, np.arange(count), n_parts + 1)
    top = owners == n_parts
    cuts = heights
    if n_parts:
        in_top = top[pattern.fronts[pattern.rows.items]] & ~top[pattern.rows.owners]
        cuts = heights - np.bincount(pattern.rows.owners[in_top], minlength=count)
    whole = np.column_stack([np.arange(count), widths > 0, widths, heights, widths, cuts])
    put_off = whole[cuts < heights] * [1, 0, 0, 0, 0, 0]
    put_off[:, 4:] = np.column_stack([cuts, heights])[cuts < heights]
    late = np.concatenate([put_off, whole[top]])
    large = widths[late[:, 0]] * (late[:, 5] - late[:, 4]) ** 2.0 > SHARED_FLOPS

    stages = [[whole[parts[k]] for k in range(n_parts)]] * (n_parts > 0)
    done = 0
    for k in np.flatnonzero(large).tolist() * (threads > 1):
        pivots, dividing, updating = _shares(late[k], threads)
        stages += [[np.concatenate([late[done:k], pivots])], dividing, updating]
        done = k + 1
    stages.append([late[done:]])
    lists = [tasks for stage in stages for tasks in stage]
    ranges = iter(pairwise(offsets(np.array([len(tasks) for tasks in lists])).tolist()))
    phases = [[next(ranges) for _ in stage] for stage in stages if stage]
    return FrontSchedule(parts, cuts, np.concatenate(lists), phases)


def _shares(task: Ints, threads: int) -> tuple[Ints, list[Ints], list[Ints]]:
    """Split a task in three stages. Its columns form a triangle: shares end at square roots."""
    front, pivots, top, bottom, left, right = task.tolist()
    shares = np.arange(threads + 1) / threads
    rows = (top + (bottom - top) * shares).astype(np.int64)
    columns = right - ((right - left) * np.sqrt(1 - shares)).astype(np.int64)
    return (
        np.array([[front, pivots, 0, 0, 0, 0]]),
        [np.array([[front, 0, a, b, 0, 0]]) for a, b in pairwise(rows) if a < b],
        [np.array([[front, 0, 0, 0, a, b]]) for a, b in pairwise(columns)],
    )


def _owners(pattern: Pattern, threads: int) -> tuple[Ints, int]:
    """Assign each front to a part, and count the parts before the top.

    The heaviest subtree gives its root to the top, for as long as that may shorten the whole.
    """
    count = len(pattern.signs)
    seconds: Floats = 5e-7 + 2e-9 * np.diff(pattern.corners) + 2.5e-11 * pattern.flops
    if threads == 1 or seconds.sum() < 2 * SPLIT_SECONDS:
        return np.zeros(count, np.int64), 0
    parents = pattern.parents
    in_top = seconds / np.where(pattern.flops > SHARED_FLOPS, 1 + SHARED_GAIN * (threads - 1), 1)
    weights = subtree_sums(parents, seconds).tolist()
    children = Ragged.grouped(parents + 1, np.arange(count), count + 1)
    heap = sorted((-weights[k], k) for k in children[0].tolist())
    taken: list[int] = []
    best, size, serial, rest = 0.9 * in_top.sum(), -1, 0.0, float(seconds.sum())
    while heap and serial + rest / threads < best:
        if (total := serial + max(-heap[0][0], rest / threads)) < best:
            best, size = 0.98 * total, len(taken)
        _, k = heapq.heappop(heap)
        taken.append(k)
        serial, rest = serial + in_top[k], rest - seconds[k]
        for child in children[k + 1].tolist():
            heapq.heappush(heap, (-weights[child], child))
    if size < 0:
        return np.zeros(count, np.int64), 0

    owners, top = [-1] * count, np.zeros(count + 1, bool)
    top[[*taken[:size], -1]] = True
    loads = [(0.0, part) for part in range(threads)]
    for k in sorted(np.flatnonzero(top[parents] & ~top[:-1]).tolist(), key=lambda k: -weights[k]):
        load, owners[k] = loads[0]
        heapq.heapreplace(loads, (load + weights[k], owners[k]))
    for k, parent in zip(range(count - 1, -1, -1), parents[::-1].tolist(), strict=True):
        if owners[k] < 0:
            owners[k] = owners[parent]
    return np.where(top[:-1], threads, owners), threads
