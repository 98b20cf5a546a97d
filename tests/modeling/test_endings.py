"""How an estimate, a memory stop and Ctrl-C are reported to Pyomo and its callers."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunction

from pyomo_mom.base.status import Status, Stop
from pyomo_mom.modeling import session


def model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-3, 3))
    m.cost = pyo.Objective(expr=m.x**2)
    return m


def end_with(monkeypatch, **fields):
    honest = session.solve_model
    monkeypatch.setattr(session, "solve_model", lambda *given: replace(honest(*given), **fields))


@pytest.mark.parametrize("safe", [True, False])
def test_an_estimate_is_called_one(safe, monkeypatch):
    end_with(monkeypatch, bound_is_safe=safe)
    classic, new = pyo.SolverFactory("mom").solve(model()), SolverFactory("mom").solve(model())
    assert classic.mom.status == "optimal"
    texts = [classic.solver.termination_message, classic.solver.message, str(classic.mom)]
    texts += [new.extra_info.termination_message, new.solver_log, new.mom._repr_html_()]
    assert ["bound is an estimate" in text for text in texts] == [not safe] * 6


def by_gdpopt():
    """The optimum is 1."""
    m = model()
    m.side = Disjunction(expr=[[m.x**3 <= -8], [m.x**3 >= 1]])
    pyo.SolverFactory("gdpopt.enumerate").solve(m, nlp_solver="mom", minlp_solver="mom")
    return m


def test_gdpopt_goes_on_after_a_memory_stop(monkeypatch):
    end_with(monkeypatch, status=Status.FEASIBLE, _stop=Stop.MEMORY)
    assert by_gdpopt().cost() == pytest.approx(1, abs=1e-4)
    alone = pyo.SolverFactory("mom").solve(model())
    assert alone.solver.termination_condition == "resourceInterrupt"


def test_ctrl_c_ends_gdpopt(monkeypatch):
    end_with(monkeypatch, status=Status.FEASIBLE, _stop=Stop.INTERRUPTED)
    with pytest.raises(KeyboardInterrupt):
        by_gdpopt()
