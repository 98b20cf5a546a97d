"""The joint+marginal relaxation, and the polynomial in the parameters that its duals give.

The marginal is fixed by equations L(pᵝ) = γᵦ. The moments of one feasible point (x, p) meet every
constraint but those. So duals that prove the bound ρ, with λ on those equations, also prove

    f(x, p)  ≥  ρ + Σ λᵦ·(pᵝ - γᵦ),

with the same charge for their residual. The mean of the right side is ρ. For a ray, f is zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.intervals import monomial_ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.series import Basis, Series, exponents_of
from pyomo_mom.applications.distributions.base import Distribution
from pyomo_mom.applications.parametric.envelopes import localize_envelopes
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.presolve.scaling import Frame
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.relaxation.solve import SolvedSdp
from pyomo_mom.sdp.bounds import Bound, lower_bound
from pyomo_mom.sdp.problem import SdpStatus
from pyomo_mom.sparsity.layout import Equations, Layout
from pyomo_mom.sparsity.terms import split_by_terms


@dataclass(frozen=True, eq=False)
class Minorant:
    """A polynomial below the optimal value at every parameter, and a number below its mean."""

    series: Series
    mean: float
    safe: bool

    def capped(self, ceiling: float) -> Minorant:
        """Lower the minorant until it is below the ceiling, on scaled parameters in [-1, 1]."""
        excess = _greatest(self.series) - ceiling if ceiling < math.inf else 0.0
        return (
            Minorant(self.series.plus(-excess), self.mean - excess, self.safe)
            if excess > 0
            else self
        )


def _greatest(series: Series) -> float:
    """Bound a power series above on its box, by the sizes of its Chebyshev coefficients."""
    terms = Polynomials.constants(series.coefficients)
    for i, powers in enumerate(series.basis.exponents.T):
        rows = (chebyshev.poly2cheb(np.eye(k + 1)[k]) for k in range(powers.max(initial=0) + 1))
        table = Polynomials.of({(i,) * k: c for k, c in enumerate(row) if c} for row in rows)
        terms = terms * table.take(powers)
    total = terms.summed(np.zeros(len(terms), np.int64), 1)
    sizes = np.where(total.term_degrees > 0, np.abs(total.coefficients), total.coefficients)
    noise = tolerances.SCALING_NOISE * (abs(series.constant) + np.abs(series.coefficients).sum())
    return float(series.constant + sizes.sum() + noise)


@dataclass(frozen=True, eq=False)
class ParameterMoments:
    """The `monomials` in the scaled parameters have the moments `values`, up to their `errors`.

    `basis` has them as functions of the parameters themselves. Where a parameter has no bound, its
    highest power is marked in `tails`. The residual is then charged as if that parameter stayed in
    [-1, 1], and again times the marked powers, which outgrow all of its terms.
    """

    monomials: mono.Monomials
    basis: Basis
    values: Floats
    errors: Floats
    tails: Bools

    @staticmethod
    def of(plan: Plan, distribution: Distribution, origin: Floats) -> ParameterMoments:
        """List the parameters' moments within each clique, as far as the distribution has them."""
        k, members, scaled = distribution.dimension, plan.cliques.members, plan.scaled
        degrees = np.minimum(2 * plan.orders, distribution.degree).astype(np.int64)
        monomials = mono.stack(
            mono.ones(1), mono.bases(members.keep(members.items < k), degrees).items
        )
        monomials = monomials[mono.classes(monomials)[0][1:]]
        exponents = exponents_of(monomials, np.arange(k))
        frame = parameter_frame(scaled.frame, origin, k)
        basis = Basis(exponents, frame.centre, frame.radius, np.zeros(k, bool))
        highest = exponents[:, ~scaled.domains.bounded[:k]] == 2 * plan.orders.max(initial=1)
        return ParameterMoments(
            monomials,
            basis,
            *distribution.expect(basis),
            highest.any(axis=1) & highest.any(axis=0).all(),
        )

    def __call__(self, plan: Plan, layout: Layout) -> Layout:
        """Add the equations of the marginal to a layout, as a step of its plan."""
        own = Polynomials.of_monomials(self.monomials) - Polynomials.constants(self.values)
        return layout.with_equations("marginal", Equations.of(own, self.errors))

    def build(self, plan: Plan) -> MomentSdp:
        built = prune(replace(plan, steps=(*plan.steps, localize_envelopes, self)).build())
        if not self.tails.any():
            return built
        reach = np.where(np.arange(plan.scaled.n) < len(self.basis.centre), 1.0, np.inf)
        box = np.maximum(plan.scaled.lower, -reach), np.minimum(plan.scaled.upper, reach)
        lower, upper = monomial_ranges(built.monomials, *box)
        return replace(built, sdp=replace(built.sdp, lower=lower, upper=upper))

    def minorant(self, built: MomentSdp, proof: Bound, scale: float = 1.0) -> Minorant:
        """Read the minorant from the duals of a finite bound, less its rounding in evaluation."""
        sdp, basis, weights = built.sdp, self.basis, proof.duals[built.layout.span("marginal")]
        growth = 1 + basis.exponents @ (1 + np.abs(basis.centre) / basis.radius)
        terms = abs(proof.value) + np.abs(weights) @ (growth + np.abs(self.values))
        value = proof.value - tolerances.SCALING_NOISE * float(terms)
        charge = max(sdp.offset - float(sdp.constant @ (sdp.weights * proof.duals)) - value, 0.0)
        series = Series(basis, weights - charge * self.tails, value - float(weights @ self.values))
        mean = value - charge * float((self.values + self.errors) @ self.tails)
        mean -= float(np.abs(weights) @ self.errors)
        return Minorant(series.times(scale), mean * scale, proof.safe)

    def exclusion(self, built: MomentSdp, solved: SolvedSdp) -> Minorant | None:
        """Read from a dual ray a polynomial that is positive only where there is no point."""
        if solved.proof.value < math.inf:
            return None
        sdp = replace(solved.sdp, cost=0 * solved.sdp.cost, offset=0.0, offset_noise=0.0)
        proof = lower_bound(sdp, replace(solved.solution, status=SdpStatus.FAILED))
        return self.minorant(replace(built, sdp=sdp), proof, 1 / proof.value)


def parameter_frame(frame: Frame, origin: Floats, k: int) -> Frame:
    """Return the affine map from the scaled parameters to the statement's."""
    return Frame(
        origin[:k] + frame.centre[:k], np.where(frame.radius[:k] > 0, frame.radius[:k], 1.0)
    )


@dataclass(frozen=True)
class SplitByTerms:
    """Term sparsity that keeps the moments of the k parameters, alone and times one variable."""

    k: int

    def __call__(self, plan: Plan, layout: Layout) -> Layout:
        members, scaled = plan.cliques.members, plan.scaled
        powers = mono.bases(members.keep(members.items < self.k), 2 * plan.orders - 1)
        each = powers.take(members.owners)
        wanted = mono.multiply(each.items, mono.of_variables(members.items[each.owners]))
        support = mono.stack(scaled.objective.monomials, scaled.rows.monomials, wanted)
        return split_by_terms(layout, support, 1)
