"""The sparse families, at moderate sizes."""

import numpy as np
import pytest
from models import assert_optimal, points, solve

import pyomo_mom as mom
from benchmarks import families
from examples import demo


def test_rosenbrock_has_two_minimizers():
    model = families.rosenbrock(100)
    result = solve(model, abs_gap=1e-4)
    assert_optimal(result, 1)
    assert points(result, model) == pytest.approx(np.array([[-1] + [1] * 99, [1] * 100]), abs=1e-4)


@pytest.mark.parametrize(
    ("family", "n", "minimum"),
    [
        (families.wood, 100, 1),
        (families.singular, 100, 0),
        (families.broyden_tridiagonal, 100, 0),
        (families.broyden_banded, 5, 0),
        (families.control, 200, 1.533447),
    ],
)
def test_families_are_solved(family, n, minimum):
    assert_optimal(solve(family(n), abs_gap=1e-4, time_limit=30), minimum)


@pytest.mark.parametrize(
    ("family", "best"), [(families.wood, 1485.758716), (families.broyden_tridiagonal, 79.833547)]
)
def test_families_with_balls(family, best):
    assert_optimal(solve(families.with_balls(family(100)), time_limit=30), best)


def test_the_quartic_chain_has_its_known_bound_of_order_two():
    """That bound has each 1 - x² ≥ 0 in the first window that holds x, so their order is given."""
    model = families.quartic_chain(201, 6)
    windows = [[model.x[first + k] for k in range(6)] for first in range(1, 197, 3)]
    relaxation = mom.relax(model, order=2, cliques=windows)
    assert (relaxation.n_moments, max(relaxation.block_sizes)) == (11_584, 28)
    assert relaxation.solve(polish=False).bound == pytest.approx(-1463.87544, rel=1e-7)


def test_the_demo_finds_the_network_and_its_mirror_image():
    result = demo.main()
    assert result.status == "optimal"
    first, second = ({x.name: value for x, value in found.items()} for found in result.solutions)
    for i, (x, y) in demo.survey()[0].items():
        assert (first[f"x[{i}]"], abs(first[f"y[{i}]"])) == pytest.approx((x, abs(y)), abs=0.1)
        assert second[f"y[{i}]"] == pytest.approx(-first[f"y[{i}]"], abs=1e-3)
