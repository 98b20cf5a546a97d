"""The real zeros of an ideal that has finitely many complex ones, as balls that hold them.

Modulo the ideal, multiplying by a polynomial is a linear map. Its eigenvectors are the values of
the standard monomials at the zeros. Arb encloses them, once the eigenvalues are simple.
"""

import math
import random
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from flint import (
    acb_mat,
    arb,
    arb_mat,
    arb_poly,
    ctx,
    fmpq,
    fmpq_mat,
    fmpq_poly,
    fmpz_mpoly,
    fmpz_poly,
)
from scipy.sparse.csgraph import connected_components

from pyomo_mom.applications.real_roots.groebner import Ideal, Powers, Undecided, divides, ideal_of
from pyomo_mom.base.clock import Clock, OutOfTime

Point = list[arb]

BITS = 400
"""The least working precision. Each coordinate is enclosed to half as many bits."""

DOUBLINGS = 5

MOST_ZEROS, MOST_POINTS = 500, 10_000
"""Complex zeros of one eigenproblem, and real zeros in all."""

SHAPE_SIZES, SHAPE_BITS = range(30, 201), 400
"""The numbers of zeros, and the most bits of a coefficient, for which the shape lemma is tried."""

POWER_BITS = 64
"""A variable is passed over if its lower powers have longer coefficients than this."""

EIGEN_SECONDS = 3e-8
"""Per bit of precision and cube of the size."""


def real_zeros(ideal: Ideal, clock: Clock) -> list[Point]:
    """Enclose every real zero. A complex one is listed only if its ball meets the reals."""
    if ideal.is_whole:
        return []
    variables = ideal.ring.gens()
    uses = np.array([g.degrees() for g in ideal.basis], bool).reshape(
        len(ideal.basis), len(variables)
    )
    count, labels = connected_components(uses.T @ uses)
    parts = []
    for k in range(count):  # Variables that share no polynomial are solved apart, the others at 0.
        own = [g for g, used in zip(ideal.basis, uses, strict=True) if used[labels == k].any()]
        others = [x for x, label in zip(variables, labels, strict=True) if label != k]
        if len(others) == len(variables) - 1:
            parts.append(_roots(own[0], clock))
        else:
            parts.append(_zeros(Ideal(ideal.ring, own + others), clock))
    if math.prod(map(len, parts)) > MOST_POINTS:
        raise Undecided
    return [[choice[k][i] for i, k in enumerate(labels)] for choice in product(*parts)]


def _roots(polynomial: fmpz_mpoly, clock: Clock) -> list[Point]:
    """Isolate the real roots of a polynomial in one variable. Each fills all places of a point."""
    coefficients = [0] * (polynomial.total_degree() + 1)
    for powers, c in polynomial.terms():
        coefficients[sum(powers)] = int(c)
    clock.check()
    if len(coefficients) > MOST_ZEROS + 1:
        raise Undecided
    with ctx.workprec(BITS):
        roots = _real_roots(fmpz_poly(coefficients))
    return [[root] * polynomial.context().nvars() for root in roots]


def _by_shape(ideal: Ideal, clock: Clock) -> list[Point] | None:
    """Apply the shape lemma: if the powers of one variable t span the quotient, all are gᵢ(t).

    None if no variable does, or if the system is one for which eigenvectors are quicker.
    """
    if max(c.bit_length() for g in ideal.basis for c in g.coeffs()) > SHAPE_BITS:
        return None
    quotient = _Quotient(ideal, fmpq, fmpq_mat, clock)
    if (size := len(quotient.standard)) not in SHAPE_SIZES:
        return None
    matrices = quotient.multiplications()
    for matrix in matrices:
        powers = [quotient.form(quotient.standard[0]).entries()]
        while len(powers) <= size and max(c.height_bits() for c in powers[-1]) <= POWER_BITS:
            clock.check()
            powers.append((fmpq_mat([powers[-1]]) * matrix).entries())
        if len(powers) <= size:
            continue
        wanted = fmpq_mat([powers.pop(), *(own.tolist()[0] for own in matrices)])
        try:
            solved = fmpq_mat(powers).transpose().solve(wanted.transpose())
        except ZeroDivisionError:
            continue
        top, *shapes = solved.transpose().tolist()
        with ctx.workprec(2 * BITS):
            roots = _real_roots(fmpq_poly([*top, -1]).numer())
            points = [[arb_poly(list(map(arb, g)))(t) for g in shapes] for t in roots]
        if all(map(_is_sharp, points)):
            return points
    return None


def _real_roots(polynomial: fmpz_poly) -> list[arb]:
    """Isolate the real roots, to which Arb gives an imaginary part of exactly 0."""
    found: list[Any] = polynomial.complex_roots()
    return [root.real for root, _ in found if root.imag == 0]


def _is_sharp(point: list[Any]) -> bool:
    return all(x.is_finite() and x.rad() * 2 ** (BITS // 2) < 1 + abs(x) for x in point)


def _zeros(ideal: Ideal, clock: Clock) -> list[Point]:
    if (points := _by_shape(ideal, clock)) is not None:
        return points
    for turn in range(DOUBLINGS + 1):
        with ctx.workprec(BITS << turn):
            if (points := _enclosed(_Quotient(ideal, arb, arb_mat, clock), turn)) is not None:
                return points
        if turn == 0:
            ideal = _radical(ideal, clock)
    raise Undecided


def value_at(polynomial: fmpz_mpoly, point: Point) -> arb:
    terms = (
        math.prod((x for x, k in zip(point, powers, strict=True) for _ in range(k)), start=arb(c))
        for powers, c in polynomial.terms()
    )
    return sum(terms, arb(0))


class _Quotient:
    """Normal forms, as rows over the standard monomials, in rationals or in balls."""

    def __init__(self, ideal: Ideal, number: Any, matrix: Any, clock: Clock) -> None:
        self.ideal, self.number, self.matrix, self.clock = ideal, number, matrix, clock
        self.n = ideal.ring.nvars()
        self.standard: list[Powers] = [(0,) * self.n]
        for m in self.standard:  # It grows meanwhile.
            for new in self._multiples(m):
                if new not in self.standard and not any(divides(a, new) for a in ideal.leads):
                    self.standard.append(new)
            if len(self.standard) > MOST_ZEROS:
                raise Undecided
        self._forms = {m: matrix([[int(m == a) for a in self.standard]]) for m in self.standard}

    def _multiples(self, m: Powers) -> Iterator[Powers]:
        return ((*m[:i], m[i] + 1, *m[i + 1 :]) for i in range(self.n))

    def form(self, monomial: Powers) -> Any:
        stack = [monomial]
        while stack:
            self.clock.check()
            if (m := stack.pop()) in self._forms:
                continue
            k = next(k for k, a in enumerate(self.ideal.leads) if divides(a, m))
            (first, head), *tail = self.ideal.basis[k].terms()
            shifted = [
                (tuple(int(i + j - h) for i, j, h in zip(m, powers, first, strict=True)), c)
                for powers, c in tail
            ]
            if missing := [a for a, _ in shifted if a not in self._forms]:
                stack += [m, *missing]
                continue
            parts = (self._forms[a] * (self.number(-c) / head) for a, c in shifted)
            self._forms[m] = sum(parts, self.matrix(1, len(self.standard)))
        return self._forms[monomial]

    def multiplications(self) -> list[Any]:
        """Build the matrix of multiplication by each variable."""
        columns = zip(*map(self._multiples, self.standard), strict=True)
        return [self.matrix([self.form(m).entries() for m in own]) for own in columns]


def _enclosed(quotient: _Quotient, seed: int) -> list[Point] | None:
    """Enclose the zeros by eigenvectors. Return None at too few bits, or a multiple zero."""
    size, rng = len(quotient.standard), random.Random(seed)
    if EIGEN_SECONDS * ctx.prec * size**3 > quotient.clock.remaining:
        raise OutOfTime
    matrices = quotient.multiplications()
    mixed = sum((matrix * rng.random() for matrix in matrices), arb_mat(size, size))
    values, vectors = acb_mat(mixed).eig(right=True, nonstop=True)
    if not all(value.is_finite() for value in values):
        return None
    table, points = acb_mat([matrix.tolist()[0] for matrix in matrices]) * vectors, []
    for k in range(size):
        point = [table[i, k] / vectors[0, k] for i in range(quotient.n)]
        if not all(x.imag.contains(0) for x in point):
            continue
        if not _is_sharp(point):
            return None
        points.append([x.real for x in point])
    return points


def _radical(ideal: Ideal, clock: Clock) -> Ideal:
    """Compute the radical by Seidenberg's lemma: add a squarefree polynomial in each variable."""
    added: list[Any] = []
    matrices = _Quotient(ideal, fmpq, fmpq_mat, clock).multiplications()
    for x, matrix in zip(ideal.ring.gens(), matrices, strict=True):
        clock.check()
        least = matrix.minpoly().numer()
        if (repeated := least.gcd(least.derivative())).degree() > 0:
            added.append(sum(c * x**k for k, c in enumerate((least // repeated).coeffs())))
    return ideal_of(ideal.ring, ideal.basis + added, clock) if added else ideal
