"""All the pieces of a parameter set: solved here or on an executor, and then taken together."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from concurrent.futures import Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.problem import Statement
from pyomo_mom.applications.parametric.cells import Cell
from pyomo_mom.applications.parametric.hierarchy import CellTask, Piece, solve_piece
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import MomError
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Stop
from pyomo_mom.search.parallel.coordinator import GRACE, worker_count

logger = logging.getLogger(__name__)

LEAST_WORK = 0.1
"""The estimated seconds that one more order may take on a piece, however many pieces there are."""


@dataclass(frozen=True, eq=False)
class Partition:
    """Pieces whose cells meet only at their faces. All of it is about the minimized objective."""

    whole: Cell
    pieces: list[Piece]

    @property
    def infeasible(self) -> bool:
        """Tell whether the problem is infeasible with a positive probability."""
        return any(piece.infeasible for piece in self.pieces)

    @property
    def safe(self) -> bool:
        return self.infeasible or all(piece.safe for piece in self.pieces)

    @property
    def bound(self) -> float:
        """Return the bound on the mean of the optimal value."""
        if self.infeasible:
            return math.inf
        shares, bounds = np.array([(p.cell.probability, p.bound) for p in self.pieces]).T
        return float(shares @ bounds - tolerances.SCALING_NOISE * np.abs(bounds).sum())

    def holding(self, points: Floats) -> Iterator[tuple[Piece, Ints]]:
        """Pair each piece with the indices of those (points, parameters) that are in its cell."""
        for piece in self.pieces:
            if len(inside := piece.cell.holds(points).nonzero()[0]):
                yield piece, inside

    def values(self, points: Floats) -> Floats:
        """Bound the optimal value below: +∞ where there is no point, -∞ where nothing is known."""
        values = np.full(len(points), -np.inf)
        for piece, inside in self.holding(points):
            values[inside] = np.maximum(values[inside], piece.values(points[inside]))
        return values

    def solution(self, variable: int, points: Floats) -> Floats:
        """Estimate a variable at the optimizer, or give NaN if there is none."""
        values = np.full(len(points), np.nan)
        for piece, inside in self.holding(points):
            if piece.estimates:
                values[inside] = piece.estimates.values(variable, points[inside])
        return np.where(self.values(points) == np.inf, np.nan, values)


def solve_cells(
    statement: Statement,
    cells: list[Cell],
    orders: tuple[int, ...],
    settings: Settings,
    clock: Clock,
    work: float,
) -> list[Piece]:
    """Solve the cells, each with an equal share of the `work` and of the time then left."""
    count, executor = len(cells), settings.executor
    settings = replace(settings, executor=None)
    labels = [f"piece {c + 1}, " * (count > 1) for c in range(count)]
    tasks = [
        CellTask(statement, cell, orders, settings, max(work / count, LEAST_WORK), label)
        for cell, label in zip(cells, labels, strict=True)
    ]
    done: dict[int, Piece] = {}
    with suppress(KeyboardInterrupt):
        if executor is not None and count > 1:
            _share(executor, tasks, clock, done)
        for c, task in enumerate(tasks):
            if any(piece.stop is Stop.INTERRUPTED for piece in done.values()):
                break
            if c not in done:
                done[c] = solve_piece(task, clock.remaining / (count - len(done)))
    return [done.get(c) or Piece(cell, Stop.INTERRUPTED) for c, cell in enumerate(cells)]


def _share(executor: Executor, tasks: list[CellTask], clock: Clock, done: dict[int, Piece]) -> None:
    """Run tasks on the executor, into `done`. One that fails there is left for this process."""
    workers, futures = worker_count(executor), dict[int, Future[Piece]]()
    seconds = clock.remaining / math.ceil(len(tasks) / workers)
    settings = replace(tasks[0].settings, log=None, threads=1)
    try:
        with suppress(RuntimeError):  # It is broken, or shut down.
            for c, task in enumerate(tasks):
                futures[c] = executor.submit(solve_piece, replace(task, settings=settings), seconds)
        wait(futures.values(), clock.remaining + GRACE if math.isfinite(seconds) else None)
    finally:
        for c, future in futures.items():
            if not future.cancel() and future.done() and not future.exception():
                done[c] = future.result()
    errors = [f.exception() for f in futures.values() if f.done() and not f.cancelled()]
    for error in (error for error in errors if isinstance(error, MomError)):
        raise error
    if len(done) < len(tasks) and clock.remaining > 0:
        reason = next(filter(None, errors), "it is shut down")
        logger.warning("A piece failed on the executor (%r). It is solved here.", reason)
