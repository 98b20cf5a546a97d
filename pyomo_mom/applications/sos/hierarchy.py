"""Raising the order of the identities, until a proved point meets the bound of its worst cases."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.intervals import monomial_ranges
from pyomo_mom.applications.sos.faces import reduced_sdp
from pyomo_mom.applications.sos.program import Program
from pyomo_mom.applications.sos.restriction import (
    DECISIONS,
    Restriction,
    is_constrained,
    takes_denominator,
)
from pyomo_mom.applications.sos.rounding import ProvedPoint, on_rational_face, rounded
from pyomo_mom.applications.sos.scaling import scale
from pyomo_mom.applications.sos.scenarios import Scenarios
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, maxima, sums
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Record, Stop
from pyomo_mom.certificates.builder.exact import nearest, rational
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.cost import measure
from pyomo_mom.relaxation.hierarchy import HIGHEST_ORDER, Hierarchy, least_order, requested
from pyomo_mom.relaxation.solve import SolvedSdp, run_guarded, solve_sdp
from pyomo_mom.sdp.absorption import into_cone
from pyomo_mom.sdp.problem import Sdp, SdpStatus

logger = logging.getLogger(__name__)

TIME_SHARE = 0.25
"""Blocks are split by terms if an order would otherwise take this share of the time left."""

DENSE_NONZEROS = 30_000
"""Up to this size, whole blocks are tried where those of the cliques leave the gap open."""

GAP_SHARE = 0.3
"""The share of the gap tolerance that an exact proof may cost."""


class SosSearch:
    """The best `point` of a program with its `value`, and the `scenarios` that bound it.

    The point is `proved` exactly, or else meets conditions on bounded sets to the tolerance.
    """

    def __init__(self, program: Program, settings: Settings, clock: Clock) -> None:
        self.program, self.settings, self.clock = program, settings, clock
        with clock.stage("build"):
            self.scaled = scale(program)
            self.scenarios = Scenarios(self.scaled, settings, clock)
        self.point: Floats | None = None
        self.proved: ProvedPoint | None = None
        self.value, self.unbounded = math.inf, False
        self.history: list[Record] = []
        self.best: Record | None = None

    @property
    def bound(self) -> float:
        """Return the lower bound. Without an objective, any point is optimal."""
        if not self.program.has_objective and self.point is not None:
            return self.value
        return min(self.scenarios.bound, self.value)

    @property
    def settled(self) -> bool:
        closed = self.value - self.bound <= self.settings.allowed_gap(self.value)
        return closed or self.unbounded or self.bound == math.inf

    def run(self) -> Stop:
        """Search on the sets' boxes. If those are far wider than the data, zoom in and repeat."""
        stop = run_guarded(self._raise_order)
        return run_guarded(self._zoom) if stop is Stop.STALLED else stop

    def _zoom(self) -> Stop:
        zoomed, old = scale(self.program, zoom=True), self.scenarios
        plain = ~zoomed.is_direction
        if np.array_equal(zoomed.frame.radius[plain], self.scaled.frame.radius[plain]):
            return Stop.STALLED
        self.scaled, self.scenarios = zoomed, Scenarios(zoomed, self.settings, self.clock)
        self.scenarios.bound, self.scenarios.safe = old.bound, old.safe
        return self._raise_order()

    def _raise_order(self) -> Stop:
        conditions = self.program.conditions
        least = least_order([own.degree for own in conditions])
        gains = any(is_constrained(own) or takes_denominator(own) for own in conditions)
        highest = HIGHEST_ORDER if gains else least
        hierarchy = Hierarchy(self.settings, self.clock, least, highest, requested(self.settings))
        for _ in hierarchy:
            for restriction, built in self._restrictions(hierarchy):
                self._attempt(restriction, built)
                if self.settled:
                    return Stop.PROVED
            hierarchy.observe(-self.value, None)
        return hierarchy.stop

    def _restrictions(self, hierarchy: Hierarchy) -> Iterator[tuple[Restriction, MomentSdp]]:
        """Yield what `sparsity` asks for. By default that is the cliques, split if need be."""
        sparsity, needed = self.settings.sparsity, not self.history
        own = Restriction(self.scaled, hierarchy.order, sparsity == "dense", sparsity == "term")
        with self.clock.stage("build"):
            hierarchy.require(own.cost_of_listing, needed)
            cost = measure((built := self._built(own)).sdp)
            slow = cost.seconds > TIME_SHARE * self.clock.remaining
            if sparsity == "auto" and (slow or cost.memory > self.settings.memory_limit):
                own = replace(own, by_terms=True)
                cost = measure((built := self._built(own)).sdp)
            hierarchy.require(cost, needed)
        yield own, built
        whole = replace(own, dense=True, by_terms=False)
        sizes = np.diff(self.scaled.starts)
        may_gain = sparsity == "auto" and len(own.cliques) > len(sizes) and not hierarchy.given
        may_gain = may_gain and sizes.max() ** 2 <= DENSE_NONZEROS
        if may_gain and whole.cost_of_listing.nonzeros <= DENSE_NONZEROS:
            yield whole, self._built(whole)

    def _built(self, restriction: Restriction) -> MomentSdp:
        with self.clock.stage("build"):
            return reduced_sdp(restriction.layout(), restriction.cliques.n, self.clock)

    def _solved(self, sdp: Sdp) -> SolvedSdp:
        with self.clock.stage("sdp"):
            accuracy = tolerances.IDENTITY_ACCURACY
            return solve_sdp(sdp, self.settings, self.clock, accuracy).completed()

    def _attempt(self, restriction: Restriction, built: MomentSdp) -> None:
        """Solve one restriction, prove its point, and bound the program by its worst cases."""
        started, before = self.clock.elapsed, self.value
        if log := self.settings.log:
            log.activity = f"sums of squares of order {restriction.order}"
        solved = self._solved(built.sdp)
        try:
            if solved.solution.status is not SdpStatus.UNBOUNDED:  # Else there is no identity.
                self._find_point(restriction, built, solved)
            if not self.settled:
                with self.clock.stage("worst cases"):
                    self.scenarios.extract(restriction, built, solved.solution.y)
                    self.scenarios.tighten(self.value)
            self._reconcile()
        finally:
            sign, found = self.settings.sign, self.point is not None
            figures = sign * self.bound, sign * self.value if found else None
            times = started, self.clock.elapsed
            record = solved.record(restriction.order, len(restriction.cliques), *figures, *times)
            self.history.append(record)
            self.best = record if self.value < before or not found else self.best
        logger.info("%s", record)
        if log:
            log.update(sign, self.bound, self.value, log.activity)

    def _reconcile(self) -> None:
        """Drop whichever is not proved, if the bound is clearly above the point's value."""
        if self.scenarios.bound > self.value + self.settings.allowed_gap(self.value):
            if self.proved:
                self.scenarios.bound, self.scenarios.safe = -math.inf, False
            else:
                self.point, self.value = None, math.inf

    def _find_point(self, restriction: Restriction, built: MomentSdp, solved: SolvedSdp) -> None:
        """Round the duals. Failing that, seek a smaller face, and last accept them in floats."""
        sdp, interior, target = built.sdp, solved, math.inf
        if self.program.has_objective:
            interior = self._solved(replace(sdp, constant=0 * sdp.constant))
        duals = (solved if solved.converged else interior).solution.duals
        finite = np.isfinite(duals + interior.solution.duals).all()
        if interior.solution.status is SdpStatus.UNBOUNDED or not finite:
            return
        decisions, (cost, size, offset) = self._decisions(built, duals), self.scaled.objective
        value = size * float(cost @ decisions) + offset
        if self.program.has_objective and solved.converged:
            target = value + GAP_SHARE * self.settings.allowed_gap(value)
            if self.value <= target:
                return
        with self.clock.stage("rounding"):
            self._offer(rounded(restriction, built, duals, interior.solution.duals, self.clock))
            if (self.point is None or self.value > target) and interior.converged:
                own, capped = restriction, built
                if target < math.inf:
                    program = self.program.at_most(rational(target))
                    own = replace(own, scaled=scale(program, self.scaled.zoom))
                    capped = self._built(own)
                self._offer(on_rational_face(own, capped, self.settings, self.clock))
            better = self.point is None or self.value > target
            if better and self._nearly_holds(built, duals) and not self.scenarios.has_forced_zero:
                self.point, self.value, self.proved = decisions * self.scaled.units, value, None
            if solved.solution.status is SdpStatus.INFEASIBLE and self.proved:
                self.unbounded = self._has_ray(restriction)

    def _offer(self, proved: ProvedPoint | None) -> None:
        if proved and (value := self.program.value(proved.point)) < self.value:
            self.point = np.array(list(map(nearest, proved.point)))
            self.value, self.proved = value, proved

    def _decisions(self, built: MomentSdp, duals: Floats) -> Floats:
        decisions = np.zeros(self.program.n)
        decisions[built.layout.groups[DECISIONS].sources] = -duals[built.layout.span(DECISIONS)]
        return decisions

    def _nearly_holds(self, built: MomentSdp, duals: Floats) -> bool:
        """Test whether the identities' residuals, over each box, are within the tolerance."""
        scaled, sdp, conditions = self.scaled, built.sdp, self.program.conditions
        lower, upper = -np.ones(scaled.starts[-1]), np.ones(scaled.starts[-1])
        for k, own in enumerate(conditions):
            places, frame = slice(scaled.starts[k], scaled.starts[k] + own.n), scaled.frame_of(k)
            lower[places], upper[places] = map(frame.coordinates, (own.box.lower, own.box.upper))
        low, high = monomial_ranges(built.monomials, lower, upper)
        weighted, first = sdp.weights * into_cone(sdp, duals), built.layout.span(DECISIONS)
        owners, count = scaled.owners[built.monomials[:, -1]], len(conditions)
        residual = np.abs(sdp.cost - sdp.matrix.T @ weighted) + tolerances.ROUNDING
        terms = np.abs(sdp.cost) + abs(sdp.matrix[first]).T @ np.abs(weighted[first])
        sizes = np.minimum(maxima(owners, terms, count), 1.0)
        # A wide box buys no tolerance: the largest coefficient as it was written is the ceiling.
        weights = np.where(scaled.is_direction, scaled.frame.radius**2, np.inf)
        written = np.array([own.largest for own in conditions])
        sizes = np.minimum(sizes, -maxima(scaled.owners, -weights, count, -np.inf) * written)
        sizes[[not own.name for own in conditions]] = 1.0  # The caller judges the plain rows.
        misses = sums(owners, residual * np.maximum(-low, high), count)
        return bool((misses <= self.settings.feasibility_tol / 10 * sizes).all())

    def _has_ray(self, restriction: Restriction) -> bool:
        """Seek a proved direction in which the cost falls and every condition keeps holding."""
        own = replace(restriction, scaled=scale(self.program.rays()))
        built = self._built(own)
        solved = self._solved(built.sdp)
        duals = solved.solution.duals
        return solved.converged and bool(
            rounded(own, built, duals, duals, self.clock)
            or on_rational_face(own, built, self.settings, self.clock)
        )
