"""Products of linear rows with the bounds of a column (RLT), where every term has a column."""

import numpy as np
from scipy import sparse

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.base.arrays import locate, spans
from pyomo_mom.linear.lifting.lifted import Lifted
from pyomo_mom.linear.solving.program import Rows

MOST_PAIRS = 2_000_000
"""Of an entry of a row and a product that holds its column."""


class RowProducts:
    """The pairs of a row a·x and a column y for which y·(a·x) is linear in the lifted columns."""

    def __init__(self, lifted: Lifted) -> None:
        (x, y, results), width = lifted.pairs, len(lifted.cost)
        rows = lifted.rows.take(
            (np.diff(lifted.rows.matrix.indptr) > 1) & (lifted.rows.noise < np.inf)
        )
        if np.bincount(x, minlength=width)[rows.matrix.indices].sum() > MOST_PAIRS:
            rows = rows.take(np.zeros(len(rows), bool))
        matrix, lengths = rows.widened(width), np.diff(rows.matrix.indptr)
        known = sparse.csr_array((np.ones(len(x)), (x, y)), (width, width))
        counts = ((matrix != 0).astype(float) @ known).tocoo()
        whole = counts.data == lengths[counts.row]
        self.rows, self.factors = rows.take(counts.row[whole]), counts.col[whole].astype(np.int64)
        owners, entries = spans(self.rows.matrix.indptr[:-1], lengths[counts.row[whole]])
        order = np.argsort(keys := x * width + y)
        wanted = self.rows.matrix.indices[entries].astype(np.int64) * width + self.factors[owners]
        self.results = results[order[locate(keys[order], wanted)]]

    def on(self, box: Domains) -> Rows:
        """Multiply each equation by its y, and each side of another row by y's bounds."""
        rows, y, parts = self.rows, self.factors, []
        owners, values, own = rows.owners, rows.matrix.data, np.arange(len(rows))
        equal = rows.lower == rows.upper
        entries = [(owners, self.results, values), (own, y, -rows.lower)]
        parts.append(Rows.of(entries, np.where(equal, 0.0, np.nan), 0.0))
        for row_sign, sides in ((1.0, rows.lower), (-1.0, rows.upper)):
            for sign, ends in ((row_sign, box.lower[y]), (-row_sign, box.upper[y])):
                entries = [(owners, self.results, sign * values), (own, y, -sign * sides)]
                entries.append((owners, rows.matrix.indices, -sign * values * ends[owners]))
                parts.append(Rows.of(entries, np.where(equal, np.nan, -sign * sides * ends)))
        noise = np.nan_to_num(2 * rows.noise * box.reach[y], posinf=np.inf)
        return Rows.stack(*(Rows(p.matrix, p.lower, p.upper, noise) for p in parts))
