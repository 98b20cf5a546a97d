"""A program in numbers that HiGHS handles well. Each step is exact, or relaxes the program."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, maxima, sums
from pyomo_mom.linear.solving.program import Program, Rows


def _power_of_two(sizes: Floats | float) -> Floats:
    return np.asarray(np.exp2(np.round(np.log2(sizes))))


@dataclass(frozen=True, eq=False)
class Conditioning:
    """HiGHS sees the columns x / `units`, which lie between `lower` and `upper`."""

    units: Floats
    lower: Floats
    upper: Floats

    @staticmethod
    def of(program: Program) -> "Conditioning":
        """Scale the continuous columns whose ranges are small or large. Drop vast bounds."""
        reach, vast = np.maximum(-program.lower, program.upper), tolerances.LINEAR_VAST
        scaled = ~program.integer & (reach > 0) & (reach < vast)
        reach = np.where(scaled, np.maximum(reach, 1 / vast), 1.0)
        units = _power_of_two(np.clip(1.0, reach / tolerances.LINEAR_REACH, reach))
        lower, upper = program.lower / units, program.upper / units
        return Conditioning(
            units,
            np.where(lower < -vast, -np.inf, np.minimum(lower, vast)),
            np.where(upper > vast, np.inf, np.maximum(upper, -vast)),
        )

    def rows(self, rows: Rows) -> tuple[Rows, Floats]:
        """Scale rows, and return their factors too.

        A coefficient far below the row's largest goes into the sides, by its column's bounds. So
        HiGHS never sees a vast big M. A vast side is dropped.
        """
        owners, columns, count = rows.owners, rows.matrix.indices, len(rows)
        values, lower, upper = rows.matrix.data * self.units[columns], self.lower, self.upper
        free = (lower < upper)[columns] & (values != 0)
        largest = maxima(owners, np.abs(values) * free, count)
        sizes = np.where(largest > 0, largest, 1.0)
        factors = 1 / _power_of_two(np.clip(1.0, sizes / tolerances.LINEAR_REACH, sizes))
        kept = free & (np.abs(values) * tolerances.LINEAR_RANGE >= largest[owners])
        gone = ~kept & (values != 0)
        ends = np.sort(values[gone] * np.array([lower, upper])[:, columns[gone]], axis=0)
        low = (rows.lower - sums(owners[gone], ends[1], count)) * factors
        high = (rows.upper - sums(owners[gone], ends[0], count)) * factors
        low[~(np.abs(low) < tolerances.LINEAR_VAST) | (largest == 0)] = -np.inf
        high[~(np.abs(high) < tolerances.LINEAR_VAST) | (largest == 0)] = np.inf
        entries = (values * factors[owners])[kept], (owners[kept], columns[kept])
        matrix = sparse.csr_array(entries, (count, len(self.units)))
        return Rows(matrix, low, high, rows.noise), factors

    def doubt(self, cost: Floats, point: Floats | None) -> float:
        """Estimate what the dual tolerance may hide, for a scaled cost and the last scaled point.

        A tiny cost is charged over its column's range. Far out on a free column with no cost, a
        tiny slope can hide anything.
        """
        widths = self.upper - self.lower
        free = np.isinf(widths) & (cost == 0)
        if point is not None and (np.abs(point[free]) > tolerances.LINEAR_FAR).any():
            return math.inf
        tiny = (cost != 0) & (np.abs(cost) < tolerances.LINEAR_LEAST_COST)
        return float(np.abs(cost[tiny]) @ widths[tiny])

    def cost_factor(self, cost: Floats, gap: float) -> float:
        """Choose a factor for the costs at which the gap is well above HiGHS's tolerances."""
        largest = float(np.abs(cost * self.units).max(initial=0.0)) or 1.0
        wanted = tolerances.LINEAR_GAP / gap if 0 < gap < math.inf else 1.0
        most = tolerances.LINEAR_LARGEST_COST
        return float(_power_of_two(min(max(wanted, 1 / largest), most / largest)))
