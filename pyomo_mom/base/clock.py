"""The deadline of a solve, and the seconds spent per stage."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pyomo_mom.base.errors import TooLargeError

GRACE = 0.3
"""Seconds past the deadline in which a stage may still finish. A small model is always read."""

STRETCH = 50_000_000
"""Steps of an inner loop after which a compiled kernel returns, to let `checkpoint` be called."""

LOCAL_SHARE, LOCAL_RATE, LOCAL_LEAST = 0.3, 0.25, 0.5
"""The ration of local solves: a share of the time limit, plus a share of the seconds that went
into all else. It is never less than some seconds, in which a small model finds its point."""


class Pause:
    """Stops all clocks while kernels are compiled. Pauses may be nested, but in one thread only."""

    def __init__(self) -> None:
        self.seconds, self.since, self._depth = 0.0, math.inf, 0

    def begin(self) -> None:
        self._depth += 1
        if self._depth == 1:
            self.since = time.perf_counter()

    def end(self) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds, self.since = self.seconds + time.perf_counter() - self.since, math.inf

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.begin()
        try:
            yield
        finally:
            self.end()


compiling = Pause()


def now() -> float:
    """Read the time in seconds, less all that went into compiling."""
    return min(time.perf_counter(), compiling.since) - compiling.seconds


class OutOfTime(Exception):
    """Unwinds a stage that cannot return a part of its work. It never reaches the user."""


class Clock:
    """Counts from its creation. Time in a nested stage is charged to the inner one alone.

    If `rationed` is set, local solves must leave time for the relaxations.
    """

    def __init__(self, limit: float = math.inf) -> None:
        self.start = self._mark = now()
        self.limit = limit
        self.timings: dict[str, float] = {}
        self.rationed, self.local_seconds = False, 0.0
        self._stages: list[str] = []

    @property
    def elapsed(self) -> float:
        return now() - self.start

    @property
    def remaining(self) -> float:
        return self.limit - self.elapsed

    def check(self) -> None:
        """Raise `OutOfTime` if the limit has passed."""
        if self.remaining <= 0:
            raise OutOfTime

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Let `checkpoint` end any stage but "other". The caller must catch `OutOfTime`."""
        token = _enforced.set(self)
        try:
            yield
        finally:
            _enforced.reset(token)

    @contextmanager
    def refusing(self, task: str) -> Iterator[None]:
        """Enforce the limit on a task that has no partial result, by raising `TooLargeError`."""
        try:
            with self.enforced():
                yield
        except OutOfTime:
            raise TooLargeError(
                f"{task} takes longer than the time limit of {self.limit:g} s. "
                "Raise `time_limit`, or leave it out."
            ) from None

    @contextmanager
    def local_solve(self, most: float = math.inf) -> Iterator["Clock"]:
        """Yield the clock for one run of a heuristic, of at most `most` seconds, and charge it."""
        elapsed = self.elapsed
        seconds = min(most, self.limit - elapsed)
        if self.rationed:
            earned = LOCAL_SHARE * self.limit + LOCAL_RATE * (elapsed - self.local_seconds)
            seconds = min(seconds, max(earned, LOCAL_LEAST) - self.local_seconds)
        run = Clock(seconds)
        try:
            yield run
        finally:
            self.local_seconds += run.elapsed

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Charge the time of the block to `timings[name]`."""
        self._charge()
        self._stages.append(name)
        try:
            yield
        finally:
            self._charge()
            self._stages.pop()

    def _charge(self) -> None:
        mark = now()
        if self._stages:
            name = self._stages[-1]
            self.timings[name] = self.timings.get(name, 0.0) + mark - self._mark
        self._mark = mark


_enforced: ContextVar[Clock | None] = ContextVar("enforced", default=None)


def checkpoint(ahead: float = 0.0) -> None:
    """Raise `OutOfTime` if the enforced limit has passed, or will within the seconds `ahead`.

    The few operations that all long work passes through call this. One that cannot be cut into
    pieces, such as a sort, gives its estimated duration, and so is not begun too late.
    """
    clock = _enforced.get()
    if clock and clock.remaining < ahead - GRACE and clock._stages[-1:] != ["other"]:
        raise OutOfTime
