"""Safe bounds from any duals, conditioning, bound tightening, and the calls to HiGHS."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from pyomo_mom.base.clock import Clock
from pyomo_mom.linear.solving.conditioning import Conditioning
from pyomo_mom.linear.solving.highs import Lp, MilpSettings, solve_milp
from pyomo_mom.linear.solving.program import Program, Rows, safe_bound
from pyomo_mom.linear.tightening import tighten

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def program_of(cost, matrix, upper, box, integer=False):
    """Minimize cost·x, where matrix·x ≤ upper."""
    n, upper = len(cost), np.array(upper, float)
    rows = Rows(sparse.csr_array(np.array(matrix, float)), upper - np.inf, upper, 0 * upper)
    ends = (np.broadcast_to(np.array(end, float), n).copy() for end in box)
    return Program(np.array(cost, float), 0.0, rows, *ends, np.broadcast_to(integer, n).copy())


def milp(program, gap=1e-6, found=lambda *_: None, enough=lambda _: False):
    return solve_milp(program, MilpSettings(None, gap, 0.0, found, enough), Clock(60))


CORNER = program_of([-1, -1], [[1, 2], [3, 1]], [4, 6], (0, 10))
"""Its minimum is -2.8, at (1.6, 1.2)."""


def test_no_duals_prove_more_than_the_minimum():
    duals = np.random.default_rng(0).normal([-0.4, -0.2], 0.1, (200, 2))
    assert max(safe_bound(CORNER, y) for y in [*duals, np.array([np.nan, np.inf])]) <= -2.8
    assert -2.8 - 1e-10 < safe_bound(CORNER, np.array([-0.4, -0.2])) <= -2.8


def test_a_residual_on_a_free_column_proves_nothing():
    free = replace(CORNER, upper=np.full(2, np.inf))
    assert safe_bound(free, np.array([-0.4, -0.19])) == -math.inf


def test_the_noise_of_a_row_is_charged():
    noisy = replace(CORNER, rows=replace(CORNER.rows, noise=np.array([0.5, 0.0])))
    assert safe_bound(noisy, np.array([-0.4, -0.2])) == pytest.approx(-3.0)


@pytest.mark.parametrize("unit", [1e-7, 1.0, 1e7])
def test_the_duals_of_an_lp_prove_its_value_in_any_units(unit):
    program = program_of(
        [-1, -1 / unit], [[1, 2 / unit], [3, 1 / unit]], [4, 6], (0, [9, 9 * unit])
    )
    lp = Lp(program, 1e-6, Clock())
    assert lp.solve().point == pytest.approx([1.6, 1.2 * unit])
    assert -2.8 - 1e-9 < lp.safe_bound() <= -2.8


def test_infeasibility_is_proved_by_a_checked_ray():
    lp = Lp(program_of([1, 0], [[-1, -1], [1, 2], [2, 1]], [-3, 4, 4], (0, 9)), 1e-6, Clock())
    assert lp.solve().value == math.inf
    assert lp.safe_bound() == math.inf


def test_a_vast_big_m_is_relaxed_and_not_passed_on():
    program = program_of([-1, 0.5], [[1, -1e12]], [0], (0, 1), [False, True])
    rows, _ = Conditioning.of(program).rows(program.rows)
    assert rows.matrix.nnz == 1
    assert milp(program).bound <= -0.5


def test_no_bound_is_given_where_the_gap_is_lost_among_the_costs():
    program = program_of([1e12, 1], [[-1, -1]], [-1], (0, 1), True)
    assert milp(program, gap=1e-6).bound == -math.inf
    assert milp(program, gap=1e3).bound == pytest.approx(1, abs=1e3)


def test_a_cost_under_the_dual_tolerance_cannot_raise_a_bound():
    program = program_of([1, -1e-13], [[-1, -1]], [-1], (0, [1, 1e14]), [True, False])
    assert Lp(program, 1e-4, Clock()).solve().value <= -10
    assert milp(program, gap=1e-4).bound <= -10


@pytest.mark.parametrize("safe", [True, False])
def test_tightening_finds_the_box_of_the_points_under_the_ceiling(safe):
    lower, upper = tighten(CORNER, np.arange(2), -2.5, safe, Clock())
    assert lower == pytest.approx([1.0, 0.75], abs=1e-4) and (lower <= [1.0, 0.75]).all()
    assert upper == pytest.approx([1.75, 1.5], abs=1e-4) and (upper >= [1.75, 1.5]).all()


def market_split():
    """Equality knapsacks, which take branch and bound very long."""
    matrix = np.random.default_rng(0).integers(0, 100, (5, 40))
    half = matrix.sum(axis=1) // 2
    return program_of(np.ones(40), np.vstack([matrix, -matrix]), [*half, *-half], (0, 1), True)


def test_an_error_in_a_callback_ends_the_run_and_is_raised():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        milp(market_split(), enough=interrupt)


def test_the_clock_ends_a_run_with_a_bound():
    settings = MilpSettings(None, 1e-6, 0.0, lambda *_: None, lambda _: False)
    assert solve_milp(market_split(), settings, Clock(0.2)).bound <= 40


def test_the_user_can_run_highs_on_other_threads_before_and_after():
    import highspy

    def users_own(threads):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", threads)
        highs.maximize(highs.addVariable(0, 3))
        return highs.getObjectiveValue()

    highspy.Highs.resetGlobalScheduler(True)
    assert users_own(2) == 3
    assert milp(replace(CORNER, integer=np.ones(2, bool))).bound == pytest.approx(-2)
    assert users_own(3) == 3
