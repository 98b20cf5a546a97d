"""`prove_nonnegative` and `sos_decomposition`."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from model_text import printed
from models import model_of

import pyomo_mom as mom
from examples import inequalities

FREE, POSITIVE = (None, None), (0, None)


def motzkin(x, y, z=1):
    return x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 * z**2 + z**6


def robinson(x, y, z):
    a, b, c = x**2, y**2, z**2
    return a * (a - b) * (a - c) + b * (b - a) * (b - c) + c * (c - a) * (c - b)


def choi_lam(x, y, z):
    return 1 + x**2 * y**2 + y**2 * z**2 + x**2 * z**2 - 4 * x * y * z


def prove(model, **options):
    return mom.prove_nonnegative(model.cost.expr, model.rows, **{"time_limit": 30, **options})


def at(point, expression):
    for variable, value in point:
        variable.set_value(value, skip_validation=True)
    return pyo.value(expression)


# The polynomial, the hypotheses, the bounds and the domain.
TRUE = {
    "bounds as rows": (lambda x: 1.1 - x**2, lambda x: [x >= -1, x <= 1]),
    "a cubic row": (lambda x: x**4 - 2 * x**2 + 1, lambda x: [x**3 == x]),
    "Motzkin": (lambda x, y: motzkin(x, y),),
    "Motzkin's form": (motzkin,),
    "Motzkin, moved": (lambda x, y: motzkin(x - 1, y + 2),),
    "Motzkin, stretched": (lambda x, y: motzkin(x / 8, 100 * y),),
    "Robinson": (robinson,),
    "Choi and Lam": (choi_lam,),
    "the means": (lambda x, y, z: x**3 + y**3 + z**3 - 3 * x * y * z, None, POSITIVE),
    "Cauchy": (lambda a, b, c, d: (a**2 + b**2) * (c**2 + d**2) - (a * c + b * d) ** 2,),
    "irrational zeros": (lambda x: x**6 - 4 * x**3 + 4,),
    "integers": (lambda x: x**2 - x, None, FREE, pyo.Integers),
    "a cut": (lambda x, y, z: 1 - x - y - z + x * y + y * z + z * x, None, FREE, pyo.Binary),
    "five points": (
        lambda x, y, z: x + y**2 - z**2 + 1, lambda x, y, z: [x * y == z, y * z == x, z * x == y],
    ),
    "no point at all": (lambda x: x, lambda x: [x**2 <= -1]),
    "a zero at 1/10": (lambda x: 100 * x**2 - 20 * x + 1,),
    "a zero at the float 0.1": (lambda x: (x - 0.1) ** 2,),
    "a far zero": (lambda x: x**2 - 2e6 * x + 1e12,),
    "a zero at a bound": (lambda x: (x - 0.1) * (3 - x), None, (0.1, 3)),
}  # fmt: skip


@pytest.mark.parametrize("name", TRUE)
def test_a_true_claim_gets_a_certificate_about_the_users_model(name, tmp_path):
    model = model_of(*TRUE[name])
    proof = prove(model)
    assert proof and proof.proved and proof.counterexample is None, proof
    proof.certificate.save(tmp_path / "proof.json")
    check = mom.verify(tmp_path / "proof.json", model)
    assert check.valid and check.bound >= 0


# No earlier form exists for these, at any degree or at the least one.
FORMS = {
    "Putinar": (lambda x, y: 1 - x * y, lambda x, y: [x**2 + y**2 <= 2]),
    "Schmüdgen": (lambda x, y: x * y, lambda x, y: [x >= 0, y >= 0]),
    "Reznick": (robinson,),
    "Pólya": (lambda x, y, z: sum(
        a * (a - b) * (a - c) for a, b, c in [(x, y, z), (y, z, x), (z, x, y)]
    ), None, POSITIVE),
    "Stengle": (lambda x: 1 - x**2, lambda x: [(1 - x**2) ** 3 >= 0]),
}  # fmt: skip


@pytest.mark.parametrize("name", FORMS)
def test_each_form_is_an_identity_in_the_users_variables(name):
    model = model_of(*FORMS[name])
    proof = prove(model)
    assert proof.method == name
    (leaf,) = proof.certificate.leaves
    right = sum(term.expr for term in leaf.terms)
    for values in np.random.default_rng(0).normal(size=(5, len(model.x))):
        point = list(zip(model.x.values(), values.tolist(), strict=True))
        assert at(point, leaf.scale * model.cost.expr) == pytest.approx(at(point, right), 1e-7)


def test_a_hypothesis_keeps_its_name_and_has_its_multiplier():
    """At (1, 1), the gradient of 1 - xy is half that of 2 - x² - y²."""
    model = model_of(*FORMS["Putinar"])
    certificate = prove(model).certificate
    assert ["rows[1]"] in [term.names for term in certificate.terms]
    point = [(x, 1) for x in model.x.values()]
    assert at(point, certificate.multiplier(model.rows[1])) == pytest.approx(0.5)


FALSE = {
    "Motzkin, less a little": (lambda x, y: motzkin(x, y) - 2.0**-30,),
    "a narrow dip": (lambda x: (x - 1000) ** 2 - 2.0**-40,),
    "far away": (lambda x: x**2 - 2.0**-40 * x**4,),
    "a valley to infinity": (lambda x, y: x**2 + (x * y - 1) ** 2 - 2.0**-20,),
    "between the integers": (lambda x: x**2 - x,),
    "one corner": (lambda x, y, z: 7 - (x + 1) * (y + 1) * (z + 1), None, FREE, pyo.Binary),
    "a sliver of the disc": (lambda x, y: 1.375 - x - y, lambda x, y: [x**2 + y**2 <= 1]),
    "an isolated point": (lambda x: x - 1, lambda x: [x**2 * (x - 1) >= 0]),
}


@pytest.mark.parametrize("name", FALSE)
def test_a_false_claim_gets_a_point_that_refutes_it(name):
    function, rows, *_ = *FALSE[name], None
    model = model_of(*FALSE[name])
    proof = prove(model)
    assert not proof and proof.certificate is None
    values = [proof.counterexample[x] for x in model.x.values()]
    exact = list(map(Fraction, values))
    assert function(*exact) < 0 and all(rows(*exact) if rows else [])
    assert all(value in x.domain for x, value in zip(model.x.values(), values, strict=True))


def test_a_counterexample_that_is_no_float_says_so():
    model = model_of(lambda x: x, lambda x: [x**2 == 2])
    proof = prove(model)
    assert proof.counterexample[model.x[0]] == pytest.approx(-math.sqrt(2), 1e-14)
    assert "to rounding" in proof.message and "x[0] = -1.4142136" in repr(proof)


def test_a_point_that_nearly_meets_the_hypotheses_is_no_counterexample():
    proof = prove(model_of(lambda x: x**2 - 1, lambda x: [x**2 * (x**2 - 4) >= 1e-20]))
    assert proof.counterexample is None


def test_quotients_and_roots():
    m = model_of(lambda a, b, c: a / (b + c) + b / (a + c) + c / (a + b), bounds=POSITIVE)
    a, b, _ = m.x.values()
    assert mom.prove_nonnegative(m.cost.expr - 1.5)
    assert mom.prove_nonnegative(a + b - 2 * pyo.sqrt(a * b))
    point = mom.prove_nonnegative(m.cost.expr - 1.51).counterexample
    assert at(point.items(), m.cost.expr) < 1.51


def test_long_chains():
    m = pyo.ConcreteModel()
    m.x, m.u = pyo.Var(range(60)), pyo.Var(range(300), bounds=(-1, 1))
    x, u = list(m.x.values()), list(m.u.values())
    assert mom.prove_nonnegative(sum(a * a - 2 * a * b + b * b for a, b in pairwise(x)))
    quartic = sum(a**4 + a * b - a * a + 1.1 for a, b in pairwise(x)) + x[-1] ** 4
    assert mom.prove_nonnegative(quartic)
    products = sum(a * b for a, b in pairwise(u))
    assert mom.prove_nonnegative(products + 299).method == "intervals"
    assert at(mom.prove_nonnegative(products + 298.5).counterexample.items(), products) < -298.5


def test_out_of_time_it_does_not_know():
    proof = prove(model_of(robinson), time_limit=1e-6)
    assert (proof.proved, proof.counterexample, proof.method) == (False, None, None)
    assert "time_limit" in proof.message


def test_the_ways_to_give_hypotheses_leave_the_model_alone():
    m = model_of(None, lambda x: [x**2 <= 1, x >= 0])
    x, before = m.x[0], printed(m)
    for where in (m, m.rows, [m.rows[1], m.rows[2], m.rows], iter([x <= 1, m.rows[2]])):
        assert mom.prove_nonnegative(x - x**2, where)
    assert mom.prove_nonnegative(x - x**2, pyo.inequality(0, x, 1))
    assert printed(m) == before
    m.rows[2].deactivate()
    assert mom.prove_nonnegative(x - x**2, m.rows).counterexample[x] < 0


def test_constants():
    m = model_of(lambda x: x)
    m.x[0].fix(-2)
    assert mom.prove_nonnegative(0) and mom.prove_nonnegative(m.x[0] ** 2 - 4)
    assert mom.prove_nonnegative(m.x[0]).counterexample is not None


def test_bad_input():
    m = model_of(lambda x: x)
    x = m.x[0]
    for where in (True, "x >= 0", [x], [x > 0]):
        with pytest.raises(mom.ModelError, match="`where` holds"):
            mom.prove_nonnegative(x, where)
    for expression in (x >= 0, m.x, "x", None):
        with pytest.raises(mom.ModelError, match="single numeric expression"):
            mom.prove_nonnegative(expression)
    with pytest.raises(mom.NonPolynomialError):
        mom.prove_nonnegative(pyo.sin(x))
    with pytest.raises(mom.NonPolynomialError, match="only polynomials"):
        mom.sos_decomposition(1 / x**2)
    with pytest.raises(mom.OptionError, match="'order'"):
        mom.sos_decomposition(x**2, ordr=2)


SQUARES = {
    "a quartic form": lambda x, y: 2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4,
    "Motzkin, multiplied": lambda x, y: (1 + x**2 + y**2) * motzkin(x, y),
    "five double roots": lambda x: math.prod((x - k) ** 2 for k in range(1, 6)),
    "a flat zero": lambda x: (x - 1) ** 10 * (x**2 + 1),
    "no minimum": lambda x, y: (x * y - 1) ** 2 + x**2,
    "far": lambda x: (x - 1000) ** 4 + 1,
    "mixed scales": lambda x, y: x**2 + 1e-14 * y**2,
    "a constant": lambda x: x - x + 4,
    "zero": lambda x: x - x,
}


@pytest.mark.parametrize("name", SQUARES)
def test_the_squares_sum_to_the_polynomial(name):
    model = model_of(SQUARES[name])
    total = sum(square**2 for square in mom.sos_decomposition(model.cost.expr))
    for values in np.random.default_rng(0).normal(size=(5, len(model.x))).tolist():
        point = zip(model.x.values(), values, strict=True)
        assert at(point, total) == pytest.approx(SQUARES[name](*values), 1e-9, 1e-9)


NO_SQUARES = {
    "Motzkin": lambda x, y: motzkin(x, y),
    "Motzkin, raised": lambda x, y: motzkin(x, y) + 1000,
    "Robinson": robinson,
    "Choi and Lam": choi_lam,
    "an odd degree": lambda x: x**3 + 1,
    "just negative": lambda x, y: x**2 + y**2 - 1e-14,
    "a narrow dip": lambda x: (x - 1e6) ** 2 - 1,
    "negative far out": lambda x: x**2 - 1e-20 * x**4,
}


@pytest.mark.parametrize("name", NO_SQUARES)
def test_no_squares(name):
    assert mom.sos_decomposition(model_of(NO_SQUARES[name], bounds=(0, 1)).cost.expr) is None


def test_the_example():
    proofs = inequalities.main()
    assert [bool(proof) for proof in proofs.values()] == [True, True, True, False]
    a, b, c = proofs["any three lengths"].counterexample.values()
    assert min(a, b, c) >= 0 and a**2 + b**2 + c**2 > 2 * (a * b + b * c + c * a)
