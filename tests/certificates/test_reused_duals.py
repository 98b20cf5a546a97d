"""The search's own duals become a proof, through the provenance of its presolved rows."""

import numpy as np
import pyomo.environ as pyo
import pytest
from models import model_of
from pytest import approx

import pyomo_mom as mom
from benchmarks import families
from pyomo_mom.certify import leaf_proofs, prover


@pytest.fixture(autouse=True)
def always_reuse(monkeypatch):
    monkeypatch.setattr(prover, "WORTH_REUSING", 0.0)


def test_rows_keep_their_multipliers_though_presolve_drops_an_earlier_one(monkeypatch):
    monkeypatch.setattr(leaf_proofs, "solve_relaxation", lambda *_: pytest.fail("solved again"))

    def rows(x, y, z, w):
        return [x <= 9, -4 * x**2 - 4 * y**2 >= -8, z**2 + w**2 == 1]

    model = model_of(lambda x, y, z, w: x + y + 3 * z + 4 * w, rows, (-10, 10))
    certificate = mom.solve(model).certificate
    assert certificate.bound == approx(-7, rel=1e-5)
    _, disc, circle = model.component_data_objects(pyo.Constraint)
    assert pyo.value(certificate.multiplier(disc)) == approx(1 / 8, rel=1e-2)
    assert pyo.value(certificate.multiplier(circle)) == approx(-5 / 2, rel=1e-2)


def test_the_links_of_a_chain_are_found_among_the_partial_sums(monkeypatch):
    calls, from_duals = [], leaf_proofs.from_duals
    monkeypatch.setattr(leaf_proofs, "from_duals", lambda *a: calls.append(a) or from_duals(*a))
    mom.solve(families.with_balls(families.rosenbrock(40)), time_limit=60).certify()
    task, _, attempt, rows = calls[0]
    scaled = attempt.plan.scaled
    assert scaled.n > 40
    u, v = np.random.default_rng(0).uniform(-1, 1, (2, scaled.n))
    change = task.problem.rows(scaled.frame.point(u)) - task.problem.rows(scaled.frame.point(v))
    expected = scaled.row_factors * change[rows][scaled.sources]
    assert scaled.rows(u) - scaled.rows(v) == approx(expected, abs=1e-9)
