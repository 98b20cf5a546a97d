"""Exact claims are about the numbers that the user wrote, and the float reader rounds them once."""

import json
import math
import pickle
import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base import constraint, objective
from pytest import approx

import pyomo_mom as mom
from pyomo_mom.modeling.reading.exact_numbers import as_quotient
from pyomo_mom.modeling.reading.reader import read

THIRD = Fraction(1, 3)


def plane(**declared):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(**declared), pyo.Var(**declared)
    return m


def filed(model, path):
    """The certificate of a solve, as JSON."""
    mom.solve(model).certify().save(path)
    return json.loads(path.read_text())


def verdict(document, model, path):
    path.write_text(json.dumps(document))
    return mom.verify(path, model)


def points(roots):
    return sorted(tuple(point.values()) for point in roots.points)


# prove_nonnegative and sos_decomposition


def test_a_third_is_a_third():
    m = plane(bounds=(0, None))
    assert mom.prove_nonnegative((m.x**3 + 2 * m.y**3) / 3 - m.x * m.y**2).proved


def test_a_quotient_that_pyomo_folds_is_read_as_written_and_the_message_says_so():
    m = plane(bounds=(0, None))
    proof = mom.prove_nonnegative(m.x**3 / 3 + 2 * m.y / 3 * m.y**2 - m.x * m.y**2)
    assert proof.proved and "2/3" in proof.message


def test_a_decimal_coefficient_stays_a_float_and_the_message_says_so():
    m = plane()
    proof = mom.prove_nonnegative(m.x**2 - m.x / 5 + Fraction(1, 100))
    assert proof.counterexample[m.x] == 0.1 and "1/5, write a Fraction" in proof.message
    assert mom.prove_nonnegative(m.x**2 - Decimal("0.2") * m.x + Decimal("0.01")).proved


def test_a_coefficient_that_is_rounded_twice_is_named():
    m = plane()
    proof = mom.prove_nonnegative(m.x**2 - 5 * (m.x / 3) + Fraction(25, 36))
    assert "1.6666666666666665" in proof.message and "-5/3, write a Fraction" in proof.message
    assert "the float that Pyomo holds" in mom.prove_nonnegative(m.x**2 + math.pi * m.x + 3).message
    found = roots_of(lambda x, y: [x**2 - 5 * (x / 3) + Fraction(25, 36) == 0])
    assert found.complete and points(found) == [(approx(5 / 6),)]


def test_an_integer_keeps_its_digits():
    m = plane()
    proof = mom.prove_nonnegative(m.x**2 - 2**31 * m.x + (2**60 - 1))
    assert not proof.proved and abs(proof.counterexample[m.x] - 2**30) < 1


def test_a_lone_constant_keeps_its_sign():
    assert not mom.prove_nonnegative(Fraction(-1, 10**400)).proved
    assert mom.prove_nonnegative(Decimal("0.1")).proved


@pytest.mark.parametrize("place", ["bound", "side", "param", "fixed", "domain"])
def test_a_fraction_is_exact_wherever_it_stands(place):
    m, where = plane(), None
    m.p, m.listed = pyo.Param(initialize=1, mutable=True), pyo.Set(initialize=[THIRD, 1, 5])
    if place == "bound":
        m.x.setlb(THIRD)
    elif place == "side":
        where = m.x >= THIRD
    elif place == "param":
        m.x.setlb(m.p / 3)
    elif place == "fixed":
        where = m.x >= m.y
        m.y.fix(THIRD)
    else:
        m.x.domain = m.listed
    assert mom.prove_nonnegative(3 * m.x - 1, where).proved
    assert not mom.prove_nonnegative(3 * m.x - 1 - Fraction(1, 10**30), where, order=1).proved


def test_a_counterexample_that_no_float_holds_is_a_fraction():
    m = plane(bounds=(THIRD, 1))
    assert mom.prove_nonnegative(3 * m.x - 1 - Fraction(1, 10**30)).counterexample[m.x] == THIRD


def test_an_irrational_constant_is_named():
    m = plane()
    m.p = pyo.Param(initialize=2, mutable=True)
    assert "rounded" in mom.prove_nonnegative(m.x**2 + pyo.sqrt(m.p)).message
    m.p = Fraction(1, 9)
    proof = mom.prove_nonnegative(m.x**2 + 3 * pyo.sqrt(m.p) - 1)
    assert proof.proved and "rounded" not in proof.message


@pytest.mark.parametrize("seed", range(6))
def test_a_tight_rational_inequality_is_decided_on_the_right_side(seed):
    rng, m = random.Random(seed), plane()
    p, q = rng.randint(1, 20), rng.choice([3, 7, 9, 11])
    square = m.x**2 - (2 * p * m.x + 0 * m.y**2) * Fraction(1, q) + Fraction(p, q) ** 2
    assert mom.prove_nonnegative(square).proved
    assert not mom.prove_nonnegative(square - Fraction(1, 10**40), order=1).proved


def test_a_repeated_factor_with_thirds_is_taken_out():
    m = plane()
    (root,) = mom.sos_decomposition((m.x - m.y / 3) ** 6)
    m.x.value, m.y.value = 2, 3
    assert abs(pyo.value(root)) == approx(1, 1e-13)


def test_simple_fractions_are_told_from_other_floats():
    rng = random.Random(0)
    for _ in range(500):
        p, q = rng.randint(-999, 999), rng.choice([3, 7, 49, 360, 997])
        found, exact = as_quotient(p / q), Fraction(p, q)
        assert str(found) == ("None" if 10**12 % exact.denominator == 0 else str(exact))
        assert as_quotient(rng.uniform(-10, 10)) is None


# Certificates


@pytest.mark.parametrize("body", [lambda x, y: (x + y) / 3, lambda x, y: x / 3 + y / 3])
def test_a_forged_proof_of_infeasibility_is_invalid(body, tmp_path):
    m, path = plane(domain=pyo.Integers, bounds=(0, 3)), tmp_path / "proof.json"
    m.row, m.cost = pyo.Constraint(expr=body(m.x, m.y) == 1), pyo.Objective(expr=m.x)
    document = filed(m, path)
    assert mom.verify(path, m).bound == 0
    document |= {"claim": "infeasible", "nodes": [{"table": [0, 1]}]}
    assert not verdict(document, m, path).valid

    for term in document["model"]["rows"][0]["body"]:  # As an earlier release wrote it.
        term[0] = str(Fraction(1 / 3))
    assert verdict(document, None, path).infeasible
    check = verdict(document, m, path)
    assert not check.valid and not check.infeasible and check.bound is None
    assert "the rounded model that it states has no feasible point" in check.reason


def test_a_certificate_is_about_the_model_as_it_was_solved(tmp_path):
    m, path = plane(), tmp_path / "proof.json"
    m.p, m.z = pyo.Param(initialize=3, mutable=True), pyo.Var()
    m.z.fix(THIRD)
    m.x.setlb(1 / m.p)
    m.e = pyo.Expression(expr=m.x / m.p + m.z)
    m.row, m.cost = pyo.Constraint(expr=m.y >= 2 / m.p), pyo.Objective(expr=m.e + m.y)
    original, result = m.clone(), mom.solve(m)
    m.p, m.e = 5, m.x**2
    m.z.unfix(), m.y.fix(7), m.x.setlb(4), m.row.set_value(m.y >= 9)
    pickle.loads(pickle.dumps(result.certificate)).save(path)
    assert (
        Fraction(10, 9) - Fraction(1, 10**5) < mom.verify(path, original).bound <= Fraction(10, 9)
    )
    assert not mom.verify(path, m).valid


def test_roots_that_differ_only_in_rationals_still_get_a_certificate(tmp_path):
    m, path = plane(bounds=(1, 2)), tmp_path / "proof.json"
    near = THIRD + Fraction(1, 10**30)
    m.cost = pyo.Objective(expr=pyo.sqrt(m.x + THIRD) + pyo.sqrt(m.x + near))
    assert len(filed(m, path)["model"]["variables"]) == 3
    assert float(mom.verify(path, m).bound) == approx(2 * math.sqrt(4 / 3), abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_rational_data_is_solved_and_certified(seed, tmp_path):
    rng, m, path = random.Random(seed), plane(), tmp_path / "proof.json"

    def draw():
        k = rng.randint(1, 40)
        return Decimal(k) / 10 if seed % 2 else Fraction(k, rng.choice([3, 7, 11]))

    values, a, b, low = sorted({draw() for _ in range(5)}), draw(), draw(), draw()
    m.listed, m.a = pyo.Set(initialize=values), pyo.Param(initialize=a, mutable=True)
    m.x.domain, m.y.bounds = m.listed, (low, 50)
    m.cost = pyo.Objective(expr=(m.x - m.a) ** 2 + b * m.y)
    least = min(Fraction(v - a) ** 2 for v in values) + Fraction(b) * Fraction(low)
    assert mom.solve(m).objective == approx(float(least), 1e-6)
    filed(m, path)
    assert least - Fraction(1, 1000) < mom.verify(path, m).bound <= least


# real_roots


def roots_of(rows, **declared):
    m = plane(**declared)
    m.rows = pyo.ConstraintList()
    for row in rows(m.x, m.y):
        m.rows.add(row)
    return mom.real_roots(m, time_limit=60)


def multiplied_out(x, roots):
    coefficients = [1]
    for root in roots:
        pairs = zip([0, *coefficients], [*coefficients, 0], strict=True)
        coefficients = [a - root * b for a, b in pairs]
    return sum(c * x**k for k, c in enumerate(coefficients))


def test_lattice_points_of_a_circle_with_a_quotient():
    found = roots_of(lambda x, y: [(x**2 + y**2) / 5 == 65], domain=pyo.Integers, bounds=(-20, 20))
    grid = range(-20, 21)
    assert found.complete
    assert points(found) == [(x, y) for x in grid for y in grid if x * x + y * y == 325]


@pytest.mark.parametrize("q", [3, 5, 10, 49])
def test_lattice_points_of_a_line_whose_quotients_pyomo_folds(q):
    found = roots_of(lambda x, y: [x / q + y / q == 60 / q], domain=pyo.Integers, bounds=(0, 60))
    assert found.complete and points(found) == [(x, 60 - x) for x in range(61)]


def test_roots_that_elimination_parts_stay_apart():
    found = roots_of(lambda x, y: [multiplied_out(x, range(100, 107)) == 0])
    assert found.complete and points(found) == [(k,) for k in range(100, 107)]
    assert [g.polynomial_degree() for g in found.radical] == [7]


@pytest.mark.parametrize("seed", range(6))
def test_close_rational_roots_are_all_listed(seed):
    rng = random.Random(seed)
    centre, step = rng.randint(1, 1000), Fraction(1, rng.choice([1, 3, 700, 10**6]))
    planted = [centre + step * k for k in rng.choices(range(6), k=5)]
    found = roots_of(lambda x, y: [multiplied_out(x, planted) == 0])
    assert found.complete and points(found) == [(float(r),) for r in sorted(set(planted))]


def test_a_root_only_to_rounding_is_none_where_the_data_are_exact():
    found = roots_of(lambda x, y: [x**2 - 2**31 * x + (2**60 + 1) == 0])
    assert found.complete and not found.points


@pytest.mark.parametrize("power", [4, 6])
def test_a_flat_contact_is_no_curve(power):
    found = roots_of(lambda x, y: [x**2 + y**2 == 1, x**2 + y**2 + x**power == 1])
    assert found.complete and points(found) == [(0, -1), (0, 1)]


def test_rows_that_are_dependent_on_paper_are_never_complete():
    found = roots_of(lambda x, y: [0.1 * x + 0.7 * y == 0.3, x + 7 * y == 3])
    assert found.finite is False
    found = roots_of(lambda x, y: [math.pi * x + 7 * math.pi * y == 3 * math.pi, x + 7 * y == 3])
    assert not found.complete


def test_a_root_of_high_degree():
    found = roots_of(lambda x, y: [y**111 == 2])
    assert found.complete and points(found) == [(approx(2 ** (1 / 111), 1e-15),)]


def test_a_root_of_high_degree_with_a_second_variable():
    found, y = roots_of(lambda x, y: [y**111 == 2, x == y + 1]), 2 ** (1 / 111)
    assert found.complete and points(found) == [approx((y, y + 1), 1e-15)]


# The float reader


def coefficients(m, expression):
    m.cost = pyo.Objective(expr=expression)
    return read(m).statement.polynomials.outer.coefficients.tolist()


SUMS = {
    "constants": (lambda x, p: x + 1e16 + 1 - 1e16, [1, 1]),
    "like terms": (lambda x, p: 1e16 * x + x - 1e16 * x, [1]),
    "integers": (lambda x, p: (2**60 + 1) * x - 2**60 * x, [1]),
    "nested": (lambda x, p: (x**2 + 1e16 + 1) - (x + 1e16), [1, -1, 1]),
    "params": (lambda x, p: ((p + 1) - p) * x, [1]),
    "quotients": (lambda x, p: (3 * x**2 + 3 * p * x**2) / 3 - p * x**2, [1]),
    "only rounding": (lambda x, p: 0.1 * x + 0.2 * x - 0.3 * x + 1, [1]),
}


@pytest.mark.parametrize("name", SUMS)
def test_sums_that_cancel_keep_their_digits(name):
    m, (build, expected) = plane(), SUMS[name]
    m.p = pyo.Param(initialize=1e17, mutable=True)
    assert coefficients(m, build(m.x, m.p)) == expected


def test_a_side_that_cancels_keeps_its_digits():
    m = plane()
    m.p = pyo.Param(initialize=1e17, mutable=True)
    m.x.setub((m.p + 2) - m.p)
    m.row = pyo.Constraint(expr=m.x >= (m.p + 1) - m.p)
    statement = read(m).statement
    assert (statement.lower[0], statement.domains.upper[0]) == (1, 2)


def test_merged_coefficients_are_within_a_few_roundings():
    rng = random.Random(0)
    for _ in range(200):
        m, size = plane(), 10 ** rng.uniform(0, 12)
        a, b, q = rng.uniform(1, 2) * size, rng.uniform(1, 2), rng.randint(2, 9)
        (found,) = coefficients(m, (a * m.x**2 + b * m.x**2) / q - a / q * m.x**2)
        exact = (Fraction(a) + Fraction(b)) / q - Fraction(a / q)
        assert abs(found - exact) <= 16 * np.spacing(float(exact))


def test_a_decimal_mixes_with_floats():
    m = plane()
    m.p, m.q = (pyo.Param(initialize=v, mutable=True) for v in (Decimal("0.5"), 0.25))
    m.row = pyo.Constraint(expr=m.x >= m.p + m.q)
    m.cost = pyo.Objective(expr=Decimal("2") * m.x + 0.5)
    assert mom.solve(m).objective == approx(2)


def test_templated_rows_and_objectives_are_read(monkeypatch):
    monkeypatch.setattr(constraint, "TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr(objective, "TEMPLATIZE_OBJECTIVES", True)
    m = pyo.ConcreteModel()
    m.i = pyo.RangeSet(3)
    m.x = pyo.Var(m.i)
    m.rows = pyo.Constraint(m.i, rule=lambda m, i: m.x[i] >= i)
    m.cost = pyo.Objective(rule=lambda m: sum(m.x[i] ** 2 for i in m.i))
    assert hasattr(m.rows[1], "template_expr")
    assert mom.solve(m).objective == approx(14)


@pytest.mark.parametrize(
    ("row", "least"),
    [
        (lambda x, y: 2**53 * x + y >= 2**53 + 1, 3),
        (lambda x, y: (2**53 + 1) * x - 2**53 * y == 1, 3),
        (lambda x, y: 10**20 * x + y - (10**20 + 1) >= 0, 3),
        (lambda x, y: (10**20 + 1) * x + 10**20 * y == 10**20, 2),
    ],
)
def test_an_integer_row_holds_with_more_digits_than_a_float_has(row, least):
    m = plane(domain=pyo.Binary)
    m.cost, m.row = pyo.Objective(expr=m.x + 2 * m.y), pyo.Constraint(expr=row(m.x, m.y))
    result = mom.solve(m, time_limit=5)
    assert result.status != "infeasible" and result.bound <= least
    assert result.objective in (None, least)
