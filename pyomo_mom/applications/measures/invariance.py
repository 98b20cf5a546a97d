"""Equations ∫Aφ dμ = 0 for every polynomial φ, where A is a linear operator.

See Korda, Henrion and Mezić, "Convex computation of extremal invariant measures of nonlinear
dynamical systems and Markov processes", and Lasserre, "Computing Gaussian and exponential measures
of semi-algebraic sets".
"""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.series import Basis, Series, exponents_of
from pyomo_mom.applications.measures.symbols import Symbols
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ragged


class Operator(Enum):
    """What is done to a test function φ."""

    FLOW = "∇φ·f"
    MAP = "φ∘f - φ"
    STOKES = "∂(f·φ)/∂xᵢ, for each i"


@dataclass(frozen=True, eq=False)
class Invariance:
    """The equations of an operator with the polynomials f = `data`, on the sum of some `measures`.

    The variables of `data` are the first ones of each measure.
    """

    measures: range
    operator: Operator
    data: Factored
    reused = False

    @cached_property
    def _expanded(self) -> Polynomials:
        return self.data.expand(np.zeros(self.data.n))[0]

    @property
    def degree(self) -> int:
        return int(self._expanded.degrees.max(initial=0))

    @property
    def ties(self) -> Ragged:
        """The sets of variables that must share a clique, for the tests in one variable."""
        own, n = self._expanded.supports, self.data.n
        if self.operator is Operator.STOKES:
            return own
        return Ragged.sets(
            np.append(own.owners, np.arange(n)), np.append(own.items, np.arange(n)), n
        )

    def _integrands(self, symbols: Symbols) -> tuple[Basis, Polynomials]:
        """Apply the operator to each clique's basis, in the first measure's scaled variables."""
        k, each, top = self.measures[0], np.arange(self.data.n), 2 * symbols.order
        is_map, members = self.operator is Operator.MAP, symbols.parts[k].cliques.members
        degree = top // max(self.degree, 1) if is_map else max(top + 1 - self.degree, 0)
        listed = mono.bases(members.keep(members.items < len(each)), np.full(len(members), degree))
        basis = symbols.basis(
            k, each, exponents_of(listed.items[mono.classes(listed.items)[0]], each)
        )
        tests, centre, radius = basis.in_powers(), basis.centre, basis.radius
        f = self.data.expand(centre)[0].substitute(Polynomials.affine(0 * centre, radius))
        if is_map:
            return basis, tests.substitute(
                (f - Polynomials.constants(centre)).scaled(1 / radius)
            ) - tests
        if self.operator is Operator.STOKES:
            return basis, (tests * f.take(np.zeros(len(tests), np.int64))).derivatives()[2]
        owners, by, partials = tests.derivatives()
        return basis, (partials * f.scaled(1 / radius).take(by)).summed(owners, len(tests))

    def _system(self, symbols: Symbols) -> tuple[Basis, Polynomials, Polynomials, Floats]:
        """Return the basis, and the integrands, equations and noise of those that have moments."""
        basis, integrands = self._integrands(symbols)
        count, n = len(integrands), self.data.n
        rows, noise, lacking = (
            Polynomials.constants(np.zeros(count)),
            np.zeros(count),
            np.zeros(count),
        )
        for k in self.measures:
            part = symbols.parts[k]
            offset = (part.scaled.frame.centre[:n] - basis.centre) / basis.radius
            slope = part.scaled.frame.radius[:n] / basis.radius
            local, reach = (
                integrands.nominal.substitute(Polynomials.affine(offset, slope)),
                np.abs(offset) + slope,
            )
            apart = (part.cliques.homes(mono.supports(local.monomials)) < 0) & (
                local.term_degrees > 0
            )
            lacking += np.bincount(local.owners, apart, count)
            rows += symbols.integrals(k, local)
            errors = tolerances.SCALING_NOISE * integrands.magnitudes(reach)
            noise += part.weight * (errors + integrands.error_bounds(reach))
        kept = (lacking == 0) & (rows.largest * tolerances.RELIABLE > noise)
        factors = 1 / rows.largest[kept]
        integrands, rows = integrands.nominal.take(kept), rows.take(kept)
        return basis, integrands.scaled(factors), rows.scaled(factors), noise[kept] * factors

    def equations(self, symbols: Symbols) -> tuple[Polynomials, Floats]:
        return self._system(symbols)[2:]

    def potential(self, symbols: Symbols, multipliers: Floats) -> Series:
        """Return these equations' term of the dual polynomial: A applied to one function."""
        basis, integrands = self._system(symbols)[:2]
        weights, each = (
            integrands.coefficients * multipliers[integrands.owners],
            np.arange(self.data.n),
        )
        total = Polynomials.collect(0 * integrands.owners, integrands.monomials, weights, 1)
        powers = Basis(exponents_of(total.monomials, each), basis.centre, basis.radius, each < 0)
        return Series(powers, total.coefficients)
