"""The examples that use pyomo_mom with the rest of Pyomo."""

import math

import numpy as np
from pytest import approx
from scipy.spatial import ConvexHull

from examples import (
    dae_control,
    gdp_regions,
    local_versus_global,
    parameter_sweep,
    phase_equilibrium,
)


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


def test_phase_equilibrium():
    """The stable phases end that edge of the energy's convex hull which spans the feed."""
    x = np.linspace(0, 1, 50_001)[1:-1]
    energy = phase_equilibrium.energy(x, np.log)
    corners = np.sort(ConvexHull([*zip(x, energy, strict=True), (0.5, 100)]).vertices)[:-1]
    ends = corners[x[corners].searchsorted(phase_equilibrium.FEED) + np.array([-1, 0])]
    least = np.interp(phase_equilibrium.FEED, x[ends], energy[ends])
    local, best, fractions = phase_equilibrium.main()
    assert (best.status, best.objective) == ("optimal", approx(least, abs=1e-6))
    assert fractions == approx(x[ends], abs=1e-3)
    assert local.objective > least + 1e-4
