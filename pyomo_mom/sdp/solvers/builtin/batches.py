"""The work of `Cones` on many small blocks, a batch of one size at a time.

On a block of size ten, LAPACK's eigensolver is nearly all overhead and branches. Jacobi's rotations
have no branches, so each block of a batch can take one lane of a vector.
"""

import math

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, offsets, spans
from pyomo_mom.base.jit import kernel
from pyomo_mom.base.machine import run_split, split
from pyomo_mom.sdp.solvers.builtin.lanes import WIDTH, copysign, every, load, sqrt, store

LARGEST = 20
"""Past this size LAPACK is as fast."""

FEWEST = 4 * WIDTH
"""Fewer blocks than this in all do not repay compiling a kernel."""

MOST_SWEEPS = 30
ROOM = LARGEST * LARGEST * WIDTH


class Batches:
    """`members` has rows of `WIDTH` blocks of one size. One that is not full repeats its last.

    `factor` holds the matrices Q of each row, entry by entry, from its corner on.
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
        self.factor = np.zeros(corners[-1])
        self.factor.reshape(-1, WIDTH)[corners[batch] // WIDTH + i * (own[batch] + 1)] = 1.0
        self._shape = self.members, own, starts, corners
        seconds = 3e-7 + 1.5e-9 * own**3
        self._cheap, self._costly = split(seconds, threads), split(20 * seconds, threads)

    def congruence(self, vector: Floats, transposed: bool, out: Floats) -> None:
        """Compute Q V Qᵀ, or Qᵀ V Q if `transposed`."""
        run_split(_congruence, self._cheap, *self._shape, self.factor, transposed, vector, out)

    def indefinite(self, vector: Floats) -> Ints:
        """Return the members that are not positive definite."""
        found = np.zeros(self.members.shape, bool)
        run_split(_screen, self._cheap, *self._shape[:3], vector, found)
        return self.members[found]

    def move(self, slack: Floats, dual: Floats, point: Floats, metric: Floats, at: Ints) -> bool:
        """Do the work of `Cones.move` on these blocks. Block b's metric starts at `at[b]`."""
        arrays = self.factor, slack, dual, point, metric, at
        return all(run_split(_rescale, self._costly, *self._shape, *arrays))


@kernel
def _congruence(
    first: int,
    last: int,
    members: Ints,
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
        s, q = sizes[batch], factor[corners[batch] :]
        down, across = (s, 1) if transposed else (1, s)
        _gather(vector, starts, members[batch], s, v)
        for j in range(s):
            for i in range(s):
                total = every(0.0)
                for k in range(s):
                    total = total + load(q, j * down + k * across) * load(v, i * s + k)
                store(half, j * s + i, total)
        for i in range(s):
            for j in range(i + 1):
                total = every(0.0)
                for k in range(s):
                    total = total + load(half, i * s + k) * load(q, j * down + k * across)
                store(v, i * (i + 1) // 2 + j, total * every(1.0 if i == j else math.sqrt(2.0)))
        for lane in range(WIDTH):
            at = starts[members[batch, lane]]
            for e in range(s * (s + 1) // 2):
                out[np.uint64(at + e)] = v[np.uint64(e * WIDTH + lane)]


@kernel
def _screen(
    first: int, last: int, members: Ints, sizes: Ints, starts: Ints, vector: Floats, found: Bools
) -> None:
    a = np.empty(ROOM)
    for batch in range(first, last):
        s = sizes[batch]
        _factorize(vector, starts, members[batch], s, a)
        for lane in range(WIDTH):
            found[batch, lane] = not a[(s * s - 1) * WIDTH + lane] > 0.0


@kernel
def _rescale(
    first: int,
    last: int,
    members: Ints,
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
        blocks, s, q = members[batch], sizes[batch], factor[corners[batch] :]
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
        _transposed_product(c, q, s, g)
        _transposed_product(m, g, s, q)
        _transposed_product(q, q, s, m)
        for lane in range(WIDTH):
            at = places[blocks[lane]]
            for e in range(s * s):
                metric[np.uint64(at + e)] = m[np.uint64(e * WIDTH + lane)]
    return True


@kernel
def _gather(vector: Floats, starts: Ints, blocks: Ints, s: int, out: Floats) -> None:
    """Unpack some blocks of a vector as symmetric matrices."""
    for lane in range(WIDTH):
        at = starts[blocks[lane]]
        for i in range(s):
            for j in range(i + 1):
                out[np.uint64((i * s + j) * WIDTH + lane)] = vector[np.uint64(at + j)]
            at += i + 1
    for i in range(s):
        for j in range(i):
            value = load(out, i * s + j) * every(math.sqrt(0.5))
            store(out, i * s + j, value)
            store(out, j * s + i, value)


@kernel
def _factorize(vector: Floats, starts: Ints, blocks: Ints, s: int, out: Floats) -> None:
    """Find the Cholesky factors of some blocks of a vector. An indefinite one ends in NaN."""
    _gather(vector, starts, blocks, s, out)
    for j in range(s):
        inverse = every(1.0)
        for i in range(s):
            value = every(0.0)
            if i >= j:
                value = load(out, j * s + i)
                for k in range(j):
                    value = value - load(out, k * s + i) * load(out, k * s + j)
            if i == j:
                inverse = every(1.0) / sqrt(value)
            store(out, j * s + i, value * inverse)


@kernel
def _transposed_product(a: Floats, b: Floats, s: int, out: Floats) -> None:
    """Compute AᵀB."""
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
