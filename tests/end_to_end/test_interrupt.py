"""Ctrl-C at each stage. A real signal is raised from within the stage's own code."""

import signal
import threading

import pyomo.environ as pyo
import pytest
from model_text import printed
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pytest import approx
from sdp_cases import eigenvalues

import pyomo_mom as mom
from pyomo_mom.modeling.reading import reader
from pyomo_mom.modeling.transformation import building
from pyomo_mom.modeling.transformation.moment_block import MomentBlock
from pyomo_mom.recovery.local import ipopt
from pyomo_mom.recovery.local.nlp import Nlp
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.sdp.formats import files
from pyomo_mom.sdp.problem import SdpSettings, SdpStatus
from pyomo_mom.sdp.solvers import registry
from pyomo_mom.sdp.solvers.builtin.embedding import Embedding
from pyomo_mom.search.root import solve

RELAX = pyo.TransformationFactory("mom.relax")


@pytest.fixture
def press(monkeypatch):
    """`press(owner, name, call)` sends SIGINT as that call of the function begins."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)

    def arrange(owner, name, call=1):
        function, calls = getattr(owner, name), []

        def interrupted(*args, **keywords):
            calls.append(None)
            if len(calls) == call:
                signal.raise_signal(signal.SIGINT)
            return function(*args, **keywords)

        monkeypatch.setattr(owner, name, interrupted)

    yield arrange
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def model():
    """Each variable has a local minimum of -5 at 1, and the global one of -32 at -2."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-3, 3), initialize=1.1)
    m.rows = pyo.Constraint(range(2), rule=lambda m, k: m.x[0] * m.x[1] + m.x[k] <= 8)
    m.obj = pyo.Objective(expr=sum(3 * x**4 + 4 * x**3 - 12 * x**2 for x in m.x.values()))
    return m


@pytest.mark.parametrize("stage", [(reader, "read_parts"), (building, "presolve"), (Plan, "build")])
@pytest.mark.parametrize("call", [mom.solve, RELAX.apply_to, RELAX.create_using])
def test_before_there_is_anything_to_return(stage, call, press):
    m = model()
    before = printed(m)
    press(*stage)
    with pytest.raises(KeyboardInterrupt):
        call(m, order=2)
    assert printed(m) == before


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize("stage", [(Embedding, "advance", 3), (solve, "extract_points")])
def test_the_best_so_far_is_returned(stage, order, press):
    m = model()
    press(*stage)
    results = pyo.SolverFactory("mom").solve(m, order=order, sdp_solver="builtin", time_limit=20)
    assert results.solver.termination_condition in ("userInterrupt", "optimal" * (order is None))
    assert -1e6 < results.problem.lower_bound <= -64
    assert m.obj() == approx(results.problem.upper_bound) and m.obj() <= -10 + 1e-6


@pytest.mark.parametrize("polish", ["scipy", "ipopt"])
def test_in_the_local_solver(polish, press):
    if polish == "ipopt" and not ipopt.available():
        pytest.skip("cyipopt is not installed")
    press(Nlp, "gradient", 2)
    result = mom.solve(model(), polish=polish, time_limit=20)
    assert result.status == "feasible" and "interrupted" in result.message


def test_in_clarabel(press):
    press(threading.Event, "is_set", 3)
    sdp, _, optimum = eigenvalues()
    solution, bound = registry.solve("clarabel", sdp, SdpSettings())
    assert solution.status is SdpStatus.INTERRUPTED and solution.iterations <= 3
    assert -1e6 < bound.value <= optimum


def test_loading_is_finished_first(press):
    m = model()
    press(VarData, "set_value", 2)
    with pytest.raises(KeyboardInterrupt):
        mom.solve(m, order=2)
    assert [x.value for x in m.x.values()] == approx([-2, -2])


def test_the_transformation_is_all_or_nothing(press):
    m = model()
    before = printed(m)
    press(MomentBlock, "_linear")
    with pytest.raises(KeyboardInterrupt):
        RELAX.apply_to(m)
    press(pyo.ConcreteModel, "clone")
    with pytest.raises(KeyboardInterrupt):
        RELAX.create_using(m)
    assert printed(m) == before

    token = RELAX.apply_to(m)
    press(ConstraintData, "activate", 2)
    with pytest.raises(KeyboardInterrupt):
        RELAX.apply_to(m, reverse=token)
    assert printed(m) == before

    press(ConstraintData, "deactivate", 2)
    with pytest.raises(KeyboardInterrupt):
        RELAX.apply_to(m)
    assert mom.solve(m).objective == approx(-64)


def test_a_file_is_never_half_written(monkeypatch, tmp_path):
    def half(sdp, file, comments):
        file.write("VER")
        raise KeyboardInterrupt

    path = tmp_path / "a.cbf"
    path.write_text("old")
    monkeypatch.setitem(files.WRITERS, ".cbf", half)
    with pytest.raises(KeyboardInterrupt):
        mom.relax(model()).write(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"
