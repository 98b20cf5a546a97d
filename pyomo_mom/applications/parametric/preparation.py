"""Presolve and scaling that keep the parameters, and every optimizer for each of their values."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.applications.distributions.base import Distribution
from pyomo_mom.applications.parametric.cells import with_rows
from pyomo_mom.applications.parametric.cliques import MOST_SHARED, joint_cliques
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.presolve.scaling import WIDE, Frame, ScaledProblem, scale
from pyomo_mom.recovery.local.polish import Polisher, local_solver
from pyomo_mom.relaxation.rlt import bound_factors
from pyomo_mom.sparsity.cliques import Cliques

HEADROOM = 3.0
"""A ceiling is above the local optima by this many times their range."""


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem that is ready to be relaxed, within ranges for objectives up to `ceiling`.

    Its bounds hold for all points only as far as they stay below that.
    """

    scaled: ScaledProblem
    cliques: Cliques
    ceiling: float


def reduced(statement: Statement, k: int) -> Reduction:
    """Presolve a statement, and keep its k parameters.

    With `keep_cliques`, presolve solves only for linear variables. So each parameter gets the idle
    row p² ≥ -1 meanwhile.
    """
    count, squares = len(statement.lower), Polynomials.of({(i, i): 1.0} for i in range(k))
    reduction = presolve(with_rows(statement, squares, -np.ones(k)), keep_cliques=True)
    own = reduction.rows < count
    return replace(reduction, problem=reduction.problem.with_rows(own), rows=reduction.rows[own])


def held_at(problem: Problem, parameters: Floats) -> Problem:
    """Fix the parameters, as near to these values as their domains allow."""
    domains, k = problem.domains, len(parameters)
    at = np.clip(parameters, domains.lower[:k], domains.upper[:k])
    lower, upper = np.append(at, domains.lower[k:]), np.append(at, domains.upper[k:])
    return replace(problem, domains=replace(domains, lower=lower, upper=upper))


def setups(
    reduction: Reduction, distribution: Distribution, settings: Settings, clock: Clock
) -> list[Setup]:
    """List the problem with ranges narrowed by local solves, if any, and then as it is."""
    problem, k = reduction.problem, distribution.dimension
    domains, (mean, spread) = problem.domains, distribution.mean_and_spread()
    mean = np.clip(mean - reduction.origin[:k], domains.lower[:k], domains.upper[:k])
    wide = problem.used & (domains.upper - domains.lower > 2 * WIDE) & (np.arange(problem.n) >= k)
    boxed = domains.bounded[:k]
    ends = [np.where(boxed, side[:k], mean) for side in (domains.lower, domains.upper)]
    points = _local_optima(problem, [mean, *ends], settings, clock) if wide.any() else []
    farthest = max(points, key=lambda point: np.abs(point[k:]).max(), default=None)

    def setup(own: Domains, ceiling: float) -> Setup:
        frame = Frame.of(own, farthest, ~own.bounded)
        centre, radius = frame.centre.copy(), frame.radius.copy()
        centre[:k] = np.where(boxed, centre[:k], mean)
        radius[:k] = np.where(boxed, radius[:k], 2 * spread)
        scaled = scale(problem, own, Frame(centre, radius))
        cliques = joint_cliques(scaled, reduction, k, settings)
        return Setup(_with_products(scaled, k), cliques, ceiling)

    plain = setup(domains, math.inf)
    if not (points and boxed.all()):
        return [plain]
    values = [float(problem.objective(point)[0]) for point in points]
    ceiling = max(values) + HEADROOM * max(float(np.ptp(values)), settings.allowed_gap(max(values)))
    cut = Propagator(problem).tighten(domains, ceiling)
    if cut is None:
        return [plain]
    shrunk = 2 * (cut.upper - cut.lower) < domains.upper - domains.lower
    whole = (cut.lower[:k] == domains.lower[:k]) & (cut.upper[:k] == domains.upper[:k])
    return [setup(cut, ceiling), plain] if whole.all() and (shrunk & wide).any() else [plain]


def _local_optima(
    problem: Problem, parameters: list[Floats], settings: Settings, clock: Clock
) -> list[Floats]:
    """Solve locally at some parameters. The points only suggest a scale and a ceiling."""
    points = []
    for own in parameters:
        held = held_at(problem, own)
        polisher = Polisher(held, local_solver(settings.polish), clock)
        points.append(polisher.polish(held.domains.nearest(np.zeros(problem.n)), near=False))
    return [p for p in points if p is not None and np.abs(p).max() < tolerances.LARGEST_POINT]


def _with_products(scaled: ScaledProblem, k: int) -> ScaledProblem:
    """Add RLT products of each odd-degree inequality with the bounds of its few parameters.

    These need no higher order. From x ≥ p ≥ 0 they prove x² ≥ p², which no order does without them.
    """
    rows = scaled.inequalities
    own = rows.supports.keep(rows.supports.items < k)
    due = (
        (rows.degrees % 2 == 1)
        & (own.lengths <= MOST_SHARED)
        & (rows.supports.lengths > own.lengths)
    )
    factors, finite = bound_factors(scaled)
    which, sides = own.owners.repeat(2), (2 * own.items[:, None] + [0, 1]).ravel()
    kept = due[which] & finite[sides]
    products = rows.take(which[kept]) * factors.take(sides[kept])
    sources = np.insert(scaled.sources, len(rows), scaled.sources[which[kept]])
    return replace(scaled, inequalities=Polynomials.stack(rows, products), sources=sources)
