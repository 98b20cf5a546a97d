"""Semicontinuous variables: those that one value of a binary, an indicator, fixes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, sums
from pyomo_mom.linear.solving.program import Rows


@dataclass(frozen=True, eq=False)
class Switches:
    """Column j is `values[j]` where the column `binaries[j]` is `off[j]`. -1 is no binary."""

    binaries: Ints
    off: Floats
    values: Floats

    @staticmethod
    def find(rows: Rows, domains: Domains) -> Switches:
        """Find the rows, like x ≤ M·b, in which one binary alone can take up all the slack."""
        n, count, owners = len(domains), len(rows), rows.owners
        found, columns = Switches(np.full(n, -1), np.zeros(n), np.zeros(n)), rows.matrix.indices
        binary = (domains.integer & (domains.lower == 0) & (domains.upper == 1))[columns]
        for sign, sides in ((1.0, rows.upper), (-1.0, rows.lower)):
            values = sign * rows.matrix.data
            resting = np.where(values > 0, domains.lower[columns], domains.upper[columns])
            slack = sign * sides - sums(owners, values * resting, count)
            slack[~(rows.noise <= tolerances.LINEAR_ROUNDING * np.abs(slack))] = np.nan
            forcing = (binary & (np.abs(values) == slack[owners])).nonzero()[0]
            switch = np.full(count, -1)
            switch[owners[forcing]] = forcing
            forced = (switch[owners] >= 0) & ~binary
            entries, own = switch[owners[forced]], columns[forced]
            found.binaries[own], found.off[own] = columns[entries], 1 - resting[entries]
            found.values[own] = resting[forced]
        return found

    def vanishing(self) -> dict[int, int]:
        """Map each column that is 0 where its binary is 0 to that binary."""
        columns = ((self.binaries >= 0) & (self.off == 0) & (self.values == 0)).nonzero()[0]
        return dict(zip(columns.tolist(), self.binaries[columns].tolist(), strict=True))

    def extended(self, width: int, vanishing: dict[int, int]) -> Switches:
        """Add columns, some of which vanish with a binary."""
        more = 0, width - len(self.binaries)
        binaries = np.pad(self.binaries, more, constant_values=-1)
        binaries[list(vanishing)] = list(vanishing.values())
        return Switches(binaries, np.pad(self.off, more), np.pad(self.values, more))
