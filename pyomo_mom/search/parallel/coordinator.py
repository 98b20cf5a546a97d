"""A tree's nodes, shared with a `concurrent.futures.Executor`.

Work goes out in rounds: the best nodes are dealt into batches, and each batch is explored for the
same amount of estimated work. The reports are merged in the order of dealing, and a task that fails
or stays away is run here. So the answer does not depend on who ran what, or on whether one died.
"""

import logging
import pickle
import uuid
import weakref
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pyomo_mom.base.clock import Clock
from pyomo_mom.base.machine import core_count
from pyomo_mom.search.parallel.worker import Job, Report, Task, forget, perform, remember, run_task
from pyomo_mom.search.tree.nodes import Node, Queue
from pyomo_mom.search.tree.processor import NodeProcessor, TreeStatistics

logger = logging.getLogger(__name__)

BATCH = 64
"""The most nodes in one task."""

PATIENCE, SLOWNESS = 5.0, 10.0
"""A task is overdue after some seconds, plus a multiple of those that it was estimated to take."""

GRACE = 0.5
"""Seconds past the time limit that a round may take to report."""

Pending = Future[Report | None]


@dataclass(eq=False)
class ExecutorState:
    """What one search knows of its executor. A lost worker still counts, so the dealing stays."""

    count: int
    warned: bool = False
    unanswered: list[Pending] = field(default_factory=list)


_contacts: weakref.WeakKeyDictionary[Clock, ExecutorState] = weakref.WeakKeyDictionary()


class Coordinator:
    """Nothing is sent, and the executor is asked nothing, until there are nodes to share."""

    def __init__(self, executor: Executor, explorer: NodeProcessor) -> None:
        self.executor, self.explorer, self.state = executor, explorer, explorer.state
        self._key = uuid.uuid4().hex
        self._introduced = False
        weakref.finalize(self, forget, self._key)  # The workers may be threads of this process.

    @cached_property
    def _contact(self) -> ExecutorState:
        clock = self.state.clock
        if clock not in _contacts:
            _contacts[clock] = contact = ExecutorState(worker_count(self.executor))
            weakref.finalize(clock, _cancel, contact.unanswered).atexit = False
        return _contacts[clock]

    @cached_property
    def _job(self) -> Job:
        state = self.state
        settings = replace(
            state.settings,
            threads=1,
            executor=None,
            refine=None,
            can_evaluate=None,
            log=None,
            progress=None,
        )
        plan = replace(self.explorer.plan)  # Without its cached layout.
        return Job(state.statement, state.reduction, state.domains, settings, plan)

    @cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps(self._job)

    def can_share(self, queue: Queue) -> bool:
        return len(queue) >= 2

    def explore(self, queue: Queue, work: float, statistics: TreeStatistics) -> None:
        """One round. However it ends, no open node is lost."""
        state = self.state
        state.clock.check()
        count = self._contact.count
        dealt: list[Node] = []
        reports: dict[int, Report] = {}
        try:
            while len(dealt) < BATCH * count and queue.bound < state.cutoff:
                dealt.append(queue.pop())
            count = min(count, len(dealt))
            with state.clock.stage("workers"):
                tasks = [self._task(dealt[k::count], work, 1 / count) for k in range(count)]
                self._gather(tasks, work, reports)
        finally:
            for k in range(count):
                queue.extend(reports[k].nodes if k in reports else dealt[k::count])
            self._merge([reports[k] for k in sorted(reports)], statistics)

    def _task(self, nodes: list[Node], work: float, share: float) -> Task:
        state = self.state
        known = state.incumbents.found[:1], self.explorer.gains
        budget = work, share * state.work, share * state.spare, state.clock.remaining
        return Task(self._key, nodes, *known, *budget)

    def _gather(self, tasks: list[Task], work: float, reports: dict[int, Report]) -> None:
        """Fill in the reports: from the executor as far as it answers, and the rest from here."""
        clock, unanswered = self.state.clock, self._contact.unanswered
        if not unanswered or any(future.done() for future in unanswered):
            _cancel(unanswered)
            self._ask(tasks, PATIENCE + SLOWNESS * (work + self._job.plan.cost.seconds), reports)
        for k, task in enumerate(tasks):
            if k not in reports:
                clock.check()
                reports[k] = perform(self._job, replace(task, seconds=clock.remaining))

    def _ask(self, tasks: list[Task], patience: float, reports: dict[int, Report]) -> None:
        """An executor that answers no task in time gets no more until it shows a sign of life."""
        clock, running = self.state.clock, {}
        enclosed = not self._introduced and not self._broadcast()
        self._introduced, due = True, min(clock.elapsed + patience, clock.limit + GRACE)
        try:
            for k, task in enumerate(tasks):
                running[self._submit(task, enclosed)] = k
            while running and (done := wait(running, due - clock.elapsed, FIRST_COMPLETED).done):
                for future in done:
                    k = running.pop(future)
                    if future.cancelled() or future.exception():
                        self._warn("cancelled" if future.cancelled() else repr(future.exception()))
                    elif (report := future.result()) is None:
                        running[self._submit(tasks[k], True)] = k
                    else:
                        reports[k] = report
            if running and clock.remaining > 0:
                self._warn(f"no answer in {patience:.0f} s")
                if not reports:
                    self._contact.unanswered += running
                    running = {}
        finally:
            _cancel(list(running))

    def _broadcast(self) -> bool:
        """Give the job to each worker, if the executor is Dask's, which can address them."""
        client = _dask_client(self.executor)
        if client is not None:
            seconds = min(PATIENCE, max(self.state.clock.remaining, GRACE))
            with suppress(Exception):  # A worker that is missed will ask.
                client.run(remember, self._key, self._pickled, callback_timeout=seconds)
        return client is not None

    def _submit(self, task: Task, enclosed: bool) -> Pending:
        try:
            task = replace(task, seconds=self.state.clock.remaining)
            return self.executor.submit(run_task, task, self._pickled if enclosed else None)
        except Exception as error:  # It is broken or shut down. Each kind has its own error.
            failed: Pending = Future()
            failed.set_exception(error)
            return failed

    def _warn(self, reason: str) -> None:
        if not self._contact.warned:
            logger.warning(
                "A task did not come back from the executor (%s). Such tasks are run here.", reason
            )
        self._contact.warned = True

    def _merge(self, reports: list[Report], statistics: TreeStatistics) -> None:
        state = self.state
        for report in reports:
            self.explorer.gains = self.explorer.gains.plus(report.gains)
            for candidate in report.points:
                state.incumbents.keep(candidate)
            state.work += report.relaxing
            state.polisher.work += report.polishing
            statistics.nodes += report.statistics.nodes
            statistics.stuck = min(statistics.stuck, report.statistics.stuck)
        for report in reports:
            if report.cutoff < state.cutoff:  # It pruned by a point that lost to a neater twin.
                statistics.stuck = min(statistics.stuck, report.cutoff)
        statistics.work += max((report.statistics.work for report in reports), default=0.0)


def worker_count(executor: Executor) -> int:
    """The interface has no word for this, so ask in the ways that the known executors answer."""
    if (client := _dask_client(executor)) is not None:
        with suppress(Exception):  # If it is closed, its tasks will say so.
            return sum(client.nthreads(callback_timeout=PATIENCE).values()) or core_count()
    return int(getattr(executor, "_max_workers", None) or core_count())


def _dask_client(executor: Executor) -> Any:
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "nthreads") else None


def _cancel(futures: list[Pending]) -> None:
    while futures:
        futures.pop().cancel()
