"""Solves and judges cases in worker processes, which are replaced if they die or hang."""

import contextlib
import logging
import multiprocessing
import os
import random
import time
import traceback
import warnings
from collections import deque
from dataclasses import dataclass, field
from logging.handlers import BufferingHandler
from multiprocessing.connection import wait
from unittest import mock

import pyomo_mom as mom

from ..isolation import PREPARATION_SECONDS, THREAD_VARIABLES
from . import generate
from .judge import certificate_faults, judge
from .planting import planted

PATIENCE = 60  # Seconds past the time limit, after which a worker is taken to hang.


@dataclass
class Outcome:
    seed: int
    status: str = "crash"  # The result's status, or "refused" or "crash".
    message: str = ""
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    estimate: bool = False
    certified: bool = False
    seconds: float = 0.0  # Of CPU.


def _solve(case, outcome, time_limit):
    """Solve, and note the warnings, whether they were logged or issued."""
    log, logger = BufferingHandler(capacity=10**6), logging.getLogger("pyomo_mom")
    log.setLevel(logging.WARNING)
    logger.addHandler(log)
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        try:
            with planted(case.planted):
                return mom.solve(case.model, time_limit=time_limit, threads=1, load_solutions=False)
        finally:
            logger.removeHandler(log)
            outcome.warnings = [record.getMessage() for record in log.buffer]
            outcome.warnings += [f"{w.category.__name__}: {w.message}" for w in issued]


def attempt(seed, time_limit=1.0, certificates=0.0):
    """Solve and judge one case in this process. `certificates` is the share to be certified."""
    case, outcome, began = generate(seed), Outcome(seed), time.process_time()
    result = certificate = None
    try:
        result = _solve(case, outcome, time_limit)
        if random.Random(f"certify {seed}").random() < certificates:
            with warnings.catch_warnings(action="ignore"):  # A weaker proof is not wrong.
                certificate = result.certify(time_limit=time_limit)
    except mom.MomError as error:
        outcome.status, outcome.message = "refused", str(error)
    except Exception as error:
        outcome.faults, outcome.message = [f"crash: {error!r}"], traceback.format_exc()
    if result is not None:
        outcome.status, outcome.message = str(result.status), result.message
        outcome.estimate = not result.bound_is_safe and abs(result.bound) < float("inf")
        outcome.faults += judge(case, result)
    if certificate is not None:
        outcome.certified = True
        outcome.faults += certificate_faults(case, certificate)
    outcome.seconds = time.process_time() - began
    return outcome


def _serve(connection, work, arguments):
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    with contextlib.suppress(EOFError, ConnectionError):  # The runner is gone.
        while True:
            connection.send(work(connection.recv(), *arguments))


class _Worker:
    def __init__(self, work, arguments):
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, work, arguments), daemon=True)
        with mock.patch.dict(os.environ, dict.fromkeys(THREAD_VARIABLES, "1")):
            self.process.start()
        theirs.close()
        self.seed = self.deadline = None

    def assign(self, seed, seconds):
        # The first case also pays for imports, and perhaps for compiling the kernels.
        grace = PREPARATION_SECONDS if self.seed is None else 0
        self.seed, self.deadline = seed, time.monotonic() + seconds + grace
        self.connection.send(seed)

    def stop(self):
        self.process.kill()
        self.process.join()
        self.connection.close()


def run(seeds, jobs=1, time_limit=1.0, certificates=0.0, work=attempt):
    """Yield the outcome of each seed as it comes."""
    waiting, idle, busy = deque(seeds), [], []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                busy.append(idle.pop() if idle else _Worker(work, (time_limit, certificates)))
                busy[-1].assign(waiting.popleft(), 2 * time_limit + PATIENCE)
            wait([w.connection for w in busy], min(w.deadline for w in busy) - time.monotonic())
            for worker in [w for w in busy if w.connection.poll() or w.deadline < time.monotonic()]:
                busy.remove(worker)
                try:
                    outcome = worker.connection.recv() if worker.connection.poll() else "hung"
                except (EOFError, ConnectionError):
                    outcome = "died"
                if isinstance(outcome, Outcome):
                    idle.append(worker)
                else:
                    worker.stop()
                    outcome = Outcome(worker.seed, faults=[f"crash: the worker {outcome}"])
                yield outcome
    finally:
        for worker in idle + busy:
            worker.stop()
