"""Polynomials as they were written, with their brackets not multiplied out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mom.algebra import intervals, roundoff
from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import ExpansionTooLarge, Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, maxima, sums


@dataclass(frozen=True, eq=False)
class Lifts:
    """Variables that stand for functions of brackets.

    The exponent -1 means the reciprocal, 1/q the q-th root, and 1 the absolute value.
    """

    variables: Ints
    brackets: Ints
    exponents: Floats

    def values(self, which: Ints, arguments: Floats) -> Floats:
        exponents = self.exponents[which]
        arguments = np.where((exponents > 0) & (exponents < 1), np.maximum(arguments, 0), arguments)
        return np.where(exponents < 0, arguments, np.abs(arguments)) ** exponents


@dataclass(frozen=True, eq=False)
class Factored:
    """`outer` is in the n variables and in the `brackets`, of which the k-th is variable n + k.

    A bracket is in the variables and in brackets of a lower `depth`. This form keeps the digits
    that (x - 10⁶)² loses when expanded, and shows which terms are squares. `sources` tells for
    each bracket the first outer polynomial that uses it.
    """

    n: int
    outer: Polynomials
    brackets: Polynomials
    depths: Ints
    sources: Ints
    lifts: Lifts

    @staticmethod
    def plain(n: int, polynomials: Polynomials) -> "Factored":
        none = np.zeros(0, np.int64)
        lifts = Lifts(none, none, np.zeros(0))
        return Factored(n, polynomials, polynomials.take(none), none, none, lifts)

    @cached_property
    def layers(self) -> list[tuple[Ints, Polynomials]]:
        """The numbers of the brackets of each depth, and those brackets, the innermost first."""
        layers = [np.flatnonzero(self.depths == depth) for depth in np.unique(self.depths)]
        return [(layer, self.brackets.take(layer)) for layer in layers]

    def values(self, point: Floats) -> Floats:
        """The variables and the brackets. Lifted variables get the values of their functions."""
        values, lifts = np.concatenate([point, np.zeros(len(self.brackets))]), self.lifts
        for layer, brackets in self.layers:
            values[self.n + layer] = brackets(values)
            due = self.depths[lifts.brackets] == self.depths[layer[0]]
            values[lifts.variables[due]] = lifts.values(due, values[self.n + lifts.brackets[due]])
        return values

    def evaluate(self, point: Floats) -> tuple[Floats, Floats]:
        """The value of each polynomial, and the size of its largest term."""
        values = self.values(point)
        terms, owners, count = self.outer.term_values(values), self.outer.owners, len(self.outer)
        return sums(owners, terms, count), maxima(owners, np.abs(terms), count)

    def overflows(self) -> Bools:
        """The outer polynomials whose coefficients may pass the largest float when expanded."""
        sizes = np.ones(self.n + len(self.brackets))
        with np.errstate(all="ignore"):
            for layer, brackets in self.layers:
                sizes[self.n + layer] = brackets.magnitudes(sizes)
            return ~np.isfinite(self.outer.magnitudes(sizes))

    def ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Enclosures of the brackets over a box."""
        lower, upper = (np.append(side, np.zeros(len(self.brackets))) for side in (lower, upper))
        for layer, brackets in self.layers:
            lower[self.n + layer], upper[self.n + layer] = intervals.ranges(brackets, lower, upper)
        return lower[self.n :], upper[self.n :]

    def expand(
        self, origin: Floats, rounded: Bools | None = None
    ) -> tuple[Polynomials, Polynomials]:
        """Multiply out in powers of x - origin: the outer polynomials, and variables and brackets.

        Both carry their errors. Those include the rounding of the data, in the outer polynomials
        that are `rounded`: by default, those with a coefficient that is not exact.
        """
        outer = with_data_errors(self.outer, rounded)
        images = Polynomials.affine(origin, np.ones(self.n))
        if not len(self.brackets) and not origin.any():
            return outer, images
        total = self.n + len(self.brackets)
        known = np.arange(self.n)
        for layer, brackets in self.layers:
            try:
                expanded = with_data_errors(brackets).substitute(images.summed(known, total))
            except ExpansionTooLarge as error:
                raise ExpansionTooLarge(int(self.sources[layer[error.index]])) from None
            images, known = Polynomials.stack(images, expanded), np.append(known, self.n + layer)
        images = images.summed(known, total)
        return outer.substitute(images), images


def has_rounded_data(polynomials: Polynomials) -> Bools:
    """Tell which polynomials have a coefficient that may be the rounding of another number."""
    inexact = ~roundoff.is_exact(polynomials.coefficients)
    return sums(polynomials.owners, inexact, len(polynomials)) > 0


def with_data_errors(polynomials: Polynomials, rounded: Bools | None = None) -> Polynomials:
    """Give every term of the `rounded` polynomials the error of a computed datum."""
    rounded = has_rounded_data(polynomials) if rounded is None else rounded
    terms = polynomials.absolute.keep(rounded[polynomials.owners])
    return polynomials.with_errors(terms.scaled(tolerances.DATA_ROUNDING))


@dataclass(frozen=True, eq=False)
class Squares:
    """A lower bound on a polynomial: `rest` plus Σ weights[k]·bases[k]^exponents[k].

    The weights are positive and the exponents even. It is the polynomial itself, up to rounding.
    """

    bases: Polynomials
    weights: Floats
    exponents: Ints
    rest: Polynomials

    def substitute(self, images: Polynomials) -> "Squares":
        bases, rest = self.bases.substitute(images), self.rest.substitute(images)
        return Squares(bases, self.weights, self.exponents, rest)


def find_squares(polynomial: Polynomials, images: Polynomials) -> Squares:
    """The even powers among the terms of a polynomial in brackets, whose expansions are given."""
    counts, last = mono.powers(polynomial.monomials)
    even = ~(last & (counts % 2 == 1)).any(axis=1) & last.any(axis=1)
    chosen = even & (polynomial.coefficients > 0)
    counts, last, roots = counts[chosen], last[chosen], polynomial.monomials[chosen]
    exponents = np.where(last.sum(axis=1) == 1, counts[:, -1], 2)
    roots[counts % exponents[:, None] != 0] = mono.PAD
    bases = with_data_errors(Polynomials.of_monomials(mono.multiply(roots))).substitute(images)
    rest = with_data_errors(polynomial, np.zeros(1, bool)).keep(~chosen).substitute(images)
    weights = polynomial.coefficients - polynomial.radii
    return Squares(bases, weights[chosen], exponents, rest)
