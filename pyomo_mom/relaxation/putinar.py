"""Lasserre's sparse relaxation: a moment block per clique, and a localizing block per row."""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base.arrays import Ints, maxima
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation import rlt
from pyomo_mom.relaxation.equalities import equations, reduced_bases
from pyomo_mom.relaxation.factors import Factor
from pyomo_mom.relaxation.function_envelopes import envelope_blocks
from pyomo_mom.relaxation.localizing_matrices import matrix_blocks
from pyomo_mom.sparsity.cliques import Cliques
from pyomo_mom.sparsity.layout import Blocks, Equations, Layout

EQUALITIES = "equalities"
"""The name of the equations L(h·m) = 0, for the problem's equalities h and monomials m."""


def least_orders(scaled: ScaledProblem, cliques: Cliques) -> Ints:
    """Find the lowest order of each clique at which every term has a moment in some block."""
    degrees = mono.degrees(scaled.terms)
    high = degrees > 2
    if not high.any():
        return np.ones(len(cliques), np.int64)
    homes = cliques.homes(mono.supports(scaled.terms[high]), -cliques.members.lengths)
    return maxima(homes, (degrees[high] + 1) // 2, len(cliques), 1)


def top_orders(scaled: ScaledProblem, cliques: Cliques) -> Ints:
    """Find the order at which the hierarchy of each clique of discrete variables is exact."""
    members = cliques.members
    steps = np.bincount(members.owners, scaled.grid.caps[members.items] - 1.0, len(cliques))
    degree = max(scaled.rows.degrees.max(initial=0), scaled.matrices.degrees.max(initial=0))
    return steps.astype(np.int64) + (degree + 1) // 2


def putinar(
    scaled: ScaledProblem, cliques: Cliques, orders: Ints, everywhere: bool = False
) -> Layout:
    """Lay out Putinar's moment and localizing matrices, at the given order of each clique.

    A row goes to one clique that contains it, or with `everywhere` to each. A row that no clique
    contains stays the scalar L(g) ≥ 0.
    """
    scalars = Blocks.stack(rlt.inequalities(scaled), *_box_rows(scaled, cliques, orders))
    rows = scalars.multipliers
    if everywhere:
        which, homes = cliques.containing(rows.supports)
    else:
        homes = cliques.homes(rows.supports, orders)
        which = (homes >= 0).nonzero()[0]
        homes = homes[which]
    degrees = orders[homes] - (rows.degrees[which] + 1) // 2
    which, homes, degrees = which[degrees > 0], homes[degrees > 0], degrees[degrees > 0]
    scalar = np.bincount(which, minlength=len(rows)) == 0

    # Blocks of one clique and one degree share a basis.
    top = int(orders.max(initial=0)) + 1
    wanted = np.append(np.arange(len(cliques)) * top + orders, homes * top + degrees)
    kinds, kind = np.unique(wanted, return_inverse=True)
    copies = Cliques(cliques.members.take(kinds // top), cliques.n)
    bases = reduced_bases(scaled.equalities, copies, kinds % top, scaled.grid)
    blocks = Blocks.stack(
        Blocks.moment_matrices(bases.take(kind[: len(cliques)])),
        scalars.take(which, bases.take(kind[len(cliques) :])),
        scalars.take(scalar),
    )
    if len(essential := scaled.functions.essential):
        reached = maxima(cliques.members.items, orders[cliques.members.owners], scaled.n)
        blocks = Blocks.stack(blocks, envelope_blocks(scaled, essential, reached))
    if len(scaled.matrices):
        blocks = Blocks.stack(blocks, matrix_blocks(scaled, cliques, orders))
    multiples, sources, cofactors = equations(scaled.equalities, cliques, orders, scaled.grid)
    noise, misses = scaled.noise[sources], scaled.allowed_misses[sources]
    group = Equations(multiples, np.zeros(len(sources)), noise, misses, sources, cofactors)
    return Layout(scaled.objective, blocks, {EQUALITIES: group})


def _box_rows(scaled: ScaledProblem, cliques: Cliques, orders: Ints) -> tuple[Blocks, Blocks]:
    """State the box: as (u - lower)(upper - u) ≥ 0 within cliques, and else as single bounds.

    A discrete variable with at most order + 1 values needs neither. The quadratics hold every
    moment of a bounded clique within [-1, 1], and so replace the redundant ball constraint of
    Lasserre, "Convergent SDP-relaxations in polynomial optimization with sparsity".
    """
    order = maxima(cliques.members.items, orders[cliques.members.owners], scaled.n)
    needed = (scaled.used | (order > 0)) & (scaled.grid.caps > order + 1)
    ranged = needed & (order > 0) & scaled.domains.bounded
    variables = ranged.nonzero()[0]
    quadratics = rlt.between(variables, scaled.lower[ranged], scaled.upper[ranged])
    return (
        Blocks.scalars(quadratics, Factor.BOUND.products(2 * variables[:, None] + np.arange(2))),
        rlt.bounds(scaled, (needed & ~ranged).repeat(2)),
    )
