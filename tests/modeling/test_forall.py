"""`ForAll` and `Polynomial` as Pyomo components, their bad input, and their certificates."""

import copy
import io
import json
import pickle
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mom as mom
from tests.applications.test_sos_programs import chebyshev, robust_lp


def plane():
    m = pyo.ConcreteModel()
    m.x, m.y, m.t = pyo.Var(bounds=(-1, 1)), pyo.Var(bounds=(-1, 1)), pyo.Var()
    m.V = mom.Polynomial([m.x, m.y], degree=3, min_degree=1)
    return m


def test_a_polynomial_is_differentiated_evaluated_and_integrated():
    m = plane()
    assert len(m.V.coefficients) == 9 and str(m.V) == "V"
    for index, coefficient in m.V.coefficients.items():
        coefficient.value = {(2, 1): 3, (0, 2): -1, (1, 0): 0.5}.get(index, 0)
    m.x.value, m.y.value = 0.5, -1
    assert str(m.V) == "0.5*x - y**2 + 3*x**2*y"
    assert pyo.value(m.V.expr) == -1.5
    assert pyo.value(m.V(2, 3)) == pyo.value(m.V(np.array([2.0, 3.0]))) == 28
    assert pyo.value(m.V(m.y, m.x)) == 0.75
    assert pyo.value(m.V.derivative(m.x)) == -2.5
    assert pyo.value(m.V.derivative(m.x, m.x)) == -6
    assert pyo.value(m.V.derivative(m.y, m.x)) == 3
    assert m.V.derivative(m.t) == 0
    assert pyo.value(m.V.integral(mom.Uniform([0, 0], [1, 1]))) == pytest.approx(5 / 12)
    assert pyo.value(m.V.integral(mom.Uniform.ball([0, 0]))) == pytest.approx(-1 / 4)


def test_cliques_leave_out_the_terms_between_them():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    m.V = mom.Polynomial(m.x, degree=2, min_degree=2, cliques=[[m.x[0], m.x[1]], [m.x[1], m.x[2]]])
    assert set(m.V.coefficients) == {(2, 0, 0), (1, 1, 0), (0, 2, 0), (0, 1, 1), (0, 0, 2)}


def top_rule(m, i):
    return pyo.Constraint.Skip if i == 3 else m.p[i].expr >= m.x ** (2 * i)


def area_rule(m):
    return sum(m.p[i](0) for i in (1, 2))


def test_index_sets_and_rules_in_an_abstract_model():
    abstract = pyo.AbstractModel()
    abstract.I, abstract.x = pyo.RangeSet(3), pyo.Var()
    abstract.p = mom.Polynomial(abstract.I, lambda m, i: [m.x], degree={1: 0, 2: 0, 3: 1})
    abstract.top = mom.ForAll(
        abstract.I, lambda m, i: m.x, rule=top_rule, where=lambda m, i: m.x**2 <= i + 1
    )
    abstract.area = pyo.Objective(rule=area_rule)
    result = mom.solve(m := abstract.create_instance())
    assert result.objective == pytest.approx(2 + 9, rel=1e-4)
    assert [abs(case[m.x]) for case in result.worst_cases(m.top[2])] == pytest.approx(
        [3**0.5] * 2, abs=1e-3
    )
    assert len(result.worst_cases(m.top)) == 4
    with pytest.raises(mom.ModelError, match="'top\\[3\\]' is no active ForAll"):
        result.worst_cases(m.top[3])


@pytest.mark.parametrize(
    "copied", [pyo.ConcreteModel.clone, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_copy_of_the_model_is_its_own(copied):
    other = copied(m := chebyshev(3))
    assert mom.solve(other).objective == pytest.approx(1 / 4, rel=1e-4)
    assert m.t.value is None and str(m.p) == "p" and str(other.p) == "0.75*x"


def test_results_and_certificates_are_pickled(tmp_path):
    result = mom.solve(m := chebyshev(3))
    certificate = pickle.loads(pickle.dumps(result.certificate))
    certificate.save(tmp_path / "proof.json")
    assert mom.verify(tmp_path / "proof.json", m).valid
    other, again = pickle.loads(pickle.dumps((m, result)))
    assert [case[other.x] for case in again.worst_cases(other.near)] == pytest.approx(
        [-1, -0.5, 0.5, 1], abs=1e-3
    )


def test_the_components_are_printed():
    mom.solve(m := chebyshev(3))
    m.matrix = mom.ForAll([m.x], expr=[[m.t, m.x], [m.x, 1]], where=m.x >= 0)
    m.pprint(text := io.StringIO())
    for part in ("0.75*x", "for all x:", "for all x where 0  <=  x", "[[t, x], [x, 1]]"):
        assert part in text.getvalue()
    m.display(ostream=io.StringIO())


def test_a_deactivated_forall_plays_no_part():
    m = robust_lp()
    m.cap = pyo.Constraint(expr=m.x + m.y <= 5)
    m.row.deactivate()
    assert mom.solve(m).objective == pytest.approx(5)
    m.row.activate()
    assert pyo.check_optimal_termination(pyo.SolverFactory("mom").solve(m))
    assert pyo.value(m.gain) == pytest.approx(0.7387961, rel=1e-4)


@pytest.mark.parametrize("suffix", ["lp", "nl", "gms", "bar", "mps"])
def test_no_writer_passes_over_it(suffix, tmp_path):
    m = robust_lp()
    with pytest.raises((ValueError, RuntimeError, AssertionError)):
        m.write(str(tmp_path / f"model.{suffix}"))
    m.row.deactivate()
    m.write(str(tmp_path / f"model.{suffix}"))


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
def test_a_solver_in_memory_refuses_it(name):
    pytest.importorskip("highspy")
    m = robust_lp()
    m.cap = pyo.Constraint(expr=m.x + m.y <= 5)
    with pytest.raises((ValueError, TypeError)):
        pyo.SolverFactory(name).solve(m)
    m.row.deactivate()
    assert pyo.check_optimal_termination(pyo.SolverFactory(name).solve(m))


def beside_a_measure(m):
    m.mu = mom.Measure([m.a], probability=True)
    mom.solve(m)


def with_a_parameter(m):
    m.q = pyo.Param(initialize=1, mutable=True)
    m.cap = pyo.Constraint(expr=m.x <= m.q)
    mom.parametric(m, [(m.q, mom.Uniform(0, 1))])


@pytest.mark.parametrize(
    "call",
    [
        mom.relax,
        mom.polish,
        mom.analyze,
        mom.real_roots,
        mom.control_bound,
        beside_a_measure,
        with_a_parameter,
        lambda m: mom.approximate(m, "ball", radius=1),
        lambda m: mom.prove_nonnegative(m.x, where=m),
        lambda m: mom.prove_nonnegative(m.x, where=m.row),
        lambda m: pyo.TransformationFactory("mom.relax").apply_to(m),
    ],
)
def test_our_other_calls_refuse_it_by_name(call):
    with pytest.raises(mom.ModelError, match="ForAll 'row'"):
        call(robust_lp())


BAD = {
    "not symmetric: entry .0..1.": lambda m: {"expr": [[m.t, m.x], [m.y, 1]]},
    "not square": lambda m: {"expr": [[m.t, m.x]]},
    "neither a relation nor a matrix": lambda m: {"expr": m.V.expr},
    "strict": lambda m: {"expr": m.V.expr > 0},
    "empty set": lambda m: {"expr": m.t >= m.x, "where": [m.x**2 + m.y**2 >= 3]},
    "ranges over an empty": lambda m: {"expr": m.t >= pyo.exp(m.x), "where": [m.x * m.y >= 2]},
    "Var 't' is in `where`": lambda m: {"expr": m.V.expr >= 0, "where": [m.x <= m.t]},
    "Polynomial 'V'.*Alternate": lambda m: {"expr": m.V.expr * m.V.derivative(m.x) >= 0},
    "unknown Var 't'.*Alternate": lambda m: {"expr": m.V.expr * m.t >= 0},
}


@pytest.mark.parametrize("words", BAD)
def test_a_bad_forall_is_named(words):
    m = plane()
    with pytest.raises(mom.ModelError, match=words) as error:
        m.bad = mom.ForAll([m.x, m.y], **BAD[words](m))
        mom.solve(m)
    assert "ForAll 'bad'" in str(error.value)
    assert all(variable.value is None for variable in m.component_data_objects(pyo.Var))


@pytest.mark.parametrize(
    ("outside", "place"),
    [
        (lambda m: pyo.Constraint(expr=m.a + m.x <= 1), "Constraint 'outside'"),
        (lambda m: mom.ForAll([m.b], expr=m.a * m.b <= m.x), "ForAll 'outside'"),
        (lambda m: m.gain.deactivate() or pyo.Objective(expr=m.a), "the objective"),
    ],
)
def test_an_indeterminate_has_no_value_outside(outside, place):
    m = robust_lp()
    m.outside = outside(m)
    with pytest.raises(mom.ModelError, match=f"Var 'a' takes all values in ForAll 'row'.*{place}"):
        mom.solve(m)


def test_a_variable_of_a_polynomial_that_was_not_listed():
    m = plane()
    m.half = mom.ForAll([m.x], expr=m.V.expr >= 0)
    with pytest.raises(mom.ModelError, match="Var 'y' is a variable of Polynomial 'V'"):
        mom.solve(m)


@pytest.mark.parametrize(
    "make",
    [
        lambda m: mom.Polynomial([m.x]),
        lambda m: mom.Polynomial([m.x], degree=1.5),
        lambda m: mom.Polynomial([m.x], degree=1, min_degree=2),
        lambda m: mom.Polynomial([m.x, m.x], degree=1),
        lambda m: mom.Polynomial([m.x], degree=1, cliques=[[m.y]]),
        lambda m: m.V(1),
        lambda m: m.V.derivative(2),
        lambda m: m.V.integral(mom.Uniform(0, 1)),
    ],
)
def test_a_bad_polynomial_is_refused(make):
    m = plane()
    with pytest.raises(mom.ModelError, match="Polynomial"):
        m.bad = make(m)


def test_no_time_gives_no_claim():
    result = mom.solve(m := chebyshev(), time_limit=0)
    assert result.status == "unknown" and result.worst_cases(m.near) == []


def test_a_certificate_fails_if_it_or_the_model_is_changed(tmp_path):
    path = tmp_path / "proof.json"
    mom.solve(m := robust_lp()).certificate.save(path)
    good = json.loads(path.read_text())
    assert mom.verify(path).valid and mom.verify(path, m).bound is None

    def fails(change, model):
        change(data := copy.deepcopy(good))
        path.write_text(json.dumps(data))
        return not mom.verify(path, model).valid

    def bolder(data):
        data["point"] = [str(Fraction(x) * Fraction(101, 100)) for x in data["point"]]

    def indefinite(data):
        data["proofs"]["row"]["nodes"][0]["identity"]["squares"][0]["gram"][0][0] = "-1"

    assert not fails(len, m)
    assert fails(bolder, m) and fails(indefinite, None)
    assert fails(lambda data: data["proofs"].clear(), m)
    assert fails(lambda data: data["proofs"]["row"].update(claim="-1"), m)
    assert fails(lambda data: data.update(point=["-1", "0"]), None)
    assert fails(lambda data: data["point"].pop(), None)
    assert fails(len, robust_lp(side=0.9)) and fails(len, robust_lp(pyo.NonNegativeIntegers))
    m.row.where[0] = m.a**2 + m.b**2 <= 1
    assert fails(len, m)


def test_the_certificate_of_a_bound_is_not_about_a_model_with_a_forall(tmp_path):
    m = robust_lp()
    m.x.setub(1), m.y.setub(1), m.row.deactivate()
    mom.solve(m).certificate.save(tmp_path / "bound.json")
    m.row.activate()
    assert "ForAll 'row'" in mom.verify(tmp_path / "bound.json", m).reason


def test_a_transformation_that_replaces_variables_is_refused():
    m = robust_lp()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 10
    with pytest.raises(mom.ModelError, match=r"transformation.*ForAll 'row'"):
        mom.solve(pyo.TransformationFactory("core.scale_model").create_using(m))


def test_a_constraint_that_was_put_on_a_forall_counts():
    m = robust_lp()
    m.row.cap = pyo.Constraint(expr=m.x + m.y <= 0.5)
    assert mom.solve(m).objective == pytest.approx(0.5, rel=1e-4)


def test_an_indeterminate_that_is_fixed_outside_its_bounds():
    m = chebyshev(3)
    m.x.fix(3, skip_validation=True)
    with pytest.raises(mom.ModelError, match="Var 'x' is fixed at 3"):
        mom.solve(m)


def test_an_infinite_side_says_nothing():
    m = plane()
    m.top = mom.ForAll([m.x], expr=pyo.inequality(0, m.t + m.x, np.inf))
    m.cost = pyo.Objective(expr=m.t)
    assert mom.solve(m).objective == pytest.approx(1)


def test_a_coefficient_in_no_row_gets_a_value():
    m = plane()
    m.p = mom.Polynomial([m.x], degree=2)
    m.slope = mom.ForAll([m.x], expr=m.p.derivative(m.x) == 2 * m.x)
    pyo.SolverFactory("mom").solve(m)
    assert str(m.p) == "x**2" and str(m.V) == "V"


@pytest.mark.parametrize(("upper", "text"), [(1, "1"), (1000, "1 + 1e-12*x**4"), (None, None)])
def test_a_small_coefficient_is_printed_where_it_matters(upper, text):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, upper))
    m.p = mom.Polynomial([m.x], degree=4)
    m.p.coefficients.set_values({0: 1, 1: 0, 2: 0, 3: 0, 4: 1e-12})
    assert str(m.p) == (text or "1 + 1e-12*x**4")


@pytest.mark.parametrize("use", [lambda V: V >= 0, lambda V: 2 * V, lambda V: V(np.ones(3), 0)])
def test_a_polynomial_that_is_misused_is_named(use):
    m = plane()
    with pytest.raises(mom.ModelError, match="Polynomial 'V'"):
        use(m.V)
