"""Rounds of a few ADMM iterations and of separation, for as long as the bound rises fast enough.

See Hrga and Povh, "MADAM: a parallel exact solver for max-cut based on semidefinite programming and
ADMM".
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.settings import Settings
from pyomo_mom.relaxation import cost
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.cutting.inheritance import Heir, Iterate
from pyomo_mom.relaxation.cutting.pool import Pool
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.separators.protocol import LEAST_VIOLATION, Moments
from pyomo_mom.relaxation.separators.registry import SEPARATORS
from pyomo_mom.relaxation.solve import SolvedRelaxation, SolvedSdp, solve_sdp, start_at
from pyomo_mom.sdp.problem import SdpSolution, SdpStatus

ROUND = 40
"""Iterations between two separations. Rough moments already show which cuts are missing."""

CUTS_PER_VARIABLE, DEEP = 3, 0.1
"""What each separator may add in a round. If it fills that with cuts violated by this much on
average, the later and denser families wait."""

WINDOW = 3
"""The gain of the bound is measured over this many rounds, and at least over this fraction of
them, since ADMM does not rise steadily."""

INACCURACY, PATIENCE, LAST_PATIENCE = 0.6, 1.0, 4.0
"""The interior-point solver takes a round when this share of the gap lies between ADMM's bound and
its primal value. It may cost a multiple of ADMM's work: the larger one if the rounds would end."""

LEAST_ITERATIONS = 8
"""It stops at the cutoff only after these, so that its duals tell which cuts are active."""

SECONDS_PER_CUT = 8e-6
"""The cost of a round besides its iterations, for each cut that is held or sought."""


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
        sdp, self._heir = self.base.sdp, Heir(plan.scaled, self.base)
        self.work = 2e-6 * sdp.matrix.nnz
        self._y: Floats = np.zeros(sdp.n_variables)
        self._duals, self._cold = 0 * sdp.constant, not warm
        if warm:
            self.pool = self._usable(self._heir.pool(warm))
            self._y, self._duals = self._heir.moments(warm), self._heir.duals(warm)
        elif point is not None and plan.orders.max() > 1:  # Order 1 is seldom tight.
            self._y, self._cold = start_at(point, plan, self.base).y, False

    @property
    def iterate(self) -> Iterate:
        return self._heir.bequeath(self._y, self._duals, self.pool)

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
                slow = self.is_slow(cutoff, horizon)
                patience = LAST_PATIENCE if slow else PATIENCE
                accurate = self._wants_accuracy(settings, clock, cutoff, patience)
                if status in ended or failed or (slow and not accurate):
                    break
                if not self.separate() and status in (SdpStatus.OPTIMAL, SdpStatus.CUTOFF):
                    break
                solved = self.round(settings, clock, tolerance, cutoff, accurate)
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
        self,
        settings: Settings,
        clock: Clock,
        tolerance: float,
        cutoff: float,
        accurate: bool = False,
    ) -> SolvedRelaxation:
        """Do a few iterations with the cuts of the pool, or an `accurate` interior-point solve."""
        built, scale = self._with_cuts(), self.plan.scaled.scale
        last: Floats | None
        if accurate:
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

    def _wants_accuracy(
        self, settings: Settings, clock: Clock, cutoff: float, patience: float
    ) -> bool:
        """Tell whether the interior-point solver should take a round, with the cuts as its rows.

        That pays if the bound lacks more by ADMM's inaccuracy than by missing cuts, and the solve
        takes at most `patience` times the work that ADMM has had since the last one.
        """
        best = self.best
        if best is None or settings.sdp_solver != "auto":
            return False
        if not best.value - best.bound > INACCURACY * (cutoff - best.bound):
            return False
        seconds = cost.of_solve(best.sdp, cost.ITERATIONS, best.sdp.n_variables**3 / 3)
        affordable = 8.0 * best.sdp.n_variables**2 < settings.memory_limit
        most = min(patience * (self.work - self._accurate_at), clock.remaining / 2)
        return affordable and seconds < most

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
