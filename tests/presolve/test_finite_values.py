"""Functions of discrete variables are tabulated, and the tables agree with trying every point."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from models import model_of, solve
from trees import state_of

from pyomo_mom.relaxation.variable_elimination import plan_tables

CASES = {
    "abs": lambda f, x, y, z: (0.4 * x + 0.7 * y - z - 0.5) ** 2 + abs(x - y) / 9 + abs(z) / 7,
    "exp": lambda f, x, y, z: f.exp(0.3 * x - y) * (z - 1) + f.exp(z) * x + y**2,
    "sine": lambda f, x, y, z: f.sin(x * y + 0.1 * z) + f.cos(2.5 * z) * x,
    "pole": lambda f, x, y, z: z / (x - y) + 0.1 * x + 1 / z,
    "domains": lambda f, x, y, z: f.log(x + y) * z + f.sqrt(z - x + 1),
    "nested": lambda f, x, y, z: f.log(1 + f.exp(x - 2 * y)) * z + y / (1 + abs(z)),
    "steps": lambda f, x, y, z: f.floor((x + y) / 2) * z + f.ceil(z / 4) + 0.3 * x * y,
}


def least_by_enumeration(objective):
    values = []
    for x, y, z in itertools.product(range(-3, 4), repeat=3):
        try:
            values += [objective(math, x, y, z)] * (x + y * z <= 2)
        except (ValueError, ZeroDivisionError):
            continue
    return min(values)


def model_with(objective):
    def cost(x, y, z):
        return objective(pyo, x, y, z)

    return model_of(cost, lambda x, y, z: [x + y * z <= 2], (-3, 3), pyo.Integers)


@pytest.mark.parametrize("name", CASES)
@np.errstate(all="ignore")
def test_tables_find_the_least_value(name):
    state, least = state_of(model_with(CASES[name])), least_by_enumeration(CASES[name])
    found = plan_tables(state.problem, state.domains).solve(1, state.clock)
    assert least - 1e-6 <= found.bound <= least
    assert state.incumbents.offer(found.points[0], True).objective == pytest.approx(least)


def test_the_search_needs_no_relaxation():
    result = solve(model_with(CASES["abs"]))
    assert result.objective == pytest.approx(least_by_enumeration(CASES["abs"]))
    assert [record.method for record in result.history] == ["tables"]


def test_a_continuous_argument_has_no_tables():
    model = model_of(lambda x, y: pyo.sin(x + y) * y, None, (-3, 3), [pyo.Reals, pyo.Integers])
    state = state_of(model)
    assert plan_tables(state.problem, state.domains) is None
