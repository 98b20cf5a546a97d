"""The exact prover, run on a model that has been read."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np
from flint import fmpq
from pyomo.common.collections import ComponentMap

from pyomo_mom.applications.nonnegativity.forms import FEW_VARIABLES
from pyomo_mom.applications.nonnegativity.prover import NonnegativityProver, Proved
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Stop
from pyomo_mom.certificates.builder.exact import nearest, rational
from pyomo_mom.certificates.verifier.limits import Budget, InvalidProof
from pyomo_mom.certify.driver import prove
from pyomo_mom.certify.obligations import ProofContext
from pyomo_mom.modeling.certificates.certificate import Certificate
from pyomo_mom.modeling.nonnegativity.proof import Proof
from pyomo_mom.modeling.reading.exact_reading import ExactReading, read_exactly
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.search import driver

PROVED = "The certificate has passed the check in exact arithmetic."

SEARCH_SHARE = 0.5
"""Of the time that is left, what a global search may take before the large identities."""


def prover_of(reading: ParsedModel, settings: Settings, clock: Clock) -> NonnegativityProver:
    exact = read_exactly(reading)
    return NonnegativityProver(exact.reading.statement, exact.model, settings, clock)


def decide(exact: ExactReading, settings: Settings, clock: Clock) -> Proof | None:
    """Decide if the objective is nonnegative, by a counterexample, an identity or a search."""
    reading = exact.reading
    prover = NonnegativityProver(reading.statement, exact.model, settings, clock)

    def refuted(point: Floats) -> Proof:
        value, feasible = prover.counterexamples.exactly(point)
        how = ", in exact arithmetic" if feasible else ". Its equalities hold to rounding"
        message = f"At the counterexample the expression is {nearest(value):.6g}{how}."
        pairs = zip(
            reading.variables, map(_plain, prover.counterexamples.unrounded(point)), strict=True
        )
        values = ComponentMap(pair for pair in pairs if pair[0] is not None)
        return Proof(None, values, None, message + exact.caveat)

    if (point := prover.counterexamples.counterexample()) is not None:
        return refuted(point)
    # An identity says more than intervals do, but with many variables it is slow to find.
    methods: list[Callable[[], Proved | None]] = [prover.by_identity, prover.by_intervals]
    first, second = methods if prover.problem.n <= FEW_VARIABLES else methods[::-1]
    if not (proved := first() or second()):
        statement, seconds = reading.statement, SEARCH_SHARE * max(clock.remaining, 0.0)
        own = replace(settings, order=None)
        outcome = driver.search(statement, presolve(statement), own, Clock(seconds), None)
        if outcome.stop is Stop.INTERRUPTED:
            raise KeyboardInterrupt
        for start in outcome.points:
            if (point := prover.counterexamples.near(start)) is not None:
                return refuted(point)
        if outcome.bound >= -settings.abs_gap:
            proved = _by_splitting(prover, 0.0)
        proved = proved or prover.by_identity(large=True)
    if proved is None:
        return None
    return Proof(Certificate(proved.document, reading), None, proved.method, PROVED + exact.caveat)


def _plain(number: fmpq) -> float | Fraction:
    """Convert to a float if that is exact, and else to a Fraction."""
    near = nearest(number)
    return near if rational(near) == number else Fraction(int(number.p), int(number.q))


def refute(
    exact: ExactReading, empty: bool, settings: Settings, clock: Clock
) -> Certificate | None:
    """Seek a proof that the rows have no solution, harder if the set is known to be `empty`."""
    try:
        own = replace(settings, order=None)
        prover = NonnegativityProver(exact.reading.statement, exact.model, own, clock, refutes=True)
        proved = prover.by_identity()
        if empty and not proved:
            proved = _by_splitting(prover, math.inf) or prover.by_identity(large=True)
    except (OutOfTime, MemoryError):
        return None
    return None if proved is None else Certificate(proved.document, exact.reading)


def _by_splitting(prover: NonnegativityProver, bound: float) -> Proved | None:
    """Prove a bound by branching, with a sparse identity at each leaf, as for a solve."""
    seconds = SEARCH_SHARE * prover.clock.remaining
    settings, origin = replace(prover.settings, log=None), np.zeros(prover.problem.n)
    context = ProofContext(settings, Clock(seconds), Budget(seconds), origin)
    try:
        check = Budget(prover.clock.remaining)
        document = prove(prover.model, bound, context, check, slack=0.0)
    except InvalidProof:
        return None
    if document is None or (document.bound is not None and (bound > 0 or document.bound < 0)):
        return None
    return Proved(document, "splitting")
