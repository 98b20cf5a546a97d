"""The absolute value, by which minima and maxima are read too."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_mom.algebra.functions.function import (
    Function,
    Range,
    Relation,
    everything,
    symmetric_preimage,
)
from pyomo_mom.base.arrays import Floats


@dataclass(frozen=True)
class Absolute(Function):
    """w = |u|, defined by w² = u² and w ≥ ±u."""

    name = "abs"
    range = (0.0, math.inf)
    algebraic = True

    def derivative(self, u: Floats, k: int) -> Floats:
        return np.abs(u) if k == 0 else np.sign(u) if k == 1 else np.zeros_like(u)

    def derivative_range(self, lower: Floats, upper: Floats, k: int) -> Range:
        if k == 0:
            return np.maximum(np.maximum(lower, -upper), 0.0), np.maximum(-lower, upper)
        if k == 2:  # The kink is an infinite curvature, even at an end, where its slope is 0.
            return np.zeros_like(lower), np.where((lower <= 0) & (upper >= 0), np.inf, 0.0)
        return everything(lower)

    def preimage(self, low: Floats, high: Floats, lower: Floats, upper: Floats) -> Range:
        return symmetric_preimage(np.maximum(low, 0.0), high, lower, upper)

    def relations(self, w: int, u: int) -> list[Relation]:
        sides: list[Relation] = [({(w,): 1, (u,): sign}, 0.0, math.inf) for sign in (1, -1)]
        return [({(w, w): 1, (u, u): -1}, 0.0, 0.0), *sides]

    def applied(self, argument: Any) -> Any:
        return abs(argument)
