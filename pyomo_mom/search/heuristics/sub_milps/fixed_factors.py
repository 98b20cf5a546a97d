"""Fixing one factor of each product, which leaves a MILP: Berthold and Gleixner's Undercover."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.linear.partition import vertex_cover
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, Start, When
from pyomo_mom.search.heuristics.sub_milps.solve import improving_start
from pyomo_mom.search.linear.link import Link
from pyomo_mom.search.state import State


class FixedFactors:
    name, when = "fixed factors", When.MASTER_SOLVED

    def __init__(self) -> None:
        self._tried: set[bytes] = set()

    def propose(self, state: State, call: Call) -> Iterator[Start | None]:
        """Fix the factors at a relaxation's point, at the last local solve's, and at the incumbent.

        At the incumbent, the other factors are fixed in turn.
        """
        if not (link := call.link) or not link.lifted.inexact.any():
            return
        products, inexact = link.lifted.products, link.lifted.inexact
        cover = vertex_cover(products, inexact, link.relaxation.box)[inexact]
        others = (products.left + products.right)[inexact] - cover
        for point in call.points[:1]:
            yield from self._fixed(link, cover, point)
        if state.polisher.last is not None:
            yield from self._fixed(link, cover, link.lifted_point(state.polisher.last))
        for columns in (cover, others) * tuning.ALTERNATIONS:
            if (best := link.incumbent()) is not None:
                yield from self._fixed(link, columns, best)

    def _fixed(self, link: Link, columns: np.ndarray, point: Floats) -> Iterator[Start | None]:
        box = link.relaxation.box
        values = box.nearest(point[: len(box)])[columns]
        if (key := values.astype(np.float32).tobytes()) not in self._tried:
            self._tried.add(key)
            lower, upper = box.lower.copy(), box.upper.copy()
            lower[columns] = upper[columns] = values
            program = link.relaxation.program(replace(box, lower=lower, upper=upper))
            yield improving_start(link, program)
