"""Pyomo expressions as functions on arrays. The values in the model are never touched."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pyomo_expr
from pyomo.core import value

from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.errors import MomError
from pyomo_mom.modeling import compat
from pyomo_mom.pickling.state import PlainState


@dataclass(frozen=True, eq=False)
class ExpressionFunction(PlainState):
    """The Pyomo expression `expr`. Call it with a number or an array for each of `variables`."""

    variables: list[Any]
    expr: Any
    _values: Callable[[Floats], Floats] | None = None  # A better way, from points as rows.

    def __call__(self, *values: Any) -> Any:
        if len(values) != len(self.variables):
            names = ", ".join(variable.name for variable in self.variables)
            raise MomError(f"This function takes one argument for each of {names}.")
        columns = np.broadcast_arrays(*(np.asarray(given, float) for given in values))
        shape = columns[0].shape if columns else ()
        if self._values is None:
            found = np.broadcast_to(evaluate(self.expr, self.variables, columns), shape)
        else:
            found = self._values(np.column_stack([c.ravel() for c in columns])).reshape(shape)
        return np.array(found, float) if shape else float(found)

    def __repr__(self) -> str:
        return str(self.expr)


def evaluate(
    expression: Any,
    variables: list[Any],
    columns: Sequence[Floats],
    chosen: Mapping[int, Any] | None = None,
) -> Floats:
    """Evaluate an expression on arrays of its variables' values, with NaN where it is undefined.

    `chosen` maps the `id` of a node to the expression that replaces it.
    """
    known = dict(zip(map(id, variables), columns, strict=True))

    def before(_: Any, child: Any, __: int) -> tuple[bool, Any]:
        if child.__class__ in native_types:
            return False, child
        if id(child) in known:
            return False, known[id(child)]
        if chosen and id(child) in chosen:
            return False, evaluate(chosen[id(child)], variables, columns, chosen)
        return (True, None) if child.is_expression_type() else (False, value(child))

    walker = pyomo_expr.StreamBasedExpressionVisitor(
        initializeWalker=lambda root: before(None, root, 0), beforeChild=before, exitNode=_apply
    )
    with np.errstate(all="ignore"):
        return np.asarray(walker.walk_expression(expression), float)


def _apply(node: Any, values: list[Any]) -> Any:
    if isinstance(node, pyomo_expr.SumExpression | pyomo_expr.ProductExpression):
        return compat.apply_operation(node, values)
    if isinstance(node, pyomo_expr.PowExpression):
        return np.float_power(*values)

    def one(*numbers: float) -> float:
        try:
            return float(compat.apply_operation(node, list(numbers)))
        except (ArithmeticError, ValueError):
            return math.nan

    return np.vectorize(one, otypes=[float])(*values)
