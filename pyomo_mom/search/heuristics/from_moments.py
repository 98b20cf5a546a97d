"""Randomized rounding: starts from the Gaussian with a relaxation's mean and covariance.

For variables with two values, half the draws are the hyperplane rounding of Goemans and Williamson.
With ξ drawn from the Gaussian whose covariance is the moment matrix, that takes the signs of ξᵢ/ξ₀.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base.arrays import Floats
from pyomo_mom.recovery.gluing import sample
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, Start, When
from pyomo_mom.search.state import State


def draw(state: State, solved: SolvedRelaxation) -> Floats:
    """Sample the Gaussian. The shape is (samples, n), in the problem's units."""
    plan = solved.plan
    mean = solved.moments(mono.of_variables(np.arange(plan.scaled.n)))
    draws = sample(solved.moments, mean, plan.cliques, tuning.SAMPLES, state.rng)
    if (two := np.flatnonzero(plan.scaled.domains.sizes == 2)).size:
        own = draws[1::2, two]  # ξ = ξ₀·mean + a draw's deviation from the mean.
        draws[1::2, two] = mean[two] + (own - mean[two]) / state.rng.normal(size=(len(own), 1))
    return plan.scaled.frame.point(draws)


class FromMoments:
    name, when = "from moments", When.ROOT_SOLVED

    def propose(self, state: State, call: Call) -> Iterator[Start]:
        """Propose the mean, and then the samples."""
        assert call.solved
        with state.clock.stage("extract"):
            draws = list(draw(state, call.solved))
            if not len(state.problem.rows):  # With rows, the objective favours the least feasible.
                rounded = map(state.polisher.rounded, draws)
                draws = sorted(rounded, key=lambda point: state.problem.objective(point)[0])
        return (Start(point, combine=True) for point in [call.solved.mean, *draws])
