"""The polynomials that vanish on finitely many points."""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats


def evaluations(basis: mono.Monomials, points: Floats) -> Floats:
    """The value of each monomial at each point, as (points, monomials)."""
    return np.column_stack([points, np.ones(len(points))])[:, basis].prod(axis=2)


def kernel(basis: mono.Monomials, points: Floats) -> Floats:
    """Orthonormal rows that span the coefficients of the polynomials vanishing at the points."""
    _, values, vectors = np.linalg.svd(evaluations(basis, points))
    return vectors[(values > tolerances.DEPENDENCE * values[0]).sum() :]


def vanishing_ideal(points: Floats) -> Polynomials:
    """The reduced Gröbner basis, for a graded order, of the ideal of distinct points.

    This is the algorithm of Möller and Buchberger, "The construction of multivariate polynomials
    with preassigned zeros": a monomial whose values depend on those of smaller ones leads a
    generator, and the others are standard.
    """
    count, n = points.shape
    if not count:
        return Polynomials.of([{(): 1.0}])
    standard: list[tuple[int, ...]] = [()]
    table, generators, layer = np.ones((count, 1), np.longdouble), [], list(standard)
    while layer:
        known = set(standard)
        candidates = {tuple(sorted((*m, i))) for m in layer for i in range(n)}
        layer = []
        for m in sorted(candidates, reverse=True):
            if any(m[:k] + m[k + 1 :] not in known for k in range(len(m))):
                continue
            values = points[:, list(m)].astype(np.longdouble).prod(axis=1)
            norms, size = np.linalg.norm(table, axis=0), np.linalg.norm(values)
            inverse, weights = np.linalg.pinv((table / norms).astype(float)), 0 * norms
            for _ in range(3):  # Refinement, in extended precision where the machine has it.
                weights += inverse @ (values - table / norms @ weights)
            miss = np.linalg.norm(table / norms @ weights - values)
            if len(standard) < count and miss > tolerances.DEPENDENCE * size:
                standard.append(m)
                layer.append(m)
                table = np.column_stack([table, values])
                continue
            weights[np.abs(weights) <= tolerances.ROOT_RESIDUAL * size] = 0.0
            tail = (float(f"{-w:.15g}") for w in weights / norms)
            generators.append({m: 1.0, **dict(zip(standard, tail, strict=True))})
    return Polynomials.of(generators)
