"""Describes a model with a known answer, before and after it is disguised."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import pyomo.environ as pyo

OPTIMAL, INFEASIBLE, UNBOUNDED = "optimal", "infeasible", "unbounded"


@dataclass(frozen=True)
class Variable:
    lower: float | None = None
    upper: float | None = None
    integer: bool = False
    values: Sequence[float] | None = None  # A finite set as the domain.
    start: float | None = None
    length: float = 1  # A change that a user would call large.


@dataclass(frozen=True)
class Base:
    """A minimization. `objective` and `rows` take one argument per variable."""

    variables: Sequence[Variable]
    objective: Callable
    rows: Callable = lambda *x: []  # Returns triples (left, "==" or "<=" or ">=", right).
    optimizers: Sequence[Sequence[float]] = ()
    complete: bool = True  # Whether `optimizers` has them all.
    truth: str = OPTIMAL
    row_unit: float = 1  # A violation that a user would call large.


@dataclass(frozen=True)
class Case:
    """A Pyomo model and its answer. Points are dicts from a variable's name to its value."""

    model: pyo.ConcreteModel
    truth: str
    value: Fraction | None
    optimizers: list[dict]
    complete: bool
    origins: dict  # By variable: where the base model's zero lies.
    lengths: dict  # By variable: a large change.
    units: dict  # By row and objective: a large change.
    disguises: list[str]

    @property
    def planted(self):
        """Give one optimal point as a ComponentMap, or None.

        It meets the rows, and the domain of a square root, only to rounding.
        """
        if not self.optimizers:
            return None
        point = self.optimizers[0]
        return pyo.ComponentMap((self.model.find_component(n), v) for n, v in point.items())


def least(points, objective):
    """Keep the points at which an exactly computed objective is least."""
    best = min(objective(*point) for point in points)
    return [point for point in points if objective(*point) == best]


def dot(coefficients, x):
    return sum(a * v for a, v in zip(coefficients, x, strict=True))


def squared_distance(x, centre):
    return sum((v - c) ** 2 for v, c in zip(x, centre, strict=True))
