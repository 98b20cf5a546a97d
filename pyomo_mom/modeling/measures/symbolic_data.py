"""Keeping Params and fixed variables out of what is read as numbers, so that they can change."""

from typing import Any

from pyomo.core import expr as pyomo_expr
from pyomo.core import is_constant, is_fixed, value

from pyomo_mom.base.errors import ModelError

Parts = list[tuple[Any, Any]]


def separate(expression: Any) -> Parts:
    """Expand an expression as Σ coefficient·part, with all mutable data in the coefficients."""
    if not _can_change(expression):
        return [(1, expression)]
    if is_fixed(expression):
        return [(expression, 1)]
    first, last = expression.args[0], expression.args[-1]
    if expression.is_named_expression_type():
        return separate(first)
    if isinstance(expression, pyomo_expr.SumExpression):
        return [pair for term in expression.args for pair in separate(term)]
    if isinstance(expression, pyomo_expr.NegationExpression):
        return _times([(-1, 1)], separate(first))
    if isinstance(expression, pyomo_expr.ProductExpression):
        return _times(separate(first), separate(last))
    if isinstance(expression, pyomo_expr.DivisionExpression) and is_fixed(last):
        return _times([(1 / last, 1)], separate(first))
    is_power = isinstance(expression, pyomo_expr.PowExpression)
    if is_power and is_constant(last) and value(last) >= 0 and value(last) % 1 == 0:
        base, parts = separate(first), [(1, 1)]
        for _ in range(int(value(last))):
            parts = _times(parts, base)
        return parts
    raise ModelError(
        f"{expression} is not a polynomial with Params only in its coefficients, so it has no "
        "moment. Put numbers in their place."
    )


def _can_change(expression: Any) -> bool:
    if is_constant(expression) or not hasattr(expression, "is_expression_type"):
        return False
    has_params = any(True for _ in pyomo_expr.identify_mutable_parameters(expression))
    return has_params or any(v.fixed for v in pyomo_expr.identify_variables(expression))


def _times(left: Parts, right: Parts) -> Parts:
    return [(a * b, p * q) for a, p in left for b, q in right]
