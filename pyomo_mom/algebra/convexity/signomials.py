"""Signomials: sums of terms c·Πxᵢ^aᵢ whose exponents are any real numbers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_mom.algebra.function_constraints import FunctionConstraints
from pyomo_mom.algebra.functions.power import Power
from pyomo_mom.algebra.functions.reciprocal import Reciprocal
from pyomo_mom.algebra.monomials import PAD
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, spans, sums


@dataclass(frozen=True, eq=False)
class Signomials:
    """Term t of the signomial `owners[t]` has the exponents in row t of `exponents`.

    Its coefficient is within `radii[t]` of `coefficients[t]`. Terms come in any order, and may
    repeat. A variable with an exponent that is not a natural number is nonnegative.
    """

    owners: Ints
    exponents: sparse.csr_array
    coefficients: Floats
    radii: Floats
    count: int

    @staticmethod
    def of(polynomials: Polynomials, reach: Floats) -> Signomials:
        """Convert polynomials. What has cancelled becomes a constant's error, where |x| ≤ reach."""
        terms, places = (polynomials.monomials >= 0).nonzero()
        entries = np.ones(len(terms)), (terms, polynomials.monomials[terms, places])
        exponents = sparse.csr_array(entries, (len(polynomials.owners), len(reach)))
        values, count = polynomials.coefficients, len(polynomials)
        own = Signomials(polynomials.owners, exponents, values, polynomials.radii, count)
        absent = polynomials.cancelled_size(reach)
        return own + Signomials.constants(np.zeros(count), len(reach), absent)

    @staticmethod
    def constants(values: Floats, n: int, radii: Floats | None = None) -> Signomials:
        """Make constant signomials in n variables."""
        radii = np.zeros(len(values)) if radii is None else radii
        owners = np.flatnonzero((values != 0) | (radii != 0))
        exponents = sparse.csr_array((len(owners), n))
        return Signomials(owners, exponents, values[owners], radii[owners], len(values))

    def __add__(self, other: Signomials) -> Signomials:
        return Signomials(
            np.append(self.owners, other.owners),
            sparse.vstack([self.exponents, other.exponents], format="csr"),
            np.append(self.coefficients, other.coefficients),
            np.append(self.radii, other.radii),
            self.count,
        )

    @property
    def n(self) -> int:
        """The number of variables."""
        return int(self.exponents.shape[1])

    def keep(self, terms: Bools | Ints) -> Signomials:
        """Keep the terms of a mask or an index array."""
        terms = np.arange(len(self.owners))[terms]
        values = self.coefficients[terms], self.radii[terms]
        return Signomials(self.owners[terms], self.exponents[terms], *values, self.count)

    def take(self, which: Bools) -> Signomials:
        """Select the signomials of a mask."""
        kept = self.keep(which[self.owners])
        return replace(kept, owners=(which.cumsum() - 1)[kept.owners], count=int(which.sum()))

    def placed(self, places: Ints, count: int) -> Signomials:
        """Add signomial k to the signomial `places[k]` of a new list."""
        return replace(self, owners=places[self.owners], count=count)

    def scaled(self, factors: Floats) -> Signomials:
        """Multiply each signomial by its factor."""
        own = factors[self.owners]
        return replace(self, coefficients=self.coefficients * own, radii=self.radii * np.abs(own))

    @cached_property
    def table(self) -> tuple[Ints, Floats]:
        """The variables and the exponents of each term, padded to a common width."""
        lengths = np.diff(self.exponents.indptr)
        places, shape = spans(0, lengths), (len(lengths), lengths.max(initial=1))
        variables, exponents = np.full(shape, PAD), np.zeros(shape)
        variables[places], exponents[places] = self.exponents.indices, self.exponents.data
        return variables, exponents

    @cached_property
    def degrees(self) -> Floats:
        """The sum of each term's exponents."""
        return self.table[1].sum(axis=1)

    @cached_property
    def is_polynomial(self) -> Bools:
        """The terms whose exponents are natural numbers."""
        exponents = self.table[1]
        return np.all((exponents >= 0) & (exponents % 1 == 0), axis=1)

    def is_of_degree(self, most: int) -> Bools:
        """Mark the polynomial terms up to a degree."""
        return self.is_polynomial & (self.degrees <= most)

    def term_values(self, point: Floats) -> tuple[Floats, Floats]:
        """Evaluate each term, and bound its error with its share in the rounding of the sum."""
        variables, exponents = self.table
        powers = (np.append(point, 1.0)[variables] ** exponents).prod(axis=1)
        radii = self.radii + tolerances.TERM_ROUNDING * np.abs(self.coefficients)
        return self.coefficients * powers, radii * np.abs(powers)

    def evaluate(self, point: Floats) -> tuple[Floats, Floats]:
        """Evaluate each signomial, and bound its error."""
        values, errors = self.term_values(point)
        return sums(self.owners, values, self.count), sums(self.owners, errors, self.count)

    @cached_property
    def partials(self) -> tuple[Ints, Ints, Signomials]:
        """The partial derivatives of the terms: of which term, by which variable, and they."""
        variables, powers = self.exponents.indices, self.exponents.data
        terms = np.arange(len(self.owners)).repeat(np.diff(self.exponents.indptr))
        each, shape = np.arange(len(terms) + 1), (len(terms), self.n)
        exponents = self.exponents[terms] - sparse.csr_array(
            (np.ones(len(terms)), variables, each), shape
        )
        values = self.coefficients[terms] * powers, self.radii[terms] * np.abs(powers)
        return terms, variables, Signomials(self.owners[terms], exponents, *values, self.count)

    def jacobian(self, point: Floats) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Evaluate the gradients as the rows of a matrix, and bound their errors."""
        _, variables, partials = self.partials
        places, shape = (partials.owners, variables), (self.count, self.n)
        values, errors = partials.term_values(point)
        return sparse.csr_array((values, places), shape), sparse.csr_array((errors, places), shape)

    def term_ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Enclose each term over a box. A constant is widened by its radius alone."""
        low, high = self.coefficients - self.radii, self.coefficients + self.radii
        lower, upper = np.append(lower, 1.0) + 0.0, np.append(upper, 1.0) + 0.0
        for variables, exponents in zip(self.table[0].T, self.table[1].T, strict=True):
            a, b = lower[variables], upper[variables]
            ends = np.sort([a**exponents, b**exponents], axis=0)
            ends[0, (a < 0) & (b > 0) & (exponents % 2 == 0)] = 0.0
            products = np.concatenate([low * ends, high * ends])
            products[np.isnan(products)] = 0.0  # Zero times infinity.
            low, high = products.min(axis=0), products.max(axis=0)
        share = tolerances.TERM_ROUNDING * ~self.is_of_degree(0)
        return low * (1 - share * np.sign(low)), high * (1 + share * np.sign(high))

    def curvatures(self, lower: Floats) -> tuple[Bools, Bools]:
        """Tell which terms are convex, and which concave, by their exponents alone.

        On the orthant, a monomial is concave if its exponents are positive with a sum of at most 1.
        It is convex if all are negative, or all but one and their sum is at least 1. A variable
        with an even exponent may have either sign there.
        """
        variables, exponents = self.table
        signed = np.append(lower >= 0, True)[variables]
        positives, slack = (exponents > 0).sum(axis=1), tolerances.ROUNDING
        convex = (positives == 0) | ((positives == 1) & (self.degrees >= 1 - slack))
        convex &= (signed | (exponents % 2 == 0)).all(axis=1)
        concave = (signed & (exponents >= 0)).all(axis=1) & (self.degrees <= 1 + slack)
        plus, minus = self.coefficients >= self.radii, self.coefficients <= -self.radii
        affine = self.is_of_degree(1)
        return (
            affine | (plus & convex) | (minus & concave),
            affine | (plus & concave) | (minus & convex),
        )

    def substitute(self, images: Signomials) -> Signomials:
        """Replace variable i by term i of `images`, whose coefficient is positive."""
        logs = np.log(images.coefficients)
        factors = np.exp(self.exponents @ logs)
        shares = images.radii / images.coefficients + tolerances.ROUNDING * np.abs(logs)
        shares = 2 * (abs(self.exponents) @ (shares + tolerances.ROUNDING * (logs != 0)))
        radii = (self.radii + shares * np.abs(self.coefficients)) * factors
        exponents = self.exponents @ images.exponents
        exponents.eliminate_zeros()
        return Signomials(self.owners, exponents, self.coefficients * factors, radii, self.count)


def as_monomials(functions: FunctionConstraints, lower: Floats, upper: Floats) -> Signomials:
    """Write each variable as a monomial: itself, unless it is a power of a positive monomial."""
    n, arguments = len(lower), Signomials.of(functions.arguments, np.maximum(-lower, upper))
    powers = np.array(
        [
            f.exponent if isinstance(f, Power) else -1.0 * (f == Reciprocal())
            for f in functions.functions
        ]
    )[arguments.owners]
    single = np.bincount(arguments.owners, minlength=len(functions))[arguments.owners] == 1
    signed = np.append(lower >= 0, True)[arguments.table[0]].all(axis=1)
    firm = arguments.radii < tolerances.RELIABLE * arguments.coefficients
    due = single & signed & firm & (powers != 0)
    arguments, powers = arguments.keep(due), powers[due]
    results = functions.results[arguments.owners]

    order, identity = np.arange(n), sparse.eye_array(n, format="csr")
    order[results] = n + np.arange(len(results))
    values = arguments.coefficients**powers
    shares = 2 * np.abs(powers) * arguments.radii / arguments.coefficients
    radii = values * (shares + tolerances.ROUNDING * (values != 1))
    exponents = sparse.diags_array(powers, shape=(len(powers),) * 2) @ arguments.exponents
    plain = Signomials(np.arange(n), identity, np.ones(n), np.zeros(n), n)
    images = (plain + Signomials(results, exponents, values, radii, n)).keep(order)
    for _ in range(len(results).bit_length()):  # Each turn halves the depth. A cycle has none.
        if np.isin(images.exponents.indices, results).any():
            images = images.substitute(images)
    return images
