"""Moves the jumps of floor, ceil and conditions off the values that whole arguments take.

A relaxation allows both values at a jump, and rounding can put a point on its wrong side. For whole
n and d ≥ 1, ⌊n/d⌋ = ⌊(n + ½)/d⌋ and ⌈n/d⌉ = ⌈(n - ½)/d⌉. Likewise n ≥ 0 just if n + ½ ≥ 0.
A relaxation also allows the open end of a domain, so log n gets the row n ≥ 1.
"""

import math
from fractions import Fraction
from typing import Any

from pyomo.core import expr as pyomo_expr

from pyomo_mom.algebra.functions.function import Function
from pyomo_mom.algebra.functions.logarithm import CommonLogarithm, Logarithm
from pyomo_mom.algebra.functions.steps import IsNonnegative
from pyomo_mom.modeling.reading.expressions import Value, as_terms
from pyomo_mom.modeling.reading.functions import FunctionReader
from pyomo_mom.modeling.reading.sizes import Terms

SHIFTS = {"floor": 0.5, "ceil": -0.5}


class JumpReader(FunctionReader):
    """Shifts whole numerators and whole differences by a half."""

    def _function(self, node: Any, values: list[Value]) -> Value:
        unary = isinstance(node, pyomo_expr.UnaryFunctionExpression)
        if unary and node.getname() in SHIFTS and isinstance(values[0], list):
            above, below = self._as_quotient(node.arg(0), values[0])
            divisor = as_terms(below)
            if self._is_whole(above + divisor) and self._is_nonnegative(divisor):
                values = [self._quotient(node, [[*above, ((), SHIFTS[node.getname()])], below])]
            self._node = node
        return super()._function(node, values)

    def _lift(self, terms: Terms, function: Function) -> Terms:
        if function == IsNonnegative() and self._is_whole(terms):
            terms = [*terms, ((), 0.5)]
        count, lifted = len(self.lifts), super()._lift(terms, function)
        is_new = len(self.lifts) > count
        if is_new and function in (Logarithm(), CommonLogarithm()) and self._is_whole(terms):
            self.definitions.append((terms, 1.0, math.inf, self.owner))
        return lifted

    def _as_quotient(self, argument: Any, terms: Terms) -> tuple[Terms, Value]:
        """Find the numerator and the denominator. Pyomo has turned x/3 into 0.333…·x."""
        while argument.is_named_expression_type():
            argument = argument.arg(0)
        if isinstance(argument, pyomo_expr.DivisionExpression):
            above, below = map(self.walk_expression, argument.args)
            return as_terms(above), below
        if isinstance(argument, pyomo_expr.MonomialTermExpression):
            ((factors, value),) = terms
            if divisor := _divisor(value):
                return [(factors, 1.0)], divisor
        return terms, 1.0

    def _is_whole(self, terms: Terms) -> bool:
        """Tell whether the terms have whole coefficients, and factors with whole values."""

        def whole(symbol: int) -> bool:
            if symbol in self._brackets:
                return self._is_whole(self._brackets[symbol][0])
            if symbol in self._meanings:
                return self._meanings[symbol][0].whole
            variable = self.variables[symbol]
            return bool(variable.is_variable_type() and variable.is_integer())

        return all(value % 1 == 0 and all(map(whole, factors)) for factors, value in terms)


def _divisor(factor: float) -> float:
    """Find a whole d for which factor·(k·d) rounds to k at every whole k, or else return 0."""
    divisor = round(1 / factor) if 2.0**-53 < factor < 1 else 0
    return float(divisor) if divisor and abs(Fraction(factor) * divisor - 1) <= 2.0**-54 else 0.0
