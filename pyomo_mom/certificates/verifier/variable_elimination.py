"""The least value of a polynomial over finitely many points, one variable after another."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from flint import fmpq, fmpz

from pyomo_mom.certificates.verifier.document import End, Poly
from pyomo_mom.certificates.verifier.limits import (
    MOST_AT_ONCE,
    Budget,
    InvalidProof,
    PastLimit,
    limited,
    require_bits,
)
from pyomo_mom.certificates.verifier.polynomials import ONE, Expander
from pyomo_mom.certificates.verifier.regions import Region

Scope = tuple[int, ...]

MOST_VALUES = 2_000_000
"""The most values of all the variables of one table together."""

SECONDS_PER_ENTRY = 5e-8
"""The time of one operation on Python's integers, if they are short."""


def least_value(region: Region, order: list[int], budget: Budget) -> End:
    """Minimize the goal under the rows that have only these variables. None if infeasible."""
    values, count = [], 0
    for i in order:
        budget.spend()
        if (left := region.values(i, MOST_AT_ONCE // 100)) is None:
            raise InvalidProof(f"{region.name(i)} has too many values for a table")
        if not left:
            return None
        if (count := count + len(left)) > MOST_VALUES:
            raise PastLimit(f"a table's variables are past the limit of {MOST_VALUES:,} values")
        values.append(left)
    place = {i: k for k, i in enumerate(order)}

    def image(i: int) -> Poly:
        fixed = region.values(i, 1)
        return {(): fixed[0]} if fixed else {(place.get(i, len(order) + i),): ONE}

    expand = Expander(region.model, image, budget)
    goal = {} if region.goal.bound is None else expand(region.goal.body)
    if any(k >= len(order) for monomial in goal for k in monomial):
        raise InvalidProof("the table lacks a variable of the goal")
    parts: dict[Scope, Poly] = {}
    for monomial, c in goal.items():
        parts.setdefault(tuple(sorted(set(monomial))), {})[monomial] = c
    costs = [(scope, *_tabulate(part, scope, values, budget)) for scope, part in parts.items()]
    unit, reach, tables = _lcm(denominator for _, _, denominator in costs), 0, []
    for scope, table, denominator in costs:
        largest, factor = max(int(table.max()), -int(table.min())), unit // denominator
        _reserve(table.size, (largest * factor).bit_length(), budget, factor.bit_length())
        tables.append((scope, table * factor))
        reach += largest * factor

    # A broken row costs more than the goal can vary, so that whole numbers serve throughout.
    for row in region.rows:
        body = expand(row.body)
        scope = tuple(sorted({k for monomial in body for k in monomial}))
        if max(scope, default=-1) < len(order):
            table, denominator = _tabulate(body, scope, values, budget)
            broken = np.zeros(table.shape, bool)
            if row.lower is not None:
                broken |= table < int((row.lower * denominator).ceil())
            if row.upper is not None:
                broken |= table > int((row.upper * denominator).floor())
            _reserve(table.size, reach.bit_length(), budget)
            tables.append((scope, broken.astype(object) * (2 * reach + 1)))
    kind = np.int64 if (2 * reach + 1) * (len(tables) + 1) < 2**62 else object
    for k, (scope, table) in enumerate(tables):
        budget.spend()
        tables[k] = scope, table.astype(kind, copy=False)
    least = _eliminate(tables, list(map(len, values)), reach.bit_length(), budget)
    return None if least > reach else fmpq(least, unit)


def _lcm(numbers: Iterable[int]) -> int:
    common = 1
    for number in set(numbers):
        common = math.lcm(common, number)
        require_bits(common.bit_length())
    return common


def _reserve(entries: int, bits: int, budget: Budget, factor_bits: int = 0) -> None:
    """Make sure of one pass over a table, whose entries may be multiplied by long factors."""
    require_bits(bits)
    seconds = entries * SECONDS_PER_ENTRY * (1 + bits / 1000 * (1 + factor_bits / 60))
    budget.reserve(seconds, entries * bits)


def _tabulate(
    polynomial: Poly, scope: Scope, values: list[list[fmpq]], budget: Budget
) -> tuple[np.ndarray, int]:
    """Tabulate a polynomial as integers over one denominator. A last axis has size 1."""
    shape = [len(values[k]) for k in scope] + [1]
    budget.spend(math.prod(shape))
    units = {k: _lcm(int(a.q) for a in values[k]) for k in scope}
    lengths = {k: int((max(-values[k][0], values[k][-1]) * units[k]).p).bit_length() for k in scope}
    for k in scope:
        _reserve(len(values[k]), lengths[k], budget, units[k].bit_length())
    for monomial in polynomial:
        require_bits(sum(max(lengths[k], units[k].bit_length()) for k in monomial))
    axes = {
        k: np.array([int((a * units[k]).p) for a in values[k]], object).reshape(
            [-1 if other == k else 1 for other in scope] + [1]
        )
        for k in scope
    }
    scaled = {m: limited(c / fmpz(math.prod(units[k] for k in m))) for m, c in polynomial.items()}
    denominator = _lcm(int(c.q) for c in scaled.values())
    table = np.zeros(shape, object)
    for monomial, c in scaled.items():
        term: Any = int((c * denominator).p)
        bits = term.bit_length()
        for k in monomial:
            bits += lengths[k]
            _reserve(
                math.prod(np.broadcast_shapes(np.shape(term), axes[k].shape)),
                bits,
                budget,
                lengths[k],
            )
            term = axes[k] * term
        _reserve(table.size, bits, budget)
        table += term
    return table, denominator


def _eliminate(
    tables: list[tuple[Scope, np.ndarray]], sizes: list[int], bits: int, budget: Budget
) -> int:
    buckets: list[list[tuple[Scope, np.ndarray]]] = [[] for _ in range(len(sizes) + 1)]
    for scope, table in tables:
        buckets[scope[0] if scope else -1].append((scope, table))
    for bucket in filter(None, (buckets[k] for k in range(len(sizes)))):
        union = sorted({k for scope, _ in bucket for k in scope})
        total = np.zeros(1, bucket[0][1].dtype)
        for scope, table in bucket:
            budget.spend(entries := math.prod(sizes[k] for k in union))
            if table.dtype == object:
                _reserve(entries, bits, budget)
            total = total + table.reshape([sizes[k] if k in scope else 1 for k in union] + [1])
        buckets[union[1] if union[1:] else -1].append((tuple(union[1:]), total.min(axis=0)))
        bucket.clear()
    return sum(int(table[0]) for _, table in buckets[-1])
