"""The examples of Lasserre's "joint+marginal" paper, with their exact solutions."""

import inspect

import numpy as np
import pyomo.environ as pyo

import pyomo_mom as mom


def model_of(objective, rows=None, bounds=(None, None), within=pyo.Reals, sense=pyo.minimize):
    """`objective` and `rows` are functions of the Param y, and then of the variables."""
    m = pyo.ConcreteModel()
    m.y = pyo.Param(initialize=0.25, mutable=True)
    n = len(inspect.signature(objective).parameters) - 1
    m.x = pyo.Var(range(n), bounds=bounds, within=within)
    m.cost = pyo.Objective(expr=objective(m.y, *m.x.values()), sense=sense)
    m.rows = pyo.ConstraintList()
    for row in rows(m.y, *m.x.values()) if rows else []:
        m.rows.add(row)
    return m


def study_of(m, distribution=None, **options):
    law = mom.Uniform(0, 1) if distribution is None else distribution
    return mom.parametric(m, [(m.y, law)], **options)


def example_1():
    return model_of(lambda y, x: -(x**2) * y, lambda y, x: [1 - x**2 - y**2 >= 0], (0, 1))


def example_2():
    return model_of(lambda y, a, b: y * a + (1 - y) * b, lambda y, a, b: [a**2 + b**2 <= 1])


def example_3():
    return model_of(
        lambda y, a, b: y * a + (1 - y) * b,
        lambda y, a, b: [y * a**2 + b**2 <= y, a**2 + y * b**2 <= y],
    )


def example_4():
    return model_of(
        lambda y, a, b: (1 - 2 * y) * (a + b),
        lambda y, a, b: [y * a**2 + b**2 == y, a**2 + y * b**2 == y],
    )


def example_5():
    """The paper gives only the optimizer: 1 outside (1/3, 2/3), and 0 inside."""
    return model_of(lambda y, x: -(y - 1 / 3) * (y - 2 / 3) * x, within=pyo.Binary)


def optimizer_3(y):
    """The best feasible one of the two ellipses' own optimizers and the corner where they meet."""
    y = np.asarray(y, float)
    cost, ones = np.array([y, 1 - y]), np.ones_like(y)
    squared_axes = np.array([[ones, y], [y, ones]])
    points = [-s * cost / np.sqrt((s * cost**2).sum(axis=0)) for s in squared_axes]
    points = np.array([*points, -np.sqrt(y / (1 + y)) * np.array([ones, ones])])
    a, b = points[:, 0], points[:, 1]
    feasible = np.maximum(y * a**2 + b**2, a**2 + y * b**2) <= y * (1 + 1e-12)
    best = np.where(feasible, (cost * points).sum(axis=1), np.inf).argmin(axis=0)
    return points[best, :, np.arange(len(y))].T


OPTIMIZERS = {
    example_1: lambda y: np.array([np.sqrt(1 - y**2)]),
    example_2: lambda y: np.array([-y, y - 1]) / np.hypot(y, 1 - y),
    example_3: optimizer_3,
    example_4: lambda y: np.array([np.sign(y - 0.5) * np.sqrt(y / (1 + y))] * 2),
    example_5: lambda y: np.array([1.0 * (np.abs(y - 0.5) > 1 / 6)]),
}
VALUES = {
    example_1: lambda y: -y * (1 - y**2),
    example_2: lambda y: -np.hypot(y, 1 - y),
    example_3: lambda y: (np.array([y, 1 - y]) * optimizer_3(y)).sum(axis=0),
    example_4: lambda y: -2 * np.abs(1 - 2 * y) * np.sqrt(y / (1 + y)),
    example_5: lambda y: -np.maximum((y - 1 / 3) * (y - 2 / 3), 0),
}
