"""The deadline of a solve, and the seconds spent per stage."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

GRACE = 0.3
"""Seconds past the deadline in which a stage may still finish. A small model is always read."""


class OutOfTime(Exception):
    """Unwinds a stage that cannot return a part of its work. It never reaches the user."""


class Clock:
    """Counts from its creation. Time in a nested stage is charged to the inner one alone."""

    def __init__(self, limit: float = math.inf) -> None:
        self.start = self._mark = time.perf_counter()
        self.limit = limit
        self.timings: dict[str, float] = {}
        self._stages: list[str] = []

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.start

    @property
    def remaining(self) -> float:
        return self.limit - self.elapsed

    def check(self) -> None:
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
    def stage(self, name: str) -> Iterator[None]:
        self._charge()
        self._stages.append(name)
        try:
            yield
        finally:
            self._charge()
            self._stages.pop()

    def _charge(self) -> None:
        now = time.perf_counter()
        if self._stages:
            name = self._stages[-1]
            self.timings[name] = self.timings.get(name, 0.0) + now - self._mark
        self._mark = now


_enforced: ContextVar[Clock | None] = ContextVar("enforced", default=None)


def checkpoint() -> None:
    """Called by the few operations that all long work passes through, and that have no clock."""
    clock = _enforced.get()
    if clock and clock.remaining < -GRACE and clock._stages[-1:] != ["other"]:
        raise OutOfTime
