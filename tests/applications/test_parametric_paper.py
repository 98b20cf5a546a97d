"""The five examples of Lasserre's "joint+marginal" paper."""

from functools import cache

import numpy as np
import pytest
from parametric_cases import (
    OPTIMIZERS,
    VALUES,
    example_1,
    example_2,
    example_3,
    example_4,
    example_5,
    study_of,
)
from pytest import approx

from pyomo_mom.applications.parametric.entropy import Entropy

SAMPLED = np.random.default_rng(0).random(1000)
MIDPOINTS = (np.arange(60_000) + 0.5) / 60_000


@cache
def solved(example, order, pieces=None):
    model = example()
    return model, study_of(model, order=order, pieces=pieces)


@pytest.mark.parametrize(("order", "pieces"), [(2, None), (4, None), (3, 5), ((2, 3), (0.5,))])
@pytest.mark.parametrize("example", VALUES)
def test_the_bounds_are_valid(example, order, pieces):
    _, study = solved(example, order, pieces)
    assert study.status == "bounded" and study.bound_is_safe
    y = np.append(SAMPLED, [1e-12, 0.5, 1.0])
    assert (study.value_function(y) <= VALUES[example](y)).all()
    assert study.bound <= VALUES[example](MIDPOINTS).mean()
    assert study.bound <= study.value_function(MIDPOINTS).mean() + 1e-8


def test_example_1():
    assert solved(example_1, 3)[1].bound == approx(-0.250146, abs=1e-6)
    m, study = solved(example_1, 4)
    assert -0.25005 <= study.bound <= -0.25
    assert study.value_function(MIDPOINTS).mean() == approx(study.bound, abs=1e-8)
    assert study.value_function(SAMPLED) == approx(VALUES[example_1](SAMPLED), abs=4e-4)
    assert study.mean(m.x[0] * m.y) == approx(1 / 3, abs=1e-3)
    errors = [abs(s.mean(m.x[0]) - np.pi / 4) for m, s in (solved(example_1, k) for k in (2, 4, 8))]
    assert errors == sorted(errors, reverse=True) and errors[-1] < 2e-3


def test_example_2():
    assert solved(example_2, 3)[1].bound == approx(-0.81166, abs=5e-6)
    m, study = solved(example_2, 4)
    assert study.bound == approx(-0.81162, abs=5e-6) and study.bound <= -0.8116126
    moments = [study.mean(m.x[0] * m.y**k) for k in range(5)]
    assert moments == approx([-0.6232, -0.4058, -0.2971, -0.2328, -0.1907], abs=1e-4)
    assert study.variance(m.x[0]) == approx(OPTIMIZERS[example_2](MIDPOINTS)[0].var(), abs=1e-4)
    assert study.mean(m.cost) == approx(study.bound, abs=1e-7)


def test_example_3():
    m, study = solved(example_3, 4, 8)
    assert study.bound == approx(VALUES[example_3](MIDPOINTS).mean(), abs=1e-4)
    means = OPTIMIZERS[example_3](MIDPOINTS).mean(axis=1)
    assert [study.mean(x) for x in m.x.values()] == approx(means, abs=1e-3)


def test_example_4_needs_pieces():
    whole, halves = solved(example_4, 4)[1], solved(example_4, 4, 2)[1]
    assert -0.535 <= whole.bound < -0.507641 - 1e-2
    assert -0.507641 - 1e-3 <= halves.bound <= -0.507641


def test_example_5():
    m, study = solved(example_5, 4)
    assert study.persistence(m.x[0]) == approx(2 / 3, abs=0.05)
    assert study.solution_map(m.x[0])([0.1, 0.25, 0.4, 0.6, 0.75, 0.9]) == approx(
        [1, 1, 0, 0, 1, 1], abs=0.01
    )
    m, study = solved(example_5, 3, 3)
    assert study.persistence(m.x[0]) == approx(2 / 3, abs=0.01)
    assert study.variance(m.x[0]) == approx(2 / 9, abs=0.01)
    assert study.bound == approx(-5 / 81, abs=1e-7)


@pytest.mark.parametrize("example", VALUES)
def test_the_maps_follow_the_optimizers(example):
    m, study = solved(example, 4, 12)
    maps = np.array([study.solution_map(x)(SAMPLED) for x in m.x.values()])
    assert np.abs(maps - OPTIMIZERS[example](SAMPLED)).mean() < 0.02


@pytest.mark.parametrize("example", VALUES)
def test_solve_at_finds_the_optimizers(example):
    m, study = solved(example, 4, 2)
    y = SAMPLED[:20]
    results = [study.solve_at(value) for value in y]
    assert [r.objective for r in results] == approx(VALUES[example](y), abs=1e-7)
    assert [r.bound for r in results] == approx(study.value_function(y), abs=1e-8)
    points = np.array([[r.solutions[0][x] for r in results] for x in m.x.values()])
    assert points == approx(OPTIMIZERS[example](y), abs=1e-4)
    for result in results:
        closed = result.gap <= max(1e-6, 1e-4 * abs(result.objective))
        assert result.status == ("optimal" if closed else "feasible") and not result.history


def fitted(entropy, moments):
    """The exponent's coefficients in the powers of y, from moments over [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(100)
    table = np.vander((nodes + 1) / 2, len(moments), increasing=True)
    return entropy.fit(table, weights / 2, np.array(moments))


def test_the_entropy_of_example_5_has_the_papers_coefficients():
    moments = [(3.0**-k + 1 - (2 / 3) ** k) / k for k in range(1, 6)]
    published = [-0.6547367, 19.170724, -115.39354, 192.44932, -96.226949]
    assert fitted(Entropy(0, np.inf), moments) == approx(published, rel=2e-3)


@pytest.mark.parametrize(
    ("sides", "link"),
    [
        ((-np.inf, np.inf), lambda z: z),
        ((2, np.inf), lambda z: 2 + np.exp(z)),
        ((-np.inf, 3), lambda z: 3 - np.exp(z)),
        ((-1, 4), lambda z: -1 + 5 / (1 + np.exp(-z))),
    ],
)
def test_each_entropy_recovers_a_function_of_its_own_form(sides, link):
    function = link(1 - 4 * MIDPOINTS + 3 * MIDPOINTS**2)
    moments = [np.mean(function * MIDPOINTS**k) for k in range(3)]
    assert fitted(Entropy(*sides), moments) == approx([1, -4, 3], abs=1e-5)
