"""Lasserre's perturbed hierarchies, from "Moments, sums of squares and semidefinite programming".

If f ≥ 0 on [-1, 1]ⁿ, then f + ε·Θᵣ is a sum of squares for large r, where Θᵣ = Σᵢ xᵢ²ʳ. If f ≥ 0
everywhere, so is f + ε·θᵣ, where θᵣ = Σᵢ Σₖ xᵢ²ᵏ / k! over k ≤ r. On a variety, a multiple of Σg²
is added. So the SDP has one moment matrix, and all equalities become the one row L(Σg²) ≤ 0.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.applications import dense
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Stop
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.presolve.scaling import Frame, ScaledProblem, scale
from pyomo_mom.recovery.atoms import Moments
from pyomo_mom.recovery.gluing import sample
from pyomo_mom.relaxation.assembly import assemble
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.sdp.problem import SdpStatus
from pyomo_mom.search.incumbents import CheckedPoint
from pyomo_mom.search.state import State
from pyomo_mom.sparsity.layout import Blocks

SAMPLES = 8


@dataclass(frozen=True, eq=False)
class Perturbed:
    """The SDP's value, or None if it did not converge, and the best points that it led to."""

    value: float | None
    points: list[CheckedPoint]


def least_order(problem: Problem) -> int:
    """The perturbation must reach the objective's degree, and the moments that of each g²."""
    degrees = problem.polynomials.degrees * np.append(1, 1 + problem.equalities)
    return max(1, (int(degrees.max()) + 1) // 2)


def solve_perturbed(
    statement: Statement, on_box: bool, epsilon: float, order: int, settings: Settings, clock: Clock
) -> Perturbed:
    problem = statement.expand(np.zeros(len(statement.domains)))
    variables = (~problem.domains.fixed).nonzero()[0]
    scaled = _scaled(problem.with_rows(~problem.equalities), on_box)
    plan = dense.dense_plan(scaled, variables, order)
    dense.require(plan.cost, settings, clock)

    layout = plan.layout
    objective = layout.objective + _theta(variables, order, on_box).scaled(epsilon / scaled.scale)
    blocks = Blocks.stack(layout.blocks, Blocks.scalars(_variety(problem, scaled.frame)))
    layout = replace(layout, objective=objective, blocks=blocks)
    built = assemble(layout, scaled.grid, scaled.lower, scaled.upper)
    solution, _ = dense.solve(built.sdp, settings, clock)
    rays = {SdpStatus.INFEASIBLE: math.inf, SdpStatus.UNBOUNDED: -math.inf}
    if solution.status not in (SdpStatus.OPTIMAL, SdpStatus.INACCURATE):
        return Perturbed(rays.get(solution.status), [])

    value = float(built.sdp.cost @ solution.y + built.sdp.offset) * scaled.scale
    try:
        state = State(statement, presolve(statement), settings, clock)
    except OutOfTime:
        return Perturbed(value, [])

    def refine() -> Stop:
        atoms = dense.atoms(plan, built, solution, state.rng)
        draws = _draws(plan, lambda m: built.moments(m, solution.y, 0.0), state.rng)
        for start in [*atoms[: settings.max_solutions], *draws]:
            state.try_start(state.reduction.forward(start), near=False)
        return Stop.ORDER

    if state.guarded(refine) is Stop.INTERRUPTED:
        raise KeyboardInterrupt
    with clock.stage("other"):
        return Perturbed(value, state.incumbents.optimizers())


def _scaled(problem: Problem, on_box: bool) -> ScaledProblem:
    """On the box the perturbation stands for the bounds. On all of space it is in the user's x."""
    domains = problem.domains
    if not on_box:
        frame = Frame(np.where(domains.fixed, domains.lower, 0.0), 1.0 * ~domains.fixed)
        return scale(problem, domains, frame)
    scaled = scale(problem, domains, Frame.of(domains))
    far = np.where(domains.discrete | domains.fixed, 0.0, np.inf)
    free = replace(domains, lower=domains.lower - far, upper=domains.upper + far)
    return replace(scaled, lower=scaled.lower - far, upper=scaled.upper + far, domains=free)


def _theta(variables: Ints, order: int, on_box: bool) -> Polynomials:
    weights = {order: 1.0} if on_box else {k: 1 / math.factorial(k) for k in range(order + 1)}
    factors = [(i,) * (2 * k) for i in variables.tolist() for k in weights]
    values = list(weights.values()) * len(variables)
    return Polynomials.of_terms(np.zeros(len(values), np.int64), factors, values, 1)


def _variety(problem: Problem, frame: Frame) -> Polynomials:
    """The one row -Σg², with each g normalized, or no row if there are no equalities."""
    equal = problem.equalities
    rows = problem.rows.take(equal) - Polynomials.constants(problem.lower[equal])
    rows = rows.substitute(frame.images)
    rows = rows.scaled(1 / np.where(rows.largest > 0, rows.largest, 1.0))
    return (rows * rows).summed(np.zeros(len(rows), np.int64), int(equal.any())).scaled(-1.0)


def _draws(plan: Plan, moments: Moments, rng: np.random.Generator) -> Floats:
    mean = moments(np.arange(plan.scaled.n, dtype=np.int32)[:, None])
    return plan.scaled.frame.point(sample(moments, mean, plan.cliques, SAMPLES, rng))
