"""Lemmas on the signs of denominators, which bound tightening cannot see.

A quotient is a variable w with the row w·b = 1, for a bracket b. Intervals do not see that a row
bounds b, and they widen b ≥ 0 to b ≥ -ε, which leaves w without a sign.
"""

from collections.abc import Iterator

from flint import fmpq

from pyomo_mom.certificates.builder.proof_tree import ProofTree
from pyomo_mom.certificates.verifier.document import Fact, Identity, Multiple, Poly, Square
from pyomo_mom.certificates.verifier.intervals import Enclosure
from pyomo_mom.certificates.verifier.limits import Budget
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO, plain_expander
from pyomo_mom.certificates.verifier.regions import Region

Proved = tuple[Poly, fmpq, ProofTree]
"""A polynomial, a lower bound on it, and the proof."""


def unsigned(region: Region, rows: list[int]) -> Iterator[tuple[int, int, int]]:
    """Yield the number, w and b of each row w·b = 1 whose w may still have either sign."""
    for k in rows:
        row = region.rows[k]
        if len(row.body) == 1 and row.lower is not None and row.lower == row.upper == 1:
            ((monomial, c),) = row.body.items()
            if c == 1 and len(monomial) == 2 and monomial[0] < region.n <= monomial[1]:
                low, high = region.ranges[monomial[0]]
                if (low is None or low < 0) and (high is None or high > 0):
                    yield k, *monomial


def sign_lemmas(region: Region, rows: list[int], budget: Budget) -> Iterator[Proved]:
    """Yield lemmas that give reciprocals their signs. Each is to become the region's next row."""
    if not (wanted := list(unsigned(region, rows))):
        return
    expand, next_row = plain_expander(region.model, budget), len(region.rows)
    parallel: dict[frozenset[tuple], list[tuple[int, fmpq, fmpq]]] = {}
    for k in rows:
        direction, lead, constant = _normalized(expand(region.rows[k].body))
        parallel.setdefault(direction, []).append((k, lead, constant))
    for definition, w, b in wanted:
        direction, lead, constant = _normalized(expand({(b,): ONE}))
        for sign in (ONE, -ONE):
            # Each is sign·b = floor + ratio·fact.
            floors: list[tuple[fmpq, fmpq, Fact]] = []
            for k, own_lead, own_constant in parallel.get(direction, []):
                ratio, row = sign * lead / own_lead, region.rows[k]
                kind, side = ("lower", row.lower) if ratio > 0 else ("upper", row.upper)
                if side is not None:
                    floor = sign * constant + ratio * (side - own_constant)
                    floors.append((floor, abs(ratio), (kind, k)))
            floor, ratio, fact = max(floors, default=(-ONE, ONE, ()))
            body = {m: sign * c for m, c in expand({(b,): ONE}).items()}
            least = Enclosure(body, region.ranges.__getitem__).whole[0]
            if floor < 0 and least is not None and least >= 0:
                yield body, ZERO, ProofTree(value=ZERO)
                floor, ratio, fact, next_row = ZERO, ONE, ("lower", next_row), next_row + 1
            if floor > 0:
                yield {(b,): sign}, floor, _by(Identity(floor, [Square.of(fact, ratio)]))
            elif floor == 0:  # w = w²·b - w·(w·b - 1)
                square = Square((fact,), [(w,)], ratio, [[ONE]])
                identity = Identity(ZERO, [square], [Multiple(definition, {(w,): -sign})])
                yield {(w,): sign}, ZERO, _by(identity)
            next_row += floor >= 0


def _by(identity: Identity) -> ProofTree:
    return ProofTree(end=identity, value=identity.bound)


def _normalized(polynomial: Poly) -> tuple[frozenset[tuple], fmpq, fmpq]:
    """Write a polynomial as lead·direction + constant, where the direction's last term has 1."""
    lead = polynomial[max(polynomial)] if polynomial.keys() - {()} else ONE
    terms = frozenset((m, c / lead) for m, c in polynomial.items() if m)
    return terms, lead, polynomial.get((), ZERO)
