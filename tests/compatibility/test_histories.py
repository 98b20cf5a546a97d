"""The path that the search takes on small models: its methods and orders, and none of its digits.

A refactoring leaves these alone. A change of strategy updates them, but keeps the methods' names.
Long searches are left out, since the engines take their turns by the clock.
"""

import pyomo.environ as pyo
import pytest
from models import model_of, solve

LISTING = ", to list the optimizers"


# The model, the options, the status, and each method with its order.
CASES = {
    "exact at once": (
        lambda: model_of(lambda x, y: x + y, lambda x, y: [x**2 + y**2 <= 2]),
        {},
        "optimal",
        [("order 1, dense", 1)],
    ),
    "several optimizers": (
        lambda: model_of(lambda x, y: (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2, None, (-5, 5)),
        {},
        "optimal",
        [("order 2, dense", 2), ("order 2" + LISTING, 2), ("order 3" + LISTING, 3)],
    ),
    "a denominator": (
        lambda: model_of(lambda x, y: x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1),
        {"max_solutions": 1},
        "optimal",
        [("order 3, dense", 3), ("multiplier of degree 2", 4)],
    ),
    "variable elimination": (
        lambda: model_of(
            lambda a, b, c, d: a * b - 2 * b * c + 3 * c * d - a - d / 2 + c / 4,
            None,
            (0, 1),
            pyo.Binary,
        ),
        {"max_solutions": 1},
        "optimal",
        [("tables", 0)],
    ),
    "a quotient and an integer": (
        lambda: model_of(
            lambda x, n: x + 1 / x + (n - 1.4) ** 2 * x,
            None,
            [(0.5, 4), (0, 5)],
            [pyo.Reals, pyo.Integers],
        ),
        {},
        "optimal",
        [("order 1, dense", 1), ("order 1" + LISTING, 1), ("order 2" + LISTING, 2)],
    ),
    "a fixed order": (
        lambda: model_of(lambda x, y, z: x**4 + y**4 + z**4 - x * y * z - x),
        {"order": 2, "sparsity": "term"},
        "optimal",
        [("order 2", 2)],
    ),
    "infeasible by presolve": (
        lambda: model_of(lambda x, y: x, lambda x, y: [x**2 + y**2 <= 2, x * y >= 3]),
        {},
        "infeasible",
        [],
    ),
    "infeasible by a relaxation": (
        lambda: model_of(
            lambda x, y, z: x,
            lambda x, y, z: [x**2 + y**2 + z**2 <= 3, x * y + y * z + x * z <= -1.6],
        ),
        {},
        "infeasible",
        [("order 1, dense", 1)],
    ),
    "unbounded": (lambda: model_of(lambda x, y: x * y), {}, "unbounded", [("order 1, dense", 1)]),
}


@pytest.mark.parametrize("name", CASES)
def test_the_search_takes_the_same_path(name):
    model, options, status, path = CASES[name]
    result = solve(model(), time_limit=300, threads=1, **options)
    assert result.status == status
    assert [(record.method, record.order) for record in result.history] == path
