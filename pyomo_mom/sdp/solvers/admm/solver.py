"""The first-order solver's loop: its bounds along the way, and when to stop."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.machine import serial_blas
from pyomo_mom.sdp.bounds import least_value, lower_bound
from pyomo_mom.sdp.problem import Sdp, SdpSettings, SdpSolution, SdpStatus
from pyomo_mom.sdp.solvers.admm.cost import BYTES_PER_NONZERO
from pyomo_mom.sdp.solvers.admm.splitting import Splitting
from pyomo_mom.sdp.solvers.options import limits_of

MAX_ITERATIONS = 20_000
CHECK = 20
"""Iterations between two looks at the bound, each of which costs about two of them."""

HEADER = f"{'iter':>6} {'primal':>16} {'bound':>16} {'gap':>8} {'feas':>8} {'rho':>8} {'time':>7}"


def check_options(options: Mapping[str, Any]) -> dict[str, float]:
    """Read the options as numbers, or raise `OptionError`."""
    return limits_of("The ADMM solver", options)


def solve(sdp: Sdp, settings: SdpSettings) -> SdpSolution:
    """Solve the SDP, from `settings.start`. The options are `max_iterations` and `tolerance`."""
    accuracy = tolerances.FIRST_ORDER_SLACK * settings.tolerance
    options = {"max_iterations": MAX_ITERATIONS, "tolerance": accuracy}
    options |= check_options(settings.options)
    limit = min(options["max_iterations"], settings.most_iterations)
    if BYTES_PER_NONZERO / 3 * sdp.matrix.nnz > settings.memory_limit:
        raise MemoryError
    clock, status = Clock(settings.time_limit), None
    with serial_blas(), np.errstate(all="ignore"):
        state = Splitting(sdp, settings.threads, settings.start)
        monitor = _Monitor(state, settings, options["tolerance"], clock)
        try:
            while status is None:
                status = _run(state, monitor, int(min(CHECK, limit - state.iterations)), clock)
        except OutOfTime:
            status = SdpStatus.OUT_OF_TIME
        except KeyboardInterrupt:
            status = SdpStatus.INTERRUPTED
        if settings.log:
            settings.log(f"ADMM ended after {state.iterations} iterations: {status}")
        return monitor.solution(status)


def _run(state: Splitting, monitor: "_Monitor", count: int, clock: Clock) -> SdpStatus | None:
    """Do some iterations, and tell whether the solve has ended."""
    if count <= 0:
        rough = monitor.error <= tolerances.SDP_ROUGH_ACCURACY
        return SdpStatus.INACCURATE if rough else SdpStatus.FAILED
    clock.check()
    if state.iterations:
        state.rebalance()
    duration = 0.0
    for turn in range(count):
        started = clock.elapsed
        late = clock.remaining < 6 * duration
        state.advance(exact=late or turn == count - 1)
        duration = max(duration, clock.elapsed - started)
        if late:
            return monitor.check() or SdpStatus.OUT_OF_TIME
    return monitor.check()


class _Monitor:
    """Keeps the best safe bound so far, with its duals, and judges the iterate."""

    def __init__(
        self, state: Splitting, settings: SdpSettings, tolerance: float, clock: Clock
    ) -> None:
        self.state, self.sdp, self.settings = state, state.sdp, settings
        self.tolerance, self.clock = tolerance, clock
        self.bound, self.error = -math.inf, math.inf
        self.y, self.duals = self._last = state.y, state.duals
        if settings.log:
            settings.log(HEADER)

    def solution(self, status: SdpStatus) -> SdpSolution:
        state = self.state
        count, last = state.iterations, self._last[1]
        return SdpSolution(status, self.y, self.duals, count, "admm", 0.0, state.work, last)

    def check(self) -> SdpStatus | None:
        """Take the iterate's bound, and return the status if there is reason to stop."""
        state, sdp, settings = self.state, self.sdp, self.settings
        duals, (last_y, last_duals) = state.duals, self._last
        if not np.isfinite(state.v).all():
            return SdpStatus.FAILED
        self.y, self._last = state.y, (state.y, duals)
        weighted = sdp.weights * duals
        residual = sdp.cost - sdp.matrix.T @ weighted
        primal = float(sdp.cost @ state.y) + sdp.offset
        dual = sdp.offset - float(sdp.constant @ weighted)
        self._keep(duals, dual + least_value(residual, sdp))
        sharp = state.sharpened(duals)
        self._keep(
            sharp, lower_bound(sdp, replace(self.solution(SdpStatus.FAILED), duals=sharp)).value
        )
        misses = np.abs(state.residual / state.scales).max() / max(1.0, np.abs(state.y).max())
        gap = abs(primal - dual)
        if self.bound > -math.inf:  # In a very wide box, the charge must not keep it from stopping.
            gap = max(gap, min(dual - self.bound, np.abs(residual).sum()))
        gap /= max(1.0, abs(dual))
        self.error = max(gap, misses, np.abs(residual).max())
        if settings.log and (state.iterations < 5 * CHECK or not state.iterations % (5 * CHECK)):
            settings.log(
                f"{state.iterations:6} {primal:16.9e} {self.bound:16.9e} {gap:8.1e} {misses:8.1e} "
                f"{state.penalty:8.1e} {self.clock.elapsed:6.2f}s"
            )
        if settings.progress:
            settings.progress(state.iterations, self.error)
        if self.error <= self.tolerance:
            return SdpStatus.OPTIMAL
        if self._is_ray(duals - last_duals):
            self.duals = duals - last_duals
            return SdpStatus.INFEASIBLE
        if self._is_unbounded(state.y - last_y):
            self.y = state.y - last_y
            return SdpStatus.UNBOUNDED
        missing = settings.cutoff - max(primal, self.bound)
        near = misses < tolerances.FIRST_ORDER_ROUGH and math.isfinite(missing)
        near = near and abs(primal - self.bound) < tolerances.NODE_ACCURACY * missing
        return SdpStatus.CUTOFF if near or self.bound >= settings.cutoff else None

    def _keep(self, duals: Floats, bound: float) -> None:
        if bound > self.bound or self.bound == -math.inf:
            self.bound, self.duals = max(self.bound, bound), duals

    def _is_ray(self, change: Floats) -> bool:
        """Tell whether the change of the duals proves that the SDP is infeasible."""
        sdp, weighted = self.sdp, self.sdp.weights * change
        gain, residual = -sdp.constant @ weighted, -(sdp.matrix.T @ weighted)
        if not gain > min(-least_value(residual, sdp), np.abs(residual).sum() / self.tolerance):
            return False
        ray = replace(self.solution(SdpStatus.INFEASIBLE), duals=change)
        return lower_bound(sdp, ray).value == math.inf

    def _is_unbounded(self, change: Floats) -> bool:
        """Tell whether the change of the moments is a ray along which the objective falls."""
        gain = -self.sdp.cost @ change
        free = self.bound == -math.inf and gain > 0
        return bool(free and self.state.distance(change) < self.tolerance * gain)
