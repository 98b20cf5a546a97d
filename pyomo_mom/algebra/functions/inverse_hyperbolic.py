"""The inverses of the hyperbolic sine, cosine and tangent."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.functions.function import Function
from pyomo_mom.base.arrays import Floats


@dataclass(frozen=True)
class Asinh(Function):
    """w = asinh u."""

    name = "asinh"

    def derivative(self, u: Floats, k: int) -> Floats:
        if k == 0:
            return np.arcsinh(u)
        root = np.hypot(1, u)
        t = u / root
        return (1 if k == 1 else -t if k == 2 else t * (9 - 15 * t**2)) / root**k

    def turning_points(self, k: int) -> tuple[float, ...]:
        squares = {0: (), 2: (0.5,), 4: (1.5 - math.sqrt(30) / 4, 1.5 + math.sqrt(30) / 4)}[k]
        return tuple(sign * math.sqrt(square) for square in squares for sign in (-1, 1))

    def inverse(self, w: Floats) -> Floats:
        return np.sinh(w)


@dataclass(frozen=True)
class Acosh(Function):
    """w = acosh u."""

    name = "acosh"
    domain = (1.0, math.inf)
    range = (0.0, math.inf)

    def derivative(self, u: Floats, k: int) -> Floats:
        if k == 0:
            return np.arccosh(u)
        root = np.sqrt(u - 1) * np.sqrt(u + 1)
        t = u / root
        return (1 if k == 1 else -t if k == 2 else t * (9 - 15 * t**2)) / root**k

    def inverse(self, w: Floats) -> Floats:
        return np.cosh(w)


@dataclass(frozen=True)
class Atanh(Function):
    """w = atanh u."""

    name = "atanh"
    domain = (-1.0, 1.0)

    def derivative(self, u: Floats, k: int) -> Floats:
        if k == 0:
            return np.arctanh(u)
        return (1 if k == 1 else 2 * u if k == 2 else 24 * u * (1 + u**2)) / (
            (1 - u) * (1 + u)
        ) ** k

    def inverse(self, w: Floats) -> Floats:
        return np.tanh(w)
