"""The SDP solvers by name, and the order in which `auto` tries them.

ADMM gets the SDPs that are too large to factorize. MOSEK gets the large ones that have no cutoff,
if it is licensed. The built-in interior-point solver gets the rest, and any on which MOSEK fails or
falls short. Clarabel gets the small ones on which that stalls, and has the first try at them
while no kernel is compiled.
"""

import importlib
import logging
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_mom.base import jit, tolerances
from pyomo_mom.base.clock import OutOfTime, now
from pyomo_mom.base.errors import SolverUnavailableError
from pyomo_mom.sdp.bounds import Bound, lower_bound
from pyomo_mom.sdp.problem import Sdp, SdpSettings, SdpSolution, SdpStatus
from pyomo_mom.sdp.solvers import mosek, scs
from pyomo_mom.sdp.solvers.admm import cost as admm

logger = logging.getLogger(__name__)

MODULES = {
    "admm": "pyomo_mom.sdp.solvers.admm.solver",
    "builtin": "pyomo_mom.sdp.solvers.builtin.solver",
    "clarabel": "pyomo_mom.sdp.solvers.clarabel",
    "mosek": "pyomo_mom.sdp.solvers.mosek",
    "scs": "pyomo_mom.sdp.solvers.scs",
}
FIRST_ORDER = ("admm", "scs")
OBSTACLES = {"mosek": mosek.obstacle, "scs": scs.obstacle}

SECOND_OPINION_WORK = 3e8
"""Clarabel factorizes a dense matrix per block, with a row per entry. Past these flops it is
too slow to be tried unasked."""

SECOND_OPINION_TIME = 10.0
"""It also needs this many times the built-in solver's seconds to be left, as it stops late."""

COLD_WORK, COLD_ENTRIES = 1e8, 20_000
"""Up to these flops and entries, Clarabel spares a cold process the compiling."""

COLD_OVERHEAD = 0.01
"""The seconds that it takes to build an SDP at a node where a compiled template would serve."""

INTERPRETED_ENTRIES = 1_000
"""Uncompiled, the built-in solver takes about 4 ms for each entry."""

MOSEK_LEAST_WORK = 1e8
"""The sum over the blocks of the cubed number of moments, as for one block with 460. Below it, a
solve is too short to repay loading a task and checking out a licence."""

ADMM_LEAST_BLOCK, ADMM_LEAST_SECONDS, ADMM_SAVING = 30, 20.0, 8.0
"""ADMM is less accurate. So it gets only a block of this size, that would take an interior-point
method these seconds or all the time, and that it solves this many times faster."""

SECONDS_PER_CUBED_MOMENT = 1.4e-10
"""Of all the factorizations of an interior-point solve."""

MOSEK_CHANCES = 2
"""After this many SDPs in a row on which MOSEK was of no use, `auto` leaves it out of the solve."""

Solved = tuple[SdpSolution, Bound]


@dataclass
class MosekRecord:
    """How MOSEK has failed in this process. A lost licence outlasts the solve that lost it."""

    licence_lost: bool = False
    failures: int = 0


_record = MosekRecord()


def _forget_mosek() -> None:
    _record.licence_lost, _record.failures = False, 0
    mosek.check_again()


if hasattr(os, "register_at_fork"):  # A child needs a seat of its own.
    os.register_at_fork(after_in_child=_forget_mosek)


def prepare(name: str, options: Mapping[str, Any]) -> None:
    """Begin a user's solve: raise if the solver cannot run, or refuses its options.

    Asking for MOSEK by name checks anew a licence that was missing or lost.
    """
    _record.failures = 0
    if name == "mosek" and not _mosek_is_licensed():
        _forget_mosek()
    if name != "auto":
        choose(name)
    for solver in ("builtin", "mosek") if name == "auto" else (name,):
        if own := _options_for(solver, name, options):
            importlib.import_module(MODULES[solver]).check_options(own)


def choose(name: str) -> str:
    """Name the solver that `name` gives a large SDP on this machine. Raise if it cannot run."""
    if name == "auto":
        return "mosek" if _mosek_is_licensed() else "builtin"
    if name in OBSTACLES and (obstacle := OBSTACLES[name]()):
        raise SolverUnavailableError(obstacle)
    return name


def solve(name: str, sdp: Sdp, settings: SdpSettings) -> Solved:
    """Solve the SDP by the named solver or by `auto`'s, and bound its value."""
    if name != "auto":
        return _bounded(name, sdp, settings)
    if _suits_admm(sdp, settings):
        jit.stays_cold(small=False)
        return _bounded("admm", sdp, settings)
    if _suits_mosek(sdp, settings):
        return _mosek_then_builtin(sdp, settings)
    return _builtin_then_clarabel(sdp, settings)


def solve_with(name: str, sdp: Sdp, settings: SdpSettings) -> SdpSolution:
    """Solve the SDP, for a caller that needs no bound. An empty one needs no solver.

    If MOSEK raises, the built-in solver stands in, so that a search keeps what it has found.
    """
    if name == "auto":
        if _suits_mosek(sdp, settings):
            return _mosek_then_builtin(sdp, settings)[0]
        if (solved := _instead_of_compiling(sdp, settings)) is not None:
            return solved[0]
        name, settings = "builtin", _settings_for("builtin", name, settings)
    if sdp.n_variables == 0 or len(sdp.constant) == 0:
        name, settings = "builtin", replace(settings, options={})
    if name == "mosek":
        start = now()
        if found := _try_mosek(sdp, settings):
            return found
        name, settings = "builtin", replace(_since(start, settings), options={})
    solution: SdpSolution = importlib.import_module(MODULES[name]).solve(sdp, settings)
    return solution


def solve_like(first: SdpSolution, name: str, sdp: Sdp, settings: SdpSettings) -> SdpSolution:
    """Solve a related SDP by the solver that `name` came to for the `first` one."""
    if first.solver == "mosek" or (first.solver == "clarabel" and jit.stays_cold()):
        return solve_with(name, sdp, settings)
    return solve_with(first.solver, sdp, _settings_for(first.solver, name, settings))


def _bounded(name: str, sdp: Sdp, settings: SdpSettings) -> Solved:
    solution = solve_with(name, sdp, settings)
    return solution, lower_bound(sdp, solution)


def _builtin_then_clarabel(sdp: Sdp, settings: SdpSettings) -> Solved:
    if (found := _instead_of_compiling(sdp, settings)) is not None:
        return found
    start = now()
    solution, bound = _bounded("builtin", sdp, _settings_for("builtin", "auto", settings))
    small = _clarabel_work(sdp) + solution.flops < SECOND_OPINION_WORK
    spent = now() - start
    left = settings.time_limit - spent
    if solution.status is SdpStatus.FAILED and small and left > SECOND_OPINION_TIME * spent:
        second = _bounded("clarabel", sdp, replace(settings, time_limit=left, options={}))
        if second[1].value > bound.value or second[0].status is SdpStatus.INTERRUPTED:
            return second
    return solution, bound


def _instead_of_compiling(sdp: Sdp, settings: SdpSettings) -> Solved | None:
    """Solve a small SDP by Clarabel in a cold process. None leaves it to the built-in solver.

    That one is more accurate, so it also gets what Clarabel leaves in doubt. But a near miss is
    kept if to mend it would take compiling.
    """
    if not jit.stays_cold():
        return None
    entries = len(sdp.constant)
    small = _clarabel_work(sdp) < COLD_WORK and entries < COLD_ENTRIES
    if not settings.options and jit.stays_cold(small):
        with jit.cold_work(COLD_OVERHEAD):
            solved = _bounded("clarabel", sdp, replace(settings, threads=1))
        status, bound = solved[0].status, solved[1]
        stopped = status in (SdpStatus.INTERRUPTED, SdpStatus.OUT_OF_TIME)
        pruned = bound.safe and bound.value >= settings.cutoff
        if stopped or pruned or _is_conclusive(sdp, solved, settings.tolerance):
            return solved
        miss = abs(float(sdp.cost @ solved[0].y) + sdp.offset - bound.value)
        near = bound.safe and miss < tolerances.SDP_STALLED_ACCURACY * max(1.0, abs(bound.value))
        if entries >= INTERPRETED_ENTRIES and (near or jit.DISABLED):
            return solved
    jit.stays_cold(small=entries < INTERPRETED_ENTRIES)
    return None


def _clarabel_work(sdp: Sdp) -> float:
    return float(np.sum((sdp.sizes**2 / 2 + 20.0) ** 3))


def _mosek_then_builtin(sdp: Sdp, settings: SdpSettings) -> Solved:
    """Take MOSEK's result if it is conclusive, and else the better of it and the built-in one's."""
    start = now()
    solution = _try_mosek(sdp, _settings_for("mosek", "auto", settings))
    if solution is None:
        return _builtin_then_clarabel(sdp, _since(start, settings))
    first = solution, lower_bound(sdp, solution)
    if _is_conclusive(sdp, first, settings.tolerance):
        _record.failures = 0
        return first
    rest = _since(start, settings)
    if solution.status is SdpStatus.INTERRUPTED or rest.time_limit <= 0:
        return first
    try:
        second = _builtin_then_clarabel(sdp, rest)
    except (MemoryError, OutOfTime):
        return first
    if _is_conclusive(sdp, second, settings.tolerance) or not _beats(first, second):
        _record.failures += 1
        return second
    if second[0].status is SdpStatus.INTERRUPTED:
        return replace(solution, status=SdpStatus.INTERRUPTED), first[1]
    return first


def _is_conclusive(sdp: Sdp, solved: Solved, tolerance: float) -> bool:
    """Tell whether infeasibility is proved, or a safe bound meets the primal value."""
    solution, bound = solved
    if bound.value == math.inf:
        return True
    if solution.status is not SdpStatus.OPTIMAL or not bound.safe:
        return False
    value = float(sdp.cost @ solution.y) + sdp.offset
    allowance = tolerances.CONCLUSIVE_SLACK * tolerance * max(1.0, abs(value))
    return math.isfinite(value) and abs(value - bound.value) <= allowance


def _beats(first: Solved, second: Solved) -> bool:
    """Tell whether the first bound is the better. An estimate beats only a solve with none."""
    mine, other = first[1], second[1]
    if mine.safe:
        return mine.value > other.value
    return other.value == -math.inf and second[0].status is not SdpStatus.UNBOUNDED


def _suits_admm(sdp: Sdp, settings: SdpSettings) -> bool:
    """Tell whether a block is too large for an interior-point method, and ADMM far cheaper.

    Only a finite enclosure lets rough duals give a bound.
    """
    size = float(sdp.sizes.max(initial=0))
    if size < ADMM_LEAST_BLOCK or settings.options or not np.isfinite(sdp.upper - sdp.lower).all():
        return False
    first, last = sdp.matrix.indptr[sdp.starts[sdp.sizes.argmax() :][:2]]
    moments = float(len(np.unique(sdp.matrix.indices[first:last])))
    seconds = SECONDS_PER_CUBED_MOMENT * moments**3
    slow = seconds > min(ADMM_LEAST_SECONDS, settings.time_limit)
    slow = slow and seconds > ADMM_SAVING * admm.estimate(1.0 * sdp.sizes, sdp.matrix.nnz)
    return slow or 4.5 * moments**2 > settings.memory_limit


def _suits_mosek(sdp: Sdp, settings: SdpSettings) -> bool:
    """Tell whether `auto` gives this SDP to MOSEK, which cannot stop at a cutoff.

    The licence is asked for last, since a server can be slow.
    """
    if settings.cutoff < math.inf or _record.failures >= MOSEK_CHANCES:
        return False
    moments = np.minimum(sdp.sizes * (sdp.sizes + 1.0) / 2, sdp.n_variables)
    large = np.sum(moments**3) > MOSEK_LEAST_WORK
    return bool(large) and all(map(mosek.is_parameter, settings.options)) and _mosek_is_licensed()


def _mosek_is_licensed() -> bool:
    return not _record.licence_lost and not OBSTACLES["mosek"]()


def _try_mosek(sdp: Sdp, settings: SdpSettings) -> SdpSolution | None:
    """Run MOSEK. If it raises, record and log that, and return None."""
    if _record.licence_lost:
        return None
    try:
        return mosek.solve(sdp, settings)
    except (SolverUnavailableError, mosek.MosekError) as error:
        _record.licence_lost = isinstance(error, SolverUnavailableError)
        _record.failures += 1
        message = f"The built-in solver stands in for MOSEK. {error}"
        if _record.licence_lost or _record.failures == 1:
            logger.warning(message)
        if settings.log:
            settings.log(message)
        return None


def _options_for(solver: str, name: str, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """Select a solver's options. Under `auto`, the built-in one gets all but MOSEK's."""
    if name != "auto":
        return options if solver == name else {}
    return {
        key: value
        for key, value in options.items()
        if solver == ("mosek" if mosek.is_parameter(key) else "builtin")
    }


def _settings_for(solver: str, name: str, settings: SdpSettings) -> SdpSettings:
    if not settings.options:
        return settings
    return replace(settings, options=_options_for(solver, name, settings.options))


def _since(start: float, settings: SdpSettings) -> SdpSettings:
    """Take the seconds since `start` off the time limit."""
    return replace(settings, time_limit=settings.time_limit - (now() - start))
