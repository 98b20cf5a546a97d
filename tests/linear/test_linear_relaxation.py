"""The linear relaxation holds every feasible point, and is as tight as its convexity allows."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from trees import state_of

from pyomo_mom.base.clock import Clock
from pyomo_mom.linear.lifting.lifted import lift
from pyomo_mom.linear.partition import Partition
from pyomo_mom.linear.relaxation import LinearRelaxation
from pyomo_mom.linear.solving.highs import Lp, MilpSettings, solve_milp

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def free(*_):
    return []


def model_of(objective, rows=free, box=(0, 4)):
    """In continuous x and y, an integer k and a binary b."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=box), pyo.Var(bounds=box)
    m.k, m.b = pyo.Var(bounds=(-2, 20), domain=pyo.Integers), pyo.Var(domain=pyo.Binary)
    m.cost, m.rows = pyo.Objective(expr=objective(m.x, m.y, m.k, m.b)), pyo.ConstraintList()
    for row in rows(m.x, m.y, m.k, m.b):
        m.rows.add(row)
    return m


def relaxation_of(state):
    relaxation = LinearRelaxation(lift(state.problem, Clock()))
    assert relaxation.restrict(state.domains.lower, state.domains.upper, math.inf)
    return relaxation


def lp_value(relaxation):
    return relaxation.cut(Lp(relaxation.program(), 1e-6, Clock()), math.inf, 60, 0.0).value


def milp(program):
    points = []
    settings = MilpSettings(None, 1e-7, 0.0, lambda x, _: points.append(x), lambda _: False)
    return solve_milp(program, settings, Clock()).bound, points[-1] if points else None


def hull(f, x, b):
    return (b + 1e-6) * f(x / (b + 1e-6))


ANY_KIND = {
    "products": (
        lambda x, y, k, b: x * y * k - x**2 * y + b * x**3 - k * b,
        free,
        (-2, 3),
    ),
    "waves": (lambda x, y, k, b: pyo.sin(3 * x + y) * y + pyo.cos(k), free, (-2, 3)),
    "kinks": (
        lambda x, y, k, b: abs(x - y) - 2 * abs(x - 1) + (k - 2.5) ** 2,
        free,
        (-2, 3),
    ),
    "steps": (lambda x, y, k, b: pyo.floor(2 * x) * y - x, free, (-2, 3)),
    "roots": (lambda x, y, k, b: x**0.6 - pyo.sqrt(x * y) + y / (1 + x), free, (0, 4)),
    "switch": (
        lambda x, y, k, b: pyo.exp(x) - 5 * x + y**2 - y + b,
        lambda x, y, k, b: [x <= 4 * b, y + 4 * b <= 4],
        (0, 4),
    ),
    "cone": (
        lambda x, y, k, b: y - x + k / 9,
        lambda x, y, k, b: [x**2 + 1 <= y * (k + 2)],
        (0, 4),
    ),
    "rlt": (
        lambda x, y, k, b: x * y - x**2 - y * k + x * k,
        lambda x, y, k, b: [x + y <= 5, y + k >= 1],
        (0, 4),
    ),
    "hull": (
        lambda x, y, k, b: x - 3 * y + b,
        lambda x, y, k, b: [y <= hull(lambda u: pyo.log(1 + u), x, b) + 1, x <= 4 * b + 1],
        (0, 4),
    ),
}


@pytest.mark.parametrize("kind", ANY_KIND)
def test_no_cut_and_no_partition_loses_a_feasible_point(kind):
    state, rng = state_of(model_of(*ANY_KIND[kind])), np.random.default_rng(0)
    relaxation, statement = relaxation_of(state), state.statement
    partition, box = Partition(relaxation.lifted, relaxation.box), relaxation.box
    for _ in range(2):
        point = milp(partition.applied(relaxation.program(), box))[1] if box.integer.any() else None
        point = Lp(relaxation.program(), 1e-6, Clock()).solve().point if point is None else point
        relaxation.separate(point)
        partition.refine(point, box)
    program, tested = partition.applied(relaxation.program(), box), 0
    ends = np.clip([statement.domains.lower, statement.domains.upper], -50, 50)
    for _ in range(400):
        point = statement.nearest(np.clip(rng.uniform(ends[0] - 1, ends[1] + 1), *ends))
        value, violation = statement.judge(point)
        if violation > 1e-12 or tested == 12:
            continue
        lifted = relaxation.lifted.point(state.reduction.forward(point))
        lifted = np.append(lifted, np.zeros(len(program.cost) - len(lifted)))
        fixed = program.fixed(np.arange(len(lifted)) < state.problem.n, lifted)
        integers = np.append(
            lifted[: len(box)][program.integer[: len(box)]], partition.integers_at(lifted, box)
        )
        lifted[program.integer] = integers
        found = Lp(fixed.fixed(program.integer, lifted), 1e-6, Clock()).solve()
        assert found.value <= value + 1e-6
        tested += 1
    assert tested == 12


CONVEX = {
    "a block of squares": (
        lambda x, y, k, b: x**2 + x * y + y**2 - 3 * x - 3 * y,
        free,
        -3.0,
    ),
    "a norm": (
        lambda x, y, k, b: pyo.sqrt((x - 1) ** 2 + y**2 + 9) - 0.6 * y,
        free,
        2.4,
    ),
    "a rotated cone": (lambda x, y, k, b: x + 4 * y, lambda x, y, k, b: [x * y >= 1], 4.0),
    "a geometric mean": (
        lambda x, y, k, b: -pyo.sqrt(x * y),
        lambda x, y, k, b: [x + 4 * y <= 4],
        -1.0,
    ),
    "a quotient that cancels": (lambda x, y, k, b: x - 4 * x / (1 + x), free, -1.0),
    "a composition": (lambda x, y, k, b: pyo.exp(x**2 - 2 * x + y), free, math.exp(-1)),
    # Without the perspective, b = x/4 would give -2.25.
    "an indicator": (
        lambda x, y, k, b: x**2 - 4 * x + 4 * b,
        lambda x, y, k, b: [x <= 4 * b],
        0.0,
    ),
    "a hull": (
        lambda x, y, k, b: x - 3 * y + b,
        lambda x, y, k, b: [y <= hull(lambda u: pyo.log(1 + u), x, b), x <= 4 * b],
        3 - 3 * math.log(3),
    ),
    "an integer's chords": (lambda x, y, k, b: (k - 2.5) ** 2, free, 0.25),
}


@pytest.mark.parametrize("kind", CONVEX)
def test_tangents_alone_reach_the_minimum(kind):
    objective, rows, minimum = CONVEX[kind]
    assert lp_value(relaxation_of(state_of(model_of(objective, rows)))) == pytest.approx(
        minimum, abs=1e-4
    )


def test_the_products_of_a_row_close_what_mccormick_leaves():
    """The objective is k·(3 - x - y) ≥ 0. McCormick's rows alone allow -30 at the centre."""
    model = model_of(lambda x, y, k, b: (k + 2) * (3 - x - y), lambda x, y, k, b: [x + y <= 3])
    assert lp_value(relaxation_of(state_of(model))) == pytest.approx(0.0, abs=1e-6)


def test_eigenvector_cuts_reach_the_semidefinite_bound():
    """McCormick's rows alone allow -2."""
    model = model_of(lambda x, y, k, b: x * y, lambda x, y, k, b: [x**2 + y**2 <= 2], (-4, 4))
    assert lp_value(relaxation_of(state_of(model))) == pytest.approx(-1.0, abs=1e-4)


def test_a_listed_variable_takes_only_its_values():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Set(initialize=[0.5, 2.0, 7.0]))
    m.cost = pyo.Objective(expr=(m.x - 4) ** 2)
    relaxation = relaxation_of(state_of(m))
    relaxation.touch(relaxation.lifted.point(np.array([2.0])))
    partition = Partition(relaxation.lifted, relaxation.box)
    bound, point = milp(partition.applied(relaxation.program(), relaxation.box))
    assert (bound, point[0]) == pytest.approx((4.0, 2.0))


def test_only_a_form_that_no_rewriting_has_rounded_is_exact():
    def exact(objective):
        return relaxation_of(state_of(model_of(objective))).lifted.exact

    assert exact(lambda x, y, k, b: x * y - pyo.exp(x))
    assert not exact(lambda x, y, k, b: x**2 + x * y + y**2 - x)
