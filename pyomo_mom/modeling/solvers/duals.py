"""Duals and reduced costs by component, in Pyomo's sign convention."""

import logging
from typing import Any

from pyomo.common.collections import ComponentMap

from pyomo_mom.base.arrays import Floats
from pyomo_mom.modeling.reading.reader import ParsedModel

logger = logging.getLogger(__name__)


def duals_at(reading: ParsedModel, point: Floats) -> tuple[dict[Any, float], ComponentMap]:
    """Each is the slope of the objective, in its own sense, in the side or bound that binds."""
    from pyomo_mom.recovery.kkt import multipliers

    found = multipliers(reading.statement, point)
    if not found.stationary:
        logger.warning(
            "No multipliers make the returned point stationary, so its duals and reduced costs are "
            "only a best fit. Either the point is not polished, or its active rows are degenerate."
        )
    rows = reading.rows[: reading.n_constraints]
    duals = dict(zip(rows, (reading.sign * found.rows + 0.0).tolist(), strict=False))
    return duals, reading.values(reading.sign * found.variables + 0.0)
