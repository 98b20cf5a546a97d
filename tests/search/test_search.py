"""Branch and bound: what may prune a node, what a stop leaves, and what the user is told."""

import io
import math
from dataclasses import replace
from itertools import count, pairwise, product
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from models import assert_optimal, assert_valid, model_of, solve
from trees import concave_box, grown, root_of, state_of, tree_of

import pyomo_mom as mom
from benchmarks.workers import spread
from pyomo_mom.base import clock
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.relaxation import plans
from pyomo_mom.relaxation.compiled import solve as compiled
from pyomo_mom.sdp.absorption import shift_into_cone
from pyomo_mom.sdp.problem import SdpSolution, SdpStatus
from pyomo_mom.sdp.solvers import registry
from pyomo_mom.search import driver
from pyomo_mom.search.root.components import components, solve_components
from pyomo_mom.search.root.reformulation import recentre
from pyomo_mom.search.root.solve import solve_root
from pyomo_mom.search.tree.branching import Pseudocosts, branch
from pyomo_mom.search.tree.nodes import Node
from pyomo_mom.search.tree.range_reduction import tighten

FAULTS = {
    "gives NaN": lambda s, rng: replace(
        s, status=SdpStatus.FAILED, y=s.y * np.nan, duals=s.duals * np.nan
    ),
    "claims infeasible": lambda s, rng: replace(s, status=SdpStatus.INFEASIBLE),
    "claims the cutoff": lambda s, rng: replace(s, status=SdpStatus.CUTOFF, duals=0 * s.duals),
    "calls noise optimal": lambda s, rng: replace(
        s, y=rng.normal(size=len(s.y)), duals=1e3 * rng.normal(size=len(s.duals))
    ),
}


def spoil(monkeypatch, fault, every=1):
    honest, calls, rng = registry.solve_with, count(), np.random.default_rng(0)

    def solve_with(*arguments):
        solution = honest(*arguments)
        return solution if next(calls) % every else FAULTS[fault](solution, rng)

    def follow_path(*arguments):
        """A compiled node's solve has no status. Its duals are in the cone, whatever they are."""
        found, (shape, *_, y, duals) = follow(*arguments), arguments
        if next(calls) % every == 0:
            wrong = FAULTS[fault](SdpSolution(SdpStatus.OPTIMAL, y, duals, 0, ""), rng)
            y[:], duals[:] = wrong.y, wrong.duals * (fault != "claims infeasible")
            shift_into_cone(shape.sizes, shape.starts, duals)
        return found

    follow = compiled.follow_path
    monkeypatch.setattr(registry, "solve_with", solve_with)
    monkeypatch.setattr(compiled, "follow_path", follow_path)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_node_whose_sdp_fails_keeps_its_parents_bound(fault, monkeypatch):
    tree = tree_of(concave_box()[0], sdp_solver="builtin", solver_options={"max_iterations": 99})
    spoil(monkeypatch, fault)
    tree.processor.process(tree.queue, 1e-9, tree.statistics)
    assert tree.statistics.nodes == 1
    assert [node.bound for node in tree.queue.drain()] == [tree.root.bound] * 2


@pytest.mark.parametrize("fault", FAULTS)
def test_failures_now_and_then_change_no_answer(fault, monkeypatch):
    """With no incumbent to begin with, a node that is wrongly pruned can take the optimum along."""
    model, minimum = concave_box(12, seed=2)
    tree = tree_of(model, sdp_solver="builtin")
    tree.state.incumbents.found = []
    spoil(monkeypatch, fault, every=3)
    state = grown(tree).state
    assert state.closed
    assert state.bounds.safe <= minimum == pytest.approx(state.incumbents.value)


@pytest.mark.parametrize(
    ("bounds", "within"),
    [
        *product([(None, None), (2, None), (None, -30), (-1, 4)], [pyo.Reals, pyo.Integers]),
        ((None, None), [-2.5, 0, 7]),
    ],
    ids=str,
)
def test_two_children_cover_their_parent_and_each_is_smaller(bounds, within):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=bounds, within=within)
    model.cost = pyo.Objective(expr=model.x**3)
    state = state_of(model)
    domains = state.domains
    node = Node(-5.0, domains.lower, domains.upper)
    with np.errstate(invalid="ignore"):
        children = branch(state.problem, node, domains, None, None, Pseudocosts.none(1))
    (low, below), (above, high) = sorted((child.lower[0], child.upper[0]) for child in children)
    assert (low, high) == (domains.lower[0], domains.upper[0])
    assert below < high
    assert above > low
    if isinstance(within, list):
        assert (below, above) in pairwise(within)
    else:
        assert above - below == (within is pyo.Integers)
    assert [child.bound for child in children] == [-5.0, -5.0]


def test_integers_without_bounds():
    """A convex quadratic in a thin slanted valley, whose best whole point rounding misses."""

    def cost(x, y):
        return 100 * (7 * x - 10 * y - 0.3) ** 2 + 0.01 * (x + y - 25.6) ** 2

    best = min(cost(x, y) for x, y in product(range(-100, 100), repeat=2))
    model = model_of(cost, within=pyo.Integers)
    assert_optimal(solve(model), best)
    tree = grown(tree_of(model))
    assert tree.statistics.nodes > 1
    assert tree.state.bounds.safe <= best == pytest.approx(tree.state.incumbents.value)
    assert tree.state.closed


def test_a_tree_cannot_close_a_half_line_that_falls_without_end():
    model = model_of(lambda x, y: x**2 * y - 1e-3 * x, bounds=[(0, None), (0, 1)])
    state = grown(tree_of(model), 0.5).state
    assert state.bounds.safe == -math.inf


def side_by_side(seeds, n=8):
    """Independent models as the blocks of one, with a constant, and the sum of their minima."""
    model, total = pyo.ConcreteModel(), 5.0
    for seed in seeds:
        part, minimum = concave_box(n + seed, seed)
        part.cost.deactivate()
        model.add_component(f"part{seed}", part)
        total += minimum
    parts = [model.component(f"part{seed}") for seed in seeds]
    model.cost = pyo.Objective(expr=5 + sum(part.cost.expr for part in parts))
    return model, total


def test_components_share_no_term_and_no_row():
    model, _ = side_by_side([2, 0, 1])
    parts = components(state_of(model).problem)
    assert [len(part.variables) for part in parts] == [8, 9, 10]
    assert sorted(np.concatenate([part.variables for part in parts])) == list(range(27))
    model.tie = pyo.Constraint(expr=model.part0.x[0] + model.part1.x[0] <= 1)
    parts = components(state_of(model).problem)
    assert [(len(p.variables), len(p.statement.lower)) for p in parts] == [(10, 0), (17, 1)]
    model.other = pyo.Constraint(expr=model.part0.x[1] * model.part2.x[0] <= 0.5)
    assert not components(state_of(model).problem)


def apart(model):
    state = state_of(model)
    parts = components(state.problem)
    state.guarded(lambda: solve_components(state, parts, driver.subsearch))
    return state


def test_the_bounds_and_points_of_components_add_up():
    model, total = side_by_side([0, 1, 2])
    state = apart(model)
    assert state.closed
    assert state.bounds.safe <= total == pytest.approx(state.incumbents.value)
    assert state.reporter.history[-1].method == "3 independent parts"


def test_one_infeasible_component_is_enough():
    """A sum of three squares of differences of spins is 0 or 8."""
    model, _ = side_by_side([0])
    s = model.s = pyo.Var(range(3), within=[-1, 1])
    model.odd = pyo.Constraint(expr=(3, sum((s[i] - s[i - 1 if i else 2]) ** 2 for i in s), 5))
    state = apart(model)
    assert state.bounds.safe == math.inf
    assert not state.incumbents.found


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(scope="module")
def split():
    """The memory limit rules out the orders that would close it."""
    streams = io.StringIO(), Terminal()
    result = solve(spread(5), memory_limit=0.002, tee=list(streams), time_limit=100)
    return result, *(stream.getvalue() for stream in streams)


def test_the_history_has_the_relaxations_and_the_tree(split):
    result, log, _ = split
    assert_optimal(result, 1 / 2, pyo.maximize)
    first, last = result.history[0], result.history[-1]
    assert first.nodes == 0 < last.nodes
    assert first.bound > last.bound == pytest.approx(result.bound)
    assert all(record.bound >= 1 / 2 for record in result.history)
    for before, after in pairwise(result.history):
        assert before.elapsed <= after.elapsed
        assert (before.objective or 0) <= (after.objective or 0) + 1e-5
    assert "relaxation of order" in log and "branching: " in log


def test_only_a_terminal_gets_a_progress_line(split):
    _, log, terminal = split
    assert "\r" not in log
    assert terminal.count("branching: ") > log.count("branching: ")
    assert [line.split("\r\x1b[K")[-1] for line in terminal.split("\n")] == log.split("\n")


def test_without_branching_the_gap_stays_open():
    result = solve(spread(5), memory_limit=0.002, branch=False)
    assert result.status == "feasible"
    assert not any(record.nodes for record in result.history)
    assert_valid(result, 1 / 2, pyo.maximize)


@pytest.mark.parametrize("readings", [1000, 2000, 3000])
def test_a_time_limit_leaves_a_point_and_an_honest_bound(readings, monkeypatch):
    """Nine points are best as a grid. In the search, the clock moves each time that it is read."""
    ticks, fake, run = count(), SimpleNamespace(perf_counter=lambda: 0.0), driver.run_phases

    def ticking(*arguments):
        fake.perf_counter = lambda: 1000 / readings * next(ticks)
        return run(*arguments)

    monkeypatch.setattr(clock, "time", fake)
    monkeypatch.setattr(driver, "run_phases", ticking)
    model = spread(9)
    result = solve(model, time_limit=1000, memory_limit=0.005)
    assert result.status == "feasible"
    assert "time limit" in result.message
    assert result.bound_is_safe
    assert 0 < result.objective <= 1 / 4 + 1e-6 < result.bound <= 2 + 1e-12
    assert all(row.slack() > -1e-6 for row in model.apart.values())


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_time_that_runs_out_while_reading_gives_a_result(order, sense, monkeypatch):
    ticks = count()
    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: float(next(ticks))))
    model = spread(9)
    model.distance.sense = sense
    result = solve(model, time_limit=10, order=order)
    assert (result.status, result.bound) == ("unknown", -sense * math.inf)
    assert "time limit" in result.message
    assert model.least.value is None
    assert next(ticks) < 30


def test_a_proof_of_infeasibility_outlives_the_deadline(monkeypatch):
    def too_late(*_, **__):
        raise clock.OutOfTime

    monkeypatch.setattr("pyomo_mom.search.root.feasibility_margin.presolve", too_late)
    model = model_of(lambda x, y: x, lambda x, y: [x * y >= 2], (0, 1))
    assert solve(model).status == "infeasible"


def test_moments_about_a_former_origin_are_not_read():
    model = model_of(lambda x, y: (x - 1e6) ** 4 + (y - x) ** 2)
    state = state_of(model)
    state.rebase(Reduction.of(state.statement, np.zeros(2)))
    root_of(state)
    state.incumbents.offer(np.full(2, 1e6), True)
    recentre(state)
    assert state.reduction.origin == pytest.approx([1e6, 1e6]) and not state.relaxations


def test_a_worse_exact_point_neither_raises_the_trees_bound_nor_reopens_the_gap():
    model, least = concave_box(8)
    tree = tree_of(model)
    incumbents = tree.state.incumbents
    exact = grown(tree_of(model)).state.incumbents.found[0]
    gap = tree.state.settings.allowed_gap(least)
    incumbents.found = [replace(exact, objective=least - 0.09 * gap, violation=5e-7)]
    assert not incumbents.found[0].exact
    first = tree.state.bounds.cutoff
    incumbents.keep(exact)
    assert incumbents.found == [exact] and tree.state.bounds.cutoff <= first
    assert grown(tree).bound <= first and tree.state.closed


def test_range_reduction_keeps_the_ends_of_a_range():
    """A bound that is mapped to [-1, 1] and back must not move inward by its rounding."""
    rng = np.random.default_rng(0)
    lower = rng.uniform(1e-4, 1e-3, 12)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(12), bounds=lambda _, i: (lower[i], 9 + i / 7))
    model.cost = pyo.Objective(expr=sum(model.x.values()))
    state = state_of(model)
    scaled = state.store.scaled()
    linear = plans.plan(scaled, plans.term_cliques(scaled), 1)
    smaller = tighten(solve_root(state, "LP", linear)[0], state.domains, lower.sum() + 1)
    assert (smaller.lower == lower).all() and (smaller.upper < 1.1).all()


def test_one_wide_ball_does_not_make_one_large_block():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(100), bounds=(-2, 2))
    m.cost = pyo.Objective(expr=sum(x[i] ** 4 - x[i] ** 2 + x[i] * x[i - 1] for i in range(1, 100)))
    m.ball = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) <= 50)
    result = mom.solve(m)
    assert result.status == "optimal"
    assert max(record.largest_block for record in result.history) < 25
