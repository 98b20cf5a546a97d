"""Models of `pyomo.kernel`."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from models import assert_optimal, solve
from pyomo.contrib.solver.common.factory import SolverFactory
from pytest import approx
from scipy import sparse

import pyomo_mom as mom


@pytest.fixture
def m():
    """The point of x + y ≤ 2 that is nearest to (3, 1) is (2, 0)."""
    m = pmo.block()
    m.p, m.x = pmo.parameter(3), pmo.variable_list(pmo.variable(lb=-5, ub=5) for _ in range(2))
    m.e = pmo.expression((m.x[0] - m.p) ** 2)
    m.cost = pmo.objective(m.e + (m.x[1] - pmo.functional_value(lambda: 1)) ** 2)
    m.parts = pmo.block_dict({"a": pmo.block()})
    m.parts["a"].cap = pmo.constraint(m.x[0] + m.x[1] <= 2)
    m.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    return m


@pytest.mark.parametrize(
    "call",
    [
        mom.solve,
        mom.polish,
        pyo.SolverFactory("mom").solve,
        SolverFactory("mom").solve,
        lambda m: mom.relax(m).solve(),
    ],
)
def test_each_way_in_loads_values_and_duals(m, call):
    call(m)
    assert [x.value for x in m.x] == approx([2, 0], abs=1e-4)
    assert m.dual[m.parts["a"].cap] == approx(-2, abs=1e-4)


def test_loading_later(m):
    results = pyo.SolverFactory("mom").solve(m, load_solutions=False)
    assert m.x[0].value is None and "optimal" in str(results)
    m.load_solution(results.solution(0))
    assert (m.x[0].value, m.dual[m.parts["a"].cap]) == approx((2, -2), abs=1e-4)


def test_results_and_analyses_print_and_pickle(m):
    m.cost.expr = m.e + (m.x[1] - 1) ** 2
    result, analysis = pickle.loads(pickle.dumps((solve(m), mom.analyze(m))))
    assert "x[0] = 2" in repr(result) and "x[1]" in result._repr_html_()
    assert "of degree 2" in repr(analysis) and analysis.n_constraints == 1


def test_a_certificate(m, tmp_path):
    solve(m).certificate.save(path := tmp_path / "proof.json")
    assert mom.verify(path, m)


def test_parameters_fixing_and_deactivation(m):
    m.p.value = 4
    assert_optimal(solve(m), 4.5)
    m.x[1].fix(1)
    assert_optimal(solve(m), 9)
    m.parts.deactivate()
    m.x[0].ub, m.x[0].domain_type = m.p - 0.5, pmo.IntegerSet
    assert_optimal(solve(m), 1)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
def test_linear_and_matrix_constraints(m, form):
    m.rows = pmo.matrix_constraint(form([[1.0, 0], [1, -1]]), ub=np.array([1.5, np.inf]), x=m.x)
    assert_optimal(solve(m), 2.5)
    m.line = pmo.linear_constraint(variables=m.x, coefficients=[m.p, -3], rhs=0)
    assert_optimal(solve(m), 4)


def test_an_ordered_set(m):
    m.cost.expr += (m.x[1] - 1) ** 2
    m.sos = pmo.sos1(m.x)
    assert_optimal(solve(m), 3)
    assert m.x[1].value == 0


@pytest.mark.parametrize("kind", ["sos2", "dcc", "dlog", "log", "cc", "mc", "inc"])
def test_piecewise(kind):
    m = pmo.block()
    m.x, m.y = pmo.variable(lb=0, ub=4), pmo.variable()
    m.curve = pmo.piecewise([0, 1, 2, 3, 4], [1, -1, 1, 2, 0], input=m.x, output=m.y, repn=kind)
    m.cost = pmo.objective(m.y + (m.x - 2.5) ** 2)
    assert_optimal(solve(m), 1)


# The arguments of each cone around a variable t, and the least t ≥ -9.
CONES = {
    "quadratic": (lambda t: (t, [3, 4]), 5),
    "rotated_quadratic": (lambda t: (t, 2, [2, 4]), 5),
    "primal_exponential": (lambda t: (t, 2, 1), 2 * math.exp(0.5)),
    "dual_exponential": (lambda t: (t, 1, -2), 2 * math.exp(-1.5)),
    "primal_power": (lambda t: (t, 16, [-8], 0.25), 1),
    "dual_power": (lambda t: (t, 12, [8], 0.25), 0.25),
    "primal_geomean": (lambda t: ([t, 2, 8], -4), 4),
    "dual_geomean": (lambda t: ([t, 2], 4), 2),
    "svec_psdcone": (lambda t: ([t, 2**0.5, 0, t, 2**0.5, t],), 2**0.5),
}


@pytest.mark.parametrize("name", CONES)
def test_cones(name):
    arguments, least = CONES[name]
    m = pmo.block()
    m.t = pmo.variable(lb=-9, ub=9)
    m.cone, m.cost = getattr(pmo.conic, name).as_domain(*arguments(m.t)), pmo.objective(m.t)
    result = solve(m)
    assert_optimal(result, least)
    assert [len(point) for point in result.solutions] == [len(list(m.components(pyo.Var)))]


def test_the_entropy_by_exponential_cones():
    """Σ t is greatest, with t ≤ -p·log p, at the uniform distribution."""
    m = pmo.block()
    m.p = pmo.variable_list(pmo.variable(lb=0, ub=1) for _ in range(2))
    m.t = pmo.variable_list(pmo.variable() for _ in range(2))
    cone = pmo.conic.primal_exponential.as_domain
    m.cones = pmo.block_list(cone(1, p, t) for p, t in zip(m.p, m.t, strict=True))
    m.total, m.entropy = pmo.constraint(sum(m.p) == 1), pmo.objective(sum(m.t), sense=pmo.maximize)
    assert_optimal(solve(m), math.log(2), pyo.maximize)


def test_a_solver_object_polishes_a_copy(m):
    class Mover:
        def solve(self, copy):
            assert copy is not m
            copy.x[0].value, copy.x[1].value = 2.0, 0.0

    assert mom.polish(m, polish=Mover()).objective == approx(2)


def test_bad_input(m):
    for call in (pyo.TransformationFactory("mom.relax").apply_to, mom.real_roots):
        with pytest.raises(mom.ModelError, match=r"no pyomo\.kernel object"):
            call(m)
    m.x[1].fix(7)
    with pytest.raises(mom.ModelError, match=r"'x\[1\]' is fixed at 7"):
        solve(m)
    m.x[1].unfix()
    m.p.value = None
    with pytest.raises(mom.ModelError, match="'p' in Objective 'cost'"):
        solve(m)
    m.p.value, m.cone = 3, pmo.conic.svec_psdcone(m.x)
    with pytest.raises(mom.ModelError, match="'cone' has 2 entries"):
        solve(m)
    del m.cone
    m.sosno = pmo.suffix([(m.x[0], 1)], direction=pmo.suffix.EXPORT)
    with pytest.raises(mom.ModelError, match="Suffix 'sosno'"):
        solve(m)
