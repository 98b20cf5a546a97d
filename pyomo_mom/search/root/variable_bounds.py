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
from pyomo_mom.search.state import State

WEIGHTS = (1e-2, 1e-5)
"""The ε to try. A larger one gives a smaller box, but fewer problems have room for it."""


def enclose(state: State, attempt: SolvedRelaxation) -> bool:
    """Narrow the domains by the attempt's relaxation. Whether that bounded anything."""
    state.narrow()
    plan, settings, clock = attempt.plan, replace(state.settings, log=None), state.clock
    scaled, built = plan.scaled, prune(attempt.built)
    if state.ceiling == math.inf or not attempt.has_moments:
        return False
    for weight in WEIGHTS:
        if attempt.work > clock.remaining / 4:
            break
        tilted, room = with_margin(built.sdp, weight)
        with clock.stage("sdp"):
            proof = bound_with_margin(tilted, settings, clock, weight / 2)
        trace = (state.ceiling / scaled.scale - proof.value) / weight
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
        lower, upper = (scaled.frame.point(end) for end in ends)
        domains = state.domains
        smaller = domains.within(np.fmax(lower, domains.lower), np.fmin(upper, domains.upper))
        if (
            smaller is not None
            and (smaller.upper - smaller.lower < domains.upper - domains.lower).any()
        ):
            state.restrict("enclosure", smaller)
            state.narrow()
            return True
    return False
