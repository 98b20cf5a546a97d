"""The moments of each kind of distribution, against formulas."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pyomo_mom as mom
from pyomo_mom.algebra.series import Basis
from pyomo_mom.applications.distributions.stats import as_distribution


def moment(given, *powers):
    n = len(powers)
    basis = Basis(np.array([powers]), np.zeros(n), np.ones(n), np.zeros(n, bool))
    return as_distribution(given).expect(basis)[0][0]


@pytest.mark.parametrize(
    ("given", "powers", "expected"),
    [
        (mom.Uniform(1, 3), [3], (3**4 - 1) / 8),
        (mom.Uniform([0, 0], [1, 2]), [2, 1], 1 / 3),
        (mom.Uniform.simplex(2), [2, 1], 2 * 2 / math.factorial(5)),
        (mom.Uniform.simplex([[0, 0], [3, 0], [0, 6]]), [0, 1], 2),
        (mom.Uniform.ball([0, 0]), [2, 2], 1 / 24),
        (mom.Uniform.ball([1, 0, 0], 2), [2, 0, 0], 1 + 4 / 5),
        (mom.Samples([1, 2], [3, 1]), [2], 7 / 4),
        ([[1, 2], [3, 4]], [1, 1], 7),
        (mom.Moments([0.5, 0.3]), [2], 0.3),
        (mom.Moments({(1, 0): 2, (0, 1): 5}), [0, 1], 5),
        (stats.norm(0, 2), [8], 105 * 2**8),
        (stats.expon(), [10], math.factorial(10)),
        (stats.lognorm(0.5), [4], math.exp(2)),
        (stats.beta(0.5, 0.5), [3], 20 / 64),
        (stats.triang(0.25), [1], 1.25 / 3),
        (stats.t(5), [4], 25),
        (stats.poisson(3), [3], 27 + 27 + 3),
        (stats.binom(4, 0.5), [2], 5),
        (stats.rv_discrete(values=([1, 5], [0.25, 0.75])), [2], 19),
        (stats.multivariate_normal([0, 0], [[2, 1], [1, 3]]), [2, 2], 2 * 3 + 2),
        (stats.dirichlet([1, 2, 3]), [0, 1, 1], 6 / 42),
        ([stats.expon(), mom.Uniform(0, 1)], [2, 1], 1),
    ],
)
def test_moments(given, powers, expected):
    assert moment(given, *powers) == approx(expected, 1e-9)


def test_a_narrow_range_far_out_keeps_its_digits():
    """The integral of T₂ₖ over [-1, 1] is 2 / (1 - 4k²)."""
    basis = Basis(np.array([[20]]), np.array([1e6]), np.ones(1), np.ones(1, bool))
    (value,), (error,) = mom.Uniform(1e6 - 1, 1e6 + 1).expect(basis)
    assert abs(value + 1 / 399) <= error < 1e-10


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mom.Uniform(1, 0), "no box"),
        (lambda: mom.Uniform(0, math.inf), "finite"),
        (lambda: mom.Uniform.simplex([[0, 0], [1, 1], [2, 2]]), "affinely independent"),
        (lambda: mom.Uniform.ball([0], -1), "positive"),
        (lambda: mom.Samples([1, math.nan]), "finite"),
        (lambda: mom.Samples([1, 2], [1, -1]), "negative"),
        (lambda: mom.Moments({(2, 0): 1}), "every moment"),
        (lambda: moment(stats.t(3), 4), "no finite moment of degree 4"),
        (lambda: moment(stats.cauchy(), 1), "no finite moment of degree 1"),
        (lambda: moment(stats.beta, 1), "parameters"),
        (lambda: moment("normal", 1), "cannot serve"),
    ],
)
def test_bad_distributions(make, words):
    with pytest.raises(mom.ModelError, match=words):
        make()


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("odds", [1e3, 1e6, 1e9, 2 * math.exp(8.001) - 1])
def test_a_light_bin_far_out_is_not_missed(odds, side):
    """The last odds put the jump of the quantiles at the very end of a panel."""
    counts, ends = np.array([odds, 0, 1])[::side], side * np.array([0, 1, 1e4, 1e4 + 1])[::side]
    square = (odds / 3 + 1e8 + 1e4 + 1 / 3) / (odds + 1)
    assert moment(stats.rv_histogram((counts, ends), density=False), 2) == approx(square, 1e-5)
