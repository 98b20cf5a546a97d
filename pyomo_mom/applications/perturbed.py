"""Lasserre's perturbed hierarchies, from "Moments, sums of squares and semidefinite programming".

If f ≥ 0 on [-1, 1]ⁿ, then f + ε·Θᵣ is a sum of squares for large r, where Θᵣ = Σᵢ xᵢ²ʳ. If f ≥ 0
everywhere, so is f + ε·θᵣ, where θᵣ = Σᵢ Σₖ xᵢ²ᵏ / k! over k ≤ r. On a variety, a multiple of Σg²
is added. So the SDP has one moment matrix, and all equalities become the one row L(Σg²) ≤ 0.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.applications.single_clique import (
    dense_plan,
    extract_atoms,
    solve_layout,
)
from pyomo_mom.base.arrays import Ints
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Stop
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.presolve.scaling import Frame, ScaledProblem, scale
from pyomo_mom.recovery.gluing import sample
from pyomo_mom.relaxation.hierarchy import least_order
from pyomo_mom.relaxation.solve import (
    require,
)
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


def least_perturbed_order(problem: Problem) -> int:
    """Find the least order whose moments reach the degree of the objective, and of each g²."""
    return least_order(problem.polynomials.degrees * np.append(1, 1 + problem.equalities))


def solve_perturbed(
    statement: Statement, on_box: bool, epsilon: float, order: int, settings: Settings, clock: Clock
) -> Perturbed:
    problem = statement.expand(np.zeros(len(statement.domains)))
    variables = (~problem.domains.fixed).nonzero()[0]
    scaled = _scaled(problem.with_rows(~problem.equalities), on_box)
    plan = dense_plan(scaled, variables, order)
    require(plan.cost, settings, clock)

    layout = plan.layout
    objective = layout.objective + _theta(variables, order, on_box).scaled(epsilon / scaled.scale)
    blocks = Blocks.stack(layout.blocks, Blocks.scalars(_variety(problem, scaled.frame)))
    solved = solve_layout(
        plan, replace(layout, objective=objective, blocks=blocks), settings, clock
    )
    if not solved.converged:
        rays = {SdpStatus.INFEASIBLE: math.inf, SdpStatus.UNBOUNDED: -math.inf}
        return Perturbed(rays.get(solved.solution.status), [])
    try:
        state = State(statement, presolve(statement), replace(settings, log=None), clock)
    except OutOfTime:
        return Perturbed(solved.value, [])

    def refine() -> Stop:
        atoms = extract_atoms(solved, state.rng)
        mean = solved.moments(mono.of_variables(np.arange(scaled.n)))
        draws = scaled.frame.point(sample(solved.moments, mean, plan.cliques, SAMPLES, state.rng))
        for start in [*atoms[: settings.max_solutions], *draws]:
            state.try_start(state.reduction.forward(start), near=False)
        return Stop.ORDER

    if state.guarded(refine) is Stop.INTERRUPTED:
        raise KeyboardInterrupt
    with clock.stage("other"):
        return Perturbed(solved.value, state.incumbents.optimizers())


def _scaled(problem: Problem, on_box: bool) -> ScaledProblem:
    """Scale to [-1, 1] and drop the bounds if `on_box`. Else keep the user's units."""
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
    """Build the one row -Σg², with each g normalized, or none if there are no equalities."""
    equal = problem.equalities
    rows = problem.rows.take(equal) - Polynomials.constants(problem.lower[equal])
    rows = rows.substitute(frame.images)
    rows = rows.scaled(1 / np.where(rows.largest > 0, rows.largest, 1.0))
    return (rows * rows).summed(np.zeros(len(rows), np.int64), int(equal.any())).scaled(-1.0)
