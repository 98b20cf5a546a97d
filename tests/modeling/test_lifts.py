"""Quotients, rational powers, roots and absolute values."""

import pyomo.environ as pyo
import pytest
from models import assert_optimal, model_of, solve

# The objective, the rows, the bounds and the minimum.
LIFTED = {
    "quotient": (lambda x: x + 4 / x, None, (0.5, 9), 4),
    "negative denominator": (lambda x: -x - 4 / x, None, (-9, -0.5), 4),
    "negative power": (lambda x: x**2 + x**-2, None, (0.1, 5), 2),
    "no bounds": (lambda x: x / (1 + x**2), None, (None, None), -0.5),
    "sign from a row": (lambda x, y: 1 / (x - y), lambda x, y: [x - y >= 1], (0, 4), 0.25),
    "sign from a square": (lambda x, y: -1 / (x**2 - 2 * x * y + y**2 + 1), None, (-2, 2), -1),
    "nested quotients": (lambda x: 1 / (1 + 1 / x), None, (1, 3), 0.5),
    "root": (lambda x: x - 2 * pyo.sqrt(x), None, (0, 9), -1),
    "a root keeps its argument nonnegative": (lambda x: x + pyo.sqrt(x - 1), None, (-5, 5), 1),
    "rational power": (lambda x: x**1.5 - 3 * x, None, (0, 9), -4),
    "cube root": (lambda x: x - 3 * x ** (1 / 3), None, (0, 8), -2),
    "negative root": (lambda x: x + 2 * x**-0.5, None, (0.25, 4), 3),
    "distance": (lambda x, y: pyo.sqrt(x**2 + y**2), lambda x, y: [3 * x + 4 * y >= 25], (0, 9), 5),
    "abs": (lambda x: abs(x - 1) + abs(x + 2), None, (-5, 5), 3),
    "concave abs": (lambda x: x**2 - 2 * abs(x), None, (-3, 2), -1),
    "abs in a row": (lambda x: x**2, lambda x: [abs(x - 0.5) >= 2], (None, None), 2.25),
    "abs and root of one bracket": (lambda x: abs(x) - 2 * pyo.sqrt(x), None, (-4, 4), -1),
}


@pytest.mark.parametrize("name", LIFTED)
def test_lifts_are_exact(name):
    objective, rows, bounds, minimum = LIFTED[name]
    model = model_of(objective, rows, bounds)
    result = solve(model)
    assert_optimal(result, minimum)
    assert pyo.value(model.cost) == pytest.approx(result.objective, abs=1e-9)
    assert len(result.solutions[0]) == len(model.x)


@pytest.mark.parametrize(("bounds", "least"), [((-1, 1), -1), ((0, 1), 0.2), ((None, None), -2)])
def test_a_denominator_that_can_vanish(bounds, least):
    assert_optimal(solve(model_of(lambda x: x, lambda x: [x**2 <= 4, 1 / x <= 5], bounds)), least)


def test_a_root_of_what_is_always_negative_is_infeasible():
    assert solve(model_of(lambda x: pyo.sqrt(x), bounds=(-2, -1))).status == "infeasible"


def test_an_integer_denominator():
    model = model_of(lambda x: x + 5 / x, bounds=(1, 6), within=pyo.Integers)
    assert_optimal(solve(model), 4.5)
