"""The cones of `pyomo.kernel` whose body is missing or relaxes badly. The others are plain rows."""

import math
from itertools import combinations_with_replacement
from typing import Any

from pyomo.core import log
from pyomo.core.expr import NPV_DivisionExpression, NPV_UnaryFunctionExpression
from pyomo.core.kernel.conic import (
    dual_exponential,
    dual_geomean,
    primal_exponential,
    primal_geomean,
    svec_psdcone,
)

from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.reading.expressions import describe
from pyomo_mom.modeling.reading.rewriting.helpers import Row

ROOT_OF_TWO = NPV_UnaryFunctionExpression((2,), "sqrt", math.sqrt)
"""Unevaluated, so that an exact claim can say that it was rounded."""


def has_no_body(constraint: Any) -> bool:
    return isinstance(constraint, primal_geomean | dual_geomean | svec_psdcone)


def is_rewritten(constraint: Any) -> bool:
    return has_no_body(constraint) or isinstance(constraint, primal_exponential | dual_exponential)


def rewritten(cone: Any) -> list[Row]:
    """Return the rows of a cone that is not semidefinite."""
    if isinstance(cone, svec_psdcone):
        raise ModelError(f"{describe(cone)} is a matrix inequality. Use `solve` on its model.")
    return (_geometric_mean if has_no_body(cone) else _exponential)(cone)


def _exponential(cone: Any) -> list[Row]:
    """Write s·exp(t/s) ≤ r as t ≤ s·log r - s·log s, which stays bounded as s goes to zero.

    That needs s ≥ 0. Where the bounds do not say so, the cone means its body.
    """
    if isinstance(cone, primal_exponential):
        s, t, signed = cone.x1, cone.x2, cone.x1.has_lb() and cone.x1.lb >= 0
    else:
        s, t, signed = -cone.x2, cone.x2 - cone.x1, cone.x2.has_ub() and cone.x2.ub <= 0
    return [(cone, None, t - s * log(cone.r) + s * log(s) if signed else cone.body, 0)]


def _geometric_mean(cone: Any) -> list[Row]:
    """Write |x| ≤ (r₁·…·rₙ)^(1/n) and r ≥ 0. The dual cone has n times that mean."""
    if not (n := len(cone.r)):
        raise ModelError(f"{describe(cone)} takes the mean of no variables. Give it some.")
    mean = math.prod(cone.r) ** NPV_DivisionExpression((1, n)) * (
        n if isinstance(cone, dual_geomean) else 1
    )
    return [(cone, 0, body, None) for body in (*cone.r, mean - cone.x, mean + cone.x)]


def matrix_of(cone: Any) -> list[list[Any]] | None:
    """Return the rows of a semidefinite cone's matrix, or None for any other constraint.

    The cone lists the lower triangle by columns, times √2 off the diagonal.
    """
    if not isinstance(cone, svec_psdcone):
        return None
    size = math.isqrt(2 * len(cone.x))
    places = list(combinations_with_replacement(range(size), 2))
    if len(places) != len(cone.x) or not size:
        raise ModelError(
            f"{describe(cone)} has {len(cone.x)} entries, which fill no triangle. Give it "
            "d(d + 1)/2 for a matrix of size d."
        )
    matrix: list[list[Any]] = [[0] * size for _ in range(size)]
    for x, (j, i) in zip(cone.x, places, strict=True):
        matrix[i][j] = matrix[j][i] = x if i == j else x / ROOT_OF_TWO
    return matrix
