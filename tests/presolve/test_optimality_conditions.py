"""Reductions that keep only the minimizers, against enumeration and the KKT conditions."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mom as mom
from pyomo_mom.modeling.reading.reader import read
from pyomo_mom.presolve.boxes import Boxes
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.presolve.rewriting.null_space import in_null_space
from pyomo_mom.presolve.scaling import Frame, scale
from pyomo_mom.presolve.stationarity import Stationarity
from pyomo_mom.presolve.symmetry.mirror import upper_half


def quadratic(matrix, linear, **domain):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(linear)), **domain)
    x = np.array(list(m.x.values()))
    m.cost = pyo.Objective(expr=linear @ x + x @ matrix @ x)
    return m


def expanded(model):
    statement = read(model).statement
    return statement.expand(np.zeros(len(statement.domains)))


def box_minimizer(matrix, linear, low, high):
    """Try the stationary point of every face."""
    points = []
    for face in product((low, np.nan, high), repeat=len(linear)):
        x = np.array(face)
        free = np.isnan(x)
        slope = linear[free] + 2 * matrix[np.ix_(free, ~free)] @ x[~free]
        x[free] = np.linalg.solve(2 * matrix[np.ix_(free, free)], -slope)
        points += [x] * bool((low <= x).all() and (x <= high).all())
    return min(points, key=lambda x: linear @ x + x @ matrix @ x)


@pytest.mark.parametrize("integer", [False, True])
def test_a_box_around_the_minimizer_keeps_it_and_shrinks(integer):
    rng, n, shrunk = np.random.default_rng(0), 4, 0
    for _ in range(25):
        matrix, linear = rng.normal(size=(n, n)), 2 * rng.normal(size=n)
        matrix = (matrix + matrix.T) / 2 + np.eye(n)
        grid = np.array(list(product(range(-1, 4), repeat=n)), float)
        best = grid[(grid @ linear + ((grid @ matrix) * grid).sum(axis=1)).argmin()]
        best = best if integer else box_minimizer(matrix, linear, -1.0, 3.0)
        domain = pyo.Integers if integer else pyo.Reals
        problem = expanded(quadratic(matrix, linear, bounds=(-1, 3), domain=domain))
        lower, upper = (np.clip(best + s * rng.integers(0, 2, (6, n)), -1, 3) for s in (-1, 1))
        boxes = Stationarity(problem).tighten(Boxes(problem.domains, lower, upper))
        assert not boxes.empty.any()
        assert (boxes.lower <= best + 1e-9).all() and (best - 1e-9 <= boxes.upper).all()
        shrunk += (boxes.upper - boxes.lower).sum() < (upper - lower).sum()
    assert shrunk > 20


def test_variables_in_rows_or_in_cubes_are_left_alone():
    m = quadratic(np.eye(4), np.ones(4), bounds=(-1, 1))
    m.cost.expr += m.x[0] ** 2 * m.x[1]
    m.row = pyo.Constraint(expr=m.x[2] ** 2 >= 0.5)
    assert Stationarity(expanded(m)).variables.tolist() == [3]


@pytest.mark.parametrize("seed", range(3))
def test_a_box_quadratic_closes_at_the_best_face(seed):
    rng = np.random.default_rng(seed)
    matrix, linear = rng.normal(size=(6, 6)), rng.normal(size=6)
    matrix = matrix + matrix.T
    x = box_minimizer(matrix, linear, 0.0, 1.0)
    result = mom.solve(quadratic(matrix, linear, bounds=(0, 1)))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(linear @ x + x @ matrix @ x, abs=1e-6)


@pytest.mark.parametrize(("weight", "field", "fixed"), [(1, 0.0, 1), (1, 1e-6, 0), (2**42, 1.0, 0)])
def test_only_a_cut_without_a_field_is_halved(weight, field, fixed):
    weights = weight * (np.ones((4, 4)) - np.eye(4))
    linear = field - weights.sum(axis=1)
    problem = expanded(quadratic(weights, linear, domain=pyo.Binary))
    scaled = scale(problem, problem.domains, Frame.of(problem.domains))
    assert upper_half(scaled, 1e-6).fixed.sum() == fixed


def test_dense_equalities_are_eliminated_and_the_problem_stays_the_same():
    rng, n = np.random.default_rng(1), 7
    m, inside = quadratic(rng.normal(size=(n, n)), np.ones(n), bounds=(0, 1)), rng.random(n)
    x, rows = np.array(list(m.x.values())), rng.normal(size=(3, n))
    m.cost.expr += (1 + rng.normal(size=n) @ x) ** 3
    rows = np.vstack([rows, rows[0] / 3 + rows[1]])
    m.rows = pyo.Constraint(range(4), rule=lambda m, k: rows[k] @ x == rows[k] @ inside)
    statement = read(m).statement
    reduction = in_null_space(presolve(statement))
    problem, point = reduction.problem, reduction.forward(inside)
    assert problem.used.sum() == n - 3
    assert reduction.back(point) == pytest.approx(inside)
    m.x.set_values(dict(enumerate(inside)))
    assert problem.objective(point)[0] == pytest.approx(pyo.value(m.cost))
    values = problem.rows(point)
    assert (problem.lower - 1e-9 <= values).all() and (values <= problem.upper + 1e-9).all()


@pytest.mark.parametrize(
    ("slopes", "side", "sense"),
    [(0, 4e-9, "=="), (0, -4e-9, "<="), (1e-10, 4e-9, "=="), (0, 0.0, "=="), (0, 0.1, "==")],
)
def test_the_last_digits_of_a_dependent_row_cut_off_no_point(slopes, side, sense):
    """The fourth row is a combination of the others, as far as its data have digits."""
    rng, n = np.random.default_rng(2), 7
    m, inside = quadratic(rng.normal(size=(n, n)), np.ones(n), bounds=(0, 10)), 10 * rng.random(n)
    x, rows = np.array(list(m.x.values())), rng.normal(size=(3, n))
    m.cost.expr += (1 + rng.normal(size=n) @ x) ** 3
    m.rows = pyo.Constraint(range(3), rule=lambda m, k: rows[k] @ x == rows[k] @ inside)
    last = 3 * rows[0] - rows[1] + slopes * rng.normal(size=n)
    body, value = last @ x, last @ inside + side
    m.last = pyo.Constraint(expr=body == value if sense == "==" else body <= value)
    problem = in_null_space(presolve(read(m).statement)).problem
    if side > 1e-6:  # The rows contradict each other, and must go on doing so.
        assert mom.solve(m).status == "infeasible"
    else:
        assert Propagator(problem).tighten(problem.domains) is not None
        assert problem.used.sum() >= n - 3
