"""When to pause a randomized search: once it only finds the same few local optima again.

After Boender and Rinnooy Kan, w distinct optima in N runs leave about w(w + 1)/N² of the space to
basins not yet seen. The share that is worth another run shrinks as the search goes on.
"""

import math

from pyomo_mom.search import tuning
from pyomo_mom.search.state import State


class Saturation:
    """Counts runs, and the distinct values that they reach. A failure counts as a new value."""

    def __init__(self) -> None:
        self._runs = self._failures = 0
        self._values: set[str] = set()

    def add(self, state: State, value: float) -> None:
        """Record the objective at which a run ended, or infinity."""
        self._runs += 1
        self._failures += value == math.inf and not state.incumbents.found
        self._values.add(f"{round(value, 6) + 0.0:.4e}")

    def is_reached(self, state: State) -> bool:
        """Tell whether the unseen basins are too small to look for, for now."""
        distinct = len(self._values) + self._failures
        patience = 1 + state.budget.relaxation_work / tuning.SATURATION_WORK
        return self._runs > patience * tuning.SATURATION_RUNS * math.sqrt(distinct * (distinct + 1))
