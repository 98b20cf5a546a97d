"""Sharing a tree's nodes with a `concurrent.futures.Executor`.

Work goes out in rounds: the best nodes are divided into tasks, each with the same estimated work.
The reports are merged in the order of the tasks, and a task that fails or is overdue is run here.
So the answer does not depend on which worker ran what, or on whether one died.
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
from pyomo_mom.search import tuning
from pyomo_mom.search.parallel.worker import Job, Report, Task, forget, perform, remember, run_task
from pyomo_mom.search.tree.nodes import Node, Queue
from pyomo_mom.search.tree.processor import NodeProcessor, TreeStatistics

logger = logging.getLogger(__name__)

GRACE = 0.5
"""Seconds past the time limit that a round may take to report."""

Pending = Future[Report | None]


@dataclass(eq=False)
class ExecutorState:
    """What one search knows of its executor. A lost worker still counts, so tasks stay the same."""

    count: int
    warned: bool = False
    unanswered: list[Pending] = field(default_factory=list)


_executor_states: weakref.WeakKeyDictionary[Clock, ExecutorState] = weakref.WeakKeyDictionary()


class Coordinator:
    """Sends nodes to an executor, which it leaves alone until there are some to share."""

    def __init__(self, executor: Executor, processor: NodeProcessor) -> None:
        self.executor, self.processor, self.state = executor, processor, processor.state
        self._key = uuid.uuid4().hex
        self._job_sent = False
        weakref.finalize(self, forget, self._key)  # The workers may be threads of this process.

    @cached_property
    def _executor_state(self) -> ExecutorState:
        clock = self.state.clock
        if clock not in _executor_states:
            _executor_states[clock] = known = ExecutorState(worker_count(self.executor))
            weakref.finalize(clock, _cancel, known.unanswered).atexit = False
        return _executor_states[clock]

    @cached_property
    def _job(self) -> Job:
        state = self.state
        local: Any = dict.fromkeys(("executor", "refine", "can_evaluate", "log"))
        settings = replace(state.settings, threads=1, **local)  # Those cannot be pickled.
        plan = replace(self.processor.bounder.context.plan)  # Without its cached layout.
        work = self.processor.bounder.context.mean_work
        return Job(state.statement, state.reduction, state.domains, settings, plan, work)

    @cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps(self._job)

    def process(self, queue: Queue, work: float, statistics: TreeStatistics) -> None:
        """Run one round of tasks. However it ends, no open node is lost."""
        state = self.state
        state.clock.check()
        count = self._executor_state.count
        assigned: list[Node] = []
        reports: dict[int, Report] = {}
        try:
            assigned = queue.take(tuning.TASK_NODES * count, state.bounds.cutoff)
            count = min(count, len(assigned))
            with state.clock.stage("workers"):
                shares = (assigned[k::count] for k in range(count))
                tasks = [self._task(own, work, 1 / count, statistics.nodes) for own in shares]
                self._gather(tasks, work, reports)
        finally:
            for k in range(count):
                queue.extend(reports[k].nodes if k in reports else assigned[k::count])
            self._merge([reports[k] for k in sorted(reports)], statistics)

    def _task(self, nodes: list[Node], work: float, share: float, done: int) -> Task:
        state = self.state
        known = state.incumbents.found[:1], self.processor.pseudocosts
        budget = share * state.budget.relaxation_work, share * state.budget.spare
        return Task(self._key, nodes, *known, work, *budget, state.clock.remaining, done)

    def _gather(self, tasks: list[Task], work: float, reports: dict[int, Report]) -> None:
        """Fill in the reports: from the executor as far as it answers, and the rest from here."""
        clock, unanswered = self.state.clock, self._executor_state.unanswered
        if not unanswered or any(future.done() for future in unanswered):
            _cancel(unanswered)
            work += self._job.node_work
            self._ask(tasks, tuning.TASK_SECONDS + tuning.TASK_SLOWNESS * work, reports)
        for k, task in enumerate(tasks):
            if k not in reports:
                clock.check()
                reports[k] = perform(self._job, replace(task, seconds=clock.remaining))

    def _ask(self, tasks: list[Task], patience: float, reports: dict[int, Report]) -> None:
        """Submit the tasks and wait. An executor that answers none gets no more until it does."""
        clock, running = self.state.clock, {}
        with_job = not self._job_sent and not self._broadcast()
        self._job_sent, due = True, min(clock.elapsed + patience, clock.limit + GRACE)
        try:
            for k, task in enumerate(tasks):
                running[self._submit(task, with_job)] = k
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
                    self._executor_state.unanswered += running
                    running = {}
        finally:
            _cancel(list(running))

    def _broadcast(self) -> bool:
        """Give the job to each worker, if the executor is Dask's, which can address them."""
        client = _dask_client(self.executor)
        if client is not None:
            seconds = min(tuning.TASK_SECONDS, max(self.state.clock.remaining, GRACE))
            with suppress(Exception):  # A worker that is missed will ask.
                client.run(remember, self._key, self._pickled, callback_timeout=seconds)
        return client is not None

    def _submit(self, task: Task, with_job: bool) -> Pending:
        try:
            task = replace(task, seconds=self.state.clock.remaining)
            return self.executor.submit(run_task, task, self._pickled if with_job else None)
        except Exception as error:  # It is broken or shut down. Each kind has its own error.
            failed: Pending = Future()
            failed.set_exception(error)
            return failed

    def _warn(self, reason: str) -> None:
        if not self._executor_state.warned:
            logger.warning(
                "A task did not come back from the executor (%s). Such tasks are run here.", reason
            )
        self._executor_state.warned = True

    def _merge(self, reports: list[Report], statistics: TreeStatistics) -> None:
        """Add the workers' points, pseudocosts, work and statistics to the search's."""
        state = self.state
        for report in reports:
            self.processor.pseudocosts = self.processor.pseudocosts.plus(report.pseudocosts)
            for candidate in report.points:
                state.incumbents.keep(candidate)
            state.budget.add(report.relaxation_work, -report.heuristic_work)
            for plugin, (calls, work, successes) in report.plugins.items():
                state.reporter.count(*plugin, work, successes, calls)
            statistics.nodes += report.statistics.nodes
            statistics.progress += report.statistics.progress
            statistics.stuck = min(statistics.stuck, report.statistics.stuck)
        for report in reports:
            # The worker pruned with an incumbent that a more feasible, slightly worse one replaced.
            if report.cutoff < state.bounds.cutoff:
                statistics.stuck = min(statistics.stuck, report.cutoff)
        statistics.work += max((report.statistics.work for report in reports), default=0.0)


def worker_count(executor: Executor) -> int:
    """Count the workers, which `Executor` cannot tell, as the known executors allow."""
    if (client := _dask_client(executor)) is not None:
        with suppress(Exception):  # If it is closed, its tasks will say so.
            return (
                sum(client.nthreads(callback_timeout=tuning.TASK_SECONDS).values()) or core_count()
            )
    return int(getattr(executor, "_max_workers", None) or core_count())


def _dask_client(executor: Executor) -> Any:
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "nthreads") else None


def _cancel(futures: list[Pending]) -> None:
    while futures:
        futures.pop().cancel()
