"""What a relaxation hands to one on a smaller box: its cuts, its moments and its duals.

Each box is scaled anew, so rows are matched by their provenance, and duals are kept in the
problem's own units. A wrong match would only make a worse start: every inherited cut is valid on
the new box by its form.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, maxima, sums
from pyomo_mom.presolve.scaling import Frame, ScaledProblem
from pyomo_mom.relaxation import rlt
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.cutting.pool import Pool, fingerprints
from pyomo_mom.relaxation.factors import Factor
from pyomo_mom.sparsity.layout import Blocks


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where a solve ended. `duals` belong to the rows with the sorted `keys`.

    The active cuts are those `on_cube`, and the `products` of factors by their lasting names.
    """

    frame: Frame
    monomials: mono.Monomials
    y: Floats
    keys: Floats
    duals: Floats
    on_cube: Pool
    products: mono.Monomials
    product_duals: Floats


@dataclass(frozen=True, eq=False)
class Heir:
    """A built relaxation, with the names and the units in which it inherits and bequeaths."""

    scaled: ScaledProblem
    built: MomentSdp

    def bequeath(self, y: Floats, duals: Floats, pool: Pool) -> Iterate:
        """Make the iterate of a solve that ended at these moments, duals and cuts."""
        (keys, units), (names, sizes), scale = self._rows, self._factors, self.scaled.scale
        cube, others = (
            pool.take((pool.on_cube == own) & (pool.duals > 0)) for own in (True, False)
        )
        cube = replace(cube, cuts=replace(cube.cuts, provenance=None), duals=cube.duals * scale)
        products = others.cuts.provenance or Polynomials.constants(np.zeros(0))
        products = products.keep(products.lengths[products.owners] == 1)
        weights = others.duals[products.owners] * scale / products.term_values(sizes)
        named, order = np.append(names, mono.PAD)[products.monomials], keys.argsort()
        duals = (duals * scale / np.where(units > 0, units, np.inf))[order]
        monomials = self.built.monomials
        return Iterate(self.scaled.frame, monomials, y, keys[order], duals, cube, named, weights)

    def moments(self, warm: Iterate) -> Floats:
        """Express the moments in the new frame, and cut them to their ranges."""
        old, new, built = warm.frame, self.scaled.frame, self.built
        radius = np.where(new.radius > 0, new.radius, 1.0)
        images = Polynomials.affine((old.centre - new.centre) / radius, old.radius / radius)
        terms = Polynomials.of_monomials(built.monomials).substitute(images)
        known = np.append(warm.y, 0.0)[mono.find(warm.monomials, terms.monomials)]
        values = terms.coefficients * np.where(terms.term_degrees > 0, known, 1.0)
        return np.clip(sums(terms.owners, values, len(terms)), built.sdp.lower, built.sdp.upper)

    def duals(self, warm: Iterate) -> Floats:
        """Give each row the dual that it had, or else zero."""
        keys, units = self._rows
        at = warm.keys.searchsorted(keys).clip(max=len(warm.keys) - 1)
        return warm.duals[at] * (warm.keys[at] == keys) * units / self.scaled.scale

    def pool(self, warm: Iterate) -> Pool:
        """Carry the cuts over, as far as their variables and rows are still there."""
        pool = self._on_cube(warm).joined([self._products(warm)], self.scaled.n)
        return replace(pool, duals=pool.duals / self.scaled.scale)

    def _on_cube(self, warm: Iterate) -> Pool:
        """Let each cut shrink with the box. A variable that has left keeps its place."""
        scaled, old, pool = self.scaled, warm.frame, warm.on_cube
        stays = scaled.used & (np.maximum(-scaled.lower, scaled.upper) <= 1)
        places = np.clip(old.coordinates(scaled.frame.centre), -1.0, 1.0)
        images = Polynomials.affine(np.where(stays, 0.0, places), 1.0 * stays)
        cuts = pool.cuts.multipliers.nominal.substitute(images)
        if (places[~stays] % 1).any():  # The substitution has rounded.
            cuts += Polynomials.constants(np.full(len(cuts), 10 * tolerances.SCALING_NOISE))
        sizes = cuts.absolute.keep(cuts.term_degrees > 1)
        ratios = scaled.frame.radius / np.where(old.radius > 0, old.radius, 1.0)
        duals = pool.duals * sizes(ratios) / np.maximum(sizes(np.ones(scaled.n)), 1.0)
        return replace(pool, cuts=Blocks.scalars(cuts), duals=duals).take(cuts.degrees > 1)

    def _products(self, warm: Iterate) -> Pool:
        """Multiply the factors of the same names again."""
        scaled, (names, sizes) = self.scaled, self._factors
        count = max(names.max(initial=0), warm.products.max(initial=0)) + 1
        live = (sizes > 0).nonzero()[0]
        symbols = np.append(maxima(names[live], live, count, -2), mono.PAD)[warm.products]
        kept = (symbols >= mono.PAD).all(axis=1)
        if not kept.any():
            return Pool.empty()
        provenance = Polynomials.of_monomials(np.sort(symbols[kept], axis=1).astype(np.int32))
        factors = Polynomials.stack(rlt.bound_factors(scaled)[0], scaled.inequalities)
        cuts = provenance.substitute(factors.summed(self._symbols, len(sizes)))
        pool = Pool.of(Blocks.scalars(scaled.grid.reduce(cuts), provenance), False)
        return replace(pool, duals=warm.product_duals[kept] * provenance(sizes))

    @cached_property
    def _symbols(self) -> Ints:
        """List the symbols of the bounds, and then those of the inequalities."""
        bounds, rows = np.arange(2 * self.scaled.n), np.arange(len(self.scaled.inequalities))
        return np.append(Factor.BOUND.symbols(bounds), Factor.INEQUALITY.symbols(rows))

    @cached_property
    def _factors(self) -> tuple[Ints, Floats]:
        """Give each symbol a name that lasts, and its factor's unit: 0 if there is none such."""
        scaled, count, symbols = self.scaled, len(self.scaled.inequalities), self._symbols
        provenance = self.built.layout.blocks.provenance
        last = max(symbols.max(), provenance.monomials.max(initial=0) if provenance else 0)
        names, sizes = np.arange(last + 1), np.zeros(last + 1)
        sides = 2 * scaled.sources[:count] + (scaled.row_factors[:count] < 0)
        names[symbols[2 * scaled.n :]] = Factor.INEQUALITY.symbols(sides)
        bounds = (scaled.frame.radius * scaled.used).repeat(2) * rlt.bound_factors(scaled)[1]
        sizes[symbols] = np.append(bounds, 1 / np.abs(scaled.row_factors[:count]))
        return names, sizes

    @cached_property
    def _rows(self) -> tuple[Floats, Floats]:
        """Hash each row of the SDP by its provenance and its monomials, and find its unit."""
        scaled, layout, (names, sizes) = self.scaled, self.built.layout, self._factors
        radius, blocks = scaled.frame.radius, layout.blocks.take(layout.blocks.bases.lengths > 0)
        provenance = blocks.provenance or Polynomials.constants(np.zeros(len(blocks)))
        marks = provenance.absolute(np.cos((names + 1.0) ** 2) + 1.5)
        owners, rows, columns = blocks.pairs()
        items = Polynomials.of_monomials(blocks.bases.items)
        roots, lengths = np.sqrt(fingerprints(items, scaled.n)), items(radius)
        keys = [np.round(marks, 9)[owners] * math.pi + roots[rows] + roots[columns]]
        units = [provenance(sizes)[owners] * lengths[rows] * lengths[columns]]
        for group in reversed(list(layout.groups.values())):
            own = np.where(group.sources < 0, -1, len(scaled.inequalities) + group.sources)
            cofactors = Polynomials.of_monomials(group.cofactors)
            sources = np.append(scaled.sources, -1)[own]
            keys.insert(0, -(sources + 2.0) * math.pi * fingerprints(cofactors, scaled.n))
            units.insert(0, cofactors(radius) / np.append(scaled.row_factors, np.inf)[own])
        return np.concatenate(keys), np.concatenate(units)
