"""Halving the box of a problem that is the same in the mirror image of all its variables.

Max-Cut is such a problem: the two sides of a cut can be swapped.
"""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.base import tolerances
from pyomo_mom.presolve.scaling import ScaledProblem


def upper_half(scaled: ScaledProblem, gap: float) -> Domains:
    """Keep the heaviest variable above its centre if all terms are even, or else change nothing.

    The half has the same minimum, but only half of the minimizers. Odd terms may hide in the
    objective's noise, so that must be far below the `gap` that counts as closed.
    """
    domains, used, objective = scaled.domains, scaled.used, scaled.objective
    plain = not (len(scaled.rows) or len(scaled.functions) or len(scaled.matrices))
    if not (plain and used.any() and (mono.degrees(scaled.monomials) % 2 == 0).all()):
        return domains
    symmetric = (scaled.lower == -1) & (scaled.upper == 1)
    symmetric &= (domains.choices.lengths == 0) | (domains.sizes == 2)
    exact = scaled.objective_noise <= tolerances.NEGLIGIBLE * np.abs(objective.coefficients).sum()
    unseen = scaled.objective_noise * scaled.scale <= tolerances.HIDDEN_ODD_TERMS * gap
    if not (exact and unseen and symmetric[used].all()):
        return domains
    weights = np.abs(objective.coefficients).repeat(objective.monomials.shape[1])
    heaviest = np.bincount(objective.monomials.ravel() + 1, weights)[1:].argmax()
    lower = domains.lower.copy()
    lower[heaviest] = scaled.frame.centre[heaviest]
    return domains.within(lower, domains.upper) or domains
