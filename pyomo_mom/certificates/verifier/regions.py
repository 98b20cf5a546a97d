"""What is known at a node: a range for each symbol, the rows, and the goal."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from functools import cached_property

from flint import fmpq

from pyomo_mom.certificates.verifier.document import (
    Application,
    Cutoff,
    End,
    Lemma,
    Model,
    Narrowing,
    Poly,
    Range,
    Row,
    Source,
    Variable,
)
from pyomo_mom.certificates.verifier.functions import GraphEnclosure
from pyomo_mom.certificates.verifier.intervals import EMPTY, Enclosure, is_empty, meet
from pyomo_mom.certificates.verifier.limits import Budget, InvalidProof, limited, paced
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO, plain_expander


@dataclass(frozen=True)
class Goal:
    """The claim that body ≥ bound, or with no bound that there is no point.

    Where `step` is not zero, the body takes only the values offset + k·step for whole k.
    """

    body: Poly
    bound: End
    offset: fmpq = ZERO
    step: fmpq = ZERO

    @staticmethod
    def of(model: Model, body: Poly, bound: End, budget: Budget) -> Goal:
        whole = [
            v.integer or (v.values and all(a.q == 1 for a in v.values)) for v in model.variables
        ]
        if any(s < len(whole) and not whole[s] for monomial in body for s in monomial):
            return Goal(body, bound)
        expanded, step = plain_expander(model, budget)(body) if any(whole) else {}, ZERO
        for monomial, c in paced(expanded.items()):
            if not all(whole[i] for i in monomial):
                return Goal(body, bound)
            if monomial:
                step = limited(fmpq((step.p * c.q).gcd(c.p * step.q), step.q * c.q))
        return Goal(body, bound, expanded.get((), ZERO), step)

    def rounded(self, value: fmpq) -> fmpq:
        """Round a lower bound up to the next value that the body can take."""
        if not self.step:
            return value
        return self.offset + self.step * ((value - self.offset) / self.step).ceil()

    def is_met(self, value: End) -> bool:
        """Test whether a lower bound on the body proves the goal."""
        return value is not None and self.bound is not None and self.rounded(value) >= self.bound


@dataclass(frozen=True)
class Region:
    """The points that meet the rows and the functions, and have each symbol within its range."""

    model: Model
    rows: list[Row]
    ranges: list[Range]
    goal: Goal

    @staticmethod
    def whole(model: Model, goal: Goal) -> Region:
        region = Region(model, model.rows, [], goal)
        for i, variable in enumerate(model.variables):
            region.ranges.append(region.moved_in(i, variable.lower, variable.upper))
        region.ranges.extend([(None, None)] * len(model.brackets))
        return region

    def copy(self) -> Region:
        return replace(self, ranges=self.ranges.copy())

    def assuming(self, step: Lemma | Cutoff) -> Region:
        """Add the step's row to a copy. A lemma's own proof is checked elsewhere."""
        if isinstance(step, Lemma):
            row = Row(f"lemma {len(self.rows)}", step.body, step.bound, None)
        elif self.goal.bound is not None and step.value >= self.goal.bound:
            row = Row("the cutoff", self.goal.body, None, step.value)
        else:
            raise InvalidProof("the cutoff leaves out points that are better than is claimed")
        return replace(self.copy(), rows=[*self.rows, row])

    @cached_property
    def n(self) -> int:
        return len(self.model.variables)

    def is_discrete(self, s: int) -> bool:
        return s < self.n and (
            self.model.variables[s].integer or bool(self.model.variables[s].values)
        )

    def name(self, s: int) -> str:
        return repr(self.model.variables[s].name) if s < self.n else f"bracket {s - self.n}"

    def moved_in(self, s: int, low: End, high: End, strictly: bool = False) -> Range:
        """Round ends inward to values of a discrete variable. They cross if there is none."""
        return (
            _moved_in(self.model.variables[s], low, high, strictly) if s < self.n else (low, high)
        )

    def cut(self, s: int, low: End, high: End) -> None:
        self.ranges[s] = self.moved_in(s, *meet(self.ranges[s], (low, high)))

    def values(self, i: int, most: int) -> list[fmpq] | None:
        """List the values that are left to a variable, if there are at most `most`."""
        (low, high), variable = self.ranges[i], self.model.variables[i]
        if low is None or high is None:
            return None
        if low >= high:
            return [low] if low == high else []
        if listed := variable.values:
            first, last = bisect_left(listed, low), bisect_right(listed, high)
            return list(listed[first:last]) if last - first <= most else None
        if variable.integer and high - low < most:
            return [limited(low + k) for k in paced(range(int((high - low).floor()) + 1))]
        return None

    def row(self, source: Source) -> Row:
        if source[0] == "goal":
            return Row("the goal", self.goal.body, None, self.goal.bound)
        if source[0] == "bracket":
            body = {**self.model.brackets[source[1]], (self.n + source[1],): -ONE}
            return Row(f"bracket {source[1]}", body, ZERO, ZERO)
        if source[1] >= len(self.rows):
            raise InvalidProof(f"there is no row {source[1]}")
        return self.rows[source[1]]

    def function(self, k: int) -> Application:
        if k >= len(self.model.functions):
            raise InvalidProof(f"there is no function {k}")
        return self.model.functions[k]

    def title(self, source: Source) -> str:
        if source[0] == "function":
            return f"function {source[1]} ({self.function(source[1]).function})"
        return repr(self.row(source).name)

    def enclose(self, source: Source) -> Enclosure | GraphEnclosure:
        if source[0] == "function":
            return GraphEnclosure(self.function(source[1]), self.ranges.__getitem__)
        return Enclosure(self.row(source).body, self.ranges.__getitem__)

    def fails(self, source: Source, values: Range) -> bool:
        """Test whether a body within `values` breaks its row, or for the goal meets it."""
        if source[0] == "goal":
            return self.goal.is_met(values[0])
        sides = sides_of(self.row(source)) if source[0] == "row" else (ZERO, ZERO)
        return is_empty(meet(values, sides)) or is_empty(sides)

    def excludes(
        self, source: Source, enclosure: Enclosure | GraphEnclosure, s: int, beyond: Range
    ) -> bool:
        """Test whether the source fails wherever symbol s is in the open half-line `beyond`."""
        low, high = self.ranges[s]
        if beyond[1] is not None and low is not None and low >= beyond[1]:
            return True
        if beyond[0] is not None and high is not None and high <= beyond[0]:
            return True
        part = meet(self.moved_in(s, *beyond, strictly=True), (low, high))
        return is_empty(part) or self.fails(source, enclosure.given(s, part))

    def narrow(self, step: Narrowing, budget: Budget) -> None:
        """Check every new end against the ranges as they were before the step, and take them."""
        enclosure = self.enclose(step.source)
        for s, low, high in step.ranges:
            budget.spend()
            for end, beyond in ((low, (None, low)), (high, (high, None))):
                if end is not None and not self.excludes(step.source, enclosure, s, beyond):
                    raise InvalidProof(
                        f"{self.title(step.source)} does not imply the new range of {self.name(s)}"
                    )
        for s, low, high in step.ranges:
            self.cut(s, low, high)


def declared_range(variable: Variable) -> Range:
    """Move a variable's bounds in to values that it has. They cross if there is none."""
    return _moved_in(variable, variable.lower, variable.upper, False)


def _moved_in(variable: Variable, low: End, high: End, strictly: bool) -> Range:
    if values := variable.values:
        left, right = (bisect_right, bisect_left) if strictly else (bisect_left, bisect_right)
        first = 0 if low is None else left(values, low)
        last = len(values) if high is None else right(values, high)
        return (values[first], values[last - 1]) if first < last else EMPTY
    if variable.integer and low is not None:
        low = fmpq(low.floor() + 1 if strictly else low.ceil())
    if variable.integer and high is not None:
        high = fmpq(high.ceil() - 1 if strictly else high.floor())
    return low, high


def sides_of(row: Row) -> Range:
    return row.lower, row.upper
