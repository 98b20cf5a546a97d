"""How large a file and its check may be, and the two ways in which a check fails."""

import math
import time

MOST_BYTES = 256_000_000
MOST_NESTING = 16
"""Of JSON arrays and objects. The format needs 9, since a tree is a flat list of nodes."""

MOST_DIGITS = 4000
"""Characters in one number, and the size of its decimal exponent."""

MOST_DEGREE = 400
"""Of a term, with its brackets multiplied out. Brackets may also nest no deeper than this."""

MOST_DEPTH = 2000
"""Splits and lemmas on the way from the root to a leaf."""

MOST_GRAM_ROWS = 2000
MOST_GRID_VALUES = 64
MOST_AT_ONCE = 20_000_000
"""Products of terms in one multiplication, or entries in one table."""


class InvalidProof(Exception):
    """The file is no proof. The message says why."""


class PastLimit(InvalidProof):
    """The file was not judged, since it is past a limit."""


class Budget:
    """Stops a check at its deadline, and before any one operation that is too large."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._seconds, self._deadline = seconds, time.perf_counter() + seconds

    def spend(self, operations: float = 0) -> None:
        if operations > MOST_AT_ONCE:
            raise PastLimit(f"one operation is past the limit of {MOST_AT_ONCE:,} products")
        if time.perf_counter() > self._deadline:
            raise PastLimit(f"the check takes over {self._seconds:g} s; raise `time_limit`")
