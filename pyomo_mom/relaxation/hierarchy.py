"""Raising the order of a relaxation until it answers a question, stalls, or costs too much.

A caller says how to relax its problem at one order and what to make of the solution:

    hierarchy = Hierarchy(settings, clock, least_order(degrees), given=requested(settings))
    for plan in hierarchy.plans(plan_of_order):
        solved = solve_relaxation(plan, plan.build(), settings, clock)
        ...  # Return Stop.PROVED if that settles the question.
        hierarchy.observe(solved.bound, solved)
    return hierarchy.stop

A limit or Ctrl-C unwinds the loop by an exception, which `run_guarded` turns into a `Stop`.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Ints
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import OptionError, TooLargeError
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Stop
from pyomo_mom.relaxation.cost import Cost
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.solve import SolvedSdp, require
from pyomo_mom.sdp.problem import SdpStatus

HIGHEST_ORDER = 20
"""Double precision gives out at about degree 40, even in a good basis."""

REASONS = {
    Stop.ORDER: "This one relaxation leaves the gap open. Raise `order`, or leave it out.",
    Stop.TIME: "The time limit of {limit:g} s was reached. Raise `time_limit` to go on.",
    Stop.MEMORY: "The next relaxation does not fit in `memory_limit`. Raise that to go on.",
    Stop.STALLED: "Stronger relaxations stopped helping. Try tighter bounds, or a wider gap.",
    Stop.INTERRUPTED: "The solve was interrupted. This is the best that was known.",
}
"""What the user is told of each way to stop short. `limit` is the time limit."""


def limit_reached(error: BaseException, clock: Clock) -> str:
    """Explain an `OutOfTime` or a `MemoryError` to the user."""
    stop = Stop.MEMORY if isinstance(error, MemoryError) else Stop.TIME
    return REASONS[stop].format(limit=clock.limit)


def least_order(degrees: int | Sequence[int] | Ints) -> int:
    """Return the least order r ≥ 1 whose moments, of degree up to 2r, cover all these degrees."""
    return (int(np.max(degrees, initial=1)) + 1) // 2


def requested(settings: Settings) -> list[int]:
    """List the order that the user asked for, if any."""
    return [] if settings.order is None else [settings.order]


class Hierarchy:
    """The orders to solve: those that the user has `given`, or else `least` up to `highest`.

    After the loop over it, `stop` says why that ended.
    """

    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        least: int,
        highest: int = HIGHEST_ORDER,
        given: Sequence[int] = (),
    ) -> None:
        if given and min(given) < least:
            raise OptionError(
                f"order={min(given)} is too low for the degrees in this problem. "
                f"Use order={least} or more."
            )
        self.settings, self.clock, self.given = settings, clock, given
        self.order, self._orders = least, given or range(least, max(least, highest) + 1)
        self.stop = Stop.ORDER if given else Stop.STALLED
        self._bound, self._idle, self._stalled = -math.inf, -1, False

    def __iter__(self) -> Iterator[int]:
        for order in self._orders:
            self.order = order
            yield order
            if self._stalled:
                return

    def plans(self, make: Callable[[int], Plan]) -> Iterator[Plan]:
        """Yield the plan of each order, and raise as `require` does at one that is too costly."""
        for plan in map(make, self):
            self.require(plan.cost)
            yield plan

    def cheap_plans(
        self, make: Callable[[int], Plan], share: float, seconds: float = math.inf
    ) -> Iterator[Plan]:
        """Yield plans for optional work, and end quietly at the first that is too costly.

        Each may take a `share` of the time that is left, and at most `seconds`.
        """
        for plan in map(make, self):
            slow = plan.cost.seconds > min(seconds, share * self.clock.remaining)
            if slow or plan.cost.memory > self.settings.memory_limit:
                return
            yield plan

    def require(self, cost: Cost, needed: bool = False) -> None:
        """Raise `OutOfTime` or `MemoryError` unless the current order is worth beginning.

        One that was given, or is `needed` for any answer, is begun however slow it may be. If that
        does not fit in memory, the user gets a `TooLargeError`.
        """
        if not (self.given or needed):
            require(cost, self.settings, self.clock)
        elif cost.memory > self.settings.memory_limit:
            raise TooLargeError(
                f"The relaxation of order {self.order} has a block of size "
                f"{cost.largest_block:,.0f} and needs about {cost.memory / 1e9:.3g} GB, past the "
                f"memory_limit of {self.settings.memory_limit / 1e9:.3g} GB. Use a lower `order`, "
                "or fewer variables."
            )
        self.clock.check()

    def observe(self, bound: float, solved: SolvedSdp | None) -> None:
        """Take the best bound so far, and end the loop if that has stopped rising.

        It has after two orders without a gain, or one whose solve was inaccurate. A bound of -∞
        gets three. This raises if the solve was cut short.
        """
        accurate = solved is None or solved.completed().solution.status is SdpStatus.OPTIMAL
        gained = bound > self._bound + tolerances.SETTLED * self.settings.allowed_gap(bound)
        self._bound, self._idle = bound, 0 if gained else self._idle + 1
        patience = 3 if bound == -math.inf else 2 if accurate else 1
        self._stalled = not self.given and self._idle >= patience
