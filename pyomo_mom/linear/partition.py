"""Partitions of columns' ranges, and the piecewise estimators that make a MILP of them.

A partitioned x gets a selector sⱼ for each piece [lⱼ, uⱼ], and a column y gets copies yⱼ = sⱼ·y.
McCormick's rows and secants then hold piece by piece. The selectors are differences of ordered
binaries, so that branching on one splits the range in two.
"""

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, offsets, spans, sums
from pyomo_mom.linear.estimators import convex_sides, secants
from pyomo_mom.linear.lifting.atoms import SIGNS, Products
from pyomo_mom.linear.lifting.lifted import Lifted
from pyomo_mom.linear.solving.program import Entries, Program, Rows

FEW_VALUES = 32
"""An integer factor with up to this many values gets a piece for each, which is exact."""

NARROWEST = 0.02
"""A cut leaves at least this share of a piece on each side, so that the pieces shrink."""

WORST_SHARE = 0.01
"""An atom is refined if its error is at least this share of the largest."""


class Partition:
    """The `breaks` of some columns. `split` says of each product which factor takes the pieces."""

    def __init__(self, lifted: Lifted, box: Domains) -> None:
        self.lifted, self.breaks = lifted, dict[int, Floats]()
        products, few = lifted.products, box.sizes <= FEW_VALUES
        self.inexact = lifted.inexact
        self.split = vertex_cover(products, self.inexact, box)
        listed = np.intersect1d(box.choices.owners, lifted.extended.used.nonzero()[0])
        columns = self._columns(box)
        for x in np.union1d(columns[few[columns]], listed).tolist():
            self.breaks[x] = box.values(np.array([x])).items[1:]

    def is_complete(self, box: Domains) -> bool:
        """Tell whether each nonconvex atom is exact already, so that only tangents are missing."""
        return bool((box.sizes[self._columns(box)] <= FEW_VALUES).all())

    def _columns(self, box: Domains) -> Ints:
        """List the columns that may need pieces."""
        curves = self.lifted.curves
        bent = (curves.needed & ~convex_sides(curves, box)).any(axis=1)
        return np.union1d(self.split[self.inexact], curves.arguments[bent])

    def errors(self, point: Floats, box: Domains) -> tuple[Ints, Floats]:
        """Return each atom's column to split, and its relative error where tangents cannot help."""
        products, curves = self.lifted.products, self.lifted.curves
        needed = products.needed & self.inexact[:, None], curves.needed & ~convex_sides(curves, box)
        errors = np.append(products.errors(point), curves.errors(point))
        errors = np.where(np.vstack(needed), errors[:, None] * SIGNS, 0.0).max(axis=1, initial=0.0)
        results = np.append(products.results, curves.results)
        sizes = np.abs(point[results]) + errors + np.minimum(box.reach[results], 1.0)
        columns = np.append(self.split, curves.arguments)
        return columns, np.nan_to_num(errors / sizes) * box.bounded[columns]

    def refine(self, point: Floats, box: Domains) -> int:
        """Cut the pieces at a point, where it misses atoms. Return how many columns were cut."""
        columns, errors = self.errors(point, box)
        least = max(WORST_SHARE * errors.max(initial=0.0), tolerances.LINEAR_VIOLATION)
        return sum(self._cut(x, point[x], box) for x in np.unique(columns[errors > least]).tolist())

    def _cut(self, x: int, value: float, box: Domains) -> bool:
        lower, upper = self.pieces(x, box)
        k = min(int(upper.searchsorted(value)), len(upper) - 1)
        low, high = lower[k], upper[k]
        if box.integer[x]:
            new = np.round(value) + np.array([0.0, 1.0])
            new = new[(new > low) & (new <= high)]
        else:
            margin = NARROWEST * (high - low)
            wide = margin > tolerances.LINEAR_VIOLATION * box.reach[x]
            new = np.clip([value] * int(wide), low + margin, high - margin)
        self.breaks[x] = np.union1d(self.breaks.get(x, new), new)
        return len(new) > 0

    def pieces(self, x: int, box: Domains) -> tuple[Floats, Floats]:
        """Return the lower and the upper ends of a column's pieces."""
        if box.choices.lengths[x]:
            values = box.values(np.array([x])).items
            return values, values
        low, high, breaks = box.lower[x], box.upper[x], self.breaks.get(x, np.zeros(0))
        if box.integer[x]:
            breaks = breaks[(breaks > low) & (breaks <= high)]
        else:
            margin = tolerances.LINEAR_VIOLATION * box.reach[x]
            breaks = breaks[(breaks > low + margin) & (breaks < high - margin)]
        return np.append(low, breaks), np.append(breaks - box.integer[x], high)

    def integers_at(self, point: Floats, box: Domains) -> Floats:
        """Give the binaries that `applied` adds their values at a point."""
        values = [np.append(True, point[x] >= low[1:]) for x, (low, _) in self._all(box).items()]
        return np.concatenate([np.zeros(0), *values])

    def _all(self, box: Domains) -> dict[int, tuple[Floats, Floats]]:
        pieces = {x: self.pieces(x, box) for x in sorted(self.breaks)}
        return {x: ends for x, ends in pieces.items() if len(ends[0]) > 1}

    def applied(self, program: Program, box: Domains) -> Program:
        """Add the selectors, the copies and the piecewise estimators to a program."""
        if not (pieces := self._all(box)):
            return program
        master = _Master(program, pieces)
        products, curves = self.lifted.products, self.lifted.curves
        others = products.left + products.right - self.split
        due = self.inexact & (master.counts[self.split] > 0) & box.bounded[others]
        which, sides = (products.needed & due[:, None]).nonzero()
        master.add_products(products.results[which], self.split[which], others[which], sides)
        due = (master.counts[curves.arguments] > 0)[:, None] & ~convex_sides(curves, box)
        which, sides = (curves.needed & due).nonzero()
        x, signs = curves.arguments[which], SIGNS[sides]
        owners, own, copies = master.copies(x, x)
        (lower, upper), whole = master.ends[:, own], box.integer[x[owners]]
        lines = secants(curves.take(which[owners]), signs[owners], lower, upper, whole)
        entries = [(owners, copies, -lines[0]), (owners, master.selectors[own], -lines[1])]
        master.add([(np.arange(len(x)), curves.results[which], signs), *entries], 0 * signs)
        return master.program()


def vertex_cover(products: Products, counted: Bools, box: Domains) -> Ints:
    """Choose a factor of each counted product, greedily, so that few are. Integers go first."""
    left, right = products.left, products.right
    chosen, waiting, n = left.copy(), counted.copy(), len(box)
    weights = np.where(box.discrete, 1 + 100 / box.sizes, 1.0) * np.where(box.bounded, 1.0, 1e-3)
    weights *= 1 + 1e-3 / (1 + box.reach)
    while waiting.any():
        scores = weights * (sums(left, waiting, n) + sums(right, waiting, n))
        better = np.where(scores[left] >= scores[right], left, right)
        beaten = sums(left + right - better, waiting, n) > 0
        settled = waiting & ~beaten[better]
        chosen[settled], waiting = better[settled], waiting & ~settled
    return chosen


class _Master:
    """A program that grows by columns and rows for the pieces of some of its columns."""

    def __init__(self, program: Program, pieces: dict[int, tuple[Floats, Floats]]) -> None:
        self.base, self.rows = program, [program.rows]
        self.lower, self.upper, self.integer = program.lower, program.upper, program.integer
        columns, self.counts = np.array(list(pieces)), np.zeros(len(program.cost), np.int64)
        self.counts[columns] = [len(ends[0]) for ends in pieces.values()]
        self.starts, self.ends = offsets(self.counts), np.hstack(list(pieces.values()))
        owners, places = spans(0, self.counts[columns])
        rows, first = np.arange(len(owners)), places == 0
        self.selectors = self._new(np.zeros(len(rows)), np.ones(len(rows)), False)
        beyond = self._new(1.0 * first, np.ones(len(rows)), True)
        following = np.where(np.roll(first, -1), -1, beyond + 1)
        entries = [(rows, self.selectors, 1.0), (rows, beyond, -1.0), (rows, following, 1.0)]
        self.add(entries, np.zeros(len(rows)), 0.0)
        rows = np.arange(len(columns))
        for sign, ends in zip(SIGNS, self.ends, strict=True):
            self.add([(rows, columns, sign), (owners, self.selectors, -sign * ends)], 0.0 * rows)

    def add(self, entries: Entries, lower: Floats, upper: float = np.inf) -> None:
        self.rows.append(Rows.of(entries, lower, upper))

    def copies(self, x: Ints, y: Ints) -> tuple[Ints, Ints, Ints]:
        """Copy each y for the pieces of its x. Return each copy's pair, piece and column."""
        pairs, inverse = np.unique(x * len(self.counts) + y, return_inverse=True)
        own_x, own_y = np.divmod(pairs, len(self.counts))
        owners, own = spans(self.starts[own_x], self.counts[own_x])
        bounds = np.array([self.lower, self.upper])[:, own_y[owners]]
        ends = np.where((own_x == own_y)[owners], self.ends[:, own], bounds)
        copies = self._new(ends[0].clip(max=0), ends[1].clip(min=0), False)
        rows = np.arange(len(copies))
        for sign, end in zip(SIGNS, ends, strict=True):
            self.add([(rows, copies, sign), (rows, self.selectors[own], -sign * end)], 0.0 * rows)
        self.add([(np.arange(len(pairs)), own_y, -1.0), (owners, copies, 1.0)], 0.0 * pairs, 0.0)
        owners, which = spans(offsets(self.counts[own_x])[inverse], self.counts[x])
        return owners, own[which], copies[which]

    def add_products(self, results: Ints, x: Ints, y: Ints, sides: Ints) -> None:
        """Add sign·Σⱼ sⱼ(x - Xⱼ)(y - Y) ≥ 0 for both corners (Xⱼ, Y) of each side."""
        (owners, own, copies), rows, signs = self.copies(x, y), np.arange(len(x)), SIGNS[sides]
        for corner in (0, 1):
            at_x = signs[owners] * self.ends[corner, own]
            at_y = np.array([self.lower, self.upper])[(corner + sides) % 2, y]
            entries = [(rows, results, signs), (rows, x, -signs * at_y), (owners, copies, -at_x)]
            self.add([*entries, (owners, self.selectors[own], at_x * at_y[owners])], 0.0 * rows)

    def program(self) -> Program:
        cost = np.pad(self.base.cost, (0, len(self.lower) - len(self.base.cost)))
        rows = Rows.stack(*self.rows)
        return Program(cost, self.base.offset, rows, self.lower, self.upper, self.integer)

    def _new(self, lower: Floats, upper: Floats, integer: bool) -> Ints:
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self.integer = np.append(self.integer, np.full(len(lower), integer))
        return np.arange(len(self.lower) - len(lower), len(self.lower))
