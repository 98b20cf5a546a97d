"""The linear engine in the search: what it closes, what it may claim, and its share of the time."""

import io
import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from trees import concave_box, state_of, tree_of

import pyomo_mom as mom
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, When
from pyomo_mom.search.heuristics.registry import try_starts
from pyomo_mom.search.heuristics.sub_milps.feasibility_pump import FeasibilityPump
from pyomo_mom.search.heuristics.sub_milps.fixed_factors import FixedFactors
from pyomo_mom.search.heuristics.sub_milps.local_branching import LocalBranching
from pyomo_mom.search.heuristics.sub_milps.rins import Rins
from pyomo_mom.search.linear import master
from pyomo_mom.search.linear.engine import LinearEngine
from pyomo_mom.search.linear.link import Link
from pyomo_mom.search.root.hierarchy import RootRelaxations
from pyomo_mom.search.tree.restarts import TreeScheduler

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture
def linear_first(monkeypatch):
    monkeypatch.setattr(tuning, "HEAD_START", 0.0)
    monkeypatch.setattr(tuning, "FAVOURED_HEAD_START", 0.0)
    monkeypatch.setattr(tuning, "LINEAR_SHARES", (0.999,) * 4)


def plants(n=8, exponent=2.0, seed=1):
    """Meet a demand of 10 by plants with fixed costs. Returns the model and its minimum."""
    rng = np.random.default_rng(seed)
    fixed, rates, most = rng.uniform(3, 9, n), rng.uniform(0.5, 2, n), 10 if exponent > 1 else 3
    m = pyo.ConcreteModel()
    m.x, m.b = pyo.Var(range(n), bounds=(0, most)), pyo.Var(range(n), domain=pyo.Binary)
    m.cost = pyo.Objective(expr=sum(fixed[i] * m.b[i] + rates[i] * m.x[i] ** exponent for i in m.x))
    m.on = pyo.Constraint(range(n), rule=lambda m, i: m.x[i] <= most * m.b[i])
    m.demand = pyo.Constraint(expr=sum(m.x.values()) == 10)
    if exponent == 2:  # The open plants have equal marginal costs.
        sets = (np.array(on) for on in itertools.product([False, True], repeat=n) if any(on))
        return m, min(fixed[on].sum() + 100 / (1 / rates[on]).sum() for on in sets)
    levels = np.array([3.0, 3.0, 3.0, 1.0])  # Concave costs are least at a vertex.
    orders = (list(order) for order in itertools.permutations(range(n), 4))
    return m, min(fixed[on].sum() + rates[on] @ levels**exponent for on in orders)


def run_engine(model, rounds=30):
    state = state_of(model)
    engine = LinearEngine(Link(state, state.reduction))
    while not (engine.finished or state.closed) and engine.rounds < rounds:
        engine.run_round(lambda _: math.inf)
    return state


def haverly():
    """The pooling problem whose minimum is -400."""
    m = pyo.ConcreteModel()
    m.v = pyo.Var(["a", "b", "px", "py", "cx", "cy"], bounds=(0, 300))
    m.q = pyo.Var(bounds=(1, 3))
    a, b, px, py, cx, cy = m.v.values()
    m.cost = pyo.Objective(expr=6 * a + 16 * b + 10 * (cx + cy) - 9 * (px + cx) - 15 * (py + cy))
    m.rows = pyo.ConstraintList()
    m.rows.add(a + b == px + py)
    m.rows.add(m.q * (px + py) == 3 * a + b)
    for pool, direct, most, sulfur in ((px, cx, 100, 2.5), (py, cy, 200, 1.5)):
        m.rows.add(pool + direct <= most)
        m.rows.add(m.q * pool + 2 * direct <= sulfur * (pool + direct))
    return m, -400.0


@pytest.mark.parametrize("make", [plants, lambda: plants(exponent=0.6), haverly])
def test_the_engine_closes_a_gap_by_itself(make):
    model, minimum = make()
    state = run_engine(model)
    assert state.closed and state.bounds.best <= minimum + 1e-6
    assert state.incumbents.value == pytest.approx(minimum, rel=1e-4)


def test_a_bound_from_a_milp_is_not_safe_and_can_be_certified(linear_first, steps):
    (model, minimum), log = plants(4), io.StringIO()
    result = mom.solve(model, tee=log)
    assert result.status == "optimal" and result.objective == pytest.approx(minimum, rel=1e-4)
    assert not result.bound_is_safe
    assert "tolerances of HiGHS" in result.message and "estimate" not in repr(result)
    assert "HiGHS, since the problem is mostly linear rows" in steps.text
    assert "from\n" in log.getvalue() and "linear relaxation" in log.getvalue()
    assert float(result.certify().bound) == pytest.approx(minimum, rel=1e-3)


def test_a_small_model_still_closes_safely():
    result = mom.solve(plants(4)[0])
    assert result.status == "optimal" and result.bound_is_safe


def test_highs_alone_never_shows_infeasibility():
    m = pyo.ConcreteModel()
    m.k, m.x = pyo.Var(range(3), bounds=(0, 50), domain=pyo.Integers), pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.x**2 + m.k[0])
    m.odd = pyo.Constraint(expr=2 * (m.k[0] + m.k[1] - m.k[2]) + 0.5 * m.x == 1)
    state = run_engine(m)
    assert not state.closed and state.bounds.best < math.inf


def test_a_point_that_beats_the_bound_of_highs_removes_it():
    model, minimum = plants()
    state, best = state_of(model), run_engine(model).incumbents.best
    state.bounds.trust(minimum + 1)
    assert state.bounds.best == minimum + 1
    state.try_start(best)
    assert state.bounds.refuted and not state.closed


def test_a_milp_that_rules_out_the_incumbent_is_not_believed(monkeypatch, linear_first):
    solve = master.solve_milp
    monkeypatch.setattr(master, "solve_milp", lambda *a: solve(*a)._replace(bound=math.inf))
    (model, minimum), log = plants(4, seed=2), io.StringIO()
    result = mom.solve(model, tee=log)
    assert "HiGHS is used no more" in log.getvalue()
    assert result.bound_is_safe and result.objective == pytest.approx(minimum, rel=1e-4)


def test_an_interrupt_within_highs_returns_what_is_known(monkeypatch, linear_first):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(master.Master, "_enough", interrupt)
    model, minimum = plants(exponent=0.6)
    result = mom.solve(model)
    assert "nterrupt" in result.message and -math.inf < result.bound <= minimum


def test_a_tree_that_is_paused_ends_even_an_endless_turn(monkeypatch):
    """Its queue seems about to empty, which would otherwise earn it turn after turn."""
    monkeypatch.setattr(tuning, "REPORTED_NODES", -1)
    monkeypatch.setattr(tuning, "TREE_GROWTH", 2.0)
    tree, asked = tree_of(concave_box()[0]), itertools.count()
    trees = TreeScheduler(RootRelaxations(tree.state))
    trees.tree = tree
    assert tree.state.incumbents.found and not tree.state.closed

    def pause():
        assert next(asked) < 10
        return True

    trees.take_turn(math.inf, pause)
    assert tree.statistics.nodes == 0


def test_without_branching_there_is_no_milp(linear_first, steps):
    mom.solve(plants(4)[0], branch=False)
    assert "order 1" in steps.text and "HiGHS" not in steps.text


def value_after(heuristic, model, values=None, relaxed=None):
    """Run one heuristic from an incumbent, and return the objective before and after."""
    state = state_of(model)
    link = Link(state, state.reduction)
    assert link.take_domains()
    if values is not None:
        state.try_start(np.array(values, float))
    before, points = state.incumbents.value, () if relaxed is None else (np.array(relaxed, float),)
    call = Call(When.MASTER_SOLVED, points=points, link=link)
    try_starts(state, heuristic.name, heuristic.propose(state, call), call)
    return before, state.incumbents.value


def choose_two():
    """Exactly two of six binaries. The minimum is 3, at the first two."""
    m = pyo.ConcreteModel()
    m.b = pyo.Var(range(6), domain=pyo.Binary)
    m.cost = pyo.Objective(expr=sum((i + 1) * m.b[i] for i in m.b))
    m.two = pyo.Constraint(expr=sum(m.b.values()) == 2)
    return m


def test_local_branching_reaches_what_a_few_flips_can():
    assert value_after(LocalBranching(), choose_two(), [0, 0, 0, 0, 1, 1]) == (11, 3)


def test_rins_keeps_what_the_two_points_agree_on():
    found = value_after(Rins(), choose_two(), [0, 0, 0, 0, 1, 1], [0.5, 0, 0, 0, 0.5, 1])
    assert found == (11, 7)


def test_the_pump_finds_a_first_point():
    before, after = value_after(FeasibilityPump(), plants()[0])
    assert before == math.inf and after < math.inf


def test_fixing_one_factor_lets_the_binaries_move():
    m = pyo.ConcreteModel()
    m.x, m.y, m.b = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(1, 5)), pyo.Var(domain=pyo.Binary)
    m.cost = pyo.Objective(expr=-m.x * m.y + m.b)
    m.more = pyo.Constraint(expr=m.y <= 2 + 3 * m.b)
    assert value_after(FixedFactors(), m, [2, 2, 0]) == pytest.approx((-4, -9))
