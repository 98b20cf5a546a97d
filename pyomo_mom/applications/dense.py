"""Relaxations with one clique, as the questions of algebra need them, and how they are solved."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pyomo_mom.algebra.normal_form import Grid
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, Ragged, offsets
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.settings import Settings
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.recovery.atoms import find_atoms
from pyomo_mom.recovery.gluing import glue
from pyomo_mom.relaxation.assembly import MomentSdp, assemble
from pyomo_mom.relaxation.cost import Cost
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.sdp.bounds import Bound
from pyomo_mom.sdp.problem import Sdp, SdpSettings, SdpSolution, SdpStatus
from pyomo_mom.sdp.solvers import registry
from pyomo_mom.sparsity.cliques import maximal
from pyomo_mom.sparsity.layout import Layout

MOST_ATOMS = 10_000


def dense_plan(scaled: ScaledProblem, variables: Ints, order: int) -> Plan:
    return Plan(scaled, maximal(Ragged.of([variables]), scaled.n), np.array([order]))


def balance(polynomials: Polynomials, n: int) -> Floats:
    """Powers of two, as units of the variables, that even out each polynomial's coefficients."""
    terms, places = (polynomials.monomials >= 0).nonzero()
    count = len(polynomials.owners)
    rows = np.append(terms, np.arange(count))
    columns = np.append(polynomials.monomials[terms, places], n + polynomials.owners)
    exponents = sparse.csr_array(
        (np.ones(len(rows)), (rows, columns)), (count, n + len(polynomials))
    )
    logs = np.log2(np.abs(polynomials.coefficients))
    return 2.0 ** np.trunc(lsqr(exponents, -logs)[0][:n]) if count else np.ones(n)


def unconstrained(layout: Layout, n: int) -> MomentSdp:
    """The layout's SDP, with nothing known about the n variables beyond its own rows."""
    return assemble(layout, Grid.none(n), np.full(n, -np.inf), np.full(n, np.inf))


def pruned(layout: Layout, n: int) -> Layout:
    """Without the basis monomials that no sum of squares can use. Some bases may be left empty."""
    return prune(unconstrained(layout, n)).layout


def matrices(sizes: Ints, entries: Floats) -> list[Floats]:
    """The symmetric matrices whose lower triangles, row by row, are the last of the entries."""
    starts = offsets(sizes * (sizes + 1) // 2)
    entries, found = entries[len(entries) - starts[-1] :], []
    for k, size in enumerate(sizes):
        matrix, (rows, columns) = np.zeros((size, size)), np.tril_indices(size)
        matrix[rows, columns] = matrix[columns, rows] = entries[starts[k] : starts[k + 1]]
        found.append(matrix)
    return found


def require(cost: Cost, settings: Settings, clock: Clock) -> None:
    """Unwind unless a relaxation of this cost is within the limits."""
    if cost.memory > settings.memory_limit:
        raise MemoryError
    if cost.seconds > 2 * clock.remaining:
        raise OutOfTime


def limit_reached(error: BaseException) -> str:
    """The words for an `OutOfTime` or a `MemoryError`."""
    option = "memory_limit" if isinstance(error, MemoryError) else "time_limit"
    return f"The next relaxation does not fit in `{option}`. Raise that to go on."


def solve(
    sdp: Sdp, settings: Settings, clock: Clock, tolerance: float = tolerances.SDP_ACCURACY
) -> tuple[SdpSolution, Bound]:
    clock.check()
    own = SdpSettings(tolerance, clock.remaining, settings.threads, log=settings.log)
    own = replace(own, memory_limit=settings.memory_limit, options=settings.solver_options)
    solution, bound = registry.solve(settings.sdp_solver, sdp, own)
    if solution.status is SdpStatus.INTERRUPTED:
        raise KeyboardInterrupt
    if solution.status is SdpStatus.OUT_OF_TIME:
        raise OutOfTime
    return solution, bound


def atoms(plan: Plan, built: MomentSdp, solution: SdpSolution, rng: np.random.Generator) -> Floats:
    """The points that the moments propose, as rows in the problem's units. None is checked."""
    rays = SdpStatus.INFEASIBLE, SdpStatus.UNBOUNDED
    if solution.status in rays or not np.abs(solution.y).max(initial=0) < tolerances.LARGEST_BOUND:
        return np.zeros((0, plan.scaled.n))
    found = find_atoms(lambda m: built.moments(m, solution.y, 0.0), plan.cliques, plan.orders, rng)
    return plan.scaled.frame.point(glue(found, plan.cliques, MOST_ATOMS)[0])
