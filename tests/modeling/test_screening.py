"""What changes a model's meaning is honoured or refused, through every way in."""

import pyomo.environ as pyo
import pytest
from model_text import printed
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunct
from pyomo.mpec import Complementarity, complements
from pytest import approx

import pyomo_mom as mom

CALLS = [
    mom.solve,
    mom.relax,
    mom.analyze,
    mom.polish,
    pyo.TransformationFactory("mom.relax").apply_to,
    pyo.SolverFactory("mom").solve,
    SolverFactory("mom").solve,
]


def model():
    """The optimum is 0 at (1, 1). If one of the two must be zero, it is 1."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 2))
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y - 1) ** 2)
    return m


def assert_refused(m, words):
    before = printed(m)
    for call in CALLS:
        with pytest.raises(mom.ModelError, match=words):
            call(m)
    assert printed(m) == before


def with_suffix(name, direction=pyo.Suffix.EXPORT, value=1):
    m = model()
    m.add_component(name, suffix := pyo.Suffix(direction=direction))
    suffix[m.x] = suffix[m.y] = value
    return m


@pytest.mark.parametrize("name", ["sosno", "sos", "relax", "relax_integrality"])
def test_a_suffix_that_changes_the_problem(name):
    assert_refused(m := with_suffix(name), f"Suffix '{name}'")
    m.component(name).deactivate()
    assert mom.solve(m).objective == approx(0, abs=1e-6)


def test_suffixes_that_do_not():
    local = with_suffix("sosno", pyo.Suffix.LOCAL)
    for m in (with_suffix("priority"), with_suffix("sosno", value=0), local):
        assert mom.solve(m).objective == approx(0, abs=1e-6)


def complementary(transformation):
    m = model()
    m.either = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    pyo.TransformationFactory(transformation).apply_to(m)
    return m


@pytest.mark.parametrize("transformation", ["mpec.nl", "mpec.standard_form"])
def test_a_complementarity_that_is_only_a_mark(transformation):
    assert_refused(complementary(transformation), r"'either'.*mpec\.simple_nonlinear")


def test_the_remedy_for_a_complementarity():
    assert mom.solve(complementary("mpec.simple_nonlinear")).objective == approx(1, abs=1e-3)


def fixed(value, **declaration):
    m = model()
    m.z = pyo.Var(**declaration)
    m.z.fix(value, skip_validation=True)
    m.cost.expr += m.z
    return m


@pytest.mark.parametrize(
    ("value", "declaration", "broken"),
    [
        (3, {"bounds": (0, 2)}, "bounds"),
        (2, {"bounds": (3, 1)}, "bounds"),
        (5e-9, {"bounds": (1e-9, 2e-9)}, "bounds"),
        (-1, {"domain": pyo.NonNegativeReals}, "bounds"),
        (0.5, {"domain": pyo.Binary}, "domain Binary"),
        (1e9 + 0.5, {"domain": pyo.Integers}, "domain Integers"),
        (2, {"domain": pyo.Set(initialize=[1, 2.2, 4.7])}, "domain"),
    ],
)
def test_a_variable_fixed_where_it_cannot_be(value, declaration, broken):
    assert_refused(fixed(value, **declaration), f"'z' is fixed at {value}, outside its {broken}")


@pytest.mark.parametrize(
    ("value", "declaration"),
    [
        (-1e-8, {"bounds": (0, 2)}),
        (1 - 1e-6, {"domain": pyo.Binary}),
        (0.1 + 0.2, {"domain": pyo.Set(initialize=[0.3, 1])}),
    ],
)
def test_a_fixed_value_may_have_a_solvers_error(value, declaration):
    assert mom.solve(fixed(value, **declaration)).objective == approx(value, abs=1e-6)


def test_a_fixed_variable_counts_where_it_is_used_and_not_where_it_is_declared():
    m = model()
    m.off = Disjunct()
    m.off.z = pyo.Var(bounds=(0, 1))
    m.off.z.fix(2, skip_validation=True)
    m.off.deactivate()
    assert mom.solve(m).status == "optimal"
    m.part = pyo.Block()
    m.part.row = pyo.Constraint(expr=m.x <= m.off.z)
    assert_refused(m.part, "'off.z' is fixed at 2")


def test_a_derivative_from_outside_the_block():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t)
    m.dx, m.part = DerivativeVar(m.x), pyo.Block()
    m.part.decay = pyo.Constraint(m.t, rule=lambda _, t: m.dx[t] == -m.x[t])
    assert_refused(m.part, "DerivativeVar 'dx'")


def test_a_deactivated_block():
    m = pyo.ConcreteModel()
    m.part = model()
    m.part.deactivate()
    assert_refused(m.part, "'part' is deactivated")
