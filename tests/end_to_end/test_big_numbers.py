"""Large constants, whose rounding must buy no point its feasibility, and rays at tangent rows."""

import pyomo.environ as pyo
import pytest
from models import assert_optimal, assert_valid, model_of, solve

pytestmark = pytest.mark.filterwarnings("error:A point of the model")
MIXED = [pyo.Reals, pyo.Reals, pyo.Binary]


@pytest.mark.parametrize("big", [1e9, 1e12, 1e15, 1e20])
def test_a_big_m_keeps_its_row(big):
    model = model_of(
        lambda x, z, y: (x - 3) ** 2 + (z - 3) ** 2 + 100 * (1 - y),
        lambda x, z, y: [x + z <= 2.5 + big * (1 - y)],
        (0, 10),
        MIXED,
    )
    assert_optimal(solve(model), 2 * 1.75**2)


@pytest.mark.parametrize("big", [1e10, 1e14])
def test_a_big_m_that_is_multiplied_out(big):
    model = model_of(
        lambda x, z, y: -x + 100 * (1 - y), lambda x, z, y: [x + big * y <= big + 1], (0, 10), MIXED
    )
    assert_valid(solve(model, time_limit=0.5), -1)


@pytest.mark.parametrize(("big", "least"), [(1e9, 1e-3), (1e12, 1)])
def test_a_fixed_charge(big, least):
    model = model_of(
        lambda x, z, y: y, lambda x, z, y: [x <= big * y, x >= least], (0, None), MIXED
    )
    assert_optimal(solve(model), 1)


def test_a_strict_inequality_on_integers():
    model = model_of(lambda x, y: -y, lambda x, y: [x**2 - y**2 >= 1e-6], (0, 1e5), pyo.Integers)
    result = solve(model, time_limit=1)
    assert result.bound <= -99999 and (result.objective or 0) >= -99999


@pytest.mark.parametrize(("low", "high", "power"), [(1e8, 2e8, 2), (0, 1e6, 2), (0, 1e13, 1)])
def test_large_values_buy_no_room_in_an_inequality(low, high, power):
    model = model_of(
        lambda x, y, z: -x,
        lambda x, y, z: [x**power - y**power >= z, x - y <= 0],
        [(low, high), (low, high), (0.001, 1)],
    )
    assert solve(model, time_limit=0.5).objective is None


def test_a_large_side_is_met_from_inside():
    assert solve(model_of(lambda x: x, lambda x: [x >= 1e13 / 3])).objective >= 1e13 / 3


def test_a_listed_decimal_meets_its_row():
    values = pyo.Set(initialize=[0.1, 0.2, 0.3, 0.4])
    assert_optimal(solve(model_of(lambda x: x, lambda x: [1e7 * x >= 3e6], within=values)), 0.3)


@pytest.mark.parametrize("least", [1e6, 1e9])
def test_large_integers_stay_distinct(least):
    model = model_of(
        lambda x, y: y,
        lambda x, y: [x + y >= least + 1],
        [(least, least + 3), (0, 1)],
        pyo.Integers,
    )
    assert len(solve(model).solutions) == 3


@pytest.mark.parametrize(
    "rows",
    [
        lambda x, y, z: [y**2 + z**2 <= 1, z >= 1],
        lambda x, y, z: [y**2 + (z - 1) ** 2 <= 1, y**2 + (z + 1) ** 2 <= 1],
        lambda x, y, z: [y + 1000.1 + 0.3 >= 1000.4],
    ],
)
def test_no_ray_starts_from_the_rounding_of_a_row(rows):
    model = model_of(lambda x, y, z: x * y, rows, [(0, None), (-3, 3), (-3, 3)])
    assert solve(model, time_limit=0.5).status != "unbounded"


@pytest.mark.parametrize("slope", [1e-9, 1e-6])
def test_a_ray_along_an_exact_valley(slope):
    assert solve(model_of(lambda x, y: (x - y) ** 2 + slope * x)).status == "unbounded"


def test_a_point_stays_within_a_bound_that_is_no_float():
    top = 10**19 - 10**6
    result = solve(model_of(lambda x: -x, None, (0, top), pyo.Integers))
    assert max(result.solutions[0].values()) <= top


def test_an_offset_does_not_make_a_worse_point_the_only_optimizer():
    """The minimum is at (370004, -99999), but other points are within the allowed gap."""
    model = model_of(
        lambda x, y: 3e-11 * x**2 - 2.220024e-05 * x + 4.10709330048 + 4.5e-11 * y,
        lambda x, y: [0.01 * x - 100000000003700.0 - 1e9 * y <= 0],
        [(370000, None), (-100000, -99999)],
        [pyo.Reals, pyo.Integers],
    )
    result = solve(model)
    listed = any(-99999 in point.values() for point in result.solutions)
    assert listed or not result.solutions_complete
