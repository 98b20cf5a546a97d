"""The forms of identity that can show f ≥ 0, in the order in which they are tried.

    Putinar     f = σ₀ + Σ σⱼ·gⱼ + Σ qₖ·hₖ, where each σ is a sum of squares
    Schmüdgen   the same, with products of the gⱼ too. Call such a sum S.
    Reznick     (1 + Σx²)ᵏ·f = S, or (Σx²)ᵏ·f = S
    Pólya       (1 + Σx)ᵏ·f = S, or (Σx)ᵏ·f = S, where x ≥ 0
    Stengle     (1 + S')·f = S, or S'·f = f²ᵏ + S

Each form is tried at one degree before any is tried at the next.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np
from flint import fmpq
from scipy.special import comb

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.normal_form import Grid
from pyomo_mom.applications.nonnegativity.claims import Claim
from pyomo_mom.applications.nonnegativity.facial_reduction import Equation, solve_exactly
from pyomo_mom.applications.rationals import Exact, floats, monomial, terms, unit
from pyomo_mom.base.arrays import Ragged
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.certificates.builder.exact import tuples
from pyomo_mom.certificates.verifier.document import Fact, Identity, Multiple, Multiplier, Square
from pyomo_mom.relaxation.equalities import reduced_bases
from pyomo_mom.sparsity.cliques import Cliques, chordal_cliques

MOST_PRODUCTS = 300

FEW_VARIABLES = 6
"""With more, the cliques of the claim's terms are tried before the one of all variables."""


@dataclass(frozen=True, eq=False)
class CertificateForm:
    """The shape of a certificate: (`base` + S')·f - f^`power` = S, up to `degree`.

    S' is there only if the form is `open`.
    """

    name: str
    degree: int
    cliques: Cliques
    products: list[tuple[Fact, ...]]
    base: Exact | None = None
    open: bool = False
    power: int = 0


def moments(cliques: Cliques, degree: int) -> float:
    """Estimate the number of moments before pruning. A clique shares about half with another."""
    counts = comb(cliques.members.lengths + degree, degree)
    return float(counts.sum() + counts.max()) / 2


def structures(claim: Claim) -> list[Cliques]:
    """List the cliques of the claim's terms, if worth a try, and then the dense clique."""
    n = claim.ring.nvars()
    dense = Cliques(Ragged.of([range(n)]), n)
    if n <= FEW_VARIABLES:
        return [dense]
    rows = floats([*claim.facts.values(), *claim.equalities.values(), *claim.ring.gens()])
    sets = Ragged.stack(mono.distinct_supports(floats([claim.goal]).monomials), rows.supports)
    cliques = chordal_cliques(sets, n)
    return [cliques, dense] if len(cliques) > 1 else [dense]


def forms(claim: Claim, degree: int, cliques: Cliques) -> Iterator[CertificateForm]:
    """Yield the forms of one even degree. A denominator needs all the variables in one clique."""
    ring, n = claim.ring, claim.ring.nvars()
    singles: list[tuple[Fact, ...]] = [(), *((fact,) for fact in claim.facts)]
    products = singles + list(islice(_products(claim, degree), max(MOST_PRODUCTS, n)))
    yield CertificateForm("Putinar", degree, cliques, singles)
    if len(products) > len(singles):
        yield CertificateForm("Schmüdgen", degree, cliques, products)

    own, one = int(claim.goal.total_degree()), ring.constant(1)
    if (room := degree - own) < 1 or own < 1 or len(cliques) > 1:
        return
    form = CertificateForm("Stengle", degree, cliques, products)
    squares = sum(u * u for u in ring.gens())
    linear = sum((sign * ring.gen(i) for i, sign in claim.signs.items()), 0 * one)
    homogeneous = all(len(m) == own for m in terms(claim.goal))
    if room >= 2:
        base = squares if homogeneous else 1 + squares
        yield replace(form, name="Reznick", base=base ** (room // 2))
    if claim.signs:
        base = linear if homogeneous and len(claim.signs) == n else 1 + linear
        for power in range(max(1, room - 1), room + 1):
            yield replace(form, name="Pólya", base=base**power)
    yield replace(form, base=one, open=True)
    if (power := 2 * (degree // (2 * own))) > 0:
        yield replace(form, base=0 * one, open=True, power=power)


def _products(claim: Claim, degree: int) -> Iterator[tuple[Fact, ...]]:
    """Yield products of two or more facts: each variable's two bounds, then the shortest."""
    degrees = {fact: int(g.total_degree()) for fact, g in claim.facts.items()}
    facts = sorted(
        (fact for fact in degrees if 0 < degrees[fact] < degree), key=degrees.__getitem__
    )
    above = {fact[1]: fact for fact in facts if fact[0] == "above"}
    ranges = [(above[f[1]], f) for f in facts if f[0] == "below" and f[1] in above]
    yield from ranges
    for count in range(2, min(degree, len(facts)) + 1):
        for product in islice(combinations(facts, count), 20 * MOST_PRODUCTS):
            if sum(degrees[fact] for fact in product) <= degree and product not in ranges:
                yield product


def find_identity(
    claim: Claim, form: CertificateForm, settings: Settings, clock: Clock
) -> Identity | None:
    """Seek an identity of this form with bound 0. The caller must verify it."""
    ring, f, cliques = claim.ring, claim.goal, form.cliques
    one, n = ring.constant(1), ring.nvars()
    labels = [(product, False) for product in form.products]
    labels += [(product, True) for product in form.products if form.open]
    generators = [
        math.prod((claim.facts[fact] for fact in product), start=-f if left else one)
        for product, left in labels
    ]
    which, homes, room = _placed(generators, form)
    which, homes = np.append([0] * len(cliques), which), np.append(range(len(cliques)), homes)
    room = np.append([form.degree] * len(cliques), room)
    rows = [*claim.equalities.values(), *claim.relations]
    copies = Cliques(cliques.members.take(homes), n)
    bases = reduced_bases(floats([h / unit(h) for h in rows]), copies, room // 2, Grid.none(n))

    sources, homes, room = _placed(rows, form, constants=True)
    factors = mono.bases(cliques.members.take(homes), room)
    pairs = sorted(set(zip(sources[factors.owners].tolist(), tuples(factors.items), strict=True)))
    multiples = [rows[k] * monomial(ring, m) for k, m in pairs]
    target = f if form.base is None else form.base * f - (f**form.power if form.power else 0)
    equation = Equation(target, [generators[k] for k in which], bases, multiples)
    if (solution := solve_exactly(equation, settings, clock)) is None:
        return None

    squares: dict[bool, list[Square]] = {False: [], True: []}
    for k, (basis, gram) in solution.grams.items():
        (facts, left), table = labels[which[k]], gram.tolist()
        if used := [i for i in range(len(basis)) if table[i][i]]:
            triangle = [[table[i][j] for j in used if j <= i] for i in used]
            squares[left].append(Square(facts, [basis[i] for i in used], fmpq(1), triangle))
    found = [Multiple(row, {}) for row in claim.equalities]
    for k, weight in solution.weights.items():
        if weight and pairs[k][0] < len(found):  # The verifier reduces on the grid by itself.
            found[pairs[k][0]].factor[pairs[k][1]] = weight
    multiplier = (
        None if form.base is None else Multiplier(terms(form.base), squares[True], form.power)
    )
    frame = {i: pair for i, pair in claim.frame.items() if pair != (0, 1)}
    found = [multiple for multiple in found if multiple.factor]
    return Identity(fmpq(0), squares[False], found, frame, claim.grid, multiplier=multiplier)


def _placed(
    polynomials: list[Exact], form: CertificateForm, constants: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair each polynomial with the cliques that hold it, and find the degree left there."""
    table = floats([p / unit(p) for p in polynomials])
    which, homes = form.cliques.containing(table.supports)
    loose = (table.degrees == 0) & (constants | (table.constant_terms < 0))
    which, homes = np.append(which, loose.nonzero()[0]), np.append(homes, [0] * loose.sum())
    room = form.degree - table.degrees[which]
    return which[room >= 0], homes[room >= 0].astype(np.int64), room[room >= 0]
