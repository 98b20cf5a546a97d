"""Derivatives of a statement's polynomials, by the chain rule through brackets and functions."""

import numpy as np
from scipy import sparse

from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Floats


class _Partials:
    """The sparse Jacobian of some polynomials in their own symbols, as a function of those."""

    def __init__(self, polynomials: Polynomials, width: int) -> None:
        owners, variables, self._entries = polynomials.nominal.derivatives()
        self._indices, self._starts = (
            variables,
            owners.searchsorted(np.arange(len(polynomials) + 1)),
        )
        self._shape = len(polynomials), width

    def __call__(self, symbols: Floats) -> sparse.csr_array:
        return sparse.csr_array((self._entries(symbols), self._indices, self._starts), self._shape)


class Jacobians:
    """Differentiates by the variables. The result of an algebraic function counts as one of them.

    Its defining rows tie it to its argument. The result of any other function is differentiated
    through, and has a column of zeros.
    """

    def __init__(self, factored: Factored) -> None:
        self.factored, width = factored, factored.n + len(factored.brackets)
        self._outer, self._inner = (
            _Partials(factored.outer, width),
            _Partials(factored.brackets, width),
        )

    def __call__(self, symbols: Floats) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return the Jacobians of the outer polynomials and of the brackets."""
        factored, n, lifts = self.factored, self.factored.n, self.factored.lifts
        outer, inner = self._outer(symbols), self._inner(symbols)
        if not len(factored.brackets):
            return outer, inner
        free, slopes = np.ones(n), np.zeros(len(lifts.variables))
        for function, own in lifts.groups.items():
            if not function.algebraic:
                u = symbols[n + lifts.brackets[own]].clip(*function.domain)
                free[lifts.variables[own]], slopes[own] = 0.0, function.derivative(u, 1)
        through = sparse.csr_array((slopes, (lifts.variables, lifts.brackets)), (n, inner.shape[0]))
        identity = sparse.diags_array(free, format="csr")
        brackets = inner[:, :n] @ identity
        for layer in range(len(factored.layers)):
            chain = sparse.vstack([identity + through @ brackets, brackets], format="csr")
            if layer + 1 < len(factored.layers):
                brackets = inner @ chain
        return outer @ chain, brackets
