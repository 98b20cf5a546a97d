"""How large polynomials are once multiplied out, known before any of that is done."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from pyomo_mom.algebra.factored import Factored

Terms = list[tuple[tuple[int, ...], Any]]
"""Symbols with repeats, and a coefficient: a float, or in an exact reading a rational."""

MOST_ENTRIES = 100_000_000
"""The terms of a model times its highest degree, since each is stored at that length."""

MOST_WORK = 300_000_000
"""The products of terms that are formed on the way, each counted by its degree."""


@dataclass(frozen=True)
class Size:
    """Of one polynomial. `terms` is an upper bound."""

    terms: int
    degree: int
    variables: frozenset[int]


def surely_small(factored: Factored, degree: int) -> bool:
    """Test quickly that the expansion is small, even if no two of its products were alike."""
    outer, brackets = (
        replace(part, coefficients=np.ones(len(part.owners)))
        for part in (factored.outer, factored.brackets)
    )
    none = Factored.plain(factored.n, outer).lifts
    with np.errstate(all="ignore"):
        counts = replace(factored, brackets=brackets, lifts=none).values(np.ones(factored.n))
        terms = counts[factored.n :].sum() + outer(counts).sum()
        return bool(terms * degree <= MOST_ENTRIES and terms * degree**2 <= MOST_WORK)


def too_large(
    brackets: Mapping[int, tuple[Terms, int]], outer: list[Terms]
) -> tuple[int, int, int] | None:
    """Find the polynomial with the most terms, their count and the top degree, if past a limit.

    `brackets` are by symbol, inner ones first, each with the number of its outer polynomial.
    """
    known: dict[int, Size] = {}
    shares: Counter[int] = Counter()
    total = work = highest = 0
    parts: Iterable[tuple[int, tuple[Terms, int]]] = [
        *brackets.items(),
        *((-1, (terms, index)) for index, terms in enumerate(outer)),
    ]
    for symbol, (terms, index) in parts:
        count, degree, variables = 0, 0, set[int]()
        for factors, _ in terms:
            size, steps = _product(factors, known)
            count, degree = count + size.terms, max(degree, size.degree)
            total, work, highest = total + size.terms, work + steps, max(highest, degree)
            shares[index] += size.terms
            if total * highest > MOST_ENTRIES or work > MOST_WORK:
                return *shares.most_common(1)[0], highest
            variables |= size.variables
        most = math.comb(len(variables) + degree, degree)
        known[symbol] = Size(min(count, most), degree, frozenset(variables))
    return None


def _product(factors: tuple[int, ...], known: Mapping[int, Size]) -> tuple[Size, int]:
    """Estimate a product's size, and the work of forming it factor by factor.

    The r-th power of t terms has at most C(t + r - 1, r), and no polynomial has more than there
    are monomials of its degree in its variables.
    """
    terms, degree, variables, work = 1, 0, frozenset[int](), 0
    for symbol, run in groupby(sorted(factors)):
        factor, before = known.get(symbol) or Size(1, 1, frozenset([symbol])), terms
        variables |= factor.variables
        for power, _ in enumerate(run, 1):
            degree += factor.degree
            work += terms * factor.terms * degree
            terms = min(
                before * math.comb(factor.terms + power - 1, power),
                math.comb(len(variables) + degree, degree),
            )
    return Size(terms, degree, variables), work
