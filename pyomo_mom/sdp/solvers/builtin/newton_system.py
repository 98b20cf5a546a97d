"""The Newton system: its Schur complement, its factorization and its solution."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, run_starts
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.jit import fast_kernel
from pyomo_mom.base.machine import run_split, split
from pyomo_mom.sdp.problem import Sdp
from pyomo_mom.sdp.solvers.builtin.cholesky import CholeskyFactor
from pyomo_mom.sdp.solvers.builtin.cones import Cones
from pyomo_mom.sdp.solvers.builtin.lapack import N, T, call
from pyomo_mom.sdp.solvers.builtin.structure import Structure

SINGLE_FLOPS = 1e8
"""A larger system is factorized in single precision, twice as fast, while refinement mends it."""

SINGLE_REFINEMENTS, REFINEMENTS = 6, 20
"""The most steps of refinement. In single precision, a new factorization is the better remedy."""

REMEMBERED_ENTRIES = 5_000_000
"""Refinement keeps as many of its earlier steps as have this many entries in all."""

STRETCH_SECONDS = 0.05
"""Estimated seconds per thread of filling the Schur complement, between looks at the clock."""

BATCH = 64
"""Outer products that are summed by one matrix product."""


class NewtonSystem:
    """With Ã = scale∘A, solves Ãᵀ dz = q and Ã dy + dz = v. An equality reads Ã dy = v.

    Short equalities are also summed into the Schur complement, as if they were inequalities of
    unit weight. That changes no solution, and gives a pivot to a variable that is in no block.
    """

    def __init__(self, sdp: Sdp, structure: Structure, cones: Cones, threads: int) -> None:
        self.structure, self.cones = structure, cones
        source = sdp.matrix
        weights = sdp.weights.repeat(np.diff(source.indptr))
        scaled = source.data * np.sqrt(weights)
        self.matrix = sparse.csr_array((scaled, source.indices, source.indptr), source.shape)
        self.transpose = self.matrix.T
        self.shift = tolerances.PIVOT_SHIFT
        self._n_equalities = sdp.n_equalities
        self._coefficients = (source.data * weights)[structure.summed]
        self._border = source.data[structure.border_nonzeros]
        self._corners = cones.corners[structure.bordered_blocks]
        self._threads = threads
        self.single = structure.pattern.flops.sum() > SINGLE_FLOPS
        self._factor = CholeskyFactor(structure.pattern, threads, self.single)
        self._stretches = _stretches(structure.seconds, threads)

    def factorize(self, clock: Clock) -> bool:
        """Factorize at the current scaling, with the least shift of the pivots that works."""
        if self.single:
            self._assemble(clock)
            if self._factor.factorize(0.0, clock):
                return True
            self._go_double()
        while self.shift < tolerances.LARGEST_PIVOT_SHIFT:
            self._assemble(clock)
            if self._factor.factorize(self.shift, clock):
                return True
            self.shift *= 30
        return False

    def _go_double(self) -> None:
        """Leave single precision for good."""
        del self._factor  # Never hold both.
        self.single, self._factor = False, CholeskyFactor(self.structure.pattern, self._threads)

    def _assemble(self, clock: Clock) -> None:
        structure, cones, values = self.structure, self.cones, self._factor.values
        pattern, runs = structure.pattern, structure.runs
        arguments = (
            *(pattern.firsts, pattern.rows.starts, pattern.rows.items, pattern.corners),
            *(pattern.fronts, runs.starts, runs.items, *structure.coordinates, self._coefficients),
            *(cones.sizes, cones.corners, int(cones.sizes.max(initial=1)), cones.metric, values),
        )
        for k, ranges in enumerate(self._stretches):
            if k:
                clock.check()
            run_split(schur_columns, ranges, *arguments)
        values[structure.border_places] = self._border
        long = slice(self._n_equalities, None)
        diagonal = pattern.diagonal[structure.multipliers[long]]
        values[diagonal] = -1 / cones.metric[self._corners[long]] ** 2

    def solve(self, *sides: tuple[Floats, Floats, Floats]) -> list[tuple[Floats, Floats]]:
        """Solve for dy and the scaled dz, for each q, v and `cones.unscale(v)` (overwritten)."""
        structure, cones = self.structure, self.cones
        weights = cones.metric[self._corners]
        xs = np.empty((len(sides), len(structure.variables) + len(weights)))
        for x, (q, v, unscaled) in zip(xs, sides, strict=True):
            unscaled[structure.long_entries] = 0.0
            x[structure.variables] = self.transpose @ unscaled - q
            x[structure.multipliers] = v[structure.bordered] / weights
        self._factor.solve(xs)
        solutions: list[tuple[Floats, Floats]] = []
        for x, (_, v, _) in zip(xs, sides, strict=True):
            dy = x[structure.variables]
            dz = v - cones.scale(self.matrix @ dy)
            dz[structure.bordered] = -x[structure.multipliers] / weights
            solutions.append((dy, dz))
        return solutions

    def refine(
        self, q: Floats, v: Floats, dy: Floats, dz: Floats, goal: float
    ) -> tuple[Floats, Floats, Floats] | None:
        """Refine dy, dz and the unscaled dz against the true operator, to an error of `goal`.

        This is the method of generalized conjugate residuals, preconditioned by the factor.
        None if single precision could not get there. The system must then be factorized again.
        """
        count, equalities = len(q), slice(self._n_equalities)

        def image(dy: Floats, dual: Floats) -> Floats:
            if not self._n_equalities:
                return self.transpose @ dual
            return np.concatenate([self.transpose @ dual, (self.matrix @ dy)[equalities]])

        wanted, best = np.concatenate([q, v[equalities]]), (dy, dz, self.cones.unscale(dz))
        left = wanted - image(dy, best[2])
        errors, earlier = [float(np.sqrt(left @ left))], list[tuple[Floats, ...]]()
        for _ in range(SINGLE_REFINEMENTS if self.single else REFINEMENTS):
            if not errors[-1] > goal or (len(errors) > 3 and errors[-1] > 0.95 * errors[-4]):
                break
            left_v = np.zeros_like(v)
            left_v[equalities] = left[count:]
            [(more_y, more_z)] = self.solve((left[:count], left_v, left_v.copy()))
            more_dual = self.cones.unscale(more_z)
            step: tuple[Floats, ...] = more_y, more_z, more_dual, image(more_y, more_dual)
            for other in earlier:
                share = (step[3] @ other[3]) / (other[3] @ other[3])
                step = tuple(a - share * b for a, b in zip(step, other, strict=True))
            earlier = [*earlier, step][-max(REMEMBERED_ENTRIES // (1 + len(v)), 1) :]
            length = (left @ step[3]) / (step[3] @ step[3])
            trial = (
                best[0] + length * step[0],
                best[1] + length * step[1],
                best[2] + length * step[2],
            )
            left = wanted - image(trial[0], trial[2])
            if not (smaller := float(np.sqrt(left @ left))) < errors[-1]:
                break
            best = trial
            errors.append(smaller)
        first, error = errors[0], errors[-1]
        if self.single and not (error <= goal and first <= tolerances.SINGLE_ERROR * goal):
            self._go_double()
            return best if error <= goal else None
        return best


def _stretches(seconds: Floats, threads: int) -> list[list[tuple[int, int]]]:
    """Cut the columns into stretches that run in turn, and each into ranges that run at once."""
    if seconds.sum() <= STRETCH_SECONDS * threads:
        return [split(seconds, threads)]
    firsts = np.flatnonzero(run_starts(seconds.cumsum() // (STRETCH_SECONDS * threads)))
    return [
        [(first + a, first + b) for a, b in split(seconds[first:last], threads)]
        for first, last in pairwise([*firsts.tolist(), len(seconds)])
    ]


@fast_kernel
def schur_columns(
    first: int,
    last: int,
    firsts: Ints,
    starts: Ints,
    rows: Ints,
    panel_corners: Ints,
    fronts: Ints,
    run_starts: Ints,
    runs: Ints,
    down: Ints,
    across: Ints,
    columns: Ints,
    coefficients: Floats,
    sizes: Ints,
    corners: Ints,
    largest: int,
    metric: Floats,
    values: Floats,
) -> None:
    """Fill columns of the factor with H[l, j] = Σ over the blocks of ⟨A_l, W A_j W⟩, for l ≥ j.

    W A_j W is a sum of outer products of columns of W. Where they are few, its entries are formed
    only as they are needed. Otherwise one matrix product forms them all.
    """
    total, product = np.zeros(len(fronts)), np.empty(largest * largest)
    left, right = np.empty(BATCH * largest), np.empty(BATCH * largest)
    for j in range(first, last):
        for r in range(run_starts[j], run_starts[j + 1]):
            begin, end, stop = np.uint64(runs[r, 0]), np.uint64(runs[r, 1]), np.uint64(runs[r, 2])
            s, corner = np.uint64(sizes[runs[r, 3]]), np.uint64(corners[runs[r, 3]])
            count, tail = np.int64(end - begin), np.int64(stop - begin)
            if s == 1:
                weight = coefficients[begin] * metric[corner] * metric[corner]
                for f in range(begin, stop):
                    total[columns[f]] += weight * coefficients[f]
            elif (count - 1.0) * tail < 150 + 0.1 * (count + 3) * s * s:
                for e in range(begin, end):
                    a, b = corner + down[e] * s, corner + across[e] * s
                    weight = 0.5 * coefficients[e]
                    for f in range(begin, stop):
                        p, q = down[f], across[f]
                        both = metric[a + p] * metric[b + q] + metric[a + q] * metric[b + p]
                        total[columns[f]] += weight * coefficients[f] * both
            else:
                for done in range(0, count, BATCH):
                    batch = min(BATCH, int(count) - done)
                    for k in range(batch):
                        g, at = begin + np.uint64(done + k), np.uint64(k) * s
                        a, b = corner + down[g] * s, corner + across[g] * s
                        for i in range(s):
                            left[at + i] = coefficients[g] * metric[a + i]
                            right[at + i] = metric[b + i]
                    keep = 1.0 if done else 0.0
                    call("gemm", (N, T, s, s, batch, 0.5, left, s, right, s, keep, product, s))
                for f in range(begin, stop):
                    p, q = down[f], across[f]
                    total[columns[f]] += coefficients[f] * (product[p * s + q] + product[q * s + p])
        k = fronts[j]
        height = starts[k + 1] - starts[k]
        into = panel_corners[k] + (j - firsts[k]) * height
        for i in range(height):
            row = np.uint64(rows[np.uint64(starts[k] + i)])
            values[np.uint64(into + i)] = total[row]
            total[row] = 0.0
