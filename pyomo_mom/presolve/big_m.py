"""The least big-M that the current box allows."""

from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import sums
from pyomo_mom.presolve.scaling import ScaledProblem


def tighten_coefficients(scaled: ScaledProblem) -> ScaledProblem:
    """If g ≥ 0 can miss by at most D, no two-valued variable needs to add more than D to it."""
    rows = scaled.inequalities
    switch = (rows.term_degrees == 1) & (scaled.grid.caps[rows.monomials[:, -1]] == 2)
    if not switch.any():
        return scaled
    miss = tolerances.INFEASIBILITY_MARGIN - ranges(rows, scaled.lower, scaled.upper)[0]
    excess = (
        np.maximum(np.abs(rows.coefficients) - np.maximum(miss, 0.0)[rows.owners] / 2, 0.0) * switch
    )
    if not (excess > tolerances.PROPAGATION_GAIN).any():
        return scaled
    trimmed = replace(rows, coefficients=rows.coefficients - np.sign(rows.coefficients) * excess)
    rows = trimmed - Polynomials.constants(
        sums(rows.owners, excess, len(rows)) - tolerances.NEGLIGIBLE
    )
    return replace(
        scaled, inequalities=rows.scaled(1 / np.where(rows.largest > 0, rows.largest, 1.0))
    )
