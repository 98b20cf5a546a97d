"""Matrix inequalities, from the component to the duals."""

import io
import pickle
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mom as mom
from examples import output_feedback


def solve(m, **options):
    return mom.solve(m, time_limit=30, **options)


def assert_optimal(m, value, **options):
    result = solve(m, **options)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, abs=2e-5 * max(1, abs(value)))
    assert result.bound == pytest.approx(value, abs=2e-4 * max(1, abs(value)))
    for row in m.component_data_objects(pyo.Constraint, active=True):
        assert row.slack() > -1e-6 * max(1, abs(value))
    return result


def theta(n=5):
    m = pyo.ConcreteModel()
    m.t, m.y = pyo.Var(), pyo.Var(range(n))
    matrix = m.t * np.eye(n) - np.ones((n, n))
    for i in range(n):
        matrix[i, (i + 1) % n] = matrix[(i + 1) % n, i] = m.y[i]
    m.cone, m.cost = mom.Semidefinite(expr=matrix), pyo.Objective(expr=m.t)
    return m


def henrion_lasserre():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cone = mom.Semidefinite(expr=[[1 - 4 * m.x * m.y, m.x], [m.x, 4 - m.x**2 - m.y**2]])
    m.cost = pyo.Objective(expr=-(m.x**2) - m.y**2)
    return m


@pytest.mark.parametrize("n", [5, 21])
def test_theta_of_an_odd_cycle(n):
    """Lovász's formula gives √5 for n = 5. One SDP is solved, with no moment matrix."""
    cosine = np.cos(np.pi / n)
    result = assert_optimal(theta(n), n * cosine / (1 + cosine))
    assert [(r.largest_block, r.n_moments) for r in result.history] == [(n, n + 1)]


@pytest.mark.parametrize("order", [None, 2])
def test_henrion_and_lasserre(order):
    m = henrion_lasserre()
    result = assert_optimal(m, -4, order=order)
    points = sorted((point[m.y], point[m.x]) for point in result.solutions)
    assert np.allclose(points, [(-2, 0), (2, 0)], atol=1e-3)


@pytest.mark.parametrize("solver", ["builtin", "clarabel", "scs", "admm"])
def test_each_back_end(solver):
    pytest.importorskip("scs" if solver == "scs" else "numpy")
    m = henrion_lasserre()
    m.x.bounds = m.y.bounds = -3, 3
    assert solve(m, order=2, sdp_solver=solver).bound == pytest.approx(-4, abs=1e-2)


def test_a_higher_order_localizes_the_matrix():
    """The paper's second objective: xy is least at -1.8926, and order 1 gives only -2."""
    m = henrion_lasserre()
    m.cost.expr = m.x * m.y
    assert solve(m, order=1).bound == pytest.approx(-2, abs=1e-4)
    for sparsity in ("auto", "dense"):
        assert solve(m, order=2, sparsity=sparsity).bound == pytest.approx(-1.8926, abs=1e-4)
    assert -2.001 < solve(m, order=2, sparsity="term").bound < -1.8925


def test_the_transformation_and_its_copies():
    m = henrion_lasserre()
    m.cost.expr = m.x * m.y
    token = pyo.TransformationFactory("mom.relax").apply_to(m, order=2)
    assert not m.cone.active
    assert sorted(block.size for block in m.mom.psd.values())[-2:] == [6, 6]
    m.pprint(io.StringIO())
    for copy in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        assert solve(copy).objective == pytest.approx(-1.8926, abs=1e-4)
    pyo.TransformationFactory("mom.relax").apply_to(m, reverse=token)
    assert m.cone.active


def link(m, i):
    return [[1 - m.x[i] ** 2, m.x[i] * m.x[i + 1]], [m.x[i + 1] * m.x[i], 1 - m.x[i + 1] ** 2]]


def chain(n):
    """The determinant of a link is 1 - a² - b², so the pairs of neighbours lie in discs."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n))
    m.links = mom.Semidefinite(range(n - 1), rule=link)
    m.cost = pyo.Objective(expr=sum(m.x.values()), sense=pyo.maximize)
    return m


def test_each_matrix_of_a_chain_has_a_clique():
    assert_optimal(chain(20), 20 / 2**0.5)
    assert solve(chain(20), order=2).history[0].n_cliques == 19


def test_the_component():
    m = chain(2)
    m.more = mom.Semidefinite([1, 2, 3], expr={1: [[-m.x[0]]], 2: [[0.6 - m.x[0]]]})
    assert list(m.more) == [1, 2] and m.links[0].body.matrix[0][1] is not None
    m.more[1].deactivate()
    m.pprint(text := io.StringIO())
    assert "least_eigenvalue([[0.6 - x[0]]])" in text.getvalue()
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        assert_optimal(copy, 1.4)
        assert m.x[0].value is None


def test_an_abstract_model_with_a_mutable_parameter():
    m = pyo.AbstractModel()
    m.p, m.t = pyo.Param(mutable=True, initialize=2), pyo.Var()
    m.cone = mom.Semidefinite(rule=lambda m: [[m.t, m.p], [m.p, 1]])
    m.cost = pyo.Objective(rule=lambda m: m.t)
    assert_optimal(instance := m.create_instance(), 4)
    instance.p = 3
    assert_optimal(instance, 9)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_dual_of_the_largest_eigenvalue_is_its_projector(sign):
    a = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, -1]])
    m = pyo.ConcreteModel()
    m.t, m.s, m.dual = pyo.Var(), pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.cone, m.tie = mom.Semidefinite(expr=m.t * np.eye(3) - a), pyo.Constraint(expr=m.s - m.t >= 1)
    m.cost = pyo.Objective(expr=2 * sign * m.s, sense=sign)
    pyo.SolverFactory("mom").solve(m)
    vector = np.linalg.eigh(a)[1][:, -1]
    assert np.allclose(m.dual[m.cone], 2 * sign * np.outer(vector, vector), atol=1e-4)
    assert m.dual[m.tie] == pytest.approx(2 * sign, abs=1e-5)


def test_polish_moves_onto_the_boundary():
    m = henrion_lasserre()
    m.x.value, m.y.value = 0.05, 1.0
    assert mom.polish(m).objective == pytest.approx(-4, abs=1e-5)


@pytest.mark.parametrize("bounds", [(None, None), (-5, 5)])
def test_a_matrix_with_semidefinite_minors_can_be_infeasible(bounds):
    """The vector (1, 1, 1) gives 3 - 3.6 whatever x is."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds)
    a, b = m.x - 0.6, -m.x - 0.6
    m.cone = mom.Semidefinite(expr=[[1, a, b], [a, 1, -0.6], [b, -0.6, 1]])
    assert solve(m).status == "infeasible"


def test_a_matrix_with_no_interior_and_one_with_a_function():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var(bounds=(-3, 3))
    m.flat = mom.Semidefinite(expr=[[0, m.x - m.y], [m.x - m.y, 1 - m.y]])
    m.curved = mom.Semidefinite(expr=[[pyo.exp(m.z), 2], [2, m.x]])
    m.cost = pyo.Objective(expr=m.z)
    assert_optimal(m, np.log(4))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units(unit):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-10, 10))
    m.cone = mom.Semidefinite(expr=unit * np.array([[1, m.x, 0], [m.x, 1, m.x], [0, m.x, 1]]))
    m.cost = pyo.Objective(expr=m.x)
    assert solve(m).objective == pytest.approx(-(0.5**0.5), abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_random_bilinear_matrices_against_a_grid(seed):
    """No grid point beats the bound. With integers, the grid is the whole domain."""
    rng, whole = np.random.default_rng(seed), seed % 2
    terms = rng.normal(size=(4, 3, 3)).round(1)
    terms, c = (terms + terms.transpose(0, 2, 1)) / (1 + 4 * whole), rng.normal(size=4)

    def matrix(x, y, z):
        return sum(a * t for a, t in zip(terms, (x, y * z, x * y, z), strict=True)) + 2 * np.eye(3)

    def cost(x, y, z):
        return c[0] * x + c[1] * y + c[2] * x * z - abs(c[3]) * y * y

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-3, 3), domain=pyo.Integers if whole else pyo.Reals)
    m.cone = mom.Semidefinite(expr=matrix(*m.x.values()))
    m.cost = pyo.Objective(expr=cost(*m.x.values()))
    grid = product(np.linspace(-3, 3, 7 if whole else 19), repeat=3)
    best = min(cost(*p) for p in grid if np.linalg.eigvalsh(matrix(*p))[0] >= 0)
    result = solve(m)
    assert result.status == "optimal" and result.bound <= best + 1e-9
    assert pyo.value(m.cone.body) > -1e-6
    assert not whole or result.objective == pytest.approx(best)


def test_a_matrix_that_is_not_symmetric_is_named():
    m = henrion_lasserre()
    m.wrong = mom.Semidefinite([7], rule=lambda m, i: [[1, m.x], [m.y, 1]])
    with pytest.raises(mom.ModelError, match=r"Semidefinite 'wrong\[7\]' is not symmetric.*x"):
        solve(m)


@pytest.mark.parametrize(
    ("given", "words"),
    [([[1, 2]], "not square"), ([1, 2], "no matrix"), ([], "no matrix"), ([["a"]], "a number")],
)
def test_what_is_no_matrix_is_named(given, words):
    with pytest.raises(mom.ModelError, match=f"Semidefinite 'cone'.*{words}"):
        pyo.ConcreteModel().cone = mom.Semidefinite(expr=given)


def test_other_calls_refuse_it_by_name():
    m = henrion_lasserre()
    m.p = pyo.Param(mutable=True, initialize=0)
    m.row = pyo.Constraint(expr=m.x == m.p)
    calls = [
        lambda: mom.real_roots(m),
        lambda: mom.parametric(m, [(m.p, mom.Uniform(0, 1))]),
        lambda: mom.prove_nonnegative(m.x, [m.cone]),
    ]
    for call in calls:
        with pytest.raises(mom.ModelError, match="Semidefinite 'cone'"):
            call()


@pytest.mark.parametrize("form", ["nl", "lp", "gms", "bar"])
def test_the_writers_of_other_solvers_refuse_it(form, tmp_path):
    with pytest.raises(Exception, match=r"Semidefinite|cone"):
        theta().write(str(tmp_path / f"model.{form}"))


def test_a_certificate_proves_the_bound():
    assert 5**0.5 - 1e-5 < solve(theta()).certify().bound <= 5**0.5


def test_beside_a_forall():
    m = theta()
    m.a = pyo.Var(bounds=(0, 1))
    m.robust = mom.ForAll([m.a], expr=m.t >= 2 * m.a)
    assert solve(m).objective == pytest.approx(5**0.5, abs=1e-4)


def test_the_smallest_stabilizing_gains():
    """The poles are checked by their eigenvalues, at the result and on a grid of smaller gains."""
    result, best = output_feedback.main()
    assert result.status == "optimal"
    assert output_feedback.decay(best) == pytest.approx(output_feedback.DECAY, abs=1e-5)
    grid = np.array(list(product(np.linspace(-3, 3, 151), repeat=2)))
    smaller = grid[(grid**2).sum(axis=1) < result.bound]
    assert output_feedback.decay(smaller).max() < output_feedback.DECAY
    pytest.importorskip("matplotlib").use("agg")
    assert len(output_feedback.plot(best).lines) == 1


@pytest.mark.parametrize(
    "rows", [lambda x, y: [[x, 1], [1, y]], lambda x, y: [[x + 1, x + y], [x + y, x + 1]]]
)
def test_a_ray_within_a_linear_matrix(rows):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(0, 1))
    m.cone = mom.Semidefinite(expr=rows(m.x, m.y))
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert mom.solve(m).status == "unbounded"


def test_the_analysis_of_a_linear_matrix():
    m = pyo.ConcreteModel()
    m.t = pyo.Var()
    m.cone = mom.Semidefinite(expr=m.t * np.eye(3) - np.ones((3, 3)))
    m.cost = pyo.Objective(expr=m.t)
    analysis = mom.analyze(m)
    assert analysis.degrees[m.cone] == 1 and len(analysis.estimates) == 1


def test_a_mapping_with_a_key_that_is_no_index():
    m = pyo.ConcreteModel()
    m.t = pyo.Var()
    with pytest.raises(mom.ModelError, match=r"'cone' is given a matrix for '2'"):
        m.cone = mom.Semidefinite([1, 2], expr={1: [[m.t]], "2": [[m.t - 1]]})


def test_the_solution_of_a_large_sdp_is_not_polished(monkeypatch):
    monkeypatch.setattr("pyomo_mom.search.state.State._polish", None)
    data = np.random.default_rng(0).normal(size=(25, 25))
    m = pyo.ConcreteModel()
    m.t = pyo.Var()
    m.cone = mom.Semidefinite(expr=m.t * np.eye(25) - data - data.T)
    m.cost = pyo.Objective(expr=m.t)
    result = mom.solve(m)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(np.linalg.eigvalsh(data + data.T)[-1], rel=1e-6)
