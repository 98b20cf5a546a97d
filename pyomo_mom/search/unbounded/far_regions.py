"""Finite bounds for variables that have none, from a search of the regions far away.

Far out, some free variable xᵢ is the largest. Put xᵢ = ±1/t and xⱼ = uⱼ/t for the others, and clear
t from the rows and from objective ≤ ceiling. That is a bounded problem, one for each face of the
cube. A safe bound t ≥ τ > 0 on every face shows that |x| ≤ 1/τ at each point that matters. The
points that are found on the way are starts in far components, which no relaxation near the origin
can see.
"""

import math

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ragged, maxima
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.status import Stop
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.search import tuning
from pyomo_mom.search.state import State, Subsearch, for_subproblem


def bound_far_regions(state: State, search: Subsearch) -> bool:
    """Try to bound every variable, searching each face by `search`. Tell whether that worked."""
    state.store.propagate()
    domains, best = state.domains, state.incumbents.best
    free = state.problem.used & ~domains.bounded
    if best is None or not 0 < free.sum() <= tuning.FAR_VARIABLES:
        return not free.any()
    sizes = np.where(free, np.exp2(np.ceil(np.log2(2 * np.maximum(np.abs(best), 1.0)))), 1.0)
    rows, lower, upper = _homogenized(state, free, sizes)
    t = Polynomials.of_monomials(mono.of_variables(np.array([len(free)])))
    polynomials = Factored.plain(len(free) + 1, Polynomials.stack(t, rows))
    gaps = {"rel_gap": tuning.FACE_GAP, "abs_gap": 1 / tolerances.LARGEST_SPLIT}
    settings = for_subproblem(state.settings, executor=None, cliques=None, **gaps)
    least = 1.0
    for i in free.nonzero()[0].tolist():
        for sign, end in ((-1.0, domains.lower[i]), (1.0, domains.upper[i])):
            if sign * end < sizes[i]:
                continue
            face = Statement(polynomials, lower, upper, _face(domains, free, sizes, i, sign))
            clock = Clock(min(tuning.FACE_SECONDS, state.clock.remaining))
            with state.clock.stage("far regions"):
                inner = State(face, presolve(face), settings, clock)
                if search(inner, None) is Stop.INTERRUPTED:
                    raise KeyboardInterrupt
            for found in inner.incumbents.found:
                if found.point[-1] > 1 / tolerances.LARGEST_POINT:
                    start = found.point[:-1] * np.where(free, sizes / found.point[-1], 1.0)
                    state.try_start(start, source="far regions")
            least = min(least, inner.bounds.safe)
            if not least > 1 / tolerances.LARGEST_SPLIT:
                return False
    reach = np.where(free, sizes / least * (1 + tolerances.PROPAGATION_SLACK), math.inf)
    state.store.restrict("far regions", state.domains.within(-reach, reach))
    return True


def _homogenized(state: State, free: Bools, sizes: Floats) -> tuple[Polynomials, Floats, Floats]:
    """Write each side g ≥ 0 of a row, and ceiling - objective ≥ 0, as tᵈ·g(sizes·u / t) ≥ 0."""
    problem, n = state.problem, state.problem.n
    every = problem.polynomials.substitute(Polynomials.affine(np.zeros(n), sizes))
    lower, upper = np.append(-np.inf, problem.lower), np.append(state.bounds.ceiling, problem.upper)
    above, below = (
        np.isfinite(lower).nonzero()[0],
        (np.isfinite(upper) & (lower < upper)).nonzero()[0],
    )
    sides = np.concatenate([lower[above], upper[below]])
    rows = every.take(np.concatenate([above, below])) - Polynomials.constants(sides)
    is_free = np.append(free, False)
    degrees = maxima(rows.owners, is_free[rows.monomials].sum(axis=1), len(rows))

    def cleared(terms: Polynomials) -> Polynomials:
        powers = degrees[terms.owners] - is_free[terms.monomials].sum(axis=1)
        factors = np.where(np.arange(degrees.max() + 1) < powers[:, None], n, mono.PAD)
        monomials = mono.multiply(terms.monomials, factors.astype(np.int32))
        return Polynomials.collect(terms.owners, monomials, terms.coefficients, len(terms))

    errors = rows.with_radii(rows.radii, rows.cancelled_size(state.domains.reach)).error_bounds
    at_least = np.append(np.zeros(len(above)), np.full(len(below), -np.inf))
    at_most = np.append(np.where((lower == upper)[above], 0.0, np.inf), np.zeros(len(below)))
    return cleared(rows).with_errors(cleared(errors)), at_least, at_most


def _face(domains: Domains, free: Bools, sizes: Floats, i: int, sign: float) -> Domains:
    """Give the domains of u and t where uᵢ = sign. A free integer is relaxed."""
    lower = np.where(free, np.clip(domains.lower / sizes, -1.0, 0.0), domains.lower)
    upper = np.where(free, np.clip(domains.upper / sizes, 0.0, 1.0), domains.upper)
    lower[i] = upper[i] = sign
    choices = Ragged(
        np.append(domains.choices.starts, domains.choices.starts[-1]), domains.choices.items
    )
    return Domains(
        np.append(lower, 0.0),
        np.append(upper, 1.0),
        np.append(domains.integer & ~free, False),
        choices,
    )
