"""A list of sparse polynomials in three flat arrays. All of it is acted on at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.monomials import PAD, Monomials
from pyomo_mom.algebra.roundoff import AMPLIFICATION, EXACT_SPAN, last_bits
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import (
    Bools,
    Floats,
    Ints,
    Ragged,
    locate,
    maxima,
    run_starts,
    spans,
    sums,
)

MOST_PRODUCTS = 5_000_000
"""Products of terms that one step in the expansion of one term may form."""

MOST_PRODUCTS_IN_ALL = 100_000_000
"""The same, over all terms together."""


class ExpansionTooLarge(Exception):
    """The polynomial `index` has too many terms when it is multiplied out."""

    def __init__(self, index: int) -> None:
        super().__init__(index)
        self.index = index


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Term t, `coefficients[t]` times `monomials[t]`, belongs to the polynomial `owners[t]`.

    The terms are sorted by owner and then by monomial. None is zero and none is repeated.

    Polynomials with `errors` (see `roundoff`) carry them through sums, scalings and substitutions.
    A coefficient that cancels to within its error is dropped, and lives on only in `errors`.
    """

    owners: Ints
    monomials: Monomials
    coefficients: Floats
    count: int
    errors: Polynomials | None = None

    @staticmethod
    def collect(owners: Ints, monomials: Monomials, values: Floats, count: int) -> Polynomials:
        """Sum terms given in any order. A sum that cancels down to its rounding is zero."""
        key = mono.keys(monomials, owners)
        order = key.argsort(kind="stable")
        firsts = run_starts(key[order]).nonzero()[0]
        values = values[order]
        totals = np.add.reduceat(values, firsts)
        sizes = np.add.reduceat(np.abs(values), firsts)
        kept = ~(np.abs(totals) <= tolerances.CANCELLATION * sizes) | np.isinf(sizes)
        rows = order[firsts[kept]]
        return Polynomials(owners[rows], mono.trimmed(monomials[rows]), totals[kept], count)

    @staticmethod
    def of(polynomials: Iterable[Mapping[tuple[int, ...], float]]) -> Polynomials:
        """Convert mappings whose keys list variables: {(0, 0, 3): 2.0} is 2·x₀²x₃."""
        mappings = list(polynomials)
        owners = np.arange(len(mappings)).repeat([len(terms) for terms in mappings])
        values = [value for terms in mappings for value in terms.values()]
        return Polynomials.of_terms(owners, list(chain(*mappings)), values, len(mappings))

    @staticmethod
    def of_terms(
        owners: Ints,
        factors: list[tuple[int, ...]],
        values: list[float],
        count: int,
        numbers: Ints | None = None,
    ) -> Polynomials:
        """Collect terms in any order. With `numbers`, factor i is the variable `numbers[i]`."""
        lengths = np.fromiter(map(len, factors), np.int64, len(factors))
        monomials = np.full((len(factors), lengths.max(initial=1)), PAD, np.int32)
        flat = np.fromiter(chain.from_iterable(factors), np.int32)
        monomials[spans(0, lengths)] = flat if numbers is None else numbers[flat]
        return Polynomials.collect(owners, mono.multiply(monomials), np.array(values, float), count)

    @staticmethod
    def of_monomials(monomials: Monomials) -> Polynomials:
        count = len(monomials)
        return Polynomials(np.arange(count), monomials, np.ones(count), count)

    @staticmethod
    def constants(values: Floats) -> Polynomials:
        owners = values.nonzero()[0]
        return Polynomials(owners, mono.ones(len(owners)), values[owners], len(values))

    @staticmethod
    def affine(constants: Floats, slopes: Floats, variables: Ints | None = None) -> Polynomials:
        """Make the polynomials `constants[k] + slopes[k]`·x, where x is k or `variables[k]`."""
        count = len(constants)
        values, factors = np.empty(2 * count), np.full(2 * count, PAD, np.int32)
        values[::2], values[1::2] = constants, slopes
        factors[1::2] = np.arange(count) if variables is None else variables
        kept = values.nonzero()[0]
        return Polynomials(kept // 2, factors[kept, None], values[kept], count)

    @staticmethod
    def stack(*parts: Polynomials) -> Polynomials:
        owners, count = [], 0
        for part in parts:
            owners.append(part.owners + count)
            count += part.count
        tracked = any(part.errors is not None for part in parts)
        return Polynomials(
            np.concatenate(owners),
            mono.stack(*(part.monomials for part in parts)),
            np.concatenate([part.coefficients for part in parts]),
            count,
            Polynomials.stack(*(part.error_bounds for part in parts)) if tracked else None,
        )

    def __len__(self) -> int:
        return self.count

    @cached_property
    def nominal(self) -> Polynomials:
        """The same polynomials without their errors, on which arithmetic is faster."""
        return replace(self, errors=None)

    @cached_property
    def absolute(self) -> Polynomials:
        """The polynomials with the absolute values of these coefficients."""
        return Polynomials(self.owners, self.monomials, np.abs(self.coefficients), self.count)

    @property
    def error_bounds(self) -> Polynomials:
        """`errors`, or zeros where they are not tracked."""
        return Polynomials.constants(np.zeros(self.count)) if self.errors is None else self.errors

    @cached_property
    def radii(self) -> Floats:
        """The error of each term's coefficient."""
        return self.error_bounds.coefficients_at(self)

    @cached_property
    def cancelled(self) -> Polynomials:
        """The errors of the terms that are absent."""
        errors = self.error_bounds
        return errors.keep(self.coefficients_at(errors) == 0)

    def cancelled_size(self, reach: Floats) -> Floats:
        """Bound the absent terms where |x| ≤ `reach`. In a variable with no bound they are zero."""
        if self.errors is None or not len(self.cancelled.owners):
            return np.zeros(self.count)
        return self.cancelled(np.where(reach < tolerances.LARGEST_BOUND, reach, 0.0))

    def with_errors(self, more: Polynomials) -> Polynomials:
        """Add to the errors, and drop the coefficients that are then no larger than theirs."""
        errors = more if self.errors is None else self.errors + more
        radii = errors.coefficients_at(self)
        lost = (np.abs(self.coefficients) <= radii) & np.isfinite(radii)
        if not lost.any():
            return replace(self, errors=errors)
        return replace(self.nominal.keep(~lost), errors=errors + self.absolute.keep(lost))

    def with_radii(self, radii: Floats, constants: Floats) -> Polynomials:
        """Replace the errors by one for each term, and one more for each constant term."""
        own = replace(self.nominal, coefficients=radii).keep(radii != 0)
        return replace(self, errors=own + Polynomials.constants(constants))

    def coefficients_at(self, other: Polynomials) -> Floats:
        """Look up our coefficient for each term of `other`. It is zero where we have none."""
        count = len(self.owners)
        if not count or not len(other.owners):
            return np.zeros(len(other.owners))
        owners = np.concatenate([self.owners, other.owners])
        key = mono.keys(mono.stack(self.monomials, other.monomials), owners)
        return np.append(self.coefficients, 0.0)[locate(key[:count], key[count:])]

    @cached_property
    def starts(self) -> Ints:
        return self.owners.searchsorted(np.arange(self.count + 1))

    @cached_property
    def lengths(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    @cached_property
    def term_degrees(self) -> Ints:
        return mono.degrees(self.monomials)

    @cached_property
    def degrees(self) -> Ints:
        return maxima(self.owners, self.term_degrees, self.count)

    @cached_property
    def supports(self) -> Ragged:
        """The variables of each polynomial."""
        terms, places = (self.monomials >= 0).nonzero()
        return Ragged.sets(self.owners[terms], self.monomials[terms, places], self.count)

    @property
    def constant_terms(self) -> Floats:
        return sums(self.owners, self.coefficients * (self.monomials[:, -1] == PAD), self.count)

    @property
    def largest(self) -> Floats:
        """The largest coefficient of each polynomial, its constant aside."""
        sizes = np.abs(self.coefficients) * (self.monomials[:, -1] != PAD)
        return maxima(self.owners, sizes, self.count)

    def take(self, which: Ints | slice) -> Polynomials:
        """Return the polynomials that an index array, a mask or a slice selects."""
        lengths = self.lengths[which]
        owners, terms = spans(self.starts[:-1][which], lengths)
        monomials = mono.trimmed(self.monomials[terms])
        errors = None if self.errors is None else self.errors.take(which)
        return Polynomials(owners, monomials, self.coefficients[terms], len(lengths), errors)

    def keep(self, terms: Bools) -> Polynomials:
        """Return the same polynomials, with only the terms of the mask."""
        monomials = mono.trimmed(self.monomials[terms])
        kept = Polynomials(self.owners[terms], monomials, self.coefficients[terms], self.count)
        if self.errors is None:
            return kept
        gone = self.nominal.keep(~terms).coefficients_at(self.errors) != 0
        return replace(kept, errors=self.errors.keep(~gone))

    def summed(self, into: Ints, count: int) -> Polynomials:
        """Add polynomial k into the polynomial `into[k]` of a new list."""
        total = Polynomials.collect(into[self.owners], self.monomials, self.coefficients, count)
        return (
            total if self.errors is None else total.with_errors(_errors_of_sum(self, into, total))
        )

    def scaled(self, factors: Floats | float) -> Polynomials:
        """Multiply each polynomial by its factor, which is not zero."""
        per_term = factors[self.owners] if isinstance(factors, np.ndarray) else factors
        result = Polynomials(self.owners, self.monomials, self.coefficients * per_term, self.count)
        if self.errors is None:
            return result
        return replace(result, errors=_errors_of_scaling(self, factors, result))

    def __add__(self, other: Polynomials) -> Polynomials:
        for one, zero in ((self, other), (other, self)):
            if not len(zero.owners) and zero.errors is None:
                return one
        each = np.arange(self.count)
        return Polynomials.stack(self, other).summed(np.concatenate([each, each]), self.count)

    def __sub__(self, other: Polynomials) -> Polynomials:
        return self + other.scaled(-1.0)

    def __mul__(self, other: Polynomials) -> Polynomials:
        """Multiply two lists, polynomial by polynomial."""
        left, right = spans(other.starts[self.owners], other.lengths[self.owners])
        monomials = mono.multiply(self.monomials[left], other.monomials[right])
        values = self.coefficients[left] * other.coefficients[right]
        return Polynomials.collect(self.owners[left], monomials, values, self.count)

    def __call__(self, point: Floats) -> Floats:
        return sums(self.owners, self.term_values(point), self.count)

    def term_values(self, point: Floats) -> Floats:
        return mono.evaluate(self._by_column, point, self.coefficients)

    @cached_property
    def _by_column(self) -> Monomials:
        """The monomials, in the layout that NumPy indexes with fastest."""
        return np.asfortranarray(self.monomials, np.intp)

    def magnitudes(self, point: Floats) -> Floats:
        """Return the sum of the terms' absolute values, which rounding errors are relative to."""
        return sums(self.owners, np.abs(self.term_values(point)), self.count)

    def at_points(self, points: Floats) -> tuple[Floats, Floats]:
        """Evaluate at points given as rows: the values and `magnitudes`, (points, polynomials)."""
        from scipy import sparse  # Once SciPy is loaded, Pyomo loads much more of it.

        terms, count = mono.tabulate(self.monomials, points) * self.coefficients, len(self.owners)
        adder = sparse.csr_array(
            (np.ones(count), np.arange(count), self.starts), (len(self), count)
        )
        return (adder @ terms.T).T, (adder @ np.abs(terms).T).T

    def renumbered(self, numbers: Ints) -> Polynomials:
        """Rename variable i to `numbers[i]`. The numbers of the variables in use must increase.

        Cancelled terms are forgotten, since their variables may have no number.
        """
        monomials = np.append(numbers, PAD).astype(np.int32)[self.monomials]
        result = Polynomials(self.owners, monomials, self.coefficients, self.count)
        if self.errors is None:
            return result
        return result.with_radii(self.radii, self.cancelled.constant_terms)

    def substitute(self, images: Polynomials) -> Polynomials:
        """Replace each variable i by the polynomial `images[i]`."""
        if self.errors is not None:
            result = self.nominal.substitute(images)
            return result.with_errors(_errors_of_substitution(self, images, result))
        starts = np.append(images.starts[:-1], len(images.owners))
        lengths = np.append(images.lengths, 1)  # The last image, that of `PAD`, is 1.
        factors = mono.stack(images.monomials, mono.ones(1))
        weights = np.append(images.coefficients, 1.0)
        count = len(self.owners)
        terms, monomials, values = np.arange(count), None, self.coefficients
        for k, column in enumerate(self.monomials.T):
            if k > 1 and monomials is not None and len(terms) > count:
                partial = Polynomials.collect(terms, monomials, values, count)
                terms, monomials, values = partial.owners, partial.monomials, partial.coefficients
            variables = column[terms]
            counts = lengths[variables]
            if counts.sum() > MOST_PRODUCTS:
                products = np.bincount(terms, counts)
                if products.max() > MOST_PRODUCTS or products.sum() > MOST_PRODUCTS_IN_ALL:
                    raise ExpansionTooLarge(int(self.owners[products.argmax()]))
            left, right = spans(starts[variables], counts)
            terms, values = terms[left], values[left] * weights[right]
            if monomials is None:
                monomials = factors[right]
            else:
                monomials = mono.multiply(monomials[left], factors[right])
        assert monomials is not None
        return Polynomials.collect(self.owners[terms], monomials, values, self.count)

    def derivatives(self) -> tuple[Ints, Ints, Polynomials]:
        """List the nonzero partial derivatives, each with its polynomial and its variable."""
        counts, last = mono.powers(self.monomials)
        terms, places = last.nonzero()
        variables, rest = self.monomials[terms, places], self.monomials[terms]
        rest[np.arange(len(terms)), places] = PAD
        firsts, pairs = mono.classes(variables[:, None], self.owners[terms])
        values = self.coefficients[terms] * counts[terms, places]
        derivatives = Polynomials.collect(pairs, mono.multiply(rest), values, len(firsts))
        return self.owners[terms[firsts]], variables[firsts].astype(np.int64), derivatives


def _errors_of_substitution(
    p: Polynomials, images: Polynomials, result: Polynomials
) -> Polynomials:
    """Bound the errors of `result`, which is p with each variable i replaced by `images[i]`."""
    assert p.errors is not None
    touched = p.nominal.keep(np.append(_moved(images), False)[p.monomials].sum(axis=1) > 0).absolute
    sizes = touched.substitute(images.absolute)
    bits = _least(images.owners, last_bits(images.coefficients), len(images))
    steps = mono.evaluate(
        p.monomials, np.where(bits < np.inf, bits, 1.0), last_bits(p.coefficients)
    )
    # A term with many digits makes only the sums inexact that it has a part in.
    largest = p.absolute.term_values(sums(images.owners, np.abs(images.coefficients), len(images)))
    long = ~(largest <= EXACT_SPAN * steps)
    steps = _least(p.owners[~long], steps[~long], len(p))[sizes.owners]
    if long.any() and len(sizes.owners):
        reached = sizes if long.all() else p.absolute.keep(long).substitute(images.absolute)
        steps[reached.coefficients_at(sizes) != 0] = 0.0
    rounding = _rounding(sizes, result, steps, 1 + p.degrees / 4)
    if images.errors is None or not len(images.errors.owners):
        return rounding + p.errors.substitute(images.absolute) if len(p.errors.owners) else rounding
    widened = (touched + p.errors.scaled(AMPLIFICATION)).substitute(
        images.absolute + images.errors.scaled(AMPLIFICATION)
    )
    growth = (widened.coefficients - sizes.coefficients_at(widened)) / AMPLIFICATION
    return rounding + replace(widened, coefficients=growth).keep(~(growth <= 0))


def _errors_of_sum(p: Polynomials, into: Ints, result: Polynomials) -> Polynomials:
    """Bound the errors of `result`, in which each polynomial k of p was added to `into[k]`."""
    assert p.errors is not None
    count = len(result)
    carried = p.errors.summed(into, count)
    merged = np.bincount(into[p.lengths > 0], minlength=count) > 1
    if not merged.any():
        return carried
    sizes = p.absolute.keep(merged[into[p.owners]]).summed(into, count)
    steps = _least(into[p.owners], last_bits(p.coefficients), count)
    return carried + _rounding(sizes, result, steps[sizes.owners], np.full(count, 0.5))


def _errors_of_scaling(p: Polynomials, factors: Floats | float, result: Polynomials) -> Polynomials:
    """Bound the errors of `result`, which is each polynomial of p times its factor."""
    assert p.errors is not None
    sizes = np.abs(np.broadcast_to(factors, len(p)))
    rounded = result.absolute.keep((last_bits(sizes) != sizes)[p.owners])
    return p.errors.scaled(sizes) + rounded.scaled(tolerances.ROUNDING)


def _rounding(
    sizes: Polynomials, result: Polynomials, steps: Floats, counts: Floats
) -> Polynomials:
    """Charge `counts` roundings to each sum of terms, unless it is an exact multiple of `steps`."""
    total = np.maximum(sizes.coefficients, np.abs(result.coefficients_at(sizes)))
    errors = replace(sizes, coefficients=tolerances.ROUNDING * counts[sizes.owners] * total)
    return errors.keep(~(total <= EXACT_SPAN * steps))


def _moved(images: Polynomials) -> Bools:
    """Tell which variables are replaced by anything but exactly themselves."""
    same = (images.term_degrees == 1) & (images.monomials[:, -1] == images.owners)
    moved = images.lengths != 1
    moved[images.owners[~same | (images.coefficients != 1)]] = True
    if images.errors is not None:
        moved[images.errors.owners] = True
    return moved


def _least(owners: Ints, values: Floats, count: int) -> Floats:
    return -maxima(owners, -values, count, -np.inf)
