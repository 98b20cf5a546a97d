"""The relaxations that the search may try, and which of them comes next."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.base.arrays import Ints
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation import plans
from pyomo_mom.relaxation.cost import Cost
from pyomo_mom.relaxation.hierarchy import least_order
from pyomo_mom.relaxation.plans import Plan, Step
from pyomo_mom.search import tuning
from pyomo_mom.search.root.fixed_order import requested_cliques
from pyomo_mom.search.state import State
from pyomo_mom.sparsity.cliques import Cliques


@dataclass(frozen=True, eq=False)
class CliqueFamily:
    """Cliques, of a `rank` that grows with their size. Only `chordal` ones go past one order."""

    rank: int
    label: str
    chordal: bool = True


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
        """Tell whether this relaxation is at least as strong as the other."""
        if other.plan.lazy and not self.plan.lazy and self.order == other.order == 1:
            return False
        if self.plan.bare and not other.plan.bare:
            return False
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
        self._planning_work = 0.0
        self._candidates: list[Candidate] = []
        self._unsplit: list[Candidate] = []
        self._stalled: list[Candidate] = []
        self._highest: dict[int, tuple[CliqueFamily, Plan, int]] = {}
        self._least = least_order(scaled.degree)
        every = math.comb(int(scaled.used.sum()) + scaled.degree, scaled.degree)
        self._full = len(scaled.terms) / tuning.FULL_SUPPORT > every
        families = self._families()
        self._widest = len(families) - 1
        for rank, (label, cliques, chordal) in enumerate(families):
            plan = plans.plan(scaled, cliques, 1, everywhere=True)
            order = 1 if plan.orders.min(initial=1) < self._least else self._least
            self._add(CliqueFamily(rank, label, chordal), plan, order)
        if not families[0][2] and (
            lazy := [r.cost.seconds for r in self._candidates if r.plan.lazy]
        ):
            # A clique per term is far weaker than a large block, and so must be far cheaper.
            least = min(lazy) / tuning.TERM_CLIQUES_SAVING
            if min(lazy) < tuning.LATE_WITH_TREE * state.clock.remaining:
                self._candidates = [r for r in self._candidates if r.family or _seconds(r) < least]

    def _families(self) -> list[tuple[str, Cliques, bool]]:
        """List the distinct sets of cliques, small to large, and whether each is chordal."""
        settings, scaled = self.state.settings, self.scaled
        if settings.cliques is not None or settings.sparsity != "auto":
            return [("", requested_cliques(scaled, self.state.reduction, settings), True)]
        if scaled.is_sdp:
            return [("", plans.term_cliques(scaled), False)]
        lengths = scaled.supports.lengths
        families, seen = [], -1
        for width in tuning.ROW_WIDTHS:
            self.state.clock.check()
            if (inside := int((lengths <= width).sum())) > seen:
                outside = len(lengths) - inside
                label = f", {outside:,} rows outside the graph" * (outside > 0)
                families.append((label, plans.narrow_cliques(scaled, width), True))
                seen = inside
                if plans.plan(scaled, families[-1][1], 1).cost.seconds > tuning.HOPELESS_WORK:
                    break
        count, largest = scaled.used.sum(), families[-1][1].members.lengths.max(initial=0)
        nearly = scaled.degree <= 2 and largest >= max(
            tuning.LAZY_BLOCK, tuning.NEARLY_DENSE * count
        )
        if nearly and self._full:  # Smaller cliques would save little.
            families.clear()
        if count <= tuning.DENSE_VARIABLES or nearly:
            families.append((", dense", plans.dense_clique(scaled), True))
        least = plans.plan(scaled, families[0][1], 1).cost
        if least.seconds > (
            tuning.CHORDAL_WORK if scaled.degree <= 2 else self.state.clock.remaining
        ):
            families.insert(0, (", a clique per term", plans.term_cliques(scaled), False))
        # Of equal families the last stays. The hash of a clique is Σ√(i + 2) over its variables i.
        members = (family[1].members for family in families)
        keys = (np.sort(np.bincount(m.owners, np.sqrt(m.items + 2.0))).tobytes() for m in members)
        return list(dict(zip(keys, families, strict=True)).values())

    def _add(self, family: CliqueFamily, plan: Plan, order: float) -> None:
        """Offer a plan with whole blocks, with term sparsity, or both."""
        sparsity, candidate = self.state.settings.sparsity, self._candidate(family, plan, order)
        large = candidate.cost.largest_block > tuning.TERM_BLOCK
        low = 1 < max(order, self._least) <= self._least + 1
        if sparsity == "term" or (sparsity == "auto" and large and low and not self._full):
            cost = plan.cost.of_listing
            self._unsplit.append(Candidate(family.label, plan, cost, family.rank, order, 1))
        if sparsity != "term":
            self._candidates.append(candidate)
            self._offer_lazily(candidate, family)
            self._offer_bare(candidate)
        if family.chordal and order == int(order):
            self._highest[family.rank] = family, plan, int(order)

    def _offer_bare(self, candidate: Candidate) -> None:
        """Offer a long first relaxation without its cuts too. Past order 1 they seldom matter."""
        plan, scaled = candidate.plan, self.scaled
        first = not self.reached and self._least > 1 and not scaled.domains.discrete.any()
        if first and len(plan.cliques) >= tuning.BARE_CLIQUES and scaled.domains.bounded.any():
            plan = Plan(scaled, plan.cliques, plan.orders, (plans.use_sign_symmetry,), bare=True)
            if tuning.BARE_SAVING * plan.cost.seconds < candidate.cost.seconds:
                name = f"{candidate.name}, without cuts"
                self._candidates.append(replace(candidate, name=name, plan=plan, cost=plan.cost))

    def _offer_lazily(self, candidate: Candidate, family: CliqueFamily) -> None:
        """Offer large blocks to the first-order solver too, with cuts that make them stronger."""
        settings, scaled = self.state.settings, self.scaled
        able = settings.sdp_solver in ("auto", "admm") and scaled.domains.bounded[scaled.used].all()
        large = candidate.cost.largest_block >= tuning.LAZY_BLOCK
        if (
            not (able and large and family.chordal)
            or settings.solver_options
            or len(scaled.matrices)
        ):
            return
        plan, order = plans.lazily(candidate.plan), candidate.order
        dense = len(scaled.terms) >= tuning.LAZY_TERMS * candidate.cost.largest_block
        cuts_gain = dense and plan.orders.max() == 1
        if plan.cost.seconds < tuning.LAZY_COST[not cuts_gain] * candidate.cost.seconds:
            name = f"{candidate.name}, with cutting planes"
            if cuts_gain and self._full:  # Its rounds can use the interior-point solver too.
                self._candidates.remove(candidate)
            self._candidates.append(Candidate(name, plan, plan.cost, family.rank, order))

    def _extend(self, limit: float) -> None:
        """Add each family's orders, up to the first past the limit."""
        for rank in list(self._highest):
            while rank in self._highest and self._highest[rank][2] <= limit:
                family, plan, order = self._highest.pop(rank)
                order = max(order + 1, self._least)
                raised = plans.plan(self.scaled, plan.cliques, order, everywhere=True)
                higher = (raised.orders > plan.orders).any()
                useful = higher and order <= max(tuning.HIGHEST_ORDER, self._least + 2)
                if useful and plan.cost.of_listing.seconds < tuning.HOPELESS_WORK:
                    self._add(family, raised, order)

    def _candidate(self, family: CliqueFamily, plan: Plan, order: float, *first: Step) -> Candidate:
        """Add sign symmetry and the cuts that are cheap enough to a plan, and name it."""
        most = tuning.RLT_COST * plan.cost.seconds + tuning.FIRST_WORK
        costly = family.chordal and replace(plan, steps=plans.cut_steps(True)).cost.seconds < most
        plan = replace(plan, steps=(*first, plans.use_sign_symmetry, *plans.cut_steps(costly)))
        low, high = plan.orders.min(initial=1 << 30), plan.orders.max(initial=1)
        name = f"order {high}" if low >= high else f"orders {low} to {high}"
        return Candidate(name + family.label, plan, plan.cost, family.rank, order)

    def raise_near(self, candidate: Candidate, variables: Ints) -> None:
        """Offer a candidate again, one order higher on just the cliques that hold `variables`."""
        plan, members = candidate.plan, candidate.plan.cliques.members
        near = np.bincount(members.owners, np.isin(members.items, variables), len(members)) > 0
        near &= plan.orders <= max(candidate.order, self._least)
        few = 0 < near.sum() < tuning.RAISED_SHARE * len(near)
        if few and plan.whole_blocks and candidate.cost.seconds > tuning.FIRST_WORK:
            raised = plans.plan(plan.scaled, plan.cliques, plan.orders + near, everywhere=True)
            order = (candidate.order + math.floor(candidate.order) + 1) / 2
            self._add(
                CliqueFamily(candidate.family, f", raised on {near.sum():,} cliques"), raised, order
            )

    @property
    def least_work(self) -> float:
        """Return the work of the cheapest candidate that is known without further planning."""
        return min(map(_seconds, self._candidates), default=math.inf)

    def next(self) -> Candidate | None:
        """Pick the lowest order on the largest cliques within `GROWTH`, or else the cheapest."""
        memory = self.state.settings.memory_limit
        budget = max(tuning.FIRST_WORK, tuning.GROWTH * self.reached)
        while True:
            fitting = sorted((r for r in self._candidates if r.cost.memory <= memory), key=_seconds)
            if fitting and not self.reached:
                budget = max(budget, tuning.FIRST_SLACK * fitting[0].cost.seconds)
            within = [r for r in fitting if r.cost.seconds <= budget]
            choice = min(within, key=_preference, default=fitting[0] if fitting else None)
            # The cost of a term-sparse candidate is known only once its blocks are split.
            horizon = min(_seconds(choice) if choice else math.inf, self.state.clock.remaining)
            most = horizon / tuning.TERM_PLANNING - self._planning_work
            due = [r for r in self._unsplit if r.cost.seconds <= most and r.cost.memory <= memory]
            if not due:
                self.too_large = bool(self._candidates) and not choice
                return choice
            self._split(min(due, key=_seconds))

    def _split(self, unsplit: Candidate) -> None:
        """Offer a round of term sparsity if it is far cheaper than whole blocks."""
        self._unsplit.remove(unsplit)
        self._planning_work += unsplit.cost.seconds
        self.state.clock.check()
        step = plans.TermSparsity(int(unsplit.rounds))
        label = f"{unsplit.name}, term sparsity {step.rounds}"
        candidate = self._candidate(
            CliqueFamily(unsplit.family, label), unsplit.plan, unsplit.order, step
        )
        cost = candidate.plan.split_cost
        cheaper = cost.seconds < candidate.cost.seconds / tuning.TERM_SAVING
        if cheaper or self.state.settings.sparsity == "term":
            self._candidates.append(replace(candidate, cost=cost, rounds=unsplit.rounds))
            if unsplit.rounds < tuning.TERM_ROUNDS:
                later = replace(unsplit.cost, seconds=unsplit.cost.seconds + cost.seconds)
                self._unsplit.append(replace(unsplit, cost=later, rounds=unsplit.rounds + 1))

    def mark_solved(self, candidate: Candidate, improved: bool) -> None:
        """Drop the candidates that a solved one covers, and give up a family that has stalled."""
        self.reached = max(self.reached, candidate.cost.seconds)
        self._extend(max(candidate.order, self._least))
        self._stalled = [] if improved else [*self._stalled, candidate]
        orders = {math.ceil(r.order) for r in self._stalled if r.family >= candidate.family}
        most = tuning.STALLED_ORDERS if candidate.family == self._widest else 1
        given_up = candidate.rounds == math.inf and sum(k > self._least for k in orders) >= most

        def wanted(other: Candidate) -> bool:
            return not (candidate.covers(other) or (given_up and other.family <= candidate.family))

        self._candidates = list(filter(wanted, self._candidates))
        self._unsplit = list(filter(wanted, self._unsplit))
        if given_up:
            self._highest = {f: rest for f, rest in self._highest.items() if f > candidate.family}


def _seconds(candidate: Candidate) -> float:
    return candidate.cost.seconds


def _preference(candidate: Candidate) -> tuple[float, ...]:
    return (
        math.ceil(candidate.order),
        -candidate.family,
        -candidate.rounds,
        -candidate.order,
        not candidate.plan.lazy,
    )
