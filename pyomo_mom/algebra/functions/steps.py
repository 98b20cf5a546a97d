"""Functions with whole values: floor, ceil, and the truth of a condition in `Expr_if`.

Their relations describe the closure of the graph, which allows both values at a jump.
"""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.functions.function import Function, Range, Relation
from pyomo_mom.base.arrays import Floats


@dataclass(frozen=True)
class Floor(Function):
    """w = ⌊u⌋."""

    name = "floor"
    whole = True

    def derivative(self, u: Floats, k: int) -> Floats:
        return np.zeros_like(u) if k else np.floor(u)

    def image(self, lower: Floats, upper: Floats) -> Range:
        return self.value(lower), self.value(upper)

    def preimage(self, low: Floats, high: Floats, lower: Floats, upper: Floats) -> Range:
        return low, np.maximum(np.nextafter(high + 1, -np.inf), high)

    def relations(self, w: int, u: int) -> list[Relation]:
        return [({(u,): 1, (w,): -1}, 0.0, 1.0)]


@dataclass(frozen=True)
class Ceiling(Floor):
    """w = ⌈u⌉."""

    name = "ceil"

    def derivative(self, u: Floats, k: int) -> Floats:
        return np.zeros_like(u) if k else np.ceil(u)

    def preimage(self, low: Floats, high: Floats, lower: Floats, upper: Floats) -> Range:
        return np.minimum(np.nextafter(low - 1, np.inf), low), high

    def relations(self, w: int, u: int) -> list[Relation]:
        return [({(u,): 1, (w,): -1}, -1.0, 0.0)]


@dataclass(frozen=True)
class IsNonnegative(Floor):
    """w = 1 where u ≥ 0, and else 0."""

    name = "nonnegative"
    range = (0.0, 1.0)

    def derivative(self, u: Floats, k: int) -> Floats:
        return np.zeros_like(u) if k else 1.0 * (u >= 0)

    def preimage(self, low: Floats, high: Floats, lower: Floats, upper: Floats) -> Range:
        return np.where(low > 0, 0.0, -np.inf), np.where(high < 1, -math.ulp(0.0), np.inf)

    def relations(self, w: int, u: int) -> list[Relation]:
        return [({(w, u): 1}, 0.0, math.inf), ({(w, u): 1, (u,): -1}, 0.0, math.inf)]
