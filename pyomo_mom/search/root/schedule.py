"""The relaxations that the search may try, and which of them comes next."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.base.arrays import Bools, Ints
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation import plans
from pyomo_mom.relaxation.cost import Cost
from pyomo_mom.relaxation.plans import Plan, Step
from pyomo_mom.search.root.fixed_order import requested_cliques
from pyomo_mom.search.state import State
from pyomo_mom.sparsity.cliques import Cliques

FIRST_SECONDS = 0.025
"""Below this, the overhead of any relaxation outweighs its own cost."""

GROWTH = 5.0
"""The next relaxation is the strongest that costs at most this many times the last."""

WIDTHS = (0, 2, 3, 5, 8, 12, 20, 40, math.inf)
"""Rows with more variables than a width stay scalars."""

LOOSE_SECONDS = 0.1
"""If even the cheapest chordal relaxation costs more, there is one with no chordal extension."""

LOOSE = ", a clique per term"

HOPELESS = 1e5
"""Seconds past which larger cliques and higher orders are not even looked at."""

IDLE_ORDERS = 3
"""Raises of the order in a row that gain nothing, after which the hierarchy is given up."""

TERM_ROUNDS = 2
DENSE_VARIABLES = 14
SPLIT_BLOCK = 45
"""Term sparsity is considered for blocks larger than this."""

HIGHEST_ORDER = 12
"""Unless the degree needs more. Past this, monomials are too ill-conditioned to gain anything."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A relaxation, at least as strong as any that is no higher in `family`, `order`, `rounds`.

    `rounds` are those of term sparsity, and infinite for whole blocks.
    """

    name: str
    plan: Plan
    cost: Cost
    family: int
    order: float
    rounds: float = math.inf

    def covers(self, other: Candidate) -> bool:
        return (
            self.family >= other.family
            and self.order >= other.order
            and self.rounds >= other.rounds
        )


class Schedule:
    """Families of ever larger cliques, each at every order, and the choice among them."""

    def __init__(self, state: State, scaled: ScaledProblem) -> None:
        self.state, self.scaled = state, scaled
        self.reached = 0.0
        self.too_large = False
        self._listed = 0.0
        self._rungs: list[Candidate] = []
        self._unsplit: list[Candidate] = []
        self._idle: list[Candidate] = []
        self._climbing: dict[int, tuple[str, Plan, int]] = {}
        self._least = max(1, (scaled.degree + 1) // 2)
        families = self._families()
        self._widest = len(families) - 1
        for family, (label, cliques) in enumerate(families):
            self._add_family(family, label, cliques)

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
                label = f", {outside:,} rows outside the graph" * (outside > 0)
                families.append((label, plans.narrow_cliques(scaled, width)))
                seen = inside
                if plans.plan(scaled, families[-1][1], 1).cost.seconds > HOPELESS:
                    break
        if scaled.used.sum() <= DENSE_VARIABLES:
            families.append((", dense", plans.dense_clique(scaled)))
        least = plans.plan(scaled, families[0][1], 1).cost
        if least.seconds > (LOOSE_SECONDS if scaled.degree <= 2 else self.state.clock.remaining):
            families.insert(0, (LOOSE, plans.term_cliques(scaled)))
        distinct: dict[bytes, tuple[str, Cliques]] = {}
        for label, cliques in families:
            key = np.sort(np.bincount(cliques.members.owners, np.sqrt(cliques.members.items + 2.0)))
            distinct[key.tobytes()] = label, cliques
        return list(distinct.values())

    def _add_family(self, family: int, label: str, cliques: Cliques) -> None:
        """The next orders are added as the earlier ones are taken."""
        plan = plans.plan(self.scaled, cliques, 1, everywhere=True)
        self._add(
            family, label, plan, 1 if plan.orders.min(initial=1) < self._least else self._least
        )

    def _add(self, family: int, label: str, plan: Plan, order: float) -> None:
        sparsity, candidate = self.state.settings.sparsity, self._rung(family, label, plan, order)
        large = (
            candidate.cost.largest_block > SPLIT_BLOCK
            and 1 < max(order, self._least) <= self._least + 1
        )
        if sparsity == "term" or (sparsity == "auto" and large):
            self._unsplit.append(Candidate(label, plan, plan.cost.of_listing, family, order, 1))
        if sparsity != "term":
            self._rungs.append(candidate)
        if label != LOOSE and order == int(order):
            self._climbing[family] = label, plan, int(order)

    def _extend(self, limit: float) -> None:
        """Add each family's orders, up to the first past the limit."""
        for family in list(self._climbing):
            while family in self._climbing and self._climbing[family][2] <= limit:
                label, plan, order = self._climbing.pop(family)
                order = max(order + 1, self._least)
                raised = plans.plan(self.scaled, plan.cliques, order, everywhere=True)
                useful = (
                    order <= max(HIGHEST_ORDER, self._least + 2)
                    and (raised.orders > plan.orders).any()
                )
                if useful and plan.cost.of_listing.seconds < HOPELESS:
                    self._add(family, label, raised, order)

    def _rung(
        self, family: int, label: str, plan: Plan, order: float, first: tuple[Step, ...] = ()
    ) -> Candidate:
        steps: tuple[Step, ...] = (plans.add_envelopes, plans.add_gaps)
        with_products = replace(plan, steps=(plans.add_row_products, *steps))
        if label != LOOSE and with_products.cost.seconds < 4 * plan.cost.seconds + FIRST_SECONDS:
            steps = with_products.steps
        plan = replace(plan, steps=(*first, plans.use_sign_symmetry, *steps))
        low, high = plan.orders.min(initial=1 << 30), plan.orders.max(initial=1)
        name = f"order {high}" if low >= high else f"orders {low} to {high}"
        return Candidate(name + label, plan, plan.cost, family, order)

    def raise_where(self, candidate: Candidate, gaps: Bools) -> None:
        """Offer the rung with a higher order on just the cliques whose moments show a gap."""
        plan = candidate.plan
        members = plan.cliques.members
        touched = np.zeros(plan.cliques.n, bool)
        touched[members.items[gaps[members.owners]]] = True
        near: Ints = np.bincount(members.owners, touched[members.items], len(gaps)) > 0
        near &= plan.orders <= max(candidate.order, self._least)
        if plan.whole_blocks and candidate.cost.seconds > FIRST_SECONDS and 0 < near.mean() < 0.5:
            raised = plans.plan(plan.scaled, plan.cliques, plan.orders + near, everywhere=True)
            order = (candidate.order + math.floor(candidate.order) + 1) / 2
            self._add(candidate.family, f", raised on {near.sum():,} cliques", raised, order)

    def next(self) -> Candidate | None:
        """Within the growth allowed, the lowest order on the largest cliques. Else the cheapest."""
        memory = self.state.settings.memory_limit
        budget = max(FIRST_SECONDS, GROWTH * self.reached)
        while True:
            fitting = sorted((r for r in self._rungs if r.cost.memory <= memory), key=_seconds)
            if fitting and not self.reached:
                budget = max(budget, 1.5 * fitting[0].cost.seconds)
            within = [r for r in fitting if r.cost.seconds <= budget]
            choice = fitting[0] if fitting else None
            if within:
                choice = min(
                    within, key=lambda r: (math.ceil(r.order), -r.family, -r.rounds, -r.order)
                )
            # The cost of a term-sparse rung is known only once its blocks are split.
            horizon = min(_seconds(choice) if choice else math.inf, self.state.clock.remaining)
            due = [
                r
                for r in self._unsplit
                if r.cost.seconds <= horizon / 6 - self._listed and r.cost.memory <= memory
            ]
            if not due:
                self.too_large = bool(self._rungs) and not choice
                return choice
            self._split(min(due, key=_seconds))

    def _split(self, listed: Candidate) -> None:
        """Offer a round of term sparsity if it is far cheaper than whole blocks."""
        self._unsplit.remove(listed)
        self._listed += listed.cost.seconds
        self.state.clock.check()
        step = plans.TermSparsity(int(listed.rounds))
        label = f"{listed.name}, term sparsity {step.rounds}"
        candidate = self._rung(listed.family, label, listed.plan, listed.order, (step,))
        cost = candidate.plan.split_cost
        if cost.seconds < candidate.cost.seconds / 5 or self.state.settings.sparsity == "term":
            self._rungs.append(replace(candidate, cost=cost, rounds=listed.rounds))
            if listed.rounds < TERM_ROUNDS:
                later = replace(listed.cost, seconds=listed.cost.seconds + cost.seconds)
                self._unsplit.append(replace(listed, cost=later, rounds=listed.rounds + 1))

    def passed(self, candidate: Candidate, gained: bool) -> None:
        """Drop what the rung covers. If a higher order gained nothing, drop still higher ones."""
        self.reached = max(self.reached, candidate.cost.seconds)
        self._extend(max(candidate.order, self._least))
        self._idle = [] if gained else [*self._idle, candidate]
        idle = {
            math.ceil(r.order)
            for r in self._idle
            if r.family >= candidate.family and r.order > self._least
        }
        given_up = candidate.rounds == math.inf and len(idle) >= (
            IDLE_ORDERS if candidate.family == self._widest else 1
        )

        def wanted(other: Candidate) -> bool:
            return not (candidate.covers(other) or (given_up and other.family <= candidate.family))

        self._rungs, self._unsplit = (
            list(filter(wanted, self._rungs)),
            list(filter(wanted, self._unsplit)),
        )
        if given_up:
            self._climbing = {f: rest for f, rest in self._climbing.items() if f > candidate.family}


def _seconds(candidate: Candidate) -> float:
    return candidate.cost.seconds
