"""The list of primal heuristics, and the loop that tries their starts."""

from collections.abc import Iterable, Iterator
from itertools import islice
from weakref import WeakKeyDictionary

from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics import bandit
from pyomo_mom.search.heuristics.crossover import Crossover
from pyomo_mom.search.heuristics.far_starts import FarStarts
from pyomo_mom.search.heuristics.from_moments import FromMoments
from pyomo_mom.search.heuristics.given_start import GivenStart
from pyomo_mom.search.heuristics.local_search.diving import Diving
from pyomo_mom.search.heuristics.local_search.hopping import BasinHopping, DiscreteHopping
from pyomo_mom.search.heuristics.local_search.tabu import Tabu
from pyomo_mom.search.heuristics.multistart import Multistart
from pyomo_mom.search.heuristics.node_mean import NodeMean
from pyomo_mom.search.heuristics.plain_ipopt import PlainIpopt
from pyomo_mom.search.heuristics.protocol import Call, Heuristic, Start, When
from pyomo_mom.search.heuristics.sub_milps.feasibility_pump import FeasibilityPump
from pyomo_mom.search.heuristics.sub_milps.fixed_factors import FixedFactors
from pyomo_mom.search.heuristics.sub_milps.local_branching import LocalBranching
from pyomo_mom.search.heuristics.sub_milps.rins import Rins
from pyomo_mom.search.state import State

HEURISTICS: list[type[Heuristic]] = [
    GivenStart,
    PlainIpopt,
    Tabu,
    Diving,
    Multistart,
    DiscreteHopping,
    BasinHopping,
    FromMoments,
    NodeMean,
    Crossover,
    FarStarts,
    FixedFactors,
    FeasibilityPump,
    Rins,
    LocalBranching,
]
"""Those that are due at the same time run in this order, or begin in it if they take turns."""

_instances: WeakKeyDictionary[State, list[Heuristic]] = WeakKeyDictionary()


def run_heuristics(state: State, call: Call) -> None:
    """Run the heuristics that are due: in turn with `call.work` for each, or else sharing it."""
    due = _due(state, call.when)
    if call.when not in When.BETWEEN_RELAXATIONS | When.MASTER_SOLVED:
        for heuristic in due:
            try_starts(state, heuristic.name, heuristic.propose(state, call), call)
        return
    limit = state.polisher.work + call.work
    live = {heuristic.name: iter(heuristic.propose(state, call)) for heuristic in due}
    while live:
        name = bandit.most_promising(state.reporter.statistics, state.budget.rewards, live)
        if not _try_next(state, name, live[name]):
            del live[name]
        elif _is_over(state, call, limit):
            return


def run_between_nodes(state: State) -> None:
    """Give the heuristics that need no node their share of the work that a tree has earned."""
    names = [heuristic.name for heuristic in _due(state, When.BETWEEN_RELAXATIONS)]
    work = bandit.owed(state.reporter.statistics, names, state.budget.spare)
    if work > 0 and not state.closed and state.clock.remaining > 0:
        run_heuristics(state, Call(When.BETWEEN_RELAXATIONS, work))


def run_until_point(state: State, work: float) -> None:
    """Let the heuristics take turns until there is an incumbent, within this work and the time."""
    limit, before = state.polisher.work + work, -1.0
    while not state.incumbents.found and before < state.polisher.work < limit:
        before = state.polisher.work
        run_heuristics(state, Call(When.BETWEEN_RELAXATIONS, tuning.OPENING_WORK))
        if state.clock.remaining <= 0:
            return


def try_starts(state: State, name: str, starts: Iterable[Start | None], call: Call) -> None:
    """Try at least one start, and more until the gap closes or the work or the time is spent."""
    limit, starts = state.polisher.work + call.work, iter(starts)
    while _try_next(state, name, starts) and not _is_over(state, call, limit):
        pass


def _due(state: State, when: When) -> list[Heuristic]:
    if state not in _instances:
        _instances[state] = [heuristic() for heuristic in HEURISTICS]
    return [heuristic for heuristic in _instances[state] if when in heuristic.when]


def _try_next(state: State, name: str, starts: Iterator[Start | None]) -> bool:
    """Ask a heuristic for one start and try it. Return False if it has no more."""
    with state.counting(name, calls=0):
        proposed = list(islice(starts, 1))
    if not proposed:
        return False
    if (start := proposed[0]) is None:
        state.budget.charge(tuning.LEAST_ATTEMPT)
        state.reporter.count("heuristic", name, tuning.LEAST_ATTEMPT, 0)
        return True
    best, found = state.incumbents.best, state.try_start(start.point, start.near, name)
    if start.combine and found and best is not None and not state.closed:
        pair = best, state.reduction.forward(found.point)
        run_heuristics(state, Call(When.LOCAL_OPTIMUM, points=pair))
    return True


def _is_over(state: State, call: Call, limit: float) -> bool:
    done = state.closed and call.when is not When.ESTIMATE
    return done or state.polisher.work > limit or state.clock.remaining <= 0
