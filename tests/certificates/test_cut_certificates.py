"""Hypermetric factors: the verifier's check of them, and proofs of bounds from cutting planes."""

import itertools
import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from proofs import about, assert_refused, edited, verdict
from pyomo.core.expr.calculus.derivatives import differentiate
from pytest import approx

import pyomo_mom as mom
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.certificates.builder.hypermetric import hypermetric_squares
from pyomo_mom.certificates.verifier.identities import hypermetric_polynomial
from pyomo_mom.certify import prover
from pyomo_mom.relaxation.cutting.loop import CuttingPlanes
from pyomo_mom.search import tuning

FACTOR = "nodes.0.identity.squares.0.factors.0"


def triangle():
    """With x = 1 + u in [0, 2], Σ xᵢxⱼ - 2·Σ xᵢ = Σ uᵢuⱼ - 3, which is at least -4."""
    objective = [["1", [0, 1]], ["1", [0, 2]], ["1", [1, 2]], *(["-2", [i]] for i in range(3))]
    factor = ["hypermetric", 0, [[0, 1], [1, 1], [2, 1]]]
    identity = {
        "bound": "-4",
        "frame": [[i, "1", "1"] for i in range(3)],
        "squares": [{"factors": [factor], "basis": [[]], "gram": [["1"]]}],
    }
    variables = [{"lower": "0", "upper": "2"}] * 3
    return about(variables, objective, "-4", {"identity": identity}) | {"version": 3}


def test_a_triangle_inequality_is_a_proof():
    assert verdict(triangle()).bound == -4


@pytest.mark.parametrize(
    ("place", "value", "reason"),
    [
        ("claim", "-3.999", "less than is claimed"),
        ("version", 2, "no kind of factor"),
        ("model.variables.1.upper", "2.001", "'x1' may leave the cube"),
        ("model.variables.2.lower", None, "'x2' may leave the cube"),
        (f"{FACTOR}.1", 1, "even sum"),
        (f"{FACTOR}.1", "0", "a whole number"),
        (f"{FACTOR}.1", 102, "past the limit"),
        (f"{FACTOR}.2.1.0", 0, "must increase"),
        (f"{FACTOR}.2.2.0", 3, "out of range"),
        (f"{FACTOR}.2.2.1", -1, "does not hold"),
        ("nodes.0.identity.squares.0.gram", [["-1"]], "not positive semidefinite"),
    ],
)
def test_a_false_hypermetric_factor_is_refused(place, value, reason):
    assert_refused(verdict(edited(triangle(), place, value)), reason)


def value_of(polynomial, point):
    return sum(float(c) * math.prod(point[i] for i in m) for m, c in polynomial.items())


@pytest.mark.parametrize("numbers", [(1, 1, -1), (0, 1, 1, -1, 1, 1), (-3, 2, 1, -1, 2)])
def test_a_factor_is_half_of_an_odd_square_less_one_at_each_vertex(numbers):
    constant, *rest = numbers
    polynomial = hypermetric_polynomial(("hypermetric", constant, tuple(enumerate(rest))))
    assert all(len(set(m)) == len(m) for m in polynomial)
    for vertex in itertools.product((-1, 1), repeat=len(rest)):
        assert value_of(polynomial, vertex) == ((constant + np.dot(rest, vertex)) ** 2 - 1) / 2


@pytest.mark.parametrize("fixed", [-1.0, 0.25, 1.0])
def test_a_pentagonal_cut_is_recognized_after_a_variable_is_fixed(fixed):
    signs = [-1, 1, 1, -1]
    cut = {(i, j): signs[i] * signs[j] for i, j in itertools.combinations(range(4), 2)}
    cut |= {(i,): fixed * signs[i] for i in range(4)} | {(): 2.0}
    cuts = Polynomials.of([cut, cut | {(): 1.0}, cut | {(0, 1): 1.0}])
    squares, found = hypermetric_squares(cuts, np.full(3, 3.0), np.zeros(3, bool))
    assert found.tolist() == [True, False, False]
    point = [0.3, -0.7, 0.2, 0.9]
    parts = (float(s.weight) * value_of(hypermetric_polynomial(s.facts[0]), point) for s in squares)
    assert sum(parts) == approx(3 * value_of(cut, point))


@pytest.fixture
def only_cutting_planes(monkeypatch):
    """Let small models be solved as large ones are, and leave the prover no other way."""
    monkeypatch.setattr(tuning, "LAZY_BLOCK", 5)
    monkeypatch.setattr(tuning, "LAZY_COST", (math.inf, math.inf))
    monkeypatch.setattr("pyomo_mom.search.phases.plan_elimination", lambda _: None)
    monkeypatch.setattr("pyomo_mom.certify.leaf_proofs.by_table", lambda *_: None)
    monkeypatch.setattr(prover.ProofSearch, "_with_multipliers", lambda _: pytest.fail("fell back"))


def multilinear(n, seed, **declaration):
    """Make a dense quadratic on [0.1, 0.7]ⁿ or {0, 1}ⁿ, and find its least value at a vertex."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), **declaration)
    low, high = m.x[0].bounds
    weights = np.triu(np.random.default_rng(seed).integers(1, 10, (n, n)), 1).astype(float)
    slopes = -(weights + weights.T).sum(axis=1) * (low + high) / 2
    pairs = itertools.combinations(range(n), 2)
    m.cost = pyo.Objective(
        expr=sum(weights[i, j] * m.x[i] * m.x[j] for i, j in pairs)
        + sum(slopes[i] * m.x[i] for i in range(n))
    )
    vertices = np.array(list(itertools.product((low, high), repeat=n)))
    return m, (((vertices @ weights) * vertices).sum(axis=1) + vertices @ slopes).min()


@pytest.mark.parametrize("in_a_tree", [False, True])
@pytest.mark.parametrize("declaration", [{"domain": pyo.Binary}, {"bounds": (0.1, 0.7)}])
def test_a_bound_from_cutting_planes_is_proved(
    only_cutting_planes, monkeypatch, tmp_path, declaration, in_a_tree
):
    m, least = multilinear(13, 0, **declaration)
    result = mom.solve(m, max_solutions=1, threads=1, time_limit=60)
    assert result.status == "optimal"
    if in_a_tree:  # The prover starts afresh, and its root gets no cuts.
        separate = CuttingPlanes.separate
        monkeypatch.setattr(prover.ProofSearch, "_reuse", lambda _: None)
        monkeypatch.setattr(prover, "ProofBrancher", _without_hint(prover.ProofBrancher))
        monkeypatch.setattr(
            CuttingPlanes, "separate", lambda own: 0 if _is_root(own, m) else separate(own)
        )
    certificate = result.certify(time_limit=60)
    assert (len(certificate.leaves) > 1) == in_a_tree
    certificate.save(path := tmp_path / "proof.json")
    assert json.loads(path.read_text())["version"] == 3
    assert least - 2e-4 * abs(least) <= mom.verify(path, m).bound <= least + 1e-12 * abs(least)


def _is_root(rounds, m):
    low, high = m.x[0].bounds
    return (rounds.plan.scaled.frame.radius > 0.49 * (high - low)).all()


def _without_hint(brancher):
    return lambda task, region, plan, hint: brancher(task, region, plan)


def test_the_bounds_take_their_share_of_a_hypermetric_factor(only_cutting_planes):
    m, least = multilinear(9, 1, bounds=(0.1, 0.7))
    certificate = mom.solve(m, max_solutions=1, threads=1, rel_gap=1e-7).certificate
    terms = certificate.terms
    assert any(name.startswith("hypermetric in x[") for term in terms for name in term.names)
    slopes = differentiate(m.cost.expr, wrt_list=list(m.x.values()))
    assert [pyo.value(certificate.multiplier(x)) for x in m.x.values()] == approx(slopes, abs=0.02)
    for x, value in zip(m.x.values(), np.linspace(0.2, 0.6, 9), strict=True):
        x.value = value
    assert sum(pyo.value(term.expr) for term in terms) == approx(m.cost() - least, abs=1e-3)
