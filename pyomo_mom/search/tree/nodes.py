"""A part of the domain, and the queue of those that are still open."""

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count

from pyomo_mom.base.arrays import Floats


@dataclass(frozen=True)
class Split:
    """How a node came from its parent: `side` 0 is below the cut, `distance` from the mean."""

    variable: int
    side: int
    distance: float


@dataclass(frozen=True, eq=False)
class WarmStart:
    """What a node's relaxation hands to the children. It is pickled when they go to a worker.

    `iterate` is the relaxation's own, such as a basis or a pool of cuts. The envelopes of functions
    are refined at the `mean`.
    """

    iterate: object = None
    mean: Floats | None = None


@dataclass(frozen=True, eq=False)
class Node:
    """A box, and a safe bound on the objective in it."""

    bound: float
    lower: Floats
    upper: Floats
    depth: int = 0
    split: Split | None = None
    warm: WarmStart | None = None


class Queue:
    """The open nodes: those on a dive, then the lowest bounds, and of equal ones the deepest."""

    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        self._heap: list[tuple[float, int, int, Node]] = []
        self._diving: list[Node] = []
        self._tickets = count()
        self.extend(nodes)

    def __len__(self) -> int:
        return len(self._heap) + len(self._diving)

    @property
    def bound(self) -> float:
        least = self._heap[0][0] if self._heap else math.inf
        return min([least, *(node.bound for node in self._diving)])

    def add(self, node: Node, diving: bool = False) -> None:
        if diving:
            self._diving.append(node)
        else:
            heapq.heappush(self._heap, (node.bound, -node.depth, next(self._tickets), node))

    def extend(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            self.add(node)

    def take(self, most: int, cutoff: float = math.inf) -> list[Node]:
        """Remove and return up to `most` of the next nodes whose bounds are below the cutoff."""
        diving, self._diving = self._diving, []
        diving = [node for node in diving if node.bound < cutoff]
        nodes = diving[:most]
        self.extend(diving[most:])
        while len(nodes) < most and self._heap and self._heap[0][0] < cutoff:
            nodes.append(heapq.heappop(self._heap)[-1])
        return nodes

    def drain(self) -> list[Node]:
        diving, self._diving = self._diving, []
        return diving + [heapq.heappop(self._heap)[-1] for _ in range(len(self._heap))]
