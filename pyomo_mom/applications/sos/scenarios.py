"""A lower bound on a program, from the relaxation that imposes each condition at a few points.

At the true worst cases it has the program's own optimum. Extracted ones are a little off, and the
slightest tilt can make a degenerate linear program unbounded. So each comes with its neighbours.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mom.applications.nonnegativity.gram import least_eigenvalues
from pyomo_mom.applications.sos.restriction import Restriction
from pyomo_mom.applications.sos.scaling import ScaledProgram
from pyomo_mom.applications.sos.worst_cases import Cases, distinct_points
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, maxima, sums
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.cost import measure
from pyomo_mom.relaxation.solve import SolvedSdp, solve_sdp
from pyomo_mom.sdp.absorption import into_cone
from pyomo_mom.sdp.problem import Sdp, SdpStatus

NEAR = 1e-3
"""The distance of an atom's neighbours: above its error, and of a negligible square."""

SAMPLES, SAMPLES_PER_DECISION = 100, 10
"""The random points of each condition."""

MOST_NONZEROS, LEAST_POINTS = 600_000, 50
"""A condition has as many points as keep the relaxation to this size, or at least these."""

MOST_ROUNDS, PATIENCE, LEAST_GAIN = 20, 2, 0.05
"""Refining ends after so many rounds in a row that each close under this share of the gap."""

MARGIN_SHARE = 0.1
"""The share of the gap tolerance that a bound may give up to be safe."""

TIME_SHARE = 0.2
"""Of the time that is left, what one relaxation may take."""

MOST_DENSE = 4e6
"""The entries of a relaxation whose duals are corrected, by dense linear algebra."""


class Scenarios:
    """The points that matter so far, and the best `bound` that they have given."""

    def __init__(self, scaled: ScaledProgram, settings: Settings, clock: Clock) -> None:
        self.scaled, self.settings, self.clock = scaled, settings, clock
        rng = np.random.default_rng(settings.seed)
        self.cases = [Cases(scaled, k, rng, clock) for k in range(len(scaled.parts))]
        self.atoms = [own.within(own.frame.centre[None]) for own in self.cases]
        self.heavy = [points[:0] for points in self.atoms]
        self.bound, self.safe, self.seems_infeasible = -math.inf, False, False
        sizes = (len(own.entries) + own.condition.n**2 for own in self.cases if own.condition.n)
        self._room, self._sampled = max(MOST_NONZEROS // max(sum(sizes), 1), LEAST_POINTS), False

    @property
    def has_forced_zero(self) -> bool:
        return any(own.has_forced_zero for own in self.cases)

    def extract(self, restriction: Restriction, built: MomentSdp, y: Floats) -> None:
        """Take the atoms of a solution's moments, or of a ray's."""
        for k, own in enumerate(self.cases):
            if own.condition.n and np.isfinite(y).all():
                self.clock.check()
                self.atoms[k] = np.vstack([own.atoms(restriction, built, y), self.atoms[k]])

    def tighten(self, value: float) -> None:
        """Raise the bound towards a value: by the atoms, and then by random points, refined."""
        enough = value - self.settings.allowed_gap(value)
        pools = []
        for own, heavy, atoms in zip(self.cases, self.heavy, self.atoms, strict=True):
            near = own.around(atoms[: self._room // 4], NEAR) if own.condition.n else atoms
            pools.append(np.vstack([heavy, atoms, near]))
        solved = self._solve(pools) is not None
        if self.bound >= enough or not any(own.condition.n for own in self.cases):
            return
        if solved or not self._sampled:  # Else more of the same points would fail as before.
            self._sampled = True
            for k, own in enumerate(self.cases):
                if own.condition.n:
                    count = SAMPLES + SAMPLES_PER_DECISION * len(np.unique(own.decisions))
                    pools[k] = np.vstack([pools[k], own.sample(min(count, self._room // 2))])
            self._refine(pools, enough)

    def _refine(self, pools: list[Floats], enough: float) -> None:
        """Add the points that the relaxation's solution violates most, while the gap narrows."""
        idle = 0
        for _ in range(MOST_ROUNDS):
            before, decisions = self.bound, self._solve(pools)
            idle = idle + 1 if self.bound - before < LEAST_GAIN * (enough - self.bound) else 0
            if self.bound >= enough or decisions is None or idle == PATIENCE:
                return
            for k, own in enumerate(self.cases):
                if own.condition.n and not own.condition.equality:
                    worst = own.violating(self.heavy[k], decisions, self._room // 4)
                    pools[k] = np.vstack([self.heavy[k], worst, pools[k]])

    def binding(self, k: int, decisions: Floats) -> Floats:
        """List the known points at which condition k has no slack for these decisions."""
        own, points = self.cases[k], np.vstack([self.atoms[k], self.heavy[k]])
        tight = own.slacks(points, decisions / self.scaled.units) <= tolerances.BINDING
        return distinct_points(points[tight], own.frame.radius)

    def _solve(self, pools: list[Floats]) -> Floats | None:
        """Solve the relaxation at these points. Return its optimal scaled decisions, if any."""
        pools = [np.unique(pool[: self._room], axis=0) for pool in pools]
        sdp = self._relaxation(pools)
        cost, quiet = measure(sdp), replace(self.settings, log=None)
        if cost.seconds > TIME_SHARE * self.clock.remaining or cost.memory > quiet.memory_limit:
            return None
        if quiet.sdp_solver == "auto":  # A second opinion on so many small blocks is slow.
            quiet = replace(quiet, sdp_solver="builtin", solver_options={})
        solved = solve_sdp(sdp, quiet, self.clock, tolerances.SCENARIO_ACCURACY).completed()
        duals, (_, scale, offset) = solved.solution.duals, self.scaled.objective
        if solved.solution.status is SdpStatus.INFEASIBLE:
            self.seems_infeasible = True
            if solved.bound == math.inf or _refutes(sdp, duals):
                self.bound, self.safe = math.inf, True
            return None
        if not (solved.converged and self.scaled.program.has_objective):
            return None
        value = max(_secured(sdp, duals), solved.bound if solved.proof.safe else -math.inf)
        if value == -math.inf and scale * solved.bound + offset > self.bound:
            value = self._with_margin(solved, quiet)
        safe = value > -math.inf
        bound = scale * (value if safe else solved.bound) + offset
        doubt = 3 * MARGIN_SHARE * self.settings.allowed_gap(bound) * (int(safe) - int(self.safe))
        if bound + doubt > self.bound:
            self.bound, self.safe = bound, safe
        diagonals = (duals * sdp.identity)[sdp.n_equalities :]
        weights, at = sums(sdp.positions[0], diagonals, len(sdp.sizes)), 0
        for k, pool in enumerate(pools):
            if not self.cases[k].condition.equality:
                own, at = weights[at : at + len(pool)], at + len(pool)
                order = np.argsort(-own)
                self.heavy[k] = pool[
                    order[own[order] > tolerances.HEAVY_CASE * weights.max(initial=0)]
                ]
        return solved.solution.y

    def _with_margin(self, solved: SolvedSdp, settings: Settings) -> float:
        """Secure a bound by duals that keep clear of the cone's edge, for a share of the gap."""
        sdp, (_, scale, offset) = solved.sdp, self.scaled.objective
        allowance = MARGIN_SHARE * settings.allowed_gap(scale * solved.value + offset) / scale
        room = allowance / solved.trace * sdp.identity
        shifted = replace(sdp, cost=sdp.cost - sdp.matrix.T @ room)
        again = solve_sdp(shifted, settings, self.clock, tolerances.SDP_FINEST_ACCURACY).completed()
        value = _secured(sdp, again.solution.duals + room) if again.converged else -math.inf
        return value if value > solved.value - 3 * allowance else -math.inf

    def _relaxation(self, pools: list[Floats]) -> Sdp:
        """Build the SDP in the decisions, with a block or an equation for each point."""
        n = self.scaled.program.n
        equations, blocks, sizes = [sparse.csr_array((0, n + 1))], [], []
        for own, pool in zip(self.cases, pools, strict=True):
            self.clock.check()
            if not own.condition.equality:
                blocks.append(own.rows(own.powers(pool)))
                sizes += [own.condition.size] * len(pool)
            elif own.condition.n and own.has_interior(pool):  # Then every coefficient is zero.
                equations.append(own.rows(np.eye(len(own.monomials))))
            else:
                equations.append(own.rows(own.powers(pool)))
        table, far = sparse.vstack(equations + blocks, format="csr"), np.full(n, np.inf)
        count = sum(part.shape[0] for part in equations)
        return Sdp(
            *(self.scaled.objective[0], 0.0, table[:, :n], table[:, [n]].toarray()[:, 0], count),
            *(np.array(sizes, np.int64), -far, far, tolerances.SCENARIO_NOISE),
        )


def _secured(sdp: Sdp, duals: Floats) -> float:
    """Bound the optimum however large the decisions are, or return -∞.

    The duals' residual is removed by weighted least squares. Each block moves in proportion to its
    least eigenvalue, and must keep room in the cone for the rounding that is left.
    """
    if len(duals) * sdp.n_variables > MOST_DENSE or not np.isfinite(duals).all():
        return -math.inf
    duals, blocks, first = into_cone(sdp, duals), sdp.positions[0], sdp.n_equalities
    floors = least_eigenvalues(sdp.sizes, duals)
    floors[floors < tolerances.ROUNDING * np.abs(duals).max(initial=0.0) * 100] = 0.0
    roots = np.sqrt(np.append(np.ones(first), floors[blocks]) * sdp.weights)
    used = (abs(sdp.matrix).T @ np.abs(duals) > 0) | (sdp.cost != 0)
    left, values, right = np.linalg.svd(roots[:, None] * sdp.matrix[:, used].toarray(), False)
    inverse = np.where(values > tolerances.RELIABLE * values.max(initial=0.0), 1 / values, 0.0)
    step = left @ (inverse * (right @ (sdp.cost - sdp.matrix.T @ (sdp.weights * duals))[used]))
    weighted = sdp.weights * duals + roots * step
    residual = np.abs(sdp.cost - sdp.matrix.T @ weighted)
    residual += tolerances.EVALUATION * (abs(sdp.matrix).T @ np.abs(weighted))
    moves = maxima(blocks, np.abs(step[first:]), len(floors))
    room = (np.sqrt(floors) / sdp.sizes - moves)[floors > 0].min(initial=math.inf)
    doubt = float(np.linalg.norm(residual)) * inverse.max(initial=0.0)
    if np.count_nonzero(inverse) < used.sum() or not 2 * doubt < room:
        return -math.inf
    noise = np.abs(weighted) @ (1 + np.abs(sdp.constant)) * sdp.noise
    return float(-sdp.constant @ weighted - noise - doubt * np.linalg.norm(roots * sdp.constant))


def _refutes(sdp: Sdp, ray: Floats) -> bool:
    """Test Farkas's ray, with and without its specks, however large the decisions are."""
    homogeneous, size = replace(sdp, cost=0 * sdp.cost), np.abs(ray).max(initial=0.0)
    cleaned = ray * (np.abs(ray) > tolerances.HEAVY_CASE * size)
    return any(_secured(homogeneous, own / size) > 0 for own in (ray, cleaned))
