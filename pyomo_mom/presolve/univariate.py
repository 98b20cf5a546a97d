"""Rows in a single variable, turned into that variable's domain.

A row with rounded data fixes its variable only up to some radius. The variable is then put at one
value, and the radius is returned as its *blur*, which the caller charges to all that holds it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.normal_form import MOST_VALUES
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.algebra.roundoff import is_exact
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, maxima, sums
from pyomo_mom.base.clock import checkpoint


@dataclass(frozen=True, eq=False)
class Absorption:
    """Every point that meets the `rows` is within `blur` of the `domains`: None if empty."""

    domains: Domains | None
    rows: Bools
    blur: Floats


def absorb_bounds(problem: Problem) -> tuple[Domains | None, Bools]:
    """Return the domains and the rows of `linear_rows`, for callers that can neglect its blur."""
    found = linear_rows(problem)
    return found.domains, found.rows


def linear_rows(problem: Problem) -> Absorption:
    """Turn each row a·x + b into bounds on x, which are rounded outward by the row's errors."""
    rows, domains, n = problem.rows, problem.domains, problem.n
    single = (rows.degrees == 1) & (rows.supports.lengths == 1)
    slope_terms = rows.starts[1:][single] - 1
    reliable = rows.radii[slope_terms] <= tolerances.UNRELIABLE * np.abs(
        rows.coefficients[slope_terms]
    )
    single[single], last = reliable, slope_terms[reliable]
    if not single.any():
        return Absorption(domains, single, np.zeros(n))
    variables, slopes = rows.monomials[last, -1], rows.coefficients[last]
    sides, constants = (
        np.array([problem.lower, problem.upper])[:, single],
        rows.constant_terms[single],
    )
    ends = (sides - constants) / slopes
    fixed_errors = sums(rows.owners, rows.radii * (rows.term_degrees == 0), len(rows))
    errors = (fixed_errors + rows.cancelled_size(domains.reach))[single]
    errors = errors + rows.radii[last] * np.abs(ends)
    exact = is_exact(np.array([sides, ends])).all(axis=0) & is_exact(slopes) & is_exact(constants)
    exact &= (ends * slopes + constants == sides) & (np.abs(sides) < 2.0**30)
    errors += ~exact * tolerances.ROUNDING * (np.abs(sides) + np.abs(constants))
    errors = np.where(np.isfinite(ends), errors / (np.abs(slopes) - rows.radii[last]), 0.0)
    # The errors of cancelled terms shrink with the box, so their rows stay for another round.
    sharp = (errors <= tolerances.RELIABLE * np.maximum(np.abs(ends), 1.0)).all(axis=0)
    single[single] = sharp | (rows.cancelled.degrees[single] == 0)
    order = ends.argsort(axis=0)
    ends, errors = (np.take_along_axis(part, order, 0) for part in (ends, errors))

    def intersect(low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return (
            np.maximum(domains.lower, maxima(variables, low, n, -np.inf)),
            np.minimum(domains.upper, -maxima(variables, -high, n, -np.inf)),
        )

    lower, upper = intersect(ends[0] - errors[0], ends[1] + errors[1])
    low, high = intersect(*ends)
    size = np.maximum(1.0, np.minimum(np.abs(lower), np.abs(upper)))
    touching = (low >= high) & (np.abs(upper - lower) <= tolerances.RELIABLE * size)
    touching &= ~domains.discrete
    crossing = touching & (lower > upper)  # The result of a function cannot be blurred.
    results = problem.functions.essential.results
    touching[results] = crossing[results]
    value = np.clip(low, domains.lower, domains.upper)
    blur = np.where(touching, np.maximum(np.maximum(value - lower, upper - value), 0.0), 0.0)
    blur[results] = 0.0
    lower[touching] = upper[touching] = value[touching]
    if (lower > upper).any():
        return Absorption(None, single, blur)
    cut = replace(domains, lower=lower, upper=upper)
    return Absorption(cut.within(lower, upper), single, blur)


def polynomial_rows(problem: Problem) -> Absorption:
    """Turn each equality in one variable into the list of its real roots, if those are sharp."""
    rows, domains = problem.rows, problem.domains
    absorbed, blur = np.zeros(len(rows), bool), np.zeros(problem.n)
    single = problem.equalities & (rows.supports.lengths == 1) & (rows.degrees <= MOST_VALUES)
    candidates = (single & (rows.degrees > 1)).nonzero()[0]
    variables, firsts = np.unique(rows.supports.take(candidates).items, return_index=True)
    plain = (domains.choices.lengths[variables] == 0) & ~domains.fixed[variables]
    plain &= ~np.isin(variables, problem.functions.essential.results)
    variables, candidates = variables[plain], candidates[firsts][plain]
    owners, values = [domains.choices.owners], [domains.choices.items]
    for degree in np.unique(rows.degrees[candidates]):
        alike = rows.degrees[candidates] == degree
        chosen, own = candidates[alike], variables[alike]
        table, errors = _dense(rows.take(chosen), problem.lower[chosen], own, domains.reach)
        roots, radii, trusted = _real_roots(table, errors)
        lower, upper, whole = (
            domains.lower[own, None],
            domains.upper[own, None],
            domains.integer[own],
        )
        allowed = np.clip(np.where(whole[:, None], np.round(roots), roots), lower, upper) + 0.0
        kept = trusted[:, None] & (np.abs(allowed - roots) <= radii)
        if (trusted & ~kept.any(axis=1)).any():
            return Absorption(None, absorbed, blur)
        absorbed[chosen] = trusted
        blur[own] = np.where(kept, radii + np.abs(allowed - roots), 0.0).max(axis=1) * ~whole
        owners.append(own[kept.nonzero()[0]])
        values.append(allowed[kept])
    if not absorbed.any():
        return Absorption(domains, absorbed, blur)
    choices = Ragged.grouped(np.concatenate(owners), np.concatenate(values), problem.n)
    listed = replace(domains, choices=choices).within(domains.lower, domains.upper)
    return Absorption(listed, absorbed, blur)


def _dense(
    rows: Polynomials, sides: Floats, variables: Ints, reach: Floats
) -> tuple[Floats, Floats]:
    """Tabulate the coefficients of rows of one degree, less their sides, and their errors."""
    rows = rows - Polynomials.constants(sides)
    table = np.zeros((len(rows), rows.degrees.max() + 1))
    table[rows.owners, rows.term_degrees] = rows.coefficients
    errors, bounds = np.zeros_like(table), rows.error_bounds
    own = (bounds.monomials == variables[bounds.owners, None]).sum(axis=1)
    inside = (own == bounds.term_degrees) & (own < table.shape[1])
    errors[bounds.owners[inside], own[inside]] = bounds.coefficients[inside]
    errors[:, 0] += bounds.keep(~inside)(np.where(reach < tolerances.LARGEST_BOUND, reach, 0.0))
    return table, errors


def _real_roots(table: Floats, errors: Floats) -> tuple[Floats, Floats, Bools]:
    """Enclose each row's real roots, as `_discs` does. With exact data, FLINT parts close ones."""
    roots, radii, trusted = _discs(table, errors)
    for k in (~trusted & ~errors.any(axis=1) & is_exact(table).all(axis=1)).nonzero()[0]:
        import flint

        checkpoint()
        whole: Any = flint.fmpz_poly([int(c * 1024) for c in table[k]])
        real = [z.real for z, _ in whole.complex_roots() if z.imag.is_zero()]
        found = np.sort([float(x.mid()) for x in real])
        error = max((float(x.rad()) for x in real), default=0.0)
        roots[k] = np.append(found, np.full(roots.shape[1] - len(found), np.nan))
        exact = [whole(flint.fmpq(*x.as_integer_ratio())) == 0 for x in found.tolist()]
        radii[k, : len(found)] = np.where(
            exact, 0.0, 2 * error + tolerances.ROUNDING * np.abs(found)
        )
        trusted[k] = (np.diff(found) > 4 * radii[k, : len(found)].max(initial=error)).all()
    return roots, radii, trusted


def _discs(table: Floats, errors: Floats) -> tuple[Floats, Floats, Bools]:
    """Find the sorted real roots (NaN for the others), their radii, and whether all are sharp.

    For any distinct z₁…z_d, the roots of a polynomial p of degree d lie in the discs about each zᵢ
    of radius d·|p(zᵢ)| / |leading coefficient·Π(zᵢ - zⱼ)|, by Gerschgorin's theorem. With |p(zᵢ)|
    enlarged by the errors, that holds for every polynomial that the row may stand for.
    """
    count, degree = len(table), table.shape[1] - 1
    exponents = np.arange(degree + 1)
    with np.errstate(all="ignore"):
        companion = np.tile(np.eye(degree, k=-1), (count, 1, 1))
        companion[:, :, -1] = -table[:, :-1] / table[:, -1:]
        finite = np.isfinite(companion.sum(axis=(1, 2)))
        z = np.linalg.eigvals(np.where(finite[:, None, None], companion, 0.0)).astype(complex)

        def terms_at(x: np.ndarray) -> np.ndarray:
            powers = np.cumprod(np.where(exponents > 0, x[:, :, None], 1.0), axis=2)
            return powers * table[:, None, :]

        for _ in range(2):
            terms = terms_at(z)
            step = z * terms.sum(axis=2) / (terms @ exponents)
            z = np.where(np.isfinite(step), z - step, z)
        # A whole number replaces a root only if it is a root too, up to rounding.
        whole = np.round(z.real)
        terms = terms_at(whole)
        vanishes = np.abs(terms.sum(axis=2)) <= tolerances.ROUNDING * degree * np.abs(terms).sum(
            axis=2
        )
        z = np.where(vanishes & (np.abs(z - whole) <= tolerances.THIN * np.abs(whole)), whole, z)
        terms = terms_at(z)
        sizes = np.abs(terms).sum(axis=2)
        exact = (z == whole) & is_exact(table).all(axis=1, keepdims=True) & (sizes < 2.0**40)
        misses = np.abs(terms.sum(axis=2)) + ~exact * tolerances.ROUNDING * degree * sizes
        misses += (np.abs(z)[:, :, None] ** exponents * errors[:, None, :]).sum(axis=2)
        apart = np.abs(z[:, :, None] - z[:, None, :])
        leading = np.maximum(np.abs(table[:, -1:]) - errors[:, -1:], 0.0)
        products = leading * (apart + np.eye(degree)).prod(axis=2)
        radii = degree * misses / products
        real = ~(np.abs(z.imag) > radii)
        nearest = (apart + np.diag(np.full(degree, np.inf))).min(axis=2)
        sharp = (z.imag == 0) & (radii <= tolerances.RELIABLE * np.abs(z)) & (4 * radii < nearest)
    trusted = finite & (sharp | ~real).all(axis=1) & np.isfinite(products).all(axis=1)
    roots = np.where(real, z.real + 0.0, np.nan)
    order = roots.argsort(axis=1)
    return np.take_along_axis(roots, order, 1), np.take_along_axis(radii, order, 1), trusted
