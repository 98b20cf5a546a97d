"""`PositiveReals` and its like exclude their ends."""

import pyomo.environ as pyo
import pytest
from models import assert_optimal, model_of, solve
from pyomo.core.base.range import NumericRange

import pyomo_mom as mom


def open_interval(lower, upper):
    interval = pyo.RangeSet(ranges=[NumericRange(lower, upper, 0, (False, False))])
    interval.construct()
    return interval


# The objective, the rows, the domain and the infimum.
CASES = {
    "at the end": (lambda x: x, None, pyo.PositiveReals, 0),
    "at the upper end": (lambda x: (x - 1) ** 2, None, pyo.NegativeReals, 1),
    "with a row": (lambda x, y: x - y, lambda x, y: [x + y == 1], pyo.PositiveReals, -1),
    "both ends": (lambda x, y: x - y, None, open_interval(1, 3), -2),
    "inside": (lambda x: x + 1 / x, None, pyo.PositiveReals, 2),
}


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize("name", CASES)
def test_no_point_is_on_an_open_end(name, order):
    objective, rows, domain, infimum = CASES[name]
    result = solve(m := model_of(objective, rows, within=domain), order=order)
    assert_optimal(result, infimum)
    assert all(x in domain for point in result.solutions for x in point.values())
    assert pyo.value(m.cost) == pytest.approx(result.objective, abs=1e-9)


def test_a_steep_infimum_is_closed():
    assert_optimal(solve(m := model_of(lambda x: x**0.1, within=pyo.PositiveReals)), 0)
    assert m.x[0].value > 0


def test_polish_leaves_the_end():
    m = model_of(lambda x: x, within=pyo.PositiveReals)
    assert mom.polish(m).solutions and 0 < m.x[0].value < 1e-6


@pytest.mark.parametrize(
    ("rows", "bounds"),
    [(lambda x, y: [x <= 0], (None, 9)), (lambda x, y: [x + y == 0], (0, 9)), (None, (0, 0))],
)
def test_nothing_but_the_end_is_infeasible(rows, bounds, caplog):
    m = model_of(lambda x, y: x + y, rows, bounds, [pyo.PositiveReals, pyo.Reals])
    assert solve(m).status == solve(m, order=1).status == "infeasible"
    assert "'x[0]' only the value 0" in caplog.text


def test_a_root_on_an_open_end_is_none():
    m = model_of(None, lambda x, y: [x**3 == 4 * x, y**2 == x + y], within=pyo.PositiveReals)
    roots = mom.real_roots(m)
    assert roots.complete and [list(p.values()) for p in roots.points] == [pytest.approx([2, 2])]
    roots = mom.real_roots(model_of(None, lambda x: [x**2 == x], within=pyo.NegativeReals))
    assert roots.complete and not roots.points


def test_a_counterexample_is_not_on_an_open_end():
    x, y = model_of(lambda x, y: x, within=[pyo.PositiveReals, pyo.Reals]).x.values()
    assert 0 < mom.prove_nonnegative(x - 1).counterexample[x] < 1
    assert mom.prove_nonnegative(y, where=[x * y == 0]).counterexample is None
