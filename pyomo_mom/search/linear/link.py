"""The link between a linear relaxation and the search: points and domains go both ways."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from pyomo_mom.base.arrays import Floats
from pyomo_mom.linear.lifting.lifted import lift
from pyomo_mom.linear.relaxation import LinearRelaxation
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.recovery.local.polish import Polisher
from pyomo_mom.search.state import State


class Link:
    """The `relaxation` of one `reduction`, which the search may since have left for another.

    Recentring and partial sums suit the SDPs, but can hide the form that the lifting looks for.
    """

    def __init__(self, state: State, reduction: Reduction) -> None:
        self.state, self.reduction = state, reduction
        self.lifted = lift(reduction.problem, state.clock)
        self.relaxation = LinearRelaxation(self.lifted)

    @property
    def gap(self) -> float:
        """The allowed gap, at the incumbent or else at the bound."""
        state = self.state
        value = state.incumbents.value if state.incumbents.found else state.bounds.best
        return state.settings.allowed_gap(value if math.isfinite(value) else 1.0)

    def lifted_point(self, point: Floats) -> Floats:
        """Lift a point of the search's problem."""
        current = self.state.reduction
        same = current is self.reduction
        return self.lifted.point(point if same else self.reduction.forward(current.back(point)))

    def start(self, point: Floats) -> Floats:
        """Turn a lifted point into one of the search's problem."""
        current, point = self.state.reduction, point[: self.lifted.n]
        return point if current is self.reduction else current.forward(self.reduction.back(point))

    def incumbent(self) -> Floats | None:
        """Lift the best point."""
        best = self.state.incumbents.best
        return None if best is None else self.lifted_point(best)

    def take_domains(self) -> bool:
        """Cut the box to the search's domains and ceiling, and tell whether any of it is left."""
        state = self.state
        domains = state.domains if state.reduction is self.reduction else self.relaxation.box
        return self.relaxation.restrict(domains.lower, domains.upper, state.bounds.lower_ceiling())

    def give_domains(self) -> None:
        """Cut the search's domains to the box, which must be safe."""
        state, box, n = self.state, self.relaxation.box, self.lifted.n
        if state.reduction is self.reduction:
            domains = state.domains.within(box.lower[:n], box.upper[:n])
            state.store.restrict("bound tightening by LPs", domains or state.domains)

    def polish(self, point: Floats, source: str) -> None:
        """Run a local solve from a relaxation's point, and lay tangents where it ends."""
        state = self.state
        if state.reduction is not self.reduction and not state.settings.refine:
            with self.own_time(), state.counting(source):
                if (found := self._polisher.polish(point[: self.lifted.n])) is not None:
                    state.incumbents.keep(state.incumbents.check(self.reduction.back(found), True))
                    self.relaxation.touch(self.lifted.point(found))
            return
        state.polisher.last = None
        with self.own_time():
            state.try_start(self.start(point), source=source)
        if state.polisher.last is not None:
            self.relaxation.touch(self.lifted_point(state.polisher.last))

    @cached_property
    def _polisher(self) -> Polisher:
        """For use once the search has recentred, perhaps about a point far from the masters'."""
        state = self.state
        return Polisher(self.reduction.problem.nominal, state.polisher.solver, state.clock)

    @contextmanager
    def own_time(self) -> Iterator[None]:
        """Run local solves outside their ration, since the linear engine has its own share."""
        clock = self.state.clock
        rationed, clock.rationed = clock.rationed, False
        try:
            yield
        finally:
            clock.rationed = rationed
