"""Solving a compiled relaxation on one box. Nearly all of the time is spent without the GIL."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.relaxation import cost
from pyomo_mom.relaxation.compiled.refill import fill_sdp, scale_rows
from pyomo_mom.relaxation.compiled.template import Template
from pyomo_mom.sdp.small.bounds import charged_bound
from pyomo_mom.sdp.small.path_following import Goal, follow_path
from pyomo_mom.sdp.small.ranges import reduce_ranges
from pyomo_mom.sdp.small.restriction import restrict
from pyomo_mom.sdp.small.start import NO_PARENT, starting_point
from pyomo_mom.sdp.small.workspace import prepare


class Request(NamedTuple):
    """What is asked of a solve, in the problem's units.

    It ends at a bound of `cutoff`, at an error of `gap`, or at a `share` of what the bound lacks to
    the cutoff. With `margin`, the bound gives up the feasibility margin.
    """

    cutoff: float
    gap: float
    share: float
    margin: bool


class SolvedBox(NamedTuple):
    """A safe `bound`, and the `work` that it took. The rest is there if the bound prunes nothing.

    `moments` has one for each of the template's columns, and `coefficients` one for each term of
    its rows. `ranges` has the least and the largest u at which a point can beat the cutoff.
    `iterate` has the last slacks and duals, from which a smaller box can start.
    """

    bound: float
    work: float
    converged: bool = True
    moments: Floats | None = None
    coefficients: Floats | None = None
    ranges: Floats | None = None
    iterate: Floats | None = None


def solve_box(
    template: Template, parameters: Floats, request: Request, parent: Floats | None = None
) -> SolvedBox:
    """Solve from the `iterate` of a larger box if there is one, and afresh if that stalls."""
    solved = _solve(template, parameters, request, NO_PARENT if parent is None else parent)
    if solved.converged or parent is None:
        return solved
    again = _solve(template, parameters, request, NO_PARENT)
    return again._replace(bound=max(again.bound, solved.bound), work=again.work + solved.work)


def _solve(template: Template, parameters: Floats, request: Request, parent: Floats) -> SolvedBox:
    """Fill in the numbers for a box's parameters, solve the SDP, and make its bound safe."""
    rows, entries, whole = template.rows, template.entries, template.shape
    n, count, overhead = len(rows.continuous), len(rows.kinds), cost.of_refill(whole)
    coefficients, figures = np.empty(1 + len(rows.least)), np.empty((3, count))
    live, kept = np.empty(count + n, bool), np.empty(len(entries.bases), bool)
    if not scale_rows(rows, parameters, coefficients, live, figures):
        return SolvedBox(math.inf, overhead)
    if not live[0]:
        return SolvedBox(-math.inf, overhead, False)
    every = fill_sdp(rows, entries, whole, coefficients, live, kept)
    shape, numbers, own_entries, own_columns = restrict(whole, every, kept)
    work = prepare(shape, numbers)

    scale, offset = float(figures[2, 0]), float(coefficients[1])
    ceiling = float(np.abs(every.cost).sum())
    cutoff = min(request.cutoff / scale - offset, ceiling + 1)
    gap = max(request.gap / scale, tolerances.SDP_FINEST_ACCURACY)
    goal = Goal(cutoff, gap, request.share, tolerances.NODE_REACH, tolerances.NODE_FEASIBILITY)
    y, duals = np.zeros(len(own_columns)), np.empty(len(own_entries))
    start = starting_point(shape, own_entries, parent)
    iterations, error = follow_path(shape, numbers, work, goal, start, y, duals)
    seconds = overhead + cost.of_small_solve(shape, work, iterations)

    # The bound is that of the template's own SDP, so that it does not rest on the restriction.
    all_duals = np.zeros(len(every.constant))
    all_duals[own_entries] = duals
    value = charged_bound(whole, every, all_duals, figures[0, template.sources])
    if request.margin and whole.n_equalities:
        loss = float(np.abs(all_duals[: whole.n_equalities]) @ figures[1, template.sources])
        size = min(abs(value + offset), abs(offset) + ceiling)
        value -= max(loss - tolerances.FRAGILITY * max(size, 1 / scale) * (value <= ceiling), 0.0)
    if value > ceiling + tolerances.SDP_ROUGH_ACCURACY * (1 + ceiling):
        return SolvedBox(math.inf, seconds)
    value += offset - float(figures[0, 0]) - tolerances.ROUNDING * (abs(offset) + abs(value))
    if value * scale >= request.cutoff:
        return SolvedBox(value * scale, seconds)
    if not error < tolerances.NODE_STALL:
        return SolvedBox(value * scale, seconds, False)

    moments, ranges = np.zeros(len(every.cost)), np.empty((2, n))
    moments[own_columns], ranges[0], ranges[1] = y, -np.inf, np.inf
    if request.cutoff < math.inf:
        factors, room = entries.factors[own_columns], request.cutoff / scale - value
        reduce_ranges(shape, numbers, duals, room, factors, ranges)
    iterate = np.zeros((2, len(every.constant)), np.float32)
    iterate[:, own_entries] = start
    return SolvedBox(value * scale, seconds, True, moments, coefficients[1:], ranges, iterate)
