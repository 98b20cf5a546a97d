"""Coordinates in which the zeros of a claim are simple, since its kernels are made of those."""

from fractions import Fraction

import numpy as np
from flint import fmpq
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.applications.rationals import evaluator
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.certificates.builder.exact import rational, unrounded
from pyomo_mom.certificates.verifier.document import Model

ExactFrame = dict[int, tuple[fmpq, fmpq]]
"""The centre and the radius of each variable: x = centre + radius·u."""

LARGEST_DENOMINATOR = 10_000


def frames(model: Model, problem: Problem, zeros: Floats) -> list[ExactFrame]:
    """Choose scalings: about the origin or the only zero, and perhaps with several zeros at ±1."""
    domains, (centre, radius) = problem.domains, _plain(problem, zeros)
    first = {
        i: (unrounded(v, centre[i]), rational(radius[i])) for i, v in enumerate(model.variables)
    }
    spanning = {}
    if exact := _rational_zeros(model, zeros):
        for i, values in enumerate(zip(*exact, strict=True)):
            low, high = min(values), max(values)
            if low < high:
                spanning[i] = (low + high) / 2, (high - low) / 2
            elif np.ptp(zeros[:, i]) <= tolerances.ROOT_BLUR * abs(zeros[0, i]):
                first[i] = low, first[i][1]
    for i in _awkward(problem, zeros).nonzero()[0].tolist():
        low, high = (unrounded(model.variables[i], a[i]) for a in (domains.lower, domains.upper))
        first[i] = (low + high) / 2, (high - low) / 2
    # A variable with a bound stays where it is: Pólya's multiplier starts from there.
    free = np.isinf(domains.lower) & np.isinf(domains.upper)
    second = first | {i: pair for i, pair in spanning.items() if free[i]}
    return [first] if second == first else [first, second]


def _rational_zeros(model: Model, zeros: Floats) -> list[list[fmpq]]:
    """Find the exact zeros that some of these points stand for, as 0.1 may for 1/10."""
    found = []
    for zero in zeros.tolist():
        guesses = (Fraction(x).limit_denominator(LARGEST_DENOMINATOR) for x in zero)
        point = [fmpq(guess.numerator, guess.denominator) for guess in guesses]
        if not evaluator(model, point, fmpq(0))(model.minimand):
            found.append(point)
    return found


def _awkward(problem: Problem, zeros: Floats) -> Bools:
    """Find the variables with zeros at a bound such as 0.1, which is simple only as ±1."""
    domains = problem.domains
    ends = np.array([domains.lower, domains.upper])
    reached = (zeros[:, None, :] == ends).any(axis=0) & (ends * 64 % 1 != 0)
    return reached.any(axis=0) & domains.bounded & ~domains.fixed


def _plain(problem: Problem, zeros: Floats) -> tuple[Floats, Floats]:
    """Choose centres, and radii that are powers of two."""
    domains, sides = (
        problem.domains,
        np.where(np.isinf(problem.lower), problem.upper, problem.lower),
    )
    rows = problem.rows - Polynomials.constants(sides)
    radius = balance(Polynomials.stack(problem.objective, rows), problem.n)
    centre = np.clip(0.0, domains.lower, domains.upper)
    if len(zeros):
        single = (np.ptp(zeros, axis=0) == 0) & (np.round(zeros[0], 6) == zeros[0])
        centre = np.where(single, zeros[0], centre)
        spread = np.median(np.abs(zeros - centre), axis=0)
        radius = np.where(spread > radius / 1024, spread, radius)
        radius = np.where(
            domains.bounded, np.minimum(radius, domains.upper - domains.lower), radius
        )
    else:
        centre = np.where(domains.bounded, (domains.lower + domains.upper) / 2, centre)
        radius = np.where(domains.bounded, (domains.upper - domains.lower) / 2, radius)
    return centre, 2.0 ** np.round(np.log2(np.where(radius > 0, radius, 1.0)))


def balance(polynomials: Polynomials, n: int) -> Floats:
    """Choose powers of two as the variables' units, by geometric scaling of the coefficients."""
    terms, places = (polynomials.monomials >= 0).nonzero()
    count = len(polynomials.owners)
    rows = np.append(terms, np.arange(count))
    columns = np.append(polynomials.monomials[terms, places], n + polynomials.owners)
    exponents = sparse.csr_array(
        (np.ones(len(rows)), (rows, columns)), (count, n + len(polynomials))
    )
    logs = np.log2(np.abs(polynomials.coefficients))
    return 2.0 ** np.trunc(lsqr(exponents, -logs)[0][:n]) if count else np.ones(n)
