"""A lazy plan's rounds of cutting planes, within the limits and the statistics of a search."""

from dataclasses import replace

from pyomo_mom.relaxation.cutting.inheritance import Iterate
from pyomo_mom.relaxation.cutting.loop import CuttingPlanes
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.state import State


def solve_lazily(
    state: State, plan: Plan, warm: Iterate | None, horizon: float
) -> SolvedRelaxation:
    """Solve until the cutoff is reached, or seems over `horizon` rounds away."""
    with state.clock.stage("build"):
        rounds = CuttingPlanes(plan, warm, state.settings.seed, state.incumbents.best)
    with state.clock.stage("sdp"):
        tolerance, cutoff = state.tolerance(plan.scaled.scale), state.bounds.cutoff
        trial = tuning.LAZY_TRIAL * plan.cost.seconds, state.bounds.safe
        solved = rounds.run(state.settings, state.clock, tolerance, cutoff, horizon, trial)
    for name, counts in rounds.statistics.items():
        state.reporter.count("separator", name, *counts)
    return replace(solved, iterate=rounds.iterate)
