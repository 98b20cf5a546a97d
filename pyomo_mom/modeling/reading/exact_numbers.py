"""Python's numbers as rationals, and the expression reader that computes with those."""

import math
from collections.abc import Sequence
from fractions import Fraction
from numbers import Integral
from typing import Any

import numpy as np
from flint import fmpq

from pyomo_mom.base import tolerances
from pyomo_mom.certificates.builder.exact import nearest, rational
from pyomo_mom.certificates.verifier.document import Poly
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.reading.cancellation import is_short
from pyomo_mom.modeling.reading.expressions import HIGHEST_ROOT, ExpressionReader, Value
from pyomo_mom.modeling.reading.functions import FunctionReader
from pyomo_mom.modeling.reading.sizes import Terms
from pyomo_mom.modeling.reading.snapshot import Snapshot

SIMPLE = 10**9
"""The most that numerator times denominator may be in a fraction that is told from its float.
A float matches such a fraction by chance about once in ten million."""

DECIMAL_DIGITS = 12
"""A float that prints in so few digits was written as that decimal, or as a quotient like 1/5."""

MOST_POWER_BITS = 100_000
"""A longer power of a constant is rounded."""

RATIONAL_FUNCTIONS = ("abs", "ceil", "floor", "max", "min")


def as_decimal(number: float) -> fmpq | None:
    """Find the short decimal that rounds to a float, as 1/10 does to 0.1."""
    text = f"{number:.{DECIMAL_DIGITS}g}"
    return fmpq(*Fraction(text).as_integer_ratio()) if float(text) == number else None


def as_intended(number: float) -> fmpq | None:
    """Guess the decimal or simple fraction behind a float, as 5/3 is behind 5 * (1 / 3)."""
    return as_decimal(number) or as_quotient(number, tolerances.ROUNDING)


def as_quotient(number: float, slack: float = 0.0) -> fmpq | None:
    """Find the simple fraction that rounds to a float, or to within a share `slack` of it.

    A float that is a short decimal has none.
    """
    if not 1 / SIMPLE <= abs(number) <= SIMPLE or float(f"{number:.{DECIMAL_DIGITS}g}") == number:
        return None
    above, below = abs(number).as_integer_ratio()
    p, q, last_p, last_q = 1, 0, 0, 1
    while below and p * q <= SIMPLE:  # The convergents of its continued fraction.
        if q and abs(p / q - abs(number)) <= slack * abs(number):
            return fmpq(p if number > 0 else -p, q)
        whole, above, below = above // below, below, above % below
        p, q, last_p, last_q = whole * p + last_p, whole * q + last_q, p, q
    return None


class ExactReader(ExpressionReader):
    """Reads a snapshot's expressions in rationals. A float is the binary fraction that it is.

    `meant` has the floats that stand for other numbers. `floats` gets all that are met, and
    `coefficients` those in front of a single variable, which is where Pyomo puts 1/3 for x/3.
    `irrational` gets the constants that had to be rounded, such as the root of a Param.
    """

    def __init__(
        self, snapshot: Snapshot, parameters: Sequence[Any], meant: dict[float, fmpq]
    ) -> None:
        self.meant, self.floats, self.coefficients = meant, dict[float, fmpq](), set[float]()
        self.irrational: list[str] = []
        super().__init__(parameters)
        self.held = {id(pair[0]): pair for pair in snapshot.held}
        self._free = {id(entry[0]) for entry in snapshot.variables}

    def number(self, given: Any) -> fmpq:
        if isinstance(given, float):
            if (known := self.floats.get(given)) is None:
                known = self.floats[float(given)] = self.meant.get(given) or rational(given)
            return known
        if isinstance(given, int | Integral):
            return fmpq(int(given))
        return fmpq(*map(int, given.as_integer_ratio()))

    def rounded_floats(self) -> list[float]:
        """List the floats that were met and look rounded, unless they stand for other numbers."""
        floats = np.array([x for x in self.floats if x not in self.meant])
        return list(floats[~is_short(floats)].tolist())

    def polynomials(self, lists: list[Terms], numbers: list[int]) -> list[Poly]:
        """Add up like terms. Symbol s gets the number `numbers[s]`."""
        found = []
        for terms in lists:
            merged: Poly = {}
            for factors, value in terms:
                monomial = tuple(sorted([numbers[s] for s in factors]))
                merged[monomial] = merged[monomial] + value if monomial in merged else value
            found.append({m: merged[m] for m in sorted(merged, key=_graded) if merged[m]})
        return found

    def brackets(self) -> dict[int, Terms]:
        return {symbol: terms for symbol, (terms, _) in self._brackets.items()}

    def enterNode(self, node: Any) -> tuple[Any, list[Value]]:
        return (self.held[id(node)][1],) if id(node) in self.held else node.args, []

    def _is_fixed(self, variable: Any) -> Any:
        return id(variable) in self.held or (id(variable) not in self._free and variable.fixed)

    def _coefficient(self, factor: Any) -> Value:
        if isinstance(factor, float):
            self.coefficients.add(float(factor))
        return self.number(factor)

    def _total(self, constants: list[Value]) -> Value:
        return sum(constants, fmpq(0))

    def _raised(self, base: Value, exponent: Value) -> Value:
        short = base.height_bits() * abs(exponent.p) <= MOST_POWER_BITS or abs(base) in (0, 1)
        if short and exponent.q == 1:
            return base ** int(exponent.p)
        if short and base >= 0 and exponent.q <= HIGHEST_ROOT:
            root = fmpq(base.p.root(int(exponent.q)), base.q.root(int(exponent.q)))
            if root ** int(exponent.q) == base:
                return root ** int(exponent.p)
        return self._rounded(math.pow(nearest(base), nearest(exponent)), "a power")

    def _applied(self, node: Any, constants: list[Value]) -> Value:
        name = node.getname()
        if name == "sqrt":
            return self._raised(constants[0], fmpq(1, 2))
        if name in RATIONAL_FUNCTIONS or node.is_logical_type():
            fractions = [Fraction(int(c.p), int(c.q)) for c in constants]
            return self.number(compat.apply_operation(node, fractions))
        value = float(compat.apply_operation(node, list(map(nearest, constants))))
        if value in (0, 1) and all(c in (0, 1) for c in constants):  # Such as exp(0) and log(1).
            return rational(value)
        return self._rounded(value, f"{name}()")

    def _rounded(self, value: float, what: str) -> fmpq:
        self.irrational.append(f"{what} of a constant in {self.name}")
        return rational(value)

    def _require_finite(self, terms: Terms) -> None:
        """Check nothing, since a rational is always finite."""

    def _in_floats(self, lists: list[Terms]) -> list[Terms]:
        """Round each coefficient once, after its like terms are added up.

        Terms such as 0.1·x + 0.2·x - 0.3·x, whose sum is only their own rounding, stay apart, so
        that `Polynomials` sees them cancel.
        """
        found = []
        for terms in lists:
            like: dict[tuple[int, ...], list[fmpq]] = {}
            for factors, value in terms:
                like.setdefault(tuple(sorted(factors)), []).append(value)
            rounded: Terms = []
            for m, own in like.items():
                total = nearest(self._total(own) if own[1:] else own[0])
                blur = sum(abs(nearest(c)) for c in own if c.q > 2**32) if own[1:] else 0.0
                noise = 0 < abs(total) <= tolerances.CANCELLATION * blur
                rounded += [(m, nearest(c)) for c in own] if noise else [(m, total)]
            found.append(rounded)
        return found


class ExactFunctionReader(ExactReader, FunctionReader):
    """Reads a snapshot's expressions in rationals, with any function.

    A `Function` holds its exponent or base as a float. `exactly` has the number behind each.
    """

    def __init__(
        self, snapshot: Snapshot, parameters: Sequence[Any], meant: dict[float, fmpq]
    ) -> None:
        super().__init__(snapshot, parameters, meant)
        self.exactly = {0.0: fmpq(0), 1.0: fmpq(1)}
        self._declared = {id(entry[0]): entry for entry in snapshot.variables}

    def _power(self, node: Any, values: list[Value]) -> Value:
        base, exponent = values
        if isinstance(base, list) and not isinstance(exponent, list) and exponent.q != 1:
            # As in an algebraic reading, x**0.2 is a fifth root.
            simple = Fraction(nearest(exponent)).limit_denominator(HIGHEST_ROOT)
            if rational(float(simple)) == exponent:
                exponent = self.number(simple)
            exponent = self._stand_in(exponent)
        elif isinstance(exponent, list) and not isinstance(base, list) and base > 0:
            base = self._stand_in(base)
        return super()._power(node, [base, exponent])

    def _stand_in(self, number: fmpq) -> fmpq:
        """Find the nearest float that stands for no other number."""
        near = nearest(number)
        while self.exactly.setdefault(near, number) != number:
            near = math.nextafter(near, math.inf)
        return rational(near)

    def _has_nonnegative_bound(self, variable: Any) -> bool:
        """Go by the bounds that the variable had when the snapshot was taken."""
        if id(variable) not in self._declared:
            return super()._has_nonnegative_bound(variable)
        _, domain, lower, _ = self._declared[id(variable)]
        if hasattr(lower, "is_expression_type"):
            lower = self.walk_expression(lower)
        return bool(domain.lower >= 0 or lower >= 0)


def _graded(monomial: tuple[int, ...]) -> tuple[int, tuple[int, ...]]:
    return len(monomial), monomial
