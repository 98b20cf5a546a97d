"""A lazy plan at a node: first-order rounds from the parent's iterate and cuts."""

import math
from dataclasses import dataclass

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.presolve.scaling import Frame, scale
from pyomo_mom.relaxation.cutting.inheritance import Iterate
from pyomo_mom.relaxation.plans import replan
from pyomo_mom.search import tuning
from pyomo_mom.search.cutting import solve_lazily
from pyomo_mom.search.tree.nodes import WarmStart
from pyomo_mom.search.tree.relaxations.protocol import NodeContext, NodeResult


@dataclass
class LazyRelaxation:
    context: NodeContext
    name = "cutting planes"

    def solve(self, domains: Domains, cutoff: float, warm: WarmStart | None) -> NodeResult | None:
        """Separate and iterate while that seems likely to prune the node."""
        context, state = self.context, self.context.state
        if not context.plan.lazy:
            return None
        with state.clock.stage("build"):
            plan = replan(context.plan, scale(state.problem, domains, Frame.of(domains)))
        roots = (solved for solved in state.relaxations if solved.plan is context.plan)
        iterate = warm.iterate if warm else next((root.iterate for root in roots), None)
        start = iterate if isinstance(iterate, Iterate) else None
        solved = solve_lazily(state, plan, start, tuning.NODE_HORIZON)
        solved = state.with_margin(solved.completed())
        context.mean_work += tuning.NODE_AVERAGING * (solved.work - context.mean_work)
        state.account_for(solved)
        bound = solved.bound if solved.proof.safe else -math.inf
        usable = solved if solved.has_moments else None
        return NodeResult(bound, solved.work, usable, warm=WarmStart(iterate=solved.iterate))
