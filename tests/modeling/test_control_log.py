"""The log of a control problem ends with its summary."""

import io

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import pyomo_mom as mom


def test_the_value_function_begins_no_second_log():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t, bounds=(-2, 2)), pyo.Var(m.t, bounds=(-2, 2))
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.x[0].fix(1)
    m.cost = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.obj = pyo.Objective(expr=m.cost)
    log = io.StringIO()
    mom.control_bound(m, order=2, tee=log).value_function(0.5, 0.5)
    assert log.getvalue().count("goal ") == 1
