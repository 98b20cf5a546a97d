"""The loop that raises an order, the guard around it, and the charges on a bound."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.errors import OptionError, TooLargeError
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Stop
from pyomo_mom.relaxation import solve
from pyomo_mom.relaxation.cost import Cost, _choose
from pyomo_mom.relaxation.hierarchy import Hierarchy, least_order
from pyomo_mom.sdp.bounds import Bound
from pyomo_mom.sdp.problem import Sdp, SdpSolution, SdpStatus


def solved(status=SdpStatus.OPTIMAL, safe=True):
    """Minimize y subject to y ≥ 0, with no enclosure."""
    one, zero, far = np.ones(1), np.zeros(1), np.full(1, np.inf)
    sdp = Sdp(one, 0.0, sparse.csr_array(np.eye(1)), zero, 0, np.array([1]), -far, far)
    solution = SdpSolution(status, zero, one, 1, "builtin")
    return solve.SolvedSdp(sdp, solution, Bound(0.0, safe, one, zero), 1.0)


def plan_of(order):
    """Order r takes 10ʳ seconds and bytes."""
    return SimpleNamespace(order=order, cost=Cost(10.0**order, 10.0**order, 1.0, 1.0))


@pytest.mark.parametrize(("degrees", "order"), [([], 1), (0, 1), ([2], 1), ([1, 3], 2), (6, 3)])
def test_the_least_order_covers_every_degree(degrees, order):
    assert least_order(degrees) == order


@pytest.mark.parametrize(
    ("bounds", "status", "last"),
    [
        ([1, 2, 2, 2, 9], SdpStatus.OPTIMAL, 4),
        ([1, 1, 2, 2, 3, 4], SdpStatus.OPTIMAL, 6),
        ([1, 2, 2, 9], SdpStatus.INACCURATE, 3),
        ([-math.inf] * 6, SdpStatus.OPTIMAL, 4),
    ],
)
def test_the_loop_ends_when_the_bound_stalls(bounds, status, last):
    hierarchy = Hierarchy(Settings(), Clock(), 1, len(bounds))
    for order in hierarchy:
        hierarchy.observe(bounds[order - 1], solved(status))
    assert (hierarchy.order, hierarchy.stop) == (last, Stop.STALLED)


def test_given_orders_are_all_solved_however_slow():
    hierarchy = Hierarchy(Settings(), Clock(100), 1, given=[2, 3, 4, 6])
    for _ in hierarchy.plans(plan_of):
        hierarchy.observe(0.0, solved())
    assert (hierarchy.order, hierarchy.stop) == (6, Stop.ORDER)


def test_a_given_order_must_be_high_enough_and_fit():
    with pytest.raises(OptionError, match="order=2 or more"):
        Hierarchy(Settings(), Clock(), 2, given=[1])
    with pytest.raises(TooLargeError, match="order 3"):
        list(Hierarchy(Settings(memory_limit=500), Clock(), 1, given=[3]).plans(plan_of))


@pytest.mark.parametrize(
    ("memory", "seconds", "stop"), [(5e3, math.inf, Stop.MEMORY), (math.inf, 700, Stop.TIME)]
)
def test_a_limit_ends_the_loop_before_the_order_that_passes_it(memory, seconds, stop):
    hierarchy, seen = Hierarchy(Settings(memory_limit=memory), Clock(seconds), 1), []
    found = solve.run_guarded(lambda: seen.extend(p.order for p in hierarchy.plans(plan_of)))
    assert (seen, found) == ([1, 2, 3], stop)


@pytest.mark.parametrize(("share", "seconds"), [(0.5, math.inf), (1.0, 500)])
def test_optional_work_ends_quietly(share, seconds):
    plans = Hierarchy(Settings(), Clock(1500), 1).cheap_plans(plan_of, share, seconds)
    assert [plan.order for plan in plans] == [1, 2]


@pytest.mark.parametrize(
    ("status", "error"),
    [(SdpStatus.OUT_OF_TIME, OutOfTime), (SdpStatus.INTERRUPTED, KeyboardInterrupt)],
)
def test_a_solve_that_was_cut_short_unwinds_the_loop(status, error):
    with pytest.raises(error):
        Hierarchy(Settings(), Clock(), 1).observe(0.0, solved(status))


def test_ctrl_c_in_the_second_solve_keeps_the_first_bound_and_is_not_lost(monkeypatch):
    interrupted = solved(SdpStatus.INTERRUPTED).solution
    monkeypatch.setattr(solve.registry, "solve_like", lambda *_: interrupted)
    first = solved(safe=False)
    second = solve.tightened(first, Settings(), Clock())
    assert second.proof is first.proof
    assert solve.run_guarded(second.completed) is Stop.INTERRUPTED


@pytest.mark.parametrize(("safe", "unbounded", "charge"), [(0, 1, 0.108), (1, 1, 0), (0, 0, 0)])
def test_an_unsafe_bound_pays_for_its_residual_out_to_the_objectives_features(
    safe, unbounded, charge
):
    """x² - 20x is least at 10, where the residual 0.001·(x + x²) is 0.108 more than at 1."""
    objective = Polynomials.of([{(0,): -20.0, (0, 0): 1.0}])
    built = SimpleNamespace(monomials=objective.monomials)
    proof = Bound(-100.0, bool(safe), np.zeros(0), np.full(2, 1e-3))
    found = solve.charge_far_residual(proof, built, objective, np.array([bool(unbounded)]))
    assert found.value == pytest.approx(-100 - charge)


def test_binomials_for_the_sizes_of_bases():
    n, k = np.arange(60.0), np.arange(-2, 9)[:, None]
    expected = [[math.comb(i, j) if j >= 0 else 0 for i in range(60)] for j in range(-2, 9)]
    assert _choose(n, k).tolist() == expected
