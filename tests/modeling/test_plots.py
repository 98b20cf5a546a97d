"""The plots show the right figures, and can be drawn whatever the model's names."""

import copy
import io
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from models import model_of, solve
from test_analysis import awkward_model

import pyomo_mom as mom
from benchmarks import families
from pyomo_mom.modeling.plots.progress import curves
from pyomo_mom.modeling.plots.spectra import spectra

matplotlib = pytest.importorskip("matplotlib")


@pytest.fixture
def ax():
    from matplotlib.figure import Figure

    axes = Figure().subplots()
    yield axes
    axes.figure.savefig(io.BytesIO(), format="png", dpi=30)


def ring(n):
    return families.max_cut(n, [(i, i % n + 1, 1) for i in range(1, n + 1)])


def test_a_ring_gets_chords_and_a_shape_around_each_clique(ax):
    analysis = mom.analyze(ring(7))
    assert analysis.plot(ax) is ax
    edges = {lines.get_label(): len(lines.get_segments()) for lines in ax.collections}
    assert edges == {"share a term or a row": 7, "only share a clique": 4}
    places = {text.get_text(): text.get_position() for text in ax.texts}
    for shape, clique in zip(ax.patches, analysis.cliques, strict=True):
        assert all(shape.get_path().contains_point(places[x.name]) for x in clique)


@pytest.mark.parametrize("n", [6, 12, 16, 20, 40])
@pytest.mark.parametrize("kind", ["auto", "graph"])
def test_the_names_along_a_chain_never_overlap(n, kind, ax):
    mom.analyze(families.rosenbrock(n)).plot(ax, kind).figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert kind == "graph" or len(boxes) == n or ax.images
    assert n > 6 or len(boxes) == n


def test_the_matrix_has_a_cell_for_each_pair(ax):
    mom.analyze(families.with_balls(families.rosenbrock(60))).plot(ax)
    counts = np.unique(ax.images[0].get_array().reshape(-1, 3), axis=0, return_counts=True)[1]
    chain, balls = 60 + 2 * 59, 3 * (20 * 20 - 20 - 2 * 19)
    assert sorted(counts) == [chain, balls, 60 * 60 - chain - balls]


def test_a_large_model_is_drawn_in_few_pixels(ax):
    analysis = mom.analyze(families.with_balls(families.rosenbrock(2000), 2000))
    assert len(analysis.plot(ax).images[0].get_array()) <= 500
    with pytest.raises(mom.TooLargeError, match="matrix"):
        analysis.plot(ax, "graph")
    with pytest.raises(mom.OptionError, match="kind"):
        analysis.plot(ax, "pie")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["graph", "matrix"])
def test_names_are_drawn_as_text(kind, ax):
    mom.analyze(awkward_model()).plot(ax, kind)
    assert any("nonsense" in text.get_text() for text in [*ax.texts, *ax.get_xticklabels()])


@pytest.mark.parametrize("kind", ["graph", "matrix"])
@pytest.mark.parametrize(
    ("model", "title"),
    [
        (pyo.ConcreteModel(), "Presolve leaves no variables"),
        (model_of(lambda x: x**4 - x), "1 variable in one clique"),
        (model_of(lambda x, y: x**4 - y**3), "2 variables in 2 cliques of up to 1"),
    ],
)
def test_graphs_with_no_edges(model, title, kind, ax):
    assert mom.analyze(model).plot(ax, kind).get_title() == title


def test_with_no_axes_a_figure_is_made():
    matplotlib.use("Agg")
    from matplotlib import pyplot

    figure = mom.analyze(ring(4)).plot().figure
    assert figure is pyplot.gcf()
    pyplot.close(figure)


@pytest.mark.parametrize("sign", [1, -1])
def test_progress_is_the_best_bound_so_far(sign, ax):
    result = solve(model_of(lambda x: sign * (x**2 + 5), sense=sign), order=1)
    steps = [(-np.inf, None), (2, None), (1, 9), (7, 6), (4, 5)]  # The 7 is contradicted later.
    history = [
        replace(
            result.history[0], elapsed=k + 1, bound=sign * bound, objective=best and sign * best
        )
        for k, (bound, best) in enumerate(steps)
    ]
    result = replace(result, history=history, timings={"sdp": 6.0})
    times, bounds, objectives = curves(result)
    assert times.tolist() == [1, 2, 3, 4, 5, 6]
    assert sign * bounds == pytest.approx([np.nan, 2, 2, 2, 4, 5], nan_ok=True)
    assert sign * objectives == pytest.approx([np.nan, np.nan, 9, 6, 5, 5], nan_ok=True)
    lines = {line.get_label(): line.get_ydata() for line in result.plot_progress(ax).lines}
    np.testing.assert_array_equal(lines["lower bound" if sign > 0 else "upper bound"], bounds)


def test_a_local_solve_has_a_point_and_no_bound(ax):
    result = mom.polish(model_of(lambda x: (x - 1) ** 2))
    assert [line.get_label() for line in result.plot_progress(ax).lines] == ["best point"]


def test_the_spectrum_of_a_known_measure():
    """Half at each of ±1: the matrix in 1, x, x² has the eigenvalues 2, 1 and 0."""
    result = solve(model_of(lambda x: -(x**4), bounds=(-1, 1)), order=2)
    assert spectra(result._attempts[0])[0] == pytest.approx([1, 0.5, 0], abs=1e-5)


@pytest.mark.parametrize("sparsity", ["correlative", "term"])
def test_the_ranks_count_each_cliques_optimizers(sparsity, ax):
    model = model_of(lambda x, y, z: y * z + y + z - x**4, bounds=[(-1, 1), (0, 1), (0, 1)])
    result = solve(model, order=2, sparsity=sparsity)
    labels = result.plot_spectra(ax).get_legend_handles_labels()[1]
    assert labels[:2] == ["rank 1: 1 clique", "rank 2: 1 clique"]


def test_what_has_nothing_to_plot_says_so(ax):
    infeasible = solve(model_of(lambda x: x, lambda x: [x**2 <= -1]))
    with pytest.raises(mom.MomError, match="'infeasible'"):
        infeasible.plot_progress(ax)
    for result in (infeasible, copy.copy(solve(ring(3), order=1))):
        with pytest.raises(mom.MomError, match="no moment matrices"):
            result.plot_spectra(ax)
