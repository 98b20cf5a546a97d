"""Awkward input on which a reduction or a tolerance could make `solve` claim what is false.

Each solve carries the known optimizer, so a failure names the step that lost it. The last check
warns when it acts, and here that is an error: no answer may need it.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import assert_optimal, assert_valid, model_of, points, solve
from pyomo.common.collections import ComponentMap

import pyomo_mom as mom
from benchmarks.awkward.planting import planted
from pyomo_mom.presolve import chain
from pyomo_mom.presolve.debug_solution import CutOff

pytestmark = pytest.mark.filterwarnings("error:A point of the model")


def carry(model, *point, **options):
    with planted(ComponentMap(zip(model.x.values(), point, strict=True))) as steps:
        result = solve(model, **{"time_limit": 3, **options})
    assert "expansion" in steps
    return result


def started(model, *values):
    for variable, value in zip(model.x.values(), values, strict=True):
        variable.set_value(value, skip_validation=True)
    return model


def redundant_rows():
    return model_of(
        lambda x, y, z: (x + 1.8) ** 2 + (y - 5) ** 2 + (z - 2) ** 2,
        lambda x, y, z: [10 * x + 7 * y == 17, y - 4 * z == -3, 10 * x + 8 * y - 4 * z == 14],
    )


def test_a_cancelled_coefficient_is_no_slope():
    assert_optimal(carry(redundant_rows(), -1.8, 5, 2), 0)


@given(st.integers(0, 10**6))
def test_dependent_rows_keep_the_point_that_they_were_made_from(seed):
    rng = np.random.default_rng(seed)
    point, rows = (
        rng.integers(-50, 50, 3) / 10,
        rng.integers(1, 99, (2, 3)) / rng.choice([1, 7, 10]),
    )
    rows[0, 2] = rows[1, 0] = 0
    rows = np.vstack([rows, rng.integers(1, 5, 2) @ rows])
    model = model_of(
        lambda x, y, z: sum((v - p) ** 2 for v, p in zip((x, y, z), point.tolist(), strict=True)),
        lambda x, y, z: [a * x + b * y + c * z == point @ (a, b, c) for a, b, c in rows.tolist()],
    )
    assert_optimal(carry(model, *point), 0)


def circles(a, b, centres):
    return model_of(
        lambda x, y: y,
        lambda x, y: [(x - c) ** 2 + y**2 == (a - c) ** 2 + b**2 for c in centres],
        (-500, 500),
    )


def test_rounded_data_get_no_exact_algebra():
    a, b = 100 * math.pi / 3, 50 * math.e
    assert_optimal(carry(circles(a, b, (0, 300, -200)), a, -b), -b)


@given(st.floats(-100, 100), st.floats(10, 100))
def test_three_circles_through_two_points(a, b):
    assert_optimal(carry(circles(a, b, (0, 170, -230)), a, -b), -b)


@pytest.mark.parametrize("expanded", [False, True])
def test_a_multiple_root_is_kept(expanded):
    def row(x):
        if not expanded:
            return (x - 2) ** 6 * (x - 3)
        return sum(int(c) * x**k for k, c in enumerate(np.poly([2] * 6 + [3])[::-1]))

    assert_optimal(carry(model_of(lambda x: x, lambda x: [row(x) == 0], (-10, 10)), 2), 2)


@given(st.integers(-30, 30), st.integers(2, 7))
def test_multiple_roots_with_decimal_data(tenths, power):
    root = tenths / 10
    model = model_of(lambda x: x, lambda x: [(x - root) ** power * (x - root - 1.3) == 0], (-9, 9))
    assert_optimal(carry(model, root), root)


@given(st.integers(10, 10**6), st.integers(1, 19))
def test_expansion_loses_no_integer(centre, tenths):
    a, b = centre - tenths / 10, centre + tenths / 10
    model = model_of(
        lambda x: x, lambda x: [(x - a) ** 2 - (x - b) ** 2 == 0], (0, 2e6), pyo.Integers
    )
    assert carry(model, centre).objective == centre


def test_squares_that_cancel():
    model = model_of(
        lambda x: x,
        lambda x: [(x - 100000.1) ** 2 - (x - 100001.9) ** 2 == 0],
        (0, 1e6),
        pyo.Integers,
    )
    assert_optimal(carry(model, 100001), 100001)


@pytest.mark.parametrize("pivot", [1e-3, 1e-6, 1e-9])
def test_a_tiny_pivot(pivot):
    model = model_of(
        lambda x, y: y, lambda x, y: [x**2 + pivot * y == 1e12], [(0, 2e6), (0, 10)], sense=-1
    )
    assert_optimal(carry(model, math.sqrt(1e12 - 10 * pivot), 10), 10, pyo.maximize)


@given(st.sampled_from([3, 7, 49, 99]), st.sampled_from([1e9, 12345678912.0, 1e12]))
def test_a_large_integer_solves_a_rounded_row(divisor, side):
    model = model_of(lambda x: x, lambda x: [x / divisor == side], within=pyo.Integers)
    result = carry(model, divisor * side)
    assert (result.status, result.objective) == ("optimal", divisor * side)


def test_integers_past_the_machines():
    model = model_of(lambda x: x, None, (0, 1e20), pyo.Integers, pyo.maximize)
    result = carry(model, 1e20)
    assert (result.status, result.objective) == ("optimal", 1e20)


def test_an_integer_row_holds_exactly_past_the_floats():
    """With x = 2²⁷ + 1, x² - y·z rounds to 0 although it is 1."""
    n = 2**27
    bounds = [(n + 1, n + 1), (n, n), (n + 2, n + 2)]
    model = model_of(lambda x, y, z: x, lambda x, y, z: [x**2 - y * z == 0], bounds, pyo.Integers)
    assert solve(model).objective is None


@pytest.mark.parametrize("start", [None, (1e-8, 0, 0)])
def test_an_infeasible_presolve_proves_no_point_optimal(start):
    model = model_of(
        lambda x, y, z: (z - 3) ** 2,
        lambda x, y, z: [x + y == 0],
        [(1e-8, 1), (0, 1), (None, None)],
    )
    assert_optimal(solve(started(model, *start) if start else model), 0)


@given(st.sampled_from([2, 3, 5, 6, 7, 0.3]), st.sampled_from([1, 0.7, 30]))
def test_a_slope_that_is_only_rounding_is_no_ray(square, weight):
    model = model_of(
        lambda x, y: weight * x * (y**2 - square) + y,
        lambda x, y: [y**2 >= square],
        [(0, None), (0, 3)],
    )
    result = solve(model, time_limit=0.3)
    assert_valid(result, math.sqrt(square))


def test_a_ray_with_decimal_data():
    model = model_of(lambda x, y: -x, lambda x, y: [0.1 * x - 0.3 * y == 0.7], (0, None))
    assert solve(model).status == "unbounded"


@pytest.mark.parametrize("distance", [1e-1, 1e-3, 1e-5])
@pytest.mark.parametrize("start", [0, 1e5, 1e13])
def test_going_far_out_buys_no_tolerance(distance, start):
    model = model_of(lambda x, y: -x, lambda x, y: [x - y >= distance, x - y <= 0], (0, None))
    assert solve(started(model, start, start)).status == "infeasible"


def test_an_integer_row_has_no_tolerance():
    model = model_of(lambda x, y: x, lambda x, y: [x**2 - y**2 == 1], (0, 2000), pyo.Integers, -1)
    result = carry(started(model, 2000, 2000), 1, 0)
    assert (result.status, result.objective) == ("optimal", 1)


@pytest.mark.parametrize("upper", [None, 1])
def test_small_units_buy_no_tolerance(upper):
    model = model_of(None, lambda x, y: [x * y == 1e-14, x * (x - y) == 5e-13], (0, upper))
    x = math.sqrt(5.1e-13)
    assert points(carry(model, x, 1e-14 / x), model) == pytest.approx(
        np.array([[x, 1e-14 / x]]), rel=1e-6, abs=0
    )


@given(st.integers(-12, 12), st.integers(-12, 12))
def test_units_change_no_answer(variables, rows):
    unit, weight = 10.0**variables, 10.0**rows
    model = model_of(
        lambda x, y: (x + y) / unit,
        lambda x, y: [weight * (x**2 + y**2) == weight * 2 * unit**2],
        (-3 * unit, 3 * unit),
    )
    assert_optimal(carry(model, -unit, -unit), -2)


@pytest.mark.parametrize(("bounds", "within"), [((3, 1), pyo.Reals), ((0.2, 0.8), pyo.Integers)])
def test_an_empty_domain_has_no_point_whatever_the_start(bounds, within):
    assert solve(started(model_of(lambda x: x, None, bounds, within), 0)).status == "infeasible"


def test_an_integers_bound_holds_exactly():
    assert solve(model_of(lambda x: -x, None, (0, 2.9999999), pyo.Integers)).objective == -2


def test_a_set_of_tiny_values():
    model = model_of(
        lambda x: 1e9 * x, None, (2e-9, None), pyo.Set(initialize=[1e-9, 2.2e-9, 4.7e-9])
    )
    assert_optimal(carry(model, 2.2e-9), 2.2)


@given(st.sampled_from([2, 3, 0.7, 5, 11.1]))
def test_pyomo_can_evaluate_a_root_at_its_edge(square):
    model = model_of(lambda x: pyo.sqrt(square - x**2) + x, None, (-4, 4))
    assert_optimal(solve(model), -math.sqrt(square))
    assert pyo.value(model.cost) == pytest.approx(-math.sqrt(square), rel=1e-4)


@pytest.mark.parametrize("distance", [30, 1000, 30000])
def test_a_far_component(distance):
    model = model_of(lambda x: x, lambda x: [(x**2 - 1) * ((x + distance) ** 2 - 1) <= 0])
    result = carry(model, -distance - 1)
    assert_optimal(result, -distance - 1)
    assert result.bound_is_safe


def test_a_far_disc():
    model = model_of(
        lambda x, y: x, lambda x, y: [(x**2 + y**2 - 1) * ((x + 300) ** 2 + y**2 - 1) <= 0]
    )
    result = carry(model, -301, 0, time_limit=3)
    assert_valid(result, -301)
    assert result.objective == pytest.approx(-301, rel=1e-4)


@given(st.sampled_from([0, 100, 10_000]), st.sampled_from([5, 0.5, 0.0625]))
def test_distinct_optimizers_stay_distinct(a, step):
    b = a + step
    model = model_of(
        lambda x: (x - (a + b) / 2) ** 2, lambda x: [x**2 - (a + b) * x == -a * b], (0, 2 * b)
    )
    assert points(carry(model, a), model).ravel() == pytest.approx([a, b], abs=1e-6)


def test_extreme_data_do_not_crash():
    model = model_of(lambda x: x, lambda x: [1e-150 * x**2 == 1e160])
    result = solve(model, time_limit=1)
    assert result.status not in ("infeasible", "unbounded") and result.bound <= -0.9999e155


def test_an_objective_off_its_lattice_prunes_no_better_value():
    from pyomo_mom.presolve.objective_integrality import ObjectiveLattice

    assert (
        5 < ObjectiveLattice(0.0, 1.0).below(5.5) < 5.5
        and 4 < ObjectiveLattice(0.0, 1.0).below(5.0) < 5
    )


@pytest.fixture
def faulty_presolve(monkeypatch):
    """The step for linear rows also cuts every variable to at least 6."""
    linear_rows = chain.linear_rows

    def faulty(problem):
        found = linear_rows(problem)
        if found.domains is None:
            return found
        lower = np.where(problem.used, np.maximum(found.domains.lower, 6.0), found.domains.lower)
        return replace(found, domains=replace(found.domains, lower=lower))

    monkeypatch.setattr(chain, "linear_rows", faulty)


def test_the_planted_point_names_the_step_that_loses_it(faulty_presolve):
    with pytest.raises(CutOff, match="linear rows"):
        carry(redundant_rows(), -1.8, 5, 2)


@pytest.mark.parametrize("start", [None, (-1.8, 5, 2)])
def test_the_last_check_catches_a_faulty_reduction(faulty_presolve, start, monkeypatch):
    monkeypatch.setattr("pyomo_mom.search.last_check.LEAST_SECONDS", 1.0)
    model = redundant_rows()
    with pytest.warns(UserWarning, match="without presolve"):
        result = mom.solve(started(model, *start) if start else model)
    assert_optimal(result, 0)


@given(st.integers(0, 10**6))
def test_substitution_errors_enclose_rational_arithmetic(seed):
    from pyomo_mom.algebra.factored import with_data_errors
    from pyomo_mom.algebra.polynomials import Polynomials

    rng = np.random.default_rng(seed)

    def random(keys):
        return {k: float(rng.choice([rng.normal() * 10 ** rng.uniform(-3, 6), 3.0])) for k in keys}

    def exactly(terms, at):
        return sum(Fraction(c) * math.prod(at[i] for i in key) for key, c in terms.items())

    outer, inner = random([(0,), (0, 0, 1), (1, 1), ()]), [random([(), (0,), (0, 1)]) for _ in "xy"]
    tracked = with_data_errors(Polynomials.of([outer]), np.zeros(1, bool))
    result = tracked.substitute(Polynomials.of(inner))
    x = rng.normal(size=2) * 100
    at = [Fraction(value) for value in x]
    keys = [tuple(i for i in row if i >= 0) for row in result.monomials.tolist()]
    computed = exactly(dict(zip(keys, result.coefficients.tolist(), strict=True)), at)
    error = abs(computed - exactly(outer, [exactly(terms, at) for terms in inner]))
    assert error <= result.errors(np.abs(x))[0] <= 1e-13 * result.magnitudes(np.abs(x))[0]
