"""An SDP with some of its constraints taken out, or with more put in."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints
from pyomo_mom.sdp.problem import Sdp


def restricted(sdp: Sdp, equalities: Bools, blocks: Bools) -> tuple[Sdp, Ints]:
    """Keep only the equalities and blocks of the masks. Also give each entry's old number."""
    kept = np.append(equalities, blocks[sdp.positions[0]]).nonzero()[0]
    smaller = replace(
        sdp,
        matrix=sdp.matrix[kept],
        constant=sdp.constant[kept],
        n_equalities=int(equalities.sum()),
        sizes=sdp.sizes[blocks],
        noise=np.broadcast_to(sdp.noise, len(sdp.constant))[kept],
    )
    return smaller, kept


def with_rows(
    sdp: Sdp, matrix: sparse.csr_array, constant: Floats, equal: Bools
) -> tuple[Sdp, Ints]:
    """Add the rows `matrix @ y + constant`: zero where `equal`, and else nonnegative.

    Also the source of each entry, where the new rows are numbered after the old entries.
    """
    count, first = len(sdp.constant), sdp.n_equalities
    old, new = np.arange(count), count + np.arange(len(constant))
    order = np.concatenate([old[:first], new[equal], old[first:], new[~equal]])
    noise = tolerances.SCALING_NOISE * (abs(matrix).sum(axis=1) + np.abs(constant))
    larger = replace(
        sdp,
        matrix=sparse.vstack([sdp.matrix, matrix], format="csr")[order],
        constant=np.append(sdp.constant, constant)[order],
        n_equalities=first + int(equal.sum()),
        sizes=np.append(sdp.sizes, np.ones((~equal).sum(), np.int64)),
        noise=np.append(np.broadcast_to(sdp.noise, count), noise)[order],
    )
    return larger, order


def contradicted(sdp: Sdp) -> Sdp:
    """Add the row -1 ≥ 0."""
    nothing = sparse.csr_array((1, sdp.n_variables))
    return with_rows(sdp, nothing, -np.ones(1), np.zeros(1, bool))[0]
