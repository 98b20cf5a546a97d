"""The reader for the search: it rewrites products of functions in forms that relax better.

Multiplied out, a product of k functions has degree k, and so costs order k/2. Instead:

- A product of positive powers is exp(Σ aᵢ·log xᵢ), as in geometric programming.
- Any other long product is built from products of two, each with a variable of its own.
- Σ cᵢ·xᵢ·log S, where S is a sum of those xᵢ, gives up a multiple of the convex S·log S.

Polynomial terms are left alone. Exact claims read a model without these rewritings.
"""

import math
from typing import Any

import numpy as np

from pyomo_mom.algebra.functions.entropy import NegativeEntropy
from pyomo_mom.algebra.functions.exponential import Exponential
from pyomo_mom.algebra.functions.function import Function
from pyomo_mom.algebra.functions.identity import IdentityFunction
from pyomo_mom.algebra.functions.logarithm import Logarithm
from pyomo_mom.algebra.functions.power import Power
from pyomo_mom.algebra.functions.reciprocal import Reciprocal
from pyomo_mom.base import tolerances
from pyomo_mom.modeling.reading.rewriting.jumps import JumpReader
from pyomo_mom.modeling.reading.sizes import Terms

Factors = tuple[int, ...]

LONGEST_RATIONAL = 4
"""A product with quotients and roots is kept up to this degree, since order 2 then sees how they
cancel. With any other function, whose envelopes need splitting anyway, cheap nodes matter more."""

MODERATE = 1e30
"""A factor that can come this near to 0 is not taken in logarithms, lest a part overflow."""


class ProductReader(JumpReader):
    """Rewrites the terms of each row and of each bracket, once they are complete."""

    takes_shortcuts = True

    def __init__(self, *arguments: Any) -> None:
        self._ranges: dict[int, tuple[float, float]] = {}
        self._limits: dict[int, float] = {}
        super().__init__(*arguments)

    def read(self, expression: Any, owner: Any, index: int) -> Terms:
        return self._rewritten(super().read(expression, owner, index))

    def _bracket(self, terms: Terms) -> int:
        return super()._bracket(self._rewritten(terms))

    def _lift(self, terms: Terms, function: Function) -> Terms:
        """Give the argument of a quotient or root a variable, if its defining row is too long."""
        terms = self._rewritten(terms)
        if function.algebraic and function != IdentityFunction() and self._degree_of(terms) > 1:
            limit = min(self._limit(factors) for factors, _ in terms)
            if self._degree_of(terms) + (function == Reciprocal()) > limit:
                terms = self._lift(terms, IdentityFunction())
        return super()._lift(terms, function)

    def _rewritten(self, terms: Terms) -> Terms:
        if not self.lifts:
            return terms
        terms = self._with_entropies(terms) if self._logarithms else terms
        return [self._product(*term) if self._limit(term[0]) < math.inf else term for term in terms]

    def _product(self, factors: Factors, value: float) -> tuple[Factors, float]:
        """Rewrite one term that holds a function."""
        if self._has_logarithmic_form(factors):
            positive = [s for s in factors if self._is_positive(s)]
            merged, scale = self._in_logarithms(positive)
            factors, value = (*(s for s in factors if s not in positive), *merged), value * scale
        if self._degree(factors) > self._limit(factors) and not self._is_perspective(factors):
            factors = self._in_pairs(factors)
        return factors, value

    # Geometric programming

    def _has_logarithmic_form(self, factors: Factors) -> bool:
        """Tell whether the positive factors should be merged. Short rational terms are not."""
        if len(self._leaves(factors)) < 2 or self._is_cobb_douglas(factors):
            return False
        leaves = self._leaves(tuple(filter(self._is_positive, factors)))
        kinds = (self._meanings[s][0] for s in leaves if s in self._meanings)
        powers = [kind for kind in kinds if isinstance(kind, Exponential | Power | Reciprocal)]
        degree = sum(not self._is_power_of_product(s) for s in leaves)
        rational = all(kind.algebraic for kind in powers)
        return bool(powers) and len(leaves) > 1 and (not rational or degree > LONGEST_RATIONAL)

    def _is_cobb_douglas(self, factors: Factors) -> bool:
        """Tell whether a product is of two powers and concave, which logarithms would hide."""
        kinds = [self._meanings.get(s, (None,))[0] for s in factors]
        exponents = [k.exponent if isinstance(k, Power) and k.exponent > 0 else 1.0 for k in kinds]
        return len(factors) == 2 and sum(exponents) <= 1

    def _leaves(self, factors: Factors) -> list[int]:
        """List the factors, and after a power or reciprocal of a product its factors too."""
        inner = (self._meanings[s][1][0][0] for s in factors if self._is_power_of_product(s))
        return [*factors, *(leaf for own in inner for leaf in self._leaves(own))]

    def _is_power_of_product(self, symbol: int) -> bool:
        function, argument = self._meanings.get(symbol, (None, []))
        if len(argument) != 1 or not isinstance(function, Power | Reciprocal):
            return False
        kinds = [self._meanings.get(s, (None,))[0] for s in argument[0][0]]
        return len(kinds) > 1 or isinstance(kinds[0], Exponential | Power | Reciprocal)

    def _in_logarithms(self, factors: list[int]) -> tuple[Factors, float]:
        """Write a product of positive factors as a constant times one power or exponential."""
        powers: dict[int, float] = {}
        exponent: Terms = []
        scale = math.prod(self._collect(s, 1.0, powers, exponent) for s in factors)
        powers = {s: power for s, power in sorted(powers.items()) if power}
        if not exponent and all(power in (1, 2) for power in powers.values()):
            return tuple(s for s, power in powers.items() for _ in range(int(power))), scale
        if not exponent and len(powers) == 1:
            ((s, power),) = powers.items()
            return self._lift(self._terms_of(s), Power(power))[0][0], scale
        for s, power in powers.items():
            exponent += self._times(power, self._lift(self._terms_of(s), Logarithm()))
        return self._lift(exponent, Exponential())[0][0], scale

    def _collect(
        self, symbol: int, power: float, powers: dict[int, float], exponent: Terms
    ) -> float:
        """Add a power of a positive symbol to a product. Return the constant that it brings."""
        function, argument = self._meanings.get(symbol, (None, []))
        if isinstance(function, Exponential):
            exponent += self._times(power * function.rate, argument)
            return 1.0
        if isinstance(function, Power | Reciprocal):
            factors, value = self._single(argument)
            inner = power * (function.exponent if isinstance(function, Power) else -1.0)
            moderate = value > 0 and abs(inner * math.log(value)) < math.log(MODERATE)
            if moderate and all(map(self._is_positive, factors)):
                parts = (self._collect(s, inner, powers, exponent) for s in factors)
                return float(value**inner * math.prod(parts))
        powers[symbol] = powers.get(symbol, 0.0) + power
        return 1.0

    # Long products

    def _in_pairs(self, factors: Factors) -> Factors:
        """Name curved brackets, and then pairs of factors, until two factors are left."""
        left = sorted(s if self._degrees[s] < 2 else self._name(self._terms_of(s)) for s in factors)
        while len(left) > 2:
            left = [*left[2:], self._name([((left[0], left[1]), 1.0)])]
        return tuple(left)

    def _name(self, terms: Terms) -> int:
        return self._lift(terms, IdentityFunction())[0][0][0]

    def _is_perspective(self, factors: Factors) -> bool:
        """Tell whether a product divides by an indicator, as in a hull reformulation."""
        for s in factors:
            function, argument = self._meanings.get(s, (None, []))
            if function == Reciprocal() and self._may_be_whole(argument):
                return True
            if s in self._brackets and any(self._is_perspective(f) for f, _ in self._terms_of(s)):
                return True
        return False

    # Entropies

    def _with_entropies(self, terms: Terms) -> Terms:
        """Gather the linear multiples of each log S, and take out as much of S·log S as fits."""
        terms = [part for term in terms for part in self._opened(*term)]
        places: dict[int, list[int]] = {}
        for k, (factors, _) in enumerate(terms):
            logs = list(filter(self._is_log_of_sum, factors))
            if len(factors) == 2 and len(logs) == 1 and self._degree(factors) == 2:
                places.setdefault(logs[0], []).append(k)
        replaced, added = set(), []
        for w, own in places.items():
            argument = self._meanings[w][1]
            parts: Terms = [((s,), terms[k][1]) for k in own for s in terms[k][0] if s != w]
            total, weights = self._linear(argument), self._linear(parts)
            if not any(total) or not self._is_nonnegative([*total.items()]):
                continue
            ratios = [weights.get(m, 0.0) / value for m, value in total.items() if m]
            if min(ratios) * max(ratios) <= 0:
                continue
            share = min(ratios, key=abs)
            for factors, weight in ({(): 0.0} | weights).items():
                rest = weight - share * total.get(factors, 0.0)
                if abs(rest) > tolerances.ROUNDING * abs(weight):
                    added.append(((*factors, w), rest))
            added += self._times(share, self._lift(argument, NegativeEntropy()))
            replaced.update(own)
        return [term for k, term in enumerate(terms) if k not in replaced] + added

    def _opened(self, factors: Factors, value: float) -> Terms:
        """Distribute a linear factor over a linear bracket that holds the logarithm of a sum."""
        if len(factors) == 2 and self._degree(factors) == 2:
            for one, other in (factors, factors[::-1]):
                inner = self._terms_of(one)
                if any(self._is_log_of_sum(s) for own, _ in inner for s in own):
                    return [((other, *own), value * c) for own, c in inner]
        return [(factors, value)]

    def _is_log_of_sum(self, symbol: int) -> bool:
        function, argument = self._meanings.get(symbol, (None, []))
        return function == Logarithm() and len(argument) > 1

    def _linear(self, terms: Terms) -> dict[Factors, float]:
        """Open the brackets of single factors, and add like terms."""
        parts: dict[Factors, list[float]] = {}
        for factors, value in terms:
            opens = len(factors) == 1 and factors[0] in self._brackets
            inner = self._linear(self._terms_of(factors[0])) if opens else {factors: 1.0}
            for own, weight in inner.items():
                parts.setdefault(own, []).append(value * weight)
        totals = {factors: self._total(values) for factors, values in parts.items()}
        return {factors: total for factors, total in totals.items() if total}

    # What is known of a symbol

    def _terms_of(self, symbol: int) -> Terms:
        return self._brackets[symbol][0] if symbol in self._brackets else [((symbol,), 1.0)]

    def _degree(self, factors: Factors) -> int:
        return sum(self._degrees[s] for s in factors)

    def _degree_of(self, terms: Terms) -> int:
        return max(self._degree(factors) for factors, _ in terms)

    def _limit(self, factors: Factors) -> float:
        """Find the highest degree that a product may keep. That of a polynomial is infinite."""
        for s in factors:
            if s in self._limits:
                continue
            function, terms = self._meanings.get(s, (None, self._brackets.get(s, [[]])[0]))
            own = math.inf if function is None else LONGEST_RATIONAL if function.algebraic else 2
            self._limits[s] = min([own, *(self._limit(inner) for inner, _ in terms)])
        return min((self._limits[s] for s in factors), default=math.inf)

    def _is_positive(self, symbol: int) -> bool:
        """Tell whether the variables' bounds keep a symbol clear of 0, or it is an exponential."""
        function, argument = self._meanings.get(symbol, (None, []))
        if isinstance(function, Power | Reciprocal):
            return self._range_of(argument)[0] > 1 / MODERATE
        return isinstance(function, Exponential) or self._range(symbol)[0] > 1 / MODERATE

    def _range(self, symbol: int) -> tuple[float, float]:
        if symbol not in self._ranges:
            if symbol in self._brackets:
                ends: Any = self._range_of(self._terms_of(symbol))
            elif symbol in self._meanings:
                function, argument = self._meanings[symbol]
                with np.errstate(all="ignore"):
                    ends = np.ravel(function.image(*np.array(self._range_of(argument))[:, None]))
            else:
                ends = self._bounds(self.variables[symbol])
            self._ranges[symbol] = float(ends[0]), float(ends[1])
        return self._ranges[symbol]

    def _range_of(self, terms: Terms) -> tuple[float, float]:
        """Enclose a sum by interval arithmetic."""
        low = high = 0.0
        for factors, value in terms:
            ends = [value, value]
            for s in factors:
                products = [a * b if a and b else 0.0 for a in ends for b in self._range(s)]
                ends = [min(products), max(products)]
            low += ends[0] - tolerances.PROPAGATION_SLACK * abs(ends[0])
            high += ends[1] + tolerances.PROPAGATION_SLACK * abs(ends[1])
        return (low, high) if low <= high else (-math.inf, math.inf)
