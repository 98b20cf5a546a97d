"""`tee` is a header, a row per improvement in the model's own sense, and a summary."""

import io
import logging
import math
import threading
import time
from itertools import pairwise

import pyomo.environ as pyo
import pytest
from models import model_of

import pyomo_mom as mom
from pyomo_mom.base import log as logs
from pyomo_mom.base.clock import Clock


def wells(sense=pyo.minimize):
    """The best value is -3 at (1, 1), or 3 when maximizing."""
    return model_of(
        lambda x, y: int(sense) * (x**4 - 2 * x**2 + y**4 - 2 * y**2 - x * y),
        bounds=(-0.5, 1),
        sense=sense,
    )


def log_of(model, **options):
    result = mom.solve(model, tee=(stream := io.StringIO()), **options)
    header, table, summary = stream.getvalue().split("\n\n")
    assert summary.split()[:2] == ["status", result.status] and result.message in summary
    return header, [line.split(maxsplit=5) for line in table.splitlines()[1:]]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_rows_close_in_on_the_optimum_in_the_models_sense(sense):
    header, rows = log_of(wells(sense))
    assert "2 variables, 0 constraints" in header and sense.name in header
    assert "SDP solver    built-in" in header and "local solver  built-in" in header
    bounds, bests = ([int(sense) * float(r[k]) for r in rows if r[k] != "-"] for k in (1, 2))
    assert bounds == sorted(bounds) and bests == sorted(bests, reverse=True)
    assert (bounds[-1], bests[-1]) == pytest.approx((-3, -3), rel=1e-4)
    assert all(a[1:3] != b[1:3] for a, b in pairwise(rows) if not b[5].startswith("("))


def test_the_header_names_the_solvers_that_were_asked_for():
    header, _ = log_of(wells(), sdp_solver="clarabel", polish="scipy", order=2)
    assert "SDP solver    Clarabel" in header and "local solver  SciPy" in header


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_forall_has_the_same_log(domain):
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(bounds=(-2, 2)), pyo.Var(within=domain, bounds=(-5, 5))
    m.below = mom.ForAll([m.x], expr=m.x**2 - 2 * m.x + 3 >= m.t)
    m.cost = pyo.Objective(expr=m.t, sense=pyo.maximize)
    header, rows = log_of(m)
    assert "1 ForAll" in header
    assert [float(end) for end in rows[-1][1:3]] == pytest.approx([2, 2], rel=1e-3)


def test_iterations_are_shown_only_for_a_long_sdp(monkeypatch):
    monkeypatch.setattr(logs, "SHORT_PAUSE", 0.0)
    monkeypatch.setattr(logs, "PAUSE_SHARE", 0.0)
    for seconds in (math.inf, 0.0):
        monkeypatch.setattr(logs, "LONG_SDP", seconds)
        _, rows = log_of(wells(), order=2)
        assert any("order 2: iteration 3, error" in row[5] for row in rows) == (seconds == 0)


def test_the_details_go_to_the_logger(caplog):
    with caplog.at_level(logging.INFO, "pyomo_mom"):
        mom.solve(wells(), order=2)
    assert "moments" in caplog.text and "primal" not in caplog.text
    with caplog.at_level(logging.DEBUG, "pyomo_mom"):
        mom.solve(wells(), order=2, sdp_solver="builtin")
    assert "primal" in caplog.text


def test_a_long_silence_gets_a_row_and_leaves_no_thread(monkeypatch):
    monkeypatch.setattr(logs, "LONG_PAUSE", 0.02)
    log, before = logs.Log([stream := io.StringIO()]), set(threading.enumerate())
    with log.following(clock := Clock(20)):
        log.update(1.0, 1.0, 2.0, "a guess")
        log.activity = "thinking"
        while "(thinking)" not in stream.getvalue() and clock.remaining > 0:
            time.sleep(0.01)
    assert stream.getvalue().split()[-5:] == ["1", "2", "1", "50.00", "(thinking)"]
    assert set(threading.enumerate()) <= before


def test_frequent_bounds_are_held_back_but_the_last_is_written(monkeypatch):
    monkeypatch.setattr(logs, "SHORT_PAUSE", math.inf)
    log = logs.Log([stream := io.StringIO()])
    with log.following(Clock()):
        for bound in range(100):
            log.update(1.0, bound, math.inf, "branching", often=True)
    assert [line.split()[1] for line in stream.getvalue().splitlines()[2:-1]] == ["99"]
