"""Lasserre's sparse relaxation: a moment block per clique, and a localizing block per row."""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Ints, maxima
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation.equalities import equations, reduced_bases
from pyomo_mom.relaxation.rlt import between, bound_factors
from pyomo_mom.sparsity.cliques import Cliques
from pyomo_mom.sparsity.layout import Blocks, Layout


def least_orders(scaled: ScaledProblem, cliques: Cliques) -> Ints:
    """The lowest order of each clique at which every term has a moment in some block."""
    degrees = mono.degrees(scaled.terms)
    high = degrees > 2
    if not high.any():
        return np.ones(len(cliques), np.int64)
    homes = cliques.homes(mono.supports(scaled.terms[high]), -cliques.members.lengths)
    return maxima(homes, (degrees[high] + 1) // 2, len(cliques), 1)


def top_orders(scaled: ScaledProblem, cliques: Cliques) -> Ints:
    """The order past which a clique of discrete variables gains nothing: its hierarchy ends."""
    members = cliques.members
    steps = np.bincount(members.owners, scaled.grid.caps[members.items] - 1.0, len(cliques))
    return steps.astype(np.int64) + (scaled.rows.degrees.max(initial=0) + 1) // 2


def putinar(
    scaled: ScaledProblem, cliques: Cliques, orders: Ints, everywhere: bool = False
) -> Layout:
    """The layout at the given order of each clique.

    A row goes to one clique that contains it, or with `everywhere` to each. A row that no clique
    contains stays the scalar L(g) ≥ 0.
    """
    rows = Polynomials.stack(scaled.inequalities, _box_rows(scaled, cliques, orders))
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
    multipliers = Polynomials.stack(Polynomials.constants(np.ones(len(cliques))), rows.take(which))
    blocks = Blocks.stack(Blocks(multipliers, bases.take(kind)), Blocks.scalars(rows.take(scalar)))
    multiples, sources = equations(scaled.equalities, cliques, orders, scaled.grid)
    return Layout(
        scaled.objective, multiples, scaled.noise[sources], blocks, scaled.allowed_misses[sources]
    )


def _box_rows(scaled: ScaledProblem, cliques: Cliques, orders: Ints) -> Polynomials:
    """A range as one quadratic where its variable is in a clique, and else each bound by itself.

    A variable whose grid is within the reach of the order needs neither. The quadratics hold every
    moment of a bounded clique within [-1, 1], and so do the work of the paper's redundant ball.
    Since propagated ranges get them too, no clique that has a valid ball is left without.
    """
    order = maxima(cliques.members.items, orders[cliques.members.owners], scaled.n)
    needed = (scaled.used | (order > 0)) & (scaled.grid.caps > order + 1)
    ranged = needed & (order > 0) & scaled.domains.bounded
    factors, finite = bound_factors(scaled)
    return Polynomials.stack(
        between(ranged.nonzero()[0], scaled.lower[ranged], scaled.upper[ranged]),
        factors.take(finite & (needed & ~ranged).repeat(2)),
    )
