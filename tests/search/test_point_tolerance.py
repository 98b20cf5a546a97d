"""The tolerance for points narrows only where a variable is far out."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.modeling.session import read_model
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.search.incumbents import Incumbents


def test_a_thin_range_does_not_narrow_the_tolerance_of_points():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 1 + 1e-13)), pyo.Var(bounds=(0, 2))
    m.row = pyo.Constraint(expr=m.x * m.y**2 == 2)
    m.cost = pyo.Objective(expr=m.x * m.y)
    statement = read_model(m, Clock()).statement
    incumbents = Incumbents(statement, presolve(statement, rescale=True), Settings())
    assert np.min(incumbents.reduction.units) < 1e-12
    assert incumbents._tolerance(np.array([1.0, 1.0])) == Settings().feasibility_tol


def passes(m, point):
    statement = read_model(m, Clock()).statement
    incumbents = Incumbents(statement, presolve(statement, rescale=True), Settings())
    return incumbents.check(np.array(point), True) is not None


@pytest.mark.parametrize("margin", [-1e-2, 1e-2])
@pytest.mark.parametrize("unit", [1e5, 1e8])
def test_large_terms_excuse_no_cycle_of_rows_that_contradict(unit, margin):
    """No two rows are parallel, and the three sum to 0 ≥ margin."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(10, 20))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    m.rows = pyo.Constraint(
        range(3), rule=lambda m, i: unit * m.x[i] - unit * m.x[(i + 1) % 3] >= margin * (i == 0)
    )
    assert passes(m, [15.0, 15.0, 15.0]) == (margin < 0)


@pytest.mark.parametrize("margin", [-1e-2, 1e-2])
def test_large_terms_excuse_no_curved_row_that_a_bound_contradicts(margin):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 4))
    m.cost = pyo.Objective(expr=m.x + m.y)
    m.row = pyo.Constraint(expr=1e6 * m.x**2 + 1e6 * m.y**2 >= 25e6 + margin)
    assert passes(m, [3.0, 4.0]) == (margin < 0)


def test_equations_that_agree_only_to_rounding_keep_their_large_points():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(1e12, 1e14))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    m.tenths = pyo.Constraint(expr=0.1 * m.x[0] + 0.2 * m.x[1] == 0.3 * m.x[2])
    m.wholes = pyo.Constraint(expr=m.x[0] + 2 * m.x[1] == 3 * m.x[2])
    assert passes(m, [7e13, 1e13, 3e13])


def test_large_terms_excuse_no_rows_that_would_meet_only_far_away():
    """With u ≤ v and both positive, u² - v² ≥ 0.001 fails. The point has u - v = 0.0036."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-0.036999, None)), pyo.Var(bounds=(-1.476e12, None))
    u, v = 1e5 * m.x + 3699.9, 2.5e-11 * m.y + 36.9
    m.cost = pyo.Objective(expr=u)
    m.squares, m.order = pyo.Constraint(expr=u**2 - v**2 >= 1e-3), pyo.Constraint(expr=u <= v)
    assert not passes(m, [-0.03699759090091586, -1470507635741.6692])
