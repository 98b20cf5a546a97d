"""Models with measures, and given marginals."""

import io
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.repn import generate_standard_repn
from pytest import approx
from scipy import stats
from scipy.optimize import linear_sum_assignment

import pyomo_mom as mom
from examples import optimal_transport


def cantelli():
    m = pyo.ConcreteModel()
    m.x, m.variance = pyo.Var(), pyo.Param(initialize=1, mutable=True)
    m.mu, m.nu = mom.Measure([m.x], support=[m.x >= 2]), mom.Measure([m.x])
    sides = [1, 0, m.variance]
    rows = {k: m.mu.integral(m.x**k) + m.nu.integral(m.x**k) == sides[k] for k in range(3)}
    m.given = pyo.Constraint(range(3), rule=rows)
    m.obj = pyo.Objective(expr=m.mu.integral(1), sense=pyo.maximize)
    return m


def test_two_measures():
    m = cantelli()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert generate_standard_repn(m.given[2].body).is_linear()
    result = mom.solve(m, order=2)
    assert result.status == "optimal" and result.bound_is_safe and 0.2 <= result.bound < 0.20001
    ((weight, point),) = result.atoms(m.mu)
    assert (weight, point[m.x]) == approx((0.2, 2), 1e-5)
    assert pyo.value(m.obj) == approx(0.2, 1e-5) and m.x.value is None
    assert "mu: 0.2 at (2), nu: 0.8 at (-0.5)" in repr(result) and "0.8 at" in result._repr_html_()
    assert result.moment(m.x, m.nu) == approx(-0.4, 1e-4)
    assert result.moment(2 * m.mu.integral(m.x**3) + 1) == approx(4.2, 1e-4)
    assert [m.dual[row] for row in m.given.values()] == approx([0.04, 0.16, 0.16], 1e-3)
    assert result.multipliers[m.given[2]] == m.dual[m.given[2]]
    assert result.dual_polynomial(m.nu)(7) == approx(9, 1e-3)
    with pytest.raises(mom.ModelError, match="such as 'mu', 'nu'"):
        result.atoms()


def test_factories_clones_and_new_values():
    m = cantelli()
    twin, thawed = m.clone(), pickle.loads(pickle.dumps(m))
    twin.variance = 4
    results = pyo.SolverFactory("mom").solve(twin)
    assert pyo.check_optimal_termination(results) and pyo.value(twin.obj) == approx(0.5, 1e-5)
    assert results.mom.atoms(twin.mu)[0][1][twin.x] == approx(2, 1e-5)
    assert SolverFactory("mom").solve(thawed).incumbent_objective == approx(0.2, 1e-5)
    assert pyo.value(m.obj, exception=False) is None
    m.pprint(text := io.StringIO())
    assert "2 Measure Declarations" in text.getvalue() and "2  <=  x" in text.getvalue()


def test_an_indexed_measure_in_an_abstract_model_with_ordinary_variables():
    """Unit masses on [0, i] have the mean i/2. Their second moments are at most i²/2."""
    a = pyo.AbstractModel()
    a.i, a.x, a.least = pyo.RangeSet(2, 4), pyo.Var(bounds=(0, None)), pyo.Var()
    a.mu = mom.Measure(a.i, lambda m, i: [m.x], support=lambda m, i: m.x <= i, probability=True)
    a.mean = pyo.Constraint(a.i, rule=lambda m, i: m.mu[i].integral(m.x) == i / 2)
    a.under = pyo.Constraint(a.i, rule=lambda m, i: m.least <= m.mu[i].integral(m.x**2) + 1e3 / i)
    a.obj = pyo.Objective(rule=lambda m: m.least - 3, sense=pyo.maximize)
    m = a.create_instance()
    result = mom.solve(m)
    assert result.status == "optimal" and m.least.value == approx(258, 1e-6)
    assert result.bound == approx(255, 1e-6) and result.moment(m.least) == approx(258, 1e-6)
    assert sorted(point[m.x] for _, point in result.atoms(m.mu[4])) == approx([0, 4], abs=1e-4)


def test_the_order_rises_until_atoms_meet_the_bound():
    """A probability measure finds the minimum of a polynomial: here one on an odd cycle."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-1, 1))
    m.mu = mom.Measure(m.x, probability=True)
    m.obj = pyo.Objective(expr=m.mu.integral(sum(m.x[i] * m.x[(i + 1) % 3] for i in m.x)))
    first = mom.solve(m, order=1)
    assert first.status != "optimal" and first.bound == approx(-1.5, 1e-6)
    result = mom.solve(m)
    assert result.status == "optimal" and result.order > 1 and result.bound == approx(-1, 1e-4)


def test_free_masses_fixed_integrals_and_empty_supports():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 2))
    m.mu, m.void = mom.Measure([m.x]), mom.Measure([m.x], support=[m.x >= 3])
    m.mu.integral(m.x**2).fix(12)
    m.obj = pyo.Objective(expr=m.mu.integral(1) - m.void.integral(m.x))
    result = mom.solve(m)
    assert result.status == "optimal" and result.bound == approx(3, 1e-6)
    assert result.atoms(m.void) == []
    m.void.integral(1).setlb(1)
    assert mom.solve(m).status == "infeasible"


def transport(cost, *marginals, sense=pyo.minimize, **options):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(marginals)))
    m.plan = mom.Measure(m.x)
    for i, marginal in enumerate(marginals):
        m.plan.marginal([m.x[i]], marginal)
    m.obj = pyo.Objective(expr=m.plan.integral(cost(*m.x.values())), sense=sense)
    return m, mom.solve(m, **options)


def squared(x, y):
    return (x - y) ** 2


@pytest.mark.parametrize(
    ("first", "second", "value"),
    [
        (mom.Uniform(0, 1), mom.Uniform(0, 2), 1 / 3),
        (mom.Uniform(1e6, 1e6 + 1), mom.Uniform(1e6, 1e6 + 2), 1 / 3),
        (stats.norm(0, 1), stats.norm(1, 2), 2),
        (stats.beta(2, 1), stats.uniform(), 1 / 2 - 4 / 5 + 1 / 3),
        (stats.t(5), stats.t(5, loc=2), 4),
        ([0, 1, 5], mom.Samples([1, 2, 6]), 1),
        (mom.Moments([0, 1]), mom.Moments([1, 5]), 2),
    ],
)
def test_transport_on_the_line(first, second, value):
    """The best plan matches the quantiles."""
    _, result = transport(squared, first, second)
    assert value - 3e-4 <= result.bound <= value + 1e-9 and result.bound_is_safe
    assert result.status == "bounded"


def test_a_whole_marginal_gives_a_bound_moments_and_potentials():
    m, result = transport(squared, mom.Uniform(0, 1), mom.Uniform(0, 2), order=3)
    assert (result.status, result.atoms(m.plan), result.objective) == ("bounded", None, None)
    assert pyo.value(m.obj) == approx(1 / 3, 1e-6)
    assert result.moment(m.x[0] * m.x[1]) == approx(2 / 3, 1e-6)
    x, y = np.meshgrid(np.linspace(0, 1, 9), np.linspace(0, 2, 9))
    slack = squared(x, y) - result.dual_polynomial()(x, y)
    assert slack.min() > -1e-6 and np.diag(slack) == approx(0, abs=1e-4)
    with pytest.raises(mom.MomError, match="higher `order`"):
        result.moment(m.x[0] ** 7)


def test_three_marginals_and_piecewise_costs():
    unit, most = mom.Uniform(0, 1), pyo.maximize
    assert transport(lambda x, y, z: x * y * z, unit, unit, unit, sense=most)[1].bound == approx(
        0.25
    )
    assert transport(lambda x, y: abs(x - y), unit, mom.Uniform(0, 2))[1].bound == approx(0.5)
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    result = mom.probability_bound(m.x + m.y >= 1.8, marginals=[(m.x, unit), (m.y, unit)], order=6)
    assert 0.2 <= result.bound < 0.21


def test_samples_against_an_assignment():
    x, y = np.random.default_rng(0).uniform(size=(2, 4))
    costs = (x[:, None] - y) ** 2 * (x[:, None] - 0.5)
    best = costs[linear_sum_assignment(costs)].mean()
    _, result = transport(lambda x, y: (x - y) ** 2 * (x - 0.5), x, y, order=5)
    assert best - 1e-4 < result.bound <= best


@pytest.mark.parametrize("shape", [mom.Uniform.simplex(2), mom.Uniform.ball([0, 1], 2)])
def test_a_marginal_in_the_plane(shape):
    """Nothing but the marginal and a mean are given, so the best plan is a shift."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1]), pyo.Var([0, 1])
    result = mom.expectation_bound(
        sum((m.x[i] - m.y[i]) ** 2 for i in m.x),
        [(m.y[0] - m.x[0], 3), (m.y[1] - m.x[1], 4)],
        sense=pyo.minimize,
        marginals=[(m.x, shape)],
        order=2,
    )
    assert result.bound == approx(25, 1e-5)


def test_the_transport_example():
    """Order 1 sees means and variances. Turning concentric squares into circles is one plan."""
    first, second, third = (result.bound for result in optimal_transport.main())
    assert first == approx(9 + 2 * (math.sqrt(1 / 3) - 1 / 2) ** 2, 1e-6)
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (100_000, 2))
    big, small = np.abs(x).max(axis=1), np.abs(x).min(axis=1)
    angle = math.pi / 4 * small / big
    plan = 9 + np.mean((big * np.cos(angle) - big) ** 2 + (big * np.sin(angle) - small) ** 2)
    assert first < second < third < plan


def with_row(m, expression):
    m.bad = pyo.Constraint(expr=expression)
    return m


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda m: with_row(m, m.mu.integral(1) * m.nu.integral(1) <= 1), "'bad' is not linear"),
        (lambda m: with_row(m, m.y * (m.mu.integral(1) + 1) <= 1), "'bad' is not linear"),
        (lambda m: with_row(m, m.x + m.mu.integral(1) <= 1), "'bad' has Var 'x' outside"),
        (lambda m: m.mu.integral(m.x * m.y), "'y' is in an integral of Measure 'mu'"),
        (lambda m: m.mu.integral(m.nu.integral(1)), "not one of its variables"),
        (lambda m: m.mu.integral(m.x >= 1), "numeric expression"),
        (lambda m: with_row(m, m.mu.integral(pyo.sin(m.x)) <= 1), "'mu' is not polynomial"),
        (lambda m: with_row(m, m.mu.integral(1) <= m.b), "'b' is discrete"),
        (lambda m: m.nu.deactivate(), "'nu', which is deactivated"),
        (lambda m: m.add_component("rho", mom.Measure([m.x], support=[m.y >= 0])), "'y' is in the"),
        (lambda m: m.add_component("rho", mom.Measure([m.x, m.x])), "twice"),
        (lambda m: m.add_component("rho", mom.Measure([m.x + 1])), "Use Vars"),
        (lambda m: mom.Measure([m.x], supprt=[]), "keywords `support`"),
        (lambda m: mom.Measure([m.x]).integral(1), "not constructed"),
        (lambda m: m.mu.marginal([m.y], mom.Uniform(0, 1)), "'y' is in a marginal"),
        (lambda m: m.mu.marginal([m.x], mom.Uniform([0, 0], 1)), "distribution in 2"),
        (lambda m: m.nu.marginal([m.x], stats.cauchy()), "no finite moment"),
        (lambda m: mom.relax(m), "Measure 'mu' cannot be read"),
    ],
)
def test_bad_models(spoil, words):
    m = cantelli()
    m.y, m.b = pyo.Var(), pyo.Var(within=pyo.Binary)
    with pytest.raises(mom.ModelError, match=words):
        spoil(m)
        mom.solve(m)


def test_other_solvers_refuse_a_measure(tmp_path):
    with pytest.raises(ValueError, match="Measure"):
        cantelli().write(str(tmp_path / "model.lp"))


def test_a_direct_interface_refuses_a_measure():
    pytest.importorskip("pyscipopt")
    with pytest.raises(ValueError, match="domain"):
        SolverFactory("scip_direct").solve(cantelli())
