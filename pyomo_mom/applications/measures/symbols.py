"""The scaled variables of each measure, and the symbols in which its integrals are written.

An integral ∫p dμ is the moment of m·p, where m is a variable that stands for the mass of μ. So
several measures of unknown mass share one moment functional, and one SDP builder.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.series import Basis, monomials_of
from pyomo_mom.applications.measures.chebyshev import Chebyshev
from pyomo_mom.base.arrays import Bools, Ints
from pyomo_mom.presolve.scaling import Frame, ScaledProblem
from pyomo_mom.sparsity.cliques import Cliques


@dataclass(frozen=True, eq=False)
class ScaledMeasure:
    """One measure. Its mass over `weight` is variable `first`, and its own variables follow.

    `frame` is the one of its basis, and `scaled.frame` is that with the fixed variables at their
    values. The `boxed` variables stay in [-1, 1]. An `empty` support carries only the zero measure.
    """

    scaled: ScaledProblem
    frame: Frame
    first: int
    empty: bool
    boxed: Bools
    cliques: Cliques
    weight: float = 1.0

    @cached_property
    def free(self) -> Ints:
        return (self.scaled.frame.radius > 0).nonzero()[0]

    @cached_property
    def free_cliques(self) -> Cliques:
        """The cliques without the fixed variables."""
        return self.cliques.restricted(self.scaled.frame.radius > 0)

    @property
    def variables(self) -> Ints:
        return self.first + 1 + np.arange(self.scaled.n)

    def local(self, polynomials: Factored) -> Polynomials:
        """Rewrite polynomials in the scaled variables of this measure alone."""
        frame = self.scaled.frame
        about_centre = polynomials.expand(frame.centre)[0]
        return about_centre.substitute(Polynomials.affine(0 * frame.centre, frame.radius))

    def integrals(self, local: Polynomials) -> Polynomials:
        """Multiply by the mass, to give polynomials whose moments are the integrals of `local`."""
        terms = local.renumbered(self.variables).keep(np.full(len(local.owners), not self.empty))
        mass = np.full((len(terms.owners), 1), self.first, np.int32)
        return replace(terms, monomials=mono.multiply(terms.monomials, mass)).scaled(self.weight)


@dataclass(frozen=True, eq=False)
class Symbols:
    """The measures and the Chebyshev basis of one order, in which equations are written."""

    parts: list[ScaledMeasure]
    grid: Chebyshev
    order: int

    def integrals(self, k: int, local: Polynomials) -> Polynomials:
        """Write in the symbols the integrals, by measure k, of polynomials in its variables."""
        return self.grid.lift(self.parts[k].integrals(local))

    def basis(self, k: int, variables: Ints, exponents: Ints) -> Basis:
        """Make a basis of functions of some variables of measure k."""
        part = self.parts[k]
        frame = part.frame
        return Basis(
            exponents, frame.centre[variables], frame.radius[variables], part.boxed[variables]
        )

    def tests(self, k: int, variables: Ints, basis: Basis) -> Polynomials:
        """Write in the symbols the integrals of test functions by measure k.

        The variables that are not fixed must be scaled as the measure's are.
        """
        part, count = self.parts[k], len(basis.exponents)
        fixed = part.scaled.frame.radius[variables] == 0
        values = basis.take(fixed)(part.scaled.frame.centre[None, variables[fixed]])[0]
        exponents = np.zeros((count, part.scaled.n), np.int64)
        exponents[:, variables[~fixed]] = basis.exponents[:, ~fixed]
        monomials = np.append(part.variables, mono.PAD)[monomials_of(exponents)]
        products = self.grid.basis(mono.multiply(monomials, np.full((count, 1), part.first)))
        values = values * part.weight * (not part.empty)
        return Polynomials.collect(np.arange(count), products, values, count)
