"""From a finished search to a checked document."""

import math
from dataclasses import replace

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.machine import serial_blas
from pyomo_mom.certificates.builder.exact import end
from pyomo_mom.certificates.builder.proof_tree import checked_document, whole_region
from pyomo_mom.certificates.verifier.document import Document, Model
from pyomo_mom.certificates.verifier.limits import Budget, PastLimit
from pyomo_mom.certificates.verifier.partial_sums import with_sums
from pyomo_mom.certify import partial_sums
from pyomo_mom.certify.obligations import Obligation, ProofContext, shortfall
from pyomo_mom.certify.prover import ProofSearch
from pyomo_mom.search.state import State

SEARCH_SHARE = 0.75
"""The share of the time that the search for a proof may take. The rest is for the final check."""

CHECK_GRACE = 0.5
"""Seconds past the limit in which the final check may still finish."""


def certify(
    model: Model,
    bound: float,
    state: State,
    seconds: float,
    hinted: bool = True,
    point: Floats | None = None,
) -> Document | None:
    """Prove that the minimand is at least `bound`, or the nearest bound that time allows.

    A bound of +∞ asks for a proof of infeasibility. Unless `hinted`, the search had other
    variables than the model has, and only its settings and the best `point` are used.
    """
    clock, check = Clock(SEARCH_SHARE * seconds), Budget(seconds + CHECK_GRACE)
    budget, settings = Budget(clock.limit), replace(state.settings, log=None)
    if not hinted:
        context = ProofContext(settings, clock, budget, np.zeros(len(model.variables)), point)
        return prove(model, bound, context, check)
    found, enough = state.incumbents.found, bound - shortfall(bound) / 2
    attempts = sorted(state.relaxations, key=lambda attempt: -min(attempt.bound, enough))
    branched = state.reporter.branched_on
    leading = [branched] if branched else attempts[:1]
    linked = any(a.plan.scaled.n > len(model.variables) for a in leading)
    sums = partial_sums.partial_sums(model, state.reduction, budget) if linked else []
    origin = np.append(state.reduction.origin[: len(model.variables)], np.zeros(len(sums)))
    # A relaxation from before the search added its partial sums is no hint for the model with them.
    has_rows = sums or not state.reduction.links
    context = ProofContext(
        settings,
        clock,
        budget,
        origin,
        partial_sums.extended(found[0].point, sums) - origin if found else None,
        [a for a in attempts if a.plan.scaled.n == len(origin)],
        branched if branched and branched.plan.scaled.n == len(origin) else None,
        partial_sums.row_numbers(model, state.reduction) if has_rows else [],
    )
    document = prove(with_sums(model, sums, budget), bound, context, check)
    return document and replace(document, model=model, sums=sums)


def prove(
    model: Model, bound: float, context: ProofContext, check: Budget, slack: float | None = None
) -> Document | None:
    """Search for a proof until it is within `slack` of the bound, by default half the shortfall.

    `check` is the budget of the final check.
    """
    claim = end(bound)
    with serial_blas(), np.errstate(all="ignore"):
        try:
            region = whole_region(model, claim, context.budget)
            task = Obligation.of(context, region, shortfall(bound) / 2 if slack is None else slack)
        except PastLimit:
            return None
        with context.clock.enforced():
            tree = ProofSearch(task, region).run()
    value = tree.least().value
    if isinstance(value, float):
        return checked_document(model, claim, tree, check) if value == math.inf else None
    return None if claim is None else checked_document(model, min(claim, value), tree, check)
