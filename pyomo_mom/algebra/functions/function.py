"""The protocol of a function f of one variable. A model's f(u) becomes a lifted variable w."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats

Relation = tuple[dict[tuple[int, ...], int], float, float]
"""A polynomial in the symbols w and u, with whole coefficients, and its lower and upper side."""


class Function(ABC):
    """A frozen dataclass whose methods act on arrays, one entry for each use of the function.

    Attributes:
        name: As Pyomo calls it.
        domain: The closure of the interval on which it is defined.
        range: The closure of its values.
    """

    name: str
    domain = (-math.inf, math.inf)
    range = (-math.inf, math.inf)

    @abstractmethod
    def value(self, u: Floats) -> Floats:
        """Evaluate f within its domain. At an end where it is undefined, return its limit."""

    def image(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Enclose f over each range. By default f is monotone."""
        ends = self.value(np.clip([lower, upper], *self.domain))
        return outward(ends.min(axis=0), ends.max(axis=0))

    def relations(self, w: int, u: int) -> list[Relation]:
        """List polynomial rows that hold where w = f(u)."""
        return []

    def applied(self, argument: Any) -> Any:
        """Apply f to an object with Python's operators, such as a Pyomo expression."""
        raise NotImplementedError


def outward(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Widen computed ranges by far more than their rounding. Signs are kept."""
    slack = tolerances.PROPAGATION_SLACK
    return lower * (1 - slack * np.sign(lower)), upper * (1 + slack * np.sign(upper))
