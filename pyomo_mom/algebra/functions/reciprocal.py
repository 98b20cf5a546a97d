"""The reciprocal, by which every quotient is read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_mom.algebra.functions.function import Function, Relation, outward
from pyomo_mom.base.arrays import Floats


@dataclass(frozen=True)
class Reciprocal(Function):
    """w = 1/u, defined by w·u = 1."""

    name = "reciprocal"

    def value(self, u: Floats) -> Floats:
        return 1 / u

    def image(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        pole = (lower < 0) & (upper > 0)
        low = np.where(pole | (upper == 0), -np.inf, 1 / upper)
        return outward(low, np.where(pole | (lower == 0), np.inf, 1 / lower))

    def relations(self, w: int, u: int) -> list[Relation]:
        return [({(w, u): 1}, 1.0, 1.0)]

    def applied(self, argument: Any) -> Any:
        return argument**-1.0
