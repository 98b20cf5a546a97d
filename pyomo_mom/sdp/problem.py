"""The SDP that every solver and file format takes, and what a solver returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, offsets, spans


def triangles(sizes: Ints) -> tuple[Ints, Ints, Ints]:
    """List the block, row and column of every entry of the lower triangles, row by row."""
    blocks, rows = spans(0, sizes)
    lines, columns = spans(0, rows + 1)
    return blocks[lines], rows[lines], columns


@dataclass(frozen=True, eq=False)
class Sdp:
    """Minimize `cost @ y + offset`, where the *entries* `matrix @ y + constant` lie in a cone.

    The first `n_equalities` entries are zero. The rest are the lower triangles, row by row and
    unscaled, of positive semidefinite blocks of the given `sizes`. A block of size 1 is a linear
    inequality.

    `lower` and `upper` are not constraints. They enclose the vectors y about which a bound is
    wanted, so that a residual can be charged to it. At those vectors, rounding in the data moves
    each entry by at most its `noise`, and the objective by at most `offset_noise`.
    """

    cost: Floats
    offset: float
    matrix: sparse.csr_array
    constant: Floats
    n_equalities: int
    sizes: Ints
    lower: Floats
    upper: Floats
    noise: Floats | float = 0.0
    offset_noise: float = 0.0

    @property
    def n_variables(self) -> int:
        return len(self.cost)

    def times(self, factor: float) -> Sdp:
        """Multiply the objective by a positive number."""
        parts = {name: factor * getattr(self, name) for name in ("cost", "offset", "offset_noise")}
        return replace(self, **parts)

    @cached_property
    def starts(self) -> Ints:
        """List the first entry of each block, and then the number of entries."""
        return self.n_equalities + offsets(self.sizes * (self.sizes + 1) // 2)

    @cached_property
    def positions(self) -> tuple[Ints, Ints, Ints]:
        """List the block, row and column of each entry after the equalities."""
        return triangles(self.sizes)

    @cached_property
    def weights(self) -> Floats:
        """Count how often each entry occurs in its block: twice off the diagonal."""
        weights, (blocks, rows) = np.full(self.starts[-1], 2.0), spans(0, self.sizes)
        weights[: self.n_equalities] = weights[self.starts[blocks] + rows * (rows + 3) // 2] = 1.0
        return weights

    @cached_property
    def identity(self) -> Floats:
        """Return the entries of the identity matrix in every block, and zero on the equalities."""
        identity = 2.0 - self.weights
        identity[: self.n_equalities] = 0.0
        return identity


class SdpStatus(StrEnum):
    """What a solver believes. Only `sdp.bounds` turns its vectors into claims."""

    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    CUTOFF = "cutoff"
    OUT_OF_TIME = "out of time"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class SdpSolution:
    """The last useful iterate, whatever the status.

    `duals` are laid out as the entries are: multipliers, then Gram matrices. At an optimum
    `matrix.T @ (weights * duals) == cost`. They are a ray when the status is `INFEASIBLE`, and `y`
    is one when it is `UNBOUNDED`.
    """

    status: SdpStatus
    y: Floats
    duals: Floats
    iterations: int
    solver: str
    flops: float = 0.0  # Of one factorization, if the solver tells.
    work: float | None = None  # Estimated seconds, from a solver that factorizes nothing.
    last_duals: Floats | None = None  # To go on from, where `duals` are those of the best bound.


@dataclass(frozen=True)
class SdpSettings:
    """What every solver is told. `options` go to it unchanged, under its own names.

    After `least_iterations`, a solver may stop once it knows on which side of `cutoff` the value
    is. It may raise `MemoryError` rather than take more bytes than `memory_limit`. `log` takes its
    own lines of output, and `progress` each iteration's number and relative error. A first-order
    solver begins at `start`, and ends after `most_iterations`.
    """

    tolerance: float = tolerances.SDP_ACCURACY
    time_limit: float = math.inf
    threads: int = 1
    cutoff: float = math.inf
    least_iterations: int = 0
    memory_limit: float = math.inf
    log: Callable[[str], None] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    start: SdpSolution | None = None
    most_iterations: float = math.inf
    progress: Callable[[int, float], None] | None = None
