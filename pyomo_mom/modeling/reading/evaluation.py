"""Pyomo's own evaluation of a model at a point, which leaves the model's values alone."""

import math

from pyomo.core import value
from pyomo.core.expr import replace_expressions

from pyomo_mom.base.arrays import Floats
from pyomo_mom.modeling.reading.parsed import ParsedModel


def can_evaluate(reading: ParsedModel, point: Floats) -> bool:
    """Tell whether the components with roots and quotients have real values at the point.

    At the edge of a root's domain, that depends on the order in which Pyomo rounds.
    """
    values = {id(variable): x for variable, x in reading.values(point).items()}
    for owner in {id(owner): owner for owner in reading.lift_owners}.values():
        expression = owner.body if hasattr(owner, "body") else getattr(owner, "expr", 0.0)
        try:
            if not math.isfinite(value(replace_expressions(expression, values), exception=False)):
                return False
        except TypeError as error:  # Pyomo cannot mix Decimals with floats, at any point.
            if "Decimal" not in str(error):
                return False
        except (ArithmeticError, ValueError):
            return False
    return True
