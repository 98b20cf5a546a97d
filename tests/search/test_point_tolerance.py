"""The tolerance for points narrows only where a variable is far out."""

import numpy as np
import pyomo.environ as pyo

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
