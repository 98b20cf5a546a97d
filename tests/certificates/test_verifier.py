"""The verifier accepts proofs that were worked out on paper, and refuses all that proves less."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from flint import fmpq
from proofs import (
    GONE,
    VERSION_1,
    about,
    assert_refused,
    edited,
    verdict,
    version_1,
    version_1_model,
)

import pyomo_mom as mom
from pyomo_mom.certificates.verifier.intervals import Enclosure
from pyomo_mom.certificates.verifier.limits import Budget
from pyomo_mom.certificates.verifier.semidefinite import is_semidefinite

X, XX = [["1", [0]]], [["1", [0, 0]]]


def times(*factors, weight="1"):
    return {"factors": list(factors), "basis": [[]], "gram": [[weight]]}


def identity(bound, *squares, **more):
    return {"identity": {"bound": bound, "squares": list(squares), **more}}


def test_the_file_of_version_1_verifies_for_ever():
    for model in (None, version_1_model()):
        check = mom.verify(VERSION_1, model)
        assert check and check.valid and not check.infeasible
        assert check.bound == Fraction(-5, 4) and isinstance(check.bound, Fraction)
        assert "at least -1.25" in check.reason


@pytest.mark.parametrize(
    ("place", "value", "reason"),
    [
        ("claim", "-1.2499999999999999999999999", "at node 4, the identity gives only -1.25"),
        ("claim", "infeasible", "cutoff"),
        ("model.sense", "maximize", "cutoff"),
        ("model.objective.0.0", "1.0000000000000000000000001", "at node 4, the identity does not"),
        ("model.rows.0.upper", "2.000000000000000000001", "does not hold"),
        ("model.rows.0.upper", GONE, "'disc'"),
        ("model.rows.1.upper", "1", "'tie' does not imply the new range of 'x'"),
        ("model.brackets.0.1.0", "-1", "'bracket 0' does not imply"),
        ("model.variables.2.integer", False, "the split leaves out some values of 'k'"),
        ("model.variables.3.values", ["1/2", "1", "2"], "leaves out some values of 'c'"),
        ("sums.0.part.0.0", "2", "Invalid"),
        ("sums.0.row", 2, "partial sum 0"),
        ("sums.0.part.0.1", [4], "out of range"),
        ("nodes.12", GONE, "node 12 is missing"),
        ("nodes.3.split.children", [4, 13], "node 13 is missing"),
        ("nodes.3.split.children", [4, 4], "node 4 is used twice"),
        ("nodes.3.split.children", [4, 0], "node 0 is used twice"),
        ("nodes.3.split.children", [5, 4], "Invalid"),
        ("nodes.0.split.above", "2", "leaves out some values of 'k'"),
        ("nodes.5.split.above", "-1.999999999999999999", "leaves out some values of 'x'"),
        ("nodes.0.steps.0.cutoff", "-1.26", "the cutoff leaves out"),
        ("nodes.0.steps.1.node", 0, "used twice"),
        ("nodes.1", identity("-2", times(["lower", 4])), "there is no row 4"),
        ("nodes.1.identity.squares.1.gram.1.0", "1.000000000000000000001", "not positive semi"),
        ("nodes.1.identity.squares.1.weight", "-0.5", "not positive semidefinite"),
        ("nodes.1.identity.squares.0.gram.0.0", 3, "differ in an unbounded term"),
        ("nodes.1.identity.squares.2.factors.0.0", "lower", "'disc' has no lower side"),
        ("nodes.1.identity.multiples.0.row", 0, "'disc' is used as an equality"),
        ("nodes.1.identity.frame.0.2", "0", "radius must be positive"),
        ("nodes.2.steps.2.ranges.0.1", "-1.4", "does not imply the new range of 'y'"),
        ("nodes.2.steps.3.ranges.0.1", "-2", "Invalid: at node 2"),
        ("nodes.2.conflict", ["row", 0], "intervals do not settle 'disc'"),
        ("nodes.2.conflict", None, "no range is empty"),
        ("nodes.4.identity.grid", [[2, ["1", "2"]]], "'k' has values that its grid lacks"),
        ("nodes.4.identity.grid", [[0, ["0"]]], "'x' has values that its grid lacks"),
        ("nodes.4.identity.squares.1.factors.0.3", "3", "'gap' of 'k' may be negative"),
        ("nodes.4.identity.squares.2.factors.0.2", "2", "'above' of 'k' may be negative"),
        ("nodes.5.steps.0.bound", "2.26", "the table has a point that is better"),
        ("nodes.6.table", [3], "the table lacks a variable"),
        ("nodes.6.table", [3, 2, 0], "'x' has too many values"),
        ("nodes.8.identity.multiplier.power", 1, "must be even"),
        ("nodes.9.identity.squares.2.factors.0.2", "-3", "'below' of 'x' may be negative"),
        ("nodes.9.identity.residual", "2", "no contradiction"),
        ("nodes.11.identity.residual", "0.009", "differ by up to 0.01"),
        ("nodes.11.identity.residual", "2", "gives only -1.74"),
        ("nodes.11.identity.residual", "-1", "does not hold"),
    ],
)
def test_a_changed_file_is_invalid_with_the_reason(place, value, reason):
    assert_refused(verdict(edited(version_1(), place, value)), reason)


def test_a_node_that_nothing_uses_is_refused():
    data = version_1()
    data["nodes"].append({"conflict": None})
    assert_refused(verdict(data), "node 13 is not part of the tree")


UNIT = {"lower": "0", "upper": "1"}
FALSE_CLAIMS = {
    "2x ≥ 0, as (x + 1/2)² - (x - 1/2)²": (
        about([{}], [["2", [0]]], "0", identity("0", {"basis": [[], [0]], "gram": [[0], [1, 0]]})),
        "not positive semidefinite",
    ),
    "x ≥ 0, from x·x = x²": (
        about([{}], X, "0", identity("0", {"basis": [[0]], "gram": [[1]]}, multiplier={"base": X})),
        "the multiplier may be negative",
    ),
    "x ≥ 1, from 0·(x - 1) = 0": (
        about([UNIT], X, "1", identity("1", multiplier={"base": []})),
        "the multiplier may be zero",
    ),
    "x ≥ 1 where x² = x, from x·(x - 1) = 0": (
        about(
            [UNIT],
            X,
            "1",
            identity("1", multiples=[{"row": 0, "factor": [[1, []]]}], multiplier={"base": X}),
            rows=[{"body": [*XX, ["-1", [0]]], "lower": "0", "upper": "0"}],
        ),
        "the multiplier may be zero",
    ),
    "x ≥ 9/10, with a small multiplier hiding the residual": (
        about([UNIT], X, "0.9", identity("1", residual="0.1", multiplier={"base": [["0.01", []]]})),
        "gives only -9",
    ),
    "x² - x ≥ 0 for a continuous x": (
        about([UNIT], [*XX, ["-1", [0]]], "0", identity("0", times(["gap", 0, "0", "1"]))),
        "may be negative",
    ),
    "x ≥ 1, by rounding 1/2 up for a continuous x": (
        about([{"lower": "1/2"}], X, "1", {"conflict": ["goal"]}),
        "do not settle",
    ),
    "x ≥ 1, by rounding 1/2 up for values that are not whole": (
        about([{"values": ["1/2", "1"]}], X, "1", {"conflict": ["goal"]}),
        "do not settle",
    ),
    "x ≥ 0, from a lemma that is its own proof": (
        about(
            [{}],
            X,
            "0",
            {"steps": [{"lemma": X, "bound": "0", "node": 1}]} | identity("0", times(["lower", 0])),
            identity("0", times(["lower", 0])),
        ),
        "there is no row 0",
    ),
    "x ≥ 1, from a lemma that holds in the other half": (
        about(
            [UNIT],
            X,
            "1",
            {"split": {"variable": 0, "below": "1", "above": "1", "children": [2, 1]}},
            {"steps": [{"lemma": X, "bound": "1", "node": 3}], "conflict": ["goal"]},
            identity("1", times(["lower", 0])),
            {"conflict": ["goal"]},
        ),
        "there is no row 0",
    ),
    "no point, from a range that only a lemma's goal cut away": (
        about(
            [UNIT],
            [],
            "infeasible",
            {"steps": [{"lemma": X, "bound": "0", "node": 1}], "conflict": None},
            {"steps": [{"by": ["goal"], "ranges": [[0, "2", None]]}], "conflict": None},
        ),
        "at node 0, no range is empty",
    ),
    "no point, from 0 = 0": (
        about([UNIT], [], "infeasible", identity("0", refutes=True)),
        "no contradiction",
    ),
    "no point, from a bound": (about([UNIT], [], "infeasible", identity("0")), "gives only 0"),
    "no point, from a table": (
        about([UNIT | {"integer": True}], [], "infeasible", {"table": [0]}),
        "the table has a point",
    ),
}


@pytest.mark.parametrize("name", FALSE_CLAIMS)
def test_a_false_claim_is_refused(name):
    data, reason = FALSE_CLAIMS[name]
    assert_refused(verdict(data), reason)


def test_a_bound_on_whole_numbers_is_rounded_up_to_the_next_value():
    """6x + 4y + 1 is odd, so that 1 + ε gives 3."""
    whole, body = {"integer": True}, [["6", [0]], ["4", [1]]]
    parts = identity("1.01", times(["lower", 0])), [{"body": body, "lower": "0.01"}]
    for claim, valid in (("3", True), ("3.01", False)):
        data = about([whole, whole], [*body, ["1", []]], claim, parts[0], rows=parts[1])
        assert verdict(data).valid is valid


def test_a_printed_bound_is_rounded_to_its_safe_side():
    data = about([{"lower": "2/3", "upper": "4/3"}], X, "2/3", {"conflict": ["goal"]})
    assert "at least 0.6666666666 " in verdict(data).reason
    data = edited(edited(data, "model.sense", "maximize"), "claim", "4/3")
    assert "at most 1.333333334 " in verdict(data).reason


def _changed(name):
    m = version_1_model()
    changes = {
        "the row 'disc' differs": lambda: m.radius.set_value(math.nextafter(2, 3)),
        "the row 'tie' differs": lambda: m.tie.set_value(m.x - m.y <= 0),
        "the objective differs": lambda: m.cost.set_value(m.cost.expr + 1e-300 * m.x * m.y),
        "the other sense": lambda: m.cost.set_sense(pyo.maximize),
        "'k' has other bounds": lambda: m.k.setub(4),
        "'k' has other bounds or another domain": lambda: setattr(m.k, "domain", pyo.Reals),
        "only the file has the row 'tie'": m.tie.deactivate,
        "only the file has the variable 'c'": lambda: m.c.fix(2),
        "only the model has the row 'more'": lambda: m.add_component(
            "more", pyo.Constraint(expr=m.x <= 9)
        ),
    }
    return list(changes) if name is None else (changes[name](), m)[1]


@pytest.mark.parametrize("reason", _changed(None))
def test_a_proof_about_another_model_is_refused(reason):
    check = mom.verify(VERSION_1, _changed(reason))
    assert_refused(check, reason)
    assert "not a proof about this model" in check.reason


def test_the_same_model_may_be_written_another_way():
    m = version_1_model()
    m.cost.set_value(m.k * (m.c + m.k - 3) + m.y + 2.25 + m.x)
    m.del_component(m.disc)
    m.disc = pyo.Constraint(expr=m.y * m.y + (m.x - 1) * (m.x + 1) <= 1)
    m.unused = pyo.Var()
    assert mom.verify(VERSION_1, m)


def test_a_name_cannot_stand_for_two_rows():
    data = version_1()
    data["model"]["rows"].insert(0, {"name": "disc", "body": [], "lower": "1"})
    assert_refused(verdict(data, version_1_model()), "two rows named 'disc'")


@pytest.mark.parametrize("size", [2, 3, 7, 11, 24])
def test_semidefiniteness_is_decided_exactly(size):
    """BBᵀ with a column too few is singular, so the least shift either way decides."""
    rng = np.random.default_rng(size)
    factor = rng.integers(-9, 10, (size, size - 1))
    gram = (factor @ factor.T).tolist()
    for shift in (fmpq(1), fmpq(1, 10**40), fmpq(0), fmpq(-1, 10**40), fmpq(-1, 2)):
        triangle = [[*map(fmpq, row[:i]), row[i] + shift] for i, row in enumerate(gram)]
        assert is_semidefinite(triangle, Budget()) is (shift >= 0)


def _random_terms(rng, n):
    monomials = {tuple(sorted(rng.choices(range(n), k=rng.randrange(4)))) for _ in range(4)}
    return {m: Fraction(rng.randint(-6, 6), rng.randint(1, 3)) for m in sorted(monomials)}


def _value(terms, point):
    return sum(c * math.prod(point[i] for i in m) for m, c in terms.items())


def test_an_enclosure_holds_every_value():
    rng = random.Random(0)
    for _ in range(300):
        terms = {m: fmpq(c.numerator, c.denominator) for m, c in _random_terms(rng, 3).items()}
        ends = [sorted(fmpq(rng.randint(-3, 3)) for _ in range(2)) for _ in range(3)]
        box = [tuple(None if rng.random() < 0.2 else end for end in pair) for pair in ends]
        low, high = Enclosure(terms, box.__getitem__).whole
        sides = [(-(10**6) if a is None else a, 10**6 if b is None else b) for a, b in box]
        for point in itertools.product(*([a, b, max(a, min(b, 0))] for a, b in sides)):
            value = _value(terms, point)
            assert (low is None or low <= value) and (high is None or value <= high)


def test_a_table_proves_the_least_value_and_no_more():
    rng, values = random.Random(0), [range(-1, 2), range(2), [Fraction(-1, 2), 3], range(2, 5)]
    variables = [{"values": list(map(str, each))} for each in values]
    variables[0] = {"lower": "-1.5", "upper": "1.5", "integer": True}
    empty = 0
    for _ in range(60):
        goal, row = _random_terms(rng, 4), _random_terms(rng, 4)
        points = [x for x in itertools.product(*values) if -2 <= _value(row, x) <= 1]
        objective, body = ([[str(c), list(m)] for m, c in p.items()] for p in (goal, row))
        rest = {"table": rng.sample(range(4), 4)}, [{"body": body, "lower": -2, "upper": 1}]
        claims = {"infeasible": not points}
        if points:
            least = min(_value(goal, x) for x in points)
            claims |= {str(least): True, str(least + Fraction(1, 10**30)): False}
        for claim, valid in claims.items():
            assert verdict(about(variables, objective, claim, rest[0], rows=rest[1])).valid is valid
        empty += not points
    assert 0 < empty < 40
