"""Chebyshev polynomials as symbols, so that the builder can assemble an SDP in their basis.

Each variable u has a symbol for every Tₖ(u), and products are put in normal form by
2·TₐTᵦ = Tₐ₊ᵦ + T₍ₐ₋ᵦ₎. On [-1, 1] the moment matrices then stay well conditioned at degrees where
those of the monomials do not. A variable that leaves [-1, 1] keeps its powers.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.normal_form import Grid
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Bools, Floats, Ints, spans


@dataclass(frozen=True, eq=False)
class Chebyshev(Grid):
    """Symbol `i * stride + k - 1` is Tₖ of variable i. Only the `boxed` variables have k > 1."""

    stride: int
    boxed: Bools

    @staticmethod
    def up_to(degree: int, boxed: Bools) -> Chebyshev:
        plain = Grid.none(len(boxed) * degree)
        return Chebyshev(np.where(boxed.repeat(degree), 2, plain.caps), plain.tails, degree, boxed)

    def lift(self, polynomials: Polynomials, first: int = 0) -> Polynomials:
        """Rewrite polynomials in the variables from `first` on as polynomials in the symbols."""
        return self.reduce(polynomials.renumbered(np.arange(first, len(self.boxed)) * self.stride))

    def basis(self, monomials: mono.Monomials) -> mono.Monomials:
        """Map each monomial to the product of Chebyshev symbols whose leading term it is."""
        counts, last = mono.powers(monomials)
        boxed = np.append(self.boxed, False)[monomials]
        symbols = monomials * self.stride + boxed * (counts - 1)
        symbols[(monomials < 0) | (boxed & ~last)] = mono.PAD
        return mono.multiply(symbols.astype(np.int32))

    def exponents(self, monomials: mono.Monomials, variables: Ints) -> Ints:
        """Find the degree of each product of symbols in each of some variables."""
        owners, steps = np.divmod(monomials, self.stride)
        return ((owners[:, :, None] == variables) * (steps[:, :, None] + 1)).sum(axis=1)

    def slopes(self, symbols: Ints) -> Polynomials:
        """Differentiate each symbol by its variable: Tₖ' = 2k·(Tₖ₋₁ + Tₖ₋₃ + …), less k·T₀."""
        k = symbols % self.stride + 1
        owners, steps = spans(0, (k + 1) // 2)
        left = k[owners] - 1 - 2 * steps
        terms = np.where(left > 0, symbols[owners] - 1 - 2 * steps, mono.PAD)
        values = k[owners] * (1.0 + (left > 0))
        return Polynomials.collect(owners, mono.of_variables(terms), values, len(symbols))

    def ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Enclose the symbols, given the ranges of the variables."""
        low, high = np.full((2, len(self.caps)), [[-1.0], [1.0]])
        low[:: self.stride], high[:: self.stride] = lower, upper
        return low, high

    def reduce(self, polynomials: Polynomials) -> Polynomials:
        """Reduce to normal form, in which a term has at most one symbol of each boxed variable."""
        boxed = np.append(self.boxed, False)
        while True:
            monomials, values = polynomials.monomials, polynomials.coefficients
            variables = monomials // self.stride
            pairs = (variables[:, 1:] == variables[:, :-1]) & boxed[variables[:, 1:]]
            due = pairs.any(axis=1)
            if not due.any():
                return polynomials
            high, owners = monomials[due], polynomials.owners
            each, at = np.arange(len(high)), pairs[due].argmax(axis=1)
            first, second = high[each, at], high[each, at + 1]
            high[each, at] = mono.PAD
            low, step = high.copy(), first % self.stride + 1
            high[each, at + 1] = second + step
            low[each, at + 1] = np.where(first == second, mono.PAD, second - step)
            polynomials = Polynomials.collect(
                np.concatenate([owners[~due], owners[due], owners[due]]),
                mono.multiply(np.concatenate([monomials[~due], high, low])),
                np.concatenate([values[~due], values[due] / 2, values[due] / 2]),
                len(polynomials),
            )
