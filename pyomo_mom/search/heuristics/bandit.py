"""Sharing work among heuristics by their measured success: a multi-armed bandit.

A heuristic's successes are taken for a Poisson process in its work, with a Gamma prior on the rate.
The one with the highest posterior mean, (1 + reward) / (prior + work), goes next. A failure lowers
that mean, so none starves: each gets work in proportion to 1 + reward. The reward discounts earlier
successes, since the first points are easy. Work is counted and not timed, so a seed repeats a run.
"""

from collections.abc import Iterable

import numpy as np

from pyomo_mom.search import tuning
from pyomo_mom.search.reporter import Statistics

UNTRIED = np.zeros(3)


def most_promising(statistics: Statistics, rewards: dict[str, float], names: Iterable[str]) -> str:
    """Pick the heuristic with the highest expected rate of success, and of equals the first."""

    def rate(name: str) -> float:
        work = statistics.get(("heuristic", name), UNTRIED)[1]
        return float((1 + rewards.get(name, 0.0)) / (tuning.PRIOR_WORK + work))

    return max(names, key=rate)


def owed(statistics: Statistics, names: Iterable[str], spare: float) -> float:
    """Compute the work that a group of heuristics may take, when it competes with all the others.

    It may overdraw the `spare` work. The others then wait until the budget has grown again.
    """
    every = sum((row for (kind, _), row in statistics.items() if kind == "heuristic"), UNTRIED)
    own = sum((statistics.get(("heuristic", name), UNTRIED) for name in names), UNTRIED)
    share = (1 + own[2]) / (2 + every[2])
    return float(max(spare, share * (every[1] + spare) - own[1]))
