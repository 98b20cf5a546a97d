"""How a model is written changes no answer, and neither does a solve in another thread."""

import math
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from threading import Barrier

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from models import assert_optimal, model_of, solve
from random_models import polynomial, seeds
from threadpoolctl import threadpool_info

from benchmarks import families
from benchmarks.workers import spread

CHANGES = {
    "renamed and reordered": lambda rng: {"names": rng.permutation(4), "shuffle": rng},
    "shifted": lambda rng: {"shift": rng.choice([-1, 1], 4) * 10 ** rng.integers(0, 7, 4)},
    "variables rescaled": lambda rng: {"unit": 10.0 ** rng.integers(-6, 7, 4)},
    "objective rescaled": lambda rng: {"weight": rng.choice([-1, 1]) * 10.0 ** rng.integers(-6, 7)},
    "rows rescaled": lambda rng: {"factors": 10.0 ** rng.integers(-6, 7, 2)},
}


class Case:
    """A quartic under two cubic rows, over a small box. Zero is strictly feasible."""

    def __init__(self, rng, whole):
        self.objective, self.rows = polynomial(rng, 4, 6), [polynomial(rng, 3, 3) for _ in "ab"]
        self.bounds = [(-int(rng.integers(3)), int(rng.integers(1, 3))) for _ in range(4)]
        self.whole = rng.random(4) < whole

    def solve(
        self, names=range(4), shuffle=None, shift=(0,) * 4, unit=(1,) * 4, weight=1, factors=(1, 1)
    ):
        """The minimum, written in y = unit·(x + shift). Its point is checked in x."""
        unit = np.where(self.whole, 1.0, unit).tolist()
        model, y = pyo.ConcreteModel(), {}
        for i in np.argsort(names):
            bounds = [unit[i] * (end + int(shift[i])) for end in self.bounds[i]]
            y[i] = pyo.Var(bounds=bounds, within=pyo.Integers if self.whole[i] else pyo.Reals)
            model.add_component(f"v {names[i]}", y[i])
        x = [y[i] / unit[i] - int(shift[i]) for i in range(4)]
        model.rows = pyo.ConstraintList()
        for k in shuffle.permutation(2) if shuffle else range(2):
            body, side = factors[k] * self.rows[k](x), 1.5 * factors[k]
            model.rows.add(-body >= -side if shuffle else body <= side)
        # The reader numbers variables as it meets them, so this is what reorders them.
        first = sum(x[i] / 8 for i in np.argsort(names))
        cost = float(weight) * (first + self.objective(x))
        model.cost = pyo.Objective(expr=cost, sense=pyo.minimize if weight > 0 else pyo.maximize)
        # These two tolerances are absolute, and so are the user's to scale.
        tolerances = {"abs_gap": 1e-5 * abs(weight), "feasibility_tol": 1e-6 * min(1, *factors)}
        result = solve(model, time_limit=100, **tolerances)
        assert result.status == "optimal", result
        assert result.bound_is_safe
        point = [pyo.value(each) for each in x]
        assert all(row(point) <= 1.5 + 1e-4 for row in self.rows)
        assert self.cost(point) == pytest.approx(result.objective / weight, abs=1e-6)
        return result.bound / weight, result.objective / weight

    def cost(self, x):
        return sum(x) / 8 + self.objective(x)


@pytest.mark.parametrize("change", CHANGES)
@settings(max_examples=settings().max_examples // 3)
@given(rng=seeds)
def test_another_way_to_write_it_changes_no_answer(change, rng):
    case = Case(rng, whole=0.2)
    (bound, value), (other_bound, other) = case.solve(), case.solve(**CHANGES[change](rng))
    assert other == pytest.approx(value, rel=2e-4, abs=2e-5)
    assert max(bound, other_bound) <= min(value, other) + 1e-5 * max(1, abs(value))


@given(rng=seeds)
def test_integer_models_agree_with_enumeration_after_every_change_at_once(rng):
    case = Case(rng, whole=1)
    grid = product(*(range(low, high + 1) for low, high in case.bounds))
    best = min(case.cost(x) for x in grid if all(row(x) <= 1.5 for row in case.rows))
    bound, value = case.solve(**{k: v for way in CHANGES.values() for k, v in way(rng).items()})
    assert bound <= best + 1e-9
    assert value == pytest.approx(best, rel=1e-4, abs=1e-5)


def test_a_far_shift_does_not_loosen_a_row():
    far = 10**6
    model = model_of(
        lambda x, y: (x - far) * (y - far) / 10 - (x - far) - (y - far),
        lambda x, y: [(x - far) + (y - far) <= 1.5],
        (far, far + 2),
        pyo.Integers,
    )
    assert_optimal(solve(model), -1)


def test_solves_in_two_threads_do_not_disturb_each_other():
    builders = [
        lambda: spread(4),
        lambda: families.quartic_chain(12, 4),
        lambda: families.control(30),
        lambda: families.max_cut(
            7, [(i, j, math.sin(i * j)) for i in range(2, 8) for j in (1, i - 1)]
        ),
    ]

    def answers(order, barrier):
        found = {}
        for k in order:
            model = builders[k]()
            barrier.wait(100)
            result = solve(model, time_limit=300, threads=2)
            values = [variable.value for variable in model.component_data_objects(pyo.Var)]
            found[k] = result.status, result.bound, result.objective, values
        return found

    with ThreadPoolExecutor(1) as pool:  # The main thread's last digits can be its own.
        alone = pool.submit(answers, range(4), Barrier(1)).result()
    assert {status for status, *_ in alone.values()} == {"optimal"}
    blas = threadpool_info()
    with ThreadPoolExecutor(2) as pool:
        together = pool.map(answers, [(0, 1, 2, 3), (0, 2, 1, 3)], [Barrier(2)] * 2)
        assert list(together) == [alone, alone]
    assert threadpool_info() == blas
