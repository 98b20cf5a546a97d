"""Which cliques the parameters join.

The value function only needs a parameter where it occurs. A solution map needs the moments of x·pᵏ,
for every variable x that a chain of terms, rows and functions links to p.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base.arrays import Ints, Ragged
from pyomo_mom.base.settings import Settings
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.search.root.fixed_order import given_cliques
from pyomo_mom.sparsity.cliques import Cliques, chordal_cliques, maximal

MOST_SHARED = 3
"""A connected part of a model with more parameters than this keeps each near where it occurs."""


def joint_cliques(
    scaled: ScaledProblem, reduction: Reduction, k: int, settings: Settings
) -> Cliques:
    """Build cliques in which each of the k parameters that can vary occurs at least once."""
    parameters = (~scaled.domains.fixed[:k]).nonzero()[0]
    if settings.cliques is not None:
        given = [np.union1d(settings.cliques[c], parameters) for c in range(len(settings.cliques))]
        return given_cliques(scaled, reduction, Ragged.of(given or [parameters]))
    if settings.sparsity == "dense":
        return maximal(Ragged.of([np.union1d(scaled.used.nonzero()[0], parameters)]), scaled.n)
    terms = mono.distinct_supports(scaled.objective.monomials)
    sets = Ragged.stack(terms, scaled.rows.supports, scaled.functions.essential.supports)
    sets = Ragged.stack(_with_shared(sets, k, scaled.n), Ragged.of(parameters[:, None]))
    return chordal_cliques(sets, scaled.n, careful=True)


def _with_shared(sets: Ragged, k: int, n: int) -> Ragged:
    """Add to each set the parameters of its connected component, if they are few.

    Otherwise add those that meet one of its variables in some set, if those are few.
    """
    count, own, variables = len(sets), sets.keep(sets.items < k), sets.keep(sets.items >= k)
    parts = _parts(variables, n)
    of_parts = Ragged.sets(parts[own.owners], own.items, int(parts.max(initial=0)) + 1)
    met = own.take(variables.owners)
    of_variables = _few(Ragged.sets(variables.items[met.owners], met.items, n))
    near = of_variables.take(variables.items)
    added = (
        _few(of_parts).take(parts),
        _few(Ragged.sets(variables.owners[near.owners], near.items, count)),
    )
    owners = np.concatenate([part.owners for part in (sets, *added)])
    return Ragged.sets(owners, np.concatenate([part.items for part in (sets, *added)]), count)


def _few(lists: Ragged) -> Ragged:
    """Empty the long lists."""
    return lists.keep(lists.lengths[lists.owners] <= MOST_SHARED)


def _parts(sets: Ragged, n: int) -> Ints:
    """Label the connected components of sets that meet each other."""
    size, edges = len(sets) + n, (sets.owners, len(sets) + sets.items)
    graph = sparse.coo_array((np.ones(len(sets.items)), edges), (size, size))
    return np.asarray(connected_components(graph, directed=False)[1][: len(sets)], np.int64)
