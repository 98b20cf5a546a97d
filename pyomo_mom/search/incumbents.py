"""The best points so far. This is the only place where a point is accepted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.feasibility import HARD
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.settings import Settings
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.presolve.rewriting.factors import without_repeated_factors
from pyomo_mom.recovery.contradiction import rows_contradict
from pyomo_mom.recovery.local.projection import Projector
from pyomo_mom.search import tuning


@dataclass(frozen=True, eq=False)
class CheckedPoint:
    """A checked point of the statement. It is `polished` if a local solver stopped at it."""

    point: Floats
    objective: float
    violation: float
    polished: bool

    @property
    def exact(self) -> bool:
        """Whether it meets the rows far more closely than the tolerance asks."""
        return self.violation <= tolerances.INFEASIBILITY_MARGIN


def near(a: Floats, b: Floats, tolerance: float = tolerances.DISTINCT_POINTS) -> bool:
    """Tell whether each coordinate agrees to a share of its size, which counts as at least 1."""
    return bool((np.abs(a - b) <= tolerance * np.maximum(1.0, np.abs(a))).all())


class Incumbents:
    """Distinct checked points within the gap of the best, best first."""

    def __init__(self, statement: Statement, reduction: Reduction, settings: Settings) -> None:
        self.statement = without_repeated_factors(statement)  # Its rows are the more sensitive.
        self.reduction, self.settings = reduction, settings
        self.found: list[CheckedPoint] = []
        self.projector = Projector(self.statement)

    @property
    def value(self) -> float:
        """The best objective, or infinity."""
        return self.found[0].objective if self.found else math.inf

    @property
    def gap(self) -> float:
        """The gap that the options allow at the best objective."""
        return self.settings.allowed_gap(self.value)

    @property
    def best(self) -> Floats | None:
        """The best point, in the variables of the reduced problem."""
        return self.reduction.forward(self.found[0].point) if self.found else None

    def check(self, point: Floats, polished: bool) -> CheckedPoint | None:
        """Move a point of the statement into the domains and onto the rows, or return None."""
        if not np.isfinite(point).all():
            return None
        with np.errstate(all="ignore"):
            found = self._snapped(self._judged(point, polished))
            tolerance = self._tolerance(found.point)
            wanted = not found.objective > self.value + self.gap
            wanted |= polished and found.violation > tolerance
            if wanted and found.violation > tolerances.EXACT_VIOLATION:
                found = self._projected(found, tolerance)
            if wanted and 0 < found.violation <= tolerances.EXACT_VIOLATION:
                found = self._to_rounding(found)
            if not found.violation <= tolerance:
                return None
            wanted, own = found.objective <= self.value + self.gap, self.settings.feasibility_tol
            if wanted and rows_contradict(self.projector, found.point, own):
                return None
            return self._unless_diverging(found)

    def known(self, point: Floats) -> CheckedPoint | None:
        """Find the incumbent that a local solve has only reached again, which spares its check."""
        point = self.statement.nearest(point)
        sizes = np.maximum(np.abs(point), self.statement.units.small)
        reach = tolerances.SNAP * np.minimum(sizes, 1.0)
        settled = (old for old in self.found if old.polished and old.exact)
        return next((old for old in settled if (np.abs(old.point - point) <= reach).all()), None)

    def objective_at(self, point: Floats) -> float:
        """Evaluate the objective at a point of the statement, and check no row."""
        return float(self.statement.polynomials.evaluate(self.statement.nearest(point))[0][0])

    def is_certain(self, candidate: CheckedPoint) -> bool:
        """Tell whether a point is so near an exact solution that it could refute a bound."""
        with np.errstate(all="ignore"):
            distance = self.projector.uncertainty(candidate.point)
        return (
            candidate.violation <= tolerances.EXACT_VIOLATION
            and distance <= tolerances.REGULAR_STEP
        )

    def refutes(self, candidate: CheckedPoint, bound: float) -> bool:
        """Tell whether the exact solution near a point surely beats a bound by over the gap."""
        margin = bound - candidate.objective - self.settings.allowed_gap(candidate.objective)
        if margin < 0 or not self.is_certain(candidate):
            return False
        with np.errstate(all="ignore"):
            return not self.projector.objective_uncertainty(candidate.point) > margin

    def offer(self, point: Floats, polished: bool) -> CheckedPoint | None:
        """Check a point of the reduced problem, and keep it if it is among the best."""
        with np.errstate(all="ignore"):
            return self.keep(self.check(self.reduction.back(point), polished))

    def keep(self, new: CheckedPoint | None) -> CheckedPoint | None:
        """Add a checked point if it is within the gap, and beats every other copy of itself."""
        if new is None or new.objective > self.value + self.gap:
            return new
        with np.errstate(all="ignore"):
            if (new := self._evaluable(new)) is None:
                return None
            twins = [old for old in self.found if self._same(old, new)]
        if all(self._better(new, old) for old in twins):
            found = [old for old in self.found if old not in twins]
            found = sorted([*found, new], key=lambda candidate: candidate.objective)
            limit = found[0].objective + self.settings.allowed_gap(found[0].objective)
            self.found = [c for c in found if c.objective <= limit][: self.settings.max_solutions]
        return new

    def optimizers(self) -> list[CheckedPoint]:
        """List the best point, and those that tie with it. One merely within the gap does not."""
        tie = tolerances.TIE * max(1.0, abs(self.value))
        rest = [
            c for c in self.found[1:] if c.objective <= self.value + tie or not self.settings.polish
        ]
        return self.found[:1] + rest

    def _judged(self, point: Floats, polished: bool) -> CheckedPoint:
        point = self.statement.nearest(point)
        return CheckedPoint(point, *self.statement.judge(point), polished)

    def _snapped(self, found: CheckedPoint) -> CheckedPoint:
        """Put a point on the bounds that an interior-point method stopped just short of."""
        domains, snapped = self.statement.domains, found.point
        sizes = np.minimum(np.abs(snapped), domains.upper - domains.lower)
        reach = tolerances.SNAP * np.maximum(self.statement.units.small, sizes)
        reach *= ~domains.discrete | (np.abs(snapped) > 2.0**53)
        for side in (domains.lower, domains.upper):
            snapped = np.where(np.abs(found.point - side) <= reach, side, snapped)
        if (snapped == found.point).all():
            return found
        other = self._judged(snapped, found.polished)
        if other.violation <= self.settings.feasibility_tol < found.violation:
            return other
        harmless = other.exact or other.violation <= found.violation
        return other if harmless and other.objective <= found.objective else found

    def _tolerance(self, point: Floats) -> float:
        """Narrow the user's tolerance where a nonlinear variable is far out."""
        problem, n = self.reduction.problem, len(point)
        loose = problem.domains.reach[:n] > tolerances.LARGEST_SPLIT
        # A shifted variable's unit may be the width of a thin range, which is no size.
        least = self.statement.units.small * (self.reduction.origin[:n] != 0)
        sizes = np.abs(point / np.maximum(self.reduction.units, least)) * problem.nonlinear[:n]
        far = (sizes / np.where(loose, tolerances.FAR_OUT, tolerances.LARGEST_TRUSTED)).max(
            initial=1.0
        )
        return min(self.settings.feasibility_tol, HARD / 2) / float(far)

    def _projected(self, found: CheckedPoint, tolerance: float) -> CheckedPoint:
        """Move a point onto the rows. If it cannot be, judge it by the rows' gradients too."""
        if not self.statement.feasibility.is_near(found.point):
            return found
        moved = self._judged(self.projector.project(found.point), found.polished)
        if moved.violation <= tolerances.EXACT_VIOLATION:
            return moved
        if found.violation > tolerance or (moved.exact and not found.exact):
            found = moved
        steep = self.projector.steep_violation(found.point)
        return replace(found, violation=max(found.violation, steep))

    def _to_rounding(self, found: CheckedPoint) -> CheckedPoint:
        """Project further where even a tiny share of huge terms is a miss that a user would see."""
        statement, feasibility = self.statement, self.statement.feasibility
        misses = feasibility.excesses(statement.polynomials.values(found.point))[1]
        if (misses <= self.settings.feasibility_tol * feasibility.floors).all():
            return found
        moved = self._judged(self.projector.project(found.point, 0.0), found.polished)
        return moved if moved.violation < found.violation else found

    def _unless_diverging(self, found: CheckedPoint) -> CheckedPoint | None:
        """Refuse a point that has run away. Far out, add to the objective what may be rounding."""
        statement, point, domains = self.statement, found.point, self.reduction.problem.domains
        ends = np.where(point > 0, domains.upper[: len(point)], domains.lower[: len(point)])
        loose = np.abs(ends) >= tolerances.LARGEST_BOUND
        sizes = np.abs(point) * loose / statement.units.small
        if sizes.max(initial=0.0) <= tolerances.LARGEST_TRUSTED:
            return found
        unusual = np.abs(point) * loose / np.maximum(statement.units.typical, statement.units.small)
        if (unusual[np.isinf(ends)] > tolerances.LARGEST_POINT).any():
            return None
        if unusual.max() > tolerances.LARGEST_TRUSTED and statement.feasibility.is_blurred(point):
            return None
        size, count = (
            statement.polynomials.evaluate(point)[1][0],
            statement.polynomials.outer.lengths[0],
        )
        doubt = tolerances.ROUNDING * size * math.sqrt(count)
        whole = statement.domains.integer[loose].all()
        if doubt > 0.1 * self.settings.allowed_gap(found.objective) and not whole:
            return replace(found, objective=found.objective + doubt)
        return found

    def _evaluable(self, found: CheckedPoint) -> CheckedPoint | None:
        """Keep a point off a jump or the very edge of a domain, unless Pyomo agrees on it there."""
        feasibility, can_evaluate = self.statement.feasibility, self.settings.can_evaluate
        if not feasibility.is_on_edge(found.point) or not can_evaluate or can_evaluate(found.point):
            return found
        vanishing = np.abs(found.point) < 1 / tolerances.EXTREME  # Their products may underflow.
        off_zero = np.sign(found.point) * tolerances.NEGLIGIBLE * self.statement.units.small
        point = self.statement.nearest(np.where(vanishing, off_zero, found.point))
        inside = self._judged(self.projector.project(point), found.polished)
        feasible = inside.violation <= self.settings.feasibility_tol
        return inside if feasible and can_evaluate(inside.point) else None

    def _better(self, new: CheckedPoint, old: CheckedPoint) -> bool:
        """Compare two copies of one optimizer. An exact one wins over one that cheats a little."""
        tied = abs(new.objective - old.objective) <= tuning.EXACT_POINT_GAP * self.gap
        if tied and new.exact != old.exact:
            return new.exact
        return new.objective < old.objective

    def _same(self, a: CheckedPoint, b: CheckedPoint) -> bool:
        """Tell whether two points are one optimizer: very near, or with no barrier between them."""
        statement = self.statement
        units, distances = statement.units.small, np.abs(a.point - b.point)
        distances[statement.polynomials.lifts.variables] = 0.0
        distances[statement.conditions.helpers] = 0.0
        if distances[statement.domains.discrete].any():
            return False
        # On the curved boundary of a matrix inequality, a point has only half its digits.
        same = tolerances.DISTINCT_POINTS if statement.factors else tolerances.SAME_POINT
        if (distances <= same * units + tolerances.NEGLIGIBLE * np.abs(a.point)).all():
            return True
        sizes = np.maximum(np.abs(a.point), units)
        if (distances > tolerances.VALLEY * sizes).any():
            return False
        centre = (a.point + b.point) / 2
        middle = self._judged(centre, False)
        rough = max(4 * a.violation, 4 * b.violation, tolerances.EXACT_VIOLATION)
        if middle.violation > rough:  # The rows are curved, or have a gap here.
            middle = self._judged(self.projector.project(middle.point), False)
            strayed = np.abs(middle.point - centre) / sizes > (distances / sizes).max() / 4
            if middle.violation > rough or strayed.any():
                return False
        rounding = statement.feasibility.roundings(statement.polynomials.values(middle.point))[1][0]
        # A point that misses a row gains on the objective about in proportion.
        cheating = (
            10
            * rough
            * statement.polynomials.evaluate(middle.point)[1][0]
            * bool(len(statement.lower))
        )
        return middle.objective <= max(a.objective, b.objective) + rounding + cheating
