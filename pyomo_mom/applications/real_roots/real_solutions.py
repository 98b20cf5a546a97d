"""All the real solutions of a system in exact arithmetic, or the finding that they are infinite.

Where the complex solutions are infinite too, the system is split by factors and by the values of
its discrete variables. What is left is cut down to the critical points of the distance ρ from a
random centre, by Fritz John's conditions. These include the nearest point of each connected set of
solutions, and the farthest if it has one. So the solutions are infinite exactly if one of them lies
on a sphere between two critical values of ρ, or past the last.
"""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

from flint import arb, ctx, fmpq, fmpz_mpoly

from pyomo_mom.applications.rationals import cleared, evaluator, ring_of
from pyomo_mom.applications.real_roots.groebner import Ideal, Undecided, ideal_of, whole_ring
from pyomo_mom.applications.real_roots.zeros import BITS, Point, real_zeros, value_at
from pyomo_mom.base.clock import Clock
from pyomo_mom.certificates.builder.bound_tightening import narrow
from pyomo_mom.certificates.verifier.document import Model
from pyomo_mom.certificates.verifier.limits import Budget, PastLimit
from pyomo_mom.certificates.verifier.regions import Goal, Region

MOST_BRANCHES, MOST_MINORS = 1000, 500
"""Of one discrete variable, and of one Jacobian."""


@dataclass(frozen=True, eq=False)
class RealSolutions:
    """Some solutions if they are `infinite`. Else all of them, perhaps more than once."""

    points: list[Point]
    infinite: bool


def find_real_solutions(model: Model, seed: int, clock: Clock) -> RealSolutions:
    """Enclose all real solutions, or show them infinite. Raise `Undecided` or `OutOfTime` else."""
    with ctx.workprec(BITS):
        system, rng = _System(model, clock), random.Random(seed)
        first = _Sweep(system, rng)
        points = list(first.points(system.equalities, system.region))
        for equalities, region in first.continua:
            for sphere in first.spheres(points):
                for found in _Sweep(system, rng).points([*equalities, sphere], region):
                    return RealSolutions([found, *points], True)
        return RealSolutions(points, False)


class _System:
    """The rows and bounds, as `equalities` that are zero and nonnegative `inequalities`."""

    def __init__(self, model: Model, clock: Clock) -> None:
        n, self.clock = len(model.variables), clock
        self.region = Region.whole(model, Goal({}, None))
        self.discrete = list(filter(self.region.is_discrete, range(n)))
        self.ring, rationals = whole_ring(n), ring_of(n)
        symbols = rationals.gens()
        value_of = evaluator(model, symbols, rationals.constant(0))
        rows = [(value_of(row.body), row.lower, row.upper) for row in model.rows]
        rows += [(x, v.lower, v.upper) for x, v in zip(symbols, model.variables, strict=False)]
        self.equalities: list[fmpz_mpoly] = []
        self.inequalities: list[fmpz_mpoly] = []
        for body, lower, upper in rows:
            if lower is not None and lower == upper:
                self.equalities.append(cleared(body - lower, self.ring))
                continue
            self.inequalities += [cleared(body - lower, self.ring)] if lower is not None else []
            self.inequalities += [cleared(upper - body, self.ring)] if upper is not None else []

    def admits(self, point: Point) -> bool:
        """Test that no inequality and no domain rules the ball out."""
        for i in self.discrete:
            values = [arb(value) for value in self.region.model.variables[i].values]
            if not (any(map(point[i].overlaps, values)) if values else point[i].contains_integer()):
                return False
        return not any(value_at(g, point) < 0 for g in self.inequalities)


class _Sweep:
    """Finds the solutions at which the distance from one centre is locally least or greatest.

    `continua` are the parts of the system in which it had to leave other solutions out.
    """

    def __init__(self, system: _System, rng: random.Random) -> None:
        self.system, self.ring = system, system.ring
        self.offsets = [97 * x - rng.randrange(-999, 999) for x in self.ring.gens()]
        self.distance: Any = sum(offset * offset for offset in self.offsets)
        self.continua: list[tuple[list[fmpz_mpoly], Region]] = []
        self._seen: set[tuple[str, bool]] = set()

    def points(
        self, equalities: list[fmpz_mpoly], region: Region, whole: bool = True
    ) -> Iterator[Point]:
        """Yield the critical solutions. `whole` says that none was left out on the way here."""
        system = self.system
        system.clock.check()
        if any(map(_is_never_zero, equalities)):
            return
        for k, h in enumerate(equalities):
            if factors := _factors(h):
                for factor in factors:
                    others = [*equalities[:k], factor, *equalities[k + 1 :]]
                    yield from self.points(others, region, whole)
                return
        ideal = ideal_of(self.ring, equalities, system.clock)
        if (key := (str(ideal.basis), whole)) in self._seen:
            return
        self._seen.add(key)
        if ideal.is_finite:
            yield from filter(system.admits, real_zeros(ideal, system.clock))
        elif any(map(_factors, ideal.basis)):
            yield from self.points(ideal.basis, region, whole)
        elif (branches := self._branches(ideal, region)) is not None:
            for row, part in branches:
                yield from self.points([*ideal.basis, row], part, whole)
        else:
            self.continua += [(ideal.basis, region)] * whole
            yield from self.points(ideal.basis + self._critical(ideal), region, False)
            for g in system.inequalities:
                if g not in ideal:
                    yield from self.points([*ideal.basis, g], region, False)

    def _branches(self, ideal: Ideal, region: Region) -> list[tuple[fmpz_mpoly, Region]] | None:
        """Branch on a discrete variable, by a row per value. Return None if all are fixed."""
        fixed = {m.index(1) for m, g in zip(ideal.leads, ideal.basis, strict=True) if _fixes(g)}
        if not (left := [i for i in self.system.discrete if i not in fixed]):
            return None
        box, clock = region.copy(), self.system.clock
        try:
            if narrow(box, Budget(clock.remaining), by_goal=False)[1]:
                return []
        except PastLimit:
            clock.check()
        listed = {i: own for i in left if (own := box.values(i, MOST_BRANCHES)) is not None}
        if not listed:
            raise Undecided
        i, branches = min(listed, key=lambda i: len(listed[i])), []
        for value in listed[i]:
            part = box.copy()
            part.cut(i, value, value)
            branches.append((value.q * self.ring.gen(i) - value.p, part))
        return branches

    def _critical(self, ideal: Ideal) -> list[fmpz_mpoly]:
        """List the minors that vanish where ρ and the generators have dependent gradients."""
        n, clock = self.ring.nvars(), self.system.clock
        generators: list[fmpz_mpoly] = []
        for g in ideal.basis:
            generators += [g] * (g not in ideal_of(self.ring, generators, clock))
        if math.comb(n, len(generators) + 1) > MOST_MINORS:
            raise Undecided
        minors: dict[tuple[int, ...], Any] = {(i,): offset for i, offset in enumerate(self.offsets)}
        for size, g in enumerate(generators, 2):  # Each by Laplace's expansion in its last row.
            slopes, smaller, minors = [g.derivative(i) for i in range(n)], minors, {}
            for own in combinations(range(n), size):
                clock.check()
                minors[own] = sum(
                    (-1) ** k * slopes[i] * smaller[own[:k] + own[k + 1 :]]
                    for k, i in enumerate(own)
                )
        if not (new := [minor for minor in minors.values() if minor not in ideal]):
            raise Undecided
        return new

    def spheres(self, points: list[Point]) -> Iterator[fmpz_mpoly]:
        """Yield a sphere about the centre between each two of the points, and one past the last."""
        values = sorted((value_at(self.distance, point) for point in points), key=arb.mid)
        for low, high in pairwise(values + [2 * value + 1 for value in values[-1:]]):
            for bits in range(BITS):
                digits, exponent = ((low + high) * 2**bits / 2).mid().floor().man_exp()
                if low < (level := digits * fmpq(2) ** (exponent - bits)) < high:
                    yield level.q * self.distance - level.p
                    break


def _factors(polynomial: fmpz_mpoly) -> list[fmpz_mpoly]:
    """List a polynomial's distinct factors, or none if it is irreducible."""
    if polynomial.total_degree() < 2:
        return []
    # Over the integers, python-flint 0.9 overflows while it sorts factors with large coefficients.
    ring = polynomial.context()
    factors = ring_of(ring.nvars()).from_dict(polynomial.to_dict()).factor()[1]
    return [cleared(f, ring) for f, _ in factors] if sum(k for _, k in factors) > 1 else []


def _is_never_zero(polynomial: fmpz_mpoly) -> bool:
    """Test for a constant plus even monomials of the same sign, such as x² + 1."""
    monomials, signs = polynomial.monoms(), {c > 0 for c in polynomial.coeffs()}
    even = not any(power % 2 for m in monomials for power in m)
    return even and len(signs) == 1 and not any(monomials[-1])


def _fixes(polynomial: fmpz_mpoly) -> bool:
    return bool(polynomial.total_degree() == sum(polynomial.degrees()) == 1)
