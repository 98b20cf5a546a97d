"""Evaluates and expands Pyomo expressions in rational arithmetic, with none of the solver.

A transcendental function is evaluated by `math`, with its rounding in the radius.
"""

import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes

ROUNDING = Fraction(8, 2**52)  # A datum may have been through a few operations in floats.
ROOT_BITS = 400
LEAST, NEAR_ONE = math.ulp(0.0), math.nextafter(1, 0)
DOMAINS = {
    **dict.fromkeys(("log", "log10"), (LEAST, math.inf)),
    **dict.fromkeys(("asin", "acos"), (-1, 1)),
    "acosh": (1, math.inf),
    "atanh": (-NEAR_ONE, NEAR_ONE),
}


class Ball(NamedTuple):
    """An exact value, and how far the rounding of its data can move it."""

    value: Fraction
    radius: Fraction


def _datum(number, may_be_exact=True):
    value = Fraction(number)
    exact = may_be_exact and value.denominator == 1 and abs(value) < 2**53
    return Ball(value, Fraction(0) if exact else ROUNDING * abs(value))


def _times(a, b):
    radius = abs(a.value) * b.radius + abs(b.value) * a.radius + a.radius * b.radius
    return Ball(a.value * b.value, radius)


def square_root(value):
    return Fraction(math.isqrt(int(max(value, 0) * 4**ROOT_BITS)), 2**ROOT_BITS)


def _applied(function, ball, least=-math.inf, most=math.inf):
    """Apply a function that is as good as monotone over the ball, within its domain."""
    radius = ball.radius + ROUNDING * abs(ball.value)
    arguments = (min(max(ball.value + side * radius, least), most) for side in (0, -1, 1))
    value, *ends = (Fraction(function(float(argument))) for argument in arguments)
    return Ball(value, max(abs(end - value) for end in ends) + ROUNDING * abs(value))


def _power(base, exponent):
    if exponent.radius or exponent.value.denominator > 1:
        least = 0 if exponent.value > 0 else 1e-100
        by_base = _applied(lambda u: u ** float(exponent.value), base, least)
        by_exponent = _applied(lambda v: float(max(base.value, least)) ** v, exponent)
        return Ball(by_base.value, by_base.radius + by_exponent.radius)
    value, radius = base if exponent.value >= 0 else _reciprocal(base)
    k = abs(int(exponent.value))
    return Ball(value**k, (abs(value) + radius) ** k - abs(value) ** k)


def _reciprocal(ball):
    value = ball.value or ball.radius  # In floats, Pyomo may just miss the pole.
    return Ball(1 / value, 2 * ball.radius / value**2)


def _choice(condition, point, then, otherwise):
    """Evaluate `Expr_if`. Where rounding decides the condition, the ball holds both branches."""
    left, right = (evaluate(side, point) for side in condition.args)
    holds = left.value < right.value or (left.value == right.value and not condition.strict)
    chosen = then if holds else otherwise
    if abs(left.value - right.value) > left.radius + right.radius:
        return chosen
    return Ball(chosen.value, abs(then.value - otherwise.value) + then.radius + otherwise.radius)


def evaluate(expr, point):
    """Evaluate in ball arithmetic. Only integer data and integer variables have no radius."""
    if not hasattr(expr, "is_expression_type"):
        return _datum(expr)
    if expr.is_variable_type():
        return _datum(point[expr.name], expr.is_integer())
    if not expr.is_potentially_variable():
        return _datum(pyo.value(expr))
    if isinstance(expr, nodes.Expr_ifExpression):
        return _choice(expr.arg(0), point, *(evaluate(arg, point) for arg in expr.args[1:]))
    args = [evaluate(arg, point) for arg in expr.args]
    if isinstance(expr, nodes.SumExpression):
        return Ball(sum(a.value for a in args), sum(a.radius for a in args))
    if isinstance(expr, nodes.ProductExpression):
        return _times(*args)
    value, radius = args[0]
    if isinstance(expr, nodes.NegationExpression):
        return Ball(-value, radius)
    if isinstance(expr, nodes.PowExpression):
        return _power(*args)
    if isinstance(expr, nodes.DivisionExpression):
        return _times(args[0], _reciprocal(args[1]))
    if isinstance(expr, nodes.MaxExpression | nodes.MinExpression):
        extreme = max if isinstance(expr, nodes.MaxExpression) else min
        return Ball(extreme(a.value for a in args), max(a.radius for a in args))
    if expr.getname() == "abs":
        return Ball(abs(value), radius)
    if expr.getname() == "sqrt":
        return Ball(square_root(value), square_root(value + radius) - square_root(value - radius))
    return _applied(getattr(math, expr.getname()), args[0], *DOMAINS.get(expr.getname(), ()))


class NotPolynomial(Exception):
    """The expression cannot be multiplied out."""


def _product(p, q):
    terms = defaultdict(Fraction)
    for left, a in p.items():
        for right, b in q.items():
            terms[tuple(sorted(left + right))] += a * b
    return terms


def expand(expr):
    """Multiply out, to a dict from a sorted tuple of variables' names to an exact coefficient."""
    if not hasattr(expr, "is_expression_type") or not expr.is_potentially_variable():
        return {(): Fraction(pyo.value(expr))}
    if expr.is_variable_type():
        return {(expr.name,): Fraction(1)}
    args = [expand(arg) for arg in expr.args]
    if isinstance(expr, nodes.SumExpression):
        terms = defaultdict(Fraction)
        for arg in args:
            for monomial, coefficient in arg.items():
                terms[monomial] += coefficient
        return terms
    if isinstance(expr, nodes.ProductExpression):
        return _product(*args)
    if isinstance(expr, nodes.NegationExpression):
        return _product(args[0], {(): -1})
    if isinstance(expr, nodes.PowExpression) and list(args[1]) == [()] and args[1][()] in range(99):
        terms = {(): Fraction(1)}
        for _ in range(int(args[1][()])):
            terms = _product(terms, args[0])
        return terms
    raise NotPolynomial
