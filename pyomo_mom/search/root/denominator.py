"""Bounds where the plain hierarchy has none: m·(f - λ) as a sum of squares, for m = (1 + Σu²)ᵏ.

The dual minimizes L(m·f) where L(m) = 1, and L(1) is a variable like any other moment. A point u
gives L(p) = p(u) / m(u), so every moment up to degree 2k lies in [-1, 1] however far u is. See
Reznick, "Uniform denominators in Hilbert's seventeenth problem".

That also hides far points from the solver's residuals. So only a safe bound is taken.
"""

from dataclasses import replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.recovery.gluing import sample
from pyomo_mom.relaxation import plans
from pyomo_mom.relaxation.assembly import MomentSdp, assemble
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.relaxation.solve import SolvedRelaxation, solve_relaxation, with_gram_margin
from pyomo_mom.sdp.problem import SdpStatus
from pyomo_mom.search.root.extraction import SAMPLES
from pyomo_mom.search.state import State
from pyomo_mom.sparsity.layout import Equations

NAME = "multiplier of degree"
HIGHEST_POWER = 4

LEAST_SECONDS = 1.0
"""A multiplier may cost this, or as much as all the relaxations so far."""


def solve_with_multiplier(state: State) -> None:
    """Try the powers that have not been tried, while they are cheap and the gap is open."""
    done = sum(record.method.startswith(NAME) for record in state.history)
    seconds = max(LEAST_SECONDS, sum(attempt.work for attempt in state.attempts))
    for power in range(done + 1, HIGHEST_POWER + 1):
        scaled = state.scaled()
        if state.domains.bounded[scaled.used].all() or state.bound == np.inf or state.unbounded:
            return
        orders = np.array([power + (scaled.degree + 1) // 2])
        plan = plans.Plan(scaled, plans.dense_clique(scaled), orders, (plans.use_sign_symmetry,))
        slow = plan.cost.seconds > min(seconds, state.clock.remaining / 2)
        if slow or plan.cost.memory > state.settings.memory_limit:
            return
        _solve(state, plan, power)
        if state.closed:
            return


def _solve(state: State, plan: plans.Plan, power: int) -> None:
    clock, settings, started = state.clock, state.settings, state.clock.elapsed
    with clock.stage("build"):
        built = prune(_build(plan, power))
    with clock.stage("sdp"):
        attempt = solve_relaxation(plan, built, settings, clock, state.tolerance(plan.scaled.scale))
    bound = -np.inf
    try:
        if attempt.solution.status is SdpStatus.INTERRUPTED:
            raise KeyboardInterrupt
        if attempt.has_moments and attempt.solution.y[0] > tolerances.LEAST_MASS:
            _try_points(state, attempt)
        if attempt.solution.status is SdpStatus.OPTIMAL:
            with clock.stage("sdp"):
                gap = max(state.incumbents.gap, settings.abs_gap)
                attempt = with_gram_margin(attempt, settings, clock, gap)
        if attempt.proof.safe:
            state.prove(bound := attempt.bound)
    finally:
        state.record(f"{NAME} {2 * power}", bound, started, attempt)


def _build(plan: plans.Plan, power: int) -> MomentSdp:
    """Build the plan's SDP for m·f, with L(m) = 1 in place of L(1) = 1."""
    scaled, layout = plan.scaled, plan.layout
    wide = (scaled.used & ~scaled.domains.bounded).nonzero()[0].tolist()
    base = multiplier = Polynomials.of([{(): 1.0} | {(i, i): 1.0 for i in wide}])
    for _ in range(power - 1):
        multiplier = multiplier * base
    layout = replace(layout, objective=layout.objective * multiplier)
    layout = layout.with_equations("normalization", Equations.of(multiplier, value=1.0))
    box = scaled.lower, scaled.upper
    built = assemble(layout, scaled.grid, *box, scaled.objective_noise, most_mass=1.0)
    tame = np.isin(built.monomials, [mono.PAD, *wide]).all(axis=1)
    reach = np.where(tame & (mono.degrees(built.monomials) <= 2 * power), 1.0, np.inf)
    lower, upper = np.maximum(built.sdp.lower, -reach), np.minimum(built.sdp.upper, reach)
    return replace(built, sdp=replace(built.sdp, lower=lower, upper=upper))


def _try_points(state: State, attempt: SolvedRelaxation) -> None:
    """Start local solves from the Gaussian that has the mean and the covariance of L / L(1)."""
    solution, plan = attempt.solution, attempt.plan
    measure = replace(attempt, solution=replace(solution, y=solution.y / solution.y[0]))
    with state.clock.stage("extract"):
        mean = measure.moments(mono.of_variables(np.arange(plan.scaled.n)))
        draws = sample(measure.moments, mean, plan.cliques, SAMPLES, state.rng)
    state.try_starts(plan.scaled.frame.point(draws), near=False, work=max(0.1, attempt.work))
    if (best := state.incumbents.best) is not None:
        # Pruned moments have no atoms. Where signs are symmetric, mirror images are optimal too.
        mirrored = np.unique(np.copysign(best, plan.scaled.frame.point(draws)), axis=0)
        for point in mirrored[: state.settings.max_solutions]:
            state.incumbents.offer(point, True)
