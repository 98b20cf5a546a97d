"""Finding symmetries by individualization and refinement, along a chain of stabilizers.

A *leader* is chosen, symmetries are sought that map it to the other literals of its colour, and it
is then given a colour of its own. The search does not backtrack, so it may find only a subgroup.
"""

import numpy as np

from pyomo_mom.base.arrays import Bools, Ints
from pyomo_mom.base.clock import checkpoint
from pyomo_mom.presolve.symmetry.graph import ProblemGraph, mixed

Orbit = dict[int, Ints]
"""For each literal that a leader can be mapped to, a symmetry that does it. The leader is first."""

DEEPEST_GUESS = 6
"""The most literals that are paired off by hand in the search for one symmetry."""


def stabilizer_chain(
    graph: ProblemGraph, wanted: Bools, discrete: Bools, work: float
) -> list[Orbit]:
    """Find the orbit of each leader, under the symmetries that fix the earlier ones.

    The leaders are among the `wanted` variables. The search ends after so much work.
    """
    colours, leaders, symmetries = graph.refined(graph.colours), list[int](), list[Ints]()
    fixing: list[Ints] = []
    seen, wanted, discrete = np.zeros(2 * graph.n, bool), wanted.repeat(2), discrete.repeat(2)
    while graph.work < work and len(cell := _next_cell(colours, wanted, discrete, seen)):
        leaders.append(leader := int(cell[0]))
        last, reached = leader, _orbit(leader, fixing)
        for literal in cell[1:].tolist():
            checkpoint()
            due = literal not in reached and graph.work < work
            # From the last one reached, so that the symmetry serves for later leaders too.
            if due and (found := _symmetry(graph, colours, last, literal)) is not None:
                symmetries.append(found)
                reached = _orbit(leader, fixing := [*fixing, found])
            last = literal if literal in reached and literal % 2 == leader % 2 else last
        seen[list(reached)] = len(reached) > 1
        colours = graph.refined(_individualized(colours, leader))
        fixing = [images for images in fixing if images[leader] == leader]
    chain = []
    for leader in leaders:
        chain.append(_orbit(leader, symmetries))
        symmetries = [images for images in symmetries if images[leader] == leader]
    return [orbit for orbit in chain if len(orbit) > 1]


def _next_cell(colours: Ints, wanted: Bools, discrete: Bools, seen: Bools) -> Ints:
    """List the literals of the next leader's colour, the leader first.

    Continuous leaders stay within an earlier orbit, which then gets sorted. Discrete ones come
    first, and leave it: among zeros and ones, a second row in the same orbit says little.
    """
    _, classes, counts = np.unique(colours, return_inverse=True, return_counts=True)
    able = np.flatnonzero(wanted & (counts[classes] > 1))
    able = able[able % 2 == 0]
    if not len(able):
        return able
    keys = -able, counts[classes[able]], (seen != discrete)[able], discrete[able]
    leader = able[np.lexsort(keys)[-1]]
    cell = np.flatnonzero(colours == colours[leader])
    return cell[np.lexsort((cell, cell % 2, cell != leader))]


def _orbit(leader: int, symmetries: list[Ints]) -> Orbit:
    """Apply the symmetries to a literal in every way, by breadth-first search."""
    orbit = {leader: np.arange(len(symmetries[0]) if symmetries else 0)}
    queue = [leader]
    for literal in queue:
        for images in symmetries:
            if (image := int(images[literal])) not in orbit:
                orbit[image] = images[orbit[literal]]
                queue.append(image)
    return orbit


def _individualized(colours: Ints, literal: int) -> Ints:
    colours = colours.copy()
    colours[[literal, literal ^ 1]] = mixed(colours[[literal, literal ^ 1]] + np.array([1, 2]))
    return colours


def _symmetry(graph: ProblemGraph, colours: Ints, source: int, target: int) -> Ints | None:
    """Seek a symmetry that keeps the colours and maps one literal to another.

    Each is given the same new colour, in a colouring of its own. The guess moves only the literals
    whose colours then differ. If it fails, one more pair is individualized.
    """
    left = right = colours
    for _ in range(DEEPEST_GUESS):
        left = graph.refined(_individualized(left, source))
        right = graph.refined(_individualized(right, target))
        if (np.sort(left) != np.sort(right)).any():
            return None
        images, moved = np.arange(len(left)), np.flatnonzero(left != right)
        sources, targets = (moved[c[moved].argsort(kind="stable")] for c in (left, right))
        images[sources] = targets
        if graph.is_symmetry(images):
            return images
        _, classes, counts = np.unique(left, return_inverse=True, return_counts=True)
        if not len(open_ := np.flatnonzero(counts[classes] > 1)):
            return None
        source = int(open_[np.argmax(images[open_] != open_)])
        target = int(images[source])
    return None
