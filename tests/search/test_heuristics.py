"""The primal heuristics, each by itself, and the bandit that shares work among them."""

from itertools import combinations, product

import numpy as np
import pyomo.environ as pyo
import pytest
from models import model_of, solve
from pytest import approx
from trees import root_of, state_of

import pyomo_mom as mom
from benchmarks.workers import spread
from pyomo_mom.recovery.local import ipopt
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics import bandit, registry
from pyomo_mom.search.heuristics.from_moments import draw
from pyomo_mom.search.heuristics.local_search.diving import Diving
from pyomo_mom.search.heuristics.local_search.hopping import BasinHopping, DiscreteHopping
from pyomo_mom.search.heuristics.local_search.tabu import Tabu
from pyomo_mom.search.heuristics.multistart import Multistart
from pyomo_mom.search.heuristics.plain_ipopt import PlainIpopt
from pyomo_mom.search.heuristics.protocol import Call, Start, When


@pytest.fixture
def run(monkeypatch):
    """Give some heuristics alone an amount of work, and return the state."""

    def run(model, heuristics, work, **options):
        monkeypatch.setattr(registry, "HEURISTICS", heuristics)
        state = state_of(model, **options)
        registry.run_heuristics(state, Call(When.BETWEEN_RELAXATIONS, work))
        return state

    return run


def toy(name, points):
    """A heuristic that takes 0.01 of work for each attempt, and has so many points to give."""

    def propose(self, state, call):
        starts = iter(points)
        while True:
            state.budget.charge(0.01)
            yield next((Start(np.array([x])) for x in starts), None)

    return type(name, (), {"name": name, "when": When.BETWEEN_RELAXATIONS, "propose": propose})


def test_work_follows_success_and_none_starves(run):
    toys = [toy("idle", []), toy("busy", [0.9, 0.8, 0.7]), toy("idle too", [])]
    state = run(model_of(lambda x: x**3, bounds=(0, 1)), toys, 3.0, polish=False)
    work = {name: row[1] for (_, name), row in state.reporter.statistics.items()}
    assert sum(work.values()) == approx(3, abs=0.02)
    assert work["idle"] == approx(work["idle too"], abs=0.011)
    reward = tuning.REWARD * (1 + tuning.DISCOUNT)  # The first point earns none.
    assert work["busy"] / work["idle"] == approx(1 + reward, rel=0.05)


def test_heuristics_that_need_no_node_get_their_half_of_a_spent_budget():
    statistics = {("heuristic", "node mean"): np.array([9, 1.0, 0])}
    assert bandit.owed(statistics, ["multistart"], spare=0.0) == 0.5
    statistics["heuristic", "multistart"] = np.array([9, 1.0, 0])
    assert bandit.owed(statistics, ["multistart"], spare=0.0) == 0


def test_multistart_pauses_when_it_only_repeats_itself(run):
    state = run(model_of(lambda x: x**4 - x, bounds=(-2, 2)), [Multistart], 100.0)
    assert 3 < state.reporter.statistics["heuristic", "multistart"][0] < 20


def test_a_seed_repeats_a_run(run):
    first, second = (run(spread(5), [Multistart, BasinHopping], 0.05).reporter for _ in range(2))
    assert len(first.statistics) == 2
    assert all((row == second.statistics[key]).all() for key, row in first.statistics.items())


def test_tabu_search_finds_a_planted_cut_of_100_nodes(run):
    """Every edge joins the two planted sides, so that cut takes them all."""
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()
    sides = rng.integers(2, size=100)
    x = model.x = pyo.Var(range(100), within=[-1, 1])
    edges = [
        (i, j)
        for i, j in combinations(range(100), 2)
        if sides[i] != sides[j] and rng.random() < 0.1
    ]
    model.cost = pyo.Objective(expr=sum(x[i] * x[j] for i, j in edges))
    assert run(model, [Tabu], 0.02).incumbents.value == -len(edges)


@pytest.mark.parametrize("seed", range(3))
def test_tabu_search_meets_rows_and_matches_enumeration(seed, run):
    rng, model = np.random.default_rng(seed), pyo.ConcreteModel()
    terms = [(int(rng.integers(-9, 10)), *rng.choice(12, 3).tolist()) for _ in range(50)]
    model.x = pyo.Var(range(12), within=pyo.Binary)

    def cost(x):
        return sum(c * x[i] * x[j] * x[k] for c, i, j, k in terms)

    def rows(x):
        return [sum(x[i] for i in range(12)) == 5, x[0] * x[1] + x[2] + x[3] <= 1]

    model.cost = pyo.Objective(expr=cost(model.x))
    model.rows = pyo.Constraint(range(2), rule=lambda _, k: rows(model.x)[k])
    best = min(cost(x) for x in product([0, 1], repeat=12) if all(rows(x)))
    assert run(model, [Tabu], 0.01).incumbents.value == best


def portfolio():
    """Any 3 of 12 assets. The least Σ cᵢxᵢ² with Σx = 1 is 1/Σ(1/cᵢ), so 6/11 for c = 1, 2, 3."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(12), bounds=(0, 1))
    held = model.held = pyo.Var(range(12), within=pyo.Binary)
    model.link = pyo.Constraint(range(12), rule=lambda _, i: x[i] <= held[i])
    model.few = pyo.Constraint(expr=sum(held.values()) <= 3)
    model.whole = pyo.Constraint(expr=sum(x.values()) == 1)
    model.cost = pyo.Objective(expr=sum((1 + 5 * i % 12) * x[i] ** 2 for i in x))
    return model


@pytest.mark.parametrize("heuristic", [Diving, DiscreteHopping])
def test_a_cardinality_row_is_met_at_the_optimum(heuristic, run):
    assert run(portfolio(), [heuristic], 0.3).incumbents.value == approx(6 / 11)


def test_basin_hopping_packs_nine_points_in_a_grid(run):
    model = spread(9)
    model.sorted.deactivate()
    assert run(model, [BasinHopping], 0.3).incumbents.value == approx(-1 / 4)


def test_hyperplane_rounding_cuts_a_pentagon_as_often_as_its_angles_say():
    """Neighbours' vectors are 4π/5 apart, so each edge is cut with probability 4/5."""
    model = model_of(
        lambda a, b, c, d, e: a * b + b * c + c * d + d * e + e * a,
        within=[[-1, 1]] * 5,
        bounds=(-1, 1),
    )
    state = state_of(model)
    signs = np.sign(draw(state, root_of(state, 1)))
    assert (signs != np.roll(signs, 1, axis=1)).mean() == approx(0.8, abs=0.05)


@pytest.mark.skipif(not ipopt.available(), reason="needs cyipopt")
def test_polish_reaches_what_ipopt_does_on_its_own_example():
    """Hock and Schittkowski's problem 71 has several local minima."""

    def rows(a, b, c, d):
        return [a * b * c * d >= 25, a * a + b * b + c * c + d * d == 40]

    model = model_of(lambda a, b, c, d: a * d * (a + b + c) + c, rows, (1, 5))
    model.x.set_values(dict(enumerate([1, 5, 5, 1])))
    assert mom.polish(model).objective == approx(17.0140173)


@pytest.mark.skipif(not ipopt.available(), reason="needs cyipopt")
def test_an_open_gap_leaves_no_worse_a_point_than_plain_ipopt(monkeypatch, steps):
    """Only a solve from nearby finds the narrow well at 7.3. It is due before any relaxation."""
    monkeypatch.setattr(registry, "HEURISTICS", [PlainIpopt])
    monkeypatch.setattr(tuning, "CHEAP_WORK", 0.0)
    model = model_of(lambda x: -pyo.exp(-1e4 * (x - 7.3) ** 2) - pyo.cos(x - 7.3), bounds=(-99, 99))
    model.x[0].value = 7.301
    result = solve(model)
    assert result.objective == approx(-2)
    (row,) = (line for line in steps.messages if "plain Ipopt" in line)
    assert row.split()[-1] == "1"


@pytest.mark.skipif(not ipopt.available(), reason="needs cyipopt")
@pytest.mark.parametrize(("size", "inner"), [(6, "ordering rows"), (3, "independent parts")])
def test_plain_ipopt_runs_before_an_inner_search_takes_the_time(size, inner, monkeypatch, steps):
    """In each group the least is at the values 1, 1/2 and 0 for all others."""
    monkeypatch.setattr(tuning, "CHEAP_WORK", 1e9)
    monkeypatch.setattr(tuning, "FIRST_ROUNDS", 0.0)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6 // size), range(size), bounds=(0, 1), initialize=0.1)
    m.rows = pyo.Constraint(range(6 // size), rule=lambda m, k: sum(m.x[k, :]) <= 1.5)
    m.cost = pyo.Objective(expr=-sum(x * x for x in m.x.values()))
    result = solve(m)
    assert result.objective == approx(-1.25 * 6 / size)
    assert inner in steps.text and "plain Ipopt" in steps.text
