"""Pyomo expressions, read as sums of products of variables and brackets."""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core import expr as pyomo_expr
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_mom.algebra.factored import Factored, Lifts
from pyomo_mom.algebra.functions import BY_NAME, Function, Root
from pyomo_mom.algebra.functions.reciprocal import Reciprocal
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.clock import checkpoint
from pyomo_mom.base.errors import ModelError, NonPolynomialError, TooLargeError
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.reading.cancellation import has_cancelled, is_short
from pyomo_mom.modeling.reading.sizes import Terms, surely_small, too_large
from pyomo_mom.modeling.semidefinite import SemidefiniteNeedsSolverMom, is_semidefinite

Value = Any
"""Terms, which are a list, or else a constant of the reader's number type."""

HIGHEST_DEGREE = 200
HIGHEST_ROOT = 12
DEEPEST_BRACKET = 250
"""Horner's form of the highest degree fits. Work on lifted variables grows as the square."""

BIG_M = 10**7
"""M·(1 - y) keeps its bracket from this M on. Multiplied out, M would swallow other constants."""

SHOWN = 120
"""The most characters of a subexpression that an error shows."""

MOST_COPIES = 120_000_000
"""Of terms, in one expression. Each sum and each constant factor copies the terms inside it."""

MOST_SHARED = 2_000_000
"""Terms that are kept of sums that occur again, so that those are not read again."""

SHORTCUTS = {
    pyomo_expr.PowExpression,
    pyomo_expr.ProductExpression,
    pyomo_expr.MonomialTermExpression,
}
DEEPEST_SHORTCUT = 3
"""The kinds of node in a plain term, and its levels. A failed try is made again at each level."""


class ExpressionReader(StreamBasedExpressionVisitor):
    """Reads expression after expression. Variables, brackets and lifts are all *symbols*.

    `owner` is the component being read, which errors name. `definitions` gets the rows that define
    lifted variables: terms, a lower and an upper side, and the owner. The Params in `parameters`
    are read as variables, and are the first ones.

    `held` gets what can change later, by `id`: each Param and fixed variable with its value, and
    each named expression with its body. `cancelled` says that some sum has lost digits which its
    terms may have had before they were rounded.
    """

    number: Any = float
    """Converts a Python number to the type that is computed with."""

    takes_shortcuts = False
    """Whether products of numbers and variables' powers are read without the visitor's walk."""

    remedy = (
        "Fix the variables in that part, or replace it by a polynomial, a quotient, a root or an "
        "absolute value. `solve` takes more functions than this call does."
    )

    def __init__(self, parameters: Sequence[Any] = ()) -> None:
        super().__init__()
        self.owner: Any = None
        self.index = 0
        self.variables: dict[int, Any] = {}  # By symbol. None for a lifted one.
        self.lifts: dict[tuple[int, Function], int] = {}
        self.definitions: list[tuple[Terms, float, float, Any]] = []
        self.lift_owners: list[Any] = []
        self.lift_nodes: list[Any] = []  # The subexpression that needed each lift.
        self._node: Any = None
        self.held: dict[int, tuple[Any, Any]] = {}
        self.cancelled = False
        self._one = self.number(1)
        self._brackets: dict[int, tuple[Terms, int]] = {}
        self._degrees: list[int] = []
        self._depths: list[int] = []
        self._symbols: dict[Any, int] = {}
        self._named: dict[int, Value] = {}
        self._seen: set[int] = set()  # Sums, by `id`.
        self._shared: list[Any] = []  # Held, so that no other node takes the `id` of one.
        self._owners: dict[int, Any] = {}
        self._copies = self._kept = self._terms_read = 0
        self._highest = 1  # No term's degree is above this.
        self._handlers: dict[type, Callable[[Any, list[Any]], Value]] = {}
        self._parameters = {id(p): self._variable(p) for p in parameters}

    def varies(self, side: Any) -> bool:
        """Tell whether a bound holds one of the parameters."""
        if not self._parameters or side.__class__ in native_types:
            return False
        return any(id(p) in self._parameters for p in pyomo_expr.identify_mutable_parameters(side))

    def read(self, expression: Any, owner: Any, index: int) -> Terms:
        """Read an expression as terms. It will be number `index` among the outer polynomials."""
        self.owner, self.index, self._copies = owner, index, 0
        self._owners[index] = owner
        checkpoint()
        try:
            terms = as_terms(self.walk_expression(expression))
        except RecursionError:
            raise self._too_deep("more conditions within conditions than Python allows") from None
        except (ArithmeticError, ValueError, TypeError) as error:
            if isinstance(error, ModelError):
                raise
            raise ModelError(
                f"{self.name} cannot be evaluated: {error}. Check its Params and fixed variables."
            ) from error
        self._require_finite(terms)
        return terms

    def constant(self, expression: Any, owner: Any) -> Value:
        """Evaluate an expression without free variables, such as a bound."""
        self.owner = owner
        return self.walk_expression(expression)

    @property
    def name(self) -> str:
        return describe(self.owner)

    def symbol(self, variable: Any) -> int | None:
        return self._symbols.get(id(variable))

    def factored(self, outer: list[Terms]) -> tuple[Factored, Any]:
        """Put polynomials in arrays, with the variables first. Return each symbol's number too."""
        n, symbols = len(self.variables), [*self.variables, *self._brackets]
        numbers = np.argsort(np.array(symbols, np.int64))

        def polynomials(lists: list[Terms]) -> Polynomials:
            lists = self._in_floats(lists)
            owners = np.arange(len(lists)).repeat([len(terms) for terms in lists])
            factors = [factors for terms in lists for factors, _ in terms]
            values = [value for terms in lists for _, value in terms]
            merged = Polynomials.of_terms(owners, factors, values, len(lists), numbers)
            if len(merged.owners) < len(values) and not self.cancelled:
                self.cancelled = has_cancelled(owners, factors, values)
            return merged

        lifts = Lifts(
            numbers[np.array(list(self.lifts.values()), np.int64)],
            numbers[np.array([bracket for bracket, _ in self.lifts], np.int64)] - n,
            [function for _, function in self.lifts],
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
            return False, self.number(child)
        if kind is pyomo_expr.MonomialTermExpression:
            factor, variable = child.args
            if factor.__class__ in native_numeric_types and not self._is_fixed(variable):
                return False, [((self._variable(variable),), self._coefficient(factor))]
        if self.takes_shortcuts and kind in SHORTCUTS and (term := self._plain_term(child)):
            return False, [term]
        if kind in native_types or not hasattr(child, "is_expression_type"):
            if isinstance(child, Fraction | Decimal):  # Pyomo registers these on first use.
                return False, self.number(child)
            raise ModelError(f"{self.name} holds {child!r}, which is not a number. Replace it.")
        if kind is SemidefiniteNeedsSolverMom:
            raise ModelError(
                f"{self.name} has a matrix inequality that cannot be read here. `solve`, `polish`, "
                "`relax` and `analyze` take a Semidefinite as it was declared, on ordinary Vars."
            )
        if isinstance(child, pyomo_expr.Expr_ifExpression):  # Only the branch taken is read.
            condition, then, otherwise = child.args
            holds = self.walk_expression(condition)
            if isinstance(holds, list):
                return False, self._choice(child, holds)
            return False, self.walk_expression(then if holds else otherwise)
        if child.is_expression_type():
            return (False, self._named[id(child)]) if id(child) in self._named else (True, None)
        if (child.is_variable_type() and not self._is_fixed(child)) or id(
            child
        ) in self._parameters:
            return False, [((self._variable(child),), self._one)]
        if id(child) not in self.held:
            self.held[id(child)] = child, child(exception=False)
        value = self.held[id(child)][1]
        if value.__class__ not in native_numeric_types and not isinstance(
            value, Fraction | Decimal
        ):
            kind = "fixed variable" if child.is_variable_type() else "Param"
            raise ModelError(
                f"The {kind} '{child.name}' in {self.name} has no numerical value. Give it one."
            )
        if not math.isfinite(value):
            raise ModelError(f"'{child.name}' in {self.name} is {value}. Give it a finite value.")
        return False, self.number(value)

    def exitNode(self, node: Any, values: list[Value]) -> Value:
        checkpoint()
        kind, self._node = node.__class__, node
        if kind not in self._handlers:
            table = (
                (pyomo_expr.SumExpression, self._sum),
                (pyomo_expr.ProductExpression, lambda _, values: self._times(*values)),
                (pyomo_expr.NegationExpression, lambda _, values: self._times(-self._one, *values)),
                (pyomo_expr.DivisionExpression, self._quotient),
                (pyomo_expr.PowExpression, self._power),
            )
            other = self._named_expression if node.is_named_expression_type() else self._function
            self._handlers[kind] = next((h for base, h in table if issubclass(kind, base)), other)
        return self._handlers[kind](node, values)

    def _plain_term(self, node: Any, depth: int = 0) -> tuple[tuple[int, ...], float] | None:
        """Read a short product of numbers and powers of free variables, as the handlers would.

        Most of a large model is such terms, and this takes a third of the time. None for all else.
        """
        kind = node.__class__
        if kind is float or kind is int:
            return (), float(node)
        if kind is VarData or kind is ScalarVar:
            return None if node.fixed else ((self._variable(node),), 1.0)
        if kind not in SHORTCUTS or depth > DEEPEST_SHORTCUT:
            return None
        left, right = node.args
        if not (first := self._plain_term(left, depth + 1)):
            return None
        if kind is pyomo_expr.PowExpression:
            if not (right.__class__ is int and 1 < right <= HIGHEST_DEGREE and first[1] == 1):
                return None
            factors, value = first[0] * right, 1.0
        elif second := self._plain_term(right, depth + 1):
            factors, value = first[0] + second[0], first[1] * second[1]
        else:
            return None
        if len(factors) > self._highest:
            self._limited(factors)
        if not (self._terms_read % 1024):
            checkpoint()
        self._terms_read += 1
        return (factors, value) if factors else None

    # One handler per kind of node

    def _sum(self, node: Any, values: list[Value]) -> Value:
        terms: Terms = []
        constants = []
        for value in values:
            if isinstance(value, list):
                terms += value
            else:
                constants.append(value)
        constant = self._total(constants) if len(constants) > 1 else sum(constants, 0 * self._one)
        if terms and constant:
            terms.append(((), constant))
        self._count_copies(terms)
        if id(node) in self._seen and self._kept < MOST_SHARED:
            self._shared.append(node)
            total = self._expression(node, [terms or constant])
            self._kept += len(as_terms(total))
            return total
        self._seen.add(id(node))
        return terms or constant

    def _times(self, left: Value, right: Value) -> Value:
        if not isinstance(right, list):
            left, right = right, left
        if not isinstance(left, list):
            if not isinstance(right, list):
                return left * right
            if abs(left) >= BIG_M and len(right) == 2 and not all(factors for factors, _ in right):
                return [((self._bracket(right),), left)]
            self._count_copies(right)
            return [(factors, left * value) for factors, value in right]
        (first, a), (second, b) = self._single(left), self._single(right)
        return [(self._limited(first + second), a * b)]

    def _quotient(self, node: Any, values: list[Value]) -> Value:
        above, below = values
        if not isinstance(below, list):
            if not isinstance(above, list):
                return above / below
            self._count_copies(above)
            return [(factors, value / below) for factors, value in above]
        return self._times(above, self._lift(below, Reciprocal()))

    def _power(self, node: Any, values: list[Value]) -> Value:
        base, exponent = values
        if isinstance(exponent, list):
            raise self._not_polynomial("a variable in an exponent", node)
        if not isinstance(base, list):
            return self._raised(base, exponent)
        if not math.isfinite(exponent := float(exponent)):
            raise self._not_finite()
        power = int(exponent)
        if power != exponent:
            ratio = Fraction(exponent).limit_denominator(HIGHEST_ROOT)
            if abs(ratio - exponent) > 1e-12:
                raise self._not_polynomial(
                    f"the exponent {exponent}, which is no fraction over {HIGHEST_ROOT} or less",
                    node,
                )
            power = ratio.numerator
            base = base if ratio.denominator == 1 else self._lift(base, Root(1 / ratio.denominator))
        if power < 0:
            base, power = self._lift(base, Reciprocal()), -power
        if power < 2:
            return base if power else self._one
        factors, value = self._single(base)
        return [
            (
                self._limited(factors * min(power, HIGHEST_DEGREE + 1)),
                self._raised(value, power * self._one),
            )
        ]

    def _named_expression(self, node: Any, values: list[Value]) -> Value:
        self.held.setdefault(id(node), (node, node.arg(0)))
        return self._expression(node, values)

    def _expression(self, node: Any, values: list[Value]) -> Value:
        value = values[0]
        if isinstance(value, list) and len(value) > 1000:  # Nested sums can double each time.
            like: dict[tuple[int, ...], list[Value]] = {}
            for factors, coefficient in value:
                like.setdefault(factors, []).append(coefficient)
            value = [(m, self._total(own) if own[1:] else own[0]) for m, own in like.items()]
        self._named[id(node)] = value
        return value

    def _function(self, node: Any, values: list[Value]) -> Value:
        if not any(isinstance(value, list) for value in values):
            return self._applied(node, values)
        if isinstance(node, pyomo_expr.RelationalExpression):
            raise self._not_polynomial("a condition on variables", node)
        name, argument = node.getname(), values[0]
        if (
            isinstance(node, pyomo_expr.UnaryFunctionExpression)
            and name in BY_NAME
            and BY_NAME[name].algebraic
        ):
            return self._lift(as_terms(argument), BY_NAME[name])
        raise self._not_polynomial(f"{name}() of a variable", node)

    def _choice(self, node: Any, condition: Terms) -> Value:
        """Read an `Expr_if` whose condition holds variables."""
        raise self._not_polynomial("a condition on variables", node)

    # What depends on the number type, or on when the model is read

    def _coefficient(self, factor: Any) -> Value:
        """Convert the number in front of a single variable."""
        return float(factor)

    def _total(self, constants: list[Value]) -> Value:
        total = math.fsum(constants)
        if abs(total) < tolerances.LOST_DIGITS * sum(map(abs, constants)):
            self.cancelled = self.cancelled or not is_short(np.array(constants)).all()
        return total

    def _raised(self, base: Value, exponent: Value) -> Value:
        return math.pow(base, exponent)

    def _applied(self, node: Any, constants: list[Value]) -> Value:
        return float(compat.apply_operation(node, constants))

    def _in_floats(self, lists: list[Terms]) -> list[Terms]:
        return lists

    def _require_finite(self, terms: Terms) -> None:
        if not all(math.isfinite(value) for _, value in terms):
            raise self._not_finite()

    def _is_fixed(self, variable: Any) -> Any:
        return variable.fixed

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
        return terms[0] if len(terms) == 1 else ((self._bracket(terms),), self._one)

    def _bracket(self, terms: Terms) -> int:
        key = tuple(terms)
        if key not in self._symbols:
            degree = depth = 0
            self._require_finite(terms)
            for factors, _ in terms:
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

    def _lift(self, terms: Terms, function: Function) -> Terms:
        """Return the variable w that stands for a function of a bracket, with its defining rows."""
        b = self._bracket(terms)
        if (b, function) not in self.lifts:
            w = self.lifts[b, function] = self._new(1, self._depths[b])
            self.variables[w] = None
            self.lift_owners.append(self.owner)
            self.lift_nodes.append(self._node)
            for polynomial, lower, upper in function.relations(w, b):
                row = [(factors, c * self._one) for factors, c in polynomial.items()]
                self.definitions.append((row, lower, upper, self.owner))
                degrees = (sum(self._degrees[s] for s in factors) for factors in polynomial)
                self._highest = max(self._highest, *degrees)
        return [((self.lifts[b, function],), self._one)]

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

    def _not_polynomial(self, what: str, node: Any = None) -> NonPolynomialError:
        what += " (the chosen Params count as variables)" * bool(self._parameters)
        what += quoted(node)
        return NonPolynomialError(f"{self.name} is not polynomial: it has {what}. {self.remedy}")

    def _not_finite(self) -> ModelError:
        return ModelError(f"{self.name} has a NaN or infinite coefficient. Check its data.")


def describe(component: Any) -> str:
    """Name a component for a message, as in "Constraint 'balance[3]'". Text stays as it is."""
    if isinstance(component, str):
        return component
    kind = "Semidefinite" if is_semidefinite(component) else component.ctype.__name__
    return f"{kind.removeprefix('I') if compat.is_kernel(component) else kind} '{component.name}'"


def quoted(node: Any) -> str:
    """Name a subexpression in an error, as in ", in exp(x)". None gives no text."""
    text = "" if node is None else str(node)
    return f", in {text[:SHOWN]}{'…' * (len(text) > SHOWN)}" * bool(text)


def as_terms(value: Value) -> Terms:
    return value if isinstance(value, list) else [((), value)]
