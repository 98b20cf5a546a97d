"""The certificate of a solve, which is sought only when it is asked for."""

import math
import warnings

import numpy as np

from pyomo_mom.algebra.functions.logarithm import LogOfBase
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.errors import MomError, OptionError
from pyomo_mom.certificates.verifier.limits import InvalidProof, PastLimit
from pyomo_mom.certify.driver import certify
from pyomo_mom.certify.obligations import shortfall
from pyomo_mom.modeling.certificates.certificate import Certificate
from pyomo_mom.modeling.reading.exact_reading import read_exactly
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.search.outcome import Outcome

LEAST_SECONDS, TIMES_THE_SOLVE = 30.0, 10.0
"""By default a proof may take this long, or this many times as long as the solve."""


def certificate_of(
    reading: ParsedModel, outcome: Outcome, solve_seconds: float, time_limit: float | None
) -> Certificate:
    """Seek an exact proof of a solve's bound. Raise if none is found, and warn if it is weaker."""
    if time_limit is None:
        time_limit = max(LEAST_SECONDS, TIMES_THE_SOLVE * solve_seconds)
    if not isinstance(time_limit, int | float) or not time_limit > 0:
        raise OptionError(f"time_limit={time_limit!r} is no positive number. Give it in seconds.")
    assert outcome.state is not None
    bound, sign = outcome.bound, reading.sign
    clock, document = Clock(time_limit), None
    try:
        with clock.enforced():
            exact = read_exactly(reading)
            hinted = _columns(exact.reading) == _columns(reading)
            hinted &= outcome.state.statement.polynomials.n == len(reading.variables)
            point = None if hinted else _best_point(reading, outcome, exact.reading)
            document = certify(exact.model, bound, outcome.state, clock.remaining, hinted, point)
    except (OutOfTime, PastLimit):
        pass
    except InvalidProof as error:
        raise MomError(
            f"The proof that was found does not pass the exact check: {error}."
        ) from error
    advice = f"Try `result.certify(time_limit=...)` with over {time_limit:.3g} s"
    if not reading.statement.domains.bounded.all():
        advice += ", or give every variable finite bounds"
    if any(isinstance(f, LogOfBase) for f in reading.statement.polynomials.lifts.functions):
        advice += ", or keep the base of each variable power away from zero"
    if document is None:
        claim = "infeasibility" if bound == math.inf else "any finite bound"
        if bound == math.inf and reading.statement.conditions.open_ends is not None:
            advice += ". There is none if only an open end, as of `PositiveReals`, leaves no point"
        raise MomError(f"No exact proof of {claim} was found. {advice}.")
    certificate = Certificate(document, exact.reading)
    if certificate.infeasible or sign * certificate.bound >= bound - shortfall(bound):
        return certificate
    message = (
        f"The certificate proves the bound {certificate.bound:.10g}, which is weaker than the "
        f"reported {sign * bound:.10g}. {advice}."
    )
    warnings.warn(message, stacklevel=4)
    return Certificate(document, exact.reading, message)


def _best_point(reading: ParsedModel, outcome: Outcome, exact: ParsedModel) -> Floats | None:
    """Carry the search's best point over to the variables of the exact reading."""
    if not len(outcome.points) or reading.snapshot is None:
        return None
    own = np.delete(outcome.points[0], reading.statement.polynomials.lifts.variables)
    values = {id(entry[0]): x for entry, x in zip(reading.snapshot.variables, own, strict=False)}
    with np.errstate(all="ignore"):
        point = exact.statement.nearest(np.array([values.get(id(x), 0.0) for x in exact.variables]))
    return point if np.isfinite(point).all() else None


def _columns(reading: ParsedModel) -> list[object]:
    """Identify the variables, to see whether the exact reading has the same as that in floats.

    The search's reading rewrites products of functions. And two roots can have one argument in
    floats and two in rationals, and so one more variable.
    """
    return [*map(id, reading.variables), *map(type, reading.statement.polynomials.lifts.functions)]
