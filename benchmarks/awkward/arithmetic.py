"""Evaluates and expands Pyomo expressions in rational arithmetic, with none of the solver."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes

ROUNDING = Fraction(8, 2**52)  # A datum may have been through a few operations in floats.
ROOT_BITS = 400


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


def evaluate(expr, point):
    """Evaluate in ball arithmetic. Only integer data and integer variables have no radius."""
    if not hasattr(expr, "is_expression_type"):
        return _datum(expr)
    if expr.is_variable_type():
        return _datum(point[expr.name], expr.is_integer())
    if not expr.is_potentially_variable():
        return _datum(pyo.value(expr))
    args = [evaluate(arg, point) for arg in expr.args]
    if isinstance(expr, nodes.SumExpression):
        return Ball(sum(a.value for a in args), sum(a.radius for a in args))
    if isinstance(expr, nodes.ProductExpression):
        return _times(*args)
    value, radius = args[0]
    if isinstance(expr, nodes.NegationExpression):
        return Ball(-value, radius)
    if isinstance(expr, nodes.PowExpression):
        k = int(args[1].value)
        return Ball(value**k, (abs(value) + radius) ** k - abs(value) ** k)
    if isinstance(expr, nodes.DivisionExpression):
        divisor = args[1]
        return _times(args[0], Ball(1 / divisor.value, 2 * divisor.radius / divisor.value**2))
    if expr.getname() == "abs":
        return Ball(abs(value), radius)
    if expr.getname() == "sqrt":
        return Ball(square_root(value), square_root(value + radius) - square_root(value - radius))
    raise NotImplementedError(expr.getname())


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
    if isinstance(expr, nodes.PowExpression):
        terms = {(): Fraction(1)}
        for _ in range(int(args[1][()])):
            terms = _product(terms, args[0])
        return terms
    raise NotPolynomial
