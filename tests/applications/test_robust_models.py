"""A ForAll beside integers, nonconvex rows or functions, solved by adding worst cases."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mom as mom
from examples import robust_design
from tests.applications.test_sos_programs import robust_lp


def test_integers_agree_with_enumeration():
    m = robust_lp(pyo.NonNegativeIntegers, 20)
    m.gain.expr = 5 * m.x + 4 * m.y
    points = product(range(21), repeat=2)
    best = max(5 * x + 4 * y for x, y in points if x + y + math.hypot(x, y) / 2 <= 20)
    result = mom.solve(m)
    assert (result.status, result.objective) == ("optimal", best)
    assert m.x.value + m.y.value + math.hypot(m.x.value, m.y.value) / 2 <= 20 + 1e-6
    with pytest.raises(mom.OptionError, match="order"):
        mom.solve(m, order=2)
    with pytest.raises(mom.MomError, match="no exact identities"):
        result.certify()


def test_a_nonconvex_row():
    m = robust_lp()
    m.one = pyo.Constraint(expr=m.x * m.y == 0)
    result = mom.solve(m)
    assert result.status == "optimal" and result.objective == pytest.approx(2 / 3, rel=1e-4)
    (case,) = result.worst_cases(m.row)
    assert max(case.values()) == pytest.approx(0.5, abs=1e-3)


def test_the_best_line_for_the_exponential():
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(bounds=(0, 1)), pyo.Var()
    m.p = mom.Polynomial([m.x], degree=1)
    m.near = mom.ForAll([m.x], expr=abs(pyo.exp(m.x) - m.p.expr) <= m.t)
    m.error = pyo.Objective(expr=m.t)
    result, slope = mom.solve(m), math.e - 1
    assert result.status == "optimal"
    assert result.objective == pytest.approx((1 - slope + slope * math.log(slope)) / 2, rel=1e-4)
    cases = [case[m.x] for case in result.worst_cases(m.near)]
    assert cases == pytest.approx([0, math.log(slope), 1], abs=1e-2)


def test_a_relation_that_is_nonlinear_in_plain_decisions():
    """The least disc around the arc of a parabola passes through its ends and its vertex."""
    m = pyo.ConcreteModel()
    m.s, m.centre, m.r = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 9))
    m.inside = mom.ForAll([m.s], expr=m.s**2 + (m.s**2 - m.centre) ** 2 <= m.r**2)
    m.size = pyo.Objective(expr=m.r)
    result = mom.solve(m)
    assert result.status == "optimal" and result.objective == pytest.approx(2.5, rel=1e-4)


def test_a_matrix_beside_an_integer():
    m = pyo.ConcreteModel()
    m.a, m.t = pyo.Var(bounds=(-1, 2)), pyo.Var(within=pyo.Integers)
    m.above = mom.ForAll([m.a], expr=[[m.t - m.a, -1], [-1, m.t + m.a]])
    m.cost = pyo.Objective(expr=m.t)
    result = mom.solve(m)
    assert (result.status, result.objective) == ("optimal", 3)
    m.t.setub(2)
    assert mom.solve(m).status == "infeasible"


def test_discrete_indeterminates_take_only_their_values():
    m = pyo.ConcreteModel()
    m.k, m.t = pyo.Var(within=pyo.Integers, bounds=(0, 3)), pyo.Var()
    m.top = mom.ForAll([m.k], expr=m.k * (3 - m.k) <= m.t)
    m.cost = pyo.Objective(expr=m.t)
    result = mom.solve(m)
    assert result.status == "optimal" and result.objective == pytest.approx(2)
    assert {case[m.k] for case in result.worst_cases(m.top)} <= {1, 2}


def test_a_violation_far_out_is_found():
    m = pyo.ConcreteModel()
    m.x, m.k = pyo.Var(), pyo.Var(within=pyo.Integers, bounds=(-3, 3))
    m.up = mom.ForAll([m.x], expr=m.k * m.x**2 + 50 >= 0)
    m.cost = pyo.Objective(expr=m.k)
    result = mom.solve(m)
    assert (result.status, result.objective) == ("optimal", 0)


def test_a_domain_that_depends_on_the_decisions_is_refused():
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 2))
    m.root = mom.ForAll([m.x], expr=pyo.sqrt(m.t - m.x) <= 5)
    with pytest.raises(mom.ModelError, match="ForAll 'root' may be undefined"):
        mom.solve(m)


def test_the_example_agrees_with_a_grid():
    mass, frequency = np.linspace(0.8, 1.2, 21)[:, None], np.linspace(0, 10, 1001)
    limit = np.where(frequency < 4, 2.5, 0.3) ** 2

    def holds(design):
        above, below = robust_design.squared_response(*design, mass, frequency)
        return (above <= limit * below).all()

    best = max(filter(holds, product(range(1, 21), range(21))), key=lambda d: (d[0], -d[1]))
    m, result = robust_design.main()
    assert result.status == "optimal" and (m.springs.value, m.dampers.value) == best
    pytest.importorskip("matplotlib").use("agg")
    assert robust_design.plot(m).lines


def test_a_point_with_no_slack_on_a_curved_set_is_not_cut_off():
    m = pyo.ConcreteModel()
    m.a, m.b, m.t = pyo.Var(), pyo.Var(), pyo.Var(within=pyo.Integers, bounds=(0, 5))
    m.top = mom.ForAll([m.a, m.b], expr=3 * m.a + 4 * m.b <= m.t, where=m.a**2 + m.b**2 <= 1)
    m.cost = pyo.Objective(expr=m.t)
    result = mom.solve(m)
    assert (result.status, result.objective) == ("optimal", 5)


def test_a_polynomial_matrix_inequality_beside_it():
    m = robust_lp()
    m.apart = mom.Semidefinite(expr=[[-m.x * m.y, 0], [0, 1]])
    assert mom.solve(m).objective == pytest.approx(2 / 3, rel=1e-4)


def above(function, bounds, where=None):
    m = pyo.ConcreteModel()
    m.x, m.t, m.s = pyo.Var(bounds=bounds), pyo.Var(), pyo.Var(bounds=(1, 2))
    m.top = mom.ForAll([m.x], expr=m.t >= function(m), where=where and where(m))
    m.cost = pyo.Objective(expr=m.t)
    return m


def test_a_large_term_in_the_decisions_buys_no_tolerance():
    m = above(lambda m: 1e7 * m.s - 1e7 + pyo.sin(m.x), (0, 3))
    assert mom.solve(m).objective == pytest.approx(1, abs=1e-5)


def test_a_function_must_be_defined_on_the_whole_set():
    with pytest.raises(mom.ModelError, match=r"ForAll 'top' may be undefined.*log"):
        mom.solve(above(lambda m: pyo.log(m.x), (-1, 1)))
    m = above(lambda m: pyo.sqrt(4 - m.x**2), (None, None), lambda m: m.x**2 <= 4)
    assert mom.solve(m).objective == pytest.approx(2, abs=1e-5)
