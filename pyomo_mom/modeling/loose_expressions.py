"""Conversion of expressions that are in no model to a parsed model, and of polynomials back."""

import math
from collections.abc import Sequence
from decimal import Decimal
from numbers import Rational
from typing import Any

import numpy as np
from pyomo.core import Constraint, Expression, Objective, quicksum
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr import SumExpression
from pyomo.core.expr.relational_expr import RelationalExpression

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.series import Series
from pyomo_mom.base.errors import ModelError, NonPolynomialError
from pyomo_mom.modeling.measures.arguments import numeric
from pyomo_mom.modeling.reading import reader
from pyomo_mom.modeling.reading.expressions import describe
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.modeling.reading.screening import screen


def constraints(holder: Any, name: str, rows: Any) -> list[Any]:
    """Collect constraints from components, blocks and bare relations.

    Each bare relation becomes a member of a new Constraint `name` on the scratch model `holder`.

    That model only refers to the user's variables, so their own stays as it is.
    """
    single = isinstance(rows, RelationalExpression | bool | str) or hasattr(rows, "ctype")
    rows = [] if rows is None else [rows] if single or not np.iterable(rows) else list(rows)
    holder.add_component(name, loose := Constraint(range(len(rows))))
    found = []
    for k, row in enumerate(rows):
        if isinstance(row, BlockData):
            screen(row)
            found += row.component_data_objects(Constraint, active=True)
        elif isinstance(row, Constraint):
            found += [member for member in row.values() if member.active or not row.active]
        elif isinstance(row, ConstraintData):
            found.append(row)
        elif isinstance(row, RelationalExpression):
            try:
                loose[k] = row
            except ValueError:
                raise ModelError(
                    f"`{name}` holds {row}, which is not a constraint. Use <=, >= or ==."
                ) from None
            found.append(loose[k])
        else:
            raise ModelError(
                f"`{name}` holds {row}, which is not a relation between variables. Use relations "
                "such as m.x**2 <= 1, Constraint components, or a Block."
            )
    return list({id(row): row for row in found}.values())


def read_claim(holder: Any, expression: Any, rows: list[Any]) -> ParsedModel:
    """Parse the problem of minimizing `expression` subject to the constraints `rows`."""
    holder.expression = Objective(expr=add_expressions(holder, "expr", [expression])[0])
    return reader.read_parts(holder.expression, rows)


def add_expressions(model: Any, name: str, expressions: list[Any]) -> Any:
    """Add the expressions, constants included, to a scratch model as an indexed Expression."""
    model.add_component(name, Expression(range(len(expressions))))
    for k, expression in enumerate(expressions):
        exact = isinstance(expression, Rational | Decimal) and not isinstance(expression, bool)
        # Pyomo would make a lone integer a float, but keeps the terms of a sum as they are.
        own = SumExpression([expression]) if exact else numeric(expression, f"`{name}`")
        model.component(name)[k] = own
    return model.component(name)


def require_polynomials(reading: ParsedModel, function: str) -> None:
    """Raise if the model has a lifted variable, which the named function cannot take."""
    for owner in reading.lift_owners[:1]:
        raise NonPolynomialError(
            f"{describe(owner)} has a quotient, a root or an absolute value"
            f"{reading.quoted_lift(0)}, and {function} takes only polynomials. Name that part by a "
            "new variable and an equality."
        )


def expressions(polynomials: Polynomials, variables: list[Any]) -> list[Any]:
    """Convert polynomials to Pyomo expressions, with the terms of highest degree first."""
    terms: list[list[Any]] = [[] for _ in range(len(polynomials))]
    arrays = polynomials.owners, polynomials.monomials, polynomials.coefficients
    for owner, row, value in zip(*(array[::-1].tolist() for array in arrays), strict=True):
        powers = (variables[i] ** row.count(i) for i in sorted(set(row)) if i >= 0)
        terms[owner].append(math.prod(powers, start=int(value) if abs(value) == 1 else value))
    return [quicksum(own) for own in terms]


def series_expression(series: Series, variables: Sequence[Any]) -> Any:
    """Convert a series to a Pyomo expression in powers of the scaled variables."""
    frame = zip(variables, series.basis.centre.tolist(), series.basis.radius.tolist(), strict=True)
    scaled = [(x - centre) / radius for x, centre, radius in frame]
    return expressions(series.in_powers(), scaled)[0]
