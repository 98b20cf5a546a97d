"""The awkward models have the answers they claim, and their judge tells wrong from right."""

import dataclasses
import itertools
import math
import os
import random
import time
from types import SimpleNamespace
from unittest import mock

import pyomo.environ as pyo
import pytest

import pyomo_mom as mom
from benchmarks.awkward import FAMILIES, FUNCTION_SEEDS, disguises, generate, runner, seeds_of
from benchmarks.awkward.arithmetic import evaluate
from benchmarks.awkward.cases import Base, Variable
from benchmarks.awkward.judge import certificate_faults, domain_faults, judge, violation

FREE = Variable()
TIE = Base([Variable(-2, 2)], lambda x: -(x**2), lambda x: [(x**2, "<=", 1)], [(-1,), (1,)])
TANGENT = Base(
    [FREE] * 2, lambda x, y: y, lambda x, y: [(x**2 + y**2, "<=", 1), (x, ">=", 1)], [(1, 0)]
)
PELL = Base(
    [Variable(0, 2000, integer=True)] * 2,
    lambda x, y: -x,
    lambda x, y: [(x**2 - y**2, "==", 1)],
    [(1, 0)],
)
SMALL = Base(
    [Variable(length=1e-7)],
    lambda x: x**2,
    lambda x: [(x**2, ">=", 1e-14)],
    [(1e-7,)],
    row_unit=1e-14,
)
ROOT = Base([FREE], lambda x: pyo.sqrt(2 - x**2) + x, optimizers=[(-math.sqrt(2),)])
APART = Base(
    [FREE] * 2, lambda x, y: x, lambda x, y: [(x - y, ">=", 1e-3), (x, "<=", y)], truth="infeasible"
)
RAY = Base([FREE], lambda x: x, truth="unbounded")


def plain(base):
    with mock.patch.dict(disguises.CHANCES, clear=True):
        return disguises.disguise(base, random.Random(0))


def kinds(base, status, bound, points=(), objective=None, complete=False):
    """Judge a made-up result for an undisguised model."""
    case = plain(base)
    variables = list(case.model.component_data_objects(pyo.Var))
    result = SimpleNamespace(
        status=status,
        bound=bound,
        bound_is_safe=True,
        objective=bound if objective is None else objective,
        solutions=[pyo.ComponentMap(zip(variables, p, strict=True)) for p in points],
        solutions_complete=complete,
    )
    return [fault.split(":")[0] for fault in judge(case, result)]


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ((TIE, "optimal", -1, [(1,), (-1,)], -1, True), []),
        ((TIE, "feasible", -4, [(0,)], 0), []),
        ((TIE, "unknown", -math.inf), []),
        ((TANGENT, "optimal", -3e-4, [(1, -3e-4)]), []),
        ((APART, "infeasible", math.inf), []),
        ((TIE, "bounded", -1 + 1e-7), ["bound"]),
        ((TIE, "optimal", -1, [(0.5,)], -0.25), ["optimal"]),
        ((TIE, "feasible", -1, [(0.5,)], -1), ["objective"]),
        ((TIE, "optimal", -1, [(1,)], -1, True), ["complete"]),
        ((TIE, "optimal", -1.21, [(1.1,)]), ["row"]),
        ((TIE, "optimal", -9, [(3,)]), ["domain"]),
        ((TIE, "infeasible", math.inf), ["infeasible"]),
        ((PELL, "optimal", -2000, [(2000, 2000)]), ["row"]),
        ((PELL, "optimal", -1, [(1 + 1e-12, 0)]), ["domain"]),
        ((SMALL, "optimal", 0, [(0,)]), ["row"]),
        ((ROOT, "optimal", -1.5, [(-1.41421357,)]), ["evaluation"]),
        ((APART, "unbounded", -math.inf), ["unbounded"]),
        ((APART, "optimal", 1e4, [(1e4, 1e4)]), ["row"]),
        ((APART, "optimal", 1e15, [(1e15, 1e15)]), ["row"]),
        ((RAY, "bounded", -1e30), ["bound"]),
    ],
)
def test_the_judge_tells_wrong_claims_from_right_ones(claim, expected):
    assert kinds(*claim) == expected


@pytest.mark.parametrize("family", FAMILIES)
def test_planted_points_meet_the_rows_to_rounding_and_attain_the_value(family):
    for seed in itertools.islice(seeds_of(family), 20):
        case = generate(seed)
        assert (case.planted is not None) == (case.truth == "optimal")
        for point in case.optimizers:
            assert not domain_faults(case, point), seed
            for row in case.model.component_data_objects(pyo.Constraint):
                missed, rounding = violation(row, point)
                assert missed <= rounding, seed
            value, rounding = evaluate(case.model.objective.expr, point)
            assert abs(value - case.value) <= rounding + 1e-12 * case.units["objective"], seed


def test_a_certificate_is_held_against_the_planted_point():
    case = plain(TIE)
    certificate = mom.solve(case.model).certificate
    assert certificate_faults(case, certificate) == []
    assert certificate_faults(dataclasses.replace(case, value=-2), certificate)


def test_a_seed_always_gives_the_same_model():
    for seed in range(len(FAMILIES)):
        first, second = generate(seed), generate(seed)
        assert str(first.model.objective.expr) == str(second.model.objective.expr)
        assert (first.optimizers, first.units) == (second.optimizers, second.units)


def hang_then_die(seed, *_):
    if seed == 1:
        time.sleep(600)
    return os._exit(1) if seed == 2 else runner.Outcome(seed, "optimal")


@pytest.mark.parametrize("seed", [358, 584, 7164])
def test_the_seeds_that_once_failed(seed):
    assert runner.attempt(seed, 2.0, 0.0).faults == []


@pytest.mark.parametrize("seed", [920, 1640, 3528, 3740, 5240, 7160, 7940, 7986, 8853])
def test_large_terms_give_no_false_point_and_no_false_alarm(seed):
    outcome = runner.attempt(seed, 0.5, 0.0)
    assert (outcome.faults, outcome.warnings) == ([], [])


def test_the_runner_outlives_its_workers(monkeypatch):
    monkeypatch.setattr(runner, "PATIENCE", 0)
    faults = [o.faults for o in runner.run(range(4), time_limit=0.1, work=hang_then_die)]
    assert faults == [[], ["crash: the worker hung"], ["crash: the worker died"], []]


@pytest.mark.parametrize("seed", [*range(150), *range(FUNCTION_SEEDS, FUNCTION_SEEDS + 30)])
def test_no_wrong_claim_and_no_warning(seed):
    outcome = runner.attempt(seed)
    assert (outcome.faults, outcome.warnings) == ([], [])
