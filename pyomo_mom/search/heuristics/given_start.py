"""A local solve from the values that the user's variables have."""

from collections.abc import Iterator

from pyomo_mom.search.heuristics.protocol import Call, Start, When
from pyomo_mom.search.state import State


class GivenStart:
    name, when = "given start", When.GIVEN_START

    def propose(self, state: State, call: Call) -> Iterator[Start]:
        """Keep the start itself if it surely meets the rows, and propose it in any case."""
        for point in call.points:
            given = state.incumbents.check(point, False)
            # A point that needs the tolerance may lie outside the reduced problem.
            if given and state.incumbents.is_certain(given):
                state.incumbents.keep(given)
            yield Start(state.written.reduced(point))
