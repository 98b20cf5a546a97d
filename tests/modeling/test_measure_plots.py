"""What the plots of moment problems draw."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_mom as mom
from examples import control_bounds

figure = pytest.importorskip("matplotlib.figure")


def drawn(plot, *arguments):
    ax = plot(*arguments, ax=figure.Figure().subplots())
    ax.figure.savefig(io.BytesIO(), format="png")
    return ax, {line.get_label(): np.array(line.get_data(), float) for line in ax.lines}


def test_atoms_under_the_dual_polynomial():
    m = pyo.ConcreteModel()
    m.add_component(r"$\nosuch$", x := pyo.Var())
    ax, lines = drawn(mom.probability_bound([x >= 2], [(x, 0), (x**2, 1)]).plot)
    points, dual = lines["dual polynomial"]
    assert dual == approx((2 * points + 1) ** 2 / 25, abs=1e-3)
    assert lines["integrand"][1] == approx(1.0 * (points >= 2))
    assert lines["atoms"] == approx(np.array([[-0.5, 2], [0, 1]]), abs=1e-4)
    assert ax.get_xlabel() == x.name


def test_a_measure_in_the_plane_and_in_space():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 1))
    x, y, z = m.x.values()
    ax, _ = drawn(mom.expectation_bound(x * y, [(x, 0.25), (y, 0.25)]).plot)
    assert np.asarray(ax.collections[-1].get_offsets()) == approx(
        np.array([[0, 0], [1, 1]]), abs=1e-4
    )
    with pytest.raises(mom.MomError, match="one or two variables"):
        mom.expectation_bound(x + y + z).plot()


def test_the_value_function():
    result = mom.control_bound(control_bounds.build(), order=3)
    ax, lines = drawn(result.plot)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("position", "speed")
    assert lines["start"].ravel() == approx([1, 1])
    ax, _ = drawn(result.plot, "speed")
    speeds, values = ax.lines[0].get_data()
    assert values == approx(result.value_function(1, speeds))
    with pytest.raises(mom.MomError, match="Name one or two"):
        result.plot("force")
