"""Parametric studies: where Params may stand, their distributions, pieces, and what is returned."""

import io
import logging
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from model_text import printed
from parametric_cases import VALUES, example_2, example_4, model_of, study_of
from pytest import approx
from scipy import stats

import pyomo_mom as mom
from benchmarks import parametric as benchmark
from examples import parametric_dispatch

Y = np.linspace(0, 1, 1001)


def assert_tight(study, exact, y=Y, gap=1e-6, sense=pyo.minimize):
    slack = sense * (exact - study.value_function(y))
    assert study.bound_is_safe and slack.min() >= 0 and slack.max() <= gap


@pytest.mark.parametrize(
    ("objective", "rows", "optimizer"),
    [
        (lambda y, x: x**2, lambda y, x: [x >= y], Y),
        (lambda y, x: x**2, lambda y, x: [x == 2 * y], 2 * Y),
        (lambda y, x: x + y, lambda y, x: [(y - 1, x, y)], Y - 1),
        (lambda y, x: -x, lambda y, x: [(-1, x, 3 * y)], 3 * Y),
        (lambda y, x: x**2 - 2 * x * y, None, Y),
        (lambda y, x: abs(x - y) + x / 2, lambda y, x: [(-1, x, 1)], Y),
    ],
)
def test_params_in_objectives_and_sides(objective, rows, optimizer):
    m = model_of(objective, rows)
    study = study_of(m, order=2)
    assert_tight(study, objective(Y, optimizer))
    assert study.solution_map(m.x[0])(Y) == approx(optimizer, abs=1e-3)
    assert study.mean(m.x[0]) == approx(optimizer.mean(), abs=1e-4)
    assert study.solve_at(0.75).solutions[0][m.x[0]] == approx(optimizer[750], abs=1e-4)


def test_a_param_in_a_variables_bound_when_maximizing():
    m = model_of(lambda y, x: x, bounds=(0, 1), sense=pyo.maximize)
    m.x[0].setub(2 * m.y)
    study = study_of(m, order=1)
    assert_tight(study, 2 * Y, sense=pyo.maximize)
    assert 1 <= study.bound <= 1 + 1e-7 and study.value_function(2) == np.inf
    result = study.solve_at(0.9)
    assert (result.status, result.objective) == ("optimal", approx(1.8))


def test_a_param_in_a_denominator():
    m, y = model_of(lambda y, x: x**2 - 2 * x / y, bounds=(0, 3)), 1 + Y
    assert_tight(study_of(m, mom.Uniform(1, 2), order=4), -1 / y**2, y, 1e-4)
    with pytest.raises(mom.NonPolynomialError, match="'cost' has a denominator that can vanish"):
        study_of(m, mom.Uniform(-1, 2))


@pytest.mark.parametrize("bounds", [(None, None), (-1e5, 1e5)])
def test_wide_variables_in_an_equality(bounds):
    m = model_of(lambda y, a, b: a**2 + b**2, lambda y, a, b: [a + b == y], bounds)
    assert_tight(study_of(m, order=2), Y**2 / 2)


def test_peaks_that_the_local_solves_miss():
    """The optimizer is 0 at both ends and at the mean, and far away between them."""

    def bump(y):
        return 400 * y * (1 - y) * (2 * y - 1)

    m = model_of(lambda y, x: x**2, lambda y, x: [x == bump(y)], (-1e3, 1e3))
    study = study_of(m, order=3)
    assert study.status == "bounded"
    assert_tight(study, bump(Y) ** 2, gap=1e-2)
    m = model_of(lambda y, x: 2 * x**2 - 2 * x * bump(y) + bump(y) ** 2 + y, bounds=(-1e3, 1e3))
    assert_tight(study_of(m, order=3), bump(Y) ** 2 / 2 + Y, gap=0.1)
    m = model_of(lambda y, x: x**2 + (x - bump(y)) ** 2 + y)
    assert_tight(study_of(m, order=3), bump(Y) ** 2 / 2 + Y, gap=0.1)


def test_a_range_far_from_zero():
    m, y = model_of(lambda y, x: (x - y) ** 2 + y - 1e6, bounds=(1e6, 1e6 + 1)), 1e6 + Y
    study = study_of(m, mom.Uniform(1e6, 1e6 + 1), order=2)
    assert_tight(study, y - 1e6, y)
    assert study.variance(m.x[0]) == approx(1 / 12, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_random_models_against_a_grid(seed):
    """Any feasible grid point is above the optimum. Some of the models are infeasible in part."""
    rng = np.random.default_rng(seed)
    powers = [p for p in product(range(4), repeat=3) if sum(p) <= 3]
    first, second = rng.normal(size=(2, len(powers)))

    def polynomial(weights, y, a, b):
        return sum(c * y**i * a**j * b**k for c, (i, j, k) in zip(weights, powers, strict=True))

    m = model_of(
        lambda y, a, b: polynomial(first, y, a, b),
        lambda y, a, b: [polynomial(second, y, a, b) >= 1],
        (-1, 1),
    )
    m.x[1].domain = pyo.Integers
    study = study_of(m, order=[2, 3], pieces=1 + seed % 3)
    grid = np.meshgrid(Y[::10], np.linspace(-1, 1, 201), [-1, 0, 1], indexing="ij")
    values = np.where(polynomial(second, *grid) >= 1, polynomial(first, *grid), np.inf)
    best = values.min(axis=(1, 2))
    assert study.bound_is_safe and (study.value_function(Y[::10]) <= best).all()
    assert study.status == "bounded" or np.isinf(best).any()


@pytest.mark.parametrize(
    "options",
    [
        {"sparsity": "dense"},
        {"sparsity": "term"},
        {"sdp_solver": "clarabel"},
        {"polish": "scipy"},
    ],
)
def test_options(options):
    study = study_of(example_2(), order=3, **options)
    assert_tight(study, VALUES[example_2](Y), gap=1e-3)
    assert study.solve_at(0.3).objective == approx(-np.hypot(0.3, 0.7), abs=1e-6)


@pytest.mark.parametrize("iterations", [1, 2, 4])
def test_an_unfinished_solve_is_still_a_bound(iterations):
    m, limit = example_2(), {"max_iterations": iterations}
    study = study_of(m, order=3, sdp_solver="builtin", solver_options=limit)
    assert_tight(study, VALUES[example_2](Y), gap=np.inf)
    assert -np.inf < study.bound < -0.81167
    with pytest.raises(mom.MomError, match="did not converge"):
        study.mean(m.x[0])
    assert study.solve_at(0.5).objective == approx(-(0.5**0.5))


def test_no_time():
    study = study_of(example_2(), pieces=2, time_limit=0)
    assert (study.status, study.bound, study.value_function(0.3)) == ("unknown", -np.inf, -np.inf)
    assert "time_limit" in study.message and study.solve_at(0.5).status == "feasible"


def test_an_unbounded_model_has_no_bound():
    study = study_of(model_of(lambda y, x: x * y))
    assert (study.status, study.bound, study.bound_is_safe) == ("unknown", -np.inf, False)


def test_what_is_not_safe_stays_out_of_the_value_function():
    """The Gram matrix of a - b alone is singular, so it has no room for a residual."""
    m = model_of(lambda y, a, b: a**2 - 2 * a * b + b**2 + y * (a - b))
    with pytest.warns(UserWarning, match="claims nothing"):
        study = study_of(m, order=1)
    assert study.bound == approx(-1 / 12, abs=1e-5) and not study.bound_is_safe
    assert study.value_function(0.5) == study.value_function.expr == -np.inf
    result = study.solve_at(0.5)
    assert (result.status, result.objective) == ("feasible", approx(-1 / 16))


def test_ctrl_c_keeps_the_pieces_that_are_done():
    class Interrupting(io.StringIO):
        def write(self, text):
            if text.startswith("piece 2"):
                raise KeyboardInterrupt

    study = study_of(example_2(), order=2, pieces=3, tee=Interrupting())
    assert study.status == "unknown" and "interrupted" in study.message
    assert study.value_function([0.2, 0.9]) == approx([-np.hypot(0.2, 0.8), -np.inf], abs=1e-3)


def test_without_an_order_it_rises():
    study = study_of(example_2())
    assert [record.order for record in study.history] == list(range(1, study.order + 1))
    assert -0.8116126 - 1e-4 <= study.bound <= -0.8116126


def test_several_orders_give_their_maximum():
    each = np.array([study_of(example_4(), order=k).value_function(Y) for k in (2, 3, 4)])
    assert study_of(example_4(), order=[4, 2, 3]).value_function(Y) == approx(each.max(axis=0))
    assert (each.max(axis=0) > each[-1] + 1e-3).any()


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (stats.beta(2, 3), stats.beta(2, 3).expect(VALUES[example_2])),
        ([0.0, 0.3, 1.0], VALUES[example_2](np.array([0, 0.3, 1])).mean()),
        (mom.Moments([1 / (k + 1) for k in range(1, 9)], 0, 1), -0.8116126),
    ],
)
def test_distributions_on_an_interval(law, mean):
    m = example_2()
    study = study_of(m, law, order=4)
    assert mean - 2e-5 <= study.bound <= mean
    assert_tight(study, VALUES[example_2](Y), gap=np.inf)
    assert study.solution_map(m.x[0])(0.3) == approx(-0.3 / np.hypot(0.3, 0.7), abs=0.02)


@pytest.mark.parametrize(
    ("law", "order", "mean", "gap"),
    [
        (stats.norm(), 5, -np.sqrt(2 / np.pi), 0.07),
        (stats.t(5), None, -stats.t(5).expect(abs), 0.4),
        (mom.Moments([0, 1]), 2, -1, 1e-6),
    ],
)
def test_distributions_without_bounds(law, order, mean, gap):
    """The optimum is -|y|, which the bound must stay below however far out."""
    study = study_of(model_of(lambda y, x: x * y, bounds=(-1, 1)), law, order=order)
    y = np.sinh(np.linspace(-20, 20, 1001))
    assert_tight(study, -np.abs(y), y, np.inf)
    assert mean - gap <= study.bound <= mean


def test_the_residual_is_charged_in_the_tails():
    """The optimum is 0 everywhere, so the dual polynomial is nothing but the solver's error."""
    m, y = model_of(lambda y, x: (x * y) ** 2, bounds=(-1, 1)), np.sinh(np.linspace(-20, 20, 1001))
    for iterations in (3, 6, 100):
        limit = {"max_iterations": iterations}
        study = study_of(m, stats.norm(), order=2, sdp_solver="builtin", solver_options=limit)
        assert study.bound > -np.inf and (study.value_function(y) <= 0).all()
    assert study.bound == approx(0, abs=1e-6)


def disc():
    """The optimum is the length of q + 0.2, and the optimizer is its direction."""
    m = pyo.ConcreteModel()
    m.q, m.x = pyo.Param("ab", initialize=0, mutable=True), pyo.Var("ab")
    m.disc = pyo.Constraint(expr=m.x["a"] ** 2 + m.x["b"] ** 2 <= 1)
    m.gain = pyo.Objective(expr=sum((m.q[i] + 0.2) * m.x[i] for i in "ab"), sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    ("law", "pieces"),
    [
        (mom.Uniform(0, 1), None),
        (mom.Uniform([0, 0], [1, 1]), [2, [0.3]]),
        (mom.Uniform.simplex(2), None),
        (mom.Uniform.ball([1, 1], 0.5), None),
        (stats.multivariate_normal([1, 1], [[0.1, 0.05], [0.05, 0.1]]), None),
    ],
)
def test_two_params(law, pieces):
    m = disc()
    study = mom.parametric(m, [(m.q, law)], order=3, pieces=pieces)
    if hasattr(law, "rvs"):
        q = law.rvs(1000, random_state=0)
    else:
        q = law.sample(np.random.default_rng(0), 2000 // law.dimension).reshape(-1, 2)
    length = np.hypot(*(q + 0.2).T)
    slack = study.value_function(q) - length
    assert study.bound_is_safe and slack.min() >= 0 and slack.mean() < 1e-3
    estimate = study.solution_map(m.x["a"])(q[:, 0], q[:, 1])
    assert np.abs(estimate - (q[:, 0] + 0.2) / length).mean() < 0.03
    assert study.solve_at(*q[0]).objective == approx(length[0])


def test_nothing_is_claimed_outside_the_support():
    m = disc()
    study = mom.parametric(m, [(m.q, mom.Uniform.simplex(2))], order=2)
    assert study.value_function(0.1, 0.9) < np.inf == study.value_function(0.6, 0.6)
    assert np.isnan(study.solution_map(m.x["a"])(0.6, 0.6))
    with pytest.raises(mom.OptionError, match=r"q\[a\] = 0.6, q\[b\] = 0.6 is outside"):
        study.solve_at(0.6, 0.6)


def test_the_other_members_keep_their_values():
    m = disc()
    m.q["b"] = 0.8
    study = mom.parametric(m, [(m.q["a"], mom.Uniform(0, 1))], order=3)
    assert_tight(study, np.hypot(Y + 0.2, 1), gap=1e-4, sense=pyo.maximize)


def springs(n, pulls):
    """A chain whose optimum is the quadratic form, returned too, in the Params at its start."""
    m = pyo.ConcreteModel()
    m.q, m.x = (
        pyo.Param(range(pulls), initialize=0, mutable=True),
        pyo.Var(range(n), bounds=(-2, 2)),
    )
    links = sum((m.x[i] - m.x[i - 1]) ** 2 + m.x[i] ** 2 / 100 for i in range(1, n))
    m.energy = pyo.Objective(expr=links + sum((m.x[i] - m.q[i]) ** 2 for i in m.q))
    differences, pulled = np.diff(np.eye(n), axis=0), np.eye(n, pulls)
    stiffness = differences.T @ differences + np.diag(np.arange(n) > 0) / 100 + pulled @ pulled.T
    response = np.linalg.solve(stiffness, pulled)
    return m, response, np.eye(pulls) - pulled.T @ response


def test_a_chain_of_200_stays_sparse():
    m, response, form = springs(200, 1)
    study = mom.parametric(m, [(m.q, mom.Uniform(0, 1))], order=2)
    assert (study.history[0].n_cliques, study.history[0].largest_block) == (199, 10)
    assert_tight(study, form[0, 0] * Y**2, gap=1e-5)
    assert study.solution_map(m.x[10])(Y) == approx(response[10, 0] * Y, abs=1e-3)
    point = study.solve_at(0.7).solutions[0]
    assert [point[x] for x in m.x.values()] == approx(0.7 * response[:, 0], abs=1e-6)
    with pytest.raises(mom.MomError, match="no moment"):
        study.mean(m.x[0] * m.x[9])


def test_many_params_stay_in_their_own_cliques():
    m, _, form = springs(30, 30)
    study = mom.parametric(m, [(m.q, mom.Uniform(0, 1))], order=1)
    q = np.random.default_rng(0).random((1000, 30))
    exact = np.einsum("ti,ij,tj->t", q, form, q)
    assert study.history[0].largest_block <= 5 and (study.value_function(q) <= exact).all()
    all_equal, independent = form.sum() / 3, form.sum() / 4 + form.trace() / 12
    assert (all_equal + independent) / 2 < study.bound <= independent
    assert study.solve_at(q[0]).objective == approx(exact[0])


def test_given_cliques_get_the_params():
    m, _, form = springs(5, 1)
    pairs = [(m.q, mom.Uniform(0, 1))]
    cliques = [[m.x[0], m.x[1], m.x[2]], [m.x[2], m.x[3], m.x[4]]]
    study = mom.parametric(m, pairs, order=1, cliques=cliques)
    assert (study.history[0].n_cliques, study.history[0].largest_block) == (2, 5)
    assert_tight(study, form[0, 0] * Y**2)
    with pytest.raises(mom.OptionError, match="No clique holds"):
        mom.parametric(m, pairs, cliques=cliques[:1])


def test_infeasible_below_a_threshold():
    m = model_of(lambda y, x: x, lambda y, x: [x**2 <= y - 0.3])
    study = study_of(m, order=3)
    assert (study.status, study.bound) == ("infeasible", np.inf)
    assert "infeasible on a part" in study.message
    assert (study.value_function(Y[:300]) == np.inf).all()
    assert_tight(study, -np.sqrt(Y[400:] - 0.3), Y[400:], 0.01)
    assert study.solve_at(0.1).status == "infeasible" and np.isnan(study.solution_map(m.x[0])(0.1))
    assert study.solve_at(0.55).objective == approx(-0.5)
    with pytest.raises(mom.MomError, match="infeasible"):
        study.mean(m.x[0])


def test_infeasible_in_the_middle_is_shown_by_a_ray():
    m = model_of(lambda y, a, b: a, lambda y, a, b: [a + b >= 8 * y * (1 - y), a**2 + b**2 <= 1])
    study = study_of(m, order=4)
    proved = study.value_function(Y) == np.inf
    assert study.status == "infeasible" and study.history[-1].sdp_status == "infeasible"
    assert proved[500] and (8 * Y * (1 - Y) > 2**0.5)[proved].all()


@pytest.mark.parametrize("options", [{"order": 3}, {"order": [2, 3], "pieces": 3}])
def test_the_value_function_as_an_expression(options):
    m = example_4()
    study = study_of(m, **options)
    expression = study.value_function.expr
    for y in (0, 0.2, 0.5, 0.9, 1):
        m.y = y
        assert pyo.value(expression) == approx(study.value_function(y), abs=1e-12)


def test_the_value_function_in_another_model():
    outer = pyo.ConcreteModel()
    outer.y = pyo.Var(bounds=(0, 1))
    value = study_of(example_2(), order=4).value_function(outer.y)
    outer.best = pyo.Objective(expr=value, sense=pyo.maximize)
    assert mom.solve(outer).objective == approx(-(0.5**0.5), abs=1e-4)


def test_arrays_keep_their_shape():
    m = disc()
    value = mom.parametric(m, [(m.q, mom.Uniform(0, 1))], order=1).value_function
    table = value(Y[:3, None], Y[:4])
    assert table.shape == (3, 4) and table[2, 3] == approx(value(Y[2], Y[3]))
    assert isinstance(value([0.1, 0.2]), float) and value([], []).shape == (0,)


def test_tied_optimizers_are_found_from_their_mean():
    m = model_of(lambda y, a, b: (a**2 - y - 1) ** 2 + (a + b) ** 2, bounds=(-2, 2))
    study = study_of(m, order=2)
    assert study.solution_map(m.x[0])(0.44) == approx(0, abs=1e-4)
    result = study.solve_at(0.44)
    assert result.status == "optimal" and abs(result.solutions[0][m.x[0]]) == approx(1.2)


def test_a_map_that_is_poor_at_an_end_still_leads_to_the_optimizer():
    study = study_of(example_4(), order=3)
    assert study.solve_at(0.01).objective == approx(VALUES[example_4](0.01))


def test_a_variable_that_presolve_removes_has_a_map():
    m = model_of(lambda y, t, x: t, lambda y, t, x: [t >= (x - y) ** 2 + x**2])
    study = study_of(m, order=2)
    assert study.solution_map(m.x[0])(Y) == approx(Y**2 / 2, abs=1e-4)
    assert study.mean(m.x[0]) == approx(1 / 6, abs=1e-5)


def test_the_model_is_left_alone_unless_asked():
    m = example_2()
    before = printed(m)
    study = study_of(m, order=2, pieces=2)
    study.mean(m.x[0] * m.y), study.solution_map(m.x[1])(Y), study.solve_at(0.8)
    assert printed(m) == before
    result = study.solve_at(0.8, load_solutions=True)
    assert m.y.value == 0.8 and pyo.value(m.cost) == approx(result.objective)
    assert len(result.solutions[0]) == 2


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_pieces_on_an_executor(pool, caplog):
    m = example_4()
    here = study_of(m, order=3, pieces=4)
    with pool(2) as executor, caplog.at_level(logging.WARNING, "pyomo_mom.applications"):
        there = study_of(m, order=3, pieces=4, executor=executor)
        with pytest.raises(mom.OptionError, match="too low"):
            study_of(m, order=1, pieces=2, executor=executor)
    assert "executor" not in caplog.text
    assert there.value_function(Y) == approx(here.value_function(Y), abs=1e-9)
    assert there.solution_map(m.x[0])(Y) == approx(here.solution_map(m.x[0])(Y), abs=1e-6)
    assert study_of(m, order=3, pieces=4, executor=executor).bound == approx(here.bound)
    assert "executor" in caplog.text


def test_tee_and_the_summary(capsys):
    study = study_of(example_2(), order=2, pieces=2, tee=True)
    output = capsys.readouterr().out
    assert "piece 2, order 2: bound" in output and output.endswith(f"{study}\n")
    study.solve_at(0.5)
    assert not capsys.readouterr().out


def test_the_example():
    """The best split of the demand among the plants that run, on a fine grid."""
    m, study = parametric_dispatch.main()
    demand, share = np.meshgrid(np.linspace(1, 5, 401), np.linspace(0, 1, 2001), indexing="ij")
    peak = share * np.minimum(demand, 3)
    costs = parametric_dispatch.cost(demand - peak, peak, peak > 0)
    best = costs.min(axis=1)
    assert_tight(study, best, demand[:, 0], 0.05)
    assert study.persistence(m.on) == approx(np.mean(costs.argmin(axis=1) > 0), abs=0.02)


def test_the_benchmark(capsys):
    assert benchmark.main(["example_2", "--calls", "3"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[0] == "example_2"
