"""The best of two points, part by part.

Where two local optimizers of a sparse problem differ in places that share no term and no row, each
place can take the better one's values. This is the partition crossover of Whitley, Hains and Howe.
"""

import numpy as np
from scipy import sparse

from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, Ragged, maxima, sums


def connected(sets: Ragged, n: int) -> Ints:
    """Label each variable with its connected component, where each set joins its members."""
    from scipy.sparse.csgraph import connected_components

    heads = sets.items[sets.starts[sets.owners]]
    graph = sparse.coo_array((np.ones(len(heads)), (heads, sets.items)), (n, n))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def cross(problem: Problem, a: Floats, b: Floats) -> Floats | None:
    """Mix two points into one that beats both once it is polished. None if there is no such mix."""
    differ = np.abs(a - b) > tolerances.CROSSOVER * np.maximum(1.0, np.abs(a))
    differ |= problem.domains.discrete & (a != b)
    sets, objective = problem.interactions, problem.objective
    sets = sets.keep(differ[sets.items])
    labels = connected(sets, problem.n)
    owner = maxima(sets.owners, labels[sets.items], len(sets), problem.n)[: len(objective.owners)]
    changes = objective.term_values(np.where(differ, b, a)) - objective.term_values(a)
    gains = sums(owner, changes, problem.n + 1)[:-1]
    least = tolerances.TIE * max(1.0, abs(float(objective(a)[0])))
    if not ((gains < -least).any() and (gains > least).any()):
        return None
    return np.where(gains[labels] < 0, b, a)


def patches(problem: Problem, rng: np.random.Generator) -> Ints:
    """Draw a random mask of small neighbourhoods, most of them well apart."""
    sets = problem.interactions
    sets = sets.take(sets.lengths <= 20)
    reach = np.bincount(sets.items, sets.lengths[sets.owners], problem.n).clip(1, 15).mean()
    seeds = rng.random(problem.n) < 1 / (3 * reach)
    seeds[rng.integers(problem.n)] = True
    seeds[sets.take(np.bincount(sets.owners, seeds[sets.items], len(sets)) > 0).items] = True
    return seeds
