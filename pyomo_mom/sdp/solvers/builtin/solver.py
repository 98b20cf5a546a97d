"""The built-in solver's loop: when to stop, and which iterate to return."""

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.machine import serial_blas
from pyomo_mom.sdp.bounds import least_value
from pyomo_mom.sdp.problem import Sdp, SdpSettings, SdpSolution, SdpStatus
from pyomo_mom.sdp.solvers.builtin.embedding import Embedding
from pyomo_mom.sdp.solvers.builtin.structure import Structure, analyze
from pyomo_mom.sdp.solvers.options import limits_of

MAX_ITERATIONS = 150
PATIENCE = 3
"""Iterations without progress after which an accurate solve stops. A rough one gets more."""

REMEMBERED_NONZEROS = 200_000
"""Up to this size a thread keeps its last analysis: sibling nodes of a tree often share it."""

HEADER = f"{'iter':>6} {'primal':>16} {'dual':>16} {'gap':>8} {'feas':>8} {'step':>5} {'time':>7}"
_last = threading.local()


@dataclass(frozen=True)
class _Progress:
    """The figures of one iterate. `bound` is the dual value less its residual's worst effect."""

    primal: float
    dual: float
    bound: float
    gap: float
    infeasibility: float

    @property
    def error(self) -> float:
        return max(self.gap, self.infeasibility)

    def line(self, iteration: int, step: float, seconds: float) -> str:
        return (
            f"{iteration:6} {self.primal:16.9e} {self.dual:16.9e} {self.gap:8.1e} "
            f"{self.infeasibility:8.1e} {step:5.2f} {seconds:6.2f}s"
        )


def check_options(options: Mapping[str, Any]) -> dict[str, float]:
    """Read the options as numbers, or raise `OptionError`."""
    return limits_of("The built-in solver", options)


def solve(sdp: Sdp, settings: SdpSettings) -> SdpSolution:
    """Solve the SDP. The options are `max_iterations` and `tolerance`."""
    options = {"max_iterations": MAX_ITERATIONS, "tolerance": settings.tolerance}
    options |= check_options(settings.options)
    clock = Clock(settings.time_limit)
    with serial_blas(), np.errstate(all="ignore"):
        structure = _structure(sdp)
        if 8 * structure.pattern.corners[-1] > settings.memory_limit:
            raise MemoryError
        state = Embedding(sdp, structure, settings.threads)
        limit, tolerance = int(options["max_iterations"]), float(options["tolerance"])
        return _iterate(sdp, state, settings, clock, limit, tolerance)


def _structure(sdp: Sdp) -> Structure:
    if sdp.matrix.nnz > REMEMBERED_NONZEROS:
        return analyze(sdp)
    arrays = sdp.matrix.indptr, sdp.matrix.indices, sdp.sizes
    key = sdp.n_variables, sdp.n_equalities, *(array.tobytes() for array in arrays)
    if getattr(_last, "key", None) != key:
        _last.structure, _last.key = analyze(sdp), key
    structure: Structure = _last.structure
    return structure


def _iterate(
    sdp: Sdp, state: Embedding, settings: SdpSettings, clock: Clock, limit: int, tolerance: float
) -> SdpSolution:
    best_error, best_bound, idle, step, duration = math.inf, -math.inf, 0, 1.0, 0.0
    least_infeasibility = math.inf
    y, z, status, iteration = state.y, state.z, None, 0
    if settings.log:
        settings.log(HEADER)
    try:
        while True:
            progress = _progress(sdp, state)
            if settings.log:
                settings.log(progress.line(iteration, step, clock.elapsed))
            if settings.progress:
                settings.progress(iteration, progress.error)
            diverging = state.kappa > state.tau and step > 0.01
            nearing = progress.infeasibility < 0.9 * least_infeasibility and step > 0.1
            nearing &= best_error > tolerances.SDP_STALLED_ACCURACY
            idle = 0 if progress.error < 0.9 * best_error or diverging or nearing else idle + 1
            least_infeasibility = min(least_infeasibility, progress.infeasibility)
            if progress.error < best_error:
                best_error, y = progress.error, state.y / state.tau
                if best_bound == -math.inf:
                    z = state.z / state.tau
            if progress.bound > best_bound:
                best_bound, z = progress.bound, state.z / state.tau

            if best_error <= tolerance:
                status = SdpStatus.OPTIMAL
            elif _shows_infeasible(sdp, state):
                status, z = SdpStatus.INFEASIBLE, state.z / state.dual_value
            elif _shows_unbounded(state):
                status, y = SdpStatus.UNBOUNDED, state.y / -state.primal_value
            elif iteration >= settings.least_iterations and _is_decided(progress, settings.cutoff):
                status = SdpStatus.CUTOFF
            elif clock.remaining <= duration:
                status = SdpStatus.OUT_OF_TIME
            patience = PATIENCE if best_error < tolerances.SDP_ROUGH_ACCURACY else 5 * PATIENCE
            if status or iteration >= limit or idle >= patience:
                break
            started = clock.elapsed
            if (step := state.advance(clock)) < 1e-4:
                break
            iteration, duration = iteration + 1, clock.elapsed - started
    except OutOfTime:
        status = SdpStatus.OUT_OF_TIME
    except KeyboardInterrupt:
        status = SdpStatus.INTERRUPTED
    if status is None:
        status = SdpStatus.FAILED
        if best_error <= tolerances.SDP_ROUGH_ACCURACY:
            accurate = best_error <= tolerances.SDP_STALLED_ACCURACY
            status = SdpStatus.OPTIMAL if accurate else SdpStatus.INACCURATE
    flops = float(state.system.structure.pattern.flops.sum())
    return SdpSolution(status, y, z / np.sqrt(sdp.weights), iteration, "builtin", flops)


def _progress(sdp: Sdp, state: Embedding) -> _Progress:
    tau = state.tau
    primal, dual = state.primal_value / tau + sdp.offset, state.dual_value / tau + sdp.offset
    bound = dual + least_value(state.dual_residual, sdp) / tau
    charge = dual - bound if math.isfinite(bound) else 0.0
    # In a very wide box the charge never vanishes, and must not keep the solver from stopping.
    charge = min(charge, float(np.abs(state.dual_residual).sum()) / tau)
    gap = max(abs(primal - dual), state.complementarity / tau / tau, charge)
    size = max(tau, np.abs(state.y).max(initial=0.0))
    infeasibility = max(
        np.abs(state.primal_residual).max(initial=0.0) / size,
        np.abs(state.dual_residual).max(initial=0.0) / tau,
    )
    return _Progress(primal, dual, bound, gap / max(1.0, abs(dual)), infeasibility)


def _is_decided(progress: _Progress, cutoff: float) -> bool:
    """Tell whether the bound has reached the cutoff, or will not and has nearly converged."""
    if progress.bound >= cutoff:
        return True
    missing = cutoff - progress.primal
    rough = progress.infeasibility < tolerances.SDP_ROUGH_ACCURACY and math.isfinite(missing)
    return rough and abs(progress.primal - progress.bound) < tolerances.NODE_ACCURACY * missing


def _shows_infeasible(sdp: Sdp, state: Embedding) -> bool:
    if not (state.dual_value > 0 and state.kappa > state.tau):
        return False
    residual = state.dual_residual - state.c * state.tau
    if least_value(residual, sdp) > -0.5 * state.dual_value:
        return True
    return bool(np.abs(residual).max(initial=0.0) < tolerances.RAY * state.dual_value)


def _shows_unbounded(state: Embedding) -> bool:
    if not (state.primal_value < 0 and state.kappa > state.tau):
        return False
    residual = state.primal_residual - state.b * state.tau
    return bool(np.abs(residual).max(initial=0.0) < tolerances.RAY * -state.primal_value)
