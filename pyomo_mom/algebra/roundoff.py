"""Running error analysis for the coefficients of polynomials.

The errors of a polynomial p are a polynomial E with nonnegative coefficients, such that the p that
exact arithmetic on the user's intended data would give is within E(|x|) of the computed one.
Arithmetic on short binary fractions is recognized as exact, and adds nothing to E.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, maxima

if TYPE_CHECKING:
    from pyomo_mom.algebra.polynomials import Polynomials

AMPLIFICATION = 256.0
"""A bound on a change is found as (f(a + K·e) - f(a)) / K, which convexity makes an upper bound.
Without the factor K, the difference would be lost in the rounding of f."""

EXACT_SPAN = 2.0**50
"""Sums of multiples of a power of two are exact while below this many times that power."""


def is_exact(values: Floats) -> Bools:
    """Tell which numbers cannot be the result of a rounding: whole ones, and short fractions."""
    with np.errstate(invalid="ignore", over="ignore"):
        size = np.abs(values)
        short = (values * 1024 % 1 == 0) & (size < 2.0**30)
        return short | ((values % 1 == 0) & (size <= 2.0**53)) | np.isinf(values)


def last_bits(values: Floats) -> Floats:
    """Return the largest power of two that divides each nonzero float."""
    fractions, exponents = np.frexp(np.nan_to_num(values))
    digits = np.ldexp(np.abs(fractions), 53).astype(np.int64)
    return np.ldexp((digits & -digits).astype(float), exponents - 53)


def of_substitution(p: Polynomials, images: Polynomials, result: Polynomials) -> Polynomials:
    """Bound the errors of `result`, which is p with each variable i replaced by `images[i]`."""
    assert p.errors is not None
    touched = p.nominal.keep(np.append(_moved(images), False)[p.monomials].sum(axis=1) > 0).absolute
    sizes = touched.substitute(images.absolute)
    bits = _least(images.owners, last_bits(images.coefficients), len(images))
    steps = mono.evaluate(
        p.monomials, np.where(bits < np.inf, bits, 1.0), last_bits(p.coefficients)
    )
    rounding = _rounding(sizes, result, _least(p.owners, steps, len(p)), 1 + p.degrees / 4)
    if images.errors is None or not len(images.errors.owners):
        return rounding + p.errors.substitute(images.absolute) if len(p.errors.owners) else rounding
    widened = (touched + p.errors.scaled(AMPLIFICATION)).substitute(
        images.absolute + images.errors.scaled(AMPLIFICATION)
    )
    growth = (widened.coefficients - sizes.coefficients_at(widened)) / AMPLIFICATION
    return rounding + replace(widened, coefficients=growth).keep(~(growth <= 0))


def of_sum(p: Polynomials, into: Ints, result: Polynomials) -> Polynomials:
    """Bound the errors of `result`, in which each polynomial k of p was added to `into[k]`."""
    assert p.errors is not None
    count = len(result)
    carried = p.errors.summed(into, count)
    merged = np.bincount(into[p.lengths > 0], minlength=count) > 1
    if not merged.any():
        return carried
    sizes = p.absolute.keep(merged[into[p.owners]]).summed(into, count)
    steps = _least(into[p.owners], last_bits(p.coefficients), count)
    return carried + _rounding(sizes, result, steps, np.full(count, 0.5))


def of_scaling(p: Polynomials, factors: Floats | float, result: Polynomials) -> Polynomials:
    """Bound the errors of `result`, which is each polynomial of p times its factor."""
    assert p.errors is not None
    sizes = np.abs(np.broadcast_to(factors, len(p)))
    rounded = result.absolute.keep((last_bits(sizes) != sizes)[p.owners])
    return p.errors.scaled(sizes) + rounded.scaled(tolerances.ROUNDING)


def _rounding(
    sizes: Polynomials, result: Polynomials, steps: Floats, counts: Floats
) -> Polynomials:
    """Charge `counts` roundings to each sum of terms, unless it is an exact multiple of `steps`."""
    total = np.maximum(sizes.coefficients, np.abs(result.coefficients_at(sizes)))
    errors = replace(sizes, coefficients=tolerances.ROUNDING * counts[sizes.owners] * total)
    return errors.keep(~(total <= EXACT_SPAN * steps[sizes.owners]))


def _moved(images: Polynomials) -> Bools:
    """Tell which variables are replaced by anything but exactly themselves."""
    same = (images.term_degrees == 1) & (images.monomials[:, -1] == images.owners)
    moved = images.lengths != 1
    moved[images.owners[~same | (images.coefficients != 1)]] = True
    if images.errors is not None:
        moved[images.errors.owners] = True
    return moved


def _least(owners: Ints, values: Floats, count: int) -> Floats:
    return -maxima(owners, -values, count, -np.inf)
