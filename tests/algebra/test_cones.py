"""The arrow matrices of rows that bound a sum of squares."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_mom.algebra.matrices.inequalities import unpacked
from pyomo_mom.modeling.reading.reader import read


def model_with(row):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(-2, 2))
    m.cost, m.row = pyo.Objective(expr=m.x + m.y), pyo.Constraint(expr=row(m.x, m.y))
    return m


def problem_with(row):
    return read(model_with(row)).statement.expand(np.zeros(2))


@pytest.mark.parametrize(
    "row",
    [
        lambda x, y: (x * y - 0.3) ** 2 + 2.5 * (x * x - y) ** 2 <= 1.7,
        lambda x, y: 3 + x - x * y >= (x * y + x) ** 2 + y**4,
        lambda x, y: -((x * y - 1) ** 2) - 0.1 * x**2 * y**2 >= -2,
    ],
)
def test_a_cone_is_semidefinite_just_where_its_row_holds(row):
    problem = problem_with(row)
    assert problem.cones.degrees.tolist() == [2]
    points, held = np.random.default_rng(0).uniform(-2, 2, (200, 2)), 0
    for point in points:
        [matrix] = unpacked(problem.cones.sizes, problem.cones.entries(point))
        holds = problem.lower[0] <= problem.rows(point)[0] <= problem.upper[0]
        assert (np.linalg.eigvalsh(matrix)[0] >= 0) == holds
        held += holds
    assert 0 < held < len(points)


@pytest.mark.parametrize(
    "row",
    [
        lambda x, y: (x * y - 0.3) ** 2 >= 1,
        lambda x, y: (x * y - 0.3) ** 2 - (x * x - y) ** 2 <= 1,
        lambda x, y: (x * y - 0.3) ** 2 + x**3 <= 1,
        lambda x, y: (x - y) ** 2 + y**2 <= 1,
    ],
)
def test_a_row_gets_no_cone_unless_that_lowers_its_order(row):
    assert len(problem_with(row).cones) == 0
