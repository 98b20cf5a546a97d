"""A Pyomo model as a polynomial problem. Reading changes nothing in the model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Objective, maximize

from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.reading.declarations import declarations, is_var, read_side
from pyomo_mom.modeling.reading.expressions import ExpressionReader, describe
from pyomo_mom.modeling.reading.functions import FunctionReader
from pyomo_mom.modeling.reading.parsed import ParsedModel, assembled
from pyomo_mom.modeling.reading.screening import screen
from pyomo_mom.modeling.reading.snapshot import Snapshot


def read(model: Any, parameters: Sequence[Any] = (), any_function: bool = False) -> ParsedModel:
    """Screen and read the active part of a model. Without `any_function`, it must be algebraic."""
    screen(model)
    constraints = model.component_data_objects(Constraint, active=True)
    return read_parts(sole_objective(model), constraints, parameters, any_function)


def sole_objective(model: Any) -> Any:
    """The active objective, or None."""
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives[:5])
        raise ModelError(
            f"The model has several active objectives: {names}. Deactivate all but one."
        )
    return next(iter(objectives), None)


def read_parts(
    objective: Any, constraints: Any, parameters: Sequence[Any] = (), any_function: bool = False
) -> ParsedModel:
    """An objective, or None, and constraints, whether they are active or not.

    Each coefficient is within a few roundings of what was written. For that, a model with a sum
    that cancels is read a second time, in rationals.
    """
    reader = (FunctionReader if any_function else ExpressionReader)(parameters)
    sign = -1.0 if objective is not None and objective.sense == maximize else 1.0
    with PauseGC():
        cost = None if objective is None else objective.expr
        terms = [] if objective is None else reader.read(cost, objective, 0)
        outer, sides, rows = [[(factors, sign * c) for factors, c in terms]], [], []
        for owner, lower, body, upper in _rows(constraints, reader):
            low, lower = read_side(lower, -math.inf, owner, reader)
            high, upper = read_side(upper, math.inf, owner, reader)
            if low > -math.inf or high < math.inf:
                outer.append(reader.read(body, owner, len(outer)))
                sides.append((low, high))
                rows.append((owner, lower, body, upper))
        domains, declared = declarations(list(reader.variables.values()), reader)
        owners = [row[0] for row in rows]
        reading = assembled(reader, objective, sign, owners, outer, sides, domains)
    snapshot = Snapshot(cost, rows, declared, list(reader.held.values()))
    reading = replace(reading, parameters=parameters, snapshot=snapshot, any_function=any_function)
    if reader.cancelled:
        from pyomo_mom.modeling.reading.exact_reading import rounded_once  # It loads FLINT.

        return rounded_once(reading)
    return reading


def sides_of(constraint: Any) -> tuple[float, Any, float]:
    lower, body, upper = _bounded(constraint)
    return (
        read_side(lower, -math.inf, constraint)[0],
        body,
        read_side(upper, math.inf, constraint)[0],
    )


def _bounded(constraint: Any) -> Any:
    try:
        if hasattr(constraint, "template_expr"):
            _ = constraint.expr  # Pyomo builds a templated row when it is first asked for.
        return constraint.to_bounded_expression()
    except ValueError as error:
        raise ModelError(f"{describe(constraint)} cannot be read. {error}") from error


def _rows(constraints: Any, reader: ExpressionReader) -> Iterator[tuple[Any, Any, Any, Any]]:
    """Owners and bodies between their sides. A side with a parameter moves into a body."""
    for constraint in constraints:
        lower, body, upper = _bounded(constraint)
        yield from _varying_rows(constraint, lower, body, upper, reader)
        yield constraint, lower, body, upper
    for variable in list(reader.variables.values()):
        if is_var(variable):
            lower, upper = compat.declared_bounds(variable)
            yield from _varying_rows(variable, lower, variable, upper, reader)


def _varying_rows(
    owner: Any, lower: Any, body: Any, upper: Any, reader: ExpressionReader
) -> Iterator[tuple[Any, float, Any, float]]:
    if reader.varies(lower):
        yield owner, 0.0, body - lower, 0.0 if upper is lower else math.inf
    if reader.varies(upper) and upper is not lower:
        yield owner, -math.inf, body - upper, 0.0
