"""`SOSConstraint`, and `Piecewise` in every representation."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from models import assert_optimal, points, solve
from pytest import approx

import pyomo_mom as mom


def nearest_to(targets, level, bounds=(None, None), weights=None):
    """The distance from a point to a special ordered set."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(targets)), bounds=bounds)
    m.cost = pyo.Objective(expr=sum((m.x[i] - t) ** 2 for i, t in enumerate(targets)))
    m.sos = pyo.SOSConstraint(var=m.x, sos=level, weights=weights and dict(enumerate(weights)))
    return m


def support(m):
    return [i for i, x in m.x.items() if x.value != 0]


@pytest.mark.parametrize("bounds", [(None, None), (-2, 3), (0, None), (None, 0), (-1e9, 1e9)])
@pytest.mark.parametrize("level", [1, 2, 3])
def test_the_best_window(level, bounds):
    targets = np.array([1.5, -4, 0.5, 2.5, -1])
    best = targets.clip(
        *(np.inf * s if b is None else b for s, b in zip((-1, 1), bounds, strict=True))
    )
    gains = np.convolve(targets**2 - (targets - best) ** 2, np.ones(level), "valid")
    result = solve(m := nearest_to(targets.tolist(), level, bounds))
    assert_optimal(result, targets @ targets - gains.max())
    assert np.ptp(support(m)) < level
    assert [len(point) for point in result.solutions] == [5]


def test_weights_decide_the_order():
    assert_optimal(solve(nearest_to([3, 1, 2], 2)), 4)
    assert_optimal(solve(m := nearest_to([3, 1, 2], 2, weights=[5, 1, 7])), 1)
    assert support(m) == [0, 2]


@pytest.mark.parametrize(("value", "least", "kept"), [(0, 17, [0]), (1, 16, [0, 1])])
def test_a_fixed_member_keeps_its_place(value, least, kept):
    m = nearest_to([5, 1, 4], 2)
    m.x[1].fix(value)
    assert_optimal(solve(m), least)
    assert support(m) == kept


def test_members_that_cannot_be_zero():
    m = nearest_to([5, 1, 4], 1)
    m.x[1].setlb(1e-9)
    assert_optimal(solve(m), 41)
    m.x[1].bounds, m.x[1].domain = (None, None), pyo.NegativeReals
    assert_optimal(solve(m), 42)
    assert support(m) == [1]
    m.x[2].fix(1e-12)
    assert solve(m).status == "infeasible"


def test_a_tolerance_buys_no_second_member():
    m = nearest_to([1, 1], 1, (0, 1e5))
    m.cost.expr = (m.x[0] - 1) ** 2 + (1e4 * m.x[1] - 0.5) ** 2
    assert_optimal(solve(m), 0.25)
    assert support(m) == [0]


def test_selectors_do_not_multiply_the_solutions():
    result = solve(m := nearest_to([0, 0, 2, 0, 0], 3, (-3, 3)))
    assert points(result, m) == approx(np.array([[0, 0, 2, 0, 0]]), abs=1e-3)
    result = solve(m := nearest_to([1, 1], 1, (-3, 3)))
    assert points(result, m) == approx(np.array([[0, 1], [1, 0]]), abs=1e-3)


def test_sets_that_overlap_and_one_that_says_nothing():
    m = nearest_to([2, 3, 2.5], 3, (0, 5))
    m.pairs = pyo.SOSConstraint([0, 1], rule=lambda m, i: [m.x[i], m.x[i + 1]], sos=1)
    assert_optimal(solve(m), 9)
    m.pairs[0].deactivate()
    assert_optimal(solve(m), 6.25)


def test_duals_are_those_of_the_window():
    m = nearest_to([3, 1], 1, (0, 5))
    m.cap, m.dual = pyo.Constraint(expr=m.x[0] <= 2), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("mom").solve(m)
    assert list(m.dual.items()) == [(m.cap, approx(-2, abs=1e-4))]
    assert (results.problem.number_of_variables, results.problem.number_of_constraints) == (2, 2)


def test_polish_keeps_the_window_of_the_start():
    m = nearest_to([3, 1, 2], 1, (0, 5))
    m.x.set_values({0: 0.01, 1: 0, 2: 1.5})
    assert mom.polish(m).objective == approx(10, abs=1e-4)


def test_relaxations_and_the_transformation():
    m = nearest_to([3, 1, 2], 1, (0, 4))
    assert mom.analyze(m).n_variables == 3
    assert_optimal(pickle.loads(pickle.dumps(mom.relax(m, order=2))).solve(), 5)
    token = pyo.TransformationFactory("mom.relax").apply_to(m, order=2)
    assert not m.sos.active
    assert_optimal(solve(m.clone()), 5)
    m.sos.level = 2
    with pytest.raises(mom.ModelError, match="has changed"):
        solve(m)
    pyo.TransformationFactory("mom.relax").apply_to(m, reverse=token)
    assert_optimal(solve(m), 4)


def test_a_certificate(tmp_path):
    result = solve(m := nearest_to([3, 1, 2], 1, (0, 4)))
    result.certificate.save(path := tmp_path / "proof.json")
    assert mom.verify(path, m) and result.certificate.bound == approx(5, abs=1e-3)


def test_a_study():
    m = nearest_to([0, 0], 1, (0, 2))
    m.p = pyo.Param(initialize=1, mutable=True)
    m.cost.expr = (m.x[0] - m.p) ** 2 + (m.x[1] - 0.5) ** 2
    study = mom.parametric(m, [(m.p, mom.Uniform(1, 2))], order=2)
    assert study.bound == approx(0.25, abs=1e-3)
    assert list(study.solve_at(1.5).solutions[0].values()) == [approx(1.5, abs=1e-4), 0]


def test_calls_that_would_ignore_a_set_refuse_it():
    for call in (mom.real_roots, lambda m: mom.approximate(m, "box", epsilon=0.1)):
        with pytest.raises(mom.ModelError, match="SOSConstraint 'sos'"):
            call(nearest_to([1, 2], 1, (0, 1)))


@pytest.mark.parametrize("kind", ["SOS2", "CC", "DCC", "DLOG", "LOG", "MC", "INC"])
def test_piecewise(kind):
    """On the second piece y = 2x - 3, and y + (x - 2.5)² is least at x = 1.5."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var()
    m.curve = pyo.Piecewise(
        m.y, m.x, pw_pts=[0, 1, 2, 3, 4], f_rule=[1, -1, 1, 2, 0], pw_constr_type="EQ", pw_repn=kind
    )
    m.cost = pyo.Objective(expr=m.y + (m.x - 2.5) ** 2)
    assert_optimal(solve(m), 1)
    assert (m.x.value, m.y.value) == approx((1.5, 0), abs=1e-2)


@pytest.mark.parametrize("kind", ["BIGM_SOS1", "BIGM_BIN"])
def test_piecewise_by_big_m(kind):
    """Pyomo's own rows for these are right only for some functions, such as this concave one."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var()
    m.curve = pyo.Piecewise(
        m.y, m.x, pw_pts=[0, 1, 2], f_rule=[0, 2, 1], pw_constr_type="LB", pw_repn=kind
    )
    m.cost = pyo.Objective(expr=m.y + 2 * (m.x - 1) ** 2)
    assert_optimal(solve(m), 1.5)
