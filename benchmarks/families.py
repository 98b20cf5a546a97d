"""Test families, written as a user would write them. Indices start at 1."""

import random
from itertools import combinations, combinations_with_replacement

import numpy as np
import pyomo.environ as pyo

import pyomo_mom as mom


def _model(n, objective, bounds=(None, None)):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(1, n + 1), bounds=bounds)
    model.cost = pyo.Objective(expr=objective(model.x))
    return model


def rosenbrock(n):
    """The minimum is 1, at (±1, 1, …, 1)."""

    def term(x, i):
        return 100 * (x[i] - x[i - 1] ** 2) ** 2 + (1 - x[i]) ** 2

    return _model(n, lambda x: 1 + sum(term(x, i) for i in range(2, n + 1)))


def _in_fours(n, constant, term):
    return _model(
        n, lambda x: constant + sum(term(*(x[i + k] for k in range(4))) for i in range(1, n - 2, 2))
    )


def wood(n):
    """The minimum is 1, at all ones."""

    def term(a, b, c, d):
        valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
        return valleys + 10 * (b + d - 2) ** 2 + 0.1 * (b - d) ** 2

    return _in_fours(n, 1, term)


def singular(n):
    """The minimum is 0, at the origin, where the Hessian is singular."""

    def term(a, b, c, d):
        return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4

    return _in_fours(n, 0, term)


def broyden_tridiagonal(n):
    """The minimum is 0."""

    def term(x, i):
        before, after = x[i - 1] if i > 1 else 0, x[i + 1] if i < n else 0
        return ((3 - 2 * x[i]) * x[i] - before - 2 * after + 1) ** 2

    return _model(n, lambda x: sum(term(x, i) for i in range(1, n + 1)))


def broyden_banded(n):
    """The minimum is 0."""

    def term(x, i):
        band = (j for j in range(max(1, i - 5), min(n, i + 1) + 1) if j != i)
        return (x[i] * (2 + 5 * x[i] ** 2) + 1 - sum((1 + x[j]) * x[j] for j in band)) ** 2

    return _model(n, lambda x: sum(term(x, i) for i in range(1, n + 1)))


def control(steps):
    """The minimum is 1.533447 for 200 steps."""
    model = pyo.ConcreteModel()
    model.y, model.u = pyo.Var(range(1, steps + 1)), pyo.Var(range(1, steps))
    y, u = model.y, model.u
    model.start = pyo.Constraint(expr=y[1] == 1)
    model.move = pyo.Constraint(
        range(1, steps), rule=lambda _, i: y[i + 1] == y[i] + (y[i] ** 2 - u[i]) / steps
    )
    model.cost = pyo.Objective(expr=sum(u[i] ** 2 + y[i + 1] ** 2 for i in u) / steps)
    return model


def quartic_chain(n, width):
    """Dense random quartics on windows that overlap by half, over [-1, 1]ⁿ."""
    rng, terms = np.random.default_rng(0), {}
    for start in range(1, n - width + 2, width // 2):
        for degree in range(1, 5):
            for monomial in combinations_with_replacement(range(start, start + width), degree):
                terms[monomial] = rng.normal()
    return _model(
        n, lambda x: sum(c * pyo.prod(x[i] for i in m) for m, c in terms.items()), bounds=(-1, 1)
    )


def with_balls(model, width=20):
    """Adds Σx² ≤ 1 on each run of variables."""
    x = model.x
    model.ball = pyo.Constraint(
        range(1, len(x) + 1, width), rule=lambda _, k: sum(x[k + i] ** 2 for i in range(width)) <= 1
    )
    return model


def max_cut(n, edges):
    """`edges` holds (i, j, weight)."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(1, n + 1), within=pyo.Binary)
    cut = sum(w * (x[i] + x[j] - 2 * x[i] * x[j]) for i, j, w in edges)
    model.cut = pyo.Objective(expr=cut, sense=pyo.maximize)
    return model


def random_max_cut(n):
    """Join each two nodes with probability 1/2."""
    rng = random.Random(n)
    pairs = combinations(range(1, n + 1), 2)
    return max_cut(n, [(i, j, 1) for i, j in pairs if rng.random() < 0.5])


def box_qp(n):
    """Draw half of a quadratic's coefficients from -50 to 50, on the unit box."""
    rng = random.Random(n)

    def objective(x):
        terms = [x[i] * x[j] for i, j in combinations_with_replacement(x, 2)]
        return sum(rng.randint(-50, 50) * t for t in [*terms, *x.values()] if rng.random() < 0.5)

    return _model(n, objective, (0, 1))


def warm_up():
    """Compile or load the kernels, so that no timing includes that."""
    mom.solve(quartic_chain(4, 4), order=2)
    mom.solve(quartic_chain(10, 10), order=2)  # Large enough for single precision.
    mom.solve(rosenbrock(100), order=2)  # Enough small blocks for batches.
    mom.solve(max_cut(3, [(1, 2, 1), (2, 3, 1), (1, 3, 1)]))


def wells(n, parent=lambda i: i - 1):
    """Tilted double wells, each coupled to its parent. By default this is the tutorial's chain."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(n), bounds=(-2, 2))
    terms = (x[i] ** 4 - 2 * x[i] ** 2 + 0.3 * x[i] + x[i] * x[parent(i)] for i in range(1, n))
    model.cost = pyo.Objective(expr=sum(terms))
    return model


def wells_in_ball(n):
    """The chain within one ball, which cuts off its minimizer."""
    model = wells(n)
    model.ball = pyo.Constraint(expr=sum(x**2 for x in model.x.values()) <= n)
    return model


def broyden_in_ball(n):
    """Broyden tridiagonal within one ball, which cuts off its zeros."""
    model = broyden_tridiagonal(n)
    model.ball = pyo.Constraint(expr=sum(x**2 for x in model.x.values()) <= n / 20)
    return model
