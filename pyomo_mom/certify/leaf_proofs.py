"""Proofs of a leaf: by interval arithmetic, by a Putinar identity, or by variable elimination."""

import math
from dataclasses import replace

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.certificates.builder.correction import correct_identity
from pyomo_mom.certificates.builder.proof_tree import ProofTree
from pyomo_mom.certificates.builder.rationalization import rationalize
from pyomo_mom.certificates.verifier.document import Conflict, Table
from pyomo_mom.certificates.verifier.limits import MOST_AT_ONCE
from pyomo_mom.certificates.verifier.regions import Region
from pyomo_mom.certificates.verifier.variable_elimination import least_value
from pyomo_mom.certify.obligations import Obligation
from pyomo_mom.presolve.scaling import Frame, ScaledProblem, scale
from pyomo_mom.relaxation.cutting.inheritance import Iterate
from pyomo_mom.relaxation.cutting.loop import CuttingPlanes
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.relaxation.solve import SolvedRelaxation, bound_with_margin, solve_relaxation
from pyomo_mom.relaxation.variable_elimination import VariableElimination, all_finite
from pyomo_mom.sdp.problem import SdpStatus

SECONDS_PER_CELL = 1e-7
"""The time per entry of a table of Python's integers."""

NEGLIGIBLE_SHARE = 0.05
"""The share of the slack that is given up to leave the smallest terms out of an identity."""

MOST_RESUMPTIONS = 2
"""Cutting planes go on so often from a bound that was enough until it was made exact."""


def better(*trees: ProofTree) -> ProofTree:
    """Choose the tree that proves the highest bound, and the first in a tie."""
    return max(trees, key=lambda tree: tree.least().level)


def scaled_on(
    task: Obligation,
    region: Region,
    loose: bool = False,
    zoom: bool = False,
    mean: Floats | None = None,
) -> ScaledProblem:
    """Scale the problem to a region. With `zoom`, wide inferred ranges do not set the scale.

    The envelopes of functions touch them at the best point, and at an earlier relaxation's `mean`.
    """
    domains, point = task.domains(region, loose), task.context.point
    frame = Frame.of(domains, point, ~task.problem.domains.bounded if zoom else None)
    return scale(task.problem, domains, frame, tuple(x for x in (point, mean) if x is not None))


def by_intervals(region: Region) -> ProofTree:
    floor = None if region.goal.bound is None else region.enclose(("goal",)).whole[0]
    value = -math.inf if floor is None else region.goal.rounded(floor)
    return ProofTree(end=Conflict(("goal",)), value=value)


def by_table(task: Obligation, region: Region, seconds: float) -> ProofTree | None:
    """Prove by variable elimination, if all domains are finite and it fits in `seconds`."""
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
    return ProofTree(end=Table(order), value=math.inf if least is None else least)


def by_relaxation(
    task: Obligation, region: Region, plan: Plan, thorough: bool = True
) -> tuple[ProofTree, SolvedRelaxation]:
    """Solve a relaxation, and round its duals to an identity.

    Unless `thorough`, the solver stops once it knows whether the bound is enough.
    """
    context, unit = task.context, plan.scaled.scale
    settings, clock = context.settings, context.clock
    built = prune(plan.build())
    cutoff = math.inf if thorough else task.enough + task.slack / 2
    attempt = solve_relaxation(plan, built, settings, clock, _accuracy(task, plan), cutoff)
    if attempt.solution.status is SdpStatus.INTERRUPTED:
        raise KeyboardInterrupt
    leaf = from_duals(task, region, attempt)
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
                leaf = better(leaf, from_duals(task, region, replace(attempt, proof=proof)))
    return leaf, attempt


def by_cutting_planes(
    task: Obligation, region: Region, plan: Plan, warm: object, horizon: float
) -> tuple[ProofTree, SolvedRelaxation]:
    """Separate cuts for a lazy plan from an earlier iterate, and round the best duals.

    The rounds end once the bound is enough, or seems over `horizon` rounds away from that.
    """
    context = task.context
    rounds = CuttingPlanes(plan, warm if isinstance(warm, Iterate) else None, context.settings.seed)
    accuracy, cutoff = _accuracy(task, plan), task.cutoff(region.goal)
    for _ in range(MOST_RESUMPTIONS + 1):
        attempt = rounds.run(context.settings, context.clock, accuracy, cutoff, horizon).completed()
        leaf = from_duals(task, region, attempt)
        if not -math.inf < leaf.level < task.enough or attempt.bound < cutoff:
            break
        cutoff = attempt.bound + task.slack + max(attempt.bound - leaf.level, 0.0)
    return leaf, replace(attempt, iterate=rounds.iterate)


def _accuracy(task: Obligation, plan: Plan) -> float:
    size = max(plan.scaled.scale, abs(task.enough) if math.isfinite(task.enough) else 0.0)
    wanted = 0.05 * task.slack / size
    return min(max(wanted, tolerances.SDP_FINEST_ACCURACY), tolerances.SDP_ACCURACY)


def from_duals(
    task: Obligation, region: Region, attempt: SolvedRelaxation, rows: list[int] | None = None
) -> ProofTree:
    """Round and correct the duals of a solved relaxation to an exact identity.

    If the relaxation is the search's own, `rows` gives the region's number for each of its rows.
    """
    scaled, sdp, duals = attempt.plan.scaled, attempt.built.sdp, attempt.proof.duals
    refutes = attempt.solution.status is SdpStatus.INFEASIBLE
    gain = -float(sdp.constant @ (sdp.weights * duals))
    if not (gain > 0 if refutes else region.goal.bound is not None):
        return ProofTree()
    duals = duals / gain if refutes else duals * scaled.scale
    if not np.abs(duals).max(initial=0.0) < tolerances.LARGEST_BOUND**2:
        return ProofTree()
    negligible = 0.0 if refutes else NEGLIGIBLE_SHARE * task.slack
    link, budget = replace(task.link, rows=rows or task.rows), task.context.budget
    terms = rationalize(region, scaled, attempt.built.layout, duals, link, budget, negligible)
    exact = correct_identity(region, replace(terms, refutes=refutes), budget)
    if exact is None or (refutes and not exact[1] > 0):
        return ProofTree()
    return ProofTree(end=exact[0], value=math.inf if refutes else region.goal.rounded(exact[1]))
