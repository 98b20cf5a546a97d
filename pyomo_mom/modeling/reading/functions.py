"""The reader for models with any function: exp, log, sin, real powers, conditions and so on."""

import math
from fractions import Fraction
from typing import Any

from pyomo.core import expr as pyomo_expr

from pyomo_mom.algebra.functions import BY_NAME, Absolute, Exponential, Function, Logarithm
from pyomo_mom.algebra.functions.entropy import NegativeEntropy
from pyomo_mom.algebra.functions.identity import IdentityFunction
from pyomo_mom.algebra.functions.logarithm import LogOfBase
from pyomo_mom.algebra.functions.power import Power
from pyomo_mom.algebra.functions.reciprocal import Reciprocal
from pyomo_mom.algebra.functions.steps import IsNonnegative
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.reading.expressions import ExpressionReader, Value, as_terms
from pyomo_mom.modeling.reading.sizes import Terms

HIGHEST_ALGEBRAIC = 3
"""u^(p/q) is defined by polynomial rows if neither p nor q is larger. Else its degree would cost
more than its envelopes do."""


class FunctionReader(ExpressionReader):
    """Lifts each function of an expression that is not affine in one variable in two steps.

    The argument gets a variable of its own, on which the search can split.
    """

    remedy = "Fix the variables in that part, or write it with Pyomo's own functions."

    def __init__(self, *arguments: Any) -> None:
        self._meanings: dict[int, tuple[Function, Terms]] = {}  # Of each lifted variable.
        self._logarithms: dict[int, tuple[int, Any]] = {}  # w = log(c·s), as w: (s, c).
        super().__init__(*arguments)

    def _lift(self, terms: Terms, function: Function) -> Terms:
        lifted = super()._lift(terms if function.algebraic else self._affine(terms), function)
        self._meanings[lifted[0][0][0]] = function, terms
        return lifted

    def _affine(self, terms: Terms) -> Terms:
        """Return the terms if they are affine in one variable, and else a variable for them."""
        products = {factors for factors, _ in terms if factors}
        if len(products) == 1 and len(only := products.pop()) == 1 and only[0] in self.variables:
            return terms
        return self._lift(terms, IdentityFunction())

    def _function(self, node: Any, values: list[Value]) -> Value:
        if not any(isinstance(value, list) for value in values):
            return self._applied(node, values)
        if isinstance(node, pyomo_expr.RelationalExpression):
            return self._truth(node, values)
        if isinstance(node, pyomo_expr.MaxExpression | pyomo_expr.MinExpression):
            return self._extreme(values, 1 if isinstance(node, pyomo_expr.MaxExpression) else -1)
        name = node.getname()
        if not isinstance(node, pyomo_expr.UnaryFunctionExpression) or name not in BY_NAME:
            raise self._not_polynomial(f"{name}() of a variable", node)
        return self._logarithm(values[0]) if name == "log" else self._lift(values[0], BY_NAME[name])

    # Powers

    def _power(self, node: Any, values: list[Value]) -> Value:
        base, exponent = values
        if isinstance(exponent, list):
            return self._variable_power(node, base, exponent)
        if isinstance(base, list) and abs(real := float(exponent)) < 1e9 and real % 1:
            ratio = Fraction(real).limit_denominator(HIGHEST_ALGEBRAIC)
            if abs(ratio - real) > 1e-12 or abs(ratio.numerator) > HIGHEST_ALGEBRAIC:
                return self._lift(base, Power(real))
        return super()._power(node, values)

    def _variable_power(self, node: Any, base: Value, exponent: Terms) -> Value:
        """Read u^y as exp(y·log u), which needs u ≥ 0."""
        if not isinstance(base, list):
            if base <= 0:
                raise self._not_polynomial("a variable power of a base that is not positive", node)
            return self._one if base == 1 else self._lift(exponent, Exponential(float(base)))
        if self._may_be_whole(exponent) and not self._is_nonnegative(base):
            what = "a discrete exponent on a base that is not bounded below by 0"
            raise self._not_polynomial(what, node)
        return self._lift(self._times(exponent, self._lift(base, LogOfBase())), Exponential())

    def _may_be_whole(self, terms: Terms) -> bool:
        """Tell whether the terms are in discrete variables and Params alone."""

        def discrete(symbol: int) -> bool:
            if symbol in self._brackets:
                return self._may_be_whole(self._brackets[symbol][0])
            if symbol in self._meanings:
                function, argument = self._meanings[symbol]
                return function.whole or self._may_be_whole(argument)
            variable = self.variables[symbol]
            return not (variable.is_variable_type() and variable.is_continuous())

        return all(discrete(symbol) for factors, _ in terms for symbol in factors)

    # Logarithms

    def _logarithm(self, terms: Terms) -> Terms:
        """Split the logarithm of a product of nonnegative factors, so that u·log u can be seen."""
        factors, value = self._single(terms)
        if (
            len(factors) > 1
            and value > 0
            and all(self._is_nonnegative([((s,), 1)]) for s in factors)
        ):
            parts: Terms = []
            for k, symbol in enumerate(factors):
                function, argument = self._meanings.get(symbol, (None, []))
                if function == Reciprocal() and (k or value == 1):
                    parts += self._times(-self._one, self._logarithm(argument))
                else:
                    parts += self._logarithm([((symbol,), self._one if k else value)])
            return parts
        if len(factors) == 1 and value == 1 and factors[0] in self._brackets:
            terms = self._brackets[factors[0]][0]
        lifted = self._lift(terms, Logarithm())
        if len(factors) == 1 and value:
            self._logarithms[lifted[0][0][0]] = factors[0], value
        return lifted

    def _times(self, left: Value, right: Value) -> Value:
        """Multiply, and distribute over a sum in which that forms some u·log u."""
        if self._logarithms and isinstance(left, list) and isinstance(right, list):
            for one, other in ((left, right), (right, left)):
                logs = {
                    self._logarithms[s][0]
                    for factors, _ in other
                    for s in factors
                    if s in self._logarithms
                }
                factors, value = self._single(one) if logs else ((), 0)
                if logs.intersection(factors):
                    return [self._with_entropy(factors + own, value * c) for own, c in other]
        return super()._times(left, right)

    def _with_entropy(self, factors: tuple[int, ...], value: Any) -> tuple[tuple[int, ...], Any]:
        """Replace s·log(c·s) in a product by (u·log u)/c. The logarithm stays, for its domain."""
        rest = list(self._limited(factors))
        for w in factors:
            if w in self._logarithms and w in rest and (s := self._logarithms[w][0]) in rest:
                rest.remove(w)
                rest.remove(s)
                rest += self._lift(self._meanings[w][1], NegativeEntropy())[0][0]
                value = value / self._logarithms[w][1]
        return tuple(rest), value

    def _is_nonnegative(self, terms: Terms) -> bool:
        """Tell whether the variables' bounds show term by term that a sum is at least 0."""

        def known(symbol: int) -> bool:
            if symbol in self._brackets:
                return self._is_nonnegative(self._brackets[symbol][0])
            if symbol not in self._meanings:
                return self._has_nonnegative_bound(self.variables[symbol])
            function, argument = self._meanings[symbol]
            return function.range[0] >= 0 or (
                function == Reciprocal() and self._is_nonnegative(argument)
            )

        return all(value >= 0 and all(map(known, factors)) for factors, value in terms)

    def _has_nonnegative_bound(self, variable: Any) -> bool:
        return self._bounds(variable)[0] >= 0

    def _bounds(self, variable: Any) -> tuple[float, float]:
        """Read a variable's bounds. One that has no value, or holds a parameter, is left out."""
        try:
            pairs = zip(compat.declared_bounds(variable), variable.bounds, strict=True)
            lower, upper = (
                compat.domain_of(variable).bounds()[k] if self.varies(declared) else own
                for k, (declared, own) in enumerate(pairs)
            )
        except (AttributeError, TypeError, ValueError):
            return -math.inf, math.inf
        return -math.inf if lower is None else lower, math.inf if upper is None else upper

    # Conditions

    def _difference(self, left: Value, right: Value) -> Terms:
        return as_terms(left) + as_terms(self._times(-self._one, right))

    def _extreme(self, values: list[Value], sign: int) -> Value:
        """Read max(a, b) as (a + b + |a - b|)/2, and min(a, b) likewise."""
        if len(values) == 1:
            return values[0]
        a, b = (self._extreme(half, sign) for half in (values[::2], values[1::2]))
        if not isinstance(a, list) and not isinstance(b, list):
            return sign * max(sign * a, sign * b)
        distance = self._times(sign * self._one, self._lift(self._difference(a, b), Absolute()))
        return self._times(self._one / 2, as_terms(a) + as_terms(b) + distance)

    def _truth(self, node: Any, values: list[Value]) -> Value:
        """Read a relation as 1 where it holds, and else 0."""

        def below(left: Value, right: Value, strict: bool) -> Value:
            if not isinstance(left, list) and not isinstance(right, list):
                return self._one * int(left < right if strict else left <= right)
            if strict:
                return self._difference(self._one, below(right, left, False))
            return self._lift(self._difference(right, left), IsNonnegative())

        if isinstance(node, pyomo_expr.InequalityExpression):
            return below(values[0], values[1], node.strict)
        if isinstance(node, pyomo_expr.RangedExpression):
            low, body, high = values
            return self._times(below(low, body, node.strict[0]), below(body, high, node.strict[1]))
        at_most, less = (below(values[0], values[1], strict) for strict in (False, True))
        equal = self._difference(at_most, less)
        return (
            equal
            if isinstance(node, pyomo_expr.EqualityExpression)
            else self._difference(self._one, equal)
        )

    def _choice(self, node: Any, condition: Terms) -> Value:
        """Read `Expr_if` as a sum of its two branches. As in Pyomo, both must be defined."""
        if not isinstance(node.arg(0), pyomo_expr.RelationalExpression):
            condition = self._difference(
                self._one, self._truth(node.arg(0) == 0, [condition, 0 * self._one])
            )
        then, otherwise = (self.walk_expression(branch) for branch in node.args[1:])
        unless = self._difference(self._one, condition)
        return as_terms(self._times(condition, then)) + as_terms(self._times(unless, otherwise))
