"""A Pyomo model as a polynomial problem. Reading changes nothing in the model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Objective, SOSConstraint, maximize
from pyomo.core.kernel.block import IBlock

from pyomo_mom.algebra.side_conditions import SideConditions
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.reading.declarations import declarations, is_var, read_side
from pyomo_mom.modeling.reading.expressions import ExpressionReader, describe
from pyomo_mom.modeling.reading.parsed import ParsedModel, assembled
from pyomo_mom.modeling.reading.rewriting import cones, matrices, ordered_sets
from pyomo_mom.modeling.reading.rewriting.helpers import Row
from pyomo_mom.modeling.reading.rewriting.matrices import FactoredMatrix
from pyomo_mom.modeling.reading.rewriting.open_domains import open_ends
from pyomo_mom.modeling.reading.rewriting.ordered_sets import OrderedSet, is_ordered_set
from pyomo_mom.modeling.reading.rewriting.products import ProductReader
from pyomo_mom.modeling.reading.screening import screen, screen_kernel
from pyomo_mom.modeling.reading.snapshot import Snapshot
from pyomo_mom.modeling.semidefinite import matrix_of


def read(model: Any, parameters: Sequence[Any] = (), any_function: bool = False) -> ParsedModel:
    """Screen and read the active part of a model. Without `any_function`, it must be algebraic."""
    if isinstance(model, IBlock):
        screen_kernel(model)
    else:
        screen(model, ("SOSConstraint",))
    return read_parts(sole_objective(model), active_constraints(model), parameters, any_function)


def active_constraints(model: Any) -> list[Any]:
    """List the active constraints, and then the special ordered sets."""
    kinds = Constraint, SOSConstraint
    return [row for kind in kinds for row in model.component_data_objects(kind, active=True)]


def sole_objective(model: Any) -> Any:
    """Return the active objective, or None."""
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
    """Read an objective, or None, and constraints, whether they are active or not.

    Each coefficient is within a few roundings of what was written. For that, a model with a sum
    that cancels is read a second time, in rationals.
    """
    reader = (ProductReader if any_function else ExpressionReader)(parameters)
    sign = -1.0 if objective is not None and objective.sense == maximize else 1.0
    with PauseGC():
        plain, sets, written, factored = _rewritten(constraints, reader, parameters, any_function)
        cost = None if objective is None else objective.expr
        terms = [] if objective is None else reader.read(cost, objective, 0)
        outer, sides, rows = [[(factors, sign * c) for factors, c in terms]], [], []
        for owner, lower, body, upper in _rows(plain, written, reader):
            low, lower = read_side(lower, -math.inf, owner, reader)
            high, upper = read_side(upper, math.inf, owner, reader)
            if low > -math.inf or high < math.inf:
                outer.append(reader.read(body, owner, len(outer)))
                sides.append((low, high))
                rows.append((owner, lower, body, upper))
        domains, declared = declarations(list(reader.variables.values()), reader)
        owners = [row[0] for row in rows]
        reading = assembled(reader, objective, sign, owners, outer, sides, domains)
        set_rows = [row for own in sets for row in own.exact_rows()]
        held, cancelled = list(reader.held.values()), reader.cancelled
        del terms, outer
        reader.__dict__.clear()  # It refers to itself, and would hold its tables through the solve.
    snapshot = Snapshot(cost, rows, declared, held, set_rows)
    reading = replace(reading, parameters=parameters, snapshot=snapshot, any_function=any_function)
    if cancelled:
        from pyomo_mom.modeling.reading.exact_reading import rounded_once  # It loads FLINT.

        reading = rounded_once(reading)
    return _with_conditions(reading, sets, factored)


def _rewritten(
    constraints: Any, reader: ExpressionReader, parameters: Sequence[Any], any_function: bool
) -> tuple[list[Any], list[OrderedSet], list[Row], list[FactoredMatrix]]:
    """Return the plain constraints, the ordered sets, the rows for all else, and the matrices."""
    plain, sets, rows, factored = [], [], [], []
    takes_matrices = any_function and not parameters
    for constraint in constraints:
        if is_ordered_set(constraint):
            if (own := OrderedSet.of(constraint, reader)).selectors:
                sets.append(own)
        elif takes_matrices and (matrix := matrix_of(constraint) or cones.matrix_of(constraint)):
            factored.append(FactoredMatrix.of(constraint, matrix))
            rows += factored[-1].rows()
        elif cones.is_rewritten(constraint):
            rows += cones.rewritten(constraint)
        else:
            plain.append(constraint)
    implied = {}
    if any(own.lacks_bounds for own in sets):
        rest = read_parts(None, plain, parameters, any_function)
        if (box := rest.propagated()) is not None:
            ends = zip(box.lower.tolist(), box.upper.tolist(), strict=True)
            implied = dict(zip(map(id, rest.variables), ends, strict=True))
    for own in sets:
        rows += own.rows(implied)
    return plain, sets, rows, factored


def _with_conditions(
    reading: ParsedModel, sets: list[OrderedSet], factored: list[FactoredMatrix]
) -> ParsedModel:
    """Give the statement its side conditions and factors, and hide the helpers."""
    helpers = [variable for own in sets for variable in own.selectors]
    helpers += [variable for own in factored for variable in own.factor.values()]
    numbers, hidden = reading.numbers(), set(map(id, helpers))
    conditions = SideConditions(
        np.array([numbers[id(variable)] for variable in helpers], np.int64),
        ordered_sets.in_arrays(sets, numbers) if sets else None,
        open_ends(reading.variables, reading.statement.domains),
    )
    owners = reading.rows[: reading.n_constraints]
    factors = matrices.in_arrays(factored, owners, numbers) if factored else None
    return replace(
        reading,
        statement=replace(reading.statement, conditions=conditions, factors=factors),
        variables=[None if id(variable) in hidden else variable for variable in reading.variables],
    )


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


def _rows(constraints: list[Any], written: list[Row], reader: ExpressionReader) -> Iterator[Row]:
    """Yield each row's owner, sides and body. A side with a parameter moves into a body."""
    for constraint in constraints:
        lower, body, upper = _bounded(constraint)
        yield from _varying_rows(constraint, lower, body, upper, reader)
        yield constraint, lower, body, upper
    yield from written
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
