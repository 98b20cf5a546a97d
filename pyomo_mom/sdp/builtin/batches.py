"""The Nesterov-Todd scaling of many small blocks, a batch of one size at a time.

On a block of size ten, LAPACK's eigensolver is nearly all overhead and branches. Jacobi's rotations
have no branches, so each block of a batch can take one lane of a vector.
"""

import math

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, spans
from pyomo_mom.base.jit import kernel
from pyomo_mom.sdp.builtin.lanes import WIDTH, copysign, every, load, sqrt, store

LARGEST = 32
"""Past this size LAPACK is as fast."""

FEWEST = 4 * WIDTH
"""Fewer blocks than this in all do not repay compiling a kernel."""

MOST_SWEEPS = 30


def batches(sizes: Ints) -> Ints:
    """Rows of `WIDTH` blocks of one size. A row that is not full repeats its last block."""
    counts = np.bincount(np.minimum(sizes, LARGEST + 1), minlength=LARGEST + 2)
    rows = (counts + WIDTH // 2) // WIDTH
    rows[[0, 1, -1]] = 0
    if rows.sum() * WIDTH < FEWEST:
        return np.zeros((0, WIDTH), np.int64)
    kinds, places = spans(0, rows * WIDTH)
    places = (counts.cumsum() - counts)[kinds] + np.minimum(places, counts[kinds] - 1)
    return np.minimum(sizes, LARGEST + 1).argsort(kind="stable")[places].reshape(-1, WIDTH)


@kernel
def rescale(
    first: int,
    last: int,
    members: Ints,
    sizes: Ints,
    starts: Ints,
    corners: Ints,
    slack: Floats,
    dual: Floats,
    point: Floats,
    factor: Floats,
    metric: Floats,
) -> bool:
    """With S = GGᵀ, Z = CCᵀ and CᵀG·V = UΛ, the new Q is Λ^(-1/2) Uᵀ Cᵀ Q."""
    room = LARGEST * LARGEST * WIDTH
    g, c, m, norms = np.empty(room), np.empty(room), np.empty(room), np.empty(room)
    for batch in range(first, last):
        blocks = members[batch]
        s = sizes[blocks[0]]
        _factorize(slack, starts, blocks, s, g)
        _factorize(dual, starts, blocks, s, c)
        _transposed_product(c, g, s, m)
        _orthogonalize(m, s, norms)
        for j in range(s):
            value = sqrt(load(norms, j))
            store(norms, j, value)
            shrink = every(1.0) / (value * sqrt(value))
            for i in range(s):
                store(m, j * s + i, shrink * load(m, j * s + i))
        for lane in range(WIDTH):
            for j in range(s):
                if not 0.0 < norms[j * WIDTH + lane] < math.inf:
                    return False
                point[starts[blocks[lane]] + j * (j + 3) // 2] = norms[j * WIDTH + lane]
            for e in range(s * s):
                g[np.uint64(e * WIDTH + lane)] = factor[np.uint64(corners[blocks[lane]] + e)]
        _transposed_product(c, g, s, norms)
        _transposed_product(m, norms, s, g)
        _transposed_product(g, g, s, m)
        for lane in range(WIDTH):
            for e in range(s * s):
                at, source = np.uint64(corners[blocks[lane]] + e), np.uint64(e * WIDTH + lane)
                factor[at], metric[at] = g[source], m[source]
    return True


@kernel
def _factorize(vector: Floats, starts: Ints, blocks: Ints, s: int, out: Floats) -> None:
    """The Cholesky factors of some blocks of a vector. One that is not definite gets NaN."""
    for lane in range(WIDTH):
        at = starts[blocks[lane]]
        for i in range(s):
            for j in range(i + 1):
                out[np.uint64((j * s + i) * WIDTH + lane)] = vector[np.uint64(at + j)]
            at += i + 1
    for j in range(s):
        inverse = every(1.0)
        for i in range(s):
            value = every(0.0)
            if i >= j:
                value = load(out, j * s + i) * every(1.0 if i == j else math.sqrt(0.5))
                for k in range(j):
                    value = value - load(out, k * s + i) * load(out, k * s + j)
            if i == j:
                inverse = every(1.0) / sqrt(value)
            store(out, j * s + i, value * inverse)


@kernel
def _transposed_product(a: Floats, b: Floats, s: int, out: Floats) -> None:
    """AᵀB."""
    for j in range(s):
        for i in range(s):
            total = every(0.0)
            for k in range(s):
                total = total + load(a, i * s + k) * load(b, j * s + k)
            store(out, j * s + i, total)


@kernel
def _orthogonalize(m: Floats, s: int, norms: Floats) -> None:
    """Rotate pairs of columns until all are orthogonal, and leave their squared norms."""
    one, converged = every(1.0), False
    for _ in range(MOST_SWEEPS):
        for j in range(s):
            total = every(0.0)
            for i in range(s):
                total = total + load(m, j * s + i) * load(m, j * s + i)
            store(norms, j, total)
        if converged:
            return
        cosines = every(0.0)
        # Pairs with one sum of indices share no column, so their rotations overlap in time.
        for both in range(1, 2 * s - 2):
            for p in range(max(0, both - s + 1), (both + 1) // 2):
                q, inner = both - p, every(0.0)
                for i in range(s):
                    inner = inner + load(m, p * s + i) * load(m, q * s + i)
                a, b = load(norms, p), load(norms, q)
                half = every(0.5) * (b - a)
                reach = sqrt(half * half + inner * inner + every(1e-300))
                tangent = inner / (half + copysign(reach, half))
                cosine = one / sqrt(one + tangent * tangent)
                sine = cosine * tangent
                cosines = cosines + inner * inner
                store(norms, p, a - tangent * inner)
                store(norms, q, b + tangent * inner)
                for i in range(s):
                    u, v = load(m, p * s + i), load(m, q * s + i)
                    store(m, p * s + i, cosine * u - sine * v)
                    store(m, q * s + i, sine * u + cosine * v)
        store(norms, s, sqrt(cosines))
        converged = True
        for j in range(s * WIDTH):
            converged &= not norms[s * WIDTH + j % WIDTH] > tolerances.LAST_SWEEP * norms[j]
