"""The ways to settle one region without splitting it: intervals, an identity, or a table."""

import math
from dataclasses import replace

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.certificates.builder.correction import settle
from pyomo_mom.certificates.builder.proof_tree import Tree
from pyomo_mom.certificates.builder.rationalization import draft
from pyomo_mom.certificates.verifier.document import Conflict, Table
from pyomo_mom.certificates.verifier.limits import MOST_AT_ONCE
from pyomo_mom.certificates.verifier.regions import Region
from pyomo_mom.certificates.verifier.variable_elimination import least_value
from pyomo_mom.certify.obligations import Task
from pyomo_mom.presolve.scaling import Frame, ScaledProblem, scale
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.relaxation.solve import SolvedRelaxation, bound_with_margin, solve_relaxation
from pyomo_mom.relaxation.variable_elimination import VariableElimination, all_finite
from pyomo_mom.sdp.problem import SdpStatus
from pyomo_mom.sparsity.layout import Layout

SECONDS_PER_CELL = 1e-7
"""In a table of Python's integers."""

NEGLIGIBLE_SHARE = 0.05
"""Of the slack, what is given up to leave the smallest terms out of an identity."""


def better(*trees: Tree) -> Tree:
    """The first of those that prove the most."""
    return max(trees, key=lambda tree: tree.least().level)


def scaled_on(task: Task, region: Region, loose: bool = False, zoom: bool = False) -> ScaledProblem:
    """With `zoom`, a wide range that was only inferred does not set the scale."""
    domains, point = task.domains(region, loose), task.context.point
    frame = Frame.of(domains, point, ~task.problem.domains.bounded if zoom else None)
    return scale(task.problem, domains, frame)


def by_intervals(region: Region) -> Tree:
    floor = None if region.goal.bound is None else region.enclose(("goal",)).whole[0]
    value = -math.inf if floor is None else region.goal.rounded(floor)
    return Tree(end=Conflict(("goal",)), value=value)


def by_table(task: Task, region: Region, seconds: float) -> Tree | None:
    """If every variable has finitely many values, and the table takes at most about this long."""
    domains = task.domains(region)
    if not all_finite(task.problem, domains):
        return None
    tables = VariableElimination(task.problem, domains)
    slow = tables.cost.seconds + SECONDS_PER_CELL * tables.cost.nonzeros > seconds
    if slow or tables.cost.largest_block > MOST_AT_ONCE:
        return None
    order = tables.variables[::-1].tolist()
    # A term that cancels in floating point may not cancel exactly.
    order += sorted({i for i in task.variables if 1 < domains.sizes[i] < MOST_AT_ONCE} - {*order})
    least = least_value(region, order, task.context.budget)
    if least is not None and region.goal.bound is None:
        return None
    return Tree(end=Table(order), value=math.inf if least is None else least)


def by_relaxation(
    task: Task, region: Region, plan: Plan, thorough: bool = True
) -> tuple[Tree, SolvedRelaxation]:
    """Unless `thorough`, the solver stops once it knows whether the bound is enough."""
    context, unit = task.context, plan.scaled.scale
    settings, clock = context.settings, context.clock
    built = prune(plan.build())
    size = abs(task.enough) if math.isfinite(task.enough) else 0.0
    accuracy = np.clip(
        0.05 * task.slack / max(unit, size), tolerances.SDP_FINEST_ACCURACY, tolerances.SDP_ACCURACY
    )
    cutoff = math.inf if thorough else task.enough + task.slack / 2
    attempt = solve_relaxation(plan, built, settings, clock, float(accuracy), cutoff)
    if attempt.solution.status is SdpStatus.INTERRUPTED:
        raise KeyboardInterrupt
    leaf = from_attempt(task, region, attempt)
    sdp, goal = built.sdp, min(task.enough, attempt.value - task.slack)
    wide = np.maximum(-sdp.lower, sdp.upper).max(initial=0.0) > tolerances.WIDE_ENCLOSURE
    if wide and attempt.has_moments and region.goal.bound is not None:
        # Gram matrices with room to spare can absorb what the wide ranges would make costly.
        spare = max(task.slack, attempt.value - task.enough)
        for share in (0.3, 30.0) if thorough else (0.3,):
            if leaf.level < (goal if share < 1 else goal - share * task.slack):
                margin = min(share * spare / unit / attempt.trace, tolerances.SDP_ROUGH_ACCURACY)
                proof = bound_with_margin(
                    sdp, settings, clock, max(margin, 100 * tolerances.ROUNDING), attempt.solution
                )
                leaf = better(leaf, from_attempt(task, region, replace(attempt, proof=proof)))
    return leaf, attempt


def from_attempt(task: Task, region: Region, attempt: SolvedRelaxation) -> Tree:
    """The identity in an attempt's duals. The attempt may be the search's own."""
    plan, layout, duals = attempt.plan, attempt.built.layout, attempt.proof.duals
    if attempt.solution.status is SdpStatus.INFEASIBLE:
        gain = -float(attempt.built.sdp.constant @ (attempt.built.sdp.weights * duals))
        return _identity(task, region, plan, layout, duals / gain, True) if gain > 0 else Tree()
    if region.goal.bound is None:
        return Tree()
    return _identity(task, region, plan, layout, duals * plan.scaled.scale, False)


def _identity(
    task: Task, region: Region, plan: Plan, layout: Layout, duals: Floats, refutes: bool
) -> Tree:
    context = task.context
    if not np.abs(duals).max(initial=0.0) < tolerances.LARGEST_BOUND**2:
        return Tree()
    scope = task.rows, task.variables
    negligible = 0.0 if refutes else NEGLIGIBLE_SHARE * task.slack
    terms = draft(region, plan, layout, duals, context.budget, context.origin, scope, negligible)
    settled = settle(region, replace(terms, refutes=refutes), context.budget)
    if settled is None or (refutes and not settled[1] > 0):
        return Tree()
    return Tree(end=settled[0], value=math.inf if refutes else region.goal.rounded(settled[1]))
