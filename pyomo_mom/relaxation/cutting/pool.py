"""The cuts of a relaxation that are in use, with their duals and their ages."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Bools, Floats, Ints, sums
from pyomo_mom.sparsity.layout import Blocks

OLDEST = 1
"""A cut is dropped once it has been slack after more than this many rounds in a row."""


def fingerprints(polynomials: Polynomials, n: int) -> Floats:
    """Evaluate at a fixed generic point, so that equal polynomials get equal numbers."""
    return np.round(polynomials(np.cos(np.arange(1.0, n + 1) ** 2) + 1.5), 9)


@dataclass(frozen=True, eq=False)
class Pool:
    """Scalar `cuts` in the scaled variables. Those `on_cube` hold on all of [-1, 1]ⁿ."""

    cuts: Blocks
    duals: Floats
    ages: Ints
    on_cube: Bools

    @staticmethod
    def of(cuts: Blocks, on_cube: bool) -> Pool:
        count = len(cuts)
        return Pool(cuts, np.zeros(count), np.zeros(count, np.int64), np.full(count, on_cube))

    @staticmethod
    def empty() -> Pool:
        return Pool.of(Blocks.scalars(Polynomials.constants(np.zeros(0))), True)

    def __len__(self) -> int:
        return len(self.duals)

    def take(self, which: Ints) -> Pool:
        return Pool(self.cuts.take(which), self.duals[which], self.ages[which], self.on_cube[which])

    def aged(self, duals: Floats) -> Pool:
        """Take a solve's duals, and drop the cuts that have long had none."""
        ages = np.where(duals > 0, 0, self.ages + 1)
        return replace(self, duals=duals, ages=ages).take(ages <= OLDEST)

    def joined(self, others: list[Pool], n: int) -> Pool:
        """Add cuts. Of equal ones the first stays, with the duals of all."""
        parts = [self, *others]
        arrays = (np.concatenate(part) for part in zip(*map(_arrays, parts), strict=True))
        every = Pool(Blocks.stack(*(part.cuts for part in parts)), *arrays)
        keys = fingerprints(every.cuts.multipliers, n)
        _, first, copies = np.unique(keys, return_index=True, return_inverse=True)
        order = first.argsort()
        return replace(every.take(first[order]), duals=sums(copies, every.duals, len(first))[order])


def _arrays(pool: Pool) -> tuple[Floats, Ints, Bools]:
    return pool.duals, pool.ages, pool.on_cube
