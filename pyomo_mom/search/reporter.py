"""What a search tells its user: the log, the history, and the statistics of its plugins."""

import logging
import math
from dataclasses import dataclass, field

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.status import Record
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search.bounds import Bounds
from pyomo_mom.search.incumbents import Incumbents

logger = logging.getLogger(__name__)

Statistics = dict[tuple[str, str], Floats]
"""The calls, work and successes of each plugin, by its kind and its name.

A success is a better incumbent for a heuristic, a pruned node for a node relaxation, and a cut for
a separator.
"""


@dataclass(eq=False)
class Reporter:
    """Writes in the user's sense. `branched_on` is the root relaxation of the last tree."""

    incumbents: Incumbents
    bounds: Bounds
    clock: Clock
    history: list[Record] = field(default_factory=list)
    statistics: Statistics = field(default_factory=dict)
    branched_on: SolvedRelaxation | None = None

    def say(self, line: str) -> None:
        """Write a line to the logger, and under `tee` to the user."""
        logger.debug("%s", line)
        if log := self.incumbents.settings.log:
            log(line)

    def figures(self) -> str:
        """Format the bound, the incumbent and the gap."""
        sign, value, bound = self.incumbents.settings.sign, self.incumbents.value, self.bounds.best
        best = f"{sign * value:.10g}" if self.incumbents.found else "none"
        gap = value - bound if bound < math.inf else 0.0
        return f"bound {sign * bound:.10g}, incumbent {best}, gap {gap:.3g}"

    def record(
        self,
        method: str,
        bound: float,
        started: float,
        solved: SolvedRelaxation | None = None,
        nodes: int = 0,
    ) -> None:
        """Add a step to the history and to the log. With `nodes`, `solved` is the tree's root."""
        sign, now = self.incumbents.settings.sign, self.clock.elapsed
        shape: tuple[int, int, int, int, str, str, int] = (0, 0, 0, 0, "", "", 0)
        if solved:
            sdp, plan, solution = solved.built.sdp, solved.plan, solved.solution
            order, block = int(plan.orders.max(initial=1)), int(sdp.sizes.max(initial=0))
            status = ("", 0) if nodes else (str(solution.status), solution.iterations)
            shape = (order, len(plan.cliques), block, sdp.n_variables, solution.solver, *status)
        self.branched_on = solved if nodes else self.branched_on
        objective = sign * self.incumbents.value if self.incumbents.found else None
        bound = sign * min(bound, self.bounds.ceiling)
        self.history.append(Record(method, *shape, nodes, bound, objective, now - started, now))
        self.say(f"{method}{f', {nodes} nodes' * (nodes > 0)}: {self.figures()}  [{now:.2f} s]")

    def count(self, kind: str, name: str, work: float, successes: float, calls: float = 1) -> None:
        """Add to a plugin's statistics."""
        counts = np.array([calls, work, successes])
        self.statistics[kind, name] = self.statistics.get((kind, name), 0.0) + counts

    def print_statistics(self) -> None:
        """Log a table of the plugins that ran."""
        if self.statistics:
            self.say(f"{'Plugin':<38}{'calls':>9}{'work (s)':>10}{'successes':>11}")
        for (kind, name), (calls, work, successes) in sorted(self.statistics.items()):
            self.say(f"{kind:<16}{name:<22}{calls:9,.0f}{work:10.3f}{successes:11,.0f}")
