"""Bounds from multipliers and from fewer rows, where variables are free or relaxations costly."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from models import assert_optimal, assert_valid, model_of, solve
from pyomo.environ import exp, log, sqrt
from trees import state_of

from pyomo_mom.algebra.convexity.recognition import convex_part
from pyomo_mom.search.unbounded import convex

FREE, ORTHANT = (None, None), (0, None)

CONVEX = {
    "free epigraph": (
        (lambda x, t: t, lambda x, t: [t >= exp(x) - 1, t >= x * x - 3 * x]),
        0.0,
    ),
    "singular quadratic": (
        (
            lambda x, y, z: (0.1 * x - 0.3 * y - 1) ** 2 + (0.1 * x - 0.3 * y + z) ** 2 + z * z,
            lambda x, y, z: [x + y + z == 7],
        ),
        1 / 3,
    ),
    "exponentials": ((lambda x, y: exp(x + y) + exp(-x) + exp(-y),), 3.0),
    "logarithms": ((lambda x, y: x + y - log(x) - 2 * log(y), None, ORTHANT), 3 - 2 * math.log(2)),
    "distance to a line": (
        (lambda x, y: sqrt(x * x + y * y), lambda x, y: [3 * x + 4 * y >= 10]),
        2.0,
    ),
    "logistic loss": (
        (lambda x: log(1 + exp(x)) + 2 * log(1 + exp(-x)),),
        math.log(3) + 2 * math.log(1.5),
    ),
    "log of a sum": (
        (lambda x, y: log(exp(x) + 3 * exp(y)) - x / 4 - 3 * y / 4 + x * x + y * y,),
        math.log(4),
    ),
    "quartic brackets": ((lambda x, y: (x + y) ** 4 + (x - y) ** 4 - 8 * x,), -6.0),
    "posynomial": ((lambda x, y: x * y + 1 / (x * x * y) + x * y**0.5 / y**0.5, None, ORTHANT), 3),
    "greatest monomial": (
        (lambda x, y, z: -x * y * z, lambda x, y, z: [x * y + y * z + x * z <= 3], ORTHANT),
        -1.0,
    ),
}


@np.errstate(all="ignore")
def bounds_at(model, point):
    """The safe bounds and the estimates of each form, if the search's incumbent were this point."""
    state = state_of(model)
    start = np.linspace(1, 1.5, state.statement.polynomials.n)
    if point is None:
        state.try_start(state.reduction.forward(state.statement.nearest(start)), near=False)
    else:
        start[: len(point)] = point
        state.incumbents.keep(state.incumbents.check(start, False))
    state.store.propagate()
    safe, estimates = [-math.inf], [-math.inf]
    for form in convex._forms(state, state.incumbents.best) if state.incumbents.found else ():
        part = convex_part(form.problem, form.domains)
        if part.has_objective and (lagrangian := convex._lagrangian(form, part, state.clock)):
            safe.append(form.original(lagrangian.safe_bound(1e-7)))
            estimates.append(form.original(lagrangian.estimate()))
    return max(safe), max(estimates)


@pytest.mark.parametrize("name", CONVEX)
def test_the_multipliers_at_the_optimum_give_a_safe_bound(name):
    case, value = CONVEX[name]
    assert value - 1e-6 <= bounds_at(model_of(*case), None)[0] <= value + 1e-13


@pytest.mark.parametrize("name", CONVEX)
def test_the_safe_bound_holds_from_any_point(name):
    (case, value), rng = CONVEX[name], np.random.default_rng(0)
    model = model_of(*case)
    for _ in range(2):
        assert bounds_at(model, rng.uniform(0.5, 1.5, len(model.x)))[0] <= value


@pytest.mark.parametrize(
    ("objective", "point"),
    [
        (lambda x, y: (x - y) ** 2 + 1e-9 * y, [0.0, 0.0]),
        (lambda x, y: y * y - log(x), [1e9, 0.0]),
        (lambda x, y: exp(-x) + y * y - 1e-10 * x, [30.0, 0.0]),
    ],
)
def test_a_slope_that_is_only_small_gives_no_safe_bound(objective, point):
    """None of these has a minimum."""
    assert bounds_at(model_of(objective), point)[0] == -math.inf


def test_a_gentle_valley_gives_no_estimate():
    assert bounds_at(model_of(lambda x, y: (x - y) ** 2 + 1e-9 * y), [0.0, 0.0])[1] == -math.inf


def test_a_zero_that_logarithms_miss_is_not_cut_off():
    """Where x > 0 the row says y ≥ 1, but at x = 0 it says nothing."""
    model = model_of(lambda x, y: y * y + x * x * y, lambda x, y: [x * x <= x * x * y], ORTHANT)
    assert bounds_at(model, [1e-3, 1.0])[0] <= 0


def test_a_large_convex_model_needs_no_relaxation():
    """A convex function of the steps along a chain has its least sum where they are equal."""
    n, m = 400, pyo.ConcreteModel()
    m.x = pyo.Var(range(n + 1))
    steps = [m.x[i + 1] - m.x[i] for i in range(n)]
    m.cost = pyo.Objective(expr=sum(exp(step) + step**4 for step in steps))
    m.ends = pyo.Constraint(expr=m.x[n] - m.x[0] == n)
    m.first = pyo.Constraint(expr=m.x[0] + m.x[1] + m.x[2] == 0)
    result = solve(m, max_solutions=1, time_limit=60)
    assert_optimal(result, n * (math.e + 1))
    assert result.bound_is_safe
    assert all(record.method.startswith("multipliers") for record in result.history)


def test_a_row_of_high_degree_does_not_cost_the_bound():
    """The objective is -10 + Σ(xᵢ² - 1)² + Σ(xᵢ - xᵢ₊₁)², and the row holds where all are 1."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(10))
    m.cost = pyo.Objective(expr=sum(x[i] ** 4 - 2 * x[i] * x[(i + 1) % 10] for i in x))
    m.row = pyo.Constraint(expr=pyo.prod(x.values()) == 1)
    result = solve(m, time_limit=60)
    assert_optimal(result, -10)
    assert any(record.method.startswith("without 1 row") for record in result.history)


def test_a_dropped_row_that_matters_leaves_a_true_bound():
    """By the inequality of the means, Σx² is at least 10·2^(1/5)."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(10))
    m.cost = pyo.Objective(expr=sum(x[i] ** 2 for i in x))
    m.row = pyo.Constraint(expr=pyo.prod(x.values()) == 2)
    assert_valid(solve(m, time_limit=1), 10 * 2**0.2)
