"""Bounds for variables that have none, where the objective and the rows keep them from growing.

Let T be the trace of the blocks that hold such variables. A safe bound λ on f - ε·T shows that
T ≤ (ceiling - λ) / ε at every point that matters, and each of T's terms is at most that.
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base.arrays import maxima
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.relaxation.solve import SolvedRelaxation, bound_with_margin
from pyomo_mom.sdp.absorption import homes
from pyomo_mom.sdp.bounds import with_margin
from pyomo_mom.search import tuning
from pyomo_mom.search.state import State


def enclose(state: State, solved: SolvedRelaxation) -> bool:
    """Tighten the domains by the trace bound of a relaxation, and tell whether any shrank."""
    state.store.propagate()
    plan, settings, clock = solved.plan, replace(state.settings, log=None), state.clock
    scaled, built = plan.scaled, prune(solved.built)
    if state.bounds.ceiling == math.inf or not solved.has_moments:
        return False
    for weight in tuning.ENCLOSURE_WEIGHTS:
        if solved.work > tuning.REPEAT_SHARE * clock.remaining:
            break
        tilted, room = with_margin(built.sdp, weight)
        with clock.stage("sdp"):
            proof = bound_with_margin(tilted, settings, clock, weight / 2)
        trace = (state.bounds.ceiling / scaled.scale - proof.value) / weight
        if not (proof.safe and 0 <= trace < math.inf):
            continue

        # The terms that are a·uᵏ + b in one variable u.
        sdp = built.sdp
        entries, moments = homes(sdp, mono.supports(built.monomials).lengths == 1)
        entries, moments = entries[room[entries] > 0], moments[room[entries] > 0]
        slopes = sdp.matrix.data[sdp.matrix.indptr[entries]]
        variables, degrees = built.monomials[moments, -1], mono.degrees(built.monomials[moments])
        reach = (np.maximum(trace - sdp.constant[entries], 0.0) / np.abs(slopes)) ** (1 / degrees)
        ends = []
        for sign in (-1, 1):
            limits = np.where(degrees % 2, sign * slopes, slopes) > 0
            ends.append(-sign * maxima(variables[limits], -reach[limits], scaled.n, -np.inf))
        lower, upper = scaled.frame.enclosure(*ends)
        domains = state.domains
        smaller = domains.within(np.fmax(lower, domains.lower), np.fmin(upper, domains.upper))
        if (
            smaller is not None
            and (smaller.upper - smaller.lower < domains.upper - domains.lower).any()
        ):
            state.store.restrict("enclosure", smaller)
            state.store.propagate()
            return True
    return False
