"""The log that `tee` shows: lines of text, and a table of the bound and the best point over time.

What only a developer would read goes to the `logging` module instead.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from pyomo_mom.base.clock import Clock

HEADS = f"{'seconds':>8}{'bound':>16}{'best point':>16}{'gap':>10}{'%':>8}  from"

VISIBLE = 1e-7
"""A relative change below this would hardly show in the digits of a row."""

SHORT_PAUSE, LONG_PAUSE, PAUSE_SHARE, LONGEST_PAUSE = 1.0, 5.0, 0.1, 30.0
"""Frequent news waits for the short pause, and a row without news for the long one. A pause grows
with the time elapsed, up to a limit."""

LONG_SDP = 3.0
"""Seconds after which an SDP's iterations are shown."""

ERASE = "\r\x1b[K"


class Log:
    """Writes to the streams of `tee`. `activity` says, in plain words, what is being worked on."""

    def __init__(self, streams: Sequence[Any]) -> None:
        self.activity, self._streams, self._clock = "preparing", streams, Clock()
        self._terminals = [stream for stream in streams if getattr(stream, "isatty", bool)()]
        self._sign, self._written_at, self._has_heads = 1.0, 0.0, False
        self._shown = self._latest = -math.inf, math.inf
        self._held = ""  # What brought an improvement that has yet to be written.
        self._lock = threading.RLock()

    def __call__(self, line: str) -> None:
        """Write a line."""
        with self._lock:
            for stream in self._streams:
                stream.write(ERASE * (stream in self._terminals) + line + "\n")
                stream.flush()
            self._written_at = self._clock.elapsed

    def update(
        self, sign: float, bound: float, best: float, cause: str, often: bool = False
    ) -> None:
        """Write a row if the bound or the best value, of a minimization, has improved.

        The row shows them times `sign`. A bound that improves `often` gets a row only now and then,
        and in between a terminal shows it in place.
        """
        with self._lock:
            last, self._sign, self._latest = self._latest, sign, (min(bound, best), best)
            higher = _rises(self._shown[0], self._latest[0]) and last[0] < self._latest[0]
            if _rises(-self._shown[1], -best) or (higher and not often):
                self._write_row(cause)
            elif higher:
                self._held = cause
                if self._is_due(SHORT_PAUSE):
                    self._write_row(cause)
                elif self._has_heads:
                    for stream in self._terminals:
                        stream.write(ERASE + self._row(cause))
                        stream.flush()

    def iterations(self) -> Callable[[int, float], None]:
        """Make the callback for the iterations of an SDP that begins now, with their errors."""
        started = self._clock.elapsed

        def show(iteration: int, error: float) -> None:
            if self._clock.elapsed - started >= LONG_SDP and self._is_due(SHORT_PAUSE, 0.5):
                self._write_row(f"({self.activity}: iteration {iteration}, error {error:.0e})")

        return show

    @contextmanager
    def following(self, clock: Clock) -> Iterator[None]:
        """Take the times from a solve's clock, and write a row whenever it has long been silent.

        A thread does that, since the solve may be within another library for minutes.
        """
        self._clock, ended = clock, threading.Event()
        self._written_at = clock.elapsed

        def watch() -> None:
            with suppress(OSError, ValueError):  # The solve itself will meet a broken stream.
                while not ended.wait(LONG_PAUSE / 10):
                    with self._lock:
                        if self._is_due(LONG_PAUSE):
                            self._write_row(self._held or f"({self.activity})")

        watcher = threading.Thread(target=watch, name="pyomo_mom log", daemon=True)
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            watcher.join()
            if self._held:
                self._write_row(self._held)
            self("")

    def _is_due(self, least: float, share: float = 1.0) -> bool:
        elapsed = self._clock.elapsed
        pause = share * min(PAUSE_SHARE * elapsed, LONGEST_PAUSE)
        return elapsed - self._written_at >= max(least, pause)

    def _write_row(self, cause: str) -> None:
        with self._lock:
            if not self._has_heads:
                self._has_heads = True
                self("")
                self(HEADS)
            self._shown, self._held = self._latest, ""
            self(self._row(cause))

    def _row(self, cause: str) -> str:
        bound, best = self._latest
        ends = [f"{self._sign * end + 0.0:.8g}" for end in (bound, best)]
        ends = [ends[0] if bound > -math.inf else "-", ends[1] if best < math.inf else "-"]
        gap = f"{best - bound:.3g}" if math.isfinite(best - bound) else "-"
        telling = best - bound < 10 * abs(best) and abs(best) > VISIBLE
        share = f"{100 * (best - bound) / abs(best):.2f}" if telling else "-"
        return f"{self._clock.elapsed:8.2f}{ends[0]:>16}{ends[1]:>16}{gap:>10}{share:>8}  {cause}"


def _rises(old: float, new: float) -> bool:
    return new > old and (math.isinf(old) or new - old > VISIBLE * abs(old))
