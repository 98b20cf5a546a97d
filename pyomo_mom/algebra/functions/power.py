"""Powers of a nonnegative base, with a constant exponent that is not whole."""

import math
from dataclasses import dataclass
from typing import Any

from pyomo_mom.algebra.functions.function import Function, Range, Relation, past_underflow
from pyomo_mom.base.arrays import Floats


@dataclass(frozen=True)
class Power(Function):
    """w = u^exponent."""

    exponent: float
    name = "power"
    domain = range = (0.0, math.inf)

    def derivative(self, u: Floats, k: int) -> Floats:
        return math.prod(self.exponent - j for j in range(k)) * u ** (self.exponent - k)

    def preimage(self, low: Floats, high: Floats, lower: Floats, upper: Floats) -> Range:
        return super().preimage(*past_underflow(low, high), lower, upper)

    def inverse(self, w: Floats) -> Floats:
        return (w + 0.0) ** (1 / self.exponent)

    def applied(self, argument: Any) -> Any:
        return argument**self.exponent


@dataclass(frozen=True)
class Root(Power):
    """A power whose exponent is 1/q for a whole q, defined by w^q = u and w ≥ 0."""

    name = "sqrt"
    algebraic = True

    def relations(self, w: int, u: int) -> list[Relation]:
        return [({(w,) * round(1 / self.exponent): 1, (u,): -1}, 0.0, 0.0)]

    def applied(self, argument: Any) -> Any:
        return NotImplemented if self.exponent == 0.5 else argument**self.exponent
