"""How far a point is from meeting the rows, in a measure that no choice of units can shrink.

The violation of a row is (miss - rounding) / scale. The scale is the row's largest term at the
point, held between a floor and a ceiling:

- The ceiling is its largest continuous coefficient, so that large values buy no tolerance.
- The floor is its smallest term at the variables' units, at most 1, so small units buy none.

An equality may miss by its rounding. An inequality can be met from inside, and gets that credit
only while it is small beside the scale. A row in discrete variables has no tolerance, and with
exact coefficients no credit either.
"""

from fractions import Fraction
from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import Factored, has_rounded_data
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.roundoff import AMPLIFICATION, EXACT_SPAN, is_exact
from pyomo_mom.algebra.units import Units
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, maxima, sums

HARD = 1.0
"""The least violation of what must hold exactly. No tolerance admits it."""

MOST_EXACT = 200
"""The most rows that are evaluated in rational arithmetic at one point."""


class Shortfalls(NamedTuple):
    """What the rows lack to their lower sides, and then to their upper, past an absolute tolerance.

    `constants` is the same with only the rows' constant terms. `rounding` is that of all the terms.
    """

    misses: Floats
    constants: Floats
    rounding: Floats


class Feasibility:
    """The judge of points for one statement. `rounded` tells which rows have rounded data."""

    def __init__(
        self,
        polynomials: Factored,
        lower: Floats,
        upper: Floats,
        domains: Domains,
        units: Units,
        rounded: Bools,
    ) -> None:
        self.polynomials, self.lower, self.upper = polynomials, lower, upper
        outer, lifts = polynomials.outer, polynomials.lifts
        self._constants = outer.constant_terms[1:]
        with np.errstate(all="ignore"):
            floors = np.minimum(
                self._extreme_terms(units.small, -1.0, np.ones(polynomials.n, bool)), 1.0
            )
            sides = np.abs(lower - self._constants)
            self.floors = np.where(
                (lower == upper) & (sides > 0), np.minimum(floors, sides), floors
            )
            ceilings = self._extreme_terms(
                np.minimum(tolerances.BALANCE * units.small, 1.0), 1.0, ~domains.discrete
            )
        self._ceilings = np.maximum(ceilings, self.floors)
        self.discrete = ~polynomials.holding(~domains.discrete)[1:]
        listed = sums(domains.choices.owners, ~is_exact(domains.choices.items), polynomials.n) > 0
        inexact = np.append(listed, has_rounded_data(polynomials.brackets))
        self._exact = self.discrete & ~rounded & ~polynomials.holding(inexact)[1:]
        self._long = self.discrete & ~self._exact
        self._whole_brackets = ~polynomials.marked(
            np.append(~domains.discrete, inexact[polynomials.n :]) | inexact
        )
        self._side_errors = side_errors(outer.take(slice(1, None)), lower, upper)
        limited = np.isfinite(lifts.domains).any(axis=0)
        self.arguments = polynomials.n + lifts.brackets[limited]
        self.domains = lifts.domains[:, limited]

    def judge(self, point: Floats) -> tuple[float, float]:
        """Return the objective, and the largest violation. Both are infinite where undefined."""
        symbols = self.polynomials.values(point)
        values, violations = self.violations(symbols)
        if not (np.isfinite(values).all() and np.isfinite(symbols).all()):
            return np.inf, np.inf
        worst = float(violations.max(initial=0.0))
        return float(values[0]), max(worst, HARD) if (self._room(symbols) < 0).any() else worst

    def is_near(self, point: Floats) -> bool:
        """Tell whether small moves of the continuous variables might make a point feasible."""
        values, sizes = self.polynomials.evaluate(point)
        misses = np.maximum(self.lower - values[1:], values[1:] - self.upper)
        shares = np.where(self.discrete, tolerances.NEGLIGIBLE, tolerances.REPAIRABLE)
        near = misses <= shares * np.maximum(sizes[1:], np.where(self.discrete, 0.0, 1.0))
        return bool(near.all() and not self.discrete.all())

    def is_blurred(self, point: Floats) -> bool:
        """Tell whether rounding, where the point is, could hide a clear miss of some row."""
        symbols = self.polynomials.values(point)
        values, rounding = self.polynomials.outer(symbols)[1:], self.roundings(symbols)[1][1:]
        binding = np.maximum(self.lower - values, values - self.upper) > -10 * rounding
        return bool(
            (
                binding & (rounding > tolerances.FEASIBILITY_MARGIN * self._ceilings) & ~self._exact
            ).any()
        )

    def is_on_edge(self, point: Floats) -> bool:
        """Tell whether rounding decides if some argument is in its function's domain.

        It may also decide the side of a jump, whether a product of extreme values leaves the
        floats, or a discrete row with whole numbers that are too long for a float.
        """
        lifts = self.polynomials.lifts
        if not (len(lifts.variables) or self._long.any()):
            return False
        symbols = self.polynomials.values(point)
        if lifts.steps.any() or (len(lifts.variables) and _has_extremes(symbols)):
            return True
        if (self.polynomials.outer.magnitudes(symbols)[1:][self._long] >= 2.0**52).any():
            return True
        return bool((self._room(symbols) < self.roundings(symbols)[0][self.arguments]).any())

    def _room(self, symbols: Floats) -> Floats:
        """Measure how far inside its function's domain each limited argument is."""
        values = symbols[self.arguments]
        return np.minimum(values - self.domains[0], self.domains[1] - values)

    def violations(self, symbols: Floats) -> tuple[Floats, Floats]:
        """Evaluate each polynomial, and each row's violation, from the variables and brackets."""
        values, excess, scales = self.excesses(symbols)
        violations = np.where(excess > 0, excess / scales, 0.0)
        return values, violations + HARD * (self.discrete & (excess > 0))

    def excesses(self, symbols: Floats) -> tuple[Floats, Floats, Floats]:
        """Evaluate each polynomial, and find each row's miss less its credit, and its scale."""
        outer = self.polynomials.outer
        terms = outer.term_values(symbols)
        values = sums(outer.owners, terms, len(outer))
        misses = np.maximum(self.lower - values[1:], values[1:] - self.upper)
        largest = maxima(outer.owners, np.abs(terms), len(outer))[1:]
        scales = np.clip(largest, self.floors, self._ceilings)
        if not len(misses):
            return values, misses, scales
        rounding = self.roundings(symbols)[1][1:]
        credit = np.where(self._exact, self._side_errors, rounding)
        two_sided = self.discrete | (self.upper - self.lower <= 2 * rounding)
        credit = np.where(two_sided, credit, np.minimum(credit, tolerances.RELIABLE * scales))
        # Where the sum's own rounding matters, the row is evaluated again without any.
        doubtful = (np.abs(misses) <= rounding) & (
            rounding > credit + tolerances.RELIABLE * self.floors
        )
        for row in doubtful.nonzero()[0][:MOST_EXACT].tolist():
            misses[row] = max(self._exact_misses(row, symbols))
        if self._drowns_a_constant(values[1:], misses, rounding, scales):
            credit = np.where(self.discrete, credit, 0.0)
        return values, misses - credit, scales

    def shortfalls(self, symbols: Floats, tolerance: float) -> Shortfalls:
        """Measure the misses against the `tolerance` at the floors, which no large term raises."""
        values, rounding = self.polynomials.outer(symbols)[1:], self.roundings(symbols)[1][1:]
        allowed = np.where(self.discrete, np.inf, tolerance * self.floors + self._side_errors)
        misses = np.array([self.lower - values, values - self.upper])
        near = misses.max(axis=0) > -rounding * tolerances.REPAIRABLE / tolerances.EVALUATION
        doubtful = (near & (rounding > allowed)).nonzero()[0]
        for row in doubtful[:MOST_EXACT].tolist():
            misses[:, row] = self._exact_misses(row, symbols)
        misses[:, doubtful[MOST_EXACT:]] -= rounding[doubtful[MOST_EXACT:]]
        constants = np.array([self.lower - self._constants, self._constants - self.upper])
        misses, constants = (misses - allowed).ravel(), (constants - allowed).ravel()
        return Shortfalls(misses, constants, np.tile(rounding, 2))

    def roundings(self, symbols: Floats) -> tuple[Floats, Floats]:
        """Bound the rounding in the value of each variable and bracket, and of each polynomial."""
        sizes, errors, n = np.abs(symbols), np.zeros(len(symbols)), self.polynomials.n

        def of(polynomials: Polynomials) -> Floats:
            size = polynomials.magnitudes(sizes)
            if not errors.any():
                return tolerances.EVALUATION * size
            growth = polynomials.magnitudes(sizes + AMPLIFICATION * errors) - size
            return tolerances.EVALUATION * size + growth / AMPLIFICATION

        factored = self.polynomials
        for (layer, brackets), lifts in zip(factored.layers, factored.lifts_by_layer, strict=True):
            small = brackets.magnitudes(sizes) < EXACT_SPAN / 2**20
            errors[n + layer] = of(brackets) * ~(self._whole_brackets[n + layer] & small)
            for function, results, arguments in lifts:
                if not function.whole:
                    # Near a singularity the change is far less than the slope suggests.
                    u, w = symbols[arguments], symbols[results]
                    moved = function.value(
                        np.clip([u - errors[arguments], u + errors[arguments]], *function.domain)
                    )
                    errors[results] = np.minimum(
                        np.abs(moved - w).max(axis=0), tolerances.RELIABLE * sizes[results]
                    )
        return errors, of(self.polynomials.outer)

    def _drowns_a_constant(
        self, values: Floats, misses: Floats, rounding: Floats, scales: Floats
    ) -> bool:
        """Tell whether the point is so far out that rounding hides the constant of a binding row.

        There x - y ≥ 0.001 and x - y ≤ 0 would both hold to rounding.
        """
        nearer = np.abs(values - self.lower) < np.abs(values - self.upper)
        constants = np.abs(np.where(nearer, self.lower, self.upper) - self._constants)
        hidden = (constants > tolerances.FEASIBILITY_MARGIN * scales) & (constants < 10 * rounding)
        return bool((hidden & (misses > -10 * rounding) & ~self.discrete).any())

    def _exact_misses(self, row: int, symbols: Floats) -> list[float]:
        """Find by how much a row misses each of its sides, in rational arithmetic."""
        polynomials = self.polynomials

        def value(among: Polynomials, k: int) -> Fraction:
            terms = slice(among.starts[k], among.starts[k + 1])
            pairs = zip(among.coefficients[terms], among.monomials[terms].tolist(), strict=True)
            products = (Fraction(c) * prod(symbol(i) for i in m if i >= 0) for c, m in pairs)
            return sum(products, Fraction(0))

        @cache
        def symbol(i: int) -> Fraction:
            n = polynomials.n
            return Fraction(symbols[i]) if i < n else value(polynomials.brackets, i - n)

        if not np.isfinite(symbols).all():
            return [np.inf, np.inf]
        total = value(polynomials.outer, row + 1)
        ends = (self.lower[row], 1), (self.upper[row], -1)
        return [
            float(sign * (Fraction(end) - total)) if np.isfinite(end) else -np.inf
            for end, sign in ends
        ]

    def _extreme_terms(self, units: Floats, sign: float, counted: Bools) -> Floats:
        """Find each row's largest term at the units, or with `sign` -1 its smallest.

        Only terms with a `counted` variable count. A bracket has the size of its own such term.
        """
        n = self.polynomials.n
        flags = np.append(self.polynomials.marked(counted), False)
        sizes = np.append(units, np.ones(len(self.polynomials.brackets)))

        def of(polynomials: Polynomials) -> Floats:
            varying = flags[polynomials.monomials].sum(axis=1) > 0
            terms = sign * np.abs(polynomials.term_values(sizes))[varying]
            found = sign * maxima(polynomials.owners[varying], terms, len(polynomials), -np.inf)
            return np.where(np.isfinite(found), found, 1.0)

        for layer, brackets in self.polynomials.layers:
            sizes[n + layer] = of(brackets)
        return of(self.polynomials.outer)[1:]


def _has_extremes(values: Floats) -> bool:
    sizes = np.abs(values[values != 0])
    return bool(((sizes > tolerances.EXTREME) | (sizes < 1 / tolerances.EXTREME)).any())


def side_errors(rows: Polynomials, lower: Floats, upper: Floats) -> Floats:
    """Bound the rounding of each row's sides and constant, which may be left from a larger sum."""
    constants = np.array([lower, upper, rows.constant_terms])
    sizes = np.where(
        is_exact(constants), 0.0, np.maximum(np.abs(constants), np.minimum(rows.largest, 1.0))
    )
    return tolerances.EVALUATION * np.where(sizes < tolerances.LARGEST_POINT**1.5, sizes, 0.0).sum(
        axis=0
    )
