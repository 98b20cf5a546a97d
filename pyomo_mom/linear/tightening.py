"""Optimization-based bound tightening (OBBT): each bound of a column is the value of an LP."""

import math

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.clock import Clock
from pyomo_mom.linear.solving.highs import Lp
from pyomo_mom.linear.solving.program import Program, Rows

LEAST_GAIN = 0.01
"""A bound is not tried once an LP's point has come within this share of the range of it."""


def tighten(
    program: Program, columns: Ints, ceiling: float, safe: bool, clock: Clock
) -> tuple[Floats, Floats]:
    """Bound columns over the LP's points up to the ceiling, for as long as the clock allows.

    If `safe`, each bound is proved by the LP's duals. Else it rests on HiGHS's tolerances, less a
    margin. The next bound to try is the one that the last point is nearest to.
    """
    width, entries = len(program.cost), program.cost.nonzero()[0]
    limit = Rows.of(
        [(0 * entries, entries, -program.cost[entries])], np.array([program.offset - ceiling])
    )
    lp = Lp(program.plus(limit), math.inf, clock)
    bounds = np.array([program.lower, program.upper])
    widths = np.fmin(bounds[1] - bounds[0], tolerances.LINEAR_VAST)[columns]
    waiting, point = np.ones((2, len(columns)), bool), lp.solve().point
    while point is not None and clock.remaining > 0:
        distances = np.fmin(np.abs(point[columns] - bounds[:, columns]) / widths, 1.0)
        waiting &= distances > LEAST_GAIN
        if not waiting.any():
            break
        side, k = np.unravel_index(np.where(waiting, distances, 2.0).argmin(), waiting.shape)
        waiting[side, k], x, sign, cost = False, columns[k : k + 1], 1 - 2 * side, np.zeros(width)
        cost[x] = sign
        found = lp.minimize(cost)
        if found.point is None:
            continue
        point, margin = (
            found.point,
            tolerances.TIGHTENING_MARGIN * max(abs(found.value), min(widths[k], 1.0)),
        )
        value = min(lp.safe_bound(), found.value - margin) if safe else found.value - margin
        if value > sign * bounds[side, x]:
            bounds[side, x] = sign * value
            lp.restrict(x, *bounds[:, x])
    return bounds[0], bounds[1]
