"""Breaking symmetry before a tree, which would otherwise explore every copy of each region.

The ordering rows live in a search of their own, which hands back only bounds and points. So the
moments, the duals, the list of optimizers and any certificate are those of the user's model.
"""

from dataclasses import replace

import numpy as np

from pyomo_mom.base.status import Stop
from pyomo_mom.presolve.reduction import ORDERING_ROW, Reduction
from pyomo_mom.presolve.symmetry.ordering import SECONDS_PER_TERM, Ordering, find_ordering
from pyomo_mom.search import tuning
from pyomo_mom.search.state import State, Subsearch


def ordered_reduction(state: State) -> Reduction | None:
    """Add ordering rows to the reduced problem, if the statement has enough symmetry.

    A problem without rows stays as it is: the methods for that case are worth more.
    """
    problem, reduction, n = state.problem, state.reduction, len(state.statement.domains)
    work = min(tuning.SYMMETRY_WORK, tuning.SYMMETRY_SHARE * state.clock.remaining)
    too_large = 2 * SECONDS_PER_TERM * len(problem.polynomials.owners) > work
    if reduction.ordering or reduction.links or too_large or not len(problem.rows):
        return None
    wanted = ((problem.nonlinear | problem.domains.discrete) & problem.used)[:n]
    wanted[state.statement.polynomials.lifts.variables] = False
    with state.clock.stage("presolve"):
        ordering = find_ordering(state.statement, wanted, work)
        if ordering.size < tuning.FEWEST_SYMMETRIES:
            return None
        rows = ordering.rows().substitute(reduction.images)
    rows = rows.take((rows.degrees == 1) & (rows.supports.lengths <= tuning.WIDE_ROW))
    if not len(rows):
        return None
    problem = problem.plus_rows(rows, np.zeros(len(rows)), np.full(len(rows), np.inf))
    numbers = np.append(reduction.rows, np.full(len(rows), ORDERING_ROW))
    return replace(reduction, problem=problem, rows=numbers, ordering=ordering)


def search_ordered(state: State, reduction: Reduction, search: Subsearch) -> Stop:
    """Search the ordered problem with all the time left, and take its bounds and points."""
    assert reduction.ordering
    count, size = (reduction.rows == ORDERING_ROW).sum(), reduction.ordering.size
    state.reporter.say(f"Next: {count:,} ordering rows, against {size:.6g} symmetries of the model")
    settings, found = replace(state.settings, max_solutions=1), state.incumbents.found[:1]
    inner = State(state.statement, reduction, settings, state.clock, found, state)
    inner.budget.add(state.budget.relaxation_work, state.budget.credit - state.polisher.work)
    inner.bounds.update(state.bounds.safe)
    inner.reporter.known = state.bounds.trusted
    inner.store.propagate()
    inner.store.restrict("the search so far", state.domains)
    try:
        stop = search(inner, None)
    finally:
        for candidate in inner.incumbents.found:
            state.incumbents.keep(candidate)
        state.bounds.adopt(inner.bounds)
        state.reporter.branched_on = inner.reporter.branched_on
        state.reporter.show("branching")
    if state.closed:
        _list_images(state, reduction.ordering)
    return stop


def _list_images(state: State, ordering: Ordering) -> None:
    """Check and keep the symmetric copies of the optimizers, up to `max_solutions`."""
    incumbents, most = state.incumbents, state.settings.max_solutions
    points = [candidate.point for candidate in incumbents.found[:1]]
    seen = {point.round(tuning.COPY_DIGITS).tobytes() for point in points}
    for point in points:
        for image in ordering.neighbours(point):
            if (
                len(incumbents.found) >= most
                or len(points) > 2 * most
                or state.clock.remaining <= 0
            ):
                return
            if (key := image.round(tuning.COPY_DIGITS).tobytes()) not in seen:
                seen.add(key)
                points.append(image)
                incumbents.keep(incumbents.check(image, True))
