"""Small problems, each standing for a kind of fault that moment solvers are prone to."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from models import assert_optimal, assert_valid, model_of, points, solve

import pyomo_mom as mom


@pytest.mark.parametrize("width", [2, 100])
def test_the_valley_is_checked_in_the_users_units(width):
    model = model_of(lambda x, y: (1 - x) ** 2 + 100 * (y - x**2) ** 2, bounds=(-width, width))
    result = solve(model)
    assert_optimal(result, 0)
    assert points(result, model) == pytest.approx(np.ones((1, 2)), abs=1e-3)


def test_himmelblau_has_four_minimizers():
    model = model_of(lambda x, y: (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2)
    result = solve(model)
    assert_optimal(result, 0)
    known = [[-3.779310, -3.283186], [-2.805118, 3.131312], [3, 2], [3.584428, -1.848126]]
    assert points(result, model) == pytest.approx(np.array(known), abs=1e-4)


@pytest.mark.parametrize("order", [None, 3, 4, 5])
def test_motzkin_gets_no_false_bound(order):
    model = model_of(lambda x, y: x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1)
    result = solve(model, order=order, branch=False)
    assert any(record.order >= 3 for record in result.history)
    assert result.objective is not None or order
    assert_valid(result, 0)
    assert result.status != "optimal" or result.objective < 1e-5


def test_two_quartic_rows():
    def rows(x, y):
        yield y <= 2 * x**4 - 8 * x**3 + 8 * x**2 + 2
        yield y <= 4 * x**4 - 32 * x**3 + 88 * x**2 - 96 * x + 36

    assert_optimal(solve(model_of(lambda x, y: -x - y, rows, [(0, 3), (0, 4)])), -5.5080133)


def test_goldstein_price():
    def objective(x, y):
        a = 19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2
        b = 18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2
        return (1 + (x + y + 1) ** 2 * a) * (30 + (2 * x - 3 * y) ** 2 * b)

    model = model_of(objective, bounds=(-2, 2))
    result = solve(model)
    assert_optimal(result, 3)
    assert points(result, model) == pytest.approx(np.array([[0, -1]]), abs=1e-4)


@pytest.mark.parametrize("bounds", [(None, None), (-1, 1)])
@pytest.mark.parametrize(
    "objective",
    [lambda x, y: (x * y) ** 2, lambda x, y: (x - y) ** 2, lambda x, y: (x**2 + y**2 - 0.5) ** 2],
    ids=["axes", "line", "circle"],
)
def test_a_continuum_of_minimizers_is_never_called_complete(objective, bounds):
    result = solve(model_of(objective, bounds=bounds))
    assert_optimal(result, 0)
    assert not result.solutions_complete


# The objective, the rows, the bounds and the minimum.
SOLVABLE = {
    "a gap in the set": (lambda x: x, lambda x: [x >= 0, x**2 >= 1], (None, None), 1),
    "a parabola": (lambda x: x**2 - 2 * x + 5, None, (None, None), 4),
    "bounds as rows": (lambda x: 1.1 - x**2, lambda x: [x >= -1, x <= 1], (None, None), 0.1),
    "a cubic row": (lambda x: x**4 - 2 * x**2 + 1, lambda x: [x**3 == x], (None, None), 0),
    "a cubic on a half-line": (lambda x: x**3 - 3 * x, None, (0, None), -2),
    "a cubic on the other half": (lambda x: 3 * x - x**3, None, (None, 0), -2),
    "a hyperbola": (lambda x, y: x + y, lambda x, y: [x * y >= 1], (0, None), 2),
    "a linear program": (lambda x, y: x + 2 * y, lambda x, y: [x + y >= 1], (0, None), 1),
    "a far minimizer": (lambda x: (x - 1e6) ** 2 + 1, None, (None, None), 1),
    "a far box": (lambda x: -((x - 1e6) ** 2), None, (1e6 - 1, 1e6 + 2), -4),
    "a far, deeper well": (
        lambda x: x**2 * (x - 1000) ** 2 / 1e6 - x / 1000, None, (None, None), -1.00000025,
    ),
    "a huge objective": (lambda x: 1e12 * (x**4 - 2 * x**2), None, (-3, 3), -1e12),
    "a huge constant": (lambda x: 1e12 + x**4 - 2 * x**2, None, (-3, 3), 1e12 - 1),
    "a tiny box": (lambda x, y: 1e12 * x * y, None, (-1e-6, 1e-6), -1),
    "a huge box": (lambda x: x**4 - 2 * x**2, None, (-1e9, 1e9), -1),
    "bounds that mean infinity": (lambda x: x**2 - 2 * x, None, (-1e30, 1e30), -1),
    "mixed scales": (lambda x, y: x * y, None, [(-1e-5, 2e-5), (-1e5, 1e5)], -2),
    "a huge row": (lambda x, y: x + y, lambda x, y: [1e9 * (x**2 + y**2) <= 2e9], (-5, 5), -2),
    "a tiny slope": (lambda x: 1e-9 * x, None, (-1e9, 1e9), -1),
    "one feasible point": (lambda x, y: x + 1, lambda x, y: [x**2 + y**2 <= 0], (-1, 1), 1),
    "equal bounds": (lambda x, y: x * y, None, [(2, 2), (-1, 3)], -2),
    "all bounds equal": (lambda x, y: x * y, lambda x, y: [x + y <= 4], (2, 2), 4),
    "terms that cancel": (lambda x, y: x * y - y * x + 3, None, (None, None), 3),
    "a row that cancels": (lambda x: x**2, lambda x: [x * x - x**2 <= 1], (1, 2), 1),
    "complementarity": (
        lambda x, y: (x - 1) ** 2 + (y - 2) ** 2, lambda x, y: [x * y == 0], (0, None), 1,
    ),
    "a high degree": (lambda x: x**20 - 20 * x, None, (-2, 2), -19),
}  # fmt: skip


@pytest.mark.parametrize("name", SOLVABLE)
def test_solvable(name):
    objective, rows, bounds, minimum = SOLVABLE[name]
    assert_optimal(solve(model_of(objective, rows, bounds)), minimum)


@pytest.mark.parametrize("name", SOLVABLE)
def test_one_relaxation_claims_nothing_false(name):
    objective, rows, bounds, minimum = SOLVABLE[name]
    order = 10 if name == "a high degree" else 2
    assert_valid(solve(model_of(objective, rows, bounds), order=order), minimum)


# The infimum is finite, but it is not attained, or only far away, or at a cusp.
AWKWARD = {
    "a valley to infinity": (lambda x, y: x**2 + (x * y - 1) ** 2, None, (None, None), 0),
    "an asymptote": (lambda x, y: x, lambda x, y: [x * y >= 1], (0, None), 0),
    "a far turn": (lambda x: 1e-12 * x**2 - x, None, (None, None), -2.5e11),
    "a far quartic turn": (lambda x: 1e-12 * x**4 - x**2, None, (None, None), -2.5e11),
    "a far wall": (lambda x: -x, lambda x: [1e-20 * x**2 <= 1], (None, None), -1e10),
    "a far set": (lambda x, y: x, lambda x, y: [x * y >= 1e14, y <= x], (0, None), 1e7),
    "a far second well": (
        lambda x: x**2 * (1 - x / 1e4) ** 2 - x / 1e4, None, (None, None), -1.0000000025,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_problems_get_no_false_claim(name):
    objective, rows, bounds, infimum = AWKWARD[name]
    assert_valid(solve(model_of(objective, rows, bounds), time_limit=0.5), infimum)


UNBOUNDED = {
    "a cubic": (lambda x: x**3, None, (None, None)),
    "a line": (lambda x: x, None, (None, 5)),
    "a saddle": (lambda x, y: x * y, None, (None, None)),
    "a cone": (lambda x, y: -x * y, lambda x, y: [x <= 2 * y, y <= 2 * x], (0, None)),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_unbounded(name):
    result = solve(model_of(*UNBOUNDED[name]))
    assert (result.status, result.bound) == ("unbounded", -math.inf)


@pytest.mark.parametrize(
    "objective",
    [
        lambda x, y: x**2 + y**2 - 1e-9 * x**4,
        lambda x, y: x**2 + y**2 + 1e-7 * x**3,
        lambda x, y: (y - x**2) ** 2 - 1e-3 * x,
        lambda x, y: x**2 + 1e-10 * y,
        lambda x, y: (x - y) ** 2 - 1e-9 * y**2,
    ],
)
def test_a_slight_descent_without_end_leaves_no_safe_bound(objective):
    result = solve(model_of(objective), branch=False, memory_limit=0.002)
    assert result.history and result.objective is not None
    assert result.status != "optimal", result
    assert result.bound == -math.inf or not result.bound_is_safe


INFEASIBLE = {
    "a negative square": (lambda x: [x**2 <= -1], (None, None), pyo.Reals),
    "crossed bounds": (lambda x: [x**2 <= 9], (2, 1), pyo.Reals),
    "no real root": (lambda x: [x**2 + x + 1 == 0], (None, None), pyo.Reals),
    "parallel lines": (lambda x, y: [x + y == 1, x + y == 2], (None, None), pyo.Reals),
    "a disc and a curve": (lambda x, y: [x**2 + y**2 <= 1, x * y >= 0.6], (None, None), pyo.Reals),
    "a row that cancels": (lambda x: [x * x - x**2 >= 1], (0, 1), pyo.Reals),
    "no integer between": (lambda x: [x**2 <= 9], (0.2, 0.8), pyo.Integers),
    "parity": (lambda x, y, z: [2 * x + 2 * y + 2 * z == 3], (0, 1), pyo.Binary),
    "an odd cycle": (lambda x, y, z: [x + y == 1, y + z == 1, x + z == 1], (0, 1), pyo.Binary),
}


@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasible(name):
    model = model_of(None, *INFEASIBLE[name])
    result = solve(model)
    assert (result.status, result.bound, result.objective) == ("infeasible", math.inf, None)
    assert model.x[0].value is None


def test_an_infeasible_model_with_a_falling_direction_is_not_unbounded():
    model = model_of(lambda x, y, z: z, lambda x, y, z: [x**2 + y**2 <= 1, x * y >= 0.6])
    assert solve(model).status == "infeasible"


@pytest.mark.parametrize("order", [None, 2])
def test_a_violation_is_not_lost_far_along_a_ray(order):
    model = model_of(lambda x, y: -x, lambda x, y: [2 * x - 2 * y == 1], within=pyo.Integers)
    result = solve(model, order=order, branch=False, memory_limit=0.002)
    assert result.status == "infeasible" or (result.status == "unknown" and result.history)
    assert result.objective is None


def test_a_bound_of_1e_8_on_what_the_rows_force_to_zero_is_no_infeasibility():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1e-8, 1)), pyo.Var(bounds=(1e-8, 1))
    m.z = pyo.Var(bounds=(-2, 2))
    m.row = pyo.Constraint(expr=m.x + m.y * m.z**2 == 0)
    m.cost = pyo.Objective(expr=(m.z - 1) ** 2 + m.x + m.y + 3)
    result = mom.solve(m)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(3, abs=1e-4)
    assert mom.solve(m, feasibility_tol=1e-10).status == "infeasible"


def test_no_bound_rests_on_rows_holding_to_eight_digits():
    """The rows sum to Σx = 0, which no single one shows. With x = 1e-8 they miss by 3e-8."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(1e-8, 1))
    m.z = pyo.Var(range(3), bounds=(-1, 1))
    m.t = pyo.Var(bounds=(0, 1))
    x, z = m.x, m.z
    m.rows = pyo.Constraint(
        range(3), rule=lambda _, i: x[i] + z[i] ** 2 - z[(i + 1) % 3] ** 2 == 1e-8 * m.t**2
    )
    m.cost = pyo.Objective(expr=m.t + z[0] * z[1])
    assert mom.solve(m, load_solutions=False, order=1).bound <= -1 + 1e-2
    # A search may go past that only with a point that meets the rows exactly. Those have t = 1.
    result = mom.solve(m, time_limit=2)
    exact = all(abs(pyo.value(row.body - row.upper)) < 1e-11 for row in m.rows.values())
    assert result.bound <= (0 if exact else -1 + 1e-2)


@pytest.mark.parametrize("options", [{"order": 3}, {"time_limit": 1}])
@pytest.mark.parametrize("shift", [10, 30, -200])
def test_no_estimate_overlooks_a_far_well(shift, options):
    def motzkin(x, y):
        return x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1

    assert mom.solve(model_of(lambda x, y: motzkin(x - shift, y)), **options).bound <= 1e-6


def test_a_flat_valley_written_out_ends_with_a_verdict():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(100))
    m.cost = pyo.Objective(
        expr=sum(x[i] * x[i] - 2 * x[i] * x[i + 1] + x[i + 1] * x[i + 1] for i in range(99))
    )
    result = mom.solve(m, time_limit=3)
    assert result.bound <= 1e-6
    assert result.objective == pytest.approx(0, abs=1e-6)
