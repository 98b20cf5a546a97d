"""Small models from formulas, and checks on their results."""

import inspect

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mom as mom


def model_of(objective, rows=None, bounds=(None, None), within=pyo.Reals, sense=pyo.minimize):
    """`objective` and `rows` are functions of the variables. A list gives each its own setting."""
    n = len(inspect.signature(objective or rows).parameters)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(n))
    x = list(model.x.values())
    for i, variable in enumerate(x):
        variable.bounds = bounds[i] if isinstance(bounds, list) else bounds
        variable.domain = within[i] if isinstance(within, list) else within
    if objective:
        model.cost = pyo.Objective(expr=objective(*x), sense=sense)
    model.rows = pyo.ConstraintList()
    for row in rows(*x) if rows else []:
        model.rows.add(row)
    return model


def solve(model, **options):
    return mom.solve(model, **{"time_limit": 10, **options})


def points(result, model):
    """The solutions as rows, sorted."""
    rows = [[found[x] for x in model.x.values()] for found in result.solutions]
    return np.array(sorted(rows, key=lambda row: np.round(row, 2).tolist()))


def assert_optimal(result, value, sense=pyo.minimize):
    assert result.status == "optimal", result
    assert result.objective == pytest.approx(value, rel=1e-4, abs=1e-4)
    assert_valid(result, value, sense)


def assert_valid(result, value, sense=pyo.minimize):
    """Nothing that the result claims contradicts the optimal value."""
    size = max(1, abs(value))
    assert result.status not in ("infeasible", "unbounded"), result
    assert sense * (result.bound - value) <= 1e-6 * size, result
    if result.objective is not None:
        assert sense * (result.objective - value) >= -1e-4 * size, result
