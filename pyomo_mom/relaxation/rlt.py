"""The bounds and inequalities of a scaled problem: the factors that RLT multiplies.

In the reformulation-linearization technique (RLT), a product of nonnegative factors is a cut that
a relaxation of low order does not see by itself. `separators/` has the families of such cuts.
"""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation.factors import Factor
from pyomo_mom.sparsity.layout import Blocks


def bound_factors(scaled: ScaledProblem) -> tuple[Polynomials, Ints]:
    """Write the bounds as polynomials, and mark those that are finite.

    Polynomials 2i and 2i + 1 are uᵢ - lower and upper - uᵢ, divided by max(1, |bound|).
    """
    ends = np.column_stack([-scaled.lower, scaled.upper]).ravel()
    finite = np.isfinite(ends)
    ends = np.where(finite, ends, 1.0)
    sizes = np.maximum(np.abs(ends), 1.0)
    slopes = np.where(np.arange(len(ends)) % 2, -1.0, 1.0) / sizes
    return Polynomials.affine(ends / sizes, slopes, np.arange(len(ends)) // 2), finite


def between(variables: Ints, a: Floats, b: Floats) -> Polynomials:
    """Form (u - a)(b - u), with each factor normalized as in `bound_factors`."""
    sizes = np.maximum(np.abs(a), 1.0) * np.maximum(np.abs(b), 1.0)
    values = (np.column_stack([-a * b, a + b, -np.ones(len(a))]) / sizes[:, None]).ravel()
    monomials = np.full((len(a), 3, 2), mono.PAD, np.int32)
    monomials[:, 1:, 1] = monomials[:, 2:, 0] = variables[:, None]
    kept = values.nonzero()[0]
    return Polynomials(kept // 3, monomials.reshape(-1, 2)[kept], values[kept], len(a))


def bounds(scaled: ScaledProblem, wanted: Ints) -> Blocks:
    """Make L(g) ≥ 0 for the finite bounds in a mask over `bound_factors`."""
    factors, finite = bound_factors(scaled)
    which = (finite & wanted).nonzero()[0]
    return Blocks.scalars(factors.take(which), Factor.BOUND.products(which[:, None]))


def inequalities(scaled: ScaledProblem) -> Blocks:
    """Make L(g) ≥ 0 for the problem's own inequalities."""
    each = np.arange(len(scaled.inequalities))
    return Blocks.scalars(scaled.inequalities, Factor.INEQUALITY.products(each[:, None]))
