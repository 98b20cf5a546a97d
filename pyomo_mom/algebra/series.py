"""A polynomial in a few scaled variables, in a form that is evaluated on arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, spans


def monomials_up_to(degree: int, variables: Ints) -> mono.Monomials:
    """List the monomials up to a degree, sorted by degree from the constant on."""
    return mono.bases(Ragged.of([np.sort(variables)]), np.array([degree])).items


def exponents_of(monomials: mono.Monomials, variables: Ints) -> Ints:
    """Tabulate the power of each variable, with shape (monomials, variables)."""
    return (monomials[:, :, None] == variables).sum(axis=1)


def monomials_of(exponents: Ints) -> mono.Monomials:
    """Invert `exponents_of`, for the variables 0, 1, …"""
    degrees = exponents.sum(axis=1)
    monomials = np.full((len(exponents), degrees.max(initial=1)), mono.PAD, np.int32)
    variables = np.tile(np.arange(exponents.shape[1]), len(exponents))
    monomials[spans(0, degrees)] = variables.repeat(exponents.ravel())
    return mono.multiply(monomials)


@dataclass(frozen=True, eq=False)
class Basis:
    """Function t is the product over i of Pₖ((xᵢ - centre[i]) / radius[i]), k = `exponents[t, i]`.

    Pₖ is Chebyshev's polynomial for the `boxed` variables, and the k-th power for the others.
    """

    exponents: Ints
    centre: Floats
    radius: Floats
    boxed: Bools

    @staticmethod
    def up_to(degree: int, centre: Floats, radius: Floats, boxed: Bools) -> Basis:
        each = np.arange(len(centre))
        return Basis(exponents_of(monomials_up_to(degree, each), each), centre, radius, boxed)

    def take(self, variables: Ints) -> Basis:
        """Return the factors in some of the variables."""
        parts = self.centre[variables], self.radius[variables], self.boxed[variables]
        return Basis(self.exponents[:, variables], *parts)

    def __call__(self, points: Floats) -> Floats:
        """Evaluate the functions at points given as rows. The shape is (points, functions)."""
        table = np.ones((len(points), len(self.exponents)))
        for i, powers in enumerate(self.exponents.T):
            if powers.any():
                vander = chebyshev.chebvander if self.boxed[i] else polynomial.polyvander
                u = (points[:, i] - self.centre[i]) / self.radius[i]
                table *= vander(u, powers.max())[:, powers]
        return table

    def in_powers(self) -> Polynomials:
        """Expand into powers of the scaled variables."""
        products = Polynomials.constants(np.ones(len(self.exponents)))
        for i, powers in enumerate(self.exponents.T):
            units = [np.eye(k + 1)[k] for k in range(powers.max(initial=0) + 1)]
            rows = [chebyshev.cheb2poly(unit) if self.boxed[i] else unit for unit in units]
            table = Polynomials.of({(i,) * k: c for k, c in enumerate(row) if c} for row in rows)
            products = products * table.take(powers)
        return products


@dataclass(frozen=True, eq=False)
class Series:
    """`constant` plus the functions of a basis times their coefficients."""

    basis: Basis
    coefficients: Floats
    constant: float = 0.0

    def __call__(self, points: Floats) -> Floats:
        return self.basis(points) @ self.coefficients + self.constant

    def times(self, factor: float) -> Series:
        return Series(self.basis, factor * self.coefficients, factor * self.constant)

    def plus(self, constant: float) -> Series:
        return replace(self, constant=self.constant + constant)

    def in_powers(self) -> Polynomials:
        """Expand into powers of the scaled variables."""
        terms = self.basis.in_powers().scaled(self.coefficients)
        total = terms.summed(np.zeros(len(terms), np.int64), 1)
        return total + Polynomials.constants(np.array([self.constant]))
