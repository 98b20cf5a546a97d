"""One cell of the parameter set: its relaxations, order by order, and what they showed."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_mom.algebra.problem import Statement
from pyomo_mom.algebra.series import Basis, Series
from pyomo_mom.applications.distributions.base import Distribution
from pyomo_mom.applications.distributions.stats import InfiniteMoment
from pyomo_mom.applications.parametric.cells import Cell, confined
from pyomo_mom.applications.parametric.estimates import Estimates
from pyomo_mom.applications.parametric.preparation import reduced, setups
from pyomo_mom.applications.parametric.relaxation import Minorant, ParameterMoments, SplitByTerms
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import OptionError
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Record, Stop
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.relaxation import plans
from pyomo_mom.relaxation.hierarchy import Hierarchy, least_order
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.solve import (
    SolvedRelaxation,
    run_guarded,
    solve_relaxation,
    tightened,
)
from pyomo_mom.sdp.problem import SdpStatus
from pyomo_mom.search.root.solve import describe


@dataclass(frozen=True, eq=False)
class CellTask:
    """One cell to solve. With no `orders`, they rise while each costs under `work` seconds."""

    statement: Statement
    cell: Cell
    orders: tuple[int, ...]
    settings: Settings
    work: float
    label: str = ""


@dataclass(eq=False)
class Piece:
    """What the relaxations of a cell have shown. A positive one of `exclusions` means no point.

    `infeasible` is set once that is shown to have a positive probability.
    """

    cell: Cell
    stop: Stop = Stop.ORDER
    reduction: Reduction | None = None
    found: list[Minorant] = field(default_factory=list)
    exclusions: list[Series] = field(default_factory=list)
    infeasible: bool = False
    estimates: Estimates | None = None
    history: list[Record] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)

    @property
    def minorants(self) -> list[Minorant]:
        """List the safe minorants. Another can be right on average, yet wrong at some parameter."""
        return [minorant for minorant in self.found if minorant.safe]

    @property
    def safe(self) -> bool:
        """Tell whether `bound` is safe."""
        return self.infeasible or bool(self.minorants) or not self.found

    @property
    def bound(self) -> float:
        """Return the best bound on the mean of the optimal value within the cell."""
        means = (minorant.mean for minorant in self.minorants or self.found)
        return math.inf if self.infeasible else max(means, default=-math.inf)

    def excludes(self, points: Floats) -> Bools:
        excluded = np.zeros(len(points), bool)
        for series in self.exclusions:
            excluded |= series(points) > 0
        return excluded

    def values(self, points: Floats) -> Floats:
        """Evaluate the greatest of the minorants at (points, parameters) of the cell."""
        values = np.full(len(points), -np.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            for minorant in self.minorants:
                own = minorant.series(points)
                values = np.where(np.isfinite(own), np.maximum(values, own), values)
            return np.where(self.excludes(points), np.inf, values)


def solve_piece(task: CellTask, seconds: float) -> Piece:
    """Solve one cell. What is found outlives a time limit or Ctrl-C."""
    piece, clock = Piece(task.cell), Clock(seconds)
    with clock.enforced():
        piece.stop = run_guarded(lambda: _raise_order(piece, task, clock))
    piece.timings = clock.timings
    return piece


def _raise_order(piece: Piece, task: CellTask, clock: Clock) -> Stop:
    cell, settings, k = task.cell, task.settings, task.cell.dimension
    clock.check()
    with clock.stage("presolve"):
        piece.reduction = reduction = reduced(confined(task.statement, cell.lower, cell.upper), k)
        if reduction.infeasible:
            piece.infeasible, piece.exclusions = True, [_affine(np.zeros(k), 1.0)]
            return Stop.PROVED
        distribution = _where_feasible(piece, reduction, settings.seed)
        choices = setups(reduction, distribution, settings, clock)
    scaled = choices[-1].scaled
    least = least_order(np.append(scaled.objective.degrees, scaled.rows.degrees))
    hierarchy = Hierarchy(settings, clock, least, given=task.orders)
    steps = (SplitByTerms(k),) if settings.sparsity == "term" else ()
    for order in hierarchy:
        needed = bool(task.orders) or order == least
        for setup in choices:
            plan = plans.plan(setup.scaled, setup.cliques, order, steps, everywhere=True)
            if not needed and plan.cost.seconds > task.work:
                return Stop.STALLED
            hierarchy.require(plan.cost.of_listing if steps else plan.cost, needed)
            try:
                solved, stands = _relax(piece, plan, setup.ceiling, distribution, task, clock)
            except InfiniteMoment:
                if needed:
                    raise
                return Stop.STALLED
            solved.completed()
            if stands:
                break
        if piece.infeasible and solved.solution.status is SdpStatus.INFEASIBLE:
            return Stop.PROVED
        hierarchy.observe(max((own.mean for own in piece.found), default=-math.inf), solved)
    return hierarchy.stop


def _relax(
    piece: Piece,
    plan: Plan,
    ceiling: float,
    distribution: Distribution,
    task: CellTask,
    clock: Clock,
) -> tuple[SolvedRelaxation, bool]:
    """Solve one relaxation, and add its findings to the piece.

    Also tell whether they stand as they are, or were weakened by the ceiling on the objective.
    """
    assert piece.reduction is not None
    settings, started, order = task.settings, clock.elapsed, int(plan.orders.max(initial=1))
    say = settings.log or (lambda line: None)
    with clock.stage("build"):
        marginal = ParameterMoments.of(plan, distribution, piece.reduction.origin)
        built = marginal.build(plan)
    say(f"{task.label}order {order}: {describe(plan, built)}")
    with clock.stage("sdp"):
        solved = solve_relaxation(plan, built, settings, clock, tolerances.MOMENT_ACCURACY)
        solved = tightened(solved, settings, clock)
    bound, stands = -math.inf, ceiling == math.inf
    if math.isfinite(solved.proof.value):
        minorant = marginal.minorant(built, solved.proof, plan.scaled.scale)
        piece.found.append(capped := minorant.capped(ceiling))
        bound, stands = capped.mean, capped is minorant
    elif stands and (ray := marginal.exclusion(built, solved)):
        piece.exclusions.append(ray.series)
        piece.infeasible |= ray.mean > 0
    if stands and solved.converged and solved.has_moments:
        y = solved.solution.y
        piece.estimates = Estimates(piece.reduction, plan, built, y, distribution)
    bound, now = settings.sign * (math.inf if piece.infeasible else bound), clock.elapsed
    record = solved.record(order, len(plan.cliques), bound, None, started, now)
    piece.history.append(replace(record, method=task.label + record.method))
    say(f"{task.label}order {order}: bound {bound:.10g}  [{now:.2f} s]")
    return solved, stands


def _where_feasible(piece: Piece, reduction: Reduction, seed: int) -> Distribution:
    """Exclude what presolve has cut from the parameters' ranges, and condition on the rest."""
    cell, domains, k = piece.cell, reduction.problem.domains, piece.cell.dimension
    lower, upper = (side[:k] + reduction.origin[:k] for side in (domains.lower, domains.upper))
    for sign, own, given in ((-1.0, lower, cell.lower), (1.0, upper, cell.upper)):
        ends = sign * own + tolerances.INFEASIBILITY_MARGIN * np.maximum(np.abs(own), 1.0)
        for i in (ends < sign * given).nonzero()[0]:
            piece.exclusions.append(_affine(sign * np.eye(k)[i], -ends[i]))
    piece.infeasible = bool(piece.exclusions and piece.excludes(cell.draws(seed)).any())
    if not piece.infeasible:
        return cell.distribution
    try:
        parts = cell.distribution.split(list(np.column_stack([lower, upper])))
    except OptionError:
        return cell.distribution
    inside = (own for _, low, high, own in parts if (low >= lower).all() and (high <= upper).all())
    return next(inside, cell.distribution)


def _affine(slopes: Floats, constant: float) -> Series:
    k = len(slopes)
    basis = Basis(np.eye(k, dtype=np.int64), np.zeros(k), np.ones(k), np.zeros(k, bool))
    return Series(basis, slopes, constant)
