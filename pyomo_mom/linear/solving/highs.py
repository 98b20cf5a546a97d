"""The one module that talks to HiGHS, through highspy."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.interrupts import deferring_errors
from pyomo_mom.linear.solving.conditioning import Conditioning
from pyomo_mom.linear.solving.program import Program, Rows, safe_bound

OPTIONS = {"output_flag": False, "threads": 1}
DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4

MILP_OPTIONS = {
    "mip_feasibility_tolerance": tolerances.MILP_FEASIBILITY,
    # These made the root or the nodes slower by more than they shrank the tree.
    "mip_allow_cut_separation_at_nodes": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 1,
}
QUICK = {"mip_allow_restart": False, "mip_heuristic_run_rins": False}
"""For a MILP that is soon replaced."""

LP_SLICE = 0.5
"""Seconds after which the simplex method returns to Python, where Ctrl-C is noticed."""


class LpSolution(NamedTuple):
    """`value` rests on HiGHS's tolerances: +∞ if it found no point, and -∞ if it failed."""

    value: float
    point: Floats | None


class Progress(NamedTuple):
    """The bound of a running MILP, and the objective of its own best point."""

    bound: float
    value: float
    nodes: int


_running = threading.local()


@contextmanager
def _own_scheduler(highs: Any) -> Iterator[None]:
    """Reset this thread's scheduler before and after a run, unless it is within another.

    HiGHS refuses to run with another number of threads than its scheduler began with. That would
    stop us after the user's own calls, and those after ours.
    """
    if getattr(_running, "inside", False):
        yield
        return
    highs.resetGlobalScheduler(True)
    _running.inside = True
    try:
        yield
    finally:
        _running.inside = False
        highs.resetGlobalScheduler(True)


class _Session:
    """A HiGHS instance that holds a conditioned program, without its offset."""

    def __init__(self, program: Program, gap: float, clock: Clock) -> None:
        import highspy

        self.program, self.clock, self.statuses = program, clock, highspy.HighsModelStatus
        self.scaling = scaling = Conditioning.of(program)
        self.factor = scaling.cost_factor(program.cost, gap)
        rows, self.row_factors = scaling.rows(program.rows)
        highs: Any = highspy.Highs()
        self.highs = highs
        self.configure(OPTIONS)
        matrix, cost = rows.matrix, program.cost * scaling.units * self.factor
        self.highs.passModel(
            *(len(cost), len(rows), matrix.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(cost, scaling.lower, scaling.upper, rows.lower, rows.upper),
            *(matrix.indptr, matrix.indices, matrix.data, program.integer.astype(np.int32)),
        )

    def configure(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def run(self, seconds: float) -> Any:
        """Run for at most these seconds, and return the status."""
        highs = self.highs
        self.configure({"time_limit": highs.getRunTime() + max(seconds, 0.0)})
        with _own_scheduler(highs):
            highs.run()
        return highs.getModelStatus()

    def doubt(self, cost: Floats, point: Floats | None) -> float:
        """Estimate by how much a bound may be too high, in the program's own units."""
        units = self.scaling.units
        scaled = None if point is None else point / units
        return self.scaling.doubt(cost * units * self.factor, scaled) / self.factor

    def point(self, values: Any) -> Floats:
        point = np.array(values) * self.scaling.units
        return np.clip(point, self.program.lower, self.program.upper)


class Lp:
    """The continuous relaxation of a program. Each solve starts from the last basis."""

    def __init__(self, program: Program, gap: float, clock: Clock) -> None:
        self.program = replace(program, integer=np.zeros(len(program.cost), bool))
        self._session, self._gap = _Session(self.program, gap, clock), gap

    def add(self, rows: Rows) -> None:
        """Append rows, none of which is free."""
        session, rows = self._session, Rows.stack(rows)
        scaled, factors = session.scaling.rows(rows)
        matrix = scaled.matrix
        entries = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        session.highs.addRows(len(rows), scaled.lower, scaled.upper, *entries)
        session.row_factors = np.append(session.row_factors, factors)
        session.configure({"simplex_strategy": DUAL_SIMPLEX})
        self.program = self.program.plus(rows)

    def minimize(self, cost: Floats, offset: float = 0.0) -> LpSolution:
        """Solve with another objective."""
        session, self.program = self._session, replace(self.program, cost=cost, offset=offset)
        session.factor = session.scaling.cost_factor(cost, math.inf)
        scaled = cost * session.scaling.units * session.factor
        session.highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), scaled)
        session.configure({"simplex_strategy": PRIMAL_SIMPLEX})
        return self.solve()

    def restrict(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of some columns, within those that the program began with."""
        low, high = self.program.lower.copy(), self.program.upper.copy()
        low[columns], high[columns] = lower, upper
        self.program, units = (
            replace(self.program, lower=low, upper=high),
            self._session.scaling.units,
        )
        ends = lower / units[columns], upper / units[columns]
        self._session.highs.changeColsBounds(len(columns), columns.astype(np.int32), *ends)

    def solve(self) -> LpSolution:
        """Run the simplex method until it ends, or the time does."""
        session, seconds = self._session, LP_SLICE
        status = session.statuses.kTimeLimit
        while status == session.statuses.kTimeLimit and session.clock.remaining > 0:
            status, seconds = session.run(min(seconds, session.clock.remaining)), seconds + LP_SLICE
        if status != session.statuses.kOptimal:
            return LpSolution(
                math.inf if status == session.statuses.kInfeasible else -math.inf, None
            )
        value = session.highs.getObjectiveValue() / session.factor + self.program.offset
        point = session.point(session.highs.getSolution().col_value)
        return LpSolution(value - session.doubt(self.program.cost, point), point)

    def safe_bound(self) -> float:
        """Compute what the last solve proves: a bound, or +∞ from a checked Farkas ray."""
        session, program = self._session, self.program
        if session.highs.getModelStatus() == session.statuses.kInfeasible:
            _, exists, ray = session.highs.getDualRay()
            nothing = replace(program, cost=0 * program.cost, offset=0.0)
            if not exists:
                return -math.inf
            ray = np.array(ray) * session.row_factors
            margin = tolerances.FEASIBILITY_MARGIN * np.abs(ray).sum()
            return math.inf if safe_bound(nothing, ray) > margin else -math.inf
        duals = np.array(session.highs.getSolution().row_dual)
        if len(duals) != len(program.rows):
            return -math.inf
        return safe_bound(program, duals * session.row_factors / session.factor)


@dataclass(frozen=True)
class MilpSettings:
    """The solve may end within either gap of its own best point.

    `start` has values for the integer columns, if some are known to be good. `found` is given each
    point and its objective, and `enough` may end the solve.
    """

    start: Floats | None
    abs_gap: float
    rel_gap: float
    found: Callable[[Floats, float], None]
    enough: Callable[[Progress], bool]
    thorough: bool = False
    seed: int = 0


def solve_milp(program: Program, settings: MilpSettings, clock: Clock) -> Progress:
    """Run HiGHS's branch and cut. The bound rests on its tolerances.

    It is -∞ if the costs span too much for those tolerances to tell the gap.
    """
    return _Milp(program, settings, clock).solve()


class _Milp(_Session):
    def __init__(self, program: Program, settings: MilpSettings, clock: Clock) -> None:
        super().__init__(program, settings.abs_gap, clock)
        self.settings, gap = settings, settings.abs_gap * self.factor
        trusted = gap >= tolerances.LINEAR_LEAST_GAP
        self._doubt = self.doubt(program.cost, None) if trusted else math.inf
        self.highs.changeObjectiveOffset(program.offset * self.factor)
        self.configure(MILP_OPTIONS | ({} if settings.thorough else QUICK))
        seed = settings.seed % 2**31
        self.configure({"mip_abs_gap": gap, "mip_rel_gap": settings.rel_gap, "random_seed": seed})
        if settings.start is not None:
            self.configure({"mip_heuristic_run_feasibility_jump": False})
            columns = program.integer.nonzero()[0].astype(np.int32)
            values = np.round(settings.start).clip(program.lower[columns], program.upper[columns])
            self.highs.setSolution(len(columns), columns, values)

    def solve(self) -> Progress:
        from highspy import SolutionStatus, cb

        highs, statuses, kinds = self.highs, self.statuses, cb.HighsCallbackType
        with deferring_errors() as errors:

            def callback(kind: int, _message: str, data: Any, answer: Any, _own: Any) -> None:
                asks, enough = kind == int(kinds.kCallbackMipInterrupt), False
                try:
                    if not errors and not asks:
                        self._found(data.mip_solution, data.objective_function_value)
                    elif not errors:
                        figures = data.mip_dual_bound, data.mip_primal_bound, data.mip_node_count
                        enough = self.settings.enough(self._progress(*figures))
                except BaseException as error:  # None may pass through HiGHS.
                    errors.append(error)
                if asks and (enough or errors or self.clock.remaining <= 0):
                    answer.user_interrupt = True

            highs.setCallback(callback, None)
            highs.startCallback(kinds.kCallbackMipSolution)
            highs.startCallback(kinds.kCallbackMipInterrupt)
            try:
                status = self.run(self.clock.remaining)
            finally:
                highs.setCallback(None, None)  # The garbage collector cannot see this circle.
        info, value = highs.getInfo(), math.inf
        if status == statuses.kInfeasible:
            return Progress(math.inf, math.inf, 0)
        if info.primal_solution_status == int(SolutionStatus.kSolutionStatusFeasible):
            self._found(highs.getSolution().col_value, value := info.objective_function_value)
        ended = status in (statuses.kOptimal, statuses.kInterrupt, statuses.kTimeLimit)
        bound = info.mip_dual_bound if ended else -math.inf
        return self._progress(bound, value, info.mip_node_count)

    def _found(self, values: Any, value: float) -> None:
        point = self.point(values)
        self._doubt = max(self._doubt, self.doubt(self.program.cost, point))
        self.settings.found(point, value / self.factor)

    def _progress(self, bound: float, value: float, nodes: int) -> Progress:
        bound = min(bound, value) / self.factor if self._doubt < math.inf else -math.inf
        return Progress(bound - self._doubt, value / self.factor, max(nodes, 0))
