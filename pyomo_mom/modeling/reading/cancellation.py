"""Detect sums of floats that cancel, and so magnify the rounding of their terms."""

from itertools import chain

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, run_starts, spans


def is_short(values: Floats) -> Bools:
    """Find the floats that show no sign of rounding: whole ones below 2⁵³, and those like 3/8."""
    sizes = np.abs(values)
    with np.errstate(invalid="ignore"):
        few_bits = np.ldexp(np.frexp(sizes)[0], 32) % 1 == 0
        return (sizes < 2.0**53) & (few_bits | (sizes % 1 == 0))


def has_cancelled(owners: Ints, factors: list[tuple[int, ...]], values: list[float]) -> bool:
    """Test whether adding up like terms in floating point would lose digits of a coefficient."""
    lengths = np.fromiter(map(len, factors), np.int64, len(factors))
    monomials = np.full((len(factors), lengths.max(initial=1)), mono.PAD, np.int32)
    monomials[spans(0, lengths)] = np.fromiter(chain.from_iterable(factors), np.int32)
    keys = mono.keys(mono.multiply(monomials), owners)
    order = keys.argsort(kind="stable")
    firsts, terms = run_starts(keys[order]).nonzero()[0], np.array(values, float)[order]
    with np.errstate(all="ignore"):
        totals, sizes = np.add.reduceat(terms, firsts), np.add.reduceat(np.abs(terms), firsts)
    least = np.minimum.reduceat(np.where(terms == 0, np.inf, np.abs(terms)), firsts)
    # Short terms of like size add up without rounding.
    exact = np.logical_and.reduceat(is_short(terms), firsts) & (sizes / 2**20 < least)
    return bool(((np.abs(totals) < tolerances.LOST_DIGITS * sizes) & ~exact).any())
