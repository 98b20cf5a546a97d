"""Polynomials as they were written, with their brackets not multiplied out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mom.algebra import intervals, roundoff
from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.functions.function import Function
from pyomo_mom.algebra.polynomials import ExpansionTooLarge, Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, maxima, sums


@dataclass(frozen=True, eq=False)
class Lifts:
    """Lifted variables: `variables[k]` stands for `functions[k]` of the bracket `brackets[k]`."""

    variables: Ints
    brackets: Ints
    functions: Sequence[Function] = ()

    @cached_property
    def groups(self) -> dict[Function, Ints]:
        """The numbers of the lifts of each function."""
        return grouped(self.functions)

    @cached_property
    def essential(self) -> Bools:
        """Which lifts are not defined by polynomial rows."""
        return np.array([not function.algebraic for function in self.functions], bool)

    @cached_property
    def steps(self) -> Bools:
        """Which lifts have whole values, and so jump."""
        return np.array([function.whole for function in self.functions], bool)

    @cached_property
    def ranges(self) -> Floats:
        """The ends of each function's range, with shape (2, lifts)."""
        return np.array([f.range for f in self.functions], float).reshape(-1, 2).T

    @cached_property
    def domains(self) -> Floats:
        """The ends of each function's domain, with shape (2, lifts)."""
        return np.array([f.domain for f in self.functions], float).reshape(-1, 2).T


def grouped(functions: Sequence[Function]) -> dict[Function, Ints]:
    """Find the places of each distinct function in a list."""
    places: dict[Function, list[int]] = {}
    for k, function in enumerate(functions):
        places.setdefault(function, []).append(k)
    return {function: np.array(own) for function, own in places.items()}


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
        return Factored(n, polynomials, polynomials.take(none), none, none, Lifts(none, none))

    @cached_property
    def layers(self) -> list[tuple[Ints, Polynomials]]:
        """The numbers of the brackets of each depth, and those brackets, the innermost first."""
        layers = [np.flatnonzero(self.depths == depth) for depth in np.unique(self.depths)]
        return [(layer, self.brackets.take(layer)) for layer in layers]

    @cached_property
    def lifts_by_layer(self) -> list[list[tuple[Function, Ints, Ints]]]:
        """For each layer, each function with its lifted variables and their arguments' symbols."""
        lifts, depths = self.lifts, np.unique(self.depths)
        found: list[list[tuple[Function, Ints, Ints]]] = [[] for _ in depths]
        for function, own in lifts.groups.items():
            layers = depths.searchsorted(self.depths[lifts.brackets[own]])
            for layer in np.unique(layers):
                due = own[layers == layer]
                found[layer].append((function, lifts.variables[due], self.n + lifts.brackets[due]))
        return found

    def values(self, point: Floats) -> Floats:
        """Evaluate the variables and the brackets. A lifted variable gets its function's value.

        An argument outside a function's domain is moved to the nearest end of that.
        """
        values = np.concatenate([point, np.zeros(len(self.brackets))])
        for (layer, brackets), due in zip(self.layers, self.lifts_by_layer, strict=True):
            values[self.n + layer] = brackets(values)
            for function, variables, arguments in due:
                values[variables] = function.value(values[arguments].clip(*function.domain))
        return values

    def evaluate(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the value of each polynomial, and the size of its largest term."""
        values = self.values(point)
        terms, owners, count = self.outer.term_values(values), self.outer.owners, len(self.outer)
        return sums(owners, terms, count), maxima(owners, np.abs(terms), count)

    def marked(self, marked: Bools) -> Bools:
        """Extend marks on the first symbols to the brackets that hold them, at any depth."""
        flags = np.zeros(self.n + len(self.brackets), bool)
        flags[: len(marked)] = marked
        for layer, brackets in self.layers:
            flags[self.n + layer] |= _holds(brackets, flags)
        return flags

    def holding(self, marked: Bools) -> Bools:
        """Tell which outer polynomials hold a marked symbol, at any depth."""
        return _holds(self.outer, self.marked(marked))

    def overflows(self) -> Bools:
        """Find the outer polynomials whose expansion may pass the largest float."""
        sizes = np.ones(self.n + len(self.brackets))
        with np.errstate(all="ignore"):
            for layer, brackets in self.layers:
                sizes[self.n + layer] = brackets.magnitudes(sizes)
            return ~np.isfinite(self.outer.magnitudes(sizes))

    def ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Enclose the brackets over a box, by interval arithmetic."""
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


def _holds(polynomials: Polynomials, flags: Bools) -> Bools:
    terms = np.append(flags, False)[polynomials.monomials].sum(axis=1)
    return sums(polynomials.owners, terms, len(polynomials)) > 0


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
    """Find the even powers among the terms of a polynomial in brackets, given their expansions."""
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
