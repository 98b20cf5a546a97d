"""The relaxations that a tree could use for its nodes, and which of them pays best.

Now and then the one in use meets another on the same few nodes. If that one leaves a gap smaller by
as much as d levels of splitting would, it needs about 2ᵈ times fewer nodes. It takes over if that
outweighs its cost. The open nodes stay, since their bounds hold whichever relaxation gave them.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.relaxation import plans
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.state import State
from pyomo_mom.search.tree.bounding import Bounder
from pyomo_mom.search.tree.nodes import Node


@dataclass(eq=False)
class Rung:
    """A plan for the nodes, made from that of `root`, and the work `spent` on its duels.

    `record` sums over its duels with the rung in use, of which the older count less: the nodes, its
    lead as the logarithm of the ratio of the gaps, its work, and the other's work.
    """

    name: str
    root: SolvedRelaxation
    bounder: Bounder
    spent: float = 0.0
    record: Floats = field(default_factory=lambda: np.zeros(4))


class Ladder:
    """The `rungs`, of which the tree uses the `current` one."""

    def __init__(self, state: State, name: str, root: SolvedRelaxation) -> None:
        self.state, self.rungs = state, [Rung(name, root, Bounder(state, root.plan, root.work))]
        self.current = self.rungs[0]

    def add_weaker(self, name: str, root: SolvedRelaxation) -> None:
        """Offer a root's plan with fewer cuts, and with the least cliques."""
        plan, scaled = root.plan, root.plan.scaled
        if plan.lazy:
            return
        costly = set(plans.cut_steps(True)) - set(plans.cut_steps(False))
        fewer = replace(plan, steps=tuple(step for step in plan.steps if step not in costly))
        if any(cuts for separator, cuts in plan.cuts.items() if separator.costly):
            self._add(f"{name}, no products of rows", root, fewer)
        least = plans.least_plan(scaled)
        sizes = [own.cliques.members.lengths.max(initial=0) for own in (least, plan)]
        if sizes[0] < sizes[1] and least.cost.seconds < 2 * plan.cost.seconds:
            self._add(f"order {least.orders.max(initial=1)}, the least cliques", root, least)

    def add_root(self, name: str, root: SolvedRelaxation) -> None:
        """Offer a stronger root's plan. The two roots count as a first duel."""
        rung, rival = self._add(name, root, root.plan), self.current.root
        lead = log_gap_ratio(rival.bound, root.bound, self.state.bounds.cutoff)
        rung.record += 1, lead, root.work, rival.work

    def _add(self, name: str, root: SolvedRelaxation, plan: Plan) -> Rung:
        work = min(root.work, plan.cost.seconds) * (1 if plan is root.plan else tuning.WEAKER_WORK)
        self.rungs.append(Rung(name, root, Bounder(self.state, plan, work)))
        return self.rungs[-1]

    def advantage(self, rung: Rung, pace: float) -> float:
        """Estimate the logarithm of the factor by which a rung would save work.

        `pace` is the logarithm of the factor by which a level of splitting shrinks the gap.
        """
        nodes, lead, work, other = rung.record
        if not nodes:
            return 0.0
        return float(tuning.LEVEL_WORTH * lead / nodes / pace - math.log(work / other))

    def challenger(self, work: float, pace: float) -> tuple[Rung, int] | None:
        """Choose a rung and a number of nodes for a duel, if a tree of this work can afford one."""
        own = self.current.bounder.context.mean_work
        for rung in sorted(
            self.rungs, key=lambda rung: (rung.spent, rung.bounder.context.mean_work)
        ):
            advantage = self.advantage(rung, pace)
            share = tuning.DUEL_SHARE if rung.record[0] else tuning.PROMISING_SHARE
            spare = share / (1 + max(-advantage, 0.0)) ** 2 * work - rung.spent
            each = own + rung.bounder.context.mean_work
            count = min(tuning.DUEL_NODES, math.ceil(tuning.DUEL_WORK / each))
            if advantage > tuning.LEAST_ADVANTAGE:
                earned = tuning.PROMISING_SHARE * work + tuning.TREE_TRIAL * rung.root.work
                spare = earned - rung.spent
                count = max(min(count, int(spare / each)), 1)
            if rung is not self.current and spare >= count * each:
                return rung, count
        return None

    def duel(self, rung: Rung, nodes: list[Node], pace: float) -> tuple[list[Node], float]:
        """Bound the nodes by both rungs, and change to the better. Return them and the work."""
        cutoff, current = self.state.bounds.cutoff, self.current
        (old, old_work), (new, new_work) = (own.bounder.measure(nodes) for own in (current, rung))
        lead = sum(log_gap_ratio(a, b, cutoff) for a, b in zip(old, new, strict=True))
        overhead = len(nodes) * tuning.NODE_OVERHEAD
        rung.record *= tuning.DUEL_MEMORY
        rung.record += len(nodes), lead, new_work + overhead, old_work + overhead
        work = old_work + new_work + 2 * rung.bounder.overhead
        rung.spent += work
        if self.advantage(rung, pace) > tuning.LEAST_ADVANTAGE * (
            1 + tuning.DUEL_NODES / rung.record[0]
        ):
            self.change_to(rung)
        bounds = map(max, old, new, (node.bound for node in nodes))
        return [replace(node, bound=b) for node, b in zip(nodes, bounds, strict=True)], work

    def change_to(self, rung: Rung) -> None:
        """Make a rung the current one, and refer the others' records to it."""
        nodes, lead, work, other = rung.record
        self.current.record[:] = nodes, 0.0, other, other
        for own in self.rungs:
            own.record[1] -= own.record[0] * lead / nodes
            own.record[3] *= work / other
        self.current.spent, self.current = max(self.current.spent, rung.spent), rung


def log_gap_ratio(old: float, new: float, cutoff: float) -> float:
    """Compute log(old gap / new gap), within limits. With no cutoff, a gap is the bound's size."""
    old, new = min(old, cutoff), min(new, cutoff)
    if old == new:
        return 0.0
    low, high = sorted((old, new))
    gap = min(cutoff - low, max(1.0, abs(low)))
    left = 1 - (high - low) / gap if math.isfinite(high - low) else 0.0
    return math.copysign(math.log(max(left, tuning.LEAST_GAP_LEFT)), new - old)
