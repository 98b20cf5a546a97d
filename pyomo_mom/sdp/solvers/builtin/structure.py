"""The symbolic analysis of the Newton system. It depends only on where the SDP has entries.

The unknowns are the SDP's variables, and a multiplier for each *bordered* row: the equalities,
and the inequalities so long that they would fill the Schur complement. A multiplier is eliminated
after the variables of its row, which keeps its pivot away from zero.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_mom.base.arrays import (
    SECONDS_PER_SORTED,
    Bools,
    Floats,
    Ints,
    Ragged,
    maxima,
    offsets,
    run_starts,
)
from pyomo_mom.base.clock import checkpoint
from pyomo_mom.graphs.elimination_tree import eliminate
from pyomo_mom.graphs.ordering import find_hubs, minimum_fill
from pyomo_mom.sdp.problem import Sdp, triangles
from pyomo_mom.sdp.solvers.builtin.pattern import Pattern, panels

LONG_ROW = 40
"""A scalar row is long if it has more variables than this, and than any matrix block."""

SHARED_VARIABLES = 2000
"""With more, the tree is given two branches for threads to take."""

MERGE_SHARE, MERGE_FREE = 0.1, 60
"""Zeros that may be stored to make fewer and wider fronts: a share of a front, and a number."""


@dataclass(frozen=True, eq=False)
class Structure:
    """The factor's pattern, and the nonzeros of the SDP's matrix arranged for filling it.

    Blocks are numbered as in `Cones`, equalities first. The nonzeros `summed` enter the Schur
    complement, sorted by block and then by column of the factor. A front's *tail* in a block is
    those from its columns on: `tails` has the first of them, the block's end, and the block.
    """

    pattern: Pattern
    variables: Ints  # The factor's column for each variable.
    multipliers: Ints  # The factor's column for each bordered row.
    bordered: Ints  # The entries that are bordered rows,
    bordered_blocks: Ints  # and their blocks.
    long_entries: Ints  # The entries that stay out of the Schur complement.
    border_nonzeros: Ints  # The nonzeros of the bordered rows,
    border_places: Ints  # and their places in the factor.
    summed: Ints
    coordinates: Ints  # (3, len(summed)): row and column in the block, and column of the factor.
    tails: Ragged  # For each front, (·, 3).
    seconds: Floats  # Estimated time to fill each column.


def analyze(sdp: Sdp) -> Structure:
    matrix, m, n_equalities = sdp.matrix, sdp.n_variables, sdp.n_equalities
    head = np.zeros(n_equalities, np.int64)
    blocks, rows, columns = triangles(sdp.sizes)
    block_of = np.concatenate([np.arange(n_equalities), blocks + n_equalities])
    sizes = np.concatenate([head + 1, sdp.sizes])
    entries = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
    owners, variables = block_of[entries], matrix.indices.astype(np.int64)

    elements = Ragged.sets(owners, variables, len(sizes))
    long = (sizes == 1) & (elements.lengths > elements.lengths[sizes > 1].max(initial=LONG_ROW))
    is_bordered = long.copy()
    is_bordered[:n_equalities] = True
    border = elements.take(is_bordered)
    pattern, place = _order(elements.take(~long), border, np.bincount(variables, minlength=m))

    border_nonzeros = np.flatnonzero(is_bordered[owners])
    ends = place[m + border.owners], place[variables[border_nonzeros]]
    border_places = pattern.locate(np.maximum(*ends), np.minimum(*ends))

    summed = np.flatnonzero(~long[owners])
    keys = owners[summed] * len(place) + place[variables[summed]]
    checkpoint(SECONDS_PER_SORTED * len(keys))
    order = keys.argsort(kind="stable")
    summed, firsts = summed[order], np.flatnonzero(run_starts(keys[order]))
    coordinates = np.empty((3, len(summed)), np.uint32)
    coordinates[0] = np.concatenate([head, rows])[entries[summed]]
    coordinates[1] = np.concatenate([head, columns])[entries[summed]]
    coordinates[2] = place[variables[summed]]
    checkpoint()
    run_blocks, run_columns = owners[summed[firsts]], coordinates[2, firsts].astype(np.int64)
    block_ends = offsets(np.bincount(owners[summed], minlength=len(sizes)))[run_blocks + 1]
    counts = np.diff(firsts, append=len(summed))
    work = 3e-8 + 2e-9 * counts * sizes[run_blocks] + (block_ends - firsts) * (counts + 2) / 3e9
    run_fronts = pattern.fronts[run_columns]
    leading = run_starts(run_blocks * len(place) + run_fronts)
    tails = np.column_stack([firsts[leading], block_ends[leading], run_blocks[leading]])
    return Structure(
        pattern=pattern,
        variables=place[:m],
        multipliers=place[m:],
        bordered=np.flatnonzero(is_bordered[block_of]),
        bordered_blocks=np.flatnonzero(is_bordered),
        long_entries=np.flatnonzero(long[block_of]),
        border_nonzeros=border_nonzeros,
        border_places=border_places,
        summed=summed,
        coordinates=coordinates,
        tails=Ragged.grouped(run_fronts[leading], tails, len(pattern.signs)),
        seconds=np.bincount(run_columns, work, len(place)).astype(float),
    )


def _order(elements: Ragged, border: Ragged, counts: Ints) -> tuple[Pattern, Ints]:
    """Order the columns. Return the pattern, and the column of each variable and multiplier.

    Within a front, variables go by their `counts` of nonzeros, so that lanes get equal work.
    """
    m = len(counts)
    steps = eliminate(elements, minimum_fill(elements, m)).merged_steps(MERGE_SHARE, MERGE_FREE)
    if m > SHARED_VARIABLES:
        steps = eliminate(elements, steps).centred_steps()
    hubs: Bools = find_hubs(elements, m)
    # Waiting for a hub too would gather the multipliers of a whole star in one front.
    waits = np.where(hubs[border.items], -1, steps[border.items])
    after = maxima(border.owners, waits, len(border), -1)
    after[after < 0] = steps.max(initial=0)
    pairs = np.column_stack([m + border.owners, border.items]).ravel()
    edges = Ragged(np.arange(0, len(pairs) + 1, 2), pairs)
    tree = eliminate(Ragged.stack(elements, edges), np.concatenate([2 * steps, 2 * after + 1]))
    place = np.empty(m + len(border), np.int64)
    pivots, counts = tree.pivots.items, np.pad(counts, (0, len(border)))
    keys = tree.pivots.owners * (counts.max(initial=0) + 1) - counts[pivots]
    place[pivots[keys.argsort(kind="stable")]] = np.arange(len(place))
    borders = Ragged.sets(tree.borders.owners, place[tree.borders.items], len(tree.parents))
    signs = np.where(tree.pivots.items[tree.pivots.starts[:-1]] < m, 1.0, -1.0)
    return panels(tree.pivots.starts, borders, signs), place
