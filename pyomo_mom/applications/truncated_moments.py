"""The truncated moment problem, after Nie, "The A-truncated K-moment problem".

Among the extensions of the given moments that a relaxation admits, a random sum of squares is
minimized, which favours few atoms. If there is no extension, the dual ray is a combination of the
given polynomials that is nonnegative on the support, and whose given value is negative.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import nnls

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.applications.measures.location import choose_frames
from pyomo_mom.applications.single_clique import (
    dense_plan,
    extract_atoms,
    quadratic_form,
    solve_layout,
)
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.presolve.scaling import Frame, scale
from pyomo_mom.recovery.local.newton import System
from pyomo_mom.relaxation.hierarchy import Hierarchy, least_order
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.sdp.problem import SdpStatus
from pyomo_mom.sparsity.layout import Equations

EXTRA_ORDERS, MOST_STEPS = 4, 60
DIGITS = (1, 2, 4, 7, 12, 16)

DRAWS = 1500
"""Random points of the support, among which atoms are sought where a relaxation shows none."""

FARTHEST = 1e4
"""In units of the moments' own scale. An atom past this is mass on its way to infinity."""


@dataclass(frozen=True, eq=False)
class AtomicMeasure:
    """Atoms as rows, with weights that sum to one."""

    atoms: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class SeparatingPolynomial:
    """A candidate proof that no measure exists: a polynomial that may be ≥ 0 on the support.

    It is `constant` plus a combination of the moments' polynomials, and its given mean is negative.
    """

    constant: float
    coefficients: Floats


def findings(
    statement: Statement, given: Bools, settings: Settings, clock: Clock
) -> Iterator[AtomicMeasure | SeparatingPolynomial]:
    """Yield checked measures, and unchecked separating polynomials, order by order.

    The rows that are `given` are equalities between a polynomial's mean and its side. The others
    cut out the support.
    """
    rng = np.random.default_rng(settings.seed)
    origin, frame, guess, near = choose_frames(statement, given)
    problem = statement.expand(origin)
    scaled = scale(problem.with_rows(~given), problem.domains, frame)
    values = problem.lower[given]
    deviations = problem.rows.take(given) - Polynomials.constants(values)
    rows = deviations.substitute(frame.images)
    equations, mixing = _orthonormal(scaled.grid.reduce(rows))
    units, floors = (
        deviations.substitute(Frame(own.centre - origin, own.radius).images).largest
        for own in (guess, near)
    )
    at_zero = np.abs(statement.polynomials.evaluate(np.zeros(problem.n))[0][1:] - statement.lower)
    floors = np.where(at_zero[given] > 0, np.minimum(floors, at_zero[given]), floors)
    fitter = _Fitter(System(statement), given, guess, units, near.radius, floors, clock)
    least = least_order(problem.rows.degrees)
    highest = max(least, settings.order or least + EXTRA_ORDERS)
    hierarchy = Hierarchy(settings, clock, least, highest)
    for plan in hierarchy.plans(partial(dense_plan, scaled, np.arange(problem.n))):
        layout = replace(plan.layout, objective=_random_squares(plan, rng))
        layout = layout.with_equations("given", Equations.of(equations))
        solved = solve_layout(plan, layout, settings, clock)
        sdp, solution = solved.sdp, solved.solution
        if solution.status is SdpStatus.INFEASIBLE:
            gain = sdp.constant @ (sdp.weights * solution.duals)
            ray = solution.duals[layout.span("given")] @ mixing / gain
            yield from _separators(ray, values, rows.largest)
            continue
        atoms = origin + extract_atoms(solved, rng)
        measure = fitter.fit(atoms)
        if not measure and (problem.domains.discrete.any() or hierarchy.order == highest):
            measure = fitter.fit(fitter.candidates(atoms, rng))
        if measure:
            yield measure


def _orthonormal(rows: Polynomials) -> tuple[Polynomials, Floats]:
    """Orthonormalize rows by an SVD. Also give each as a combination of the given ones."""
    if not len(rows.owners):
        return rows.take(slice(0)), np.zeros((0, len(rows)))
    firsts, columns = mono.classes(rows.monomials)
    table = np.zeros((len(rows), len(firsts)))
    table[rows.owners, columns] = rows.coefficients
    norms = np.abs(table).max(axis=1, initial=1e-300)
    left, values, right = np.linalg.svd(table / norms[:, None], full_matrices=False)
    rank = int((values > tolerances.NEGLIGIBLE * values[0]).sum())
    owners, columns = np.indices((rank, len(firsts))).reshape(2, -1)
    span = Polynomials.collect(owners, rows.monomials[firsts[columns]], right[:rank].ravel(), rank)
    return span, (left[:, :rank] / values[:rank]).T * (rows.lengths > 0) / norms


def _random_squares(plan: Plan, rng: np.random.Generator) -> Polynomials:
    basis = plan.layout.blocks.bases[0]
    factor = rng.normal(size=(len(basis), 2 * len(basis))) / len(basis)
    return quadratic_form(basis, factor @ factor.T)


def _separators(ray: Floats, values: Floats, sizes: Floats) -> Iterator[SeparatingPolynomial]:
    """Round a dual ray to ever more digits. Σ rayᵢ·(pᵢ - valueᵢ) ≥ 1 on the support leaves room."""
    shares = np.abs(ray) * np.where(sizes > 0, sizes, 1.0)
    unit = np.abs(ray[shares.argmax()]) if shares.any() else 1.0
    for digits in DIGITS:
        kept = np.where(shares > shares.max(initial=0.0) * 0.1 ** (digits + 1), ray / unit, 0.0)
        rounded = np.array([float(f"{c:.{digits}g}") for c in kept])
        constant = -rounded @ values - 0.5 / unit
        yield SeparatingPolynomial(
            round(float(constant), digits + int(np.ceil(np.log10(unit)))), rounded
        )


@dataclass(frozen=True, eq=False)
class _Fitter:
    """Newton's method on the atoms and the weights. `scales` are those of the moments' rows.

    Rounding is relative to at least `least_spread` in a coordinate, and to `floors` in a moment.
    """

    system: System
    given: Bools
    frame: Frame
    scales: Floats
    least_spread: Floats
    floors: Floats
    clock: Clock

    def candidates(self, atoms: Floats, rng: np.random.Generator) -> Floats:
        """Draw points of the support near the atoms, and all over the frame.

        On a lattice a relaxation's atoms fall between the points, and their neighbours are needed.
        """
        system, shape = self.system, (DRAWS // 2, self.system.n)
        atoms = np.vstack([atoms[np.isfinite(atoms).all(axis=1)], self.frame.centre])
        steps = rng.uniform(-2, 2, shape) * system.domains.discrete
        spreads = rng.normal(size=shape) * 2.0 ** rng.integers(-2, 3, (len(steps), 1))
        near = atoms[rng.integers(len(atoms), size=len(steps))] + steps
        points = np.unique(system.nearest(np.vstack([near, self.frame.point(spreads)])), axis=0)
        return points[self._outside(0.0, *system.evaluate(points)).max(axis=1) <= 1]

    def _outside(
        self, spread: Floats | float, values: Floats, sizes: Floats, slopes: Floats
    ) -> Floats:
        """Measure the violations of the support, (atoms, rows), in units of what is allowed.

        That is a step by a share of the measure's `spread`, plus rounding.
        """
        step = tolerances.MOMENT_MATCH * spread + tolerances.ROOT_RESIDUAL * self.least_spread
        allowed = np.abs(slopes * step * ~self.system.domains.discrete).max(axis=2)
        allowed += tolerances.ROOT_RESIDUAL * sizes + 1e-300
        given = np.append(self.given, np.zeros(self.system.n, bool))
        return np.abs(self.system.misses(values)) * ~given / allowed

    def _mismatch(self, weights: Floats, values: Floats, sizes: Floats) -> Floats:
        """Measure the errors in the moments, in units of what is allowed.

        That is a share of ∫|p - E p|, plus rounding. Neither an offset nor a unit changes it.
        """
        deviations = values - self.system.lower[: len(self.given)][self.given]
        allowed = tolerances.MOMENT_MATCH * (weights @ np.abs(deviations))
        allowed += tolerances.ROOT_RESIDUAL * (weights @ sizes + self.floors) + 1e-300
        return np.abs(weights @ deviations) / allowed

    def fit(self, atoms: Floats) -> AtomicMeasure | None:
        if not len(atoms) or not np.isfinite(atoms).all():
            return None
        system, atoms = self.system, self.system.nearest(atoms)
        given = np.append(self.given, np.zeros(system.n, bool))
        scales = np.append(1.0, np.where(self.scales > 0, self.scales, 1.0))
        wanted = np.eye(1, len(scales))[0]

        def tabulate(values: Floats) -> Floats:
            deviations = values[:, given] - system.lower[given]
            return np.column_stack([np.ones(len(values)), deviations]) / scales

        table = tabulate(system.evaluate(atoms)[0])
        if not np.isfinite(table).all():
            return None
        weights = nnls(table.T, wanted, maxiter=100 * len(atoms))[0]
        reach, best, least = self.frame.radius * ~system.domains.discrete, None, np.inf
        for _ in range(MOST_STEPS):
            self.clock.check()
            kept = weights * np.abs(table).max(axis=1) > tolerances.LEAST_WEIGHT
            atoms, weights, count = atoms[kept], weights[kept], int(kept.sum())
            if not count or not np.abs(self.frame.coordinates(atoms)).max() < FARTHEST:
                break
            values, sizes, slopes = system.evaluate(atoms)
            shares = weights / weights.sum()
            mismatch = self._mismatch(shares, values[:, given], sizes[:, given])
            spread = shares @ np.abs(atoms - shares @ atoms)
            error = np.append(mismatch, self._outside(spread, values, sizes, slopes)).max()
            if error < least:
                best, least = AtomicMeasure(atoms, shares), error
            table, slopes = tabulate(values), slopes * reach
            totals = np.maximum(weights @ np.abs(table), 1.0)
            misses = (weights @ table - wanted) / totals
            norms = np.abs(slopes).max(axis=2) + tolerances.ROOT_BLUR * sizes + 1e-300
            outside = system.misses(values) * ~given / norms
            if not tolerances.ROUNDING / tolerances.MOMENT_MATCH < error < np.inf:
                break

            # The unknowns of each atom are the logarithm of its weight, and its coordinates.
            top = np.zeros((len(scales), count, 1 + system.n))
            top[:, :, 0] = table.T
            top[1:, :, 1:] = slopes[:, given].swapaxes(0, 1) / scales[1:, None, None]
            top *= weights[:, None] / totals[:, None, None]
            slack = np.minimum(values - system.lower, system.upper - values) / norms
            which, rows = ((slack <= tolerances.ROOT_RESIDUAL) & ~given).nonzero()
            low = np.zeros((len(which), count, 1 + system.n))
            low[np.arange(len(which)), which, 1:] = slopes[which, rows] / norms[which, rows, None]
            matrix = np.concatenate([top, low]).reshape(-1, count * (1 + system.n))
            side = np.append(misses, outside[which, rows])
            step = np.linalg.lstsq(matrix, side, rcond=tolerances.NEGLIGIBLE)[0].reshape(count, -1)
            atoms = system.nearest(atoms - step[:, 1:] * reach)
            weights = weights * (1 - step[:, 0])
        return best if least <= 1 else None
