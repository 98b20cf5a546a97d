"""How the linear and the semidefinite engine share the time.

The semidefinite engine has a head start, since its bounds are safe. After that each engine has a
share, which is set by the problem's form and by whose bound is the better.
"""

import math
from collections.abc import Callable
from functools import cached_property

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.search import tuning
from pyomo_mom.search.linear.engine import LinearEngine
from pyomo_mom.search.linear.link import Link
from pyomo_mom.search.state import State


class TimeSharing:
    """Owns the linear `engine`, which has had `seconds`. All other time counts for the SDPs.

    Its methods take the seconds `ahead` of the other engine's next step, if that cannot be paused.
    They are infinite if it has no step left.
    """

    def __init__(self, state: State) -> None:
        self.state, self.seconds, self._began = state, 0.0, state.clock.elapsed
        self.engine: LinearEngine | None = None
        self._gap_at_turn = math.inf  # What the SDPs' bound left, after the last linear turn.
        self._reduction, self._reason = state.reduction, ""

    def linear_is_due(self, ahead: float) -> bool:
        """Tell whether it is the linear engine's turn."""
        state, engine = self.state, self.engine
        if not self._allowed or state.closed or state.clock.remaining <= 0:
            return False
        if engine:
            return not engine.finished and self._allowance(engine.bound, ahead) > self.seconds
        ahead = ahead if self._favoured or ahead > tuning.LONG_RELAXATION else 0.0
        work = max(state.budget.relaxation_work + ahead, state.polisher.work / 2)
        return work >= (tuning.FAVOURED_HEAD_START if self._favoured else tuning.HEAD_START)

    def pause(self) -> Callable[[], bool]:
        """Return the test by which a tree that begins now yields to the linear engine."""
        clock, end = self.state.clock, self.state.clock.elapsed + tuning.LEAST_TURN
        return lambda: (not self.engine or clock.elapsed > end) and self.linear_is_due(0.0)

    def run_linear(self, ahead: float) -> None:
        """Run one round of the linear engine."""
        state, clock = self.state, self.state.clock
        started, others = clock.elapsed, self._others + ahead
        if (reason := self._explain(ahead)) != self._reason:
            state.reporter.say(f"Next: linear relaxations by HiGHS, {reason}")
            self._reason = reason

        self._gap_at_turn = math.inf  # A better point from this turn is no gain of the SDPs.

        def seconds_left(bound: float) -> float:
            share = self._share(bound)
            most = tuning.LINEAR_OVERDRAFT * others * share / (1 - share) - self.seconds
            return max(most, tuning.LEAST_TURN) - (clock.elapsed - started)

        try:
            with clock.stage("linear"):
                self.engine = self.engine or LinearEngine(Link(state, self._reduction))
                self.engine.run_round(seconds_left)
        finally:
            self.seconds += clock.elapsed - started
        self._gap_at_turn = self._others_gap
        state.budget.add(tuning.LINEAR_CREDIT * (clock.elapsed - started))

    @property
    def _others(self) -> float:
        return self.state.clock.elapsed - self._began - self.seconds

    @property
    def _others_gap(self) -> float:
        return self.state.incumbents.value - self.state.bounds.safe

    def _allowance(self, bound: float, ahead: float) -> float:
        share = self._share(bound)
        return (self._others + ahead) * share / (1 - share)

    def _share(self, bound: float) -> float:
        leads = self._leads(bound)
        if not leads and self._others_gap < tuning.CLOSING_PACE * self._gap_at_turn < math.inf:
            return tuning.LINEAR_SHARES[0]
        reasons = self._favoured + leads
        exact = reasons == 2 and self.engine is not None and self.engine.is_exact
        return tuning.LINEAR_SHARES[reasons + exact]

    def _leads(self, bound: float) -> bool:
        """Tell whether the linear bound is clearly the better. A tie goes by the problem's form."""
        bounds, value = self.state.bounds, self.state.incumbents.value
        other = max([bounds.safe, *bounds.estimates])
        if other == -math.inf or bound == -math.inf:
            return self._favoured
        lead = tuning.LEAD * min(value - min(bound, other), max(abs(bound), abs(other)))
        return bound >= other - lead if self._favoured else bound > other + lead

    def _explain(self, ahead: float) -> str:
        if ahead == math.inf:
            return "since no semidefinite relaxation is left"
        if not self.engine:
            mostly = "since the problem is mostly linear rows over discrete variables"
            return mostly if self._favoured else "to see what they gain"
        bound = self.engine.bound
        verdict = "keeps up with" if self._leads(bound) else "does not beat"
        return f"whose bound {verdict} the SDPs', for {self._share(bound):.0%} of the time"

    @cached_property
    def _allowed(self) -> bool:
        settings, terms = self.state.settings, self._reduction.problem.polynomials
        small = (terms.term_degrees > 1).sum() <= tuning.LINEAR_TERMS
        return bool(small and settings.branch and not settings.safe_only)

    @property
    def _favoured(self) -> bool:
        """Tell whether the problem has discrete variables, and few products for its rows."""
        problem = self._reduction.problem
        count = len(self.engine.link.lifted.products.results) if self.engine else self._products
        discrete = (problem.domains.discrete & problem.used).any()
        return bool(discrete and count <= tuning.FAVOURED_PRODUCTS * len(problem.rows))

    @cached_property
    def _products(self) -> int:
        """Count the monomials in several variables. Lifting can turn some of them into squares."""
        monomials = self._reduction.problem.polynomials.monomials
        mixed = monomials[mono.supports(monomials).lengths > 1]
        return len(mono.classes(mixed)[0]) if len(mixed) else 0
