"""Past a limit on size, a model is refused by name and in little memory. Within, it is read."""

import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import assert_optimal, model_of, solve

import pyomo_mom as mom
from pyomo_mom.modeling.reading import expressions, sizes
from pyomo_mom.modeling.reading.reader import read

ROOM = 1 << 30
"""Bytes of address space that the refusals may add to that of the imports."""


def with_row(body, n=3000):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(n), bounds=(0, 1))
    model.on = pyo.Param(initialize=1, mutable=True)
    model.cost = pyo.Objective(expr=(model.x[0] + model.x[1]) ** 2)
    model.culprit = pyo.Constraint(expr=body(model.x) <= 1)
    model.innocent = pyo.Constraint(expr=(model.x[0] - model.x[1]) ** 4 <= 1)
    return model


def run_of(x, first, count):
    return 1 + sum(x[i] for i in range(first, first + count))


def repeated(step, start, times):
    for k in range(times):
        start = step(start, k)
    return start


TOO_LARGE = {
    "a power of a long sum": lambda x: run_of(x, 0, 60) ** 30,
    "a high power of a short sum": lambda x: run_of(x, 0, 4) ** 200,
    "a power of few terms and much work": lambda x: run_of(x, 0, 2) ** 200,
    "many modest powers": lambda x: sum(run_of(x, k, 10) ** 12 for k in range(0, 1000, 10)),
    "a product of many sums": lambda x: math.prod(1 + x[i] for i in range(40)),
    "a square of a very long sum": lambda x: run_of(x, 0, 3000) ** 2,
    "many terms beside a high degree": lambda x: run_of(x, 0, 1500) ** 2 + x[0] ** 200,
    "a power inside a quotient": lambda x: 1 / (1 + run_of(x, 0, 60) ** 30),
    "the square that abs() brings": lambda x: abs(run_of(x, 0, 60) ** 3 - 2),
    "a degree of 201": lambda x: x[0] ** 100 * (x[1] + 1) ** 101,
    "a tower of squares": lambda x: repeated(lambda e, k: e * (1 - e), x[0], 100),
    "a continued fraction": lambda x: repeated(lambda e, k: 1 / (1 + e), x[0], 20_000),
    "conditions": lambda x: repeated(lambda e, k: pyo.Expr_if(x.model().on >= 0, e, 0), x[0], 3000),
}


def refuse_all():
    """Runs in a process of its own, under a cap on memory."""
    import resource

    import pyomo_mom.modeling.analysis.planning  # noqa: F401

    cap = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + ROOM
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    answers = {}
    for name, body in TOO_LARGE.items():
        model = with_row(body)
        for call in (mom.solve, mom.relax, mom.analyze):
            try:
                answer = repr(call(model))
            except Exception as error:
                answer = f"{type(error).__name__}: {error}"
            answers.setdefault(name, []).append(answer)
    print(json.dumps(answers))


@pytest.fixture(scope="module")
def refusals():
    code = f"import sys; sys.path[:0] = {sys.path!r}; import test_limits; test_limits.refuse_all()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.skipif(sys.platform != "linux", reason="The cap on memory is Linux's.")
@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_refusal_names_the_component_and_the_remedy(name, refusals):
    assert len(refusals[name]) == 3
    for answer in refusals[name]:
        assert answer.startswith("TooLargeError")
        assert "Constraint 'culprit'" in answer
        assert "by new variables" in answer


def test_sums_within_sums_are_limited_per_expression(monkeypatch):
    """A hundred steps copy 1 + 2 + … + 100 terms, twice."""

    def discounted(x, steps=100):
        return repeated(lambda e, k: 0.99 * (e + x[k] ** 2), x[0], steps)

    monkeypatch.setattr(expressions, "MOST_COPIES", 11_000)
    model = with_row(discounted, 200)
    model.again = pyo.Constraint(expr=discounted(model.x) >= 0)
    assert read(model).n_constraints == 3
    with pytest.raises(mom.TooLargeError, match="'culprit' is nested too deeply"):
        mom.solve(with_row(lambda x: discounted(x, 110), 200))


@pytest.mark.parametrize(
    "body",
    [
        lambda x: run_of(x, 0, 60) ** 4,
        lambda x: run_of(x, 0, 2) ** 100,
        lambda x: run_of(x, 0, 2000) ** 2,
        lambda x: math.prod(x[0] - k / 200 for k in range(200)),
        lambda x: repeated(lambda e, k: e * x[0] + 1, x[0], 199),
        lambda x: repeated(lambda e, k: abs(e - x[1]), x[0], 240),
    ],
    ids=["quartic", "power", "square", "roots", "Horner", "abs"],
)
def test_what_is_within_the_limits_is_read_rightly(body):
    model = with_row(body)
    model.x.set_values(dict.fromkeys(model.x, 0.999))
    reading = read(model)
    values = reading.statement.polynomials.evaluate(reading.start())[0]
    assert values[1] == pytest.approx(pyo.value(model.culprit.body), rel=1e-9, abs=0)


def test_a_recurrence_that_reuses_its_expressions_is_read_once():
    """As a tree it has 2¹⁰⁰ leaves. Each step turns (a, b) by a right angle, in two halves."""

    def cost(a, b):
        for _ in range(100):
            a, b = a - b, a + b
            a, b = (a - b) / 2, (a + b) / 2
        return a**2 + b

    assert_optimal(solve(model_of(cost, bounds=[(2, 3), (-1, 5)])), 3)


@given(rng=st.integers(0, 2**32).map(np.random.default_rng))
def test_the_estimate_of_terms_is_never_low(rng):
    def part(x, depth):
        if not depth:
            return x[rng.integers(4)]
        powers = (part(x, depth - 1) ** int(rng.integers(1, 3)) for _ in range(rng.integers(1, 4)))
        return math.prod(powers) if rng.random() < 0.4 else rng.normal() + sum(powers)

    model = model_of(lambda a, b, c, d: (part((a, b, c, d), 2) + a) ** 2)
    statement = read(model).statement
    objective = statement.expand(np.zeros(len(statement.domains))).objective
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sizes, "MOST_ENTRIES", len(objective.owners) * objective.degrees[0] - 1)
        with pytest.raises(mom.TooLargeError):
            read(model)
