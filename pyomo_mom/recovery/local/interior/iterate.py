"""The iterate of the penalty interior-point method, and the compiled steps on it.

With z = (x, s) and one slack for each row, a subproblem is

    minimize f(x) + λᵀr + Σ rᵢ²/(2σᵢ) - μ Σ log(distance of z to a bound), where c(x) - s = r.

The iterate is one array, with a column for each entry of z and the rows that are named below. The
penalty is σᵢ = `softness` · sizeᵢ². What belongs to a constraint is in its slack's column.
"""

import math

import numpy as np

from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.jit import kernel

POINT, LOWER, UPPER, SIZE = 0, 1, 2, 3
"""z, its bounds, and the size by which a change of each entry is measured."""
LOWER_DUAL, UPPER_DUAL, DUAL, ESTIMATE = 4, 5, 6, 7
"""The multipliers of the bounds and of the constraints, and the estimate λ of the latter."""
VALUE, MISS, GRADIENT = 8, 9, 10
"""c(x), r, and the gradient by z of the Lagrangian without the bounds."""
DIAGONAL, PROXIMAL, RIGHT = 11, 12, 13
"""Of the Newton system: the diagonal, the unit of a shift of that, and the right side."""
STEP, MISS_STEP, TRIAL = 14, 15, 16
ROWS = 17

SPREAD = 1e10
"""A bound's multiplier stays within this factor of μ over the distance, as in Ipopt."""

LEAST_CURVATURE = 1e-20
"""Stands in for the barrier's curvature at a slack with no bound, in units of its size."""


@kernel
def measure(
    state: Floats, gradient: Floats, jacobian: Floats, rows: Ints, columns: Ints, mu: float
) -> tuple[float, float, float, float]:
    """Return the scaled errors of stationarity and complementarity, c - s - r and c - s, and y."""
    n, z = len(gradient), state[POINT]
    for i in range(len(z)):
        state[GRADIENT, i] = gradient[i] if i < n else -state[DUAL, i]
    for k in range(len(rows)):
        state[GRADIENT, columns[k]] += jacobian[k] * state[DUAL, n + rows[k]]
    dual = primal = miss = largest = 0.0
    for i in range(len(z)):
        lower, upper, size = state[LOWER, i], state[UPPER, i], state[SIZE, i]
        if lower < upper:
            slope = state[GRADIENT, i] - state[LOWER_DUAL, i] + state[UPPER_DUAL, i]
            dual = max(dual, abs(slope) * size)
            if lower > -math.inf:
                dual = max(dual, abs((z[i] - lower) * state[LOWER_DUAL, i] - mu))
            if upper < math.inf:
                dual = max(dual, abs((upper - z[i]) * state[UPPER_DUAL, i] - mu))
        if i >= n:
            primal = max(primal, abs(state[VALUE, i] - z[i] - state[MISS, i]) / size)
            miss = max(miss, abs(state[VALUE, i] - z[i]) / size)
            largest = max(largest, abs(state[DUAL, i]) * size)
    return dual, primal, miss, largest


@kernel
def _barrier(state: Floats, i: int, mu: float, unit: float) -> tuple[float, float]:
    """Return the slope of the barrier in one entry, and its primal-dual curvature."""
    below, above = state[POINT, i] - state[LOWER, i], state[UPPER, i] - state[POINT, i]
    curvature = state[LOWER_DUAL, i] / below + state[UPPER_DUAL, i] / above
    return mu / above - mu / below, max(curvature, LEAST_CURVATURE * unit / state[SIZE, i] ** 2)


@kernel
def prepare_system(state: Floats, n: int, mu: float, softness: float, unit: float) -> None:
    """Fill in [[H + Σₓ, Jᵀ], [J, -σ - Σₛ⁻¹]]·(dx, dy) = right, from which ds and dr are gone."""
    for i in range(state.shape[1]):
        free, size, y = state[LOWER, i] < state[UPPER, i], state[SIZE, i], state[DUAL, i]
        slope, curvature = _barrier(state, i, mu, unit) if free else (0.0, math.inf)
        if i < n:
            state[DIAGONAL, i] = curvature if free else 1.0
            state[PROXIMAL, i] = unit / size**2
            state[RIGHT, i] = -state[GRADIENT, i] - slope if free else 0.0
        else:
            sigma, residual = softness * size**2, state[VALUE, i] - state[POINT, i]
            state[DIAGONAL, i] = -sigma - 1 / curvature
            state[RIGHT, i] = sigma * (y - state[ESTIMATE, i]) + (y - slope) / curvature - residual


@kernel
def complete_step(
    state: Floats, solution: Floats, gradient: Floats, mu: float, softness: float, unit: float
) -> tuple[float, float, float]:
    """Find dz and dr. Return the step to the nearest bound, the objective's slope, and |dz|."""
    n, nearest, total, length = len(gradient), math.inf, 0.0, 0.0
    for i in range(len(solution)):
        free = state[LOWER, i] < state[UPPER, i]
        slope, curvature = _barrier(state, i, mu, unit) if free else (0.0, math.inf)
        if i < n:
            step = solution[i] if free else 0.0
            total += gradient[i] * step
        else:
            sigma, y = softness * state[SIZE, i] ** 2, state[DUAL, i] + solution[i]
            step = (y - slope) / curvature
            state[MISS_STEP, i] = sigma * (y - state[ESTIMATE, i]) - state[MISS, i]
            total += (state[ESTIMATE, i] + state[MISS, i] / sigma) * state[MISS_STEP, i]
        state[STEP, i] = step
        total += slope * step
        length = max(length, abs(step) / state[SIZE, i])
        if step != 0:
            nearest = min(
                nearest, (state[UPPER if step > 0 else LOWER, i] - state[POINT, i]) / step
            )
    return nearest, total, length


@kernel
def try_step(state: Floats, alpha: float) -> None:
    """Set the trial point. An entry that would round onto its bound stays where it is."""
    for i in range(state.shape[1]):
        moved = state[POINT, i] + alpha * state[STEP, i]
        state[TRIAL, i] = moved if state[LOWER, i] < moved < state[UPPER, i] else state[POINT, i]


@kernel
def judge_trial(
    state: Floats, values: Floats, alpha: float, mu: float, softness: float
) -> tuple[float, float]:
    """Return the trial's infeasibility, and what the subproblem adds to its objective.

    A slack takes its row's value if that keeps half its room, so a slack row blocks no step.
    """
    n, infeasibility, added = state.shape[1] - len(values), 0.0, 0.0
    for i in range(state.shape[1]):
        z, lower, upper = state[TRIAL, i], state[LOWER, i], state[UPPER, i]
        if i >= n:
            miss = state[MISS, i] + alpha * state[MISS_STEP, i]
            if alpha > 0 and (lower + z) / 2 < values[i - n] - miss < (upper + z) / 2:
                z = state[TRIAL, i] = values[i - n] - miss
            infeasibility += abs(values[i - n] - z - miss) / state[SIZE, i]
            added += miss * (state[ESTIMATE, i] + miss / (2 * softness * state[SIZE, i] ** 2))
        if lower < upper:
            below = z - lower if lower > -math.inf else 1.0
            added -= mu * math.log(below * (upper - z if upper < math.inf else 1.0))
    return infeasibility, added


@kernel
def accept_trial(
    state: Floats, values: Floats, solution: Floats, alpha: float, mu: float, kept: float
) -> None:
    """Move to the trial. A bound's multiplier takes its whole step, but keeps a share of itself."""
    n = state.shape[1] - len(values)
    for i in range(state.shape[1]):
        for bound, dual, sign in ((LOWER, LOWER_DUAL, 1.0), (UPPER, UPPER_DUAL, -1.0)):
            if state[LOWER, i] < state[UPPER, i] and abs(state[bound, i]) < math.inf:
                old, room = state[dual, i], sign * (state[POINT, i] - state[bound, i])
                new = max((mu - old * sign * state[STEP, i]) / room, kept * old)
                central = mu / (sign * (state[TRIAL, i] - state[bound, i]))
                state[dual, i] = min(max(new, central / SPREAD), central * SPREAD)
        state[POINT, i] = state[TRIAL, i]
        if i >= n:
            state[VALUE, i] = values[i - n]
            state[DUAL, i] += alpha * solution[i]
            state[MISS, i] += alpha * state[MISS_STEP, i]


@kernel
def resize(
    state: Floats, least: Floats, gradient: Floats, jacobian: Floats, rows: Ints, columns: Ints
) -> float:
    """Size each variable by its value, and each row by its largest change over those sizes.

    No size is below `least`. Return the objective's largest change.
    """
    n, largest = len(gradient), 0.0
    for i in range(state.shape[1]):
        state[SIZE, i], width = least[i], state[UPPER, i] - state[LOWER, i]
        if i < n and width > 0:
            state[SIZE, i] = min(max(abs(state[POINT, i]), least[i]), width)
            largest = max(largest, abs(gradient[i]) * state[SIZE, i])
    for k in range(len(rows)):
        i, j = n + rows[k], columns[k]
        if state[LOWER, j] < state[UPPER, j]:
            state[SIZE, i] = max(state[SIZE, i], abs(jacobian[k]) * state[SIZE, j])
    return largest


def pushed(point: Floats, lower: Floats, upper: Floats, sizes: Floats, share: float) -> Floats:
    """Move a point inside its bounds, by a share of the sizes."""
    room = share * np.minimum(sizes, upper - lower)
    return np.minimum(np.maximum(point, lower + room), upper - room)
