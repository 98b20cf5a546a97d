"""All real roots, after Lasserre, Laurent and Rostalski, "Semidefinite characterization and
computation of zero-dimensional real radical ideals".

Every real root gives a feasible moment matrix, so the kernel of the one of largest rank vanishes on
them all. Once rank Mₛ = rank Mₛ₋₁ that kernel generates the real radical, and its zeros are atoms.

An interior-point method gives a far root so little weight that a numerical rank can miss it. So
the rank condition is tested from the other side. With the roots at hand, the kernel is known to
full precision, and a second SDP maximizes L of the sum of its squares: that is zero exactly when no
feasible Mₛ has a larger rank, and otherwise its atoms point to what is missing.

In floating point even that misses a root that is far enough away, or close enough to another. So
no list is called complete until exact elimination has found nothing else.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from flint import arb, ctx

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.applications.real_roots.groebner import Undecided
from pyomo_mom.applications.real_roots.real_solutions import find_real_solutions
from pyomo_mom.applications.real_roots.vanishing_ideal import kernel, midpoint
from pyomo_mom.applications.real_roots.widening import widened
from pyomo_mom.applications.real_roots.zeros import BITS, Point
from pyomo_mom.applications.single_clique import (
    dense_plan,
    extract_atoms,
    quadratic_form,
    solve_layout,
)
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.settings import Settings
from pyomo_mom.certificates.verifier.document import Model
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.presolve.scaling import Frame, scale
from pyomo_mom.recovery.local.newton import System
from pyomo_mom.relaxation.hierarchy import Hierarchy, least_order, limit_reached
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.solve import (
    require,
    solve_relaxation,
)
from pyomo_mom.sdp.problem import SdpStatus

EXTRA_ORDERS = 7

ROUNDS = 3
"""Tests of the rank condition at one order, while each shows new roots."""

STARTS, MOST_ENTRIES = 200, 2e7
"""Random starts for Newton's method: fewer where their Jacobians would have more entries."""

PATIENCE, ELIMINATION_SHARE = 3.0, 0.5
"""Before relaxations take more seconds than this, elimination gets a share of the time left."""

NOT_FLAT = "The rank condition was not met. Give a higher `order`, or bound the variables."
UNCONFIRMED = (
    "The relaxations show no other, but floating point can miss a far or a close one, and exact "
    "elimination "
)
FLAT = "The rows hold to rounding along a curve, which may be one flat root, and exact elimination "
SLOW = "ran out of time. Raise `time_limit` to go on."
ROUNDED = "finds no curve in these rounded numbers. Drop the equalities that follow from others."
FRAGILE = (
    "cannot vouch for these rounded numbers: an equality is redundant, or a root is multiple. "
    "Write the data as integers or Fractions."
)
UNDECIDED = "did not settle this system. Drop redundant equalities, and bound every integer."


class Finding(Enum):
    COMPLETE = auto()
    EMPTY = auto()
    CURVE = auto()
    OPEN = auto()


@dataclass(frozen=True, eq=False)
class RootSet:
    """Roots as rows, in increasing order, and as `balls`. `reason` says why they are `OPEN`."""

    points: Floats
    balls: list[Point]
    finding: Finding
    order: int | None
    reason: str


def find_roots(
    statement: Statement, models: list[Model], rounded: bool, settings: Settings, clock: Clock
) -> RootSet:
    """Find the roots of a statement, of which the `models` are the readings in exact numbers.

    A second model has the decimals that the floats of the first stand for. The last one may still
    have `rounded` data. In both cases a point that meets the rows to rounding counts as a root too.
    """
    search = _Search(statement, models, rounded, settings, clock)
    try:
        finding = search.run()
    except (OutOfTime, MemoryError) as error:
        finding, search.reason = Finding.OPEN, limit_reached(error, clock)
    roots = search.roots
    order = np.lexsort(np.round(roots, 9).T[::-1]) if roots.size else np.arange(len(roots))
    balls = [search.ball(k) for k in order.tolist()]
    return RootSet(roots[order], balls, finding, search.order, search.reason)


class _Search:
    def __init__(
        self,
        statement: Statement,
        models: list[Model],
        rounded: bool,
        settings: Settings,
        clock: Clock,
    ) -> None:
        self.models, self.irrational, self.rounded = models, rounded, rounded or len(models) > 1
        self.statement, self.settings, self.clock = statement, settings, clock
        self.system, self.rng = System(statement), np.random.default_rng(settings.seed)
        self._reduce(None)
        self.roots: Floats = np.zeros((0, self.problem.n))
        self.order: int | None = None
        self.curve, self.reason = False, NOT_FLAT
        self._sample = np.zeros(self.problem.n)  # A root on the curve, once there seems to be one.
        self._obstacle = ""  # To elimination, once that has been tried.
        self._exact: dict[int, list[Point]] = {}  # Those that each listed root stands for.

    def ball(self, k: int) -> Point:
        """Enclose the exact root behind a listed one, loosely if it has none or several."""
        exact = self._exact.get(k, [])
        if exact and all(all(map(arb.overlaps, exact[0], other)) for other in exact):
            return exact[0]
        blur = tolerances.ROOT_BLUR if exact else tolerances.ROOT_RESIDUAL
        return [arb(x, blur * abs(x)) for x in self.roots[k].tolist()]

    def _reduce(self, hint: Floats | None) -> None:
        self.reduction = presolve(self.statement, keep_points=True, hint=hint)
        self.problem = self.reduction.problem
        self.variables = (~self.problem.domains.fixed).nonzero()[0]

    def run(self) -> Finding:
        self._add(self._guesses())
        if (
            len(self.roots) and not self.curve
        ):  # Expanded about the roots, the rows keep their digits there.
            hint = np.sort(self.roots, axis=0)[len(self.roots) // 2]
            hint = np.where(np.ptp(self.roots, axis=0) < np.abs(hint) / 2, hint, 0.0)
            self._reduce(hint)
        settled = self.reduction.infeasible or not len(self.variables)
        least, given = least_order(self.problem.rows.degrees), self.settings.order
        least = max(least, given or 1)
        for order in Hierarchy(self.settings, self.clock, least, given or least + EXTRA_ORDERS):
            if self.curve or settled:
                break
            cost = self._plan(order).cost
            slow = self.clock.elapsed + cost.seconds > min(PATIENCE, self.clock.limit / 4)
            costly = slow or cost.memory > self.settings.memory_limit
            if costly and not given and (finding := self._eliminate(ELIMINATION_SHARE)):
                return finding
            settled = self._relax(order)
        if self.curve:
            return self._confirm_curve()
        share = 1.0 if len(self.roots) else ELIMINATION_SHARE  # The rest is for a certificate.
        finding = self._eliminate(share) if settled or not given else None
        self.reason = UNCONFIRMED + self._obstacle if settled else NOT_FLAT
        if self._obstacle is FRAGILE:
            self.reason = "Exact elimination " + FRAGILE
        return finding or Finding.OPEN

    def _confirm_curve(self) -> Finding:
        """Decide whether many roots in a row are a curve, or one flat isolated root."""
        if self.system.is_smooth(self._sample):
            return Finding.CURVE
        finding = self._eliminate(1.0)
        self.reason = FLAT + self._obstacle
        return finding or Finding.OPEN

    def _eliminate(self, share: float) -> Finding | None:
        """Add the roots that exact arithmetic finds. This is tried only once."""
        if self._obstacle:
            return None
        self._obstacle, clock = UNDECIDED, Clock(share * self.clock.remaining)
        if self.settings.log:
            self.settings.log("Next: exact elimination")
        try:
            with clock.enforced():
                first, *others = (
                    find_real_solutions(m, self.settings.seed, clock) for m in self.models
                )
                wide = None
                if self.irrational and not first.infinite:
                    model = widened(self.models[-1], self.system, self.roots, self.rng)
                    if model != self.models[-1]:
                        wide = find_real_solutions(model, self.settings.seed, clock)
        except (Undecided, OutOfTime) as error:
            self._obstacle = SLOW if isinstance(error, OutOfTime) else UNDECIDED
            return None
        exact, nearby = first.points, [ball for found in others for ball in found.points]
        points, guesses = self._midpoints(exact), self._midpoints(nearby)
        if not (np.isfinite(points).all() and np.isfinite(guesses).all()):
            return None
        infinite = any(found.infinite for found in (first, *others))
        # A sample of one flat root is not kept. Nor is any guess, where the data are exact.
        own = self.roots if infinite or (self.rounded and not self.curve) else self.roots[:0]
        if wide and wide.points and not wide.infinite:
            refined = self.system.solve(self._midpoints(wide.points), self.clock)
            guesses = np.vstack([guesses, refined])
        lost = self._merge(points, exact, guesses, own)
        if infinite:
            return Finding.CURVE
        if self.curve and self.rounded and not self._is_isolated():
            self.roots, self._obstacle = np.vstack([self.roots, self._sample]), ROUNDED
            return None
        if lost or (wide and wide.infinite):
            self._obstacle = FRAGILE
            return None
        return Finding.COMPLETE if len(self.roots) else Finding.EMPTY

    def _is_isolated(self) -> bool:
        """Test whether Newton's supposed curve lies right beside one of the listed roots."""
        reach = tolerances.MULTIPLE_ROOT * np.maximum(1.0, np.abs(self._sample))
        return bool((np.abs(self.roots - self._sample) <= reach).all(axis=1).any())

    def _midpoints(self, balls: list[Point]) -> Floats:
        points = np.array([[*map(midpoint, ball)] for ball in balls])
        return points.reshape(len(balls), self.system.n)

    def _merge(self, points: Floats, balls: list[Point], nearby: Floats, own: Floats) -> bool:
        """List the exact roots, and the others: the decimal model's `nearby`, and Newton's `own`.

        Roots that elimination has parted stay apart, unless they are the same floats, or are the
        halves of a double root that the rounding of the data has split. Tell whether one of
        Newton's is new, which shows that rounding has taken roots from the exact system.
        """
        system = self.system
        listed: Floats = self.roots[:0]
        for point, ball in zip(points, balls, strict=True):
            self.clock.check()
            apart = np.abs(listed - point)
            same = (apart == 0).all(axis=1)
            near = (apart <= tolerances.ROOT_BLUR * np.abs(point).max(initial=0.0)).all(axis=1)
            if self.rounded and near.any():
                same[near] |= system.matches(point, listed[near], tolerances.ROUNDING)
            k = int(same.argmax()) if same.any() else len(listed)
            self._exact.setdefault(k, []).append(ball)
            listed = listed if same.any() else np.vstack([listed, point])
        with ctx.workprec(BITS):
            for k, like in self._exact.items():
                listed[k] = [midpoint(sum(x, arb(0)) / len(like)) for x in zip(*like, strict=True)]
        listed = system.nearest(listed)
        known: Floats = points
        lost = False
        for k, root in enumerate([*nearby, *own]):
            self.clock.check()
            same = system.matches(root, known)
            if k >= len(nearby):  # Newton's method may stop far from a flat root.
                same |= system.joined(root, known)
            if not same.any():
                listed = np.vstack([listed, root])
                known, lost = np.vstack([known, root]), k >= len(nearby)
        self.roots = listed
        return lost

    def _guesses(self) -> Floats:
        """Draw starts all over the box, and at all magnitudes. Their roots only set the scale."""
        domains, system = self.problem.domains, self.system
        entries = system.symbols * (system.symbols + len(system.lower)) + 1
        shape = int(np.clip(MOST_ENTRIES / entries, 2, STARTS)), len(domains)
        sizes = 10 ** self.rng.choice([-3, -1, 0, 0, 0, 0.5, 1, 2, 4, 8.0], (shape[0], 1))
        wild = np.clip(0.0, domains.lower, domains.upper) + sizes * self.rng.normal(size=shape)
        inside = Frame.of(domains).point(self.rng.uniform(-1, 1, shape))
        outside = (wild < domains.lower) | (wild > domains.upper)
        outside[::2] |= domains.bounded
        return np.where(outside, inside, wild)

    def _add(self, starts: Floats) -> None:
        """Refine points of the reduced problem, then look beside each new root for a close one."""
        starts = np.array([self.reduction.back(start) for start in starts])
        while len(starts) and not self.curve:
            before = len(self.roots)
            for root in self.system.solve(starts, self.clock):
                if not self.system.matches(root, self.roots).any():
                    self.roots = np.vstack([self.roots, root])
                    if self.system.is_on_curve(root, self.rng, self.clock):
                        self.curve, self._sample = True, root
                        break
            fresh = self.roots[before:].repeat(4, axis=0)
            moves = self.rng.normal(size=fresh.shape) * np.maximum(1.0, np.abs(fresh))
            moves *= tolerances.MULTIPLE_ROOT
            starts = np.vstack([fresh + moves, fresh - moves])

    def _known(self) -> Floats:
        return np.array([self.reduction.forward(root) for root in self.roots])

    def _plan(self, order: int) -> Plan:
        """Plan a relaxation in the box of the known roots. Discrete variables keep their own."""
        domains, given = self.problem.domains, self.statement.domains
        frame = Frame.of(domains, None, ~domains.discrete)
        if len(self.roots):
            known = self._known()
            centre, spread = (known.max(axis=0) + known.min(axis=0)) / 2, np.ptp(known, axis=0) / 2
            alone = np.minimum(np.maximum(1.0, np.abs(centre)), (given.upper - given.lower) / 2)
            radius = np.where(spread > tolerances.SAME_ROOT * alone, spread, alone)
            own = domains.fixed | (domains.discrete & domains.bounded)
            frame = Frame(np.where(own, frame.centre, centre), np.where(own, frame.radius, radius))
        return dense_plan(scale(self.problem, domains, frame), self.variables, order)

    def _relax(self, order: int) -> bool:
        """Solve one order, and tell whether its ranks or its infeasibility show no other root."""
        plan = self._plan(order)
        require(plan.cost, self.settings, self.clock)
        solved = solve_relaxation(plan, plan.build(), self.settings, self.clock).completed()
        self.order = order
        empty = solved.bound == np.inf or solved.solution.status is SdpStatus.INFEASIBLE
        if empty and not len(self.roots):
            return True
        self._add(extract_atoms(solved, self.rng))
        for _ in range(ROUNDS):
            if self.curve or not len(self.roots):
                break
            count, flat = len(self.roots), self._is_flat(self._plan(order))
            if self.settings.log:
                self.settings.log(f"order {order}: {count} roots, ranks {'not ' * (not flat)}flat")
            if len(self.roots) == count:
                return flat
        return False

    def _is_flat(self, plan: Plan) -> bool:
        """Test whether all feasible L have rank Mₛ = rank Mₛ₋₁ = the root count, for some s."""
        scaled, known = plan.scaled, plan.scaled.frame.coordinates(self._known())
        basis = mono.bases(plan.cliques.members, plan.orders, scaled.grid.caps).items
        degrees = mono.degrees(basis)
        for s in range(1, int(plan.orders[0]) + 1):
            if (degrees < s).sum() - len(kernel(basis[degrees < s], known)) == len(known):
                break
        else:
            return False
        basis = basis[degrees <= s]
        vectors = kernel(basis, known)
        layout = replace(plan.layout, objective=quadratic_form(basis, -vectors.T @ vectors))
        solved = solve_layout(plan, layout, self.settings, self.clock)
        self._add(extract_atoms(solved, self.rng))
        sdp, solution = solved.sdp, solved.solution
        values = sdp.cost @ solution.y, -sdp.constant @ (sdp.weights * solution.duals)
        largest = np.abs(np.add(values, sdp.offset)).max()
        return solved.converged and bool(largest <= tolerances.RANK)
