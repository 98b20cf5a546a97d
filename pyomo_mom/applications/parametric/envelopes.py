"""Envelopes of functions that hold for each value of the parameters, and not only on average.

The scalar row L(g) ≥ 0 lets w = f(u) be too low for some parameters and too high for others. A
localizing matrix of g, in a clique with the parameters, does not.
"""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.envelopes import DEGREE
from pyomo_mom.relaxation.function_envelopes import envelope_cuts
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.sparsity.layout import Blocks, Layout


def localize_envelopes(plan: Plan, layout: Layout) -> Layout:
    """Add a localizing matrix for each envelope, of the highest degree that leaves room for one."""
    scaled, functions = plan.scaled, plan.scaled.functions.essential
    if not len(functions) or (order := int(plan.orders.max(initial=1))) < 2:
        return layout
    bounded = scaled.domains.bounded[functions.affine[0]]
    cuts = envelope_cuts(scaled, functions, np.where(bounded, min(DEGREE, 2 * order - 2), 1))
    which, homes = plan.cliques.containing(cuts.supports)
    degrees = plan.orders[homes] - (cuts.degrees[which] + 1) // 2
    which, homes, degrees = which[degrees > 0], homes[degrees > 0], degrees[degrees > 0]
    bases = mono.bases(plan.cliques.members.take(homes), degrees, scaled.grid.caps)
    return layout.with_blocks(Blocks.scalars(cuts).take(which, bases))
