"""A program in indeterminates, conditions and decisions of size one. Nothing is rounded.

Each condition gets variables of its own in one common numbering: its indeterminates, and then its
directions. So one linear functional L stands for a measure on each condition's set.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from flint import fmpq
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.applications.nonnegativity.coordinates import balance
from pyomo_mom.applications.sos.program import CONSTANT, Condition, Program, in_floats
from pyomo_mom.base.arrays import Bools, Floats, Ints, maxima, offsets
from pyomo_mom.base.clock import checkpoint
from pyomo_mom.certificates.builder.exact import nearest, rational
from pyomo_mom.certificates.verifier.document import Fact, Model, Poly, Row, Variable
from pyomo_mom.certificates.verifier.limits import Budget
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO, Expander, degree, shifted, times
from pyomo_mom.presolve.scaling import WIDE, Frame

MOST_LINEAR = 8
"""Up to this many linear inequalities of one set, their products in pairs get multipliers too."""

ROW_WEIGHT = 0.03
"""The say of a plain row in the decisions' units. A bound may be far looser than the solution."""

FRAME_BITS = 6
"""Of a centre and a radius. Short numbers keep the exact arithmetic quick."""


class Generator(NamedTuple):
    """`polynomial` is `factor` times the product of some `facts` about the set of a condition."""

    condition: int
    facts: tuple[Fact, ...]
    factor: fmpq
    polynomial: Poly


@dataclass(frozen=True, eq=False)
class ScaledProgram:
    """The program in the variables u of the `frame`, and in the decisions divided by their `units`.

    Condition k has the variables from `starts[k]` on, and the `parts[k]`. On its set the
    `generators` are nonnegative, and the `equalities` zero. Generator k is the 1 of condition k.
    """

    program: Program
    starts: Ints
    frame: Frame
    units: Floats
    parts: list[dict[int, Poly]]
    generators: list[Generator]
    equalities: list[Generator]
    zoom: bool

    @cached_property
    def owners(self) -> Ints:
        """Give each variable the number of its condition."""
        return np.arange(len(self.parts)).repeat(np.diff(self.starts))

    @cached_property
    def sizes(self) -> Ints:
        return np.array([own.size for own in self.program.conditions], np.int64)

    @cached_property
    def is_direction(self) -> Bools:
        return np.arange(self.starts[-1]) >= (self.starts[1:] - self.sizes)[self.owners]

    @cached_property
    def objective(self) -> tuple[Floats, float, float]:
        """Write the cost as scale·(c·d) + offset in the scaled decisions: c, scale and offset."""
        cost = np.zeros(self.program.n + 1)
        cost[list(self.program.cost)] = list(map(nearest, self.program.cost.values()))
        scale = float(np.abs(cost[:CONSTANT] * self.units).max(initial=0.0)) or 1.0
        return cost[:CONSTANT] * self.units / scale, scale, float(cost[CONSTANT])

    def frame_of(self, k: int) -> Frame:
        """Return the frame of one condition's indeterminates."""
        own = slice(self.starts[k], self.starts[k] + self.program.conditions[k].n)
        return Frame(self.frame.centre[own], self.frame.radius[own])

    def set_of(self, k: int, zeros: Sequence[Poly] = ()) -> Statement:
        """State a condition's set in its frame, with more polynomials that are to be zero.

        The rows are moved there exactly, so a set far from the origin keeps its digits.
        """
        own, frame = self.program.conditions[k], self.frame_of(k)
        expand = _expander(frame.centre, frame.radius, 0, own.n)
        rows = []
        for row in own.rows + [Row("", zero, ZERO, ZERO) for zero in zeros]:
            body = dict(expand(row.body))
            constant = body.pop((), ZERO)
            sides = (None if side is None else side - constant for side in (row.lower, row.upper))
            rows.append(Row(row.name, body, *sides))
        bounds = own.statement.domains
        domains = Domains.box(frame.coordinates(bounds.lower), frame.coordinates(bounds.upper))
        return replace(replace(own, rows=rows).statement, domains=domains)


def scale(program: Program, zoom: bool = False) -> ScaledProgram:
    """Map each set's box onto [-1, 1], and equilibrate the conditions against the decisions.

    With `zoom`, a range about zero that is far wider than the coefficients suggest is not used.
    """
    conditions = program.conditions
    starts = offsets(np.array([own.n + own.size for own in conditions], np.int64))
    centre, radius = np.zeros(starts[-1]), np.ones(starts[-1])
    generators = [Generator(k, (), ONE, {(): ONE}) for k in range(len(conditions))]
    parts: list[dict[int, Poly]] = []
    equalities: list[Generator] = []
    for k, (own, start) in enumerate(zip(conditions, starts.tolist(), strict=False)):
        checkpoint()
        if own.n:
            centre[start : start + own.n], radius[start : start + own.n] = _frame(own, zoom)
        expand = _expander(centre, radius, start, own.n + own.size)
        parts.append({j: expand(part) for j, part in own.parts.items()})
        for found, known in zip((generators, equalities), _facts(own), strict=True):
            for facts, polynomial in known.items():
                if degree(framed := expand(polynomial)):
                    factor = rational(1 / _power_of_two(nearest(max(map(abs, framed.values())))))
                    found.append(Generator(k, facts, factor, _times(framed, factor)))
    weights, units = _equilibrate(parts, conditions, int(starts[-1]), program.n)
    exact = list(map(rational, weights))
    for table in parts:
        checkpoint()
        for j, part in table.items():
            unit = ONE if j == CONSTANT else rational(float(units[j]))
            table[j] = {m: c * unit * exact[m[-1]] * exact[m[-2]] for m, c in part.items()}
    frame = Frame(centre, radius * weights)
    return ScaledProgram(program, starts, frame, units, parts, generators, equalities, zoom)


def _times(polynomial: Poly, factor: fmpq) -> Poly:
    return {m: c * factor for m, c in polynomial.items()}


def _power_of_two(size: float) -> float:
    return float(2.0 ** np.round(np.log2(size)))


def _expander(centre: Floats, radius: Floats, start: int, count: int) -> Expander:
    def image(i: int) -> Poly:
        shift: Poly = {(): rational(centre[start + i])} if centre[start + i] else {}
        return {(start + i,): rational(radius[start + i]), **shift}

    return Expander(Model([Variable("", None, None)] * count, [], {}, False, []), image, Budget())


def _frame(condition: Condition, zoom: bool) -> tuple[Floats, Floats]:
    """Choose centres and radii. A forced zero at the origin stays there, where `faces` finds it."""
    box = condition.box
    boxed, centre = box.bounded & ~box.fixed, np.clip(0.0, box.lower, box.upper)
    radius: Floats = np.ones(condition.n)
    if zoom or not box.bounded.all():
        sides = [
            row.body | {(): side} for row in condition.rows if (side := row.lower or row.upper)
        ]
        forms = [{m[:-2]: c for m, c in part.items()} for part in condition.parts.values()]
        data = in_floats([p for p in forms + sides if len(p) > 1])
        data = data.scaled(1 / maxima(data.owners, np.abs(data.coefficients), len(data)))
        radius = balance(data, condition.n)
        boxed &= ~(zoom & (box.upper - box.lower > 2 * WIDE * np.maximum(radius, np.abs(centre))))
    if not condition.vanishes_at_origin:
        centre = np.where(boxed, (box.lower + box.upper) / 2, centre)
    radius = np.where(boxed, np.maximum(box.upper - centre, centre - box.lower), radius)
    step = 2.0 ** (np.floor(np.log2(radius)) - FRAME_BITS)
    return np.where(boxed, np.round(centre / step) * step, centre), np.round(radius / step) * step


def _facts(own: Condition) -> tuple[dict[tuple[Fact, ...], Poly], dict[tuple[Fact, ...], Poly]]:
    """List the set's inequalities with some of their products, and its equalities."""
    singles: dict[Fact, Poly] = {}
    equalities: dict[tuple[Fact, ...], Poly] = {}
    for k, row in enumerate(own.rows):
        if row.lower is not None and row.lower == row.upper:
            equalities[("lower", k),] = shifted(row.body, row.lower)
            continue
        for kind, side, sign in (("lower", row.lower, ONE), ("upper", row.upper, -ONE)):
            if side is not None:
                singles[kind, k] = shifted(row.body, side, sign)
    ranges = []
    for i, x in enumerate(own.variables):
        for kind, side, sign in (("above", x.lower, ONE), ("below", x.upper, -ONE)):
            if side is not None:
                singles[kind, i, side] = shifted({(i,): ONE}, side, sign)
        if x.lower is not None and x.upper is not None:
            ranges.append((("above", i, x.lower), ("below", i, x.upper)))
    # A range is one quadratic, which implies its two ends and keeps the symmetry of signs.
    ranged = {fact for pair in ranges for fact in pair}
    linear = [fact for fact, g in singles.items() if degree(g) == 1]
    few = len(linear) <= MOST_LINEAR and not ranged.issuperset(linear)
    pairs = [*ranges, *(combinations(linear, 2) if few else ())]
    products: dict[tuple[Fact, ...], Poly] = {
        (fact,): g for fact, g in singles.items() if fact not in ranged
    }
    products |= {pair: times(singles[pair[0]], singles[pair[1]], Budget()) for pair in pairs}
    return ({} if own.equality else products), equalities


def _equilibrate(
    parts: list[dict[int, Poly]], conditions: list[Condition], n: int, count: int
) -> tuple[Floats, Floats]:
    """Choose powers of two for the directions and the decisions, by Curtis and Reid's method.

    The largest coefficient of each decision in each entry is brought near 1, by least squares on
    the logarithms. Then each condition is divided by its largest.
    """
    largest: dict[tuple[int, int, int, int], float] = {}
    for k, table in enumerate(parts):
        checkpoint()
        for j, part in table.items():
            for m, c in part.items():
                key = m[-2], m[-1], j, k
                largest[key] = max(largest.get(key, 0.0), abs(nearest(c)))
    if not largest:
        return np.ones(n), np.ones(count)
    first, second, decisions, owners = np.array(list(largest)).T
    logs = np.log2(list(largest.values()))
    say = np.array([1.0 if own.n or own.size > 1 else ROW_WEIGHT for own in conditions])[owners]
    rows, columns = np.tile(np.arange(len(logs)), 3), np.concatenate([first, second, n + decisions])
    values = np.concatenate([say, say, say * (decisions != CONSTANT)])
    matrix = sparse.csr_array((values, (rows, columns)), (len(logs), n + count))
    fitted = lsqr(matrix, -say * logs, atol=1e-8, btol=1e-8)[0]
    fitted[n:] = np.round(fitted[n:])
    peaks = maxima(owners, logs + matrix @ fitted / say, len(parts), -np.inf)
    excess = np.zeros(n)
    excess[first] = excess[second] = peaks[owners] / 2
    return 2.0 ** np.round(fitted[:n] - excess), 2.0 ** fitted[n:]
