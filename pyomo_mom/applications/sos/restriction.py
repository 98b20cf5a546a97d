"""The layout whose duals are decisions d and Putinar's identities for them.

    Minimize L(p₀), where L(pⱼ) = cⱼ for each decision j, and L is a measure on each set.

Here pⱼ is the sum over the conditions of their parts j. The duals λ of the equations give
p₀ - Σ λⱼ·pⱼ = Σ σ·g + Σ q·h with sums of squares σ, so d = -λ is feasible. Every basis monomial is
a direction times a monomial in x, which makes σ the form of a sum-of-squares matrix: see Scherer
and Hol, "Matrix sum-of-squares relaxations for robust semi-definite programs".
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import comb

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.normal_form import Grid
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.applications.sos.program import Condition, in_floats
from pyomo_mom.applications.sos.scaling import ScaledProgram
from pyomo_mom.base.arrays import Bools, Ints, Ragged, spans
from pyomo_mom.certificates.verifier.document import Poly
from pyomo_mom.certificates.verifier.limits import Budget
from pyomo_mom.certificates.verifier.polynomials import ONE, times
from pyomo_mom.relaxation.cost import BYTES_PER_NONZERO, Cost
from pyomo_mom.relaxation.equalities import equations
from pyomo_mom.relaxation.hierarchy import least_order
from pyomo_mom.sparsity.cliques import Cliques, chordal_cliques
from pyomo_mom.sparsity.layout import Blocks, Equations, Layout
from pyomo_mom.sparsity.symmetry import signatures, split_by_signs
from pyomo_mom.sparsity.terms import split_by_terms

DECISIONS, MULTIPLES = "decisions", "multiples"
"""The groups of equations. Their `sources` number the decisions, and the program's `equalities`."""

FEW_VARIABLES = 6
"""Up to this many indeterminates, a condition on an unbounded set gets a denominator."""


def is_constrained(own: Condition) -> bool:
    """Tell whether a condition's set has anything that a multiplier could multiply."""
    return bool(own.rows) or any(x.lower is not None or x.upper is not None for x in own.variables)


def takes_denominator(own: Condition) -> bool:
    return 0 < own.n <= FEW_VARIABLES and not own.equality and not own.box.bounded.all()


@dataclass(frozen=True, eq=False)
class Restriction:
    """The identities of one order, on correlative cliques unless `dense`, perhaps split `by_terms`.

    The provenance of a block is the number of its generator.
    """

    scaled: ScaledProgram
    order: int
    dense: bool = False
    by_terms: bool = False

    @cached_property
    def _degrees(self) -> Ints:
        """Give each condition its order, and the power of its denominator: (conditions, 2)."""
        conditions, found = self.scaled.program.conditions, []
        raised = self.order - least_order([own.degree for own in conditions])
        for own in conditions:
            if is_constrained(own):
                found.append((self.order, raised // 2 * takes_denominator(own)))
            else:
                power = raised * takes_denominator(own)
                found.append(((own.degree + 1) // 2 + power, power))
        return np.array(found, np.int64)

    @property
    def orders(self) -> Ints:
        return self._degrees[:, 0]

    @cached_property
    def denominators(self) -> dict[int, Poly]:
        """Expand Reznick's factor (1 + Σu²)ᵏ, for the conditions that are multiplied by it."""
        found: dict[int, Poly] = {}
        for k in self._degrees[:, 1].nonzero()[0].tolist():
            start, n = int(self.scaled.starts[k]), self.scaled.program.conditions[k].n
            base: Poly = dict.fromkeys([(), *((i, i) for i in range(start, start + n))], ONE)
            found[k] = base
            for _ in range(self._degrees[k, 1] - 1):
                found[k] = times(found[k], base, Budget())
        return found

    @cached_property
    def columns(self) -> list[Poly]:
        """The exact polynomials pⱼ of the decisions, and last p₀."""
        columns: list[Poly] = [{} for _ in range(self.scaled.program.n + 1)]
        for k, parts in enumerate(self.scaled.parts):
            factor = self.denominators.get(k)
            for j, part in parts.items():
                columns[j] |= part if factor is None else times(part, factor, Budget())
        return columns

    @cached_property
    def _table(self) -> Polynomials:
        return in_floats(self.columns)

    @cached_property
    def _generators(self) -> Polynomials:
        return in_floats([g.polynomial for g in self.scaled.generators])

    @cached_property
    def _equalities(self) -> Polynomials:
        return in_floats([h.polynomial for h in self.scaled.equalities])

    @cached_property
    def cliques(self) -> Cliques:
        """Find chordal cliques of indeterminates and directions. A matrix has every x in each."""
        scaled, sets = self.scaled, []
        for k, own in enumerate(scaled.program.conditions):
            variables = list(range(scaled.starts[k], scaled.starts[k + 1]))
            whole = own.size > 1 or k in self.denominators
            sets += [[*variables[: own.n * whole], v] for v in variables[own.n :]]
            sets += [variables] * self.dense
        for g in scaled.generators + scaled.equalities:
            if len(g.facts) == 1:
                last = scaled.starts[g.condition + 1] - 1
                sets.append([*sorted({i for m in g.polynomial for i in m}), last])
        terms = mono.distinct_supports(self._table.monomials)
        return chordal_cliques(Ragged.stack(Ragged.of(sets), terms), int(scaled.starts[-1]))

    @cached_property
    def clique_owners(self) -> Ints:
        members = self.cliques.members
        return self.scaled.owners[members.items[members.starts[:-1]]]

    def members(self, directions: bool) -> Ragged:
        """List the directions of each clique, or else its indeterminates."""
        members = self.cliques.members
        return members.keep(self.scaled.is_direction[members.items] == directions)

    @cached_property
    def _placed(self) -> tuple[Ints, Ints, Ints]:
        """List each block's generator, its clique, and the degree of its basis in x."""
        g, owners = self._generators, self.clique_owners
        inequality = np.array([not own.equality for own in self.scaled.program.conditions])
        which, homes = self.cliques.containing(g.supports)
        whole = inequality[owners].nonzero()[0]
        which, homes = np.append(owners[whole], which), np.append(whole, homes)
        room = self.orders[owners[homes]] - (g.degrees[which] + 1) // 2
        return which[room >= 0], homes[room >= 0], room[room >= 0]

    @property
    def cost_of_listing(self) -> Cost:
        """Estimate what it takes to list the entries, before any block is split."""
        which, homes, room = self._placed
        sizes = comb(self.members(False).lengths[homes] + room, room)
        sizes *= self.members(True).lengths[homes]
        nonzeros = float(sizes * (sizes + 1) / 2 @ self._generators.lengths[which])
        return Cost(0.0, BYTES_PER_NONZERO * nonzeros, sizes.max(initial=1), nonzeros).of_listing

    def layout(self) -> Layout:
        table, n = self._table, self.scaled.program.n
        cost = self.scaled.objective[0]
        decisions = replace(Equations.of(table.take(slice(n))), values=cost, sources=np.arange(n))
        groups = {DECISIONS: decisions, MULTIPLES: self._multiples()}
        layout = Layout(table.take(slice(n, None)), self._blocks(), groups)
        if not len(layout.blocks):
            return layout
        if (words := self._symmetries(np.append(cost != 0, True))).any():
            layout = split_by_signs(layout, words)
        if self.by_terms:
            # An equation that a symmetry has dropped holds the terms of a decision that is zero.
            kept = layout.groups[DECISIONS].polynomials.monomials
            support = mono.stack(layout.objective.monomials, kept)
            layout = split_by_terms(layout, support, 2)
        return layout

    def _blocks(self) -> Blocks:
        which, homes, room = self._placed
        plain, directions = mono.bases(self.members(False).take(homes), room), self.members(True)
        cliques = homes[plain.owners]
        items, places = spans(directions.starts[cliques], directions.lengths[cliques])
        monomials = mono.multiply(plain.items[items], mono.of_variables(directions.items[places]))
        bases = Ragged.grouped(plain.owners[items], monomials, len(which))
        provenance = Polynomials.of_monomials(mono.of_variables(which))
        return Blocks(self._generators.take(which), bases, provenance)

    def _multiples(self) -> Equations:
        """Multiply the sets' equalities by monomials in x, and by two directions."""
        scaled, h = self.scaled, self._equalities
        if not len(h):
            return Equations.of(h)
        n, orders = self.cliques.n, self.orders[self.clique_owners]
        _, sources, cofactors = equations(h, Cliques(self.members(False), n), orders, Grid.none(n))
        rows = []
        for e, source in enumerate(sources.tolist()):
            k = scaled.equalities[source].condition
            directions = range(scaled.starts[k + 1] - scaled.sizes[k], scaled.starts[k + 1])
            rows += [(e, *pair) for pair in combinations_with_replacement(directions, 2)]
        table = np.array(rows, np.int32)
        sources = sources[table[:, 0]]
        cofactors = mono.multiply(cofactors[table[:, 0]], table[:, 1:])
        group = Equations.of(h.take(sources) * Polynomials.of_monomials(cofactors))
        return replace(group, sources=sources, cofactors=cofactors)

    def _symmetries(self, unchanged: Bools) -> Ints:
        """Find the flips of signs under which each pⱼ is even or odd. The `unchanged` are even.

        Flipping the odd decisions too maps solutions to solutions, so those decisions can be zero.
        """
        table = self._table
        leaders = table.monomials[table.starts[table.owners]]
        leaders[unchanged[table.owners]] = mono.PAD
        terms = mono.multiply(table.monomials, leaders)
        terms = mono.stack(terms, self._generators.monomials, self._equalities.monomials)
        counts, last = mono.powers(terms)
        odd = mono.multiply(np.where(last & (counts % 2 == 1), terms, mono.PAD))
        return signatures(odd[mono.classes(odd)[0]], np.ones(self.cliques.n, bool))
