"""A program that is linear in its decisions, with conditions that hold on whole sets."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from flint import fmpq

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.certificates.builder.exact import nearest, rational
from pyomo_mom.certificates.verifier.document import Model, Poly, Row, Variable
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO, add_to, tidy
from pyomo_mom.presolve.propagation import Propagator

CONSTANT = -1
"""The key of the part that no decision multiplies."""

Affine = dict[int, fmpq]
"""The coefficient of each decision, and the `CONSTANT`."""


def in_floats(polynomials: list[Poly]) -> Polynomials:
    return Polynomials.of({m: nearest(c) for m, c in p.items()} for p in polynomials)


@dataclass(frozen=True, eq=False)
class Condition:
    """The matrix M₀(x) + Σⱼ dⱼ·Mⱼ(x) is semidefinite wherever x meets its bounds and the `rows`.

    `parts[j]` is vᵀMⱼ(x)v. The `size` directions v are numbered after the n `variables` x. A scalar
    inequality has size 1, and so has an `equality`, whose entry is zero.
    """

    name: str
    parts: dict[int, Poly]
    size: int = 1
    equality: bool = False
    variables: list[Variable] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)

    @staticmethod
    def of_matrix(entries: dict[tuple[int, int], Affine], equality: bool = False) -> "Condition":
        """Make a linear matrix inequality, from the entries i ≤ j."""
        parts: dict[int, Poly] = {}
        for (i, j), entry in entries.items():
            for decision, value in entry.items():
                if value:
                    parts.setdefault(decision, {})[i, j] = value * (1 + (i != j))
        return Condition("", parts, 1 + max(j for _, j in entries), equality)

    @property
    def n(self) -> int:
        return len(self.variables)

    @cached_property
    def degree(self) -> int:
        """The highest degree in x, of the matrix and of the rows."""
        own = [len(m) - 2 for part in self.parts.values() for m in part]
        return max([0, *own, *(len(m) for row in self.rows for m in row.body)])

    @cached_property
    def largest(self) -> float:
        """The largest coefficient that a variable or a decision has, or else 1."""
        parts = self.parts.items()
        own = (abs(c) for j, part in parts for m, c in part.items() if j != CONSTANT or len(m) > 2)
        return nearest(max(own, default=ONE))

    @cached_property
    def statement(self) -> Statement:
        """The set in floats, as a problem with no objective."""
        bodies = Factored.plain(self.n, in_floats([{}, *(row.body for row in self.rows)]))
        return Statement(bodies, *_ends(self.rows), Domains.box(*_ends(self.variables)))

    def contains(self, point: list[float]) -> bool:
        """Test in rational arithmetic whether a point is in the set."""
        x = list(map(rational, point))
        values = x + [
            sum((math.prod((x[i] for i in m), start=c) for m, c in row.body.items()), ZERO)
            for row in self.rows
        ]
        items: list[Variable | Row] = [*self.variables, *self.rows]
        return all(
            (own.lower is None or own.lower <= value) and (own.upper is None or value <= own.upper)
            for own, value in zip(items, values, strict=True)
        )

    @cached_property
    def box(self) -> Domains:
        """Enclose the set, by propagating its rows."""
        domains = self.statement.domains
        if not self.rows:
            return domains
        return Propagator(self.statement.expand(np.zeros(self.n))).tighten(domains) or domains

    @cached_property
    def vanishes_at_origin(self) -> bool:
        """Tell whether the origin is in the box, and no decision can lift the matrix off zero."""
        if not self.n or any(len(m) == 2 for part in self.parts.values() for m in part):
            return False
        return bool(((self.box.lower <= 0) & (self.box.upper >= 0)).all())

    def claims(self, point: list[fmpq]) -> dict[str, Model]:
        """State, by name, the problems whose minima must be at least 0 for these decisions."""
        form: Poly = {}
        for j, part in self.parts.items():
            add_to(form, part, ONE if j == CONSTANT else point[j])
        form, variables = tidy(form), self.variables
        if self.size == 1:
            form = {m[:-2]: c for m, c in form.items()}
        else:
            directions = [Variable(f"direction {i}", None, None) for i in range(self.size)]
            variables = variables + directions
        claims = {self.name: Model(variables, [], form, False, self.rows)}
        if self.equality:
            negated = {m: -c for m, c in form.items()}
            claims[f"{self.name}, reversed"] = Model(variables, [], negated, False, self.rows)
        return claims


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize `cost` over n decisions that meet the `conditions`."""

    n: int
    cost: Affine
    conditions: list[Condition]

    @property
    def has_objective(self) -> bool:
        return any(value and j != CONSTANT for j, value in self.cost.items())

    def value(self, point: list[fmpq]) -> float:
        terms = (c if j == CONSTANT else c * point[j] for j, c in self.cost.items())
        return nearest(sum(terms, fmpq()))

    def at_most(self, value: fmpq) -> "Program":
        """Make the program that asks only for a point whose cost is at most a value."""
        room = {j: -c for j, c in self.cost.items()}
        room[CONSTANT] = room.get(CONSTANT, fmpq()) + value
        return Program(self.n, {}, [*self.conditions, Condition.of_matrix({(0, 0): room})])

    def rays(self) -> "Program":
        """Make the program whose points are the feasible directions in which the cost falls."""
        conditions = [
            replace(own, parts={j: part for j, part in own.parts.items() if j != CONSTANT})
            for own in self.conditions
        ]
        cost = {j: c for j, c in self.cost.items() if j != CONSTANT}
        return Program(self.n, cost, conditions).at_most(-ONE)


def _ends(items: list[Row] | list[Variable]) -> tuple[np.ndarray, np.ndarray]:
    lower = np.array([nearest(item.lower, -np.inf) for item in items], float)
    return lower, np.array([nearest(item.upper, np.inf) for item in items], float)
