"""The sizes that a model's variables are likely to have, judged from its data alone.

In a well-scaled row the terms are of one size. So the logarithms of the units are fitted by least
squares to make them so, as in Curtis and Reid, "On the automatic scaling of matrices for Gaussian
elimination".
"""

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, maxima

DAMPING = 0.02
"""The pull of each unit towards 1, which decides those that the data leave open."""

ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class Units:
    """The `typical` size of each variable, which is `sure` if all its rows agree on it."""

    typical: Floats
    sure: Bools

    @property
    def small(self) -> Floats:
        """The units, where they are far below 1, and else 1."""
        return np.where(self.typical < 1 / tolerances.BALANCE, self.typical, 1.0)


def find_units(polynomials: Factored, lower: Floats, upper: Floats, domains: Domains) -> Units:
    """Fit the units to the objective, the rows and the brackets, and clip them to the bounds."""
    n, outer = polynomials.n, polynomials.outer
    sides = np.where(np.abs(lower) < np.abs(upper), lower, upper)
    sides = np.append(0.0, np.where(np.isfinite(sides), sides, 0.0))
    rows = outer.nominal - Polynomials.constants(sides)
    rows = rows.keep((rows.owners > 0) | (rows.term_degrees > 0))
    own = Polynomials.of_monomials(mono.of_variables(n + np.arange(len(polynomials.brackets))))
    every = Polynomials.stack(rows, polynomials.brackets.nominal + own)
    every = every.take(every.lengths > 1)
    logs, count = np.log(np.abs(every.coefficients)), len(every)
    spread = maxima(every.owners, logs, count, -np.inf) + maxima(
        every.owners, -logs, count, -np.inf
    )
    typical: Floats = np.ones(n)
    sure: Bools = np.zeros(n, bool)
    if spread.max(initial=0.0) > np.log(tolerances.BALANCE):
        typical, sure = _equilibrate(
            every, logs, np.append(domains.integer, np.zeros(len(own), bool))
        )
        typical, sure = typical[:n], sure[:n]
    least = np.abs(np.clip(0.0, domains.lower, domains.upper))
    most = np.where(domains.reach > 0, domains.reach, 1.0)
    return Units(
        np.minimum(np.maximum(typical, least), most), sure | (most < np.minimum(typical, 1))
    )


def _equilibrate(rows: Polynomials, logs: Floats, whole: Bools) -> tuple[Floats, Bools]:
    """Minimize Σ (log|cₜ| + αₜ·log(unit) - its row's mean)² over the terms cₜ·x^αₜ."""
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator, lsqr

    def centred(values: Floats) -> Floats:
        return values - (np.bincount(rows.owners, values) / rows.lengths)[rows.owners]

    terms, places = (rows.monomials >= 0).nonzero()
    variables = rows.monomials[terms, places]
    shape = len(logs), len(whole)
    exponents = sparse.csr_array((1.0 * ~whole[variables], (terms, variables)), shape)
    transposed = exponents.T.tocsr()
    operator = LinearOperator(
        shape, lambda v: centred(exponents @ v), lambda v: transposed @ centred(v), dtype=float
    )
    fitted = lsqr(operator, -centred(logs), DAMPING, atol=1e-4, btol=1e-4, iter_lim=ITERATIONS)[0]
    misfit = maxima(rows.owners, np.abs(centred(logs + exponents @ fitted)), len(rows))
    worst = maxima(variables, misfit[rows.owners[terms]], len(whole))
    return np.exp(np.clip(fitted, -300, 300)), worst <= np.log(tolerances.BALANCE)
