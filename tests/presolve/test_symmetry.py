"""Symmetries that permute and reflect variables, and the rows that break them."""

from itertools import combinations, permutations, product

import numpy as np
import pyomo.environ as pyo
import pytest
from models import assert_optimal, model_of, points, solve
from trees import state_of

import pyomo_mom as mom
from benchmarks.workers import spread
from pyomo_mom.base.clock import Clock
from pyomo_mom.modeling import session
from pyomo_mom.presolve.debug_solution import carrying
from pyomo_mom.presolve.symmetry.graph import ProblemGraph
from pyomo_mom.presolve.symmetry.ordering import find_ordering
from pyomo_mom.search import driver, tuning
from pyomo_mom.search.root.symmetry import ordered_reduction
from pyomo_mom.search.state import State


def ordering_of(model):
    statement = session.read_model(model, Clock()).statement
    with np.errstate(all="ignore"):
        return statement, find_ordering(statement, np.ones(len(statement.domains), bool), 10.0)


def unsorted(n):
    model = spread(n)
    model.sorted.deactivate()
    return model


def colouring():
    """A path of four nodes, whose weights differ, in three interchangeable colours."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), range(3), within=pyo.Binary)
    model.one = pyo.Constraint(range(4), rule=lambda _, i: sum(x[i, :]) == 1)
    clashes = ((i + 1) * x[i, k] * x[i + 1, k] for i in range(3) for k in range(3))
    model.cost = pyo.Objective(expr=sum(clashes))
    return model


def triple(objective=lambda x, y, z: x * y * z, rows=lambda x, y, z: [x + y + z <= 2], **options):
    return model_of(objective, rows, **{"bounds": (0, 1.1), **options})


GROUPS = {
    "three variables": (triple, 6),
    "points in a square": (lambda: unsorted(4), 24 * 8),
    "sorted points keep two reflections": (lambda: spread(6), 4),
    "colours": (colouring, 6),
    "a row and its negative": (lambda: triple(rows=lambda x, y, z: [x + y <= 1, -z - y >= -1]), 2),
    "functions": (lambda: triple(lambda x, y, z: pyo.exp(x) + pyo.exp(y) + pyo.exp(z)), 6),
    "another function": (lambda: triple(lambda x, y, z: pyo.exp(x) + pyo.exp(y) + pyo.sin(z)), 2),
    "another power": (lambda: triple(lambda x, y, z: x**0.6 + y**0.7 + z**0.8), 1),
    "another bound": (lambda: triple(bounds=[(0, 1.1), (0, 1.1), (0, np.nextafter(1.1, 2))]), 2),
    "another domain": (
        lambda: triple(within=[pyo.Integers, pyo.Reals, pyo.Reals], bounds=(0, 3)),
        2,
    ),
    "another list": (lambda: triple(within=[[0, 1, 3], [0, 1, 3], [0, 2, 3]], bounds=(0, 3)), 2),
    "another coefficient": (lambda: triple(lambda x, y, z: x * x + y * y + (1 + 2e-16) * z * z), 2),
    "another side": (
        lambda: triple(rows=lambda x, y, z: [x * x <= 1, y * y <= 1, z * z <= 0.9]),
        2,
    ),
    "a cycle": (lambda: triple(lambda x, y, z: x * x * y + y * y * z + z * z * x), 3),
}


@pytest.mark.parametrize("name", GROUPS)
def test_the_whole_group_is_found_and_each_point_keeps_an_ordered_image(name):
    make, size = GROUPS[name]
    statement, ordering = ordering_of(make())
    assert ordering.size == size
    domains, rng = statement.domains, np.random.default_rng(0)
    for _ in range(10 * (size > 1)):
        point = statement.nearest(rng.uniform(domains.lower.clip(-1), domains.upper.clip(max=3)))
        image = ordering.canonical(point)
        assert ordering.rows()(image).min() >= -1e-15
        assert statement.nearest(image) == pytest.approx(image)
        assert statement.judge(image) == pytest.approx(statement.judge(point))


def test_the_rows_keep_one_of_six_orders():
    rows = ordering_of(triple())[1].rows()
    assert len(rows) == 2
    assert sum(rows(np.array(p)).min() >= 0 for p in permutations([0.1, 0.5, 0.9])) == 1


def test_the_exact_test_agrees_with_evaluation_on_every_signed_permutation():
    def cost(x, y, z):
        return x * y * z + x * x + y * y

    statement = session.read_model(model_of(cost, bounds=(-1, 1)), Clock()).statement
    graph, point, accepted = ProblemGraph(statement.expand(np.zeros(3))), np.array([2, 3, 7]), 0
    for order, flips in product(permutations(range(3)), product([0, 1], repeat=3)):
        first = 2 * np.array(order) + flips
        found = graph.is_symmetry(np.column_stack([first, first ^ 1]).ravel())
        assert found == (cost(*(point[list(order)] * (1 - 2 * np.array(flips)))) == cost(*point))
        accepted += found
    assert accepted == 8


def test_equal_colours_are_not_taken_for_a_symmetry():
    """Refinement cannot tell the nodes of a hexagon from those of two triangles."""
    edges = [(i, (i + 1) % 6) for i in range(6)]
    edges += [pair for first in (6, 9) for pair in combinations(range(first, first + 3), 2)]
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(12), within=pyo.Binary)
    model.cost = pyo.Objective(expr=sum(x[i] * x[j] for i, j in edges))
    statement, ordering = ordering_of(model)
    point = np.random.default_rng(0).random(12)
    values = [statement.polynomials.evaluate(image)[0][0] for image in ordering.neighbours(point)]
    assert len(values) > 6
    assert values == pytest.approx([statement.polynomials.evaluate(point)[0][0]] * len(values))


def test_local_solves_do_not_see_the_rows():
    state = state_of(unsorted(3))
    inner = State(state.statement, ordered_reduction(state), state.settings, state.clock)
    assert len(inner.polisher.problem.rows) == len(state.problem.rows) < len(inner.problem.rows)


@pytest.fixture
def early(monkeypatch):
    """Let a tree be due right after the first relaxation."""
    monkeypatch.setattr(tuning, "CHEAP_WORK", 0.0)


def concave():
    """The minimum is -1.25, where the values are 1, 1/2 and 0 in any order."""
    return model_of(
        lambda x, y, z: -x * x - y * y - z * z, lambda x, y, z: [x + y + z <= 1.5], (0, 1)
    )


def test_solutions_and_proof_are_those_of_the_users_model(early, tmp_path, steps):
    result = solve(model := concave(), time_limit=60)
    assert "2 ordering rows, against 6 symmetries" in steps.text
    assert_optimal(result, -1.25)
    assert points(result, model) == pytest.approx(
        np.array(sorted(permutations([0, 0.5, 1]))), abs=1e-4
    )
    means = [result.moment(x) for x in model.x.values()]
    assert means == pytest.approx([0.5] * 3, abs=1e-2)
    result.certify().save(tmp_path / "proof.json")
    check = mom.verify(tmp_path / "proof.json", model)
    assert check.valid and float(check.bound) == pytest.approx(-1.25, abs=1e-3)


def test_a_cut_list_is_not_called_complete(early):
    result = solve(concave(), max_solutions=4, time_limit=60)
    assert len(result.solutions) == 4 and not result.solutions_complete


@pytest.mark.parametrize("planted", [(0, 0.5, 1), (0.5, 1, 0)])
def test_a_planted_optimizer_lives_on_in_its_image(planted, early, steps):
    state = state_of(concave())
    with carrying(state.statement, np.array(planted, float)):
        run = driver.run_phases(state, None)
    assert "ordering rows" in steps.text
    assert run.state.closed
