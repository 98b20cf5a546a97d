"""Bounds by coercivity keep every point up to the cutoff, and let the search close the gap."""

import math

import numpy as np
import pytest
from models import assert_optimal, model_of, solve
from pyomo.environ import exp, log, sin, sqrt
from trees import state_of

from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.search.unbounded.growth import bound_by_growth

FREE, ORTHANT = (None, None), (0, None)

COERCIVE = {
    "exp over a cube": (lambda x: exp(x / 9) + exp(-x) - x**3, FREE, 5.0),
    "real powers": (lambda x, y: x**1.7 + y**1.3 - 9 * x - 3 * y + 2 * sqrt(x * y), ORTHANT, 0.0),
    "decay": (lambda x: -(x**3) * exp(-x / 7), ORTHANT, -1.0),
    "slow decay": (lambda x: -log(x + 3) / (x + 20), ORTHANT, -0.01),
    "entropy": (lambda x: x * log(x) - 9 * x + x * sin(x), ORTHANT, 0.0),
    "coupled": (lambda x, y: x**4 + y**4 - 30 * x * x * y + 7 * x * y * sin(x), FREE, 0.0),
}

NOT_COERCIVE = {
    "tie": (lambda x, y: x**4 + y**4 - 3 * x * x * y * y, FREE, 0.0),
    "late": (lambda x: x * x - 1e-9 * exp(x / 50), ORTHANT, 9.0),
    "logarithm wins": (lambda x: 30 * x - x * log(x), ORTHANT, 1.0),
    "limit below": (lambda x: x * exp(-x), ORTHANT, 0.01),
}


@np.errstate(all="ignore")
def box_of(objective, bounds, cutoff):
    model = model_of(objective, None, bounds)
    statement = state_of(model).statement
    problem = statement.expand(np.zeros(statement.polynomials.n))
    domains = Propagator(problem).tighten(problem.domains, cutoff)
    own = np.setdiff1d(np.arange(problem.n), statement.polynomials.lifts.variables)
    return statement, own, bound_by_growth(problem, domains, cutoff)


@pytest.mark.parametrize("name", COERCIVE)
@np.errstate(all="ignore")
def test_no_point_below_the_cutoff_lies_outside_the_box(name):
    _, bounds, cutoff = COERCIVE[name]
    statement, own, box = box_of(*COERCIVE[name])
    assert box.bounded[own].all()
    rng, point, below = np.random.default_rng(0), np.zeros(len(box)), 0
    for _ in range(500):
        signs = rng.choice([-1, 1], len(own)) if bounds == FREE else 1
        point[own] = signs * 10 ** rng.uniform(-1, 5, len(own))
        if statement.polynomials.evaluate(point)[0][0] <= cutoff:
            below += 1
            assert ((box.lower <= point) & (point <= box.upper))[own].all()
    assert below


@pytest.mark.parametrize("name", NOT_COERCIVE)
def test_a_way_out_leaves_the_range_open(name):
    _, own, box = box_of(*NOT_COERCIVE[name])
    assert (box.upper[own] == math.inf).all()


def test_a_quotient_that_tends_to_zero_has_a_safe_bound():
    result = solve(model_of(lambda x: -log(x) / x, None, (1, None)), time_limit=60)
    assert_optimal(result, -1 / math.e)
    assert result.bound_is_safe
