"""Bounds for optimal control, against problems that are solved by hand."""

import io
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pytest import approx

import pyomo_mom as mom
from examples import control_bounds


def line(cost=None, rate=lambda m, t: m.u[t], x=(-2, 2), u=(-2, 2), start=1, span=(0, 1)):
    """One state and one control."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=span)
    m.x, m.u = pyo.Var(m.t, bounds=x), pyo.Var(m.t, bounds=u)
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == rate(m, t))
    if start is not None:
        m.x[span[0]].fix(start)
    if cost:
        m.cost = Integral(m.t, wrt=m.t, rule=cost)
        m.obj = pyo.Objective(expr=m.cost)
    return m


def quadratic(m, t):
    return m.x[t] ** 2 + m.u[t] ** 2


def effort(m, t):
    return m.u[t] ** 2


def double_integrator(position=None):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.a, m.b = pyo.Var(m.t, bounds=position), pyo.Var(m.t)
    m.u = pyo.Var(m.t, bounds=(-1, 1))
    m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)
    m.first = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == m.b[t])
    m.second = pyo.Constraint(
        m.t, rule=lambda m, t: pyo.Constraint.Skip if t == m.t.first() else m.db[t] == m.u[t]
    )
    m.slow = pyo.Constraint(m.t, rule=lambda m, t: (-1, m.b[t], 2 if position else None))
    m.ends = pyo.ConstraintList(rule=lambda m: [m.a[0] == 1, m.b[0] == 1, m.a[1] == 0, m.b[1] == 0])
    m.time = Integral(m.t, wrt=m.t, rule=lambda m, t: 1)
    m.obj = pyo.Objective(expr=m.time)
    return m


def least_time(a, b):
    """To the origin, with the speed b at least -1."""
    with np.errstate(invalid="ignore"):
        cruising = b**2 / 2 + a + b + 1
        braking, turning = 2 * np.sqrt(b**2 / 2 + a) + b, 2 * np.sqrt(b**2 / 2 - a) - b
    return np.where(a >= 1 - b**2 / 2, cruising, np.where(a >= -b * abs(b) / 2, braking, turning))


def reaches(result, value, within=1e-3, sense=pyo.minimize):
    assert result.status == "bounded" and result.bound_is_safe
    assert 0 <= sense * (value - result.bound) <= within


@pytest.mark.parametrize("position", [None, (-3, 3)])
def test_the_double_integrator(position):
    m = double_integrator(position)
    m.pprint(before := io.StringIO())
    result = mom.control_bound(m, free_time=True)
    reaches(result, 3.5, 0.01)
    assert max(record.bound for record in result.history) <= 3.5
    m.pprint(after := io.StringIO())
    assert before.getvalue() == after.getvalue()
    assert list(result.states) == ["a", "b"] and least_time(1.0, 1.0) == 3.5
    a, b = np.meshgrid(*(np.linspace(*ends, 40) for ends in result.states.values()))
    free = (abs(a) + b**2 / 2 <= 3) | (position is None)  # Elsewhere the bounds cost time.
    assert (result.value_function(a, b) <= least_time(a, b))[free].all()
    assert result.value_function(1, 1) > 3.4 and math.isnan(result.value_function(1, -5))


def test_a_horizon_that_is_too_short():
    result = mom.control_bound(double_integrator(), free_time=True, max_time=2)
    assert result.status == "infeasible" and "No trajectory" in result.message
    assert mom.control_bound(double_integrator()).status == "infeasible"


@pytest.mark.parametrize("x", [(-2, 2), None])
def test_a_regulator_and_its_value_function(x):
    """Riccati's equation gives tanh(1 - t)·x², and the state follows cosh(1 - t)."""
    result = mom.control_bound(line(quadratic, x=x), order=4)
    reaches(result, math.tanh(1), 1e-5)
    value, t = result.value_function, np.linspace(0, 1, 11)
    best = np.cosh(1 - t) / np.cosh(1)
    assert value(t, best) == approx(np.tanh(1 - t) * best**2, abs=1e-4)
    t, state = np.meshgrid(t, np.linspace(-1, 2, 11))
    assert (value(t, state) <= np.tanh(1 - t) * state**2).all()
    for variable, number in zip(value.variables, (0.5, 0.3), strict=True):
        variable.set_value(number)
    assert pyo.value(value.expr) == approx(value(0.5, 0.3))


def test_a_cost_as_a_state_and_no_bounds():
    m = line(x=None, u=None)
    m.z = pyo.Var(m.t)
    m.dz = DerivativeVar(m.z)
    m.sums = pyo.Constraint(m.t, rule=lambda m, t: m.dz[t] == quadratic(m, t))
    m.first = pyo.Constraint(expr=m.z[0] == 2)
    m.obj = pyo.Objective(expr=m.z[1])
    result = mom.control_bound(m, order=3)
    assert result.bound == approx(2 + math.tanh(1), 1e-6) and list(result.states) == ["t", "x"]


def test_a_terminal_cost_and_maximizing():
    """x' = u + x²/2 from 0 ends at √2·tan(1/√2) under u = 1."""
    m = line(rate=lambda m, t: m.u[t] + m.x[t] ** 2 / 2, u=(-1, 1), start=0)
    m.obj = pyo.Objective(expr=m.x[1] + 1, sense=pyo.maximize)
    result, value = mom.control_bound(m, order=4), 1 + math.sqrt(2) * math.tan(math.sqrt(0.5))
    reaches(result, value, sense=pyo.maximize)
    assert result.value_function(0, 0) == approx(value, 1e-3)


def test_time_in_rules_params_expressions_and_bounds():
    """The control stays at its bound t, and misses the target 2t by t, over [1, 2]."""
    m = line(x=(0, 5), u=lambda m, t: (0, t), span=(1, 2))
    m.target = pyo.Param(m.t, initialize=lambda m, t: 2 * t)
    m.miss = pyo.Expression(m.t, rule=lambda m, t: m.target[t] - m.u[t])
    m.cost = Integral(m.t, wrt=m.t, rule=lambda m, t: t * m.miss[t] ** 2)
    m.obj = pyo.Objective(expr=m.cost)
    reaches(mom.control_bound(m, order=3), 15 / 4)


def test_a_path_constraint():
    """The state falls at full speed to 1/2, and stays there."""
    m = line(lambda m, t: m.x[t], u=(-1, 1))
    m.above = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] >= 0.5)
    reaches(mom.control_bound(m, order=4), 5 / 8)


def test_indexed_states_and_a_second_derivative():
    """Rest to rest over a distance d in unit time takes the effort 12·d²."""
    m = pyo.ConcreteModel()
    m.t, m.i = ContinuousSet(bounds=(0, 1)), pyo.Set(initialize=["a"])
    m.x = pyo.Var(m.i, m.t, bounds=(0, 1))
    m.v, m.w = DerivativeVar(m.x, bounds=(0, 2)), DerivativeVar(m.x, wrt=(m.t, m.t), bounds=(-7, 7))
    for variable, number in (
        (m.x["a", 0], 0),
        (m.x["a", 1], 1),
        (m.v["a", 0], 0),
        (m.v["a", 1], 0),
    ):
        variable.fix(number)
    m.cost = Integral(m.i, m.t, wrt=m.t, rule=lambda m, i, t: m.w[i, t] ** 2)
    m.obj = pyo.Objective(expr=m.cost["a"])
    result = mom.control_bound(m, order=3)
    reaches(result, 12)
    assert list(result.states) == ["t", "x[a]", "v[a]"]


def test_a_budget_and_a_periodic_state():
    m = line(start=0)
    m.spent = Integral(m.t, wrt=m.t, rule=effort)
    m.budget = pyo.Constraint(expr=m.spent <= 0.25)
    m.obj = pyo.Objective(expr=m.x[1], sense=pyo.maximize)
    result = mom.control_bound(m, order=2)
    reaches(result, 0.5, sense=pyo.maximize)
    with pytest.raises(mom.MomError, match="no value function"):
        result.value_function(0, 0)
    m = line(effort, lambda m, t: m.u[t] - 1, start=None)
    m.periodic = pyo.Constraint(expr=m.x[0] == m.x[1])
    reaches(mom.control_bound(m, order=2), 1)


def test_a_design_variable_and_an_algebraic_one():
    """With the constant speed p, the cost p² + (1 + p)² is least at p = -1/2."""
    m = line()
    m.p, m.y = pyo.Var(bounds=(-1, 1)), pyo.Var(m.t)
    m.steady = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] == m.p)
    m.square = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == m.x[t] ** 2)
    m.obj = pyo.Objective(expr=m.p**2 + m.y[1])
    reaches(mom.control_bound(m, order=2), 0.5)


def test_fuel_and_a_switch():
    m = line(lambda m, t: abs(m.u[t]))
    m.x[1].fix(0.25)
    reaches(mom.control_bound(m, order=2), 0.75)
    m = line(start=0)
    m.on = pyo.Var(m.t, within=pyo.Binary)
    m.drive = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] == m.on[t])
    m.cost = Integral(m.t, wrt=m.t, rule=effort)
    m.obj = pyo.Objective(expr=m.cost)
    m.x[1].fix(0.5)
    reaches(mom.control_bound(m, order=2), 0.5)


def test_a_free_horizon_with_a_limit():
    """Moving by 1 in the time T costs T + 1/T."""
    m = line(lambda m, t: 1 + effort(m, t), u=(-5, 5), span=(0, 7))
    m.x[7].fix(0)
    reaches(mom.control_bound(m, free_time=True, order=2), 2)
    reaches(mom.control_bound(m, free_time=True, max_time=0.5, order=2), 2.5)
    reaches(mom.control_bound(m, order=2), 7 + 1 / 7)
    m = line(effort)
    m.x[1].fix(0)
    reaches(mom.control_bound(m, free_time=True, order=2), 0)


@pytest.mark.parametrize(("limits", "value"), [((0, None), 2), ((2, 3), 2.5), ((0, 0.5), 2.5)])
def test_a_variable_that_stretches_the_time(limits, value):
    m = line(u=(-5, 5))
    m.del_component(m.ode)
    m.end = pyo.Var(bounds=limits)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.end * m.u[t])
    m.cost = Integral(m.t, wrt=m.t, rule=effort)
    m.obj = pyo.Objective(expr=m.end * (1 + m.cost))
    m.x[1].fix(0)
    result = mom.control_bound(m, order=2)
    reaches(result, value)
    assert "end" not in result.states


def test_the_example():
    result, solutions = control_bounds.main()
    reaches(result, 3.5, 0.01)
    times = [found.objective for found in solutions]
    assert min(times) >= 3.5 - 1e-6 and times[-1] < 3.55 < times[0]


def path(rule):
    return lambda m: m.add_component("bad", pyo.Constraint(m.t, rule=rule))


def single(rule):
    return lambda m: m.add_component("bad", pyo.Constraint(rule=rule))


def with_table(m):
    m.p = pyo.Param(m.t, initialize={0: 1, 1: 2}, default=1)
    path(lambda m, t: m.x[t] <= m.p[t])(m)


def with_a_point_between(m):
    m.t.add(0.5)
    m.x[0.5].fix(0)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (path(lambda m, t: m.x[t] <= pyo.sin(t)), "'bad' is not polynomial"),
        (path(lambda m, t: m.x[t] <= math.exp(t)), "'bad' .* needs the time as a number"),
        (path(lambda m, t: m.x[t] <= (1 if t < 0.3 else 2)), "'bad' .* changes at the time 0.3"),
        (path(lambda m, t: m.x[t] <= m.x[1 - t]), "'bad' looks up x at another time"),
        (path(lambda m, t: m.x[t] <= m.x[1] + 1), "'bad' mixes"),
        (with_table, "Param 'p' .* value at 1"),
        (with_a_point_between, "Var 'x' is fixed"),
        (single(lambda m: m.cost**2 <= 1), "'bad' is not a sum"),
        (single(lambda m: m.cost * m.x[1] <= 1), "'bad' is not a sum"),
        (single(lambda m: sum(m.u[t] for t in m.t) <= 1), r"'u\[.\]' is a control at one instant"),
        (lambda m: m.u.setub(0), "Var 'u' is fixed, or has new bounds"),
        (lambda m: [row.deactivate() for row in m.ode.values()], "deactivated at single times"),
        (lambda m: m.ode.deactivate(), "no differential equation"),
        (lambda m: m.add_component("b", pyo.Block(m.t)), "Block 'b' is indexed by time"),
        (lambda m: m.add_component("s", ContinuousSet(bounds=(0, 1))), "2 ContinuousSets"),
        (lambda m: pyo.TransformationFactory("dae.collocation").apply_to(m), "'t' is discretized"),
    ],
)
def test_what_cannot_be_read(spoil, words):
    m = line(quadratic)
    spoil(m)
    with pytest.raises(mom.ModelError, match=words):
        mom.control_bound(m, order=2)


def test_bad_horizons():
    with pytest.raises(mom.ModelError, match="free horizon"):
        mom.control_bound(line(lambda m, t: t), free_time=True)
    with pytest.raises(mom.OptionError, match="max_time"):
        mom.control_bound(line(effort), max_time=2)
