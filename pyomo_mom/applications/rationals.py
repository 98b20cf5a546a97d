"""FLINT's polynomials over the rationals, to and from the other forms of a polynomial."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpz_mpoly

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.clock import checkpoint
from pyomo_mom.certificates.builder.exact import nearest
from pyomo_mom.certificates.verifier.document import Model, Monomial, Poly

Exact = fmpq_mpoly


def ring_of(n: int) -> Any:
    return fmpq_mpoly_ctx.get(("u", n), "deglex")


def monomial(ring: Any, variables: Monomial) -> Exact:
    checkpoint()
    product: Exact = math.prod(map(ring.gen, variables), start=ring.constant(1))
    return product


def evaluate(polynomial: Poly, symbols: Sequence[Any], zero: Any) -> Any:
    """Evaluate at symbols that are all numbers, or all polynomials, as `zero` is."""
    parts = [zero]
    for m, term in polynomial.items():
        for s in m:
            checkpoint()
            term = term * symbols[s]
        parts.append(term)
    while len(parts) > 1:  # In pairs, since each sum of polynomials copies both.
        checkpoint()
        parts = [sum(parts[k + 1 : k + 2], parts[k]) for k in range(0, len(parts), 2)]
    return parts[0]


def evaluator(model: Model, variables: Sequence[Any], zero: Any) -> Callable[[Poly], Any]:
    """Return the function that evaluates a model's polynomials, given its variables' values.

    The subexpressions are evaluated once. The values are numbers or polynomials, as `zero` is.
    """
    symbols = list(variables)
    for bracket in model.brackets:
        symbols.append(evaluate(bracket, symbols, zero))
    return partial(evaluate, symbols=symbols, zero=zero)


def terms(polynomial: Exact) -> Poly:
    found = {}
    for k in range(len(polynomial)):
        checkpoint()
        powers = enumerate(polynomial.monomial(k))
        found[tuple(i for i, power in powers if power for _ in range(power))] = (
            polynomial.coefficient(k)
        )
    return found


def floats(polynomials: list[Exact]) -> Polynomials:
    return Polynomials.of({m: nearest(c) for m, c in terms(p).items()} for p in polynomials)


def cleared(polynomial: Exact, ring: Any) -> fmpz_mpoly:
    """Clear the denominators by a positive factor, which gives a polynomial of an integer ring."""
    common = math.lcm(*(int(c.q) for c in polynomial.coeffs()))
    whole: fmpz_mpoly = ring.from_dict({m: (c * common).p for m, c in polynomial.terms()})
    return whole


def unit(polynomial: Exact) -> fmpq:
    """Find a power of two near the largest coefficient."""
    largest = max(map(abs, polynomial.coeffs()), default=fmpq(1))
    return fmpq(2) ** (largest.p.bit_length() - largest.q.bit_length())
