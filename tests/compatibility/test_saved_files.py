"""The files that release 0.1 wrote still open whole, and so do their copies pickled today.

tests/data/release-0.1/write.py has the models. The expected values are their true optima.
"""

import io
import math
import pickle
import subprocess
import sys

import interface
import numpy as np
import pyomo.environ as pyo
import pytest
from interface import SAVED
from pytest import approx

import pyomo_mom as mom

OPTIMA = {"optimal": -2, "tables": 4, "tree": -0.25, "lifted": 3}


@pytest.fixture(params=["as released", "pickled again"])
def load(request):
    if request.param == "as released":
        return interface.load
    return lambda name: pickle.loads(pickle.dumps(interface.load(name)))


@pytest.fixture
def plt():
    pytest.importorskip("matplotlib").use("Agg")
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


def near(value):
    return approx(value, abs=1e-3)


def test_a_new_process_needs_no_import_to_load_them():
    code = "import pickle, sys\nfor name in sys.argv[1:]: pickle.load(open(name, 'rb'))"
    files = sorted(SAVED.glob("*.pickle"))
    assert len(files) > 30
    subprocess.run([sys.executable, "-c", code, *files], cwd=SAVED.parents[2], check=True)


@pytest.mark.parametrize("name", OPTIMA)
def test_an_optimal_result(load, name):
    model, result = load(f"result-{name}").values()
    assert type(result) is mom.Result and result.status is mom.Status.OPTIMAL
    assert result.bound == near(OPTIMA[name]) and result.gap == near(0) and result.bound_is_safe
    for variable, value in result.solutions[0].items():
        variable.value = value
    assert pyo.value(next(model.component_data_objects(pyo.Objective))) == near(result.objective)
    assert result.history[-1].elapsed > 0 and result.timings["read"] > 0
    assert any(record.nodes for record in result.history) == (name == "tree")
    assert "optimal" in repr(result) and result.history[0].method in result._repr_html_()
    for refused in (result.certify, result.plot_spectra, lambda: result.moment(1)):
        with pytest.raises(mom.MomError):  # As in the release, a copy has no relaxation.
            refused()


def test_an_infeasible_result(load):
    result = load("result-infeasible")["result"]
    assert result.status == "infeasible" and result.bound == math.inf
    assert result.solutions == [] and result.gap is None and "infeasible" in repr(result)


@pytest.mark.parametrize("name", [*OPTIMA, "infeasible"])
def test_a_certificate_and_its_file(load, name, tmp_path):
    model, certificate = load(f"certificate-{name}").values()
    optimum = OPTIMA.get(name, math.inf)
    assert certificate.bound == near(optimum) and "Certificate of" in repr(certificate)
    certificate.save(tmp_path / "again.json")
    for path in (SAVED / f"certificate-{name}.json", tmp_path / "again.json"):
        check = mom.verify(path, model)
        assert check.valid and check.infeasible == certificate.infeasible == (name == "infeasible")
        assert check.infeasible or float(check.bound) == near(optimum)
    for leaf in certificate.leaves:
        assert len(leaf.box) >= 2 and (leaf.kind != "identity" or leaf.terms)


@pytest.mark.parametrize("name", ["optimal", "used"])
def test_the_multipliers_of_a_certificate(load, name):
    saved = load(f"certificate-{name}")
    m, certificate = saved["model"], saved["certificate"]
    m.x.value, m.y.value = 0.3, -0.7
    assert pyo.value(certificate.multiplier(m.disc)) == near(0.5)
    for terms in (certificate.terms, saved.get("terms", certificate.terms)):
        assert sum(pyo.value(term.expr) for term in terms) == near(0.3 - 0.7 + 2)


def test_a_verification(load):
    check = load("verification")["check"]
    assert check and not check.infeasible and float(check.bound) == near(-2) and check.reason


def test_a_transformed_model_with_a_cut(load):
    m, token = load("transformed").values()
    assert m.mom.order == 2 and [len(clique) for clique in m.mom.cliques] == [2]
    m.pprint(text := io.StringIO())
    assert "Basis" in text.getvalue()
    assert mom.solve(m.clone()).bound == near(-0.5)
    assert mom.solve(m).bound == near(-0.5) == pyo.value(m.mom.moment(m.x * m.y))
    assert np.linalg.eigvalsh(m.mom.psd[0]())[0] > -1e-6
    m.second = pyo.Constraint(expr=m.mom.moment(m.x**2 + m.y**2) <= 0.5)
    assert pyo.SolverFactory("mom").solve(m).mom.bound == near(-0.25)
    pyo.TransformationFactory("mom.relax").apply_to(m, reverse=token)
    assert not hasattr(m, "mom") and not m.cut.active
    assert mom.solve(m).objective == near(-1)


def test_a_transformed_model_still_sees_changes(load):
    m, token = load("transformed-lifted").values()
    assert 2 < mom.solve(m).bound <= 3 + 1e-6
    m.p = 3
    with pytest.raises(mom.ModelError, match="'p' has changed"):
        mom.solve(m)
    m.p = 2
    pyo.TransformationFactory("mom.relax").apply_to(m, reverse=token)
    assert mom.solve(m).objective == near(3)


def test_the_result_of_a_transformed_model(load):
    m, result = load("result-transformed").values()
    assert result.bound == near(-0.5) == pyo.value(m.mom.objective) and result.order == 2
    assert "order 2" in repr(result)


def test_a_relaxation(load, tmp_path):
    m, relaxation = load("relaxation").values()
    assert (relaxation.order, relaxation.n_moments, max(relaxation.block_sizes)) == (2, 14, 6)
    assert "order 2" in repr(relaxation) and relaxation.cliques[0][0] is m.x
    relaxation.write(tmp_path / "disc.dat-s")
    assert (tmp_path / "disc.dat-s").stat().st_size > 100
    result = relaxation.solve(seed=1, sdp_solver="builtin")
    assert result.status == "optimal" and m.x.value == near(-1) == result.moment(m.y)
    assert result.certificate.bound == near(-2)


def test_the_results_of_the_classic_interface(load):
    m, results, solver = load("results-legacy").values()
    pyo.assert_optimal_termination(results)
    assert results.problem.lower_bound == near(-2) == results.mom.bound
    assert "optimal" in str(results) and len(results.solution) == 1
    assert solver.solve(m).mom.order == 2 and m.x.value == near(-1)


def test_the_results_of_the_new_interface(load):
    m, results, solver = load("results-contrib").values()
    assert results.objective_bound == near(-2) == results.mom.bound
    assert results.solver_config.load_solutions is False
    results.solution_loader.load_vars()
    assert m.x.value == near(-1)
    solver.config.order = 2
    assert solver.solve(m).mom.order == 2


@pytest.mark.parametrize(
    ("name", "optimum"), [("measure", 0.2), ("measure-marginals", 1 + 4), ("measure-scipy", 6)]
)
def test_a_model_with_measures(load, name, optimum):
    m = load(name)["model"]
    m.pprint(text := io.StringIO())
    assert "variables: x" in text.getvalue()
    assert mom.solve(m.clone(), order=1).bound == near(optimum)


def test_a_measure_takes_new_integrals(load):
    m = load("measure")["model"]
    m.obj.expr = m.mu.integral(m.x)
    assert mom.solve(m).bound == near(0.4)


@pytest.mark.parametrize("name", ["measure", "probability"])
def test_the_result_of_a_moment_problem(load, name):
    m, result = load(f"result-{name}").values()
    atoms = result.atoms(m.mu) if name == "measure" else result.atoms()
    weight, point = atoms[-1]
    assert (result.bound, weight, point[m.x]) == near((0.2, 0.2, 2))
    assert "atoms" in repr(result) and "atoms" in result._repr_html_()


def test_functions(load):
    assert load("function")["function"](np.array([-0.5, 2])) == near([0, 1])
    value = load("function-control")["function"]
    assert value(0, 1) == approx(math.tanh(1), abs=0.01) and value.variables[1].name == "x"
    m, most, least = load("pieces").values()
    standard = [(m.x, 0), (m.x**2, 1)]
    assert mom.expectation_bound(most - least, standard).bound == near(1)


def test_the_result_of_a_control_problem(load):
    result = load("result-control")["result"]
    assert result.status == "bounded" and result.bound == approx(math.tanh(1), abs=0.01)
    assert list(result.states) == ["t", "x"] and "bounded" in repr(result)


@pytest.mark.parametrize("name", ["study", "study-used"])
def test_a_study(load, name):
    """The optimizer is x = p, and the optimal value p²."""
    saved = load(name)
    m, study = saved["model"], saved["study"]
    assert study.status == "bounded" and study.bound == near(1 / 3) and "2 pieces" in repr(study)
    assert study.parameters == [m.p] and study.order == 2 and study.history and study.timings
    assert study.value_function(0.3) == near(0.09)
    assert pyo.value(study.value_function.expr) == near(0.25)
    assert (study.mean(m.x), study.variance(m.x)) == near((1 / 2, 1 / 12))
    assert saved.get("solution_map", study.solution_map(m.x))(0.8) == approx(0.8, abs=0.01)
    assert study.solve_at(0.3).objective == near(0.09)
    assert study.solve_at(0.7, load_solutions=True).solutions and m.x.value == near(0.7)


def test_proofs(load, tmp_path):
    m, proved, refuted = load("proof").values()
    assert proved and proved.method and not refuted and abs(refuted.counterexample[m.x]) < 1
    assert proved.message in repr(proved) and "x" in repr(refuted)
    proved.certificate.save(tmp_path / "proof.json")
    assert mom.verify(tmp_path / "proof.json").bound >= 0


def test_a_representation(load):
    m, found = load("representation").values()
    assert found.exists and "True" in repr(found)
    assert sum(weight * point[m.x] ** 2 for weight, point in found.atoms) == near(0.3)


def test_an_approximation(load):
    m, approximation = load("approximation").values()
    assert approximation.objective == near(-2) and approximation.solutions[0][m.x] == near(-1)
    assert approximation.message in repr(approximation)


def test_an_analysis(load):
    m, analysis = load("analysis").values()
    assert (analysis.n_variables, analysis.degrees[m.disc]) == (2, 2)
    assert analysis.estimates[0].largest_block == 3
    assert "cliques" in repr(analysis) and "cliques" in analysis._repr_html_()


@pytest.mark.parametrize(
    ("name", "dimension", "mean_square"),
    [
        ("uniform", 1, 1 / 3),
        ("ball", 2, 1 / 4),
        ("simplex", 2, 1 / 6),
        ("samples", 1, 3 / 2),
        ("moments", 1, 1 / 3),
    ],
)
def test_a_distribution(load, name, dimension, mean_square):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(dimension))
    marginals = [(list(m.x.values()), load("distributions")[name])]
    assert mom.expectation_bound(m.x[0] ** 2, marginals=marginals).bound == near(mean_square)


def test_errors(load):
    errors = load("errors")
    assert len(errors) == 6
    for name, error in errors.items():
        assert type(error) is getattr(mom, name) and str(error) == "Why."


def test_plots(plt):
    assert interface.load("result-tree")["result"].plot_progress().lines
    assert interface.load("analysis")["analysis"].plot().has_data()
    assert interface.load("study")["study"].plot(samples=2).axes[0].lines
