"""`executor=`: threads, processes and a Dask cluster give one answer, whatever befalls them."""

import gc
import multiprocessing
import os
import pickle
import signal
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import pytest
from models import assert_optimal
from trees import concave_box, grown, tree_of

import pyomo_mom as mom
from benchmarks.workers import local_cluster, spread
from pyomo_mom.search import tuning
from pyomo_mom.search.parallel import coordinator, worker

SPAWN = multiprocessing.get_context("spawn")


class Inline(Executor):
    """Two workers in name, and none in fact. Arguments and results travel as pickles."""

    _max_workers = 2

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(
            pickle.loads(pickle.dumps(function(*pickle.loads(pickle.dumps(arguments)))))
        )
        return future


class Watched(Executor):
    """Keeps what is submitted, and lets `meddle(number)` wrap a call or replace its future."""

    def __init__(self, inner, meddle=lambda number: None):
        self.inner, self.meddle, self.tasks, self.jobs = inner, meddle, [], []
        self._max_workers = 2
        self._client = getattr(inner, "_client", None)

    def submit(self, function, task, job):
        self.tasks.append(task)
        self.jobs += [job] * (job is not None)
        other = self.meddle(len(self.tasks))
        if isinstance(other, Future):
            return other
        return self.inner.submit(*(other or ()), function, task, job)


def die_once(marker, function, *arguments):
    """The first process to come here does the work, and is killed before it can report."""
    result = function(*arguments)
    if not marker.exists():
        marker.touch()
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return result


def ended(error=None):
    future = Future()
    if error:
        future.set_exception(error)
    else:
        future.cancel()
        future.set_running_or_notify_cancel()
    return future


def answer(executor):
    """All that a finished tree knows. Short rounds make many tasks of a small one."""
    model, minimum = concave_box()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "SLICE", 0.001)
        done = grown(tree_of(model, executor=executor))
    state = done.state
    assert state.closed
    assert state.bounds.safe <= minimum == pytest.approx(state.incumbents.value)
    return done.statistics.nodes, state.bounds.safe, state.incumbents.found[0].point.tolist()


@pytest.fixture(scope="module")
def undisturbed():
    watched = Watched(Inline())
    found = answer(watched)
    assert len(watched.tasks) >= 10
    return found


@pytest.fixture
def patient(monkeypatch):
    """However slow the machine, the executor is waited for."""
    monkeypatch.setattr(tuning, "TASK_SECONDS", 90.0)


def test_the_option_reaches_the_search():
    with ThreadPoolExecutor(2) as pool:
        watched = Watched(pool)
        result = mom.solve(spread(5), executor=watched, memory_limit=0.005)
    assert_optimal(result, 1 / 2, sense=-1)
    assert result.bound_is_safe
    assert watched.tasks
    assert result.timings["workers"] > 0


def test_a_model_that_needs_no_split_leaves_the_executor_alone():
    watched = Watched(Inline())
    assert mom.solve(concave_box(2)[0], executor=watched).status == "optimal"
    assert not watched.tasks


def test_threads(undisturbed, patient, caplog):
    with ThreadPoolExecutor(2) as pool:
        assert answer(pool) == undisturbed
    assert "did not come back" not in caplog.text
    gc.collect()
    assert not worker._jobs


def test_processes_and_the_death_of_one(undisturbed, patient, caplog, tmp_path):
    with ProcessPoolExecutor(2, SPAWN) as pool:
        list(pool.map(worker.forget, "ab"))
        watched = Watched(pool)
        assert answer(watched) == undisturbed
        assert "did not come back" not in caplog.text
        assert 2 <= len(watched.jobs) <= len(watched.tasks) / 2

        marker = tmp_path / "died"
        assert answer(Watched(pool, lambda k: k == 5 and (die_once, marker))) == undisturbed
        assert marker.exists()
        assert caplog.text.count("BrokenProcessPool") == 1


def test_a_dask_cluster_and_the_death_of_a_worker(undisturbed, patient, caplog, tmp_path):
    pytest.importorskip("distributed")
    with local_cluster(2) as client:
        executor = client.get_executor()
        watched = Watched(executor)
        assert answer(watched) == undisturbed
        assert not watched.jobs  # Each worker had its one copy before the first task.
        assert list(client.run(lambda: len(worker._jobs)).values()) == [1, 1]

        marker = tmp_path / "died"
        assert answer(Watched(executor, lambda k: k == 5 and (die_once, marker))) == undisturbed
        assert marker.exists()
        assert "did not come back" not in caplog.text  # Dask ran the task again itself.
    assert answer(executor)[2] == undisturbed[2]
    assert "did not come back" in caplog.text


def test_the_problem_is_sent_again_only_to_a_worker_that_lacks_it(undisturbed):
    watched = Watched(Inline())
    answer(watched)
    assert len(watched.jobs) == 2
    restarted = Watched(Inline(), lambda k: worker._jobs.clear() if k == 6 else None)
    assert answer(restarted) == undisturbed
    assert len(restarted.jobs) == 3


@pytest.mark.parametrize("error", [OSError("lost"), None], ids=["failed", "cancelled"])
def test_a_lost_task_is_run_here(error, undisturbed, caplog):
    assert answer(Watched(Inline(), lambda k: k % 3 == 0 and ended(error))) == undisturbed
    assert caplog.text.count("did not come back") == 1


def test_a_pool_that_is_shut_down(undisturbed):
    pool = ThreadPoolExecutor(2)
    pool.shutdown()
    assert answer(pool) == undisturbed


def test_a_silent_executor_is_waited_for_once(undisturbed, monkeypatch, caplog):
    monkeypatch.setattr(tuning, "TASK_SECONDS", 0.0)
    monkeypatch.setattr(tuning, "TASK_SLOWNESS", 0.0)
    futures = [Future(), Future()]
    assert answer(Watched(Inline(), lambda k: futures[k - 1])) == undisturbed
    assert "no answer" in caplog.text
    gc.collect()
    assert all(future.cancelled() for future in futures)


def test_a_slow_starter_gets_work_once_it_answers(undisturbed, monkeypatch):
    monkeypatch.setattr(tuning, "TASK_SECONDS", 0.0)
    monkeypatch.setattr(tuning, "TASK_SLOWNESS", 0.0)
    first = Future()

    def perform(job, task):
        if not first.done():
            first.set_result(None)
        return worker.perform(job, task)

    monkeypatch.setattr(coordinator, "perform", perform)
    watched = Watched(Inline(), {1: first, 2: Future()}.get)
    assert answer(watched) == undisturbed
    assert len(watched.tasks) >= 10


@pytest.mark.parametrize("how", ["time", "interrupt"])
def test_a_round_that_is_cut_short_loses_no_node(how, monkeypatch):
    def meddle(number):
        if number == 4 and how == "interrupt":
            raise KeyboardInterrupt
        if number == 4:
            cut.state.clock.limit = 0.0
            return Future()

    monkeypatch.setattr(tuning, "SLICE", 0.005)
    model, minimum = concave_box()
    watched = Watched(Inline(), meddle)
    cut = tree_of(model, executor=watched)
    monkeypatch.setattr(tuning, "TASK_SECONDS", 0.0)
    grown(cut)
    kept = {(*node.lower, *node.upper) for node in cut.queue.drain()}
    assert len(watched.tasks) == 4
    assert {(*node.lower, *node.upper) for node in watched.tasks[-1].nodes} <= kept
    assert cut.state.bounds.safe <= minimum
    assert not cut.state.closed


def test_a_worker_polishes_as_its_share_of_the_budget_allows():
    watched = Watched(Inline())
    answer(watched)
    job, task = pickle.loads(watched.jobs[0]), replace(watched.tasks[0], best=[])
    rich, poor = (worker.perform(job, replace(task, spare=spare)) for spare in (10.0, -10.0))
    assert rich.points
    assert rich.heuristic_work > poor.heuristic_work == 0
