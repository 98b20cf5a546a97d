"""Small models as users write them: with quotients, powers and wide ranges, and few bounds."""

import math

import pyomo.environ as pyo
import pytest
from models import assert_optimal, model_of, solve

ORTHANT = (0, None)
LOGS = [math.log(ratio) for ratio in (1.5, 2, 4 / 3, 2.5)]


def paired_squares(*x):
    u = [value - 1 for value in x]
    return sum(v * v for v in u) + 1.9 * sum(u[i] * u[i + 1] for i in range(0, len(u), 2))


def product_row():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(10))
    m.cost = pyo.Objective(expr=paired_squares(*m.x.values()))
    m.row = pyo.Constraint(expr=pyo.prod(m.x.values()) == 1)
    return m


def wide_integers():
    return model_of(
        lambda x, y, z: 4 * (x + 4.75) ** 2 + 4 * (y - 4.375) ** 2 + 5 * (z + 0.125) ** 2 + x**2,
        lambda x, y, z: [(-141.25, 7 * x * y - x * z - 5 * y, -140.5)],
        [(-20, 1e12), (-1e12, 1e12), (-1e20, 1e20)],
        pyo.Integers,
    )


def gear_ratio(a, b, c, d):
    miss = sum(log * n for log, n in zip(LOGS, (a, b, c, d), strict=True)) - math.log(45 / 28)
    return miss**2 + 0.001 * (abs(a) + abs(b) + abs(c) + abs(d))


def largest_base(power):
    return lambda: model_of(lambda x: -x, lambda x: [x**power <= 1])


MODELS = {
    "pole at a bound": (lambda: model_of(lambda x: x + 1 / x, None, (0, 10)), 2),
    "pole in a row": (lambda: model_of(lambda x: x, lambda x: [1 / x <= 2], (0, 1)), 0.5),
    "denominator kept by a row": (
        lambda: model_of(
            lambda x, y: x**2 + y**2 + 1 / (x + y), lambda x, y: [x + y >= 1, x - y >= 1]
        ),
        2,
    ),
    "equilibrium curve": (
        lambda: model_of(lambda x, y: (y - 0.9) ** 2, lambda x, y: [y == 1.6 * x / (1 + 0.6 * x)]),
        0,
    ),
    **{f"power {power}": (largest_base(power), -1) for power in (1.852, 0.65, 0.333)},
    "soda can": (
        lambda: model_of(lambda r, h: r**2 + r * h, lambda r, h: [r**2 * h == 1], ORTHANT),
        3 / 2 ** (2 / 3),
    ),
    "box of least surface": (
        lambda: model_of(
            lambda x, y, z: x * y + y * z + x * z, lambda x, y, z: [x * y * z >= 1], ORTHANT
        ),
        3,
    ),
    "product row": (product_row, 0),
    "far side": (lambda: model_of(lambda x: x, lambda x: [x >= 1e13]), 1e13),
    "wide integers": (wide_integers, 49.890625),
    "gear ratio": (lambda: model_of(gear_ratio, None, (-3, 3), pyo.Integers), 0.00301984),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_gap_is_closed_by_a_safe_bound(name):
    build, value = MODELS[name]
    result = solve(build(), time_limit=60)
    assert_optimal(result, value)
    assert result.bound_is_safe


def test_free_variables_beside_a_wide_row():
    """The first model of the page on analysis. Its value is SciPy's best of many local solves."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(40))
    chain = sum((x[i] ** 2 - 1) ** 2 + x[i] * x[i + 1] for i in range(39))
    m.cost = pyo.Objective(expr=chain + x[39] ** 4)
    m.ball = pyo.Constraint(expr=sum(x[i] ** 2 for i in range(30)) <= 20)
    assert_optimal(solve(m, time_limit=60), -27.447875)
