"""`analyze`, and how it and a result read in a terminal and in a notebook."""

import copy
import gc
import math
import pickle
import re
from html.parser import HTMLParser

import pyomo.environ as pyo
import pytest
from model_text import printed
from models import model_of, solve

import pyomo_mom as mom
from benchmarks import families
from pyomo_mom.relaxation.plans import Plan

AWKWARD = ["<b>&amp;</b>", r"$\nonsense{$", "two\nlines\x1b[2J\u202e", "é" * 500]


def awkward_model():
    """The minimum is at all ones."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(AWKWARD, bounds=(1, None))
    model.cost = pyo.Objective(expr=sum(x[k] ** 2 * x[AWKWARD[0]] for k in AWKWARD))
    return model


def names(components):
    return [component.name for component in components]


def test_it_builds_nothing_and_leaves_the_model_as_it_was(monkeypatch):
    model = families.with_balls(families.rosenbrock(40))
    before = printed(model)
    monkeypatch.delattr(Plan, "build")
    for sparsity in ("auto", "term", "dense"):
        assert mom.analyze(model, sparsity=sparsity).n_variables == 40
    assert printed(model) == before


def test_degrees_are_of_the_polynomials_multiplied_out():
    model = model_of(
        lambda x, y, z: (x * y - 1) ** 3,
        lambda x, y, z: [(x + 1) ** 2 - x**2 + z <= 4, x * z**2 >= 1, x / (1 + y**2) + z <= 9],
    )
    analysis = mom.analyze(model)
    assert [analysis.degrees[part] for part in (model.cost, *model.rows.values())] == [6, 1, 3, 2]
    assert (analysis.n_variables, analysis.n_constraints) == (3, 3)
    assert [estimate.order for estimate in analysis.estimates] == [3, 4, 5]
    assert "4 variables, 1 of them lifted" in str(analysis)


@pytest.mark.parametrize("options", [{}, {"sparsity": "dense"}], ids=str)
def test_cliques_and_blocks_are_those_of_relax(options):
    model = families.quartic_chain(8, 4)
    analysis, width = mom.analyze(model, order=7, **options), 8 if options else 4
    relaxation = mom.relax(model, **options)
    assert list(map(names, analysis.cliques)) == list(map(names, relaxation.cliques))
    assert [(e.order, e.largest_block) for e in analysis.estimates] == [
        (order, pytest.approx(math.comb(width + order, order))) for order in (2, 3, 4, 7)
    ]
    assert not analysis.wide_rows


def test_what_does_not_fit_is_what_relax_refuses():
    model = families.quartic_chain(8, 4)
    second, third, _ = mom.analyze(model).estimates
    limit = (second.memory + third.memory) / 2
    assert [e.fits for e in mom.analyze(model, memory_limit=limit).estimates] == [
        True,
        False,
        False,
    ]
    mom.relax(model, order=2, memory_limit=limit)
    with pytest.raises(mom.TooLargeError):
        mom.relax(model, order=3, memory_limit=limit)


def test_the_rows_that_make_cliques_large_are_named_widest_first():
    model = families.rosenbrock(60)
    x = model.x
    model.narrow = pyo.Constraint(expr=x[1] * x[2] + x[3] <= 0.1)
    model.budget = pyo.Constraint(expr=(-1, sum(x[i] for i in range(41, 51)), 1))
    model.ball = pyo.Constraint(expr=sum(x[i] ** 2 for i in range(1, 31)) <= 1)
    analysis = mom.analyze(model, memory_limit=1)
    assert [(r.name, n) for r, n in analysis.wide_rows.items()] == [("ball", 30), ("budget", 10)]
    assert analysis.estimates[0].largest_block == pytest.approx(math.comb(32, 2))
    assert analysis.estimates_without_wide_rows[0].largest_block == pytest.approx(math.comb(5, 2))
    assert "ball (30), budget (10)" in str(analysis)
    assert "does not fit" in str(analysis)


def test_a_row_is_not_blamed_for_what_the_terms_do():
    model = families.quartic_chain(8, 8)
    model.budget = pyo.Constraint(expr=sum(model.x.values()) <= 1)
    assert not mom.analyze(model).wide_rows


def test_bounds_that_presolve_finds_are_not_missing():
    model = model_of(
        lambda a, b, c, d: a * b * c * d,
        lambda a, b, c, d: [a**2 + b**2 <= 1],
        [(None, None), (None, None), (0, None), (0, 1)],
    )
    assert names(mom.analyze(model).unbounded) == ["x[2]"]


def test_models_with_nothing_to_relax():
    assert mom.analyze(pyo.ConcreteModel()).cliques == []
    assert "objective       none" in str(mom.analyze(pyo.ConcreteModel()))
    analysis = mom.analyze(model_of(lambda x, y: x * y, lambda x, y: [x + y >= 3], (0, 1)))
    assert analysis.infeasible
    assert "no point" in str(analysis)


def test_bad_input_is_refused_as_by_solve():
    model = model_of(lambda x, y: x**4 * y)
    with pytest.raises(mom.OptionError, match="sparsity"):
        mom.analyze(model, sparsty="dense")
    with pytest.raises(mom.OptionError, match="order=3"):
        mom.analyze(model, order=1)
    with pytest.raises(mom.NonPolynomialError, match="'cost'"):
        mom.analyze(model_of(lambda x: (-2) ** x))
    pyo.TransformationFactory("mom.relax").apply_to(model)
    with pytest.raises(mom.ModelError, match="Reverse"):
        mom.analyze(model)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.words = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.words += f"{data}|"


@pytest.mark.parametrize("make", [solve, mom.analyze])
@pytest.mark.parametrize("k", range(4))
def test_names_stay_text(make, k):
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var([AWKWARD[k]], bounds=(1, None))
    model.cost = pyo.Objective(expr=x[AWKWARD[k]] ** 3)
    shown = make(model)
    text, page = str(shown), Page(shown._repr_html_())
    assert page.tags <= {"div", "p", "table", "tr", "th", "td", "details", "summary", "code"}
    assert all(line.isprintable() and len(line) <= 100 for line in text.split("\n"))
    wanted = ["<b>&amp;</b>", r"nonsense{$", r"\x1b[2J\u202e", "éé...éé"][k]
    assert wanted in text
    assert wanted in page.words


def test_a_long_point_is_cut_and_in_the_order_of_its_index():
    result = solve(families.wood(100), order=2)
    assert re.search(r"best point  x\[1\] = [\d.]+, x\[2\] = [\d.]+, x\[3\] =", str(result))
    assert str(result).count(" more") == 1
    page = Page(result._repr_html_()).words
    assert "30 of 100 variables" in page
    assert "|x[30]|" in page
    assert "x[31]" not in page
    assert "|order 2|" in page


def test_a_notebook_shows_options_as_code_and_no_empty_column():
    model = families.rosenbrock(2)
    assert "<code>order</code>" in mom.analyze(model)._repr_html_()
    page = Page(solve(model, order=2)._repr_html_()).words
    assert "|step|bound|best point|seconds|" in page


def test_names_outlive_the_model_and_a_copy():
    result, analysis = solve(families.rosenbrock(2)), mom.analyze(families.rosenbrock(2))
    copies = [copy.deepcopy(result), pickle.loads(pickle.dumps(result))]
    gc.collect()
    assert all("x[2] = 1" in str(each) for each in (result, *copies))
    assert "x[1]" in str(analysis)


def test_a_result_with_no_point():
    result = solve(model_of(lambda x: x, lambda x: [x**2 <= -1]))
    assert "|status|infeasible|" in "|" + Page(result._repr_html_()).words
    assert "best point" not in str(result)
