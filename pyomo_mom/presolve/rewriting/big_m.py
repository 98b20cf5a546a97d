"""The least big-M that the current box allows."""

from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import sums
from pyomo_mom.presolve.scaling import ScaledProblem


def with_least_big_m(statement: Statement) -> Statement:
    """Shrink each huge M in a term M·b, where b is 0 or at least 1, to what its inequality needs.

    This is done before anything is multiplied out, since the rounding of M would stay in the row.
    """
    factored, domains = statement.polynomials, statement.domains
    outer, lower, upper = (
        factored.outer,
        np.append(0.0, statement.lower),
        np.append(0.0, statement.upper),
    )
    slack = np.where(outer.coefficients > 0, upper[outer.owners], -lower[outer.owners]) == np.inf
    big = (
        slack
        & (outer.term_degrees == 1)
        & (np.abs(outer.coefficients) > tolerances.UNUSUAL_UNITS[1])
    )
    if not big.any() or outer.errors is not None:
        return statement
    brackets = factored.brackets
    fractional = sums(brackets.owners, brackets.coefficients % 1 != 0, len(brackets)) > 0
    whole = ~factored.marked(np.append(~domains.integer, fractional))
    low, high = (
        np.append(*pair)
        for pair in zip(
            (domains.lower, domains.upper),
            factored.ranges(domains.lower, domains.upper),
            strict=True,
        )
    )
    big &= (whole & (low > -0.5))[outer.monomials[:, -1]]
    least, most = ranges(outer.keep(~big), low, high)
    needed = np.where(np.isinf(upper), lower - least, most - upper)
    enough = np.exp2(np.ceil(np.log2(np.maximum(needed, 1.0))) + 1)[outer.owners]
    values = np.where(
        big & (enough < np.abs(outer.coefficients)),
        np.sign(outer.coefficients) * enough,
        outer.coefficients,
    )
    return replace(
        statement, polynomials=replace(factored, outer=replace(outer, coefficients=values))
    )


def tighten_coefficients(scaled: ScaledProblem) -> ScaledProblem:
    """Cap what a two-valued variable adds to a row g ≥ 0 at the most by which g can miss."""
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
