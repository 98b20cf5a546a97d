"""A local solve from the first moments of a node's relaxation."""

from collections.abc import Iterator

from pyomo_mom.base import tolerances
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, Start, When
from pyomo_mom.search.state import State


class NodeMean:
    name, when = "node mean", When.NODE_SOLVED

    def propose(self, state: State, call: Call) -> Iterator[Start]:
        """Propose the mean if the budget allows, or if it is almost a better point as it is."""
        (mean,), statement, budget = call.points, state.statement, state.budget
        with state.clock.stage("polish"):
            rounded = state.domains.nearest(mean)
            value, violation = statement.judge(statement.nearest(state.reduction.back(rounded)))
        promising = value < state.bounds.cutoff and violation <= tolerances.NEARLY_FEASIBLE
        promising &= abs(rounded - mean).max() <= tolerances.FRACTIONAL
        overdraft = tuning.OVERDRAFT_SHARE * budget.relaxation_work + tuning.OVERDRAFT
        if budget.spare > (-overdraft if promising else 0.0):
            yield Start(mean)
        elif promising and violation <= tolerances.INFEASIBILITY_MARGIN:
            state.incumbents.offer(mean, False)
