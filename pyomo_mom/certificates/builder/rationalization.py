"""From the duals of a relaxation to the terms of an identity, in rational numbers."""

import math
from functools import cache, partial

import numpy as np
from flint import fmpq

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, maxima, offsets, sums
from pyomo_mom.certificates.builder.envelopes import Cut, envelope_squares
from pyomo_mom.certificates.builder.exact import rational, rounded_up, tuples
from pyomo_mom.certificates.builder.hypermetric import hypermetric_squares
from pyomo_mom.certificates.builder.provenance import Correspondence
from pyomo_mom.certificates.verifier.document import (
    Fact,
    Identity,
    Monomial,
    Multiple,
    Poly,
    Square,
)
from pyomo_mom.certificates.verifier.limits import MOST_GRID_VALUES, Budget
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO
from pyomo_mom.certificates.verifier.regions import Region
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation.factors import Factor
from pyomo_mom.relaxation.putinar import EQUALITIES
from pyomo_mom.sparsity.layout import Blocks, Layout


def rationalize(
    region: Region,
    scaled: ScaledProblem,
    layout: Layout,
    duals: Floats,
    link: Correspondence,
    budget: Budget,
    negligible: float = 0.0,
) -> Identity:
    """Round duals to an identity whose terms sum to about Σ ⟨duals, entries⟩.

    It holds only after `correct_identity`. The duals are laid out as the layout's entries, and are
    in the goal's units. A block with a factor that the region lacks is left out, and so are the
    smallest blocks, as long as they add up to no more than `negligible` on the box. As much
    again is spent on room for the envelopes of functions.
    """
    frame, axes, grid = scaled.frame, {}, {}
    for i in link.variables:
        radius = float(frame.radius[i])
        axis = rational(frame.centre[i]) + rational(link.origin[i]), rational(radius or 1.0)
        if axis != (ZERO, ONE):
            axes[i] = axis
        few = radius == 0 or scaled.grid.caps[i] <= MOST_GRID_VALUES
        if few and (values := region.values(i, MOST_GRID_VALUES)):
            grid[i] = tuple(values)

    group, factors = layout.groups[EQUALITIES], dict[int, Poly]()
    own = duals[layout.span(EQUALITIES)]
    for source, monomial, dual in zip(group.sources, tuples(group.cofactors), own, strict=True):
        k, ratio = link.row(scaled, len(scaled.inequalities) + source)
        if (
            dual
            and region.rows[k].lower is not None
            and region.rows[k].lower == region.rows[k].upper
        ):
            factor = factors.setdefault(k, {})
            factor[monomial] = factor.get(monomial, ZERO) + rational(dual * ratio)

    blocks, duals = layout.blocks, duals[len(layout.equations) :]
    assert blocks.provenance is not None
    monomials, starts = tuples(blocks.bases.items), blocks.bases.starts.tolist()
    firsts = offsets(blocks.bases.lengths * (blocks.bases.lengths + 1) // 2)
    needed = _needed(scaled, blocks, duals, negligible)
    weights = _scalar_duals(blocks, duals, firsts) * needed
    squares, hypermetric = _on_cube(region, blocks, weights, axes)
    needed &= ~hypermetric
    terms = blocks.provenance.keep(needed[blocks.provenance.owners])
    fact_of = cache(partial(link.fact, region, scaled))
    for k, symbols, c in zip(
        terms.owners, tuples(terms.monomials), terms.coefficients, strict=True
    ):
        if len(found := list(filter(None, map(fact_of, symbols)))) == len(symbols):
            gram = duals[firsts[k] : firsts[k + 1]] * c * math.prod(ratio for _, ratio in found)
            facts = tuple(fact for fact, _ in found)
            squares.append(rounded_square(facts, monomials[starts[k] : starts[k + 1]], gram))
    if region.model.functions and needed.any():
        cuts = _weighted_cuts(blocks, weights * needed)
        squares += envelope_squares(region, cuts, axes, negligible, budget)
    return Identity(
        ZERO, squares, [Multiple(*pair) for pair in sorted(factors.items())], axes, grid
    )


def _scalar_duals(blocks: Blocks, duals: Floats, firsts: Ints) -> Floats:
    """Take the dual of each block with the basis {1}, and zero for any other."""
    bases = blocks.bases
    constant = sums(bases.owners, (bases.items >= 0).sum(axis=1), len(blocks)) == 0
    return np.append(duals, 0.0)[firsts[:-1]] * (constant & (bases.lengths == 1))


def _on_cube(
    region: Region, blocks: Blocks, weights: Floats, axes: dict[int, tuple[fmpq, fmpq]]
) -> tuple[list[Square], Bools]:
    """Write and mark the hypermetric cuts, and lengthen their rounded `axes` to hold the region."""
    assert blocks.provenance is not None
    cuts = blocks.multipliers
    unbounded = np.array([a is None or b is None for a, b in region.ranges])
    able = sums(cuts.supports.owners, unbounded[cuts.supports.items], len(cuts)) == 0
    symbols = blocks.provenance.monomials
    by_rows = ((symbols >= 0) & (symbols % len(Factor) != Factor.BOUND)).any(axis=1)
    able &= sums(blocks.provenance.owners, by_rows, len(cuts)) == 0
    squares, found = hypermetric_squares(cuts, weights * able, blocks.provenance.lengths > 0)
    for i in np.unique(cuts.supports.take(found).items).tolist():
        (centre, radius), (low, high) = axes.get(i, (ZERO, ONE)), region.ranges[i]
        assert low is not None and high is not None
        if (reach := max(centre - low, high - centre)) > radius:
            axes[i] = centre, rounded_up(reach, tolerances.GRAM_BITS)
    return squares, found


def _weighted_cuts(blocks: Blocks, weights: Floats) -> list[Cut]:
    """Multiply each scalar block that has no provenance by its dual."""
    assert blocks.provenance is not None
    which = (blocks.provenance.lengths == 0) & (weights > 0)
    terms = blocks.multipliers.take(which).scaled(weights[which])
    cuts: list[Cut] = [{} for _ in range(len(terms))]
    for k, m, c in zip(terms.owners, tuples(terms.monomials), terms.coefficients, strict=True):
        cuts[k][m] = c
    return cuts


def _needed(scaled: ScaledProblem, blocks: Blocks, duals: Floats, negligible: float) -> Bools:
    """Mark the blocks to keep: all but the smallest, whose sizes sum to less than `negligible`.

    An interior-point method leaves a tiny dual on every inequality that does not bind.
    """
    reach, bases = np.maximum(-scaled.lower, scaled.upper), blocks.bases
    count, lengths = len(blocks.multipliers), bases.lengths
    masses = sums(np.arange(count).repeat(lengths * (lengths + 1) // 2), np.abs(duals), count)
    with np.errstate(invalid="ignore", over="ignore"):
        largest = np.append(reach, 1.0)[bases.items].prod(axis=1)
        sizes = 2 * masses * maxima(bases.owners, largest, count, 0.0) ** 2
        sizes *= blocks.multipliers.magnitudes(reach)
    order = sizes.argsort()
    needed = masses > 0
    needed[order[sizes[order].cumsum() < negligible]] = False
    return needed


def rounded_square(facts: tuple[Fact, ...], basis: list[Monomial], entries: Floats) -> Square:
    """Round a lower triangle to a semidefinite matrix of integers, times a power of two."""
    size = len(basis)
    if size == 1:
        return Square(facts, basis, rational(max(entries[0], 0.0)), [[ONE]])
    exponent = math.frexp(np.abs(entries).max())[1] - tolerances.GRAM_BITS
    matrix = np.zeros((size, size))
    matrix[np.tri(size, dtype=bool)] = np.round(np.ldexp(entries, -exponent))
    # The shift covers the error of the eigenvalue, which is far below `size` units.
    matrix += max(math.ceil(size - np.linalg.eigvalsh(matrix)[0]), 0) * np.eye(size)
    rows = matrix.astype(np.int64).tolist()
    gram = [list(map(fmpq, row[: i + 1])) for i, row in enumerate(rows)]
    return Square(facts, basis, fmpq(2) ** exponent, gram)
