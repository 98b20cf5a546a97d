"""A compiled relaxation against one that is built anew, and against points that it must keep."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from models import model_of
from trees import concave_box, state_of

from pyomo_mom.base import machine, tolerances
from pyomo_mom.presolve.boxes import Boxes
from pyomo_mom.presolve.debug_solution import carrying
from pyomo_mom.relaxation import plans
from pyomo_mom.search import tuning
from pyomo_mom.search.root.solve import solve_root
from pyomo_mom.search.tree.branch_and_bound import Tree
from pyomo_mom.search.tree.branching import Pseudocosts
from pyomo_mom.search.tree.relaxations.compiled_sdp import CompiledRelaxation
from pyomo_mom.search.tree.relaxations.moment_sdp import MomentRelaxation
from pyomo_mom.search.tree.relaxations.protocol import NodeContext

R, B, Z = pyo.Reals, pyo.Binary, pyo.Integers
MODELS = {
    "rows": lambda: model_of(
        lambda x, y, z: x * y - y * z - z**2 + 0.3 * x,
        lambda x, y, z: [x + y + 2 * z <= 4, x * z >= -1, x**2 + y**2 >= 0.5],
        (-1, 3),
    ),
    "an equality": lambda: model_of(
        lambda x, y, z: x * y * z - x**2 + y, lambda x, y, z: [x * y + z == 1], (-2, 2)
    ),
    "a big M": lambda: model_of(
        lambda x, y, b, c: -x * y + x * b + 2 * b - y * c + c,
        lambda x, y, b, c: [x <= 50 * b, x + y <= 3 + 40 * c],
        [(0, 3), (0, 4), (0, 1), (0, 1)],
        [R, R, B, B],
    ),
    "integers": lambda: model_of(
        lambda x, k, j: (k - 1.4 * x) ** 2 + (j - 2.5) ** 2 - x * j, None, (0, 6), [R, Z, Z]
    ),
    "functions": lambda: model_of(
        lambda x, y, z: pyo.exp(x) * y + pyo.sin(3 * z - 1) * x - pyo.log(y) + 1 / (x + z),
        None,
        (0.2, 2),
    ),
    "far out": lambda: model_of(
        lambda x, y: (x - 1e4) * (y + 3e3) - (x - 1e4) ** 2, None, [(9999, 10002), (-3001, -2998)]
    ),
}


def plan_of(state, order):
    scaled = state.store.scaled()
    return plans.plan(scaled, plans.dense_clique(scaled), order, plans.cut_steps(True), True)


def random_boxes(state, rng, count):
    """Propagated parts of the domain. Some have fixed variables, and some very narrow ones."""
    whole, found = state.domains, []
    own = np.ones(len(whole), bool)
    own[state.problem.functions.results] = False
    while len(found) < count:
        lower, upper = np.sort(rng.uniform(whole.lower, whole.upper, (2, len(whole))), axis=0)
        upper = lower + (upper - lower) * rng.choice([1, 1, 1, 1, 1e-4, 0], len(whole))
        lower, upper = (np.where(whole.discrete, end.round(), end) for end in (lower, upper))
        cut = own & (rng.random(len(whole)) < 0.7)
        box = replace(
            whole, lower=np.where(cut, lower, whole.lower), upper=np.where(cut, upper, whole.upper)
        )
        if box := state.store.propagator.tighten(box):
            found.append(box)
    return Boxes(whole, np.array([b.lower for b in found]), np.array([b.upper for b in found]))


@pytest.mark.parametrize(
    ("name", "order"), [*((name, 1) for name in MODELS), ("rows", 2), ("an equality", 2)]
)
def test_a_compiled_node_has_the_bound_of_one_that_is_built_anew(name, order, monkeypatch):
    monkeypatch.setattr(tuning, "NODE_ACCURACY", 0.0)
    monkeypatch.setattr(tolerances, "NODE_FEASIBILITY", 1e-6)
    state = state_of(MODELS[name](), abs_gap=1e-5)
    context = NodeContext(state, plan_of(state, order), 0.01)
    boxes = random_boxes(state, np.random.default_rng(order), 8)
    with np.errstate(all="ignore"):
        compiled = CompiledRelaxation(context).solve_all(boxes, math.inf, [None] * 8)
        assert sum(result is not None for result in compiled) >= 7
        for k, result in enumerate(compiled):
            if result:  # Both touch the envelopes at the box's centre.
                fresh = MomentRelaxation(context).solve(boxes[k], math.inf, None)
                assert result.bound == pytest.approx(fresh.bound, rel=2e-4, abs=2e-4)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "an equality"])
def test_no_sampled_point_is_below_a_bound_or_outside_a_reduced_range(name):
    state, rng = state_of(MODELS[name]()), np.random.default_rng(0)
    problem, statement, reduction = state.problem, state.statement, state.reduction
    boxes = random_boxes(state, rng, 6)
    relaxation, checked = CompiledRelaxation(NodeContext(state, plan_of(state, 1), 0.01)), 0
    for k in range(len(boxes)):
        box, feasible = boxes[k], []
        for share in rng.uniform(-0.3, 1.3, (60, problem.n)):
            start = box.nearest(box.lower + share * (box.upper - box.lower))
            point = statement.nearest(reduction.back(start))
            (value, violation), own = statement.judge(point), reduction.forward(point)
            if violation == 0 and (box.nearest(own) == own).all():
                feasible.append((value, own))
        if feasible:
            cutoff = float(np.quantile([value for value, _ in feasible], 0.2)) + 1e-6
            with np.errstate(all="ignore"):
                [result] = relaxation.solve_all(boxes.take([k]), cutoff, [None])
            for value, own in (pair for pair in feasible if pair[0] < cutoff):
                assert result.bound <= value
                assert (result.reading.domains.nearest(own) == own).all()
                checked += 1
    assert checked > 10


def closed_tree(state):
    """A tree on the weakest relaxation, with no incumbent to begin with."""
    scaled = state.store.scaled()
    plan = plans.plan(scaled, plans.term_cliques(scaled), 1, plans.cut_steps(False))
    tree = Tree(state, "root", solve_root(state, "root", plan)[0], Pseudocosts.none(scaled.n))
    state.incumbents.found = []
    state.guarded(lambda: tree.run(20.0))
    assert state.closed
    return tree


def test_the_planted_optimizer_survives_a_tree():
    model, minimum = concave_box(10)
    state = state_of(model)
    corners = 2.0 * (np.arange(2**10)[:, None] >> np.arange(10) & 1) - 1
    best = min(corners, key=lambda corner: state.statement.judge(corner)[0])
    with carrying(state.statement, best) as planted:
        closed_tree(state)
    assert planted.steps.count("a node") > 3
    assert state.reporter.statistics["node relaxation", "compiled SDP"][0] > 3
    assert state.bounds.safe <= minimum == pytest.approx(state.incumbents.value)


def test_threads_change_no_result(monkeypatch):
    monkeypatch.setattr(machine, "SHARED_SECONDS", 1e-9)
    state = state_of(MODELS["functions"]())
    boxes, found = random_boxes(state, np.random.default_rng(0), 12), []
    for threads in (1, 3):
        state.settings = replace(state.settings, threads=threads)
        with np.errstate(all="ignore"):
            relaxation = CompiledRelaxation(NodeContext(state, plan_of(state, 1), 0.01))
            results = relaxation.solve_all(boxes, math.inf, [None] * 12)
        found.append([(result.bound, *result.reading.mean) for result in results if result])
    assert len(found[0]) > 8
    assert found[0] == found[1]
