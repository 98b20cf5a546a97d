"""A matrix inequality M ⪰ 0 as the rows M - L·Lᵀ = 0, with a sparse Cholesky factor L."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import NonNegativeReals, Reals
from pyomo.core.expr import ProductExpression, SumExpression

from pyomo_mom.algebra.matrices.cholesky import CholeskyFactors
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import offsets
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.reading.expressions import describe
from pyomo_mom.modeling.reading.rewriting.helpers import Row, helper
from pyomo_mom.modeling.reading.rewriting.products import ProductReader


@dataclass(frozen=True, eq=False)
class FactoredMatrix:
    """A matrix of `owner`, and the helpers of its `factor` by row and column, in that order."""

    owner: Any
    matrix: list[list[Any]]
    factor: dict[tuple[int, int], Any]

    @staticmethod
    def of(owner: Any, matrix: list[list[Any]]) -> "FactoredMatrix":
        """Check the symmetry, and find the entries of L by a symbolic factorization."""
        require_symmetry(owner, matrix)
        pattern = np.array([[not (_is_number(x) and x == 0) for x in row] for row in matrix])
        pattern = np.tril(pattern, -1)
        for j in range(len(matrix)):
            if len(below := pattern[:, j].nonzero()[0]):
                pattern[below[1:], below[0]] = True
        factor = {
            (i, j): helper(f"{owner.name}.factor[{i},{j}]", NonNegativeReals if i == j else Reals)
            for i, j in np.argwhere(pattern | np.eye(len(matrix), dtype=bool)).tolist()
        }
        return FactoredMatrix(owner, matrix, factor)

    def rows(self) -> list[Row]:
        """Write a row for each entry of the factor."""
        lines: list[dict[int, Any]] = [{} for _ in self.matrix]
        for (i, j), variable in self.factor.items():
            lines[i][j] = variable
        rows: list[Row] = []
        for i, j in self.factor:
            pairs = ((lines[i][k], x) for k, x in lines[j].items() if k in lines[i])
            product = SumExpression([ProductExpression(pair) for pair in pairs])
            rows.append((self.owner, 0, self.matrix[i][j] - product, 0))
        return rows


def in_arrays(
    matrices: list[FactoredMatrix], owners: list[Any], numbers: dict[int, int]
) -> CholeskyFactors:
    """Locate the factors among a statement's rows, whose `owners` are given, and its variables."""
    sizes, known = np.array([len(m.matrix) for m in matrices]), {id(m.owner) for m in matrices}
    starts = offsets(sizes * (sizes + 1) // 2)
    places = [starts[k] + i * (i + 1) // 2 + j for k, m in enumerate(matrices) for i, j in m.factor]
    rows = [k for k, owner in enumerate(owners) if id(owner) in known]
    variables = [numbers[id(variable)] for m in matrices for variable in m.factor.values()]
    assert len(rows) == len(places)
    return CholeskyFactors(sizes, np.array(places), np.array(rows), np.array(variables))


def _is_number(entry: Any) -> bool:
    return entry.__class__ in native_numeric_types


def require_symmetry(owner: Any, matrix: list[list[Any]]) -> None:
    """Raise unless mirrored entries multiply out to the same terms, up to their rounding."""
    pairs = [
        (i, j)
        for i, j in combinations(range(len(matrix)), 2)
        if (a := matrix[i][j]) is not (b := matrix[j][i])
        and not (_is_number(a) and _is_number(b) and a == b)
    ]
    if not pairs:
        return
    reader = ProductReader()
    entries = [x for i, j in pairs for x in (matrix[i][j], matrix[j][i])]
    entries += [row[i] for i, row in enumerate(matrix)]
    factored = reader.factored([reader.read(x, owner, k) for k, x in enumerate(entries)])[0]
    expanded = factored.expand(np.zeros(factored.n))[0].nominal
    sizes = np.maximum(expanded.largest, np.abs(expanded.constant_terms))
    even, roots = 2 * np.arange(len(pairs)), np.sqrt(sizes[2 * len(pairs) :])
    scales = np.maximum(sizes[even], roots[np.array(pairs)].prod(axis=1))
    difference = expanded.take(even) - expanded.take(even + 1)
    wrong = np.abs(difference.coefficients) > tolerances.ASYMMETRY * scales[difference.owners]
    for k in difference.owners[wrong].tolist():
        i, j = pairs[k]
        raise ModelError(
            f"{describe(owner)} is not symmetric: entry [{i}][{j}] is {matrix[i][j]}, and entry "
            f"[{j}][{i}] is {matrix[j][i]}. Make them equal, or add the transpose."
        )
