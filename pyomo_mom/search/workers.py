"""Nodes explored through a `concurrent.futures.Executor`.

Work goes out in rounds: the best nodes are dealt into batches, and each batch is explored for the
same amount of estimated work. A task depends on its arguments alone, and the reports are merged in
the order of dealing, so the answer does not depend on which worker ran what, or on whether one died.
"""

import logging
import math
import pickle
import threading
import uuid
from concurrent.futures import Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.machine import core_count, serial_blas
from pyomo_mom.search.branching import Gains
from pyomo_mom.search.explorer import Explorer, Tally
from pyomo_mom.search.incumbents import Candidate
from pyomo_mom.search.nodes import Node, Queue
from pyomo_mom.search.state import State

logger = logging.getLogger(__name__)

BATCH = 24
"""The most nodes in one task."""

REMEMBERED_JOBS = 4
GRACE = 0.5
"""Seconds past the time limit that a round may take to report."""

_jobs: dict[str, tuple[Any, ...]] = {}
_jobs_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Task:
    """`job` is the pickled problem. It is sent only to a worker that asks for it."""

    key: str
    job: bytes | None
    nodes: list[Node]
    best: list[Candidate]
    gains: Gains
    work: float
    seconds: float


@dataclass(frozen=True, eq=False)
class Report:
    nodes: list[Node]
    points: list[Candidate]
    gains: Gains
    tally: Tally


def run_task(task: Task) -> Report | None:
    """Runs on a worker. None means that it does not have the problem yet."""
    with _jobs_lock:
        if task.job is not None and task.key not in _jobs:
            _jobs[task.key] = pickle.loads(task.job)
            for key in list(_jobs)[:-REMEMBERED_JOBS]:
                del _jobs[key]
        if task.key not in _jobs:
            return None
        statement, reduction, settings, plan = _jobs[task.key]
    state = State(statement, reduction, settings, Clock(task.seconds))
    state.incumbents.found = list(task.best)
    explorer = Explorer(state, plan, task.gains.plus(task.gains, 0.0))
    queue, tally = Queue(task.nodes), Tally()
    with suppress(OutOfTime), serial_blas(), np.errstate(all="ignore"):
        explorer.explore(queue, task.work, tally)
    return Report(
        queue.drain(), state.incumbents.found, explorer.gains.plus(task.gains, -1.0), tally
    )


class Workers:
    """Shares a queue with an executor. A batch whose task fails goes through the same code here."""

    def __init__(self, executor: Executor, explorer: Explorer) -> None:
        self.executor, self.explorer = executor, explorer
        self.count = worker_count(executor)
        state = explorer.state
        local = {"executor": None, "refine": None, "log": None, "progress": None}
        settings = replace(state.settings, threads=1, **local)  # type: ignore[arg-type]
        self._key = uuid.uuid4().hex
        self._job = pickle.dumps(
            (state.statement, state.reduction, settings, replace(explorer.plan))
        )
        self._warned = False

    def can_share(self, queue: Queue) -> bool:
        return len(queue) >= max(2, self.count)

    def explore(self, queue: Queue, work: float, tally: Tally) -> None:
        state = self.explorer.state
        state.clock.check()
        dealt = [queue.pop() for _ in range(min(len(queue), BATCH * self.count))]
        common = state.incumbents.found[:1], self.explorer.gains, work, state.clock.remaining
        tasks = [Task(self._key, None, dealt[k :: self.count], *common) for k in range(self.count)]
        reports: dict[int, Report] = {}
        try:
            with state.clock.stage("workers"):
                self._gather(tasks, reports)
        finally:
            for k, task in enumerate(tasks):
                queue.extend(reports[k].nodes if k in reports else task.nodes)
                if k in reports:
                    self._merge(reports[k], tally)

    def _gather(self, tasks: list[Task], reports: dict[int, Report]) -> None:
        clock = self.explorer.state.clock
        running = {self._submit(task): k for k, task in enumerate(tasks)}
        try:
            while running:
                left = clock.remaining + GRACE
                done, _ = wait(running, left if math.isfinite(left) else None, "FIRST_COMPLETED")
                if not done:
                    raise OutOfTime
                for future in done:
                    k = running.pop(future)
                    whole = replace(tasks[k], job=self._job, seconds=clock.remaining)
                    if future.cancelled() or future.exception():
                        self._warn("cancelled" if future.cancelled() else future.exception())
                        report = run_task(whole)
                    else:
                        report = future.result()
                    if report is None:
                        running[self._submit(whole)] = k
                    else:
                        reports[k] = report
        finally:
            for future in running:
                future.cancel()

    def _submit(self, task: Task) -> Future[Report | None]:
        try:
            return self.executor.submit(run_task, task)
        except RuntimeError as error:  # It is broken, or shut down.
            failed: Future[Report | None] = Future()
            failed.set_exception(error)
            return failed

    def _warn(self, reason: object) -> None:
        if not self._warned:
            logger.warning(
                "A task failed on the executor (%r). Its nodes are explored here.", reason
            )
        self._warned = True

    def _merge(self, report: Report, tally: Tally) -> None:
        self.explorer.gains = self.explorer.gains.plus(report.gains)
        for candidate in report.points:
            self.explorer.state.incumbents.keep(candidate)
        tally.nodes += report.tally.nodes
        tally.work += report.tally.work / self.count
        tally.stuck = min(tally.stuck, report.tally.stuck)


def worker_count(executor: Any) -> int:
    """The interface has no word for this, so ask in the ways that the known executors answer."""
    if client := getattr(executor, "_client", None):
        return max(1, sum(client.nthreads().values()))
    return int(getattr(executor, "_max_workers", 0)) or core_count()
