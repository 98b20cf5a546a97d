"""Partial sums, Gröbner bases, probing and enclosures: each gains something, and loses no point."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from models import assert_optimal, model_of, solve
from random_models import model_with, polynomial, seeds
from trees import root_of, state_of

from benchmarks import families
from pyomo_mom.modeling.reading.reader import read
from pyomo_mom.presolve.probing import Prober
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.presolve.rewriting import quotient
from pyomo_mom.presolve.rewriting.partial_sums import split_rows
from pyomo_mom.presolve.rewriting.quotient import with_ideal
from pyomo_mom.search.root.reformulation import split_wide_rows
from pyomo_mom.search.unbounded.variable_bounds import enclose


def misses(problem, point):
    values = problem.rows(point)
    return np.maximum(problem.lower - values, values - problem.upper).clip(0)


@pytest.mark.parametrize("n", [3, 10, 11])
def test_a_chain_of_partial_sums_misses_by_what_its_row_does(n):
    rng, model = np.random.default_rng(n), families.rosenbrock(n)
    x = list(model.x.values())
    model.ball = pyo.Constraint(expr=(1, 2 + sum(v**2 + rng.normal() * v for v in x), n))
    model.narrow = pyo.Constraint(expr=x[0] * x[1] <= 0.1)
    model.band = pyo.Constraint(expr=sum(x[i] * x[i + 1] ** 2 for i in range(n - 1)) == 1)
    whole = state_of(model).reduction
    chained = split_rows(whole, np.array([True, False, True]))
    assert chained.problem.rows.supports.lengths.max() <= 5
    assert chained.problem.n > n
    for point in map(whole.forward, rng.uniform(-1, 1, (20, n))):
        longer = chained.forward(point)
        by_row = np.bincount(chained.rows, misses(chained.problem, longer))
        assert by_row == pytest.approx(misses(whole.problem, point), abs=1e-12)
        assert chained.back(longer) == pytest.approx(point)


def test_partial_sums_are_taken_only_where_they_pay():
    def ball(n, **options):
        return state_of(families.with_balls(families.rosenbrock(n), n), **options)

    state = ball(40)
    assert split_wide_rows(state)
    assert state.problem.rows.supports.lengths.max() <= 4
    assert not split_wide_rows(ball(6))
    assert not split_wide_rows(ball(40, sparsity="correlative"))


def test_a_wide_sphere_is_closed_through_partial_sums():
    """With y = x², Σ i·y² is least on Σ y = 1 at y ∝ 1/i, by Cauchy and Schwarz."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(1, 25), bounds=(0, 1))
    model.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 1)
    model.cost = pyo.Objective(expr=sum(i * x[i] ** 4 for i in x))
    state = state_of(model)
    assert split_wide_rows(state)
    minimum = 1 / sum(1 / i for i in x)
    assert minimum - 1e-4 <= root_of(state, 2).bound <= minimum
    assert state.incumbents.value == pytest.approx(minimum, abs=1e-5)


def cyclic(x, y, z):
    return [x * y == z, y * z == x, z * x == y]


ROOTS = [(0, 0, 0), *(p for p in product([-1, 1], repeat=3) if math.prod(p) == 1)]


def test_the_ideal_adds_rows_that_vanish_at_every_root():
    problem = state_of(model_of(lambda x, y, z: x**2 * y + y**2 * z, cyclic)).problem
    completed = with_ideal(problem)
    assert len(completed.rows) > len(problem.rows) == 3
    assert all(not misses(completed, np.array(root, float)).any() for root in ROOTS)
    # x² = y² is in the ideal, but is no sum of the given rows.
    spanned = [completed.rows(p) for p in np.random.default_rng(0).normal(size=(30, 3))]
    assert np.linalg.matrix_rank(spanned) >= 5


def test_the_quotient_ring_makes_a_low_order_exact():
    def cost(x, y, z):
        return x * x - 2 * y * y + z * z + x + 2 * y + 3 * z

    assert_optimal(solve(model_of(cost, cyclic), order=2), min(cost(*root) for root in ROOTS))


@pytest.mark.parametrize(
    "rows",
    [
        lambda x, y, z: cyclic(x, y, z)[:2],
        lambda x, y, z: [x * y == math.pi * z, y * z == x, z * x == y],
        lambda x, y, z: [x * y <= z, y * z <= x, z * x <= y],
        lambda x, y, z: [x**6 * y == z**2, y**6 * z == x**2, z**6 * x == y**2],
    ],
    ids=["a curve", "rounded data", "inequalities", "too many roots"],
)
def test_the_ideal_is_not_sought_for(rows):
    problem = state_of(model_of(lambda x, y, z: x**2 * y + y**2 * z, rows)).problem
    assert with_ideal(problem) is problem


def test_a_basis_past_its_limits_is_given_up(monkeypatch):
    monkeypatch.setattr(quotient, "LIMITS", (3, 2, 2))
    problem = state_of(model_of(lambda x, y, z: x**2 * y + y**2 * z, cyclic)).problem
    assert with_ideal(problem) is problem


def test_decimal_data_with_a_spare_row_stays_consistent():
    """As floats, 0.1 · 0.1 is not 0.01, and these rows would have no common root."""
    model = model_of(
        lambda x, y: x + 2 * y + x * y,
        lambda x, y: [x * y == 0.01, x**2 + y**2 == 0.02, x**2 + x * y == 0.02],
    )
    assert with_ideal(problem := state_of(model).problem) is problem
    assert_optimal(solve(model), -0.29)


def probed(model, cutoff=math.inf):
    state = state_of(model)
    return state, state.store.prober.probe(state.domains, cutoff, 1.0, rounds=10)


def test_probing_sees_what_propagation_does_not():
    """Either value of b keeps y at 2 or more."""
    model = model_of(
        lambda b, y: b * y + y**2,
        lambda b, y: [y >= 2 * b, y >= 2 - 2 * b],
        [(0, 1), (0, 9)],
        [pyo.Binary, pyo.Reals],
    )
    state, domains = probed(model)
    assert state.domains.lower[1] < 1
    assert 2 - 1e-6 <= domains.lower[1] <= 2
    assert probed(model, cutoff=3.9)[1] is None
    assert probed(model, cutoff=4.0)[1].upper[0] == 0


@given(rng=seeds)
def test_probing_keeps_every_point_up_to_the_cutoff(rng):
    """The points of the mesh lie on the edges of the slices, and the best of them on the cutoff."""
    whole = rng.random(4) < 0.5
    bounds = [(-int(rng.integers(1, 5)), int(rng.integers(1, 5))) for _ in range(4)]
    axes = (
        np.arange(b[0], b[1] + 0.1, 1 if w else 0.5) for b, w in zip(bounds, whole, strict=True)
    )
    mesh = np.array([axis.ravel() for axis in np.meshgrid(*axes)])
    planted, cost = mesh[:, rng.integers(mesh.shape[1])], polynomial(rng, 3, 5)
    rows = [(None, row, float(row(planted))) for row in (polynomial(rng, 3, 3) for _ in range(3))]
    feasible = mesh[:, np.all([row(mesh) <= side for _, row, side in rows], axis=0)]
    model = model_with(cost, rows, bounds, [pyo.Integers if w else pyo.Reals for w in whole])
    reading = read(model)
    problem = reading.statement.expand(np.zeros(len(reading.variables)))
    cutoff = np.quantile(cost(feasible), rng.choice([0, 0.1]), method="lower")
    domains = Prober(Propagator(problem)).probe(problem.domains, cutoff, 1.0, rounds=10)
    wanted = feasible[[v.index() for v in reading.variables]][:, cost(feasible) <= cutoff].T
    assert ((domains.lower <= wanted) & (wanted <= domains.upper)).all()


def enclosed(cost, rows=None):
    state = state_of(model_of(cost, rows))
    attempt = root_of(state)
    state.store.propagate()
    assert not state.domains.bounded.all()
    return state, enclose(state, attempt)


@pytest.mark.parametrize("shift", [0, 3])
def test_an_enclosure_holds_the_whole_level_set(shift):
    def cost(x, y):
        return x**4 + y**4 - 1.5 * x**2 * y**2 - x * y**3 / 10 - 3 * x * y + shift * x

    state, gained = enclosed(cost)
    assert gained
    assert state.domains.bounded.all()
    mesh = np.array([axis.ravel() for axis in np.meshgrid(*[np.linspace(-5, 5, 2001)] * 2)])
    level = mesh[:, cost(*mesh) <= state.bounds.ceiling].T
    assert len(level)
    assert ((state.domains.lower <= level) & (level <= state.domains.upper)).all()


@pytest.mark.parametrize(
    "cost",
    [lambda x, y: (x * y - 1) ** 2, lambda x, y: x**2 - 2 * x * y + y**2],
    ids=["curve", "line"],
)
def test_minimizers_that_run_off_get_no_enclosure(cost):
    state, _ = enclosed(cost)
    assert not state.domains.bounded.any()
