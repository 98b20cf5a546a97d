"""Equations for all test functions, and measures on cliques."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mom as mom


def disc(stokes):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    inside = 1 - m.x**2 - m.y**2
    m.mu = mom.Measure([m.x, m.y], support=[inside >= 0])
    m.mu.marginal([m.x, m.y], [mom.Uniform(-1, 1)] * 2, at_most=True)
    if stokes:
        m.mu.stokes(inside)
    m.area = pyo.Objective(expr=4 * m.mu.integral(1), sense=pyo.maximize)
    return m


def test_the_area_of_the_disc():
    result = mom.solve(disc(True).clone(), order=4)
    assert result.bound_is_safe and math.pi <= result.bound < 1.001 * math.pi
    assert mom.solve(disc(False), order=4).bound > 1.05 * math.pi


def test_the_bounds_of_a_variable_do_not_confine_the_rest_of_the_distribution():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(2, 3))
    m.mu = mom.Measure([m.y, m.x])
    m.mu.marginal([m.x], mom.Uniform(0, 4), at_most=True)
    m.most = pyo.Objective(expr=m.mu.integral(m.y), sense=pyo.maximize)
    assert 0.75 <= mom.solve(m, order=8).bound < 1.2


@pytest.mark.parametrize("kink", [False, True])
def test_the_largest_mean_of_the_logistic_map(kink):
    """It is 3/4, at the fixed point: the mean of 4x(1 - x) is at most 4·mean·(1 - mean)."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.mu = mom.Measure([m.x], probability=True)
    m.mu.invariant(step=[4 * m.x * (1 - m.x)])
    m.mean = pyo.Objective(expr=m.mu.integral(m.x), sense=pyo.maximize)
    if kink:
        m.idle = pyo.Constraint(expr=m.mu.integral(abs(m.x - 0.3)) <= 1)
    result = mom.solve(m, order=3)
    assert 0.75 <= result.bound < 0.75001
    grid = np.linspace(0, 1, 21)
    assert (result.dual_polynomial()(grid) - grid).min() == pytest.approx(0, abs=1e-4)


def test_the_largest_mean_height_of_the_lorenz_system():
    """It is r - 1, at the equilibria (Malkus)."""
    m = pyo.ConcreteModel()
    x, y, z = m.x, m.y, m.z = [pyo.Var(bounds=(-60, 60)) for _ in range(3)]
    m.mu = mom.Measure([x, y, z], probability=True)
    m.mu.invariant(flow=[10 * (y - x), x * (28 - z) - y, x * y - 8 * z / 3])
    m.mean = pyo.Objective(expr=m.mu.integral(z), sense=pyo.maximize)
    assert 27 <= mom.solve(m, order=2).bound < 27.001


def chain(n):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), bounds=(-2, 2))
    m.mu = mom.Measure([m.x], probability=True)
    return m


def test_a_chain_of_correlations_has_a_clique_for_each_link():
    """By Cauchy and Schwarz each product has a mean of at most 1, as at ±(1, …, 1)."""
    m = chain(30)
    m.mean = pyo.Constraint(range(30), rule=lambda m, i: m.mu.integral(m.x[i]) == 0)
    m.square = pyo.Constraint(range(30), rule=lambda m, i: m.mu.integral(m.x[i] ** 2) == 1)
    total = m.mu.integral(sum(m.x[i] * m.x[i + 1] for i in range(29)))
    m.most = pyo.Objective(expr=total, sense=pyo.maximize)
    result = mom.solve(m, order=2)
    assert result.status == "optimal" and result.bound == pytest.approx(29, abs=1e-4)
    assert result.history[0].n_cliques == 29


@pytest.mark.parametrize(("sparsity", "cliques"), [("auto", 5), ("dense", 1)])
def test_a_flow_on_cliques(sparsity, cliques):
    """Each state follows the one before it, and the first comes to rest at 0 or ±1."""
    m = chain(6)
    m.mu.invariant(flow=[m.x[0] - m.x[0] ** 3, *(m.x[i] - m.x[i + 1] for i in range(5))])
    m.most = pyo.Objective(expr=m.mu.integral(m.x[5] ** 2), sense=pyo.maximize)
    result = mom.solve(m, order=2, sparsity=sparsity)
    assert 1 <= result.bound < 1.0001 and result.history[0].n_cliques == cliques


def test_bad_arguments_are_named():
    m = chain(2)
    with pytest.raises(mom.ModelError, match=r"Measure 'mu'.*each of its 2 variables"):
        m.mu.invariant(flow=[m.x[0]])
    m.mu.stokes(abs(m.x[0]))
    with pytest.raises(mom.NonPolynomialError, match="`stokes` on Measure 'mu'"):
        mom.solve(m)
