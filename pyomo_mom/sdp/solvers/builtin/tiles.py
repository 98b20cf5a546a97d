"""Dense linear algebra on the panel of one front, in lanes of rows and four columns at a time.

A *tile* is as many rows as there are lanes. `tiles` holds a copy of the factorized panel tile by
tile, so that the products of two tiles read memory in order. The lanes are filled across the
diagonal, and what that leaves above it means nothing. On the diagonal, the factor is kept as its
reciprocals, so that substitution never waits for a division.
"""

import math

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.jit import fast_kernel
from pyomo_mom.sdp.solvers.builtin.lanes import (
    load,
    load_first,
    prefetch,
    store,
    store_first,
    sum_of,
    width_of,
    zeros_as,
)

CHUNK = 128
"""Rows that are finished together, and so stay in the cache."""

AHEAD = 512
"""Substitution waits for memory, unless it asks for the factor at least this many numbers early."""


@fast_kernel
def factorize_rows(
    panel: Floats, width: int, height: int, top: int, bottom: int, tiles: Floats
) -> bool:
    """Overwrite some rows with those of the Cholesky factor. False unless the pivots are positive.

    `top` and `bottom` are rounded up to whole tiles. If `top` is not zero, the pivots are done.
    """
    lanes = width_of(panel)
    top, bottom = top + -top % lanes, min(bottom + -bottom % lanes, height)
    for i in range(0, width if top else 0, lanes):
        for j in range(width):
            store(tiles, i * width + j * lanes, load_first(panel, j * height + i, height - i))

    for chunk in range(top, bottom, CHUNK):
        for j in range(0, min(width, chunk + CHUNK), 4):
            diagonal = j - j % lanes
            pivots = diagonal * width + j % lanes
            for i in range(max(chunk, diagonal), min(chunk + CHUNK, bottom), lanes):
                tile, at, count = i * width, j * height + i, height - i
                a = load_first(panel, at, count)
                b = load_first(panel, at + height, count * (j + 1 < width))
                c = load_first(panel, at + 2 * height, count * (j + 2 < width))
                d = load_first(panel, at + 3 * height, count * (j + 3 < width))
                for n in range(4, 8):
                    prefetch(panel, at + n * height)
                for k in range(0, j * lanes, lanes):
                    column = load(tiles, tile + k)
                    a = a - column * tiles[np.uint64(pivots + k)]
                    b = b - column * tiles[np.uint64(pivots + k + 1)]
                    c = c - column * tiles[np.uint64(pivots + k + 2)]
                    d = d - column * tiles[np.uint64(pivots + k + 3)]
                for n in range(4):  # Finish column a, take it from the others, and move them up.
                    if j + n == width:
                        break
                    here, pivot = tile + (j + n) * lanes, pivots + (j + n) * lanes + n
                    if i == diagonal:
                        store(tiles, here, a)
                        if not tiles[np.uint64(pivot)] > 0:
                            return False
                        tiles[np.uint64(pivot)] = 1 / math.sqrt(tiles[np.uint64(pivot)])
                    inverse = tiles[np.uint64(pivot)]
                    a = a * inverse
                    store(tiles, here, a)
                    store_first(panel, at + n * height, count, a)
                    if i == diagonal:
                        tiles[np.uint64(pivot)] = panel[(j + n) * (height + 1)] = inverse
                    a, b, c = (
                        b - a * tiles[np.uint64(pivot + 1)],
                        c - a * tiles[np.uint64(pivot + 2)],
                        d - a * tiles[np.uint64(pivot + 3)],
                    )
    return True


@fast_kernel
def outer_product(tiles: Floats, width: int, top: int, tall: int, sign: float, out: Floats) -> None:
    """Compute the lower triangle of ±B Bᵀ, for the `tall` rows B of the tiles from the `top`."""
    lanes = width_of(tiles)
    for j in range(0, tall, 4):
        diagonal = j - j % lanes
        right = (top + diagonal) * width + j % lanes
        for i in range(diagonal, tall, lanes):
            a = b = c = d = zeros_as(tiles)
            for k in range(0, width * lanes, lanes):
                column = load(tiles, (top + i) * width + k)
                a = a + column * tiles[np.uint64(right + k)]
                b = b + column * tiles[np.uint64(right + k + 1)]
                c = c + column * tiles[np.uint64(right + k + 2)]
                d = d + column * tiles[np.uint64(right + k + 3)]
            store(out, j * tall + i, sign * a)
            store(out, (j + 1) * tall + i, sign * b)
            store(out, (j + 2) * tall + i, sign * c)
            store(out, (j + 3) * tall + i, sign * d)


@fast_kernel
def substitute_down(
    values: Floats, corner: int, width: int, height: int, x: Floats, room: int
) -> None:
    """Substitute forward in the vectors x, `room` apart, with the panel at a `corner` of values."""
    ahead = max(4 * height, AHEAD)
    for j in range(0, width, 4):
        count, a = min(4, width - j), corner + j * height
        d = a + (count - 1) * height  # Of fewer than four columns, the last is repeated.
        b, c = min(a + height, d), min(a + 2 * height, d)
        for r in range(0, len(x), room):
            for n in range(4):
                if n < count:
                    rest = x[np.uint64(r + j + n)]
                    for k in range(n):
                        rest -= x[np.uint64(r + j + k)] * values[np.uint64(a + k * height + j + n)]
                    x[np.uint64(r + j + n)] = rest * values[np.uint64(a + n * height + j + n)]
            p, q = x[np.uint64(r + j)], x[np.uint64(r + j + 1)] * (count > 1)
            u, v = x[np.uint64(r + j + 2)] * (count > 2), x[np.uint64(r + j + 3)] * (count > 3)
            for i in range(j + count, height, width_of(x)):
                n = height - i
                for column in a, b, c, d:
                    prefetch(values, column + i + ahead)
                both = p * load_first(values, a + i, n) + q * load_first(values, b + i, n)
                more = u * load_first(values, c + i, n) + v * load_first(values, d + i, n)
                store(x, r + i, load(x, r + i) - both - more)


@fast_kernel
def substitute_up(
    values: Floats, corner: int, width: int, height: int, x: Floats, room: int
) -> None:
    """Substitute backward, with the transposed panel."""
    ahead = max(4 * height, AHEAD)
    for j in range((width - 1) // 4 * 4, -1, -4):
        count, a = min(4, width - j), corner + j * height
        d = a + (count - 1) * height  # Of fewer than four columns, the last is repeated.
        b, c = min(a + height, d), min(a + 2 * height, d)
        for r in range(0, len(x), room):
            p = q = u = v = zeros_as(x)
            for i in range(j + count, height, width_of(x)):
                n = height - i
                for column in a, b, c, d:
                    prefetch(values, column + i - ahead)
                known = load_first(x, r + i, n)
                p = p + known * load_first(values, a + i, n)
                q = q + known * load_first(values, b + i, n)
                u = u + known * load_first(values, c + i, n)
                v = v + known * load_first(values, d + i, n)
            sums = sum_of(p), sum_of(q), sum_of(u), sum_of(v)
            for n in range(3, -1, -1):
                if n < count:
                    rest, at = x[np.uint64(r + j + n)] - sums[n], a + n * height + j
                    for k in range(3, n, -1):
                        if k < count:
                            rest -= x[np.uint64(r + j + k)] * values[np.uint64(at + k)]
                    x[np.uint64(r + j + n)] = rest * values[np.uint64(at + n)]
