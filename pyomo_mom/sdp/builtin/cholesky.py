"""A supernodal Cholesky factorization, in place, of a quasi-definite matrix: K = L·diag(±1)·Lᵀ.

Front k owns the columns `firsts[k] : firsts[k + 1]`, which have one sign. They are stored as a
dense column-major panel whose rows are those columns and then the front's border.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mom.base.arrays import Floats, Ints, Ragged, offsets, spans
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.jit import fast_kernel, kernel
from pyomo_mom.base.machine import run_split
from pyomo_mom.sdp.builtin.lapack import L, N, R, T, call

PANEL_WIDTH = 256
"""Wider fronts are cut up, so that little of the upper triangle is stored."""

STRIP = 96
"""Columns of an update that are formed at once, and so stay in the cache until they are added."""

SHARED_FLOPS = 2e7
"""A front with more work than this is shared between the threads."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where the factor has entries. `rows[k]` is increasing, and starts with front k's columns."""

    firsts: Ints
    rows: Ragged
    signs: Floats

    @cached_property
    def widths(self) -> Ints:
        return np.diff(self.firsts)

    @cached_property
    def corners(self) -> Ints:
        """Where each panel starts in the factor's values."""
        return offsets(self.widths * self.rows.lengths)

    @cached_property
    def fronts(self) -> Ints:
        """The front of each column."""
        return np.arange(len(self.widths)).repeat(self.widths)

    @cached_property
    def diagonal(self) -> Ints:
        """Where each diagonal entry is in the factor's values."""
        fronts, within = spans(0, self.widths)
        return self.corners[fronts] + within * (self.rows.lengths[fronts] + 1)

    @cached_property
    def flops(self) -> Floats:
        """Of each front."""
        heights = self.rows.lengths.astype(float)
        return (heights**3 - (heights - self.widths) ** 3) / 3

    def locate(self, rows: Ints, columns: Ints) -> Ints:
        """Where the given entries of the lower triangle are in the factor's values."""
        n, fronts = self.firsts[-1], self.fronts[columns]
        at = (self.rows.owners * n + self.rows.items).searchsorted(fronts * n + rows)
        return (
            self.diagonal[columns] + at - self.rows.starts[fronts] - columns + self.firsts[fronts]
        )


def panels(firsts: Ints, borders: Ragged, signs: Floats) -> Pattern:
    """The pattern of fronts with the given columns and increasing borders."""
    widths = np.diff(firsts)
    pieces = -(-widths // PANEL_WIDTH)
    fronts, piece = spans(0, pieces)
    starts = firsts[fronts] + piece * widths[fronts] // pieces[fronts]
    owners, inner = spans(starts, firsts[fronts + 1] - starts)
    outer = borders.take(fronts)
    rows = Ragged.grouped(
        np.concatenate([owners, outer.owners]), np.concatenate([inner, outer.items]), len(fronts)
    )
    return Pattern(np.append(starts, firsts[-1]), rows, signs[fronts])


class Factor:
    """`values` is filled with the lower triangle of K, and `factorize` overwrites it with L."""

    def __init__(self, pattern: Pattern, threads: int) -> None:
        self.pattern = pattern
        self.values = np.zeros(pattern.corners[-1])
        rows = pattern.rows
        self._shape = pattern.firsts, rows.starts, rows.items, pattern.corners, pattern.signs
        self._threads = [(k, threads) for k in range(threads)]
        self._shared = np.flatnonzero(pattern.flops > SHARED_FLOPS).tolist()
        self._tallest = int(rows.lengths.max(initial=0))

    def factorize(self, shift: float, clock: Clock) -> bool:
        """Each pivot is raised by `shift` times the size of what was summed to make it."""
        pattern, values = self.pattern, self.values
        summed = np.abs(values[pattern.diagonal])
        shared = (*self._shape, pattern.fronts, self._tallest, values, summed)
        first, count = 0, len(pattern.signs)
        for front in self._shared:
            clock.check()
            if not _factorize(first, front + 1, front, shift, *shared):
                return False
            run_split(_divide, self._threads, front, *self._shape, values)
            run_split(_update_alone, self._threads, front, *shared)
            first = front + 1
        return _factorize(first, count, count, shift, *shared)

    def solve(self, rhs: Floats) -> None:
        """Overwrite `rhs` with K⁻¹ rhs."""
        _substitute(*self._shape, self.values, np.empty(self._tallest), rhs)


@fast_kernel
def _factorize(
    first: int,
    last: int,
    shared: int,
    shift: float,
    firsts: Ints,
    starts: Ints,
    rows: Ints,
    corners: Ints,
    signs: Floats,
    fronts: Ints,
    tallest: int,
    values: Floats,
    summed: Floats,
) -> bool:
    """Eliminate a range of fronts. Of the front `shared`, only the pivots are factorized."""
    strip, places = np.empty(STRIP * tallest), np.empty(tallest, np.uint64)
    info = np.empty(1, np.int32)
    one, zero = np.int64(1).item(), np.int64(0).item()  # Literals would compile a second copy.
    for k in range(first, last):
        width, height = firsts[k + 1] - firsts[k], starts[k + 1] - starts[k]
        panel = values[corners[k] : corners[k + 1]]
        if signs[k] < 0:
            for i in range(len(panel)):
                panel[i] = -panel[i]
        for j in range(width):
            size = summed[firsts[k] + j]
            panel[j * (height + 1)] += shift * size if size > 0 else 1e6 * shift
        call("dpotrf", (L, width, panel, height, info))
        if info[0] != 0:
            return False
        if k != shared and height > width:
            _divide(zero, one, k, firsts, starts, rows, corners, signs, values)
            _update(
                zero, one, k, firsts, starts, rows, corners, signs, fronts, values, summed,
                strip, places,
            )  # fmt: skip
    return True


@kernel
def _divide(
    part: int,
    parts: int,
    k: int,
    firsts: Ints,
    starts: Ints,
    rows: Ints,
    corners: Ints,
    signs: Floats,
    values: Floats,
) -> None:
    """Divide a share of the border's rows by the factor of the pivots."""
    width, height = firsts[k + 1] - firsts[k], starts[k + 1] - starts[k]
    top = width + (height - width) * part // parts
    count = width + (height - width) * (part + 1) // parts - top
    pivots, border = values[corners[k] :], values[corners[k] + top :]
    # `dgemm` is much faster than `dtrsm`, so it is given all but the diagonal.
    for j in range(0, width, 32):
        step, at = min(32, width - j), border[j * height :]
        if j:
            done = (count, step, j, -1.0, border, height, pivots[j:], height, 1.0, at, height)
            call("dgemm", (N, T) + done)  # noqa: RUF005
        call(
            "dtrsm", (R, L, T, N, count, step, 1.0, pivots[j * (height + 1) :], height, at, height)
        )


@kernel
def _update_alone(
    part: int,
    parts: int,
    k: int,
    firsts: Ints,
    starts: Ints,
    rows: Ints,
    corners: Ints,
    signs: Floats,
    fronts: Ints,
    tallest: int,
    values: Floats,
    summed: Floats,
) -> None:
    strip, places = np.empty(STRIP * tallest), np.empty(tallest, np.uint64)
    _update(
        part, parts, k, firsts, starts, rows, corners, signs, fronts, values, summed, strip, places
    )


@fast_kernel
def _update(
    part: int,
    parts: int,
    k: int,
    firsts: Ints,
    starts: Ints,
    rows: Ints,
    corners: Ints,
    signs: Floats,
    fronts: Ints,
    values: Floats,
    summed: Floats,
    strip: Floats,
    places: Ints,
) -> None:
    """Subtract a share of the columns of border·borderᵀ from the later fronts that own them."""
    width, height = firsts[k + 1] - firsts[k], starts[k + 1] - starts[k]
    own = rows[starts[k] : starts[k + 1]]
    # The columns form a triangle, so equal shares of it end at square roots.
    j = height - int((height - width) * np.sqrt(1 - part / parts))
    end = height - int((height - width) * np.sqrt(1 - (part + 1) / parts))
    target = -1
    while j < end:
        count, tall = min(STRIP, end - j), height - j
        left = values[corners[k] + j :]
        call(
            "dgemm",
            (N, T, tall, count, width, signs[k], left, height, left, height, 0.0, strip, tall),
        )
        for c in range(count):
            column = own[j + c]
            if fronts[column] != target:
                target = fronts[column]
                at = starts[target]
                for i in range(j + c, height):
                    while rows[at] != own[i]:
                        at += 1
                    places[i] = at - starts[target]
            length = starts[target + 1] - starts[target]
            into = np.uint64(corners[target] + (column - firsts[target]) * length)
            summed[column] += abs(strip[c * tall + c])
            for i in range(c, tall):
                values[into + places[np.uint64(j + i)]] -= strip[np.uint64(c * tall + i)]
        j += count


@fast_kernel
def _substitute(
    firsts: Ints,
    starts: Ints,
    rows: Ints,
    corners: Ints,
    signs: Floats,
    values: Floats,
    local: Floats,
    x: Floats,
) -> None:
    for k in range(len(signs)):
        width, height = firsts[k + 1] - firsts[k], starts[k + 1] - starts[k]
        for i in range(height):
            local[i] = x[np.uint64(rows[np.uint64(starts[k] + i)])]
        for j in range(width):
            at = corners[k] + j * height
            value = local[j] / values[at + j]
            local[j] = signs[k] * value
            for i in range(j + 1, height):
                local[np.uint64(i)] -= value * values[np.uint64(at + i)]
        for i in range(height):
            x[np.uint64(rows[np.uint64(starts[k] + i)])] = local[i]
    for k in range(len(signs) - 1, -1, -1):
        width, height = firsts[k + 1] - firsts[k], starts[k + 1] - starts[k]
        for i in range(height):
            local[i] = x[np.uint64(rows[np.uint64(starts[k] + i)])]
        for j in range(width - 1, -1, -1):
            at = corners[k] + j * height
            total = 0.0
            for i in range(j + 1, height):
                total += local[np.uint64(i)] * values[np.uint64(at + i)]
            x[firsts[k] + j] = local[j] = (local[j] - total) / values[at + j]
