"""Special ordered sets, as rows in binary selectors.

Selector δₖ is 1 if the window of nonzero members starts at position k or later, so δₖ ≥ δₖ₊₁.
Member i lies in the window just if s = δₐ - δᵢ₊₁ is 1, where a = i - level + 1. Then

    lower·s ≤ x ≤ upper·s,   or without a bound   x·(1 - s) = 0.

No row has over three variables, and to branch on a selector splits the set in two, as in Beale and
Tomlin's method.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core import Binary, SOSConstraint, value
from pyomo.core.kernel.sos import ISOS

from pyomo_mom.algebra.side_conditions import OrderedSets
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Ragged
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.reading.declarations import domains_of
from pyomo_mom.modeling.reading.expressions import ExpressionReader, describe
from pyomo_mom.modeling.reading.rewriting.helpers import Row, helper

BOUND_BITS = 10
"""A bound that the rows imply is rounded outward to so many bits, far past its own error."""

Bounds = Mapping[int, tuple[float, float]]
"""Of variables, by `id`."""


def is_ordered_set(component: Any) -> bool:
    return getattr(component, "ctype", None) in (SOSConstraint, ISOS)


@dataclass(frozen=True, eq=False)
class OrderedSet:
    """One set, with its members in the order of their weights, and their declared `bounds`.

    A member is `required` if it cannot be zero. A fixed one has the bounds (0, 0).
    """

    owner: Any
    level: int
    members: list[Any]
    bounds: list[tuple[float, float]]
    required: list[bool]
    selectors: list[Any]

    @staticmethod
    def of(owner: Any, reader: ExpressionReader) -> "OrderedSet":
        members, level = _members(owner), int(owner.level)
        free = [x for x in members if not x.fixed]
        domains = domains_of(free, reader)
        ends = zip(domains.lower.tolist(), domains.upper.tolist(), strict=True)
        bounds = [(0.0, 0.0) if x.fixed else next(ends) for x in members]
        required = [
            reader.constant(x, owner) != 0
            if x.fixed
            else not (low <= 0 <= high and 0 in compat.domain_of(x))
            for x, (low, high) in zip(members, bounds, strict=True)
        ]
        selectors = [helper(f"{owner.name}.past[{k}]", Binary) for k in range(len(members) - level)]
        return OrderedSet(owner, level, members, bounds, required, selectors)

    @property
    def lacks_bounds(self) -> bool:
        return max(abs(end) for ends in self.bounds for end in ends) > tolerances.LARGEST_BIG_M

    def rows(self, implied: Bounds) -> Iterator[Row]:
        """Yield the rows. Where a member declares no bound, one in `implied` serves."""
        owner, delta = self.owner, [1] * self.level + self.selectors + [0] * self.level
        for earlier, later in pairwise(self.selectors):
            yield owner, 0, earlier - later, None
        for i, x in enumerate(self.members):
            inside = delta[i] - delta[i + self.level]
            if self.required[i]:
                yield owner, 1, inside, None
            if not x.fixed:
                least, most = implied.get(id(x), (-math.inf, math.inf))
                low, high = self.bounds[i]
                low, high = max(low, -_rounded_up(-least)), min(high, _rounded_up(most))
                yield from _zero_unless(owner, x, inside, min(low, 0.0), max(high, 0.0))

    def exact_rows(self) -> Iterator[Row]:
        """Yield the same set by products alone, with infinite floats for absent sides."""
        unbounded = replace(self, bounds=[(-math.inf, math.inf)] * len(self.members))
        for owner, lower, body, upper in unbounded.rows({}):
            yield owner, lower, body, math.inf if upper is None else upper


def in_arrays(sets: list[OrderedSet], numbers: Mapping[int, int]) -> OrderedSets:
    """Describe the sets by the numbers of their variables, which are given by `id`."""
    return OrderedSets(
        Ragged.of([[numbers.get(id(x), -1) for x in own.members] for own in sets]),
        np.array([own.level for own in sets], np.int64),
        np.array([required for own in sets for required in own.required], bool),
        Ragged.of([[numbers[id(x)] for x in own.selectors] for own in sets]),
    )


def _members(owner: Any) -> list[Any]:
    """Sort the members by weight. Those of equal weight stay as they were listed."""
    items = owner.items() if compat.is_kernel(owner) else owner.get_items()
    pairs = [(x, value(weight, exception=False)) for x, weight in items]
    for x, weight in pairs:
        if not getattr(x, "is_variable_type", bool)():
            raise ModelError(f"{describe(owner)} holds {x}, which is no variable. Name it by one.")
        if weight is None or math.isnan(weight):
            raise ModelError(f"'{x.name}' has no weight in {describe(owner)}. Give it a number.")
    return [x for x, _ in sorted(pairs, key=lambda pair: pair[1])]


def _zero_unless(owner: Any, x: Any, inside: Any, low: float, high: float) -> Iterator[Row]:
    """Yield rows by which x, with low ≤ 0 ≤ high as bounds, is 0 unless `inside` is 1."""
    if max(-low, high) > tolerances.LARGEST_BIG_M:
        yield owner, 0, x * (1 - inside), 0
    if low < 0 <= low + tolerances.LARGEST_BIG_M:
        yield owner, 0, x - low * inside, None
    if 0 < high <= tolerances.LARGEST_BIG_M or low == high:
        yield owner, None, x - high * inside, 0


def _rounded_up(bound: float) -> float:
    if not math.isfinite(bound):
        return bound
    fraction, exponent = math.frexp(bound)
    return math.ldexp(math.ceil(fraction * 2**BOUND_BITS), exponent - BOUND_BITS)
