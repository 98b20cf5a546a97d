"""Variables with finitely many values need no rows, and shrink the relaxation."""

from itertools import combinations, product

import numpy as np
import pyomo.environ as pyo
import pytest
from models import assert_optimal, model_of, points, solve

import pyomo_mom as mom
from benchmarks import families


def test_max_cut_on_ten_nodes():
    rng = np.random.default_rng(0)
    edges = [(i, j, int(rng.integers(1, 9))) for i, j in combinations(range(1, 11), 2)]
    best = max(
        sum(w for i, j, w in edges if side[i - 1] != side[j - 1])
        for side in product((0, 1), repeat=10)
    )
    relaxation = mom.relax(families.max_cut(10, edges), order=2)
    assert (relaxation.block_sizes, relaxation.n_moments) == ([56], 385)
    assert relaxation.solve().bound >= best
    assert_optimal(solve(families.max_cut(10, edges)), best, pyo.maximize)


def test_the_five_cycle_has_the_bound_of_goemans_and_williamson():
    model = families.max_cut(5, [(i, i % 5 + 1, 1) for i in range(1, 6)])
    assert solve(model, order=1).bound == pytest.approx(2.5 * (1 + np.cos(np.pi / 5)), abs=1e-6)


def wavy(x, y):
    return x**3 * y - 2 * x * y**2 + y**3 + x


@pytest.mark.parametrize(
    ("values", "rows", "within"),
    [
        ([-1, 0, 1], None, pyo.RangeSet(-1, 1)),
        ([-1.5, 0.25, 4], None, [-1.5, 0.25, 4]),
        ([-1, 0.5, 2], lambda *x: [(v + 1) * (v - 0.5) * (v - 2) == 0 for v in x], pyo.Reals),
    ],
    ids=["integers", "a set", "roots"],
)
def test_three_values_each_leave_nine_monomials(values, rows, within):
    if isinstance(within, list):
        within = pyo.Set(initialize=within)
        within.construct()
    model = model_of(wavy, rows, within=within)
    relaxation = mom.relax(model, order=4)
    assert (relaxation.block_sizes, relaxation.n_moments) == ([9], 8)
    best = min(wavy(*point) for point in product(values, repeat=2))
    assert_optimal(relaxation.solve(), best)
    assert {x.value for x in model.x.values()} <= set(values)


@pytest.mark.parametrize(
    ("row", "least"),
    [
        (lambda x: x**2 == 2, -(2**0.5)),
        (lambda x: x**3 == 8, 2),
        (lambda x: x**2 * (x - 1) == 0, 0),
        (lambda x: (x - 1e-4) * (x - 1e4) == 0, 1e-4),
        (lambda x: (x + 1000.5) * (x + 999.5) == 0, -1000.5),
        (lambda x: (x - 2.001) * (x - 1e9) == 0, 2.001),
    ],
)
def test_a_row_in_one_variable(row, least):
    result = solve(model_of(lambda x: x, lambda x: [row(x)]))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(least, abs=1e-3)
    assert result.bound <= least + 1e-9


def test_an_integer_takes_only_the_whole_roots():
    model = model_of(lambda x: x, lambda x: [(x + 2.5) * (x - 1) * (x - 3) == 0], (-9, 9))
    model.x.domain = pyo.Integers
    assert_optimal(solve(model), 1)


def test_a_wide_integer_range_does_not_raise_the_order():
    model = model_of(lambda x, y: x * y + x**2, bounds=(-1000, 1000), within=pyo.Integers)
    relaxation = mom.relax(model)
    assert (relaxation.order, max(relaxation.block_sizes)) == (1, 3)
    assert_optimal(solve(model), -250_000)


def test_the_continuous_part_is_polished_after_rounding():
    model = model_of(
        lambda k, x: (k - 1.4) ** 2 + (x**2 - k) ** 2,
        bounds=(0, 3),
        within=[pyo.Integers, pyo.Reals],
    )
    result = solve(model)
    assert_optimal(result, 0.16)
    assert points(result, model) == pytest.approx(np.ones((1, 2)), abs=1e-5)


@pytest.mark.parametrize("curvature", [0, -0.3, 2])
def test_only_concave_variables_are_taken_to_their_ends(curvature):
    """Where the curvature is 2, the minimum is interior in z: at z = (x·y - w) / 4."""

    def cost(x, y, w, z):
        return x * y * w - 2 * y * w + x - z * (x * y - w) + curvature * z**2

    ends = list(product([-1, 0.5], repeat=3))
    least = min(cost(x, y, w, z) for x, y, w in ends for z in (-1, 0.5, min((x * y - w) / 4, 0.5)))
    result = solve(model_of(cost, bounds=(-1, 0.5)))
    assert_optimal(result, least)
    assert (result.history[0].method == "tables") == (curvature <= 0)


def test_an_edge_of_optimizers_is_not_called_a_complete_list():
    result = solve(model_of(lambda x, y: x * y, bounds=(0, 1)))
    assert_optimal(result, 0)
    assert not result.solutions_complete
