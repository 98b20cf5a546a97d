"""What a search tells of itself: the rows of `tee`, the history, and its steps and statistics.

`tee` is for anyone, and gets plain words. The steps and statistics go to the logger, at INFO.
"""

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


PLAIN_NAMES = {
    "given start": "the starting values",
    "atoms": "the relaxation's point",
    "from moments": "the relaxation's point",
}
"""How `tee` names the sources of points. All others are a local search."""


@dataclass(eq=False)
class Reporter:
    """Writes in the user's sense. `branched_on` is the root relaxation of the last tree.

    `known` is a bound that `bounds` lacks: an outer search's, or that of a MILP which still runs.
    """

    incumbents: Incumbents
    bounds: Bounds
    clock: Clock
    history: list[Record] = field(default_factory=list)
    statistics: Statistics = field(default_factory=dict)
    branched_on: SolvedRelaxation | None = None
    known: float = -math.inf

    def say(self, line: str) -> None:
        """Write a step of the search to the logger."""
        logger.info("%s", line)

    def tell(self, line: str) -> None:
        """Write what changes the meaning of the figures, under `tee` to the user too."""
        self.say(line)
        if log := self.incumbents.settings.log:
            log(line)

    def begin(self, activity: str) -> None:
        """Name the work that follows. What has improved since the last step is due to ranges."""
        if log := self.incumbents.settings.log:
            self.show("the variables' ranges", often=bool(self.history))
            log.activity = activity

    def show(self, cause: str, often: bool = False) -> None:
        """Give `tee` a row if the bound or the best point has improved, with the `cause`."""
        settings, bounds = self.incumbents.settings, self.bounds
        if settings.log:
            bound = max(bounds.best, self.known)
            cause += " (the bound is an estimate)" * (bound > max(bounds.trusted, self.known))
            settings.log.update(settings.sign, bound, self.incumbents.value, cause, often)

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
        cause: str = "",
    ) -> None:
        """Add a step to the history and to the log. With `nodes`, `solved` is the tree's root.

        `cause` is the method in plain words, where no row of `tee` has shown its gain yet.
        """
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
        self.show(cause or method, often=nodes > 0)

    def count(self, kind: str, name: str, work: float, successes: float, calls: float = 1) -> None:
        """Add to a plugin's statistics."""
        counts = np.array([calls, work, successes])
        self.statistics[kind, name] = self.statistics.get((kind, name), 0.0) + counts

    def finish(self) -> None:
        """Show the last figures, and log a table of the plugins that ran."""
        self.show("the variables' ranges")
        if self.statistics:
            self.say(f"{'Plugin':<38}{'calls':>9}{'work (s)':>10}{'successes':>11}")
        for (kind, name), (calls, work, successes) in sorted(self.statistics.items()):
            self.say(f"{kind:<16}{name:<22}{calls:9,.0f}{work:10.3f}{successes:11,.0f}")
