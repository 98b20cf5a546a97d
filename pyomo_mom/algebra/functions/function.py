"""The protocol of a function f of one variable. A model's f(u) becomes a lifted variable w."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats

Relation = tuple[dict[tuple[int, ...], int], float, float]
"""A polynomial in the symbols w and u, with whole coefficients, and its lower and upper side."""

Range = tuple[Floats, Floats]

HUGE = 1e30
"""Stands in for an infinite argument where a formula would give ∞/∞."""


class Function(ABC):
    """A frozen dataclass whose methods act on arrays, with an entry for each use of the function.

    A subclass gives the derivatives, where they turn, and the inverse. The ranges of f and of its
    derivatives follow from those, and from them the envelopes of `algebra.envelopes`.

    Attributes:
        name: As Pyomo calls it.
        domain: The closure of the interval on which it is defined.
        range: The closure of its values.
        algebraic: Whether its `relations` alone define it.
        whole: Whether its values are integers. It then has no derivatives and no envelopes.
        defined_at_poles: Whether an argument at which its value is infinite is still allowed.
    """

    name: str
    domain = (-math.inf, math.inf)
    range = (-math.inf, math.inf)
    algebraic = whole = defined_at_poles = False

    @abstractmethod
    def derivative(self, u: Floats, k: int) -> Floats:
        """Evaluate the derivative of order k = 0, 1, 2 or 4. At an open end, return its limit."""

    def turning_points(self, k: int) -> tuple[float, ...]:
        """List where the derivative of order k = 0, 2 or 4 has a local extremum."""
        return ()

    def inverse(self, w: Floats) -> Floats:
        """Invert a monotone f. Any other overrides `preimage`."""
        raise NotImplementedError

    def relations(self, w: int, u: int) -> list[Relation]:
        """List polynomial rows that hold where w = f(u)."""
        return []

    def value(self, u: Floats) -> Floats:
        """Evaluate f within its domain."""
        return self.derivative(u, 0)

    def derivative_range(self, lower: Floats, upper: Floats, k: int) -> Range:
        """Enclose the derivative of order k over each range, from its ends and turning points."""
        lower, upper = np.clip(lower, *self.domain), np.clip(upper, *self.domain)
        points = np.array(
            [lower, upper, *(np.clip(t, lower, upper) for t in self.turning_points(k))]
        )
        values = self.derivative(points + 0.0, k)
        if (lost := np.isnan(values)).any():
            values[lost] = self.derivative(points[lost].clip(-HUGE, HUGE), k)
            fading = (lost & (np.abs(values) < 1)).any(axis=0)  # Further out, it tends to 0.
            values = np.vstack([values, np.where(fading, 0.0, values[0])])
        low, high = outward(values.min(axis=0), values.max(axis=0))
        return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)

    def image(self, lower: Floats, upper: Floats) -> Range:
        """Enclose f over each range."""
        low, high = self.derivative_range(lower, upper, 0)
        return np.clip(low, *self.range), np.clip(high, *self.range)

    def preimage(self, low: Floats, high: Floats, lower: Floats, upper: Floats) -> Range:
        """Enclose the u in [lower, upper] with f(u) in [low, high]. The ends may lie outside."""
        ends = self.inverse(np.clip(outward(low, high), *self.range))
        return outward(ends.min(axis=0), ends.max(axis=0))

    def applied(self, argument: Any) -> Any:
        """Apply f by Python's operators. NotImplemented says to call Pyomo's function `name`."""
        return NotImplemented


def outward(lower: Floats, upper: Floats) -> Range:
    """Widen computed ranges by far more than their rounding. Signs are kept."""
    slack = tolerances.PROPAGATION_SLACK
    return lower * (1 - slack * np.sign(lower)), upper * (1 + slack * np.sign(upper))


def past_underflow(low: Floats, high: Floats) -> Range:
    """Widen ranges of a nonnegative function whose ends may have underflowed."""
    return np.where(low < tolerances.UNDERFLOW, 0.0, low), np.maximum(high, tolerances.UNDERFLOW)


def symmetric_preimage(least: Floats, most: Floats, lower: Floats, upper: Floats) -> Range:
    """Enclose the u in [lower, upper] with least ≤ |u| ≤ most."""
    return np.where(lower > -least, least, -most), np.where(upper < least, -least, most)


def everything(like: Floats) -> Range:
    """Return the whole line, once for each entry."""
    return np.full(like.shape, -np.inf), np.full(like.shape, np.inf)
