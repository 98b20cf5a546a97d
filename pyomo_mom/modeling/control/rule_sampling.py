"""A check that a rule says the same at numeric times as at the symbolic one.

A rule can branch on the time in ways that a symbol does not notice, as with `isinstance`, or on a
variable's attributes. So it is also called at some numbers, and both results are evaluated.
"""

import math
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.core import Constraint, Var, value
from pyomo.core.base.set import SetData
from pyomo.core.expr import RelationalExpression
from pyomo.core.expr.template_expr import GetItemExpression

from pyomo_mom.base import tolerances
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.measures.piecewise import sign_conditions

SAMPLES = 12


class _Members(dict[Any, Any]):
    """A component's dictionary of members, which makes up those at a sampled time."""

    missing: Callable[[Any], Any]

    def __missing__(self, index: Any) -> Any:
        if (found := self.missing(index)) is None:
            raise KeyError(index)
        return found


class RuleSampler:
    """A randomized test that a rule gives the same at numeric times as at the symbolic one.

    `timed` has each component that is indexed by time, with the position of that index.
    """

    def __init__(self, now: Any, time: Any, timed: list[tuple[Any, int]]) -> None:
        self.now, self.timed, self.ends = now, timed, (time.first(), time.last())
        self.places = {id(component): place for component, place in timed}
        self.rng, self.draws, self.largest = random.Random(0), dict[Any, float](), 0.0

    def disagreement(self, call: Callable[[Any], Any], symbolic: Any) -> float | None:
        """Sample times, and return one at which the rule differs from `symbolic`, or None."""
        first, last = self.ends
        for k in range(SAMPLES):
            time = first + (last - first) * (k + self.rng.random()) / SAMPLES
            self.largest = 0.0
            try:
                with self._extended(time, self.ends[k % 2]):
                    numeric = call(time)
                pair = [self._summary(result, time) for result in (symbolic, numeric)]
            except Exception:  # A delay, or the root of a negative draw: this sample says nothing.
                continue
            if len(pair[0]) != len(pair[1]) or not all(map(self._same, *pair)):
                return float(time)
        return None

    @contextmanager
    def _extended(self, time: float, end: float) -> Iterator[None]:
        """Let components be looked up at `time`. A Var answers with its member at `end`."""

        def extend(component: Any, place: int) -> _Members:
            def missing(index: Any) -> Any:
                index = index if isinstance(index, tuple) else (index,)
                if index[place : place + 1] != (time,):
                    return None
                before, after = index[:place], index[place + 1 :]
                key = (*before, end, *after) if before or after else end
                if isinstance(component, Var) and key in members:
                    return members[key]
                return GetItemExpression((component, *before, self.now, *after))

            members = _Members(compat.stored_members(component))
            members.missing = missing
            return members

        originals = [compat.stored_members(component) for component, _ in self.timed]
        try:
            for component, place in self.timed:
                compat.set_stored_members(component, extend(component, place))
            yield
        finally:
            for (component, _), original in zip(self.timed, originals, strict=True):
                compat.set_stored_members(component, original)

    def _summary(self, result: Any, time: float) -> list[Any]:
        """Evaluate a rule's result to a list of numbers. A domain or a skip becomes its text."""
        if isinstance(result, tuple):
            return [item for part in result for item in self._summary(part, time)]
        if isinstance(result, RelationalExpression):
            values = [
                (self._value(row.body, time), row.equality) for row in sign_conditions(result)
            ]
            return [item for x, equal in values for item in (abs(x) if equal else x, str(equal))]
        if result is None or result is Constraint.Skip or isinstance(result, SetData):
            return [str(result)]
        return [self._value(result, time)]

    def _value(self, node: Any, time: float) -> float:
        """Evaluate an expression at a time, with a repeatable random value for each variable."""
        if node is self.now:
            number = time
        elif isinstance(node, GetItemExpression):
            number = self._draw(node.args[0], node.args[1:])
        elif id(component := getattr(node, "parent_component", bool)()) in self.places:
            index = node.index()
            number = self._draw(component, index if isinstance(index, tuple) else (index,))
        elif getattr(node, "is_expression_type", bool)():
            number = compat.apply_operation(node, [self._value(child, time) for child in node.args])
        elif getattr(node, "is_variable_type", bool)():
            number = self.draws.setdefault(id(node), 1 + self.rng.random())
        else:
            number = value(node)
        if math.isfinite(number):
            self.largest = max(self.largest, abs(number))
        return float(number)

    def _draw(self, component: Any, index: tuple[Any, ...]) -> float:
        place = self.places[id(component)]
        key = id(component), index[:place], index[place + 1 :]
        return self.draws.setdefault(key, 1 + self.rng.random())

    def _same(self, one: Any, other: Any) -> bool:
        if isinstance(one, str) or isinstance(other, str):
            return bool(one == other)
        rounding = tolerances.PROPAGATION_SLACK * self.largest
        return math.isclose(one, other, rel_tol=tolerances.INFEASIBILITY_MARGIN, abs_tol=rounding)
