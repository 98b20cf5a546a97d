"""The first lines of the log: the model's size, what presolve left, the solvers and the limits."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.recovery.local import ipopt

NAMES = {
    "builtin": "built-in",
    "admm": "built-in ADMM",
    "clarabel": "Clarabel",
    "mosek": "MOSEK",
    "scs": "SCS",
    "ipopt": "Ipopt",
    "scipy": "SciPy",
}


def log_fact(settings: Settings, name: str, fact: str) -> None:
    """Write a named line, aligned with those of the closing summary."""
    if settings.log:
        settings.log(f"{name:<14}{fact}")


def counted(count: int, noun: str) -> str:
    """Format a count with its noun, as in "1 variable" or "2,000 variables"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def log_model(settings: Settings, reading: ParsedModel) -> None:
    """Write the size of the model, without the variables and rows that reading has added."""
    if settings.log:
        own = [k for k, variable in enumerate(reading.variables) if variable is not None]
        discrete = reading.statement.domains.discrete[own].sum()
        variables = counted(len(own), "variable") + f" ({discrete:,} discrete)" * bool(discrete)
        constraints = counted(len(reading.constraints), "constraint")
        log_fact(settings, "model", f"{variables}, {constraints}")


def log_presolved(settings: Settings, problem: Problem) -> None:
    """Write the size of the presolved problem."""
    if settings.log:
        used = int(problem.used.sum())
        sizes = [counted(used, "variable"), counted(len(problem.rows), "constraint")]
        sizes.append(f"degree {problem.polynomials.degrees.max()}")
        sizes += [counted(len(problem.functions), "function")] * bool(len(problem.functions))
        log_fact(settings, "presolved", ", ".join(sizes))


@contextmanager
def logged(settings: Settings, clock: Clock, relaxing: bool = True) -> Iterator[None]:
    """Write the solvers and the goal, and let the log's table follow the block."""
    if not settings.log:
        yield
        return
    sense = "minimize" if settings.sign > 0 else "maximize"
    if relaxing:
        log_fact(settings, "SDP solver", f"{_sdp_solver(settings)}, for bounds")
        sense += f", to a gap of {100 * settings.rel_gap:g}% or {settings.abs_gap:g}"
    log_fact(settings, "local solver", f"{_local_solver(settings)}, for points")
    log_fact(settings, "goal", sense + f", within {clock.limit:g} s" * (clock.limit < math.inf))
    with settings.log.following(clock):
        yield


def _sdp_solver(settings: Settings) -> str:
    if settings.sdp_solver != "auto":
        return NAMES[settings.sdp_solver]
    return "built-in" + " (or MOSEK, if licensed)" * (find_spec("mosek") is not None)


def _local_solver(settings: Settings) -> str:
    if settings.refine:
        return "the one given in `polish`"
    if settings.polish is True:
        return f"built-in and {'Ipopt' if ipopt.available() else 'SciPy'}"
    return NAMES[settings.polish] if settings.polish else "none"
