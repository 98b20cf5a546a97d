"""The phases of the search. `driver.PHASES` has their order.

A phase first tests whether it is due. It returns None to go on to the next phase, or the stage at
which the search is to continue.
"""

import math
import warnings
from dataclasses import dataclass, field, replace
from enum import IntEnum

from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.jit import stays_cold
from pyomo_mom.base.status import Stop
from pyomo_mom.relaxation.plans import range_plan
from pyomo_mom.relaxation.solve import OVERRUN
from pyomo_mom.relaxation.variable_elimination import VariableElimination
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, When
from pyomo_mom.search.heuristics.registry import run_heuristics, run_until_point
from pyomo_mom.search.last_check import find_refutation, unreduced
from pyomo_mom.search.linear.sharing import TimeSharing
from pyomo_mom.search.root.bound_tightening import tighten_by_relaxation, work_of_tightening
from pyomo_mom.search.root.components import components, solve_components
from pyomo_mom.search.root.enumeration import (
    list_optimizers,
    plan_elimination,
    solve_by_elimination,
)
from pyomo_mom.search.root.feasibility_margin import with_widened_rows
from pyomo_mom.search.root.hierarchy import RootRelaxations
from pyomo_mom.search.root.patching import bound_quickly, solve_with_patches, suits_patches
from pyomo_mom.search.root.reformulation import eliminate_equalities, recentre, split_wide_rows
from pyomo_mom.search.root.schedule import Candidate, Schedule
from pyomo_mom.search.root.solve import solve_root
from pyomo_mom.search.root.symmetry import ordered_reduction, search_ordered
from pyomo_mom.search.state import State, Subsearch
from pyomo_mom.search.tree.restarts import TreeScheduler
from pyomo_mom.search.unbounded.convex import ConvexBounds
from pyomo_mom.search.unbounded.far_regions import bound_far_regions

REFUTED = (
    "A point of the model as written beats the bound that was found for its presolved form. That "
    "bound is dropped, and the solve goes on without presolve. Please report this model."
)

Stage = IntEnum("Stage", "START BEGIN PLAN ROUND ENUMERATE SECURE WIDEN CHECK")
"""The places in the list of phases at which the search can continue."""


@dataclass(eq=False)
class Search:
    """What the phases share. `subsearch` runs those before `Stage.SECURE` on another state.

    `candidate` is the next relaxation, and `seconds` its estimated work. It is `late` if too little
    time is left for it. `done` holds the phases and stages that run only once, and have.
    """

    state: State
    start: Floats | None
    subsearch: Subsearch
    stop: Stop = Stop.PROVED
    done: set[object] = field(default_factory=set)
    denominator_power: int = 0
    next_tightening: float = 0.0
    hierarchy: RootRelaxations = field(init=False)
    trees: TreeScheduler = field(init=False)
    convex: ConvexBounds = field(init=False)
    engines: TimeSharing = field(init=False)
    schedule: Schedule = field(init=False)
    elimination: VariableElimination | None = None
    candidate: Candidate | None = None
    seconds: float = math.inf
    late: bool = False

    @property
    def costly(self) -> bool:
        """Tell whether a relaxation has been solved, and the next, or all, are no longer cheap."""
        state = self.state
        spent = sum(solved.work for solved in state.relaxations) * state.store.bounded
        enough = self.seconds > tuning.CHEAP_WORK or (
            0 < spent > tuning.FIRST_ROUNDS - self.seconds
        )
        return bool(self.hierarchy.roots) and enough

    def first_time(self, phase: object) -> bool:
        """Tell whether a phase has yet to run, and mark it as done."""
        first = phase not in self.done
        self.done.add(phase)
        return first

    def end_rounds(self, stop: Stop = Stop.PROVED) -> Stage:
        """Record why the rounds end, and return the stage that follows them."""
        self.stop = stop
        return Stage.ENUMERATE


def try_given_start(search: Search) -> Stage | None:
    """Polish the user's start, unless presolve has shown that there is no point."""
    if search.state.reduction.infeasible:
        search.stop = Stop.PROVED
        return Stage.WIDEN
    points = () if search.start is None else (search.start,)
    run_heuristics(search.state, Call(When.GIVEN_START, points=points))
    return None


def prepare_root(search: Search) -> Stage | None:
    """Find a first point, and tighten the domains by it. That alone may settle the problem."""
    state, search.stop = search.state, Stop.PROVED
    state.clock.rationed = True
    search.hierarchy = RootRelaxations(state)
    search.convex = ConvexBounds(state)
    search.trees, search.engines = TreeScheduler(search.hierarchy), TimeSharing(state)
    search.done -= {use_partial_sums, enumerate_optimizers}
    state.store.propagate()
    if len(state.problem.factors) < tuning.SDP_FIRST or not state.store.scaled().is_sdp:
        run_heuristics(state, Call(When.BEGIN, tuning.FIRST_MULTISTART))
    recentre(state)
    eliminate_equalities(state)
    state.store.propagate(tuning.FIRST_PROBING)
    return Stage.SECURE if state.bounds.safe >= state.bounds.ceiling else None


def patch_before_planning(search: Search) -> Stage | None:
    """Go to the patches at once on a large problem, so that it has a good bound early.

    They are too much for uncompiled kernels, so a cold process first tries the cheap relaxations.
    """
    large = search.state.problem.used.sum() >= tuning.PATCHES_FIRST
    return _patch(search) if large and not stays_cold() else None


def patch_before_branching(search: Search) -> Stage | None:
    """Try patches on a smaller problem once its relaxations are no longer cheap."""
    return _patch(search) if search.seconds > tuning.CHEAP_WORK else None


def _patch(search: Search) -> Stage | None:
    state = search.state
    if state.closed or not search.first_time(_patch) or not suits_patches(state):
        return None
    bound_quickly(state)
    if not state.incumbents.found:
        _seek_first_points(search)
    solve_with_patches(state)
    return search.end_rounds() if state.closed else None


def plan_relaxations(search: Search) -> None:
    """List the candidate relaxations of the problem as it now is."""
    with search.state.clock.stage("sparsity"):
        search.schedule = Schedule(search.state, search.state.store.scaled())
    search.elimination = plan_elimination(search.state)
    search.done.discard(split_into_components)


def choose_relaxation(search: Search) -> Stage | None:
    """Pick the next candidate. The phases that follow weigh their own cost against its work."""
    state = search.state
    if state.closed and state.reporter.history:
        return search.end_rounds()
    with state.clock.stage("sparsity"):
        search.candidate = search.schedule.next()
    search.seconds = search.candidate.cost.seconds if search.candidate else math.inf
    share = tuning.LATE_WITH_TREE if search.hierarchy.roots and state.settings.branch else OVERRUN
    search.late = search.seconds > share * state.clock.remaining
    return None


def seek_first_points(search: Search) -> None:
    """Run the costlier heuristics once, when the relaxations are about to outweigh them."""
    state, tables = search.state, search.elimination
    large = state.problem.used.sum() >= tuning.RELAXATION_FIRST
    if large and state.incumbents.found and not (state.relaxations or search.late):
        return
    ahead = min(search.seconds, tables.cost.seconds if tables else math.inf)
    if state.budget.relaxation_work + ahead > tuning.CHEAP_WORK or search.late:
        _seek_first_points(search)


def _seek_first_points(search: Search) -> None:
    """Run them now, as before an inner search, which knows nothing of the user's start."""
    state = search.state
    if not state.closed and search.first_time(seek_first_points):
        run_heuristics(state, Call(When.GAP_OPEN, tuning.OPENING_WORK))
        run_until_point(state, tuning.FIRST_POINT_WORK)
        state.store.propagate()


def eliminate_variables(search: Search) -> Stage | None:
    """Solve a finite problem exactly by dynamic programming, if that is cheap enough."""
    most = max(tuning.ELIMINATION_WORK, tuning.ELIMINATION_FACTOR * search.seconds)
    if not search.elimination or search.elimination.cost.seconds > most:
        return None
    solve_by_elimination(search.state, search.elimination)
    search.elimination = None
    return Stage.ROUND


def accept_interval_bound(search: Search) -> Stage | None:
    """Stop if intervals have closed the gap, and a relaxation to list the optimizers is costly."""
    costly = search.late or search.seconds > tuning.WORK_AFTER_CLOSING
    return search.end_rounds() if search.state.closed and costly else None


def improve_incumbent(search: Search) -> Stage | None:
    """Spend the heuristics' budget before a costly relaxation."""
    state, seconds = search.state, search.seconds
    tree_first = search.hierarchy.roots and state.settings.branch  # And that may be short.
    ahead = min(seconds, tuning.SLICE if tree_first else tuning.LONGEST_SHARED)
    advance = tuning.MULTISTART_SHARE * ahead
    work = state.budget.spare + (0.0 if search.trees.tree else advance)
    if seconds <= tuning.CHEAP_WORK or work <= 0 or state.closed:
        return None
    bare = search.candidate and search.candidate.plan.bare and not search.late
    if bare and state.incumbents.found and state.polisher.work > work:
        return None  # One more local solve would overdraw the budget, and atoms are to come.
    run_heuristics(state, Call(When.BETWEEN_RELAXATIONS, work))
    state.store.propagate()
    enough = state.reporter.history or seconds > tuning.WORK_AFTER_CLOSING
    return search.end_rounds() if state.closed and enough else None


def solve_rescaled(search: Search) -> Stage | None:
    """Solve the last relaxation again if the variables' scales have changed much since."""
    candidate = search.hierarchy.badly_scaled()
    return _solve(search, candidate) if candidate else None


def use_partial_sums(search: Search) -> Stage | None:
    """Split wide rows after the first relaxation, if that makes the next ones far cheaper."""
    due = search.hierarchy.roots and search.first_time(use_partial_sums)
    if not due or not split_wide_rows(search.state):
        return None
    search.hierarchy.forget()
    return Stage.PLAN


def split_into_components(search: Search) -> Stage | None:
    """Solve independent components one by one, before any tree would multiply their nodes."""
    state = search.state
    allowed = state.settings.cliques is None and state.settings.presolve
    due = allowed and search.costly and search.first_time(split_into_components)
    if due and (parts := components(state.problem)):
        _seek_first_points(search)
        return search.end_rounds(solve_components(state, parts, search.subsearch))
    return None


def break_symmetry(search: Search) -> Stage | None:
    """Go on with ordering rows if a tree is next, and the model has interchangeable variables."""
    state, settings = search.state, search.state.settings
    allowed = settings.cliques is None and settings.presolve and settings.branch
    due = allowed and search.costly and not state.closed and search.first_time(break_symmetry)
    if due and (reduction := ordered_reduction(state)):
        _seek_first_points(search)
        stop = search_ordered(state, reduction, search.subsearch)
        if stop is Stop.INTERRUPTED:
            raise KeyboardInterrupt
        return search.end_rounds(stop)
    return None


def tighten_bounds(search: Search) -> Stage | None:
    """Tighten the ranges on a relaxation, once a tree has had some multiple of that work in vain.

    A pass that gains much is repeated at once. After another, the tree must grow much first.
    """
    state, tree = search.state, search.trees.tree
    found = state.incumbents.found
    if not (tree and found and found[0].exact and state.store.bounded) or state.closed:
        return None
    root = tree.ladder.current.root
    work = work_of_tightening(state, root)
    waited = tree.statistics.work > max(tuning.OBBT_WAIT * work, search.next_tightening)
    if not waited or root.plan.lazy or not 0 < work < tuning.REPEAT_SHARE * state.clock.remaining:
        return None
    state.reporter.say("Next: tightening the ranges on the relaxation")
    gained = tighten_by_relaxation(state, root.plan, work) > tuning.OBBT_GAIN
    search.next_tightening = 0.0 if gained else tuning.GROWTH * tree.statistics.work
    return search.end_rounds() if state.closed else Stage.ROUND


def branch_and_bound(search: Search) -> Stage | None:
    """Give the tree its turn before a costly relaxation, or all the time if none will fit."""
    if not search.costly:
        return None
    least = tuning.FEWEST_NODES * search.hierarchy.roots[0][1].work
    if search.late or search.trees.patience * search.seconds > least:
        pause = search.engines.pause()
        search.trees.take_turn(math.inf if search.late else search.seconds, pause)
        if pause() and not search.state.closed:
            return Stage.ROUND
    return search.end_rounds() if search.state.closed else None


def relax_to_ranges(search: Search) -> Stage | None:
    """If there is time for no relaxation, give the tree one that only knows the terms' ranges."""
    state, clock = search.state, search.state.clock
    stranded = search.candidate and search.seconds > OVERRUN * clock.remaining
    due = stranded and state.settings.branch and state.store.bounded and not search.hierarchy.roots
    if not due or not search.first_time(relax_to_ranges):
        return None
    name, plan = "ranges of the terms", range_plan(state.store.scaled())
    work = plan.cost
    if (
        work.memory > state.settings.memory_limit
        or tuning.FEWEST_NODES * work.seconds > clock.remaining
    ):
        return None
    search.hierarchy.roots.append((name, solve_root(state, name, plan)[0]))
    return Stage.ROUND


def solve_next_relaxation(search: Search) -> Stage:
    """Solve the candidate. If there is none that fits, end with a last try for a point."""
    state, candidate = search.state, search.candidate
    if candidate and search.seconds <= OVERRUN * state.clock.remaining:
        return _solve(search, candidate)
    if not search.hierarchy.roots or not state.incumbents.found:
        state.clock.rationed = False  # No relaxation is left that needs the time.
        try:
            run_heuristics(state, Call(When.BETWEEN_RELAXATIONS, tuning.LAST_MULTISTART))
        finally:
            state.clock.rationed = True
    exhausted = Stop.MEMORY if search.schedule.too_large else Stop.STALLED
    return search.end_rounds(Stop.TIME if candidate else exhausted)


def _solve(search: Search, candidate: Candidate) -> Stage:
    if not search.hierarchy.solve(search.schedule, candidate):
        search.trees.lengthen_turns()
    return Stage.ROUND


def enumerate_optimizers(search: Search) -> Stage | None:
    """Look for all the optimizers. If a point met on the way refutes an estimate, go back."""
    if not search.state.closed or not search.first_time(enumerate_optimizers):
        return None
    if not search.state.bounds.closed_by_highs:  # Else the SDPs have shown themselves too weak.
        list_optimizers(search.state)
    return None if search.state.closed else Stage.PLAN


def widen_rows(search: Search) -> Stage | None:
    """Search again on widened rows if no point is left, or only one that needs the tolerance."""
    bounds, found = search.state.bounds, search.state.incumbents.found
    due = not found[0].exact and bounds.contradicted if found else bounds.best == math.inf
    if (
        search.first_time(widen_rows)
        and due
        and (wider := with_widened_rows(search.state, search.start))
    ):
        search.state = wider
        search.done.discard(Stage.SECURE)
        return Stage.BEGIN
    return None


def withdraw_doubtful(search: Search) -> None:
    """Drop what time has left untested: an estimate, or a point that the safe bound rules out."""
    state = search.state
    if state.bounds.closed_by_estimate and bound_far_regions not in search.done:
        state.bounds.drop_estimates()
        search.stop = Stop.TIME if search.stop is Stop.PROVED else search.stop
    if state.bounds.contradicted and not state.incumbents.found[0].exact:
        state.incumbents.found.clear()


def check_claim(search: Search) -> Stage | None:
    """Seek a point that refutes the bound. If there is one, drop the bound and restart, once."""
    state, first = search.state, search.first_time(check_claim)
    if search.stop is Stop.INTERRUPTED:
        return None
    try:
        found, bounds = state.incumbents.found, state.bounds
        certain = bounds.contradicted and state.incumbents.refutes(found[0], bounds.safe)
        point = found[0] if certain else find_refutation(state, search.start if first else None)
    except KeyboardInterrupt:
        point = None
    if point is None:
        return None
    if point.objective + state.settings.allowed_gap(point.objective) > state.bounds.safe:
        state.incumbents.keep(point)  # Only an estimate has fallen.
        state.declare_complete(False)
    else:
        warnings.warn(REFUTED, stacklevel=2)
        settings = replace(state.settings, presolve=False)
        search.state = State(
            state.statement, unreduced(state), settings, state.clock, [point], state
        )
        state.reporter.tell(REFUTED)
    search.start, search.stop = point.point, Stop.STALLED
    search.done.discard(Stage.SECURE)
    return Stage.START if first and state.settings.presolve else None
