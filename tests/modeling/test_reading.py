"""Every way of writing a polynomial model in Pyomo is read as Pyomo means it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from models import assert_optimal, model_of, solve
from pyomo.core.expr import Expr_if

from pyomo_mom.modeling.reading.reader import read


def test_blocks_and_named_expressions():
    m = pyo.ConcreteModel()

    @m.Block([1, 2])
    def part(b, k):
        b.x = pyo.Var(bounds=(-5, 5))
        b.power = pyo.Expression([2, 4], rule=lambda b, p: b.x**p)
        b.inner = pyo.Block()
        b.inner.least = pyo.Constraint(expr=b.x >= k)

    m.cost = pyo.Objective(expr=sum(b.power[4] - b.power[2] for b in m.part.values()))
    assert_optimal(solve(m), 12)
    assert [b.x.value for b in m.part.values()] == pytest.approx([1, 2], abs=1e-5)


def test_a_block_is_solved_alone():
    m = model_of(lambda x: x, bounds=(-3, 3))
    m.part = pyo.Block()
    m.part.cost = pyo.Objective(expr=(m.x[0] - 2) ** 2 + 1)
    assert_optimal(solve(m.part), 1)


def test_mutable_params_are_read_at_each_solve():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=2, mutable=True)
    m.x = pyo.Var(bounds=(-m.p, None))
    m.row = pyo.Constraint(expr=m.x <= m.p - 1)
    m.cost = pyo.Objective(expr=-(m.x**m.p) / m.p)
    assert_optimal(solve(m), -2)
    m.p = 3
    assert_optimal(solve(m), -8 / 3)


def test_fixed_variables_are_constants_even_inside_functions():
    m = model_of(lambda x, y: x**2 - 2 * pyo.sin(y) * x + Expr_if(y >= 0, 1, 7))
    m.x[1].fix(0.5)
    assert_optimal(solve(m), 1 - np.sin(0.5) ** 2)
    assert (m.x[1].fixed, m.x[1].value) == (True, 0.5)


def test_a_branch_not_taken_is_not_read():
    m = model_of(lambda x, y: Expr_if(y >= 1, x / y, (x - 1) ** 2))
    m.x[1].fix(0)
    assert_optimal(solve(m), 0)


def test_a_zero_param_switches_a_term_off():
    m = model_of(lambda x: x, bounds=(-1, 1))
    m.p = pyo.Param(initialize=0, mutable=True)
    m.cost.expr += m.p * m.x[0] ** 3 + m.x[0] ** m.p
    assert_optimal(solve(m), 0)


@pytest.mark.parametrize(("value", "status"), [(1, "optimal"), (3, "infeasible")])
def test_all_variables_fixed(value, status):
    m = model_of(lambda x, y: x * y, lambda x, y: [x + y <= 4])
    m.x.fix(value)
    result = solve(m)
    assert (result.status, result.objective) == (status, 1 if value == 1 else None)


@pytest.mark.parametrize(("sense", "value"), [(pyo.minimize, 1), (pyo.maximize, 4)])
def test_ranged_rows_in_either_sense(sense, value):
    m = model_of(lambda x, y: x**2 + y**2, lambda x, y: [(2, x**2 + y**2 + 1, 5)], sense=sense)
    assert_optimal(solve(m), value, sense)


@pytest.mark.parametrize(
    ("domain", "value"),
    [
        (pyo.Reals, -7.5),
        (pyo.NonNegativeReals, 0),
        (pyo.UnitInterval, 0),
        (pyo.Binary, 0),
        (pyo.Integers, -7),
        (pyo.PositiveIntegers, 1),
        (pyo.RangeSet(-9, 9, 4), -5),
    ],
)
def test_domains_meet_bounds(domain, value):
    assert_optimal(solve(model_of(lambda x: x, bounds=(-7.5, 3), within=domain)), value)


@pytest.mark.parametrize("order", [None, 1])
def test_an_empty_model_and_a_constant_objective(order):
    m = pyo.ConcreteModel()
    assert_optimal(solve(m, order=order), 0)
    m.cost = pyo.Objective(expr=7, sense=pyo.maximize)
    assert_optimal(solve(m, order=order), 7, pyo.maximize)


def test_no_objective_asks_for_a_feasible_point():
    m = model_of(None, lambda x, y: [x * y == 6, x + y == 5, x <= y])
    assert_optimal(solve(m), 0)
    assert [x.value for x in m.x.values()] == pytest.approx([2, 3], abs=1e-5)


def test_deactivated_parts_are_left_out():
    m = model_of(lambda x: x, lambda x: [x >= 1, x >= 2, pyo.sin(x) >= 0], (0, 9))
    m.other = pyo.Objective(expr=-m.x[0])
    m.part = pyo.Block()
    m.part.row = pyo.Constraint(expr=m.x[0] >= 3)
    for part in (m.rows[2], m.rows[3], m.other, m.part):
        part.deactivate()
    assert_optimal(solve(m), 1)


def test_a_variable_that_nothing_uses_is_left_alone():
    m = model_of(lambda x, y: (x - 1) ** 2)
    m.x[1].value = 42
    assert m.x[1] not in solve(m).solutions[0]
    assert m.x[1].value == 42


def test_numpy_numbers():
    m = model_of(
        lambda x: np.float32(2) * x ** np.int64(2) - x * np.int8(4),
        lambda x: [x <= np.float64(0.5)],
        (np.int32(-3), np.inf),
    )
    assert_optimal(solve(m), -1.5)


def test_an_expression_deeper_than_the_recursion_limit():
    def nested(x):
        total = x**2
        for _ in range(3000):
            total = -(1 - total)
        return total

    assert_optimal(solve(model_of(nested)), -3000)


@pytest.mark.parametrize(("least", "value"), [(None, -1), (-0.5, -0.5)])
@pytest.mark.parametrize("equality", [True, False])
def test_a_variable_that_defines_the_objective(equality, least, value):
    def rows(x, t):
        return [2 * t == 2 * x**4 - 4 * x**2 if equality else t >= x**4 - 2 * x**2]

    m = model_of(lambda x, t: t, rows, [(-2, 2), (least, None)])
    assert_optimal(solve(m), value)
    assert m.x[1].value == pytest.approx(value, abs=1e-4)


def test_a_transformed_disjunction():
    from pyomo.gdp import Disjunction

    m = model_of(lambda x: (x - 0.5) ** 2, bounds=(-4, 4))
    m.either = Disjunction(expr=[[m.x[0] <= -1], [m.x[0] >= 3]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert_optimal(solve(m), 2.25)


def test_a_discretized_differential_equation():
    from pyomo.dae import ContinuousSet, DerivativeVar

    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.decay = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == -m.x[t])
    m.x[0].fix(1)
    m.cost = pyo.Objective(expr=m.x[1])
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    assert_optimal(solve(m), 1.25**-4)


@pytest.mark.parametrize(
    "body",
    [
        lambda m: 3 * m.x**2 * m.y - (m.x * m.y) ** 3 + m.y * m.x * m.x * m.y * m.x * m.y,
        lambda m: (2 * m.x) ** 3 + m.y**2.0 + m.x**1 * m.y + m.y**-1 * m.x,
        lambda m: m.x * m.held**2 + m.p * m.y**2 + m.held * m.p * m.x + m.x * (m.y + 1),
    ],
)
def test_short_products_are_read_as_pyomo_evaluates_them(body):
    m = pyo.ConcreteModel()
    m.x, m.y, m.held = (pyo.Var(bounds=(1, 3), initialize=value) for value in (1.5, 2.5, 2))
    m.held.fix()
    m.p = pyo.Param(mutable=True, initialize=7)
    m.cost = pyo.Objective(expr=body(m))
    reading = read(m, any_function=True)
    point = reading.statement.nearest(reading.start())
    assert reading.statement.judge(point)[0] == pytest.approx(pyo.value(m.cost))
