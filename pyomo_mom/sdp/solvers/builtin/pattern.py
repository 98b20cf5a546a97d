"""Where a supernodal Cholesky factor has entries.

Front k owns the columns `firsts[k] : firsts[k + 1]`, which have one sign. They are stored as a
dense column-major panel whose rows are those columns and then the front's border.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mom.base.arrays import Floats, Ints, Ragged, offsets, spans

PANEL_WIDTH = 256
"""Wider fronts are cut up, so that little of the upper triangle is stored."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where the factor has entries. `rows[k]` is increasing, and starts with front k's columns."""

    firsts: Ints
    rows: Ragged
    signs: Floats

    @cached_property
    def widths(self) -> Ints:
        return np.diff(self.firsts)

    @cached_property
    def tallest(self) -> int:
        return int(self.rows.lengths.max(initial=0))

    @cached_property
    def corners(self) -> Ints:
        """Find where each panel starts in the factor's values."""
        return offsets(self.widths * self.rows.lengths)

    @cached_property
    def fronts(self) -> Ints:
        """Find the front of each column."""
        return np.arange(len(self.widths)).repeat(self.widths)

    @cached_property
    def diagonal(self) -> Ints:
        """Find where each diagonal entry is in the factor's values."""
        fronts, within = spans(0, self.widths)
        return self.corners[fronts] + within * (self.rows.lengths[fronts] + 1)

    @cached_property
    def flops(self) -> Floats:
        """Count the flops of each front."""
        heights = self.rows.lengths.astype(float)
        return (heights**3 - (heights - self.widths) ** 3) / 3

    @cached_property
    def parents(self) -> Ints:
        """Find the front that owns the first row of each border, or -1."""
        first = np.append(self.rows.items, 0)[self.rows.starts[:-1] + self.widths]
        return np.where(self.rows.lengths > self.widths, self.fronts[first], -1)

    def locate(self, rows: Ints, columns: Ints) -> Ints:
        """Find where the given entries of the lower triangle are in the factor's values."""
        n, fronts = self.firsts[-1], self.fronts[columns]
        at = (self.rows.owners * n + self.rows.items).searchsorted(fronts * n + rows)
        return (
            self.diagonal[columns] + at - self.rows.starts[fronts] - columns + self.firsts[fronts]
        )


def panels(firsts: Ints, borders: Ragged, signs: Floats) -> Pattern:
    """Build the pattern of fronts with the given columns and increasing borders."""
    widths = np.diff(firsts)
    pieces = -(-widths // PANEL_WIDTH)
    fronts, piece = spans(0, pieces)
    starts = firsts[fronts] + piece * widths[fronts] // pieces[fronts]
    owners, inner = spans(starts, firsts[fronts + 1] - starts)
    outer = borders.take(fronts)
    rows = Ragged.grouped(
        np.concatenate([owners, outer.owners]), np.concatenate([inner, outer.items]), len(fronts)
    )
    return Pattern(np.append(starts, firsts[-1]), rows, signs[fronts])
