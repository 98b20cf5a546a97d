"""Rounds of a few ADMM iterations and of separation, for as long as the bound rises fast enough.

See Hrga and Povh, "MADAM: a parallel exact solver for max-cut based on semidefinite programming and
ADMM".
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.settings import Settings
from pyomo_mom.presolve.scaling import Frame
from pyomo_mom.relaxation import cost
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.cutting.pool import Pool, fingerprints
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.separators.protocol import LEAST_VIOLATION, Moments
from pyomo_mom.relaxation.separators.registry import SEPARATORS
from pyomo_mom.relaxation.solve import SolvedRelaxation, SolvedSdp, solve_sdp, start_at
from pyomo_mom.sdp.problem import Sdp, SdpSolution, SdpStatus

ROUND = 40
"""Iterations between two separations. Rough moments already show which cuts are missing."""

CUTS_PER_VARIABLE, DEEP = 3, 0.1
"""What each separator may add in a round. If it fills that with cuts violated by this much on
average, the later and denser families wait."""

WINDOW = 3
"""The gain of the bound is measured over this many rounds, and at least over this fraction of
them, since ADMM does not rise steadily."""

MOST_MOMENTS, LEAST_ITERATIONS = 5000, 8
"""The interior-point solver takes no round with more moments, and stops at none before this."""

INACCURACY, PATIENCE = 0.5, 1.0
"""It takes one when this share of the gap lies between ADMM's bound and its primal value."""

SECONDS_PER_CUT = 8e-6
"""The cost of a round besides its iterations, for each cut that is held or sought."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where a solve ended, in terms that a relaxation on a smaller box can begin from.

    `duals` belong to the rows with the sorted `keys`, and are in units of the problem's objective.
    """

    frame: Frame
    pool: Pool
    monomials: mono.Monomials
    y: Floats
    keys: Floats
    duals: Floats


class CuttingPlanes:
    """A lazy plan's relaxation. `best` is the round with the highest bound, but the last moments.

    `statistics` has each separator's work, cuts and calls, and `work` the estimated seconds in all.
    """

    def __init__(
        self, plan: Plan, warm: Iterate | None = None, seed: int = 0, point: Floats | None = None
    ) -> None:
        self.plan, self.base, self.rng = plan, plan.build(), np.random.default_rng(seed)
        self.pool, self.bounds, self.iterations = Pool.empty(), [-math.inf], 0
        self._accurate_at = 0.0  # The work at the last interior-point round.
        self.statistics: dict[str, Floats] = {}
        self.best: SolvedRelaxation | None = None
        sdp, scale = self.base.sdp, plan.scaled.scale
        self._keys, self.work = _row_keys(self.base, plan.scaled.n), 2e-6 * sdp.matrix.nnz
        self._y: Floats = np.zeros(sdp.n_variables)
        self._duals, self._cold = 0 * sdp.constant, not warm
        if warm:
            pool = warm.pool.inherited(warm.frame, plan.scaled)
            self.pool = self._usable(replace(pool, duals=pool.duals / scale))
            self._y = np.append(warm.y, 0.0)[mono.find(warm.monomials, self.base.monomials)]
            at = warm.keys.searchsorted(self._keys).clip(max=len(warm.keys) - 1)
            self._duals = warm.duals[at] * (warm.keys[at] == self._keys) / scale
        elif point is not None and plan.orders.max() > 1:  # Order 1 is seldom tight.
            self._y, self._cold = start_at(point, plan, self.base).y, False

    @property
    def iterate(self) -> Iterate:
        scaled, order = self.plan.scaled, self._keys.argsort()
        pool = self.pool.take(self.pool.on_cube & (self.pool.duals > 0))
        cuts = replace(pool.cuts, provenance=None)
        pool = replace(pool, cuts=cuts, duals=pool.duals * scaled.scale)
        duals = self._duals[order] * scaled.scale
        return Iterate(scaled.frame, pool, self.base.monomials, self._y, self._keys[order], duals)

    def run(
        self,
        settings: Settings,
        clock: Clock,
        tolerance: float,
        cutoff: float,
        horizon: float,
        trial: tuple[float, float] = (math.inf, -math.inf),
    ) -> SolvedRelaxation:
        """Go on until the bound would need over `horizon` more rounds to reach the cutoff.

        A `trial` is some work, and a bound that must have been passed by then.
        """
        ended = SdpStatus.OUT_OF_TIME, SdpStatus.INTERRUPTED, SdpStatus.INFEASIBLE
        solved = self.round(settings, clock, tolerance, cutoff)
        try:
            while solved.bound < cutoff and solved.has_moments:
                status = solved.solution.status
                failed = self.work > trial[0] and solved.bound <= trial[1]
                if status in ended or failed or self.is_slow(cutoff, horizon):
                    break
                if not self.separate() and status in (SdpStatus.OPTIMAL, SdpStatus.CUTOFF):
                    break
                solved = self.round(settings, clock, tolerance, cutoff)
        except (OutOfTime, KeyboardInterrupt) as error:
            status = (
                SdpStatus.OUT_OF_TIME if isinstance(error, OutOfTime) else SdpStatus.INTERRUPTED
            )
            return replace(solved, solution=replace(solved.solution, status=status))
        return solved

    def is_slow(self, cutoff: float, horizon: float) -> bool:
        """Extrapolate the last rounds' gain. With no cutoff, a tenth of the bound is wanted."""
        if len(self.bounds) <= max(WINDOW + 1, math.sqrt(horizon)):
            return False
        window = max(WINDOW, len(self.bounds) // WINDOW)
        bound, before = self.bounds[-1], self.bounds[-1 - window]
        missing = cutoff - bound if cutoff < math.inf else 0.1 * abs(bound)
        return not horizon * (bound - before) / window > missing

    def round(
        self, settings: Settings, clock: Clock, tolerance: float, cutoff: float
    ) -> SolvedRelaxation:
        """Do a few iterations with the cuts of the pool, or solve with them to the end."""
        built, scale = self._with_cuts(), self.plan.scaled.scale
        if self._wants_accuracy(built.sdp, settings, clock, cutoff):
            own = replace(settings, sdp_solver="builtin", log=None)
            found = solve_sdp(built.sdp, own, clock, tolerance, cutoff, LEAST_ITERATIONS, scale)
            solution = found.solution
            self.work += cost.of_solve(built.sdp, solution.iterations, solution.flops)
            last, self._accurate_at = _active_duals(found, len(self.pool)), self.work
        else:
            duals = np.append(self._duals, self.pool.duals)
            start = None if self._cold else SdpSolution(SdpStatus.FAILED, self._y, duals, 0, "admm")
            own = replace(settings, sdp_solver="admm", log=None)
            found = solve_sdp(built.sdp, own, clock, tolerance, cutoff, 0, scale, start, ROUND)
            solution, last = found.solution, found.solution.last_duals
            self.work += solution.work or 0.0
        self.work += SECONDS_PER_CUT * len(self.pool)
        self.iterations += solution.iterations
        if found.has_moments and last is not None:
            count = len(self._duals)
            self._y, self._duals, self._cold = solution.y, last[:count], False
            self.pool = self.pool.aged(last[count:])
        best = self.best
        if best is None or found.bound >= best.bound:
            best = SolvedRelaxation(built.sdp, solution, found.proof, scale, self.plan, built)
        solution = replace(
            solution, duals=best.solution.duals, iterations=self.iterations, work=self.work
        )
        self.best = replace(best, solution=solution)
        self.bounds.append(best.bound)
        return self.best

    def _wants_accuracy(self, sdp: Sdp, settings: Settings, clock: Clock, cutoff: float) -> bool:
        """Tell whether the interior-point solver should take this round, with the cuts as rows.

        That pays when the bound lacks more by ADMM's inaccuracy than by missing cuts, and ADMM has
        had as much work as the solve would take.
        """
        best = self.best
        if best is None or settings.sdp_solver != "auto" or sdp.n_variables > MOST_MOMENTS:
            return False
        seconds = cost.of_solve(sdp, LEAST_ITERATIONS + 10, sdp.n_variables**3 / 3)
        inaccurate = best.value - best.bound > INACCURACY * (cutoff - best.bound)
        return inaccurate and seconds < min(
            PATIENCE * (self.work - self._accurate_at), clock.remaining / 2
        )

    def separate(self) -> int:
        """Add violated cuts to the pool, and count them."""
        base, y, scaled = self.base, self._y, self.plan.scaled
        moments = Moments(scaled, base.monomials, y, lambda g: base.integrate(g, y))
        most, new = CUTS_PER_VARIABLE * len(moments.variables), []
        for separator in SEPARATORS:
            if separator.lazy and (cuts := separator.separate(moments, most, self.rng)):
                new.append(self._usable(Pool.of(cuts, separator.on_cube)))
                counts = np.array([SECONDS_PER_CUT * most, len(cuts), 1])
                self.statistics[separator.name] = self.statistics.get(separator.name, 0) + counts
                self.work += SECONDS_PER_CUT * most
                if len(cuts) == most and moments.integrate(cuts.multipliers).mean() < -DEEP:
                    break
        before, self.pool = len(self.pool), self.pool.joined(new, scaled.n)
        return len(self.pool) - before

    def _usable(self, pool: Pool) -> Pool:
        """Keep the cuts that have all their moments."""
        return pool.take(~np.isnan(self.base.integrate(pool.cuts.multipliers, self._y)))

    def _with_cuts(self) -> MomentSdp:
        """Append a row for each cut to the plan's SDP."""
        base, sdp, count = self.base, self.base.sdp, len(self.pool)
        cuts = base.grid.reduce(self.pool.cuts.multipliers)
        terms = cuts.keep(cuts.term_degrees > 0)
        columns = mono.find(base.monomials, terms.monomials)
        rows = sparse.csr_array((terms.coefficients, columns, terms.starts), (count, len(sdp.cost)))
        noise = np.broadcast_to(sdp.noise, len(sdp.constant))
        larger = replace(
            sdp,
            matrix=sparse.vstack([sdp.matrix, rows], format="csr"),
            constant=np.append(sdp.constant, cuts.constant_terms),
            sizes=np.append(sdp.sizes, np.ones(count, np.int64)),
            noise=np.append(noise, np.full(count, tolerances.SCALING_NOISE)),
        )
        return MomentSdp(larger, base.monomials, base.grid, base.layout.with_blocks(self.pool.cuts))


def _active_duals(solved: SolvedSdp, count: int) -> Floats:
    """Zero the duals of the slack ones among the last rows. In the interior they are only small."""
    sdp, duals = solved.sdp, solved.solution.duals.copy()
    cuts = slice(len(duals) - count, None)
    slacks = (sdp.matrix @ solved.solution.y + sdp.constant)[cuts]
    duals[cuts] *= slacks < LEAST_VIOLATION
    return duals


def _row_keys(built: MomentSdp, n: int) -> Floats:
    """Hash each row by its multiplier and its two monomials, which a smaller box leaves alone."""
    blocks = built.layout.blocks
    blocks = blocks.take(blocks.bases.lengths > 0)
    owners, rows, columns = blocks.pairs()
    items = fingerprints(Polynomials.of_monomials(blocks.bases.items), n)
    shapes = replace(
        blocks.multipliers.nominal, coefficients=np.sign(blocks.multipliers.coefficients)
    )
    entries = (
        fingerprints(shapes, n)[owners] * math.pi + np.sqrt(items[rows]) + np.sqrt(items[columns])
    )
    equations = built.layout.equations
    equations = replace(equations.nominal, coefficients=np.sign(equations.coefficients))
    return np.append(fingerprints(equations, n), entries)
