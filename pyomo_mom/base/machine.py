"""The cores and the memory at hand, and how work is spread over the cores."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import checkpoint

Value = TypeVar("Value")

SPLIT_SECONDS = 1.5e-3
"""No part is shorter: waking a thread and moving the data to its core take a good part of it."""


SHARED_SECONDS = 3e-4
"""The same for tasks that have little data to move between the cores."""


def core_count() -> int:
    """Count the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def split(seconds: Floats, threads: int, little_data: bool = False) -> list[tuple[int, int]]:
    """Cut items of the given estimated durations into ranges of equal duration."""
    parts = min(threads, int(seconds.sum() / (SHARED_SECONDS if little_data else SPLIT_SECONDS)))
    if parts <= 1:
        return [(0, len(seconds))]
    total = seconds.cumsum()
    cuts = total.searchsorted(total[-1] * np.arange(1, parts) / parts)
    return list(pairwise(sorted({0, *cuts.tolist(), len(seconds)})))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return this process's thread pool. A forked child does not inherit its parent's threads."""
    return ThreadPoolExecutor(core_count(), thread_name_prefix="pyomo_mom")


def run_split(
    function: Callable[..., Value], ranges: list[tuple[int, int]], *arguments: Any
) -> list[Value]:
    """Call `function(first, last, *arguments)` on each range, all at once."""
    checkpoint()
    if len(ranges) == 1:
        return [function(*ranges[0], *arguments)]
    futures = [_pool(os.getpid()).submit(function, *part, *arguments) for part in ranges[1:]]
    try:
        return [function(*ranges[0], *arguments), *(future.result() for future in futures)]
    finally:
        wait(futures)


def run_each(
    function: Callable[[int], Value], count: int, threads: int, seconds: float
) -> list[Value]:
    """List `function(k)` for k below `count`. Each takes about `seconds`, on whichever thread."""
    found: dict[int, Value] = {}
    left = deque(range(count))

    def work(*_: int) -> None:
        try:
            with np.errstate(all="ignore"):
                while left:
                    try:
                        k = left.popleft()
                    except IndexError:  # Another thread took the last.
                        return
                    found[k] = function(k)
        finally:
            left.clear()  # After an error or Ctrl-C, the other threads begin no more.

    parts = min(threads, count, int(count * seconds / SHARED_SECONDS))
    run_split(work, [(0, 0)] * max(parts, 1))
    return [found[k] for k in range(count)]


class _BlasThreads:
    """A reference count on BLAS's global thread limit. The last solve to leave restores it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = self.modules = 0
        self.libraries: list[Any] = []
        self.saved: dict[str, tuple[Any, int]] = {}

    def enter(self) -> None:
        with self.lock:
            if self.modules != len(sys.modules):  # An import may have loaded another BLAS.
                self.libraries = ThreadpoolController().select(user_api="blas").lib_controllers
                self.modules = len(sys.modules)
            for library in self.libraries:
                if library.filepath not in self.saved:
                    self.saved[library.filepath] = library, library.num_threads
                    library.set_num_threads(1)
            self.users += 1

    def leave(self) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                for library, count in self.saved.values():
                    library.set_num_threads(count)
                self.saved.clear()


_blas_threads = _BlasThreads()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread. Its idle threads spin, and would starve those of `run_split`."""
    _blas_threads.enter()
    try:
        yield
    finally:
        _blas_threads.leave()
