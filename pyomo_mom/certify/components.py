"""Connected components of a goal and its rows. Each becomes a lemma with its own tree."""

from itertools import chain

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pyomo_mom.certificates.verifier.document import Poly
from pyomo_mom.certificates.verifier.regions import Region


def independent_parts(region: Region) -> list[tuple[Poly, list[int]]]:
    """List each component's nonconstant terms of the goal and its rows, the smallest first."""
    rows = [[s for monomial in row.body for s in monomial] for row in region.rows]
    brackets = enumerate(region.model.brackets, region.n)
    groups = [*rows, *region.goal.body, *([k, *chain(*body)] for k, body in brackets)]
    groups += [[f.result, *f.inputs] for f in region.model.functions]
    edges = np.array([(group[0], s) for group in groups for s in group], int).reshape(-1, 2)
    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), (len(region.ranges),) * 2)
    labels = connected_components(graph, directed=False)[1].tolist()
    parts: dict[int, tuple[Poly, list[int]]] = {}
    for monomial, value in region.goal.body.items():
        if monomial:
            parts.setdefault(labels[monomial[0]], ({}, []))[0][monomial] = value
    for k, symbols in enumerate(rows):
        if symbols and labels[symbols[0]] in parts:
            parts[labels[symbols[0]]][1].append(k)
    return sorted(parts.values(), key=lambda part: len(part[0]) + len(part[1]))
