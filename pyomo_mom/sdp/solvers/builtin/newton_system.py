"""The Newton system: its Schur complement, its factorization and its solution."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, run_starts
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.machine import run_split, split
from pyomo_mom.sdp.problem import Sdp
from pyomo_mom.sdp.solvers.builtin.cholesky import CholeskyFactor
from pyomo_mom.sdp.solvers.builtin.cones import Cones
from pyomo_mom.sdp.solvers.builtin.schur import schur_columns
from pyomo_mom.sdp.solvers.builtin.structure import Structure

SINGLE_FLOPS = 1e8
"""A larger system is factorized in single precision, twice as fast, while refinement mends it."""

SINGLE_ENTRIES = 5e6
"""Past this size of the factor, those flops grow with it. On many narrow fronts, refining takes
more time and memory than single precision saves."""

SINGLE_REFINEMENTS, REFINEMENTS = 6, 20
"""The most steps of refinement. In single precision, a new factorization is the better remedy."""

REMEMBERED_ENTRIES = 5_000_000
"""Refinement keeps as many of its earlier steps as have this many entries in all."""

SHORT_ROW = 3
"""With fewer nonzeros to a row, one loop over them all multiplies faster than a loop per row."""

STRETCH_SECONDS = 0.05
"""Estimated seconds per thread of filling the Schur complement, between looks at the clock."""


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
        # With one row or column, SciPy's product in that format would be a scalar.
        if source.nnz < SHORT_ROW * source.shape[0] and min(source.shape) > 1:
            self.matrix = self.matrix.tocoo(copy=False)
        self.transpose = self.matrix.T
        self.shift = tolerances.PIVOT_SHIFT
        self._n_equalities = sdp.n_equalities
        self._coefficients = (source.data * weights)[structure.summed]
        self._border = source.data[structure.border_nonzeros]
        self._corners = cones.corners[structure.bordered_blocks]
        self._threads = threads
        least = SINGLE_FLOPS * max(1.0, structure.pattern.corners[-1] / SINGLE_ENTRIES)
        self.single = structure.pattern.flops.sum() > least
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
        pattern, tails = structure.pattern, structure.tails
        arguments = (
            *(pattern.firsts, pattern.rows.starts, pattern.rows.items, pattern.corners),
            *(pattern.fronts, tails.starts, tails.items, *structure.coordinates),
            *(self._coefficients, cones.sizes, cones.corners, cones.largest, pattern.tallest),
            *(cones.metric, values),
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

        This is the method of generalized conjugate residuals, preconditioned by the factor. `v` is
        given for the equalities alone, since the other rows hold by the way that dz is computed.
        None if single precision could not get there. The system must then be factorized again.
        """
        count, equalities = len(q), slice(self._n_equalities)

        def image(dy: Floats, dual: Floats) -> Floats:
            if not self._n_equalities:
                return self.transpose @ dual
            return np.concatenate([self.transpose @ dual, (self.matrix @ dy)[equalities]])

        wanted, best = np.concatenate([q, v]), (dy, dz, self.cones.unscale(dz))
        left = wanted - image(dy, best[2])
        errors, earlier = [float(np.sqrt(left @ left))], list[tuple[Floats, ...]]()
        for _ in range(SINGLE_REFINEMENTS if self.single else REFINEMENTS):
            if not errors[-1] > goal or (len(errors) > 3 and errors[-1] > 0.95 * errors[-4]):
                break
            left_v = np.zeros_like(dz)
            left_v[equalities] = left[count:]
            [(more_y, more_z)] = self.solve((left[:count], left_v, left_v.copy()))
            more_dual = self.cones.unscale(more_z)
            step: tuple[Floats, ...] = more_y, more_z, more_dual, image(more_y, more_dual)
            for other in earlier:
                share = (step[3] @ other[3]) / (other[3] @ other[3])
                step = tuple(a - share * b for a, b in zip(step, other, strict=True))
            earlier = [*earlier, step][-max(REMEMBERED_ENTRIES // (1 + len(dz)), 1) :]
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
