"""Local solves by Ipopt, through cyipopt."""

from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.machine import serial_blas
from pyomo_mom.recovery.smooth import LocalSolution, Smooth

OPTIONS = {
    "sb": "yes",
    "print_level": 0,
    "option_file_name": "",  # An ipopt.opt in the working folder is meant for another solve.
    "bound_relax_factor": 0.0,
    "tol": tolerances.LOCAL_ACCURACY,
    "constr_viol_tol": 100 * tolerances.LOCAL_ACCURACY,
    "acceptable_iter": 5,
    "check_derivatives_for_naninf": "yes",  # MUMPS would crash on them.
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
PATIENCE = 3
"""Line searches that may fail on rounding alone, before the point is taken as it is."""
METHODS = "objective gradient constraints jacobian jacobianstructure hessian hessianstructure"


@cache
def available() -> bool:
    try:
        import cyipopt  # noqa: F401
    except ImportError:
        return False
    return True


def solve(smooth: Smooth, start: Floats, near: bool, limit: int, clock: Clock) -> LocalSolution:
    import cyipopt

    iterations = stuck = 0

    def intermediate(_mode: int, iteration: int, _value: float, miss: float, *rest: Any) -> bool:
        nonlocal iterations, stuck
        _, _, step, _, _, _, trials = rest
        futile = trials > 1 and max(step, miss) < tolerances.FUTILE_STEP
        iterations, stuck = iteration, stuck + futile
        return clock.remaining > 0 and stuck < PATIENCE

    lower, upper = smooth.row_lower, smooth.row_upper
    if (lower == upper).sum() >= smooth.n:  # Ipopt would refuse, or ignore the objective.
        lower, upper = lower - tolerances.LOCAL_ACCURACY, upper + tolerances.LOCAL_ACCURACY
        lower, upper = np.nextafter(lower, -np.inf), np.nextafter(upper, np.inf)
    methods = {name: getattr(smooth, name) for name in METHODS.split()}
    if not len(smooth.hessianstructure()[0]):  # cyipopt takes an empty structure for a dense one.
        methods["hessianstructure"] = lambda: (np.zeros(1, int), np.zeros(1, int))
        methods["hessian"] = lambda *_: np.zeros(1)
    callbacks = SimpleNamespace(intermediate=intermediate, **methods)
    solver = cyipopt.Problem(
        smooth.n, smooth.m, callbacks, smooth.lower, smooth.upper, lower, upper
    )
    for name, value in {**OPTIONS, **(NEAR if near else FAR), "max_iter": limit}.items():
        solver.add_option(name, value)
    with serial_blas():
        point, report = solver.solve(start)
    return LocalSolution(point, report["mult_g"], iterations)
