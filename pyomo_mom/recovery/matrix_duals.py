"""The Lagrange multipliers of matrix inequalities, from the SDP that is tangent at a point."""

import numpy as np
from scipy import sparse

from pyomo_mom.algebra.matrices.inequalities import unpacked
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, maxima
from pyomo_mom.sdp.problem import Sdp, SdpSettings, triangles
from pyomo_mom.sdp.solvers import registry


def matrix_multipliers(
    statement: Statement, point: Floats, slopes: sparse.csr_array, values: Floats, free: Bools
) -> tuple[list[Floats], Floats]:
    """Find a multiplier Z ⪰ 0 for each matrix M, and the gradient of Σ⟨Z, M⟩.

    `slopes` has the gradients of the objective and the rows, and `values` the rows' values. At a
    stationary point no step in the `free` variables improves the linearized problem, and so the
    duals of that are the point's own.
    """
    factors, domains, lifts = statement.factors, statement.domains, statement.polynomials.lifts
    assert factors is not None
    lower, upper = domains.lower.copy(), domains.upper.copy()
    lower[lifts.variables], upper[lifts.variables] = lifts.ranges
    moving, size = (free & (lower < upper)).nonzero()[0], np.maximum(1.0, np.abs(point))
    steps = (slopes @ sparse.diags_array(size)).tocsc()[:, moving].tocsr()
    box = np.clip(np.array([lower - point, upper - point]) / size, -1.0, 1.0)[:, moving]

    norms = abs(steps[1:]).sum(axis=1)
    plain = (norms > 0) & ~np.isin(np.arange(len(values)), factors.rows)
    norms[norms == 0] = 1.0
    rows = (sparse.diags_array(1 / norms) @ steps[1:]).tocsr()
    room = np.maximum([values - statement.lower, statement.upper - values], 0.0) / norms
    equal = plain & (statement.lower == statement.upper)
    below, above = (room < 1) & plain & ~equal

    count, places = int(factors.starts[-1]), factors.places
    spread = sparse.csr_array(
        (np.ones(len(places)), (places, 1 + factors.rows)), (count, len(norms) + 1)
    )
    owners, i, j = triangles(factors.sizes)
    entries, constant = spread @ steps, factors.values(statement.polynomials, point)
    largest = maxima(owners, abs(entries).sum(axis=1) + np.abs(constant), len(factors.sizes))
    scales = 1 / np.where(largest > 0, largest, 1.0)[owners]

    identity, cost = sparse.eye_array(len(moving)), steps[:1].toarray()[0]
    parts = rows[equal], rows[below], -rows[above], identity, -identity
    matrix = sparse.csr_array(sparse.vstack([*parts, sparse.diags_array(scales) @ entries]))
    sides = np.zeros(equal.sum()), room[0, below], room[1, above], -box[0], box[1]
    sizes = np.append(np.ones(sum(map(len, sides[1:])), np.int64), factors.sizes)
    unit = np.abs(cost).max(initial=0.0)
    duals = np.zeros(count)
    if unit > 0:
        constants = np.concatenate([*sides, scales * constant])
        sdp = Sdp(cost / unit, 0.0, matrix, constants, int(equal.sum()), sizes, box[0], box[1])
        settings = SdpSettings(tolerance=tolerances.SDP_FINEST_ACCURACY)
        duals = unit * scales * registry.solve_with("builtin", sdp, settings).duals[-count:]
    return unpacked(factors.sizes, duals), (spread @ slopes).T @ (duals * (1 + (i != j)))
