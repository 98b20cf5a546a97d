"""Domains such as `PositiveReals`, which lack an end. Bounds are proved on their closures."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import ConstraintList

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.side_conditions import OpenEnds
from pyomo_mom.base import tolerances
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.reading.declarations import is_var
from pyomo_mom.modeling.reading.expressions import describe
from pyomo_mom.modeling.reading.parsed import ParsedModel

logger = logging.getLogger(__name__)


def open_ends(variables: list[Any], domains: Domains) -> OpenEnds | None:
    """Find the bounds that are an open end of their variable's domain."""
    known: dict[int, list[tuple[float, float]]] = {}
    found = []
    for k in np.flatnonzero(~domains.discrete).tolist():
        if is_var(variables[k]):
            domain = compat.domain_of(variables[k])
            if id(domain) not in known:
                known[id(domain)] = _missing_ends(domain)
            for end, inside in known[id(domain)]:
                if end in (low := domains.lower[k], high := domains.upper[k]):
                    found.append((k, end, min(max(inside, low), high)))
    return OpenEnds(*map(np.array, zip(*found, strict=True))) if found else None


def _missing_ends(domain: Any) -> list[tuple[float, float]]:
    """List the finite ends that an interval lacks, each with a number just inside."""
    return [
        (float(end), math.nextafter(end, sign * math.inf) if end else sign * tolerances.OFF_ZERO)
        for end, sign in zip(domain.bounds(), (1.0, -1.0), strict=True)
        if end is not None and math.isfinite(end) and end not in domain
    ]


def rows_off_the_ends(holder: Any, reading: ParsedModel, points: list[Any]) -> list[Any]:
    """Exclude exactly each open end that one of some points, each a `ComponentMap`, is next to.

    The row 1/(x - end) ≥ 0, or ≤ 0, goes on the scratch model `holder`. It is undefined there.
    """
    if (ends := reading.statement.conditions.open_ends) is None:
        return []
    holder.off_the_end = rows = ConstraintList()
    for k, end in zip(ends.variables.tolist(), ends.ends.tolist(), strict=True):
        x, reach = reading.variables[k], tolerances.DISTINCT_POINTS * max(1.0, abs(end))
        if any(abs(point[x] - end) <= reach for point in points):
            rows.add((1 if end == reading.statement.domains.lower[k] else -1) / (x - end) >= 0)
    return list(rows.values())


def emptied_if_on_an_end(reading: ParsedModel) -> ParsedModel:
    """Empty the domain of a variable that bound propagation confines to an open end."""
    statement = reading.statement
    if (ends := statement.conditions.open_ends) is None or (box := reading.propagated()) is None:
        return reading
    from_above = statement.domains.lower[ends.variables] == ends.ends
    far = np.where(from_above, box.upper[ends.variables], box.lower[ends.variables])
    if not (stuck := far == ends.ends).any():
        return reading
    k, end = int(ends.variables[stuck][0]), float(ends.ends[stuck][0])
    logger.warning(
        "The rows and bounds leave %s only the value %g, which its domain %s excludes.",
        *(describe(reading.variables[k]), end, compat.domain_of(reading.variables[k])),
    )
    lower, upper = statement.domains.lower.copy(), statement.domains.upper.copy()
    lower[k], upper[k] = end + max(1.0, abs(end)), end
    domains = replace(statement.domains, lower=lower, upper=upper)
    return replace(reading, statement=replace(statement, domains=domains))
