"""Whether the rows that a point nearly meets contradict each other there, by Farkas's lemma.

A tolerance that grows with a row's terms excuses a point for being inexact. It must not excuse rows
that no point can meet: x - y ≥ 0.001 and x - y ≤ 0 contradict each other however large x and y are.
"""

import numpy as np
from scipy import sparse

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.recovery.local.projection import Projector

MOST_PIVOTS = 2000
"""An LP that needs more simplex iterations is given up, and shows nothing."""


def rows_contradict(projector: Projector, point: Floats, tolerance: float) -> bool:
    """Tell whether no step within the bounds and the variables' sizes meets the linearized rows.

    With the gradients A, and the misses e past an absolute `tolerance`, a step d needs A·d ≥ e.
    Multipliers y ≥ 0 refute that if yᵀe > yᵀA·d for every d in the box. An LP proposes them, and
    they are then checked. The rounding of the terms excuses a contradiction, unless it merely hides
    one between the rows' constants.
    """
    statement, count = projector.statement, len(projector.statement.lower)
    if statement.feasibility.discrete.all():
        return False
    symbols = statement.polynomials.values(point)
    lacks = statement.feasibility.shortfalls(symbols, tolerance)
    if not (lacks.misses > 0).any():
        return False
    sizes = projector.sizes(point)
    jacobian = projector.jacobian(symbols)[:count] * sizes
    slopes = sparse.vstack([jacobian, -jacobian], format="csr")
    norms = abs(slopes).sum(axis=1)
    needs = np.where((norms > 0) & np.isfinite(norms), lacks.misses / norms, -np.inf)
    if not 0 < (worst := needs.max()) < np.inf:
        return False
    near = needs > -tolerances.BINDING_REACH * worst
    slopes = sparse.csr_array(slopes[near] / norms[near, None])
    ends = np.array([statement.domains.lower, statement.domains.upper])
    box = np.where(sizes > 0, np.clip((ends - point) / sizes, -1.0, 1.0), 0.0)
    y = _multipliers(slopes, needs[near] / worst, box / worst)
    combined = y @ slopes
    combined[np.abs(combined) <= tolerances.CANCELLED_GRADIENT * (y @ abs(slopes))] = 0.0
    miss, constant, rounding = (y @ (part[near] / norms[near]) for part in lacks)
    miss -= (combined * box).max(axis=0).sum()
    return bool(miss > rounding or (miss > 0 and 0 < constant < rounding))


def _multipliers(slopes: sparse.csr_array, needs: Floats, box: Floats) -> Floats:
    """Minimize t ≥ 0 subject to slopes·d + t ≥ needs, and return the duals, or else zeros."""
    count, n = slopes.shape
    columns = abs(slopes).max(axis=0).toarray().ravel()  # The LP's tolerances are absolute.
    slopes, box = slopes / np.where(columns > 0, columns, 1.0), box * columns
    box = np.where(np.abs(box) > tolerances.LINEAR_VAST, np.copysign(np.inf, box), box)
    from scipy.optimize import linprog  # It is slow to import.

    solved = linprog(
        np.append(np.zeros(n), 1.0),
        -sparse.hstack([slopes, np.ones((count, 1))]),
        -needs,
        bounds=np.vstack([box.T, [0.0, np.inf]]),
        method="highs-ds",
        options={"maxiter": MOST_PIVOTS},
    )
    return np.maximum(-solved.ineqlin.marginals, 0.0) if solved.success else np.zeros(count)
