"""Roots of a whole degree, by which rational powers are read."""

import math
from dataclasses import dataclass
from typing import Any

from pyomo_mom.algebra.functions.function import Function, Relation
from pyomo_mom.base.arrays import Floats


@dataclass(frozen=True)
class Root(Function):
    """w = u^(1/degree), defined by w^degree = u and w ≥ 0."""

    degree: int
    name = "sqrt"
    domain = range = (0.0, math.inf)

    def value(self, u: Floats) -> Floats:
        return u ** (1 / self.degree)

    def relations(self, w: int, u: int) -> list[Relation]:
        return [({(w,) * self.degree: 1, (u,): -1}, 0.0, 0.0)]

    def applied(self, argument: Any) -> Any:
        return argument ** (1 / self.degree)
