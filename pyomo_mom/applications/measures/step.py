"""One relaxation of a moment problem, solved, with the safest bound that can be had from it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.applications.measures.relaxation import MeasureRelaxation, relax
from pyomo_mom.applications.measures.scaling import ScaledMomentProblem
from pyomo_mom.applications.measures.tails import narrowed, without_free_moments
from pyomo_mom.applications.solving import Solved, solve_safely
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.sdp.bounds import lower_bound


@dataclass(frozen=True, eq=False)
class Step:
    """`relaxed` and `solved` are None where interval arithmetic has shown infeasibility."""

    order: int
    bound: float
    safe: bool = True
    relaxed: MeasureRelaxation | None = None
    solved: Solved | None = None


def solve_order(scaled: ScaledMomentProblem, order: int, settings: Settings, clock: Clock) -> Step:
    with clock.stage("build"):
        if scaled.rows is None or (box := scaled.box()) is None:
            return Step(order, math.inf)
        relaxed = relax(scaled, scaled.rows, order, box)
        built = without_free_moments(relaxed.built)
        # A family's multipliers are also used for other data, which this enclosure would not suit.
        if not any(family.reused for family in scaled.problem.families):
            if (sdp := narrowed(built.sdp)) is None:
                return Step(order, math.inf)
            built = replace(built, sdp=sdp)
        relaxed = replace(relaxed, built=built)
    clock.check()
    solved = solve_safely(built.sdp, scaled.scale, settings, clock)
    bound, safe = solved.proof.value * scaled.scale, solved.proof.safe
    if solved.has_moments and not (safe and bound > -math.inf):
        # Measures that cost more than a cutoff need no bound, and the others may have finite mass.
        value = solved.value * scaled.scale
        cutoff = value + max(abs(value), scaled.scale)
        if (box := scaled.box(cutoff)) is not None:
            proof = lower_bound(relaxed.enclosed(box), solved.solution)
            if proof.safe and np.isfinite(proof.value):
                solved = replace(solved, proof=proof)
                bound, safe = min(proof.value * scaled.scale, cutoff), True
    return Step(order, bound, safe, relaxed, solved)
