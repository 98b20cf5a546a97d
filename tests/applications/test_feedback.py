"""Feedback laws from value functions, against problems that are solved in closed form."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import pyomo_mom as mom
from pyomo_mom.applications.control import feedback


@pytest.fixture
def few_steps(monkeypatch):
    monkeypatch.setattr(feedback, "STEPS", 40)


def integrator(running, sense=pyo.minimize, **control):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t, bounds=(-2, 2)), pyo.Var(m.t, **control)
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.x[0].fix(1)
    m.cost = Integral(m.t, wrt=m.t, rule=lambda m, t: running(m.x[t], m.u[t]))
    m.obj = pyo.Objective(expr=int(sense) * m.cost, sense=sense)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_regulator_has_riccatis_gain(sense):
    result = mom.control_bound(integrator(lambda x, u: x**2 + u**2, sense, bounds=(-2, 2)), order=4)
    law = result.feedback
    assert math.tanh(1) <= int(sense) * law.cost < math.tanh(1) + 1e-4 and law.violation < 1e-9
    assert law(0.5, 0.73) == {"u": pytest.approx(-math.tanh(0.5) * 0.73, abs=0.01)}
    assert law.trajectory["x"][-1] == pytest.approx(1 / math.cosh(1), abs=0.01)
    with pytest.raises(mom.MomError, match="each of t, x"):
        law(0.5)
    with pytest.raises(mom.MomError, match="no copy"):
        _ = pickle.loads(pickle.dumps(result)).feedback


def test_a_discrete_control_stays_in_its_domain(few_steps):
    m = integrator(lambda x, u: x**2, domain=pyo.Integers, bounds=(-1, 1))
    law = mom.control_bound(m, order=3).feedback
    assert set(law.trajectory["u"]) <= {-1, 0, 1} and 1 / 3 - 1e-9 <= law.cost < 0.34


def test_a_free_horizon_with_a_row_on_the_control(few_steps):
    """At a speed of at most 1/2, the way from 1 to 1/4 takes 3/2."""
    m = integrator(lambda x, u: 1 + 0 * x, bounds=(-2, 2))
    m.slow = pyo.Constraint(
        m.t, rule=lambda m, t: m.u[t] ** 2 * (1 + m.x[t] ** 2) <= (1 + m.x[t] ** 2) / 4
    )
    m.goal = pyo.Constraint(expr=m.x[1] <= 0.25)
    law = mom.control_bound(m, free_time=True, order=3).feedback
    assert 1.5 - 1e-5 <= law.cost < 1.55 and law.violation < 1e-6


def test_a_lifted_cost_is_evaluated(few_steps):
    """|u| + 2x is least with u = -1 until t = 1/2, for a cost of 7/4."""
    law = mom.control_bound(
        integrator(lambda x, u: abs(u) + 2 * x, bounds=(-1, 1)), order=3
    ).feedback
    assert 1.75 - 1e-6 <= law.cost < 1.77 and law.violation < 1e-6 and list(law(0, 1)) == ["u"]


def test_a_start_whose_mean_is_not_allowed(few_steps):
    m = integrator(lambda x, u: x**2 + u**2, bounds=(-2, 2))
    m.x[0].unfix()
    m.start = pyo.Constraint(expr=m.x[0] ** 2 == 1)
    law = mom.control_bound(m, order=3).feedback
    assert law.violation < 1e-6 and law.cost == pytest.approx(math.tanh(1), abs=1e-3)
    with pytest.raises(mom.MomError, match="finite number"):
        law([0, 1], [1, 1])
