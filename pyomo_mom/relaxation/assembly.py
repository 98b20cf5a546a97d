"""From a layout to an SDP: each monomial in normal form becomes a variable, its moment."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.intervals import monomial_ranges
from pyomo_mom.algebra.normal_form import Grid
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, sums
from pyomo_mom.sdp.problem import Sdp
from pyomo_mom.sparsity.layout import Layout


@dataclass(frozen=True, eq=False)
class MomentSdp:
    """An SDP whose variable a is the moment of `monomials[a]`, and the layout of its rows.

    The monomials are sorted. They include 1 only if L(1) is free. The rows are the layout's
    equations, and then the lower triangles of its blocks.
    """

    sdp: Sdp
    monomials: mono.Monomials
    grid: Grid
    layout: Layout

    def integrate(self, polynomials: Polynomials, y: Floats, missing: float = np.nan) -> Floats:
        """Apply L to each polynomial. A monomial that has no moment counts as `missing`."""
        polynomials = self.grid.reduce(polynomials)
        found = mono.find(self.monomials, polynomials.monomials)
        moments = np.append(y, missing)[found]
        moments[(polynomials.term_degrees == 0) & (found < 0)] = 1.0
        return sums(polynomials.owners, polynomials.coefficients * moments, len(polynomials))

    def moments(self, monomials: mono.Monomials, y: Floats, missing: float = np.nan) -> Floats:
        return self.integrate(Polynomials.of_monomials(monomials), y, missing)


def assemble(
    layout: Layout,
    grid: Grid,
    lower: Floats,
    upper: Floats,
    objective_noise: float = 0.0,
    most_mass: float | None = None,
) -> MomentSdp:
    """Build the SDP of a layout. Its bounds will hold for the measures on the box [lower, upper].

    L(1) is 1 by default. With `most_mass` it is the first variable instead, and the bounds hold
    for the measures of at most that mass, which may be infinite.
    """
    objective, equations = layout.objective, layout.equations
    blocks = layout.blocks
    if not blocks.bases.lengths.all():
        blocks = blocks.take(blocks.bases.lengths > 0)
    sizes = blocks.bases.lengths
    entries, products, values = blocks.terms()
    first = 1 + len(equations)
    count = first + int((sizes * (sizes + 1) // 2).sum())

    # Line 0 is the objective, and column 0 the monomial 1.
    lines = np.concatenate([[0], objective.owners, 1 + equations.owners, first + entries])
    monomials = mono.stack(mono.ones(1), objective.monomials, equations.monomials, products)
    values = np.concatenate([[0.0], objective.coefficients, equations.coefficients, values])
    if grid.caps.min(initial=grid.caps.size + monomials.shape[1] + 1) <= monomials.shape[1]:
        table = grid.reduce(Polynomials(lines, monomials, values, count))
        table = Polynomials.collect(table.owners, table.monomials, table.coefficients, count)
        lines, values = np.append(0, table.owners), np.append(0.0, table.coefficients)
        monomials = mono.stack(mono.ones(1), table.monomials)
    representatives, columns = mono.classes(monomials)
    n_fixed = int(most_mass is None)
    monomials = monomials[representatives[n_fixed:]]

    varying = columns >= n_fixed
    constant = sums(lines, values * ~varying, count)
    lines, columns, values = lines[varying], columns[varying] - n_fixed, values[varying]
    starts = lines.searchsorted(np.arange(1, count + 1))
    head = starts[0]
    shape = count - 1, len(monomials)
    matrix = sparse.csr_array((values[head:], columns[head:], starts - head), shape)
    noise = np.full(count - 1, tolerances.SCALING_NOISE)
    for name, group in layout.groups.items():
        noise[layout.span(name)] += group.noise
        constant[1:][layout.span(name)] -= group.values
    low, high = monomial_ranges(monomials, lower, upper)
    if most_mass is not None:
        low, high = np.minimum(low, 0.0), np.maximum(high, 0.0)
        low[low < 0] *= most_mass
        high[high > 0] *= most_mass
    cost = sums(columns[:head], values[:head], len(monomials))
    sdp = Sdp(
        *(cost, float(constant[0]), matrix, constant[1:], len(equations), sizes),
        *(low, high, noise, objective_noise),
    )
    return MomentSdp(sdp, monomials, grid, layout)
