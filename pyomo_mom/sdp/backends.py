"""The SDP solvers by name, and what `auto` does with them."""

import importlib
import time
from dataclasses import replace

import numpy as np

from pyomo_mom.base.errors import SolverUnavailableError
from pyomo_mom.sdp import mosek, scs
from pyomo_mom.sdp.bounds import Bound, lower_bound
from pyomo_mom.sdp.problem import Sdp, SdpSettings, SdpSolution, SdpStatus

MODULES = {
    "builtin": "pyomo_mom.sdp.builtin.solver",
    "clarabel": "pyomo_mom.sdp.clarabel",
    "mosek": "pyomo_mom.sdp.mosek",
    "scs": "pyomo_mom.sdp.scs",
}
OBSTACLES = {"mosek": mosek.obstacle, "scs": scs.obstacle}

SECOND_OPINION_WORK = 3e8
"""Clarabel factorizes a dense matrix per block, with a row per entry. Past these flops it is
too slow to be tried unasked."""

SECOND_OPINION_TIME = 10.0
"""It also needs this many times the built-in solver's seconds to be left, as it stops late."""


def choose(name: str) -> str:
    """The solver that `name` stands for on this machine. Raises if it cannot run."""
    if name == "auto":
        return "builtin" if mosek.obstacle() else "mosek"
    if name in OBSTACLES and (obstacle := OBSTACLES[name]()):
        raise SolverUnavailableError(obstacle)
    return name


def solve_with(name: str, sdp: Sdp, settings: SdpSettings) -> SdpSolution:
    """Run one solver. An SDP with no variables or no entries needs none."""
    if sdp.n_variables == 0 or len(sdp.constant) == 0:
        name, settings = "builtin", replace(settings, options={})
    solution: SdpSolution = importlib.import_module(MODULES[name]).solve(sdp, settings)
    return solution


def solve(name: str, sdp: Sdp, settings: SdpSettings) -> tuple[SdpSolution, Bound]:
    """A solution and its bound. Under `auto`, Clarabel gets a turn when the built-in one stalls."""
    start = time.perf_counter()
    try:
        solution = solve_with(choose(name), sdp, settings)
    except SolverUnavailableError:  # A shared licence can be taken after it was checked.
        if name != "auto":
            raise
        solution = solve_with("builtin", sdp, replace(settings, options={}))
    bound = lower_bound(sdp, solution)
    stalled = solution.status is SdpStatus.FAILED and solution.solver == "builtin"
    small = np.sum((sdp.sizes**2 / 2 + 20.0) ** 3) + solution.flops < SECOND_OPINION_WORK
    spent = time.perf_counter() - start
    left = settings.time_limit - spent
    if name == "auto" and stalled and small and left > SECOND_OPINION_TIME * spent:
        second = solve_with("clarabel", sdp, replace(settings, time_limit=left, options={}))
        second_bound = lower_bound(sdp, second)
        if second_bound.value > bound.value:
            return second, second_bound
    return solution, bound
