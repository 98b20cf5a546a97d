"""Which rows and bounds each polynomial of a relaxation was made from.

A layout holds its multipliers as bare, rescaled polynomials. They are recognized by their values at
a few random points. A wrong guess leaves a large residual, and so can never give a wrong proof.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement, pairwise, product
from math import comb

import numpy as np
from scipy.spatial import KDTree

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, Ragged
from pyomo_mom.certificates.builder.exact import nearest, rational, tuples
from pyomo_mom.certificates.verifier.document import Fact, Monomial
from pyomo_mom.certificates.verifier.identities import Framed
from pyomo_mom.relaxation.factors import MOST_GAPS
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.separators.envelopes import ENVELOPE_DEGREE

Scope = tuple[list[int], list[int]]
"""The numbers of some rows, and of all the variables that they and the goal have."""

SAMPLES = 6

MOST_PRODUCTS = 20_000
"""Products of one length that are tried within one clique."""


class Glossary:
    """The facts of a region, as floating-point polynomials in the variables of a plan."""

    def __init__(self, framed: Framed, plan: Plan, origin: Floats, scope: Scope) -> None:
        region, scaled = framed.region, plan.scaled
        self.plan, radius = plan, scaled.frame.radius
        self._points = np.random.default_rng(0).uniform(-1.5, 1.5, (SAMPLES, scaled.n))
        self.facts: list[Fact] = []
        self._equalities, self._ends, self._gaps = [], {}, []
        terms: list[dict[Monomial, float]] = []
        fixed = set((radius == 0).nonzero()[0].tolist())

        def add(fact: Fact, polynomial: dict[Monomial, float] | None = None) -> int:
            if polynomial is None:
                exact = framed.fact(fact).items()
                polynomial = {m: nearest(c) for m, c in exact if fixed.isdisjoint(m)}
            self.facts.append(fact)
            terms.append(polynomial)
            return len(terms) - 1

        rows, variables = scope
        for k in rows:
            row = region.rows[k]
            if row.lower is not None:
                add(("lower", k))
                if row.upper is not None and row.lower == row.upper:
                    self._equalities.append(len(terms) - 1)
            if row.upper is not None:
                add(("upper", k))
        domains = scaled.domains
        for i in filter(radius.__getitem__, variables):
            (low, high), r = region.ranges[i], float(radius[i])
            if low is not None and np.isfinite(scaled.lower[i]):
                a = min(low, rational(domains.lower[i] + origin[i]))
                self._ends[i, 0] = add(("above", i, a), {(i,): r, (): -r * scaled.lower[i]})
            if high is not None and np.isfinite(scaled.upper[i]):
                b = max(high, rational(domains.upper[i] + origin[i]))
                self._ends[i, 1] = add(("below", i, b), {(i,): -r, (): r * scaled.upper[i]})
        self._plain = len(terms)
        for i in filter((domains.discrete & (domains.sizes > 2)).__getitem__, variables):
            for a, b in pairwise(region.values(i, MOST_GAPS + 1) or []):
                self._gaps.append(add(("gap", i, a, b)))
        self._atoms = scaled.grid.reduce(Polynomials.of(terms))
        self._atoms = self._atoms.summed(np.arange(len(terms)), len(terms))

    def products(self, multipliers: Polynomials) -> list[tuple[tuple[Fact, ...], float] | None]:
        """For each, the facts of whose product it is a positive multiple, and that multiple."""
        found: list[tuple[tuple[Fact, ...], float] | None] = [None] * len(multipliers)
        missing, prints = np.arange(len(multipliers)), self._prints(multipliers)
        for candidates in filter(None, self._candidates()):
            chosen = np.full((len(candidates), max(1, *map(len, candidates))), mono.PAD, np.int32)
            for k, factors in enumerate(candidates):
                chosen[k, chosen.shape[1] - len(factors) :] = factors
            expanded = Polynomials.of_monomials(chosen).substitute(self._atoms)
            known = self._prints(self.plan.scaled.grid.reduce(expanded))
            matches, ratios = _match(prints[missing], known)
            for k, match, ratio in zip(missing.tolist(), matches.tolist(), ratios, strict=True):
                if match >= 0:
                    found[k] = tuple(self.facts[a] for a in candidates[match]), ratio
            if not len(missing := missing[matches < 0]):
                break
        return found

    def multiples(self, equations: Polynomials) -> list[tuple[int, Monomial, float] | None]:
        """For each, the equality row, the monomial and the number whose product it is."""
        if not len(equations) or not self._equalities:
            return [None] * len(equations)
        plan, grid = self.plan, self.plan.scaled.grid
        rows = self._atoms.take(np.array(self._equalities))
        which, homes = plan.cliques.containing(rows.supports)
        room = 2 * plan.orders[homes] - rows.degrees[which]
        factors = mono.bases(plan.cliques.members.take(homes), room, grid.caps)
        sources = np.append(np.arange(len(rows)), which[factors.owners])
        monomials = mono.stack(mono.ones(len(rows)), factors.items)
        known = self._prints(grid.reduce(rows.take(sources) * Polynomials.of_monomials(monomials)))
        matches, ratios = _match(self._prints(equations), np.vstack([known, -known]))
        signs, at = np.where(matches < len(known), 1, -1), matches % len(known)
        numbers = [self.facts[self._equalities[k]][1] for k in sources[at]]
        parts = zip(matches, numbers, tuples(monomials[at]), signs * ratios, strict=True)
        return [None if match < 0 else (k, m, ratio) for match, k, m, ratio in parts]

    def _prints(self, polynomials: Polynomials) -> Floats:
        return np.column_stack([polynomials(point) for point in self._points])

    def _candidates(self) -> Iterator[list[tuple[int, ...]]]:
        """Products of facts, by number, the likeliest first."""
        plan, ends = self.plan, self._ends
        yield [(), *((k,) for k in range(len(self.facts)))]
        yield [(ends[i, 0], ends[i, 1]) for i, side in ends if side and (i, 0) in ends]
        terms = [term for term in tuples(plan.scaled.terms) if len(term) <= ENVELOPE_DEGREE]
        sides = ([[ends[i, s] for s in (0, 1) if (i, s) in ends] for i in term] for term in terms)
        yield sorted({tuple(sorted(choice)) for options in sides for choice in product(*options)})
        atoms, equalities = self._atoms, np.isin(np.arange(len(self.facts)), self._equalities)
        which, homes = plan.cliques.containing(atoms.supports)
        wanted = (which < self._plain) & ~(equalities | np.roll(equalities, 1))[which]
        inside = Ragged.grouped(homes[wanted], which[wanted], len(plan.cliques))
        degrees = atoms.degrees.tolist()
        for length in range(2, 2 * int(plan.orders.max(initial=1)) + 1):
            chosen: set[tuple[int, ...]] = set()
            for k, order in enumerate(plan.orders.tolist()):
                members = [a for a in inside[k].tolist() if degrees[a] + length <= 2 * order + 1]
                if comb(len(members) + length - 1, length) <= MOST_PRODUCTS:
                    lists = combinations_with_replacement(members, length)
                    chosen.update(c for c in lists if sum(degrees[a] for a in c) <= 2 * order)
            yield sorted(chosen)


def _match(wanted: Floats, known: Floats) -> tuple[Ints, Floats]:
    """For each wanted row, a known row of the same direction or -1, and the ratio of the two."""
    sizes, lengths = (np.linalg.norm(rows, axis=1) + 1e-300 for rows in (wanted, known))
    # One more coordinate breaks ties in favour of the earlier row.
    rank = np.linspace(0, tolerances.SAME_DIRECTION / 1e3, len(known))
    tree = KDTree(np.nan_to_num(np.column_stack([known / lengths[:, None], rank])))
    queries = np.nan_to_num(np.column_stack([wanted / sizes[:, None], 0 * sizes]))
    distances, at = tree.query(queries, distance_upper_bound=tolerances.SAME_DIRECTION)
    matches = np.where(np.isfinite(distances), at, -1)
    return matches, sizes / lengths[matches]
