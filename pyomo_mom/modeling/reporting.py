"""Translation of what a search found into a `Result`, in the model's own sense and names."""

import logging
import math
from typing import Any, TypeVar

from pyomo.common.collections import ComponentMap

from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import MomError
from pyomo_mom.base.status import Status, Stop
from pyomo_mom.modeling.certificates.certificate import Certificate
from pyomo_mom.modeling.options import MomConfig
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.modeling.reading.reader import sole_objective
from pyomo_mom.modeling.reading.rewriting.cones import is_rewritten
from pyomo_mom.modeling.reading.rewriting.ordered_sets import is_ordered_set
from pyomo_mom.modeling.result import Result
from pyomo_mom.recovery.kkt import multipliers
from pyomo_mom.relaxation.hierarchy import REASONS
from pyomo_mom.search.outcome import Outcome

logger = logging.getLogger(__name__)
AnyResult = TypeVar("AnyResult", bound=Result)


def make_result(
    kind: type[AnyResult],
    config: MomConfig,
    clock: Clock,
    sign: float,
    bound: float = -math.inf,
    objective: float | None = None,
    **fields: Any,
) -> AnyResult:
    """Construct a result, and print it under `tee`. The fields that are left out claim nothing.

    `bound` and `objective` are those of the minimization of `sign` times the model's objective.
    """
    blank: dict[str, Any] = {"bound_is_safe": False, "solutions_complete": False, "order": None}
    blank |= {"sdp_solver": None, "solutions": [], "history": [], "timings": clock.timings}
    objective = None if objective is None else sign * objective + 0.0
    result = kind(
        bound=sign * float(bound) + 0.0, objective=objective, _sign=sign, **blank | fields
    )
    announce(result, config)
    return result


def announce(result: Any, config: MomConfig) -> None:
    """Print a result to the streams of `tee`."""
    for stream in config.tee:
        stream.write(f"{result}\n")


def objective_sign(model: Any) -> float:
    """Return -1 if the model maximizes, and else 1."""
    return float(getattr(sole_objective(model), "sense", 1))


def timed_out(
    kind: type[AnyResult], sign: float, config: MomConfig, clock: Clock, **fields: Any
) -> AnyResult:
    """Report that the time ran out while the model was read, presolved or first built."""
    message = REASONS[Stop.TIME].format(limit=clock.limit) + " The search had not yet begun."
    fields |= {"status": Status.UNKNOWN, "message": message, "_stop": Stop.TIME}
    return make_result(kind, config, clock, sign, **fields)


def result_of(reading: ParsedModel, outcome: Outcome, config: MomConfig, clock: Clock) -> Result:
    """Translate a search's `Outcome` into a `Result` on the model's own components."""
    sign, integrate = reading.sign, outcome.integrate
    solved = [record for record in reversed(outcome.history) if record.sdp_solver]
    best = max(solved, key=lambda record: sign * record.bound, default=None)

    def moment(expression: Any) -> float:
        assert integrate is not None
        value = float(integrate(reading.polynomial(expression))[0])
        if math.isnan(value):
            raise MomError(
                f"The relaxation has no moment for some term of {expression}. Use a higher "
                "`order`, or put the term's variables in one clique, as sparsity='dense' does."
            )
        return value

    def certify(time_limit: float | None) -> Certificate:
        from pyomo_mom.modeling.certificates.certify import certificate_of

        return certificate_of(reading, outcome, sum(clock.timings.values()), time_limit)

    return make_result(
        Result,
        config,
        clock,
        sign,
        status=outcome.status,
        message=outcome.message,
        bound=outcome.bound,
        bound_is_safe=bool(outcome.bound_is_safe),
        objective=outcome.objective,
        solutions=[reading.values(point) for point in outcome.points],
        solutions_complete=bool(outcome.complete),
        order=best.order if best else None,
        sdp_solver=best.sdp_solver if best else None,
        history=outcome.history,
        _stop=outcome.stop,
        _attempts=outcome.state.relaxations if outcome.state else [],
        _certify=certify if outcome.state else None,
        _moment=moment if integrate else None,
        _duals=(lambda k: duals_at(reading, outcome.points[k])) if outcome.points else None,
        _size=(sum(v is not None for v in reading.variables), len(reading.constraints)),
    )


def duals_at(reading: ParsedModel, point: Floats) -> tuple[dict[Any, Any], ComponentMap]:
    """Compute the duals and the reduced costs at a point, from its KKT multipliers.

    Each is the derivative of the objective, in its own sense, by the side or bound that is active.
    """
    found = multipliers(reading.statement, point)
    if not found.stationary:
        logger.warning(
            "No multipliers make the returned point stationary, so its duals and reduced costs are "
            "only a best fit. Either the point is not polished, or its active rows are degenerate."
        )
    rows = reading.rows[: reading.n_constraints]
    pairs = zip(rows, (reading.sign * found.rows + 0.0).tolist(), strict=False)
    duals: dict[Any, Any] = {
        row: dual for row, dual in pairs if not (is_ordered_set(row) or is_rewritten(row))
    }
    if factors := reading.statement.factors:
        for row, dual in zip(factors.first_rows, found.matrices, strict=True):
            if not is_rewritten(rows[row]):
                duals[rows[row]] = reading.sign * dual + 0.0
    return duals, reading.values(reading.sign * found.variables + 0.0)
