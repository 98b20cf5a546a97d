"""Starts far from the incumbent, to refute an estimate. Its solver saw only what lies near."""

from collections.abc import Iterator

import numpy as np

from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, Start, When
from pyomo_mom.search.state import State


class FarStarts:
    name, when = "far starts", When.ESTIMATE

    def propose(self, state: State, call: Call) -> Iterator[Start]:
        """Move the unbounded variables up, down and at random, while the estimate stands."""
        domains, best = state.domains, state.incumbents.best
        if best is None:
            return
        typical = (state.statement.units.typical / state.reduction.units)[: len(domains)]
        scales = [distance * np.maximum(1.0, np.abs(best)) for distance in tuning.FAR_DISTANCES]
        if len(typical) == len(domains) and typical.max() > tuning.LARGE_UNIT:
            scales.append(2 * typical)
        for size in scales:
            for signs in (1.0, -1.0, state.rng.normal(size=len(domains))):
                if not state.closed or state.bounds.unbounded or state.clock.remaining <= 0:
                    return
                yield Start(np.where(domains.bounded, best, best + signs * size), near=False)
