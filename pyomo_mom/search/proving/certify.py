"""From a finished search to a checked document."""

import math
from dataclasses import replace

import numpy as np

from pyomo_mom.base.clock import Clock
from pyomo_mom.base.machine import serial_blas
from pyomo_mom.certificates.checking.document import Document, Model
from pyomo_mom.certificates.checking.limits import Budget, PastLimit
from pyomo_mom.certificates.exact import end
from pyomo_mom.certificates.trees import checked_document, whole_region
from pyomo_mom.search.proving.prover import Prover
from pyomo_mom.search.proving.tasks import Context, Task, shortfall
from pyomo_mom.search.state import State


def certify(model: Model, bound: float, state: State, seconds: float) -> Document | None:
    """A proof that the minimand is at least `bound`, or as near to that as is found in the time.

    A bound of +∞ asks for a proof of infeasibility. The final check is not timed.
    """
    origin, found = state.reduction.origin, state.incumbents.found
    attempts = [a for a in state.attempts if a.plan.scaled.n == len(origin)]
    split = next((record for record in reversed(state.history) if record.nodes), None)
    context = Context(
        replace(state.settings, log=None, progress=None),
        Clock(seconds),
        Budget(seconds),
        origin,
        found[0].point - origin if found else None,
        sorted(attempts, key=lambda attempt: -min(attempt.bound, bound - shortfall(bound) / 2)),
        next((a for a in attempts if split and a.built.sdp.n_variables == split.n_moments), None),
    )
    return prove(model, bound, context)


def prove(
    model: Model, bound: float, context: Context, slack: float | None = None
) -> Document | None:
    """As `certify`. It stops within `slack` of the bound, by default half the shortfall."""
    claim = end(bound)
    with serial_blas(), np.errstate(all="ignore"):
        try:
            region = whole_region(model, claim, context.budget)
            task = Task.of(context, region, shortfall(bound) / 2 if slack is None else slack)
        except PastLimit:
            return None
        tree = Prover(task, region).run()
    value = tree.least().value
    if isinstance(value, float):
        return checked_document(model, claim, tree, Budget()) if value == math.inf else None
    return None if claim is None else checked_document(model, min(claim, value), tree, Budget())
