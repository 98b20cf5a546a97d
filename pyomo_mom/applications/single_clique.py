"""Relaxations with all variables in one clique, whose moments are wanted for their atoms."""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Floats, Ints, Ragged
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.recovery.atoms import find_atoms
from pyomo_mom.recovery.gluing import glue
from pyomo_mom.relaxation.assembly import assemble
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.solve import SolvedRelaxation, solve_relaxation
from pyomo_mom.sparsity.cliques import maximal
from pyomo_mom.sparsity.layout import Layout

MOST_ATOMS = 10_000


def dense_plan(scaled: ScaledProblem, variables: Ints, order: int) -> Plan:
    return Plan(scaled, maximal(Ragged.of([variables]), scaled.n), np.array([order]))


def quadratic_form(basis: mono.Monomials, gram: Floats) -> Polynomials:
    """Expand bᵀ·gram·b, for the vector b of the basis monomials."""
    size = len(basis)
    products = mono.multiply(basis.repeat(size, axis=0), np.tile(basis, (size, 1)))
    return Polynomials.collect(np.zeros(size * size, np.int64), products, gram.ravel(), 1)


def solve_layout(plan: Plan, layout: Layout, settings: Settings, clock: Clock) -> SolvedRelaxation:
    """Solve a variant of the plan's layout. Raise if time or Ctrl-C cuts that short."""
    built = assemble(layout, plan.scaled.grid, plan.scaled.lower, plan.scaled.upper)
    clock.check()
    return solve_relaxation(plan, built, settings, clock).completed()


def extract_atoms(solved: SolvedRelaxation, rng: np.random.Generator) -> Floats:
    """Extract the points that the moments propose, as rows in the problem's units, unchecked."""
    plan = solved.plan
    if not solved.has_moments:
        return np.zeros((0, plan.scaled.n))
    found = find_atoms(solved.moments, plan.cliques, plan.orders, rng)
    return plan.scaled.frame.point(glue(found, plan.cliques, MOST_ATOMS)[0])
