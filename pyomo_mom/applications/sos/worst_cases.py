"""Points of one condition's set: the atoms of its measure, points near those, and random ones."""

from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.applications.sos.program import in_floats
from pyomo_mom.applications.sos.restriction import Restriction
from pyomo_mom.applications.sos.scaling import ScaledProgram
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ragged
from pyomo_mom.base.clock import Clock
from pyomo_mom.certificates.verifier.document import Poly
from pyomo_mom.recovery.atoms import find_atoms
from pyomo_mom.recovery.gluing import glue, sample
from pyomo_mom.recovery.local.newton import System
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.sparsity.cliques import maximal

MOST_ATOMS, DRAWS = 200, 8
"""Of one measure. Where its ranks are not flat, points are also drawn with its covariance."""

MOST_AXES = 12
"""A point's neighbours lie along the axes, or with more variables in so many random ways."""

MOST_STARTS, STEPS = 40, (0.2, 0.1, 0.05, 0.05, 0.02, 0.01, 5e-3, 2e-3, 1e-3)
"""Of the search for violated points: its starts, and the lengths of its steps."""

SPREADS = (1e-3, 0.3, 1.0, 1.0, 3.0, 10.0, 1e3)
"""The sizes of random points in a variable with no bounds, in its units."""

SHORT_DIGITS = (2, 6)
"""A singular point of a set is also tried with so many decimals, where it may be in it exactly."""


class Cases:
    """Finds points of the set of condition k, and evaluates the condition there.

    Points are rows, in the user's units. Every point that is returned is in the set, to rounding.
    """

    def __init__(self, scaled: ScaledProgram, k: int, rng: np.random.Generator, clock: Clock):
        self.scaled, self.k, self.rng, self.clock = scaled, k, rng, clock
        self.condition = own = scaled.program.conditions[k]
        self.frame, self.start = scaled.frame_of(k), int(scaled.starts[k])
        table = in_floats(list(scaled.parts[k].values()))
        monomials = mono.widened(table.monomials, max(3, table.monomials.shape[1]))
        low, high = (monomials[:, -2:].astype(np.int64) - self.start - own.n).T
        plain = np.maximum(monomials[:, :-2] - self.start, mono.PAD)
        firsts, kinds = mono.classes(plain)
        decisions = np.array(list(scaled.parts[k]), np.int64)[table.owners] % (scaled.program.n + 1)
        keys = (high * (high + 1) // 2 + low) * (scaled.program.n + 1) + decisions
        keys, slots = np.unique(keys, return_inverse=True)
        self.monomials, self.entry_count = plain[firsts], own.size * (own.size + 1) // 2
        self.entries, self.decisions = np.divmod(keys, scaled.program.n + 1)
        values = table.coefficients / (1 + (low != high))
        self.coefficients = sparse.csr_array((values, (kinds, slots)), (len(firsts), len(keys)))

    @cached_property
    def system(self) -> System:
        return System(self.scaled.set_of(self.k))

    def powers(self, points: Floats) -> Floats:
        """Tabulate the monomials at points, scaled so that each point's largest is near 1."""
        table = mono.tabulate(self.monomials, self.frame.coordinates(points))
        largest = np.abs(table).max(axis=1, keepdims=True, initial=0.0)
        return np.ldexp(table, 1 - np.frexp(largest)[1])

    def rows(self, powers: Floats) -> sparse.csr_array:
        """Write the lower triangle at each point as rows over the decisions, and last the 1."""
        values, count = powers @ self.coefficients, len(powers)
        lines = (np.arange(count)[:, None] * self.entry_count + self.entries).ravel()
        shape = count * self.entry_count, self.scaled.program.n + 1
        matrix = sparse.csr_array((values.ravel(), (lines, np.tile(self.decisions, count))), shape)
        matrix.eliminate_zeros()
        return matrix

    def slacks(self, points: Floats, decisions: Floats) -> Floats:
        """Find the least eigenvalue at each point, as a share of the condition's largest term."""
        size, values = self.condition.size, np.append(decisions, 1.0)
        matrices = np.zeros((len(points), size, size))
        entries = self.rows(self.powers(points)) @ values
        matrices[:, *np.tril_indices(size)] = entries.reshape(len(points), self.entry_count)
        terms = np.abs(self.coefficients.data * values[self.decisions][self.coefficients.indices])
        return np.asarray(np.linalg.eigvalsh(matrices)[:, 0] / (terms.max(initial=0.0) or 1.0))

    def within(self, starts: Floats) -> Floats:
        """Move points into the set, by Newton's method, and drop those that do not get there."""
        domains = self.condition.statement.domains
        starts = starts[(np.abs(starts) < tolerances.LARGEST_POINT).all(axis=1)]
        points = np.clip(starts, domains.lower, domains.upper)
        if self.condition.rows and len(points):
            system, framed = self.system, self.frame.coordinates(points)
            framed = system.nearest(system.descend(framed, domains.fixed, self.clock))
            inside = system.holds(framed)
            # `solve` also rounds points to short decimals, which only these few are in need of.
            framed = np.vstack([framed[inside], system.solve(framed[~inside], self.clock)])
            points = np.clip(self.frame.point(framed), domains.lower, domains.upper)
            regular = self._is_regular(framed)
            doubtful = points[~regular]
            trials = np.vstack([doubtful, *(doubtful.round(digits) for digits in SHORT_DIGITS)])
            exact = [x for x in np.unique(trials, axis=0).tolist() if self.condition.contains(x)]
            points = np.vstack([points[regular], *exact])
        return np.unique(points, axis=0)

    def _is_regular(self, framed: Floats) -> Bools:
        """Test whether the rows that hold only to rounding have a Jacobian of full rank.

        Only then is a point of the set as near. Rounding lets (x - 1)⁶ ≤ 0 pass at x = 1.004.
        """
        values, sizes, jacobians = self.system.evaluate(framed)
        room = np.minimum(values - self.system.lower, self.system.upper - values)
        tight = room <= tolerances.ROOT_RESIDUAL * sizes
        rows = jacobians * np.maximum(1.0, np.abs(framed))[:, None] * tight[:, :, None]
        steepest = np.abs(rows).max(axis=2, initial=np.finfo(float).tiny)
        rows /= np.maximum(sizes, steepest)[:, :, None]
        ranks = (np.linalg.svd(rows, compute_uv=False) > tolerances.ROOT_REGULARITY).sum(axis=1)
        return np.asarray(ranks == np.minimum(tight.sum(axis=1), self.condition.n))

    @cached_property
    def has_forced_zero(self) -> bool:
        """Seek a point of the set where no decision lifts the matrix off zero, by Newton's method.

        An equilibrium is one. No tolerance is small enough near it: a stable system is told from
        an unstable one by terms that vanish there.
        """
        own, entries = self.condition, dict[tuple[int, ...], Poly]()
        if own.equality or not own.n or own.vanishes_at_origin:
            return own.vanishes_at_origin
        for j, part in own.parts.items():
            for m, c in part.items():
                entries.setdefault((j, *m[-2:]), {})[m[:-2]] = c
        if not entries or any(list(entry) == [()] for entry in entries.values()):
            return False
        statement = self.scaled.set_of(self.k, list(entries.values()))
        system, starts = System(statement), self.rng.uniform(-1, 1, (MOST_STARTS, own.n))
        ends = system.nearest(system.descend(starts, statement.domains.fixed, self.clock))
        sizes = np.append(statement.polynomials.outer.largest[1:], np.ones(own.n))
        misses = np.abs(system.misses(system.evaluate(ends)[0]))
        return bool((misses <= tolerances.RELIABLE * sizes).all(axis=1).any())

    def around(self, points: Floats, distance: float) -> Floats:
        """Find neighbours on both sides of each point, at a distance in the scaled variables."""
        n = self.condition.n
        axes = np.eye(n) if n <= MOST_AXES else self.rng.normal(size=(MOST_AXES, n))
        reach = np.maximum(self.frame.radius, np.abs(points - self.frame.centre))
        moves = distance * np.vstack([axes, -axes]) * reach[:, None]
        return self.within((points[:, None] + moves).reshape(-1, n))

    def sample(self, count: int) -> Floats:
        """Draw points from a little beyond the box, so that some land on the set's edge."""
        box, shape = self.condition.box, (count, self.condition.n)
        wild = self.rng.choice(SPREADS, (count, 1)) * self.rng.normal(size=shape)
        draws = np.where(box.bounded, self.rng.uniform(-1.1, 1.1, shape), wild)
        return self.within(self.frame.point(draws))

    def violating(self, starts: Floats, decisions: Floats, most: int) -> Floats:
        """Find points of negative slack, by a pattern search from the starts and from draws."""
        draws = self.sample(min(most, MOST_ATOMS))
        draws = draws[self.slacks(draws, decisions).argsort()[:DRAWS]]
        points = np.vstack([draws, starts])[: min(most, MOST_STARTS)]
        slacks = self.slacks(points, decisions)
        for distance in STEPS if len(points) else ():
            self.clock.check()
            if len(near := self.around(points, distance)):
                own = self.slacks(near, decisions)
                parents = cdist(near / self.frame.radius, points / self.frame.radius).argmin(axis=1)
                order = np.argsort(-own)  # The best neighbour is written last.
                order = order[own[order] < slacks[parents[order]]]
                points[parents[order]], slacks[parents[order]] = near[order], own[order]
        return points[slacks < 0]

    def has_interior(self, points: Floats) -> bool:
        """Tell whether one of the points is clear of every side of the set."""
        values, sizes, _ = self.system.evaluate(self.frame.coordinates(points))
        room = np.minimum(values - self.system.lower, self.system.upper - values)
        return bool((room > tolerances.ROOT_BLUR * sizes).all(axis=1).any())

    def atoms(self, restriction: Restriction, built: MomentSdp, y: Floats) -> Floats:
        """Extract the atoms of this condition's measure, or for a matrix those of its trace.

        With a forced zero at the origin the low moments are gone. The measure is then weighted by
        Σxᵢ²ᵏ, for the least k that leaves it a mass.
        """
        n, start, order = self.condition.n, self.start, int(restriction.orders[self.k])
        members = restriction.members(False).take(restriction.clique_owners == self.k)
        cliques = maximal(Ragged(members.starts, members.items - start), n)
        squares = mono.of_variables(start + n + np.arange(self.condition.size)).repeat(2, axis=1)
        for power in range(order if len(cliques) == 1 else min(order, len(cliques), 1)):
            factors = mono.of_variables(start + np.arange(n)).repeat(2 * power, axis=1)
            factors = factors if power else mono.ones(1)
            weight = np.hstack(
                [factors.repeat(len(squares), 0), np.tile(squares, (len(factors), 1))]
            )
            if (mass := self._integrals(built, y, weight, mono.ones(1))[0]) > tolerances.NEGLIGIBLE:
                moments = partial(self._integrals, built, y / mass, weight)
                found = find_atoms(moments, cliques, np.full(len(cliques), order - power), self.rng)
                points = glue(found, cliques, MOST_ATOMS)[0]
                if not found.flat.all():  # Draws still keep to the span of the atoms.
                    points = np.vstack(
                        [points, sample(moments, found.mean, cliques, DRAWS, self.rng)]
                    )
                return self.within(self.frame.point(points))
        return np.zeros((0, n))

    def _integrals(
        self, built: MomentSdp, y: Floats, weight: mono.Monomials, monomials: mono.Monomials
    ) -> Floats:
        """Apply L to monomials in x, each times the sum of the monomials `weight`."""
        own = np.where(monomials < 0, monomials, monomials + self.start).repeat(len(weight), 0)
        products = mono.multiply(own, np.tile(weight, (len(monomials), 1)))
        return np.asarray(built.moments(products, y, 0.0).reshape(-1, len(weight)).sum(axis=1))


def distinct_points(points: Floats, radius: Floats) -> Floats:
    """Keep the first of any points that are near each other, in units of the radius."""
    kept = points[:0]
    for point in points:
        if (np.abs((kept - point) / radius).max(axis=1, initial=0) > tolerances.SAME_CASE).all():
            kept = np.vstack([kept, point])
    return kept
