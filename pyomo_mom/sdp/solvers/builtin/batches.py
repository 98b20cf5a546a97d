"""The work of `Cones` on many small blocks, a batch of one size at a time.

On a block of size ten, LAPACK's eigensolver is nearly all overhead and branches. Jacobi's rotations
have no branches, so each block of a batch can take one lane of a vector. A matrix of a batch has
its entries column by column, each `WIDTH` numbers long.
"""

import math
from typing import Any

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, offsets, spans
from pyomo_mom.base.jit import kernel
from pyomo_mom.base.machine import run_split, split
from pyomo_mom.sdp.solvers.builtin.lanes import (
    WIDTH,
    copysign,
    gather,
    load,
    scatter,
    sqrt,
    store,
    zeros_as,
)

LARGEST = 30
"""Past this size LAPACK is as fast."""

FEWEST = 64
"""Fewer blocks than this in all do not repay the calls of more kernels."""

MOST_SWEEPS = 30
ROOM = LARGEST * LARGEST * WIDTH

COLUMNS: Any = np.True_
LOWER: Any = np.True_
ALL: Any = np.False_
"""For `_product`. It would be compiled once for each choice of Python's own constants."""


class Batches:
    """`members` has rows of `WIDTH` blocks of one size. One that is not full repeats its last.

    `factor` holds the matrices Q of each row, from its corner on.
    """

    @staticmethod
    def of(sizes: Ints, starts: Ints, threads: int) -> "Batches | None":
        kinds = np.minimum(sizes, LARGEST + 1)
        counts = np.bincount(kinds, minlength=LARGEST + 2)
        rows = (counts + WIDTH // 2) // WIDTH
        rows[[0, 1, -1]] = 0
        if rows.sum() * WIDTH < FEWEST:
            return None
        owners, places = spans(0, rows * WIDTH)
        places = (counts.cumsum() - counts)[owners] + np.minimum(places, counts[owners] - 1)
        members = kinds.argsort(kind="stable")[places].reshape(-1, WIDTH)
        return Batches(members, sizes, starts, threads)

    def __init__(self, members: Ints, sizes: Ints, starts: Ints, threads: int) -> None:
        self.members = members
        own = sizes[self.members[:, 0]]
        corners = WIDTH * offsets(own**2)
        batch, i = spans(0, own)
        room = np.zeros(corners[-1] + WIDTH)  # Lanes load fastest from one line of the cache.
        self.factor = room[-room.ctypes.data // 8 % WIDTH :][: corners[-1]]
        self.factor.reshape(-1, WIDTH)[corners[batch] // WIDTH + i * (own[batch] + 1)] = 1.0
        self._shape, self._corners = (own, starts[members].ravel()), corners
        seconds = 2e-7 + 1.2e-8 * own**2 + 1e-9 * own**3
        self._cheap = split(seconds, threads)
        self._costly = split((4 + own / 5) * seconds, threads, little_data=True)

    def congruence(self, vector: Floats, transposed: bool, out: Floats) -> None:
        """Compute Q V Qᵀ, or Qᵀ V Q if `transposed`."""
        arrays = self._corners, self.factor, transposed, vector, out
        run_split(_congruence, self._cheap, *self._shape, *arrays)

    def indefinite(self, point: Floats, step: float, direction: Floats) -> Ints:
        """Return the members in which `point + step * direction` is not positive definite."""
        found = np.zeros(self.members.shape, bool)
        run_split(_screen, self._cheap, *self._shape, point, step, direction, found)
        return self.members[found]

    def corrector(self, point: Floats, ds: Floats, dz: Floats, target: float, out: Floats) -> None:
        """Do the work of `Cones.corrector` on these blocks."""
        run_split(_corrector, self._cheap, *self._shape, point, ds, dz, target, out)

    def move(self, slack: Floats, dual: Floats, point: Floats, metric: Floats, at: Ints) -> bool:
        """Do the work of `Cones.move` on these blocks. Block b's metric starts at `at[b]`."""
        arrays = self._corners, self.factor, slack, dual, point, metric, at[self.members].ravel()
        return all(run_split(_rescale, self._costly, *self._shape, *arrays))


@kernel
def _congruence(
    first: int,
    last: int,
    sizes: Ints,
    starts: Ints,
    corners: Ints,
    factor: Floats,
    transposed: bool,
    vector: Floats,
    out: Floats,
) -> None:
    v, half = np.empty(ROOM), np.empty(ROOM)
    for batch in range(first, last):
        s, q, blocks = sizes[batch], factor[corners[batch] :], load(starts, batch * WIDTH)
        _unpack(vector, starts, batch, s, v)
        _product(v, COLUMNS, q, transposed, s, ALL, half)
        _product(q, transposed, half, COLUMNS, s, LOWER, v)
        for i in range(s):
            for j in range(i):
                value = math.sqrt(2.0) * load(v, (j * s + i) * WIDTH)
                scatter(out, blocks, i * (i + 1) // 2 + j, value)
            scatter(out, blocks, i * (i + 3) // 2, load(v, (i * s + i) * WIDTH))


@kernel
def _screen(
    first: int,
    last: int,
    sizes: Ints,
    starts: Ints,
    point: Floats,
    step: float,
    direction: Floats,
    found: Bools,
) -> None:
    a = np.empty(ROOM)
    for batch in range(first, last):
        s, blocks = sizes[batch], load(starts, batch * WIDTH)
        _unpack(direction, starts, batch, s, a)
        for i in range(s):
            at = (i * s + i) * WIDTH
            store(a, at, load(a, at) + gather(point, blocks, i * (i + 3) // 2) * (1 / step))
        _factorize(a, s)
        for lane in range(WIDTH):
            found[batch, lane] = not a[(s * s - 1) * WIDTH + lane] > 0.0


@kernel
def _corrector(
    first: int,
    last: int,
    sizes: Ints,
    starts: Ints,
    point: Floats,
    ds: Floats,
    dz: Floats,
    target: float,
    out: Floats,
) -> None:
    a, b, product = np.empty(ROOM), np.empty(ROOM), np.empty(ROOM)
    for batch in range(first, last):
        s, blocks = sizes[batch], load(starts, batch * WIDTH)
        _unpack(ds, starts, batch, s, a)
        _unpack(dz, starts, batch, s, b)
        _product(a, COLUMNS, b, COLUMNS, s, ALL, product)
        for i in range(s):
            value = gather(point, blocks, i * (i + 3) // 2)
            store(a, i * WIDTH, value)
            for j in range(i):
                both = load(product, (i * s + j) * WIDTH) + load(product, (j * s + i) * WIDTH)
                term = -math.sqrt(2.0) * both / (value + load(a, j * WIDTH))
                scatter(out, blocks, i * (i + 1) // 2 + j, term)
            term = (target - load(product, (i * s + i) * WIDTH)) / value - value
            scatter(out, blocks, i * (i + 3) // 2, term)


@kernel
def _rescale(
    first: int,
    last: int,
    sizes: Ints,
    starts: Ints,
    corners: Ints,
    factor: Floats,
    slack: Floats,
    dual: Floats,
    point: Floats,
    metric: Floats,
    places: Ints,
) -> bool:
    """Update the scaling: with S = GGᵀ, Z = CCᵀ and CᵀG·V = UΛ, the new Q is Λ^(-1/2) Uᵀ Cᵀ Q."""
    g, c, m, norms = np.empty(ROOM), np.empty(ROOM), np.empty(ROOM), np.empty(ROOM)
    for batch in range(first, last):
        s, q, blocks = sizes[batch], factor[corners[batch] :], load(starts, batch * WIDTH)
        _unpack(slack, starts, batch, s, g)
        _unpack(dual, starts, batch, s, c)
        _factorize(g, s)
        _factorize(c, s)
        _product(c, COLUMNS, g, COLUMNS, s, ALL, m)
        _orthogonalize(m, s, norms, g)
        for j in range(s * WIDTH):
            if not 0.0 < norms[j] < math.inf:
                return False
        for j in range(s):
            value = sqrt(load(norms, j * WIDTH))
            scatter(point, blocks, j * (j + 3) // 2, value)
            shrink = 1.0 / (value * sqrt(value))
            for at in range(j * s * WIDTH, (j + 1) * s * WIDTH, WIDTH):
                store(m, at, shrink * load(m, at))
        _product(c, COLUMNS, q, COLUMNS, s, ALL, g)
        _product(m, COLUMNS, g, COLUMNS, s, ALL, q)
        _product(q, COLUMNS, q, COLUMNS, s, LOWER, m)
        blocks = load(places, batch * WIDTH)
        for i in range(s):
            for j in range(s):
                scatter(metric, blocks, i * s + j, load(m, (min(i, j) * s + max(i, j)) * WIDTH))
    return True


@kernel
def _unpack(vector: Floats, starts: Ints, batch: int, s: int, out: Floats) -> None:
    """Read a batch's blocks of a vector as symmetric matrices."""
    blocks = load(starts, batch * WIDTH)
    for i in range(s):
        for j in range(i):
            value = math.sqrt(0.5) * gather(vector, blocks, i * (i + 1) // 2 + j)
            store(out, (i * s + j) * WIDTH, value)
            store(out, (j * s + i) * WIDTH, value)
        store(out, (i * s + i) * WIDTH, gather(vector, blocks, i * (i + 3) // 2))


@kernel
def _factorize(a: Floats, s: int) -> None:
    """Overwrite matrices with their Cholesky factors. An indefinite one ends in NaN."""
    column = s * WIDTH
    for j in range(s):
        inverse = zeros_as(a)
        for i in range(j):
            store(a, j * column + i * WIDTH, inverse)
        for i in range(j, s):
            value = load(a, j * column + i * WIDTH)
            for k in range(0, j * column, column):
                value = value - load(a, k + i * WIDTH) * load(a, k + j * WIDTH)
            if i == j:
                inverse = 1.0 / sqrt(value)
            store(a, j * column + i * WIDTH, value * inverse)


@kernel
def _product(
    a: Floats, a_columns: bool, b: Floats, b_columns: bool, s: int, lower: bool, out: Floats
) -> None:
    """Take the inner products of A's columns, or else rows, with B's: all, or the `lower` half.

    Two by two, they keep the CPU's multipliers busy. An odd size repeats its last row and column.
    """
    column = s * WIDTH
    a_next, a_step = (column, WIDTH) if a_columns else (WIDTH, column)
    b_next, b_step = (column, WIDTH) if b_columns else (WIDTH, column)
    for j in range(0, s, 2):
        for i in range(j * lower, s, 2):
            below, right = min(i + 1, s - 1), min(j + 1, s - 1)
            p = q = u = v = zeros_as(a)
            for k in range(s):
                a0, a1 = load(a, i * a_next + k * a_step), load(a, below * a_next + k * a_step)
                b0, b1 = load(b, j * b_next + k * b_step), load(b, right * b_next + k * b_step)
                p, q, u, v = p + a0 * b0, q + a1 * b0, u + a0 * b1, v + a1 * b1
            store(out, j * column + i * WIDTH, p)
            store(out, j * column + below * WIDTH, q)
            store(out, right * column + i * WIDTH, u)
            store(out, right * column + below * WIDTH, v)


@kernel
def _orthogonalize(m: Floats, s: int, norms: Floats, turns: Floats) -> None:
    """Rotate pairs of columns until all are orthogonal, and leave their squared norms."""
    column, converged = s * WIDTH, False
    for _ in range(MOST_SWEEPS):
        for j in range(s):
            total = zeros_as(m)
            for at in range(j * column, (j + 1) * column, WIDTH):
                total = total + load(m, at) * load(m, at)
            store(norms, j * WIDTH, total)
        if converged:
            return
        cosines = zeros_as(m)
        # Pairs with one sum of indices share no column, so each stage overlaps them in time.
        for both in range(1, 2 * s - 2):
            pairs = range(max(0, both - s + 1), (both + 1) // 2)
            for p in pairs:
                inner = zeros_as(m)
                for i in range(0, column, WIDTH):
                    inner = inner + load(m, p * column + i) * load(m, (both - p) * column + i)
                store(turns, p * WIDTH, inner)
            for p in pairs:
                q, inner = both - p, load(turns, p * WIDTH)
                a, b = load(norms, p * WIDTH), load(norms, q * WIDTH)
                half = 0.5 * (b - a)
                reach = sqrt(half * half + inner * inner + 1e-300)
                tangent = inner / (half + copysign(reach, half))
                cosine = 1.0 / sqrt(1.0 + tangent * tangent)
                cosines = cosines + inner * inner
                store(norms, p * WIDTH, a - tangent * inner)
                store(norms, q * WIDTH, b + tangent * inner)
                store(turns, p * WIDTH, cosine)
                store(turns, q * WIDTH, cosine * tangent)
            for p in pairs:
                q = both - p
                cosine, sine = load(turns, p * WIDTH), load(turns, q * WIDTH)
                for i in range(0, column, WIDTH):
                    u, v = load(m, p * column + i), load(m, q * column + i)
                    store(m, p * column + i, cosine * u - sine * v)
                    store(m, q * column + i, sine * u + cosine * v)
        store(norms, column, sqrt(cosines))
        converged = True
        for j in range(column):
            converged &= not norms[column + j % WIDTH] > tolerances.LAST_SWEEP * norms[j]
