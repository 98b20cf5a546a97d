"""Solving the SDP of an application, and reporting on it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import OptionError, TooLargeError
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Record, Stop
from pyomo_mom.relaxation.cost import Cost
from pyomo_mom.sdp.bounds import Bound, lower_bound, with_margin
from pyomo_mom.sdp.problem import Sdp, SdpSettings, SdpSolution, SdpStatus
from pyomo_mom.sdp.solvers import registry

HIGHEST_ORDER = 20
"""A search ends here: double precision gives out at about degree 40, even in a good basis."""

ENDINGS = {SdpStatus.OUT_OF_TIME: Stop.TIME, SdpStatus.INTERRUPTED: Stop.INTERRUPTED}


@dataclass(frozen=True, eq=False)
class Solved:
    sdp: Sdp
    solution: SdpSolution
    proof: Bound

    @property
    def value(self) -> float:
        """The solver's own objective, which proves nothing."""
        return float(self.sdp.cost @ self.solution.y + self.sdp.offset)

    @property
    def has_moments(self) -> bool:
        rays = SdpStatus.INFEASIBLE, SdpStatus.UNBOUNDED
        size = np.abs(self.solution.y).max(initial=0.0)
        return self.solution.status not in rays and bool(size < tolerances.LARGEST_BOUND)

    def record(
        self,
        order: int,
        cliques: int,
        bound: float,
        objective: float | None,
        seconds: float,
        elapsed: float,
    ) -> Record:
        sdp, solution = self.sdp, self.solution
        return Record(
            method=f"order {order}",
            order=order,
            n_cliques=cliques,
            largest_block=int(sdp.sizes.max(initial=0)),
            n_moments=sdp.n_variables,
            sdp_solver=solution.solver,
            sdp_status=str(solution.status),
            iterations=solution.iterations,
            nodes=0,
            bound=bound,
            objective=objective,
            seconds=seconds,
            elapsed=elapsed,
        )


def solve_safely(sdp: Sdp, scale: float, settings: Settings, clock: Clock) -> Solved:
    """`scale` turns the objective into the user's.

    Where a wide enclosure spoils the bound, a second solve leaves a margin in the Gram matrices
    that absorbs the residual.
    """
    own = SdpSettings(
        tolerance=tolerances.MOMENT_ACCURACY,
        time_limit=clock.remaining,
        threads=settings.threads,
        memory_limit=settings.memory_limit,
        log=settings.log,
        options=settings.solver_options,
    )
    with clock.stage("sdp"):
        solved = Solved(sdp, *registry.solve(settings.sdp_solver, sdp, own))
        first, proof = solved.solution, solved.proof
        allowance = 0.1 * settings.allowed_gap(solved.value * scale) / scale
        wide = np.maximum(-sdp.lower, sdp.upper).max(initial=0.0) > tolerances.WIDE_ENCLOSURE
        tight = proof.safe and solved.value - proof.value <= allowance
        if tight or not wide or first.status is not SdpStatus.OPTIMAL or clock.remaining <= 0:
            return solved
        trace = float(sdp.identity @ (sdp.matrix @ first.y + sdp.constant))
        if (margin := allowance / max(trace, 1.0)) < tolerances.SDP_FINEST_ACCURACY:
            return solved
        tighter, room = with_margin(sdp, margin)
        accuracy = min(own.tolerance, margin / 100)
        own = replace(own, tolerance=accuracy, time_limit=clock.remaining, log=None)
        second = registry.solve_with(first.solver, tighter, own)
        other = lower_bound(
            sdp, replace(second, status=SdpStatus.FAILED, duals=second.duals + room)
        )
    loss = proof.value - other.value
    better = math.isfinite(other.value) and (loss < 0 or (loss <= 3 * allowance and not proof.safe))
    return replace(solved, proof=other) if better else solved


def obstacle(cost: Cost, order: int, settings: Settings, clock: Clock) -> Stop | None:
    """Why a relaxation is not to be built. Raises if the user asked for one that does not fit."""
    if cost.memory > settings.memory_limit:
        if settings.order is None:
            return Stop.MEMORY
        raise TooLargeError(
            f"The relaxation of order {order} has a block of size {cost.largest_block:,.0f} and "
            f"needs about {cost.memory / 1e9:.3g} GB, past the memory_limit of "
            f"{settings.memory_limit / 1e9:.3g} GB. Use a lower `order`, or fewer variables."
        )
    late = settings.order is None and cost.seconds > 3 * clock.remaining
    return Stop.TIME if late or clock.remaining <= 0 else None


def check_order(order: int | None, least: int) -> None:
    if order is not None and order < least:
        raise OptionError(
            f"order={order} is too low for the degrees in this problem. Use order={least} or more."
        )


def orders(given: int | None, least: int) -> range:
    return range(least, max(least, HIGHEST_ORDER) + 1) if given is None else range(given, given + 1)


class Progress:
    """Tells when a rising bound has settled: after two idle orders, or one that was inaccurate."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.bound, self.idle = settings, -math.inf, -1

    def stalls(self, bound: float, status: SdpStatus) -> bool:
        least = tolerances.SETTLED * self.settings.allowed_gap(bound)
        self.idle = 0 if bound > self.bound + least else self.idle + 1
        self.bound = bound
        if bound == -math.inf:
            return self.idle >= 3
        return self.idle >= (2 if status is SdpStatus.OPTIMAL else 1)
