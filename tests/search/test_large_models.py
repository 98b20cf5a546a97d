"""A large sparse model goes straight to its cheapest relaxation, and its stronger ones follow."""

import numpy as np
import pyomo.environ as pyo
import pytest
from trees import state_of

import pyomo_mom as mom
from pyomo_mom.search import tuning
from pyomo_mom.search.root.schedule import Schedule


@pytest.fixture(autouse=True)
def small_counts_as_large(monkeypatch):
    for name in ("BARE_CLIQUES", "RELAXATION_FIRST"):
        monkeypatch.setattr(tuning, name, 20)
    for name in ("FIRST_WORK", "CHEAP_WORK"):
        monkeypatch.setattr(tuning, name, 0.0)


def chain(n, bounds=(-2, 2)):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(n), bounds=bounds)
    terms = (x[i] ** 4 - 2 * x[i] ** 2 + 0.3 * x[i] + x[i] * x[i - 1] for i in range(1, n))
    m.cost = pyo.Objective(expr=sum(terms))
    return m


@pytest.mark.parametrize("rough_from", [0.0, np.inf])
def test_the_chain_closes_without_cuts_or_plain_ipopt(rough_from, steps, monkeypatch):
    """Dynamic programming on a grid gives the minimum."""
    monkeypatch.setattr(tuning, "ROUGH_WORK", rough_from)
    x, least = np.linspace(-2, 2, 1001), 0.0
    for _ in range(59):
        least = (least + np.outer(x, x)).min(axis=1) + x**4 - 2 * x**2 + 0.3 * x
    result = mom.solve(chain(60), max_solutions=1)
    assert result.status == "optimal" and result.bound <= least.min()
    assert result.objective == pytest.approx(least.min(), rel=1e-4)
    assert [record.method.endswith("without cuts") for record in result.history] == [True]
    assert "plain Ipopt" not in steps.text


def test_the_relaxation_with_cuts_remains_a_candidate():
    state = state_of(chain(60))
    schedule = Schedule(state, state.store.scaled())
    first = schedule.next()
    schedule.mark_solved(first, True)
    second = schedule.next()
    assert first.plan.bare and not first.plan.cuts
    assert second.plan.cuts and second.plan.orders.max() >= first.plan.orders.max()


def test_a_row_over_all_variables_leaves_the_sdp_its_accuracy():
    """The ranges that the ball gives are far wider than the minimizer."""
    m = chain(300, (None, None))
    m.ball = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) <= 300)
    result = mom.solve(m, max_solutions=1, sdp_solver="builtin")
    assert result.status == "optimal" and result.bound_is_safe
    assert [record.sdp_status for record in result.history] == ["optimal"]
