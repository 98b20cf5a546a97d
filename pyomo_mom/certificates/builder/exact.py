"""Floats and statements as rationals. Nothing is rounded: a float is a fraction over 2ᵏ."""

import math
from bisect import bisect_left

from flint import fmpq

from pyomo_mom.algebra.monomials import Monomials
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.certificates.verifier.document import End, Model, Monomial, Poly, Row, Variable


def rational(number: float) -> fmpq:
    return fmpq(*float(number).as_integer_ratio())


def end(number: float) -> End:
    return rational(number) if math.isfinite(number) else None


def nearest(number: End, absent: float = math.nan) -> float:
    """Round to the nearest float, or give `absent` for an infinite end."""
    if number is None:
        return absent
    try:
        return int(number.p) / int(number.q)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def unrounded(variable: Variable, number: float) -> fmpq:
    """Find the variable's bound or listed value that rounds to a float, or else take the float."""
    at = bisect_left(variable.values, number, key=nearest)
    for value in (variable.lower, variable.upper, *variable.values[at : at + 1]):
        if value is not None and nearest(value) == number:
            return value
    return rational(number)


def rounded_up(number: fmpq, bits: int) -> fmpq:
    """Round up to about `bits` significant bits."""
    unit = fmpq(2) ** (number.p.bit_length() - number.q.bit_length() - bits)
    return (number / unit).ceil() * unit


def tuples(monomials: Monomials) -> list[Monomial]:
    return [tuple(row[row.count(-1) :]) for row in monomials.tolist()]


def polys(polynomials: Polynomials) -> list[Poly]:
    lists: list[Poly] = [{} for _ in range(len(polynomials))]
    owners, values = polynomials.owners.tolist(), polynomials.coefficients.tolist()
    for owner, monomial, value in zip(owners, tuples(polynomials.monomials), values, strict=True):
        lists[owner][monomial] = rational(value)
    return lists


def exact_model(
    statement: Statement, variables: list[str], rows: list[str], maximize: bool = False
) -> Model:
    """Convert a statement to rationals. If `maximize`, it holds the objective's negative."""
    domains, (objective, *bodies) = statement.domains, polys(statement.polynomials.outer)
    declared = []
    for i, name in enumerate(variables):
        values = tuple(map(rational, sorted(set(domains.choices[i].tolist()))))
        integer = bool(domains.integer[i]) and not values
        declared.append(
            Variable(name, end(domains.lower[i]), end(domains.upper[i]), integer, values)
        )
    sides = zip(rows, bodies, map(end, statement.lower), map(end, statement.upper), strict=True)
    return Model(
        declared,
        polys(statement.polynomials.brackets),
        {m: -c for m, c in objective.items()} if maximize else objective,
        maximize,
        [Row(*parts) for parts in sides],
    )
