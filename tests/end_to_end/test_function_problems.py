"""Classical problems with logarithms and sines, whose minima are known."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_mom as mom
from benchmarks.functions import cosine_chain, rastrigin


def entropy(x):
    return x * pyo.log(x)


def two_phases(x):
    return entropy(x) + entropy(1 - x) + 2.5 * x * (1 - x)


def solve(cost, n, bounds):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), bounds=bounds)
    m.cost = pyo.Objective(expr=cost(*m.x.values()))
    return m, mom.solve(m, time_limit=60)


@pytest.mark.parametrize(
    ("cost", "n", "bounds", "least"),
    [
        (entropy, 1, (0, 1), -1 / math.e),
        (lambda x: pyo.sin(x) + pyo.sin(10 * x / 3), 1, (2.7, 7.5), -1.8995993),
        (two_phases, 1, (0, 1), -0.1039997),
        (cosine_chain, 30, (-3, 3), -29),
        (rastrigin, 20, (-5.12, 5.12), 0),
    ],
)
def test_the_gap_closes_at_the_known_minimum(cost, n, bounds, least):
    _, result = solve(cost, n, bounds)
    assert (result.status, result.bound_is_safe) == ("optimal", True)
    assert result.objective == approx(least, rel=1e-4, abs=1e-6)
    assert result.bound <= least + 1e-7


def test_both_phases_are_found():
    m, result = solve(two_phases, 1, (0, 1))
    found = sorted(solution[m.x[0]] for solution in result.solutions)
    assert found == approx([0.144794, 0.855206], abs=1e-4)


def test_a_root_whose_argument_presolve_replaces_by_its_square():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], domain=pyo.NonNegativeReals)
    m.cost = pyo.Objective(expr=m.x[0] + m.x[1])
    m.output = pyo.Constraint(expr=m.x[0] ** 0.3 * m.x[1] ** 0.5 >= 1)
    result = mom.solve(m, time_limit=30)
    least = 0.8 * (0.3**0.3 * 0.5**0.5) ** -1.25  # The inputs are in proportion to the exponents.
    assert result.status == "optimal" and result.objective == approx(least, rel=1e-4)


def test_a_variable_that_occurs_only_in_functions_that_cancel():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1, 1)), pyo.Var(bounds=(1, 2))
    m.cost = pyo.Objective(expr=m.x**2 + pyo.exp(m.y) - pyo.exp(m.y))
    result = mom.solve(m, time_limit=30)
    assert result.status == "optimal" and result.objective == approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, y: 1e3 * (x - 1) ** 2 - 1e-5 * x**-0.7 + 1e3,
        lambda x, y: (x - 1) ** 2 + 1e-9 * y / x,
    ],
)
def test_no_estimate_hides_a_weak_pole(cost):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(-1, 1))
    m.cost = pyo.Objective(expr=cost(m.x, m.y))
    result = mom.solve(m, time_limit=2)
    assert result.status != "optimal" and result.bound <= cost(1e-20, -1)
