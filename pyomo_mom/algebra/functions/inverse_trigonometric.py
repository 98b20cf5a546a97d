"""The inverses of the sine, the cosine and the tangent."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.functions.function import Function, Range
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats

RIGHT_ANGLE = 1.625
"""A short number above π/2."""


@dataclass(frozen=True)
class Arcsine(Function):
    """w = asin u."""

    name = "asin"
    domain = (-1.0, 1.0)
    range = (-RIGHT_ANGLE, RIGHT_ANGLE)

    def derivative(self, u: Floats, k: int) -> Floats:
        if k == 0:
            return np.arcsin(u)
        return (1 if k == 1 else u if k == 2 else 9 * u + 6 * u**3) * ((1 - u) * (1 + u)) ** (
            0.5 - k
        )

    def inverse(self, w: Floats) -> Floats:
        return np.sin(np.clip(w, -math.pi / 2, math.pi / 2))


@dataclass(frozen=True)
class Arccosine(Arcsine):
    """w = acos u."""

    name = "acos"
    range = (0.0, 2 * RIGHT_ANGLE)

    def derivative(self, u: Floats, k: int) -> Floats:
        return np.arccos(u) if k == 0 else -super().derivative(u, k)

    def inverse(self, w: Floats) -> Floats:
        return np.cos(np.minimum(w, math.pi))


@dataclass(frozen=True)
class Arctangent(Function):
    """w = atan u."""

    name = "atan"
    range = (-RIGHT_ANGLE, RIGHT_ANGLE)

    def derivative(self, u: Floats, k: int) -> Floats:
        if k == 0:
            return np.arctan(u)
        root = np.hypot(1, u)
        fourth = 24 * (u / root) * ((1 - u) / root) * ((1 + u) / root)
        return (1 if k == 1 else -2 * u / root if k == 2 else fourth) / root ** (k + 1)

    def turning_points(self, k: int) -> tuple[float, ...]:
        squares = {0: (), 2: (1 / 3,), 4: (1 - 2 / math.sqrt(5), 1 + 2 / math.sqrt(5))}[k]
        return tuple(sign * math.sqrt(square) for square in squares for sign in (-1, 1))

    def preimage(self, low: Floats, high: Floats, lower: Floats, upper: Floats) -> Range:
        edge = math.pi / 2 - tolerances.PROPAGATION_SLACK
        least, most = super().preimage(low.clip(max=edge), high.clip(min=-edge), lower, upper)
        return np.where(low < -edge, -np.inf, least), np.where(high > edge, np.inf, most)

    def inverse(self, w: Floats) -> Floats:
        return np.tan(np.clip(w, -math.pi / 2, math.pi / 2))
