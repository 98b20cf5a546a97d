"""The rules of a pyomo.dae model, called at an instant that stands for all those in between.

An undiscretized model holds its components only at a few times, mostly the first and the last.
What holds in between is known only to their rules.
"""

import math
import operator
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from pyomo.common.errors import PyomoException, TemplateExpressionError
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import Constraint, Expression, Param, Var, value
from pyomo.core.expr.compare import compare_expressions
from pyomo.core.expr.template_expr import IndexTemplate
from pyomo.dae import DerivativeVar

from pyomo_mom.base.clock import checkpoint
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.control.rule_sampling import RuleSampler
from pyomo_mom.modeling.measures.piecewise import SignCondition, ascending, sign_conditions
from pyomo_mom.modeling.reading.expressions import describe

_switches: ContextVar[list[str]] = ContextVar("switches")
"""How the rule that is being called has branched on the time. An exception could be swallowed."""


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def method(self: "Instant", other: Any) -> Any:
        is_param = getattr(other, "is_parameter_type", bool)()
        if not (other.__class__ in native_numeric_types or is_param):
            return getattr(IndexTemplate, f"__{compare.__name__}__")(self, other)
        first, last, time = self._set.first(), self._set.last(), value(other)
        if first < time < last or last < time < self.horizon:
            _switches.get([]).append(f"it changes at the time {time:g}")
        return compare((first + last) / 2, time)

    return method


class Instant(IndexTemplate):
    """Any time strictly between the ends of a ContinuousSet. It can be compared with those.

    `horizon` is the latest time for which the last one may stand.
    """

    __slots__ = ("horizon",)

    def __init__(self, time: Any, horizon: float = -math.inf) -> None:
        if time.__class__ in native_numeric_types:  # So a Pyomo range tries a candidate's class.
            _switches.get([]).append("it asks whether the time is in a set")
        super().__init__(time)
        self.horizon = horizon

    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)


class Rules:
    """The caller of a model's rules at a symbolic time.

    A component's index is split into the time and the `rest`, a tuple of the other indices.
    """

    def __init__(self, model: Any, time: Any, horizon: float) -> None:
        self.time, self.now = time, Instant(time, horizon)
        timed = []
        for component in model.component_objects((Var, DerivativeVar, Param, Expression)):
            with suppress(ModelError):  # It is raised again if the component is used.
                if (place := self.place(component)) is not None:
                    timed.append((component, place))
        self.sampler = RuleSampler(self.now, time, timed)

    def place(self, component: Any) -> int | None:
        """Find the position of the time among a component's indices, or None."""
        sets = list(component.index_set().subsets()) if component.is_indexed() else []
        found = [k for k, own in enumerate(sets) if own is self.time]
        if not found:
            return None
        sizes = [own.dimen for own in sets[: found[0]]]
        if len(found) > 1 or component.is_reference() or not all(isinstance(s, int) for s in sizes):
            raise ModelError(
                f"{describe(component)} is indexed in a way that cannot be read. Use no Reference, "
                f"and index it once by '{self.time.name}' and by sets of a fixed dimension."
            )
        return sum(sizes)

    def split(self, component: Any, index: Any) -> tuple[Any, tuple[Any, ...]]:
        """Split an index into the time and the rest."""
        at, index = self.place(component), index if isinstance(index, tuple) else (index,)
        assert at is not None
        return index[at], index[:at] + index[at + 1 :]

    def index(self, component: Any, rest: tuple[Any, ...], time: Any) -> Any:
        """Join a time and the rest into an index."""
        at = self.place(component)
        return (*rest[:at], time, *rest[at:]) if rest else time

    def rests(self, component: Any) -> list[tuple[Any, ...]]:
        """List the distinct values of a component's indices other than the time."""
        return list(dict.fromkeys(self.split(component, i)[1] for i in component.index_set()))

    def members(self, component: Any, rest: tuple[Any, ...]) -> list[Any]:
        """List the members that the model holds for these other indices, in the order of time."""
        indices = (self.index(component, rest, time) for time in self.time)
        return [component[index] for index in indices if index in component]

    def rows(self, constraint: Any, rest: tuple[Any, ...]) -> list[SignCondition]:
        """Call a path constraint's rule at the symbolic time, and return its sign conditions."""
        relation = self._call(constraint, constraint.rule, rest)
        self._check_members(constraint, rest, relation is Constraint.Skip)
        if relation is Constraint.Skip:
            return []
        if not isinstance(relation, tuple):
            return sign_conditions(relation)
        if len(relation) == 2:
            return [SignCondition(relation[0] - relation[1], equality=True)]
        return ascending(*relation)

    def _check_members(self, constraint: Any, rest: tuple[Any, ...], skipped: bool) -> None:
        """Refuse members that the rule does not give: one in between, or all of them.

        They were edited, or the rule reads something that has changed, such as a loop's variable.
        """
        members, strays = self.members(constraint, rest), []
        for member in members:
            rebuilt = Constraint()
            rebuilt.construct()
            with self._calling(constraint):
                relation = constraint.rule(constraint.parent_block(), member.index())
                if relation is not Constraint.Skip:
                    rebuilt.set_value(relation)
            if not (len(rebuilt) and _same(rebuilt.expr, member.expr)):
                strays.append(member)
        ends, everywhere = (self.time.first(), self.time.last()), len(strays) == len(members)
        for member in strays:
            inner = self.split(constraint, member.index())[0] not in ends
            if member.active and (inner or (everywhere and not skipped)):
                raise self._unreadable(constraint, f"'{member.name}' is not what its rule gives")

    def expression(self, component: Any, rest: tuple[Any, ...]) -> Any:
        """Call the rule of an Expression or a Param, and check that its members agree with it."""
        found = self._call(component, rule := compat.declared_rule(component), rest)
        if not isinstance(component, Param):
            members = self.members(component, rest)
            with self._calling(component):
                rebuilt = [rule(component.parent_block(), e.index()) for e in members]
            if members and not any(map(_same, rebuilt, (e.expr for e in members))):
                raise self._unreadable(component, "its members are not what its rule gives")
            return found
        for time in self.time:
            known = compat.stored_members(component).get(self.index(component, rest, time))
            self.now.set_value(time)
            try:
                same = known is None or math.isclose(value(known), value(found))
            finally:
                self.now.set_value()
            if not same:
                raise self._unreadable(component, f"its value at {time:g} is not that of its rule")
        return found

    def bounds(self, variable: Any, rest: tuple[Any, ...]) -> tuple[Any, Any, Any]:
        """Return a variable's lower bound, upper bound and domain at the symbolic time."""
        given, domain = compat.variable_rules(variable)
        lower, upper = (None, None) if given is None else self._call(variable, given, rest)
        return lower, upper, self._call(variable, domain, rest, variable)

    def integrand(self, integral: Any) -> Any:
        """Call the user's rule of an Integral at the symbolic time."""
        component, index = integral.parent_component(), integral.index()
        rest = () if index is None else index if isinstance(index, tuple) else (index,)
        with self._calling(component):
            rule, at = compat.integrand_rule(component), component.loc
        block = component.parent_block()
        return self._sampled(component, lambda time: rule(block, *rest[:at], time, *rest[at:]))

    def _call(self, component: Any, rule: Any, rest: tuple[Any, ...], *more: Any) -> Any:
        if rule is None or rule.contains_indices():
            raise self._unreadable(component, "it has no rule")
        block = component.parent_block()
        return self._sampled(
            component, lambda time: rule(block, self.index(component, rest, time), *more)
        )

    def _sampled(self, component: Any, call: Callable[[Any], Any]) -> Any:
        """Call a rule at the symbolic time, and raise if it differs at sampled numeric times."""
        checkpoint()
        with self._calling(component), _watching_exceptions():
            result = call(self.now)
        if (time := self.sampler.disagreement(call, result)) is not None:
            reason = f"its rule takes another branch when the time is a number, such as {time:.3g}"
            raise self._unreadable(component, reason)
        return result

    @contextmanager
    def _calling(self, component: Any) -> Iterator[None]:
        """Turn a rule's exception, or its branching on the time, into a `ModelError`."""
        token = _switches.set(switches := list[str]())
        try:
            yield
        except Exception as error:
            reason = switches[0] if switches else "its rule needs the time as a number"
            raise self._unreadable(component, reason) from error
        finally:
            _switches.reset(token)
        if switches:
            raise self._unreadable(component, switches[0])

    def _unreadable(self, component: Any, reason: str) -> ModelError:
        return ModelError(
            f"{describe(component)} cannot be read for all of '{self.time.name}': {reason}. Give "
            "it one polynomial rule for all times between the first and the last."
        )


@contextmanager
def _watching_exceptions() -> Iterator[None]:
    """Record each failure to take the time for a number, even if the rule catches it.

    Pyomo refuses `float(2 * t)` without asking `t`, so only a trace function sees them all.
    """

    def trace(frame: Any, event: str, argument: Any) -> Any:
        refusals = TypeError, PyomoException, TemplateExpressionError
        if event == "exception" and issubclass(argument[0], refusals):
            _switches.get().append("its rule needs the time as a number")
        library = frame.f_globals.get("__name__", "").partition(".")[0]
        return None if library in ("pyomo", "pyomo_mom") else trace

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(earlier)


def _same(one: Any, other: Any) -> bool:
    return bool(compare_expressions(one, other, include_named_exprs=False))
