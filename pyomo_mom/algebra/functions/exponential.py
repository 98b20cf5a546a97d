"""The exponential function, and powers of a constant base."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_mom.algebra.functions.function import Function, Range, outward, past_underflow
from pyomo_mom.base.arrays import Floats


@dataclass(frozen=True)
class Exponential(Function):
    """w = base^u for a positive base other than 1. None stands for e."""

    base: float | None = None
    name = "exp"
    range = (0.0, math.inf)

    @property
    def rate(self) -> float:
        """The logarithm of the base."""
        return 1.0 if self.base is None else math.log(self.base)

    def derivative(self, u: Floats, k: int) -> Floats:
        return np.exp(u) if self.base is None else self.rate**k * self.base**u

    def preimage(self, low: Floats, high: Floats, lower: Floats, upper: Floats) -> Range:
        ends = np.log(outward(*past_underflow(low, high))) / self.rate
        return outward(ends.min(axis=0), ends.max(axis=0))

    def applied(self, argument: Any) -> Any:
        return NotImplemented if self.base is None else self.base**argument
