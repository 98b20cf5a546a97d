"""Array types, and lists of lists stored flat so that no loop runs over them in Python."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_mom.base.clock import checkpoint

Floats = NDArray[np.floating[Any]]
Ints = NDArray[Any]
Bools = NDArray[np.bool_]
Integer = int | np.integer[Any]

SECONDS_PER_SORTED, SECONDS_PER_COPIED = 6e-8, 1e-8
"""Per item of an array that is far larger than the cache: to order it, and for one pass over it."""


def offsets(lengths: Ints) -> Ints:
    """Compute the prefix sums of `lengths`: each run's start, and then the last one's end."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    lengths.cumsum(out=starts[1:])
    return starts


def spans(starts: Ints | int, lengths: Ints) -> tuple[Ints, Ints]:
    """Concatenate the ranges `starts[k] : starts[k] + lengths[k]`: each item's k, and the items."""
    ends = lengths.cumsum()
    checkpoint(SECONDS_PER_COPIED * int(ends[-1]) if len(ends) else 0.0)
    owners = np.arange(len(lengths)).repeat(lengths)
    shift = starts + lengths - ends
    return owners, np.arange(len(owners)) + shift[owners]


def sums(owners: Ints, values: Floats | Bools, count: int) -> Floats:
    """Sum the values by owner, for `count` owners."""
    return np.bincount(owners, values, count).astype(np.float64, copy=False)


def maxima(owners: Ints, values: NDArray[Any], count: int, initial: float = 0) -> NDArray[Any]:
    """Take the maximum of `initial` and the values by owner, for `count` owners."""
    largest = np.full(count, initial, values.dtype)
    np.maximum.at(largest, owners, values)
    return largest


def run_starts(ordered: Ints) -> Bools:
    """Mark the items that differ from their predecessor."""
    checkpoint()
    fresh = np.ones(len(ordered), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=fresh[1:])
    return fresh


def distinct(keys: Ints) -> Ints:
    """Sort the integers and drop repeats. Sorting beats the hashing of `np.unique` here."""
    checkpoint(SECONDS_PER_SORTED / 3 * keys.size)
    ordered = np.sort(keys, axis=None)
    return ordered[run_starts(ordered)]


def locate(ordered: Ints, keys: Ints) -> Ints:
    """Find each key in a sorted array by binary search. A missing key gets -1."""
    if len(ordered) == 0:
        return np.full(len(keys), -1)
    checkpoint(SECONDS_PER_SORTED * len(keys))
    at = np.minimum(ordered.searchsorted(keys), len(ordered) - 1)
    return np.where(ordered[at] == keys, at, -1)


@dataclass(frozen=True, eq=False)
class Ragged:
    """A list of lists: list k is `items[starts[k] : starts[k + 1]]`."""

    starts: Ints
    items: Ints

    @staticmethod
    def of(lists: Iterable[Sequence[int] | Ints]) -> Ragged:
        """Pack Python lists or arrays of integers."""
        arrays = [np.asarray(items, np.int64) for items in lists]
        lengths = np.array([len(items) for items in arrays], np.int64)
        return Ragged(offsets(lengths), np.concatenate([np.zeros(0, np.int64), *arrays]))

    @staticmethod
    def grouped(owners: Ints, items: Ints, count: int) -> Ragged:
        """Group the items by owner into `count` lists, keeping their order."""
        checkpoint(SECONDS_PER_SORTED * len(owners))
        starts = offsets(np.bincount(owners, minlength=count))
        return Ragged(starts, items[owners.argsort(kind="stable")])

    @staticmethod
    def sets(owners: Ints, items: Ints, count: int) -> Ragged:
        """Group the items by owner into `count` lists, each sorted and without repeats."""
        base = int(items.max(initial=0)) + 1
        owners, items = np.divmod(distinct(owners.astype(np.int64) * base + items), base)
        return Ragged(offsets(np.bincount(owners, minlength=count)), items)

    @staticmethod
    def stack(*parts: Ragged) -> Ragged:
        """Concatenate lists of lists."""
        lengths = np.concatenate([part.lengths for part in parts])
        return Ragged(offsets(lengths), np.concatenate([part.items for part in parts]))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, k: Integer) -> Ints:
        return self.items[self.starts[k] : self.starts[k + 1]]

    @cached_property
    def lengths(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    @cached_property
    def owners(self) -> Ints:
        """Give each item the index of its list."""
        return np.arange(len(self)).repeat(self.lengths)

    def take(self, lists: Ints) -> Ragged:
        """Select lists by an index array or a mask."""
        lengths = self.lengths[lists]
        return Ragged(offsets(lengths), self.items[spans(self.starts[:-1][lists], lengths)[1]])

    def keep(self, mask: Bools) -> Ragged:
        """Filter the items by a mask. Every list keeps its index."""
        return Ragged(offsets(mask)[self.starts], self.items[mask])

    def transposed(self, count: int) -> Ragged:
        """Invert the incidence: list i of the result names the lists that hold item i."""
        return Ragged.grouped(self.items, self.owners, count)

    def table(self, lists: Ints) -> Ints:
        """Gather lists of equal length into the rows of a matrix."""
        return self.items[self.starts[lists, None] + np.arange(self.lengths[lists[0]])]
