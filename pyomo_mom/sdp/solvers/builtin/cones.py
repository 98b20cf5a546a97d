"""The product of semidefinite cones, with its Nesterov-Todd scaling.

Vectors hold lower triangles row by row, with off-diagonal entries times √2, so that the inner
product of matrices is that of vectors. The scaling of a block is a matrix Q for which
Q S Qᵀ = Λ and Qᵀ Λ Q = Z, with Λ diagonal. An equality is a block of size 1 whose Q stays 1.
"""

import math

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Integer, Ints, offsets
from pyomo_mom.base.jit import fast_kernel, kernel
from pyomo_mom.base.machine import run_split, split
from pyomo_mom.sdp.solvers.builtin.batches import MOST_SWEEPS, Batches
from pyomo_mom.sdp.solvers.builtin.lapack import L, N, T, V, call

ROOT_TWO = math.sqrt(2.0)
ROOT_HALF = math.sqrt(0.5)

TINY = 4
"""Up to this size, a call to BLAS or LAPACK costs more than its work."""


class Cones:
    """The blocks, with the scaled point `point` (Λ) and QᵀQ as `metric`.

    Small blocks of which there are many go to `Batches`. The others, *alone*, have Q in `factor`.
    """

    def __init__(self, n_equalities: int, sizes: Ints, identity: Floats, threads: int) -> None:
        self.sizes = np.concatenate([np.ones(n_equalities, np.int64), sizes])
        self.starts = offsets(self.sizes * (self.sizes + 1) // 2)
        self.corners = offsets(self.sizes**2)
        self.point = identity.copy()
        self.factor = np.zeros(self.corners[-1])
        set_identity(self.sizes, self.corners, self.factor)
        self.metric = self.factor.copy()
        self.largest = int(self.sizes.max(initial=1))
        self._shape = self.sizes, self.starts, self.corners, self.largest
        self._equalities = slice(n_equalities)
        self._batches = Batches.of(self.sizes, self.starts, threads)
        alone = np.arange(len(self.sizes)) >= n_equalities
        if self._batches:
            alone[self._batches.members] = False
        self._alone = alone.nonzero()[0]
        seconds = np.where(
            self.sizes > 1, 3e-7 + 4e-9 * self.sizes**2 + 6e-11 * self.sizes**3, 2e-9
        )
        self._cheap, self._costly = (
            split(k * seconds[alone], threads, little_data=True) for k in (1, 10)
        )

    def scale(self, vector: Floats) -> Floats:
        """Map a slack V into the scaled space, as Q V Qᵀ."""
        return self._congruence(vector, N, T)

    def unscale(self, vector: Floats) -> Floats:
        """Map a dual V out of the scaled space, as Qᵀ V Q."""
        return self._congruence(vector, T, N)

    def _congruence(self, vector: Floats, left: int, right: int) -> Floats:
        out = np.empty_like(vector)
        out[self._equalities] = vector[self._equalities]
        arrays = self.factor, left, right, vector, out
        run_split(congruence, self._cheap, self._alone, *self._shape, *arrays)
        if self._batches:
            self._batches.congruence(vector, left == T, out)
        return out

    def step_length(self, ds: Floats, dz: Floats, limit: float) -> float:
        """Find the largest step t ≤ `limit` that keeps Λ + t·ds and Λ + t·dz in the cone."""
        step = limit
        for direction in (ds, dz):
            arguments = (*self._shape, self.point, direction)
            step = min(run_split(longest_step, self._cheap, self._alone, *arguments, step))
            if self._batches:  # A sample gives a step that few of the others refuse.
                sample = self._batches.members[::3, 0].copy()
                step = longest_step(0, len(sample), sample, *arguments, step)
                refusing = self._batches.indefinite(self.point, step, direction)
                step = longest_step(0, len(refusing), refusing, *arguments, step)
        return step

    def corrector(self, ds: Floats, dz: Floats, target: float) -> Floats:
        """Return the D for which Λ∘D = target·I - Λ∘Λ - ds∘dz, where A∘B = (AB + BA) / 2."""
        out = np.zeros_like(ds)
        arrays = self.point, ds, dz, target, out
        run_split(corrector_terms, self._cheap, self._alone, *self._shape, *arrays)
        if self._batches:
            self._batches.corrector(*arrays)
        return out

    def move(self, slack: Floats, dual: Floats) -> bool:
        """Rescale to a new pair, given in the scaled space. False if it is not interior."""
        arrays = slack, dual, self.point, self.factor, self.metric
        return all(run_split(rescale, self._costly, self._alone, *self._shape, *arrays)) and (
            not self._batches
            or self._batches.move(slack, dual, self.point, self.metric, self.corners)
        )


@kernel
def set_identity(sizes: Ints, corners: Ints, out: Floats) -> None:
    for b in range(len(sizes)):
        for i in range(sizes[b]):
            out[corners[b] + i * (sizes[b] + 1)] = 1.0


@kernel
def _unpack(vector: Floats, at: int, s: int, out: Floats) -> None:
    for i in range(s):
        for j in range(i):
            out[np.uint64(i * s + j)] = out[np.uint64(j * s + i)] = (
                ROOT_HALF * vector[np.uint64(at + j)]
            )
        out[i * s + i] = vector[at + i]
        at += i + 1


@fast_kernel
def cholesky(a: Floats, s: int, info: Ints) -> bool:
    """Overwrite the lower triangle with its Cholesky factor. False unless positive definite."""
    if s > 16:
        call("potrf", (L, s, a, s, info))
        return bool(info[0] == 0)
    for j in range(s):
        if not a[j * s + j] > 0.0:
            return False
        inverse = 1.0 / math.sqrt(a[j * s + j])
        for i in range(j, s):
            a[np.uint64(j * s + i)] *= inverse
        for k in range(j + 1, s):
            for i in range(k, s):
                a[np.uint64(k * s + i)] -= a[np.uint64(j * s + i)] * a[np.uint64(j * s + k)]
    return True


@kernel
def eigen(a: Floats, s: int, job: Integer, values: Floats) -> bool:
    """Find increasing eigenvalues from the lower triangle. With the job V, `a` gets the vectors."""
    work, integers = np.empty(1 + 40 * s + 2 * s * s), np.empty(4 + 5 * s, np.int32)
    sizes = len(work), len(integers) - 1
    call("syevd", (job, L, s, a, s, values, work, sizes[0], integers[1:], sizes[1], integers))
    return bool(integers[0] == 0)


@fast_kernel
def _product(left: Integer, right: Integer, s: int, a: Floats, b: Floats, out: Floats) -> None:
    """Multiply square matrices, each transposed or not. Loops outrun a tiny `gemm`."""
    if s > TINY:
        call("gemm", (left, right, s, s, s, 1.0, a, s, b, s, 0.0, out, s))
        return
    down, across = (1, s) if left == N else (s, 1)
    inner, outer = (1, s) if right == N else (s, 1)
    for j in range(s):
        for i in range(s):
            total = 0.0
            for k in range(TINY):
                if k < s:
                    total += (
                        a[np.uint64(i * down + k * across)] * b[np.uint64(k * inner + j * outer)]
                    )
            out[np.uint64(j * s + i)] = total


@fast_kernel
def _diagonalize(a: Floats, s: int, job: Integer, values: Floats, spare: Floats) -> bool:
    """Do as `eigen` does, but in any order, and for a tiny matrix by Jacobi's rotations."""
    if s > TINY + 1:
        return eigen(a, s, job, values)
    for j in range(s):
        for i in range(j, s):
            spare[j * s + i] = spare[i * s + j] = a[j * s + i]
            a[j * s + i] = a[i * s + j] = i == j
    for _ in range(MOST_SWEEPS):
        converged = True
        for q in range(s):
            for p in range(q):
                first, second, off = spare[p * s + p], spare[q * s + q], spare[p * s + q]
                if off * off <= tolerances.LAST_SWEEP**3 * abs(first * second):
                    continue
                converged, half = False, (second - first) / 2
                tangent = off / (half + math.copysign(math.sqrt(half * half + off * off), half))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                sine = cosine * tangent
                for i in range(s):
                    u, v = np.uint64(p * s + i), np.uint64(q * s + i)
                    a[u], a[v] = cosine * a[u] - sine * a[v], sine * a[u] + cosine * a[v]
                    x, y = cosine * spare[u] - sine * spare[v], sine * spare[u] + cosine * spare[v]
                    if i != p and i != q:
                        spare[u] = spare[np.uint64(i * s + p)] = x
                        spare[v] = spare[np.uint64(i * s + q)] = y
                spare[p * s + p], spare[q * s + q] = first - tangent * off, second + tangent * off
                spare[p * s + q] = spare[q * s + p] = 0.0
        if converged:
            for i in range(s):
                values[i] = spare[i * s + i]
            return True
    return False


@kernel
def congruence(
    first: int,
    last: int,
    blocks: Ints,
    sizes: Ints,
    starts: Ints,
    corners: Ints,
    largest: int,
    factor: Floats,
    left: int,
    right: int,
    vector: Floats,
    out: Floats,
) -> None:
    a, half = np.empty(largest * largest), np.empty(largest * largest)
    for k in range(first, last):
        b = blocks[k]
        s, at = sizes[b], starts[b]
        if s == 1:
            out[at] = factor[corners[b]] * factor[corners[b]] * vector[at]
            continue
        q = factor[corners[b] :]
        _unpack(vector, at, s, a)
        _product(left, np.int64(N), s, q, a, half)
        _product(np.int64(N), right, s, half, q, a)
        for i in range(s):
            for j in range(i):
                both = a[np.uint64(i * s + j)] + a[np.uint64(j * s + i)]
                out[np.uint64(at + j)] = ROOT_HALF * both
            out[at + i] = a[i * s + i]
            at += i + 1


@kernel
def longest_step(
    first: int,
    last: int,
    blocks: Ints,
    sizes: Ints,
    starts: Ints,
    corners: Ints,
    largest: int,
    point: Floats,
    direction: Floats,
    step: float,
) -> float:
    """Shorten the step block by block. Most allow it, which a Cholesky factor shows cheaply."""
    a, spare = np.empty(largest * largest), np.empty(largest * largest)
    values, info = np.empty(largest), np.empty(1, np.int32)
    for k in range(first, last):
        s, at = sizes[blocks[k]], starts[blocks[k]]
        if s == 1:
            if -step * direction[at] > point[at]:
                step = -point[at] / direction[at]
            continue
        _unpack(direction, at, s, a)
        for i in range(s):
            a[i * s + i] += point[at + i * (i + 3) // 2] / step
        if cholesky(a, s, info):
            continue
        _unpack(direction, at, s, a)
        for i in range(s):
            values[i] = 1.0 / math.sqrt(point[at + i * (i + 3) // 2])
            for j in range(i + 1):
                a[j * s + i] *= values[i] * values[j]
        if not _diagonalize(a, s, np.int64(N), values, spare):
            return 0.0
        for i in range(s):
            if step * values[i] < -1.0:
                step = -1.0 / values[i]
    return step


@kernel
def corrector_terms(
    first: int,
    last: int,
    blocks: Ints,
    sizes: Ints,
    starts: Ints,
    corners: Ints,
    largest: int,
    point: Floats,
    ds: Floats,
    dz: Floats,
    target: float,
    out: Floats,
) -> None:
    a, c = np.empty(largest * largest), np.empty(largest * largest)
    product, values = np.empty(largest * largest), np.empty(largest)
    for k in range(first, last):
        s, at = sizes[blocks[k]], starts[blocks[k]]
        if s == 1:
            out[at] = (target - ds[at] * dz[at]) / point[at] - point[at]
            continue
        _unpack(ds, at, s, a)
        _unpack(dz, at, s, c)
        _product(np.int64(N), np.int64(N), s, a, c, product)
        for i in range(s):
            values[i] = point[at + i]
            for j in range(i):
                both = product[i * s + j] + product[j * s + i]
                out[at + j] = -ROOT_TWO * both / (values[i] + values[j])
            out[at + i] = (target - product[i * s + i]) / values[i] - values[i]
            at += i + 1


@kernel
def rescale(
    first: int,
    last: int,
    blocks: Ints,
    sizes: Ints,
    starts: Ints,
    corners: Ints,
    largest: int,
    slack: Floats,
    dual: Floats,
    point: Floats,
    factor: Floats,
    metric: Floats,
) -> bool:
    """Update the scaling: with Z = CCᵀ and CᵀSC = UΛ²Uᵀ, the new Q is Λ^(-1/2) Uᵀ Cᵀ Q."""
    t, n = np.int64(T), np.int64(N)
    c, u = np.empty(largest * largest), np.empty(largest * largest)
    half, values, info = np.empty(largest * largest), np.empty(largest), np.empty(1, np.int32)
    for k in range(first, last):
        b = blocks[k]
        s, at, corner = sizes[b], starts[b], corners[b]
        if s == 1:
            if not (slack[at] > 0.0 and dual[at] > 0.0):
                return False
            point[at] = math.sqrt(slack[at] * dual[at])
            metric[corner] *= dual[at] / point[at]
            factor[corner] = math.sqrt(metric[corner])
            continue
        q = factor[corner:]
        _unpack(dual, at, s, c)
        if not cholesky(c, s, info):
            return False
        for j in range(s):
            for i in range(j):
                c[j * s + i] = 0.0
        _unpack(slack, at, s, u)
        _product(t, n, s, c, u, half)
        _product(n, n, s, half, c, u)
        if not _diagonalize(u, s, np.int64(V), values, half):
            return False
        for j in range(s):
            if not values[j] > 0.0:
                return False
            point[at + j * (j + 3) // 2] = value = math.sqrt(values[j])
            shrink = 1.0 / math.sqrt(value)
            for i in range(s):
                u[np.uint64(j * s + i)] *= shrink
        _product(t, n, s, c, q, half)
        _product(t, n, s, u, half, q)
        _product(t, n, s, q, q, metric[corner:])
    return True
