"""The search for a proof: which method to try next, from the cheapest to branching.

A single Putinar identity is preferred, since users read their multipliers from it.
"""

import math
from contextlib import suppress
from dataclasses import replace

from flint import fmpq

from pyomo_mom.base import tolerances
from pyomo_mom.base.clock import OutOfTime
from pyomo_mom.certificates.builder.bound_tightening import narrow
from pyomo_mom.certificates.builder.exact import nearest, rational
from pyomo_mom.certificates.builder.proof_tree import ProofTree
from pyomo_mom.certificates.verifier import document as d
from pyomo_mom.certificates.verifier.intervals import Enclosure
from pyomo_mom.certificates.verifier.limits import PastLimit
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO, plain_expander
from pyomo_mom.certificates.verifier.regions import Goal, Region
from pyomo_mom.certify import candidates, leaf_proofs
from pyomo_mom.certify.branching import ProofBrancher
from pyomo_mom.certify.components import independent_parts
from pyomo_mom.certify.definitions import substituted
from pyomo_mom.certify.denominator import by_denominator
from pyomo_mom.certify.obligations import Obligation
from pyomo_mom.certify.reciprocals import sign_lemmas
from pyomo_mom.relaxation.patches import patches_of
from pyomo_mom.relaxation.plans import Plan, replan

CHEAP = 0.2
"""Relaxations of up to these seconds come before any table or split.

The search's limit is lower, since an exact node of a tree costs more than one of the search.
"""

CHEAP_SHARE = 0.1
"""The share of the time that those may take in all. The rest alternate with the tree."""

WORTH_A_NEW_TREE = 0.2
"""A relaxation replaces the tree's own if it closes this share of the gap that the tree leaves."""

WORTH_REUSING = 2.0
"""The search's own duals are tried if it took more seconds than this to get them."""

MOST_ENCLOSED = 40
"""The most infinite bounds for which lemmas are sought, each by a relaxation of its own."""

ENCLOSURE_SLACK = 1.0
"""Such a lemma need not be tight, so its Gram matrices can have this much room."""

TREE_TRIAL, TRUSTED_TREE_TRIAL = 3, 30
"""Before a relaxation is solved at the root, the tree gets this many times its cost.

The larger factor holds if the search itself closed the gap by branching, or if the relaxation's
bound is known already.
"""


class GoalReached(Exception):
    """Raised to leave the search as soon as a proof is good enough."""


class ProofSearch:
    """Tries one method after another on an obligation, and keeps the `best` proof.

    `region` is the given one after the bound tightening and the lemmas so far.
    """

    def __init__(self, task: Obligation, region: Region) -> None:
        self.task, self.region, self.context = task, region.copy(), task.context
        self.best = ProofTree()
        self._path = ProofTree()
        self._tried: list[tuple[float, Plan]] = []
        self._tried_cost = CHEAP  # Candidates up to this cost have been tried.

    def run(self, nested: bool = False) -> ProofTree:
        """Find the best proof that time allows. A `nested` one is not split into components."""
        with suppress(GoalReached, OutOfTime, PastLimit, MemoryError):
            self._by_cutting_planes()
            self._with_multipliers()
            self._narrow(self.region.goal.bound)
            self._sign_denominators(self.region.goal.bound)
            self._offer(leaf_proofs.by_intervals(self.region))
            self._offer(
                leaf_proofs.by_table(self.task, self.region, self.context.clock.remaining / 4)
            )
            self._without_definitions()
            self._by_relaxations(self._hinted(loose=False)[:1])
            for tree in by_denominator(self.task, self.region):
                self._offer(tree)
            self._bound_variables()
            if not nested:
                self._by_components()
            self._by_branching()
        if self.best.least().level < self.task.enough:
            with suppress(GoalReached, PastLimit):
                self._offer(leaf_proofs.by_intervals(self.region))
        return self.best

    def _offer(self, tree: ProofTree | None) -> None:
        """Keep a proof about the current region if it is the best, and stop if it is enough."""
        if tree is not None:
            path = self._path
            steps, subtrees = path.steps + tree.steps, path.subtrees + tree.subtrees
            self.best = leaf_proofs.better(
                self.best, ProofTree(steps, tree.end, tree.value, subtrees)
            )
            if self.best.least().level >= self.task.enough:
                raise GoalReached

    def _narrow(self, cutoff: d.End, rows: list[int] | None = None) -> None:
        """Tighten the bounds by the rows, and by a cutoff that is no less than the goal's bound."""
        goal = replace(self.region.goal, bound=cutoff)
        region = replace(self.region.copy(), goal=goal)
        steps, conflict = narrow(region, self.context.budget, True, rows or self.task.rows)
        if conflict:
            self._offer(ProofTree(list(steps), conflict, math.inf))
        self._path.steps += steps
        self.region = replace(region, goal=self.region.goal)

    def _by_cutting_planes(self) -> None:
        """Follow a search that separated cuts on a large block, with a tree of such relaxations.

        Any relaxation for an interior-point solver would be both slower and weaker.
        """
        task, context, bound = self.task, self.context, self.region.goal.bound
        enough = task.cutoff(self.region.goal) - task.slack
        hints = [a for a in context.attempts[:1] if a.bound >= enough or not context.branched]
        hint = hints[0] if hints else context.branched
        if hint is None or not hint.plan.lazy or bound is None:
            return
        self._narrow(None)
        if not self._is_bounded():
            self._narrow(bound)
        self._reuse()
        self._offer(leaf_proofs.by_table(task, self.region, context.clock.remaining / 4))
        if self._is_bounded():
            plan = candidates.adapted_lazily(hint.plan, leaf_proofs.scaled_on(task, self.region))
            brancher = ProofBrancher(task, self.region, plan, hint)
            try:
                brancher.grow(math.inf)
            finally:
                self._offer(brancher.root)

    def _with_multipliers(self) -> None:
        """Try cheap relaxations on a loosened box, so that their duals are KKT multipliers.

        No optimizer touches that box, except at the model's own bounds.
        """
        task, context, bound = self.task, self.context, self.region.goal.bound
        if bound is not None:
            self._narrow(None)
            self._sign_denominators()
            if not self._is_bounded():
                self._narrow(self._generous_cutoff())
            self._reuse()
        elif any(a is not None and b is not None and a > b for a, b in self.region.ranges):
            self._narrow(None)
        hinted = self._hinted(loose=True)
        if context.branched is None:
            plain = [candidates.without_products(plan) for plan in hinted[:1]]
            self._by_relaxations(plain + [p for p in hinted[:1] if p.steps != plain[0].steps])
        scaled = leaf_proofs.scaled_on(task, self.region, loose=True, zoom=True)
        cheap = candidates.schedule(scaled, CHEAP, context.settings.memory_limit)
        clock, self._tried_cost = context.within(CHEAP_SHARE * context.clock.remaining).clock, 0.0
        for plan in [candidates.without_products(plan) for plan in cheap[:1]] + cheap:
            self._by_relaxations([plan])
            self._tried_cost = plan.cost.seconds
            # Higher orders do not tighten the envelopes for which the search had to branch.
            if clock.remaining <= 0 or (context.branched and len(task.problem.functions)):
                break
        else:
            self._tried_cost = CHEAP

    def _sign_denominators(self, cutoff: d.End = None) -> None:
        """Prove the signs of reciprocals as lemmas, and tighten the bounds by those."""
        lemmas = sign_lemmas(self.region, self.task.rows, self.context.budget)
        if rows := [self._add_lemma(*lemma) for lemma in lemmas]:
            self._narrow(cutoff, self.task.rows + rows)

    def _is_bounded(self) -> bool:
        return bool(self.task.domains(self.region).bounded[self.task.variables].all())

    def _generous_cutoff(self) -> fmpq:
        bound, point = self.region.goal.bound, self.context.point
        assert bound is not None
        value = nearest(bound) if point is None else float(self.task.problem.objective(point)[0])
        return max(bound, rational(value + max(1.0, abs(value)) / 16))

    def _reuse(self) -> None:
        """Round the duals of the search's best relaxation, if it would be slow to solve again."""
        rows = self.context.hinted_rows
        for attempt in self.context.attempts[:1]:
            mapped = attempt.plan.scaled.sources.max(initial=-1) < len(rows)
            mapped &= max(rows, default=-1) < len(self.region.rows)
            worth = attempt.work > WORTH_REUSING and attempt.bound >= self.task.enough
            if mapped and (worth or attempt.plan.lazy):
                self._offer(leaf_proofs.from_duals(self.task, self.region, attempt, rows))

    def _hinted(self, loose: bool) -> list[Plan]:
        task, context = self.task, self.context
        attempts = [context.branched] if context.branched else context.attempts[:1]
        if attempts and (sets := patches_of(attempts[0].plan)) is not None:
            domains = task.domains(self.region, loose)
            return [candidates.patched(attempts[0], sets, task.problem, domains)]
        scaled = leaf_proofs.scaled_on(task, self.region, loose, zoom=True)
        return [candidates.adapted(attempt.plan, scaled) for attempt in attempts]

    def _by_relaxations(self, plans: list[Plan]) -> None:
        for plan in plans:
            cost = plan.cost if plan.whole_blocks else plan.split_cost
            fits = cost.memory <= self.context.settings.memory_limit
            if fits and cost.seconds <= self.context.clock.remaining:
                leaf, attempt = leaf_proofs.by_relaxation(self.task, self.region, plan)
                self._tried.append((max(leaf.level, attempt.bound), plan))
                self._offer(leaf)

    def _add_lemma(self, body: d.Poly, bound: fmpq, tree: ProofTree) -> int:
        """Add the proved inequality body ≥ bound as a row, and return the row's number."""
        lemma = d.Lemma(body, bound, 0)
        self._path.steps.append(lemma)
        self._path.subtrees.append(tree)
        self.region = self.region.assuming(lemma)
        return len(self.region.rows) - 1

    def _without_definitions(self) -> None:
        """Substitute the continuous variables that rows define, then try variable elimination."""
        context, goal = self.context, self.region.goal
        body, squares, multiples = substituted(self.region, self.task.rows, context.budget)
        if goal.bound is None or not (squares or multiples):
            return
        used = {square.facts[0][1] for square in squares} | {q.row for q in multiples}
        rows = [k for k in self.task.rows if k not in used]
        own = Goal.of(self.region.model, body, goal.bound, context.budget)
        region = replace(self.region, goal=own)
        task = Obligation.of(context, region, self.task.slack, rows)
        table = leaf_proofs.by_table(task, region, context.clock.remaining / 4)
        if table is not None and table.level >= task.enough:
            bound = goal.bound if isinstance(table.value, float) else table.value
            squares.append(d.Square.of(("lower", self._add_lemma(body, bound, table)), ONE))
            self._offer(
                ProofTree(end=d.Identity(bound, squares, multiples), value=goal.rounded(bound))
            )

    def _bound_variables(self) -> None:
        """Prove bounds on unbounded variables as lemmas, by optimization-based tightening."""
        task, context, rows = self.task, self.context, self.task.rows.copy()
        ends = [(i, k) for i in task.variables for k in (0, 1) if self.region.ranges[i][k] is None]
        if not 0 < len(ends) <= MOST_ENCLOSED:
            return
        if self.region.goal.bound is not None:
            self._path.steps.append(cutoff := d.Cutoff(self._generous_cutoff()))
            self.region = self.region.assuming(cutoff)
            rows.append(len(self.region.rows) - 1)
        start, failures, rows_with_lemmas = self.region, 0, task.rows.copy()
        for i, side in ends:
            body: d.Poly = {(i,): -ONE if side else ONE}
            region = replace(start, goal=Goal(body, rational(tolerances.LARGEST_BOUND)))
            own = Obligation.of(context, region, ENCLOSURE_SLACK, rows)
            scaled = leaf_proofs.scaled_on(own, region, zoom=True)
            plans = candidates.schedule(scaled, CHEAP, context.settings.memory_limit)[:3]
            trees = (
                leaf_proofs.by_relaxation(own, region, plan, thorough=False)[0] for plan in plans
            )
            if tree := next((tree for tree in trees if tree.level > -math.inf), None):
                bound = ZERO if isinstance(tree.value, float) else fmpq(tree.value.floor())
                rows_with_lemmas.append(self._add_lemma(body, bound, tree))
            elif (failures := failures + 1) > 2:
                break
        self._narrow(self.region.goal.bound, rows_with_lemmas)
        if self._is_bounded():
            scaled = leaf_proofs.scaled_on(task, self.region)
            cheap = candidates.schedule(scaled, CHEAP, context.settings.memory_limit)
            self._by_relaxations(self._hinted(loose=False) + cheap)

    def _by_components(self) -> None:
        """Prove a lemma for each connected component, and add them up.

        The gap between the bound and the best point is shared equally among the components.
        """
        context, goal, parts = self.context, self.region.goal, independent_parts(self.region)
        if len(parts) < 2 or context.point is None or goal.bound is None:
            return
        x = [(a, a) for a in map(rational, context.point + context.origin)]
        expand = plain_expander(self.region.model, context.budget)
        values = [Enclosure(expand(body), x.__getitem__).whole[0] or ZERO for body, _ in parts]
        total = goal.body.get((), ZERO)
        share = (total + sum(values, ZERO) - goal.bound) / len(parts)
        whole, squares = self.region, []
        for k, ((body, rows), value) in enumerate(zip(parts, values, strict=True)):
            bound = rational(nearest(value - share))
            region = replace(whole, goal=Goal.of(whole.model, body, bound, context.budget))
            own = context.within(context.clock.remaining / math.sqrt(len(parts) - k + 1))
            own = replace(own, attempts=[], branched=None)
            tree = ProofSearch(
                Obligation.of(own, region, self.task.slack / len(parts), rows), region
            ).run(True)
            if (least := tree.least()).level == -math.inf:
                break
            bound = bound if isinstance(least.value, float) else min(bound, least.value)
            squares.append(d.Square.of(("lower", self._add_lemma(body, bound, tree)), ONE))
            total += bound
        else:
            self._offer(ProofTree(end=d.Identity(total, squares), value=goal.rounded(total)))

    def _by_branching(self) -> None:
        """Branch and bound, and restart on a stronger relaxation whenever that beats the tree."""
        task, context = self.task, self.context
        scaled = leaf_proofs.scaled_on(task, self.region)
        schedule = candidates.schedule(
            scaled, context.clock.remaining / 3, context.settings.memory_limit
        )
        dearer = [plan for plan in schedule if plan.cost.seconds > self._tried_cost]
        first = (self._hinted(loose=False) if context.branched else []) or schedule[:1]
        first = first or [plan for _, plan in self._tried[:1]]
        if not first:
            return
        level = self.best.least().level
        stronger = [p for value, p in self._tried if value >= level > -math.inf][:1]
        brancher = ProofBrancher(task, self.region, first[0])
        try:
            for plan in [*stronger, *dearer]:
                trusted = plan in stronger or context.branched
                brancher.grow((TRUSTED_TREE_TRIAL if trusted else TREE_TRIAL) * plan.cost.seconds)
                self._offer(brancher.root)
                self._by_relaxations([] if plan in stronger else [plan])
                reached = level if plan in stronger else self._tried[-1][0]
                own = brancher.root.least().level
                if reached > own and reached - own >= WORTH_A_NEW_TREE * (task.enough - own):
                    brancher = ProofBrancher(task, self.region, replan(plan, scaled))
            brancher.grow(math.inf)
        finally:
            self._offer(brancher.root)
