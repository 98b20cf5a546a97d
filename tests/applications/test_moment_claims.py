"""Claims about moments and distributions, with offsets, small units and awkward laws."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import stats

import pyomo_mom as mom
from pyomo_mom.algebra.series import Basis
from pyomo_mom.applications.distributions.stats import as_distribution


def variable(**keywords):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(**keywords)
    return m.x, m


def mean_and_variance(answer, x):
    weights, points = np.array([(weight, point[x]) for weight, point in answer.atoms]).T
    mean = weights @ points
    return mean, weights @ (points - mean) ** 2


def test_a_negative_variance_far_out():
    x, _m = variable()
    assert mom.representing_measure([(x, 1e5), ((x - 1e5) ** 2, -1)]).exists is False
    assert mom.representing_measure([(x, 1e6), (x**2, 1e12 - 1)], order=1).exists is not True


def test_a_variance_about_the_mean():
    x, _m = variable()
    answer = mom.representing_measure([(x, 100), ((x - 100) ** 2, 1)])
    assert mean_and_variance(answer, x) == approx((100, 1))
    answer = mom.representing_measure([(x, 1e6), (x**2, 1e12 + 1)])
    assert mean_and_variance(answer, x)[1] == approx(1, abs=0.02)


@pytest.mark.parametrize("seed", range(12))
def test_the_sign_of_a_variance_decides_at_any_offset_and_unit(seed):
    rng, (x, _m) = np.random.default_rng(seed), variable()
    spread = 10 ** rng.uniform(-9, 6)
    mean = spread * rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 6)
    answer = mom.representing_measure([(x, mean), ((x - mean) ** 2, spread**2)])
    assert mean_and_variance(answer, x) == approx((mean, spread**2), rel=1e-7, abs=0)
    assert mom.representing_measure([(x, mean), ((x - mean) ** 2, -(spread**2))]).exists is False


def test_a_support_that_misses_the_mean_far_out():
    x, _m = variable()
    assert mom.representing_measure([(x, 1e6)], [x >= 1e6 + 1e-5], order=2).exists is not True


@pytest.mark.parametrize(
    ("bounds", "mean", "variance"),
    [((0, 10), 5, 2.5), ((0, 1000), 700.5, 0.25), ((0, None), 3, 3), ((None, None), -40.2, 7)],
)
def test_moments_on_the_integers(bounds, mean, variance):
    x, _m = variable(domain=pyo.Integers, bounds=bounds)
    answer = mom.representing_measure([(x, mean), (x**2, mean**2 + variance)])
    assert mean_and_variance(answer, x) == approx((mean, variance))
    assert all(point[x] % 1 == 0 for _, point in answer.atoms)


@pytest.mark.parametrize("seed", range(6))
def test_the_moments_of_a_random_measure_on_a_lattice(seed):
    rng, (x, _m) = np.random.default_rng(seed), variable(domain=pyo.Integers, bounds=(0, 12))
    points, weights = rng.choice(13, 5, replace=False), rng.dirichlet(np.ones(5))
    moments = [(x**k, float(weights @ points**k)) for k in range(1, 3 + seed % 3)]
    atoms = mom.representing_measure(moments).atoms
    for k, (_, value) in enumerate(moments, 1):
        assert sum(w * point[x] ** k for w, point in atoms) == approx(value)


def moment(law, degree, centre=0.0):
    basis = Basis(np.array([[degree]]), np.array([centre]), np.ones(1), np.zeros(1, bool))
    return [float(part[0]) for part in as_distribution(law).expect(basis)]


def mielke_second(k, s):
    return math.gamma((k + 2) / s) * math.gamma(1 - 2 / s) / math.gamma(k / s)


@pytest.mark.parametrize(
    ("law", "second"),
    [
        (stats.wald(), 2),
        (stats.invgauss(0.5), 0.25 + 0.125),
        (stats.mielke(10.4, 4.6), mielke_second(10.4, 4.6)),
        (stats.mielke(0.5, 4.6), mielke_second(0.5, 4.6)),
        (stats.exponnorm(1.5), 1 + 2 * 1.5**2),
        (stats.norminvgauss(1.25, 0.75), 1.25**2 + 0.75**2),
        (stats.vonmises(1e-30), math.pi**2 / 3),
    ],
)
def test_laws_whose_far_quantiles_are_wrong_or_slow(law, second):
    value, error = moment(law, 2)
    assert abs(value - second) <= error < 1e-9
    x, _m = variable()
    result = mom.expectation_bound(x**2, marginals=[(x, law)], order=1)
    assert result.bound == approx(second, rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_the_stated_error_of_a_moment_holds_at_any_offset_and_unit(seed):
    rng = np.random.default_rng(seed)
    unit, shape = 10 ** rng.uniform(-9, 6), rng.uniform(0.3, 3)
    offset = unit * 10 ** rng.uniform(0, 7)
    law, third = [
        (stats.invgauss, shape**3 * (1 + 3 * shape + 3 * shape**2)),
        (stats.gamma, shape * (shape + 1) * (shape + 2)),
        (stats.powerlaw, shape / (shape + 3)),
    ][seed % 3]
    value, error = moment(law(shape, offset, unit), 3, offset)
    assert abs(value - third * unit**3) <= error < 1e-5 * third * unit**3


def test_a_cut_far_out_in_a_tail():
    *_, (share, _, _, part) = as_distribution(stats.expon()).split([np.array([50.0])])
    assert share == approx(math.exp(-50), rel=1e-9, abs=0) and moment(part, 1)[0] == approx(51)


def test_a_discrete_law_with_a_gap():
    class Gapped(stats.rv_discrete):
        def _pmf(self, k):
            return 0.75 * (k == 0) + 0.25 * (k == 1000)

    assert moment(Gapped(b=1000)(), 1)[0] == approx(250)


@pytest.mark.parametrize("seed", range(10))
def test_a_square_that_is_multiplied_out_far_from_zero(seed):
    """The mean of (x - c)² is between 0 and 1 on [c - 1, c + 1], also when its terms are 10¹²."""
    c = float(np.random.default_rng(seed).uniform(1e4, 1e6))
    x, _m = variable(bounds=(c - 1, c + 1))
    square = x**2 - 2 * c * x + c * c
    assert -0.01 < mom.expectation_bound(square, sense=pyo.minimize, order=1).bound <= 1e-9
    assert 0.5 - 1e-9 <= mom.expectation_bound(x - c, [(square, 0.25)], order=1).bound < 0.51


@pytest.mark.parametrize("seed", range(10))
def test_dependent_moments_keep_the_measure_that_gave_them(seed):
    rng, (x, _m) = np.random.default_rng(seed), variable(bounds=(-1, 1))
    points, table = rng.uniform(-1, 1, 3), rng.normal(size=(3, 5))
    table[1] = table[0] + 10 ** rng.uniform(-5, -1) * table[1]
    table = np.vstack([table, rng.normal(size=(2, 3)) @ table, (table[1] - table[0]) * 7])
    means = table @ (points[:, None] ** np.arange(1, 6)).mean(axis=0)
    rows = [sum(c * x**k for k, c in enumerate(row, 1)) for row in table.tolist()]
    known = list(zip(rows, means.tolist(), strict=True))
    low, high = (mom.expectation_bound(x, known, sense=s, order=3).bound for s in (1, -1))
    assert low - 1e-9 <= points.mean() <= high + 1e-9


class Slow(stats.rv_continuous):
    """A normal law, each value of whose density takes a hundredth of a second on `now`."""

    now = 0.0

    def _pdf(self, x):
        Slow.now += 0.01 * np.size(x)
        return stats.norm.pdf(x)

    def _cdf(self, x):
        return stats.norm.cdf(x)

    def _ppf(self, q):
        Slow.now += 0.01 * np.size(q)
        return stats.norm.ppf(q)


@pytest.mark.parametrize("call", ["expectation", "model", "parametric", "pieces"])
def test_quadrature_ends_at_the_time_limit(call, monkeypatch):
    monkeypatch.setattr("time.perf_counter", lambda: Slow.now)
    (x, m), law, start = variable(), Slow()(), Slow.now
    if call == "expectation":
        result = mom.expectation_bound(x**2, marginals=[(x, law)], time_limit=2)
    elif call == "model":
        m.mu = mom.Measure([x])
        m.mu.marginal([x], law)
        m.obj = pyo.Objective(expr=m.mu.integral(x**2))
        result = mom.solve(m, time_limit=2)
    else:
        m.p = pyo.Param(mutable=True, initialize=0)
        m.obj = pyo.Objective(expr=(x - m.p) ** 2)
        result = mom.parametric(m, [(m.p, law)], pieces=1 + 999 * (call == "pieces"), time_limit=2)
    assert result.status == "unknown" and "time" in result.message and Slow.now - start < 3


@pytest.mark.parametrize("seed", range(8))
def test_a_support_that_is_multiplied_out_far_from_zero(seed):
    c, m = float(np.random.default_rng(seed).uniform(1e5, 1e6)), pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(c - 2, c + 3)), pyo.Var(bounds=(-2, 2))
    disc = m.x**2 - 2 * c * m.x + c * c + m.y**2 <= 1
    assert 1 - 1e-9 <= mom.expectation_bound(m.y, support=disc, order=1).bound < 1.01
    ball = [([m.x, m.y], mom.Uniform.ball([c, 0], 1))]
    assert 0.25 - 1e-9 <= mom.expectation_bound(m.y**2, marginals=ball, order=2).bound < 0.26


def test_a_model_that_is_not_read_in_time(monkeypatch):
    (x, m), ticks = variable(bounds=(0, 1)), itertools.count()
    m.p = pyo.Param(mutable=True, initialize=0)
    m.obj = pyo.Objective(expr=(x - m.p) ** 2, sense=pyo.maximize)
    monkeypatch.setattr("time.perf_counter", lambda: next(ticks))
    study = mom.parametric(m, [(m.p, mom.Uniform(0, 1))], time_limit=0.1)
    assert study.status == "unknown" and study.bound == math.inf
    with pytest.raises(mom.MomError, match="time_limit"):
        study.solve_at(0.5)
    for answer in (
        mom.approximate(m, "box", time_limit=0.1),
        mom.approximate(m, "ball", radius=1, time_limit=0.1),
        mom.representing_measure([(x, 0.5)], time_limit=0.1),
    ):
        assert "time_limit" in answer.message
