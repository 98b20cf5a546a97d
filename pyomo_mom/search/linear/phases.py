"""The phases that give the linear engine its turns."""

import math

from pyomo_mom.relaxation.solve import OVERRUN
from pyomo_mom.search.phases import Search, Stage


def relax_linearly(search: Search) -> Stage | None:
    """Give the linear engine its turn, if the semidefinite one would exceed its share."""
    return _take_linear_turn(search, 0.0 if search.costly or search.late else search.seconds)


def finish_linearly(search: Search) -> Stage | None:
    """Let the linear engine go before a long relaxation, or alone if none will fit."""
    fits = search.seconds <= OVERRUN * search.state.clock.remaining
    return _take_linear_turn(search, search.seconds if fits else math.inf)


def _take_linear_turn(search: Search, ahead: float) -> Stage | None:
    if not search.engines.linear_is_due(ahead):
        return None
    search.engines.run_linear(ahead)
    return search.end_rounds() if search.state.closed else Stage.ROUND
