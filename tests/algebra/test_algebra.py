"""Polynomial arithmetic, against the values of the polynomials at points."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.intervals import monomial_ranges, ranges
from pyomo_mom.algebra.normal_form import Grid
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Ragged

# Small whole numbers keep the arithmetic exact.
factors = st.lists(st.integers(0, 2), max_size=4).map(tuple)
terms = st.dictionaries(factors, st.integers(-5, 5).map(float), max_size=6)
triples = st.lists(terms, min_size=3, max_size=3)
points = st.lists(st.integers(-3, 3), min_size=3, max_size=3).map(lambda x: np.array(x, float))


def values(polynomials, x):
    return np.array(
        [sum(c * math.prod(x[i] for i in m) for m, c in p.items()) for p in polynomials]
    )


@given(triples, triples, points)
def test_sums_and_products(first, second, x):
    p, q, a, b = Polynomials.of(first), Polynomials.of(second), values(first, x), values(second, x)
    assert ((p + q)(x) == a + b).all()
    assert ((p - q)(x) == a - b).all()
    assert ((p * q)(x) == a * b).all()
    assert len((p * q - q * p).coefficients) == 0


@given(triples, triples, points)
def test_substitution_is_composition(outer, inner, x):
    composed = Polynomials.of(outer).substitute(Polynomials.of(inner))
    assert composed(x) == pytest.approx(values(outer, values(inner, x)), rel=1e-12)


@given(triples, points)
def test_derivatives_agree_with_a_complex_step(given_terms, x):
    rows, columns, derivatives = Polynomials.of(given_terms).derivatives()
    jacobian = np.zeros((3, 3))
    jacobian[rows, columns] = derivatives(x)
    steps = [values(given_terms, x + 1e-20j * unit).imag * 1e20 for unit in np.eye(3)]
    assert jacobian == pytest.approx(np.transpose(steps), abs=1e-9)


def test_like_terms_are_collected_even_among_very_many_variables():
    big = 2_000_000_000
    p = Polynomials.of([{(big, 1, big, 7, 7): 2.0, (1, 7, 7, big, big): 3.0, (1, 7, big): 1.0}])
    assert (p.coefficients.tolist(), p.degrees.tolist()) == ([1, 5], [5])


@pytest.mark.parametrize(("n", "degree"), [(1, 5), (4, 0), (4, 3), (7, 2)])
def test_sizes_of_bases(n, degree):
    clique, degrees = Ragged.of([range(n)]), np.array([degree])
    basis = mono.bases(clique, degrees).items
    assert len(np.unique(basis, axis=0)) == len(basis) == math.comb(n + degree, n)
    assert (mono.find(basis, basis[::-1]) == np.arange(len(basis))[::-1]).all()
    square_free = mono.bases(clique, degrees, np.full(n, 2)).items
    assert len(square_free) == sum(math.comb(n, k) for k in range(degree + 1))


@given(triples)
def test_normal_forms_agree_on_the_grid(given_terms):
    domains = Domains.box(np.array([0.0, -1, 2]), np.array([1.0, 1, 5]), np.ones(3, bool))
    reduced = Grid.of(domains, np.zeros(3), np.ones(3)).reduce(Polynomials.of(given_terms))
    for i, count in enumerate((2, 3, 4)):
        assert ((reduced.monomials == i).sum(axis=1) < count).all()
    for x in product((0.0, 1.0), (-1.0, 0.0, 1.0), (2.0, 3.0, 4.0, 5.0)):
        assert reduced(np.array(x)) == pytest.approx(values(given_terms, x), abs=1e-8)


@given(factors, points, points)
def test_the_range_of_a_monomial_is_exact(monomial, a, b):
    lower, upper = np.minimum(a, b), np.maximum(a, b)
    corners = product(*zip(lower, np.clip(0, lower, upper), upper, strict=True))
    taken = [values([{monomial: 1}], x)[0] for x in corners]
    low, high = monomial_ranges(Polynomials.of([{monomial: 1.0}]).monomials, lower, upper)
    assert (low[0], high[0]) == (min(taken), max(taken))


def test_zero_times_an_infinite_range_is_zero():
    p = Polynomials.of([{(0, 1): 1.0}, {(1, 1): -2.0}])
    low, high = ranges(p, np.array([0.0, -np.inf]), np.array([0.0, np.inf]))
    assert (low.tolist(), high.tolist()) == ([0, -np.inf], [0, 0])
