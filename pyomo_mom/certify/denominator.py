"""An exact identity for m·(goal - λ), where m is a denominator of `relaxation.denominator`.

The search maximizes λ, which ends on the boundary of the cone. Here λ is fixed a little short of
the goal instead, which leaves the Gram matrices room to be rounded.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.certificates.builder.correction import correct_identity
from pyomo_mom.certificates.builder.exact import nearest, polys, rational
from pyomo_mom.certificates.builder.proof_tree import ProofTree
from pyomo_mom.certificates.builder.rationalization import rationalize
from pyomo_mom.certificates.verifier.document import Multiplier
from pyomo_mom.certificates.verifier.regions import Region
from pyomo_mom.certify.leaf_proofs import scaled_on
from pyomo_mom.certify.obligations import Obligation
from pyomo_mom.relaxation.assembly import assemble
from pyomo_mom.relaxation.denominator import HIGHEST_POWER, denominator, denominator_plan
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.relaxation.solve import bound_with_margin

TIME_SHARE = 0.05
"""The share of the remaining time that one relaxation may take. There may be sixteen."""

RETREATS = (0.9, 1000.0)
"""How far short λ stays, in units of the slack. The second proves less than was asked."""

MARGINS = (1e-2, 0.0)
"""The margins kept from the cone's boundary, as shares of that distance."""


def by_denominator(task: Obligation, region: Region) -> Iterator[ProofTree]:
    """Yield an identity for each λ of `RETREATS`, with the lowest power of m that gives one."""
    context, scaled = task.context, scaled_on(task, region, loose=True, zoom=True)
    if region.goal.bound is None or scaled.domains.bounded[scaled.used].all():
        return
    for distance in dict.fromkeys(retreat * task.slack for retreat in RETREATS):
        for power in range(1, HIGHEST_POWER + 1):
            plan = denominator_plan(scaled, power)
            slow = plan.cost.seconds > context.clock.remaining * TIME_SHARE
            if slow or plan.cost.memory > context.settings.memory_limit:
                break
            if tree := _solve(task, region, plan, denominator(scaled, power), distance):
                yield tree
                break


def _solve(
    task: Obligation, region: Region, plan: Plan, multiplier: Polynomials, distance: float
) -> ProofTree | None:
    """Minimize L(m·(f - λ)). Where that is not negative, the duals are the identity."""
    assert region.goal.bound is not None
    context, scaled = task.context, plan.scaled
    bound = region.goal.bound - rational(distance)
    excess = scaled.objective - Polynomials.constants(np.array([nearest(bound) / scaled.scale]))
    layout = replace(plan.layout, objective=excess * multiplier)
    built = prune(assemble(layout, scaled.grid, scaled.lower, scaled.upper))
    for share in MARGINS:
        margin = max(share * distance / scaled.scale, tolerances.SDP_FINEST_ACCURACY)
        duals = (
            bound_with_margin(built.sdp, context.settings, context.clock, margin).duals
            * scaled.scale
        )
        if not np.abs(duals).max(initial=0.0) < tolerances.LARGEST_BOUND:
            break
        terms = rationalize(region, scaled, built.layout, duals, task.link, context.budget)
        terms = replace(terms, bound=bound, multiplier=Multiplier(polys(multiplier)[0]))
        if exact := correct_identity(region, terms, context.budget):
            best = ProofTree(end=exact[0], value=region.goal.rounded(exact[1]))
            if best.level >= nearest(bound) - distance:
                return best
    return None
