"""The multiplier in the search, and `approximate`."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from model_text import printed
from models import assert_optimal, model_of, points, solve
from pytest import approx

import pyomo_mom as mom
from examples import unbounded_domain


def motzkin(x, y):
    return x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1


def theta(x, order):
    return sum(x ** (2 * k) / math.factorial(k) for k in range(order + 1))


def test_motzkin_closes_at_zero_by_default_and_the_estimates_are_no_bounds(tmp_path):
    result, perturbed, in_ball = unbounded_domain.main()
    assert_optimal(result, 0)
    assert result.bound_is_safe and len(result.solutions) == 4
    assert any(record.method.startswith("multiplier") for record in result.history)
    result.certificate.save(tmp_path / "proof.json")
    assert -1e-5 <= mom.verify(tmp_path / "proof.json").bound <= 0

    assert perturbed.value == approx(2e-3 * theta(1, 6), 1e-2)
    assert in_ball.value == approx(motzkin(0.5**0.5, 0.5**0.5), 1e-4)
    assert not hasattr(perturbed, "bound") and not hasattr(in_ball, "bound")


@pytest.mark.parametrize("shift", [30, 1000])
def test_far_minimizers_get_no_false_bound_from_the_multiplier(shift):
    result = solve(model_of(lambda x, y: motzkin(x - shift, y)), time_limit=2)
    assert result.bound <= 0 or not result.bound_is_safe
    assert all(r.bound <= 0 for r in result.history if r.method.startswith("multiplier"))


def test_a_multiplier_when_maximizing():
    def objective(x, y, z):
        return 4 * x * y * z - x**2 * y**2 - y**2 * z**2 - x**2 * z**2

    result = solve(model_of(objective, sense=pyo.maximize), time_limit=60)
    assert_optimal(result, 1, pyo.maximize)
    assert result.bound_is_safe


@pytest.mark.parametrize("epsilon", [1e-2, 1e-3])
def test_the_perturbation_on_all_of_space(epsilon):
    """In one variable the relaxation is exact, so its value is the perturbed minimum."""
    x = np.linspace(-3, 3, 600_001)
    found = mom.approximate(model_of(lambda x: x**4 - 4 * x), "space", epsilon=epsilon, order=4)
    assert found.value == approx((x**4 - 4 * x + epsilon * theta(x, 4)).min(), abs=1e-6)
    assert found.objective == approx(-3)


def test_the_perturbation_stands_for_the_box():
    u = np.linspace(-2, 2, 400_001)
    model = model_of(lambda x: x, bounds=(1, 5), sense=pyo.maximize)
    found = mom.approximate(model, "box", epsilon=0.01, order=8)
    assert found.value == approx((3 + 2 * u - 0.01 * u**16).max(), abs=1e-6)
    assert found.objective == approx(5)


def test_the_perturbation_on_a_variety():
    model = model_of(lambda x, y: x + y, lambda x, y: [x**2 + y**2 == 2])
    before = printed(model)
    found = mom.approximate(model, "space", epsilon=1e-3, order=3)
    assert found.value == approx(-2 + 2e-3 * theta(1, 3), abs=5e-4)
    assert points(found, model) == approx(-np.ones((1, 2)))
    assert printed(model) == before


def test_the_ball_holds_the_models_rows_and_sense():
    model = model_of(lambda x, y: x + y, lambda x, y: [y <= 3], sense=pyo.maximize)
    found = mom.approximate(model, "ball", radius=5)
    assert found.value == approx(7, 1e-4) and "only there" in repr(found)
    assert points(found, model) == approx(np.array([[4, 3]]), abs=1e-4)
    assert model.x[0].value is None


def test_a_ball_that_misses_the_feasible_set():
    found = mom.approximate(model_of(lambda x: x, lambda x: [x >= 2]), "ball", radius=1)
    assert (found.value, found.objective, found.solutions) == (math.inf, None, [])


@pytest.mark.parametrize(
    ("method", "options", "error", "words"),
    [
        ("sphere", {}, mom.OptionError, "'space', 'box' or 'ball'"),
        ("ball", {}, mom.OptionError, "radius=None"),
        ("ball", {"radius": 1, "epsilon": 1}, mom.OptionError, "not `epsilon`"),
        ("ball", {"radius": 1e200}, mom.OptionError, "number below"),
        ("space", {"epsilon": 0}, mom.OptionError, "positive"),
        ("space", {"order": 2}, mom.OptionError, "Use 3 or more"),
        ("box", {}, mom.ModelError, r"x\[0\]' has no finite bounds"),
    ],
)
def test_bad_input(method, options, error, words):
    with pytest.raises(error, match=words):
        mom.approximate(model_of(motzkin), method, **options)
