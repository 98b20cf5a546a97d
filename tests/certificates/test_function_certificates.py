"""Certificates of models with functions: what they prove, and that tampering with one shows."""

import json
import math
import pickle
from fractions import Fraction

import pyomo.environ as pyo
import pytest
from models import model_of, solve
from proofs import GONE, VERSION_1, about, assert_refused, edited, verdict
from pyomo import kernel
from pyomo.environ import Expr_if, cos, exp, floor, log, sin
from pytest import approx

import pyomo_mom as mom

MAX = pyo.maximize


def file_of(model, tmp_path):
    solve(model).certify().save(path := tmp_path / "proof.json")
    return json.loads(path.read_text())


def two_phases():
    return model_of(lambda x: x * log(x) + (1 - x) * log(1 - x) + 2.5 * x * (1 - x), None, (0, 1))


PROVED = {
    "x log x": (lambda: model_of(lambda x: x * log(x), None, (0, 1)), -1 / math.e, 2),
    "sines": (
        lambda: model_of(lambda x: sin(x) + sin(10 * x / 3), None, (2.7, 7.5)),
        -1.8995993,
        2,
    ),
    "two phases": (two_phases, -0.1039997, 2),
    "no bounds": (lambda: model_of(lambda x: exp(x) - 2 * x), 2 - 2 * math.log(2), 2),
    "real power": (lambda: model_of(lambda x: x, lambda x: [x**1.852 <= 1], sense=MAX), 1, 2),
    "variable power": (lambda: model_of(lambda x: x**x, None, (0.1, 2)), math.exp(-1 / math.e), 2),
    "constant base": (lambda: model_of(lambda x: 2**x + 2**-x, None, (-3, 2)), 2, 2),
    "floor": (lambda: model_of(lambda x: floor(x) + (x + 0.25) ** 2, None, (-3, 3)), -1.4375, 2),
    "condition": (lambda: model_of(lambda x: Expr_if(x >= 1, x, 3 - x), None, (-3, 3)), 1, 2),
    "infeasible": (
        lambda: model_of(lambda x, y: x, lambda x, y: [sin(x) + cos(y) >= 1.9, x + y == 4], (0, 4)),
        math.inf,
        2,
    ),
    "absolute value": (lambda: model_of(lambda x: abs(x - 1) + x / 2, None, (-3, 3)), 0.5, 1),
    "a pole at a bound": (lambda: model_of(lambda x: x + 1 / x, None, (0, 10)), 2, 1),
    "a pole within": (
        lambda: model_of(lambda x: x, lambda x: [1 / x >= 2], (-1, 1), sense=MAX),
        0.5,
        1,
    ),
    "a sign from a row": (
        lambda: model_of(lambda x, y: x * x + y * y + 1 / (x - y), lambda x, y: [x >= y]),
        1.5,
        1,
    ),
    "a denominator kept off zero by a row": (
        lambda: model_of(
            lambda x, y: x * x + y * y + 1 / (x + y), lambda x, y: [x + y >= 1, x - y >= 1]
        ),
        2,
        1,
    ),
    "both signs": (
        lambda: model_of(lambda x: x**2 + 2 / x, lambda x: [1 / x >= -0.5], (-3, 3)),
        3,
        1,
    ),
}


@pytest.mark.parametrize("name", PROVED)
def test_the_known_optimum_is_proved(name, tmp_path):
    build, optimum, version = PROVED[name]
    data = file_of(build(), tmp_path)
    check = verdict(data, build())
    assert check.valid and data["version"] == version, check.reason
    assert check.bound == approx(optimum, abs=3e-4)
    sign = -1 if data["model"]["sense"] == "maximize" else 1
    assert sign * check.bound <= sign * optimum + 1e-7
    if math.isfinite(optimum):
        assert not verdict(edited(data, "claim", str(optimum + sign * 1e-3)))


def test_the_terms_are_expressions_in_the_functions_and_survive_a_pickle():
    m = model_of(lambda x: x * log(x), None, (0, 1))
    m, certificate = pickle.loads(pickle.dumps((m, solve(m).certify())))
    assert any("envelope under" in name for term in certificate.terms for name in term.names)
    (leaf,) = certificate.leaves
    m.x[0].value = sum(leaf.box[m.x[0]]) / 2
    total = sum(pyo.value(term.expr) for term in leaf.terms)
    assert total == approx(pyo.value(m.cost) - leaf.bound, abs=1e-7)


def test_a_power_keeps_the_point_at_which_its_base_is_zero(tmp_path):
    """At x = 0 the power is 0, although exp(y·log x) is not defined. Elsewhere it is at least 1."""
    m = model_of(lambda x, y: x**y, None, [(0, 3), (1, 2)], [pyo.Integers, pyo.Reals])
    solve(m, order=1).certify().save(path := tmp_path / "proof.json")
    data = json.loads(path.read_text())
    assert verdict(data, m).bound == approx(0, abs=1e-5)
    steps = [
        {"by": ["function", 0], "ranges": [[0, "1", None]]},
        {"by": ["function", 0], "ranges": [[data["model"]["functions"][0]["result"], "0", None]]},
    ]
    data["nodes"][0]["steps"] = steps + data["nodes"][0].get("steps", [])
    assert_refused(verdict(data), "function 0 (log) does not imply")


def test_exponents_and_bases_are_exact(tmp_path):
    def build(exponent):
        m = model_of(lambda x: x**exponent - x**0.2, None, (1, 2))
        m.four = pyo.Param(initialize=4, mutable=True)
        m.cost.expr += (m.four / 3) ** m.x[0]
        return m

    data = file_of(build(Fraction(37, 20)), tmp_path)
    assert [f["parameter"] for f in data["model"]["functions"]] == ["37/20", "1/5", "4/3"]
    assert verdict(data, build(Fraction(37, 20)))
    assert_refused(verdict(data, build(1.85)), "only by rounding")
    assert_refused(verdict(data, build(1.86)), "another argument or parameter")


def test_the_proof_is_about_the_model_as_it_was_solved(tmp_path):
    """log(xy) is log x + log y only while both are nonnegative."""

    def build(lower):
        return model_of(lambda x, y: x * y, lambda x, y: [log(x * y) >= 0], (lower, 2))

    result = solve(m := build(-2))
    m.x.setlb(0)
    result.certify().save(path := tmp_path / "proof.json")
    assert mom.verify(path, build(-2)).bound == approx(1, abs=1e-4)


def test_an_ordered_set_rests_on_no_rounded_bound(tmp_path):
    """The float of 1/3 is below it, so a row x ≤ M·s with that M would cut the optimum off."""
    m = model_of(lambda x, y: x + y, None, (0, Fraction(1, 3)), sense=MAX)
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    data = file_of(m, tmp_path)
    assert Fraction(1, 3) <= verdict(data, m).bound < 0.3334
    assert {c for row in data["model"]["rows"] for c, _ in row["body"]} <= {"1", "-1"}
    m.one.deactivate()
    assert_refused(verdict(data, m), "not a proof about this model")


def test_the_verdict_on_a_semidefinite_cone_says_that_its_root_is_rounded(tmp_path):
    b = kernel.block()
    b.x = kernel.variable_list(kernel.variable(lb=lower, ub=4) for lower in (0, 1, 0))
    b.cone, b.cost = kernel.conic.svec_psdcone(list(b.x)), kernel.objective(b.x[0] + b.x[2])
    check = verdict(file_of(b, tmp_path), b)
    assert check.bound == approx(math.sqrt(2), abs=1e-4) and "rounded to a float" in check.reason


def test_infeasibility_by_an_open_end_is_not_proved():
    m = model_of(lambda x: x, lambda x: [x <= 0], within=pyo.PositiveReals)
    with pytest.raises(mom.MomError, match="only an open end"):
        solve(m).certify(time_limit=1)


def test_a_file_of_version_1_has_a_fourth_root_as_a_row():
    variables = [{"name": "x[0]", "lower": 0, "upper": 1}, {"name": "lift in cost", "lower": 0}]
    row = {"name": "lift in cost", "body": [[1, [1] * 4], [-1, [0]]], "lower": 0, "upper": 0}
    data = about(variables, [[1, [1]]], "0", {"conflict": ["goal"]}, rows=[row])
    assert verdict(data, model_of(lambda x: x**0.25, None, (0, 1)))
    for other in (lambda x: x**0.2, lambda x: x**0.251, lambda x: exp(x)):
        assert_refused(verdict(data, model_of(other, None, (0, 1))), "not a proof about this model")


def version_2():
    return json.loads(VERSION_1.with_name("certificate-v2.json").read_text())


def version_2_model(f=exp, g=log):
    return model_of(lambda x, y: f(x) - x + y - g(y), None, [(-1, 2), (None, None)])


def test_the_file_of_version_2_verifies_for_ever():
    for model in (None, version_2_model()):
        assert verdict(version_2(), model).bound == Fraction(198, 100)


UNDER, OVER = (f"nodes.0.identity.squares.{k}.factors.0" for k in (0, 1))


@pytest.mark.parametrize(
    ("place", "value", "reason"),
    [
        (f"{UNDER}.5", "1.000001", "under exp is on the wrong side"),
        (f"{UNDER}.6", "1.2", "under exp is on the wrong side"),
        (f"{UNDER}.4", "-0.02", "under exp is on the wrong side"),
        (f"{UNDER}.0", "over", "over exp is on the wrong side"),
        (f"{OVER}.5", "-1e-9", "over log is on the wrong side"),
        (f"{UNDER}.3", "1.99", "outside the range of its envelope"),
        (f"{OVER}.3", "1e99", "outside the range of its envelope"),
        (f"{UNDER}.1", 2, "there is no function 2"),
        (UNDER, ["under", 0, "-1", "2", "0"], "an envelope needs"),
        (UNDER, ["under", 0, "-1", "2", "0", *["0"] * 14], "limit of degree 12"),
        ("model.functions.1.function", "xlogx", "does not imply"),
        ("model.functions.1.function", "log10", "over log10 is on the wrong side"),
        ("model.functions.0.function", "cosh", "under cosh is on the wrong side"),
        ("model.functions.0.function", "erf", "no known function"),
        ("model.functions.0.function", "power", "lacks its parameter"),
        ("model.functions.0.parameter", "2", "takes no parameter"),
        ("model.functions.0.result", 4, "out of range"),
        ("model.functions.0.unless_zero", [["1", [0]]], "does not imply"),
        ("model.functions", GONE, "there is no function 1"),
        ("nodes.0.steps.0.ranges.0.1", "1e-30", "function 1 (log) does not imply"),
        ("nodes.0.steps.0.ranges.0.2", "1e30", "function 1 (log) does not imply"),
        ("nodes.0.steps.1.ranges.0.1", "0.368", "function 0 (exp) does not imply"),
        ("nodes.0.steps.1.ranges.0.2", "7.389", "function 0 (exp) does not imply"),
        ("nodes.0", {"conflict": ["function", 1]}, "do not settle function 1"),
        ("version", 1, "'functions' is unknown"),
    ],
)
def test_a_tampered_file_is_refused(place, value, reason):
    assert_refused(verdict(edited(version_2(), place, value)), reason)


def test_an_envelope_needs_its_function_in_force():
    data = edited(edited(version_2(), "nodes.0.steps.1", GONE), "claim", "1.98")
    assert verdict(edited(data, "model.functions.0.unless_zero", [["1", [0]], ["2", []]]))
    edited(data, "model.functions.0.unless_zero", [["1", [0]], ["1", []]])
    assert_refused(verdict(data), "may not be in force")


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (version_2_model(g=pyo.log10), "the function behind 'lift in cost #2' differs"),
        (version_2_model(f=lambda x: exp(2 * x)), "another argument"),
        (version_2_model(f=lambda x: 3**x), "the function behind 'lift in cost' differs"),
        (version_2_model(g=lambda y: y**2), "only the file has"),
    ],
)
def test_the_functions_must_be_the_models(model, reason):
    assert_refused(verdict(version_2(), model), reason)


def test_a_function_that_the_model_lacks_is_refused():
    data = version_2()
    data["model"]["functions"].append({"function": "sin", "result": 0, "argument": [["1", [2]]]})
    assert verdict(data)
    assert_refused(verdict(data, version_2_model()), "only the file has the function 'x[0]'")


@pytest.mark.parametrize("function", ["exp", "sin", "tan", "sinh", "cosh", "tanh", "xlogx"])
@pytest.mark.parametrize("size", ["1e3900", "1e-3900"])
def test_extreme_arguments_end_in_a_verdict(function, size):
    data = edited(version_2(), "model.functions.0.function", function)
    edited(data, "model.functions.0.argument", [[size, [0] * 20]])
    assert not verdict(edited(data, "model.variables.0.upper", "1e100"))
    edited(edited(data, "nodes.0.steps", []), UNDER, ["under", 0, None, None, size, size, size])
    assert not verdict(data)
