"""Duality-based range reduction: bounds on the variables from the duals of a relaxation.

The proof says that f ≥ bound + Σ g·bᵀZb, with every summand nonnegative. So at a point that beats
the cutoff no summand exceeds the gap: a linear row gives a new bound, and a Gram matrix an
ellipsoid.
"""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, maxima
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.sdp.problem import Sdp, triangles


def tighten(solved: SolvedRelaxation, domains: Domains, cutoff: float) -> Domains | None:
    """Cut the domains to the part that can hold a point below the cutoff. None if there is none."""
    sdp, scaled, duals = solved.built.sdp, solved.plan.scaled, solved.proof.duals
    gap = cutoff / scaled.scale - solved.proof.value
    if not (solved.proof.safe and np.isfinite(gap)):
        return domains
    gap *= 1 + tolerances.TIGHTENING_SLACK
    # For each entry that is a·u + b in one variable u: which, and a.
    monomials, matrix = solved.built.monomials, sdp.matrix
    variable = np.append(np.where(mono.degrees(monomials) == 1, monomials[:, -1], -1), -1)
    lone = np.diff(matrix.indptr) == 1
    firsts = matrix.indptr[:-1]
    held = np.where(lone, variable[np.append(matrix.indices, -1)[firsts]], -1)
    slopes = np.append(matrix.data, 1.0)[firsts]

    entries = sdp.starts[:-1][sdp.sizes == 1]
    entries = entries[(held[entries] >= 0) & (duals[entries] > 0)]
    found: list[tuple[Ints, Floats, Floats]] = [
        (entries, np.zeros(len(entries)), gap / duals[entries])
    ]
    corners = sdp.starts[:-1]
    is_moment = (np.diff(matrix.indptr)[corners] == 0) & (sdp.constant[corners] == 1)
    for size in np.unique(sdp.sizes[is_moment & (sdp.sizes > 1)]):
        found.append(_ellipsoids(sdp, duals, corners[is_moment & (sdp.sizes == size)], size, gap))
    entries, low, high = (np.concatenate(part) for part in zip(*found, strict=True))
    known = (held[entries] >= 0) & (low <= high)
    entries = entries[known]
    ends = (np.array([low[known], high[known]]) - sdp.constant[entries]) / slopes[entries]
    lower, upper = scaled.frame.enclosure(
        maxima(held[entries], ends.min(axis=0), scaled.n, -np.inf),
        -maxima(held[entries], -ends.max(axis=0), scaled.n, -np.inf),
    )
    return domains.within(np.fmax(lower, domains.lower), np.fmin(upper, domains.upper))


def _ellipsoids(
    sdp: Sdp, duals: Floats, corners: Ints, size: int, gap: float
) -> tuple[Ints, Floats, Floats]:
    """Bound the entries b of moment matrices' first columns, by (1, b)ᵀZ(1, b) ≤ gap."""
    _, rows, columns = triangles(np.array([size]))
    entries = corners[:, None] + np.arange(len(rows))
    gram = np.empty((len(corners), size, size))
    gram[:, rows, columns] = gram[:, columns, rows] = duals[entries]
    # A ridge keeps the inverse accurate. What it can add on the box is added to the gap.
    reach = np.maximum(-sdp.lower, sdp.upper).max(initial=1.0)
    if not np.isfinite(reach):
        return np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
    ridge = tolerances.TIGHTENING_RIDGE * np.trace(gram, axis1=1, axis2=2) + 1e-3 * gap / (
        size * reach
    )
    inverse = np.linalg.inv(gram[:, 1:, 1:] + ridge[:, None, None] * np.eye(size - 1))
    centre = -(inverse @ gram[:, 1:, :1])[:, :, 0]
    room = (gap + ridge * size * reach) * (1 + tolerances.TIGHTENING_SLACK)
    radius = (
        np.sqrt(room[:, None] * np.diagonal(inverse, axis1=1, axis2=2))
        + tolerances.TIGHTENING_SLACK
    )
    return (
        entries[:, columns == 0][:, 1:].ravel(),
        (centre - radius).ravel(),
        (centre + radius).ravel(),
    )
