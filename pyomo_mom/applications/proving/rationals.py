"""FLINT's polynomials over the rationals, to and from the other forms of a polynomial."""

import math
from collections.abc import Sequence
from typing import Any

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.certificates.checking.document import Model, Monomial, Poly
from pyomo_mom.certificates.exact import nearest

Exact = fmpq_mpoly


def ring_of(n: int) -> Any:
    return fmpq_mpoly_ctx.get(("u", n), "deglex")


def monomial(ring: Any, variables: Monomial) -> Exact:
    product: Exact = math.prod(map(ring.gen, variables), start=ring.constant(1))
    return product


def evaluate(polynomial: Poly, symbols: Sequence[Any], zero: Any) -> Any:
    """At symbols that are all numbers, or all polynomials, as `zero` is."""
    return sum((math.prod((symbols[s] for s in m), start=c) for m, c in polynomial.items()), zero)


def with_brackets(model: Model, variables: Sequence[Any], zero: Any) -> list[Any]:
    """The values of all the model's symbols, from those of its variables."""
    symbols = list(variables)
    for bracket in model.brackets:
        symbols.append(evaluate(bracket, symbols, zero))
    return symbols


def terms(polynomial: Exact) -> Poly:
    return {
        tuple(i for i, power in enumerate(powers) if power for _ in range(power)): value
        for powers, value in polynomial.terms()
    }


def floats(polynomials: list[Exact]) -> Polynomials:
    return Polynomials.of({m: nearest(c) for m, c in terms(p).items()} for p in polynomials)


def unit(polynomial: Exact) -> fmpq:
    """A power of two near the largest coefficient."""
    largest = max(map(abs, polynomial.coeffs()), default=fmpq(1))
    return fmpq(2) ** (largest.p.bit_length() - largest.q.bit_length())
