"""A polynomial as a sum of squares, in floating point.

The SDP gives a Gram matrix per clique, to about eight digits, or to four where the polynomial has
zeros. Its factors are then refined by the method of Levenberg and Marquardt, at the least rank
that reproduces the coefficients.
"""

from dataclasses import replace

import numpy as np
from flint import fmpq_poly
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.applications.nonnegativity.coordinates import balance
from pyomo_mom.applications.nonnegativity.gram import matrices, pruned_sdp
from pyomo_mom.applications.rationals import (
    evaluator,
    floats,
    ring_of,
    unit,
)
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, spans, sums
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.certificates.verifier.document import Model
from pyomo_mom.presolve.scaling import Frame, scale
from pyomo_mom.recovery.local.newton import System
from pyomo_mom.relaxation import plans
from pyomo_mom.relaxation.cost import measure
from pyomo_mom.relaxation.solve import require, solve_sdp
from pyomo_mom.sdp.problem import SdpStatus

MOST_STEPS = 60

MOST_FACTORED = 200
"""With more variables, repeated factors are not sought: FLINT cannot be stopped on the way."""

STARTS, MOST_JACOBIAN = 8, 1e6
"""Of the search for a negative value, and the operations of one of its steps."""


def decompose(
    statement: Statement, model: Model, settings: Settings, clock: Clock
) -> Polynomials | None:
    """Find polynomials whose squares sum to the objective, which the model has exactly."""
    n = len(model.variables)
    root, rest = Polynomials.constants(np.ones(1)), statement.expand(np.zeros(n)).objective
    if 0 < n <= MOST_FACTORED and len(rest.owners) and _may_repeat(model, settings.seed):
        root, rest = _square_part(model)
    squares = _by_cliques(rest, n, settings, clock)
    if squares is None or _dips(rest, squares, n, settings, clock):
        return None
    squares = squares * root.take(np.zeros(len(squares), np.int64))
    tidy = [float(f"{c:.15g}") for c in squares.coefficients]  # 1, not 0.9999999999999999
    return replace(squares, coefficients=np.array(tidy))


def _may_repeat(model: Model, seed: int) -> bool:
    """Test the objective for a repeated factor on a random line, which is far quicker."""
    rng = np.random.default_rng(seed)
    line = [fmpq_poly(pair) for pair in rng.integers(1, 10**6, (len(model.variables), 2)).tolist()]
    f = evaluator(model, line, fmpq_poly())(model.objective)
    return bool(f.gcd(f.derivative()).degree() > 0)


def _square_part(model: Model) -> tuple[Polynomials, Polynomials]:
    """Factor f = g²·h exactly, since an SDP cannot resolve the flat zeros of g²."""
    ring = ring_of(len(model.variables))
    zero, root = ring.constant(0), ring.constant(1)
    exact = evaluator(model, ring.gens(), zero)(model.objective)
    for factor, power in exact.factor_squarefree()[1]:
        root *= (factor / unit(factor)) ** (power // 2)
    return floats([root]), floats([exact / (root * root)])


def _dips(f: Polynomials, squares: Polynomials, n: int, settings: Settings, clock: Clock) -> bool:
    """Test whether f is below zero, by more than its rounding, where the squares are least."""
    count, far = len(squares), np.full(n, np.inf)
    if not count or not 0 < n * n * (count + n) <= MOST_JACOBIAN:
        return False
    rows = Factored.plain(n, Polynomials.stack(f, squares))
    system = System(Statement(rows, np.zeros(count), np.zeros(count), Domains.box(-far, far)))
    starts = balance(f, n) * np.random.default_rng(settings.seed).normal(size=(STARTS, n))
    points = system.descend(starts, np.zeros(n, bool), clock)
    return any(f(x)[0] < -tolerances.ROOT_RESIDUAL * f.magnitudes(x)[0] for x in points)


def _by_cliques(f: Polynomials, n: int, settings: Settings, clock: Clock) -> Polynomials | None:
    """Decompose f on its correlative cliques, and if that fails on one dense clique."""
    if f.degrees[0] == 0:
        value = f.constant_terms
        return None if value[0] < 0 else Polynomials.constants(np.sqrt(value[value > 0]))
    if f.degrees[0] % 2:
        return None
    radius, far = balance(f, n), np.full(n, np.inf)
    problem = Problem(f, f.take(slice(0)), far[:0], far[:0], Domains.box(-far, far))
    scaled = scale(problem, problem.domains, Frame(np.zeros(n), radius))
    cliques = plans.correlative_cliques(scaled)
    for own in [cliques] + [plans.dense_clique(scaled)] * (len(cliques) > 1):
        plan = plans.Plan(scaled, own, np.full(len(own), f.degrees[0] // 2))
        require(plan.cost.of_listing, settings, clock)
        if (squares := _decompose(plan, settings, clock)) is not None:
            back = Polynomials.affine(np.zeros(n), 1 / radius)
            return squares.substitute(back).scaled(np.sqrt(scaled.scale))
    return None


def _decompose(plan: plans.Plan, settings: Settings, clock: Clock) -> Polynomials | None:
    built = pruned_sdp(plan.layout, plan.scaled.n)
    scaled, sdp = plan.scaled, built.sdp
    if (np.bincount(sdp.matrix.indices, minlength=sdp.n_variables) == 0).any():
        return None  # A term is no product of two monomials of the Newton polytope.
    require(measure(sdp), settings, clock)
    solution = solve_sdp(sdp, settings, clock, tolerances.SDP_FINEST_ACCURACY).completed().solution
    if solution.status is SdpStatus.UNBOUNDED or not np.isfinite(solution.duals).all():
        return None
    grams, bases = matrices(sdp.sizes, solution.duals), built.layout.blocks.bases
    least = sdp.offset - sdp.constant @ (sdp.weights * solution.duals)
    if least < -tolerances.SDP_ROUGH_ACCURACY * len(grams):
        return None
    grams[0][0, 0] += max(least, 0.0)
    spectra = [np.linalg.eigh(gram) for gram in grams]
    top = max(values[-1] for values, _ in spectra)
    for share in tolerances.GRAM_RANKS:
        factors = [(v[:, w > share * top] * np.sqrt(w[w > share * top])).T for w, v in spectra]
        factors = [_triangular(factor) for factor in factors]
        owners, terms = spans(
            bases.starts[:-1].repeat([len(factor) for factor in factors]),
            bases.lengths.repeat([len(factor) for factor in factors]),
        )
        values = np.concatenate([factor.ravel() for factor in factors])
        count = int(owners.max(initial=-1)) + 1
        squares = Polynomials(owners, bases.items[terms], values, count)
        squares = squares.keep(np.abs(values) > share * np.sqrt(top))
        if (refined := _refined(squares, scaled.objective, clock)) is not None:
            return refined
    return None


def _triangular(factor: Floats) -> Floats:
    """Rotate the squares by QR, so that each lacks the leading terms of those before it."""
    if not len(factor):
        return factor
    upper, order = linalg.qr(factor, mode="r", pivoting=True)
    return upper[:, order.argsort()]


def _refined(squares: Polynomials, f: Polynomials, clock: Clock) -> Polynomials | None:
    """Refine the squares by Levenberg-Marquardt until they sum to f, or else return None."""
    left, right = spans(squares.starts[squares.owners], squares.lengths[squares.owners])
    products = mono.multiply(squares.monomials[left], squares.monomials[right])
    firsts, rows = mono.classes(mono.stack(products, f.monomials))
    rows, wanted = rows[: len(left)], sums(rows[len(left) :], f.coefficients, len(firsts))
    values, shape = squares.coefficients, (len(firsts), len(squares.owners))
    best, least = values, np.inf
    for _ in range(MOST_STEPS):
        clock.check()
        misses = sums(rows, values[left] * values[right], len(firsts)) - wanted
        error = np.abs(misses).max() / np.abs(wanted).max()
        if error < least:
            best, least = values, error
        if not tolerances.ROUNDING < error < 1e3 * least:
            break
        jacobian = sparse.csr_array((2 * values[right], (rows, left)), shape)
        damping = max(0.01 * error, tolerances.NEGLIGIBLE) * sparse.eye_array(len(firsts))
        values = values - jacobian.T @ spsolve((jacobian @ jacobian.T + damping).tocsc(), misses)
    if least > tolerances.SQUARES_RESIDUAL:
        return None
    squares = replace(squares, coefficients=best).keep(np.abs(best) > tolerances.ROUNDING)
    squares = squares.take(squares.lengths > 0)
    return squares.scaled(np.sign(squares.coefficients[squares.starts[1:] - 1]))
