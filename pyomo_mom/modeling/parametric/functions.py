"""Functions of the Params, on numbers and arrays, and the value function also on expressions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import Expr_if, inequality
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import NumericValue

from pyomo_mom.applications.parametric.hierarchy import Piece
from pyomo_mom.applications.parametric.partition import Partition
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.errors import OptionError
from pyomo_mom.modeling.loose_expressions import series_expression
from pyomo_mom.modeling.parametric.inputs import read_points
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.pickling.state import PlainState


def _shaped(values: Floats, shape: tuple[int, ...]) -> Any:
    return values.reshape(shape) if shape else float(values[0])


class SolutionMap(PlainState):
    """An estimate of one variable at the optimizer. It is NaN where there is none."""

    def __init__(self, reading: ParsedModel, partition: Partition, number: int) -> None:
        self._reading, self._partition, self._number = reading, partition, number

    def __call__(self, *values: Any) -> Any:
        """Evaluate the estimate at a number or an array for each Param."""
        points, shape = read_points(values, self._reading.parameters)
        domains, i = self._reading.statement.domains, self._number
        found = self._partition.solution(i, points)
        return _shaped(found.clip(domains.lower[i], domains.upper[i]), shape)

    def __repr__(self) -> str:
        return f"Solution map of {self._reading.variables[self._number].name}"


class ValueFunction(PlainState):
    """A lower bound on the optimal value at every parameter, or an upper one when maximizing.

    When minimizing it is +∞ where the model is shown to be infeasible, and -∞ where nothing is
    known, as outside the parameter set. When maximizing, these are the other way round.
    """

    def __init__(self, reading: ParsedModel, partition: Partition) -> None:
        self._parameters, self._sign, self._partition = reading.parameters, reading.sign, partition

    def __call__(self, *values: Any) -> Any:
        """Evaluate at a number or an array for each Param. Pyomo objects give an expression."""
        if any(isinstance(value, NumericValue) for value in values):
            return self._expression(values)
        points, shape = read_points(values, self._parameters)
        return _shaped(self._sign * self._partition.values(points) + 0.0, shape)

    @property
    def expr(self) -> Any:
        """Build an expression in the Params, which is a bound only while they are in their set.

        One order on one piece gives a polynomial. More give a maximum, and an `Expr_if` per piece.
        """
        return self._expression(self._parameters)

    def _expression(self, arguments: Sequence[Any]) -> Any:
        if len(arguments) != len(self._parameters):
            raise OptionError(
                f"The value function takes {len(self._parameters)} arguments, and got "
                f"{len(arguments)}. Give one for each Param."
            )
        return self._choice(self._partition.pieces, arguments)

    def _choice(self, pieces: list[Piece], arguments: Sequence[Any]) -> Any:
        """Halve the pieces along an axis, so that the expression stays shallow."""
        if not pieces:
            return -self._sign * math.inf
        lows = np.array([piece.cell.lower for piece in pieces])
        if len(pieces) == 1:
            return self._within(pieces[0], arguments)
        axis = int((lows != lows[0]).any(axis=0).argmax())
        cut = float((starts := np.unique(lows[:, axis]))[len(starts) // 2])
        below = [piece for piece in pieces if piece.cell.lower[axis] < cut]
        above = [piece for piece in pieces if piece.cell.lower[axis] >= cut]
        return Expr_if(
            arguments[axis] <= cut, self._choice(below, arguments), self._choice(above, arguments)
        )

    def _within(self, piece: Piece, arguments: Sequence[Any]) -> Any:
        """Build the expression on one piece: the best minorant, or infinity where infeasible."""
        sign, cell = self._sign, piece.cell
        parts = [series_expression(own.series.times(sign), arguments) for own in piece.minorants]
        best = MaxExpression if sign > 0 else MinExpression
        expression = best(tuple(parts)) if len(parts) > 1 else next(iter(parts), -sign * math.inf)
        for series in piece.exclusions:
            expression = Expr_if(
                series_expression(series, arguments) > 0, sign * math.inf, expression
            )
        if len(self._partition.pieces) > 1:  # Samples can leave cells out.
            for argument, low, high in zip(arguments, cell.lower, cell.upper, strict=True):
                inside = inequality(float(low), argument, float(high))
                expression = Expr_if(inside, expression, -sign * math.inf)
        return expression

    def __repr__(self) -> str:
        return f"Value function of {', '.join(parameter.name for parameter in self._parameters)}"
