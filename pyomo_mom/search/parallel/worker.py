"""What an executor's worker does: process a batch of nodes, and report what is left of them.

A report depends on its task alone, unless the time limit cuts in. So a task can be run again, or
elsewhere, and change nothing.
"""

import pickle
import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.machine import serial_blas
from pyomo_mom.base.settings import Settings
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.search import tuning
from pyomo_mom.search.incumbents import CheckedPoint
from pyomo_mom.search.reporter import Statistics
from pyomo_mom.search.state import State
from pyomo_mom.search.tree.bounding import Bounder
from pyomo_mom.search.tree.branching import Pseudocosts
from pyomo_mom.search.tree.nodes import Node, Queue
from pyomo_mom.search.tree.processor import NodeProcessor, TreeStatistics

REMEMBERED_JOBS = 8
"""A worker keeps the jobs that it used last, since it is not told when a search ends."""


@dataclass(frozen=True, eq=False)
class Job:
    """What all the tasks of one tree share."""

    statement: Statement
    reduction: Reduction
    domains: Domains
    settings: Settings
    plan: Plan
    node_work: float


@dataclass(frozen=True, eq=False)
class Task:
    """Process `nodes` for `work` estimated seconds, and for at most `seconds` on the clock.

    `past_work` and `spare` are this task's share of the search's, which ration the local solves.
    """

    key: str
    nodes: list[Node]
    best: list[CheckedPoint]
    pseudocosts: Pseudocosts
    work: float
    past_work: float
    spare: float
    seconds: float
    past_nodes: int = 0


@dataclass(frozen=True, eq=False)
class Report:
    """What is not in `nodes` holds no point below `cutoff`, or is counted in `statistics.stuck`.

    `pseudocosts` and the two kinds of work are what the task added.
    """

    nodes: list[Node]
    points: list[CheckedPoint]
    cutoff: float
    pseudocosts: Pseudocosts
    statistics: TreeStatistics
    relaxation_work: float
    heuristic_work: float
    plugins: Statistics


@dataclass(eq=False)
class _CachedJob:
    pickled: bytes

    @cached_property
    def job(self) -> Job:
        job: Job = pickle.loads(self.pickled)
        return job


_jobs: dict[str, _CachedJob] = {}  # The last used comes last.
_lock = threading.RLock()


def remember(key: str, pickled: bytes) -> None:
    with _lock:
        _jobs.setdefault(key, _CachedJob(pickled))
        for old in list(_jobs)[:-REMEMBERED_JOBS]:
            forget(old)


def forget(key: str) -> None:
    _jobs.pop(key, None)


def run_task(task: Task, pickled: bytes | None = None) -> Report | None:
    """Run a submitted task. Return None to ask for it again with its pickled job."""
    with _lock:
        if pickled is not None:
            remember(task.key, pickled)
        if (cached := _jobs.pop(task.key, None)) is None:
            return None
        _jobs[task.key] = cached
    return perform(cached.job, task)


def perform(job: Job, task: Task) -> Report:
    """Process a task's nodes in a search state of its own."""
    with serial_blas(), np.errstate(all="ignore"):
        state = State(job.statement, job.reduction, job.settings, Clock(task.seconds), task.best)
        state.store.restrict("the job's domains", job.domains)
        state.budget.allot(task.past_work, task.spare)
        pseudocosts = Pseudocosts.none(state.problem.n).plus(task.pseudocosts)
        processor = NodeProcessor(Bounder(state, job.plan, job.node_work), pseudocosts)
        queue, statistics = Queue(task.nodes), TreeStatistics(task.past_nodes)
        statistics.trials = int(tuning.TRIAL_SHARE * task.past_nodes) + tuning.FIRST_TRIALS
        with suppress(OutOfTime), state.clock.enforced():
            processor.process(queue, task.work, statistics)
    statistics.nodes -= task.past_nodes
    return Report(
        queue.drain(),
        state.incumbents.found,
        state.bounds.cutoff,
        processor.pseudocosts.plus(task.pseudocosts, -1.0),
        statistics,
        state.budget.relaxation_work - task.past_work,
        state.polisher.work,
        state.reporter.statistics,
    )
