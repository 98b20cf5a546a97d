"""Bounds from a semidefinite relaxation, on a problem whose level set is known."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.modeling.reading.reader import read
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.relaxation import plans
from pyomo_mom.search.root.bound_tightening import tighten_by_relaxation
from pyomo_mom.search.state import State


def test_the_ranges_shrink_to_the_level_set_of_the_incumbent():
    """x² + xy + y² ≤ 3 is an ellipse that reaches ±2 in each variable."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-9, 7)), pyo.Var(bounds=(-6, 8))
    m.cost = pyo.Objective(expr=m.x**2 + m.x * m.y + m.y**2)
    statement = read(m).statement
    state = State(statement, presolve(statement), Settings(), Clock())
    state.incumbents.offer(np.ones(2), False)
    state.bounds.lower_ceiling()
    scaled = state.store.scaled()
    with np.errstate(all="ignore"):
        tighten_by_relaxation(state, plans.plan(scaled, plans.dense_clique(scaled), 1), math.inf)
    reach = np.append(-state.domains.lower, state.domains.upper)
    assert (reach >= 2).all() and reach == pytest.approx(2, abs=0.02)
