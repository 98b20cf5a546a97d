"""Cliques of a chordal extension, checked by networkx, and the user's own cliques."""

from itertools import combinations

import networkx as nx
import pyomo.environ as pyo
import pytest
from models import assert_optimal, model_of, solve

import pyomo_mom as mom

GRAPHS = {
    "path": nx.path_graph(12),
    "cycle": nx.cycle_graph(9),
    "star": nx.star_graph(400),
    "grid": nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 7)),
    "two parts": nx.disjoint_union(nx.complete_graph(4), nx.wheel_graph(7)),
    **{f"random {seed}": nx.gnm_random_graph(30, 50, seed) for seed in range(4)},
    "large": nx.random_regular_graph(3, 130, 0),
}


def model_on(graph):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(list(graph), bounds=(-1, 1))
    edges = sum(m.x[i] * m.x[j] for i, j in graph.edges)
    m.cost = pyo.Objective(expr=edges - sum(x**2 for x in m.x.values()))
    return m


def cliques_of(model, **options):
    return [{x.index() for x in clique} for clique in mom.relax(model, **options).cliques]


def has_running_intersection(cliques):
    return all(
        any(clique & set().union(*cliques[:k]) <= earlier for earlier in cliques[:k])
        for k, clique in enumerate(cliques)
        if k
    )


@pytest.mark.parametrize("name", GRAPHS)
def test_cliques_are_the_maximal_ones_of_a_chordal_extension(name):
    graph = GRAPHS[name]
    cliques = cliques_of(model_on(graph), sparsity="correlative")
    extension = nx.empty_graph(graph)
    extension.add_edges_from(pair for clique in cliques for pair in combinations(clique, 2))
    assert all(extension.has_edge(*edge) for edge in graph.edges)
    assert nx.is_chordal(extension)
    assert sorted(map(sorted, cliques)) == sorted(map(sorted, nx.find_cliques(extension)))
    assert has_running_intersection(cliques)
    width = nx.approximation.treewidth_min_degree(graph)[0]
    assert max(map(len, cliques)) <= 1.2 * (width + 1)


def test_dense_is_one_clique():
    assert cliques_of(model_on(nx.path_graph(5)), sparsity="dense") == [set(range(5))]


def test_a_row_ties_all_its_variables_and_the_objective_only_those_of_a_term():
    m = model_of(
        lambda x, y, z, w: x**3 + y**3 + z * w, lambda x, y, z, w: [x**2 + y**2 <= 1], (-1, 1)
    )
    assert sorted(map(sorted, cliques_of(m, sparsity="correlative"))) == [[0, 1], [2, 3]]


def test_the_users_cliques_are_put_in_order():
    m = model_on(nx.path_graph(6))
    wanted = [{0, 1, 2}, {3, 4, 5}, {2, 3}]
    given = [[m.x[i] for i in clique] for clique in wanted]
    cliques = cliques_of(m, cliques=given)
    assert sorted(map(sorted, cliques)) == sorted(map(sorted, wanted))
    assert has_running_intersection(cliques)
    assert_optimal(solve(m, cliques=given), -11)


@pytest.mark.parametrize("order", [None, 1])
def test_the_users_cliques_must_cover_the_model(order):
    m = model_on(nx.path_graph(3))
    with pytest.raises(mom.OptionError, match=r"x\[1\], x\[2\].*'cost'"):
        solve(m, cliques=[[m.x[0], m.x[1]], [m.x[2]]], order=order)


def test_a_cycle_of_cliques_is_warned_of_and_gives_the_weaker_bound():
    m = model_on(nx.cycle_graph(3))
    with pytest.warns(UserWarning, match="running intersection"):
        result = solve(m, order=2, cliques=[[m.x[i], m.x[i - 1 if i else 2]] for i in range(3)])
    assert result.bound == pytest.approx(-6, abs=1e-5)
    assert solve(m, order=2).bound == pytest.approx(-4, abs=1e-5)
