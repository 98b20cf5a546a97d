"""A bad value in `solver_options` is an `OptionError`, whichever solver it is for."""

import math

import pytest
from pytest import approx
from sdp_cases import eigenvalues, stand_in_for_mosek

import pyomo_mom as mom
from pyomo_mom.sdp.problem import SdpSettings
from pyomo_mom.sdp.solvers import registry

ITERATIONS_AND_TOLERANCE = {
    "auto": ("max_iterations", "tolerance"),
    "builtin": ("max_iterations", "tolerance"),
    "clarabel": ("max_iter", "tol_feas"),
    "scs": ("max_iters", "eps_abs"),
    "mosek": ("MSK_IPAR_INTPNT_MAX_ITERATIONS", "dparam.intpnt_co_tol_pfeas"),
}


@pytest.fixture(params=ITERATIONS_AND_TOLERANCE)
def name(request, monkeypatch):
    if request.param in ("scs", "mosek"):
        pytest.importorskip(request.param)
    if request.param == "mosek":
        stand_in_for_mosek(monkeypatch)
    return request.param


def assert_refused(name, option, value):
    with pytest.raises(mom.OptionError, match=f"(?i){option.split('.')[-1]}"):
        registry.solve(name, eigenvalues()[0], SdpSettings(options={option: value}))
    with pytest.raises(mom.OptionError):
        registry.prepare(name, {option: value})


@pytest.mark.parametrize("value", ["many", None, -3, math.nan, [1]])
def test_what_is_no_count_and_no_tolerance(name, value, capfd):
    for option in ITERATIONS_AND_TOLERANCE[name]:
        assert_refused(name, option, value)
    assert tuple(capfd.readouterr()) == ("", "")


@pytest.mark.parametrize("value", [2.5, math.inf])
def test_what_is_no_count(name, value):
    assert_refused(name, ITERATIONS_AND_TOLERANCE[name][0], value)


def test_good_values(name):
    options = dict(zip(ITERATIONS_AND_TOLERANCE[name], (5000, 1e-7), strict=True))
    registry.prepare(name, options)
    sdp, _, optimum = eigenvalues()
    bound = registry.solve(name, sdp, SdpSettings(options=options))[1]
    assert bound.value == approx(optimum, abs=1e-3)


@pytest.mark.parametrize(
    ("option", "value"), [("direct_solve_method", "guess"), ("max_iter", 2**70)]
)
def test_what_only_clarabel_can_judge(option, value):
    assert_refused("clarabel", option, value)
