"""The best points so far. This is the only place where a point is accepted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.presolve.chain import Reduction
from pyomo_mom.search.settings import Settings


@dataclass(frozen=True, eq=False)
class Candidate:
    """A checked point of the statement. It is `polished` if a local solver stopped at it."""

    point: Floats
    objective: float
    violation: float
    polished: bool


def near(a: Floats, b: Floats, tolerance: float = tolerances.DISTINCT_POINTS) -> bool:
    return bool((np.abs(a - b) <= tolerance * np.maximum(1.0, np.abs(a))).all())


class Incumbents:
    """Distinct checked points within the gap of the best, best first."""

    def __init__(self, statement: Statement, reduction: Reduction, settings: Settings) -> None:
        self.statement, self.reduction, self.settings = statement, reduction, settings
        self.found: list[Candidate] = []

    @property
    def value(self) -> float:
        return self.found[0].objective if self.found else math.inf

    @property
    def gap(self) -> float:
        return self.settings.allowed_gap(self.value)

    @property
    def best(self) -> Floats | None:
        """The best point, in the variables of the reduced problem."""
        return self.reduction.forward(self.found[0].point) if self.found else None

    def check(self, point: Floats, polished: bool) -> Candidate | None:
        """A point of the statement, moved into the domains, if it then meets the rows."""
        if not np.isfinite(point).all():
            return None
        domains = self.statement.domains
        point = self.statement.nearest(point)
        found = Candidate(point, *self.statement.judge(point), polished)
        # An interior-point method stops just short of the bounds that it rests on.
        snapped, reach = point, tolerances.SNAP * np.maximum(1.0, np.abs(point))
        for side in (domains.lower, domains.upper):
            snapped = np.where(np.abs(point - side) <= reach, side, snapped)
        if (snapped != point).any():
            snapped = self.statement.nearest(snapped)
            other = Candidate(snapped, *self.statement.judge(snapped), polished)
            harmless = other.violation <= max(found.violation, tolerances.INFEASIBILITY_MARGIN)
            if harmless and other.objective <= found.objective:
                found = other
        feasible = found.violation <= self.settings.feasibility_tol
        feasible = feasible and self._is_feasible_nearby(found.point)
        return self._if_credible(found) if feasible else None

    def _is_feasible_nearby(self, point: Floats) -> bool:
        """Whether the rows also hold relative to their terms about the origin that presolve chose.

        Otherwise x + y <= 2000001.5 would admit x = y = 1000001, in a range of width two.
        """
        if not self.reduction.origin.any():
            return True
        problem, point = self.reduction.problem, self.reduction.forward(point)
        values, constants = problem.rows(point), np.abs(problem.rows.constant_terms)
        sizes = np.maximum(problem.rows.magnitudes(point) - constants, 1.0)
        allowed = self.settings.feasibility_tol * sizes + tolerances.NEGLIGIBLE * constants
        return bool((np.maximum(problem.lower - values, values - problem.upper) <= allowed).all())

    def _if_credible(self, found: Candidate) -> Candidate | None:
        """A point must not meet the rows, or seem good, only because of its own size.

        So far out, rounding that could pass for a gain is added to the objective.
        """
        statement, domains, point = self.statement, self.statement.domains, found.point
        loose = np.isinf(np.where(point > 0, domains.upper, domains.lower))
        size = np.abs(point[loose]).max(initial=0.0)
        if size <= tolerances.LARGEST_TRUSTED:
            return found
        values, sizes = statement.polynomials.evaluate(point)
        doubt = tolerances.ROUNDING * sizes[0] * math.sqrt(statement.polynomials.outer.lengths[0])
        if (
            doubt > 0.1 * self.settings.allowed_gap(found.objective)
            and not domains.integer[loose].all()
        ):
            found = replace(found, objective=found.objective + doubt)
        values, sizes = values[1:], sizes[1:]
        nearer = np.where(
            loose, point.clip(-tolerances.LARGEST_TRUSTED, tolerances.LARGEST_TRUSTED), point
        )
        sides = np.clip(values, statement.lower, statement.upper)
        trusted = np.fmax(
            statement.polynomials.evaluate(nearer)[1][1:], np.maximum(np.abs(sides), 1.0)
        )
        allowed = np.maximum(
            self.settings.feasibility_tol * trusted, tolerances.PROPAGATION_SLACK * sizes
        )
        meets = size <= tolerances.LARGEST_POINT and (np.abs(values - sides) <= allowed).all()
        return found if meets else None

    def offer(self, point: Floats, polished: bool) -> Candidate | None:
        """Check a point of the reduced problem, and keep it if it is among the best."""
        with np.errstate(all="ignore"):
            return self.keep(self.check(self.reduction.back(point), polished))

    def keep(self, new: Candidate | None) -> Candidate | None:
        if new is None or new.objective > self.value + self.gap:
            return new
        twins = [old for old in self.found if self._same(old, new)]
        if all(self._better(new, old) for old in twins):
            found = [old for old in self.found if old not in twins]
            found = sorted([*found, new], key=lambda candidate: candidate.objective)
            limit = found[0].objective + self.settings.allowed_gap(found[0].objective)
            self.found = [c for c in found if c.objective <= limit][: self.settings.max_solutions]
        return new

    def optimizers(self) -> list[Candidate]:
        """The best point, and the others that tie with it. One merely within the gap does not."""
        tie = tolerances.TIE * max(1.0, abs(self.value))
        rest = [
            c for c in self.found[1:] if c.objective <= self.value + tie or not self.settings.polish
        ]
        return self.found[:1] + rest

    def _better(self, new: Candidate, old: Candidate) -> bool:
        """Of two versions of one optimizer, the accurate one wins over one that cheats a little."""
        if abs(new.objective - old.objective) <= 0.1 * self.gap:
            rough = [c.violation > tolerances.INFEASIBILITY_MARGIN for c in (new, old)]
            if rough[0] != rough[1]:
                return rough[1]
        return new.objective < old.objective

    def _same(self, a: Candidate, b: Candidate) -> bool:
        """Near each other, or fairly near with no barrier between, as in a flat valley."""
        discrete = self.statement.domains.discrete
        if (a.point != b.point)[discrete].any() or not near(a.point, b.point, tolerances.VALLEY):
            return False
        if near(a.point, b.point):
            return True
        middle = (self.reduction.forward(a.point) + self.reduction.forward(b.point)) / 2
        objective, violation = self.statement.judge(self.reduction.back(middle))
        level = max(a.objective, b.objective)
        level += tolerances.ROUNDING * max(1.0, abs(level))
        return objective <= level and violation <= tolerances.DISTINCT_POINTS
