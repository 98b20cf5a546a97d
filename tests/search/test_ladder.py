"""The choice among the relaxations of a tree's nodes."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from models import model_of, solve
from trees import concave_box, state_of

from pyomo_mom.relaxation import cost, plans
from pyomo_mom.relaxation.solve import solve_relaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.tree.ladder import Ladder, log_gap_ratio
from pyomo_mom.search.tree.nodes import Node


def test_the_ratio_of_two_gaps():
    assert log_gap_ratio(9.0, 9.5, 10.0) == pytest.approx(math.log(2))
    assert log_gap_ratio(9.5, 9.0, 10.0) == pytest.approx(-math.log(2))
    assert log_gap_ratio(11.0, math.inf, 10.0) == log_gap_ratio(-math.inf, -math.inf, 10.0) == 0
    assert log_gap_ratio(-math.inf, 0.0, math.inf) == log_gap_ratio(9.0, 12.0, 10.0) > 0


def ladder_on(model, make):
    state = state_of(model, polish=False)
    scaled = state.store.scaled()
    plan = plans.plan(scaled, make(scaled), 1, plans.cut_steps(False))
    root = solve_relaxation(plan, plan.build(), state.settings, state.clock)
    return Ladder(state, "first", root), [
        Node(root.bound, state.domains.lower, state.domains.upper)
    ]


def test_a_relaxation_that_is_far_stronger_takes_over():
    """Order 1 on all variables is nearly exact, and a clique per term is far from it."""
    model, minimum = concave_box(12)
    (ladder, nodes), (other, _) = (
        ladder_on(model, make) for make in (plans.term_cliques, plans.dense_clique)
    )
    ladder.add_root("dense", other.current.root)
    assert ladder.challenger(0.0, 0.05)[0].name == "dense"
    with np.errstate(all="ignore"):
        [node], _ = ladder.duel(ladder.rungs[1], nodes, 0.05)
    assert ladder.current.name == "dense"
    assert nodes[0].bound < node.bound <= minimum


def test_a_relaxation_that_only_costs_more_is_given_up():
    """For a concave sum of squares with one row, a large clique adds nothing to the secants."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(16), bounds=(0, 1))
    model.cost = pyo.Objective(expr=-sum((1 + i / 50) * x[i] ** 2 for i in x))
    model.row = pyo.Constraint(expr=sum((1 + i / 24) * x[i] for i in x) <= 7.31)
    ladder, nodes = ladder_on(model, plans.dense_clique)
    ladder.add_weaker("dense", ladder.current.root)
    assert ladder.challenger(0.0, 0.15) is None
    with np.errstate(all="ignore"):
        ladder.duel(ladder.challenger(10.0, 0.15)[0], nodes * 5, 0.15)
    assert ladder.current.name == "order 1, the least cliques"
    assert ladder.advantage(ladder.rungs[0], 0.15) < 0


def test_a_tree_on_the_ranges_of_terms_stands_in_where_no_relaxation_fits(monkeypatch):
    estimate = cost.estimate

    def costly(scaled, cliques, *rest):
        found = estimate(scaled, cliques, *rest)
        return cost.Cost(1e4, 1.0, 1.0, 1e9) if len(cliques) else found

    monkeypatch.setattr(plans, "estimate", costly)
    monkeypatch.setattr(plans, "of_first_order", costly)
    monkeypatch.setattr(tuning, "LINEAR_TERMS", 0)
    model = model_of(lambda x, y: x**4 - 2 * x**2 + (y - x) ** 2, bounds=(-2, 3))
    result = solve(model, rel_gap=0.05)
    assert result.status == "optimal"
    assert -1.05 <= result.bound <= -1
    assert "splitting at ranges of the terms" in [record.method for record in result.history]
