"""An identity for m·(goal - λ), with m = (1 + Σu²)ᵏ over the variables that have no bounds.

λ is fixed a little short of the goal, which leaves the Gram matrices room to be rounded.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.certificates.builder.correction import settle
from pyomo_mom.certificates.builder.exact import nearest, polys, rational
from pyomo_mom.certificates.builder.proof_tree import Tree
from pyomo_mom.certificates.builder.rationalization import draft
from pyomo_mom.certificates.verifier.document import Multiplier
from pyomo_mom.certificates.verifier.regions import Region
from pyomo_mom.certify.leaf_proofs import scaled_on
from pyomo_mom.certify.obligations import Task
from pyomo_mom.relaxation import plans
from pyomo_mom.relaxation.assembly import assemble
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.relaxation.solve import bound_with_margin

HIGHEST_POWER = 4

TIME_SHARE = 0.05
"""Of the time that is left, for one relaxation. There may be sixteen."""

RETREATS = (0.9, 1000.0)
"""How far short λ stays, in units of the slack. The second proves less than was asked."""

MARGINS = (1e-2, 0.0)
"""Kept from the cone's boundary, as a share of that distance."""


def by_multiplier(task: Task, region: Region) -> Iterator[Tree]:
    """Each identity that is found, the strongest kind first."""
    context, scaled = task.context, scaled_on(task, region, loose=True, zoom=True)
    wide = (scaled.used & ~scaled.domains.bounded).nonzero()[0].tolist()
    if region.goal.bound is None or not wide:
        return
    base = Polynomials.of([{(): 1.0} | {(i, i): 1.0 for i in wide}])
    for distance in dict.fromkeys(retreat * task.slack for retreat in RETREATS):
        multiplier = Polynomials.constants(np.ones(1))
        for power in range(1, HIGHEST_POWER + 1):
            orders = np.array([power + (scaled.degree + 1) // 2])
            steps = (plans.use_sign_symmetry,)
            plan = plans.Plan(scaled, plans.dense_clique(scaled), orders, steps)
            slow = plan.cost.seconds > context.clock.remaining * TIME_SHARE
            if slow or plan.cost.memory > context.settings.memory_limit:
                break
            multiplier = multiplier * base
            if tree := _solve(task, region, plan, multiplier, distance):
                yield tree
                break


def _solve(
    task: Task, region: Region, plan: plans.Plan, multiplier: Polynomials, distance: float
) -> Tree | None:
    """Minimize L(m·(f - λ)). Where that is not negative, the duals are the identity."""
    assert region.goal.bound is not None
    context, scaled = task.context, plan.scaled
    bound = region.goal.bound - rational(distance)
    excess = scaled.objective - Polynomials.constants(np.array([nearest(bound) / scaled.scale]))
    layout = replace(plan.layout, objective=excess * multiplier)
    built = prune(assemble(layout, scaled.grid, scaled.lower, scaled.upper))
    scope = task.rows, task.variables
    for share in MARGINS:
        margin = max(share * distance / scaled.scale, tolerances.SDP_FINEST_ACCURACY)
        duals = (
            bound_with_margin(built.sdp, context.settings, context.clock, margin).duals
            * scaled.scale
        )
        if not np.abs(duals).max(initial=0.0) < tolerances.LARGEST_BOUND:
            break
        terms = draft(region, plan, built.layout, duals, context.budget, context.origin, scope)
        terms = replace(terms, bound=bound, multiplier=Multiplier(polys(multiplier)[0]))
        if settled := settle(region, terms, context.budget):
            best = Tree(end=settled[0], value=region.goal.rounded(settled[1]))
            if best.level >= nearest(bound) - distance:
                return best
    return None
