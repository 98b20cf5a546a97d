"""All real roots, after Lasserre, Laurent and Rostalski, "Semidefinite characterization and
computation of zero-dimensional real radical ideals".

Every real root gives a feasible moment matrix, so the kernel of the one of largest rank vanishes on
them all. Once rank Mₛ = rank Mₛ₋₁ that kernel generates the real radical, and its zeros are atoms.

An interior-point method gives a far root so little weight that a numerical rank can miss it. So
the rank condition is tested from the other side. With the roots at hand, the kernel is known to
full precision, and a second SDP maximizes L of the sum of its squares: that is zero exactly when no
feasible Mₛ has a larger rank, and otherwise its atoms point to what is missing.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.applications import dense
from pyomo_mom.applications.ideals import kernel
from pyomo_mom.applications.newton import System
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.presolve.scaling import Frame, scale
from pyomo_mom.relaxation.assembly import assemble
from pyomo_mom.relaxation.recipe import Plan
from pyomo_mom.sdp.problem import SdpStatus
from pyomo_mom.search.settings import Settings

EXTRA_ORDERS = 7
STARTS, MOST_ENTRIES = 200, 2e7
"""Random starts for Newton's method: fewer where their Jacobians would have more entries."""


class Finding(Enum):
    COMPLETE = auto()
    EMPTY = auto()
    CURVE = auto()
    OPEN = auto()


@dataclass(frozen=True, eq=False)
class RootSet:
    """Roots as rows, in increasing order. `reason` says why the search ended while `OPEN`."""

    points: Floats
    finding: Finding
    order: int | None
    reason: str = ""


def find_roots(statement: Statement, settings: Settings, clock: Clock) -> RootSet:
    search = _Search(statement, settings, clock)
    reason = "The rank condition was not met. Give a higher `order`, or bound the variables."
    try:
        finding = search.run()
    except (OutOfTime, MemoryError) as error:
        finding, reason = Finding.OPEN, dense.limit_reached(error)
    roots = search.roots
    if roots.size:
        roots = roots[np.lexsort(np.round(roots, 9).T[::-1])]
    return RootSet(roots, finding, search.order, reason)


class _Search:
    def __init__(self, statement: Statement, settings: Settings, clock: Clock) -> None:
        self.statement, self.settings, self.clock = statement, settings, clock
        self.system, self.rng = System(statement), np.random.default_rng(settings.seed)
        self._reduce(None)
        self.roots = np.zeros((0, self.problem.n))
        self.order: int | None = None
        self.curve = False

    def _reduce(self, hint: Floats | None) -> None:
        self.reduction = presolve(self.statement, keep_points=True, hint=hint)
        self.problem = self.reduction.problem
        self.variables = (~self.problem.domains.fixed).nonzero()[0]

    def run(self) -> Finding:
        self._add(self._guesses())
        if len(self.roots):  # Expanded about the roots, the rows keep their digits there.
            hint = np.sort(self.roots, axis=0)[len(self.roots) // 2]
            hint = np.where(np.ptp(self.roots, axis=0) < np.abs(hint) / 2, hint, 0.0)
            self._reduce(hint)
        if self.reduction.infeasible:
            return Finding.OPEN if len(self.roots) else Finding.EMPTY
        if not len(self.variables):
            return Finding.COMPLETE if len(self.roots) == 1 else Finding.OPEN
        least = max(1, (int(self.problem.rows.degrees.max(initial=0)) + 1) // 2)
        given = self.settings.order
        for order in [max(given, least)] if given else range(least, least + EXTRA_ORDERS + 1):
            if self.curve:
                break
            if finding := self._relax(order):
                return finding
        return Finding.CURVE if self.curve else Finding.OPEN

    def _guesses(self) -> Floats:
        """Starts all over the box, and at all magnitudes. Their roots only set the scale."""
        domains, system = self.problem.domains, self.system
        entries = system.symbols * (system.symbols + len(system.lower)) + 1
        shape = int(np.clip(MOST_ENTRIES / entries, 2, STARTS)), len(domains)
        sizes = 10 ** self.rng.choice([-3, -1, 0, 0, 0, 0.5, 1, 2, 4, 8.0], (shape[0], 1))
        wild = np.clip(0.0, domains.lower, domains.upper) + sizes * self.rng.normal(size=shape)
        inside = Frame.of(domains).point(self.rng.uniform(-1, 1, shape))
        outside = (wild < domains.lower) | (wild > domains.upper)
        outside[::2] |= domains.bounded
        return np.where(outside, inside, wild)

    def _add(self, starts: Floats) -> bool:
        """Refine points of the reduced problem, then look beside each new root for a close one."""
        count = len(self.roots)
        starts = np.array([self.reduction.back(start) for start in starts])
        while len(starts) and not self.curve:
            before = len(self.roots)
            for root in self.system.solve(starts, self.clock):
                if not self.system.among(root, self.roots):
                    self.roots = np.vstack([self.roots, root])
                    if self.system.is_on_curve(root, self.rng, self.clock):
                        self.curve = True
                        break
            fresh = self.roots[before:].repeat(4, axis=0)
            moves = self.rng.normal(size=fresh.shape) * np.maximum(1.0, np.abs(fresh))
            moves *= tolerances.MULTIPLE_ROOT
            starts = np.vstack([fresh + moves, fresh - moves])
        return len(self.roots) > count

    def _known(self) -> Floats:
        return np.array([self.reduction.forward(root) for root in self.roots])

    def _plan(self, order: int) -> Plan:
        """In the frame that the known roots fill. A variable that is discrete keeps its own."""
        domains, given = self.problem.domains, self.statement.domains
        frame = Frame.of(domains, None, ~domains.discrete)
        if len(self.roots):
            known = self._known()
            centre, spread = (known.max(axis=0) + known.min(axis=0)) / 2, np.ptp(known, axis=0) / 2
            alone = np.minimum(np.maximum(1.0, np.abs(centre)), (given.upper - given.lower) / 2)
            radius = np.where(spread > tolerances.SAME_ROOT * alone, spread, alone)
            own = domains.fixed | (domains.discrete & domains.bounded)
            frame = Frame(np.where(own, frame.centre, centre), np.where(own, frame.radius, radius))
        plan = dense.dense_plan(scale(self.problem, domains, frame), self.variables, order)
        dense.require(plan.cost, self.settings, self.clock)
        return plan

    def _relax(self, order: int) -> Finding | None:
        plan = self._plan(order)
        built = plan.build()
        solution, bound = dense.solve(built.sdp, self.settings, self.clock)
        self.order = order
        claimed = bound.value == np.inf or solution.status is SdpStatus.INFEASIBLE
        if claimed and not len(self.roots):
            return Finding.EMPTY if bound.value == np.inf else Finding.OPEN
        self._add(dense.atoms(plan, built, solution, self.rng))
        while len(self.roots) and not self.curve:
            count, flat = len(self.roots), self._is_flat(self._plan(order))
            if self.settings.log:
                self.settings.log(f"order {order}: {count} roots, ranks {'not ' * (not flat)}flat")
            if len(self.roots) == count:
                return Finding.COMPLETE if flat else None
        return None

    def _is_flat(self, plan: Plan) -> bool:
        """Whether every feasible L has rank Mₛ = rank Mₛ₋₁ = the number of roots, for some s."""
        scaled, known = plan.scaled, plan.scaled.frame.coordinates(self._known())
        basis = mono.bases(plan.cliques.members, plan.orders, scaled.grid.caps).items
        degrees = mono.degrees(basis)
        for s in range(1, int(plan.orders[0]) + 1):
            if (degrees < s).sum() - len(kernel(basis[degrees < s], known)) == len(known):
                break
        else:
            return False
        basis = basis[degrees <= s]
        vectors, size = kernel(basis, known), len(basis)
        products = mono.multiply(basis.repeat(size, axis=0), np.tile(basis, (size, 1)))
        gram = (vectors.T @ vectors).ravel()
        objective = Polynomials.collect(np.zeros(size * size, np.int64), products, -gram, 1)
        layout = replace(plan.layout, objective=objective)
        built = assemble(layout, scaled.grid, scaled.lower, scaled.upper)
        sdp, solution = built.sdp, dense.solve(built.sdp, self.settings, self.clock)[0]
        self._add(dense.atoms(plan, built, solution, self.rng))
        values = sdp.cost @ solution.y, -sdp.constant @ (sdp.weights * solution.duals)
        converged = solution.status in (SdpStatus.OPTIMAL, SdpStatus.INACCURATE)
        return converged and bool(np.abs(np.add(values, sdp.offset)).max() <= tolerances.RANK)
