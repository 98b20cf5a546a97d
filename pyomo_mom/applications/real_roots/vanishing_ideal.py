"""The polynomials that vanish on finitely many points."""

import math

import numpy as np
from flint import arb, arb_mat, ctx, fmpq

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.applications.real_roots.zeros import BITS, Point
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.certificates.builder.exact import nearest


def kernel(basis: mono.Monomials, points: Floats) -> Floats:
    """Find an orthonormal basis, as rows, of the polynomials that vanish at the points."""
    _, values, vectors = np.linalg.svd(mono.tabulate(basis, points))
    return vectors[(values > tolerances.DEPENDENCE * values[0]).sum() :]


def vanishing_ideal(points: list[Point]) -> Polynomials | None:
    """Compute the reduced Gröbner basis, in a graded order, of the ideal of distinct points.

    This is the algorithm of Möller and Buchberger, "The construction of multivariate polynomials
    with preassigned zeros": a monomial whose values depend on those of smaller ones leads a
    generator, and the others are standard. None if the balls are too wide to tell which do.
    """
    if not (count := len(points)):
        return Polynomials.of([{(): 1.0}])
    standard: list[tuple[int, ...]] = []
    rows: list[tuple[int, arb_mat]] = []  # A pivot, and a polynomial's values and coefficients.
    layer: list[tuple[int, ...]] = [()]
    generators = []
    with ctx.workprec(BITS):
        while layer:
            first, known = len(standard), set(standard)
            for m in layer:
                if any(m[:k] + m[k + 1 :] not in known for k in range(len(m))):
                    continue
                values = [math.prod((point[i] for i in m), start=arb(1)) for point in points]
                row = arb_mat([values + [arb(0)] * count])
                for pivot, earlier in rows:
                    row -= earlier * row[0, pivot]
                entries = row.entries()
                if clear := [k for k in range(count) if not entries[k].contains(0)]:
                    pivot = max((entries[k].rel_accuracy_bits(), k) for k in clear)[1]
                    row[0, count + len(standard)] = 1
                    rows.append((pivot, row / entries[pivot]))
                    standard.append(m)
                else:
                    tail = zip(standard, map(midpoint, entries[count:]), strict=False)
                    generators.append({m: 1.0, **dict(tail)})
            n = len(points[0])
            layer = sorted({tuple(sorted((*m, i))) for m in standard[first:] for i in range(n)})
            layer.reverse()
    return Polynomials.of(generators) if len(standard) == count else None


def midpoint(ball: arb) -> float:
    """Round a ball's centre to the nearest float, or to zero if the ball holds that."""
    if ball.contains(0):
        return 0.0
    digits, exponent = ball.mid().man_exp()
    return nearest(digits * fmpq(2) ** exponent)
