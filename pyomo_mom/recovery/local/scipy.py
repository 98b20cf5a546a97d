"""Local solves by SciPy, which backs the built-in solver where Ipopt is absent."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.recovery.local.nlp import LocalSolution, Nlp

DENSE_SIZE = 60_000
"""SLSQP is the most accurate, but its matrices are dense: variables times rows, at most."""


def solve(nlp: Nlp, start: Floats, near: bool, limit: int, clock: Clock) -> LocalSolution:
    from scipy import optimize

    n, m = nlp.n, nlp.m
    rows, columns = nlp.hessianstructure()
    last = start

    def jacobian(x: Floats) -> Any:
        return sparse.csr_matrix((nlp.jacobian(x), nlp.jacobianstructure()), (m, n))

    def hessian(x: Floats, multipliers: Floats, weight: float = 0.0) -> Any:
        values = nlp.hessian(x, multipliers, weight) / (1 + (rows == columns))
        half = sparse.csr_matrix((values, (rows, columns)), (n, n))
        return half + half.T

    def watch(x: Floats, *_: Any) -> None:
        nonlocal last
        last = x
        if clock.remaining <= 0:
            raise StopIteration

    accuracy = tolerances.LOCAL_ACCURACY
    sides = nlp.constraints, nlp.row_lower, nlp.row_upper
    # SLSQP's first step and its tests are not invariant to the size of the objective.
    weight = 1 / max(1.0, float(np.abs(nlp.gradient(start)).max()))
    arguments: dict[str, Any]
    if m == 0:
        options = {"maxiter": 20 * limit, "ftol": accuracy**2, "gtol": accuracy * weight}
        arguments = {"method": "L-BFGS-B", "options": options}
    elif n * (n + m) <= DENSE_SIZE:
        arguments = {
            "method": "SLSQP",
            "constraints": optimize.NonlinearConstraint(*sides, lambda x: jacobian(x).toarray()),
            "options": {"maxiter": limit, "ftol": accuracy * 1e-3},
        }
    else:
        barrier = {"initial_barrier_parameter": 1e-5 if near and nlp.is_near(start) else 0.1}
        arguments = {
            "method": "trust-constr",
            "hess": lambda x: hessian(x, np.zeros(m), weight),
            "constraints": optimize.NonlinearConstraint(*sides, jacobian, hessian),
            "options": {"maxiter": 2 * limit, "gtol": accuracy, "xtol": accuracy, **barrier},
        }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            found = optimize.minimize(
                lambda x: weight * nlp.objective(x),
                start,
                jac=lambda x: weight * nlp.gradient(x),
                bounds=optimize.Bounds(nlp.lower, nlp.upper),
                callback=watch,
                **arguments,
            )
        except (StopIteration, ValueError, np.linalg.LinAlgError):  # Out of time, or overflow.
            return LocalSolution(last, np.zeros(m), limit)
    return LocalSolution(found.x, np.zeros(m), int(found.get("nit", 0)))
