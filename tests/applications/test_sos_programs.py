"""Sum-of-squares programs with known answers."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mom as mom
from benchmarks import lyapunov as oscillators
from examples import region_of_attraction


def chebyshev(n=5, lower=-1.0, upper=1.0):
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(bounds=(lower, upper)), pyo.Var()
    m.p = mom.Polynomial([m.x], degree=n - 1)
    m.near = mom.ForAll([m.x], expr=abs(m.x**n - m.p.expr) <= m.t)
    m.error = pyo.Objective(expr=m.t)
    return m


def robust_lp(domain=pyo.NonNegativeReals, side=1):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(within=domain), pyo.Var(within=domain)
    m.a, m.b = pyo.Var(), pyo.Var()
    row = (1 + m.a) * m.x + (1 + m.b) * m.y <= side
    m.row = mom.ForAll([m.a, m.b], expr=row, where=[m.a**2 + m.b**2 <= 1 / 4])
    m.gain = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    return m


def lyapunov(field, degree, bounds=(None, None), centre=0):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds)
    x, y = m.x - centre, m.y - centre
    f, g = field(x, y)
    m.V = mom.Polynomial([m.x, m.y], degree=degree, min_degree=0 if centre else 2)
    m.positive = mom.ForAll([m.x, m.y], expr=m.V.expr >= x**2 + y**2)
    m.decrease = mom.ForAll([m.x, m.y], expr=m.V.derivative(m.x) * f + m.V.derivative(m.y) * g <= 0)
    return m


def jet_engine(x, y):
    return -y - 1.5 * x**2 - 0.5 * x**3, 3 * x - y


def assert_optimal(result, value, sense=1):
    assert result.status == "optimal", result
    assert result.objective == pytest.approx(value, rel=1e-4, abs=1e-6)
    assert sense * result.bound <= sense * value + 1e-9 * max(1, abs(value))


def assert_verifies(result, model, path):
    result.certificate.save(path / "proof.json")
    check = mom.verify(path / "proof.json", model)
    assert check.valid, check.reason
    assert float(check.objective) == pytest.approx(result.objective, abs=1e-9)


def test_the_best_approximation_of_a_quintic_is_chebyshevs(tmp_path):
    result = mom.solve(m := chebyshev())
    assert_optimal(result, 1 / 16)
    assert result.bound_is_safe and result.objective >= 1 / 16
    cases = [case[m.x] for case in result.worst_cases(m.near)]
    assert cases == pytest.approx(-np.cos(np.pi * np.arange(6) / 5), abs=1e-3)
    assert str(m.p) == "-0.3125*x + 1.25*x**3"
    assert_verifies(result, m, tmp_path)


@pytest.mark.parametrize(("n", "lower", "upper"), [(10, -1, 1), (4, 0, 1000), (3, 0.001, 0.003)])
def test_approximations_need_no_scaling(n, lower, upper):
    result = mom.solve(chebyshev(n, lower, upper), abs_gap=0)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(2 * ((upper - lower) / 4) ** n, rel=1e-4)


def test_a_row_holds_on_a_whole_disc(tmp_path):
    result = mom.solve(m := robust_lp())
    assert_optimal(result, 1 / (1 + math.sqrt(2) / 4), -1)
    (case,) = result.worst_cases(m.row)
    assert [case[m.a], case[m.b]] == pytest.approx([math.sqrt(2) / 4] * 2, abs=1e-3)
    assert_verifies(result, m, tmp_path)


def test_one_worst_case_bounds_decisions_that_have_no_bounds():
    result = mom.solve(robust_lp(pyo.Reals))
    assert_optimal(result, 1 / (1 + math.sqrt(2) / 4), -1)
    assert result.bound_is_safe


@pytest.mark.parametrize("sparsity", ["auto", "dense", "term"])
def test_the_jet_engine_has_a_quartic_lyapunov_function(sparsity, tmp_path):
    result = mom.solve(m := lyapunov(jet_engine, 4), sparsity=sparsity)
    assert result.status == "optimal"
    for m.x.value, m.y.value in np.random.default_rng(0).normal(size=(50, 2)) ** 3:
        assert pyo.value(m.positive.expr) and pyo.value(m.decrease.expr)
    assert_verifies(result, m, tmp_path)


@pytest.mark.parametrize("degree", [2, 4, 6])
def test_no_polynomial_is_claimed_where_none_exists(degree):
    """Ahmadi, Krstic and Parrilo's stable system, whose SDPs are only just infeasible."""
    m = lyapunov(lambda x, y: (-x + x * y, -y), degree)
    result = mom.solve(m)
    assert result.status in ("unknown", "infeasible") and not result.solutions
    assert all(c.value is None for c in m.V.coefficients.values())


def test_a_slight_instability_is_not_within_the_tolerance():
    m = lyapunov(lambda x, y: (1e-7 * x - x**3, -y), 2, (-1, 1))
    assert not mom.solve(m).solutions


def test_an_equilibrium_off_the_origin_needs_a_face_that_no_monomials_span(tmp_path):
    m = lyapunov(lambda x, y: (-x + y, -x - y**3), 2, centre=1)
    result = mom.solve(m)
    assert result.status == "optimal"
    assert_verifies(result, m, tmp_path)


def motzkin():
    m = pyo.ConcreteModel()
    m.x, m.y, m.t = pyo.Var(), pyo.Var(), pyo.Var()
    f = m.x**4 * m.y**2 + m.x**2 * m.y**4 - 3 * m.x**2 * m.y**2 + 1
    m.below = mom.ForAll([m.x, m.y], expr=f >= m.t)
    m.level = pyo.Objective(expr=m.t, sense=pyo.maximize)
    return m


def test_no_certificate_at_one_order_is_not_infeasible():
    result = mom.solve(motzkin(), order=3)
    assert result.status == "bounded" and result.bound >= 0
    assert "No certificate" in result.message


def test_the_search_raises_the_degree_until_motzkins_polynomial_has_an_identity(tmp_path):
    result = mom.solve(m := motzkin())
    assert_optimal(result, 0, -1)
    assert_verifies(result, m, tmp_path)


def test_an_order_that_is_too_low_is_refused():
    with pytest.raises(mom.OptionError, match="order=3"):
        mom.solve(motzkin(), order=2)


def test_a_matrix_is_semidefinite_on_an_interval(tmp_path):
    """The larger eigenvalue of [[a, 1], [1, -a]] is √(1 + a²)."""
    m = pyo.ConcreteModel()
    m.a, m.t = pyo.Var(bounds=(-1, 2)), pyo.Var()
    m.above = mom.ForAll([m.a], expr=[[m.t - m.a, -1], [-1, m.t + m.a]])
    m.cost = pyo.Objective(expr=m.t)
    assert_optimal(result := mom.solve(m), math.sqrt(5))
    assert [case[m.a] for case in result.worst_cases(m.above)] == pytest.approx([2], abs=1e-3)
    assert_verifies(result, m, tmp_path)


def test_a_set_may_be_a_curve(tmp_path):
    m = pyo.ConcreteModel()
    m.x, m.y, m.t = pyo.Var(), pyo.Var(), pyo.Var()
    m.top = mom.ForAll([m.x, m.y], expr=m.x * m.y <= m.t, where=m.x**2 + m.y**2 == 1)
    m.cost = pyo.Objective(expr=m.t)
    assert_optimal(result := mom.solve(m), 0.5)
    assert len(result.worst_cases(m.top)) == 2
    assert_verifies(result, m, tmp_path)


def test_an_equation_for_all_values_matches_coefficients(tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.p = mom.Polynomial([m.x], degree=3)
    m.slope = mom.ForAll([m.x], expr=m.p.derivative(m.x) == 3 * m.x**2 - 1)
    m.start = pyo.Constraint(expr=m.p(1) >= 2)
    m.cost = pyo.Objective(expr=m.p(0))
    assert_optimal(result := mom.solve(m), 2)
    assert str(m.p) == "2 - x + x**3"
    assert_verifies(result, m, tmp_path)


def test_convex_quadratics_stay_in_the_sdp(tmp_path):
    """The nearest point to (3, 4) whose product with every unit vector is at most 1."""
    m = pyo.ConcreteModel()
    m.u, m.v, m.x, m.y = (pyo.Var() for _ in range(4))
    m.polar = mom.ForAll([m.u, m.v], expr=m.u * m.x + m.v * m.y <= 1, where=m.u**2 + m.v**2 <= 1)
    m.loose = pyo.Constraint(expr=(m.x + m.y) ** 2 <= 9)
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - 4) ** 2)
    assert_optimal(result := mom.solve(m), 16)
    assert [m.x.value, m.y.value] == pytest.approx([0.6, 0.8], abs=1e-3)
    assert_verifies(result, m, tmp_path)


def test_a_copositive_form_uses_products_of_the_bounds():
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(range(2), within=pyo.NonNegativeReals), pyo.Var()
    m.form = mom.ForAll(m.x, expr=m.x[0] ** 2 + m.t * m.x[0] * m.x[1] + 4 * m.x[1] ** 2 >= 0)
    m.cost = pyo.Objective(expr=m.t)
    assert_optimal(mom.solve(m), -4)


def test_infeasibility_rests_on_points():
    m = chebyshev()
    m.t.setub(0.06)
    assert mom.solve(m).status == "infeasible"


def test_a_ray_is_proved():
    m = chebyshev()
    m.error.sense = pyo.maximize
    assert mom.solve(m).status == "unbounded"


def test_rows_that_agree_only_to_rounding_still_give_a_point():
    m = robust_lp()
    m.same = pyo.Constraint(expr=0.1 * m.x + 0.2 * m.y == 0.06)
    m.again = pyo.Constraint(expr=0.3 * m.x + 0.6000000000000001 * m.y == 0.18)
    assert_optimal(mom.solve(m), 0.6, -1)


def test_a_wide_box_buys_no_tolerance():
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(bounds=(-1e6, 1e6)), pyo.Var()
    m.below = mom.ForAll([m.x], expr=m.x**4 - m.x**2 >= m.t)
    m.level = pyo.Objective(expr=m.t, sense=pyo.maximize)
    assert_optimal(mom.solve(m), -1 / 4, -1)


def test_a_worst_case_in_a_corner_with_three_sides():
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(range(2), bounds=(1 / 7, 3.107)), pyo.Var()
    triangle = m.x[0] + m.x[1] <= 1 / 7 + 3.107
    m.top = mom.ForAll(m.x, expr=m.x[0] ** 3 + m.x[1] <= m.t, where=triangle)
    m.cost = pyo.Objective(expr=m.t)
    assert_optimal(mom.solve(m), 3.107**3 + 1 / 7)


def test_a_matrix_of_decisions_gets_a_safe_bound():
    """P = 1/2a on the diagonal solves the Lyapunov inequality of x' = -a·x for the slowest a."""
    m = pyo.ConcreteModel()
    m.a, m.p = pyo.Var(bounds=(1, 2)), pyo.Var(range(3))
    p, a = np.array([[m.p[0], m.p[1]], [m.p[1], m.p[2]]]), np.array([[m.a, 0], [0, 2 * m.a]])
    m.falls = mom.ForAll([m.a], expr=a @ p + p @ a - np.eye(2))
    m.size = pyo.Objective(expr=m.p[0] + m.p[2])
    assert_optimal(result := mom.solve(m), 1 / 2 + 1 / 4)
    assert result.bound_is_safe


def test_a_small_chain_of_oscillators(tmp_path):
    result = mom.solve(m := oscillators.build(4))
    assert result.status == "optimal" and result.history[0].n_cliques > 2
    assert_verifies(result, m, tmp_path)


def test_the_region_of_attraction_grows_within_the_limit_cycle():
    m, levels = region_of_attraction.main(2)
    first, second = map(region_of_attraction.area, levels)
    assert 6 < first < second < 13.72
    assert min(pyo.value(m.V(point)) for point in region_of_attraction.limit_cycle().T) > 1
    pytest.importorskip("matplotlib").use("agg")
    assert region_of_attraction.plot(levels).lines


def test_a_linear_matrix_inequality_is_part_of_the_proof(tmp_path):
    m = pyo.ConcreteModel()
    m.a, m.s, m.t = pyo.Var(bounds=(0, 2)), pyo.Var(), pyo.Var()
    m.top = mom.ForAll([m.a], expr=m.s >= m.a**2 - m.a)
    m.square = mom.Semidefinite(expr=[[m.t, m.s], [m.s, 1]])
    m.cost = pyo.Objective(expr=m.t)
    assert_optimal(result := mom.solve(m), 4)
    assert_verifies(result, m, tmp_path)
    m.other = mom.Semidefinite(expr=[[m.t, 3], [3, 1]])
    assert not mom.verify(tmp_path / "proof.json", m).valid


def least_above(where, bounds=(None, None)):
    m = pyo.ConcreteModel()
    m.x, m.y, m.t = pyo.Var(bounds=bounds), pyo.Var(), pyo.Var()
    m.top = mom.ForAll([m.x, m.y], expr=m.t >= m.x, where=where(m.x, m.y))
    m.cost = pyo.Objective(expr=m.t)
    return m


@pytest.mark.parametrize(
    "where",
    [
        lambda x, y: [(x - 1) ** 6 <= 0, y == 0],
        lambda x, y: [(x - 1) ** 6 == 0, y == 0],
        lambda x, y: [y >= (x - 1) ** 6, y <= 0],
    ],
)
def test_a_point_that_rounding_lets_into_a_singular_set_is_no_worst_case(where):
    """Each set is the point (1, 0)."""
    assert mom.solve(least_above(where, (0, 3)), order=3).bound <= 1 + 1e-9


def test_a_set_far_from_the_origin():
    m = least_above(lambda x, y: [(x - 10**7) ** 2 + y**2 == 2])
    m.cost.expr = m.t - 10**7
    result = mom.solve(m)
    assert result.status == "optimal" and result.objective == pytest.approx(2**0.5, abs=1e-4)
    assert result.bound <= 2**0.5 + 1e-7


def test_an_equilibrium_off_the_origin_gets_no_tolerance():
    m = lyapunov(lambda x, y: (1e-9 * x - y, x + 1e-9 * y), 2, (0, 2), centre=1)
    m.zero = pyo.Constraint(expr=m.V(1, 1) == 0)
    assert not mom.solve(m, order=1).solutions


def test_decisions_that_are_far_out_are_not_refuted():
    """t = 2⁴⁴ and s = t + 1 will do."""
    m = pyo.ConcreteModel()
    m.x, m.s, m.t = pyo.Var(bounds=(-1, 1)), pyo.Var(), pyo.Var()
    m.apart = mom.ForAll([m.x], expr=m.s - m.t >= m.x**2)
    m.near = pyo.Constraint(expr=(1 + 2**-44) * m.t >= m.s)
    assert mom.solve(m, order=1).status != "infeasible"


def test_an_equation_on_a_set_with_no_interior_needs_no_identity():
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(bounds=(1, 2)), pyo.Var()
    m.same = mom.ForAll([m.x], expr=m.t + m.x**2 == 3, where=m.x <= 1)
    m.cost = pyo.Objective(expr=m.t)
    assert_optimal(mom.solve(m), 2)
