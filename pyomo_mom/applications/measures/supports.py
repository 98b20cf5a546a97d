"""What can be told about a support before it is relaxed."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from pyomo_mom.algebra.problem import Statement
from pyomo_mom.applications.measures.problem import UnknownMeasure
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, sums


def whole_steps(support: Statement, strict: Bools) -> tuple[Statement, Bools]:
    """Strengthen g > 0 to g ≥ 1 where g takes only integer values."""
    if not (strict.any() and support.domains.integer.any()):
        return support, strict
    rows = support.expand(np.zeros(len(support.domains))).rows
    whole = np.append(support.domains.integer, True)[rows.monomials].all(axis=1)
    whole &= rows.coefficients % 1 == 0
    stepped = strict & (sums(rows.owners, 1.0 * ~whole, len(rows)) == 0)
    return replace(support, lower=np.where(stepped, 1.0, support.lower)), strict & ~stepped


def is_empty(measure: UnknownMeasure) -> bool:
    """Test whether intervals, or a linear program on the linear rows, show the support empty."""
    if (box := measure.box) is None:
        return True
    problem = measure.support.expand(np.zeros(measure.n))
    problem = problem.with_rows(problem.rows.degrees == 1)
    rows = problem.rows
    if len(rows) == 0 or measure.n < 2:
        return False
    table = np.zeros((len(rows), measure.n + 1))
    table[rows.owners, rows.monomials[:, -1]] = rows.coefficients
    if np.abs(rows.coefficients).min() < tolerances.CLEAR_CONTRADICTION * rows.largest.max():
        return False  # A linear solver would neglect such a coefficient.
    sides = np.append(table[:, -1] - problem.lower, problem.upper - table[:, -1])
    kept, sizes = np.isfinite(sides), np.tile(rows.largest, 2)
    left = (np.vstack([-table[:, :-1], table[:, :-1]]) / sizes[:, None])[kept]
    right = (sides / sizes)[kept]
    found = linprog(  # The least amount by which some row must be missed.
        np.eye(measure.n + 1)[-1],
        np.column_stack([left, -np.ones(len(left))]),
        right,
        bounds=[*zip(box.lower, box.upper, strict=True), (0, None)],
    )
    margin = tolerances.CLEAR_CONTRADICTION * max(1.0, np.abs(right).max())
    return bool(found.status == 0 and found.fun > margin)
