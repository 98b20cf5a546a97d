"""The eigenvalues of each clique's moment matrix. Their number above the noise is its rank."""

import math
from typing import TYPE_CHECKING

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.modeling.plots.canvas import BLUE, ORANGE, axes_or_new
from pyomo_mom.recovery.atoms import MOST_LOOKUPS, alike, moment_matrices
from pyomo_mom.relaxation.solve import SolvedRelaxation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LARGEST_MATRIX = 500
"""A larger moment matrix is cut to a lower degree."""

MOST_CURVES = 1000
"""Of more cliques, those furthest from rank one are drawn."""

FLOOR = float(np.finfo(float).eps)


def spectra(attempt: SolvedRelaxation) -> list[Floats]:
    """Compute each clique's moment eigenvalues, in falling order and relative to the largest.

    Term sparsity keeps whole matrices of degree one only. A monomial whose square has no moment
    was left out of the relaxation, and is left out here.
    """
    plan = attempt.plan
    found: list[Floats] = [np.ones(1)] * len(plan.cliques)
    for group, table in alike(plan.cliques, plan.orders, np.ones(len(found), bool)):
        width, degree = table.shape[1], int(plan.orders[group[0]]) if plan.whole_blocks else 1
        while degree > 1 and math.comb(width + degree, degree) > LARGEST_MATRIX:
            degree -= 1
        size = max(1, MOST_LOOKUPS // math.comb(width + degree, degree) ** 2)
        for at in range(0, len(group), size):
            values = _eigenvalues(attempt, table[at : at + size], degree)
            for k, own in zip(group[at : at + size].tolist(), values, strict=True):
                found[k] = own
    return found


def _eigenvalues(attempt: SolvedRelaxation, members: Ints, degree: int) -> list[Floats]:
    def moments(monomials: mono.Monomials) -> Floats:
        return attempt.built.moments(monomials, attempt.solution.y)

    matrices = moment_matrices(moments, members, degree)[0]
    kept = ~np.isnan(matrices.diagonal(axis1=1, axis2=2))
    matrices = np.nan_to_num(matrices) * kept[:, :, None] * kept[:, None, :]
    values = -np.sort(-np.abs(np.linalg.eigvalsh(matrices)))
    values = np.maximum(values / values[:, :1], FLOOR)
    return [own[:count] for own, count in zip(values, kept.sum(axis=1), strict=True)]


def draw(attempt: SolvedRelaxation, ax: "Axes | None") -> "Axes":
    ax = axes_or_new(ax)
    from matplotlib.collections import LineCollection
    from matplotlib.ticker import MaxNLocator

    every = sorted(spectra(attempt), key=lambda values: -values[1:2].sum())
    ranks = np.array([(values > tolerances.RANK).sum() for values in every])
    ax.set_yscale("log")
    for among, colour in (ranks == 1, BLUE), (ranks > 1, ORANGE):
        if not among.any():
            continue
        drawn = [every[k] for k in among.nonzero()[0][:MOST_CURVES]]
        lines = [np.column_stack([1 + np.arange(len(values)), values]) for values in drawn]
        low, high, count = int(ranks[among].min()), int(ranks[among].max()), int(among.sum())
        label = f"rank {low}{f' to {high}' * (high > low)}: {count:,} clique{'s' * (count > 1)}"
        alpha = max(0.15, len(drawn) ** -0.3)
        ax.add_collection(LineCollection(lines, colors=colour, linewidths=1, alpha=alpha))
        places, shares = np.concatenate(lines).T
        ax.scatter(places, shares, s=10, color=colour, linewidths=0, label=label)
    ax.axhline(tolerances.RANK, color="grey", linestyle="--", lw=1, label="below this is noise")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    title = f"Moment matrices at order {attempt.plan.orders.max(initial=1)}"
    title += ", to degree 1" * (not attempt.plan.whole_blocks)
    ax.set(xlabel="eigenvalue, in falling order", ylabel="share of the largest", title=title)
    ax.legend(fontsize="small")
    return ax
