"""A plan says which relaxation of a scaled problem to build: its cliques, orders and steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.intervals import monomial_ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Ints, Ragged, distinct
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation.assembly import MomentSdp, assemble
from pyomo_mom.relaxation.cost import Cost, estimate, measure, of_first_order
from pyomo_mom.relaxation.equalities import reduced_bases
from pyomo_mom.relaxation.putinar import least_orders, putinar, top_orders
from pyomo_mom.relaxation.separators.protocol import Separator
from pyomo_mom.relaxation.separators.registry import SEPARATORS
from pyomo_mom.sparsity.cliques import Cliques, chordal_cliques, maximal
from pyomo_mom.sparsity.layout import Blocks, Layout
from pyomo_mom.sparsity.symmetry import signatures, split_by_signs
from pyomo_mom.sparsity.terms import split_by_terms

MERGE = 0.1
"""The share of new edges for which two cliques are merged."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Cliques with their orders, and the steps that then change the plain layout.

    A `lazy` plan is solved by the first-order solver, with cuts that are separated on the way. A
    `bare` one has no cuts, and puts each row in one clique only.
    """

    scaled: ScaledProblem
    cliques: Cliques
    orders: Ints
    steps: tuple[Step, ...] = ()
    everywhere: bool = False
    lazy: bool = False
    bare: bool = False

    @cached_property
    def cost(self) -> Cost:
        if self.lazy:
            return of_first_order(self.scaled, self.cliques, self.orders)
        products = any(isinstance(step, AddCuts) and step.separator.costly for step in self.steps)
        return estimate(self.scaled, self.cliques, self.orders, products, self.bare)

    @cached_property
    def cuts(self) -> dict[Separator, Blocks | None]:
        """List the cuts of each separator among the steps."""
        separators = (step.separator for step in self.steps if isinstance(step, AddCuts))
        return {s: s.cuts(self.scaled, self.cliques, self.orders) for s in separators}

    @cached_property
    def layout(self) -> Layout:
        layout = putinar(self.scaled, self.cliques, self.orders, self.everywhere)
        for step in self.steps:
            layout = step(self, layout)
        return layout

    @property
    def split_cost(self) -> Cost:
        """The cost once the steps have split the blocks. This builds the SDP."""
        return measure(self.build().sdp)

    @property
    def whole_blocks(self) -> bool:
        """Whether each clique has all the moments up to twice its order, or they are zero."""
        return not any(isinstance(step, TermSparsity) for step in self.steps)

    def build(self) -> MomentSdp:
        scaled = self.scaled
        return assemble(
            self.layout, scaled.grid, scaled.lower, scaled.upper, scaled.objective_noise
        )


Step = Callable[[Plan, Layout], Layout]
"""A change to a layout that strengthens it (cuts) or makes it cheaper (splitting blocks)."""


def plan(
    scaled: ScaledProblem,
    cliques: Cliques,
    order: int | Ints,
    steps: tuple[Step, ...] = (),
    everywhere: bool = False,
) -> Plan:
    """Give each clique `order`, or more if its terms need it, or less if that is exact already."""
    orders = np.maximum(
        least_orders(scaled, cliques), np.minimum(order, top_orders(scaled, cliques))
    )
    return Plan(scaled, cliques, orders, steps, everywhere)


def correlative_cliques(scaled: ScaledProblem, careful: bool = True) -> Cliques:
    """Find the cliques of a chordal extension of the correlative sparsity graph.

    The variables of a row, or of a term of the objective, are neighbours. See Waki, Kim, Kojima
    and Muramatsu, "Sums of squares and semidefinite program relaxations for polynomial
    optimization problems with structured sparsity".
    """
    sets = Ragged.stack(mono.distinct_supports(scaled.objective.monomials), scaled.supports)
    return chordal_cliques(sets, scaled.n, careful=careful)


def dense_clique(scaled: ScaledProblem) -> Cliques:
    return maximal(Ragged.of([scaled.used.nonzero()[0]]), scaled.n)


def narrow_cliques(scaled: ScaledProblem, width: float) -> Cliques:
    """Find cliques that cover the nonlinear terms, and the rows of at most `width` variables."""
    rows = scaled.supports
    sets = Ragged.stack(mono.distinct_supports(scaled.terms), rows.take(rows.lengths <= width))
    return chordal_cliques(sets, scaled.n, MERGE)


def term_cliques(scaled: ScaledProblem) -> Cliques:
    """Give each nonlinear term a clique, with no chordal extension: the cheapest choice."""
    return maximal(mono.distinct_supports(scaled.terms), scaled.n)


@dataclass(frozen=True)
class AddCuts:
    """The step that adds a separator's cuts."""

    separator: Separator

    def __call__(self, plan: Plan, layout: Layout) -> Layout:
        cuts = plan.cuts[self.separator]
        return layout if cuts is None else layout.with_blocks(cuts)


def cut_steps(costly: bool) -> tuple[Step, ...]:
    """Make a step for each separator, with or without the costly ones."""
    listed = (s for s in SEPARATORS if type(s).cuts is not Separator.cuts)
    return tuple(AddCuts(s) for s in listed if costly or not s.costly)


def lazily(plan: Plan) -> Plan:
    """Make a plan lazy. It lists only the cuts that cannot be separated."""
    return replace(plan, steps=tuple(AddCuts(s) for s in SEPARATORS if not s.lazy), lazy=True)


def use_sign_symmetry(plan: Plan, layout: Layout) -> Layout:
    scaled, tails = plan.scaled, plan.scaled.grid.tails
    flippable = (scaled.lower == -scaled.upper) & (plan.cliques.of_variable.lengths > 0)
    flippable[tails.owners[(scaled.grid.caps[tails.owners] - tails.term_degrees) % 2 == 1]] = False
    flippable[scaled.functions.essential.supports.items] = False
    words = signatures(scaled.monomials, flippable)
    if not words.any():
        return layout
    # Products of bounds are not symmetric. They stay, with the odd moments that they bring.
    return split_by_signs(layout, words)


@dataclass(frozen=True)
class TermSparsity:
    """Split the blocks by terms, and keep each clique's block of order one to draw points from."""

    rounds: int

    def __call__(self, plan: Plan, layout: Layout) -> Layout:
        scaled, count = plan.scaled, len(plan.cliques)
        ones = np.ones(count, np.int64)
        bases = reduced_bases(scaled.equalities, plan.cliques, ones, scaled.grid)
        first = Blocks.moment_matrices(bases)
        return split_by_terms(layout, scaled.monomials, self.rounds).with_blocks(first)


def least_plan(scaled: ScaledProblem) -> Plan:
    """Plan a clique per term, or for quadratics per variable: little more than an LP."""
    cliques = term_cliques(scaled)
    if scaled.degree > 2:
        return plan(scaled, cliques, 1, cut_steps(False))
    variables = distinct(cliques.members.items)
    cliques = Cliques(Ragged(np.arange(len(variables) + 1), variables), scaled.n)
    return Plan(scaled, cliques, np.ones(len(cliques), np.int64), cut_steps(False))


def range_plan(scaled: ScaledProblem) -> Plan:
    """Plan the LP that holds each term to its range, for when no clique is affordable."""
    return Plan(scaled, Cliques(Ragged.of([]), scaled.n), np.zeros(0, np.int64), (bound_terms,))


def bound_terms(plan: Plan, layout: Layout) -> Layout:
    scaled = plan.scaled
    low, high = monomial_ranges(scaled.terms, scaled.lower, scaled.upper)
    margin = tolerances.NEGLIGIBLE * np.maximum(-low, high)
    terms = Polynomials.of_monomials(scaled.terms)
    above = terms - Polynomials.constants(low - margin)
    below = Polynomials.constants(high + margin) - terms
    return layout.with_blocks(Blocks.scalars(Polynomials.stack(above, below)))


def replan(old: Plan, scaled: ScaledProblem) -> Plan:
    """Carry a plan over to a smaller box. Variables that are now fixed leave their cliques."""
    cliques = old.cliques.restricted(scaled.used)
    orders = old.orders
    if cliques is not old.cliques:
        orders = old.orders[old.cliques.homes(cliques.members, old.orders)]
    return replace(old, scaled=scaled, cliques=cliques, orders=orders)
