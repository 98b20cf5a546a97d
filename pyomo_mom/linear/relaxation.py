"""The linear relaxation of a lifted problem on a box, with the cuts that it has gathered."""

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.linear import estimators
from pyomo_mom.linear.eigenvector_cuts import EigenvectorCuts
from pyomo_mom.linear.lifting.atoms import SIGNS
from pyomo_mom.linear.lifting.lifted import Lifted
from pyomo_mom.linear.rlt import RowProducts
from pyomo_mom.linear.solving.highs import Lp, LpSolution
from pyomo_mom.linear.solving.program import Program, Rows
from pyomo_mom.presolve.propagation import Propagator

FIRST_TANGENTS, TANGENTS_IN_ALL = (4, 60), 300
"""Each curve begins with a number of tangents in this range, and all with about so many."""

STEPS, STEPPED_CURVES = (0.01, 0.04, 0.15), 100
"""Tangents are laid at these relative distances around a good point, where its rivals are likely to
be. With more curves than this, they would slow the LPs more than they help."""

ALL_PRODUCTS = 2.0
"""RLT rows are all used up to this multiple of the other rows, and else only the missed ones."""

FINEST_SPACING = 1e-6
"""Tangents nearer to each other than this share of their point's size are the same."""


class LinearRelaxation:
    """`box` holds the lifted points that matter. Cuts are kept in a form that outlives the box."""

    def __init__(self, lifted: Lifted) -> None:
        self.lifted, self.box = lifted, lifted.extended.domains
        self._propagator, self._row_products = Propagator(lifted.extended), RowProducts(lifted)
        self._curves, self._points = np.zeros(0, np.int64), np.zeros(0)
        self._eigenvectors = EigenvectorCuts(lifted)
        self._rlt = self._squares = Rows.stack(lifted.rows.take(np.zeros(0, np.int64)))
        self._chosen = np.zeros(0, bool)
        share = TANGENTS_IN_ALL / max(len(lifted.curves), 1)
        self._count = int(np.clip(share, *FIRST_TANGENTS))

    @property
    def size(self) -> int:
        """The number of cuts that have been gathered."""
        return len(self._curves) + int(self._chosen.sum())

    def restrict(self, lower: Floats, upper: Floats, ceiling: float) -> bool:
        """Cut the box to bounds on its first columns, and propagate. Tell whether any is left."""
        more = 0, len(self.box) - len(lower)
        box = self.box.within(
            np.pad(lower, more, constant_values=-np.inf),
            np.pad(upper, more, constant_values=np.inf),
        )
        box = box and self._propagator.tighten(box, ceiling)
        if box is not None:
            self.box, self._rlt = box, self._row_products.on(box)
            if len(self._chosen) != len(self._rlt):
                few = len(self._rlt) <= ALL_PRODUCTS * len(self.lifted.rows)
                self._chosen = (self._rlt.lower == self._rlt.upper) | few
        return box is not None

    def nonconvex_columns(self) -> Ints:
        """List the columns whose bounds the estimators depend on."""
        products, curves, box = self.lifted.products, self.lifted.curves, self.box
        bent = (curves.needed & ~estimators.convex_sides(curves, box)).any(axis=1)
        columns = np.unique(np.concatenate([products.left, products.right, curves.arguments[bent]]))
        return columns[~self.lifted.binary[columns] & ~box.fixed[columns]]

    def program(self, part: Domains | None = None) -> Program:
        """Write the rows, the cuts, and the estimators on the box or on a part of it."""
        lifted, box, curves = self.lifted, part or self.box, self.lifted.curves
        which, sides = (curves.needed & ~estimators.convex_sides(curves, box)).nonzero()
        bent, signs = curves.take(which), SIGNS[sides]
        ends = bent.ranges(box.lower, box.upper)
        lines = estimators.secants(bent, signs, *ends, box.integer[bent.arguments])
        first = estimators.first_points(curves, box, self._count)
        rows = Rows.stack(
            lifted.rows,
            estimators.mccormick(lifted.products, box),
            estimators.line_rows(bent, signs, lines, lifted.switches),
            self._tangents(np.append(first[0], self._curves), np.append(first[1], self._points))[0],
            self._rlt.take(self._chosen),
            self._squares,
        )
        integer = box.integer & lifted.extended.used
        return Program(lifted.cost, lifted.offset, rows, box.lower, box.upper, integer)

    def cut(self, lp: Lp, cutoff: float, rounds: int, progress: float) -> LpSolution:
        """Solve an LP of this relaxation by Kelley's cutting planes, and keep those that bind.

        It ends at the cutoff, or once a round closes less than the share `progress` of the gap.
        """
        found, last, count = lp.solve(), -np.inf, len(self._curves)
        tangents, squares = [], [self._squares]
        for _ in range(rounds):
            gap = min(cutoff - found.value, abs(found.value))
            if found.point is None or gap < 0 or 0 < found.value - last < progress * gap:
                break
            lines, products = self._separate(found.point)
            cuts = self._eigenvectors.at(found.point)
            cuts = cuts.take(cuts.misses(found.point) > tolerances.LINEAR_VIOLATION)
            if not len(lines) + len(products) + len(cuts):
                break
            lp.add(Rows.stack(lines, products, cuts))
            tangents.append(lines)
            squares.append(cuts)
            found, last = lp.solve(), found.value
        if tangents and found.point is not None:
            kept = np.append(np.ones(count, bool), Rows.stack(*tangents).binding(found.point))
            self._curves, self._points = self._curves[kept], self._points[kept]
            cuts = Rows.stack(*squares)
            self._squares = cuts.take(cuts.binding(found.point))
        return found

    def separate(self, point: Floats) -> int:
        """Keep the tangents and RLT rows that a point misses, and return their number."""
        return sum(map(len, self._separate(point)))

    def _separate(self, point: Floats) -> tuple[Rows, Rows]:
        curves, point = self.lifted.curves, point[: len(self.box)]
        lower, upper = curves.ranges(self.box.lower, self.box.upper)
        at = curves.ratios(point)[0].clip(lower, upper)
        steep = ~(np.abs(curves.derivative(at, 1)) < tolerances.LINEAR_RANGE)
        rows, which, at = self._tangents(np.arange(len(curves)), self._flatter(at, steep))
        missed = rows.misses(point) > tolerances.LINEAR_VIOLATION
        self._curves = np.append(self._curves, which[missed])
        self._points = np.append(self._points, at[missed])
        misses = np.where(self._chosen, 0.0, self._rlt.misses(point))
        worst = np.argsort(-misses)[: len(self.box) // 2 + 1]
        worst = worst[misses[worst] > tolerances.LINEAR_VIOLATION]
        self._chosen[worst] = True
        return rows.take(missed), self._rlt.take(worst)

    def touch(self, point: Floats, around: bool = False) -> None:
        """Keep tangents at a lifted point, and perhaps `around` it."""
        curves = self.lifted.curves
        at, scales = curves.ratios(point)
        which = (np.isfinite(at) & (scales > tolerances.LEAST_SCALE)).nonzero()[0]
        lower, upper = (end[which] for end in curves.ranges(self.box.lower, self.box.upper))
        inner = (at[which] > lower) & (at[which] < upper)
        sizes = np.fmin(upper - lower, np.maximum(np.abs(at[which]), 1.0)) * inner
        steps = STEPS if around and inner.sum() <= STEPPED_CURVES else ()
        shifts = np.concatenate([[0.0], steps, np.negative(steps)])[:, None]
        self._curves = np.append(self._curves, np.tile(which, len(shifts)))
        self._points = np.append(self._points, at[which] + shifts * sizes)

    def _flatter(self, at: Floats, steep: np.ndarray) -> Floats:
        """Move the points at which a tangent is too steep to one step past the nearest tangent."""
        if not steep.any():
            return at
        curves, at = self.lifted.curves, at.copy()
        which, points = estimators.first_points(curves, self.box, self._count)
        which, points = np.append(which, self._curves), np.append(points, self._points)
        flat = np.abs(curves.take(which).derivative(points, 1)) < tolerances.LINEAR_RANGE
        which, points = which[flat & steep[which]], points[flat & steep[which]]
        target = at[which].clip(-tolerances.LINEAR_VAST, tolerances.LINEAR_VAST)
        order = np.argsort(-np.abs(points - target))
        reach = 3 * np.maximum(np.abs(points), 1.0)
        at[which[order]] = (points + (0.75 * (target - points)).clip(-reach, reach))[order]
        return at

    def _tangents(self, which: Ints, at: Floats) -> tuple[Rows, Ints, Floats]:
        """Write the distinct tangents at points of some curves. Return their curves and points."""
        curves, box = self.lifted.curves, self.box
        lower, upper = curves.ranges(box.lower, box.upper)
        whole = box.integer[curves.arguments] & (curves.scales < 0)
        at = np.where(whole[which], np.floor(at), at).clip(lower[which], upper[which])
        order = np.lexsort((at, which))
        which, at = which[order], at[order]
        near = np.abs(np.diff(at, prepend=np.nan)) <= FINEST_SPACING * np.abs(at)
        fresh = ~near | (np.diff(which, prepend=-1) != 0)
        convex = estimators.convex_sides(curves, box)
        useful = curves.needed & (convex | ~convex[:, ::-1])
        kept, sides = (useful[which] & fresh[:, None]).nonzero()
        which, at, signs = which[kept], at[kept], SIGNS[sides]
        own = curves.take(which)
        lines = estimators.tangents(own, signs, lower[which], upper[which], at, whole[which])
        return estimators.line_rows(own, signs, lines, self.lifted.switches), which, at
