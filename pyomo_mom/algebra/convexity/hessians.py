"""Bounds the Hessians of signomials from below over a box, by interval arithmetic."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_mom.algebra.convexity.semidefinite import diagonal_minorant
from pyomo_mom.algebra.convexity.signomials import Signomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, maxima, sums


@dataclass(frozen=True, eq=False)
class Minorants:
    """The blocks of one matrix, each under one signomial's Hessian in the semidefinite order.

    Row p of `matrix` is about the variable `variables[p]` of the signomial `owners[p]`.
    """

    owners: Ints
    variables: Ints
    matrix: sparse.csr_array
    shape: tuple[int, int]

    def deficits(self) -> tuple[Bools, sparse.csr_array]:
        """Tell which blocks are semidefinite to rounding, and what their diagonals lack of it."""
        least = diagonal_minorant(self.matrix)
        passed = ~maxima(self.owners, ~np.isfinite(least), self.shape[0])
        short = passed[self.owners] & (least < 0)
        places = self.owners[short], self.variables[short]
        return passed, sparse.csr_array((-least[short], places), self.shape)


def hessian_minorants(signomials: Signomials, lower: Floats, upper: Floats) -> Minorants:
    """Take the midpoints of the interval Hessians, less their radii on the diagonal.

    A convex term in several variables is left out, as its intervals would only lose.
    """
    several = np.diff(signomials.exponents.indptr) > 1
    left_out = signomials.is_of_degree(1) | (several & signomials.curvatures(lower)[0])
    _, rows, first = signomials.keep(~left_out).partials
    terms, columns, second = first.partials
    n = signomials.n
    keys = second.owners * n + np.array([rows[terms], columns], np.int64)
    nodes, places = np.unique(keys, return_inverse=True)
    size, places = len(nodes), places.reshape(2, -1)
    pairs, entry = np.unique(places[0] * size + places[1], return_inverse=True)
    i, j = np.divmod(pairs, max(size, 1))

    low, high = second.term_ranges(lower, upper)
    rounding = tolerances.ROUNDING * (np.bincount(entry, minlength=len(pairs)) - 1)
    low, low_size, high, high_size = (
        sums(entry, ends, len(pairs)) for ends in (low, np.abs(low), high, np.abs(high))
    )
    values = np.where(i == j, low, (low + high) / 2)
    radii = np.where(i == j, rounding * low_size, (high - low) / 2 + rounding * high_size)
    known = np.isfinite(values) & np.isfinite(radii)
    matrix = sparse.csr_array((np.where(known, values, 0.0), (i, j)), (size, size))

    # A radius r at (i, j) costs r·sᵢ/sⱼ at (i, i), for any positive scales s.
    scales = np.sqrt(np.abs(matrix.diagonal()))
    scales[scales == 0] = 1.0
    lost = sums(i, np.where(known, radii * scales[i] / scales[j], tolerances.LARGEST_BOUND), size)
    matrix = sparse.csr_array(matrix - sparse.diags_array(lost, shape=matrix.shape))
    return Minorants(nodes // max(n, 1), nodes % max(n, 1), matrix, (signomials.count, n))


def convexity(
    signomials: Signomials, lower: Floats, upper: Floats
) -> tuple[Bools, sparse.csr_array]:
    """Tell which signomials g are convex on a box, and give the deficits δ that rounding leaves.

    g(x) + Σ δᵢxᵢ² is convex exactly. Mostly δ is zero.
    """
    unknown = maxima(signomials.owners, ~signomials.curvatures(lower)[0], signomials.count)
    doubtful = signomials.keep(unknown[signomials.owners])
    passed, deficits = hessian_minorants(doubtful, lower, upper).deficits()
    return passed, deficits / 2


def are_squared_norms(signomials: Signomials) -> tuple[Bools, sparse.csr_array]:
    """Tell which signomials are ‖Ax + b‖², and give the deficits of (x, 1) as `convexity` does."""
    quadratic = ~maxima(signomials.owners, ~signomials.is_of_degree(2), signomials.count)
    terms = signomials.keep(quadratic[signomials.owners])
    filling = sparse.csr_array((2 - terms.degrees)[:, None])
    exponents = sparse.hstack([terms.exponents, filling], format="csr")
    forms = Signomials(terms.owners, exponents, terms.coefficients, terms.radii, terms.count)
    free = np.full(forms.n, np.inf)
    passed, deficits = convexity(forms, -free, free)
    return passed & quadratic, deficits
