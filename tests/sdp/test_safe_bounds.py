"""A safe bound holds whatever duals the solver hands back."""

from dataclasses import replace

import numpy as np
import pytest
from sdps import planted, sdp_of

from pyomo_mom.sdp.bounds import lower_bound
from pyomo_mom.sdp.problem import SdpSettings, SdpStatus
from pyomo_mom.sdp.solvers.registry import solve_with

# x⁴ - 2x² in its four moments, with no enclosure of them. The minimum is -1.
HANKEL = np.eye(5)[[0, 1, 2, 2, 3, 4]]
FREE_WELL = sdp_of([0, -2, 0, 1], HANKEL[:, 1:], HANKEL[:, 0], [3]), -1.0
BOXED = planted(0, n=20, sizes=[6, 1, 20, 1], equalities=3)


@pytest.mark.parametrize("status", [SdpStatus.OPTIMAL, SdpStatus.INFEASIBLE, SdpStatus.FAILED])
@pytest.mark.parametrize("noise", [1e-9, 1e-5, 1e-2, 10])
@pytest.mark.parametrize(("sdp", "minimum"), [BOXED, FREE_WELL], ids=["boxed", "free"])
def test_spoiled_duals_never_prove_too_much(sdp, minimum, noise, status):
    rng, solution = np.random.default_rng(0), solve_with("builtin", sdp, SdpSettings())
    bounds = []
    for _ in range(30):
        # Leaving the cone along the identity is what would raise the bound most.
        error = rng.normal(size=len(solution.duals)) - 3 * rng.random() * sdp.identity
        spoiled = replace(solution, status=status, duals=solution.duals + noise * error)
        bounds.append(lower_bound(sdp, spoiled))
    best = max((bound.value for bound in bounds if bound.safe), default=-np.inf)
    assert best <= minimum
    assert best > minimum - 1e-4 or noise > 1e-9


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_duals_that_are_no_numbers_prove_nothing(value):
    sdp, minimum = BOXED
    solution = solve_with("builtin", sdp, SdpSettings())
    solution.duals[5] = value
    assert lower_bound(sdp, solution).value < minimum - 1


def test_every_iterate_gives_a_bound():
    sdp, minimum = BOXED
    for limit in range(8):
        solution = solve_with("builtin", sdp, SdpSettings(options={"max_iterations": limit}))
        bound = lower_bound(sdp, solution)
        assert bound.safe
        assert -np.inf < bound.value <= minimum
