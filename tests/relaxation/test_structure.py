"""Equalities, wide rows, term sparsity and sign symmetry keep the answer and shrink the SDP."""

import numpy as np
import pyomo.environ as pyo
import pytest
from models import assert_optimal, assert_valid, model_of, solve

import pyomo_mom as mom
from benchmarks import families
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.sparsity.symmetry import signatures

# The rows, and the least x·y·z + x that they allow in [-2, 2]³.
EQUALITIES = {
    "repeated": (lambda x, y, z: [x + y + z == 0, 2 * x + 2 * y + 2 * z == 0, y == z], -4),
    "a cycle": (lambda x, y, z: [x == y, y == z, z == x], -10),
    "a sphere twice": (lambda x, y, z: [k * (x**2 + y**2 + z**2) == k for k in (1, 3)], -1),
    "squared": (lambda x, y, z: [(x - y) ** 2 == 0, z == 1], -0.25),
    "nearly parallel": (lambda x, y, z: [x + y + z == 1, x + y + 1.001 * z == 1.001], -6),
    "five points": (lambda x, y, z: [x * y == z, y * z == x, z * x == y], 0),
    "one point": (lambda x, y, z: [x + y + z == 3, x + y - z == 1, x - y + z == 1], 2),
    "a small pivot": (lambda x, y, z: [1e-8 * x + y == 1], -6),
}


@pytest.mark.parametrize("name", EQUALITIES)
def test_degenerate_equalities(name):
    rows, minimum = EQUALITIES[name]
    for options in ({"order": 2}, {"order": 3}, {"order": 3, "sparsity": "term"}):
        model = model_of(lambda x, y, z: x * y * z + x, rows, (-2, 2))
        assert_valid(solve(model, **options), minimum)
    assert_optimal(solve(model_of(lambda x, y, z: x * y * z + x, rows, (-2, 2))), minimum)


def test_an_equality_removes_the_monomials_that_it_determines():
    circle = model_of(lambda x, y: x**3 * y + x, lambda x, y: [x**2 + y**2 == 1])
    assert max(mom.relax(circle, order=3).block_sizes) == 7  # 1, and cos kθ and sin kθ to k = 3.
    angles = np.linspace(0, 2 * np.pi, 100_000)
    assert_optimal(
        solve(circle, order=3), min(np.cos(angles) * (np.cos(angles) ** 2 * np.sin(angles) + 1))
    )


def test_a_chain_on_a_wide_sphere_finds_the_least_eigenvalue():
    m, n = pyo.ConcreteModel(), 60
    m.x = pyo.Var(range(n))
    m.sphere = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) == 1)
    m.cost = pyo.Objective(expr=sum(m.x[i] * m.x[i + 1] for i in range(n - 1)))
    assert_optimal(solve(m), -np.cos(np.pi / (n + 1)))


def test_a_wide_budget_on_a_separable_quartic():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(200), bounds=(-3, 3))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) >= 400)
    m.cost = pyo.Objective(expr=sum(x**4 - 2 * x**2 for x in m.x.values()))
    assert_optimal(solve(m, memory_limit=1), 200 * 8)


def test_term_sparsity_gives_smaller_blocks_and_still_a_point():
    model = families.with_balls(families.rosenbrock(100))
    relaxation = mom.relax(model, order=2, sparsity="term")
    assert max(relaxation.block_sizes) < 231 / 4
    result = relaxation.solve(time_limit=30)
    assert 97.4 < result.bound <= 97.445215
    assert result.objective == pytest.approx(97.445215, abs=1e-5)


def test_signs_flip_together_exactly_where_the_terms_tie_them():
    monomials = Polynomials.of([{(0, 1): 1.0, (2, 2): 1.0, (3, 0, 0): 1.0, (4, 4): 1.0}]).monomials
    words = signatures(monomials, np.arange(5) != 4)
    assert words[0] == words[1] != words[2]
    assert (words != 0).tolist() == [True, True, True, False, False]


@pytest.mark.parametrize("sparsity", ["auto", "term"])
@pytest.mark.parametrize(("bounds", "minimum"), [((-2, 2), -2), ((0, 2), 0), ((-0.5, 0.5), -0.875)])
def test_symmetry_respects_the_bounds(sparsity, bounds, minimum):
    model = model_of(lambda x, y: x**4 + y**4 + 4 * x * y, bounds=bounds)
    assert_optimal(solve(model, sparsity=sparsity), minimum)
