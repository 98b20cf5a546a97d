"""From the duals of a relaxation to the terms of an identity, in rational numbers."""

import math
from dataclasses import replace

import numpy as np
from flint import fmpq

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, maxima, sums
from pyomo_mom.certificates.builder.exact import rational, tuples
from pyomo_mom.certificates.builder.provenance import Glossary, Scope
from pyomo_mom.certificates.verifier.document import (
    Fact,
    Identity,
    Monomial,
    Multiple,
    Poly,
    Square,
)
from pyomo_mom.certificates.verifier.identities import Framed
from pyomo_mom.certificates.verifier.limits import MOST_GRID_VALUES, Budget
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO
from pyomo_mom.certificates.verifier.regions import Region
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.sparsity.layout import Blocks, Layout


def draft(
    region: Region,
    plan: Plan,
    layout: Layout,
    duals: Floats,
    budget: Budget,
    origin: Floats | None = None,
    scope: Scope | None = None,
    negligible: float = 0.0,
) -> Identity:
    """The identity's terms, whose sum is about Σ ⟨duals, entries⟩. `settle` then makes it hold.

    The plan gives the frame, the grid, and the cliques in which to look for products. Its variables
    are the region's less `origin`. The duals are laid out as the layout's entries, and are in the
    goal's units. A block whose multiplier is not recognized is left out, and so are the smallest
    blocks, as long as they add up to no more than `negligible` on the box.
    """
    frame, caps = plan.scaled.frame, plan.scaled.grid.caps
    origin = np.zeros(len(caps)) if origin is None else origin
    axes, grid = {}, {}
    scope = scope or (list(range(len(region.rows))), list(range(region.n)))
    for i in scope[1]:
        radius = float(frame.radius[i])
        axis = rational(frame.centre[i]) + rational(origin[i]), rational(radius or 1.0)
        if axis != (ZERO, ONE):
            axes[i] = axis
        few = radius == 0 or caps[i] <= MOST_GRID_VALUES
        if few and (values := region.values(i, MOST_GRID_VALUES)):
            grid[i] = tuple(values)
    empty = Identity(ZERO, [], frame=axes, grid=grid)
    glossary = Glossary(Framed(region, empty, budget), plan, origin, scope)

    at, factors = len(layout.equations), dict[int, Poly]()
    for found, dual in zip(glossary.multiples(layout.equations), duals[:at], strict=True):
        if found and dual:
            row, monomial, ratio = found
            factor = factors.setdefault(row, {})
            factor[monomial] = factor.get(monomial, ZERO) + rational(dual * ratio)
    squares, bases = [], layout.blocks.bases
    monomials, starts = tuples(bases.items), bases.starts.tolist()
    needed = _needed(plan, layout.blocks, duals[at:], negligible)
    for k, product in enumerate(glossary.products(layout.blocks.multipliers)):
        basis = monomials[starts[k] : starts[k + 1]]
        entries = duals[at : (at := at + len(basis) * (len(basis) + 1) // 2)]
        if product and needed[k]:
            squares.append(rounded_square(product[0], basis, entries * product[1]))
    multiples = [Multiple(*pair) for pair in sorted(factors.items())]
    return replace(empty, squares=squares, multiples=multiples)


def _needed(plan: Plan, blocks: Blocks, duals: Floats, negligible: float) -> Bools:
    """An interior-point method leaves a trace of a multiplier on every row that does not bind."""
    reach, bases = np.maximum(-plan.scaled.lower, plan.scaled.upper), blocks.bases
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
    """A semidefinite matrix of whole numbers, times a power of two, near a lower triangle."""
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
