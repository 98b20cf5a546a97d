"""The relaxations that the search may try, and which of them comes next."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.base.arrays import Bools, Ints
from pyomo_mom.presolve.scaling import Scaled
from pyomo_mom.relaxation import recipe
from pyomo_mom.relaxation.cost import Cost
from pyomo_mom.relaxation.recipe import Plan, Step
from pyomo_mom.search.fixed import requested_cliques
from pyomo_mom.search.state import State
from pyomo_mom.sparsity.cliques import Cliques

FIRST_SECONDS = 0.015
"""Below this, the overhead of any relaxation outweighs its own cost."""

GROWTH = 5.0
"""The next relaxation is the strongest that costs at most this many times the last."""

WIDTHS = (0, 2, 3, 5, 8, 12, 20, 40, math.inf)
"""Rows with more variables than a width stay scalars."""

LOOSE_SECONDS = 0.1
"""If even the cheapest chordal relaxation costs more, there is one with no chordal extension."""

DENSE_VARIABLES = 14
SPLIT_BLOCK = 45
"""Term sparsity is considered for blocks larger than this."""

HIGHEST_ORDER = 12
"""Unless the degree needs more. Past this, monomials are too ill-conditioned to gain anything."""


@dataclass(frozen=True, eq=False)
class Rung:
    name: str
    plan: Plan
    cost: Cost

    @property
    def order(self) -> int:
        return int(self.plan.orders.max(initial=1))


class Ladder:
    """Families of cliques, each at every order. They are climbed in order of estimated cost."""

    def __init__(self, state: State, scaled: Scaled) -> None:
        self.state, self.scaled = state, scaled
        self.reached = 0.0
        self.order = max(1, (scaled.degree + 1) // 2 - 1)
        self.too_large: Rung | None = None
        self._rungs: list[Rung] = []
        self._term_rungs: list[Rung] = []
        for label, cliques in self._families():
            self._add_family(label, cliques)

    def _families(self) -> list[tuple[str, Cliques]]:
        settings, scaled = self.state.settings, self.scaled
        if settings.cliques is not None or settings.sparsity != "auto":
            return [("", requested_cliques(scaled, self.state.reduction, settings))]
        lengths = scaled.rows.supports.lengths
        families, seen = [], -1
        for width in WIDTHS:
            self.state.clock.check()
            if (inside := int((lengths <= width).sum())) > seen:
                outside = len(lengths) - inside
                label = f", {outside:,} wide rows as scalars" * (outside > 0)
                families.append((label, recipe.narrow_cliques(scaled, width)))
                seen = inside
        if scaled.used.sum() <= DENSE_VARIABLES:
            families.append((", dense", recipe.dense_clique(scaled)))
        least = recipe.plan(scaled, families[0][1], 1).cost
        if least.seconds > (LOOSE_SECONDS if scaled.degree <= 2 else self.state.clock.remaining):
            families.insert(0, (", a clique per term", recipe.term_cliques(scaled)))
        distinct: dict[bytes, tuple[str, Cliques]] = {}
        for label, cliques in families:
            key = np.sort(np.bincount(cliques.members.owners, np.sqrt(cliques.members.items + 2.0)))
            distinct[key.tobytes()] = label, cliques
        return list(distinct.values())

    def _add_family(self, label: str, cliques: Cliques) -> None:
        settings, before = self.state.settings, None
        least = (self.scaled.degree + 1) // 2
        highest = least if "per term" in label else max(HIGHEST_ORDER, least + 2)
        for order in range(1, highest + 1):
            plan = recipe.plan(self.scaled, cliques, order, everywhere=True)
            if before is not None and (plan.orders == before).all():
                continue
            before = plan.orders
            rung = self._rung(label, plan)
            splittable = 1 < max(order, least) <= least + 1
            if settings.sparsity == "term" or (
                settings.sparsity == "auto" and splittable and rung.cost.largest_block > SPLIT_BLOCK
            ):
                self._term_rungs.append(Rung(label, plan, plan.cost.of_listing))
            if settings.sparsity != "term":
                self._rungs.append(rung)
            if rung.cost.of_listing.memory > settings.memory_limit or rung.cost.seconds > 1e7:
                break

    def _rung(self, label: str, plan: Plan, last: tuple[Step, ...] = ()) -> Rung:
        steps: tuple[Step, ...] = (recipe.add_envelopes, recipe.add_gaps)
        with_products = replace(plan, steps=(recipe.add_row_products, *steps))
        if with_products.cost.seconds < 3 * plan.cost.seconds + FIRST_SECONDS:
            steps = with_products.steps
        plan = replace(plan, steps=(*last, recipe.use_sign_symmetry, *steps))
        low, high = plan.orders.min(initial=1 << 30), plan.orders.max(initial=1)
        name = f"order {high}" if low >= high else f"orders {low} to {high}"
        return Rung(name + label, plan, plan.cost)

    def raise_where(self, rung: Rung, gaps: Bools) -> None:
        """Offer the rung with a higher order on just the cliques whose moments show a gap."""
        plan = rung.plan
        members = plan.cliques.members
        touched = np.zeros(plan.cliques.n, bool)
        touched[members.items[gaps[members.owners]]] = True
        near: Ints = np.bincount(members.owners, touched[members.items], len(gaps)) > 0
        if plan.whole_blocks and 0 < near.mean() < 0.6 and rung.order < HIGHEST_ORDER:
            raised = recipe.plan(plan.scaled, plan.cliques, plan.orders + near, everywhere=True)
            self._rungs.append(self._rung(f", raised on {near.sum():,} cliques", raised))

    def next(self) -> Rung | None:
        """The strongest rung within the growth allowed, or else the cheapest past it."""
        memory = self.state.settings.memory_limit
        budget = max(FIRST_SECONDS, GROWTH * self.reached)
        while True:
            rungs = [r for r in self._rungs if r.cost.seconds > 1.3 * self.reached]
            fitting = sorted((r for r in rungs if r.cost.memory <= memory), key=_seconds)
            fitting = [r for r in fitting if r.order <= self.order + 1] or fitting
            within = [r for r in fitting if r.cost.seconds <= budget]
            choice = within[-1] if within else fitting[0] if fitting else None
            # The cost of a term-sparse rung is known only once its blocks are split.
            horizon = min(
                max(budget, _seconds(choice) if choice else math.inf), self.state.clock.remaining
            )
            due = [
                r
                for r in self._term_rungs
                if r.cost.seconds <= horizon / 3 and r.cost.memory <= memory
            ]
            if not due:
                self.too_large = min(rungs, key=_seconds) if rungs and not choice else None
                return choice
            self._split(min(due, key=_seconds))

    def _split(self, listed: Rung) -> None:
        self._term_rungs.remove(listed)
        for rounds in (1, 2):
            self.state.clock.check()
            rung = self._rung(
                listed.name + ", term sparsity", listed.plan, (recipe.TermSparsity(rounds),)
            )
            cost = rung.plan.split_cost
            if cost.seconds > rung.cost.seconds / 3 and self.state.settings.sparsity != "term":
                break
            self._rungs.append(replace(rung, cost=cost))

    def take(self, rung: Rung) -> None:
        self._rungs.remove(rung)
        self.reached, self.order = rung.cost.seconds, max(self.order, rung.order)


def _seconds(rung: Rung) -> float:
    return rung.cost.seconds
