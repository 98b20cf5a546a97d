"""The messages of a study and of its local solves."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_mom.applications.parametric.partition import Partition
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.status import Status, Stop
from pyomo_mom.relaxation.hierarchy import REASONS

UNSAFE = (
    "The bound rests on the SDP solver's accuracy, and so `value_function` claims nothing on some "
    "piece. Bound every variable and Param to make it safe, or try a lower `order`."
)
LOCAL = {
    Status.FEASIBLE: "The value function does not reach this point's objective. Use a higher "
    "`order` or more `pieces`, or `solve` the model at this value.",
    Status.BOUNDED: "A local solve from the solution maps reached no feasible point, and there may "
    "be none. Use `solve` on the model at this value.",
    Status.UNKNOWN: "The study has no bound here, and a local solve reached no feasible point. Use "
    "`solve` on the model at this value.",
}


def assignment(parameters: Sequence[Any], point: Floats) -> str:
    pairs = zip(parameters[:5], point.tolist(), strict=False)
    return ", ".join(f"{p.name} = {x:.6g}" for p, x in pairs) + ", …" * (len(point) > 5)


def explain(partition: Partition, parameters: Sequence[Any], limit: float, seed: int) -> str:
    if partition.infeasible:
        return _infeasible(partition, parameters, seed)
    stops = {piece.stop for piece in partition.pieces}
    for stop in (Stop.INTERRUPTED, Stop.TIME, Stop.MEMORY):
        if stop in stops:
            return REASONS[stop].format(limit=limit) + f" {UNSAFE}" * (not partition.safe)
    if partition.bound == -math.inf:
        return (
            "There is no finite bound, and the model may be unbounded for some parameters. Give "
            "every variable finite bounds, or raise `order`."
        )
    if not partition.safe:
        return UNSAFE
    return "The bound is on the expected optimum. A higher `order` or more `pieces` can tighten it."


def _infeasible(partition: Partition, parameters: Sequence[Any], seed: int) -> str:
    """Describe an infeasible study, with a proved example and the share of such random values."""
    share, example = 0.0, ""
    for piece in partition.pieces:
        if piece.infeasible and len(points := piece.cell.draws(seed)):
            points = points[(excluded := piece.excludes(points))]
            share += piece.cell.probability * float(excluded.mean())
            if len(points) and not example:
                middle = np.abs(points - np.median(points, axis=0)).sum(axis=1).argmin()
                example = assignment(parameters, points[middle])
    where = ""
    if example:
        where = f" That is proved at {example}, and for {100 * share:.3g}% of random values."
    elif partition.whole.distribution.degree < math.inf:
        where = " Or else no distribution has the given moments."
    return (
        "The model is infeasible on a part of the parameter set that has a positive probability."
        f"{where} `value_function` is infinite where it is proved. Narrow the distribution, or use "
        "`pieces` to study the rest."
    )
