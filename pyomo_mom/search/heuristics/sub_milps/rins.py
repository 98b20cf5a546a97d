"""Relaxation induced neighbourhood search (RINS), by Danna, Rothberg and Le Pape."""

from collections.abc import Iterator

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, Start, When
from pyomo_mom.search.heuristics.sub_milps.solve import improving_start
from pyomo_mom.search.state import State


class Rins:
    name, when = "RINS", When.MASTER_SOLVED

    def propose(self, state: State, call: Call) -> Iterator[Start | None]:
        """Fix the integers on which the incumbent and a relaxation's point agree."""
        link = call.link
        for point in call.points:
            if not link or (best := link.incumbent()) is None:
                return
            program = link.relaxation.program()
            agreed = program.integer & (np.abs(best - point[: len(best)]) < tolerances.FRACTIONAL)
            if tuning.RINS_FIXED * program.integer.sum() <= agreed.sum() < program.integer.sum():
                yield improving_start(link, program.fixed(agreed, np.round(best)))
