"""Bounds from the multipliers at the incumbent, which close a convex problem at any size.

Three forms may show convexity: the presolved problem, the statement with its brackets as variables,
and the problem in logarithms. Only convex sides are used, so the bound holds for any problem.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_mom.algebra.convexity.geometric import geometric_program
from pyomo_mom.algebra.convexity.lagrangian import Lagrangian
from pyomo_mom.algebra.convexity.log_sum_exp import with_log_sum_exp
from pyomo_mom.algebra.convexity.recognition import ConvexPart, convex_part
from pyomo_mom.algebra.convexity.unexpanded import unexpanded
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.recovery.local.polish import Polisher
from pyomo_mom.search import tuning
from pyomo_mom.search.state import State


@dataclass(frozen=True, eq=False)
class Form:
    """A relaxation, with the incumbent as its `point`. `original` maps its bounds back."""

    name: str
    problem: Problem
    domains: Domains
    point: Floats
    original: Callable[[float], float] = float


class ConvexBounds:
    """Tries the forms once. If one is convex as a whole, each better incumbent gets a try too."""

    def __init__(self, state: State) -> None:
        self.state, self._tried_at, self._solved = state, math.inf, False
        self._promising = not (state.domains.discrete & state.problem.used).any()

    def run(self) -> None:
        """Seek a bound at the incumbent. If a convex problem stays open, finish its local solve."""
        state, best = self.state, self.state.incumbents.best
        if not self._promising:
            return
        if best is not None and state.incumbents.value < self._tried_at:
            self._promising = self._bound(best)
        if self._solved or state.closed or not self._promising:
            return
        self._solved = True
        if best is None and not _is_convex(state):
            return
        start = state.domains.nearest(np.zeros(state.problem.n)) if best is None else best
        state.clock.rationed = False  # No relaxation will need the time.
        try:
            if not state.try_start(start, near=False, source="convex solve"):
                # A function may overflow at the start. The variable that stands for it does not.
                lifted = Polisher(state.problem.nominal, state.polisher.solver, state.clock)
                with state.clock.stage("polish"):
                    state.incumbents.offer(lifted.relaxed(start), True)
        finally:
            state.clock.rationed = True
        self.run()

    def _bound(self, best: Floats) -> bool:
        """Take the bound of each form until one is safe and tight. Tell whether any is convex."""
        state, convex = self.state, False
        self._tried_at = state.incumbents.value
        state.store.propagate()
        with state.clock.stage("convexity"):
            for form in _forms(state, best):
                started, part = state.clock.elapsed, convex_part(form.problem, form.domains)
                convex |= part.complete
                if part.has_objective and (lagrangian := _lagrangian(form, part, state.clock)):
                    self._take(form, lagrangian, started)
                if state.closed and not state.bounds.closed_by_estimate:
                    break
        return convex

    def _take(self, form: Form, lagrangian: Lagrangian, started: float) -> None:
        """Take the safe bound if it closes the gap, and else the estimate if that does."""
        state, value, gap = self.state, self.state.incumbents.value, self.state.incumbents.gap
        level = form.original(lagrangian.value)
        steep = value - form.original(lagrangian.value - lagrangian.descent)
        if level < value - gap or steep > math.sqrt(gap * max(1.0, abs(value))):
            return
        rate = (form.original(lagrangian.value + gap) - level) / gap if gap else 1.0
        bound = form.original(lagrangian.safe_bound(tuning.SDP_GAP * gap / (rate or 1.0)))
        if not (safe := bound >= value - gap):
            bound = form.original(lagrangian.estimate())
        if bound >= value - gap:
            state.bounds.update(bound, safe)
            state.reporter.record(form.name, bound, started, cause="convexity")


def _is_convex(state: State) -> bool:
    """Tell whether the problem is convex as a whole, presolved or as written."""
    with state.clock.stage("convexity"):
        if convex_part(state.problem, state.domains).complete:
            return True
        has_brackets = len(state.statement.polynomials.brackets) > 0
        return has_brackets and convex_part(unexpanded(state.statement)).complete


def _forms(state: State, best: Floats) -> Iterator[Form]:
    problem, domains = state.problem, state.domains
    point = np.clip(best, domains.lower, domains.upper)
    yield Form("multipliers", *with_log_sum_exp(problem, domains, point))
    factored = state.statement.polynomials
    if len(factored.brackets):
        written = unexpanded(state.statement)
        if box := Propagator(written).tighten(written.domains, state.bounds.ceiling):
            symbols = factored.values(state.incumbents.found[0].point).clip(box.lower, box.upper)
            yield Form("multipliers, as written", *with_log_sum_exp(written, box, symbols))
    if found := geometric_program(problem, domains, point):
        name, box = "multipliers, in logarithms", found.problem.domains
        yield Form(name, found.problem, box, found.point.clip(box.lower, box.upper), found.original)


def _lagrangian(form: Form, part: ConvexPart, clock: Clock) -> Lagrangian | None:
    """Take the duals of the LP on the tangents, within one size of the point in each variable."""
    sides, point, domains = part.sides, form.point, form.domains
    tangents, sizes = sides.tangents(point), np.maximum(1.0, np.abs(point))
    steps = sparse.csr_array(tangents.slopes @ sparse.diags_array(sizes))
    norms = np.sqrt(steps.power(2).sum(axis=1))
    if not math.isfinite(tangents.values[0] + norms[0]):
        return None
    cost, room = norms[0] or 1.0, np.maximum(-tangents.values, 0.0)
    equality = np.concatenate([[False], form.problem.equalities])
    equality = np.append(equality, False)[np.minimum(sides.sources, len(equality))] & sides.linear
    near = (room < abs(steps).sum(axis=1)) & np.isfinite(norms) & (sides.sources > 0)
    rows, equal = (
        (near & ~equality).nonzero()[0],
        (near & equality & (sides.signs > 0)).nonzero()[0],
    )
    multipliers, scaled = np.zeros(len(sides)), sparse.diags_array(1 / norms) @ steps
    multipliers[0] = 1.0
    if near.any():
        clock.check()
        from scipy.optimize import linprog  # It is slow to import.

        found = linprog(
            steps[:1].toarray()[0] / cost,
            scaled[rows],
            room[rows] / norms[rows],
            scaled[equal],
            np.zeros(len(equal)),
            ((np.array([domains.lower, domains.upper]) - point) / sizes).clip(-1.0, 1.0).T,
            options={
                "dual_feasibility_tolerance": tolerances.LOCAL_ACCURACY,
                "time_limit": min(clock.remaining, tuning.REPEAT_SHARE * clock.limit),
            },
        )
        if not found.success:
            return None
        multipliers[rows] = np.maximum(-found.ineqlin.marginals, 0.0) * cost / norms[rows]
        duals = -found.eqlin.marginals * cost / norms[equal]
        multipliers[equal - (duals < 0)] = np.abs(duals)  # The lower side comes first.
    leeway = np.zeros(len(sides))
    leeway[equal] = cost / norms[equal]
    return Lagrangian(sides, tangents, multipliers, leeway, domains.lower, domains.upper)
