"""The reciprocal, by which every quotient is read."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_mom.algebra.functions.function import Function, Range, Relation, outward
from pyomo_mom.base.arrays import Floats


@dataclass(frozen=True)
class Reciprocal(Function):
    """w = 1/u, defined by w·u = 1."""

    name = "reciprocal"
    algebraic = True

    def derivative(self, u: Floats, k: int) -> Floats:
        return (-1) ** k * math.factorial(k) / u ** (k + 1)

    def derivative_range(self, lower: Floats, upper: Floats, k: int) -> Range:
        pole = (lower < 0) & (upper > 0)
        low = np.where(pole | (upper == 0), -np.inf, self.derivative(upper, k))
        return outward(low, np.where(pole | (lower == 0), np.inf, self.derivative(lower, k)))

    def preimage(self, low: Floats, high: Floats, lower: Floats, upper: Floats) -> Range:
        return self.image(low, high)

    def relations(self, w: int, u: int) -> list[Relation]:
        return [({(w, u): 1}, 1.0, 1.0)]

    def applied(self, argument: Any) -> Any:
        return argument**-1.0
