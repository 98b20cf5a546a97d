"""The shape of the package: no circles of imports, small folders, and Pyomo's privates apart."""

import ast
from collections import Counter
from pathlib import Path

import networkx as nx

PACKAGE = Path(__file__).parents[1] / "pyomo_mom"
MOST_MODULES = 15


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


TREES = {module_name(path): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def circles(trees):
    """Lazy imports and those under TYPE_CHECKING count too."""
    graph = nx.DiGraph()
    for module, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                graph.add_edges_from((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                graph.add_edges_from((module, n if n in trees else node.module) for n in names)
    return [sorted(part) for part in nx.strongly_connected_components(graph) if len(part) > 1]


def private_attributes(tree):
    """Yield each private attribute, and whether it is taken from `self` or `super()`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            name, owner = node.attr, node.value
        elif is_access_by_name(node):
            name, owner = node.args[1].value, node.args[0]
        else:
            continue
        if name.startswith("_") and not name.startswith("__"):
            yield name, ast.unparse(owner) in ("self", "super()")


def is_access_by_name(node):
    called = getattr(getattr(node, "func", None), "id", None)
    return called in ("getattr", "hasattr", "setattr") and isinstance(node.args[1], ast.Constant)


def foreign_privates(tree, ours):
    return {name for name, own in private_attributes(tree) if not own and name not in ours}


def test_a_lazy_import_closes_a_circle():
    sources = {"p.a": "from p import b", "p.b": "def f():\n from p.a import x", "p.c": "import p.a"}
    assert circles({name: ast.parse(text) for name, text in sources.items()}) == [["p.a", "p.b"]]


def test_no_modules_import_each_other_in_a_circle():
    assert circles(TREES) == []


def test_no_folder_is_crowded():
    counts = Counter(path.parent for path in PACKAGE.rglob("*.py") if path.stem != "__init__")
    assert {folder: count for folder, count in counts.items() if count > MOST_MODULES} == {}


def test_only_compat_touches_the_private_attributes_of_pyomo():
    """A private name that the package does not define must be Pyomo's."""
    trees = {name: tree for name, tree in TREES.items() if name.startswith("pyomo_mom.modeling")}
    in_compat = foreign_privates(trees.pop("pyomo_mom.modeling.compat"), set())
    assert {"_lb", "_apply_operation", "_complementarity"} <= in_compat
    ours = set()
    for tree in trees.values():
        for kind in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
            for node in ast.walk(kind):
                if isinstance(node, ast.FunctionDef):
                    ours.add(node.name)
                elif isinstance(getattr(node, "ctx", None), ast.Store):
                    ours.add(getattr(node, "attr", None) or getattr(node, "id", None))
    found = {
        (module, name)
        for module, tree in trees.items()
        for name in foreign_privates(tree, ours - in_compat)
    }
    assert found == set()
