"""All that a program could see of release 0.1 is still there. Only additions are allowed."""

import configparser
import json
import re
from importlib import import_module

import pyomo.environ as pyo
import pytest
from interface import SAVED, interface, load
from models import model_of, solve
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_mom as mom

RELEASED = json.loads((SAVED / "interface.json").read_text())
CHOICES = {
    "sparsity": ["auto", "dense", "correlative", "term"],
    "sdp_solver": ["auto", "mosek", "builtin", "clarabel", "scs"],
    "polish": [True, False, "ipopt", "scipy"],
}


@pytest.fixture(scope="module")
def present():
    return interface()


def accepts(new, old):
    """Whether each call that suits the parameters `old` means the same with those in `new`."""
    before, after = ([p for p in own if not p.startswith("*")] for own in (old, new))
    added = [p for p in new if p not in old]
    shifted = len(after) > len(before) and any(re.match(r"\*\w", p) for p in old)
    optional = all("=" in p or re.match(r"\*+\w", p) for p in added)
    return set(old) <= set(new) and after[: len(before)] == before and optional and not shifted


def test_only_additions_are_accepted():
    assert accepts(["a", "b=1", "c=2", "*, d=3", "**options"], ["a", "b=1"])
    for new in (["a", "b=2"], ["a", "c=2", "b=1"], ["a", "b=1", "*, c"], ["a", "*, b=1"], ["a"]):
        assert not accepts(new, ["a", "b=1"])


@pytest.mark.parametrize("part", ["names", "flags"])
def test_names_and_flags(present, part):
    assert set(RELEASED[part]) <= set(present[part])


@pytest.mark.parametrize("part", ["options", "statuses"])
def test_options_and_statuses_keep_their_values(present, part):
    assert RELEASED[part].items() <= present[part].items()


def test_options_keep_their_choices():
    config = SolverFactory("mom").config
    for name, choices in CHOICES.items():
        for choice in choices:
            config[name] = choice
            assert config[name] == choice


def test_errors_keep_their_bases(present):
    for name, bases in RELEASED["bases"].items():
        assert set(bases) <= set(present["bases"][name])


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_signatures(present, name):
    assert accepts(present["calls"][name], RELEASED["calls"][name])


@pytest.mark.parametrize("name", RELEASED["members"])
def test_attributes_and_methods(present, name):
    for member, old in RELEASED["members"][name].items():
        new = present["members"][name][member]
        assert new is None if old is None else accepts(new, old), member


def test_the_entry_point_registers_the_plugins():
    setup = configparser.ConfigParser()
    setup.read(SAVED.parents[2] / "setup.cfg")
    assert "mom = pyomo_mom.modeling.plugins" in setup["options.entry_points"]["pyomo.command"]
    import_module("pyomo_mom.modeling.plugins")
    assert "mom" in pyo.SolverFactory and "mom.relax" in pyo.TransformationFactory


def test_the_stages_and_methods_keep_their_names():
    """test_histories.py has the names of the other methods."""
    for name in ("optimal", "tables"):
        model, old = load(f"result-{name}").values()
        new = solve(model, time_limit=300)
        assert set(old.timings) <= set(new.timings)
        assert {r.method for r in old.history} <= {r.method for r in new.history}
    assert "order 2" in [
        r.method for r in solve(model_of(lambda x: x**4 - x), order=2, time_limit=300).history
    ]
    m, old = load("result-measure").values()
    assert set(old.timings) <= set(mom.solve(m).timings)
    m, old = load("study").values()
    new = mom.parametric(m, [(m.p, mom.Uniform(0, 1))], order=2, pieces=2)
    assert [r.method for r in new.history] == [r.method for r in old.history]
