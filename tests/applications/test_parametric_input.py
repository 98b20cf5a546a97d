"""Bad input to a parametric study, and its plots."""

import numpy as np
import pyomo.environ as pyo
import pytest
from model_text import printed
from parametric_cases import VALUES, example_2, model_of, study_of
from pytest import approx
from scipy import stats

import pyomo_mom as mom

UNIT = mom.Uniform(0, 1)


@pytest.fixture
def m():
    model = example_2()
    model.frozen = pyo.Param(initialize=1.0)
    model.table = pyo.Param([1, 2], initialize=1.0)
    model.idle = pyo.Param([1, 2], initialize=1.0, mutable=True)
    model.spare = pyo.Var()
    before = printed(model)
    yield model
    assert printed(model) == before


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        (lambda m: [(m.frozen, UNIT)], "Param 'frozen' is not mutable"),
        (lambda m: [(m.table, UNIT)], "Param 'table' is not mutable"),
        (lambda m: [(m.table[1], UNIT)], "member of a Param that is not mutable"),
        (lambda m: [(m.y, UNIT), (m.idle[2], UNIT)], r"does not use Param 'idle\[2\]'"),
        (lambda m: [(example_2().y, UNIT)], "does not use Param"),
        (lambda m: [(m.x[0], UNIT)], r"Var 'x\[0\]' is no Param"),
        (lambda m: [("y", UNIT)], "A str is no Param"),
        (lambda m: [(m.y, UNIT), (m.y, UNIT)], "Param 'y' is listed twice"),
        (lambda m: [(m.y, mom.Uniform.simplex(2))], "Param 'y' has 2 dimensions"),
        (lambda m: [(m.y, None)], "cannot serve as a distribution"),
        (lambda m: [(m.y, stats.cauchy())], "no finite moment"),
        (lambda m: (m.y, UNIT), "no list of pairs"),
        (lambda m: m.y, "no list of pairs"),
        (lambda m: [], "no list of pairs"),
    ],
)
def test_bad_parameters(m, parameters, message):
    with pytest.raises(mom.ModelError, match=message):
        mom.parametric(m, parameters(m))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "order=0"),
        ({"order": []}, "list of numbers"),
        ({"order": [2, 2.5]}, "order=2.5"),
        ({"order": 10**6}, "past any use"),
        ({"pieces": 0}, "cannot cut Param 'y' by 0"),
        ({"pieces": 0.5}, "cannot cut Param 'y' by 0.5"),
        ({"pieces": [4]}, "values from 0 to 1"),
        ({"pieces": [np.nan]}, "values from 0 to 1"),
        ({"pieces": [[0.5], [0.5]]}, "2 entries for 1 Params"),
        ({"pieces": 10**9}, "over 10,000 cells"),
        ({"ordre": 2}, "nearest is 'order'"),
        ({"polish": pyo.SolverFactory("mom")}, "cannot use a Pyomo solver"),
    ],
)
def test_bad_options(m, options, message):
    with pytest.raises(mom.OptionError, match=message):
        study_of(m, **options)


def test_a_relaxation_that_does_not_fit(m):
    with pytest.raises(mom.TooLargeError, match="memory_limit"):
        study_of(m, order=30, memory_limit=0.1)


def test_a_param_as_the_exponent_of_a_base_of_either_sign_is_named():
    model = model_of(lambda y, x: x**y, bounds=(-1, 1))
    with pytest.raises(mom.NonPolynomialError, match=r"'cost'.*Params count as variables"):
        study_of(model)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda s, m: s.persistence(m.x[0]), r"'x\[0\]' is not binary"),
        (lambda s, m: s.solution_map(m.x), "'x' is no single variable"),
        (lambda s, m: s.solution_map(m.y), "'y' is no single variable"),
        (lambda s, m: s.solution_map(m.spare), "'spare' was fixed, or not in"),
        (lambda s, m: s.mean(m.x), "'x' is indexed"),
        (lambda s, m: s.mean(m.spare), "'spare' is not in"),
        (lambda s, m: s.mean(abs(m.x[0])), "Only a polynomial"),
        (lambda s, m: s.variance(m.x[0] ** 3), "higher `order`"),
        (lambda s, m: s.value_function(0.1, 0.2), "no values of y"),
        (lambda s, m: s.value_function(), "no values of y"),
        (lambda s, m: s.value_function("half"), "no values of y"),
        (lambda s, m: s.value_function(np.nan), "no values of y"),
        (lambda s, m: s.value_function(m.y, m.y), "takes 1 arguments"),
        (lambda s, m: s.solve_at(1.5), "y = 1.5 is outside"),
        (lambda s, m: s.solve_at([0.1, 0.2]), "once per point"),
        (lambda s, m: s.solve_at(0.1, order=3), "solves no relaxation"),
        (lambda s, m: s.solve_at(0.1).certify(), "`solve_at` has no certificate"),
        (lambda s, m: s.plot(over=m.x[0]), "`over` is not valid"),
        (lambda s, m: s.plot(samples=-1), "samples=-1"),
    ],
)
def test_bad_questions(m, question, message):
    with pytest.raises(mom.MomError, match=message):
        question(study_of(m, order=2), m)


def test_a_value_that_the_param_does_not_admit_is_not_loaded():
    model = pyo.ConcreteModel()
    model.y = pyo.Param(initialize=1, within=pyo.Integers, mutable=True)
    model.x = pyo.Var(bounds=(0, 1))
    model.cost = pyo.Objective(expr=model.y * model.x)
    before = printed(model)
    with pytest.raises(mom.ModelError, match=r"'y' does not admit 0\.5"):
        study_of(model, order=1).solve_at(0.5, load_solutions=True)
    assert printed(model) == before


@pytest.fixture
def pyplot():
    pytest.importorskip("matplotlib").use("Agg")
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


def test_the_plot_of_one_param(pyplot, m):
    figure = study_of(m, order=4).plot(samples=5)
    assert [ax.get_title() for ax in figure.axes] == ["cost", "x[0]", "x[1]"]
    curve, dots = (line.get_xydata() for line in figure.axes[0].lines)
    assert curve[:, 1] == approx(VALUES[example_2](curve[:, 0]), abs=1e-4)
    assert len(dots) == 5 and dots[:, 1] == approx(VALUES[example_2](dots[:, 0]))


def test_the_plot_of_two_params_keeps_names_as_text(pyplot):
    model = pyo.ConcreteModel()
    model.q = pyo.Param([r"$\nope$", "b"], initialize=0, mutable=True)
    model.x = pyo.Var(bounds=(0, 2))
    model.cost = pyo.Objective(expr=(model.x - sum(model.q.values())) ** 2)
    study = mom.parametric(model, [(model.q, UNIT)], order=1)
    figure = study.plot(samples=4)
    figure.canvas.draw()
    ax = next(ax for ax in figure.axes if ax.get_title() == "x")
    dots = ax.collections[1]
    assert ax.get_xlabel() == study.parameters[0].name
    assert dots.get_array().tolist() == approx(dots.get_offsets().sum(axis=1).tolist(), abs=1e-5)
    line = study.plot(model.x, over=model.q["b"], samples=0).axes[1].lines[0].get_xydata()
    assert line[:, 1] == approx(line[:, 0] + 0.5, abs=1e-3)


def test_the_plot_shades_what_is_infeasible(pyplot):
    study = study_of(model_of(lambda y, x: x, lambda y, x: [x**2 <= y - 0.3]), order=2)
    (shade,) = study.plot(samples=3).axes[0].collections
    assert shade.get_paths()[0].vertices[:, 0].max() == approx(0.3, abs=0.01)
