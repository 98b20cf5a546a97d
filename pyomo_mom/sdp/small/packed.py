"""An SDP and the symbolic analysis of its Newton system, as flat arrays that kernels can take."""

from typing import NamedTuple

import numpy as np

from pyomo_mom.base.arrays import Bools, Floats, Ints, offsets
from pyomo_mom.sdp.problem import Sdp
from pyomo_mom.sdp.solvers.builtin.structure import analyze


class Shape(NamedTuple):
    """Where an SDP and its Cholesky factor have entries.

    An equality is a block of size 1, and those come first. Variables are numbered as the columns
    of the factor, among which are the multipliers of the bordered rows. Nonzeros are sorted by
    block and then by column.
    """

    n_equalities: int
    sizes: Ints
    starts: Ints  # Each block's first entry,
    nonzeros: Ints  # its first nonzero,
    multipliers: Ints  # its column if it is bordered, or else -1,
    summed: Bools  # and whether it enters the Schur complement.
    entries: Ints  # Each nonzero's entry,
    columns: Ints  # its variable,
    down: Ints  # and its row
    across: Ints  # and column within the block.
    firsts: Ints  # The factor's `Pattern`.
    row_starts: Ints
    rows: Ints
    signs: Floats


class Numbers(NamedTuple):
    """Minimize `cost`·y, where the entries A y + `constant` lie in the cone. A has the `values`.

    Bounds are wanted for `lower` ≤ y ≤ 1, with `lower` ≥ -1.
    """

    cost: Floats
    values: Floats
    constant: Floats
    lower: Floats


def pack(sdp: Sdp) -> tuple[Shape, Ints, Ints]:
    """Analyse an SDP. Also return each variable's column, and the order of the matrix's data."""
    structure, matrix, n = analyze(sdp), sdp.matrix, sdp.n_equalities
    head = np.zeros(n, np.int64)
    blocks, down, across = sdp.positions
    sizes = np.append(head + 1, sdp.sizes)
    entries = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
    owners = np.append(np.arange(n), blocks + n)[entries]
    columns = structure.variables[matrix.indices]
    order = np.lexsort((columns, owners))
    entries, pattern = entries[order], structure.pattern
    multipliers = np.full(len(sizes), -1)
    multipliers[structure.bordered_blocks] = structure.multipliers
    summed = np.bincount(owners[structure.summed], minlength=len(sizes)) > 0
    places = np.array(
        [entries, columns[order], np.append(head, down)[entries], np.append(head, across)[entries]],
        np.uint32,
    )
    shape = Shape(
        n,
        sizes,
        offsets(sizes * (sizes + 1) // 2),
        offsets(np.bincount(owners, minlength=len(sizes))),
        multipliers,
        summed,
        *(places[0], places[1], places[2], places[3]),
        *(pattern.firsts, pattern.rows.starts, pattern.rows.items, pattern.signs),
    )
    return shape, structure.variables, order
