"""Control models that could be misread, against values that are found by hand."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pytest import approx

import pyomo_mom as mom


def steered(gain, **keywords):
    """Minimize x(1), where x' = gain·u, |u| ≤ 1 and x(0) = 0."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1), **keywords)
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t, bounds=(-1, 1))
    m.k, m.dx = pyo.Var(bounds=(0, 1)), DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == gain(m, t) * m.u[t])
    m.x[0].fix(0)
    m.obj = pyo.Objective(expr=m.x[1])
    return m


@pytest.mark.parametrize(("distance", "limit"), [(2, 10), (0.3, 0.5), (1, 4)])
def test_a_gain_is_no_stretch_of_a_free_time(distance, limit):
    m = steered(lambda m, t: m.k)
    m.x[1].fix(distance)
    m.obj.expr = m.k
    result = mom.control_bound(m, free_time=True, max_time=limit, order=2)
    assert result.status == "bounded" and 0.9 * distance / limit < result.bound <= distance / limit


def within(lower, upper):
    window = pyo.RangeSet(lower, upper, 0)
    window.construct()
    return lambda m, t: 2 if t in window else 1


def swallowing(m, t):
    try:
        return 2 if float(t) < 0.5 else 1
    except Exception:
        return 1


@pytest.mark.parametrize(
    "gain",
    [
        within(0, 0.5),
        swallowing,
        lambda m, t: 2 if isinstance(t, float) and t < 0.5 else 1,
        lambda m, t: 2 if t in pyo.NonNegativeReals else 1,
        lambda m, t: 2 if m.x[t].ub is None else 1,
    ],
)
def test_a_hidden_branch_is_refused(gain):
    m = steered(gain)
    before = m.x._data
    with pytest.raises(mom.ModelError, match="'ode' cannot be read"):
        mom.control_bound(m, order=2)
    assert m.x._data is before and list(m.x) == list(m.t) == [0, 1]


@pytest.mark.parametrize("seed", range(8))
def test_a_window_of_any_width_is_refused(seed):
    rng = np.random.default_rng(seed)
    start = rng.uniform(0, 0.9)
    with pytest.raises(mom.ModelError, match="in a set"):
        mom.control_bound(steered(within(start, start + 10 ** rng.uniform(-6, -1))), order=2)


@pytest.mark.parametrize("number", [float, pyo.value, lambda t: float(2 * t) / 2, math.sin])
def test_a_narrow_window_behind_a_caught_exception_is_refused(number):
    def gain(m, t):
        try:
            return 1000 if 0.5 < number(t) < 0.501 else 1
        except Exception:
            return 1

    with pytest.raises(mom.ModelError, match="needs the time as a number"):
        mom.control_bound(steered(gain), order=2)


def test_a_switch_that_only_a_free_horizon_reaches():
    m = steered(lambda m, t: 1 if t < 2 else 3)
    assert mom.control_bound(m, order=1).bound == approx(-1)
    with pytest.raises(mom.ModelError, match="changes at the time 2"):
        mom.control_bound(m, free_time=True, max_time=5, order=1)


def test_members_that_the_rule_does_not_give():
    gains = [2]
    m = steered(lambda m, t: gains[0])
    gains[0] = 1
    with pytest.raises(mom.ModelError, match="not what its rule gives"):
        mom.control_bound(m, order=1)
    m = steered(lambda m, t: 1, initialize=[0.5])
    m.ode[0.5] = m.x[0.5] == 0
    with pytest.raises(mom.ModelError, match=r"ode\[0.5\]"):
        mom.control_bound(m, order=1)


@pytest.mark.parametrize("seed", range(20))
def test_a_redundant_equation_is_no_law(seed):
    """Two mixtures of a' = u + c' and b' = c', and their combination, leave c' free in [-1, 1]."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(range(3), m.t), pyo.Var(m.t, bounds=(-1, 1))
    m.dx = DerivativeVar(m.x, wrt=m.t, bounds=lambda m, i, t: (-1, 1) if i == 2 else (None, None))
    table = rng.uniform(-10, 10, (2, 2)) @ np.array([[1, 0, -1, -1], [0, 1, -1, 0]])
    table = np.vstack([table, rng.uniform(-3, 3, 2) @ table]).tolist()

    def rule(m, j, t):
        return sum(table[j][i] * m.dx[i, t] for i in range(3)) + table[j][3] * m.u[t] == 0

    m.ode = pyo.Constraint(range(3), m.t, rule=rule)
    m.x[:, 0].fix(0)
    m.obj = pyo.Objective(expr=m.x[0, 1])
    assert -2.001 < mom.control_bound(m, order=1).bound <= -2 + 1e-9


def test_a_domain_that_was_changed_after_its_declaration():
    m = steered(lambda m, t: 1)
    m.u.domain = pyo.Integers
    with pytest.raises(mom.ModelError, match="new domain"):
        mom.control_bound(m, order=1)


@pytest.mark.parametrize("rule", [lambda m, t: 2, lambda m, t: 4 * t, lambda m, t: 2 * m.k])
def test_an_expression_that_was_edited(rule):
    def gain(m, t):
        if m.component("gain") is None:
            m.gain = pyo.Expression(m.t, rule=rule)
        return m.gain[t]

    m = steered(gain)
    assert -2.05 < mom.control_bound(m, order=2).bound <= -2
    m.gain[:] = 3
    with pytest.raises(mom.ModelError, match="'gain' cannot be read"):
        mom.control_bound(m, order=2)


def test_a_model_that_is_not_read_in_time(monkeypatch):
    m, ticks = steered(lambda m, t: 1), itertools.count()
    m.obj.sense = pyo.maximize
    monkeypatch.setattr("time.perf_counter", lambda: next(ticks))
    result = mom.control_bound(m, time_limit=0.1)
    assert result.status == "unknown" and result.bound == np.inf and "time_limit" in result.message
