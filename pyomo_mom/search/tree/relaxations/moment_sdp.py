"""The root's moment relaxation, built again on a node's domains, scaled to [-1, 1]."""

import math
from dataclasses import dataclass, replace

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.base import tolerances
from pyomo_mom.presolve.rewriting.big_m import tighten_coefficients
from pyomo_mom.presolve.scaling import Frame, scale
from pyomo_mom.relaxation.plans import replan
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.relaxation.solve import solve_relaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.tree.nodes import WarmStart
from pyomo_mom.search.tree.relaxations.protocol import NodeContext, NodeResult


@dataclass
class MomentRelaxation:
    context: NodeContext
    name = "moment SDP"

    def solve(self, domains: Domains, cutoff: float, warm: WarmStart | None) -> NodeResult:
        """Solve the SDP from a cold start. With no cutoff nothing is pruned, so roughly will do."""
        context, state = self.context, self.context.state
        with state.clock.stage("build"):
            points = state.incumbents.best, warm.mean if warm else None
            touch = tuple(point for point in points if point is not None)
            scaled = tighten_coefficients(scale(state.problem, domains, Frame.of(domains), touch))
            plan = replan(context.plan, scaled)
            built = prune(plan.build())
        with state.clock.stage("sdp"):
            rough, quiet = tolerances.SDP_STALLED_ACCURACY, replace(state.settings, log=None)
            tolerance = state.tolerance(scaled.scale) if cutoff < math.inf else rough
            solved = solve_relaxation(plan, built, quiet, state.clock, tolerance, cutoff)
        solved = state.with_margin(solved.completed())
        context.mean_work += tuning.NODE_AVERAGING * (solved.work - context.mean_work)
        state.account_for(solved)
        bound = solved.bound if solved.proof.safe else -math.inf
        if not solved.has_moments:
            return NodeResult(bound, solved.work, warm=warm)
        return NodeResult(bound, solved.work, solved, warm=WarmStart(mean=solved.mean))
