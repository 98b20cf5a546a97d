"""What a program can see of the package, as plain data.

Run with release 0.1, this module prints tests/data/release-0.1/interface.json.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import pickle
import re
from pathlib import Path

from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_mom as mom
from pyomo_mom.__main__ import main

SAVED = Path(__file__).parents[1] / "data" / "release-0.1"
MARKS = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**", "KEYWORD_ONLY": "*, "}
INTERNAL = {"of"}  # MomentBlock.of takes types that no user can make.


def load(name):
    return pickle.loads((SAVED / f"{name}.pickle").read_bytes())


def parameters(function):
    """Write each public parameter as its mark, its name and its default."""
    return [
        MARKS.get(p.kind.name, "") + p.name + f"={p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_") and p.name != "self"
    ]


def members(kind):
    """Map the public members that the package defines to their parameters, or to None."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("pyomo_mom")]
    names = {name for base in own for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    found = {name: getattr(kind, name, None) for name in sorted(names - INTERNAL)}
    return {
        name: parameters(member) if inspect.isfunction(member) else None
        for name, member in found.items()
        if not name.startswith("_") or name in ("__call__", "__bool__", "_repr_html_")
    }


def returned_objects():
    """Collect an object of each type that users are handed but that is not exported."""
    study, used = load("study-used"), load("certificate-used")
    transformed = load("transformed")["model"]
    return {
        "MomentResult": load("result-measure")["result"],
        "ControlResult": load("result-control")["result"],
        "Record": load("result-optimal")["result"].history[0],
        "Study": study["study"],
        "ValueFunction": study["study"].value_function,
        "SolutionMap": study["solution_map"],
        "Leaf": used["certificate"].leaves[0],
        "Term": used["terms"][0],
        "Estimate": load("analysis")["analysis"].estimates[0],
        "MeasureData": load("measure")["model"].mu,
        "MomentBlock": transformed.mom,
        "PSDConstraintData": transformed.mom.psd[0],
        "MomSolver": load("results-contrib")["solver"],
        "LegacyMomSolver": load("results-legacy")["solver"],
    }


def flags():
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(["verify", "--help"])
    return sorted(set(re.findall(r"--[a-z-]+", text.getvalue())))


def interface():
    exported = {name: getattr(mom, name) for name in mom.__all__}
    classes = {name: kind for name, kind in exported.items() if inspect.isclass(kind)}
    made_by_users = ["Measure", "Moments", "Samples", "Uniform"]
    calls = {name: f for name, f in exported.items() if name not in classes}
    calls |= {name: classes[name].__init__ for name in made_by_users}
    kinds = classes | {name: type(given) for name, given in returned_objects().items()}
    config = SolverFactory("mom").config
    return {
        "names": mom.__all__,
        "calls": {name: parameters(function) for name, function in calls.items()},
        "members": {name: members(kind) for name, kind in kinds.items()},
        "bases": {
            name: [base.__name__ for base in kind.__mro__[1:-1]]
            for name, kind in classes.items()
            if issubclass(kind, Exception)
        },
        "statuses": {status.name: status.value for status in mom.Status},
        "options": {name: repr(value) for name, value in config.value().items()},
        "flags": flags(),
    }


if __name__ == "__main__":
    text = json.dumps(interface(), indent=1)
    print(re.sub(r"\[\n[^{}]*?\n *\]", lambda found: json.dumps(json.loads(found[0])), text))
