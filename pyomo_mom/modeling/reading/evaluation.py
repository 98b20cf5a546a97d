"""Pyomo's own evaluation of a model at a point, which leaves the model's values alone."""

import math
from itertools import compress
from numbers import Integral
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr import replace_expressions

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.modeling.reading.rewriting import cones


def can_evaluate(reading: ParsedModel, point: Floats) -> bool:
    """Tell whether the components with roots and quotients have real values at the point.

    At the edge of a root's domain, that depends on the order in which Pyomo rounds. So does the
    side of a jump, which must be the statement's. Rows in Python's integers must also hold, with
    the digits that the search's floats have lost.
    """
    values = {id(variable): x for variable, x in reading.values(point).items()}
    for owner in {id(owner): owner for owner in reading.lift_owners}.values():
        if cones.has_no_body(owner):
            continue
        expression = owner.body if hasattr(owner, "body") else getattr(owner, "expr", 0.0)
        try:
            if not math.isfinite(value(replace_expressions(expression, values), exception=False)):
                return False
        except TypeError as error:  # Pyomo cannot mix Decimals with floats, at any point.
            if "Decimal" not in str(error):
                return False
        except (ArithmeticError, ValueError):
            return False
    if not _jumps_agree(reading, point, values):
        return False
    whole = {key: int(x) if x.is_integer() else x for key, x in values.items()}
    rows = reading.snapshot.rows if reading.snapshot else []
    discrete = reading.statement.feasibility.discrete
    return not any(_fails_in_integers(*row[1:], whole) for row in compress(rows, discrete))


def _jumps_agree(reading: ParsedModel, point: Floats, values: dict[int, float]) -> bool:
    """Test whether the objective and the rows that can jump have the same values in Pyomo."""
    statement, snapshot = reading.statement, reading.snapshot
    factored, lifts = statement.polynomials, statement.polynomials.lifts
    if snapshot is None or not lifts.steps.any():
        return True
    jumping = np.isin(np.arange(factored.n), lifts.variables[lifts.steps])
    for _ in factored.layers:
        jumping[lifts.variables] |= factored.marked(jumping)[factored.n + lifts.brackets]
    written = [snapshot.cost, *(body for _, _, body, _ in snapshot.rows)]
    ours, sizes = factored.evaluate(point)
    ours[0] *= reading.sign
    rounding = statement.feasibility.roundings(factored.values(point))[1]
    allowed = tolerances.NEGLIGIBLE * sizes + 2 * rounding
    for k in factored.holding(jumping)[: len(written)].nonzero()[0].tolist():
        try:
            if not abs(value(replace_expressions(written[k], values)) - ours[k]) <= allowed[k]:
                return False
        except (ArithmeticError, TypeError, ValueError) as error:
            if "Decimal" not in str(error):
                return False
    return True


def _fails_in_integers(lower: Any, body: Any, upper: Any, values: dict[int, Any]) -> bool:
    """Test whether a row fails. A float in the body or in a side leaves that to the tolerance."""
    try:
        low, middle, high = (value(replace_expressions(x, values)) for x in (lower, body, upper))
    except (ArithmeticError, TypeError, ValueError):
        return False
    pairs = (low, middle), (middle, high)
    return any(isinstance(a, Integral) and isinstance(b, Integral) and a > b for a, b in pairs)
