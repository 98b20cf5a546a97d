"""The deadline of a solve, and the seconds spent per stage."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager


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
