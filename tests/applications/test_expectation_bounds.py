"""Bounds on probabilities and expectations, against closed forms and linear programs."""

import copy
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import linprog

import pyomo_mom as mom
from examples import option_prices, tail_bounds


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var()
    return m


def table(result, *variables):
    """The weights, and then the atoms' values of each variable."""
    return np.array([[w, *(point[v] for v in variables)] for w, point in result.atoms()]).T


def attains(result, value, sense=pyo.maximize):
    assert result.status == "optimal" and result.bound_is_safe
    assert sense * (result.bound - value) <= 1e-12 * max(1, abs(value))
    assert (result.bound, result.objective) == approx((value, value), rel=1e-5, abs=1e-6)


def call_bound(mean, variance, strike):
    return (mean - strike + math.sqrt(variance + (mean - strike) ** 2)) / 2


def test_markov(m):
    result = mom.probability_bound([m.x >= 4], moments=[(m.x, 1)], support=[m.x >= 0])
    attains(result, 1 / 4)
    assert table(result, m.x) == approx(np.array([[0.75, 0.25], [0, 4]]), abs=1e-5)
    assert m.x.value is None and len(list(m.component_objects())) == 3


@pytest.mark.parametrize(("mean", "unit"), [(0, 1), (100, 20), (1e6, 1e3), (0, 1e-6), (-1e6, 1e5)])
def test_cantelli_at_any_scale(m, mean, unit):
    moments = [(m.x, mean), (m.x**2, mean**2 + unit**2)]
    result = mom.probability_bound([m.x >= mean + 2 * unit], moments)
    attains(result, 1 / 5)
    weights, x = table(result, m.x)
    assert weights == approx([0.8, 0.2], 1e-4) and (x - mean) / unit == approx([-0.5, 2], 1e-4)
    assert weights[x >= mean + 2 * unit].sum() == approx(0.2, 1e-4)
    u = np.linspace(-3, 3, 7)
    assert result.dual_polynomial()(mean + unit * u) == approx((2 * u + 1) ** 2 / 25, abs=2e-3)


@pytest.mark.parametrize("unit", [1, 100])
def test_a_call_and_a_put(m, unit):
    known = {"moments": [(m.x, unit), (m.x**2, 1.04 * unit**2)], "support": [m.x >= 0]}
    call = call_bound(1, 0.04, 1.1)
    assert call == approx(0.0618034)
    attains(mom.expectation_bound(mom.maximum(m.x - 1.1 * unit, 0), **known), unit * call)
    attains(mom.expectation_bound(mom.maximum(1.1 * unit - m.x, 0), **known), unit * (call + 0.1))
    capped = mom.expectation_bound(mom.minimum(m.x, 1.1 * unit), sense=pyo.minimize, **known)
    attains(capped, unit * (1 - call), pyo.minimize)


@pytest.mark.parametrize("excess", [(1, 2, 0.5), (0.1, 0.2, 0.3)])
def test_the_multivariate_markov_bound(m, excess):
    """Mevissen's survey, Theorem 4.13, for an orthant and for a half-space."""
    v, means = (m.x, m.y, m.z), (1, 20, 300)
    known = {"moments": list(zip(v, means, strict=True)), "support": [x >= 0 for x in v]}
    event = [x >= (1 + d) * mean for x, d, mean in zip(v, excess, means, strict=True)]
    attains(mom.probability_bound(event, **known), 1 / (1 + max(excess)))
    attains(mom.probability_bound([sum(v) >= 1000 * excess[0]], **known), min(1, 0.321 / excess[0]))


def test_the_multivariate_chebyshev_bound(m):
    """Mevissen's survey, Theorem 4.14: 1 / (1 + d²), with d the distance in the metric Γ⁻¹."""
    x, y = m.x - 10, m.y + 5
    moments = [(m.x, 10), (m.y, -5), (m.x**2, 101), (m.y**2, 27), (m.x * m.y, -49.5)]
    result = mom.probability_bound([x + y >= 3], moments)
    attains(result, 1 / (1 + 9 / 4))
    weights, a, b = table(result, m.x, m.y)
    assert np.cov([a, b], aweights=weights, ddof=0) == approx(np.array([[1, 0.5], [0.5, 2]]), 1e-4)
    corner = np.array([2, 3]) @ np.linalg.solve([[1, 0.5], [0.5, 2]], [2, 3])
    attains(mom.probability_bound([x >= 2, y >= 3], moments), 1 / (1 + corner))
    round_ = [(x, 0), (y, 0), (x * x, 1), (y * y, 1), (x * y, 0)]
    attains(mom.probability_bound([(x - 3) ** 2 + (y - 4) ** 2 <= 1], round_), 1 / 17)


def test_unions_points_and_least_probabilities(m):
    x, moments = m.x, [(m.x, 0), (m.x**2, 1)]
    for event in (abs(x) >= 2, x**2 >= 4, mom.maximum(x - 2, -2 - x) >= 0, abs(x) > 2):
        attains(mom.probability_bound(event, moments), 1 / 4)
    attains(mom.probability_bound(x == 2, moments), 1 / 5)
    inside = mom.probability_bound(pyo.inequality(-2, x, 2), moments, sense=pyo.minimize)
    attains(inside, 3 / 4, pyo.minimize)
    weights, points = table(inside, x)
    assert weights[np.abs(points) <= 2].sum() == approx(3 / 4, 1e-5)


def test_a_strict_event_is_not_its_closure(m):
    """All the mass is at zero. Atoms that are just past it would meet the mean, nearly."""
    for moments in ([(m.x, 0)], [(m.x**2, 0)]):
        result = mom.probability_bound(m.x > 0, moments, [m.x >= 0])
        assert result.bound >= 0 and (result.objective or 0) <= 1e-3
    least = mom.probability_bound(m.x >= 1, [(m.x, 1)], [m.x <= 1], pyo.minimize)
    assert least.bound <= 1 and (least.objective is None or least.objective >= 0.999)


def test_intervals_and_known_probabilities(m):
    for variance in [(m.x**2, (1, 2)), (m.x**2, 1, 2), (m.x**2, (None, 2))]:
        attains(mom.probability_bound([m.x >= 2], [(m.x, 0), variance]), 1 / 3)
    attains(mom.expectation_bound(m.x, [(m.x >= 1, 0.1)], [m.x >= 0, m.x <= 10]), 1.9)


@pytest.mark.parametrize(
    "moments",
    [
        lambda x, y: [(x, 1), (x**2, 0.5)],
        lambda x, y: [(x, 1e6), (x**2, 0.9999e12)],
        lambda x, y: [(x, 0), (x**2, 1), (x**4, 0.9)],
        lambda x, y: [(x * x, 1), (y * y, 1), (x * y, 1.1)],
        lambda x, y: [(x, 1), (2 * x, 3)],
        lambda x, y: [(mom.maximum(x - 100, 0), 5), (mom.maximum(x - 110, 0), 6)],
    ],
)
def test_moments_that_no_distribution_has(m, moments):
    result = mom.probability_bound([m.x >= 2], moments(m.x, m.y))
    assert (result.status, result.bound, result.atoms()) == ("infeasible", -math.inf, None)
    with pytest.raises(mom.MomError, match="no moments"):
        result.moment(m.x)


def test_an_unbounded_expectation_has_no_bound(m):
    result = mom.expectation_bound(m.x**2, [(m.x, 0)])
    assert result.bound == math.inf and result.status != "optimal" and "unbounded" in result.message


def test_discrete_variables_roots_and_quotients(m):
    m.k = pyo.Var(within=pyo.Integers, bounds=(0, 10))
    attains(mom.probability_bound(m.k >= 3.5, [(m.k, 1)]), 1 / 4)
    attains(mom.probability_bound(m.k >= 4, [(m.k, 4)], sense=pyo.minimize), 1 / 7, pyo.minimize)
    m.n = pyo.Var(within=pyo.NonNegativeIntegers)
    wide = mom.expectation_bound((m.n - 2.5) ** 2, [(m.n, 2.5)], sense=pyo.minimize)
    assert wide.bound <= wide.objective == approx(1 / 4) and set(table(wide, m.n)[1]) == {2, 3}
    m.x.bounds = 1, 4
    attains(mom.expectation_bound(1 / m.x, [(m.x, 2.5)]), (1 + 1 / 4) / 2)
    attains(mom.expectation_bound(pyo.sqrt(m.x), [(m.x, 2.25)]), 1.5)


@pytest.mark.parametrize("seed", range(8))
def test_against_a_linear_program_on_a_grid(m, seed):
    """The grid holds the kinks, so its optimum is attained, and it is fine enough to be close."""
    rng, sense = np.random.default_rng(seed), (pyo.minimize, pyo.maximize)[seed % 2]
    grid, sample = np.linspace(-2, 2, 4001), rng.uniform(-2, 2, 20)
    a, b, c = rng.integers(-15, 15, 3) / 10
    powers = range(1, 2 + seed // 2)
    payoff = mom.maximum(m.x - a, 0) - abs(m.x - b) * m.x + mom.minimum(m.x**2, c**2)
    values = np.maximum(grid - a, 0) - abs(grid - b) * grid + np.minimum(grid**2, c**2)
    rows, sides = [grid**k for k in (0, *powers)], [np.mean(sample**k) for k in (0, *powers)]
    best = sense * linprog(sense * values, A_eq=rows, b_eq=sides).fun
    moments = [(m.x**k, sides[k]) for k in powers]
    result = mom.expectation_bound(payoff, moments, [m.x**2 <= 4], sense)
    assert result.status == "optimal" and sense * (result.bound - best) <= 1e-7
    assert result.bound == approx(best, abs=2e-4)
    weights, x = table(result, m.x)
    assert [weights @ x**k for k in (0, *powers)] == approx(sides, abs=1e-5)
    assert (sense * (values - result.dual_polynomial()(grid))).min() > -1e-5


@pytest.mark.parametrize("options", [{"sdp_solver": "clarabel"}, {"polish": "scipy"}, {"order": 3}])
def test_options(m, options):
    attains(mom.probability_bound([m.x >= 2], [(m.x, 0), (m.x**2, 1)], **options), 1 / 5)


def test_moments_multipliers_and_copies(m):
    """With the variance v the bound is v / (v + 4)."""
    result = mom.probability_bound([m.x >= 2], [(m.x, 0), (m.x**2, 1)])
    assert result.multipliers == approx([4 / 25, 4 / 25], 1e-4)
    assert result.moment(m.x**3) == approx(0.2 * 8 - 0.8 / 8, 1e-4)
    kept = copy.deepcopy(result)
    assert kept.bound == result.bound and len(kept.atoms()) == 2
    with pytest.raises(mom.MomError, match="copied"):
        kept.dual_polynomial()
    assert mom.probability_bound([m.x >= 2], [(m.x, 0)], time_limit=0).bound == approx(1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: mom.probability_bound([x]), "not a relation"),
        (lambda x: mom.probability_bound([x >= 1], (x, 0)), "list of pairs"),
        (lambda x: mom.probability_bound([x >= 1], [(x, math.nan)]), "cannot be nan"),
        (lambda x: mom.probability_bound([x >= 1], [(x, (2, 1))]), "interval"),
        (lambda x: mom.probability_bound([x >= 1], [(x, x)]), "finite number"),
        (lambda x: mom.probability_bound([x >= 1], sense="most"), "pyo.maximize"),
        (lambda x: mom.probability_bound([x >= 1], oder=2), "nearest is 'order'"),
        (lambda x: mom.probability_bound([x >= 1], sparsity="term"), "do not apply"),
        (lambda x: mom.expectation_bound(x**6, order=1), "order=3"),
        (lambda x: mom.expectation_bound(x >= 1), "numeric expression"),
        (lambda x: mom.expectation_bound(pyo.exp(x)), "not polynomial"),
        (lambda x: mom.expectation_bound(1 / x), "can vanish"),
        (lambda x: mom.maximum([x, 0]), "two or more"),
    ],
)
def test_bad_input(m, call, words):
    with pytest.raises(mom.MomError, match=words):
        call(m.x)


def test_the_tail_example():
    """With four moments, the worst case is one over the sum of the squared orthonormal Hermite
    polynomials at 3, which is the weight of that node in Gauss's rule through it.
    """
    for result, value in zip(tail_bounds.main(), [1 / 1.15, 1 / 10, 1 / 42], strict=True):
        attains(result, value)


def test_the_option_example():
    """Call prices are convex in the strike: below the chord, and above the next chords' lines."""
    low, high, basket = option_prices.main()
    attains(low, max(8.375 - 4.5, 1.875 + 1.25), pyo.minimize)
    attains(high, (8.375 + 1.875) / 2)
    assert high.multipliers == approx([0, 0.5, 0.5, 0, 0], abs=1e-5)
    attains(basket, call_bound(100, 175, 105))
