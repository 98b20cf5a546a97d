"""Rows in a single variable, turned into that variable's domain."""

from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.grids import MOST_VALUES
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ragged, maxima


def absorb_bounds(problem: Problem) -> tuple[Domains | None, Bools]:
    """The domains with the linear rows in one variable put in, and which rows those are."""
    rows, domains = problem.rows, problem.domains
    single = (rows.degrees == 1) & (rows.supports.lengths == 1)
    last = rows.starts[1:][single] - 1
    variables, slopes = rows.monomials[last, -1], rows.coefficients[last]
    ends = (np.array([problem.lower, problem.upper]) - rows.constant_terms)[:, single] / slopes
    lower = np.maximum(domains.lower, maxima(variables, ends.min(axis=0), problem.n, -np.inf))
    upper = np.minimum(domains.upper, -maxima(variables, -ends.max(axis=0), problem.n, -np.inf))
    size = np.maximum(1.0, np.minimum(np.abs(lower), np.abs(upper)))
    touching = (lower > upper) & (lower - upper <= tolerances.INFEASIBILITY_MARGIN * size)
    lower[touching] = upper[touching] = np.clip(lower, domains.lower, domains.upper)[touching]
    return domains.within(lower, upper), single


def absorb_roots(problem: Problem) -> tuple[Domains | None, Bools]:
    """The domains with the real roots of equalities in one variable as their choices."""
    rows, domains = problem.rows, problem.domains
    absorbed = np.zeros(len(rows), bool)
    single = problem.equalities & (rows.supports.lengths == 1) & (rows.degrees <= MOST_VALUES)
    candidates = (single & (rows.degrees > 1)).nonzero()[0]
    variables, firsts = np.unique(rows.supports.take(candidates).items, return_index=True)
    plain = domains.choices.lengths[variables] == 0
    variables, candidates = variables[plain], candidates[firsts][plain]
    owners, values = [domains.choices.owners], [domains.choices.items]
    for degree in np.unique(rows.degrees[candidates]):
        alike = rows.degrees[candidates] == degree
        group = rows.take(candidates[alike])
        table = np.zeros((len(group), degree + 1))
        table[group.owners, group.term_degrees] = group.coefficients
        table[:, 0] -= problem.lower[candidates[alike]]
        roots, trusted = _real_roots(table)
        whole = domains.integer[variables[alike], None]
        close = np.abs(roots - np.round(roots)) <= tolerances.INTEGRALITY
        roots = np.where(whole & close, np.round(roots) + 0.0, roots)
        kept = trusted[:, None] & ~np.isnan(roots) & (~whole | (roots == np.round(roots)))
        if (trusted & ~kept.any(axis=1)).any():
            return None, absorbed
        absorbed[candidates[alike]] = trusted
        owners.append(variables[alike][kept.nonzero()[0]])
        values.append(roots[kept])
    if not absorbed.any():
        return domains, absorbed
    choices = Ragged.grouped(np.concatenate(owners), np.concatenate(values), problem.n)
    return replace(domains, choices=choices).within(domains.lower, domains.upper), absorbed


def _real_roots(table: Floats) -> tuple[Floats, Bools]:
    """Sorted roots of each row of coefficients, NaN where complex, and if all are well apart."""
    count, degree = len(table), table.shape[1] - 1
    companion = np.tile(np.eye(degree, k=-1), (count, 1, 1))
    companion[:, :, -1] = -table[:, :-1] / table[:, -1:]
    roots = np.linalg.eigvals(companion).astype(complex)
    sizes = np.abs(roots).max(axis=1, keepdims=True)
    apart = np.abs(roots[:, :, None] - roots[:, None, :]) + np.diag(np.full(degree, np.inf))
    trusted = (apart.min(axis=2) > tolerances.ROOT_SEPARATION * sizes).all(axis=1)
    x = np.where(roots.imag == 0, roots.real, np.nan)
    exponents = np.arange(degree + 1)
    with np.errstate(all="ignore"):
        for _ in range(2):
            terms = x[:, :, None] ** exponents
            slope = (terms[:, :, :-1] * (exponents * table)[:, None, 1:]).sum(axis=2)
            x = x - (terms * table[:, None, :]).sum(axis=2) / slope
        # A whole number replaces a root only if it is a root too, up to rounding.
        terms = np.round(x)[:, :, None] ** exponents * table[:, None, :]
        noise = tolerances.ROUNDING * degree * np.abs(terms).sum(axis=2)
        near = np.abs(x - np.round(x)) <= tolerances.THIN * sizes
        near &= np.abs(terms.sum(axis=2)) <= noise
    return np.sort(np.where(near, np.round(x) + 0.0, x), axis=1), trusted
