"""Reduced Gröbner bases over the rationals, by Buchberger's algorithm, a degree at a time.

Polynomials have whole coefficients. All the S-polynomials of one degree are brought to echelon form
together, which keeps the coefficients near their final size.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from flint import fmpz_mat, fmpz_mpoly, fmpz_mpoly_ctx, fmpz_mpoly_vec, nmod_mat

from pyomo_mom.base.clock import GRACE, Clock, OutOfTime

Powers = tuple[int, ...]

MOST_BITS = 1e9
"""In all the coefficients of a basis. This bounds the memory, and each step between two checks of
the clock."""

ECHELON_SECONDS, PRIME = 6e-11, 2**31 - 1
"""An echelon form cannot be stopped on the way. It takes about this long, times the square of the
rank (found modulo the prime), times the sum over the entries of their bits to the power 1.5."""


class Undecided(Exception):
    """The system is too large for exact algebra, or of a kind that it does not settle."""


@dataclass(frozen=True, eq=False)
class Ideal:
    """A polynomial ideal, with its reduced Gröbner `basis`."""

    ring: Any
    basis: list[fmpz_mpoly]

    @cached_property
    def leads(self) -> list[Powers]:
        return [lead(g) for g in self.basis]

    @property
    def is_whole(self) -> bool:
        return any(g.is_constant() for g in self.basis)

    @property
    def is_finite(self) -> bool:
        """Test for finitely many complex zeros: a power of each variable must be a lead."""
        pure = {m.index(sum(m)) for m in self.leads if sum(m) in m}
        return self.is_whole or len(pure) == self.ring.nvars()

    def __contains__(self, polynomial: fmpz_mpoly) -> bool:
        return not _reduced(polynomial, self.basis)


def whole_ring(n: int) -> Any:
    return fmpz_mpoly_ctx.get(("x", n), "degrevlex")


def lead(polynomial: fmpz_mpoly) -> Powers:
    return tuple(map(int, polynomial.monomial(0)))


def divides(a: Powers, b: Powers) -> bool:
    return all(i <= j for i, j in zip(a, b, strict=True))


def ideal_of(ring: Any, generators: list[fmpz_mpoly], clock: Clock) -> Ideal:
    """Compute the reduced Gröbner basis, in increasing order, by Buchberger's algorithm."""
    found: list[Any] = []
    leads: list[Powers] = []
    live: list[int] = []
    pairs: dict[tuple[int, int], Powers] = {}
    waiting = [g for g in generators if not g.is_zero()]
    while waiting or pairs:
        degree = min([*(g.total_degree() for g in waiting), *map(sum, pairs.values())])
        batch = [g for g in waiting if g.total_degree() == degree]
        waiting = [g for g in waiting if g.total_degree() != degree]
        for i, j in [pair for pair, lcm in pairs.items() if sum(lcm) == degree]:
            del pairs[i, j]
            batch.append(found[i].spoly(found[j]))
        basis, rests = [found[k] for k in live], []
        for polynomial in batch:
            clock.check()
            rests.append(_reduced(polynomial, basis))
        for new in _echelon(ring, rests, clock):
            if new.is_constant():
                return Ideal(ring, [ring.constant(1)])
            found.append(new)
            leads.append(lead(new))
            pairs = _updated(pairs, leads, live)
            live = [k for k in live if not divides(leads[-1], leads[k])] + [len(found) - 1]
        for k in live:
            clock.check()
            found[k] = _reduced(found[k], [found[j] for j in live if j != k])
        _require_small([found[k] for k in live])
    live.sort(key=lambda k: _rank(leads[k]))
    return Ideal(ring, [found[k] for k in live])


def _updated(
    pairs: dict[tuple[int, int], Powers], leads: list[Powers], live: list[int]
) -> dict[tuple[int, int], Powers]:
    """Update the critical pairs for the last lead, each with the lcm of its two leads.

    Those that others imply are left out. See Gebauer and Möller, "On an installation of
    Buchberger's algorithm".
    """
    new, lcms = leads[-1], [tuple(map(max, other, leads[-1])) for other in leads]
    coprime = {k for k in live if not any(map(min, leads[k], new))}
    kept: list[int] = []
    for k in sorted(live, key=lambda k: (sum(lcms[k]), k not in coprime)):
        if not any(divides(lcms[j], lcms[k]) for j in kept):
            kept.append(k)
    return {
        (i, j): lcm
        for (i, j), lcm in pairs.items()
        if not divides(new, lcm) or lcm in (lcms[i], lcms[j])
    } | {(k, len(leads) - 1): lcms[k] for k in kept if k not in coprime}


def _rank(powers: Powers) -> tuple[int, ...]:
    """Return the key that sorts monomials as the ring does."""
    return sum(powers), *(-power for power in reversed(powers))


def _reduced(polynomial: Any, basis: list[fmpz_mpoly]) -> Any:
    if not basis or polynomial.is_zero():
        return polynomial
    return polynomial.reduction_primitive_part(fmpz_mpoly_vec(basis, polynomial.context()))


def _echelon(ring: Any, polynomials: list[fmpz_mpoly], clock: Clock) -> list[fmpz_mpoly]:
    """Reduce polynomials to echelon form, with the leads in decreasing order."""
    if not (rows := [p.to_dict() for p in polynomials if not p.is_zero()]):
        return []
    _require_small(polynomials)
    columns = sorted({m for row in rows for m in row}, key=_rank, reverse=True)
    entries = []
    for row in rows:
        clock.check()
        entries.append([row.get(m, 0) for m in columns])
    matrix = fmpz_mat(entries)
    work = sum(c.bit_length() ** 1.5 for row in rows for c in row.values())
    if ECHELON_SECONDS * work * nmod_mat(matrix, PRIME).rank() ** 2 > clock.remaining + GRACE:
        raise OutOfTime
    table, _, rank = matrix.rref()
    return [
        ring.from_dict(dict(zip(columns, row, strict=True))).primitive()[1]
        for row in table.tolist()[:rank]
    ]


def _require_small(polynomials: list[fmpz_mpoly]) -> None:
    if sum(c.bit_length() + 64 for p in polynomials for c in p.coeffs()) > MOST_BITS:
        raise Undecided
