"""Pyomo expressions, read as sums of products of variables and brackets."""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core import expr as pyomo_expr
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_mom.algebra.factored import Factored, Lifts
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.clock import checkpoint
from pyomo_mom.base.errors import ModelError, NonPolynomialError, TooLargeError
from pyomo_mom.modeling.sizes import Terms, surely_small, too_large

Value = float | Terms
"""A constant is a float."""

HIGHEST_DEGREE = 200
HIGHEST_ROOT = 12
DEEPEST_BRACKET = 250
"""Horner's form of the highest degree fits. Work on lifted variables grows as the square."""

MOST_COPIES = 120_000_000
"""Of terms, in one expression. Each sum and each constant factor copies the terms inside it."""

MOST_SHARED = 2_000_000
"""Terms that are kept of sums that occur again, so that those are not read again."""


class ExpressionReader(StreamBasedExpressionVisitor):
    """Reads expression after expression. Variables, brackets and lifts are all *symbols*.

    `owner` is the component being read, which errors name. `definitions` gets the rows that define
    lifted variables: terms, a lower and an upper side, and the owner. The Params in `parameters`
    are read as variables, and are the first ones.
    """

    def __init__(self, parameters: Sequence[Any] = ()) -> None:
        super().__init__()
        self.owner: Any = None
        self.index = 0
        self.variables: dict[int, Any] = {}  # By symbol. None for a lifted one.
        self.lifts: dict[tuple[int, float], int] = {}
        self.definitions: list[tuple[Terms, float, float, Any]] = []
        self.lift_owners: list[Any] = []
        self._brackets: dict[int, tuple[Terms, int]] = {}
        self._degrees: list[int] = []
        self._depths: list[int] = []
        self._symbols: dict[Any, int] = {}
        self._named: dict[int, Value] = {}
        self._seen: set[int] = set()  # Sums, by `id`.
        self._shared: list[Any] = []  # Held, so that no other node takes the `id` of one.
        self._owners: dict[int, Any] = {}
        self._copies = self._kept = 0
        self._highest = 1  # No term's degree is above this.
        self._handlers: dict[type, Callable[[Any, list[Any]], Value]] = {}
        self._parameters = {id(p): self._variable(p) for p in parameters}

    def varies(self, side: Any) -> bool:
        """Whether a bound holds one of the parameters."""
        if not self._parameters or side.__class__ in native_types:
            return False
        return any(id(p) in self._parameters for p in pyomo_expr.identify_mutable_parameters(side))

    def read(self, expression: Any, owner: Any, index: int) -> Terms:
        """`index` is the number that the expression will have among the outer polynomials."""
        self.owner, self.index, self._copies = owner, index, 0
        self._owners[index] = owner
        checkpoint()
        try:
            terms = _terms(self.walk_expression(expression))
        except RecursionError:
            raise self._too_deep("more conditions within conditions than Python allows") from None
        except (ArithmeticError, ValueError, TypeError) as error:
            if isinstance(error, ModelError):
                raise
            raise ModelError(
                f"{self.name} cannot be evaluated: {error}. Check its Params and fixed variables."
            ) from error
        if not all(math.isfinite(value) for _, value in terms):
            raise self._not_finite()
        return terms

    @property
    def name(self) -> str:
        return describe(self.owner)

    def symbol(self, variable: Any) -> int | None:
        return self._symbols.get(id(variable))

    def factored(self, outer: list[Terms]) -> tuple[Factored, Any]:
        """The given polynomials, with the variables numbered first. Also each symbol's number."""
        n, symbols = len(self.variables), [*self.variables, *self._brackets]
        numbers = np.argsort(np.array(symbols, np.int64))

        def polynomials(lists: list[Terms]) -> Polynomials:
            owners = np.arange(len(lists)).repeat([len(terms) for terms in lists])
            factors = [factors for terms in lists for factors, _ in terms]
            values = [value for terms in lists for _, value in terms]
            return Polynomials.of_terms(owners, factors, values, len(lists), numbers)

        lifts = Lifts(
            numbers[np.array(list(self.lifts.values()), np.int64)],
            numbers[np.array([bracket for bracket, _ in self.lifts], np.int64)] - n,
            np.array([exponent for _, exponent in self.lifts], float),
        )
        brackets = polynomials([terms for terms, _ in self._brackets.values()])
        depths = np.array([self._depths[symbol] for symbol in self._brackets], np.int64)
        sources = np.array([index for _, index in self._brackets.values()], np.int64)
        factored = Factored(n, polynomials(outer), brackets, depths, sources, lifts)
        if not surely_small(factored, self._highest):
            self._limit_size(outer)
        return factored, numbers

    # The visitor's callbacks

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:
        kind = child.__class__
        if kind in native_numeric_types or kind is bool:
            return False, float(child)
        if kind is pyomo_expr.MonomialTermExpression:
            factor, variable = child.args
            if factor.__class__ in native_numeric_types and not variable.fixed:
                return False, [((self._variable(variable),), float(factor))]
        if kind in native_types or not hasattr(child, "is_expression_type"):
            raise ModelError(f"{self.name} holds {child!r}, which is not a number. Replace it.")
        if isinstance(child, pyomo_expr.Expr_ifExpression):  # Only the branch taken is read.
            condition, then, otherwise = child.args
            holds = self.walk_expression(condition)
            if not isinstance(holds, float):
                raise self._not_polynomial("a condition on variables")
            return False, self.walk_expression(then if holds else otherwise)
        if child.is_expression_type():
            return (False, self._named[id(child)]) if id(child) in self._named else (True, None)
        if (child.is_variable_type() and not child.fixed) or id(child) in self._parameters:
            return False, [((self._variable(child),), 1.0)]
        value = child(exception=False)
        if value is None or value.__class__ not in native_numeric_types:
            kind = "fixed variable" if child.is_variable_type() else "Param"
            raise ModelError(
                f"The {kind} '{child.name}' in {self.name} has no numerical value. Give it one."
            )
        if not math.isfinite(value):
            raise ModelError(f"'{child.name}' in {self.name} is {value}. Give it a finite value.")
        return False, float(value)

    def exitNode(self, node: Any, values: list[Value]) -> Value:
        checkpoint()
        kind = node.__class__
        if kind not in self._handlers:
            table = (
                (pyomo_expr.SumExpression, self._sum),
                (pyomo_expr.ProductExpression, lambda _, values: self._times(*values)),
                (pyomo_expr.NegationExpression, lambda _, values: self._times(-1.0, *values)),
                (pyomo_expr.DivisionExpression, self._quotient),
                (pyomo_expr.PowExpression, self._power),
            )
            other = self._expression if node.is_named_expression_type() else self._function
            self._handlers[kind] = next((h for base, h in table if issubclass(kind, base)), other)
        return self._handlers[kind](node, values)

    # One handler per kind of node

    def _sum(self, node: Any, values: list[Value]) -> Value:
        terms: Terms = []
        constant = 0.0
        for value in values:
            if isinstance(value, float):
                constant += value
            else:
                terms += value
        if terms and constant:
            terms.append(((), constant))
        self._count_copies(terms)
        if id(node) in self._seen and self._kept < MOST_SHARED:
            self._shared.append(node)
            total = self._expression(node, [terms or constant])
            self._kept += len(_terms(total))
            return total
        self._seen.add(id(node))
        return terms or constant

    def _times(self, left: Value, right: Value) -> Value:
        if isinstance(right, float):
            left, right = right, left
        if isinstance(left, float):
            if isinstance(right, float):
                return left * right
            self._count_copies(right)
            return [(factors, left * value) for factors, value in right]
        assert not isinstance(right, float)
        (first, a), (second, b) = self._single(left), self._single(right)
        return [(self._limited(first + second), a * b)]

    def _quotient(self, node: Any, values: list[Value]) -> Value:
        above, below = values
        if isinstance(below, float):
            if isinstance(above, float):
                return above / below
            self._count_copies(above)
            return [(factors, value / below) for factors, value in above]
        return self._times(above, self._lift(below, -1.0))

    def _power(self, node: Any, values: list[Value]) -> Value:
        base, exponent = values
        if not isinstance(exponent, float):
            raise self._not_polynomial("a variable in an exponent")
        if isinstance(base, float):
            return math.pow(base, exponent)
        if not math.isfinite(exponent):
            raise self._not_finite()
        power = int(exponent)
        if power != exponent:
            ratio = Fraction(exponent).limit_denominator(HIGHEST_ROOT)
            if abs(ratio - exponent) > 1e-12:
                raise self._not_polynomial(
                    f"the exponent {exponent}, which is no fraction over {HIGHEST_ROOT} or less"
                )
            power = ratio.numerator
            base = base if ratio.denominator == 1 else self._lift(base, 1 / ratio.denominator)
        if power < 0:
            base, power = self._lift(base, -1.0), -power
        if power < 2:
            return base if power else 1.0
        factors, value = self._single(base)
        return [(self._limited(factors * min(power, HIGHEST_DEGREE + 1)), value**power)]

    def _expression(self, node: Any, values: list[Value]) -> Value:
        value = values[0]
        if not isinstance(value, float) and len(value) > 1000:  # Nested sums can double each time.
            merged: dict[tuple[int, ...], float] = {}
            for factors, coefficient in value:
                merged[factors] = merged.get(factors, 0.0) + coefficient
            value = list(merged.items())
        self._named[id(node)] = value
        return value

    def _function(self, node: Any, values: list[Value]) -> Value:
        if all(isinstance(value, float) for value in values):
            return float(node._apply_operation(values))
        if isinstance(node, pyomo_expr.RelationalExpression):
            raise self._not_polynomial("a condition on variables")
        name, argument = node.getname(), values[0]
        if isinstance(node, pyomo_expr.UnaryFunctionExpression) and name in ("sqrt", "abs"):
            return self._lift(_terms(argument), 0.5 if name == "sqrt" else 1.0)
        raise self._not_polynomial(f"{name}() of a variable")

    # Symbols

    def _new(self, degree: int, depth: int) -> int:
        self._degrees.append(degree)
        self._depths.append(depth)
        return len(self._degrees) - 1

    def _variable(self, variable: Any) -> int:
        symbol = self._symbols.get(id(variable))
        if symbol is None:
            symbol = self._symbols[id(variable)] = self._new(1, 0)
            self.variables[symbol] = variable
        return symbol

    def _single(self, terms: Terms) -> tuple[tuple[int, ...], float]:
        return terms[0] if len(terms) == 1 else ((self._bracket(terms),), 1.0)

    def _bracket(self, terms: Terms) -> int:
        key = tuple(terms)
        if key not in self._symbols:
            degree = depth = 0
            for factors, value in terms:
                if not math.isfinite(value):
                    raise self._not_finite()
                total = 0
                for symbol in factors:
                    total += self._degrees[symbol]
                    depth = max(depth, self._depths[symbol])
                degree = max(degree, total)
            if depth >= DEEPEST_BRACKET:
                raise self._too_deep(
                    f"over {DEEPEST_BRACKET} levels of products, quotients, roots and abs()"
                )
            self._symbols[key] = symbol = self._new(degree, depth + 1)
            self._brackets[symbol] = terms, self.index
        return self._symbols[key]

    def _lift(self, terms: Terms, exponent: float) -> Terms:
        """A new variable w for the reciprocal, a root or the absolute value of a bracket b."""
        b = self._bracket(terms)
        self._highest = max(self._highest, 2 * self._degrees[b], round(1 / exponent))
        if (b, exponent) not in self.lifts:
            w = self.lifts[b, exponent] = self._new(1, self._depths[b])
            self.variables[w] = None
            self.lift_owners.append(self.owner)
            rows: list[tuple[Terms, float, float]]
            if exponent < 0:
                rows = [([((w, b), 1.0)], 1.0, 1.0)]
            elif exponent < 1:
                rows = [([((w,) * round(1 / exponent), 1.0), ((b,), -1.0)], 0.0, 0.0)]
            else:
                rows = [([((w, w), 1.0), ((b, b), -1.0)], 0.0, 0.0)]
                rows += [([((w,), 1.0), ((b,), sign)], 0.0, math.inf) for sign in (1.0, -1.0)]
            self.definitions += [(*row, self.owner) for row in rows]
        return [((self.lifts[b, exponent],), 1.0)]

    # Limits

    def _limited(self, factors: tuple[int, ...]) -> tuple[int, ...]:
        degree = sum(map(self._degrees.__getitem__, factors))
        self._highest = max(self._highest, degree)
        if degree > HIGHEST_DEGREE:
            raise TooLargeError(
                f"{self.name} has a degree above {HIGHEST_DEGREE}, the highest that is read. "
                "Name its parts by new variables and equalities."
            )
        return factors

    def _count_copies(self, terms: Terms) -> None:
        self._copies += len(terms)
        if self._copies > MOST_COPIES:
            raise self._too_deep(f"sums within sums that take over {MOST_COPIES:,} steps to read")

    def _limit_size(self, outer: list[Terms]) -> None:
        if found := too_large(self._brackets, outer):
            index, terms, degree = found
            # The rows that define lifted variables come last.
            read = index in self._owners
            self.owner = self._owners[index] if read else self.definitions[index - len(outer)][-1]
            raise TooLargeError(
                f"The model, of degree {degree}, is too large to multiply out. Its largest part is "
                f"{self.name}, with some {Decimal(terms):.1e} terms. Name its long sums by new "
                "variables and equalities."
            )

    def _too_deep(self, what: str) -> TooLargeError:
        return TooLargeError(
            f"{self.name} is nested too deeply: it has {what}. Name its inner parts by new "
            "variables and equalities."
        )

    def _not_polynomial(self, what: str) -> NonPolynomialError:
        what += " (the chosen Params count as variables)" * bool(self._parameters)
        return NonPolynomialError(
            f"{self.name} is not polynomial: it has {what}. Fix the variables in that part, or "
            "replace it by a polynomial, a quotient, a root or an absolute value."
        )

    def _not_finite(self) -> ModelError:
        return ModelError(f"{self.name} has a NaN or infinite coefficient. Check its data.")


def describe(component: Any) -> str:
    """Such as "Constraint 'balance[3]'". Text describes itself."""
    if isinstance(component, str):
        return component
    return f"{component.ctype.__name__} '{component.name}'"


def _terms(value: Value) -> Terms:
    return [((), value)] if isinstance(value, float) else value
