"""The limits of `verify`, and the time limit of the exact questions."""

import itertools
import json
import random
import time

import pyomo.environ as pyo
import pytest

import pyomo_mom as mom
from pyomo_mom.applications.real_roots.groebner import ideal_of, whole_ring
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.certificates.verifier.limits import STRIDE, Budget, PastLimit, paced
from pyomo_mom.modeling.certificates import verification


def document(variables, objective, node, **more):
    named = [{"name": f"x{i}", **variable} for i, variable in enumerate(variables)]
    model = {"variables": named, "sense": "minimize", "objective": objective, "rows": [], **more}
    head = {"format": "pyomo-mom-certificate", "version": 1, "claim": "0"}
    return head | {"model": model, "nodes": [node]}


def verdict(content, folder, **options):
    (path := folder / "proof.json").write_text(json.dumps(content))
    return mom.verify(path, **options)


def wide_table():
    integers = [{"lower": "0", "upper": "199999", "integer": True}] * 300
    return document(integers, [["1", [i]] for i in range(300)], {"table": list(range(300))})


def high_power(node):
    near = {"lower": "1e3999", "upper": "2e3999"}
    return document([near], [["1", [0] * 400]], node)


def table_of_powers():
    variable = {"values": [f"{k}e3999" for k in range(1, 200)]}
    return document([variable], [["1", [0] * 400]], {"table": [0]})


def long_products():
    brackets = [[["1e4000", []]], [["1", [i]] for i in range(3000)]]
    identity = {"identity": {"bound": "0", "squares": []}}
    return document([{}] * 3000, [["1", [3000] * 399 + [3001]]], identity, brackets=brackets)


def coprime_denominators():
    terms = [[f"1/{10**3000 + 2 * i + 1}", [i]] for i in range(40)]
    return document([{"lower": "1", "upper": "2"}] * 40, terms, {"conflict": ["goal"]})


@pytest.mark.parametrize(
    "build",
    [
        lambda: high_power({"conflict": ["goal"]}),
        lambda: high_power({"identity": {"bound": "0", "squares": []}}),
        table_of_powers,
        long_products,
        coprime_denominators,
    ],
)
def test_computed_numbers_have_a_limit(build, tmp_path):
    assert "past the limit of 200,000 bits" in verdict(build(), tmp_path).reason


def test_the_values_of_a_table_have_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("pyomo_mom.certificates.verifier.variable_elimination.MOST_VALUES", 300_000)
    assert "past the limit of 300,000 values" in verdict(wide_table(), tmp_path).reason


@pytest.fixture
def ticking(monkeypatch):
    """Each look at the clock takes a hundredth of a second."""
    ticks = itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks) / 100)
    return ticks


def test_a_wide_table_stops_in_time(tmp_path, ticking):
    assert "takes over 12 s" in verdict(wide_table(), tmp_path, time_limit=12).reason
    assert next(ticking) < 1250


def test_a_long_loop_reads_the_clock(ticking):
    with Budget(0.1).enforced(), pytest.raises(PastLimit):
        list(paced(range(20 * STRIDE)))


def test_a_check_stops_before_the_memory_is_gone(tmp_path, monkeypatch, ticking):
    room = itertools.count(3e9, -1e8)
    monkeypatch.setattr(verification, "free_memory", lambda: next(room))
    assert verdict(wide_table(), tmp_path).reason == "Not checked: the memory ran out."
    assert next(room) > 5e8


def test_a_version_in_quotes_is_explained(tmp_path):
    content = high_power({"conflict": ["goal"]}) | {"version": "1"}
    assert "whole number without quotes" in verdict(content, tmp_path).reason


def test_an_echelon_form_that_cannot_finish_is_not_begun(monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: 0.0)
    rng, ring = random.Random(0), whole_ring(30)
    rows = [sum(rng.getrandbits(20_000) * x for x in ring.gens()) for _ in range(30)]
    with pytest.raises(OutOfTime):
        ideal_of(ring, rows, Clock(5))


def test_the_time_limit_covers_reading_the_model(tmp_path, ticking):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2000))
    m.rows = pyo.Constraint(range(2000), rule=lambda m, i: m.x[i] ** 2 == 1)
    total = sum(x**2 for x in m.x.values())
    assert "time_limit" in mom.real_roots(m, time_limit=1).message
    assert "time_limit" in mom.prove_nonnegative(total, time_limit=1).message
    assert "time_limit" in verdict({}, tmp_path, model=m, time_limit=1).reason
    with pytest.raises(mom.TooLargeError, match="time_limit"):
        mom.sos_decomposition(total, time_limit=1)
    assert next(ticking) < 4 * 150
