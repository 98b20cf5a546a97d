"""The search's chains of partial sums, made anew from the model's exact rows."""

import math

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.certificates.builder.exact import nearest, polys
from pyomo_mom.certificates.verifier.document import Model, PartialSum, Poly
from pyomo_mom.certificates.verifier.limits import Budget
from pyomo_mom.certificates.verifier.polynomials import ONE, plain_expander
from pyomo_mom.presolve.reduction import Reduction


def partial_sums(model: Model, reduction: Reduction, budget: Budget) -> list[PartialSum]:
    """Make an exact sum for each link, of the terms that end in the same variables as its own."""
    if reduction.links is None:
        return []
    n, expand = len(model.variables), plain_expander(model, budget)
    supports = reduction.problem.rows.supports
    sources = np.zeros(reduction.problem.n, np.int64)
    sources[supports.items] = reduction.rows[supports.owners]
    sums: list[PartialSum] = []
    left: dict[tuple[int, ...], Poly] = {}
    for j, piece in enumerate(polys(reduction.links.pieces)):
        row, part = int(sources[n + j]), Poly()
        if sums and sums[-1].row == row:
            part[n + j - 1,] = ONE
        else:
            left = {}
            for monomial, value in expand(model.rows[row].body).items():
                left.setdefault(monomial[-1:], {})[monomial] = value
        for monomial in piece:
            part |= left.pop(monomial[-1:], {})
        sums.append(PartialSum(row, part))
    return sums


def row_numbers(model: Model, reduction: Reduction) -> list[int]:
    """Give each row of the search's problem its number in the model with partial sums.

    The links of a chain are consecutive. All but the last define a sum, and get new numbers.
    """
    defines = np.diff(reduction.rows, append=-1) == 0
    return np.where(defines, len(model.rows) + defines.cumsum() - 1, reduction.rows).tolist()


def extended(point: Floats, sums: list[PartialSum]) -> Floats:
    """Append the value of each partial sum to a point."""
    x = point.tolist()
    for named in sums:
        x.append(sum(nearest(c) * math.prod(x[i] for i in m) for m, c in named.part.items()))
    return np.array(x)
