"""MOSEK's real task, without its optimizer. The tests marked `licensed` run that too."""

import signal
import sys

import pyomo.environ as pyo
import pytest
from pytest import approx
from sdp_cases import eigenvalues, solve_task

import pyomo_mom as mom
from pyomo_mom.sdp.problem import SdpSettings, SdpStatus
from pyomo_mom.sdp.solvers import mosek as interface
from pyomo_mom.sdp.solvers import registry

mosek = pytest.importorskip("mosek")
licensed = pytest.mark.skipif(bool(interface.obstacle()), reason="MOSEK has no valid licence")
CAMEL = -1.031628453


def camel():
    m = pyo.ConcreteModel()
    m.x, m.y = x, y = pyo.Var(bounds=(-3, 3)), pyo.Var(bounds=(-2, 2))
    m.obj = pyo.Objective(expr=4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4)
    return m


def raising(code):
    def fail(*_):
        raise mosek.Error(code, "from a test")

    return fail


@pytest.fixture
def unchecked():
    """Forget the licence check, before the test and after it."""
    check = interface.obstacle
    check.cache_clear()
    yield
    check.cache_clear()


def camel_sdp():
    built = mom.relax(camel(), order=3)._built
    return built.moment_sdp.sdp.times(built.plan.scaled.scale), None, CAMEL


@pytest.mark.parametrize("case", [eigenvalues, camel_sdp])
def test_mosek_itself_finds_the_solution_of_its_task_feasible_and_optimal(case):
    sdp, _, optimum = case()
    with interface.loaded_task(sdp) as task:
        assert task.getnumcon() == sdp.n_variables and task.getnumacc() == 0
        solve_task(task)
        task.updatesolutioninfo(mosek.soltype.itr)
        figures = task.getsolutioninfo(mosek.soltype.itr)
    primal, dual = figures[0], figures[6]
    assert (primal, dual) == approx((optimum, optimum), abs=1e-4)
    assert max(figures[1:6] + figures[7:]) < 1e-5


def test_settings_reach_the_task(monkeypatch):
    seen, lines = {}, []

    def optimize(task):
        seen["threads"] = task.getintparam(mosek.iparam.num_threads)
        seen["seconds"] = task.getdouparam(mosek.dparam.optimizer_max_time)
        seen["gap"] = task.getdouparam(mosek.dparam.intpnt_co_tol_rel_gap)
        seen["pfeas"] = task.getdouparam(mosek.dparam.intpnt_co_tol_pfeas)
        seen["steps"] = task.getintparam(mosek.iparam.intpnt_max_iterations)
        seen["presolve"] = task.getintparam(mosek.iparam.presolve_use)
        seen["keeps seat"] = task.getintparam(mosek.iparam.cache_license)
        task.analyzeproblem(mosek.streamtype.log)
        return mosek.rescode.ok

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    options = {
        "MSK_DPAR_INTPNT_CO_TOL_PFEAS": 1e-5,
        "iparam.intpnt_max_iterations": 7,
        "MSK_IPAR_PRESOLVE_USE": "MSK_PRESOLVE_MODE_OFF",
    }
    settings = SdpSettings(1e-7, 12.0, 3, log=lines.append, options=options)
    solution = interface.solve(eigenvalues()[0], settings)
    assert list(seen.values()) == [3, approx(11.0, abs=1.0), 1e-7, 1e-5, 7, 0, 0]
    assert len(lines) > 3 and not any("\n" in line for line in lines)
    assert solution.status is SdpStatus.FAILED  # There is no solution, whatever the code says.


@pytest.mark.parametrize(
    ("state", "stop", "status"),
    [
        ("optimal", "trm_stall", SdpStatus.OPTIMAL),
        ("optimal", "trm_max_iterations", SdpStatus.INACCURATE),
        ("unknown", "trm_stall", SdpStatus.FAILED),
        ("unknown", "trm_max_iterations", SdpStatus.FAILED),
        ("prim_illposed_cer", "ok", SdpStatus.FAILED),
        ("unknown", "trm_max_time", SdpStatus.OUT_OF_TIME),
        ("unknown", "trm_user_callback", SdpStatus.INTERRUPTED),
    ],
)
def test_an_early_stop_keeps_its_bound(state, stop, status, monkeypatch):
    monkeypatch.setattr(
        mosek.Task, "optimize", lambda t: solve_task(t) and getattr(mosek.rescode, stop)
    )
    monkeypatch.setattr(mosek.Task, "getsolsta", lambda *_: getattr(mosek.solsta, state))
    monkeypatch.setitem(registry.OBSTACLES, "mosek", lambda: None)
    sdp, _, optimum = eigenvalues()
    solution, bound = registry.solve("mosek", sdp, SdpSettings())
    assert solution.status is status and bound.value == approx(optimum, abs=1e-5)


def test_ctrl_c_asks_mosek_to_stop(monkeypatch):
    callbacks, answers = [], []

    def optimize(task):
        answers.append(callbacks[0](mosek.callbackcode.intpnt))
        signal.raise_signal(signal.SIGINT)
        answers.append(callbacks[0](mosek.callbackcode.intpnt))
        return mosek.rescode.ok

    monkeypatch.setattr(mosek.Task, "set_Progress", lambda _, f: callbacks.append(f))
    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    assert interface.solve(eigenvalues()[0], SdpSettings()).status is SdpStatus.INTERRUPTED
    assert answers == [0, 1]


def test_auto_takes_mosek_with_a_licence_and_checks_once(unchecked, monkeypatch):
    checks = []
    monkeypatch.setattr(mosek.Env, "checkoutlicense", lambda _, feature: checks.append(feature))
    assert [registry.choose("auto") for _ in range(3)] == ["mosek"] * 3
    assert checks == [mosek.feature.pts, mosek.feature.pton]


def test_without_a_licence(unchecked, monkeypatch):
    monkeypatch.setattr(mosek.Env, "checkoutlicense", raising(mosek.rescode.err_license_expired))
    assert registry.choose("auto") == "builtin"
    with pytest.raises(mom.SolverUnavailableError, match=r"expired.*MOSEKLM_LICENSE_FILE"):
        mom.solve(camel(), sdp_solver="mosek")


def test_without_the_package(unchecked, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "mosek", None)
    assert registry.choose("auto") == "builtin"
    with pytest.raises(mom.SolverUnavailableError, match=r"pyomo-mom\[mosek\]"):
        mom.solve(camel(), sdp_solver="mosek")
    with pytest.raises(mom.SolverUnavailableError, match=r"pyomo-mom\[mosek\]"):
        mom.relax(camel()).write(tmp_path / "a.ptf")
    assert not list(tmp_path.iterdir())


def test_every_licence_error_is_known(monkeypatch):
    sdp = eigenvalues()[0]
    codes = [code for code in vars(mosek.rescode) if "license" in code and code.startswith("err")]
    assert len(codes) > 10
    for code in [*codes, "err_flexlm", "err_platform_not_licensed"]:
        monkeypatch.setattr(mosek.Task, "optimize", raising(getattr(mosek.rescode, code)))
        with pytest.raises(mom.SolverUnavailableError, match=code):
            interface.solve(sdp, SdpSettings())


@licensed
def test_licensed_solve():
    result = mom.solve(camel(), order=3, sdp_solver="mosek")
    assert (result.status, result.sdp_solver) == ("optimal", "mosek")
    assert result.bound == approx(CAMEL, abs=1e-4) and len(result.solutions) == 2


@licensed
def test_licensed_iteration_limit():
    options = {"MSK_IPAR_INTPNT_MAX_ITERATIONS": 2}
    result = mom.solve(camel(), order=3, sdp_solver="mosek", solver_options=options)
    assert result.status != "optimal" and result.bound <= CAMEL
