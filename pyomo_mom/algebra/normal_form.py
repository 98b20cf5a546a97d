"""Normal forms for variables with finitely many values.

A variable with the k values aⱼ satisfies Π(x - aⱼ) = 0, so xᵏ can be replaced by lower powers.
See Lasserre, "Polynomials nonnegative on a grid and discrete optimization".
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, spans

UNCAPPED = 1 << 30

MOST_VALUES = 12
"""With more values the relation is too ill-conditioned, and too high in degree, to be of use."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Variable i to the power `caps[i]` equals `tails[i]`."""

    caps: Ints
    tails: Polynomials

    @staticmethod
    def none(n: int) -> Grid:
        return Grid(np.full(n, UNCAPPED), Polynomials.constants(np.zeros(n)))

    @staticmethod
    def of(domains: Domains, centre: Floats, radius: Floats) -> Grid:
        """Return the grid of the variables (x - centre) / radius."""
        small = (domains.sizes > 1) & (domains.sizes <= MOST_VALUES)
        if not small.any():
            return Grid.none(len(domains))
        variables = small.nonzero()[0]
        values = domains.values(variables)
        owners = variables[values.owners]
        roots = (values.items - centre[owners]) / radius[owners]
        counts, width = values.lengths, int(values.lengths.max())
        monic = np.zeros((len(variables), width + 1))  # Coefficients, from the constant up.
        monic[:, 0] = 1.0
        for j in range(width):
            rows = (counts > j).nonzero()[0]
            root = roots[values.starts[rows] + j, None]
            monic[rows] = np.roll(monic[rows], 1, axis=1) - root * monic[rows]
        monic[np.abs(monic) < tolerances.ROUNDING] = 0.0
        owners, exponents = spans(0, counts)
        filled = np.arange(width - 1, 0, -1) <= exponents[:, None]
        monomials = np.where(filled, variables[owners, None], mono.PAD).astype(np.int32)
        tails = Polynomials.collect(
            variables[owners], monomials, -monic[owners, exponents], len(domains)
        )
        return Grid(np.where(small, domains.sizes, UNCAPPED).astype(np.int64), tails)

    def reduce(self, polynomials: Polynomials) -> Polynomials:
        """Reduce to normal forms: equal on the grid, with every exponent below its cap."""
        caps, tails = np.append(self.caps, UNCAPPED), self.tails
        while caps.min() <= polynomials.monomials.shape[1]:
            monomials = polynomials.monomials
            full = mono.powers(monomials)[0] == caps[monomials]
            reducible = full.any(axis=1)
            if not reducible.any():
                break
            terms, rest = reducible.nonzero()[0], monomials[reducible]
            ends = full[terms].argmax(axis=1)
            variables = rest[np.arange(len(terms)), ends]
            rest[spans(ends + 1 - caps[variables], caps[variables])] = mono.PAD
            left, right = spans(tails.starts[variables], tails.lengths[variables])
            values, terms = polynomials.coefficients, terms[left]
            polynomials = Polynomials.collect(
                np.concatenate([polynomials.owners[~reducible], polynomials.owners[terms]]),
                mono.stack(
                    monomials[~reducible], mono.multiply(rest[left], tails.monomials[right])
                ),
                np.concatenate([values[~reducible], values[terms] * tails.coefficients[right]]),
                len(polynomials),
            )
        return polynomials
