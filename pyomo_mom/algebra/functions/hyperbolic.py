"""The hyperbolic sine, cosine and tangent."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.functions.function import Function, Range, outward, symmetric_preimage
from pyomo_mom.base.arrays import Floats


@dataclass(frozen=True)
class Sinh(Function):
    """w = sinh u."""

    name = "sinh"

    def derivative(self, u: Floats, k: int) -> Floats:
        return np.cosh(u) if k % 2 else np.sinh(u)

    def inverse(self, w: Floats) -> Floats:
        return np.arcsinh(w)


@dataclass(frozen=True)
class Cosh(Function):
    """w = cosh u."""

    name = "cosh"
    range = (1.0, math.inf)

    def derivative(self, u: Floats, k: int) -> Floats:
        return np.sinh(u) if k % 2 else np.cosh(u)

    def turning_points(self, k: int) -> tuple[float, ...]:
        return (0.0,)

    def preimage(self, low: Floats, high: Floats, lower: Floats, upper: Floats) -> Range:
        sizes = outward(*np.arccosh(np.maximum(outward(low, high), 1.0)))
        return symmetric_preimage(*sizes, lower, upper)


@dataclass(frozen=True)
class Tanh(Function):
    """w = tanh u."""

    name = "tanh"
    range = (-1.0, 1.0)

    def derivative(self, u: Floats, k: int) -> Floats:
        t = np.tanh(u)
        if k == 0:
            return t
        return (1 if k == 1 else -2 * t if k == 2 else 8 * t * (2 - 3 * t**2)) / np.cosh(u) ** 2

    def turning_points(self, k: int) -> tuple[float, ...]:
        squares = {0: (), 2: (1 / 3,), 4: (0.5 - math.sqrt(105) / 30, 0.5 + math.sqrt(105) / 30)}[k]
        return tuple(sign * math.atanh(math.sqrt(square)) for square in squares for sign in (-1, 1))

    def inverse(self, w: Floats) -> Floats:
        return np.arctanh(w)
