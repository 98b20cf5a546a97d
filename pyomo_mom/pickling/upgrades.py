"""Compute the present fields of a kind from those that an earlier release saved.

The classes are located on use, since this package lies below all the others.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from pyomo_mom.pickling.kinds import KINDS
from pyomo_mom.pickling.released import locate


class Upgrade(NamedTuple):
    """Where a pickle lacks `field`, `convert` takes its `former` ones and gives the attributes.

    With no `field`, every pickle is converted.
    """

    field: str | None
    former: tuple[str, ...]
    convert: Callable[..., dict[str, Any]]


def _functions(exponents: Any) -> dict[str, Any]:
    """Name the function that each exponent meant: 1/u for -1, |u| for 1, a root for 1/q."""

    def function(exponent: float) -> Any:
        if abs(exponent) == 1:
            return locate(KINDS["Absolute" if exponent > 0 else "Reciprocal"].home)()
        return locate(KINDS["Root"].home)(1 / round(1 / exponent))

    return {"functions": [function(exponent) for exponent in exponents.tolist()]}


def _groups(equations: Any, noise: Any, give: Any) -> dict[str, Any]:
    """Make one group of a layout's equations, whose sources were not recorded."""
    group = locate(KINDS["Equations"].home).of(equations, noise)
    return {
        "groups": {"equalities": group if give is None else replace(group, allowed_misses=give)}
    }


def _row_factors(sources: Any) -> dict[str, Any]:
    """Mark the factors as unknown. They serve provenance, which such a pickle lacks too."""
    return {"row_factors": sources * math.nan}


def _with_layout(plan: Any, moment_sdp: Any) -> dict[str, Any]:
    """Give an SDP its plan's layout, if it lacks one. A study's SDPs need none."""
    lacks = moment_sdp.layout is None
    return {"moment_sdp": replace(moment_sdp, layout=plan.layout)} if lacks else {}


UPGRADES = {
    "MomentSdp": Upgrade("layout", (), lambda: {"layout": None}),
    "Built": Upgrade(None, ("plan", "moment_sdp"), _with_layout),
    "Scaled": Upgrade("row_factors", ("sources",), _row_factors),
    "Lifts": Upgrade("functions", ("exponents",), _functions),
    "Layout": Upgrade("groups", ("equations", "noise", "give"), _groups),
}
