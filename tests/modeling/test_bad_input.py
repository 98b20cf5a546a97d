"""Bad input gets an error that names the component and the remedy. The model stays as it was."""

import io
import math

import pyomo.environ as pyo
import pytest
from models import model_of
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction

import pyomo_mom as mom


@pytest.fixture
def m():
    model = model_of(lambda x, y: x**4 + x * y, bounds=(-1, 2))
    model.x[0].value = 0.25
    return model


def printed(model):
    text = io.StringIO()
    model.pprint(text)
    return text.getvalue()


def assert_refused(model, error, pattern, **options):
    before = printed(model)
    for call in (mom.solve, mom.relax):
        with pytest.raises(error, match=pattern) as caught:
            call(model, **options)
        assert isinstance(caught.value, mom.MomError)
        assert printed(model) == before


def test_an_external_function(m):
    m.drag = pyo.ExternalFunction(math.erf)
    m.odd = pyo.Constraint(["a"], rule=lambda m, _: m.x[1] + m.drag(2 * m.x[0]) <= 1)
    assert_refused(m, mom.NonPolynomialError, r"'odd\[a\]'.*in drag\(2\*x\[0\].*Fix")


def test_a_variable_power_of_a_negative_base(m):
    m.odd = pyo.Constraint(expr=m.x[1] + (-2) ** m.x[0] <= 1)
    assert_refused(m, mom.NonPolynomialError, r"'odd'.*not positive, in .*2.*\*\*x\[0\]")


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_data_that_is_not_finite(m, value):
    m.odd = pyo.Constraint(expr=value * m.x[0] * m.x[1] <= 1)
    assert_refused(m, mom.ModelError, "'odd'.*NaN or infinite")
    m.price = pyo.Param(initialize=value, mutable=True)
    m.odd.set_value(m.price * m.x[0] <= 1)
    assert_refused(m, mom.ModelError, "'price' in Constraint 'odd'.*finite")
    m.odd.set_value(m.x[0] >= m.price)
    assert_refused(m, mom.ModelError, "'odd'.*finite")


def test_coefficients_that_overflow_when_multiplied_out(m):
    m.odd = pyo.Constraint(expr=(1e200 * m.x[0] + m.x[1]) ** 2 <= 1)
    assert_refused(m, mom.ModelError, "'odd'")


def test_a_param_with_no_value(m):
    m.price = pyo.Param(mutable=True)
    assert m.price(exception=False) is None  # Pyomo makes the empty entry when it is first read.
    m.cost.expr += m.price * m.x[0]
    assert_refused(m, mom.ModelError, "'price'.*Give it")


def test_a_bound_with_no_value(m):
    m.most = pyo.Param(mutable=True)
    m.x[1].setub(m.most)
    with pytest.raises(mom.ModelError, match=r"most.*'x\[1\]'"):
        mom.solve(m)


def test_a_fixed_variable_with_no_value(m):
    m.x[1].fix()
    assert_refused(m, mom.ModelError, r"fixed variable 'x\[1\]'")


def test_a_named_expression_with_no_body(m):
    m.later = pyo.Expression()
    m.odd = pyo.Constraint(expr=m.later + m.x[0] <= 1)
    with pytest.raises(mom.ModelError, match="'odd'"):
        mom.solve(m)


def test_a_division_by_a_zero_param(m):
    m.size = pyo.Param(initialize=0, mutable=True)
    m.odd = pyo.Constraint(expr=m.x[0] / m.size <= 1)
    assert_refused(m, mom.ModelError, "'odd'.*division by zero")


def test_several_objectives(m):
    m.other = pyo.Objective(expr=m.x[0])
    assert_refused(m, mom.ModelError, "'cost', 'other'.*Deactivate")


def test_an_untransformed_disjunction(m):
    m.either = Disjunction(expr=[[m.x[0] <= 0], [m.x[0] >= 1]])
    assert_refused(m, mom.ModelError, "'either.*gdp.bigm")


def test_an_undiscretized_differential_equation(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.y = pyo.Var(m.t)
    m.dy = DerivativeVar(m.y)
    assert_refused(m, mom.ModelError, "'t'.*Discretize")


def test_a_logical_constraint(m):
    m.on = pyo.BooleanVar()
    m.logic = pyo.LogicalConstraint(expr=~m.on)
    assert_refused(m, mom.ModelError, "'logic'.*logical_to_linear")


def test_what_is_no_concrete_model():
    with pytest.raises(mom.ModelError, match="create_instance"):
        mom.solve(pyo.AbstractModel())
    with pytest.raises(mom.ModelError, match="ConcreteModel"):
        mom.solve("model.nl")


def test_an_order_below_the_least(m):
    assert_refused(m, mom.OptionError, "'cost'.*order=2", order=1)


def test_an_absurd_degree(m):
    m.odd = pyo.Constraint(expr=m.x[0] ** 10**9 <= 1)
    assert_refused(m, mom.TooLargeError, "'odd'.*degree")


def test_a_relaxation_too_large_is_refused_from_its_estimate():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(60), bounds=(-1, 1))
    m.cost = pyo.Objective(expr=sum(m.x.values()) ** 2 + m.x[0] * m.x[1] ** 2)
    assert_refused(m, mom.TooLargeError, "memory_limit.*lower order", order=5, memory_limit=1)
