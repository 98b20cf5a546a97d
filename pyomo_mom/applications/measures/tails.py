"""Measures on unbounded sets: dropping the moments that are free, and enclosing the others."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Ints
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.sdp.problem import Sdp


def _diagonals(sdp: Sdp) -> tuple[Ints, Ints]:
    """For each entry of a block, the diagonal entries of its row and of its column."""
    blocks, rows, columns = sdp.positions
    starts = sdp.starts[blocks]
    return starts + rows * (rows + 3) // 2, starts + columns * (columns + 3) // 2


def without_free_moments(built: MomentSdp) -> MomentSdp:
    """Drop each row and column whose diagonal entry a moment can raise at no cost.

    The Gram matrices are zero there. Left in, such moments run away and no solver converges.
    """
    sdp, first = built.sdp, built.sdp.n_equalities
    across, down = _diagonals(sdp)
    diagonal = np.append(np.zeros(first, bool), across == down)
    positive, negative = (sdp.matrix > 0).astype(float), (sdp.matrix < 0).astype(float)
    alive: Bools = np.ones(len(diagonal), bool)
    while True:
        held = ((positive + negative).T @ (alive & ~diagonal) > 0) | (sdp.cost != 0)
        raises, lowers = positive.T @ alive > 0, negative.T @ alive > 0
        dead = alive & ((positive + negative) @ (~held & (raises != lowers)) > 0)
        if not dead.any():
            break
        alive[first:] &= ~dead[across] & ~dead[down]
    if alive.all():
        return built
    used = raises | lowers | (sdp.cost != 0)
    sizes = np.bincount(sdp.positions[0], (alive & diagonal)[first:]).astype(np.int64)
    smaller = replace(
        sdp,
        cost=sdp.cost[used],
        matrix=sparse.csr_array(sdp.matrix[alive][:, used]),
        constant=sdp.constant[alive],
        sizes=sizes[sizes > 0],
        lower=sdp.lower[used],
        upper=sdp.upper[used],
        noise=np.broadcast_to(sdp.noise, alive.shape)[alive],
    )
    return replace(built, sdp=smaller, monomials=built.monomials[used])


def narrowed(sdp: Sdp) -> Sdp | None:
    """The SDP with a narrower enclosure, or None if it has no point.

    Intervals are propagated through the equalities and through Mᵢᵢ ± 2Mᵢⱼ + Mⱼⱼ ≥ 0. So a given
    variance bounds all moments up to degree two, and the residuals can be charged to them.
    """
    if np.maximum(-sdp.lower, sdp.upper).max(initial=0.0) <= tolerances.WIDE_ENCLOSURE:
        return sdp
    first, (across, down) = sdp.n_equalities, _diagonals(sdp)
    table = sparse.csr_array(sparse.hstack([sdp.matrix, sdp.constant[:, None]]))
    off = (across != down).nonzero()[0]
    ends, middle = table[across[off]] + table[down[off]], 2 * table[first + off]
    parts = [table[:first], table[across[across == down]], ends + middle, ends - middle]
    terms = sparse.vstack(parts).tocoo()
    columns = mono.of_variables(np.where(terms.col < sdp.n_variables, terms.col, mono.PAD))
    rows = Polynomials.collect(terms.row.astype(np.int64), columns, terms.data, terms.shape[0])
    slack = np.full(len(rows), tolerances.INFEASIBILITY_MARGIN)
    slack[:first] += np.broadcast_to(sdp.noise, sdp.constant.shape)[:first]
    upper = np.where(np.arange(len(rows)) < first, slack, np.inf)
    domains = Domains.box(sdp.lower, sdp.upper)
    problem = Problem(Polynomials.constants(np.zeros(1)), rows, -slack, upper, domains)
    found = Propagator(problem).tighten(domains)
    return None if found is None else replace(sdp, lower=found.lower, upper=found.upper)
