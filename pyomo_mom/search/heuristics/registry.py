"""The list of primal heuristics, and the loop that tries their starts."""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

from pyomo_mom.search.heuristics.crossover import Crossover
from pyomo_mom.search.heuristics.far_starts import FarStarts
from pyomo_mom.search.heuristics.from_moments import FromMoments
from pyomo_mom.search.heuristics.given_start import GivenStart
from pyomo_mom.search.heuristics.multistart import Multistart
from pyomo_mom.search.heuristics.node_mean import NodeMean
from pyomo_mom.search.heuristics.protocol import Call, Heuristic, Start, When
from pyomo_mom.search.state import State

HEURISTICS: list[type[Heuristic]] = [
    GivenStart,
    Multistart,
    FromMoments,
    NodeMean,
    Crossover,
    FarStarts,
]
"""Those that are due at the same time run in this order."""

_instances: WeakKeyDictionary[State, list[Heuristic]] = WeakKeyDictionary()


def run_heuristics(state: State, call: Call) -> None:
    """Run each heuristic that is due at `call.when`, with `call.work` for each."""
    if state not in _instances:
        _instances[state] = [heuristic() for heuristic in HEURISTICS]
    for heuristic in _instances[state]:
        if call.when in heuristic.when:
            try_starts(state, heuristic.name, heuristic.propose(state, call), call)


def try_starts(state: State, name: str, starts: Iterable[Start], call: Call) -> None:
    """Try at least one start, and more until the gap closes or the work or the time is spent."""
    limit = state.polisher.work + call.work
    for start in starts:
        best, found = state.incumbents.best, state.try_start(start.point, start.near, name)
        if start.combine and found and best is not None and not state.closed:
            pair = best, state.reduction.forward(found.point)
            run_heuristics(state, Call(When.LOCAL_OPTIMUM, points=pair))
        done = state.closed and call.when is not When.ESTIMATE
        if done or state.polisher.work > limit or state.clock.remaining <= 0:
            break
