"""The built-in SDP solver, against planted optima and against Clarabel."""

from itertools import count

import numpy as np
import pytest
from sdps import planted, sdp_of, unpack

import pyomo_mom as mom
from benchmarks import families
from pyomo_mom.base.errors import OptionError
from pyomo_mom.sdp.bounds import lower_bound
from pyomo_mom.sdp.problem import SdpSettings, SdpStatus
from pyomo_mom.sdp.solvers.builtin.newton_system import NewtonSystem
from pyomo_mom.sdp.solvers.registry import solve_with

SHAPES = {
    "one block": {"n": 8, "sizes": [6]},
    "linear": {"n": 5, "sizes": [1] * 14},
    "mixed": {"n": 20, "sizes": [1, 7, 2, 1, 18, 3]},
    "chain": {"n": 60, "sizes": [5] * 20, "window": 8},
    "equalities": {"n": 30, "sizes": [6] * 6, "window": 10, "equalities": 9},
    "dependent rows": {"n": 30, "sizes": [6] * 6, "window": 10, "equalities": 6, "repeats": 5},
    "long rows": {"n": 90, "sizes": [5] * 30, "window": 8, "long_rows": 4},
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", SHAPES)
def test_both_solvers_find_the_planted_optimum(shape, seed):
    sdp, minimum = planted(seed, **SHAPES[shape])
    ours, theirs = (solve_with(name, sdp, SdpSettings()) for name in ("builtin", "clarabel"))
    assert ours.status is SdpStatus.OPTIMAL
    assert [sdp.cost @ ours.y, sdp.cost @ theirs.y] == pytest.approx([minimum] * 2, abs=1e-5)
    zero, entries = np.split(sdp.matrix @ ours.y + sdp.constant, [sdp.n_equalities])
    assert np.abs(zero).max(initial=0) < 1e-6
    assert min(np.linalg.eigvalsh(block)[0] for block in unpack(entries, sdp.sizes)) > -1e-6
    assert minimum - 1e-5 <= lower_bound(sdp, ours).value <= minimum + 1e-10


def test_threads_share_large_fronts_and_change_no_answer():
    sdp = mom.relax(families.quartic_chain(12, 8), order=2)._built.moment_sdp.sdp
    one, three = (solve_with("builtin", sdp, SdpSettings(threads=count)) for count in (1, 3))
    assert three.status is SdpStatus.OPTIMAL
    assert lower_bound(sdp, three).value == pytest.approx(sdp.cost @ one.y + sdp.offset, rel=1e-6)


@pytest.mark.parametrize("name", ["builtin", "clarabel"])
@pytest.mark.parametrize(
    "sdp",
    [
        sdp_of([1], [[0], [1], [0], [1]], [1, 0, 1, -2], [2, 1], reach=9),
        sdp_of([1, 1], [[1, 1], [1, 1], [1, 0]], [-1, -2, 0], [1], n_equalities=2, reach=9),
    ],
    ids=["|y| <= 1 and y >= 2", "equalities that disagree"],
)
def test_infeasible(sdp, name):
    solution = solve_with(name, sdp, SdpSettings())
    assert solution.status is SdpStatus.INFEASIBLE
    assert lower_bound(sdp, solution).value == np.inf


@pytest.mark.parametrize("name", ["builtin", "clarabel"])
def test_unbounded(name):
    sdp = sdp_of([0, -1], [[0, 0], [1, 0], [0, 1]], [1, 0, 0], [2])  # Maximize b, where b ≥ a².
    solution = solve_with(name, sdp, SdpSettings())
    assert solution.status is SdpStatus.UNBOUNDED
    assert sdp.cost @ solution.y < 0
    assert lower_bound(sdp, solution).value == -np.inf


def test_a_variable_that_is_only_in_an_equality():
    sdp = sdp_of([0, 1], [[2, -1], [0, 0], [1, 0], [0, 0]], [3, 1, 0, 1], [2], n_equalities=1)
    assert solve_with("builtin", sdp, SdpSettings()).y == pytest.approx([-1, 1], abs=1e-6)


def test_a_cutoff_stops_the_solve_once_the_safe_bound_passes_it():
    sdp, minimum = planted(0, **SHAPES["chain"])
    solution = solve_with("builtin", sdp, SdpSettings(cutoff=minimum - 1))
    assert solution.status is SdpStatus.CUTOFF
    assert minimum - 1 <= lower_bound(sdp, solution).value <= minimum


def test_limits_and_unknown_options():
    sdp, _ = planted(0, **SHAPES["chain"])
    assert solve_with("builtin", sdp, SdpSettings(time_limit=0)).status is SdpStatus.OUT_OF_TIME
    assert solve_with("builtin", sdp, SdpSettings(options={"max_iterations": 2})).iterations == 2
    with pytest.raises(OptionError, match="max_iter'"):
        solve_with("builtin", sdp, SdpSettings(options={"max_iter": 2}))


def test_an_early_error_in_a_long_row_does_not_stay(monkeypatch):
    """Single precision makes such errors, in a row over thousands of variables."""
    solve, calls = NewtonSystem.solve, count()

    def rough(system, *sides):
        error = 0.05 * (next(calls) < 6)
        wrong = [(q, v.copy(), unscaled) for q, v, unscaled in sides]
        for _, v, _ in wrong:
            v[system.structure.bordered] += error
        return solve(system, *wrong)

    monkeypatch.setattr(NewtonSystem, "solve", rough)
    sdp, minimum = planted(0, **SHAPES["long rows"])
    solution = solve_with("builtin", sdp, SdpSettings())
    assert solution.status is SdpStatus.OPTIMAL
    assert sdp.cost @ solution.y == pytest.approx(minimum, abs=1e-5)
