"""Which solver gets an SDP, and what follows when MOSEK fails. Its optimizer is a stand-in."""

import math
import os
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pytest import approx
from sdp_cases import eigenvalues, sdp_of, stand_in_for_mosek
from trees import concave_box, tree_of

import pyomo_mom as mom
from pyomo_mom.sdp.problem import SdpSettings, SdpStatus
from pyomo_mom.sdp.solvers import mosek as interface
from pyomo_mom.sdp.solvers import registry
from pyomo_mom.sdp.solvers.builtin import solver as builtin

mosek = pytest.importorskip("mosek")
SDP, _, OPTIMUM = eigenvalues()
SETTINGS = SdpSettings(tolerance=1e-6)


class Optimizer:
    """Counts the calls, and raises the error named `error` after the first `good` ones."""

    def __init__(self, honest):
        self.honest, self.calls, self.error, self.good = honest, 0, None, 0

    def run(self, task):
        self.calls += 1
        if self.error and self.calls > self.good:
            raise mosek.Error(getattr(mosek.rescode, self.error), "from a test")
        return self.honest(task)


@pytest.fixture
def licensed(monkeypatch):
    stand_in_for_mosek(monkeypatch)
    optimizer = Optimizer(mosek.Task.optimize)
    monkeypatch.setattr(mosek.Task, "optimize", lambda task: optimizer.run(task))
    return optimizer


@pytest.fixture
def optimizer(licensed, monkeypatch):
    """With every SDP taken to be large."""
    monkeypatch.setattr(registry, "MOSEK_LEAST_WORK", 0)
    return licensed


def spoil(monkeypatch, module, change):
    honest = module.solve
    monkeypatch.setattr(module, "solve", lambda *arguments: change(honest(*arguments)))


def solver_of(name="auto", settings=SETTINGS):
    solution, bound = registry.solve(name, SDP, settings)
    assert bound.safe and bound.value == approx(OPTIMUM, abs=1e-3)
    return solution.solver


def rosenbrock(bounds=None):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds)
    m.cost = pyo.Objective(expr=(1 - m.x) ** 2 + 100 * (m.y - m.x**2) ** 2)
    return m


def test_a_small_sdp_does_not_even_ask_for_the_licence(licensed, monkeypatch):
    monkeypatch.setitem(registry.OBSTACLES, "mosek", lambda: pytest.fail("it was asked for"))
    registry.prepare("auto", {})
    assert solver_of() == registry.solve_with("auto", SDP, SETTINGS).solver == "builtin"


def test_a_block_with_a_thousand_moments_is_large(licensed):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(10), bounds=(-1, 2))
    m.cost = pyo.Objective(expr=sum(m.x.values()) ** 4 - sum(x**3 for x in m.x.values()))
    sdp = mom.relax(m, order=2, sparsity="dense")._built.moment_sdp.sdp
    licensed.error = "err_license_max"
    registry.solve("auto", sdp, SdpSettings(time_limit=0.0))
    assert licensed.calls == 1


def test_mosek_gets_a_large_sdp_unless_it_has_a_cutoff(optimizer):
    assert solver_of() == registry.solve_with("auto", SDP, SETTINGS).solver == "mosek"
    assert solver_of(settings=replace(SETTINGS, cutoff=OPTIMUM - 1e-5)) == "builtin"
    assert optimizer.calls == 2


@pytest.mark.parametrize("name", ["auto", "mosek"])
def test_a_lost_licence_is_survived_reported_and_remembered(name, optimizer, caplog):
    optimizer.error = "err_license_server"
    settings = replace(SETTINGS, options={"MSK_IPAR_INTPNT_MAX_ITERATIONS": 90})
    assert registry.solve_with(name, SDP, settings).solver == "builtin"
    registry.prepare("auto", {})
    assert solver_of(name, settings) == registry.choose("auto") == "builtin"
    assert optimizer.calls == caplog.text.count("err_license_server") == 1
    optimizer.error = None
    registry.prepare("mosek", {})
    assert solver_of(name, settings) == "mosek"


@pytest.mark.parametrize("name", ["auto", "mosek"])
@pytest.mark.parametrize("error", ["err_license_expired", "err_space", "err_unknown"])
def test_a_solve_outlives_any_error(name, error, optimizer):
    optimizer.error = error
    result = mom.solve(rosenbrock((-2, 2)), order=2, abs_gap=1e-3, sdp_solver=name)
    assert (result.status, result.sdp_solver) == ("optimal", "builtin") and optimizer.calls
    assert result.objective == approx(0, abs=1e-6)


def test_a_tree_is_finished_after_the_licence_is_lost_half_way(licensed):
    model, minimum = concave_box(12, seed=2)
    licensed.error, licensed.good = "err_license_server", 2
    tree = tree_of(model, sdp_solver="mosek")
    tree.processor.process(tree.queue, math.inf, tree.statistics)
    assert licensed.calls == 3 and tree.queue.bound >= tree.state.bounds.cutoff
    assert tree.state.incumbents.value == approx(minimum)


def test_repeated_errors_set_mosek_aside_until_the_next_solve(optimizer):
    optimizer.error = "err_unknown"
    assert [solver_of() for _ in range(5)] == ["builtin"] * 5
    assert optimizer.calls == registry.MOSEK_CHANCES
    optimizer.error = None
    registry.prepare("auto", {})
    assert solver_of() == "mosek"


POOR = {
    "fails": lambda s: replace(s, status=SdpStatus.FAILED, duals=s.duals * math.nan),
    "is rough": lambda s: replace(s, status=SdpStatus.INACCURATE, duals=0.99 * s.duals),
    "calls rough duals optimal": lambda s: replace(s, duals=0.99 * s.duals),
    "claims infeasible": lambda s: replace(s, status=SdpStatus.INFEASIBLE),
    "claims unbounded": lambda s: replace(s, status=SdpStatus.UNBOUNDED, duals=0 * s.duals),
}


@pytest.mark.parametrize("fault", POOR)
def test_a_poor_result_is_replaced(fault, optimizer, monkeypatch):
    spoil(monkeypatch, interface, POOR[fault])
    assert registry.solve_with("auto", SDP, SETTINGS).solver == "builtin"
    assert [solver_of() for _ in range(3)] == ["builtin"] * 3
    assert optimizer.calls == registry.MOSEK_CHANCES


@pytest.mark.parametrize("status", [SdpStatus.OUT_OF_TIME, SdpStatus.INTERRUPTED, None])
def test_a_rough_bound_is_kept_if_the_fallback_is_cut_short(status, optimizer, monkeypatch):
    def cut_short(solution):
        if status is None:
            raise MemoryError
        return replace(solution, status=status, duals=0 * solution.duals)

    spoil(monkeypatch, interface, lambda s: replace(s, status=SdpStatus.INACCURATE))
    spoil(monkeypatch, builtin, cut_short)
    solution, bound = registry.solve("auto", SDP, SETTINGS)
    assert solution.solver == "mosek" and bound.value == approx(OPTIMUM, abs=1e-4)
    assert (solution.status is SdpStatus.INTERRUPTED) == (status is SdpStatus.INTERRUPTED)


def test_a_stall_at_the_optimum_loses_nothing(licensed):
    honest = licensed.honest
    plain = mom.solve(rosenbrock(), order=2, abs_gap=1e-3, sdp_solver="mosek")
    licensed.honest = lambda task: (honest(task), mosek.rescode.trm_stall)[1]
    stalled = mom.solve(rosenbrock(), order=2, abs_gap=1e-3, sdp_solver="mosek")
    assert stalled.status == "optimal" and stalled.bound == plain.bound == approx(0, abs=1e-3)


@pytest.mark.parametrize("name", ["auto", "mosek"])
def test_data_that_mosek_cannot_load(name, optimizer):
    """Minimize y where 1 ≤ y ≤ 1e20."""
    sdp = sdp_of([1], [[-1, 1], [1e20, -1]])
    with pytest.raises(mom.MomError, match="Rescale"), interface.loaded_task(sdp):
        pass
    assert registry.solve(name, sdp, SETTINGS)[1].value <= 1 and optimizer.calls == 0


def test_under_auto_each_option_goes_to_its_own_solver(optimizer):
    theirs = replace(SETTINGS, options={"iparam.intpnt_max_iterations": 90})
    assert solver_of(settings=theirs) == "mosek"
    assert solver_of(settings=replace(theirs, cutoff=OPTIMUM - 1e-5)) == "builtin"
    ours = replace(SETTINGS, options={"max_iterations": 90})
    assert solver_of(settings=ours) == "builtin"
    for solver in ("builtin", "clarabel"):
        first = registry.solve_with(solver, SDP, SETTINGS)
        for settings in (theirs, ours):
            assert registry.solve_like(first, "auto", SDP, settings).solver == solver


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_checks_the_licence_for_itself():
    interface.obstacle()
    if (child := os.fork()) == 0:
        os._exit(interface.obstacle.cache_info().currsize)
    assert os.waitpid(child, 0)[1] == 0 and interface.obstacle.cache_info().currsize == 1
