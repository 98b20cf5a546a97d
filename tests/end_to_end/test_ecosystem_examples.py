"""The examples that use pyomo_mom with the rest of Pyomo."""

import math

import numpy as np
from pytest import approx

from examples import dae_control, gdp_regions, local_versus_global, parameter_sweep


def test_dae_control():
    """The end state grows with every control, so its extremes are at u = 1 and u = -1."""

    def end(u, x=-0.1, h=0.1):
        for _ in range(10):
            x = (1 - math.sqrt(1 - 2 * h * (x + h * u))) / h
        return x

    result = dae_control.main()
    assert end(1) ** 2 > 1.1 * end(-1) ** 2
    assert result.status == "optimal" and result.objective == approx(end(1) ** 2, 1e-5)


def test_gdp_regions():
    """The districts offer 2.5² + 3/4 (where two circles meet), (4 - 1.5)² and (5 - 2)²."""
    result = gdp_regions.main()
    assert result.status == "optimal" and result.objective == approx(6.25, 1e-5)


def test_parameter_sweep():
    found = parameter_sweep.main()
    for tilt, result in found.items():
        x = np.roots([4, 0, -4, tilt]).real
        assert result.objective == approx(min((x**2 - 1) ** 2 + tilt * x), abs=1e-7)
    assert len(found[0.0].solutions) == 2


def test_local_versus_global():
    local, best = local_versus_global.main()
    assert (local.status, local.objective) == ("feasible", approx(100, 1e-4))
    assert (best.status, best.objective) == ("optimal", approx(400, 1e-4))
