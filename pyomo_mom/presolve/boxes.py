"""Several boxes of one problem, side by side, so that NumPy treats them all in one call.

Variable i of box k is variable k·n + i of a problem that is made of disjoint copies.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.function_constraints import FunctionConstraints
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, offsets

_copies: WeakKeyDictionary[FunctionConstraints, dict[int, FunctionConstraints]]
_copies = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Boxes:
    """The variables of `whole`, within each row of `lower` and `upper`."""

    whole: Domains
    lower: Floats
    upper: Floats

    @staticmethod
    def of(domains: Domains) -> Boxes:
        return Boxes(domains, domains.lower[None], domains.upper[None])

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, k: int) -> Domains:
        return replace(self.whole, lower=self.lower[k].copy(), upper=self.upper[k].copy())

    @cached_property
    def flat(self) -> Domains:
        """The domains of all the copies of the variables."""
        count, choices = len(self), self.whole.choices
        choices = Ragged(offsets(np.tile(choices.lengths, count)), np.tile(choices.items, count))
        integer = np.tile(self.whole.integer, count)
        return Domains(self.lower.ravel(), self.upper.ravel(), integer, choices)

    @cached_property
    def empty(self) -> Bools:
        return np.asarray((self.lower > self.upper).any(axis=1))

    @cached_property
    def hull(self) -> Domains:
        return replace(self.whole, lower=self.lower.min(axis=0), upper=self.upper.max(axis=0))

    def take(self, which: Ints | list[int]) -> Boxes:
        return Boxes(self.whole, self.lower[which], self.upper[which])

    def within(self, lower: Floats, upper: Floats, alive: Bools | None = None) -> Boxes:
        """Cut each box as `Domains.within` does, and empty those that are not `alive`."""
        if self.whole.discrete.any():
            ends = self.flat.narrowed(lower.ravel(), upper.ravel())
            lower, upper = (end.reshape(self.lower.shape) for end in ends)
        else:
            lower, upper = np.fmax(lower, self.lower), np.fmin(upper, self.upper)
        smaller = Boxes(self.whole, lower, upper)
        if alive is not None:
            smaller.empty[~alive] = True
        return smaller


def copied(polynomials: Polynomials, n: int, count: int) -> Polynomials:
    """Repeat polynomials in n variables, each time in the next n variables."""
    each, monomials = np.arange(count)[:, None], polynomials.monomials
    shifted = monomials + (monomials >= 0) * (n * each[:, :, None]).astype(np.int32)
    return Polynomials(
        (polynomials.owners + len(polynomials) * each).ravel(),
        shifted.reshape(-1, monomials.shape[1]),
        np.tile(polynomials.coefficients, count),
        count * len(polynomials),
        None if polynomials.errors is None else copied(polynomials.errors, n, count),
    )


def copied_functions(functions: FunctionConstraints, n: int, count: int) -> FunctionConstraints:
    """Repeat function constraints as `copied` does. The result is kept, with all that it caches."""
    if count == 1 or not len(functions):
        return functions
    known = _copies.setdefault(functions, {})
    if count not in known:
        results = (functions.results + n * np.arange(count)[:, None]).ravel()
        arguments = copied(functions.arguments, n, count)
        known[count] = FunctionConstraints([*functions.functions] * count, arguments, results)
    return known[count]
