"""Local solves by Ipopt, through cyipopt."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.interrupts import deferring_errors
from pyomo_mom.base.machine import serial_blas
from pyomo_mom.recovery.local.nlp import LocalSolution, Nlp

PLAIN = {
    "sb": "yes",
    "print_level": 0,
    "option_file_name": "",  # An ipopt.opt in the working folder is meant for another solve.
    "check_derivatives_for_naninf": "yes",  # MUMPS would crash on them.
}
"""These leave Ipopt's iterates as its defaults make them."""
OPTIONS = {
    **PLAIN,
    "bound_relax_factor": 0.0,
    "tol": tolerances.LOCAL_ACCURACY,
    "constr_viol_tol": 100 * tolerances.LOCAL_ACCURACY,
    "acceptable_iter": 5,
    # MUMPS's own preparations take a third of the time of a small solve.
    "mumps_mem_percent": 100,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "min_refinement_steps": 0,
    "diverging_iterates_tol": tolerances.LARGEST_BOUND,
}
NEAR = {
    "mu_init": 1e-4,
    "bound_push": 1e-5,
    "bound_frac": 1e-5,
}
"""For a start that is thought to be good: a large barrier would push it out of its basin."""
FAR = {"mu_strategy": "adaptive"}
LARGE, LARGE_SIZE = {"mumps_scaling": 77}, 500
"""From this many variables and rows on, MUMPS scales the matrix. Otherwise it puts off so many
pivots that the factor of a badly scaled problem fills in."""
PATIENCE = 3
"""Line searches that may fail on rounding alone, before the point is taken as it is."""
EVALUATIONS = "objective", "gradient", "constraints", "jacobian", "hessian"

_filters_lock = threading.Lock()


@cache
def available() -> bool:
    try:
        import cyipopt  # noqa: F401
    except ImportError:
        return False
    return True


def solve(nlp: Nlp, start: Floats, near: bool, limit: int, clock: Clock) -> LocalSolution:
    """Run Ipopt for at most `limit` iterations, with options for many quick and accurate runs."""
    options = {**OPTIONS, **(NEAR if near and nlp.is_near(start) else FAR), "max_iter": limit}
    return _run(nlp, start, options | (LARGE if nlp.n + nlp.m >= LARGE_SIZE else {}), clock)


def solve_plainly(nlp: Nlp, start: Floats, clock: Clock) -> LocalSolution:
    """Run Ipopt with its default options."""
    return _run(nlp, start, PLAIN, clock)


def _run(nlp: Nlp, start: Floats, options: dict[str, Any], clock: Clock) -> LocalSolution:
    """Run Ipopt, and begin no iteration that the clock has no time for.

    No exception may pass through cyipopt. It loses one from the Hessian, and after one from a
    structure callback it goes on with the indices unset, which can crash the process.
    """
    import cyipopt

    lower, upper = nlp.row_lower, nlp.row_upper
    if (lower == upper).sum() >= nlp.n:  # Ipopt would refuse, or ignore the objective.
        lower, upper = lower - tolerances.LOCAL_ACCURACY, upper + tolerances.LOCAL_ACCURACY
        lower, upper = np.nextafter(lower, -np.inf), np.nextafter(upper, np.inf)
    with serial_blas(), _quiet(), deferring_errors() as errors:
        monitor = _Monitor(clock, errors)
        callbacks = SimpleNamespace(intermediate=monitor.goes_on, **_callbacks(nlp, errors))
        solver = cyipopt.Problem(nlp.n, nlp.m, callbacks, nlp.lower, nlp.upper, lower, upper)
        for name, value in options.items():
            solver.add_option(name, value)
        point, report = solver.solve(start)
    return LocalSolution(point, report["mult_g"], monitor.iterations, report["status"] == 0)


class _Monitor:
    """Decides after each iteration whether Ipopt goes on. Ipopt 3.11 has no `max_wall_time`."""

    def __init__(self, clock: Clock, errors: list[BaseException]) -> None:
        self.clock, self.errors = clock, errors
        self.iterations = self._stuck = 0
        self._mark = clock.elapsed

    def goes_on(self, _mode: int, iteration: int, _value: float, miss: float, *rest: Any) -> bool:
        _, _, step, _, _, _, trials = rest
        self._stuck += trials > 1 and max(step, miss) < tolerances.FUTILE_STEP
        now = self.clock.elapsed
        self.iterations, duration, self._mark = iteration, now - self._mark, now
        return now + duration < self.clock.limit and self._stuck < PATIENCE and not self.errors


def _callbacks(nlp: Nlp, errors: list[BaseException]) -> dict[str, Callable[..., Any]]:
    """Wrap the evaluations so that an error is added to `errors`, and Ipopt sees them fail."""
    from cyipopt import CyIpoptEvaluationError

    def guarded(method: Callable[..., Any]) -> Callable[..., Any]:
        def evaluate(*arguments: Any) -> Any:
            try:
                return method(*arguments)
            except BaseException as error:
                errors.append(error)
                raise CyIpoptEvaluationError from None

        return evaluate

    callbacks = {name: guarded(getattr(nlp, name)) for name in EVALUATIONS}
    jacobian, hessian = nlp.jacobianstructure(), nlp.hessianstructure()
    if not len(hessian[0]):  # cyipopt takes an empty structure for a dense one.
        hessian = np.zeros(1, int), np.zeros(1, int)
        callbacks["hessian"] = lambda *_: np.zeros(1)
    return callbacks | {"jacobianstructure": lambda: jacobian, "hessianstructure": lambda: hessian}


@contextmanager
def _quiet() -> Iterator[None]:
    """Drop the line that cyipopt logs at INFO for each callback. Other threads keep theirs."""
    logger, thread = logging.getLogger("cyipopt"), threading.get_ident()

    def passes(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO or threading.get_ident() != thread

    with _filters_lock:  # A new list each time, since another thread may be reading the old one.
        logger.filters = [*logger.filters, passes]
    try:
        yield
    finally:
        with _filters_lock:
            logger.filters = [other for other in logger.filters if other is not passes]
