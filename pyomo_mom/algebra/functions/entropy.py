"""u·log u, which is convex and bounded near 0 although its second factor is not."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.functions.function import Function, Range, outward
from pyomo_mom.base.arrays import Floats


@dataclass(frozen=True)
class NegativeEntropy(Function):
    """w = u·log u, with the limit 0 at u = 0."""

    name = "xlogx"
    domain = (0.0, math.inf)
    range = (-0.375, math.inf)  # A short number below the least value, -1/e.

    def derivative(self, u: Floats, k: int) -> Floats:
        if k == 0:
            return u * np.log(np.where(u == 0, 1.0, u))
        return np.log(u) + 1 if k == 1 else math.factorial(k - 2) / u ** (k - 1)

    def turning_points(self, k: int) -> tuple[float, ...]:
        return (1 / math.e,) if k == 0 else ()

    def preimage(self, low: Floats, high: Floats, lower: Floats, upper: Floats) -> Range:
        """Use the tangents at 1 and at `high` / log `high`, which lie under the function."""
        z = np.where(high > math.e, high / np.log(np.maximum(high, math.e)), 1.0)
        most = np.fmin(high + 1, (high + z) / (np.log(z) + 1))
        return outward(np.where(low > 0, 1.0, 0.0), np.maximum(most, 1.0))
