"""Random small models, against a planted point, enumeration and Clarabel."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from models import assert_optimal, assert_valid, solve
from random_models import model_with, polynomial, seeds

WAYS = [{}, {"order": 2}, {"order": 2, "sparsity": "term"}]


@pytest.mark.parametrize("options", WAYS, ids=str)
@given(rng=seeds)
def test_the_bound_never_passes_a_feasible_point(options, rng):
    """The point is made the minimizer, since a bound could hardly pass any other."""
    whole = rng.random(4) < 0.2
    scale = np.where(whole, 1, 2.0 ** rng.choice([0, 0, 0, -7, 7], 4))
    shift = rng.choice([0, 0, 0, 50], 4)
    inner = np.where(whole, rng.integers(-2, 3, 4), rng.integers(-8, 9, 4) / 4).tolist()

    def moved(function):
        return lambda x: function([x[i] / float(scale[i]) - int(shift[i]) for i in range(4)])

    def around(centre, unit=1.0):
        below, above = rng.choice([0, 0, 1, 3, np.inf], 2) * unit
        return float(centre - below), float(centre + above)

    rows = []
    for _ in range(rng.integers(4)):
        row = polynomial(rng, rng.integers(1, 4), 3)
        low, high = around(row(inner))
        rows.append((low, moved(row), high))
    bounds = [around((inner[i] + shift[i]) * scale[i], scale[i]) for i in range(4)]
    parts = [polynomial(rng, 2, 3) for _ in range(3)]
    objective = moved(lambda x: sum((part(x) - part(inner)) ** 2 for part in parts))
    within = [pyo.Integers if flag else pyo.Reals for flag in whole]
    assert_valid(solve(model_with(objective, rows, bounds, within), time_limit=0.3, **options), 0)


@pytest.mark.parametrize("options", WAYS, ids=str)
@given(rng=seeds)
def test_the_bound_never_passes_the_best_point_of_a_mesh(options, rng):
    objective = polynomial(rng, 4, 6)
    rows = [(None, polynomial(rng, 3, 3), int(rng.integers(3))) for _ in range(rng.integers(3))]
    bounds = [(-int(rng.integers(3)), int(rng.integers(1, 3))) for _ in range(4)]
    mesh = np.meshgrid(*(np.arange(low, high + 0.1, 0.25) for low, high in bounds))
    feasible = np.all([mesh[0] < np.inf, *(row(mesh) <= high for _, row, high in rows)], axis=0)
    model = model_with(objective, rows, bounds, pyo.Reals)
    result = solve(model, time_limit=0.5, **options)
    assert result.bound_is_safe
    assert result.bound <= objective(mesh)[feasible].min() + 1e-9
    if result.solutions:
        assert pyo.value(model.cost) == pytest.approx(result.objective, abs=1e-9)
        assert all(row.slack() > -1e-4 for row in model.rows.values())


@pytest.mark.parametrize("options", [{}, {"order": 2}, {"order": 6}], ids=str)
@given(rng=seeds)
def test_discrete_models_agree_with_enumeration(options, rng):
    """The hierarchy ends by order 6: the grid's degree is 4 or 5, and a row's 2 at most."""
    kinds = [[0, 1], [-1, 1], [3, 4], [-0.5, 2]]
    grid = [kinds[k] for k in rng.integers(4, size=3)] + [
        [[0, 1], [-1, 0, 1], [1, 2, 5]][rng.integers(3)]
    ]
    objective, sense = polynomial(rng, 4, 6), [pyo.minimize, pyo.maximize][rng.integers(2)]
    rows = []
    for _ in range(rng.integers(3)):
        row = polynomial(rng, 2, 3)
        side = row([float(rng.choice(values)) for values in grid])
        rows.append((side if rng.random() < 0.4 else -np.inf, row, side))
    feasible = [x for x in product(*grid) if all(low <= row(x) <= up for low, row, up in rows)]
    sets = [pyo.Set(initialize=values) for values in grid]
    for domain in sets:
        domain.construct()
    model = model_with(objective, rows, (None, None), sets, sense)
    result = solve(model, **options)
    if not feasible:
        assert result.status == "infeasible" or (options == {"order": 2} and not result.solutions)
        return
    best = sense * min(sense * objective(x) for x in feasible)
    (assert_valid if options == {"order": 2} else assert_optimal)(result, best, sense)
    if result.solutions_complete:
        listed = [i for i in range(4) if model.x[i] in result.solutions[0]]
        wanted = {tuple(x[i] for i in listed) for x in feasible if objective(x) == best}
        assert wanted <= {tuple(found[model.x[i]] for i in listed) for found in result.solutions}


@given(rng=seeds)
def test_the_builtin_solver_agrees_with_clarabel(rng):
    rows = [(None, polynomial(rng, 3, 3), 1) for _ in range(rng.integers(3))]
    model = model_with(polynomial(rng, 4, 8), rows, (-1, 1), pyo.Reals)
    ours, theirs = (
        solve(model, order=2, sdp_solver=name, polish=False, load_solutions=False).bound
        for name in ("builtin", "clarabel")
    )
    assert ours == pytest.approx(theirs, abs=1e-4)
