"""Lagrange multipliers at a given point, whatever found it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_mom.algebra.jacobians import Jacobians
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.recovery.matrix_duals import matrix_multipliers

VERTICAL = 1e100
"""Stands in for an infinite slope."""


@dataclass(frozen=True, eq=False)
class Multipliers:
    """∇f = Σ rows[i]·∇gᵢ + variables. Each is the optimum's slope in the side that binds.

    The point is `stationary` if only variables that are discrete or on a bound have a slope left.
    Each of the `matrices` Z ⪰ 0 belongs to an inequality M ⪰ 0, and adds ∇⟨Z, M⟩ to the sum.
    """

    rows: Floats
    variables: Floats
    stationary: bool
    matrices: Sequence[Floats] = ()


def multipliers(statement: Statement, point: Floats) -> Multipliers:
    """Find the duals of the problem linearized in a small box, with its discrete variables held.

    They minimize the error in stationarity plus that in complementarity, with the right signs, so
    no threshold has to say which rows are active. A variable in which a function is vertical, as
    x^0.3 is at 0, is held too.
    """
    factored, domains = statement.polynomials, statement.domains
    with np.errstate(all="ignore"):
        slopes = Jacobians(factored)(factored.values(point))[0]
        values = factored.evaluate(point)[0][1:]
    slopes.data = np.nan_to_num(slopes.data, posinf=VERTICAL, neginf=-VERTICAL)
    gradient, matrix, free = slopes[:1].toarray()[0], slopes[1:], ~domains.discrete
    if factored.lifts.essential.any():
        free[slopes.indices[np.abs(slopes.data) > tolerances.LARGEST_BOUND]] = False

    duals: list[Floats] = []
    if factors := statement.factors:
        free[factors.variables] = False
        duals, pull = matrix_multipliers(statement, point, slopes, values, free)
        gradient, matrix = (
            gradient - pull,
            matrix.multiply(~np.isin(np.arange(len(values)), factors.rows)[:, None]).tocsr(),
        )

    # The bounds of a lifted variable follow from the others, and must not take their multipliers.
    lower, upper, lifts = domains.lower.copy(), domains.upper.copy(), factored.lifts
    lower[lifts.variables], upper[lifts.variables] = lifts.ranges
    size = np.maximum(1.0, np.abs(point))
    unit = np.minimum(size, np.where(upper > lower, upper - lower, 1.0))
    reach = tolerances.MULTIPLIER_REACH * unit
    box = np.clip(np.array([lower - point, upper - point]) / reach, -1.0, 1.0) * free

    steps = matrix @ sparse.diags_array(reach * free)
    norms = abs(steps).sum(axis=1)
    norms[norms == 0] = np.inf
    with np.errstate(invalid="ignore"):
        room = np.maximum([values - statement.lower, statement.upper - values], 0.0) / norms
    room[:, statement.lower == statement.upper] = 0.0
    sides, near = ((room < 1) & np.isfinite(norms)).nonzero()
    factors = (2.0 * sides - 1.0) / norms[near]
    cost = gradient * reach * free
    rows, largest = np.zeros(len(values)), np.abs(cost).max(initial=0.0)
    if len(near) and largest > 0:
        from scipy.optimize import linprog  # It is slow to import.

        found = linprog(
            cost / largest,
            sparse.diags_array(factors) @ steps[near],
            room[sides, near],
            bounds=box.T,
            options={"dual_feasibility_tolerance": tolerances.LOCAL_ACCURACY, "presolve": False},
        )
        if found.success:
            np.add.at(rows, near, largest * factors * found.ineqlin.marginals)

    variables = gradient - matrix.T @ rows
    terms = np.maximum(1.0, np.abs(gradient) + abs(matrix.T) @ np.abs(rows))
    movable = np.where(variables > 0, box[0], -box[1]) == -1.0
    stationary = (np.abs(variables) <= tolerances.STATIONARITY * terms)[movable].all()
    return Multipliers(rows, variables, bool(stationary), duals)
