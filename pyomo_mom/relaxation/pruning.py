"""Leaving out the monomials that no sum of squares can use.

If the moment of b² costs nothing and occurs only on diagonals, with positive coefficients, it can
grow without end. Then b's row of every Gram matrix is zero, and the dual has no interior. Removing
such rows until none is left gives, without constraints, no more than the Newton polytope of the
objective does. With constraints, where the polytope is not valid, it removes only what is idle.
"""

from dataclasses import replace

import numpy as np

from pyomo_mom.base.arrays import offsets
from pyomo_mom.relaxation.assembly import MomentSdp


def prune(built: MomentSdp) -> MomentSdp:
    """Drop the rows and columns of free moments. The bound is the same, until a row is added."""
    sdp = built.sdp
    idle = (sdp.cost == 0) & (np.isinf(sdp.upper) | np.isinf(sdp.lower))
    if not idle.any():
        return built
    blocks, rows, columns = sdp.positions
    firsts, n = offsets(sdp.sizes), sdp.n_equalities
    rows, columns = rows + firsts[blocks], columns + firsts[blocks]
    terms = sdp.matrix.tocoo()
    kept = idle[terms.col]
    entries, variables, values = terms.row[kept], terms.col[kept], terms.data[kept]
    diagonal = sdp.identity[entries] > 0
    live, gone = np.ones(len(sdp.constant), bool), np.zeros(firsts[-1], bool)
    while True:
        present = live[entries]
        up, down = (
            np.bincount(variables, present & ~(diagonal & (sign * values > 0)), len(idle)) == 0
            for sign in (1, -1)
        )
        runaway = (up & np.isinf(sdp.upper)) | (down & np.isinf(sdp.lower))
        hit = entries[present & runaway[variables]]
        if not len(hit):
            break
        gone[rows[hit - n]] = True
        live[n:] = ~(gone[rows] | gone[columns])
    if not gone.any():
        return built
    sizes = np.add.reduceat(~gone, firsts[:-1], dtype=np.int64)
    matrix = sdp.matrix[live]
    used = (np.bincount(matrix.indices, minlength=len(idle)) > 0) | (sdp.cost != 0)
    smaller = replace(
        sdp,
        cost=sdp.cost[used],
        matrix=matrix[:, used],
        constant=sdp.constant[live],
        sizes=sizes[sizes > 0],
        lower=sdp.lower[used],
        upper=sdp.upper[used],
        noise=np.broadcast_to(sdp.noise, live.shape)[live],
    )
    layout = replace(built.layout, blocks=built.layout.blocks.keep(~gone))
    return MomentSdp(smaller, built.monomials[used], built.grid, layout)
