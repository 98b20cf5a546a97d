"""A box around every trajectory that gets from the start to the end within a given time."""

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import checkpoint

STEPS = 100
INFLATIONS = 6


def reachable(
    rates: Polynomials, path: Domains, start: Domains, end: Domains, horizon: float
) -> Floats | None:
    """Enclose the reachable states in a box (2, states). Return None if there is no trajectory.

    A state at time t is reached from the start by then, and reaches the end in the time left.
    """
    with np.errstate(all="ignore"):
        forward = _tube(rates, path, start, horizon / STEPS)
        backward = _tube(rates.scaled(-1.0), path, end, horizon / STEPS)
    lower = np.maximum(forward[:, 0], np.minimum.accumulate(backward[:, 0])[::-1])
    upper = np.minimum(forward[:, 1], np.maximum.accumulate(backward[:, 1])[::-1])
    possible = np.asarray((lower <= upper).all(axis=1))
    if not possible[0]:
        return None
    return np.array([lower[possible].min(axis=0), upper[possible].max(axis=0)])


def _tube(rates: Polynomials, path: Domains, start: Domains, step: float) -> Floats:
    """Enclose the states in each time step, (steps, 2, states), by Euler's method on intervals."""
    n = len(rates)
    limits = np.array([path.lower[:n], path.upper[:n]])
    tube = np.tile([[np.inf], [-np.inf]], (STEPS, 1, n))

    def moves(box: Floats) -> Floats:
        low, high = np.clip(box, *limits)
        found = ranges(rates, np.append(low, path.lower[n:]), np.append(high, path.upper[n:]))
        return np.where(np.isnan(found), [[-np.inf], [np.inf]], step * np.array(found))

    now, outward = np.array([start.lower[:n], start.upper[:n]]), np.array([[-1.0], [1.0]])
    for k in range(STEPS):
        checkpoint()
        # If the moves from within a box stay strictly inside it, no trajectory leaves it.
        swept = now
        for turn in range(INFLATIONS + 2 * n + 1):
            move = moves(swept)
            needed = now + outward * np.maximum(outward * move, 0.0)
            short = (outward * needed >= outward * swept) & np.isfinite(swept)
            if not short.any():
                break
            room = 0.1 * np.abs(needed - now) + tolerances.THIN * (1 + np.abs(now))
            swept = np.where(
                short, needed + outward * (room if turn < INFLATIONS else np.inf), swept
            )
        tube[k] = np.clip(swept, *limits)
        now = now + move
        now += outward * tolerances.PROPAGATION_SLACK * np.abs(now)
        now = np.array([np.fmax(now[0], limits[0]), np.fmin(now[1], limits[1])])
        if (now[0] > now[1]).any():
            break
    return tube
