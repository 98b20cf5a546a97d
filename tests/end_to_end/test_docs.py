"""The README and the docs are true: their code, output, links, paths and reference tables.

A `text` block straight after a `python` block is what that prints, with "..." for any text. A
comment on a line with `print` gives figures that the line prints, up to the first semicolon.
"""

import ast
import dataclasses
import doctest
import inspect
import io
import re
from collections import defaultdict
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_mom as mom
from pyomo_mom.__main__ import main
from pyomo_mom.base.status import Record
from pyomo_mom.modeling.analysis.result import Estimate
from pyomo_mom.modeling.certificates.identities import Leaf, Term
from pyomo_mom.modeling.control.result import ControlResult, FeedbackLaw
from pyomo_mom.modeling.measures.component import MeasureData
from pyomo_mom.modeling.measures.result import MomentResult
from pyomo_mom.modeling.options import MomConfig
from pyomo_mom.modeling.parametric.study import Study
from pyomo_mom.modeling.sos.forall import ForAllData
from pyomo_mom.modeling.sos.polynomial import PolynomialData
from pyomo_mom.modeling.sos.result import ForAllResult, PointCertificate
from pyomo_mom.modeling.transformation.moment_block import MomentBlock

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"

EXPORTED = {name: getattr(mom, name) for name in mom.__all__}
FUNCTIONS = {name: f for name, f in EXPORTED.items() if inspect.isfunction(f)}
ERRORS = {name: e for name, e in EXPORTED.items() if name.endswith("Error")}
MADE = {name: EXPORTED[name] for name in ("Uniform", "Samples", "Moments")}
MADE |= {"Uniform.simplex": mom.Uniform.simplex, "Uniform.ball": mom.Uniform.ball}
TYPES = {n: EXPORTED[n] for n in EXPORTED.keys() - {*FUNCTIONS, *ERRORS, *MADE, "Status"}}
TYPES |= {
    kind.__name__: kind
    for kind in (Record, Estimate, Leaf, Term, MomentResult, ControlResult, Study, MomentBlock)
} | {"Measure": MeasureData}
TYPES |= {"ForAll": ForAllData, "Polynomial": PolynomialData}
TYPES |= {"FeedbackLaw": FeedbackLaw}
TYPES |= {"ForAllResult": ForAllResult, "PointCertificate": PointCertificate}


def snippets(page):
    """Pairs of code and the output that is shown for it, if any."""
    pattern = r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    return re.findall(pattern, page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title).lower().replace(" ", "-") for title in titles}


def run(code, name, namespace):
    """Return all that the code prints, and what each of its lines does."""
    whole, lines = io.StringIO(), defaultdict(io.StringIO)

    def record(*values, **keywords):
        for stream in whole, lines[inspect.currentframe().f_back.f_lineno]:
            print(*values, **keywords, file=stream)

    namespace["print"] = record
    exec(compile(code, name, "exec"), namespace)
    return whole.getvalue(), {number: text.getvalue() for number, text in lines.items()}


def missing_figures(comment, printed):
    """A figure may be off by one in its last decimal. A whole number is held to two decimals."""
    found = [float(text) for text in re.findall(NUMBER, printed)]
    return [
        text
        for text in re.findall(NUMBER, comment.partition(";")[0])
        if not any(abs(x - float(text)) <= 0.1 ** (len(text.partition(".")[2]) or 2) for x in found)
    ]


def test_a_wrong_figure_is_noticed():
    assert missing_figures("0.25 and -3, not 0.27 or 3; nor 7", "[0.2504, -2.9999]") == [
        "0.27",
        "3",
    ]


@pytest.mark.parametrize("page", list(filter(snippets, PAGES)), ids=lambda page: page.name)
def test_the_snippets_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace, flags = {"__name__": "snippet"}, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for number, (code, shown) in enumerate(snippets(page), 1):
        whole, lines = run(code, f"{page.name}, block {number}", namespace)
        assert not shown or doctest.OutputChecker().check_output(shown, whole, flags), whole
        for k, line in enumerate(code.splitlines(), 1):
            if "print(" in line:
                assert not missing_figures(line.partition("  # ")[2], lines.get(k, "")), lines


@pytest.mark.parametrize("name", [*FUNCTIONS, "Measure", "ForAll", "Polynomial", "Semidefinite"])
def test_the_docstring_has_an_example_that_holds(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = inspect.getdoc(EXPORTED[name]), {"pyo": pyo, "mom": mom}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    text = re.sub(r"`[^`]*`", "", prose(page))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_paths_exist(page):
    """A path starts at the root or in the package. In `a/b.py:name`, the file defines the name."""
    for path, name in re.findall(r"`([a-z_][\w/]*(?:\.py|/))(?::(\w+))?`", prose(page)):
        found = [p for p in (ROOT / path, ROOT / "pyomo_mom" / path) if p.exists()]
        assert found, path
        pattern = rf"^ *(def {name}\(|class {name}\b|{name}(:.*)? = )"
        assert not name or re.search(pattern, found[0].read_text("utf-8"), re.M), (path, name)
    for module in re.findall(r"python -m (benchmarks\.\w+)", page.read_text("utf-8")):
        path = ROOT / module.replace(".", "/")
        assert path.is_dir() or path.with_suffix(".py").exists(), module


def test_the_pages_that_the_source_names_exist():
    texts = (path.read_text("utf-8") for path in (ROOT / "pyomo_mom").rglob("*.py"))
    named = {page for text in texts for page in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named and [page for page in named if not (ROOT / page).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme] == []


def reference(name):
    return (ROOT / "docs" / "reference" / f"{name}.md").read_text("utf-8")


def section(text, title):
    return re.search(rf"^#+ {title}\n(.*?)(?=^#|\Z)", text, re.DOTALL | re.MULTILINE)[1]


def column(text, k=0):
    """List the code spans in one column of the text's tables."""
    cells = (row.split(" | ")[k] for row in text.splitlines() if row.startswith("| `"))
    return [span for cell in cells for span in re.findall("`(.*?)`", cell)]


def call(name, function):
    given = inspect.signature(function).parameters.values()
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in given if p.name != "self"])
    return name + str(bare).replace(repr(pyo.maximize), "maximize")


def members(kind):
    """Collect the public methods, properties and fields that the class itself defines."""
    names = {*vars(kind), *inspect.get_annotations(kind)} - {"of", "construct"}  # Pyomo calls that.
    if not dataclasses.is_dataclass(kind) and "__init__" in names:
        stored = ast.walk(ast.parse(inspect.getsource(kind)))
        names |= {
            n.attr for n in stored if isinstance(n, ast.Attribute) and type(n.ctx) is ast.Store
        }
    found = {name: getattr(kind, name, None) for name in names if not name.startswith("_")}
    return {call(name, f) if inspect.isfunction(f) else name for name, f in found.items()}


@pytest.mark.parametrize(("title", "calls"), [("Functions", FUNCTIONS), ("Distributions", MADE)])
def test_the_reference_has_every_signature(title, calls):
    listed = column(section(reference("functions"), title))
    assert set(listed) == {call(name, function) for name, function in calls.items()}


@pytest.mark.parametrize("name", sorted(TYPES))
def test_the_reference_has_every_member(name):
    listed = column(section(reference("functions") + reference("results"), name))
    assert set(listed) == members(TYPES[name])


def test_the_reference_has_every_status():
    assert column(section(reference("results"), "Status")) == list(mom.Status)


def test_the_reference_has_every_option_with_its_default():
    text = reference("options")
    listed = dict(zip(column(text), map(ast.literal_eval, column(text, 1)), strict=True))
    assert listed == MomConfig().value() | {"tee": False}  # Pyomo keeps that as no streams.


def test_the_reference_has_every_error_with_its_bases():
    rows = [row for row in reference("errors").splitlines() if row.startswith("| `")]
    assert {column(row)[0]: column(row, 1) for row in rows} == {
        name: [base.__name__ for base in error.__bases__] for name, error in ERRORS.items()
    }


def test_the_reference_has_every_flag(capsys):
    with pytest.raises(SystemExit):
        main(["verify", "--help"])
    flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out)) - {"--help"}
    assert flags and [flag for flag in flags if f"`{flag}" not in reference("functions")] == []
