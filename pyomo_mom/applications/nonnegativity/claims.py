"""A claim f ≥ 0 with its hypotheses, as exact polynomials in scaled variables u."""

import math
from dataclasses import dataclass
from typing import Any

from flint import fmpq

from pyomo_mom.algebra.normal_form import MOST_VALUES
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.applications.nonnegativity.coordinates import ExactFrame
from pyomo_mom.applications.rationals import Exact, evaluator, ring_of
from pyomo_mom.certificates.verifier.document import Fact, Model
from pyomo_mom.certificates.verifier.regions import Goal, Region


@dataclass(frozen=True, eq=False)
class Claim:
    """The claim `goal` ≥ 0, where the `facts` are nonnegative and the `equalities` are zero.

    xᵢ = centre + radius·uᵢ by the `frame`. A variable on a `grid` has one of the `relations`, which
    vanishes at its values. Those in `signs` have the bound uᵢ ≥ 0 (for 1) or uᵢ ≤ 0 (for -1).
    """

    goal: Exact
    facts: dict[Fact, Exact]
    equalities: dict[int, Exact]
    relations: list[Exact]
    frame: ExactFrame
    grid: dict[int, tuple[fmpq, ...]]
    signs: dict[int, int]

    @property
    def ring(self) -> Any:
        return self.goal.context()

    @staticmethod
    def of(model: Model, problem: Problem, frame: ExactFrame, refutes: bool) -> "Claim":
        """Rewrite a model's claim in scaled variables. If it `refutes` the rows, the goal is -1."""
        ring, region = ring_of(problem.n), Region.whole(model, Goal({}, None))
        zero = ring.constant(0)
        symbols = [c + r * ring.gen(i) for i, (c, r) in frame.items()]
        value_of = evaluator(model, symbols, zero)

        facts: dict[Fact, Exact] = {}
        relations: list[Any] = []
        signs: dict[int, int] = {}
        equalities, grid = {}, {}
        for k, row in enumerate(model.rows):
            body = value_of(row.body)
            if row.lower is not None and row.lower == row.upper:
                equalities[k] = body - row.lower
                continue
            if row.lower is not None:
                facts["lower", k] = body - row.lower
            if row.upper is not None:
                facts["upper", k] = row.upper - body
        for i, variable in enumerate(model.variables):
            if values := region.values(i, MOST_VALUES):
                grid[i] = tuple(values)
                relations.append(math.prod(symbols[i] - value for value in grid[i]))
                continue
            if variable.integer:
                near = fmpq(frame[i][0].floor())
                for a in (near - 1, near):
                    facts["gap", i, a, a + 1] = (symbols[i] - a) * (symbols[i] - a - 1)
            for kind, sign, end in (("above", 1, variable.lower), ("below", -1, variable.upper)):
                if end is not None:
                    facts[kind, i, end] = sign * (symbols[i] - end)
                    signs |= {i: sign} if end == frame[i][0] else {}
        goal = zero - 1 if refutes else value_of(model.minimand)
        facts = {fact: g for fact, g in facts.items() if not g.is_zero()}
        equalities = {k: h for k, h in equalities.items() if not h.is_zero()}
        return Claim(goal, facts, equalities, relations, frame, grid, signs)
