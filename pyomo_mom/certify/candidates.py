"""The relaxations that a proof may try: those that served the search, and then plain ones."""

import math
from dataclasses import replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.arrays import Ragged
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation import patches, plans
from pyomo_mom.relaxation.hierarchy import least_order
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.sparsity.cliques import Cliques, chordal_cliques, maximal

PRODUCTS = plans.cut_steps(costly=True)
WIDTHS = (0, 3, 8, 20, math.inf)
"""Rows with more variables than a width stay scalars.

The search tries more widths. A proof starts from the cliques that served the search, so these are
only a fallback, and they are listed anew for every lemma.
"""

EXTRA_ORDERS = 3
"""How far above the least order the fallback goes. A hint from the search may be higher."""


def adapted(hint: Plan, scaled: ScaledProblem) -> Plan:
    """Adapt a plan of the search to a problem that still has the variables presolve removed."""
    terms, known = mono.distinct_supports(scaled.terms), (*PRODUCTS, plans.use_sign_symmetry)
    steps = tuple(s for s in hint.steps if s in known or isinstance(s, plans.TermSparsity))
    if len(hint.cliques) and (hint.cliques.homes(terms) >= 0).all():
        moved = plans.replan(hint, scaled)
        cliques, orders = moved.cliques, moved.orders
    else:
        members = hint.cliques.members.keep(scaled.used[hint.cliques.members.items])
        sets = Ragged.stack(terms, members.take(members.lengths > 0))
        cliques = chordal_cliques(sets, scaled.n)
        orders = np.full(len(cliques), hint.orders.max(initial=1))
    return plans.plan(scaled, cliques, orders, steps, hint.everywhere)


def adapted_lazily(hint: Plan, scaled: ScaledProblem) -> Plan:
    """Adapt a lazy plan. A single block takes in the variables that the search had fixed."""
    if len(hint.cliques) > 1:
        return plans.lazily(adapted(hint, scaled))
    members = np.union1d(hint.cliques.members.items, mono.distinct_supports(scaled.terms).items)
    clique = maximal(Ragged.of([members[scaled.used[members]]]), scaled.n)
    return plans.lazily(plans.plan(scaled, clique, hint.orders.max(), (), hint.everywhere))


def patched(hint: SolvedRelaxation, sets: Cliques, problem: Problem, domains: Domains) -> Plan:
    """Adapt a plan with patches. A row whose cone binds gets a patch, which implies that cone.

    A set takes in the variables that presolve had removed from the rows within it.
    """
    cores = Ragged.stack(sets.members, patches.binding_cones(hint))
    rows = problem.rows.supports
    which, homes = Cliques(cores, problem.n).containing(
        rows.keep(hint.plan.scaled.used[rows.items])
    )
    more = rows.take(which)
    owners, items = np.append(cores.owners, homes[more.owners]), np.append(cores.items, more.items)
    return patches.patched_plan(problem, domains, Ragged.sets(owners, items, len(cores)))


def without_products(plan: Plan) -> Plan:
    return replace(plan, steps=tuple(step for step in plan.steps if step not in PRODUCTS))


def schedule(scaled: ScaledProblem, seconds: float, memory: float) -> list[Plan]:
    """List the relaxations that fit the time and the memory, the cheapest first."""
    found, seen = [], set()
    least = least_order(scaled.degree)
    for cliques in _families(scaled):
        for order in range(least, least + EXTRA_ORDERS + 1):
            plan = plans.plan(
                scaled, cliques, order, plans.cut_steps(costly=False), everywhere=True
            )
            if plan.cost.seconds > seconds or plan.cost.memory > memory:
                break
            key = frozenset((*cliques.members[k], plan.orders[k]) for k in range(len(cliques)))
            if key not in seen:
                seen.add(key)
                richer = replace(plan, steps=PRODUCTS)
                found.append(richer if richer.cost.seconds < 4 * plan.cost.seconds else plan)
    return sorted(found, key=lambda plan: plan.cost.seconds)


def _families(scaled: ScaledProblem) -> list[Cliques]:
    """Find the cliques for each of the `WIDTHS`.

    A row that only defines a variable of the objective stays out of the graph.
    """
    rows, terms = scaled.rows.supports, mono.distinct_supports(scaled.terms)
    defined = np.zeros(scaled.n, bool)
    defined[scaled.objective.supports.items] = True
    defined[terms.items] = False
    defined &= (np.bincount(rows.items, minlength=scaled.n) == 1) & ~scaled.domains.discrete
    rows = rows.take(np.bincount(rows.owners, defined[rows.items], len(rows)) == 0)
    counts = {int((rows.lengths <= width).sum()): width for width in WIDTHS}
    sets = (Ragged.stack(terms, rows.take(rows.lengths <= width)) for width in counts.values())
    return [chordal_cliques(each, scaled.n, plans.MERGE) for each in sets]
