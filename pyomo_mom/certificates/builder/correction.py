"""Exact correction of a rounded identity: its error is absorbed, or stated as its residual.

A term with an unbounded variable must cancel exactly. It is moved into a Gram matrix, after Peyrl
and Parrilo, "Computing sum of squares decompositions with rational coefficients".
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

from flint import fmpq, fmpq_mat

from pyomo_mom.base import tolerances
from pyomo_mom.certificates.builder.exact import nearest, rational, rounded_up
from pyomo_mom.certificates.verifier.document import Identity, Monomial, Multiple, Poly, Square
from pyomo_mom.certificates.verifier.identities import FramedRegion
from pyomo_mom.certificates.verifier.limits import MOST_DIGITS, Budget
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO, tidy, times
from pyomo_mom.certificates.verifier.regions import Region
from pyomo_mom.certificates.verifier.semidefinite import is_semidefinite

MOST_CELLS = 400_000
"""The most entries of the exact linear system for the terms that no plain square can absorb."""

COARSE_DENOMINATORS = (720_720, 5040, 12)
"""Where no Gram matrix is definite, the exact one often has entries as simple as these."""

Place = tuple[int, int, int]
"""A square, and a row and a column of its Gram matrix."""


def correct_identity(
    region: Region, draft: Identity, budget: Budget
) -> tuple[Identity, fmpq] | None:
    """Find a true identity near the draft, and the bound that follows, or else return None.

    Without a multiplier the draft's bound is replaced by the best one. With one, it is kept.
    """
    framed = FramedRegion(region, draft, budget)
    rest = framed.remainder(draft)
    tests: list[Callable[[Monomial], bool]] = [
        lambda m: (reach := framed.reach(m)) is None or reach > int(tolerances.WIDE_ENCLOSURE),
        lambda m: framed.reach(m) is None,
    ]
    if draft.multiplier:
        tests.insert(0, lambda _: True)
    results, tried = [], []
    for test in tests:
        if (chosen := set(filter(test, rest))) not in tried:
            tried.append(chosen)
            results.append(_corrected(framed, draft, rest, test))
    if not any(results):
        rough = (_coarse(draft, denominator) for denominator in COARSE_DENOMINATORS)
        found = (_corrected(framed, d, framed.remainder(d), tests[0]) for d in rough)
        results = [next(filter(None, found), None)]
    return max(filter(None, results), key=lambda pair: pair[1], default=None)


def _corrected(
    framed: FramedRegion, draft: Identity, rest: Poly, must_cancel: Callable[[Monomial], bool]
) -> tuple[Identity, fmpq] | None:
    if any(map(must_cancel, rest)):
        if (absorbed := _absorbed(framed, draft, rest, must_cancel)) is None:
            return None
        draft, rest = absorbed, framed.remainder(absorbed)
    if draft.multiplier is None:
        constant = draft.bound + rest.get((), ZERO)
        bound = constant if len(rest) == (() in rest) else rational(nearest(constant))
        draft, rest = replace(draft, bound=bound), tidy({**rest, (): constant - bound})
    if (size := framed.size(rest)) is None:
        return None
    if size and draft.multiplier and framed.floor(draft.multiplier) == 0:
        return None
    identity = replace(draft, residual=rounded_up(size, tolerances.RESIDUAL_BITS))
    return identity, framed.conclusion(identity)


def _coarse(draft: Identity, denominator: int) -> Identity:
    def near(value: fmpq) -> fmpq:
        return fmpq((value * denominator + ONE / 2).floor(), denominator)

    squares = [
        replace(s, weight=ONE, gram=[[near(s.weight * a) for a in row] for row in s.gram])
        for s in draft.squares
    ]
    multiples = [
        Multiple(q.row, {m: near(c) for m, c in q.factor.items()}) for q in draft.multiples
    ]
    return replace(draft, squares=squares, multiples=multiples)


def _places(squares: list[Square]) -> Iterator[tuple[Place, Monomial, float]]:
    """Yield each Gram entry Gᵢⱼ with its monomial and √(Gᵢᵢ·Gⱼⱼ), the room it has to change."""
    for k, square in enumerate(squares):
        diagonal = [max(nearest(square.weight * row[-1]), 0.0) ** 0.5 for row in square.gram]
        for i, first in enumerate(square.basis if square.weight else []):
            for j in range(i + 1):
                yield (k, i, j), tuple(sorted(first + square.basis[j])), diagonal[i] * diagonal[j]


def _absorbed(
    framed: FramedRegion, draft: Identity, rest: Poly, must_cancel: Callable[[Monomial], bool]
) -> Identity | None:
    squares = [replace(s, gram=[row.copy() for row in s.gram]) for s in draft.squares]
    multiples = [Multiple(q.row, dict(q.factor)) for q in draft.multiples]
    result = replace(draft, squares=squares, multiples=multiples)

    def move(place: Place, amount: fmpq) -> None:
        k, i, j = place
        squares[k].gram[i][j] += amount / (squares[k].weight * (1 if i == j else 2))

    homes: dict[Monomial, tuple[float, Place]] = {}
    others = []
    for place, monomial, room in _places(squares):
        if squares[place[0]].facts:
            others.append((room, place, monomial))
        elif room > homes.get(monomial, (-1.0,))[0]:
            homes[monomial] = room, place

    def unplaced(polynomial: Poly) -> Poly:
        return {m: c for m, c in polynomial.items() if m not in homes and must_cancel(m)}

    if wanted := unplaced(rest):
        unknowns: list[tuple[Poly, Monomial, Place | Multiple]] = [
            (framed.equality(q.row), m, q) for q in multiples for m in q.factor
        ]
        products = [framed.product(square.facts) for square in squares]
        unknowns += [(products[p[0]], m, p) for _, p, m in sorted(others, reverse=True)]
        effects = (framed.reduce(times({m: ONE}, g, framed.budget)) for g, m, _ in unknowns)
        amounts = _solve(list(map(unplaced, effects)), wanted)
        if amounts is None:
            return None
        for k, amount in amounts.items():
            _, monomial, unknown = unknowns[k]
            if isinstance(unknown, Multiple):
                unknown.factor[monomial] += amount
            else:
                move(unknown, amount)
        rest = framed.remainder(result)
    for monomial, value in rest.items():
        if monomial in homes and must_cancel(monomial):
            move(homes[monomial][1], value)
    numbers = [a for s in squares for row in s.gram for a in row]
    numbers += [a for q in multiples for a in q.factor.values()]
    if max(map(fmpq.height_bits, numbers), default=0) > MOST_DIGITS:  # A file could not hold it.
        return None
    may_raise = draft.multiplier is None
    return result if all(_restore(s, may_raise, framed.budget) for s in squares) else None


def _solve(columns: list[Poly], wanted: Poly) -> dict[int, fmpq] | None:
    """Solve Σ amount·column = wanted exactly, using the earliest columns."""
    used = [k for k, column in enumerate(columns) if column]
    rows = {m: r for r, m in enumerate({*wanted, *(m for k in used for m in columns[k])})}
    if len(rows) * len(used) > MOST_CELLS:
        return None
    system = fmpq_mat(len(rows), len(used) + 1)
    for c, column in enumerate([*(columns[k] for k in used), wanted]):
        for monomial, value in column.items():
            system[rows[monomial], c] = value
    echelon, rank = system.rref()
    amounts, c = {}, 0
    for r in range(rank):
        while not echelon[r, c]:
            c += 1
        if c == len(used):
            return None
        amounts[used[c]] = echelon[r, len(used)]
    return amounts


def _restore(square: Square, may_raise: bool, budget: Budget) -> bool:
    """Make a Gram matrix semidefinite by raising only its constant, which costs that much bound."""
    if is_semidefinite(square.gram, budget):
        return True
    if not may_raise or square.facts or square.basis[0]:
        return False
    largest = max(abs(row[-1]) for row in square.gram)
    first = square.gram[0][0]
    square.gram[0][0] = first + largest
    if is_semidefinite(square.gram, budget):
        for exponent in range(-tolerances.GRAM_BITS, 1, 2):
            square.gram[0][0] = first + largest * fmpq(2) ** exponent
            if is_semidefinite(square.gram, budget):
                return True
    return False
