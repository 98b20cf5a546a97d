"""The variables of a pyomo.dae model, as symbols for the path, the start and the end."""

from dataclasses import dataclass
from typing import Any

from pyomo.core import ScalarVar, Var
from pyomo.core.expr.template_expr import GetItemExpression
from pyomo.dae import DerivativeVar, Integral

from pyomo_mom.applications.control.liouville import END, PATH, START
from pyomo_mom.applications.control.systems import STATIC
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.control.rules import Rules
from pyomo_mom.modeling.measures.piecewise import SignCondition, ascending
from pyomo_mom.modeling.reading.expressions import ExpressionReader, describe

INTEGRAL = STATIC + 1


@dataclass(frozen=True)
class Quantity:
    """A derivative of some order of a function of time. `base` is the `id` of its Var."""

    base: int
    rest: tuple[Any, ...]
    order: int

    def of_order(self, order: int) -> "Quantity":
        return Quantity(self.base, self.rest, order)


class StandIn(ScalarVar):
    """A variable that belongs to no model. Its name may have an index, which is not quoted."""

    def getname(self, *args: Any, **keywords: Any) -> str:
        return str(self._name)


def stand_in(name: str, **keywords: Any) -> Any:
    variable = StandIn(name=name, **keywords)
    variable.construct()
    return variable


class DaeReader(ExpressionReader):
    """A reader that replaces the time, functions of time and Integrals by stand-in variables.

    `meanings` has the stage and the quantity of each variable that is not static, by its `id`.
    `bound_rows` gets the bounds that are not numbers, each with its Var.
    """

    def __init__(self, model: Any, rules: Rules) -> None:
        super().__init__()
        self.rules, time = rules, rules.time
        self.clocks = [stand_in(time.name, bounds=(time.first(), time.last())) for _ in range(3)]
        self.meanings: dict[int, tuple[int, Quantity | None]] = {
            id(clock): (stage, None) for stage, clock in enumerate(self.clocks)
        }
        self.paths: dict[Quantity, Any] = {}
        self.integrals: dict[int, tuple[Any, Any]] = {}
        self.bound_rows: list[tuple[Any, SignCondition]] = []
        self.components: dict[tuple[int, int], Any] = {}
        for component in model.component_objects((Var, DerivativeVar), active=True):
            if rules.place(component) is not None:
                self._quantity(component, ())

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:
        if child is self.rules.now:
            child = self.clocks[PATH]
        elif isinstance(child, GetItemExpression):
            return False, self.walk_expression(self._item(*child.args))
        elif getattr(child, "is_named_expression_type", bool)() and child.ctype is Integral:
            if id(child) not in self.integrals:
                self.integrals[id(child)] = child, stand_in(child.name)
                self.meanings[id(self.integrals[id(child)][1])] = INTEGRAL, None
            child = self.integrals[id(child)][1]
        return super().beforeChild(node, child, index)

    def _item(self, component: Any, *index: Any) -> Any:
        timed = hasattr(component, "index_set") and self.rules.place(component) is not None
        time, rest = self.rules.split(component, index) if timed else (None, ())
        if time is not self.rules.now or any(hasattr(i, "is_expression_type") for i in rest):
            raise ModelError(
                f"{self.name} looks up {component} at another time than its own, or with the time "
                "as another index. Use no delays, and only the time that the rule is given."
            )
        if isinstance(component, Var):
            return self.at(self._quantity(component, rest), PATH)
        return self.rules.expression(component, rest)

    def _quantity(self, component: Any, rest: tuple[Any, ...]) -> Quantity:
        base, order = component, 0
        while isinstance(base, DerivativeVar):
            base, order = base.get_state_var(), order + len(base.get_continuousset_list())
        self.components.setdefault((id(base), 0), base)
        self.components.setdefault((id(base), order), component)
        return Quantity(id(base), rest, order)

    def _variable(self, variable: Any) -> int:
        component, time = variable.parent_component(), self.rules.time
        if id(variable) not in self.meanings and self.rules.place(component) is not None:
            when, rest = self.rules.split(component, variable.index())
            if when not in (time.first(), time.last()):
                raise ModelError(
                    f"{self.name} has {describe(variable)}, at a time in between. Use only the "
                    "first and the last time, or a rule over all of them."
                )
            stage = START if when == time.first() else END
            self.meanings[id(variable)] = stage, self._quantity(component, rest)
        return super()._variable(variable)

    def register(self, variable: Any) -> int:
        """Return a variable's symbol, and give it one even if it is fixed."""
        return self._variable(variable)

    def at(self, quantity: Quantity, stage: int) -> Any:
        """Return the variable for a quantity at a stage: at an end the model's own, if any."""
        if stage == PATH and quantity in self.paths:
            return self.paths[quantity]
        component, rules = self.components.get((quantity.base, quantity.order)), self.rules
        if component is not None and stage != PATH:
            index = rules.index(
                component, quantity.rest, rules.time.at(1 if stage == START else -1)
            )
            if index in component:
                return component[index]
        named = self.components[quantity.base, 0] if component is None else component
        suffix = f"[{','.join(map(str, quantity.rest))}]" * bool(quantity.rest)
        variable = stand_in(named.name + "'" * (quantity.order * (component is None)) + suffix)
        self.meanings[id(variable)] = stage, quantity
        if stage == PATH:
            self.paths[quantity] = variable
            if component is not None:
                self._bound(variable, component, quantity.rest)
        return variable

    def _bound(self, variable: Any, component: Any, rest: tuple[Any, ...]) -> None:
        lower, upper, variable.domain = self.rules.bounds(component, rest)
        ends = [lower, upper]
        for k, end in enumerate(ends):
            if getattr(end, "is_expression_type", bool)() or end is self.rules.now:
                rows = ascending(variable, end) if k else ascending(end, variable)
                self.bound_rows += [(component, row) for row in rows]
                ends[k] = None
        variable.bounds = ends

    def members(self, quantity: Quantity) -> list[Any]:
        """List the model's own variables for a quantity, in the order of time."""
        component = self.components.get((quantity.base, quantity.order))
        return [] if component is None else self.rules.members(component, quantity.rest)
