"""Both solver factories, and the `pyomo` command."""

import io
import json
import logging
import math
import os
import pickle
import subprocess
import sys
from configparser import ConfigParser
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError
from pyomo.opt import TerminationCondition as Condition
from pyomo.scripting.pyomo_main import main as pyomo_command
from pytest import approx

import pyomo_mom as mom

ROOT = Path(__file__).parents[2]


def wells(sense=pyo.minimize):
    """The optimum is 1, or -1 when maximizing, at x = ±1."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2))
    m.obj = pyo.Objective(expr=sense * ((m.x**2 - 1) ** 2 + 1), sense=sense)
    return m


def triangle():
    """The largest cut of a triangle is 2, and the relaxation of order 1 gives 9/4."""
    m = pyo.ConcreteModel()
    m.b = pyo.Var(range(3), domain=pyo.Binary)
    m.obj = pyo.Objective(expr=sum((m.b[i] - m.b[(i + 1) % 3]) ** 2 for i in m.b), sense="maximize")
    return m


def infeasible():
    m = wells()
    m.row = pyo.Constraint(expr=m.x**2 >= 5)
    return m


def disc(sense=pyo.minimize):
    """The least x + y is -√(2r), at r = 2. Its slope in r is -1/2."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var(bounds=(1, 3))
    m.obj = pyo.Objective(expr=sense * (m.x + m.y + m.z**3), sense=sense)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 2)
    m.loose = pyo.Constraint(expr=m.x * m.y <= 1.5)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_classic_results(sense):
    m = wells(sense)
    results = pyo.SolverFactory("mom").solve(m)
    pyo.assert_optimal_termination(results)
    problem = results.problem
    assert problem.lower_bound <= sense <= problem.upper_bound
    assert problem.upper_bound - problem.lower_bound <= 1e-4
    assert (problem.sense, problem.number_of_variables) == (sense, 1)
    assert abs(m.x.value) == approx(1) and not m.x.stale
    assert pickle.loads(pickle.dumps(results)).mom.status == "optimal"


def test_an_open_gap_is_not_optimal():
    results = pyo.SolverFactory("mom").solve(triangle(), order=1)
    assert results.solver.termination_condition == Condition.feasible
    assert not pyo.check_optimal_termination(results)
    assert (results.problem.lower_bound, results.problem.upper_bound) == approx((2, 2.25))

    m, solver = triangle(), SolverFactory("mom", order=1)
    with pytest.raises(NoOptimalSolutionError, match="gap open"):
        solver.solve(m)
    assert m.b[0].value is None
    results = solver.solve(m, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition is TerminationCondition.iterationLimit
    assert results.solution_status is SolutionStatus.feasible
    assert (results.incumbent_objective, results.objective_bound) == approx((2, 2.25))
    assert m.obj() == 2


def test_infeasible_and_unbounded():
    m = infeasible()
    results = pyo.SolverFactory("mom").solve(m)
    assert results.solver.termination_condition == Condition.infeasible
    assert results.problem.lower_bound == math.inf and m.x.value is None
    with pytest.raises(NoOptimalSolutionError):
        pyo.SolverFactory("mom").solve(m, raise_exception_on_nonoptimal_result=True)
    with pytest.raises(NoFeasibleSolutionError):
        SolverFactory("mom").solve(m, raise_exception_on_nonoptimal_result=False)

    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.obj = pyo.Objective(expr=m.x**3)
    results = pyo.SolverFactory("mom").solve(m, time_limit=20)
    assert results.solver.termination_condition == Condition.unbounded


def test_time_limit():
    results = pyo.SolverFactory("mom").solve(wells(), timelimit=0)
    assert results.solver.termination_condition == Condition.maxTimeLimit


@pytest.mark.parametrize(
    "solve",
    [
        lambda m: pyo.SolverFactory("mom", order=3).solve(m),
        lambda m: pyo.SolverFactory("mom", options={"order": 3}).solve(m),
        lambda m: pyo.SolverFactory("mom", order=2).solve(m, options={"order": 3}),
        lambda m: pyo.SolverFactory("mom").solve(m, options={"order": 2}, order=3),
        lambda m: pyo.SolverFactory("mom").solve(m, options_string="order=3 polish=scipy"),
        lambda m: SolverFactory("mom", order=3).solve(m),
        lambda m: SolverFactory("mom", order=2).solve(m, options={"order": 3}),
    ],
)
def test_every_way_to_give_an_option(solve):
    assert solve(wells()).mom.order == 3


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_options_do_not_leak(factory, capsys):
    solver = factory("mom", order=2)
    once = {"sdp_solver": "clarabel", "solver_options": {"max_iter": 99}, "load_solutions": False}
    assert solver.solve(wells(), tee=True, options={"order": 3}, **once).mom.order == 3
    assert "optimal" in capsys.readouterr().out
    m = wells()
    result = solver.solve(m).mom
    assert result.order == 2 and result.sdp_solver != "clarabel" and m.x.value is not None
    assert capsys.readouterr().out == ""
    assert factory("mom").config.order is None


def test_options_set_on_the_solver_last():
    solver = pyo.SolverFactory("mom")
    solver.options["order"] = 3
    assert [solver.solve(wells()).mom.order for _ in range(2)] == [3, 3]
    solver.options.order = 4
    assert solver.solve(wells()).mom.order == 4


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_an_unknown_option_names_the_nearest(factory):
    with pytest.raises(mom.OptionError, match="nearest is 'order'"):
        factory("mom").solve(wells(), options={"ordr": 2})
    with pytest.raises(mom.OptionError, match="nearest is 'order'"):
        factory("mom", ordr=2).solve(wells())


def test_text_that_is_no_options():
    with pytest.raises(mom.OptionError, match="cannot be read"):
        pyo.SolverFactory("mom").set_options("order 2")


def test_logs(tmp_path, capsys):
    pyo.SolverFactory("mom").solve(wells(), order=2, logfile=tmp_path / "log")
    stream = io.StringIO()
    results = SolverFactory("mom").solve(wells(), order=2, tee=stream)
    assert "relaxation of order 2" in (tmp_path / "log").read_text()
    assert "relaxation of order 2" in stream.getvalue() == results.solver_log
    assert capsys.readouterr().out == ""


def test_several_solutions():
    m = wells()
    loader = SolverFactory("mom").solve(m, order=2, load_solutions=False).solution_loader
    assert m.x.value is None
    found = [loader.solution(k).get_vars()[m.x] for k in loader.get_solution_ids()]
    assert sorted(found) == approx([-1, 1])
    loader.solution(1).load_vars()
    assert m.x.value == found[1]
    with pytest.raises(ValueError, match="no solution 2"):
        loader.solution(2).load_vars()

    pyo.SolverFactory("mom").solve(m, order=2)
    first = m.x.value
    m.solutions.select(1)
    assert m.x.value == approx(-first)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    "solve", [mom.solve, pyo.SolverFactory("mom").solve, SolverFactory("mom").solve]
)
def test_duals_are_the_slopes_of_the_optimum(solve, sense):
    m = disc(sense)
    solve(m, time_limit=20)
    assert (m.dual[m.disc], m.dual[m.loose]) == approx((-0.5 * sense, 0))
    assert (m.rc[m.x], m.rc[m.z]) == approx((0, 3 * sense), abs=1e-6)


def test_duals_through_roots_brackets_and_integers():
    """With n = 2 held, the optimum is √r + 1/r + n² for x + n ≥ r + 2, at r = 4."""
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(bounds=(1, 9)), pyo.Var(domain=pyo.Integers, bounds=(2, 5))
    m.obj = pyo.Objective(expr=pyo.sqrt(m.x) + 1 / m.x + ((m.n + 1) * (m.n - 1) + 1))
    m.row = pyo.Constraint(expr=m.x + m.n >= 6)
    loader = SolverFactory("mom").solve(m, time_limit=20).solution_loader
    assert loader.get_duals()[m.row] == approx(1 / 4 - 1 / 16)
    assert loader.get_reduced_costs()[m.n] == approx(4 - 3 / 16)


def test_duals_that_do_not_exist_come_with_a_warning(caplog):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 1), initialize=0.5)
    m.obj = pyo.Objective(expr=m.x)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    with caplog.at_level(logging.WARNING, "pyomo_mom"):
        mom.solve(m, time_limit=0, order=1, polish=False)
    assert m.x.value == 0.5 and "best fit" in caplog.text


MODEL = """
import pyomo.environ as pyo
model = pyo.ConcreteModel()
model.x = pyo.Var(bounds=(-2, 2))
model.y = pyo.Var(bounds=(-2, 2))
model.disc = pyo.Constraint(expr=model.x**2 + model.y**2 <= 2)
model.obj = pyo.Objective(expr=model.x + model.y)
"""


@pytest.mark.parametrize(
    "flags",
    [
        ["--solver-options=order=2 sdp_solver=clarabel solver_options.max_iter=90"],
        ["--transform", "mom.relax"],
    ],
)
def test_command_line(flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "disc_model.py").write_text(MODEL)
    output = ["--save-results=out.json", "--results-format=json", "--solver-suffix=dual"]
    assert not pyomo_command(["solve", "--solver=mom", *flags, *output, "disc_model.py"]).errorcode
    results = json.loads((tmp_path / "out.json").read_text())
    assert results["Solver"][0]["Termination condition"] == "optimal"
    solution = results["Solution"][1]
    assert solution["Variable"]["x"]["Value"] == approx(-1)
    assert [entry["Value"] for entry in solution["Objective"].values()] == approx([-2])
    if "--transform" not in flags:
        assert solution["Constraint"]["disc"]["Dual"] == approx(-0.5)


def test_the_entry_point_registers_the_plugins_and_is_light():
    setup = ConfigParser()
    setup.read(ROOT / "setup.cfg")
    module = setup["options.entry_points"]["pyomo.command"].split("=")[1].strip()
    code = (
        "import sys, pyomo.environ as pyo; before = set(sys.modules)\n"
        f"import {module}\n"
        "assert 'mom' in pyo.SolverFactory and 'mom.relax' in pyo.TransformationFactory\n"
        "print(*{'numba', 'scipy', 'mosek', 'networkx'} & (set(sys.modules) - before))"
    )
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, env=environment)
    assert (run.returncode, run.stdout.strip()) == (0, b""), run.stderr
