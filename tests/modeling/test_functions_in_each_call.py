"""Every call that takes a model honours w = f(u), which no polynomial row states."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from models import assert_optimal, assert_valid, model_of, solve
from pytest import approx

import pyomo_mom as mom

RELAX = pyo.TransformationFactory("mom.relax")
LEAST = 2 - 2 * math.log(2)


@pytest.fixture
def m():
    """exp(x) - 2x is least at x = log 2."""
    return model_of(lambda x: pyo.exp(x) - 2 * x, bounds=(0, 1))


def with_duals(model):
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


@pytest.mark.parametrize("sparsity", ["correlative", "dense", "term"])
@pytest.mark.parametrize("order", [1, 3])
def test_one_relaxation(m, order, sparsity):
    result = solve(m, order=order, sparsity=sparsity)
    assert_valid(result, LEAST)
    assert (result.bound, result.objective) == approx((LEAST, LEAST), abs=2e-3)
    assert result.moment(m.x[0]) == approx(math.log(2), abs=0.05)
    with pytest.raises(mom.NonPolynomialError, match=r"in exp\(x\[0\]\)"):
        result.moment(1 + pyo.exp(m.x[0]))


def test_given_cliques():
    m = model_of(lambda x, y, z: pyo.exp(x + y) - x - y + pyo.cos(z), bounds=(-1, 1))
    x, y, z = m.x.values()
    result = solve(m, order=2, cliques=[[x, y], [z]])
    assert_valid(result, 1 + math.cos(1))
    assert result.bound > 1.4
    with pytest.raises(mom.OptionError, match="No clique holds"):
        solve(m, order=2, cliques=[[x], [y], [z]])


def test_one_relaxation_does_not_call_one_of_many_minima_all():
    result = solve(model_of(lambda x: pyo.sin(x), bounds=(0, 20)), order=2)
    assert_valid(result, -1)
    assert not result.solutions_complete or len(result.solutions) == 3


def test_polish(m):
    m.x[0].value = 0.1
    assert mom.polish(m).objective == approx(LEAST, abs=1e-8)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals(sense):
    """With log(x·y) ≥ b and y ≤ u, the least x is exp(b)/u."""
    rows = lambda x, y: [pyo.log(x * y) >= 1]  # noqa: E731
    m = with_duals(model_of(lambda x, y: sense * x, rows, [(0, 9), (0, 2)], sense=sense))
    assert_optimal(solve(m), sense * math.e / 2, sense)
    assert m.dual[m.rows[1]] == approx(sense * math.e / 2, abs=1e-5)
    assert [m.rc[x] for x in m.x.values()] == approx([0, -sense * math.e / 4], abs=1e-5)


@pytest.mark.parametrize("steep", [lambda x: x**0.3, pyo.sqrt, lambda x: pyo.asin(x - 1)])
def test_duals_beside_an_infinite_slope(steep):
    m = with_duals(model_of(lambda x, y: steep(x) + 3 * y, lambda x, y: [y**3 + y >= 2], (0, 2)))
    assert solve(m).status == "optimal"
    assert m.dual[m.rows[1]] == approx(0.75, abs=1e-4)
    assert not np.isnan(list(m.rc.values())).any()


def test_the_transformation_with_cuts(m):
    token = RELAX.apply_to(m, order=2)
    m.mom.pprint()
    assert solve(m).bound == approx(LEAST, abs=2e-3)
    m.cut = pyo.Constraint(expr=m.mom.moment(m.x[0]) <= 0.25)
    for copy in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        result = solve(copy)
        assert_valid(result, least := math.exp(0.25) - 0.5)
        assert (result.bound, result.objective) == approx((least, least), abs=2e-3)
    RELAX.apply_to(m, reverse=token)
    assert_optimal(solve(m), LEAST)


def test_points_of_a_transformed_model_meet_the_functions_without_their_rows():
    m = model_of(lambda x: -x, lambda x: [pyo.exp(x) + x <= 1], (-1, 1))
    RELAX.apply_to(m, order=2)
    m.mom.inequalities.deactivate()
    assert_valid(solve(m), 0)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (lambda x, y: pyo.sinh(x), lambda x, y: pyo.asinh(x)),
        (lambda x, y: x**0.3, lambda x, y: x**0.7),
        (lambda x, y: 2**x, lambda x, y: 3**x),
        (
            lambda x, y: (s := pyo.sin(x)) + (c := pyo.cos(x)) + s * y + c * x,
            lambda x, y: (s := pyo.sin(x)) + (c := pyo.cos(x)) + c * y + s * x,
        ),
    ],
)
def test_a_function_that_changes_after_the_transformation(before, after):
    m = model_of(before, bounds=(0, 1))
    RELAX.apply_to(m)
    m.cost.expr = after(*m.x.values())
    with pytest.raises(mom.ModelError, match="'cost' has changed"):
        solve(m)


def test_a_function_of_a_moment_is_refused(m):
    RELAX.apply_to(m)
    m.cut = pyo.Constraint(expr=pyo.exp(m.mom.moment(m.x[0])) <= 2)
    with pytest.raises(mom.NonPolynomialError, match=r"'cut'.*in exp"):
        solve(m)


def test_the_analysis_and_the_plots():
    m = model_of(lambda x, y: pyo.exp(x * y) + pyo.log(y) + pyo.exp(x), bounds=(1, 2))
    analysis = mom.analyze(m)
    assert analysis.n_variables == 2 and "2 exp, 1 log" in repr(analysis)
    pytest.importorskip("matplotlib").use("agg")
    result = solve(m, order=2)
    assert analysis.plot() and result.plot_spectra() and result.plot_progress()


def test_a_study_of_a_function_of_the_variables(m):
    """exp(x) - p·x is least at x = log p."""
    m.p, p = pyo.Param(initialize=2, mutable=True), np.linspace(1.2, 2.5, 9)
    m.cost.expr = pyo.exp(m.x[0]) - m.p * m.x[0]
    study = mom.parametric(m, [(m.p, mom.Uniform(1.2, 2.5))], order=3)
    study = pickle.loads(pickle.dumps(study))
    excess = study.value_function(p) - (p - p * np.log(p))
    assert -2e-3 <= excess.min() <= excess.max() <= 1e-9
    assert study.solution_map(study._model.x[0])(p) == approx(np.log(p), abs=0.05)
    assert study.solve_at(2).objective == approx(LEAST, abs=1e-7)


@pytest.mark.parametrize(("order", "loss"), [(1, 1), (2, 0.1), (3, 0.01)])
def test_a_study_of_a_function_of_the_param(m, order, loss):
    m.p, p = pyo.Param(initialize=1, mutable=True), np.linspace(0, 2, 21)
    m.cost.expr = m.x[0] ** 2 - 2 * pyo.sin(m.p) * m.x[0]
    study = mom.parametric(m, [(m.p, mom.Uniform(0, 2))], order=order)
    assert (study.value_function(p) <= 1e-9 - np.sin(p) ** 2).all()
    assert -loss <= study.bound + 0.5 - math.sin(4) / 8 <= 0
    assert study.solve_at(0.5).objective == approx(-(math.sin(0.5) ** 2), abs=1e-7)


def test_a_study_knows_where_a_function_of_the_param_is_undefined(m):
    m.p = pyo.Param(initialize=1, mutable=True)
    m.cost.expr = m.x[0] + pyo.acosh(m.p)
    assert mom.parametric(m, [(m.p, mom.Uniform(0, 2))], order=2).status == "infeasible"


def test_a_bound_that_holds_the_param_gives_no_sign():
    """log(x·y) is defined at x = y = p < 0, though log x + log y is not."""
    m = model_of(lambda x, y: -pyo.log(x * y))
    m.p = pyo.Param(initialize=1, mutable=True)
    for x in m.x.values():
        x.bounds = m.p, -1
    study = mom.parametric(m, [(m.p, mom.Uniform(-3, -2))], order=2)
    assert study.solve_at(-2).objective == approx(-math.log(4), abs=1e-6)


def test_a_study_names_the_denominator_that_can_vanish(m):
    m.p = pyo.Param(initialize=1, mutable=True)
    m.cost.expr = pyo.exp(m.x[0]) + 2 / (m.x[0] - m.p)
    with pytest.raises(mom.NonPolynomialError, match=r"'cost'.*vanish.*in 2/\(x\[0\] - p\)"):
        mom.parametric(m, [(m.p, mom.Uniform(0, 2))])


def test_a_bound_that_holds_the_param_allows_no_logarithmic_form():
    """x·exp(y) is exp(log x + y) only while x ≥ p is positive."""
    m = model_of(lambda x, y: x * pyo.exp(y), bounds=(0, 1))
    m.p = pyo.Param(initialize=0.5, mutable=True)
    m.x[0].setlb(m.p)
    study = mom.parametric(m, [(m.p, mom.Uniform(-1, 0.5))], order=2)
    assert study.value_function(-1) <= -math.e + 1e-9
    assert study.solve_at(-1).objective == approx(-math.e, abs=1e-6)
