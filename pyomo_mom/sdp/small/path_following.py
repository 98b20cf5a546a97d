"""Mehrotra's predictor and corrector on a packed SDP, as one kernel.

It takes its linear algebra from the built-in solver, but needs no self-dual embedding. In a box any
dual iterate gives a bound, and an infeasible SDP shows by a bound that passes every value that the
box allows. That saves a third of the solves, and lets the two sides take steps of
different lengths, from any interior start.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.jit import fast_kernel
from pyomo_mom.sdp.absorption import shift_into_cone
from pyomo_mom.sdp.small.packed import Numbers, Shape
from pyomo_mom.sdp.small.workspace import Workspace
from pyomo_mom.sdp.solvers.builtin.cholesky import eliminate_fronts, substitute
from pyomo_mom.sdp.solvers.builtin.cones import (
    congruence,
    corrector_terms,
    longest_step,
    rescale,
    set_identity,
)
from pyomo_mom.sdp.solvers.builtin.lapack import N, T
from pyomo_mom.sdp.solvers.builtin.schur import schur_columns

MOST_ITERATIONS, PATIENCE, REFINEMENTS = 60, 5, 3


class Goal(NamedTuple):
    """Stop at a bound of `cutoff`, or once the rows hold to `feasibility` and the gap is small.

    Small is `gap`, or a `share` of what the value lacks to the cutoff, counted up to `reach`.
    """

    cutoff: float
    gap: float
    share: float
    reach: float
    feasibility: float


@fast_kernel
def follow_path(
    shape: Shape,
    numbers: Numbers,
    work: Workspace,
    goal: Goal,
    start: Floats,
    y: Floats,
    duals: Floats,
) -> tuple[int, float]:
    """Improve y and the slacks and duals `start[0]` and `start[1]`, which must be interior.

    `duals` gets those with the best bound, moved into the cone. Returns the number of iterations,
    and the last iterate's error as a multiple of what the goal allows.
    """
    count, size, m = len(shape.sizes), len(numbers.constant), len(y)
    zero: Any = np.int64(0)  # A literal would compile the other kernels once more.
    n, cost = shape.n_equalities, numbers.cost
    cones = shape.sizes, shape.starts, work.corners, work.largest
    pattern = shape.firsts, shape.row_starts, shape.rows, work.panels
    vectors, columns = np.zeros((12, size)), np.zeros((4, m))
    point, rp, scaled_rp, total = vectors[0], vectors[1], vectors[2], vectors[3]
    v, unscaled, image, ds = vectors[4], vectors[5], vectors[6], vectors[7]
    dz, dual, slack, more = vectors[8], vectors[9], vectors[10], vectors[11]
    s, z, rd, q, dy, summed = start[0], start[1], columns[0], columns[1], columns[2], columns[3]
    unknowns, values = np.zeros((1, m)), np.empty(work.panels[-1])
    x, factor, metric = unknowns[0], np.zeros(work.corners[-1]), np.zeros(work.corners[-1])
    set_identity(shape.sizes, work.corners, factor)
    set_identity(shape.sizes, work.corners, metric)
    rank = 0
    for b in range(n, count):
        rank += shape.sizes[b]
    for e in range(size):
        s[e], z[e], duals[e] = s[e] * work.roots[e] * (e >= n), z[e] * work.roots[e], 0.0
        ds[e], dz[e] = s[e], z[e]

    best, error, least_error, shift = -math.inf, math.inf, math.inf, tolerances.PIVOT_SHIFT
    iteration = idle = 0
    while rescale(n, count, work.blocks, *cones, ds, dz, point, factor, metric):
        _multiply(shape.entries, shape.columns, work.scaled, y, rp)
        _multiply(shape.columns, shape.entries, work.scaled, z, rd)
        primal = bound = miss = products = residual = 0.0
        for e in range(size):
            rp[e] += numbers.constant[e] * work.roots[e] - s[e]
            bound -= numbers.constant[e] * work.roots[e] * z[e]
            miss, products = max(miss, abs(rp[e])), products + point[e] * point[e]
        for j in range(m):
            rd[j] = cost[j] - rd[j]
            bound += rd[j] * (numbers.lower[j] if rd[j] > 0 else 1.0)
            primal, residual = primal + cost[j] * y[j], residual + rd[j] * rd[j]
        if bound > best:
            best = bound
            for e in range(size):
                duals[e] = z[e] / work.roots[e]
        allowed = max(goal.gap, goal.share * min(goal.cutoff - primal, goal.reach))
        error = max(max(abs(primal - best), products) / allowed, miss / goal.feasibility)
        progress = max(abs(primal - best), products) + miss
        idle = 0 if progress < 0.9 * least_error or best > primal + products else idle + 1
        least_error = min(least_error, progress)
        if best >= goal.cutoff or not error > 1 or idle >= PATIENCE or iteration >= MOST_ITERATIONS:
            break

        while shift < tolerances.LARGEST_PIVOT_SHIFT:
            tails = work.tail_starts, work.tails, shape.down, shape.across, shape.columns
            blocks = work.coefficients, shape.sizes, work.corners, work.largest, work.tallest
            arguments: Any = zero, m, *pattern, work.fronts, *tails, *blocks, metric, values
            schur_columns(*arguments)
            for b in work.bordered:
                for k in range(shape.nonzeros[b], shape.nonzeros[b + 1]):
                    values[work.border[k]] = numbers.values[k]
                if b >= n:
                    values[work.diagonal[shape.multipliers[b]]] = -1 / metric[work.corners[b]] ** 2
            for j in range(m):
                summed[j] = abs(values[work.diagonal[j]])
            if eliminate_fronts(
                work.tasks, shift, *pattern, shape.signs, work.fronts, work.tallest, values, summed
            ):
                break
            shift *= 30
        if shift >= tolerances.LARGEST_PIVOT_SHIFT:
            break

        # Each turn solves Ãᵀ dz = q and Ã dy + dz = v: to predict, to correct, and then to refine.
        to_scaled = zero, count, work.blocks, *cones, factor, zero + N, zero + T
        from_scaled = zero, count, work.blocks, *cones, factor, zero + T, zero + N
        congruence(*to_scaled, rp, scaled_rp)
        for e in range(size):
            total[e] = -point[e]
        caution, primal_step, dual_step = 1.0, 0.0, 0.0
        for turn in range(2 + REFINEMENTS):
            if turn < 2:
                for e in range(size):
                    v[e], dz[e] = total[e] - scaled_rp[e], 0.0
                for j in range(m):
                    q[j], dy[j] = rd[j], 0.0
            congruence(*from_scaled, v, unscaled)
            for b in work.bordered:
                unscaled[shape.starts[b]] *= shape.summed[b]
            _multiply(shape.columns, shape.entries, work.scaled, unscaled, x)
            for j in range(m):
                x[j] -= q[j]
            for b in work.bordered:
                x[shape.multipliers[b]] = v[shape.starts[b]] / metric[work.corners[b]]
            substitute(
                *(work.blocks[: len(shape.signs)], m > 0, m > 0, *pattern, shape.signs),
                *(work.heights, work.tallest, values, unknowns, unknowns),
            )
            _multiply(shape.entries, shape.columns, work.scaled, x, image)
            congruence(*to_scaled, image, more)
            for b in work.bordered:
                e, j = shape.starts[b], shape.multipliers[b]
                more[e], x[j] = v[e] + x[j] / metric[work.corners[b]], 0.0
            for e in range(size):
                slack[e] = image[e] + (rp[e] if turn < 2 else slack[e])
                dz[e] += v[e] - more[e]
                ds[e] = total[e] - dz[e]
            for j in range(m):
                dy[j] += x[j]

            if turn > 0:
                congruence(*from_scaled, dz, dual)
                _multiply(shape.columns, shape.entries, work.scaled, dual, q)
                left = 0.0
                for j in range(m):
                    q[j] = rd[j] - q[j]
                    left += q[j] * q[j]
                for e in range(size):
                    v[e] = -slack[e] if e < n else 0.0
                enough = max(tolerances.REFINEMENT**2 * residual, 1e-4 * allowed * allowed / m)
                if left > enough and turn <= REFINEMENTS:
                    continue
            steps = n, count, work.blocks, *cones, point
            primal_step = caution * longest_step(*steps, ds, 1 / caution)
            dual_step = caution * longest_step(*steps, dz, 1 / caution)
            if turn > 0:
                break
            after = 0.0
            for e in range(n, size):
                after += (point[e] + primal_step * ds[e]) * (point[e] + dual_step * dz[e])
            reach = min(primal_step, dual_step)
            centering = min(max(after / products, 0.0), 1.0) ** max(1.0, 3 * reach * reach)
            corrector_terms(*steps, ds, dz, centering * products / rank, total)
            caution = 0.9 + 0.09 * reach

        if not min(primal_step, dual_step) > 1e-6:
            break
        iteration += 1
        for j in range(m):
            y[j] += primal_step * dy[j]
        for e in range(size):
            s[e] += primal_step * slack[e] * (e >= n)
            z[e] += dual_step * dual[e]
            ds[e], dz[e] = point[e] + primal_step * ds[e], point[e] + dual_step * dz[e]

    for e in range(size):
        s[e], z[e] = s[e] / work.roots[e], z[e] / work.roots[e]
    shift_into_cone(shape.sizes[n:], shape.starts[n:], duals)
    return iteration, error


@fast_kernel
def _multiply(rows: Ints, columns: Ints, values: Floats, x: Floats, out: Floats) -> None:
    """Multiply a vector by the sparse matrix that has the values at the rows and columns."""
    for i in range(len(out)):
        out[i] = 0.0
    for k in range(len(values)):
        out[rows[k]] += values[k] * x[columns[k]]
