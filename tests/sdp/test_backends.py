"""One suite for every SDP solver."""

import math
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from sdp_cases import eigenvalues, sdp_of, stand_in_for_mosek

import pyomo_mom as mom
from pyomo_mom.sdp.problem import SdpSettings, SdpStatus
from pyomo_mom.sdp.solvers import registry, scs

EYE, OFF, ZERO = np.eye(2), 1 - np.eye(2), np.zeros((2, 2))


@pytest.fixture(
    params=["builtin", "admm", "clarabel", "scs", "mosek", "mosek task, solved by clarabel"]
)
def name(request, monkeypatch):
    if "task" in request.param:
        pytest.importorskip("mosek")
        stand_in_for_mosek(monkeypatch)
        return "mosek"
    try:
        return registry.choose(request.param)
    except mom.SolverUnavailableError as error:
        pytest.skip(str(error).split(".")[0].split(" (")[0])


def test_optimal(name):
    sdp, y, optimum = eigenvalues()
    solution, bound = registry.solve(name, sdp, SdpSettings())
    assert (solution.status, solution.solver) == (SdpStatus.OPTIMAL, name)
    assert solution.y == approx(y, abs=1e-4)
    assert sdp.matrix.T @ (sdp.weights * solution.duals) == approx(sdp.cost, abs=1e-5)
    assert bound.safe and optimum - 1e-3 <= bound.value <= optimum


def test_linear_program(name):
    sdp = sdp_of([1, 2], [[-1, 1, 1], [0, 1, 0], [0, 0, 1]])
    assert registry.solve(name, sdp, SdpSettings())[1].value == approx(1, abs=1e-4)


def test_infeasible(name):
    """|y| ≤ 1 and y ≥ 2."""
    solution, bound = registry.solve(name, sdp_of([1], [[EYE, OFF], [-2, 1]]), SdpSettings())
    assert (solution.status, bound.value) == (SdpStatus.INFEASIBLE, math.inf)


def test_unbounded(name):
    """Minimize -y where y ≥ 1."""
    solution, bound = registry.solve(
        name, sdp_of([-1], [[OFF, EYE]], reach=math.inf), SdpSettings()
    )
    assert (solution.status, bound.value) == (SdpStatus.UNBOUNDED, -math.inf)
    assert solution.y[0] > 0


def test_degenerate(name):
    """The block has no interior, the equality is repeated, and the last variable is unused."""
    ones = np.ones((2, 2))
    equalities = [[-3, 1, 1, 0], [-6, 2, 2, 0]]
    sdp = sdp_of([1, 0, 0], [[-ones, ones, ZERO, ZERO]], equalities)
    solution, bound = registry.solve(name, sdp, SdpSettings())
    assert solution.y[:2] == approx([1, 2], abs=1e-4)
    assert 1 - 1e-3 <= bound.value <= 1


def test_out_of_time(name):
    sdp, _, optimum = eigenvalues()
    solution, bound = registry.solve(name, sdp, SdpSettings(time_limit=-1.0))
    assert solution.status is SdpStatus.OUT_OF_TIME
    assert bound.value <= optimum


def test_no_variables(name):
    assert registry.solve(name, sdp_of([], [[EYE]], offset=2.0), SdpSettings())[1].value == approx(
        2
    )


def test_unknown_option(name):
    with pytest.raises(mom.OptionError, match="nonsense"):
        registry.solve(name, eigenvalues()[0], SdpSettings(options={"nonsense": 1}))


@pytest.mark.parametrize("name", ["builtin", "admm", "clarabel", "scs", "mosek"], indirect=True)
def test_it_prints_only_to_the_log(name, capfd):
    lines = []
    registry.solve(name, eigenvalues()[0], SdpSettings())
    registry.solve(name, eigenvalues()[0], SdpSettings(log=lines.append))
    assert len(lines) > 3 and not any("\n" in line for line in lines)
    assert tuple(capfd.readouterr()) == ("", "")


def sphere(n):
    """On the unit sphere, Σ xᵢ⁴ is at least 1/n."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), bounds=(-1, 1))
    m.sphere = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) == 1)
    m.obj = pyo.Objective(expr=sum(x**4 for x in m.x.values()))
    return m


def test_a_model(name):
    result = mom.solve(sphere(3), order=2, sdp_solver=name, rel_gap=1e-3)
    assert (result.status, result.sdp_solver) == ("optimal", name)
    assert result.bound <= 1 / 3 == approx(result.objective)


def test_scs_takes_what_is_too_large_for_an_interior_point_method():
    pytest.importorskip("scs")
    options = {"order": 2, "memory_limit": 0.02, "time_limit": 60}
    with pytest.raises(mom.TooLargeError):
        mom.solve(sphere(14), sdp_solver="builtin", **options)
    assert mom.solve(sphere(14), sdp_solver="scs", **options).bound == approx(1 / 14, abs=2e-3)


def test_scs_is_optional(monkeypatch):
    monkeypatch.setitem(sys.modules, "scs", None)
    monkeypatch.setitem(registry.OBSTACLES, "scs", scs.obstacle.__wrapped__)
    with pytest.raises(mom.SolverUnavailableError, match=r"pyomo-mom\[scs\]"):
        mom.solve(sphere(2), sdp_solver="scs")
