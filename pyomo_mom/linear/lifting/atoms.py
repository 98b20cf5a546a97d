"""The nonlinear parts of a lifted problem. Each ties one column, its result, to one or two others.

`needed[k]` tells whether result k must be held from below, and whether from above.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from pyomo_mom.algebra.functions.function import Function, Range
from pyomo_mom.base.arrays import Bools, Floats, Ints

SIGNS = np.array([1.0, -1.0])
"""Of the two sides in `needed`. An estimator holds sign·result from below."""


@dataclass(frozen=True)
class WholePower(Function):
    """w = u^exponent, for a whole exponent of at least 2 and any u."""

    exponent: int
    name = "power"

    def derivative(self, u: Floats, k: int) -> Floats:
        return math.perm(self.exponent, k) * u ** max(self.exponent - k, 0)

    def turning_points(self, k: int) -> tuple[float, ...]:
        return (0.0,)


SQUARE = WholePower(2)


@dataclass(frozen=True, eq=False)
class Products:
    """`results` = `left`·`right`."""

    results: Ints
    left: Ints
    right: Ints
    needed: Bools

    def errors(self, point: Floats) -> Floats:
        """Compute by how much each result is too low at a point."""
        return point[self.left] * point[self.right] - point[self.results]


@dataclass(frozen=True, eq=False)
class Curves:
    """`results` = g(x), where x is in `arguments`, and g(x) = functions[kind](slope·x + offset).

    With a column t in `scales`, and not -1, the result is the perspective t·g(x/t), and x/t lies
    between the `ends`.
    """

    results: Ints
    arguments: Ints
    kinds: Ints
    slopes: Floats
    offsets: Floats
    scales: Ints
    ends: Floats
    needed: Bools
    functions: tuple[Function, ...]

    def __len__(self) -> int:
        return len(self.results)

    def take(self, which: Ints) -> Curves:
        """Select the curves of an index array or a mask."""
        return replace(self, **{f.name: getattr(self, f.name)[which] for f in fields(self)[:-1]})

    def ranges(self, lower: Floats, upper: Floats) -> Range:
        """Return the range of each g's argument in a box."""
        plain = self.scales < 0
        return (
            np.where(plain, lower[self.arguments], self.ends[:, 0]),
            np.where(plain, upper[self.arguments], self.ends[:, 1]),
        )

    def derivative(self, x: Floats, k: int) -> Floats:
        """Evaluate each g, or its first derivative, at the nearest point of its domain."""
        u, values = self.slopes * x + self.offsets, np.empty(len(self))
        for kind, function in enumerate(self.functions):
            own = self.kinds == kind
            values[own] = function.derivative(u[own].clip(*function.domain), k)
        return values * self.slopes**k

    def derivative_range(self, lower: Floats, upper: Floats, k: int, signs: Floats) -> Range:
        """Enclose each sign·g, or its second derivative, over a range."""
        u = np.sort(self.slopes * np.array([lower, upper]) + self.offsets, axis=0)
        ends = np.empty_like(u)
        for kind, function in enumerate(self.functions):
            own = self.kinds == kind
            ends[:, own] = function.derivative_range(u[0, own], u[1, own], k)
        low, high = np.sort(ends * signs * self.slopes**k, axis=0)
        return low, high

    def ratios(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the argument of each g at a point, and each scale."""
        scales = np.where(self.scales < 0, 1.0, point[self.scales])
        return np.nan_to_num(point[self.arguments] / scales, posinf=np.inf, neginf=-np.inf), scales

    def errors(self, point: Floats) -> Floats:
        """Compute by how much each result is too low at a point."""
        x, scales = self.ratios(point)
        return scales * self.derivative(x, 0) - point[self.results]
