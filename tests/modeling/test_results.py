"""What a result and a relaxation tell about themselves."""

import copy

import pyomo.environ as pyo
import pytest
from models import model_of, solve

import pyomo_mom as mom


@pytest.fixture
def m():
    """The maximum is 7, at (3, -20) only."""
    return model_of(
        lambda x, y: 7 - (x - 3) ** 2 - (x * y + 60) ** 2 / 100,
        bounds=[(1, 4), (-30, 0)],
        sense=pyo.maximize,
    )


def test_figures_are_in_the_users_sense_and_units(m):
    result = solve(m, order=2)
    assert result.status is mom.Status.OPTIMAL
    assert result.bound_is_safe
    assert result.objective <= 7 <= result.bound
    assert result.gap == result.bound - result.objective < 1e-4
    assert result.objective == pytest.approx(pyo.value(m.cost))
    assert [result.solutions[0][x] for x in m.x.values()] == pytest.approx([3, -20], abs=1e-4)
    assert result.history[-1].bound == pytest.approx(7, abs=1e-4)
    assert {"read", "build", "sdp"} <= set(result.timings)


def test_the_summary_is_short(m):
    lines = str(solve(m)).splitlines()
    assert lines[0].split() == ["status", "optimal"]
    assert len(lines) < 12


def test_moments_of_a_single_optimizer_are_its_values(m):
    x, y = m.x.values()
    result = solve(m, order=2)
    assert result.moment(5) == pytest.approx(5)
    assert result.moment((x + 1) * y) == pytest.approx(-80, rel=1e-3)
    with pytest.raises(mom.MomError, match="higher `order`"):
        result.moment(x**9)
    with pytest.raises(mom.NonPolynomialError):
        result.moment(1 / x)
    m.z = pyo.Var()
    with pytest.raises(mom.ModelError, match="'z'"):
        result.moment(m.z)


def test_moments_of_two_optimizers_are_not_those_of_a_point():
    m = model_of(lambda x: x**4 - 8 * x**2, bounds=(-3, 3))
    result = solve(m, order=2)
    assert [result.moment(m.x[0] ** k) for k in (1, 2)] == pytest.approx([0, 4], abs=1e-3)


def test_a_result_can_be_copied(m):
    result = solve(m, order=2)
    assert copy.deepcopy(result).bound == result.bound


def test_a_relaxation_is_of_the_model_as_it_was(m):
    relaxation = mom.relax(m)
    m.cost.expr += 100
    assert (relaxation.order, relaxation.n_moments, relaxation.block_sizes[0]) == (2, 14, 6)
    assert relaxation.solve().bound == pytest.approx(7, abs=1e-4)
    with pytest.raises(mom.OptionError, match="order"):
        relaxation.solve(order=3)


def test_an_infeasible_start_is_not_taken_for_a_solution():
    m = model_of(lambda x, y: x + y, lambda x, y: [x**2 + y**2 <= 2])
    m.x.set_values({0: -50, 1: -50})
    assert solve(m).objective == pytest.approx(-2, abs=1e-4)
