"""The sparsity graph with its cliques: as nodes and edges if it is small, and else as a matrix."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged
from pyomo_mom.base.errors import OptionError, TooLargeError
from pyomo_mom.modeling.display import short
from pyomo_mom.modeling.plots.canvas import BLUE, DARK, ORANGE, axes_or_new, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FEW_NODES, FEW_EDGES = 40, 100
"""Up to these, a graph is easier to read than a matrix."""

MOST_NODES = 500
"""A larger graph would be a blot, and slow to lay out."""

PIXELS = 250
"""A larger matrix has several variables in each row of pixels."""

HALO = 0.27
"""How far a clique's shape reaches past its nodes, in lengths of an edge."""

LETTER, MARGIN, LINE = 4.2, 6.0, 12.0
"""A name's box, in points: its width for each letter and beyond them, and its height."""


@dataclass(frozen=True, eq=False)
class Graph:
    """Sets of places in `variables`, where a lifted one is None. Members of a set are neighbours.

    `links` are the objective's terms and the rows that are not `wide`.
    """

    variables: list[Any]
    cliques: Ragged
    links: Ragged
    wide: Ragged

    def name(self, place: int) -> str:
        variable = self.variables[place]
        return "(lifted)" if variable is None else short(variable.name)


def draw(graph: Graph, ax: "Axes | None", kind: str) -> "Axes":
    n = len(graph.variables)
    if kind not in ("auto", "graph", "matrix"):
        raise OptionError(f"kind={kind!r} is not valid. Use 'auto', 'graph' or 'matrix'.")
    if kind == "graph" and n > MOST_NODES:
        raise TooLargeError(
            f"A graph is drawn for up to {MOST_NODES} variables. Use kind='matrix'."
        )
    ax, sizes = axes_or_new(ax, (6.4, 4.8)), graph.cliques.lengths
    if not n:
        ax.set_title("Presolve leaves no variables")
        ax.set_axis_off()
        return ax
    simple = n <= FEW_NODES and meetings(graph.cliques, np.arange(n)).sum() <= n + 2 * FEW_EDGES
    as_graph = kind == "graph" or (kind == "auto" and simple)
    if as_graph:
        points = _layout(meetings(graph.cliques, np.arange(n)))
        named = _room_for_names(graph, points, ax)
        as_graph = kind == "graph" or bool(named.all())
    if as_graph:
        _as_graph(graph, points, named, ax)
    else:
        _as_matrix(graph, ax)
    cliques = f"{len(sizes):,} cliques of up to {sizes.max():,}" if len(sizes) > 1 else "one clique"
    ax.set_title(f"{n:,} variable{'s' * (n > 1)} in {cliques}")
    return ax


def meetings(sets: Ragged, cells: Ints) -> Bools:
    """Compute the adjacency matrix of the cells that share a set. Variable i lies in `cells[i]`."""
    entries = np.ones(len(sets.items), np.float32), (sets.owners, cells[sets.items])
    incidence = sparse.csr_array(entries, (len(sets), cells.max() + 1))
    return (incidence.T @ incidence).toarray() > 0


def _as_matrix(graph: Graph, ax: "Axes") -> None:
    """Draw the adjacency matrix, ordered so that the cliques lie along the diagonal."""
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    n = len(graph.variables)
    places = np.unique(graph.cliques.items, return_index=True)[1].argsort().argsort()
    side = min(n, PIXELS)
    image, keys = np.ones((side, side, 3)), []
    layers = [
        (graph.cliques, "#a9cbe8", "only share a clique"),
        (graph.wide, "#f6c28b", "share a wide row"),
        (graph.links, DARK, "share a term or a row"),
    ]
    for sets, colour, _ in layers:
        image[meetings(sets, places * side // n)] = to_rgb(colour)
    for _, colour, label in layers[::-1]:
        if (image == to_rgb(colour)).all(axis=2).any():
            keys.append(Patch(color=colour, label=label))
    ax.imshow(image, extent=(-0.5, n - 0.5, n - 0.5, -0.5), interpolation="nearest")
    ticks = np.unique(np.linspace(0, n - 1, 20 if n <= 20 else 9).round().astype(int))
    names = [graph.name(k) for k in places.argsort()[ticks].tolist()]
    ax.set_xticks(ticks, names, rotation=90, fontsize="small")
    ax.set_yticks(ticks, names, fontsize="small")
    plain(*ax.get_xticklabels(), *ax.get_yticklabels())
    ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)


def _room_for_names(graph: Graph, points: Floats, ax: "Axes") -> Bools:
    """Mark the nodes whose names would cover no other node's, at the axes' present size."""
    if len(points) > FEW_NODES:
        return np.zeros(len(points), bool)
    size = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    places = points * (size / (np.ptp(points, axis=0) + 2 * HALO)).min()
    boxes = np.array([(LETTER * len(graph.name(k)) + MARGIN, LINE) for k in range(len(points))])
    covers = (np.abs(places[:, None] - places) < (boxes[:, None] + boxes) / 2).all(axis=2)
    return covers.sum(axis=1) == 1


def _as_graph(graph: Graph, points: Floats, named: Bools, ax: "Axes") -> None:
    from matplotlib.collections import LineCollection

    each = np.arange(len(graph.variables))
    filled, links, wide = (meetings(s, each) for s in (graph.cliques, graph.links, graph.wide))
    for k in range(len(graph.cliques)):
        shape = _around(points[graph.cliques[k]]).T
        ax.fill(*shape, color=f"C{(0, 2, 4, 9, 6, 8)[k % 6]}", alpha=0.17, linewidth=0.8)
    kinds = [
        (links, DARK, 1.1, "solid", "share a term or a row"),
        (wide & ~links, ORANGE, 0.5, "solid", "share a wide row"),
        (filled & ~wide & ~links, BLUE, 1.0, "dotted", "only share a clique"),
    ]
    shown = [kind for kind in kinds if np.triu(kind[0], 1).any()]
    for edges, colour, width, style, label in shown:
        ends = points[np.argwhere(np.triu(edges, 1))]
        lines = LineCollection(list(ends), colors=colour, lw=width, linestyles=style, label=label)
        ax.add_collection(lines)
    box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": DARK, "lw": 0.6}
    for k in each[named].tolist():
        x, y = points[k]
        plain(ax.text(x, y, graph.name(k), ha="center", va="center", size=7, bbox=box))
    if not named.all():
        ax.scatter(points[~named, 0], points[~named, 1], s=10, color=DARK, zorder=3)
    ax.set_aspect("equal", "datalim")
    ax.set_axis_off()
    if len(shown) > 1:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, fontsize=8, frameon=False)


def _layout(adjacent: Bools) -> Floats:
    """Place the nodes by Kamada and Kawai's method, with the longest extent horizontal."""
    import networkx as nx

    n = len(adjacent)
    if n == 1:
        return np.zeros((1, 2))
    hops = shortest_path(sparse.csr_array(adjacent), unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() / 2 + 2
    # Classical scaling gives the start. Its noise parts the nodes that have the same neighbours.
    centred = hops**2 - (hops**2).mean(axis=0)
    values, vectors = np.linalg.eigh(centred.mean(axis=1, keepdims=True) - centred)
    start = vectors[:, -2:] * np.sqrt(np.abs(values[-2:]) / 2)
    start += np.random.default_rng(0).normal(0, 0.1, (n, 2))
    distances = {i: dict(enumerate(row)) for i, row in enumerate(hops.tolist())}
    found = nx.kamada_kawai_layout(nx.empty_graph(n), distances, dict(enumerate(start)))
    points = np.array(list(found.values()))
    points = points @ np.linalg.svd(points)[2].T
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    return points * hops.sum() / apart.sum()


def _around(points: Floats) -> Floats:
    """Outline the points' convex hull, widened by `HALO`."""
    angles = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    return points[(directions @ points.T).argmax(axis=1)] + HALO * directions
