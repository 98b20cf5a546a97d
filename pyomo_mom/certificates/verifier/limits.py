"""How large a file and its check may be, and the two ways in which a check fails."""

import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from flint import fmpq

T = TypeVar("T")

MOST_BYTES = 256_000_000
MOST_NESTING = 16
"""The depth of JSON arrays and objects. The format needs 10, as its tree is a flat list."""

MOST_DIGITS = 4000
"""Characters in one number, and the size of its decimal exponent."""

MOST_DEGREE = 400
"""The degree of a term, with its brackets multiplied out. It also limits their nesting."""

MOST_DEPTH = 2000
"""Splits and lemmas on the way from the root to a leaf."""

MOST_ENVELOPE_DEGREE = 12
MOST_PIECES = 4000
"""Ranges that are looked at in the check of one envelope."""

MOST_HYPERMETRIC = 100
"""The variables of one hypermetric factor, and the size of each of its numbers."""

MOST_GRAM_ROWS = 2000
MOST_GRID_VALUES = 64
MOST_AT_ONCE = 20_000_000
"""Products of terms in one multiplication, or entries in one table."""

MOST_BITS = 200_000
"""The length of a computed numerator or denominator. An operation on such takes milliseconds."""

MOST_BITS_AT_ONCE = 2_000_000_000
"""The total length of the numbers in one table or one matrix."""

SHORT_BITS, STRIDE = 1000, 2048
"""The clock is read after each operation on longer numbers, and once per stride of shorter ones."""

WATCH_SECONDS = 0.05
"""The time between two checks of the free memory."""


class InvalidProof(Exception):
    """The file is no proof. The message says why."""


class PastLimit(InvalidProof):
    """The file was not judged, since it is past a limit."""


class Budget:
    """Stops a check at its deadline, and before any one operation that is too large.

    `watch` is called now and then, and may raise `MemoryError`.
    """

    def __init__(self, seconds: float = math.inf, watch: Callable[[], None] | None = None) -> None:
        self._seconds, self._watch, self._watched = seconds, watch, time.perf_counter()
        self._deadline = self._watched + seconds

    def spend(self, operations: float = 0) -> None:
        if operations > MOST_AT_ONCE:
            raise PastLimit(f"one operation is past the limit of {MOST_AT_ONCE:,} products")
        if (now := time.perf_counter()) > self._deadline:
            raise self._late()
        if self._watch and now > self._watched + WATCH_SECONDS:
            self._watched = now
            self._watch()

    def reserve(self, seconds: float, bits: float = 0) -> None:
        """Refuse an operation that cannot be stopped, if by its estimates it does not fit."""
        self.spend()
        if bits > MOST_BITS_AT_ONCE:
            raise PastLimit(f"one operation is past the limit of {MOST_BITS_AT_ONCE:,} bits")
        if time.perf_counter() + seconds > self._deadline + max(0.5, self._seconds / 20):
            raise self._late()

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Make this the budget that `limited` and `paced` spend."""
        token = _enforced.set(self)
        try:
            yield
        finally:
            _enforced.reset(token)

    def _late(self) -> PastLimit:
        return PastLimit(f"the check takes over {self._seconds:g} s; raise `time_limit`")


_enforced: ContextVar[Budget | None] = ContextVar("budget", default=None)


def require_bits(bits: int) -> None:
    """Refuse to work with a number of this length if it is too long, or if the time is up."""
    if bits > MOST_BITS:
        raise PastLimit(f"a computed number is past the limit of {MOST_BITS:,} bits")
    if budget := _enforced.get():
        budget.spend()


def limited(number: fmpq) -> fmpq:
    """Pass on a computed number, unless it is past the limits."""
    if (bits := number.height_bits()) > SHORT_BITS:
        require_bits(bits)
    return number


def paced(items: Collection[T]) -> Iterable[T]:
    """Iterate, and read the clock on the way if there are many items."""
    return items if len(items) <= STRIDE else _paced(items)


def _paced(items: Iterable[T]) -> Iterator[T]:
    for k, item in enumerate(items):
        if not k % STRIDE:
            require_bits(0)
        yield item
