"""The SDPA sparse format: minimize c·y where Σ yₐ Fₐ - F₀ is positive semidefinite."""

from collections.abc import Sequence
from typing import TextIO

import numpy as np
from scipy import sparse

from pyomo_mom.sdp.problem import Sdp


def write_sdpa(sdp: Sdp, file: TextIO, comments: Sequence[str] = ()) -> None:
    """Write the SDP. Each comment must be one line.

    The format has no constant in the objective and no equalities. The constant is the cost of one
    more variable, which is held at 1. An equality is a pair of rows in the last, diagonal block.
    """
    blocks, rows, columns = sdp.positions
    is_matrix, n = sdp.sizes > 1, sdp.n_equalities
    table = sparse.hstack([sparse.csr_array(-sdp.constant[:, None]), sdp.matrix], format="csr")
    cone, inside = table[n:], is_matrix[blocks]
    diagonal = sparse.vstack([cone[~inside], table[:n], -table[:n]], format="csr")
    cost = sdp.cost
    if sdp.offset or not len(cost):
        sign, cost = np.copysign(1.0, sdp.offset), np.append(cost, sdp.offset)
        held = sparse.csr_array(([sign, sign], ([0, 0], [0, len(cost)])), (1, len(cost) + 1))
        diagonal.resize(diagonal.shape[0], len(cost) + 1)
        diagonal = sparse.vstack([diagonal, held], format="csr")
    sizes = sdp.sizes[is_matrix].tolist() + [-diagonal.shape[0]] * (diagonal.shape[0] > 0)

    file.writelines(f"* {comment}\n" for comment in comments)
    file.write(f"{len(cost)}\n{len(sizes)}\n{' '.join(map(str, sizes))}\n")
    file.write(" ".join(map(repr, cost.tolist())) + "\n")
    line = np.arange(diagonal.shape[0])
    for part, block, i, j in (
        (cone[inside], is_matrix.cumsum()[blocks[inside]], columns[inside], rows[inside]),
        (diagonal, np.full(len(line), len(sizes)), line, line),
    ):
        terms = part.tocoo()
        fields = terms.col, block[terms.row], i[terms.row] + 1, j[terms.row] + 1, terms.data
        file.writelines(map("{} {} {} {} {!r}\n".format, *(field.tolist() for field in fields)))
