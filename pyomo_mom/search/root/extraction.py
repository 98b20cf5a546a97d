"""What a root relaxation shows besides a bound: its atoms, whether they are all, and rays."""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, maxima
from pyomo_mom.recovery import rays
from pyomo_mom.recovery.atoms import Atoms, find_atoms
from pyomo_mom.recovery.gluing import glue
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.sdp.problem import SdpStatus
from pyomo_mom.sdp.solvers.registry import FIRST_ORDER
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, When
from pyomo_mom.search.heuristics.registry import run_heuristics
from pyomo_mom.search.incumbents import CheckedPoint, near
from pyomo_mom.search.state import State


def extract_points(state: State, solved: SolvedRelaxation, whole: bool) -> Atoms | None:
    """Try the points that a relaxation proposes, and see whether they are all the optimizers.

    `whole` says that no moment is missing unless it is zero.
    """
    if not solved.has_moments:
        return None
    plan, frame = solved.plan, solved.plan.scaled.frame
    with state.clock.stage("extract"):
        orders = plan.orders if plan.whole_blocks else np.ones_like(plan.orders)
        atoms = find_atoms(solved.moments, plan.cliques, orders, state.rng)
        glued, exact = glue(atoms, plan.cliques, state.settings.max_solutions)
    proposed = frame.point(glued)
    flat, first = exact and bool(atoms.flat.all()), len(state.relaxations) == 1
    work = max(state.budget.spare, 0.0) + tuning.SAMPLING_WORK * first
    limit, found = state.polisher.work + work, []
    for start in proposed:
        found.append(_unpolished(state, solved, start) or state.try_start(start, source="atoms"))
        promising = found[-1] and found[-1].objective <= solved.bound + 2 * state.incumbents.gap
        if state.clock.remaining <= 0 or (state.polisher.work > limit and not promising):
            break

    if flat and state.closed and (whole or not atoms.several) and len(found) == len(proposed):
        listed = state.incumbents.optimizers()
        own, apart = ~state.problem.in_factors, 10 * tolerances.DISTINCT_POINTS
        on_atoms = all(
            c and near(state.reduction.forward(c.point)[own], start[own], apart)
            and any(near(c.point, other.point) for other in listed)
            for c, start in zip(found, proposed, strict=True)
        )  # fmt: skip
        # Beside a large offset, points that count as near can differ by the whole objective.
        size = max(plan.scaled.scale, abs(solved.value)) * (10 + len(plan.cliques))
        accuracy = tolerances.SDP_STALLED_ACCURACY * size
        on_atoms = on_atoms and state.incumbents.value - solved.value <= accuracy
        if on_atoms and len(listed) == len(proposed) and _is_sharp(state, solved, atoms, proposed):
            reached = np.array([state.reduction.forward(c.point) for c in found if c])
            state.declare_complete(_are_single(state, solved, atoms, proposed, reached))
    work = limit - state.polisher.work
    if not flat and not state.closed and state.clock.remaining > 0 and work > 0:
        run_heuristics(state, Call(When.ROOT_SOLVED, work, solved=solved))
    return atoms


def _unpolished(state: State, solved: SolvedRelaxation, start: Floats) -> CheckedPoint | None:
    """Take the solution of a large SDP as it is. A local solve on its factors costs far more."""
    if len(state.problem.factors) < tuning.SDP_FIRST or not solved.plan.scaled.is_sdp:
        return None
    with state.counting("atoms", 0):
        found = state.incumbents.offer(start, False)
    return found if found and found.objective <= solved.bound + state.incumbents.gap else None


def _is_sharp(state: State, solved: SolvedRelaxation, atoms: Atoms, proposed: Floats) -> bool:
    """Tell whether the moments fix every variable more finely than points count as distinct.

    An interior-point method ends inside the face of all optimal moments, so what its moments rule
    out is ruled out for every optimizer, unless that lies far outside the frame.
    """
    members, scaled = solved.plan.cliques.members, solved.plan.scaled
    if solved.solution.status is not SdpStatus.OPTIMAL or solved.solution.solver in FIRST_ORDER:
        return False
    domains = state.store.propagator.tighten(
        state.domains, state.incumbents.value + state.incumbents.gap
    )
    if domains is None:
        return False
    reach = np.abs(scaled.frame.coordinates(np.array([domains.lower, domains.upper]))).max(
        initial=1
    )
    if not reach ** max(scaled.degree, 2) <= tolerances.VISIBLE_MOMENT:
        return False
    blur = maxima(members.items, atoms.blur[members.owners], scaled.n, -1.0)
    with np.errstate(invalid="ignore"):
        spread = np.where(blur >= 0, blur * scaled.frame.radius, domains.upper - domains.lower)
    size = np.maximum(1.0, np.abs(proposed).min(axis=0))
    size[domains.discrete], spread[state.problem.in_factors] = 1.0, 0.0
    return bool((spread <= 3 * tolerances.DISTINCT_POINTS * size).all())


def _are_single(
    state: State, solved: SolvedRelaxation, atoms: Atoms, proposed: Floats, reached: Floats
) -> bool:
    """Tell whether each atom is one optimizer, and not the mean of two that are near each other.

    A local solve moves such a mean by about the moments' spread. The twin is on the other side.
    """
    members, scaled = solved.plan.cliques.members, solved.plan.scaled
    spread = maxima(members.items, atoms.blur[members.owners], scaled.n) * scaled.frame.radius
    moves = (reached - proposed) * (spread > 0)
    ends = scaled.frame.coordinates(reached)
    apart = np.abs(ends[:, None] - ends).max(axis=2, initial=0.0) + np.diag([np.inf] * len(ends))
    if np.abs(ends - scaled.frame.coordinates(proposed)).max(initial=0.0) > apart.min() / 10:
        return False  # An atom lies between optimizers, so the ranks have not told them apart.
    count = len(state.incumbents.optimizers())
    for atom, move in zip(proposed, moves, strict=True):
        if (np.abs(move) > 0.05 * spread + tolerances.SAME_POINT).any():
            state.try_start(atom - move / (np.abs(move) / np.where(spread > 0, spread, 1.0)).max())
    return len(state.incumbents.optimizers()) == count


def seek_ray(state: State, solved: SolvedRelaxation | None) -> None:
    """Look for a proof that the problem is unbounded, from the points at hand."""
    problem, best = state.problem, state.incumbents.best
    if state.bounds.safe > -np.inf or problem.domains.bounded[problem.used].all():
        return
    if state.store.propagator.objective_floor(problem.domains) > -np.inf:
        return
    hints = [] if best is None else [best]
    if solved and np.isfinite(solved.solution.y).all():
        variables = mono.of_variables(np.arange(problem.n))
        hints.append(solved.moments(variables) * solved.plan.scaled.frame.radius)
    origin = problem.domains.nearest(np.zeros(problem.n))
    bases = [point for point in (origin, best) if point is not None]
    if best is not None:  # Exact coordinates need no allowance for their rounding.
        bases.append(problem.domains.nearest(np.round(best * 8) / 8))
    units = state.statement.units.small / state.reduction.units
    units = np.append(units, np.ones(problem.n - len(units)))
    with state.clock.stage("polish"), np.errstate(all="ignore"):
        for direction in rays.not_rising(problem, rays.directions(problem, hints, state.rng)):
            state.clock.check()
            if any(_is_feasible_ray(state, base, direction, units) for base in bases):
                state.bounds.declare_unbounded()
                return


def _is_feasible_ray(state: State, base: Floats, direction: Floats, units: Floats) -> bool:
    """Test a ray of descent. A point on it must show that the rows which stay constant hold."""
    problem, incumbents = state.problem, state.incumbents
    if not rays.is_ray(problem, base, direction, units):
        return False
    whole = problem.domains.integer[direction != 0].any()
    step = direction if whole else direction / np.abs(direction).max()
    for t in (0.0, 1.0, 10.0, 1e3):
        point = base + t * step
        found = incumbents.offer(point, False)
        if found and found.exact:
            moves = np.abs(state.reduction.forward(found.point) - point)
            doubt = (moves / np.maximum(np.abs(base), units))[problem.used].max()
            doubt += incumbents.projector.uncertainty(found.point)
            if rays.is_ray(problem, base, direction, units, 100 * min(doubt, 1.0)):
                return True
    return False
