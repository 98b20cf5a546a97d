"""Local refinement: called by itself, replaced by another solver, and from the model's values."""

import logging
import math

import pyomo.environ as pyo
import pytest
from model_text import printed
from pyomo.contrib.solver.common.factory import SolverFactory
from pytest import approx

import pyomo_mom as mom
from pyomo_mom.recovery.local import ipopt


def wells(start=None):
    """The slope is 12(x + 2)x(x - 1): a local minimum of -5 at 1, and the global -32 at -2."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-3, 3), initialize=start)
    m.obj = pyo.Objective(expr=3 * m.x**4 + 4 * m.x**3 - 12 * m.x**2)
    return m


class Newton:
    """A user's own solver for `wells`, which knows the model by its names."""

    def __init__(self):
        self.models = []

    def solve(self, model):
        self.models.append(model)
        model.scribble = len(self.models)
        x = model.x.value
        for _ in range(30):
            x -= (x**3 + x**2 - 2 * x) / (3 * x**2 + 2 * x - 2)
        model.x.value = x


@pytest.mark.parametrize("polish", ["scipy", "ipopt", Newton()])
def test_polish_stays_in_the_basin_of_the_current_values(polish):
    if polish == "ipopt" and not ipopt.available():
        pytest.skip("cyipopt is not installed")
    m = wells(1.1)
    result = mom.polish(m, polish=polish)
    assert (result.status, result.bound) == ("feasible", -math.inf)
    assert (result.objective, m.x.value) == approx((-5, 1), abs=1e-5)


def test_polish_reaches_feasibility_and_gives_duals():
    m = wells()
    m.row = pyo.Constraint(expr=m.x**3 >= 8)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert mom.polish(m, load_solutions=False).objective == approx(32)
    assert m.x.value is None
    mom.polish(m)
    assert (m.x.value, m.dual[m.row]) == approx((2, 96 / 12))


def test_a_failed_polish_changes_nothing():
    m = wells(1.1)
    m.y = pyo.Var(initialize=0.3)
    m.row = pyo.Constraint(expr=(m.x - m.y) ** 2 <= -1)
    before = printed(m)
    result = mom.polish(m)
    assert result.status in ("unknown", "infeasible") and not result.solutions
    assert printed(m) == before


def test_the_current_values_are_tried_as_a_start():
    """With no time for anything else, the start is the answer."""
    assert mom.solve(wells(-2), time_limit=0).objective == -32
    solver = Newton()
    starts = []
    solver.solve = lambda model: starts.append(model.x.value)
    mom.solve(wells(1.25), polish=solver, order=2)
    assert starts[0] == 1.25


@pytest.mark.parametrize("order", [None, 2])
def test_a_solver_object_works_on_a_clone(order):
    m, solver = wells(1.1), Newton()
    before = printed(m)
    result = mom.solve(m, polish=solver, order=order, load_solutions=False, time_limit=20)
    assert result.status == "optimal" and result.solutions[0][m.x] == approx(-2, abs=1e-12)
    assert solver.models and all(model is not m for model in solver.models)
    assert printed(m) == before and not hasattr(m, "scribble")


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
@pytest.mark.parametrize("name", ["mom", "scip_direct", "ipopt"])
def test_pyomo_solvers_with_the_integers_held(factory, name):
    solver = factory(name)
    if not (solver.available(False) if factory is pyo.SolverFactory else solver.available()):
        with pytest.raises(mom.SolverUnavailableError, match="`polish`"):
            mom.solve(wells(), polish=solver)
        return
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 9), initialize=0)
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 5), initialize=3)
    m.row = pyo.Constraint(expr=m.x >= m.n)
    m.obj = pyo.Objective(expr=m.x + m.n)
    mom.polish(m, polish=solver, time_limit=20)
    assert (m.x.value, m.n.value, m.n.fixed) == (approx(3), 3, False)


def test_a_solver_object_on_a_block_and_on_a_transformed_model():
    outer = pyo.ConcreteModel()
    outer.z = pyo.Var(bounds=(1, 2), initialize=2)
    outer.inner = pyo.Block()
    outer.inner.obj = pyo.Objective(expr=outer.z**2)
    result = mom.polish(outer.inner, polish=SolverFactory("mom"), load_solutions=False)
    assert (result.objective, outer.z.value) == (approx(1), 2)

    m = pyo.TransformationFactory("mom.relax").create_using(wells(2.5))
    m.cut = pyo.Constraint(expr=m.mom.moment(m.x) >= 1.5)
    for polish in (SolverFactory("mom"), True):
        m.x.value = 2.5
        mom.polish(m, polish=polish)
        assert m.x.value == approx(1.5) and m.cut.active


def test_a_wrong_or_broken_solver_cannot_make_a_wrong_answer(caplog):
    m, liar = wells(), Newton()
    m.y = pyo.Var(bounds=(-3, 3))
    m.row = pyo.Constraint(expr=m.x * m.y >= 1)
    m.other = pyo.Constraint(expr=m.x + m.y >= 0)
    liar.solve = lambda model: model.x.set_value(-2)
    assert (mom.solve(m, polish=liar, order=2).objective or 0) >= -5 - 1e-4

    liar.solve = lambda model: 1 / 0
    with caplog.at_level(logging.WARNING, "pyomo_mom"):
        result = mom.solve(wells(1.1), polish=liar, order=2)
    assert result.bound == approx(-32, abs=1e-3)
    assert caplog.text.count("ZeroDivisionError") == 1


def test_what_is_no_solver():
    with pytest.raises(mom.OptionError, match="Pyomo solver object"):
        mom.solve(wells(), polish="conopt")
    with pytest.raises(mom.SolverUnavailableError, match="no_such_solver"):
        mom.solve(wells(), polish=pyo.SolverFactory("no_such_solver"))
