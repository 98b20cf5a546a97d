"""Newton's method on a system as its user wrote it, from many starts at once.

A point is a root if no row misses by more than the rounding of its own evaluation. That is far
stricter than a feasibility tolerance, which would take 0 for a root of x² + 10⁻¹⁰.
"""

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.base.clock import GRACE, Clock, OutOfTime

MOST_STEPS = 250
"""A root of multiplicity k gains only a factor of 1 - 1/k per step."""

BATCH, SECONDS_PER_OPERATION = 50_000_000, 1e-9
"""Of the pseudoinverses between two looks at the clock. An m × n one counts mn·min(m, n)."""

WANDERING = 25
"""After this many steps, a start is given up as soon as its steps grow."""


class _Layer:
    """Polynomials with their derivatives, evaluated at the rows of a matrix."""

    def __init__(self, polynomials: Polynomials) -> None:
        self.polynomials = polynomials
        self.owners, self.symbols, self.slopes = polynomials.derivatives()

    def __call__(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the values, the sums of the terms' sizes, and the derivatives by each symbol."""
        slopes = np.zeros((len(values), len(self.polynomials), values.shape[1]))
        slopes[:, self.owners, self.symbols] = self.slopes.at_points(values)[0]
        return *self.polynomials.at_points(values), slopes


def _pseudoinverses(matrices: Floats, clock: Clock) -> Floats:
    """Invert a stack of matrices in batches, and read the clock between those."""
    count, rows, columns = matrices.shape
    work = rows * columns * min(rows, columns) + 1
    if SECONDS_PER_OPERATION * work > clock.remaining + GRACE:
        raise OutOfTime
    step, inverses = max(1, BATCH // work), []
    for first in range(0, count, step):
        clock.check()
        inverses.append(np.linalg.pinv(matrices[first : first + step], tolerances.ROOT_RESIDUAL))
    return np.concatenate(inverses)


class System:
    """The rows of a statement, followed by each variable as a row within its bounds.

    Steps are measured against each variable's value, or its entry of `units` if that is larger.
    """

    def __init__(self, statement: Statement, units: Floats | float = 1.0) -> None:
        self.units = units
        factored, self.domains = statement.polynomials, statement.domains
        self.n = n = factored.n
        self.lower = np.append(statement.lower, self.domains.lower)
        self.upper = np.append(statement.upper, self.domains.upper)
        self.symbols = n + len(factored.brackets)
        layers = [np.flatnonzero(factored.depths == depth) for depth in np.unique(factored.depths)]
        self._layers = [(n + layer, _Layer(factored.brackets.take(layer))) for layer in layers]
        variables = Polynomials.affine(np.zeros(n), np.ones(n))
        self._rows = _Layer(Polynomials.stack(factored.outer.take(slice(1, None)), variables))

    def evaluate(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Evaluate the rows (points, rows), the sizes that bound their rounding, and Jacobians."""
        values = np.zeros((len(points), self.symbols))
        values[:, : self.n] = points
        sizes, chain = np.abs(values), np.tile(np.eye(self.symbols, self.n), (len(points), 1, 1))

        def through(layer: _Layer) -> tuple[Floats, Floats, Floats]:
            own, terms, slopes = layer(values)
            return own, terms + (np.abs(slopes) @ sizes[:, :, None])[:, :, 0], slopes @ chain

        for symbols, layer in self._layers:
            values[:, symbols], sizes[:, symbols], chain[:, symbols] = through(layer)
        return through(self._rows)

    def misses(self, values: Floats) -> Floats:
        return values - np.clip(values, self.lower, self.upper)

    def holds(self, points: Floats) -> Bools:
        values, sizes, jacobians = self.evaluate(points)
        rounding = tolerances.ROOT_RESIDUAL * sizes
        met: Bools = np.all((np.abs(self.misses(values)) <= rounding) & np.isfinite(sizes), axis=1)
        # Far out, rounding hides what keeps y = x² from y = x² + 1. There a root must be regular.
        tight = np.minimum(values - self.lower, self.upper - values) <= rounding
        blind = tight & (rounding > tolerances.ROOT_BLUR * self._rows.polynomials.largest)
        for k in (met & blind.any(axis=1)).nonzero()[0]:
            rows = jacobians[k, tight[k]] * np.maximum(1.0, np.abs(points[k]))
            rows = rows[:, ~self.domains.discrete] / (sizes[k, tight[k], None] + 1e-300)
            met[k] = np.linalg.matrix_rank(rows, tolerances.ROOT_BLUR) == rows.shape[1]
        return met

    def solve(self, starts: Floats, clock: Clock) -> Floats:
        """Find roots from the starts. Discrete variables are free at first, and then rounded."""
        points = self.descend(starts, self.domains.fixed, clock)
        if self.domains.discrete.any():
            points = self.nearest(points)
            points = self.descend(points, self.domains.fixed | self.domains.discrete, clock)
        points = self.nearest(points)
        good = self.holds(points)
        # Zeros and short decimals are made exact: Newton's method only tends to a multiple root.
        for digits, reach in tolerances.ROOT_SNAPS:
            rounded = np.round(points, digits)
            snapped = self.nearest(np.where(np.abs(points - rounded) <= reach, rounded, points))
            same = self.joined(points, snapped)
            better = self.holds(snapped) & (same | ~good)
            points[better], good = snapped[better], good | better
        return points[good]

    def nearest(self, points: Floats) -> Floats:
        if self.domains.discrete.any():
            return np.array([self.domains.nearest(p) for p in points]).reshape(points.shape)
        return np.clip(points, self.domains.lower, self.domains.upper) + 0.0

    def descend(self, starts: Floats, held: Bools, clock: Clock) -> Floats:
        """Take least-norm Newton steps on the equalities and on the inequalities that fail."""
        points = np.where(self.domains.fixed, self.domains.lower, starts)
        live, last = np.arange(len(points)), np.full(len(points), np.inf)
        for count in range(MOST_STEPS):
            if not len(live):
                break
            clock.check()
            values, _, jacobians = self.evaluate(points[live])
            misses, reach = self.misses(values), np.maximum(self.units, np.abs(points[live]))
            jacobians *= ((misses != 0) | (self.lower == self.upper))[:, :, None]
            jacobians *= (reach * ~held)[:, None, :]
            norms = np.abs(jacobians).max(axis=2, keepdims=True, initial=1e-300)
            jacobians = np.nan_to_num(jacobians / norms)
            if (self.lower == self.upper).sum() >= self.n:  # No least norm to be kept.
                columns = np.abs(jacobians).max(axis=1, initial=1e-300)
                jacobians, reach = jacobians / columns[:, None, :], reach / columns
                reach[columns <= 1e-300] = 0.0
            inverses = _pseudoinverses(jacobians, clock)
            steps = (inverses @ (misses[:, :, None] / norms))[:, :, 0] * reach
            sizes = np.abs(steps).max(axis=1, initial=0.0)
            sane = sizes < tolerances.LARGEST_BOUND
            points[live[sane]] -= steps[sane]
            moving = (np.abs(steps) > tolerances.ROUNDING * (np.abs(points[live]) + 1e-9)).any(1)
            going = sane & moving & ((count < WANDERING) | (sizes < last[live]))
            last[live], live = sizes, live[going]
        return points

    def matches(self, point: Floats, roots: Floats, share: float = tolerances.SAME_ROOT) -> Bools:
        """Mark the roots that are this one: within a `share` of it, or with no gap between."""
        apart = np.abs(roots - point)
        same: Bools = np.all(apart <= share * np.abs(point), axis=1)
        close = (apart <= tolerances.MULTIPLE_ROOT * np.maximum(1.0, np.abs(point))).all(axis=1)
        close &= ~apart[:, self.domains.discrete].any(axis=1)
        if close.any():
            same[close] |= self.joined(point, roots[close])
        return same

    def joined(self, first: Floats, second: Floats) -> Bools:
        """Test the rows between two points, off the middle, where a third root could sit."""
        return self.holds(first + (second - first) / np.pi)

    def is_smooth(self, root: Floats) -> bool:
        """Test whether the implicit function theorem puts a curve through a root.

        The rows that bind there must be independent, and fewer than the variables that can move.
        """
        free = ~(self.domains.fixed | self.domains.discrete)
        values, sizes, jacobian = (part[0] for part in self.evaluate(root[None]))
        slack = np.minimum(values - self.lower, self.upper - values)
        tight = slack <= tolerances.ROOT_BLUR * sizes
        tight[len(tight) - self.n :] &= free
        rows = (jacobian[tight] * np.maximum(1.0, np.abs(root)))[:, free]
        rows /= np.maximum(sizes[tight], np.abs(rows).max(axis=1, initial=1e-300))[:, None]
        rank = np.linalg.matrix_rank(rows, tolerances.ROOT_REGULARITY) if rows.size else 0
        return bool(rank == len(rows) < free.sum())

    def is_on_curve(self, root: Floats, rng: np.random.Generator, clock: Clock) -> bool:
        """Test for other roots at three ever shorter distances, as a continuum would have."""
        held = self.domains.fixed | self.domains.discrete
        jacobian = self.evaluate(root[None])[2][0, self.lower == self.upper][:, ~held]
        jacobian = jacobian / np.abs(jacobian).max(axis=1, keepdims=True, initial=1e-300)
        if np.linalg.matrix_rank(jacobian, tolerances.ROOT_BLUR) == (~held).sum():
            return False
        reach = np.minimum(np.maximum(1.0, np.abs(root)), self.domains.upper - self.domains.lower)
        reach, hits = np.where(held, 1.0, reach), []
        for length in 0.3 * 0.1 ** np.arange(6):
            moves = rng.normal(size=(16, self.n)) * ~held
            moves *= length / np.abs(moves).max(axis=1, keepdims=True)
            found = self.solve(root + moves * reach, clock)
            distances = np.abs((found - root) / reach).max(axis=1)
            found = found[(distances > length / 4) & (distances < 2 * length)]
            # Near a multiple root all points pass for roots. So one step must be long, or bend.
            real = length > 2 * tolerances.MULTIPLE_ROOT or not self.holds((found + root) / 2).all()
            hits.append(0 if not len(found) else 2 if real else 1)
            if len(hits) >= 3 and min(hits[-3:]) > 0 and max(hits[-3:]) == 2:
                return True
        return False
