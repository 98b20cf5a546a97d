"""Time limits in every stage, and the ration of local solves. All clocks here are fake."""

import math
from itertools import count
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from model_text import printed
from pytest import approx

import pyomo_mom as mom
from pyomo_mom.base import clock
from pyomo_mom.base.arrays import Ragged, distinct
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.graphs import elimination_tree, ordering
from pyomo_mom.modeling import session
from pyomo_mom.modeling.reading import lifts, reader
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.presolve.probing import Prober
from pyomo_mom.recovery.local import ipopt, polish
from pyomo_mom.recovery.local.nlp import LocalSolution, Nlp
from pyomo_mom.relaxation import equalities
from pyomo_mom.sdp.solvers.builtin import newton_system
from pyomo_mom.sdp.solvers.builtin.embedding import Embedding
from pyomo_mom.search import phases
from pyomo_mom.sparsity import cliques

SOLVERS = [
    "scipy",
    pytest.param("ipopt", marks=pytest.mark.skipif(not ipopt.available(), reason="no cyipopt")),
]


@pytest.fixture
def time(monkeypatch):
    """A clock that moves only when `now` is changed, or by `tick` each time that it is read."""
    fake = SimpleNamespace(now=0.0, tick=0.0)

    def perf_counter():
        fake.now += fake.tick
        return fake.now

    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=perf_counter))
    return fake


def slowed(monkeypatch, time, owner, name, seconds):
    """Let each call of the function take these seconds."""
    function = getattr(owner, name)

    def slow(*arguments):
        time.now += seconds
        return function(*arguments)

    monkeypatch.setattr(owner, name, slow)


def sphere(start=None):
    """x·y·z on the sphere of radius √3 has its least value, -1, where |x| = |y| = |z| = 1."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-2, 2), initialize=start)
    m.sphere = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) == 3)
    m.obj = pyo.Objective(expr=m.x[0] * m.x[1] * m.x[2])
    return m


def random_sets(seed, n=60, many=80):
    rng = np.random.default_rng(seed)
    return Ragged.of(np.sort(rng.choice(n, rng.integers(0, 6), False)) for _ in range(many))


@pytest.fixture
def small_pieces(monkeypatch):
    def cut():
        for module in ordering, elimination_tree, equalities:
            monkeypatch.setattr(module, "STRETCH", 0)
        monkeypatch.setattr(cliques, "CANDIDATES", 1)
        monkeypatch.setattr(newton_system, "STRETCH_SECONDS", 1e-7)

    return cut


@pytest.mark.parametrize("seed", range(5))
def test_cliques_do_not_depend_on_where_the_kernels_pause(seed, small_pieces):
    sets = random_sets(seed)
    whole = cliques.chordal_cliques(sets, 60).members
    small_pieces()
    pieces = cliques.chordal_cliques(sets, 60).members
    assert np.array_equal(whole.starts, pieces.starts) and np.array_equal(whole.items, pieces.items)


@pytest.mark.parametrize("paused", [False, True])
def test_containing_cliques_are_those_of_the_definition(paused, small_pieces):
    sets, members = random_sets(0, 8), random_sets(1, 8, 20)
    if paused:
        small_pieces()
    found = zip(*cliques.Cliques(members, 9).containing(sets), strict=True)
    pairs = ((k, c) for k in range(len(sets)) for c in range(len(members)))
    assert list(found) == [(k, c) for k, c in pairs if len(sets[k]) and {*sets[k]} <= {*members[c]}]


def test_a_relaxation_does_not_depend_on_where_the_kernels_pause(small_pieces):
    m = sphere()
    m.again = pyo.Constraint(expr=m.x[0] * sum(x**2 for x in m.x.values()) == 3 * m.x[0])
    whole = mom.relax(m, order=3)
    small_pieces()
    pieces = mom.relax(m, order=3)
    assert repr(pieces) == repr(whole) and pieces.block_sizes == whole.block_sizes
    assert pieces.solve(sdp_solver="builtin").bound == approx(-1, abs=1e-6)


@pytest.mark.parametrize(
    ("module", "kernel"),
    [
        (ordering, "_first_keys"),
        (ordering, "_eliminate"),
        (elimination_tree, "_borders"),
        (cliques, "_containing"),
        (equalities, "_eliminate"),
        (newton_system, "schur_columns"),
    ],
)
def test_no_piece_of_a_kernel_begins_past_the_limit(
    module, kernel, small_pieces, time, monkeypatch
):
    m = sphere()
    m.y = pyo.Var(range(6), bounds=(-1, 1))
    m.path = pyo.Constraint(range(5), rule=lambda m, k: m.y[k] * m.y[k + 1] <= 0.5)
    small_pieces()
    slowed(monkeypatch, time, module, kernel, 100.0)
    result = mom.solve(m, order=2, time_limit=50, sdp_solver="builtin", threads=1)
    assert time.now == 100 and "time limit" in result.message


def test_a_sort_that_would_end_too_late_is_not_begun(time):
    billion = np.broadcast_to(np.int64(0), 10**9)  # It takes no memory until it is sorted.
    with Clock(2).enforced():
        assert distinct(billion[:1000]).tolist() == [0]
        with pytest.raises(OutOfTime):
            distinct(billion)


def test_huge_elements_are_ordered_in_one_piece(time, monkeypatch):
    """Dense quadratic rows give blocks that each hold nearly all the moments."""
    n = 20_000
    elements = Ragged.of(np.arange(k, n) for k in range(16))
    slowed(monkeypatch, time, ordering, "_first_keys", 1.0)
    tree = elimination_tree.eliminate(elements, ordering.minimum_fill(elements, n))
    assert time.now == 1 and (tree.pivots.lengths + tree.borders.lengths).max() == n


def test_probing_is_not_given_more_time_than_is_left(time, monkeypatch):
    """The relaxation ends at the limit, and probing is otherwise a share of its work."""
    given, probe = [], Prober.probe

    def watched(prober, domains, cutoff, seconds, *more, **options):
        given.append((time.now, seconds))
        return probe(prober, domains, cutoff, seconds, *more, **options)

    monkeypatch.setattr(Prober, "probe", watched)
    slowed(monkeypatch, time, Embedding, "advance", 10.0)
    mom.solve(sphere(), time_limit=10, sdp_solver="builtin")
    assert time.now == 10 and given and all(seconds <= 10 - now for now, seconds in given)


@pytest.mark.parametrize("function", [mom.relax, mom.analyze])
def test_what_has_no_partial_result_is_refused_in_time(function, time):
    m = sphere()
    before, time.tick = printed(m), 1.0
    with pytest.raises(mom.TooLargeError, match="time limit of 10 s"):
        function(m, time_limit=10)
    assert time.now < 20 and printed(m) == before


def test_polish_stops_while_it_reads(time):
    time.tick = 1.0
    result = mom.polish(sphere(), time_limit=5)
    assert result.status == "unknown" and "not yet begun" in result.message and time.now < 15


def quotients(terms):
    """Each denominator is at least 0.01, by Motzkin's inequality, which intervals do not show."""
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(4), bounds=(-30, 30))
    x, y, z, w = m.v.values()
    motzkin = x**4 * y**2 + x**2 * y**4 + z**6 - 3 * x**2 * y**2 * z**2
    m.obj = pyo.Objective(
        expr=sum(1 / (motzkin + 0.01 * (k + 1) + w**2 * (x - y) ** 2) for k in range(terms))
    )
    return m


@pytest.mark.parametrize("function", [mom.solve, mom.polish])
@pytest.mark.parametrize("terms", [1, 3])
def test_time_that_runs_out_on_a_denominator_is_no_refusal(function, terms, time):
    time.tick = 1e-3
    result = function(quotients(terms), time_limit=0.5)
    assert result.status in ("unknown", "feasible") and time.now < 1.5


def test_denominators_share_one_clock(time, monkeypatch):
    def proved_in_a_second(statement, own):
        time.now += min(1.0, own.limit)
        return 0.01 if own.limit >= 1 else -math.inf

    monkeypatch.setattr(lifts, "_safe_bound", proved_in_a_second)
    with pytest.raises(OutOfTime):
        lifts.bound_lifts(reader.read(quotients(5)), Clock(2.5))
    assert time.now < 3


def test_ctrl_c_on_a_denominator_is_no_refusal(monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(phases, "RootRelaxations", interrupted)
    with pytest.raises(KeyboardInterrupt):
        mom.solve(quotients(1))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("start", [None, 0.3])
@pytest.mark.parametrize("order", [None, 2])
def test_slow_local_solves_leave_time_for_the_relaxations(solver, start, order, time, monkeypatch):
    """A few iterations would take the whole limit, and the estimate knows nothing of it."""
    slowed(monkeypatch, time, Nlp, "gradient", 4.0)
    result = mom.solve(sphere(start), order=order, time_limit=60, polish=solver, branch=False)
    assert result.bound == approx(-1, abs=1e-5) and result.timings["polish"] < 40


def test_a_slow_solver_object_leaves_time_for_the_relaxations(time):
    class Slow:
        def solve(self, model):
            time.now += 15

    result = mom.solve(sphere(), time_limit=60, polish=Slow(), branch=False)
    assert result.bound == approx(-1, abs=1e-5) and time.now <= 45


@pytest.mark.parametrize("solver", SOLVERS)
def test_polish_has_the_whole_limit_and_keeps_it(solver, time, monkeypatch):
    slowed(monkeypatch, time, Nlp, "gradient", 1.0)
    mom.polish(sphere({0: 0.3, 1: 1.9, 2: 0.1}), time_limit=6, polish=solver)
    assert 4 <= time.now <= 7


def polisher(time, durations):
    """Its solver goes to a feasible point in ten iterations, if it has the time that it needs."""

    def solver(nlp, start, near, limit, own):
        time.now += min(next(durations), own.remaining)
        return LocalSolution(np.ones(3), np.zeros(1), 10)

    problem = presolve(session.read_model(sphere(), Clock()).statement).problem
    return polish.Polisher(problem, solver, Clock())


def test_the_estimate_is_corrected_only_when_it_is_far_off(time):
    works = []
    for seconds in 0.0, 0.05, 5.0:
        own = polisher(time, (seconds for _ in count()))
        for _ in range(20):
            own.polish(np.zeros(3), near=False)
        works.append(own.work)
    assert works[0] == works[1] and works[2] == approx(100, rel=0.05)


def test_a_guess_gets_little_more_time_than_the_last_success(time):
    own = polisher(time, iter([1.0, 100.0]))
    own.polish(np.zeros(3), near=False)
    own.polish(np.zeros(3), near=False)
    assert time.now == approx(1 + polish.RUN_FACTOR)
