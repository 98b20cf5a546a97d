"""The entry points of the search: all of it, one given relaxation, or one local solve."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.machine import serial_blas
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Status, Stop
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.solve import run_guarded
from pyomo_mom.sdp.problem import SdpSolution
from pyomo_mom.search import phases, tuning
from pyomo_mom.search.angles.phase import use_rectangular_form
from pyomo_mom.search.heuristics.protocol import Call, When
from pyomo_mom.search.heuristics.registry import run_heuristics
from pyomo_mom.search.linear import phases as linear
from pyomo_mom.search.outcome import Outcome
from pyomo_mom.search.phases import Search, Stage
from pyomo_mom.search.root.solve import solve_root
from pyomo_mom.search.state import State
from pyomo_mom.search.unbounded import phases as unbounded
from pyomo_mom.search.verdict import conclude

PHASES: list[tuple[Stage, Callable[[Search], Stage | None]]] = [
    (Stage.START, phases.try_given_start),
    (Stage.BEGIN, phases.prepare_root),
    (Stage.BEGIN, phases.patch_before_planning),
    (Stage.BEGIN, unbounded.bound_before_planning),
    (Stage.PLAN, phases.plan_relaxations),
    # Rounds repeat until the gap closes. In each, all that is cheaper goes before the relaxation.
    (Stage.ROUND, unbounded.bound_by_multipliers),
    (Stage.ROUND, unbounded.bound_by_coercivity),
    (Stage.ROUND, unbounded.try_without_rows),
    (Stage.ROUND, phases.choose_relaxation),
    (Stage.ROUND, phases.seek_first_points),
    (Stage.ROUND, phases.eliminate_variables),
    (Stage.ROUND, phases.accept_interval_bound),
    (Stage.ROUND, use_rectangular_form),
    (Stage.ROUND, phases.patch_before_branching),
    (Stage.ROUND, unbounded.try_denominators),
    (Stage.ROUND, phases.improve_incumbent),
    (Stage.ROUND, phases.solve_rescaled),
    (Stage.ROUND, phases.use_partial_sums),
    (Stage.ROUND, linear.relax_linearly),
    (Stage.ROUND, phases.split_into_components),
    (Stage.ROUND, phases.break_symmetry),
    (Stage.ROUND, phases.tighten_bounds),
    (Stage.ROUND, phases.branch_and_bound),
    (Stage.ROUND, linear.finish_linearly),
    (Stage.ROUND, phases.relax_to_ranges),
    (Stage.ROUND, phases.solve_next_relaxation),
    # Each of these can find that the claim does not stand, and send the search back.
    (Stage.ENUMERATE, phases.enumerate_optimizers),
    (Stage.SECURE, unbounded.secure_estimate),
    (Stage.WIDEN, phases.widen_rows),
    (Stage.WIDEN, phases.withdraw_doubtful),
    (Stage.CHECK, phases.check_claim),
]

LOCAL_MESSAGES = {
    Status.FEASIBLE: "A local solve reached this point. Use `solve` to see whether it is the best.",
    Status.UNKNOWN: "A local solve reached no feasible point. Try other values, or use `solve`.",
}


def run_phases(state: State, start: Floats | None, last: Stage = Stage.CHECK) -> Search:
    """Run the phases up to the stage `last`. After an interruption, the claim is still checked."""
    run, index, stages = Search(state, start, subsearch), 0, [stage for stage, _ in PHASES]
    with serial_blas(), np.errstate(all="ignore"):
        while index < len(PHASES) and stages[index] <= last:
            phase = partial(PHASES[index][1], run)
            # The last stages are not guarded: a claim in doubt must not be returned as it is.
            jump = run_guarded(phase) if stages[index] < Stage.WIDEN else phase()
            if isinstance(jump, Stop):
                run.stop, jump = jump, Stage.WIDEN
            index = index + 1 if jump is None else stages.index(jump)
    return run


def subsearch(state: State, start: Floats | None) -> Stop:
    """Close the gap of a subproblem. The search that asks answers for the claim."""
    return run_phases(state, start, Stage.ENUMERATE).stop


def search(
    statement: Statement,
    reduction: Reduction,
    settings: Settings,
    clock: Clock,
    start: Floats | None,
) -> Outcome:
    """Search until the gap closes or a limit is reached. `start` is a point of the statement."""
    run = run_phases(State(statement, reduction, settings, clock), start)
    run.state.reporter.finish()
    return conclude(run.state, run.stop)


def solve_one(
    state: State, start: Floats | None, plan: Plan, built: MomentSdp, edited: bool = False
) -> tuple[Outcome, SdpSolution | None]:
    """Solve one relaxation of the reduced problem. Return the SDP's solution too, if it converged.

    An `edited` relaxation may have rows that the statement lacks, so no point can refute it.
    """
    state.bounds.round_to(None)  # The bound is to be the relaxation's own.
    state.clock.rationed = True

    def solve() -> Stop:
        if plan.cost.seconds > tuning.START_WORK and plan.cost.largest_block >= tuning.LAZY_BLOCK:
            run_heuristics(state, Call(When.GAP_OPEN, tuning.OPENING_WORK))
        solve_root(state, f"order {plan.orders.max(initial=1)}", plan, built)
        return Stop.ORDER if state.clock.remaining > 0 else Stop.TIME

    run = run_phases(state, start, Stage.START)
    if run.stop is Stop.PROVED:  # Nothing has interrupted it.
        run.stop = state.guarded(solve)
    if state.bounds.contradicted and not state.incumbents.found[0].exact:
        state.incumbents.found.clear()  # No exact point is as good, so this one is not optimal.
    if run.stop is Stop.TIME:  # No time is left to test an estimate against other points.
        state.bounds.drop_estimates()
    if not edited:
        phases.check_claim(run)
    state.reporter.finish()
    solutions = (r.solution for r in state.relaxations if r.converged)
    return conclude(run.state, run.stop), next(solutions, None)


def _try_plainly(state: State) -> Stop:
    """Run Ipopt with its defaults, which may do better than the first local solve."""
    run_heuristics(state, Call(When.LOCAL_ONLY))
    return Stop.PROVED


def solve_locally(state: State, start: Floats) -> Outcome:
    """Polish one start. There is no relaxation, and so no bound."""
    stop = run_phases(state, start, Stage.START).stop
    if stop is Stop.PROVED and state.clock.remaining > 0:
        stop = state.guarded(partial(_try_plainly, state))
    if stop is not Stop.PROVED or state.reduction.infeasible:
        return conclude(state, stop)
    if state.clock.remaining <= 0:
        return conclude(state, Stop.TIME)
    outcome = conclude(state, Stop.STALLED)
    return replace(outcome, message=LOCAL_MESSAGES.get(outcome.status, outcome.message))
