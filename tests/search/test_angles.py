"""The rectangular form holds every point of its model, and the search rests nothing else on it."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_mom as mom
from pyomo_mom.base.clock import Clock
from pyomo_mom.modeling.session import read_model
from pyomo_mom.search import tuning
from pyomo_mom.search.angles.rectangular import rectangular_form


@pytest.fixture(autouse=True)
def at_once(monkeypatch):
    """Let the phase run on models that are small enough to close without it."""
    monkeypatch.setattr(tuning, "CHEAP_WORK", 0.0)


def form_of(m):
    reading = read_model(m, Clock())
    with np.errstate(all="ignore"):
        return reading, rectangular_form(reading.statement)


def solved(m):
    result = mom.solve(m, time_limit=30)
    assert "rectangular form" in [step.method for step in result.history]
    return result


def random_network(rng):
    """Draw phasors in odd units, with rows that the variables' values meet, some only just."""
    n, m = 4, pyo.ConcreteModel()
    unit = rng.choice([1, math.pi / 180, -0.7, 2])
    m.t, m.v, m.rows = pyo.Var(range(n)), pyo.Var(range(n)), pyo.ConstraintList()

    def around(value):
        below, above = rng.choice([0, 0.2, 1.4, 2.5, 9], 2) / abs(unit)
        return value - below, value + above + 1e-3

    for i in range(n):
        m.t[i].value, m.v[i].value = rng.uniform(-9, 9) / unit, rng.choice([0.5, 1.3, 2])
        m.t[i].bounds = around(m.t[i].value) if rng.random() < 0.5 else (None, None)
        m.v[i].bounds = [(0.5, 2), (0.5, 2), (0, None), (-3, 2)][rng.integers(4)]
    if rng.random() < 0.5:
        m.t[0].fix()
    v = [m.v[i] if rng.random() < 0.7 else 1 for i in range(n)]
    cost = sum(v[i] ** int(rng.integers(1, 3)) for i in range(n))
    for i, j in [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]:
        k = int(rng.choice([-1, -1, -1, 1, -2]))
        angle = unit * (m.t[i] + k * m.t[j]) + rng.choice([0, 0.3, -40])
        flow = v[i] * v[j] ** abs(k) * (pyo.cos(angle) + rng.normal() * pyo.sin(angle))
        cost += rng.normal() * flow
        for body in (flow, m.t[i] + k * m.t[j], m.t[i] - 0.37 * m.t[j], pyo.sin(angle)):
            if rng.random() < 0.35:
                low, high = around(pyo.value(body))
                m.rows.add((low - 1e-12, body, high))
    m.cost = pyo.Objective(expr=cost)
    return m


@pytest.mark.parametrize("seed", range(40))
def test_a_point_of_the_model_is_one_of_the_form_with_the_same_objective(seed):
    m = random_network(np.random.default_rng(seed))
    reading, form = form_of(m)
    point = form.forward(reading.statement.nearest(reading.start()))
    objective, violation = form.statement.judge(point)
    assert objective == approx(m.cost(), abs=1e-9) and violation < 1e-9


def chain(n, step):
    """Ask for angles that each lie `step` past the last, with a limit on each difference."""
    m = pyo.ConcreteModel()
    m.t, m.v = pyo.Var(range(n)), pyo.Var(range(n), bounds=(0.5, 2))
    m.t[0].fix(0)
    m.limits = pyo.Constraint(range(1, n), rule=lambda m, i: (0, m.t[i] - m.t[i - 1], 3))
    links = (
        m.v[i] * m.v[i - 1] * pyo.cos(m.t[i] - m.t[i - 1] - step + side)
        for i in range(1, n)
        for side in (-1, 1)
    )
    m.cost = pyo.Objective(expr=-sum(links))
    m.across = pyo.Constraint(expr=m.v[6] * m.v[2] * pyo.sin(m.t[6] - m.t[2]) <= 3.9)
    return m


def test_polar_coordinates_give_a_quadratic_form_whose_points_unwind():
    m = chain(7, 2.5)
    for i in range(7):
        m.t[i].value, m.v[i].value = 2.5 * i, 1 + i / 10
    reading, form = form_of(m)
    assert form.polar and form.statement.polynomials.outer.degrees.max() == 2
    point = reading.statement.nearest(reading.start())
    assert reading.statement.nearest(form.back(form.forward(point))) == approx(point)


def test_a_chain_closes_at_angles_of_several_turns():
    m = chain(7, 2.5)
    result = solved(m)
    assert (result.status, result.objective) == ("optimal", approx(-48 * math.cos(1), 1e-4))
    assert m.t[6].value == approx(15, abs=0.05)


def test_a_point_that_winds_round_a_cycle_is_not_taken():
    """Three steps of a third of a turn close on the circle, but the model's steps sum to zero."""
    m = pyo.ConcreteModel()
    m.t = pyo.Var(range(3), bounds=(-5, 5))
    m.t[0].fix(0)
    steps = [m.t[(i + 1) % 3] - m.t[i] for i in range(3)]
    m.limits = pyo.Constraint(range(3), rule=lambda _, i: (-0.5, steps[i], 2.2))
    m.cost = pyo.Objective(expr=sum(pyo.cos(step) for step in steps))
    result = solved(m)
    assert (result.status, result.objective) == (
        "optimal",
        approx(2 * math.cos(0.5) + math.cos(1), 1e-4),
    )


def test_the_form_proves_infeasibility_for_free_angles():
    """The cosines of three differences round a triangle sum to at least -3/2."""
    m = pyo.ConcreteModel()
    m.t = pyo.Var(range(3))
    m.row = pyo.Constraint(expr=sum(pyo.cos(m.t[i] - m.t[(i + 1) % 3]) for i in range(3)) <= -1.6)
    m.cost = pyo.Objective(expr=pyo.sin(m.t[0]))
    assert solved(m).status == "infeasible"


def test_other_functions_stay():
    m = pyo.ConcreteModel()
    m.t, m.x = pyo.Var(), pyo.Var(bounds=(-2, 2))
    m.cost = pyo.Objective(expr=pyo.exp(m.x) + m.x * (3 * pyo.sin(m.t) + 4 * pyo.cos(m.t)))
    result = solved(m)
    assert (result.status, result.objective) == ("optimal", approx(math.exp(-2) - 10, 1e-4))


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, y: pyo.sin(x) + x,
        lambda x, y: pyo.sin(x * y),
        lambda x, y: pyo.sin(x) + pyo.sin(math.sqrt(2) * x),
        lambda x, y: pyo.sin(x) + pyo.sin(1.00001 * x),
        lambda x, y: pyo.sin(x) + pyo.sin(19 * x),
        lambda x, y: pyo.exp(pyo.sin(x)),
        lambda x, y: pyo.sin(x + y) * pyo.cos(x - y) ** 90,
        lambda x, y: pyo.sin(x) + pyo.exp(x),
    ],
)
def test_there_is_no_form_without_small_whole_combinations_of_angles(cost):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-9, 9)), pyo.Var(bounds=(-9, 9))
    m.cost = pyo.Objective(expr=cost(m.x, m.y))
    assert form_of(m)[1] is None
