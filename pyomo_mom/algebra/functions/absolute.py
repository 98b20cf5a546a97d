"""The absolute value."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_mom.algebra.functions.function import Function, Relation
from pyomo_mom.base.arrays import Floats


@dataclass(frozen=True)
class Absolute(Function):
    """w = |u|, defined by w² = u² and w ≥ ±u."""

    name = "abs"
    range = (0.0, math.inf)

    def value(self, u: Floats) -> Floats:
        return np.abs(u)

    def image(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return np.maximum(np.maximum(lower, -upper), 0.0), np.maximum(-lower, upper)

    def relations(self, w: int, u: int) -> list[Relation]:
        sides: list[Relation] = [({(w,): 1, (u,): sign}, 0.0, math.inf) for sign in (1, -1)]
        return [({(w, w): 1, (u, u): -1}, 0.0, 0.0), *sides]

    def applied(self, argument: Any) -> Any:
        return abs(argument)
