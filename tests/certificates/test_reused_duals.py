"""The search's own duals become a proof, through the provenance of its presolved rows."""

import pyomo.environ as pyo
import pytest
from models import model_of
from pytest import approx

import pyomo_mom as mom
from benchmarks import families
from pyomo_mom.certify import leaf_proofs, prover


@pytest.fixture(autouse=True)
def no_second_solve(monkeypatch):
    monkeypatch.setattr(prover, "WORTH_REUSING", 0.0)
    monkeypatch.setattr(leaf_proofs, "solve_relaxation", lambda *_: pytest.fail("solved again"))


def test_rows_keep_their_multipliers_though_presolve_drops_an_earlier_one():
    def rows(x, y, z, w):
        return [x <= 9, -4 * x**2 - 4 * y**2 >= -8, z**2 + w**2 == 1]

    model = model_of(lambda x, y, z, w: x + y + 3 * z + 4 * w, rows, (-10, 10))
    certificate = mom.solve(model).certificate
    assert certificate.bound == approx(-7, rel=1e-5)
    _, disc, circle = model.component_data_objects(pyo.Constraint)
    assert pyo.value(certificate.multiplier(disc)) == approx(1 / 8, rel=1e-2)
    assert pyo.value(certificate.multiplier(circle)) == approx(-5 / 2, rel=1e-2)


def test_the_links_of_a_chain_are_found_among_the_partial_sums():
    result = mom.solve(families.with_balls(families.rosenbrock(40)), time_limit=60)
    assert result.certificate.bound == approx(result.objective, rel=1e-4)
