"""Ipopt as a user would run it: with its defaults, on the model as written, from the given values.

So an open gap never leaves the user with a worse point than that, if Ipopt ends within its time.
A model with discrete variables is none that Ipopt solves.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_mom.base.clock import Clock
from pyomo_mom.recovery.local import ipopt
from pyomo_mom.recovery.local.nlp import Nlp
from pyomo_mom.recovery.local.polish import is_within_reach
from pyomo_mom.recovery.local.portfolio import work_of
from pyomo_mom.recovery.local.tape import TooDense
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, Start, When
from pyomo_mom.search.state import State


class PlainIpopt:
    name, when = "plain Ipopt", When.GIVEN_START | When.LOCAL_ONLY | When.GAP_OPEN | When.ESTIMATE

    def __init__(self) -> None:
        self._given: Call | None = None

    def propose(self, state: State, call: Call) -> Iterator[Start | None]:
        """Note the user's values, and run once from them when no cheap proof has come."""
        if call.when is When.GIVEN_START:
            self._given = call
            return
        given, self._given, settings = self._given, None, state.settings
        if not (given and settings.polish in (True, "ipopt") and ipopt.available()):
            return
        if state.reduction.ordering:  # The search without the ordering rows has run it.
            return
        statement, domains = state.statement, state.statement.domains
        own = domains.discrete & ~domains.fixed
        own[statement.polynomials.lifts.variables] = False
        if own.any() or settings.refine or not settings.can_evaluate:  # Not the user's own NLP.
            return
        point = given.points[0] if given.points else np.zeros(len(domains))
        point = np.clip(point, domains.lower, domains.upper)
        try:
            nlp = Nlp(statement, domains)
        except TooDense:
            return
        if not (nlp.n and is_within_reach(nlp)):
            return
        share = 1.0 if call.when is When.LOCAL_ONLY else tuning.PLAIN_SHARE
        clock = Clock(share * state.clock.remaining)
        found = ipopt.solve_plainly(nlp, point[nlp.free], clock)
        state.budget.charge(work := work_of(nlp, found))
        state.budget.add(credit=work)  # It is owed to the user, and takes nothing from the others.
        point[nlp.free] = found.point
        kept = state.incumbents.keep(state.incumbents.check(point, True))
        usable = not kept and np.isfinite(point).all()
        yield Start(state.written.reduced(point)) if usable else None
