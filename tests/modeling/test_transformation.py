"""The transformation `mom.relax`, and solving what it makes."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from model_text import printed
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.repn import generate_standard_repn
from pytest import approx

import pyomo_mom as mom

RELAX = pyo.TransformationFactory("mom.relax")


def model(sense=pyo.minimize):
    """On y = 3 - x² the product xy is 3x - x³. Its extremes are ±2, at (±1, 2)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1, 1)), pyo.Var(bounds=(0, 4))
    m.p = pyo.Param(initialize=3, mutable=True)
    m.part = pyo.Block()
    m.part.cap = pyo.Constraint(expr=m.x**2 + m.y <= m.p)
    m.off = pyo.Constraint([1, 2])
    m.off[1], m.off[2] = m.y >= -1, m.y >= 10
    m.off[2].deactivate()
    m.obj = pyo.Objective(expr=m.x * m.y, sense=sense)
    return m


def relaxed(sense=pyo.minimize):
    return RELAX.create_using(model(sense), order=2)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_transformed_model_is_the_relaxation(sense):
    m = relaxed(sense)
    assert not m.obj.active and not m.part.cap.active
    assert generate_standard_repn(m.mom.objective.expr).is_linear()
    pyo.assert_optimal_termination(pyo.SolverFactory("mom").solve(m))
    assert (m.x.value, m.y.value) == approx((-sense, 2), abs=1e-4)
    assert m.mom.objective() == approx(-2 * sense, abs=1e-6)
    assert pyo.value(m.mom.moment(m.x**2 * m.y + 1)) == approx(3, abs=1e-3)
    spectrum = np.linalg.eigvalsh(m.mom.psd[0]())
    assert spectrum[:-1] == approx(0, abs=1e-3)
    assert pyo.value(m.mom.semidefinite.body) == approx(0, abs=1e-6)


def test_the_components_hold_at_the_moments_of_a_feasible_point():
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(3), bounds=(-1, 1))
    m.circle = pyo.Constraint(expr=m.v[0] ** 2 + m.v[1] ** 2 == 1)
    m.quartic = pyo.Constraint(expr=m.v[1] ** 2 * m.v[2] ** 2 <= 0.5)
    m.obj = pyo.Objective(expr=m.v[0] * m.v[1] + m.v[2] + 7)
    RELAX.apply_to(m)
    assert m.mom.order == 2
    assert sorted([v.index() for v in clique] for clique in m.mom.cliques) == [[0, 1], [1, 2]]
    point = {"v[0]": 0.6, "v[1]": 0.8, "v[2]": -0.5}
    for name, y in m.mom.y.items():
        factors = (factor.partition("^") for factor in name.split("*"))
        y.value = math.prod(point[v] ** int(power or 1) for v, _, power in factors)
    assert m.mom.objective() == approx(0.48 - 0.5 + 7)
    assert len(m.mom.equalities) and len(m.mom.inequalities)
    assert all(abs(row()) < 1e-9 for row in m.mom.equalities.values())
    assert all(row() > 0 for row in m.mom.inequalities.values())
    assert all(np.linalg.eigvalsh(block())[0] > -1e-9 for block in m.mom.psd.values())
    assert "[1, v[1], v[2], v[1]^2, v[1]*v[2], v[2]^2]" in printed(m)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_stands_alone(copy):
    original = relaxed()
    original.cut = pyo.Constraint(expr=original.mom.moment(original.x) >= -0.5)
    m = copy(original)
    assert printed(m) == printed(original)
    m.more = pyo.Constraint(expr=m.mom.moment(m.x * m.y) >= -0.25)
    assert mom.solve(m).objective == approx(-0.25, abs=1e-5)
    assert all(v.value is None for v in original.component_data_objects(pyo.Var))


def test_the_token_reverses_it_exactly():
    m = model()
    before = printed(m)
    RELAX.create_using(m, cliques=[[m.x, m.y]])
    assert printed(m) == before
    token = RELAX.apply_to(m, order=2)
    with pytest.raises(mom.OptionError, match="another model"):
        RELAX.apply_to(m.clone(), reverse=token)
    assert printed(RELAX.create_using(m, reverse=token)) == before
    RELAX.apply_to(m, reverse=token)
    assert printed(m) == before
    with pytest.raises(mom.OptionError, match="has been used"):
        RELAX.apply_to(m, reverse=token)


def test_cuts_are_deactivated_with_the_moments():
    m = model()
    token = RELAX.apply_to(m, order=2)
    m.cut = pyo.Constraint(expr=m.mom.moment(m.x * m.y) >= 0)
    RELAX.apply_to(m, reverse=token)
    assert not m.cut.active
    assert mom.solve(m, order=2).objective == approx(-2)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_cut_moves_the_bound_and_the_point(sense):
    """With |xy| ≤ r the optimum is ∓r, so the dual of the cut is 1."""
    m = relaxed(sense)
    m.r = pyo.Param(initialize=1, mutable=True)
    m.cut = pyo.Constraint(expr=(-m.r, m.mom.moment(m.x * m.y), m.r))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for r in (1, 0.5):
        m.r = r
        result = mom.solve(m)
        assert result.status == "optimal" and result.bound == approx(-sense * r, abs=1e-6)
        assert m.x.value * m.y.value == approx(-sense * r, abs=1e-6)
        assert m.dual[m.cut] == approx(1, abs=1e-5)


def test_params_inside_a_moment_stay_mutable():
    """The least x with (x - c)² ≤ 1/16 is c - 1/4."""
    m = relaxed()
    m.c = pyo.Param(initialize=0, mutable=True)
    m.cut = pyo.Constraint(
        expr=m.mom.moment(-((m.x - m.c) ** 2) / (m.c + 1)) >= -1 / 16 / (m.c + 1)
    )
    m.mom.objective.deactivate()
    m.goal = pyo.Objective(expr=m.mom.moment(m.x))
    for c in (0, 0.5):
        m.c = c
        result = mom.solve(m)
        assert (result.bound, m.x.value) == approx((c - 0.25, c - 0.25), abs=1e-6)


def test_moments_that_no_point_has():
    """A coin has the mean 1/2, and neither of its sides does."""
    m = pyo.ConcreteModel()
    m.b = pyo.Var(domain=pyo.Binary)
    m.obj = pyo.Objective(expr=3 * m.b)
    RELAX.apply_to(m)
    m.fair = pyo.Constraint(expr=m.mom.moment(m.b) == 0.5)
    results = pyo.SolverFactory("mom").solve(m)
    assert not pyo.check_optimal_termination(results)
    assert results.mom.status == "bounded" and results.problem.lower_bound == approx(1.5)
    assert m.b.value is None and pyo.value(m.mom.moment(m.b**2)) == approx(0.5)
    results = SolverFactory("mom").solve(m, raise_exception_on_nonoptimal_result=False)
    assert results.incumbent_objective is None and results.objective_bound == approx(1.5)


@pytest.mark.parametrize(("lower", "width"), [(0, 1000), (50, 1), (1e6, 1)])
def test_a_point_that_breaks_a_cut_is_never_returned(lower, width):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(lower, lower + width), initialize=lower + 0.6)
    m.obj = pyo.Objective(expr=m.x - lower, sense=pyo.maximize)
    RELAX.apply_to(m, order=2)
    m.cut = pyo.Constraint(expr=m.mom.moment((m.x - lower) ** 2) <= 0.25)
    result = mom.solve(m, polish=False)
    assert result.bound >= 0.5 - 1e-6
    assert all(point[m.x] - lower <= 0.5 + 1e-4 for point in result.solutions)
    assert mom.solve(m).objective == approx(0.5, abs=1e-5)


def test_no_reduction_assumes_the_model_as_built():
    """The symmetry in x, an epigraph that is tight, and a row that the box implies."""
    m = pyo.ConcreteModel()
    m.x, m.t, m.z = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(None, 9)), pyo.Var(bounds=(0, 1))
    m.epigraph = pyo.Constraint(expr=m.t >= m.x**2)
    m.idle = pyo.Constraint(expr=m.x + m.z <= 10)
    m.obj = pyo.Objective(expr=m.t)
    for sparsity in ("correlative", "dense"):
        r = RELAX.create_using(m, order=2, sparsity=sparsity)
        r.cuts = pyo.ConstraintList()
        for cut in (r.x - 1, r.t - r.x**2 - 2, r.z**2 - 0.81):
            r.cuts.add(r.mom.moment(cut) >= 0)
        result = mom.solve(r)
        assert result.status == "optimal" and result.bound == approx(3, abs=1e-5)
        assert r.z.value >= 0.9 - 1e-6


def test_cuts_on_a_variable_that_presolve_removed_or_lifted():
    m = pyo.ConcreteModel()
    m.x, m.y, m.k = pyo.Var(bounds=(1, 4)), pyo.Var(), pyo.Var(bounds=(2, 2))
    m.line = pyo.Constraint(expr=m.y == 2 * m.x + m.k)
    m.obj = pyo.Objective(expr=m.x + 1 / m.x)
    RELAX.apply_to(m, order=2)
    m.cut = pyo.Constraint(expr=m.mom.moment(m.y) >= 6)
    m.constant = pyo.Constraint(expr=m.mom.moment(m.k) <= 2)
    assert mom.solve(m).bound == approx(2.5, abs=1e-5)
    assert (m.x.value, m.y.value) == approx((2, 6))
    m.constant.set_value(m.mom.moment(m.k) <= 1)
    assert mom.solve(m).status == "infeasible"


def test_bounds_on_moments_and_deactivated_blocks():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 1))
    m.obj = pyo.Objective(expr=m.x**2 - m.x)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    RELAX.apply_to(m)
    mean, square = m.mom.y["x"], m.mom.y["x^2"]
    mean.setub(0.25)
    assert mom.solve(m).bound == approx(1 / 16 - 1 / 4)
    assert (m.x.value, m.rc[mean]) == approx((0.25, -0.5), abs=1e-3)
    mean.fix(-0.5)
    assert mom.solve(m).objective == approx(0.75) and mean.value == -0.5
    m.mom.psd[0].deactivate()
    square.setlb(0)
    result = mom.solve(m)
    assert result.status == "feasible" and result.bound == approx(0.5)


def test_contradictory_cuts():
    m = relaxed()
    m.cut = pyo.Constraint(expr=m.mom.moment((m.x - m.y) ** 2) <= -1)
    assert mom.solve(m).status == "infeasible"


@pytest.mark.parametrize(
    "spoil",
    [
        lambda m: m.x.setlb(2),
        lambda m: m.p.set_value(-1),
        lambda m: (m.x.setlb(0.2), m.x.setub(0.8), setattr(m.x, "domain", pyo.Integers)),
        lambda m: (m.x.fix(1), m.y.fix(3)),
    ],
)
def test_a_model_that_presolve_shows_infeasible(spoil, tmp_path):
    m = model()
    spoil(m)
    assert mom.solve(m, order=2).status == "infeasible"
    assert mom.relax(m, order=2).solve().status == "infeasible"
    mom.relax(m, order=2).write(tmp_path / "a.cbf")
    RELAX.apply_to(m, order=2)
    assert "-1.0 :" in printed(m)
    assert mom.solve(m).status == "infeasible"


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda m: m.p.set_value(2), "Param 'p' has changed"),
        (lambda m: m.x.fix(0), "Var 'x' has been fixed"),
        (lambda m: m.y.setub(1), "Var 'y' has changed"),
        (lambda m: setattr(m.y, "domain", pyo.Integers), "Var 'y' has changed"),
        (lambda m: m.obj.set_sense(pyo.maximize), "Objective 'obj' has changed"),
        (lambda m: m.part.cap.set_value(m.x**2 - m.y <= m.p), "'part.cap' has changed"),
        (lambda m: m.part.deactivate(), "'part.cap' has been deactivated"),
        (lambda m: m.part.del_component("cap"), "has been deleted"),
        (lambda m: m.part.cap.activate(), "'part.cap' holds 'x', which is not a moment"),
        (lambda m: m.obj.activate(), "several active objectives"),
        (
            lambda m: m.add_component("c", pyo.Constraint(expr=m.mom.moment(m.x) ** 2 <= 1)),
            "'c' is not linear in the moments",
        ),
        (
            lambda m: m.add_component("c", pyo.Constraint(expr=abs(m.mom.moment(m.x)) <= 1)),
            "'c' is not linear in the moments",
        ),
        (lambda m: m.add_component("c", pyo.LogicalConstraint(expr=True)), "LogicalConstraint 'c'"),
    ],
)
def test_a_change_that_the_relaxation_cannot_follow(change, named):
    m = relaxed()
    change(m)
    before = printed(m)
    with pytest.raises(mom.ModelError, match=named):
        mom.solve(m)
    assert printed(m) == before


def test_bad_input_leaves_the_model_alone():
    m = model()
    m.quartic = pyo.Constraint(expr=m.x**4 * m.y <= 1)
    before = printed(m)
    for options, words in [
        ({"order": 1}, "too low for Constraint 'quartic'"),
        ({"ordr": 1}, "nearest is 'order'"),
        ({"rel_gap": 0.1}, "Pass it to the solver"),
        ({"reverse": 1}, "not a token"),
    ]:
        with pytest.raises(mom.OptionError, match=words):
            RELAX.apply_to(m, **options)
    assert printed(m) == before
    m.mom = pyo.Var()
    with pytest.raises(mom.ModelError, match="named 'mom'"):
        RELAX.apply_to(m)

    m = relaxed()
    with pytest.raises(mom.ModelError, match="relaxation already"):
        RELAX.apply_to(m)
    with pytest.raises(mom.ModelError, match=r"no moment of x\^5"):
        m.mom.moment(m.x**5)
    with pytest.raises(mom.OptionError, match="`order` was settled"):
        mom.solve(m, order=3)
    assert mom.solve(m, order=2).status == "optimal"


@pytest.mark.parametrize("suffix", ["nl", "lp", "gms", "bar", "mps"])
def test_other_solvers_refuse_it(suffix, tmp_path):
    with pytest.raises((ValueError, RuntimeError), match=r"PSDConstraint|Semidefinite"):
        relaxed().write(str(tmp_path / f"model.{suffix}"))


def test_a_solver_that_reads_only_constraints_refuses_it_too():
    with pytest.raises(ValueError, match="NeedSolverMom"):
        generate_standard_repn(relaxed().mom.semidefinite.body)


def test_a_plain_solve_makes_no_components(monkeypatch):
    m = model()
    monkeypatch.setattr(pyo.Block, "__init__", None)
    monkeypatch.setattr(pyo.Var, "__init__", None)
    assert mom.solve(m, order=2).bound == approx(-2)
