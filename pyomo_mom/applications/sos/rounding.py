"""From the duals of a restriction to rational decisions, with identities that the verifier accepts.

The duals are rounded, and then corrected so that every coefficient matches: see Peyrl and Parrilo,
"Computing sum of squares decompositions with rational coefficients". That needs definite Gram
matrices. Those of an optimum are singular, so a little of an interior solution is mixed in.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from pyomo_mom.applications.nonnegativity.facial_reduction import (
    MOST_MOMENTS,
    Equation,
    solve_exactly,
)
from pyomo_mom.applications.nonnegativity.gram import least_eigenvalues
from pyomo_mom.applications.nonnegativity.prover import is_valid
from pyomo_mom.applications.rationals import evaluate, ring_of
from pyomo_mom.applications.sos.program import CONSTANT
from pyomo_mom.applications.sos.restriction import DECISIONS, MULTIPLES, Restriction
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock, checkpoint
from pyomo_mom.base.settings import Settings
from pyomo_mom.certificates.builder.exact import rational, tuples
from pyomo_mom.certificates.verifier import document as d
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO, add_to
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.sdp.problem import Sdp

GRID_SHARE, COARSEST_GRID = 2.0**-12, 2.0**-20
"""The duals are rounded to this share of the least eigenvalue, and at least this finely."""

MIXING_STEP, MOST_ROUNDINGS = 30.0, 3
"""The factor by which the interior solution's share grows, and the exact attempts that are made."""

MOST_FACE_VARIABLES = 200
"""With more, FLINT's polynomials are too wide for the search for rational kernels."""

Gram = tuple[int, list[d.Monomial], list[list[fmpq]]]
"""The number of a generator, a basis, and the rows of a lower triangle."""


@dataclass(frozen=True, eq=False)
class ProvedPoint:
    """Rational decisions, and for each condition the verified proofs of its `claims`."""

    point: list[fmpq]
    proofs: list[dict[str, d.Document]]


def rounded(
    restriction: Restriction, built: MomentSdp, optimal: Floats, interior: Floats, clock: Clock
) -> ProvedPoint | None:
    """Prove a point near the `optimal` duals, with as little of the `interior` ones as will do."""
    for _, (duals, room) in zip(
        range(MOST_ROUNDINGS), _mixtures(built.sdp, optimal, interior), strict=False
    ):
        grid = min(COARSEST_GRID, GRID_SHARE * 2.0 ** np.floor(np.log2(room)))
        unit = rational(grid)
        values = [int(k) * unit for k in np.round(duals / grid).tolist()]
        if (exact := _corrected(restriction, built, values)) is None:
            return None
        if found := _verified(restriction, built, *exact, clock):
            return found
    return None


def on_rational_face(
    restriction: Restriction, built: MomentSdp, settings: Settings, clock: Clock
) -> ProvedPoint | None:
    """Prove a point whose Gram matrices share a kernel that is not spanned by monomials."""
    n, blocks = restriction.cliques.n, built.layout.blocks
    if built.sdp.n_variables > MOST_MOMENTS or n > MOST_FACE_VARIABLES or not len(blocks):
        return None
    ring, numbers = ring_of(n), _generator_numbers(built)
    generators = [restriction.scaled.generators[k].polynomial for k in numbers]
    (target,), products, multiples = (
        [evaluate(p, ring.gens(), ring.constant(0)) for p in polynomials]
        for polynomials in (restriction.columns[-1:], generators, _equations(restriction, built))
    )
    found = solve_exactly(Equation(target, products, blocks.bases, multiples), settings, clock)
    if found is None:
        return None
    grams = [
        (numbers[k], basis, [row[: i + 1] for i, row in enumerate(gram.tolist())])
        for k, (basis, gram) in found.grams.items()
    ]
    weights = [found.weights.get(e, ZERO) for e in range(len(multiples))]
    return _verified(restriction, built, weights, grams, clock)


def _mixtures(sdp: Sdp, optimal: Floats, interior: Floats) -> Iterator[tuple[Floats, float]]:
    """Yield ever more interior duals with their least eigenvalue, once that passes the residual."""
    share = 1.0 if optimal is interior else tolerances.SDP_FINEST_ACCURACY
    while True:
        duals = optimal + share * (interior - optimal)
        residual = np.abs(sdp.cost - sdp.matrix.T @ (sdp.weights * duals)).max(initial=0.0)
        room = float(least_eigenvalues(sdp.sizes, duals).min(initial=1.0))
        if room > max(2 * residual, tolerances.NEGLIGIBLE):
            yield duals, room
        if share == 1:
            return
        share = min(1.0, MIXING_STEP * share)


def _generator_numbers(built: MomentSdp) -> list[int]:
    provenance = built.layout.blocks.provenance
    assert provenance is not None
    return list(provenance.monomials[:, -1].tolist())


def _shifted(polynomial: d.Poly, monomial: d.Monomial, factor: int = 1) -> d.Poly:
    return {tuple(sorted(m + monomial)): factor * c for m, c in polynomial.items()}


def _equations(restriction: Restriction, built: MomentSdp) -> list[d.Poly]:
    """List the exact polynomials of the SDP's equations."""
    decisions, multiples = built.layout.groups[DECISIONS], built.layout.groups[MULTIPLES]
    pairs = zip(multiples.sources.tolist(), tuples(multiples.cofactors), strict=True)
    products = [_shifted(restriction.scaled.equalities[h].polynomial, m) for h, m in pairs]
    return [restriction.columns[j] for j in decisions.sources.tolist()] + products


def _corrected(
    restriction: Restriction, built: MomentSdp, values: list[fmpq]
) -> tuple[list[fmpq], list[Gram]] | None:
    """Change the duals so that the identity is exact. None if no values make it so.

    A monomial that is an entry of a plain square is matched there, at the end. The few others give
    a linear system.
    """
    columns, homes, shapes = _equations(restriction, built), {}, []
    for k, number in enumerate(_generator_numbers(built)):
        checkpoint()
        g, basis = restriction.scaled.generators[number], tuples(built.layout.blocks.bases[k])
        shapes.append((number, basis))
        for i, left in enumerate(basis):
            for j, right in enumerate(basis[: i + 1]):
                columns.append(_shifted(g.polynomial, left + right, 1 + (i != j)))
                if not g.facts:
                    homes[next(iter(columns[-1]))] = len(columns) - 1
    rest, rows = dict(restriction.columns[CONSTANT]), dict[d.Monomial, dict[int, fmpq]]()
    for e, (column, value) in enumerate(zip(columns, values, strict=True)):
        for m, c in column.items():
            rest[m] = rest.get(m, ZERO) - c * value
            if m not in homes:
                rows.setdefault(m, {})[e] = c
    changes = _eliminated([(rows.get(m, {}), side) for m, side in rest.items() if m not in homes])
    if changes is None:
        return None
    for e, change in changes.items():
        values[e] += change
        add_to(rest, columns[e], -change)
    for m, e in homes.items():
        values[e] += rest[m] / columns[e][m]
    stream = iter(values[built.sdp.n_equalities :])
    grams = [
        (number, basis, [[next(stream) for _ in range(i + 1)] for i in range(len(basis))])
        for number, basis in shapes
    ]
    return values[: built.sdp.n_equalities], grams


def _eliminated(rows: list[tuple[dict[int, fmpq], fmpq]]) -> dict[int, fmpq] | None:
    """Solve a sparse rational system by Gaussian elimination. Unknowns that are free stay zero."""
    ranks: dict[int, int] = {}
    pivots: list[tuple[int, dict[int, fmpq], fmpq]] = []
    for row, side in sorted(rows, key=lambda pair: len(pair[0])):
        while known := [ranks[e] for e in row if e in ranks]:
            checkpoint()
            e, earlier, value = pivots[min(known)]
            factor = row.pop(e)
            side -= factor * value
            for other, c in earlier.items():
                if left := row.pop(other, ZERO) - factor * c:
                    row[other] = left
        if row:
            e = max(row, key=lambda unknown: abs(row[unknown]))
            ranks[e], lead = len(pivots), row.pop(e)
            pivots.append((e, {other: c / lead for other, c in row.items()}, side / lead))
        elif side:
            return None
    found: dict[int, fmpq] = {}
    for e, row, side in reversed(pivots):
        found[e] = side - sum(
            (c * found[other] for other, c in row.items() if other in found), ZERO
        )
    return found


def _verified(
    restriction: Restriction, built: MomentSdp, weights: list[fmpq], grams: list[Gram], clock: Clock
) -> ProvedPoint | None:
    """Sort an exact solution by condition, and have the verifier check each identity."""
    scaled, groups = restriction.scaled, built.layout.groups
    conditions, point = scaled.program.conditions, [ZERO] * scaled.program.n
    for j, weight in zip(groups[DECISIONS].sources.tolist(), weights, strict=False):
        point[j] = -weight * rational(scaled.units[j])
    own_grams: list[list[Gram]] = [[] for _ in conditions]
    for gram in grams:
        own_grams[scaled.generators[gram[0]].condition].append(gram)
    factors: list[dict[int, d.Poly]] = [{} for _ in conditions]
    multiples, weights = groups[MULTIPLES], weights[len(groups[DECISIONS]) :]
    for h, m, weight in zip(multiples.sources, tuples(multiples.cofactors), weights, strict=True):
        factors[scaled.equalities[h].condition].setdefault(h, {})[m] = weight

    proofs = []
    for k, own in enumerate(conditions):
        identity, found = _identity(restriction, k, own_grams[k], factors[k]), {}
        for name, model in own.claims(point).items():
            found[name] = d.Document(model, ZERO, [d.Node([], identity)])
            if not is_valid(found[name], clock):
                return None
            negated = [  # For the second claim of an equality.
                d.Multiple(q.row, {m: -c for m, c in q.factor.items()}) for q in identity.multiples
            ]
            identity = replace(identity, multiples=negated)
        proofs.append(found)
    return ProvedPoint(point, proofs)


def _identity(
    restriction: Restriction, k: int, grams: list[Gram], factors: dict[int, d.Poly]
) -> d.Identity:
    """Write one condition's identity in its own variables. A scalar's direction is divided out."""
    scaled = restriction.scaled
    start, end = scaled.starts[k : k + 2].tolist()
    unit = ONE
    if scaled.sizes[k] == 1:
        end -= 1
        unit = 1 / rational(scaled.frame.radius[end]) ** 2

    def local(monomial: d.Monomial) -> d.Monomial:
        return tuple(i - start for i in monomial if i < end)

    squares = []
    for number, basis, gram in grams:
        g = scaled.generators[number]
        squares.append(d.Square(g.facts, list(map(local, basis)), unit * g.factor, gram))
    multiples = []
    for number, factor in factors.items():
        h = scaled.equalities[number]
        own = {local(m): unit * h.factor * c for m, c in factor.items() if c}
        multiples.append(d.Multiple(h.facts[0][1], own))
    axes = zip(scaled.frame.centre[start:end], scaled.frame.radius[start:end], strict=True)
    frame = {i: (rational(c), rational(r)) for i, (c, r) in enumerate(axes) if (c, r) != (0, 1)}
    base = {local(m): c for m, c in restriction.denominators.get(k, {}).items()}
    return d.Identity(
        ZERO, squares, multiples, frame, multiplier=d.Multiplier(base) if base else None
    )
