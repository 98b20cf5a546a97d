"""The search's parts, each by itself: heuristics, node relaxations, cuts, schedule, scores."""

import math

import pyomo.environ as pyo
import pytest
from models import model_of, solve
from trees import concave_box, grown, root_of, state_of, tree_of

from benchmarks.workers import spread
from pyomo_mom.relaxation import plans
from pyomo_mom.relaxation.solve import solve_relaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics import registry as heuristics
from pyomo_mom.search.heuristics.protocol import Start, When
from pyomo_mom.search.root.schedule import Schedule
from pyomo_mom.search.tree import bounding
from pyomo_mom.search.tree.nodes import WarmStart
from pyomo_mom.search.tree.relaxations.protocol import NodeResult
from pyomo_mom.search.tree.violations import find_violations


class UpperCorner:
    name, when = "upper corner", When.GIVEN_START

    def propose(self, state, call):
        yield Start(state.domains.upper)


def test_a_toy_heuristic_takes_one_class_and_one_line(monkeypatch, steps):
    monkeypatch.setattr(heuristics, "HEURISTICS", [*heuristics.HEURISTICS, UpperCorner])
    result = solve(model_of(lambda x, y: -x * y - x * x * y, bounds=(-1, 2)))
    assert result.objective == pytest.approx(-12)
    rows = [line.split() for line in steps.messages if line.startswith("heuristic")]
    successes = {" ".join(row[1:-3]): (int(row[-3]), int(row[-1])) for row in rows}
    assert successes["upper corner"] == (1, 1)
    assert successes["multistart"][1] == 0


def test_children_inherit_the_warm_start_of_a_toy_relaxation(monkeypatch):
    seen = []

    class Depth:
        name = "depth"

        def __init__(self, context):
            self.context = context

        def solve(self, domains, cutoff, warm):
            seen.append(warm.iterate if warm else 0)
            return NodeResult(
                math.inf if seen[-1] == 2 else -math.inf, 0.0, warm=WarmStart(iterate=seen[-1] + 1)
            )

    monkeypatch.setattr(bounding, "NODE_RELAXATIONS", [Depth])
    monkeypatch.setattr(tuning, "NODE_PROBING", 0.0)
    tree = grown(tree_of(concave_box()[0]))
    assert sorted(seen) == [0, 1, 1, 2, 2, 2, 2]
    assert tree.state.reporter.statistics["node relaxation", "depth"].tolist() == [7, 0, 4]


def scheduled(model, improved, **options):
    state = state_of(model, **options)
    schedule, taken = Schedule(state, state.store.scaled()), []
    while len(taken) < 30 and (candidate := schedule.next()):
        taken.append(candidate)
        schedule.mark_solved(candidate, improved)
    return schedule, taken


def saddle():
    return model_of(lambda x, y: x**2 - 3 * x * y + y**2, bounds=(-1, 1))


def test_the_schedule_raises_the_order_until_it_stalls():
    assert [c.order for c in scheduled(saddle(), False)[1]] == [1, 2, 3, 4]
    orders = [c.order for c in scheduled(saddle(), True)[1]]
    assert orders == list(range(1, tuning.HIGHEST_ORDER + 1))


def test_the_schedule_repeats_nothing_and_keeps_to_the_memory_limit():
    model = spread(4)
    schedule, taken = scheduled(model, True, memory_limit=0.02)
    assert len(taken) > 1
    assert schedule.too_large
    assert all(candidate.cost.memory <= 2e7 for candidate in taken)
    assert not any(early.covers(late) for k, late in enumerate(taken) for early in taken[:k])


def test_violation_scores_single_out_the_variable_with_two_minimizers():
    """The relaxation mixes x = ±1, so its mean 0 is no solution. It has y = 0.3 exactly."""
    model = model_of(lambda x, y: (x**2 - 1) ** 2 + (y - 0.3) ** 2, bounds=(-2, 2))
    violations = find_violations(root_of(state_of(model)))
    assert violations.point == pytest.approx([0, 0.3], abs=1e-2)
    assert violations.nonlinear[0] > 100 * violations.nonlinear[1] >= 0
    assert not violations.discrete.any()


def test_violation_scores_round_a_binary_that_a_row_forces_up():
    """The relaxation has x = 0.45 and b = 0.45, and x ≤ b keeps b from going down."""
    model = model_of(
        lambda x, b: (x - 0.5) ** 2 + 0.1 * b,
        lambda x, b: [x <= b],
        (0, 1),
        [pyo.Reals, pyo.Binary],
    )
    state = state_of(model)
    scaled = state.store.scaled()
    plan = plans.plan(scaled, plans.term_cliques(scaled), 1)
    solved = solve_relaxation(plan, plan.build(), state.settings, state.clock)
    assert solved.mean == pytest.approx([0.45, 0.45], abs=1e-3)
    assert find_violations(solved).point == pytest.approx([0.45, 1], abs=1e-3)
