"""Variable elimination, which solves a node exactly once its domains are finite and small."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.relaxation.variable_elimination import plan_tables
from pyomo_mom.search import tuning
from pyomo_mom.search.tree.nodes import WarmStart
from pyomo_mom.search.tree.relaxations.protocol import NodeContext, NodeResult


@dataclass
class Elimination:
    """Planning the tables can cost more than a node. It is skipped while there are as many points,
    `refused` as a logarithm, as the tables were last too large for.
    """

    context: NodeContext
    refused: float = math.inf
    name = "variable elimination"

    def solve(self, domains: Domains, cutoff: float, warm: WarmStart | None) -> NodeResult | None:
        """Find the node's minimum and a minimizer, if that costs no more than a few SDPs."""
        state, most = self.context.state, tuning.ELIMINATION_FACTOR * self.context.mean_work
        points = float(np.log2(domains.sizes[state.problem.used & domains.discrete]).sum())
        if points > self.refused:
            return None
        with state.clock.stage("tables"):
            if not (tables := plan_tables(state.problem, domains)):
                self.refused = points - 1 if len(state.problem.functions) else self.refused
                return None
            small = tables.cost.seconds <= most or not len(tables.variables)
            if not small or tables.cost.memory > state.settings.memory_limit:
                self.refused = max(points - max(math.log2(tables.cost.seconds / most), 1.0), 0.0)
                return None
            found = tables.solve(1, state.clock)
        return NodeResult(found.bound, tables.cost.seconds, points=found.points)
