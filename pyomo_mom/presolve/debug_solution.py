"""A known optimizer, carried through a solve to catch the step that cuts it off.

As with SCIP's debug solution, each reduction and each pruning calls `check`. That costs nothing
unless a test has planted a point by `carrying`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.presolve.reduction import Reduction


class Box(Protocol):
    """A part of the domains with a bound on the objective in it, such as a node of the tree."""

    @property
    def lower(self) -> Floats: ...
    @property
    def upper(self) -> Floats: ...
    @property
    def bound(self) -> float: ...


class CutOff(AssertionError):
    """A step lost the planted point."""


@dataclass(frozen=True, eq=False)
class Planted:
    """An optimizer of the statement, with its objective. `steps` names those that were checked."""

    statement: Statement
    point: Floats
    objective: float
    rounding: float
    steps: list[str]

    def lies_in(self, reduction: Reduction, domains: Domains, slack: float = 0.0) -> bool:
        """Tell whether the point is in domains of the reduced problem, up to a relative slack."""
        point = reduction.forward(self.point)
        distance = np.abs(domains.nearest(point) - point)[reduction.problem.used]
        return bool(
            (distance <= slack * np.maximum(np.abs(point), 1.0)[reduction.problem.used]).all()
        )


_planted: ContextVar[Planted | None] = ContextVar("planted", default=None)


@contextmanager
def carrying(statement: Statement, point: Floats) -> Iterator[Planted]:
    """Check that each step of a solve of this statement keeps the point, which is an optimizer."""
    point = statement.nearest(point)
    symbols = statement.polynomials.values(point)
    objective = float(statement.polynomials.outer(symbols)[0])
    rounding = float(statement.feasibility.roundings(symbols)[1][0])
    planted = Planted(statement, point, objective, rounding, [])
    # In |u| ≤ 0, the lifted variable holds u's rounding, and so misses the row. It is not carried.
    lifted = len(statement.polynomials.lifts.variables) > 0
    astray = lifted and statement.judge(point)[1] > tolerances.FEASIBILITY_MARGIN
    token = _planted.set(None if astray else planted)
    try:
        yield planted
    finally:
        _planted.reset(token)


def _watching(statement: Statement, step: str) -> Planted | None:
    """Return the planted point, unless this is an inner solve of some other statement."""
    planted = _planted.get()
    if planted is None or planted.statement.polynomials is not statement.polynomials:
        return None
    planted.steps.append(step)
    return planted


def check_reduction(step: str, statement: Statement, reduction: Reduction) -> None:
    """Assert that the reduced problem holds the point, to within the errors that it states."""
    if (planted := _watching(statement, step)) is None:
        return
    problem, slack = reduction.problem, tolerances.DEBUG_SLACK
    if reduction.infeasible:
        raise CutOff(f"{step} found no point")
    point = reduction.forward(planted.point)
    n, shifts = len(planted.point), reduction.origin / reduction.units
    own = planted.point / reduction.units - shifts
    distances = np.abs(problem.domains.nearest(point)[:n] - own)
    allowed = slack * np.maximum(np.abs(own), 1.0) + tolerances.EVALUATION * np.abs(shifts)
    if (distances > allowed)[problem.used[:n]].any():
        raise CutOff(f"{step} cut the point out of the domains")
    every = problem.polynomials
    values = every(point)
    allowed = every.error_bounds(np.abs(point)) + slack * every.magnitudes(
        np.maximum(np.abs(point), 1.0)
    )
    misses = np.maximum(problem.lower - values[1:], values[1:] - problem.upper)
    for row in (misses > allowed[1:]).nonzero()[0]:
        raise CutOff(f"{step} made row {reduction.rows[row]} miss the point by {misses[row]:g}")
    if values[0] > planted.objective + planted.rounding + allowed[0]:
        raise CutOff(f"{step} raised the point's objective to {values[0]:g}")


def check_cut(
    step: str,
    statement: Statement,
    reduction: Reduction,
    before: Domains,
    after: list[Domains],
    cutoff: float,
) -> None:
    """Assert that a point in `before` is in one of `after`, unless it cannot beat the cutoff."""
    if (planted := _watching(statement, step)) is None:
        return
    owed = planted.objective + planted.rounding < cutoff and planted.lies_in(reduction, before)
    if owed and not any(planted.lies_in(reduction, part, tolerances.DEBUG_SLACK) for part in after):
        raise CutOff(f"{step} lost the point, whose objective {planted.objective:g} < {cutoff:g}")


def check_node(
    statement: Statement, reduction: Reduction, node: Box, children: Sequence[Box], cutoff: float
) -> None:
    """Assert that a node hands the point to a child, whose bound does not exceed its objective."""
    if (planted := _watching(statement, "a node")) is None:
        return
    whole = reduction.problem.domains
    before, *after = (replace(whole, lower=box.lower, upper=box.upper) for box in (node, *children))
    level = planted.objective + planted.rounding + tolerances.NEGLIGIBLE * abs(planted.objective)
    after = [part for part, child in zip(after, children, strict=True) if child.bound <= level]
    check_cut("a node", statement, reduction, before, after, cutoff)


def check_bound(step: str, statement: Statement, bound: float) -> None:
    """Assert that a safe bound on the whole problem is not above the point's objective."""
    if (planted := _watching(statement, step)) is None:
        return
    if bound > planted.objective + planted.rounding + tolerances.NEGLIGIBLE * abs(bound):
        raise CutOff(f"{step} gave the bound {bound!r}, above {planted.objective!r}")
