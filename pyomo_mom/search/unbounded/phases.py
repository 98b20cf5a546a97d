"""The phases that seek bounds where variables have none, and that make an estimate safe."""

import math

from pyomo_mom.base.clock import OutOfTime
from pyomo_mom.base.status import Stop
from pyomo_mom.relaxation.patches import patches_of
from pyomo_mom.search import tuning
from pyomo_mom.search.phases import Search, Stage
from pyomo_mom.search.root.patching import suits_patches
from pyomo_mom.search.tree.restarts import TreeScheduler
from pyomo_mom.search.unbounded.denominator import solve_with_denominator
from pyomo_mom.search.unbounded.dropped_rows import drop_costly_rows
from pyomo_mom.search.unbounded.far_regions import bound_far_regions
from pyomo_mom.search.unbounded.growth import bound_by_growth


def bound_before_planning(search: Search) -> Stage | None:
    """Try the multipliers first on a large problem, whose relaxations are costly even to plan."""
    if search.state.problem.used.sum() < tuning.MULTIPLIERS_FIRST or search.state.closed:
        return None
    search.convex.run()
    return search.end_rounds() if search.state.closed else None


def bound_by_multipliers(search: Search) -> Stage | None:
    """Use the convex part of the problem, after the first relaxation or before a costly one."""
    costly = search.schedule.least_work > tuning.CHEAP_WORK
    if search.state.closed or not (search.hierarchy.roots or costly):
        return None
    search.convex.run()
    return search.end_rounds() if search.state.closed else None


def bound_by_coercivity(search: Search) -> Stage | None:
    """Bound the free variables by the growth of their terms, where no relaxation has closed."""
    state = search.state
    due = search.hierarchy.roots and state.incumbents.found and not state.store.bounded
    if not due or state.closed or not search.first_time(bound_by_coercivity):
        return None
    before = state.domains
    with state.clock.stage("presolve"):
        after = bound_by_growth(state.problem, before, state.bounds.lower_ceiling())
    if after is before or not state.store.restrict("growth", after):
        return None
    state.store.propagate(tuning.FIRST_PROBING)
    if not state.store.bounded:
        return None
    state.reporter.say("Next: the same again within the bounds that the terms' growth gives")
    search.hierarchy.forget()
    search.trees = TreeScheduler(search.hierarchy)
    return Stage.PLAN


def try_without_rows(search: Search) -> Stage | None:
    """Drop the rows of high degree, if the next relaxation is costly and none has given a bound."""
    state, roots, work = search.state, search.hierarchy.roots, search.schedule.least_work
    due = work > tuning.CHEAP_WORK and all(root.bound == -math.inf for _, root in roots)
    due = due and all(patches_of(solved.plan) is None for solved in state.relaxations)
    if not due or state.closed or search.elimination or not search.first_time(try_without_rows):
        return None
    if suits_patches(state):  # Their first relaxation drops those rows too, or does better.
        return None
    seconds = min(work, tuning.REPEAT_SHARE * state.clock.remaining, tuning.FEWER_ROWS)
    drop_costly_rows(state, seconds, search.subsearch)
    return search.end_rounds() if state.closed else None


def try_denominators(search: Search) -> Stage | None:
    """Use Reznick's denominators if the cheap relaxations have given no safe bound."""
    if not search.costly or search.state.bounds.safe > -math.inf:
        return None
    search.denominator_power = solve_with_denominator(search.state, search.denominator_power)
    return search.end_rounds() if search.state.closed else None


def secure_estimate(search: Search) -> Stage | None:
    """Bound the variables and briefly seek a safe bound, if an estimate has closed the gap."""
    state, bounds, clock = search.state, search.state.bounds, search.state.clock
    if not search.first_time(Stage.SECURE) or bounds.unbounded or not bounds.closed_by_estimate:
        return None
    limit = clock.limit
    clock.limit = min(limit, clock.elapsed + max(tuning.SECURING_SECONDS, clock.elapsed))
    try:
        search.convex.run()
        bounded = bounds.closed_by_estimate and bound_far_regions(state, search.subsearch)
        if clock.elapsed < limit:
            search.done.add(bound_far_regions)
        if bounded and state.closed:
            line = "Next: the same again within the bounds that are now known, for a safe bound"
            state.reporter.say(line)
            with bounds.without_estimates():
                if search.subsearch(state, None) is Stop.INTERRUPTED:
                    raise KeyboardInterrupt
    except OutOfTime:
        pass
    finally:
        clock.limit = limit
    if clock.remaining > 0:
        search.done.add(bound_far_regions)
    if state.closed:
        return None
    state.declare_complete(False)
    return Stage.BEGIN  # A far point has refuted the estimate.
