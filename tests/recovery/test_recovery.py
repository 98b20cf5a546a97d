"""From moments to points: extraction, matching along the cliques, rounding and polish."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from models import assert_optimal, model_of, points, solve

from benchmarks import families
from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.arrays import Ragged
from pyomo_mom.base.clock import Clock
from pyomo_mom.recovery.atoms import find_atoms
from pyomo_mom.recovery.gluing import glue
from pyomo_mom.recovery.local.integer_rounding import descend
from pyomo_mom.recovery.local.polish import Polisher, local_solver
from pyomo_mom.sparsity.cliques import Cliques

CHAIN = Cliques(Ragged.of([[0, 1, 2], [1, 2, 3], [3, 4]]), 5)


def atoms_of(support, order):
    def moments(monomials):
        return np.mean([mono.evaluate(monomials, point) for point in support], axis=0)

    return find_atoms(moments, CHAIN, np.full(3, order), np.random.default_rng(0))


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_the_atoms_of_a_measure_are_recovered(count):
    support = np.random.default_rng(count).uniform(-1, 1, (count, 5))
    support[:, 3] = np.linspace(-1, 1, count)
    atoms = atoms_of(support, 3)
    found, exact = glue(atoms, CHAIN, 16)
    assert atoms.flat.all()
    assert exact
    assert found[found[:, 3].argsort()] == pytest.approx(support, abs=1e-6)


def test_a_spread_measure_is_not_flat():
    assert not atoms_of(np.random.default_rng(0).uniform(-1, 1, (200, 5)), 2).flat.any()


def test_all_optimizers_are_listed_without_polish():
    def objective(x, y, z):
        return (x**2 - 1) ** 2 + (y - x) ** 2 + (z**2 - y**2) ** 2

    model = model_of(objective, bounds=(-2, 2))
    result = solve(model, order=3, polish=False, abs_gap=1e-4)
    assert_optimal(result, 0)
    wanted = [[x, x, z] for x, z in product((-1, 1), repeat=2)]
    assert points(result, model) == pytest.approx(np.array(wanted), abs=1e-2)


def test_a_flat_relaxation_shows_that_the_list_is_complete():
    result = solve(model_of(lambda x: x**4 - 2 * x**2, bounds=(-2, 2)), order=3)
    assert (len(result.solutions), result.solutions_complete) == (2, True)


# The objective, the rows, the bounds and the number of minimizers.
SEVERAL = {
    "close": (lambda x: (x**2 - 0.01) ** 2, None, (-100, 100), 2),
    "very close": (lambda x: 1e6 * (x**2 - 1e-4) ** 2, None, (-1, 1), 2),
    "far apart": (lambda x: x**2 * (x - 1000) ** 2 / 1e6, None, (None, None), 2),
    "one sharp, one flat": (lambda x: x**2 * (x - 1) ** 4, None, (-2, 2), 2),
    "corners": (lambda x, y, z: -(x**2) - y**2 - z**2, None, (-1, 1), 8),
    "a free slack": (lambda x, y: x**2, lambda x, y: [y >= x], (-1, 1), np.inf),
    "a redundant row": (lambda x, y: x**2, lambda x, y: [x + y <= 9], (-1, 1), np.inf),
    "an edge": (lambda x, y: x + y, lambda x, y: [x + y >= 1], (0, 1), np.inf),
    "no objective": (None, lambda x, y: [x**2 == 1, y**2 == x + 3], (-9, 9), 4),
    "a term that cancels": (lambda x, y: x**2 + y * x - x * y, None, (-1, 1), np.inf),
}


@pytest.mark.parametrize("order", [None, 3])
@pytest.mark.parametrize("name", SEVERAL)
def test_a_list_that_misses_a_minimizer_is_not_called_complete(name, order):
    *parts, count = SEVERAL[name]
    result = solve(model_of(*parts), order=order, time_limit=2)
    assert result.solutions
    assert len(result.solutions) == count or not result.solutions_complete


@pytest.mark.parametrize("polish", ["scipy", "ipopt"])
@pytest.mark.parametrize(
    ("rows", "wanted"),
    [
        (None, [2, 1]),
        (lambda x, y: [x**2 + y**2 <= 1], np.array([2, 1]) / 5**0.5),
        (lambda x, y: [x**2 + y**2 == 20, x >= y], [4, 2]),
        (lambda x, y: [x * y == 6, x**2 - y**2 == 5, x + y >= 0, x**3 * y == 54], [3, 2]),
    ],
    ids=["bounds", "inequality", "equality", "more equalities than variables"],
)
def test_polish_reaches_full_accuracy(polish, rows, wanted):
    if polish == "ipopt":
        pytest.importorskip("cyipopt")
    model = model_of(lambda x, y: (x - 2) ** 2 + (y - 1) ** 2, rows, (-5, 5))
    result = solve(model, polish=polish)
    assert points(result, model)[0] == pytest.approx(wanted, abs=1e-6)


def test_scipy_polishes_a_model_too_large_for_dense_matrices():
    model = families.control(200)
    assert solve(model, order=1, polish="scipy").objective == pytest.approx(1.533447, abs=1e-5)
    assert pyo.value(model.move[7].body) == pytest.approx(0, abs=1e-6)


def test_scipy_reaches_the_circle_from_afar():
    circle, one = Polynomials.of([{(0, 0): 1.0, (1, 1): 1.0}]), np.ones(1)
    box = Domains.box(np.full(2, -np.inf), np.full(2, np.inf))
    problem = Problem(Polynomials.of([{(0,): 3e6, (1,): 4e6}]), circle, one, one, box)
    found = Polisher(problem, local_solver("scipy"), Clock(10)).relaxed(np.array([-9.0, 2.0]))
    assert found == pytest.approx([-0.6, -0.8], abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_descent_ends_where_no_single_flip_helps(seed):
    rng, n, none = np.random.default_rng(seed), 8, np.zeros(0)
    terms = {tuple(rng.integers(0, n, 3)): rng.normal() for _ in range(30)}
    objective, box = Polynomials.of([terms]), Domains.box(np.zeros(n), np.ones(n), np.ones(n, bool))
    found = descend(Problem(objective, objective.take(slice(0)), none, none, box), box, np.ones(n))
    flipped = [objective(np.abs(found - unit))[0] for unit in np.eye(n)]
    assert objective(found)[0] <= min(*flipped, objective(np.ones(n))[0]) + 1e-9


def test_large_integers_that_differ_by_one_are_different_solutions():
    """The rows and the objective are symmetric, and the least sum is odd."""
    model = model_of(lambda x, y: x + y, lambda x, y: [x * y >= 1e12 + 1], (0, 1e7), pyo.Integers)
    result = solve(model, branch=False, memory_limit=0.002)
    assert result.history and result.objective == pytest.approx(2_000_001, rel=1e-4)
    assert len(result.solutions) > 1 or not result.solutions_complete


def test_polish_survives_ranges_thinner_than_its_steps():
    """A slack that rounds to zero must not reach Ipopt's linear solver, which would crash."""

    def rows(k, x):
        return [25 * x - 3 * k * x == -816, (197, 2 * k, 200), 2 * x * k * k + 2 * k == 59004]

    model = model_of(
        lambda k, x: 5 * k, rows, [(None, None), (-2, None)], [pyo.Integers, pyo.Reals]
    )
    assert_optimal(solve(model), 495)
