"""Reznick's denominators m = (1 + Σu²)ᵏ, where u runs over the variables that have no bounds.

m·(f - λ) can be a sum of squares where f - λ is none. See Reznick, "Uniform denominators in
Hilbert's seventeenth problem". The search maximizes λ, and a proof fixes it.
"""

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation import plans

HIGHEST_POWER = 4
"""Each power raises the order of a dense relaxation by one, so higher ones are out of reach."""


def denominator_plan(scaled: ScaledProblem, power: int) -> plans.Plan:
    """Plan the dense relaxation of the least order that holds m·f."""
    orders = np.array([power + (scaled.degree + 1) // 2])
    return plans.Plan(scaled, plans.dense_clique(scaled), orders, (plans.use_sign_symmetry,))


def denominator(scaled: ScaledProblem, power: int) -> Polynomials:
    """Expand m for k = `power`."""
    unbounded = (scaled.used & ~scaled.domains.bounded).nonzero()[0].tolist()
    base = Polynomials.of([{(): 1.0} | {(i, i): 1.0 for i in unbounded}])
    return base if power == 1 else denominator(scaled, power - 1) * base
