"""Rewritten products have the values of the expressions as written, and a lower degree."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mom as mom
from pyomo_mom.modeling.reading.lifts import bound_lifts
from pyomo_mom.modeling.reading.reader import read
from pyomo_mom.presolve.chain import presolve

log, exp = pyo.log, pyo.exp
EXPRESSIONS = {
    "signomial": lambda x, y, z, s: 3 * x**0.7 * (2 * y) ** -1.3 * z,
    "quotient of a product": lambda x, y, z, s: 2 / (x**0.71 * y),
    "power of a quotient": lambda x, y, z, s: (20 / (x * y + z)) ** 0.6,
    "powers that cancel": lambda x, y, z, s: x**0.3 * y * x**-0.3,
    "exponentials": lambda x, y, z, s: 0.8**x * exp(2 * s) * 1.5 ** (y - s),
    "a factor of any sign": lambda x, y, z, s: s * x**1.2 * y**0.4 * pyo.sin(s) * (s - x),
    "negative base": lambda x, y, z, s: exp(x) / (-y) / z / (-2 * x),
    "high power": lambda x, y, z, s: 5 / (3 - pyo.cos(s)) ** 6,
    "entropy": lambda x, y, z, s: x * log(x / (x + 2 * y)) + 2 * y * log(y / (x + 2 * y)),
    "part of an entropy": lambda x, y, z, s: (3 * x + y + s) * log(x + 2 * y),
    "shifted entropy": lambda x, y, z, s: x * (2 + log(x + 1e-3)),
    "mixed signs": lambda x, y, z, s: (x - y) * log(x + y),
    "nested": lambda x, y, z, s: z / x / (1 + z / y * (1 - x) / x**1.1) ** 2 - log(y),
}


def model_of(expression):
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(4), bounds=lambda _, i: (-2, 2) if i == 3 else (0.1, 0.9))
    m.cost = pyo.Objective(expr=expression(*m.v.values()))
    return m


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_the_value_is_kept_and_the_degree_is_two(name):
    m, rng = model_of(EXPRESSIONS[name]), np.random.default_rng(0)
    reading = bound_lifts(read(m, any_function=True))
    for _ in range(5):
        for variable in m.v.values():
            variable.value = rng.uniform(*variable.bounds)
        value, violation = reading.statement.judge(reading.start())
        assert value == pytest.approx(pyo.value(m.cost), rel=1e-12)
        assert violation < 1e-12
    assert presolve(reading.statement, rescale=True).problem.polynomials.degrees.max() <= 2


def test_a_factor_that_can_be_zero_is_not_taken_in_logarithms():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(1, 2))
    m.cost = pyo.Objective(expr=m.x**0.7 * m.y**1.3 + m.y)
    result = mom.solve(m)
    assert (result.status, m.x.value) == ("optimal", 0)
    assert result.objective == pytest.approx(1)


def test_a_product_of_exponentials_is_convex():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), bounds=(0, None))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) <= 4)
    m.cost = pyo.Objective(expr=sum(math.prod(0.5 ** m.x[i + k] for i in range(3)) for k in (0, 3)))
    result = mom.solve(m)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(2 * 0.5**2, rel=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_denominators_of_either_sign_are_cleared(sign):
    """On x/(y·z) ≥ 2 with |y| ≥ 1 and z ≥ 1.5, the least |x| is 3."""
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(bounds=(-9, 9)), pyo.Var(bounds=(1.5, 2))
    m.y = pyo.Var(bounds=sorted((sign, 3 * sign)))
    m.row = pyo.Constraint(expr=m.x / m.y / m.z >= 2)
    m.cost = pyo.Objective(expr=sign * m.x)
    problem = presolve(bound_lifts(read(m, any_function=True)).statement, rescale=True).problem
    assert (problem.polynomials.degrees.max(), len(problem.rows)) == (2, 1)
    result = mom.solve(m)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(3, rel=1e-6)
