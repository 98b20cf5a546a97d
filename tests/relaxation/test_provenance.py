"""Blocks and equations are the products that their provenance names, after every step."""

import numpy as np
import pytest
from pytest import approx

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.normal_form import Grid
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.arrays import Ragged
from pyomo_mom.presolve.scaling import Frame, scale
from pyomo_mom.relaxation import plans, rlt
from pyomo_mom.relaxation.assembly import assemble
from pyomo_mom.relaxation.factors import MOST_GAPS, Factor
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.relaxation.putinar import EQUALITIES
from pyomo_mom.sparsity.layout import Blocks, Equations, Layout

CUTS = plans.cut_steps(costly=True)
INF = np.inf


@pytest.fixture(scope="module")
def scaled():
    """x₀ may change sign, x₁ has one bound, x₂ is an integer, x₃ is free and x₄ is in a range."""
    objective = Polynomials.of([{(0, 0, 2): 1, (1, 2): -2, (2, 4, 4): 1, (3, 3): 1}])
    rows = Polynomials.of([{(1,): 3, (2,): 1}, {(0, 0): 1, (4,): -5}, {(1, 4): 2, (3,): 1}])
    domains = Domains(
        np.array([-2, 3, 1, -INF, 0.5]),
        np.array([2, INF, 5, INF, 7]),
        np.arange(5) == 2,
        Ragged(np.zeros(6, np.int64), np.zeros(0)),
    )
    problem = Problem(objective, rows, np.array([11, -INF, 4]), np.array([20, -3, 4]), domains)
    return scale(problem, domains, Frame.of(domains))


def factor_value(scaled, symbol, u):
    kind, index = Factor.decode(symbol)
    if kind is Factor.BOUND:
        return rlt.bound_factors(scaled)[0](u)[index]
    if kind is Factor.INEQUALITY:
        return scaled.inequalities(u)[index]
    i, j = divmod(index, MOST_GAPS)
    assert i == 2
    return (u[i] - (j / 2 - 1)) * (u[i] - (j / 2 - 0.5))


@pytest.mark.parametrize(
    "steps", [(), (plans.use_sign_symmetry,), (plans.TermSparsity(1), plans.use_sign_symmetry)]
)
@pytest.mark.parametrize("order", [1, 2])
def test_provenance_multiplies_out_to_the_layout(scaled, order, steps):
    plan = plans.plan(scaled, plans.correlative_cliques(scaled), order, (*CUTS, *steps), True)
    layout = prune(plan.build()).layout
    provenance, group = layout.blocks.provenance, layout.groups[EQUALITIES]
    symbols = np.unique(provenance.monomials)[1:].tolist()
    assert {Factor.decode(symbol)[0] for symbol in symbols} == set(Factor)
    assert (provenance.coefficients > 0).all() and len(group) >= order
    for seed in range(5):
        u = np.random.default_rng(seed).normal(size=5)
        u[2] = seed / 2 - 1
        values = np.zeros(max(symbols) + 1)
        values[symbols] = [factor_value(scaled, symbol, u) for symbol in symbols]
        assert provenance(values) == approx(layout.blocks.multipliers(u), abs=1e-11)
        products = scaled.equalities(u)[group.sources] * mono.evaluate(group.cofactors, u)
        assert products == approx(group.polynomials(u), abs=1e-11)


def line_layout():
    blocks = Blocks.moment_matrices(Ragged(np.array([0, 2]), np.array([[-1], [0]], np.int32)))
    mean = Equations.of(Polynomials.of([{(0,): 1.0}]), value=3.0)
    layout = Layout(Polynomials.of([{(): 5.0, (0, 0): 1.0}]), blocks, {"mean": mean})
    return layout.with_equations("size", Equations.of(Polynomials.of([{(): 1, (0, 0): 2}]), 0, 7))


@pytest.mark.parametrize(
    "most_mass, y, mass", [(None, [10.0, 100.0], 1), (2.0, [0.5, 10.0, 100.0], 0.5)]
)
def test_named_groups_locate_their_rows_with_fixed_or_free_mass(most_mass, y, mass):
    layout = line_layout()
    built = assemble(layout, Grid.none(1), np.array([1.0]), np.array([4.0]), most_mass=most_mass)
    sdp = built.sdp
    rows = sdp.matrix @ np.array(y) + sdp.constant
    assert rows[layout.span("mean")] == approx([10 - 3])
    assert rows[layout.span("size")] == approx([mass + 200 - 7])
    assert rows[2:] == approx([mass, 10, 100])
    assert sdp.cost @ y + sdp.offset == built.integrate(layout.objective, y)[0] == 5 * mass + 100
    assert sdp.lower == approx([0, 0, 0] if most_mass else [1, 1])
    assert sdp.upper == approx([2, 8, 32] if most_mass else [4, 16])


def test_a_name_is_given_to_one_group_only():
    layout = line_layout()
    with pytest.raises(ValueError, match="'mean'"):
        layout.with_equations("mean", layout.groups["size"])
