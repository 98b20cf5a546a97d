"""At a jump, and at the ends of the floats, a returned point has the value that Pyomo gives it."""

import itertools

import pyomo.environ as pyo
import pytest
from pyomo.environ import Expr_if, ceil, floor

import pyomo_mom as mom

WHOLE = {
    "a sum over a constant": lambda x, y: floor((x + y) / 98) + x / 1000 + y / 999,
    "a quotient": lambda x, y: floor(x / y) + x / 1000,
    "a quotient, upwards": lambda x, y: x / 1000 - floor(x / y),
    "a ceiling": lambda x, y: 10 * ceil((x + 3 * y) / 10) - x - 3 * y,
    "a remainder": lambda x, y: 3 * floor(x / 3) - x + y,
    "a tenth": lambda x, y: 10 * floor(-y * 0.1) + 10 * floor(x / 10) - x,
    "a strict condition": lambda x, y: Expr_if(x * y > 2646, -3, 0) + x / 1000,
}


def whole_model(expression):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Integers, bounds=(49, 54))
    m.y = pyo.Var(domain=pyo.Integers, bounds=(48, 49))
    m.cost = pyo.Objective(expr=expression(m.x, m.y))
    points = itertools.product(range(49, 55), (48, 49))
    return m, min(pyo.value(expression(x, y)) for x, y in points)


@pytest.mark.parametrize("name", WHOLE)
def test_steps_of_whole_arguments_close_at_the_enumerated_optimum(name):
    m, least = whole_model(WHOLE[name])
    result = mom.solve(m, time_limit=30)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(least) == pyo.value(m.cost)


def test_a_whole_argument_of_a_logarithm_is_at_least_one():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m.cost = pyo.Objective(expr=m.x * pyo.log(m.x) + 2 * m.x)
    result = mom.solve(m, time_limit=30)
    assert result.status == "optimal" and result.objective == pytest.approx(2)


def test_a_condition_that_rounds_otherwise_in_pyomo_gives_no_false_point():
    m, least = whole_model(lambda x, y: Expr_if(x / y >= 1, 5, 0) + x / 1000)  # 49·(1/49) < 1
    result = mom.solve(m, time_limit=2)
    assert result.bound <= least <= result.objective == pytest.approx(pyo.value(m.cost))


@pytest.mark.parametrize("in_a_row", [False, True])
def test_a_continuous_point_is_on_pyomos_side_of_a_jump(in_a_row):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3], bounds=lambda _, i: (0, i / 10))
    total = m.x[1] + m.x[2] + m.x[3]  # 0.1 + 0.2 + 0.3 > 0.6
    fits = Expr_if(total <= 0.6, 1, 0)
    m.cost = pyo.Objective(expr=total + (1 if in_a_row else fits), sense=pyo.maximize)
    if in_a_row:
        m.row = pyo.Constraint(expr=fits >= 1)
    result = mom.solve(m, time_limit=5)
    assert pyo.value(fits) == 1 and result.objective == pytest.approx(1.6, abs=2e-4)


def test_a_product_under_a_logarithm_does_not_underflow():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.PositiveReals)
    m.cost = pyo.Objective(expr=m.x)
    m.row = pyo.Constraint(expr=pyo.log(m.x**4) <= 1)
    assert mom.solve(m, time_limit=5).status == "optimal"
    assert pyo.value(m.row.body) <= 1
