"""Separated cuts hold where they should, and first-order rounds reach known bounds."""

from itertools import combinations, product

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mom as mom
from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.modeling.reading.reader import read
from pyomo_mom.presolve.scaling import Frame, scale
from pyomo_mom.relaxation import plans, rlt
from pyomo_mom.relaxation.cutting.loop import CuttingPlanes
from pyomo_mom.relaxation.factors import Factor
from pyomo_mom.relaxation.separators.protocol import Moments
from pyomo_mom.relaxation.separators.registry import SEPARATORS
from pyomo_mom.search import tuning

LAZY = {separator.name: separator for separator in SEPARATORS if separator.lazy}


def quadratic(matrix, linear=None, **domain):
    m, n = pyo.ConcreteModel(), len(matrix)
    m.x = pyo.Var(range(n), **domain)
    terms = [matrix[i, j] * m.x[i] * m.x[j] for i in range(n) for j in range(n) if matrix[i, j]]
    terms += [] if linear is None else [c * m.x[i] for i, c in enumerate(linear)]
    m.cost = pyo.Objective(expr=sum(terms))
    return m


def lazy_plan(model):
    statement = read(model).statement
    problem = statement.expand(np.zeros(len(statement.domains)))
    scaled = scale(problem, problem.domains, Frame.of(problem.domains))
    return problem, plans.lazily(plans.plan(scaled, plans.dense_clique(scaled), 1))


@pytest.mark.parametrize("name", LAZY)
def test_cuts_are_violated_by_the_moments_and_equal_their_provenance(name):
    rng = np.random.default_rng(0)
    m = quadratic(rng.normal(size=(8, 8)), bounds=(-1, 3))
    m.cost.expr += m.x[0] * m.x[1] * m.x[2]
    m.row = pyo.Constraint(expr=sum(m.x.values()) <= 9)
    plan = lazy_plan(m)[1]
    built, scaled = plan.build(), plan.scaled
    y = rng.uniform(-1, 1, len(built.monomials))
    moments = Moments(scaled, built.monomials, y, lambda g: built.integrate(g, y))
    cuts = LAZY[name].separate(moments, 30, rng)
    assert 0 < len(cuts) <= 30
    assert (built.integrate(cuts.multipliers, y) < 0).all()
    assert (cuts.provenance.coefficients > 0).all()
    for u in rng.uniform(-1, 1, (5, 8)):
        factors = np.zeros((16, len(Factor)))
        factors[:, Factor.BOUND] = rlt.bound_factors(scaled)[0](u)
        factors[:1, Factor.INEQUALITY] = scaled.inequalities(u)
        assert cuts.provenance(factors.ravel()) == pytest.approx(cuts.multipliers(u))


def test_every_violated_triangle_is_found():
    rng, plan = np.random.default_rng(1), lazy_plan(quadratic(np.ones((6, 6)), bounds=(0, 1)))[1]
    built = plan.build()
    y = rng.uniform(-1, 1, len(built.monomials))
    moments = Moments(plan.scaled, built.monomials, y, lambda g: built.integrate(g, y))
    violated = 0
    for i, j, k in combinations(range(mono.PAD, 6), 3):
        pairs = Polynomials.of_monomials(np.array([[i, j], [i, k], [j, k]], np.int32))
        ij, ik, jk = built.integrate(pairs, y)
        signs = product((1, -1), repeat=2)
        violated += min(1 + a * ij + b * ik + a * b * jk for a, b in signs) < -2e-3
    assert len(LAZY["triangles"].separate(moments, 100, rng)) == violated > 0


@pytest.mark.parametrize("n", [3, 5, 7])
def test_the_cut_of_an_odd_complete_graph(n):
    """(Σ ±1)² is at least 1 for an odd count. The plain SDP gives 0."""
    m = quadratic(4 * np.ones((n, n)), np.full(n, -4.0 * n), domain=pyo.Binary)
    m.cost.expr += n * n
    rounds = CuttingPlanes(lazy_plan(m)[1])
    with np.errstate(all="ignore"):
        solved = rounds.run(Settings(), Clock(), 1e-8, 0.999, 1e3)
    assert solved.proof.safe and 0.999 <= solved.bound <= 1


@pytest.mark.parametrize(
    "domain", [{"domain": pyo.Binary}, {"bounds": (0, 1)}], ids=["binary", "box"]
)
def test_children_that_inherit_cuts_agree_with_enumeration(domain):
    """The objective is multilinear, so its minimum over the box is at a vertex."""
    rng, n = np.random.default_rng(2), 14
    matrix = np.triu(rng.normal(size=(n, n)), 1)
    linear = -(matrix + matrix.T).sum(axis=1) / 2 + 0.01 * rng.normal(size=n)
    corners = np.array(list(product((0, 1), repeat=n)))
    least = (((corners @ matrix) * corners).sum(axis=1) + corners @ linear).min()
    problem, plan = lazy_plan(quadratic(matrix, linear, **domain))
    with np.errstate(all="ignore"):
        root = CuttingPlanes(plan)
        root.run(Settings(), Clock(), 1e-8, least + 1, 3)
        bounds = []
        for low, high in ((0, 0.4), (0.4, 1)):
            lower, upper = np.zeros(n), np.ones(n)
            lower[3], upper[3] = low, high
            box = problem.domains.within(lower, upper)
            child = CuttingPlanes(
                plans.replan(plan, scale(problem, box, Frame.of(box))), root.iterate
            )
            assert len(child.pool)
            bounds.append(child.run(Settings(), Clock(), 1e-8, least + 1, 1e3).bound)
    assert least - 0.01 <= min(bounds) <= least


def test_children_inherit_products_of_rows_that_hold_on_their_box():
    rng, n = np.random.default_rng(4), 8
    m = quadratic(rng.normal(size=(n, n)), bounds=(0, 1))
    rows = rng.uniform(0, 1, (4, n))
    m.rows = pyo.Constraint(range(4), rule=lambda m, k: rows[k] @ list(m.x.values()) <= 1 + k / 2)
    problem, plan = lazy_plan(m)
    with np.errstate(all="ignore"):
        root = CuttingPlanes(plan)
        root.run(Settings(), Clock(), 1e-8, 100.0, 10)
    upper = np.append(np.full(n - 1, 0.5), 0.0)  # This implies the last row.
    box = problem.domains.within(np.zeros(n), upper)
    scaled = scale(problem, box, Frame.of(box))
    pool = CuttingPlanes(plans.replan(plan, scaled), root.iterate).pool
    assert len(scaled.inequalities) < 4 and (~pool.on_cube).any()
    points = upper * rng.integers(0, 3, (300, n)) / 2
    for x in points[(points @ rows.T <= 1 + np.arange(4) / 2).all(axis=1)]:
        assert pool.cuts.multipliers(scaled.frame.coordinates(x)).min() > -1e-12


def test_an_interior_point_round_reaches_the_value_of_the_pool():
    """On the triangle, the three spins cannot all differ: the sum of the products is -1."""
    m = quadratic(np.triu(np.ones((3, 3)), 1), bounds=(-1, 1))
    rounds = CuttingPlanes(lazy_plan(m)[1])
    with np.errstate(all="ignore"):
        assert rounds.round(Settings(), Clock(), 1e-9, np.inf, True).bound == pytest.approx(-1.5)
        assert rounds.separate()
        assert rounds.round(Settings(), Clock(), 1e-9, np.inf, True).bound == pytest.approx(-1.0)


def test_the_search_turns_to_cutting_planes_for_a_large_block(monkeypatch):
    """All the couplings agree with one pattern of spins, so each term is least there."""
    monkeypatch.setattr(tuning, "LAZY_COST", (np.inf, np.inf))
    n = 40
    signs = np.where(np.arange(n) % 3, 1, -1)
    weights = np.triu(np.random.default_rng(3).integers(1, 9, (n, n)), 1)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), domain=pyo.Binary)
    spins = [2 * x - 1 for x in m.x.values()]
    pairs = combinations(range(n), 2)
    m.cost = pyo.Objective(
        expr=-sum(int(weights[i, j] * signs[i] * signs[j]) * spins[i] * spins[j] for i, j in pairs)
    )
    result = mom.solve(m, sdp_solver="admm")
    assert (result.status, result.bound_is_safe) == ("optimal", True)
    assert result.objective == -weights.sum()
    assert any("cutting planes" in record.method for record in result.history)


def test_rounding_leaves_no_range_outside_the_cube_on_which_the_cuts_hold():
    rng = np.random.default_rng(5)
    lower = rng.normal(size=100)
    box = Domains.box(lower, lower + rng.random(100))
    ends = np.abs(Frame.of(box).coordinates(np.array([box.lower, box.upper])))
    assert (ends > 1 - 1e-9).all() and (ends <= 1).all()
