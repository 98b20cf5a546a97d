"""A claim f ≥ 0 with its hypotheses, as exact polynomials in scaled variables u."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq

from pyomo_mom.algebra.grids import MOST_VALUES
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.applications import dense
from pyomo_mom.applications.proving.rationals import Exact, evaluate, ring_of, with_brackets
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.certificates.checking.document import Fact, Model
from pyomo_mom.certificates.exact import rational

LARGEST_DENOMINATOR = 10_000


@dataclass(frozen=True, eq=False)
class Claim:
    """`goal` ≥ 0 where the `facts` are nonnegative and the `equalities`, by row, are zero.

    xᵢ = centre + radius·uᵢ by the `frame`. A variable on a `grid` has one of the `relations`, which
    vanishes at its values. Those in `signs` have the bound uᵢ ≥ 0 (for 1) or uᵢ ≤ 0 (for -1).
    """

    goal: Exact
    facts: dict[Fact, Exact]
    equalities: dict[int, Exact]
    relations: list[Exact]
    frame: dict[int, tuple[fmpq, fmpq]]
    grid: dict[int, tuple[fmpq, ...]]
    signs: dict[int, int]

    @property
    def ring(self) -> Any:
        return self.goal.context()

    @staticmethod
    def of(model: Model, problem: Problem, zeros: Floats, refutes: bool) -> "Claim":
        """`zeros` are points where the goal is known to vanish. If it `refutes`, the goal is -1."""
        ring, domains = ring_of(problem.n), problem.domains
        centre, radius = _frame(problem, zeros)
        frame = {i: (rational(centre[i]), rational(radius[i])) for i in range(problem.n)}
        for i, value in _rational_zero(model, zeros).items():
            frame[i] = value, frame[i][1]
        for i in _awkward(problem, zeros).nonzero()[0].tolist():
            low, high = rational(domains.lower[i]), rational(domains.upper[i])
            frame[i] = (low + high) / 2, (high - low) / 2
        zero = ring.constant(0)
        symbols = with_brackets(model, [c + r * ring.gen(i) for i, (c, r) in frame.items()], zero)

        facts: dict[Fact, Exact] = {}
        relations: list[Any] = []
        signs: dict[int, int] = {}
        equalities, grid = {}, {}
        for k, row in enumerate(model.rows):
            body = evaluate(row.body, symbols, zero)
            if row.lower is not None and row.lower == row.upper:
                equalities[k] = body - row.lower
                continue
            if row.lower is not None:
                facts["lower", k] = body - row.lower
            if row.upper is not None:
                facts["upper", k] = row.upper - body
        for i, variable in enumerate(model.variables):
            if 1 <= domains.sizes[i] <= MOST_VALUES:
                grid[i] = tuple(map(rational, domains.values(np.array([i])).items))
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
        goal = zero - 1 if refutes else evaluate(model.minimand, symbols, zero)
        facts = {fact: g for fact, g in facts.items() if not g.is_zero()}
        equalities = {k: h for k, h in equalities.items() if not h.is_zero()}
        return Claim(goal, facts, equalities, relations, frame, grid, signs)


def _rational_zero(model: Model, zeros: Floats) -> dict[int, fmpq]:
    """The coordinates that all zeros share, if they stand for fractions, as 0.1 may for 1/10."""
    if not len(zeros):
        return {}
    guesses = (Fraction(x).limit_denominator(LARGEST_DENOMINATOR) for x in zeros[0].tolist())
    point = [fmpq(guess.numerator, guess.denominator) for guess in guesses]
    if evaluate(model.minimand, with_brackets(model, point, fmpq(0)), fmpq(0)):
        return {}
    shared = np.ptp(zeros, axis=0) <= tolerances.ROOT_BLUR * np.abs(zeros[0])
    return {i: point[i] for i in shared.nonzero()[0].tolist()}


def _awkward(problem: Problem, zeros: Floats) -> Bools:
    """The variables with zeros at a bound such as 0.1, which is simple only if it becomes ±1."""
    domains = problem.domains
    ends = np.array([domains.lower, domains.upper])
    reached = (zeros[:, None, :] == ends).any(axis=0) & (ends * 64 % 1 != 0)
    return reached.any(axis=0) & domains.bounded & ~domains.fixed


def _frame(problem: Problem, zeros: Floats) -> tuple[Floats, Floats]:
    """A frame in which the zeros have simple coordinates, since the kernels are made of those."""
    domains, sides = (
        problem.domains,
        np.where(np.isinf(problem.lower), problem.upper, problem.lower),
    )
    rows = problem.rows - Polynomials.constants(sides)
    radius = dense.balance(Polynomials.stack(problem.objective, rows), problem.n)
    centre = np.clip(0.0, domains.lower, domains.upper)
    if len(zeros):
        single = (np.ptp(zeros, axis=0) == 0) & (np.round(zeros[0], 6) == zeros[0])
        centre = np.where(single, zeros[0], centre)
        spread = np.median(np.abs(zeros - centre), axis=0)
        radius = np.where(spread > radius / 1024, spread, radius)
        radius = np.where(
            domains.bounded, np.minimum(radius, domains.upper - domains.lower), radius
        )
    else:
        centre = np.where(domains.bounded, (domains.lower + domains.upper) / 2, centre)
        radius = np.where(domains.bounded, (domains.upper - domains.lower) / 2, radius)
    return centre, 2.0 ** np.round(np.log2(np.where(radius > 0, radius, 1.0)))
